"""``exp(sK) ψ`` by Krylov steps, with the integrals over time that the error bound needs.

On one step the state is ``V y(s)`` with ``y' = H y``, and ``K V = V H + h v e_m†``. That relation
holds however far ``V`` is from orthogonal, so each vector is made orthogonal only to the last two,
as in KIOPS (Gaudreault, Rainwater and Tokman, arXiv:1804.05126). SciPy's ``expm_multiply`` needs
the matrix's entries, and says nothing of the state between two times.

Arithmetic on long states goes by blocks, on every core. The blocks depend only on the length. They
avoid BLAS, whose sums depend on its number of threads.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ..errors import TooLargeError
from .threads import parallel_map

_Answer = TypeVar("_Answer")
# On fewer states, starting threads takes longer than they save.
_LONG = 200_000
_BLOCK = 2**16
#: Krylov vectors held at once.
VECTORS = 30
_EPSILON = float(np.finfo(float).eps)
# What one step may add to the error, relative to the state's norm.
_STEP_ERROR = 1e-15
# A step has at most this many panels, each of width 1 / ‖H‖ or less. On a panel the Taylor series
# below is exact to 2e-20, and Gauss's rule integrates y† M y to within _GAUSS_ERROR ‖M‖ max ‖y‖².
_PANELS, _DEGREE, _GAUSS_ERROR = 64, 20, 2e-31
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# The least number of cells below a time is half of this.
_CELLS = 32

Product = Callable[[np.ndarray], np.ndarray]


def by_blocks(work: Callable[[slice], _Answer], size: int) -> list[_Answer]:
    """``work`` of each block of a state."""
    if size < _LONG:
        return [work(slice(0, size))]
    return parallel_map(work, [slice(start, start + _BLOCK) for start in range(0, size, _BLOCK)])


def overlaps(rows: np.ndarray, state: np.ndarray) -> np.ndarray:
    """``rows @ state``, for one row or a stack of them."""
    if len(state) < _LONG:
        return rows @ state
    parts = by_blocks(lambda at: np.einsum("...i,i", rows[..., at], state[at]), len(state))
    return np.sum(parts, axis=0)


def length(state: np.ndarray) -> float:
    return math.sqrt(overlaps(state, state))


def subtract(state: np.ndarray, weights: np.ndarray, rows: np.ndarray) -> None:
    """``state -= weights @ rows``."""
    if len(state) < _LONG:
        state -= weights @ rows
        return

    def block(at: slice) -> None:
        state[at] -= np.einsum("n,ni", weights, rows[:, at])

    by_blocks(block, len(state))


def divide(state: np.ndarray, number: float, out: np.ndarray) -> None:
    """``out[:] = state / number``."""
    if len(state) < _LONG:
        np.divide(state, number, out=out)
    else:
        by_blocks(lambda at: np.divide(state[at], number, out=out[at]), len(state))


class TooSlowError(TooLargeError):
    """The evolution would take more products than it was allowed."""


class Trajectory(NamedTuple):
    """An evolution, on cells of time. Every time that was asked for is an edge of a cell.

    Attributes:
        edges: of the cells, from 0.
        overlaps: ``⟨probe|ψ⟩`` at each edge.
        errors: a bound on the norm of the error in ``ψ`` at each edge, rounding allowed for.
        leaks: for each cell, an upper bound on the integral of the quadratic form.
    """

    edges: np.ndarray
    overlaps: np.ndarray
    errors: np.ndarray
    leaks: np.ndarray


def evolve(
    product: Product,
    state: np.ndarray,
    probe: np.ndarray,
    times: np.ndarray,
    gram: Product | None = None,
    most_products: float = math.inf,
    foresee: Callable[[float], None] = lambda products: None,
) -> Trajectory:
    """Follow ``ψ' = product(ψ)``, which must never raise the norm, to the last of ``times``.

    ``gram`` maps a stack of states to their matrix under a positive semidefinite form. ``foresee``
    is told after each step how many products the whole evolution seems to need.
    """
    marks, end = _marks(times), float(times.max(initial=0))
    first = np.array([[0.0, overlaps(probe, state), 8 * _EPSILON * length(state), 0.0]])
    rows, now = [first], 0.0
    space = np.empty((VECTORS, len(state)))
    while now < end:
        norm = length(state)
        if norm < 1e-150:
            # Its square is about to underflow. The rest of the evolution counts as error.
            rest = marks[marks > now]
            rows.append(np.column_stack([rest, np.zeros((len(rest), 3))]))
            rows[-1][0, 2] = norm
            break
        divide(state, norm, space[0])
        small, defect = _project(product, space, end - now)
        vectors = space[: len(small)]
        width, series = _panels(small, defect, end - now)
        series *= norm
        stop = now + width * len(series)
        stop = end if stop >= end * (1 - 4 * _EPSILON) else stop
        if (products := len(rows) * VECTORS * (end / stop)) > max(most_products, VECTORS):
            raise TooSlowError("The evolution would take too long.")
        foresee(products)
        inner = marks[np.searchsorted(marks, now, "right") : np.searchsorted(marks, stop)]
        starts = now + width * np.arange(len(series))
        edges = np.unique(np.concatenate([starts[starts < stop], inner, [stop]]))
        inside, last = _sample(series, starts, width, edges)
        lengths = np.diff(edges)
        measure = lengths[:, None] * _WEIGHTS / 2
        # The Cauchy–Schwarz inequality turns a norm's integral into one that the rule is exact on.
        errors = defect * np.sqrt(lengths * np.sum(measure * inside[..., -1] ** 2, axis=1))
        errors += 8 * _EPSILON * np.abs(last).sum(axis=1) * lengths / width
        leaks = np.zeros(len(lengths)) if gram is None else _leaks(gram(vectors), inside, measure)
        rows.append(np.column_stack([edges[1:], last @ overlaps(vectors, probe), errors, leaks]))
        state, now = np.zeros(len(state)), stop
        subtract(state, -last[-1], vectors)
    edges, probed, errors, leaks = np.concatenate(rows).T
    return Trajectory(edges, probed, np.cumsum(errors), leaks[1:])


def _marks(times: np.ndarray) -> np.ndarray:
    """The times, with enough points below each to resolve an integral up to it."""
    octaves = np.unique(2.0 ** np.ceil(np.log2(times[times > 0])))
    marks = np.union1d(times, np.outer(octaves, np.arange(1, _CELLS) / _CELLS))
    return marks[marks <= times.max(initial=0)]


def _project(product: Product, space: np.ndarray, span: float) -> tuple[np.ndarray, float]:
    """Fill ``space`` from its first row, as far as ``span`` needs. Returns ``H`` and ``h``."""
    small, leading = np.zeros((VECTORS, VECTORS)), 1.0
    for m in range(1, VECTORS + 1):
        image, recent = product(space[m - 1]), slice(max(m - 2, 0), m)
        small[recent, m - 1] = parts = overlaps(space[recent], image)
        subtract(image, parts, space[recent])
        defect = length(image)
        # The first term of the error's Taylor series.
        leading *= defect * span / m
        if m == VECTORS or not leading > _STEP_ERROR:
            break
        small[m, m - 1] = defect
        divide(image, defect, space[m])
    return small[:m, :m], defect


def _panels(small: np.ndarray, defect: float, span: float) -> tuple[float, np.ndarray]:
    """The width of a panel, and the Taylor series of ``y`` on each, as far as it is accurate."""
    sizes = np.abs(small)
    norm = math.sqrt(sizes.sum(axis=0).max() * sizes.sum(axis=1).max())
    count = max(math.ceil(span * norm), 1)
    width, powers = span / count, [np.eye(len(small))]
    for degree in range(1, _DEGREE + 1):
        powers.append(small @ powers[-1] * (width / degree))
    terms = np.array(powers)
    step, point, error = terms.sum(axis=0), powers[0][0], 0.0
    starts: list[np.ndarray] = []
    for _ in range(min(count, _PANELS)):
        following = step @ point
        error += defect * width * abs(following[-1]) / len(small)
        if starts and (error > _STEP_ERROR or following @ following > 100):
            break
        starts.append(point)
        point = following
    return width, (terms @ np.transpose(starts)).transpose(2, 0, 1)


def _sample(
    series: np.ndarray, starts: np.ndarray, width: float, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """``y`` at each cell's Gauss points, and at its end."""
    panel = np.searchsorted(starts, edges[:-1], "right") - 1
    points = np.diff(edges)[:, None] * np.append((_NODES + 1) / 2, 1)
    points = (points + (edges[:-1] - starts[panel])[:, None]) / width
    powers = np.vander(points.ravel(), _DEGREE + 1, increasing=True)
    values = powers.reshape(*points.shape, -1) @ series[panel]
    return values[:, :-1], values[:, -1]


def _leaks(gram: np.ndarray, inside: np.ndarray, measure: np.ndarray) -> np.ndarray:
    """``∫ y† M y`` on each cell, plus the most that rounding and the rule can have lost."""
    form = np.maximum(np.sum((inside @ gram) * inside, axis=-1), 0)
    rounding = 64 * _EPSILON * (np.abs(inside) @ np.sqrt(np.diag(gram))) ** 2
    # Within a panel ‖y‖² changes by less than e² < 8.
    rule = 8 * _GAUSS_ERROR * np.trace(gram) * np.sum(inside**2, axis=-1)
    return np.sum(measure * (form + rounding + rule), axis=1)

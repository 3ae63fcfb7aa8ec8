"""The stationary density of any equation in two variables, from its Fokker–Planck equation."""

import contextlib
import functools
import itertools
from collections.abc import Iterator

import numpy as np
import scipy  # Its parts load on first use.

from ...problem.polynomials import Coefficients, Polynomials
from .atoms import Atoms
from .equilibria import Equilibria
from .grid import EDGE, HOPELESS, PILOT, SHARP, FittedGrid

# The solve is dense.
_MOST_UNKNOWNS = 3600
# The width across a curve grows along it, so its tails are long, and the edge may hold more.
_WIDE_EDGE = 1e-6


def fokker_planck_law(equation: Equilibria, is_needed: bool = True) -> tuple[Atoms, Atoms] | None:
    """The null vector of the Fokker–Planck operator in two variables, by Fourier collocation.

    Unless it ``is_needed``, one grid is tried, and kept only if it is sharp.
    """
    if equation.size != 2 or not equation.wells:
        return None
    if not is_needed:
        first = next(_in_each_frame(equation))
        return first if first and Atoms.gap(*first) < SHARP else None
    found = []
    for laws in filter(None, _in_each_frame(equation)):
        found.append(laws)
        if Atoms.gap(*laws) < SHARP:
            break
    return min(found, key=lambda laws: Atoms.gap(*laws), default=None)


def _in_each_frame(equation: Equilibria) -> Iterator[tuple[Atoms, Atoms] | None]:
    # One well's shape says little of the way to another.
    for is_sheared in (True, False) if len(equation.stable) < 2 else (False, True):
        yield _collocated(equation, is_sheared)
    # A fast variable may hold the law to a thin curve, which other coordinates make straight.
    for j, curve in _nullclines(equation):
        if laws := _collocated(
            Equilibria(_straightened(equation.found, j, curve)), False, _WIDE_EDGE
        ):
            for points, _ in laws:
                points[j] += np.polynomial.polynomial.polyval(points[1 - j], curve)
            yield laws


def _tables(terms: Polynomials) -> np.ndarray:
    """For each polynomial, its coefficients by the powers of the two variables."""
    tables = np.zeros((terms.count, *[terms.factors.shape[1] + 1] * 2))
    powers = ((terms.factors == i).sum(axis=1) for i in range(2))
    np.add.at(tables, (terms.rows, *powers), terms.weights)
    return tables


def _nullclines(equation: Equilibria) -> Iterator[tuple[int, np.ndarray]]:
    """Each ``j`` and curved ``φ`` such that the fast variable rests on ``x_j = φ(x_other)``."""
    row = _tables(equation.found.drift)[np.abs(np.diag(equation.wells[0].rates)).argmax()]
    for j, table in enumerate((row, row.T)):
        if table[0, 2:].any() and table[1, 0] and np.count_nonzero(table[1:]) == 1:
            yield j, np.polynomial.polynomial.polytrim(-table[0] / table[1, 0])


def _straightened(found: Coefficients, j: int, curve: np.ndarray) -> Coefficients:
    """The drift and ``D`` with ``x_j - φ(x_other)`` in place of ``x_j``, by Itô's formula."""
    product, k = scipy.signal.convolve2d, 1 - j

    def total(*tables: np.ndarray) -> np.ndarray:
        sums = np.zeros(np.max([table.shape for table in tables], axis=0))
        for table in tables:
            sums[: len(table), : table.shape[1]] += table
        return sums

    def substituted(table: np.ndarray) -> np.ndarray:
        """With the powers of the new variable down the rows."""
        old = total(curve[None], np.array([[0.0], [1.0]]))
        rows = (table.T if j else table)[::-1, None]
        return functools.reduce(lambda so_far, row: total(product(so_far, old), row), rows)

    def listed(*tables: np.ndarray) -> Polynomials:
        return Polynomials.of(
            [
                {tuple(sorted((j,) * a + (k,) * b)): table[a, b] for a, b in np.argwhere(table)}
                for table in tables
            ]
        )

    f, d = list(map(substituted, _tables(found.drift))), [np.zeros((1, 1))] * 3
    for place, table in zip(
        found.covariance_places.sum(axis=1), _tables(found.covariance), strict=True
    ):
        d[place] = substituted(table)
    slope, bend = (np.polynomial.polynomial.polyder(curve, n)[None] for n in (1, 2))
    f[j] = total(f[j], -product(slope, f[k]), -product(bend, d[2 * k]) / 2)
    mixed = total(d[1], -product(slope, d[2 * k]))
    d[2 * j], d[1] = total(d[2 * j], -product(slope, total(d[1], mixed))), mixed
    places = np.array([[0, 0], [0, 1], [1, 1]])
    return found._replace(drift=listed(*f), covariance=listed(*d), covariance_places=places)


def _collocated(
    equation: Equilibria, is_sheared: bool, edge: float = EDGE
) -> tuple[Atoms, Atoms] | None:
    if not equation.wells:
        return None
    with contextlib.suppress(np.linalg.LinAlgError, RuntimeError), np.errstate(all="ignore"):
        grid = FittedGrid(equation, is_sheared)
        # Upwinding widens a law, so a box that the pilot overflows may still hold the true one.
        grid.enclose(functools.partial(_upwind_law, equation, grid), PILOT, 2, edge)
        if grid.ripple < HOPELESS:
            laws = grid.resolve(
                functools.partial(_null_vector, equation, grid), _MOST_UNKNOWNS, 1e-5
            )
            return laws if laws and grid.joins_wells() else None
    return None


def _fields(
    equation: Equilibria, grid: FittedGrid, nodes: list[np.ndarray], points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The drift and ``D`` at each node, along the grid's axes."""
    inverse, counts = grid.inverse, [len(each) for each in nodes]
    drift = (equation.drift(points) @ inverse.T).reshape(*counts, 2)
    return drift, (inverse @ equation.covariance(points) @ inverse.T).reshape(*counts, 2, 2)


def _upwind_law(
    equation: Equilibria, grid: FittedGrid, nodes: list[np.ndarray], points: np.ndarray
) -> np.ndarray:
    """That of hops between neighbours at Scharfetter and Gummel's rates: rough, but never wild."""
    drift, spread = _fields(equation, grid, nodes, points)
    steps = np.array([z[1] - z[0] for z in nodes])
    drift, spread = drift / steps, spread / np.outer(steps, steps) / 2
    most = np.minimum(spread[..., 0, 0], spread[..., 1, 1])
    mixed = np.clip(spread[..., 0, 1], -most, most)
    hops = {(a, b): np.maximum(a * b * mixed, 0) for a in (-1, 1) for b in (-1, 1)}
    for k, sign in itertools.product(range(2), (-1, 1)):
        own = np.maximum(spread[..., k, k] - np.abs(mixed), np.abs(drift[..., k]) / 20 + 1e-300)
        hops[sign * (1 - k), sign * k] = own / scipy.special.exprel(-sign * drift[..., k] / own)
    i, j = np.indices(mixed.shape)
    ends = [np.ravel_multi_index((i + a, j + b), i.shape, "clip").ravel() for a, b in hops]
    starts, rates = np.tile(np.arange(i.size), len(hops)), np.ravel(list(hops.values()))
    flows = scipy.sparse.csc_array((rates, (np.concatenate(ends), starts)), (i.size,) * 2)
    leaving = flows.sum(axis=0)
    # Two steps of inverse iteration.
    matrix = scipy.sparse.diags_array(leaving * (1 + 1e-14)) - flows
    solver = scipy.sparse.linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
    return np.abs(solver.solve(leaving * solver.solve(leaving)))


def _null_vector(
    equation: Equilibria, grid: FittedGrid, nodes: list[np.ndarray], points: np.ndarray
) -> np.ndarray:
    (drift, spread), counts = _fields(equation, grid, nodes, points), [len(z) for z in nodes]
    first, second = (
        scipy.linalg.circulant(np.fft.ifft(2j * np.pi * np.fft.fftfreq(len(z), z[1] - z[0])).real)
        for z in nodes
    )
    operator = first[:, None, :, None] * second[None, :, None, :]
    operator *= spread[..., 0, 1]
    slow = (first @ first)[..., None] * spread[..., 0, 0] / 2 - first[..., None] * drift[..., 0]
    for j in range(counts[1]):
        operator[:, j, :, j] += slow[..., j]
    for i in range(counts[0]):
        operator[i, :, i, :] += second @ second * spread[i, :, 1, 1] / 2 - second * drift[i, :, 1]
    # The sum along the fast axis holds no fast term. Written so, it escapes their rounding.
    operator[:, 0] = slow
    # Those sums add up to 0, so one makes way for the total mass.
    matrix, mass = operator.reshape(len(points), -1), np.eye(1, len(points))[0]
    matrix[0] = 1
    matrix /= np.abs(matrix).max(axis=1, keepdims=True)
    factors = scipy.linalg.lu_factor(matrix.T, overwrite_a=True, check_finite=False)
    return scipy.linalg.lu_solve(factors, mass, trans=1, check_finite=False)

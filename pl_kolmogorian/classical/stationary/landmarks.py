"""The density of one variable whose equation holds functions.

A polynomial's roots tell where its density peaks and where paths cannot pass. Here those points,
with every kink, jump and edge, are found by a scan. The rule between them is the same.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from ...errors import ProblemError
from ...problem.polynomials import Coefficients, Polynomials
from ...problem.text.functions import Functions
from ...problem.text.time_coefficients import JUMPS, KINKS
from .quadrature import Atoms, Fields, density_rule

_ONE = np.ones(1)
# The scan covers these distances from 0. It looks closer, this often, where a curve nears 0.
_DISTANCES, _LOOKS, _BISECTIONS = np.geomspace(1e-12, 1e12, 2401), 3, 64
# Panels and e-folds, as for a polynomial. These end sooner, since a function's argument is rounded.
_RULES = (0.05, 24.0), (0.085, 19.0)
_MOST_MARKS = 64
# Shares of a point's size: the two sides of it, and its neighbourhood.
_BESIDE, _NEAR = 1e-13, 1e-3
# What is this small beside its neighbours is 0, and two rules this far apart have resolved nothing.
_VANISHED, _UNRESOLVED = 1e-6, 1e-2


class UnresolvedError(ProblemError):
    """The quadrature cannot give the density, though there may be one."""


def crossings(curves: Callable[[np.ndarray], np.ndarray], grid: np.ndarray) -> np.ndarray:
    """The points within ``grid`` at which any row of ``curves`` changes its sign."""
    for _ in range(_LOOKS):
        sizes = np.abs(curves(grid))
        is_dip = 1.01 * sizes[:, 1:-1] < np.maximum(sizes[:, :-2], sizes[:, 2:])
        is_dip &= sizes[:, 1:-1] <= np.minimum(sizes[:, :-2], sizes[:, 2:])
        dips = np.flatnonzero(is_dip.any(axis=0))[: 4 * _MOST_MARKS]
        grid = np.union1d(grid, np.linspace(grid[dips], grid[dips + 2], 64))
    values = curves(grid)
    is_above, is_known = values > 0, ~np.isnan(values)
    is_crossed = (is_above[:, :-1] != is_above[:, 1:]) & is_known[:, :-1] & is_known[:, 1:]
    rows, places = np.nonzero(is_crossed)
    low, high = grid[places], grid[places + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_low = (curves(middle)[rows, np.arange(len(rows))] > 0) == is_above[rows, places]
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return _distinct(np.where(is_above[rows, places], high, low))


def _distinct(points: np.ndarray) -> np.ndarray:
    points = np.unique(np.where(np.abs(points) < _DISTANCES[0] ** 2, 0.0, points))
    return points[np.diff(points, prepend=-math.inf) > 10 * _BESIDE * np.abs(points)]


def switches(functions: Functions, grid: np.ndarray) -> np.ndarray:
    """Where these functions of one variable have an edge, a kink or a jump."""

    def arguments(x: np.ndarray) -> np.ndarray:
        factors, rows = functions.extend(x[None], is_clipped=True), [np.ones(len(x))]
        for k in functions.used:
            operation, parts = functions.calls[k]
            if functions.has_edge[k] or operation in JUMPS + KINKS:
                values = [functions.total(each, factors) for each in parts]
                rows.append(values[0] - values[1] if operation in ("min", "max") else values[0])
        return np.array(rows)

    with np.errstate(all="ignore"):
        return crossings(arguments, grid)


def few(marks: np.ndarray, what: str) -> list[float]:
    if len(marks) > _MOST_MARKS:
        raise UnresolvedError(f"{what} has over {_MOST_MARKS} zeros, kinks or jumps")
    return marks.tolist()


class _Line:
    """An equation of one variable, at any points."""

    def __init__(self, found: Coefficients) -> None:
        assert found.functions
        self._found, self._functions = found, found.functions
        self._grid = np.concatenate([-_DISTANCES[::-1], [0.0], _DISTANCES])
        self._switches = switches(self._functions, self._grid)

    def _rows(self, terms: Polynomials, x: np.ndarray, is_clipped: bool = False) -> np.ndarray:
        return terms(self._functions.extend(x[None], is_clipped=is_clipped).T, _ONE).T

    def at(self, x: np.ndarray, is_clipped: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """``f`` and ``D``. The gains are squared last, so that ``D`` keeps its digits near 0."""
        found = self._found
        drift, gains = (self._rows(p, x.ravel(), is_clipped) for p in (found.drift, found.gains))
        return drift.reshape(x.shape), (found.noise.sum() + (gains**2).sum(axis=0)).reshape(x.shape)

    def marks(self) -> list[float]:
        zeros = crossings(lambda x: self._rows(self._found.drift, x), self._grid)
        return few(_distinct(np.append(zeros, self._switches)), "its equation")

    def walls(self) -> list[float]:
        """Where ``D`` vanishes, the domain ends, or the drift has a pole."""
        found, points = self._found, [np.zeros(1), self._switches]
        for terms in (found.gains, found.slopes[1][1]) if found.gains.degrees.any() else ():
            points.append(crossings(lambda x, terms=terms: self._rows(terms, x), self._grid))  # type: ignore[misc]
        x = _distinct(np.concatenate(points))
        sides = np.array([[-1.0], [1.0]]) * np.where(x == 0, _DISTANCES[0], np.abs(x))
        (f, d), (far_f, far_d) = (self.at(x + share * sides) for share in (_BESIDE, _NEAR))
        is_wall = ~np.isfinite(f + d).all(axis=0) & np.isfinite(far_f + far_d).any(axis=0)
        is_wall |= np.minimum(d.min(axis=0), self.at(x)[1]) < _VANISHED * far_d.max(axis=0)
        is_wall |= _VANISHED * np.abs(f).max(axis=0) > np.abs(far_f).max(axis=0)
        return few(x[is_wall], "its noise")

    def length(self, x: float) -> float:
        """The least distance from ``x`` over which the density changes much."""
        offsets = np.array([[-1.0], [1.0]]) * _DISTANCES
        f, d = self.at(x + offsets)
        is_far = (np.abs(2 * f * offsets) > d).any(axis=0)
        return float(_DISTANCES[is_far.argmax()]) if is_far.any() else abs(x) or 1.0

    def turns_back(self, wall: float, step: float) -> bool:
        """Whether the drift drives paths off a wall at once, as it does a square-root process."""
        f, d = self.at(wall + step * np.array([1.0, 2.0]))
        return bool(f[0] * step > 0 and 0.99 < f[1] / f[0] < 1.01 and d[1] > 1.99 * d[0])

    def holds(self, wall: float, step: float) -> bool:
        """Whether a path that reaches a wall stays there."""
        f, d = np.abs(self.at(wall + step * np.array([0.0, -1.0, 1.0]), is_clipped=True))
        return all(each[0] <= _VANISHED * np.nanmax(each) for each in (f, d))


def function_laws(found: Coefficients, extra: tuple[float, ...]) -> list[tuple[Atoms, Atoms]]:
    """As ``scalar_laws``. Raises ``UnresolvedError`` where it cannot tell."""
    line = _Line(found)
    marks, walls = line.marks(), line.walls()
    laws, traps = [], set()

    def fields(x: float, offsets: np.ndarray, _: bool) -> tuple[np.ndarray, np.ndarray]:
        return line.at(x + offsets)

    for low, high in itertools.pairwise([-math.inf, *walls, math.inf]):
        ends = [x for x in (low, high) if math.isfinite(x)]
        own = [x for x in marks if low < x < high and not np.isclose(x, ends, 1e-9, 0).any()]
        if not (inside := own):
            away = (abs(ends[0]) or 1.0) * (1 if math.isinf(high) else -1) if ends else 0.0
            inside = [sum(ends) / 2 if len(ends) == 2 else sum(ends) + away]
        f, d = line.at(np.array(inside))
        if not np.any(np.isfinite(f) & (d > 0)):
            if own and np.isfinite(f + d).any():
                raise UnresolvedError("its paths may rest where there is no noise")
            continue
        length = max(float(np.ptp([*inside, *ends])), line.length(inside[0]))
        inside = sorted({*inside, *(x for x in extra if low < x < high)})
        steps = {low: 1e-8 * length, high: -1e-8 * length}
        closed = [x for x in ends if line.turns_back(x, steps[x])]
        rules, reached = _rules(fields, [low, *inside, high], length, closed)
        laws += rules
        traps |= {x for x in reached if x in ends and line.holds(x, _NEAR * length)}
    points = [Atoms(np.array([[x]]), np.ones(1)) for x in sorted(traps)]
    return laws[::-1] + [(point, point) for point in points[::-1]]


def _rules(
    fields: Fields, marks: list[float], length: float, closed: list[float]
) -> tuple[list[tuple[Atoms, Atoms]], list[float]]:
    """The law between two walls, if there is one, and the ends that draw paths."""
    (fine, reached), (rough, _) = (density_rule(fields, marks, length, *r, closed) for r in _RULES)
    if fine is None and rough is None:
        return [], reached
    if fine and rough and len(fine.weights) and len(rough.weights):
        # Bounded, since the law need have no moment.
        centre = fine.points[0, fine.weights.argmax()]
        first, second = (np.tanh((x[0] - centre) / length) @ masses for x, masses in (fine, rough))
        if abs(first - second) < _UNRESOLVED:
            return [(fine, rough)], reached
    raise UnresolvedError("two quadratures of its density disagree")

"""Quadrature rules, the one form in which a stationary law is handed on.

For one variable the rule comes from the exact density, ``exp(∫ 2f / D) / D``.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from ...problem.polynomials import Coefficients, Polynomials

# Nodes lie at distances from each special point that are even in their logarithm, so that a well
# of any width is resolved. A rule has panels of this width, over this many e-folds each way.
_FINE, _ROUGH, _NODES = (0.1, 60.0), (0.17, 45.0), 8
_ROUNDING = 1e-12
# A density that falls faster than this, in e-folds over a panel, is gone all the same.
_STEEPEST = 1e12
# Nothing is left of a density after this many e-folds.
_GONE = 100
#: ``f`` and ``D`` at some distances from a point, which may be a wall.
Fields = Callable[[float, np.ndarray, bool], tuple[np.ndarray, np.ndarray]]
_Leg = tuple[np.ndarray, np.ndarray, np.ndarray, float]


class Atoms(NamedTuple):
    """A law as a quadrature rule: ``points`` has a row for each variable."""

    points: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, weights: np.ndarray) -> "Atoms":
        kept = np.abs(weights) > 1e-200 * weights.max()
        return cls(points[:, kept], weights[kept] / weights[kept].sum())

    @property
    def positive(self) -> "Atoms":
        """For drawing. All within the deepest dip is error, and its top alone would be a bias."""
        return Atoms.of(self.points, np.where(self.weights > -self.weights.min(), self.weights, 0))

    @property
    def mean(self) -> np.ndarray:
        first = self.points[:, self.weights.argmax()]
        return first + (self.points - first[:, None]) @ self.weights

    @property
    def covariance(self) -> np.ndarray:
        offsets = self.points - self.mean[:, None]
        return offsets * self.weights @ offsets.T

    def gap(self, other: "Atoms") -> float:
        """How far apart the means and the covariances are, as a share of the deviations."""
        units = np.sqrt(np.diag(self.covariance)) + 1e-150
        shifts = np.abs(self.mean - other.mean) / units
        changes = np.abs(self.covariance - other.covariance) / np.outer(units, units)
        return float(max(shifts.max(), changes.max()))


def scalar_laws(found: Coefficients, extra: tuple[float, ...] = ()) -> list[tuple[Atoms, Atoms]]:
    """Every law that attracts paths, as a fine and a rough rule. ``D`` must not be 0 everywhere.

    Paths never pass a zero of ``D`` both ways, so each interval between such walls may hold a law,
    and so may a wall. The densities come first, from right to left. No panel lies across a point
    of ``extra``.
    """
    drift, diffusion = _listed(found.drift), _listed(found.covariance)
    walls = _walls(found, diffusion)
    peaks = polynomial.polysub(2 * drift, polynomial.polyder(diffusion))
    marks = np.concatenate([polynomial.polyroots(p) for p in (drift, diffusion, peaks)])
    length = np.abs(marks - marks.real.mean()).max() if len(marks) else 0.0
    length = length or _length(drift, diffusion, marks.real.mean() if len(marks) else 0.0)
    laws, traps = [], []
    # Powers of the distance must not overflow.
    share = min(1, 400 / max(len(drift), len(diffusion)) / _FINE[1])

    def fields(x: float, offsets: np.ndarray, is_wall: bool) -> tuple[np.ndarray, np.ndarray]:
        f, d = (polynomial.polyval(offsets, _around(p, x, is_wall)) for p in (drift, diffusion))
        return f, d

    for low, high in itertools.pairwise([-math.inf, *walls, math.inf]):
        margin = 1e-6 * length
        inside = [x for x in np.unique(marks.real) if low + margin < x < high - margin]
        if not inside:
            ends = [x for x in (low + length, high - length) if math.isfinite(x)]
            inside = [float(np.mean(ends)) if ends else 0.0]
        points = [low, *sorted({*inside, *(x for x in extra if low < x < high)}), high]
        rules = [density_rule(fields, points, length, w, share * n) for w, n in (_FINE, _ROUGH)]
        (fine, reached), (rough, _) = rules
        if fine and rough:
            laws.append((fine, rough))
        traps += [x for x in reached if math.isfinite(x) and not _around(drift, x, True)[0]]
    rests = [Atoms(np.array([[x]]), np.ones(1)) for x in sorted(set(traps))]
    return laws[::-1] + [(point, point) for point in rests[::-1]]


def _listed(terms: Polynomials) -> np.ndarray:
    return polynomial.polytrim(np.bincount(terms.degrees, terms.weights, 1))


def _walls(found: Coefficients, diffusion: np.ndarray) -> list[float]:
    """The zeros of ``D``. They are multiple, so they are sought in a gain and its derivatives."""
    if found.noise.any():
        return []
    gain = _listed(found.gains.only(found.gains.rows == found.gains.rows[0]))
    walls: list[float] = []
    for order in reversed(range(len(gain) - 1)):
        for x in polynomial.polyroots(polynomial.polyder(gain, order)).real:
            if not _around(diffusion, x, True)[0]:
                between = (x + 0.382 * (wall - x) for wall in walls)
                if all(_around(diffusion, y, True)[0] for y in between):
                    walls.append(float(x))
    return sorted(walls)


def _around(terms: np.ndarray, x: float, is_wall: bool = False) -> np.ndarray:
    """The coefficients in powers of the distance from ``x``. At a wall, rounding counts as 0."""
    shifted = []
    for k in range(len(terms)):
        parts = [
            math.comb(n, k) * Fraction(terms[n]) * Fraction(x) ** (n - k)
            for n in range(k, len(terms))
        ]
        total, size = float(sum(parts)), sum(abs(float(part)) for part in parts)
        shifted.append(0.0 if is_wall and abs(total) <= _ROUNDING * size else total)
    return np.array(shifted)


def _length(drift: np.ndarray, diffusion: np.ndarray, x: float) -> float:
    """The distance from ``x`` at which ``f`` and ``D`` balance, if each is one power of it."""
    power = len(drift) + 1 - len(diffusion)
    return abs(diffusion[-1] / drift[-1]) ** (1 / power) if power and drift[-1] else abs(x) or 1.0


def density_rule(
    fields: Fields,
    marks: list[float],
    length: float,
    width: float,
    depth: float,
    closed: Sequence[float] | None = None,
) -> tuple[Atoms | None, list[float]]:
    """The law between the first mark and the last if there is one, and the ends that draw paths.

    Args:
        closed: for an equation with functions, the ends that turn back the paths which reach them.
    """
    nodes, weights = legendre.leggauss(_NODES)
    # Row i integrates from node i's panel's start to that node.
    basis = np.linalg.inv(legendre.legvander(nodes, _NODES - 1))
    partial = legendre.legval(nodes, legendre.legint(basis, lbnd=-1)).T

    def leg(x: float, sign: float, first: float, last: float, is_wall: bool = False) -> _Leg:
        """Between two logarithms of the distance from ``x``.

        Returns the points, ``∫ 2f / D`` up to each, the logarithm of ``dx / D``, and the whole
        integral.
        """
        count = math.ceil(abs(last - first) / width)
        half = (last - first) / count / 2
        u = sign * np.exp(first + half * (2 * np.arange(count)[:, None] + 1 + nodes))
        f, d = fields(x, u, is_wall)
        derivatives = 2 * f / d * u * half
        if closed is not None:
            derivatives = derivatives.clip(-_STEEPEST, _STEEPEST)
        totals = np.append(0, np.cumsum(derivatives @ weights))
        sizes = np.log(np.abs(u * half * weights / d))
        return x + u, totals[:-1, None] + derivatives @ partial.T, sizes, totals[-1]

    points, logs, level, reached, is_law = [], [], 0.0, [], True
    near, far = math.log(length) - depth, math.log(length) + depth
    levels = {marks[1]: 0.0}
    for left, right in itertools.pairwise(marks[1:-1]):
        middle = math.log((right - left) / 2)
        legs = [leg(x, s, min(near, middle - 1), middle) for x, s in ((left, 1), (right, -1))]
        levels[right] = level = level + legs[0][3] - legs[1][3]
        for x, (places, integrals, sizes, _) in zip((left, right), legs, strict=True):
            points.append(places)
            logs.append(levels[x] + integrals + sizes)
    for x, end, sign in ((marks[1], marks[0], -1), (marks[-2], marks[-1], 1)):
        middle = math.log(abs(end - x) / 2) if math.isfinite(end) else far
        places, integrals, sizes, total = leg(x, sign, near, middle)
        if math.isfinite(end):
            points.append(places)
            logs.append(levels[x] + integrals + sizes)
            places, integrals, sizes, _ = leg(end, -sign, middle, near, True)
            integrals = integrals + total
        masses = levels[x] + integrals + sizes
        if closed is not None and np.isnan(masses).any():
            # Where a function overflows, the density must be long gone.
            count = np.isnan(masses).any(axis=1).argmax()
            if count < 2 or masses[count - 1, 0] > masses[:count].max() - _GONE:
                return Atoms(np.empty((1, 0)), np.empty(0)), []
            places, integrals, masses = places[:count], integrals[:count], masses[:count]
        # Feller's test: paths come back from an end if the scale function diverges there.
        fall = masses[-1, 0] - masses[-2, 0]
        stride = (1 if math.isinf(end) else -1) * abs(middle - near) / len(places)
        is_drawn = stride - (integrals[-1, 0] - integrals[-2, 0]) < -1e-9
        is_drawn &= end not in (closed or ())
        reached += [end] * bool(is_drawn or fall > -1e-9)
        is_law &= not is_drawn and fall < -1e-9
        if is_law:
            # The last panel stands for the geometric series beyond it.
            masses[-1] -= math.log(-math.expm1(fall))
        points.append(places)
        logs.append(masses)
    if not is_law:
        return None, reached
    every = np.concatenate(logs).ravel()
    return Atoms.of(np.concatenate(points).reshape(1, -1), np.exp(every - every.max())), []

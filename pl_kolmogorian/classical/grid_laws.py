"""Stationary densities of a few variables, on a grid that is fitted to them."""

import contextlib
import functools
import itertools
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.ndimage

from .equilibria import Equilibria
from .scalar_law import Atoms

#: From the nodes along each axis and the points, the weight of each point. None if it has failed.
_Density = Callable[[list[np.ndarray], np.ndarray], np.ndarray | None]

# The most nodes where the density has a formula, and where it takes a dense solve.
_MOST_NODES, _MOST_UNKNOWNS = 600_000, 3200
# A first box reaches this many deviations from each well. This much mass may lie on its edge.
_REACH, _EDGE, _FITS = 7.0, 1e-9, 12
# Two grids must agree on the means and covariances to this share of the deviations.
_AGREEMENT = 1e-4


def gibbs_law(equation: Equilibria) -> tuple[Atoms, Atoms] | None:
    """``exp(-V)``, if the drift is ``-(D/2 + A) ∇V`` with ``D`` and an antisymmetric ``A`` constant.

    That takes in gradient flows and Langevin equations, however deep their wells or stiff.
    """
    if equation.size > 3 or equation.found.spread.degrees.any() or not equation.wells:
        return None
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        if (inverse := _inverse_mobility(equation)) is None:
            return None
        centre, degree = equation.wells[0].mean, int(equation.found.drift.degrees.max())
        shares, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)

        def potential(points: np.ndarray) -> np.ndarray:
            parts = []
            for offsets in np.array_split(points - centre, 1 + len(points) // 2**14):
                forces = (equation.drift(centre + (1 + s) / 2 * offsets) for s in shares)
                mean = sum(w / 2 * force for w, force in zip(weights, forces, strict=True))
                parts.append(-np.sum(mean @ inverse.T * offsets, axis=1))
            return np.concatenate(parts)

        def density(_: list[np.ndarray], points: np.ndarray) -> np.ndarray:
            return np.exp((heights := potential(points)).min() - heights)

        grid = _Grid(equation)
        # A potential that falls away far out has no law, however deep its wells are.
        rays = np.random.default_rng(0).normal(size=(2048, equation.size))
        rays = np.vstack([rays, np.eye(equation.size), -np.eye(equation.size)])
        far = [rays * np.abs(equation.points - centre).max(axis=0, initial=0), rays @ grid.axes.T]
        if np.all(potential(centre + 1e3 * (far[0] + far[1])) > 50):
            return grid.fitted(density, _MOST_NODES, 1e-4)
    return None


def _inverse_mobility(equation: Equilibria) -> np.ndarray | None:
    """The inverse of ``M = D/2 + A``. Then ``J Mᵀ`` is symmetric everywhere, which is linear in A."""
    size, well = equation.size, equation.wells[0]
    units = np.sqrt(np.diag(well.covariance))
    rng = np.random.default_rng(0)
    points = well.mean + rng.normal(size=(12, size)) * (units + equation.scales)
    rates = equation.jacobian(points) * units / units[:, None]
    mobility = equation.spread(points[:1])[0] / 2 / np.outer(units, units)

    def asymmetry(matrix: np.ndarray) -> np.ndarray:
        return (rates @ matrix.T - matrix @ rates.transpose(0, 2, 1)).ravel()

    turns = np.zeros((size * (size - 1) // 2, size, size))
    for turn, (i, j) in zip(turns, itertools.combinations(range(size), 2), strict=True):
        turn[i, j], turn[j, i] = 1, -1
    columns = np.column_stack([asymmetry(turn) for turn in turns])
    if not np.isfinite(columns).all():
        return None
    mobility += np.tensordot(np.linalg.lstsq(columns, -asymmetry(mobility))[0], turns, 1)
    sizes = np.abs(rates) @ (np.abs(mobility) + 1e-4 * np.abs(mobility).max()).T
    if np.any(np.abs(asymmetry(mobility)) > 1e-11 * (sizes + sizes.transpose(0, 2, 1)).ravel()):
        return None
    if not np.linalg.cond(mobility) < 1e12:
        return None
    return np.linalg.inv(mobility) / np.outer(units, units)


def fokker_planck_law(equation: Equilibria) -> tuple[Atoms, Atoms] | None:
    """The null vector of the Fokker–Planck operator in two variables, by Fourier collocation."""
    if equation.size != 2 or not equation.wells:
        return None
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        grid = _Grid(equation)
        laws = grid.fitted(functools.partial(_null_vector, equation, grid), _MOST_UNKNOWNS, 1e-5)
        return laws if laws and grid.joins(equation.stable) else None
    return None


def _null_vector(
    equation: Equilibria, grid: "_Grid", nodes: list[np.ndarray], points: np.ndarray
) -> np.ndarray:
    inverse, counts = np.linalg.inv(grid.axes), [len(each) for each in nodes]
    drift = (equation.drift(points) @ inverse.T).reshape(*counts, 2)
    spread = (inverse @ equation.spread(points) @ inverse.T).reshape(*counts, 2, 2)
    first, second = (
        scipy.linalg.circulant(np.fft.ifft(2j * np.pi * np.fft.fftfreq(len(z), z[1] - z[0])).real)
        for z in nodes
    )
    operator = first[:, None, :, None] * second[None, :, None, :]
    operator *= spread[..., 0, 1]
    for j in range(counts[1]):
        operator[:, j, :, j] += first @ first * spread[:, j, 0, 0] / 2 - first * drift[:, j, 0]
    for i in range(counts[0]):
        operator[i, :, i, :] += second @ second * spread[i, :, 1, 1] / 2 - second * drift[i, :, 1]
    # The rows add up to 0, so one makes way for the total mass.
    matrix, mass = operator.reshape(len(points), -1), np.eye(1, len(points))[0]
    matrix[0] = 1
    factors = scipy.linalg.lu_factor(matrix.T, overwrite_a=True, check_finite=False)
    return scipy.linalg.lu_solve(factors, mass, trans=1, check_finite=False)


class _Grid:
    """The points ``centre + axes z``, for ``z`` in a box that holds every well."""

    def __init__(self, equation: Equilibria) -> None:
        means, covariances, rates = map(np.array, zip(*equation.wells, strict=True))
        self.centre = means.mean(axis=0)
        offsets = means - self.centre
        pooled = covariances.mean(axis=0) + offsets.T @ offsets / len(means)
        units = np.sqrt(np.diag(pooled))
        # The first coordinate is the slowest, so that a fast flow runs along the grid.
        scaled = rates[0] * units / units[:, None]
        forms = np.eye(len(units))[np.argsort(np.abs(np.diag(scaled)), stable=True)]
        roots, modes = np.linalg.eig(scaled.T)
        if len(units) == 2 and np.abs(roots).max() > 10 * np.abs(roots).min():
            slow = modes[:, np.abs(roots).argmin()].real
            forms = np.array([slow, np.eye(2)[np.abs(slow).argmin()]])
        lower = np.linalg.cholesky(forms @ (pooled / np.outer(units, units)) @ forms.T)
        self.axes = units[:, None] * np.linalg.solve(forms, lower)
        self._inverse = np.linalg.solve(lower, forms) / units
        middles = offsets @ self._inverse.T
        widths = np.sqrt(np.einsum("ij,njk,ik->ni", self._inverse, covariances, self._inverse))
        self._held = np.vstack([middles, (equation.stable - self.centre) @ self._inverse.T])
        self._low = np.minimum((middles - _REACH * widths).min(axis=0), self._held.min(axis=0))
        self._high = np.maximum((middles + _REACH * widths).max(axis=0), self._held.max(axis=0))
        self._spacing = 0.5 * widths.min(axis=0)

    def fitted(self, density: _Density, most: int, smooth: float) -> tuple[Atoms, Atoms] | None:
        """A fine and a rough rule. ``smooth`` is the most that the shortest waves may hold."""
        for _ in range(_FITS):
            counts = (self._high - self._low) / self._spacing + 1
            counts *= min(1, most / counts.prod()) ** (1 / len(counts))
            if not counts.min() > 8 or not (found := self._tried(density, counts, 0.0)):
                return None
            if self._fits(counts.prod() > 0.99 * most, smooth):
                finer = self._tried(density, 1.1 * counts + 2, 0.03)
                return (finer, found) if finer and _agree(finer, found) else None
        return None

    def _tried(self, density: _Density, counts: np.ndarray, margin: float) -> Atoms | None:
        # An odd count leaves no wave that a derivative misses.
        shape, extra = 2 * (counts // 2).astype(int) + 1, margin * (self._high - self._low)
        self._nodes = list(map(np.linspace, self._low - extra, self._high + extra / 2, shape))
        z = np.stack(np.meshgrid(*self._nodes, indexing="ij"), axis=-1).reshape(-1, len(shape))
        weights = density(self._nodes, points := self.centre + z @ self.axes.T)
        if weights is None or not np.isfinite(weights).all():
            return None
        self._weights = weights.reshape(shape) / weights.sum()
        # What lies below the deepest dip under 0 is error, and would bias the law if half were kept.
        return Atoms.of(points.T, np.where(weights > -weights.min(), weights, 0))

    def _fits(self, is_full: bool, smooth: float) -> bool:
        """Whether the last grid held the density and resolved it. If not, the next one is better."""
        waves, fits = np.abs(np.fft.fftn(self._weights)), True
        for k, z in enumerate(self._nodes):
            masses = np.abs(np.moveaxis(self._weights, k, 0).reshape(len(z), -1)).sum(axis=1)
            ripple = np.take(waves, len(z) // 2, axis=k).max()
            floor, span = max(_EDGE, 2 * ripple if self._weights.min() < 0 else 0), z[-1] - z[0]
            used = np.append(z[masses > min(floor, 1e-3) / 10], self._held[:, k])
            step = z[1] - z[0]
            is_cut = masses[[0, -1]] > min(floor, 0.02)
            self._low[k] = z[0] - 0.3 * span if is_cut[0] else max(z[0], used.min() - 2 * step)
            self._high[k] = z[-1] + 0.3 * span if is_cut[1] else min(z[-1], used.max() + 2 * step)
            is_trimmed = self._high[k] - self._low[k] < 0.9 * span
            is_rough = ripple > smooth and not is_cut.any()
            self._spacing[k] = step / (1.4 if is_rough else 1)
            fits &= not is_cut.any() and not (is_rough and (is_trimmed or not is_full))
        return fits

    def joins(self, points: np.ndarray) -> bool:
        """Whether the density between these stands clear of its error, as their weights need."""
        floor = max(-100 * self._weights.min(), 1e-12 * self._weights.max())
        labels, _ = scipy.ndimage.label(self._weights > floor, np.ones((3, 3)))
        z = (points - self.centre) @ self._inverse.T
        places = [np.abs(nodes - z[:, [k]]).argmin(axis=1) for k, nodes in enumerate(self._nodes)]
        return bool(np.all(labels[tuple(places)] == labels.flat[self._weights.argmax()]))


def _agree(first: Atoms, second: Atoms) -> bool:
    units = np.sqrt(np.diag(first.covariance))
    shifts = np.abs(first.mean - second.mean) / units
    changes = np.abs(first.covariance - second.covariance) / np.outer(units, units)
    return bool(max(shifts.max(), changes.max()) < _AGREEMENT)

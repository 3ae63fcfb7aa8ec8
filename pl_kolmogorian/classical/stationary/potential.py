"""The stationary density ``exp(-V)`` of an equation that has a potential."""

import contextlib
import itertools

import numpy as np

from .atoms import Atoms
from .equilibria import Equilibria
from .grid import FittedGrid

_MOST_NODES, _FITS = 600_000, 12
# A well this far above the lowest holds no mass.
_DEEPEST = 50


def gibbs_law(equation: Equilibria) -> tuple[Atoms, Atoms] | None:
    """``exp(-V)``, if the drift is ``-(D/2 + A) ∇V`` with constant ``D`` and ``A = -Aᵀ``.

    That takes in gradient flows and Langevin equations, however deep their wells or stiff.
    """
    if equation.size > 3 or equation.found.covariance.degrees.any() or not equation.wells:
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

        grid = FittedGrid(equation, True)
        # A potential that falls away far out has no law, however deep its wells are.
        rays = np.random.default_rng(0).normal(size=(2048, equation.size))
        rays = np.vstack([rays, np.eye(equation.size), -np.eye(equation.size)])
        far = [rays * np.abs(equation.points - centre).max(axis=0, initial=0), rays @ grid.axes.T]
        if np.all(potential(centre + 1e3 * (far[0] + far[1])) > _DEEPEST) and grid.enclose(
            density, _MOST_NODES, _FITS
        ):
            # The closure gives a flat well its width, and the curvature of V any other.
            means, covariances, _ = map(np.array, zip(*equation.wells, strict=True))
            curvatures = [np.linalg.inv(covariances), -inverse @ equation.jacobian(equation.stable)]
            heights = potential(np.vstack([means, equation.stable]))
            least = grid.counts_for(np.vstack(curvatures)[heights < heights.min() + _DEEPEST])
            if least.prod() <= _MOST_NODES:
                return grid.resolve(density, _MOST_NODES, 1e-4, least)
    return None


def _inverse_mobility(equation: Equilibria) -> np.ndarray | None:
    """The inverse of ``M = D/2 + A``. ``J Mᵀ`` is symmetric everywhere, which is linear in A."""
    size, well = equation.size, equation.wells[0]
    units = np.sqrt(np.diag(well.covariance))
    rng = np.random.default_rng(0)
    points = well.mean + rng.normal(size=(12, size)) * (units + equation.scales)
    rates = equation.jacobian(points) * units / units[:, None]
    mobility = equation.covariance(points[:1])[0] / 2 / np.outer(units, units)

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

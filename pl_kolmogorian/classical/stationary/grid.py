"""A grid in a few variables, whose box and spacing are fitted to a density."""

from collections.abc import Callable

import numpy as np
import scipy  # Its parts load on first use.

from .atoms import Atoms
from .equilibria import Equilibria

#: From the nodes along each axis and the points, the weight of each point.
_Density = Callable[[list[np.ndarray], np.ndarray], np.ndarray]

#: A box is fitted on about this many nodes.
PILOT = 12_000
#: This much mass may lie on the edge of a box.
EDGE = 1e-10
#: Two grids that agree on the means and covariances to this share of the deviations are sharp.
SHARP = 1e-4
#: With this much in its shortest waves, a density is too thin for any grid that fits.
HOPELESS = 0.02
# Two grids that agree less well than this are of no use.
_AGREEMENT = 3e-3
# A first box reaches this many deviations from each well. No axis has fewer nodes than this.
_REACH, _FEWEST = 7.0, 20
_MOST_REFINEMENTS = 12


class FittedGrid:
    """The points ``centre + axes z``, for ``z`` in a box that holds every well.

    Unless ``is_sheared``, the axes are those of the variables.
    """

    def __init__(self, equation: Equilibria, is_sheared: bool) -> None:
        means, covariances, rates = map(np.array, zip(*equation.wells, strict=True))
        self.centre = means.mean(axis=0)
        offsets = means - self.centre
        pooled = covariances.mean(axis=0) + offsets.T @ offsets / len(means)
        units = np.sqrt(np.diag(pooled))
        # The first coordinate is the slowest, so that a fast flow runs along the grid.
        scaled = rates[0] * units / units[:, None]
        forms = order = np.eye(len(units))[np.argsort(np.abs(np.diag(scaled)), stable=True)]
        roots, modes = np.linalg.eig(scaled.T)
        if len(units) == 2 and np.abs(roots).max() > 10 * np.abs(roots).min():
            slow = modes[:, np.abs(roots).argmin()].real
            forms = np.array([slow, np.eye(2)[np.abs(slow).argmin()]])
        lower = np.linalg.cholesky(forms @ (pooled / np.outer(units, units)) @ forms.T)
        if not is_sheared:
            forms, lower = order, np.eye(len(units))
        self.axes = units[:, None] * np.linalg.solve(forms, lower)
        self.inverse = np.linalg.solve(lower, forms) / units
        middles = offsets @ self.inverse.T
        widths = np.sqrt(np.einsum("ij,njk,ik->ni", self.inverse, covariances, self.inverse))
        # The law may lie away from a lone well, but several must all be weighed.
        self._stable = (equation.stable - self.centre) @ self.inverse.T
        self._held = np.vstack([middles, self._stable])
        if max(len(middles), len(self._stable)) == 1:
            self._stable = self._held = self._held[:0]
        reached = np.vstack([middles - _REACH * widths, middles + _REACH * widths, self._held])
        self._low, self._high = reached.min(axis=0), reached.max(axis=0)
        self._spacing = 0.5 * widths.min(axis=0)
        self._weights = np.ones((1,) * len(units))

    def enclose(self, density: _Density, most: int, tries: int, edge: float = EDGE) -> bool:
        """Fit the box to a density that is never negative. False if that keeps spreading."""
        for _ in range(tries):
            least = PILOT ** (1 / len(self._low))
            counts = np.maximum((self._high - self._low) / self._spacing, least)
            if not self._tried(density, _within(counts, most)):
                return False
            is_fitted = True
            for k, z in enumerate(self._nodes):
                masses = np.moveaxis(self._weights, k, 0).reshape(len(z), -1).sum(axis=1)
                used, span = np.append(z[masses > edge], self._held[:, k]), z[-1] - z[0]
                margins = np.where(masses[[0, -1]] > edge, 0.3 * span, z[1] - z[0])
                self._low[k], self._high[k] = used.min() - margins[0], used.max() + margins[1]
                is_fitted &= masses[[0, -1]].max() <= edge and np.ptp(used) > 0.5 * span
            if is_fitted:
                return True
        return False

    def counts_for(self, curvatures: np.ndarray) -> np.ndarray:
        """The fewest nodes between which no well with one of these inverse covariances can hide."""
        squares = np.einsum("ji,njk,ki->ni", self.axes, curvatures, self.axes)
        return (self._high - self._low) * np.sqrt(squares.max(axis=0))

    def resolve(
        self, density: _Density, most: int, smooth: float, least: np.ndarray | float = 0.0
    ) -> tuple[Atoms, Atoms] | None:
        """A fine and a rough rule, once the shortest waves hold no more than ``smooth``."""
        counts, gap = np.zeros(len(self._low)), np.inf
        for k, (waves, z) in enumerate(zip(self._spectra(), self._nodes, strict=True)):
            share = (self._high[k] - self._low[k]) / (z[-1] - z[0])
            counts[k] = max(2.4 * share * np.flatnonzero(waves > 10 * smooth).max(), _FEWEST)
        for attempt in range(_MOST_REFINEMENTS):
            is_full = (counts := np.maximum(counts, least)).prod() > most
            if not (found := self._tried(density, counts := _within(counts, most))):
                if attempt:
                    return None
                # A pilot smears a law along a variable with no noise, and so asks for too few.
                counts[counts.argmax()] *= 3
                continue
            is_rough = np.array([waves[-1] > smooth for waves in self._spectra()])
            # A pilot can overrate what one axis needs, at the cost of the other.
            needs = np.array([2 * np.sum(waves > smooth) + 4 for waves in self._spectra()])
            if is_rough.any() and np.any(needs < 0.8 * counts) and attempt < 3:
                counts = np.where(is_rough, 1.35 * counts, np.minimum(needs, counts))
                continue
            if is_full or not is_rough.any():
                edges = (np.take(self._weights, [0, -1], k).sum() for k in range(len(counts)))
                if max(map(abs, edges)) > SHARP or self.ripple > HOPELESS / 4:
                    return None
                if not (finer := self._tried(density, 1.1 * counts + 2, 0.03)):
                    return None
                last, gap = gap, finer.gap(found)
                is_cheap = counts.prod() < most / 3 and gap < last / 3
                if is_full or gap < (10 * EDGE if is_cheap else SHARP / 10):
                    return (finer, found) if gap < _AGREEMENT else None
            counts = counts * np.where(is_rough, 1.35, 1 if is_rough.any() else 1.3)
        return None

    @property
    def ripple(self) -> float:
        """What the shortest waves hold of the last density."""
        return max(float(waves[-1]) for waves in self._spectra())

    def _spectra(self) -> list[np.ndarray]:
        """For each axis, the largest amplitude at each wavenumber."""
        waves = np.abs(np.fft.fftn(self._weights))
        rows = (np.moveaxis(waves, k, 0).reshape(n, -1) for k, n in enumerate(waves.shape))
        return [each[: len(each) // 2 + 1].max(axis=1) for each in rows]

    def _tried(self, density: _Density, counts: np.ndarray, margin: float = 0.0) -> Atoms | None:
        # An odd count leaves no wave that a derivative misses.
        shape, extra = 2 * (counts // 2).astype(int) + 1, margin * (self._high - self._low)
        if shape.min() < _FEWEST / 2:
            return None
        self._nodes = list(map(np.linspace, self._low - extra, self._high + extra / 2, shape))
        z = np.stack(np.meshgrid(*self._nodes, indexing="ij"), axis=-1).reshape(-1, len(shape))
        weights = density(self._nodes, points := self.centre + z @ self.axes.T)
        if not np.isfinite(weights).all() or not weights.max() > -10 * weights.min():
            return None
        self._weights = weights.reshape(shape) / weights.sum()
        return Atoms.of(points.T, weights)

    def joins_wells(self) -> bool:
        """Whether the density between them stands clear of its error, as their weights need."""
        floor = max(-100 * self._weights.min(), 1e-12 * self._weights.max())
        labels, _ = scipy.ndimage.label(self._weights > floor, np.ones((3, 3)))
        places = [
            np.abs(z - self._stable[:, [k]]).argmin(axis=1) for k, z in enumerate(self._nodes)
        ]
        return bool(np.all(labels[tuple(places)] == labels.flat[self._weights.argmax()]))


def _within(counts: np.ndarray, most: int) -> np.ndarray:
    return counts * min(1, most / counts.prod()) ** (1 / len(counts))

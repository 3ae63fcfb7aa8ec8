"""The fastest rate of an equation, from its Jacobian where some paths have been."""

import numpy as np

from ..numerics.compiled import compiled
from ..problem.equation import SDE
from .grading import Grading
from .lanes import LANES
from .products import add_products
from .terms import Products, as_products

# Beyond this many variables, a matrix's largest row sum stands in for its largest eigenvalue.
_MOST_DENSE = 300
# Its units are improved this many times, and are poor if that lowers the sum by this factor.
_BALANCINGS, _POOR = 16, 16
# The most terms of the Jacobian that one look works through, unless one block has more.
_MOST_TERMS = 2**18


class Rates:
    """Gathers the Jacobians of the drift and of the diffusion.

    Rates are eigenvalues, so that they do not depend on the variables' units. With a
    ``grading`` they are rates in its stretched time.
    """

    def __init__(self, sde: SDE, end: float, grading: Grading | None = None) -> None:
        self._grading = grading
        found = sde.coefficients
        self._size, self._clock, self._end = sde.size, found.time_coefficients, end
        self._places, drift = found.drift.jacobian()
        self._gain_places, self._count = np.empty((0, 2), np.int64), drift.count
        if found.gains.degrees.any():
            entries, gains = found.gains.jacobian()
            self._gain_places = np.column_stack(
                [found.gain_places[entries[:, 0], 0], entries[:, 1]]
            )
            drift = drift.plus(
                gains._replace(rows=drift.count + gains.rows), drift.count + gains.count
            )
        self._entries = as_products(drift, sde.size)
        self._blocks = max(1, _MOST_TERMS // (LANES * (1 + len(drift.rows))))
        self.forget()

    def forget(self) -> None:
        self._squares = np.zeros(self._count + len(self._gain_places))
        self._largest_mean = np.zeros(self._count)

    def watch(self, time: float, blocks: np.ndarray) -> None:
        clock = self._clock(time)[None]
        entries = self._entries
        if self._grading is not None:
            values, density = entries.values.copy(), self._grading.density(time)
            values[: entries.starts[self._count]] /= density
            values[entries.starts[self._count] :] /= density**0.5
            entries = entries._replace(values=values)
        _look(entries, clock, blocks[: self._blocks], self._squares, self._largest_mean)

    def fastest(self) -> float:
        # Entries of random sign add in squares. Those that pull together show in the mean.
        squares, mean = self._radii(self._places, self._squares[: self._count], self._largest_mean)
        (noise,) = self._radii(self._gain_places, self._squares[self._count :])
        pace = self._clock.rate(self._end) if self._grading is None else self._grading.rate
        return max(max(squares**0.5, mean) + noise, pace)

    def _radii(self, places: np.ndarray, *entries: np.ndarray) -> list[float]:
        if not 1 < self._size <= _MOST_DENSE or not len(places):
            return [_radius_bound(places, np.abs(each), self._size) for each in entries]
        flat, size = places @ (self._size, 1), self._size
        matrices = np.array([np.bincount(flat, each, size**2) for each in entries])
        return np.abs(np.linalg.eigvals(matrices.reshape(-1, size, size))).max(axis=1).tolist()


def _radius_bound(places: np.ndarray, entries: np.ndarray, size: int) -> float:
    """The largest row sum of a matrix with no negative entry, in other units if its own are poor.

    That bounds its eigenvalues in any units, and powers of the matrix lead to the best ones.
    """
    (rows, columns), units = places.T, np.ones(size)
    own = best = float(np.bincount(rows, entries, 1).max())
    for _ in range(_BALANCINGS if own and size > 1 else 0):
        sums = np.bincount(rows, entries * units[columns], size) / units
        best = min(best, float(sums.max()))
        units *= np.sqrt(np.maximum(sums / sums.max(), 1e-12))
    return own if own < _POOR * best else best


@compiled
def _look(
    entries: Products,
    clock: np.ndarray,
    blocks: np.ndarray,
    squares: np.ndarray,
    largest_mean: np.ndarray,
) -> None:
    """Raise ``squares`` to the entries' mean squares, and keep their means if they are larger."""
    count, paths = len(squares), len(blocks) * LANES
    values, sums = np.zeros((count, LANES)), np.zeros((2, count))
    for number in range(len(blocks)):
        add_products(entries, clock, 0, 0, count, blocks[number], values)
        for n in range(count):
            total = square = 0.0
            for lane in range(LANES):
                value, values[n, lane] = values[n, lane], 0.0
                value = value if abs(value) < 1e100 else 1e100
                total, square = total + value, square + value * value
            sums[0, n] += total / paths
            sums[1, n] += square / paths
    gain = 0.0
    for n in range(count):
        squares[n] = max(squares[n], sums[1, n])
        gain += sums[0, n] ** 2 - largest_mean[n] ** 2 if n < len(largest_mean) else 0.0
    for n in range(len(largest_mean) if gain > 0 else 0):
        largest_mean[n] = sums[0, n]

"""The fastest rate of an equation, from its Jacobian where some paths have been."""

import numpy as np

from ..problem.compiled import compiled
from ..problem.equation import SDE
from .lanes import LANES
from .products import add_products
from .terms import Products, as_products

# Beyond this many variables, a matrix's largest row sum stands in for its largest eigenvalue.
_MOST_DENSE = 300
# The most terms of the Jacobian that one look works through, unless one block has more.
_MOST_TERMS = 2**18


class Rates:
    """Gathers the Jacobians of the drift and of the diffusion.

    Rates are eigenvalues, so that they do not depend on the variables' units.
    """

    def __init__(self, sde: SDE, end: float) -> None:
        found = sde.coefficients
        self._size, self._clock, self._end = sde.size, found.clock, end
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
        _look(self._entries, clock, blocks[: self._blocks], self._squares, self._largest_mean)

    def fastest(self) -> float:
        # Entries of random sign add in squares. Those that pull together show in the mean.
        squares, mean = self._radii(self._places, self._squares[: self._count], self._largest_mean)
        (noise,) = self._radii(self._gain_places, self._squares[self._count :])
        return max(max(squares**0.5, mean) + noise, self._clock.rate(self._end))

    def _radii(self, places: np.ndarray, *entries: np.ndarray) -> list[float]:
        if not 1 < self._size <= _MOST_DENSE or not len(places):
            return [float(np.bincount(places[:, 0], np.abs(each), 1).max()) for each in entries]
        flat, size = places @ (self._size, 1), self._size
        matrices = np.array([np.bincount(flat, each, size**2) for each in entries])
        return np.abs(np.linalg.eigvals(matrices.reshape(-1, size, size))).max(axis=1).tolist()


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

"""The fastest rate of an equation, from its Jacobian where some paths have been."""

import numpy as np

from ..problem.equation import SDE
from .lanes import LANES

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
        self._places, self._drift = found.drift.jacobian()
        entries, self._gains = found.gains.jacobian()
        self._gain_places = np.column_stack([found.gain_places[entries[:, 0], 0], entries[:, 1]])
        self.forget()

    def forget(self) -> None:
        self._squares, self._gain_squares = np.zeros(self._drift.count), np.zeros(self._gains.count)
        self._largest_mean = np.zeros(self._drift.count)

    def watch(self, time: float, blocks: np.ndarray) -> None:
        count = max(1, _MOST_TERMS // (LANES * (1 + len(self._drift.rows) + len(self._gains.rows))))
        x = blocks[:count, :-1].transpose(0, 2, 1).reshape(-1, self._size)
        with np.errstate(over="ignore", invalid="ignore"):
            drift, gains = (
                np.clip(np.nan_to_num(each(x, self._clock(time))), -1e100, 1e100)
                for each in (self._drift, self._gains)
            )
        self._squares = np.maximum(self._squares, np.mean(drift**2, axis=0))
        self._gain_squares = np.maximum(self._gain_squares, np.mean(gains**2, axis=0))
        self._largest_mean = max(self._largest_mean, drift.mean(axis=0), key=np.linalg.norm)

    def fastest(self) -> float:
        # Entries of random sign add in squares. Those that pull together show in the mean.
        drift = self._radius(self._places, self._squares) ** 0.5
        drift = max(drift, self._radius(self._places, self._largest_mean))
        noise = self._radius(self._gain_places, self._gain_squares)
        return max(drift + noise, self._clock.rate(self._end))

    def _radius(self, places: np.ndarray, values: np.ndarray) -> float:
        if self._size > _MOST_DENSE or not len(values):
            return float(np.bincount(places[:, 0], np.abs(values), 1).max())
        matrix = np.zeros((self._size,) * 2)
        np.add.at(matrix, tuple(places.T), values)
        return float(np.abs(np.linalg.eigvals(matrix)).max())

"""Weighted least squares about one point: the step, its covariance, and what is undetermined."""

import numpy as np

# No singular value below this is trusted, however exact the slopes claim to be.
_LEAST = 1e-7


class Linearised:
    """Directions in which the slopes are within their own errors are left out.

    Args:
        slopes, errors: shape ``(measurements, parameters)``.
        deviations: of each measurement.

    Attributes:
        is_idle: for each parameter, whether nothing depends on it.
        is_lost: whether it takes part in a direction that was left out.
        covariance: that of the parameters, within the other directions.
        gains: their slopes in the measurements.
        leverages: the share of each measurement's own scatter that the fit absorbs.
        inflation: by what factor each variance exceeds that of a parameter fitted alone.
        weakest: a move of one deviation, in the direction that is determined least.
    """

    def __init__(self, slopes: np.ndarray, errors: np.ndarray, deviations: np.ndarray) -> None:
        weighted = slopes / deviations[:, None]
        sizes = np.linalg.norm(weighted, axis=0)
        doubts = np.linalg.norm(errors / deviations[:, None], axis=0)
        self.is_idle = sizes <= doubts
        units = np.where(self.is_idle, 0.0, 1 / np.where(self.is_idle, 1.0, sizes))
        left, singular, right = np.linalg.svd(weighted * units, full_matrices=False)
        floors = np.abs(right) @ (doubts * units) + _LEAST
        kept = singular > floors
        # An error in the slopes turns a direction by about its ratio to the next singular value.
        turn = min(10 * floors.max() / singular[kept].min(initial=np.inf), 0.1)
        self.is_lost = self.is_idle | (np.linalg.norm(right[~kept], axis=0) > turn)
        self._left, self._singular = left[:, kept] / deviations[:, None], singular[kept]
        self._right = right[kept].T * units[:, None]
        root = self._right / self._singular
        self.covariance, self.gains = root @ root.T, root @ self._left.T
        self.leverages = np.sum(left[:, kept] ** 2, axis=1)
        self._sizes = sizes
        self.inflation = np.diag(self.covariance) * sizes**2
        self.weakest = root[:, -1:].sum(axis=1)

    def step(self, residuals: np.ndarray, damping: float = 0.0) -> np.ndarray:
        """That of Levenberg and Marquardt. With no damping it is that of Gauss and Newton."""
        shares = self._singular / (self._singular**2 + damping)
        return self._right @ (shares * (residuals @ self._left))

    def length(self, move: np.ndarray) -> float:
        """In units where each parameter alone has a deviation of 1."""
        return float(np.linalg.norm(move * self._sizes))

    def decrease(self, residuals: np.ndarray) -> float:
        """What the whole step would take off the loss."""
        return float(np.sum((residuals @ self._left) ** 2))

"""The one form in which a stationary law is handed on."""

from typing import NamedTuple

import numpy as np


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

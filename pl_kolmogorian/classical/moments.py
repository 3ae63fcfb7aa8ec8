"""Running means and variances, in memory that does not depend on the number of samples."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

# A sample is far out at this many standard deviations, and rules with this share of the scatter.
_FAR_OUT, _RULING = 20, 0.2
#: Distances below this have squares that a sum may lose.
UNDERFLOW = 1e-150


class Moments(NamedTuple):
    """A count of samples, their mean, and the sum of their squared distances from it."""

    samples: int = 0
    mean: Any = 0.0
    scatter: Any = 0.0

    @classmethod
    def of(cls, values: np.ndarray) -> "Moments":
        """From samples along the last axis."""
        count = values.shape[-1]
        # NumPy's own mean and variance, to the bit, without their cost for each call.
        mean = np.add.reduce(values, axis=-1) / count
        squares = np.square(values - mean[..., None])
        return cls(count, mean, count * (np.add.reduce(squares, axis=-1) / count))

    @classmethod
    def joined(cls, rows: Sequence["Moments"]) -> "Moments":
        """Moments of the same samples, one after another along the first axis."""
        if not rows:
            return cls()
        counts, means, scatters = zip(*rows, strict=True)
        return cls(counts[0], np.concatenate(means), np.concatenate(scatters))

    def merged(self, other: "Moments") -> "Moments":
        """Both sets together, by Chan's update, which stays accurate when the mean is large."""
        if not (self.samples and other.samples):
            return self if self.samples else other
        total, shift = self.samples + other.samples, other.mean - self.mean
        between = shift**2 * (self.samples * other.samples / total)
        mean = self.mean + shift * (other.samples / total)
        return Moments(total, mean, self.scatter + other.scatter + between)

    def is_ruled_by(self, peaks: np.ndarray | float) -> np.ndarray:
        """Whether a sample this far from the mean shows tails too heavy to trust the variance."""
        limit = np.maximum(_FAR_OUT**2 * self.variance, _RULING * self.scatter)
        # Where squares underflow, the mean is the only scale that is left.
        is_far = peaks > max(_FAR_OUT, _RULING * self.samples) * np.abs(self.mean)
        return np.where(peaks < UNDERFLOW, is_far, np.square(peaks) > limit)

    @property
    def variance(self) -> np.ndarray:
        return self.scatter / (self.samples - 1)

    @property
    def standard_error(self) -> np.ndarray:
        return np.sqrt(self.variance / self.samples)

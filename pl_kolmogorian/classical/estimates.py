"""Running means and variances of paths, and how many paths and steps a tolerance needs by them.

Their memory does not depend on the number of samples.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .schemes import STANDARD_ERRORS

# A sample is far out at this many standard deviations, and rules with this share of the scatter.
_FAR_OUT, _RULING = 20, 0.2
#: Distances below this have squares that a sum may lose.
UNDERFLOW = 1e-150
# A cautious variance is as if this many more paths lay as far out as the furthest.
_UNSEEN = 3
#: No run could take more paths.
MOST_PATHS = 1e15
# A bias is proven once it is this many of its own standard errors.
_PROOF = 2


class SampleMoments(NamedTuple):
    """A count of samples, their mean, and the sum of their squared distances from it."""

    samples: int = 0
    mean: Any = 0.0
    scatter: Any = 0.0

    @classmethod
    def of(cls, values: np.ndarray) -> "SampleMoments":
        """From samples along the last axis."""
        count = values.shape[-1]
        # NumPy's own mean and variance, to the bit, without their cost for each call.
        mean = np.add.reduce(values, axis=-1) / count
        squares = np.square(values - mean[..., None])
        return cls(count, mean, count * (np.add.reduce(squares, axis=-1) / count))

    @classmethod
    def joined(cls, rows: Sequence["SampleMoments"]) -> "SampleMoments":
        """Moments of the same samples, one after another along the first axis."""
        if not rows:
            return cls()
        counts, means, scatters = zip(*rows, strict=True)
        return cls(counts[0], np.concatenate(means), np.concatenate(scatters))

    def merged(self, other: "SampleMoments") -> "SampleMoments":
        """Both sets together, by Chan's update, which stays accurate when the mean is large."""
        if not (self.samples and other.samples):
            return self if self.samples else other
        total, shift = self.samples + other.samples, other.mean - self.mean
        between = shift**2 * (self.samples * other.samples / total)
        mean = self.mean + shift * (other.samples / total)
        return SampleMoments(total, mean, self.scatter + other.scatter + between)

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


class Statistics(NamedTuple):
    """What some paths gave. The moments have shape ``(times, observables)``.

    Attributes:
        values: of the observables.
        bias: of an estimate of their time-step error, from the paths that had coarse paths.
        trouble: why ``bias`` cannot be trusted; empty if it can.
        peaks: the furthest that one path's value lies from the mean.
    """

    values: SampleMoments = SampleMoments()
    bias: SampleMoments = SampleMoments()
    trouble: str = ""
    peaks: np.ndarray | float = 0.0

    @classmethod
    def extrapolated(cls, both: np.ndarray, order: float) -> "Statistics":
        """From paths and then their coarse paths, along the first axis, with the bias taken off."""
        bias = (both[1] - both[0]) / (2**order - 1)
        values = SampleMoments.of(kept := both[0] - bias)
        peaks = np.abs(kept - values.mean[..., None]).max(axis=-1)
        return cls(values, SampleMoments.of(bias), peaks=peaks)

    @classmethod
    def joined(cls, parts: Sequence["Statistics"]) -> "Statistics":
        """From extrapolated tallies of the same paths, at consecutive times."""
        if len(parts) == 1:
            return parts[0]
        values, bias, _, peaks = zip(*parts, strict=True)
        return cls(
            SampleMoments.joined(values), SampleMoments.joined(bias), peaks=np.concatenate(peaks)
        )

    @property
    def step_error(self) -> np.ndarray:
        """The coarse paths measure the bias only to within their own standard error."""
        return np.abs(self.bias.mean) + self.bias.standard_error

    @property
    def cautious_variance(self) -> np.ndarray:
        """Heavy tails make most samples' variances too small. This one allows for that."""
        return self.values.variance + _UNSEEN * np.square(self.peaks) / self.values.samples

    def column(self, observable: int) -> "Statistics":
        values, bias = (
            SampleMoments(n, a[:, observable], b[:, observable]) for n, a, b in self[:2]
        )
        return Statistics(values, bias, self.trouble, np.asarray(self.peaks)[:, observable])

    def with_column(self, observable: int, times: np.ndarray, other: "Statistics") -> "Statistics":
        """With the numbers of ``other``, from the same paths, at these times of one observable."""

        def mixed(own: np.ndarray | float, new: np.ndarray | float) -> np.ndarray:
            own = np.array(own)
            own[times, observable] = np.asarray(new)[times]
            return own

        both = zip(self[:2], other[:2], strict=True)
        values, bias = (SampleMoments(a.samples, *map(mixed, a[1:], b[1:])) for a, b in both)
        return Statistics(values, bias, self.trouble, mixed(self.peaks, other.peaks))

    def merged(self, other: "Statistics") -> "Statistics":
        values, bias = self.values.merged(other.values), self.bias.merged(other.bias)
        return Statistics(
            values, bias, self.trouble or other.trouble, np.maximum(self.peaks, other.peaks)
        )


class Need(NamedTuple):
    """Paths in all, at steps this many times shorter. ``refinement`` is 1 to keep those so far."""

    samples: float
    refinement: float


def total_error(tally: Statistics) -> np.ndarray:
    """What a tolerance is compared with."""
    sampling = np.sqrt(tally.cautious_variance / tally.values.samples)
    return STANDARD_ERRORS * sampling + tally.step_error


def proven_bias(tally: Statistics) -> np.ndarray:
    return np.maximum(np.abs(tally.bias.mean) - _PROOF * tally.bias.standard_error, 0)


def need(
    tally: Statistics,
    allowed_by: Callable[[float], np.ndarray | float],
    order: float,
    done: int,
    fewest: int,
) -> Need:
    """What is left to do, by the evidence of ``tally``.

    Args:
        allowed_by: what is left of the tolerance for these errors, given a number of paths.
        order: that of the scheme.
        done: the paths that would be lost if the step changed.
        fewest: the least number of paths in a run.
    """
    bias, proven = np.abs(tally.bias.mean), proven_bias(tally)
    allowed = allowed_by(MOST_PATHS)
    noise = (total_error(tally) - bias) * np.sqrt(tally.values.samples)

    def paths(biases: np.ndarray) -> float:
        if np.any(biases >= allowed):
            return np.inf
        ratios = noise / np.maximum(allowed - biases, noise / MOST_PATHS)
        count = max(float(np.max(ratios)) ** 2, fewest)
        while count < MOST_PATHS and np.any(
            noise / count**0.5 + biases > 1.001 * allowed_by(count)
        ):
            count *= 1.25
        return count

    # Work goes as bias^(-1 / order) (allowed - bias)^-2, which is least at this share.
    excess = np.max(np.where(proven > 0, bias, 0) * (2 * order + 1) / np.maximum(allowed, 1e-200))
    refinement = max(float(excess), 1.0) ** (1 / order)
    afresh = paths(np.where(proven > 0, bias, 0) / refinement**order)
    if refinement > 1 and refinement * afresh < paths(proven) - done:
        return Need(afresh, refinement)
    return Need(paths(np.clip(allowed / 4, proven, bias)), 1.0)

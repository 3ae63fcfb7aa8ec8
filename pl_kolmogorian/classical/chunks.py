"""An ensemble as chunks of paths, each of which can run anywhere.

A chunk's size and its random stream depend on the problem, the seed and its number alone. With the
chunks summed in order, that makes the answer the same to the last bit for any workers.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import ProblemError
from ..fock.expansion import SEGMENT
from .control import Control, read_with_residuals
from .lanes import LANES
from .moments import Moments
from .readings import Readings
from .schemes import ORDERS
from .stepping import Batch, BlowUpError, Stepper, Watch

# A chunk has at most this many paths, numbers in memory, and terms of the drift to work through.
_PATHS, _NUMBERS, _COST = 2048, 2**20, 2 * 10**9
# One chunk in this many has twins, and so do the first paths.
_TWINNED_SHARE, _TWINNED_FIRST = 4, 256
# With a control every path has a twin, and few paths are needed.
_CONTROLLED_PATHS = 1024
# A cautious variance is as if this many more paths lay as far out as the furthest.
_UNSEEN = 3


class Tally(NamedTuple):
    """What some paths gave. The moments have shape ``(times, observables)``.

    Attributes:
        values: of the observables.
        bias: of an estimate of their time-step error, from the paths that had twins.
        trouble: why ``bias`` cannot be trusted; empty if it can.
        peaks: the furthest that one path's value lies from the mean.
    """

    values: Moments = Moments()
    bias: Moments = Moments()
    trouble: str = ""
    peaks: np.ndarray | float = 0.0

    @classmethod
    def extrapolated(cls, both: np.ndarray, order: int) -> "Tally":
        """From paths and then their twins, along the first axis, with the bias taken off."""
        bias = (both[1] - both[0]) / (2**order - 1)
        values = Moments.of(kept := both[0] - bias)
        peaks = np.abs(kept - values.mean[..., None]).max(axis=-1)
        return cls(values, Moments.of(bias), peaks=peaks)

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> "Tally":
        """From extrapolated tallies of the same paths, at consecutive times."""
        if len(parts) == 1:
            return parts[0]
        values, bias, _, peaks = zip(*parts, strict=True)
        return cls(Moments.joined(values), Moments.joined(bias), peaks=np.concatenate(peaks))

    @property
    def step_error(self) -> np.ndarray:
        """The twins measure the bias only to within their own standard error."""
        return np.abs(self.bias.mean) + self.bias.standard_error

    @property
    def cautious_variance(self) -> np.ndarray:
        """Heavy tails make most samples' variances too small. This one allows for that."""
        return self.values.variance + _UNSEEN * np.square(self.peaks) / self.values.samples

    def column(self, observable: int) -> "Tally":
        values, bias = (Moments(n, a[:, observable], b[:, observable]) for n, a, b in self[:2])
        return Tally(values, bias, self.trouble, np.asarray(self.peaks)[:, observable])

    def with_column(self, observable: int, times: np.ndarray, other: "Tally") -> "Tally":
        """With the numbers of ``other``, from the same paths, at these times of one observable."""

        def mixed(own: np.ndarray | float, new: np.ndarray | float) -> np.ndarray:
            own = np.array(own)
            own[times, observable] = np.asarray(new)[times]
            return own

        both = zip(self[:2], other[:2], strict=True)
        values, bias = (Moments(a.samples, *map(mixed, a[1:], b[1:])) for a, b in both)
        return Tally(values, bias, self.trouble, mixed(self.peaks, other.peaks))

    def merged(self, other: "Tally") -> "Tally":
        values, bias = self.values.merged(other.values), self.bias.merged(other.bias)
        return Tally(
            values, bias, self.trouble or other.trouble, np.maximum(self.peaks, other.peaks)
        )


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs.

    Attributes:
        counts: the steps from each time to the next.
        segment: for how many times at once a chunk with controls is sized.
    """

    stepper: Stepper
    readings: Readings
    counts: np.ndarray
    samples: int
    seed: int
    controls: tuple[Control, ...] = ()
    segment: int = SEGMENT

    @property
    def chunk(self) -> int:
        """Paths in each chunk but the last."""
        numbers = 2 * len(self.stepper.initial) + self.readings.numbers
        cost = self.stepper.cost * max(1, int(self.counts.sum()))
        most = _CONTROLLED_PATHS if self.controls else _PATHS
        if self.controls:
            # It works a segment at a time. Chunks that shrank with more times would make the work
            # between the kernels quadratic in them.
            times = min(len(self.counts), self.segment)
            numbers += times * (self.readings.count + len(self.controls))
            cost = max(cost // -(-len(self.counts) // self.segment), 1)
        return LANES * max(1, min(most, _NUMBERS // numbers, _COST // cost) // LANES)

    @property
    def chunks(self) -> int:
        return -(-self.samples // self.chunk)


def run_chunk(job: Job, number: int, stop: threading.Event | None = None) -> Tally:
    """The tally of one chunk. It is of no use if ``stop`` was set."""
    before = number * job.chunk
    paths = min(job.chunk, job.samples - before)
    paired = bool(job.controls) or number % _TWINNED_SHARE == 0 or before < _TWINNED_FIRST
    batch = Batch(job.stepper, paths, np.random.SeedSequence(job.seed, spawn_key=(number,)), paired)
    return (_controlled if job.controls else tally)(job, batch, paths, stop)


def _controlled(job: Job, batch: Batch, paths: int, stop: threading.Event | None) -> Tally:
    parts, order = [], ORDERS[job.stepper.scheme]
    for times, both, added in read_with_residuals(
        batch, job.counts, job.readings, job.controls, stop
    ):
        with np.errstate(over="ignore", invalid="ignore"):
            for (_, observable, is_used), sums in zip(job.controls, added, strict=True):
                both[:, is_used[times], observable] += sums[:, is_used[times]]
            parts.append(Tally.extrapolated(both[..., :paths], order))
    found = Tally.joined(parts)
    if not np.isfinite(found.values.scatter).all():
        raise BlowUpError(
            "step: the control overflows on a path that went far out. Shorten step, or lower the "
            "control's particles."
        )
    return found


def tally(
    job: Job,
    batch: Batch,
    paths: int,
    stop: threading.Event | None = None,
    watch: Watch | None = None,
) -> Tally:
    """Run ``batch``, and read the observables at each time."""
    paired, gain = len(batch.twins) > 0, 2 ** ORDERS[job.stepper.scheme]
    # An odd count of steps cannot be halved. Then the twins are the answer, checked at half a step.
    refined = paired and bool(np.any(job.counts % 2))
    values, bias, peaks = [], [], []
    states = batch.states(2 * job.counts if refined else job.counts, stop, watch)
    for read in job.readings.along(states, paths):
        if refined and batch.twin_failure:
            raise batch.twin_failure
        with np.errstate(over="ignore", invalid="ignore"):
            fine, coarse = read[0], read[-1]
            values.append(Moments.of(kept := coarse if refined else fine))
            peaks.append(np.abs(kept - values[-1].mean[..., None]).max(axis=-1))
            if paired:
                # Richardson: errors at the two steps are in the ratio ``gain``.
                bias.append(Moments.of((coarse - fine) * (gain if refined else 1) / (gain - 1)))
        if not np.isfinite(values[-1].scatter).all():
            raise ProblemError("observable overflows on these paths. Lower its powers or weights.")
    if not values:
        return Tally()
    found = Tally(Moments.joined(values), Moments.joined(bias), peaks=np.concatenate(peaks))
    if batch.twin_failure or not np.isfinite(found.bias.scatter).all():
        return found._replace(bias=Moments(), trouble="a path blew up at twice the step")
    return found

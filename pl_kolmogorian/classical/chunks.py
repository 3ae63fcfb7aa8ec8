"""An ensemble as chunks of paths, each of which can run anywhere.

A chunk's size and its random stream depend on the problem, the seed and its number alone. With the
chunks summed in order, that makes the answer the same to the last bit for any workers.
"""

import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..problem.errors import ProblemError
from .lanes import LANES
from .moments import Moments
from .readings import Readings
from .schemes import ORDERS
from .stepping import Batch, Stepper, Watch

# A chunk has at most this many paths, numbers in memory, and terms of the drift to work through.
_PATHS, _NUMBERS, _COST = 2048, 2**20, 2 * 10**9
# One chunk in this many has twins, and so do the first paths.
_TWINNED_SHARE, _TWINNED_FIRST = 4, 256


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

    def merged(self, other: "Tally") -> "Tally":
        values, bias = self.values.merged(other.values), self.bias.merged(other.bias)
        return Tally(
            values, bias, self.trouble or other.trouble, np.maximum(self.peaks, other.peaks)
        )


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs. ``counts`` holds the steps from each time to the next."""

    stepper: Stepper
    readings: Readings
    counts: np.ndarray
    samples: int
    seed: int

    @property
    def chunk(self) -> int:
        """Paths in each chunk but the last."""
        numbers = 2 * len(self.stepper.initial) + self.readings.numbers
        cost = self.stepper.cost * max(1, int(self.counts.sum()))
        return LANES * max(1, min(_PATHS, _NUMBERS // numbers, _COST // cost) // LANES)

    @property
    def chunks(self) -> int:
        return -(-self.samples // self.chunk)


def run_chunk(job: Job, number: int, stop: threading.Event | None = None) -> Tally:
    """The tally of one chunk. It is of no use if ``stop`` was set."""
    before = number * job.chunk
    paths = min(job.chunk, job.samples - before)
    paired = number % _TWINNED_SHARE == 0 or before < _TWINNED_FIRST
    batch = Batch(job.stepper, paths, np.random.SeedSequence(job.seed, spawn_key=(number,)), paired)
    return tally(job, batch, paths, stop)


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
    for number in batch.run(2 * job.counts if refined else job.counts, stop, watch):
        if refined and batch.twin_failure:
            raise batch.twin_failure
        with np.errstate(over="ignore", invalid="ignore"):
            both = (batch.blocks, batch.twins)[: 1 + paired]
            if number == 0:
                earlier = job.readings.earlier
                factors = [earlier(each, paths) if earlier else 1.0 for each in both]
            read = [job.readings(each, paths) * f for each, f in zip(both, factors, strict=True)]
            fine, coarse = read[0], read[-1]
            values.append(Moments.of(kept := coarse if refined else fine))
            peaks.append(np.abs(kept - values[-1].mean[:, None]).max(axis=1))
            if paired:
                # Richardson: errors at the two steps are in the ratio ``gain``.
                bias.append(Moments.of((coarse - fine) * (gain if refined else 1) / (gain - 1)))
        if not np.isfinite(values[-1].scatter).all():
            raise ProblemError("observable overflows on these paths. Lower its powers or weights.")
    found = Tally(Moments.stack(values), Moments.stack(bias), peaks=np.array(peaks))
    if batch.twin_failure or not np.isfinite(found.bias.scatter).all():
        return found._replace(bias=Moments(), trouble="a path blew up at twice the step")
    return found

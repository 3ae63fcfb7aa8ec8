"""Keep what each path reads at each time, where an ensemble keeps only their moments."""

import threading

import numpy as np

from ..numerics import memory
from ..numerics.duration import announce
from ..numerics.threads import cores, parallel_map
from .chunks import Job, batch_of
from .ensemble import stable_counts
from .sampler import Sampler
from .step_choice import chosen_counts
from .terms import Readings

# The record, its copy in the order that was asked for, and room to save or to sort it.
_COPIES = 3


def require_room(samples: int, times: int, readings: int) -> None:
    """Raise unless a record of this size fits."""
    memory.require(
        8 * _COPIES * samples * times * readings,
        f"Keeping {memory.count(samples)} paths at {memory.count(times)} times",
        "Lower samples, or ask for fewer times.",
    )


def counts_for(sampler: Sampler, samples: int, step: float | None) -> np.ndarray:
    """The steps from each time to the next, as ``run_ensemble`` takes them with no control."""
    stepper = sampler.stepper
    if step is None:
        return chosen_counts(sampler.problem, stepper, sampler.readings, samples)
    if step * stepper.coefficients.rate(float(stepper.times[-1])) <= 1:
        sampler.ungrade()
    return stable_counts(stepper, step)


def record(
    sampler: Sampler,
    counts: np.ndarray,
    samples: int,
    seed: int,
    *,
    with_coarse: bool = False,
    workers: int | None = None,
) -> np.ndarray:
    """The sampler's observables, of shape ``(sides, samples, times, observables)``.

    The first side holds the paths that ``run_ensemble`` averages. ``with_coarse`` draws others,
    with their coarse paths as a second side, and needs even ``counts``.
    """
    sampler.require_inside()
    announce(
        samples * sampler.seconds(counts) / (workers or cores()),
        f"Following {samples:,} paths for {int(counts.sum()):,} steps",
        "Lower samples, shorten time or lengthen step.",
    )
    # Chunks are sized as for the mean of one variable, so that they have the same streams.
    first_only = Readings(sampler.observables[:1])
    job = Job(sampler.stepper, first_only, counts, samples, seed, is_paired=with_coarse)
    kept = np.empty((1 + with_coarse, samples, len(counts), sampler.readings.count))
    stop = threading.Event()

    def run(number: int) -> None:
        (batch, paths), first, done = batch_of(job, number), number * job.chunk, 0
        # As in ``tally``: an odd count cannot be halved, so the coarse paths take these steps.
        is_refined = bool(len(batch.coarse) and np.any(counts % 2))
        states = batch.states(2 * counts if is_refined else counts, stop)
        for read in sampler.readings.along(states, paths):
            if batch.coarse_failure and (is_refined or with_coarse):
                raise batch.coarse_failure
            sides = (read[1:] if is_refined else read[: len(kept)]).transpose(0, 3, 1, 2)
            kept[:, first : first + paths, done : done + read.shape[1]] = sides
            done += read.shape[1]

    parallel_map(run, range(job.chunks), stop, workers)
    return kept[:, :, sampler.order]

"""An ensemble as chunks of paths, which run on threads or on an executor.

A chunk's size and its random stream depend on the problem, the seed and its number alone. With the
chunks summed in order, that makes the answer the same to the last bit for any workers.
"""

import collections
import contextlib
import itertools
import logging
import threading
from collections.abc import Generator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..fock.expansion import SEGMENT
from ..numerics.threads import cores
from .estimates import SampleMoments, Statistics
from .lanes import LANES
from .residual import ControlVariate, read_with_residuals
from .schemes import BlowUpError
from .stepping import Batch, Stepper, Watch
from .terms import Readings

# A chunk has at most this many paths, numbers in memory, and terms of the drift to work through.
_PATHS, _NUMBERS, _COST = 2048, 2**20, 2 * 10**9
# One chunk in this many has coarse paths, and so do the first paths.
_COUPLED_SHARE, _COUPLED_FIRST = 4, 256
# With a control every path has a coarse path, and few paths are needed.
_CONTROLLED_PATHS = 1024
# Tasks under way at once: for each worker, and on an executor whose size is unknown.
_AHEAD, _AHEAD_ELSEWHERE = 4, 256
# Dask spends some ten milliseconds on a task, and a chunk may take one. So a task on an executor is
# a run of chunks: of up to this many seconds and means, while that leaves this many tasks.
_TASK_SECONDS, _TASK_MEANS, _FEWEST_TASKS = 0.25, 2**14, 16
_SECONDS_BETWEEN_LOOKS = 30.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs.

    Attributes:
        counts: the steps from each time to the next.
        segment: for how many times at once a chunk with controls is sized.
        is_paired: whether every path has a coarse path, even with no control.
    """

    stepper: Stepper
    readings: Readings
    counts: np.ndarray
    samples: int
    seed: int
    controls: tuple[ControlVariate, ...] = ()
    segment: int = SEGMENT
    is_paired: bool = False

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


def batch_of(job: Job, number: int) -> tuple[Batch, int]:
    """One chunk at its start, and how many of its paths count."""
    before = number * job.chunk
    paths = min(job.chunk, job.samples - before)
    paired = bool(job.controls) or number % _COUPLED_SHARE == 0 or before < _COUPLED_FIRST
    stream = np.random.SeedSequence(job.seed, spawn_key=(number,))
    return Batch(job.stepper, paths, stream, paired or job.is_paired), paths


def run_chunk(job: Job, number: int, stop: threading.Event | None = None) -> Statistics:
    """The tally of one chunk. It is of no use if ``stop`` was set."""
    return (_controlled if job.controls else tally)(job, *batch_of(job, number), stop)


def _controlled(job: Job, batch: Batch, paths: int, stop: threading.Event | None) -> Statistics:
    parts, order = [], job.stepper.order
    for times, both, added in read_with_residuals(
        batch, job.counts, job.readings, job.controls, stop
    ):
        with np.errstate(over="ignore", invalid="ignore"):
            for (_, observable, is_used), sums in zip(job.controls, added, strict=True):
                both[:, is_used[times], observable] += sums[:, is_used[times]]
            parts.append(Statistics.extrapolated(both[..., :paths], order))
    found = Statistics.joined(parts)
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
) -> Statistics:
    """Run ``batch``, and read the observables at each time."""
    paired, gain = len(batch.coarse) > 0, 2**job.stepper.order
    # An odd count of steps cannot be halved. Then coarse paths give the answer, and the paths
    # check it at half a step.
    refined = paired and bool(np.any(job.counts % 2))
    values, bias, peaks = [], [], []
    states = batch.states(2 * job.counts if refined else job.counts, stop, watch)
    for read in job.readings.along(states, paths):
        if refined and batch.coarse_failure:
            raise batch.coarse_failure
        with np.errstate(over="ignore", invalid="ignore"):
            fine, coarse = read[0], read[-1]
            values.append(SampleMoments.of(kept := coarse if refined else fine))
            peaks.append(np.abs(kept - values[-1].mean[..., None]).max(axis=-1))
            if paired:
                # Richardson: errors at the two steps are in the ratio ``gain``.
                bias.append(
                    SampleMoments.of((coarse - fine) * (gain if refined else 1) / (gain - 1))
                )
        if not np.isfinite(values[-1].scatter).all():
            raise ProblemError("observable overflows on these paths. Lower its powers or weights.")
    if not values:
        return Statistics()
    found = Statistics(
        SampleMoments.joined(values), SampleMoments.joined(bias), peaks=np.concatenate(peaks)
    )
    if batch.coarse_failure or not np.isfinite(found.bias.scatter).all():
        return found._replace(bias=SampleMoments(), trouble="a path blew up at twice the step")
    return found


def tallies(
    job: Job, first: int, workers: int | None, executor: Executor | None, seconds: float
) -> Generator[Statistics, None, None]:
    """The tally of each chunk from number ``first`` on. Closing this cancels the rest.

    ``seconds`` is about what one chunk takes on one core. It changes no bit of a tally.
    """
    numbers = range(first, job.chunks)
    if executor is not None:
        means = len(job.counts) * job.readings.count
        most = _TASK_SECONDS / max(seconds, 1e-6), _TASK_MEANS / means, len(numbers) / _FEWEST_TASKS
        ahead = _AHEAD * workers if workers else _AHEAD_ELSEWHERE
        yield from _in_order(job, numbers, max(int(min(most)), 1), executor, ahead)
        return
    # The kernels release the interpreter's lock, so threads fill the cores.
    workers = min(workers or cores(), len(numbers))
    if workers < 2:
        yield from (run_chunk(job, number) for number in numbers)
        return
    stop = threading.Event()
    with ThreadPoolExecutor(workers) as threads:
        try:
            yield from _in_order(job, numbers, 1, threads, _AHEAD * workers, stop)
        finally:
            stop.set()


def _in_order(
    job: Job, numbers: range, size: int, executor: Executor, ahead: int, *extra: threading.Event
) -> Generator[Statistics, None, None]:
    runs = (numbers[start : start + size] for start in range(0, len(numbers), size))
    futures = (_submit(executor, job, run, *extra) for run in runs)
    pending: collections.deque[Future[list[Statistics]]] = collections.deque()
    try:
        pending.extend(itertools.islice(futures, ahead))
        while pending:
            yield from _result(pending[0], executor)
            pending.popleft()
            pending.extend(itertools.islice(futures, 1))
    finally:
        for future in pending:
            future.cancel()


def _run_chunks(job: Job, numbers: range, *extra: threading.Event) -> list[Statistics]:
    """A tally for each, since adding them up here would round in another order."""
    return [run_chunk(job, number, *extra) for number in numbers]


def _submit(
    executor: Executor, job: Job, numbers: range, *extra: threading.Event
) -> Future[list[Statistics]]:
    # Dask would hash the job for each task, and let two equal runs cancel each other's tasks.
    options: dict[str, Any] = {"pure": False} if _is_dask(executor) else {}
    try:
        return executor.submit(_run_chunks, job, numbers, *extra, **options)
    except RuntimeError as error:
        raise ProblemError(f"executor takes no work: {error}. Give one that is running.") from None


def _result(future: Future[list[Statistics]], executor: Any) -> list[Statistics]:
    """Dask runs a dead worker's tasks again, and waits without a word if no worker is left."""
    ended = threading.Event()
    if _is_dask(executor):
        # A timeout on Dask's own ``result`` can break the next call of it, so a thread watches.
        threading.Thread(target=_watch, args=(executor, ended), daemon=True).start()
    try:
        return future.result()
    except Exception as error:
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
            raise ProblemError(
                "executor: a worker died, as one does when it runs out of memory, and its paths "
                "could not be run again. Give a new executor. A checkpoint lets a run resume."
            ) from error
        raise
    finally:
        ended.set()


def _watch(client: Any, ended: threading.Event) -> None:
    # A client that has gone is reported by the result.
    with contextlib.suppress(Exception):
        while not ended.wait(_SECONDS_BETWEEN_LOOKS):
            if not client.nthreads():
                _log.warning("The Dask cluster has no worker. The paths wait for one to join.")
                return


def _is_dask(executor: object) -> bool:
    return hasattr(executor, "get_executor")

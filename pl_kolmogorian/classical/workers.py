"""Run a job's chunks on threads or on an executor, and hand them back in order."""

import collections
import itertools
import logging
import threading
from collections.abc import Generator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any

from ..problem.errors import ProblemError
from ..problem.threads import cores
from .chunks import Job, Tally, run_chunk

__all__ = ["cores", "tallies"]

# Tasks under way at once: for each worker, and on an executor whose size is unknown.
_AHEAD, _AHEAD_ELSEWHERE = 4, 256
# Dask spends some ten milliseconds on a task, and a chunk may take one. So a task on an executor is
# a run of chunks: of up to this many seconds and means, while that leaves this many tasks.
_TASK_SECONDS, _TASK_MEANS, _FEWEST_TASKS = 0.25, 2**14, 16
_SECONDS_BETWEEN_LOOKS = 30.0
_log = logging.getLogger(__name__)


def tallies(
    job: Job, first: int, workers: int | None, executor: Executor | None, seconds: float
) -> Generator[Tally, None, None]:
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
) -> Generator[Tally, None, None]:
    runs = (numbers[start : start + size] for start in range(0, len(numbers), size))
    futures = (_submit(executor, job, run, *extra) for run in runs)
    pending: collections.deque[Future[list[Tally]]] = collections.deque()
    try:
        pending.extend(itertools.islice(futures, ahead))
        while pending:
            yield from _result(pending[0], executor)
            pending.popleft()
            pending.extend(itertools.islice(futures, 1))
    finally:
        for future in pending:
            future.cancel()


def _run_chunks(job: Job, numbers: range, *extra: threading.Event) -> list[Tally]:
    """A tally for each, since adding them up here would round in another order."""
    return [run_chunk(job, number, *extra) for number in numbers]


def _submit(
    executor: Executor, job: Job, numbers: range, *extra: threading.Event
) -> Future[list[Tally]]:
    # Dask would hash the job for each task, and let two equal runs cancel each other's tasks.
    options: dict[str, Any] = {"pure": False} if _is_dask(executor) else {}
    try:
        return executor.submit(_run_chunks, job, numbers, *extra, **options)
    except RuntimeError as error:
        raise ProblemError(f"executor takes no work: {error}. Give one that is running.") from None


def _result(future: Future[list[Tally]], executor: Any) -> list[Tally]:
    """Dask runs a dead worker's tasks again, and waits without a word if no worker is left."""
    try:
        while _is_dask(executor):
            try:
                return future.result(_SECONDS_BETWEEN_LOOKS)
            except TimeoutError:
                if future.done():
                    break
                if not executor.nthreads():
                    _log.warning("The Dask cluster has no worker. The paths wait for one to join.")
                    break
        return future.result()
    except Exception as error:
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
            raise ProblemError(
                "executor: a worker died, as one does when it runs out of memory, and its paths "
                "could not be run again. Give a new executor. A checkpoint lets a run resume."
            ) from error
        raise


def _is_dask(executor: object) -> bool:
    return hasattr(executor, "get_executor")

"""Run a job's chunks on threads or on an executor, and hand them back in order."""

import collections
import itertools
import threading
from collections.abc import Generator
from concurrent.futures import Executor, Future, ThreadPoolExecutor

from ..problem.errors import ProblemError
from ..problem.threads import cores
from .chunks import Job, Tally, run_chunk

__all__ = ["cores", "tallies"]

# Chunks under way at once: for each worker, and on an executor whose size is unknown.
_AHEAD, _AHEAD_ELSEWHERE = 4, 256


def tallies(
    job: Job, first: int, workers: int | None, executor: Executor | None
) -> Generator[Tally, None, None]:
    """The tally of each chunk from number ``first`` on. Closing this cancels the rest."""
    if executor is not None:
        ahead = _AHEAD * workers if workers else _AHEAD_ELSEWHERE
        yield from _in_order(job, first, executor, ahead)
        return
    # The kernels release the interpreter's lock, so threads fill the cores.
    workers = min(workers or cores(), job.chunks - first)
    if workers < 2:
        yield from (run_chunk(job, number) for number in range(first, job.chunks))
        return
    stop = threading.Event()
    with ThreadPoolExecutor(workers) as threads:
        try:
            yield from _in_order(job, first, threads, _AHEAD * workers, stop)
        finally:
            stop.set()


def _in_order(
    job: Job, first: int, executor: Executor, ahead: int, *extra: threading.Event
) -> Generator[Tally, None, None]:
    futures = (_submit(executor, job, n, *extra) for n in range(first, job.chunks))
    pending: collections.deque[Future[Tally]] = collections.deque()
    try:
        pending.extend(itertools.islice(futures, ahead))
        while pending:
            yield pending[0].result()
            pending.popleft()
            pending.extend(itertools.islice(futures, 1))
    finally:
        for future in pending:
            future.cancel()


def _submit(executor: Executor, job: Job, number: int, *extra: threading.Event) -> Future[Tally]:
    try:
        return executor.submit(run_chunk, job, number, *extra)
    except RuntimeError as error:
        raise ProblemError(f"executor takes no work: {error}. Give one that is running.") from None

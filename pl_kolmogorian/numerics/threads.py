"""Threads: our own on every core, and BLAS's held to one. Any number of callers may overlap."""

import functools
import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer")
_holder = threading.Lock()


def cores() -> int:
    """Those that this process may use. Numba's own count will not do: Braket sets it to -1."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def parallel_map(
    work: Callable[[_Item], _Answer],
    items: Sequence[_Item],
    stop: threading.Event | None = None,
    workers: int | None = None,
) -> list[_Answer]:
    """``work`` of each item, in order, on a thread for each core. It must release the GIL to gain.

    Let the problem alone choose the items, and the bits will not depend on the cores. ``stop`` is
    set on an error or Ctrl-C, for long work to watch. No thread outlives the call, so a later fork
    is safe.
    """
    workers = min(len(items), workers or cores())
    if workers < 2:
        return [work(item) for item in items]
    answers: dict[int, _Answer] = {}
    numbers, failed = itertools.count(), threading.Event()

    @contextmanager
    def watched() -> Iterator[None]:
        try:
            yield
        except BaseException:
            failed.set()
            (stop or failed).set()
            raise

    def take_turns() -> None:
        with watched():
            while (number := next(numbers)) < len(items) and not failed.is_set():
                answers[number] = work(items[number])

    with ThreadPoolExecutor(workers - 1) as threads, watched():
        others = [threads.submit(take_turns) for _ in range(workers - 1)]
        take_turns()
        for other in others:
            other.result()
    return [answers[number] for number in range(len(items))]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """One thread at a time sets the limit and lifts it. The others leave it alone, and never wait.

    A second would take the first one's limit for the usual one, and restore it for good. Nor can
    the last to leave lift it: some libraries let only the thread that set a limit do so.
    """
    if not _holder.acquire(blocking=False):
        yield
        return
    try:
        with _pools().limit(limits=1, user_api="blas"):
            yield
    finally:
        _holder.release()


@functools.cache
def _pools() -> ThreadpoolController:
    # A limit restores every pool that its controller has, so this one has only BLAS.
    return ThreadpoolController().select(user_api="blas")

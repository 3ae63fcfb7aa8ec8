"""Holding BLAS to one thread, from any number of Python threads at once."""

import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

_holder = threading.Lock()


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

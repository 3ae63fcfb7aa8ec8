"""An executor on processes of our own, for simulators that hold the GIL.

The standard pools will not do unasked. A fork can hang in OpenMP, a spawn runs the caller's script
again, and neither starts inside a daemon such as a Dask worker.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

_Answer = TypeVar("_Answer")
# The answers get the worker's standard output to themselves, before any import can print.
_START = (
    "import os, pickle, sys; answers = os.fdopen(os.dup(1), 'wb'); os.dup2(2, 1); "
    f"sys.path[:] = pickle.load(sys.stdin.buffer); from {__name__} import serve; serve(answers)"
)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Processes(ThreadPoolExecutor):
    """``count`` fresh interpreters. A call that cannot reach one runs on a thread here instead."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._workers: list[subprocess.Popen[bytes]] = []
        self._idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()
        try:
            for _ in range(count):
                self._start()
        except BaseException:
            self.shutdown()
            raise

    def submit(self, fn: Callable[..., _Answer], /, *args: Any, **kwargs: Any) -> Future[_Answer]:
        return super().submit(self._call, partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the workers at once, with whatever they are running."""
        super().shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.kill()
        super().shutdown()
        for worker in self._workers:
            with contextlib.suppress(OSError), worker:  # Closes its pipes, and waits for it.
                pass

    def _start(self) -> None:
        worker = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
        )
        self._workers.append(worker)
        _send(worker, sys.path)
        self._idle.put(worker)

    def _call(self, work: Callable[[], _Answer]) -> _Answer:
        try:
            message = pickle.dumps(work)
        except (pickle.PicklingError, AttributeError, TypeError):
            return work()
        worker = self._idle.get()
        assert worker.stdout is not None
        try:
            _send(worker, message)
            outcome = pickle.load(worker.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise BrokenExecutor("its process ended, perhaps for lack of memory") from None
        finally:
            self._idle.put(worker)
        if outcome is None:
            return work()
        answer, warned = outcome
        for text, category in warned:
            warnings.warn(text, category, stacklevel=1)
        return answer


def started(count: int) -> Processes | None:
    """``count`` processes, or None where this one cannot start an interpreter."""
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    try:
        return Processes(count)
    except OSError:
        return None


def _send(worker: "subprocess.Popen[bytes]", message: object) -> None:
    assert worker.stdin is not None
    pickle.dump(message, worker.stdin)
    worker.stdin.flush()


def serve(answers: Any) -> None:
    """A worker's life, which ends with its input or its parent."""
    threading.Thread(target=_follow, args=(os.getppid(),), daemon=True).start()
    with contextlib.suppress(EOFError, KeyboardInterrupt, BrokenPipeError):
        while True:
            answers.write(_outcome(pickle.load(sys.stdin.buffer)))
            answers.flush()


def _follow(parent: int) -> None:
    # A parent that is killed cannot end its workers, and a circuit may have hours to go.
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _outcome(message: bytes) -> bytes:
    try:
        with warnings.catch_warnings(record=True) as caught:
            answer = pickle.loads(message)()
        return pickle.dumps((answer, [(str(each.message), each.category) for each in caught]))
    except Exception:
        # It may need a class of the caller's script. If the error is real, the caller meets it too.
        return pickle.dumps(None)

"""Calls that hold the GIL, shared between the caller and processes that join a long run.

The standard pools will not do unasked. A fork can hang in OpenMP, a spawn runs the caller's script
again, and neither starts inside a daemon such as a Dask worker.
"""

import contextlib
import importlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable
from typing import IO, Generic, TypeVar

from ..errors import warn

_Answer = TypeVar("_Answer")
_Warned = list[tuple[str, type[Warning]]]

# A process takes seconds to start, so it is worth it once this much work seems to be left.
_SECONDS_LEFT, _SECONDS_BETWEEN_LOOKS = 4.0, 0.1
# The answers get the standard output to themselves, before any import can print.
_START = (
    "import os, pickle, sys; answers = os.fdopen(os.dup(1), 'wb'); os.dup2(2, 1); "
    f"sys.path[:] = pickle.load(sys.stdin.buffer); from {__name__} import serve; serve(answers)"
)
# For the helpers alone, which already fill the cores.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class ProcessPool(Generic[_Answer]):
    """The caller never waits for a helper to start, and itself repeats a call that fails in one.

    So helpers change only the time, and an error is raised where it would be without them.

    Args:
        room: says how many helpers there is room for. It is asked once the run proves long.
        module: what a helper imports before it takes a call.
    """

    def __init__(self, room: Callable[[], int], module: str) -> None:
        self._room, self._module = room, module
        self._changed, self._closed = threading.Condition(), threading.Event()
        self._waiting: dict[str, tuple[Callable[[], _Answer], Callable[[], _Answer]]] = {}
        self._done: dict[str, tuple[_Answer, _Warned]] = {}
        self._begun = 0
        self._helpers: list[subprocess.Popen[bytes]] = []
        self._threads: list[threading.Thread] = []

    def add(self, tag: str, call: Callable[[], _Answer], sent: Callable[[], _Answer]) -> None:
        """``sent`` is the form of ``call`` for a helper."""
        with self._changed:
            self._waiting[tag] = call, sent

    def result(self, tag: str) -> _Answer:
        """While a helper has this call, the caller goes on with the next."""
        if not self._threads and len(self._waiting) > 1:
            self._start(self._watch)
        while True:
            with self._changed:
                self._changed.wait_for(lambda: tag in self._done or self._waiting)
                if tag in self._done:
                    answer, warned = self._done.pop(tag)
                    break
                own = tag if tag in self._waiting else next(iter(self._waiting))
                call, _ = self._waiting.pop(own)
                self._begun += 1
            self._done[own] = call(), []
        for text, category in warned:
            warn(text, category)
        return answer

    def close(self) -> None:
        """End the helpers at once, with whatever they are running."""
        self._closed.set()
        # The first thread is the one that starts helpers.
        _join(self._threads[:1])
        for helper in self._helpers:
            helper.kill()
        _join(self._threads)
        for helper in self._helpers:
            with contextlib.suppress(OSError), helper:  # Closes its pipes, and waits for it.
                pass

    def _start(self, work: Callable[..., None], *arguments: object) -> None:
        thread = threading.Thread(target=work, args=arguments, daemon=True)
        self._threads.append(thread)
        with contextlib.suppress(RuntimeError):  # No more threads are allowed.
            thread.start()

    def _watch(self) -> None:
        start = time.monotonic()
        while not self._closed.wait(_SECONDS_BETWEEN_LOOKS):
            each = (time.monotonic() - start) / max(self._begun, 1)
            if each * len(self._waiting) > _SECONDS_LEFT:
                self._start_helpers()
                return

    def _start_helpers(self) -> None:
        if not sys.executable or getattr(sys, "frozen", False):
            return
        with contextlib.suppress(OSError):
            for _ in range(min(self._room(), len(self._waiting))):
                helper = subprocess.Popen(
                    [sys.executable, "-P", "-c", _START],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | _ONE_THREAD,
                )
                self._helpers.append(helper)
                self._start(self._feed, helper.stdin, helper.stdout)

    def _feed(self, calls: IO[bytes], answers: IO[bytes]) -> None:
        """Keep one helper busy, until nothing waits or anything fails."""
        taken = {}
        try:
            _send(calls, sys.path)
            _send(calls, self._module)
            pickle.load(answers)
            while True:
                with self._changed:
                    if not self._waiting:
                        return
                    tag = next(iter(self._waiting))
                    taken[tag] = self._waiting.pop(tag)
                _send(calls, pickle.dumps(taken[tag][1]))
                outcome = pickle.load(answers)
                with self._changed:
                    self._done[tag], taken = outcome, {}
                    self._changed.notify_all()
        except Exception:
            # It may need a class of the caller's script. A real error, the caller will meet too.
            with self._changed:
                self._waiting |= taken
                self._changed.notify_all()


def serve(answers: IO[bytes]) -> None:
    """A helper's life. It ends on any error, and with its input, even in the middle of a call."""
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    try:
        module = pickle.load(sys.stdin.buffer)
        threading.Thread(target=listen, daemon=True).start()
        importlib.import_module(module)
        _send(answers, None)
        while True:
            with warnings.catch_warnings(record=True, action="always") as caught:
                answer = pickle.loads(calls.get())()
            _send(answers, (answer, [(str(each.message), each.category) for each in caught]))
    finally:
        os._exit(1)


def _join(threads: list[threading.Thread]) -> None:
    for thread in threads:
        if thread.is_alive():
            thread.join()


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()

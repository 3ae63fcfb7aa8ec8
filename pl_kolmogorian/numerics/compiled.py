"""The one way in which loops are compiled. Importing this loads Numba."""

import contextlib
import functools
import hashlib
import inspect
import logging
import pickle
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event

try:
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys
except ImportError:  # Neither is public.
    FunctionCache, rtsys = object, None  # type: ignore[assignment, misc]

_Function = TypeVar("_Function", bound=Callable[..., object])
# Threads fill the cores, and a division by zero gives what NumPy gives, with no test in the loop.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
# A file that is cut short, or that names a class of another release.
_UNREADABLE = (pickle.UnpicklingError, EOFError, AttributeError, ImportError)
# The methods of Numba's cache that ours overrides or calls, and their arguments after self.
_RELIED_ON = {
    "__init__": ["py_func"],
    "load_overload": ["sig", "target_context"],
    "_load_overload": ["sig", "target_context"],
    "save_overload": ["sig", "data"],
    "_index_key": ["sig", "codegen"],
    "flush": [],
}

_log = logging.getLogger(__name__)


class _Notice(event.Listener):
    """Says why the process pauses, when the first of our kernels has to be compiled.

    Attributes:
        kernels: ours, and whether each has a folder to be kept in.
    """

    def __init__(self) -> None:
        self.kernels: weakref.WeakKeyDictionary[object, bool] = weakref.WeakKeyDictionary()
        self.has_spoken = False

    def on_start(self, started: Any) -> None:
        # Numba holds its compiler's lock here, so two threads cannot both speak.
        if (kernel := started.data["dispatcher"]) in self.kernels and not self.has_spoken:
            self.has_spoken = True
            _log.warning(
                "pl_kolmogorian is compiling its kernels, which can take half a minute. %s",
                "Later runs reuse them."
                if self.kernels[kernel]
                else "To keep them for later runs, set NUMBA_CACHE_DIR to a writable folder.",
            )

    def on_end(self, ended: Any) -> None:
        pass


_notice = _Notice()
event.register("numba:compile", _notice)


class _ForgivingCache(FunctionCache):
    """Numba tries its folder once, on import. A full disk or another user's file shows later."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own first imports all that it could compile, which takes a quarter of a second.
        # Finished code needs only the allocator.
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except OSError:
            return None
        except _UNREADABLE:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError, *_UNREADABLE):
            super().save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> tuple[object, ...]:
        """Numba watches only a kernel's own file, so after an upgrade it would run old callees."""
        cache: Any = super()
        return *cache._index_key(sig, codegen), _digest(self._function)  # noqa: SLF001


@functools.cache
def _is_cache_as_known() -> bool:
    """Whether this release of Numba has the private parts that ``_ForgivingCache`` builds on."""
    methods = {name: getattr(FunctionCache, name, None) for name in _RELIED_ON}
    return hasattr(rtsys, "initialize") and all(
        callable(method) and list(inspect.signature(method).parameters)[1:] == _RELIED_ON[name]
        for name, method in methods.items()
    )


@functools.cache
def _digest(function: Callable[..., object]) -> bytes:
    return hashlib.sha256(b"".join(_ingredients(function))).digest()


def _ingredients(function: Callable[..., object]) -> Iterator[bytes]:
    """A function's file, the constants that it reads, and the same of the kernels that it calls."""
    with contextlib.suppress(OSError):
        yield Path(function.__code__.co_filename).read_bytes()
    yield from map(_layout, function.__annotations__.values())
    names = function.__code__.co_names
    values = [function.__globals__.get(name) for name in names]
    modules = [each for each in values if inspect.ismodule(each) and each not in (np, numba)]
    for value in [*values, *(vars(module).get(name) for module in modules for name in names)]:
        if isinstance(value, int | float | np.ndarray):
            yield value.tobytes() if isinstance(value, np.ndarray) else b"%r" % value
        elif type(value).__module__.startswith("numba."):
            called = getattr(value, "__wrapped__", None)
            if inspect.isfunction(called) and called is not function:
                yield _digest(called)


def _layout(kind: object) -> bytes:
    """The order of a named tuple's fields, which Numba's signatures leave out."""
    fields = kind.__annotations__.items() if hasattr(kind, "_fields") else ()
    return b"".join(name.encode() + _layout(inner) for name, inner in fields)


def compiled(function: _Function) -> _Function:
    """``function`` under ``numba.njit``, kept on disk between processes where that is possible."""
    return _kept(function, _OPTIONS)


def in_place(function: _Function) -> _Function:
    """``compiled``, for a function that makes no array and returns none.

    It counts no references to arrays, so it compiles sooner and costs less to call from another.
    """
    return _kept(function, _OPTIONS | {"_nrt": False, "no_cfunc_wrapper": True})


def _kept(function: _Function, options: dict[str, Any]) -> _Function:
    kernel = numba.njit(**options)(function)
    is_kept = False
    # Where no folder can be written, each process compiles for itself.
    with contextlib.suppress(RuntimeError, OSError):
        if _is_cache_as_known() and hasattr(kernel, "_cache"):
            kernel._cache = _ForgivingCache(function)  # noqa: SLF001  # What cache=True sets.
        else:
            kernel = numba.njit(cache=True, **options)(function)
        is_kept = True
    _notice.kernels[kernel] = is_kept
    return kernel


def inner(function: _Function) -> _Function:
    """A part of a hot loop, which only kernels call. It makes no array, and counts no references.

    Numba would count them atomically, for each array of each tuple at each call. It has no entry
    point for Python, and a call from there would crash the process.
    """
    options: dict[str, Any] = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**_OPTIONS, **options)(function)

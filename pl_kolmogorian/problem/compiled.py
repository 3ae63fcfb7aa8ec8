"""The one way in which loops are compiled. Importing this loads Numba."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

_Function = TypeVar("_Function", bound=Callable[..., object])
# Threads fill the cores, and a division by zero gives what NumPy gives, with no test in the loop.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


class _ForgivingCache(FunctionCache):
    """Numba tries its folder once, on import. A full disk or another user's file shows later."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(OSError):
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def compiled(function: _Function) -> _Function:
    """``function`` under ``numba.njit``, kept on disk between processes where that is possible."""
    kernel = numba.njit(**_OPTIONS)(function)
    # Where no folder can be written, each process compiles for itself.
    with contextlib.suppress(RuntimeError, OSError):
        kernel._cache = _ForgivingCache(function)  # noqa: SLF001  # What cache=True sets.
    return kernel


def inner(function: _Function) -> _Function:
    """A part of a hot loop, which only kernels call. It makes no array, and counts no references.

    Numba would count them atomically, for each array of each tuple at each call.
    """
    return numba.njit(**_OPTIONS, _nrt=False, forceinline=True, no_cpython_wrapper=True)(function)

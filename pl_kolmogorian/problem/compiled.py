"""The one way in which loops are compiled. Importing this loads Numba."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])
# Threads fill the cores, and a division by zero gives what NumPy gives, with no test in the loop.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def compiled(function: _Function) -> _Function:
    """``function`` under ``numba.njit``, kept on disk between processes where that is possible."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder can be written, so each process compiles for itself.
        return numba.njit(**_OPTIONS)(function)

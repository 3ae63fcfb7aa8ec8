"""Turn what users pass into checked numbers. Every message starts with the field's name."""

import operator
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..numerics.arrays import is_traced, plain, require_constant
from .messages import shown


def finite_array(field: str, value: object) -> np.ndarray:
    """A read-only float copy of ``value``."""
    require_constant(field, value)
    try:
        given = plain(value)
        if given.dtype.kind not in "iufO" or value is None:
            raise TypeError
        array = given.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ProblemError(f"{field} must hold real numbers, not {shown(value)}.") from None
    _require(field, array, np.isfinite(array), "finite")
    array.setflags(write=False)
    return array


def positive_array(field: str, value: object) -> np.ndarray:
    array = finite_array(field, value)
    _require(field, array, array > 0, "positive")
    return array


def nonnegative_array(field: str, value: object) -> np.ndarray:
    array = finite_array(field, value)
    _require(field, array, array >= 0, "zero or more")
    return array


def finite(field: str, value: object) -> float:
    return _scalar(field, finite_array(field, value))


def positive(field: str, value: object) -> float:
    return _scalar(field, positive_array(field, value))


def nonnegative(field: str, value: object) -> float:
    return _scalar(field, nonnegative_array(field, value))


def traceable(check: Callable[[str, object], Any], field: str, value: object) -> Any:
    """What ``check`` makes of the numbers in a value whose gradient the caller keeps."""
    return check(field, plain(value, field) if is_traced(value) else value)


def integer(field: str, value: Any, least: int) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise ProblemError(f"{field} must be a whole number, not {shown(value)}.")
    if value < least:
        raise ProblemError(f"{field} must be at least {least}, not {value}.")
    return operator.index(value)


def index(field: str, value: object, size: int | None = None) -> int:
    """An index of a variable, below ``size`` if that is known."""
    number = integer(f"{field}: an index", value, least=0)
    if size is not None and number >= size:
        raise ProblemError(
            f"{field}: index {number} is out of range. "
            f"There are {size} variables, numbered 0 to {size - 1}."
        )
    return number


def per_variable(field: str, array: np.ndarray, size: int) -> np.ndarray:
    """One number for each variable, from one for all or one for each."""
    if array.shape not in ((), (size,)):
        raise ProblemError(
            f"{field} must be one number, or {size}: one for each variable. "
            f"It has shape {array.shape}."
        )
    return np.broadcast_to(array, (size,))


def vector(field: str, value: object, size: int) -> np.ndarray:
    """``size`` numbers, from a sequence or from ``{index: number}`` with the rest zero."""
    if isinstance(value, Mapping):
        dense = np.zeros(size)
        for key, number in value.items():
            dense[index(field, key, size)] = finite(f"{field}[{key}]", number)
        value = dense
    array = finite_array(field, value)
    if array.shape != (size,):
        raise ProblemError(
            f"{field} must be {size} numbers, one for each variable, or {{index: value}}. "
            f"It has shape {array.shape}."
        )
    return array


def choice(field: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(repr(option) for option in options)
        raise ProblemError(f"{field} must be one of {listed}, not {shown(value)}.")
    return value


def instance(field: str, value: object, kind: type | tuple[type, ...], described: str) -> None:
    if not isinstance(value, kind):
        raise ProblemError(f"{field} must be {described}, not {shown(value)}.")


def settle(frozen: object, **fields: object) -> None:
    """Store checked values on a frozen dataclass, from its ``__post_init__``."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)


def _scalar(field: str, array: np.ndarray) -> float:
    if array.ndim:
        raise ProblemError(f"{field} must be one number. It has shape {array.shape}.")
    return float(array)


def _require(field: str, array: np.ndarray, good: np.ndarray, quality: str) -> None:
    if not good.all():
        place = tuple(int(i) for i in np.argwhere(~good)[0])
        where = f"{field}{list(place)}" if place else "it"
        raise ProblemError(f"{field} must be {quality}, but {where} is {array[place]:g}.")

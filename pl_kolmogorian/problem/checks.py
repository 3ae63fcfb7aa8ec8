"""Turn what users pass into checked numbers and covariances, and word the refusals.

Every message starts with the field's name. One about typed input also gives the place, the text at
fault and a suggestion.
"""

import difflib
import operator
import os
import shlex
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..errors import ProblemError, TooLargeError
from ..numerics.arrays import is_traced, plain, require_constant

# What rounding may leave of a correlation's asymmetry, or of a negative eigenvalue.
_ROUNDING = 1e-10
_WAY_OUT = "Use Fock or Quantum in the moving frame, or MonteCarlo, which accept any equation."


class ConditionError(ProblemError):
    """A problem is outside the conditions of a frame or of a method.

    Attributes:
        cause: the message without its advice.
    """

    def __init__(self, cause: str, advice: str = _WAY_OUT) -> None:
        super().__init__(f"{cause} {advice}".strip())
        self.cause, self._advice = cause, advice

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.cause, self._advice)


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


@contextmanager
def located(prefix: str) -> Iterator[None]:
    """Put ``prefix`` before the message of any refusal from inside."""
    try:
        yield
    except (ProblemError, TooLargeError) as error:
        raise type(error)(f"{prefix}{error}") from None


def shown(value: object) -> str:
    """``value`` on one short line, with control characters escaped."""
    try:
        text = repr(value)
    except ValueError:  # Python will not print an integer of thousands of digits.
        return "a huge number"
    return text if len(text) <= 60 else f"{text[:57]}..."


def shell_word(path: str | os.PathLike[str]) -> str:
    """A file's name for a suggested command: one word to a shell, and no flag to the program.

    >>> print(shell_word("my fit.json"), shell_word("-1.toml"))
    'my fit.json' ./-1.toml
    """
    name = os.fspath(path)
    return shlex.quote(f"./{name}" if name.startswith("-") else name)


def suggestion(word: str, options: Collection[str]) -> str:
    """A sentence that offers the option nearest to ``word``, or else lists the options."""
    folded = {option.casefold(): option for option in options}
    if nearest := difflib.get_close_matches(word[:100].casefold(), folded, n=1):
        return f"Did you mean {folded[nearest[0]]!r}?"
    listed = list(options)
    if len(listed) > 10:
        listed[3:-1] = ["..."]
    return f"Choose from {', '.join(listed)}."


def checked_covariance(field: str, value: object, names: Sequence[str]) -> np.ndarray:
    """From one number, one for each variable or a matrix: the diagonal, if that is all."""
    given, size = finite_array(field, value), len(names)
    if given.ndim < 2:
        return per_variable(field, nonnegative_array(field, given), size)
    if given.shape != (size, size):
        raise ProblemError(
            f"{field} must be one number, {size} numbers or a {size} by {size} matrix. "
            f"It has shape {given.shape}."
        )
    # As correlations, so that the variables' units play no part.
    scales = np.sqrt(np.abs(np.diag(given)))
    scales = np.where(scales > 0, scales, 1e-150)
    with np.errstate(over="ignore"):
        correlations = np.clip(given / scales / scales[:, None], -1e6, 1e6)
    for i, j in np.argwhere(np.abs(correlations - correlations.T) > _ROUNDING):
        raise ProblemError(
            f"{field} must be symmetric, but it has {given[i, j]:g} for {names[i]} and "
            f"{names[j]}, and {given[j, i]:g} for {names[j]} and {names[i]}. It is a covariance: "
            "for amplitudes G, give G @ G.T."
        )
    values, vectors = np.linalg.eigh(correlations)
    if values[0] < -_ROUNDING * size:
        shares = np.abs(vectors[:, 0])
        at_fault = ", ".join(names[i] for i in np.flatnonzero(shares > shares.max() / 4)[:6])
        raise ProblemError(
            f"{field} must be positive semidefinite, but it has the eigenvalue "
            f"{np.linalg.eigvalsh(given)[0]:.3g}: it gives a mix of {at_fault} a negative variance."
        )
    is_diagonal = np.count_nonzero(given) == np.count_nonzero(np.diag(given))
    return finite_array(field, np.diag(given) if is_diagonal else (given + given.T) / 2)

"""Measured means of several observables, checked, with their gaps left out."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ProblemError
from ...numerics.arrays import plain
from ...problem import checks
from ...problem.checks import located, shown
from ...problem.equation import SDE
from ...problem.observables import Correlation, Observable
from ...problem.problem import checked_question

#: The sums of a fit square each value over its error.
LARGEST = 1e70

#: What names an observable.
Key = TypeVar("Key", bound=str | Observable | Correlation)


class Measured(NamedTuple):
    """One observable, at the times where it has a value. Unknown ``errors`` are None."""

    label: str
    observable: Observable | Correlation
    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray | None


def checked_measurements(
    sde: SDE, times: ArrayLike, means: Mapping[Key, ArrayLike], errors: object, unknowns: int
) -> list[Measured]:
    """Enough of them to find ``unknowns`` numbers, and the scatter where no errors are given."""
    moments = checks.nonnegative_array("times", times)
    if moments.ndim != 1 or not moments.size:
        raise ProblemError(f"times must be a list of numbers, not shape {moments.shape}.")
    is_mapping = isinstance(means, Mapping) and len(means)
    checks.instance("means", means if is_mapping else None, Mapping, 'a dict such as {"x": means}')
    by_key: dict[object, object] = dict.fromkeys(means, errors)
    if isinstance(errors, Mapping):
        by_key = dict(errors.items())
        for key in by_key.keys() - means.keys():
            raise ProblemError(f"errors gives {shown(key)}, which has no means.")
    found = []
    for key, column in means.items():
        with located(f"The means of {shown(key)}: "):
            observable, label = checked_question(key, sde), _label(key)
            values = _with_gaps("they", column)
            if values.shape != moments.shape:
                raise ProblemError(
                    f"they must be {len(moments)} numbers, one for each time and NaN for a gap, "
                    f"not shape {values.shape}."
                )
            if not (kept := ~np.isnan(values)).any():
                raise ProblemError("they are all gaps.")
            deviations = _checked_errors(by_key.get(key), kept)
            if deviations is None and kept.sum() <= unknowns:
                raise ProblemError(
                    f"without errors their scatter is used, which takes more than {unknowns} of "
                    "them. Give errors."
                )
        found.append(Measured(label, observable, moments[kept], values[kept], deviations))
    if (count := sum(len(each.times) for each in found)) < unknowns:
        raise ProblemError(f"{unknowns} parameters need as many means, and there are {count}.")
    return found


def _label(key: object) -> str:
    return f"{key.later} at t × {key.earlier} at 0" if isinstance(key, Correlation) else str(key)


def _checked_errors(errors: object, kept: np.ndarray) -> np.ndarray | None:
    if errors is None:
        return None
    numbers = _with_gaps("errors", errors)
    if numbers.shape not in ((), kept.shape):
        raise ProblemError(
            f"errors must be one number or {len(kept)}, one for each time, not shape "
            f"{numbers.shape}."
        )
    numbers = np.broadcast_to(numbers, kept.shape)
    for n in np.flatnonzero(kept & ~(numbers > 1 / LARGEST)):
        raise ProblemError(f"each needs a positive error, but errors[{n}] is {numbers[n]:g}.")
    return numbers[kept]


def _with_gaps(field: str, value: object) -> np.ndarray:
    """NaN, None and masked entries are gaps."""
    try:
        given = value if isinstance(value, np.ma.MaskedArray) else plain(value)
        if given.dtype.kind not in "iufO":
            raise TypeError
        numbers = np.ma.filled(given.astype(float), np.nan)
    except (TypeError, ValueError, OverflowError):
        raise ProblemError(f"{field} must hold real numbers, not {shown(value)}.") from None
    if np.any(np.abs(numbers) > LARGEST):
        raise ProblemError(f"{field} must be finite and below {LARGEST:g}. Measure in other units.")
    return numbers

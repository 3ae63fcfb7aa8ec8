"""Measured means of several observables, and what an equation predicts for them.

The means are checked, and their gaps left out. A prediction is a function of the numbers to fit.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ProblemError
from ...methods.calibration import noise_rate
from ...methods.fock import Fock
from ...methods.quantum import Quantum
from ...numerics.arrays import plain
from ...problem import checks
from ...problem.checks import located, shown, suggestion
from ...problem.equation import SDE
from ...problem.observables import Correlation, Observable
from ...problem.problem import Problem, checked_question
from ...problem.text.variables import canonical
from ..expanded import Expanded, curve_at
from ..model import Model
from ..point import Coordinate, FockCurve, Point, stencil
from ..tensors import tensor

#: The sums of a fit square each value over its error.
LARGEST = 1e70

#: What names an observable.
Key = TypeVar("Key", bound=str | Observable | Correlation)
NOISE = Coordinate("noise")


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
            values = with_gaps("they", column)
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
    numbers = with_gaps("errors", errors)
    if numbers.shape not in ((), kept.shape):
        raise ProblemError(
            f"errors must be one number or {len(kept)}, one for each time, not shape "
            f"{numbers.shape}."
        )
    numbers = np.broadcast_to(numbers, kept.shape)
    for n in np.flatnonzero(kept & ~(numbers > 1 / LARGEST)):
        raise ProblemError(f"each needs a positive error, but errors[{n}] is {numbers[n]:g}.")
    return numbers[kept]


def with_gaps(field: str, value: object) -> np.ndarray:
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


def checked_coordinates(problem: Problem, names: object) -> list[Coordinate]:
    """``"noise"`` is the noise, unless the equation has a parameter of that name."""
    known = {"noise": NOISE} | {n: Coordinate("parameter", name=n) for n in problem.sde.parameters}
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    found = []
    for name in listed:
        if not isinstance(name, str) or canonical(name) not in known:
            advice = suggestion(str(name), known)
            raise ProblemError(f"parameters: {shown(name)} is not a parameter. {advice}")
        if known[canonical(name)] in found:
            raise ProblemError(f"parameters: {shown(name)} is given twice.")
        found.append(known[canonical(name)])
    if not found:
        raise ProblemError(f"parameters must name at least one. {suggestion('', known)}")
    return found


class Prediction(NamedTuple):
    """The curves at one point.

    Attributes:
        sampling, biases: a circuit's standard error, and the sum of its other errors.
        derivatives: gives them and their errors, each of shape ``(measurements, parameters)``.
    """

    values: np.ndarray
    sampling: np.ndarray
    biases: np.ndarray
    derivatives: Callable[[], tuple[np.ndarray, np.ndarray]]


class Curves:
    """Arrays over the measurements run through one observable after another."""

    def __init__(
        self,
        problem: Problem,
        method: Fock | Quantum,
        coordinates: Sequence[Coordinate],
        measured: Sequence[Measured],
    ) -> None:
        self.coordinates, self.measured = coordinates, measured
        self.names = [each.name or each.kind for each in coordinates]
        times = np.unique(np.concatenate([each.times for each in measured]))
        self._base = replace(problem, observable=measured[0].observable, time=times)
        sde = problem.sde
        self.start = [sde.parameters[c.name] if c.name else noise_rate(sde) for c in coordinates]
        self._model = Model(self._base, method, Expanded, caller="a fit")

    def point(self, numbers: Iterable[float]) -> Point:
        given = dict(zip(self.coordinates, map(float, numbers), strict=True))
        noise = given.pop(NOISE, None)
        parameters = {coordinate.name: number for coordinate, number in given.items()}
        return Point(
            self._base, self._model.truncation, parameters, noise, frame_name=self._model.frame
        )

    def at(self, numbers: Iterable[float], *, exact: bool = False) -> Prediction:
        """``exact`` asks for the classical values on the same basis, whatever the method."""
        point = self.point(numbers)
        points = [_observing(point, each) for each in self.measured]
        curves = [FockCurve(each) for each in points]
        if not exact:
            # Only their gradients are read.
            leaves = {c.field: tensor(0.0).requires_grad_() for c in self.coordinates}
            curves = [
                curve_at(self._model, each, leaves, n, point) for n, each in enumerate(points)
            ]
        values = self._spread(each.values for each in curves)
        sampling = self._spread(each.errors.get("sampling", 0 * each.values) for each in curves)
        totals = self._spread(sum(each.errors.values(), 0 * each.values) for each in curves)
        return Prediction(
            values, sampling, totals - sampling, partial(self._derivatives, point, curves)
        )

    def truncation_errors(self, numbers: Iterable[float]) -> np.ndarray | None:
        """With the errors of the classical steps. It warns of a failed frame, and of None."""
        point, errors = self.point(numbers), []
        for measured in self.measured:
            found = _observing(point, measured).expansion
            found.warn()
            if found.answer.errors is None:
                return None
            errors.append(found.answer.errors + found.step_errors)
        return self._spread(errors)

    def _derivatives(self, point: Point, curves: list[FockCurve]) -> tuple[np.ndarray, np.ndarray]:
        derivatives, errors = [], []
        for coordinate in self.coordinates:
            whole, found = stencil(point, coordinate), []
            for curve, measured in zip(curves, self.measured, strict=True):
                own = whole._replace(points=[_observing(each, measured) for each in whole.points])
                found.append(curve.derivatives(own, list(range(len(curve.values)))))
            derivatives.append(self._spread(each[0] for each in found))
            errors.append(self._spread(each[1] for each in found))
        return np.transpose(derivatives), np.transpose(errors)

    def _spread(self, by_time: Iterable[np.ndarray]) -> np.ndarray:
        """From each observable's distinct times to its measurements."""
        places = (np.unique(each.times, return_inverse=True)[1] for each in self.measured)
        return np.concatenate([each[place] for each, place in zip(by_time, places, strict=True)])


def _observing(point: Point, measured: Measured) -> Point:
    return point.observing(measured.observable, np.unique(measured.times))

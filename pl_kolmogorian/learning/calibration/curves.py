"""What an equation predicts for some measurements, as a function of the numbers to fit."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import ProblemError
from ...methods.calibration import noise_rate
from ...methods.fock import Fock
from ...methods.quantum import Quantum
from ...methods.truncated import Truncated
from ...problem.checks import shown, suggestion
from ...problem.problem import Problem
from ...problem.text.variables import canonical
from ..moving.curve import Curve
from ..moving.point import Coordinate, Point, moving_truncation
from ..moving.stencil import stencil
from .measurements import Measured

NOISE = Coordinate("noise")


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
        self._truncation = moving_truncation(problem, method, "a fit")
        times = np.unique(np.concatenate([each.times for each in measured]))
        self._base = replace(problem, observable=measured[0].observable, time=times)
        sde = problem.sde
        self.start = [sde.parameters[c.name] if c.name else noise_rate(sde) for c in coordinates]
        self._curve: Callable[[Point], Curve] = Curve
        if isinstance(method, Quantum):
            from ..moving.circuit import CircuitCurve  # These load PennyLane.
            from ..running import Runner

            self._curve = partial(CircuitCurve, runner=Runner(method, "auto"))

    def point(self, numbers: Iterable[float]) -> Point:
        given = dict(zip(self.coordinates, map(float, numbers), strict=True))
        noise = given.pop(NOISE, None)
        parameters = {coordinate.name: number for coordinate, number in given.items()}
        return Point(self._base, self._truncation, parameters, noise)

    def at(self, numbers: Iterable[float], *, exact: bool = False) -> "Prediction":
        """``exact`` asks for the classical values on the same basis, whatever the method."""
        return Prediction(self, self.point(numbers), Curve if exact else self._curve)


class Prediction:
    """The curves at one point.

    Attributes:
        sampling, biases: a circuit's standard error, and the sum of its other errors.
    """

    def __init__(self, curves: Curves, point: Point, curve: Callable[[Point], Curve]) -> None:
        self._point, self._coordinates, self._measured = point, curves.coordinates, curves.measured
        self._curves = [curve(_observing(point, each)) for each in self._measured]
        self.values = self._spread(each.values for each in self._curves)
        self.sampling = self._spread(
            each.errors.get("sampling", 0 * each.values) for each in self._curves
        )
        totals = self._spread(sum(each.errors.values(), 0 * each.values) for each in self._curves)
        self.biases = totals - self.sampling

    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """They and their errors, each of shape ``(measurements, parameters)``."""
        slopes, errors = [], []
        for coordinate in self._coordinates:
            whole, found = stencil(self._point, coordinate), []
            for curve, measured in zip(self._curves, self._measured, strict=True):
                own = whole._replace(points=[_observing(each, measured) for each in whole.points])
                found.append(curve.slopes(own, list(range(len(curve.values)))))
            slopes.append(self._spread(each[0] for each in found))
            errors.append(self._spread(each[1] for each in found))
        return np.transpose(slopes), np.transpose(errors)

    def truncation_errors(self) -> np.ndarray | None:
        """With the errors of the classical steps. It warns of a failed frame, and of None."""
        errors = []
        for curve in self._curves:
            found = Truncated(curve.point.frame, None, curve.point.truncation.particles)
            found.warn()
            if found.answer.errors is None:
                return None
            errors.append(found.answer.errors + found.step_errors)
        return self._spread(errors)

    def _spread(self, by_time: Iterable[np.ndarray]) -> np.ndarray:
        """From each observable's distinct times to its measurements."""
        places = (np.unique(each.times, return_inverse=True)[1] for each in self._measured)
        return np.concatenate([each[place] for each, place in zip(by_time, places, strict=True)])


def _observing(point: Point, measured: Measured) -> Point:
    return point.observing(measured.observable, np.unique(measured.times))

"""A problem at given numbers, in any frame, and the derivatives of its values.

A gradient is pulled back through an ``Adjoint``, at one cost for any number of parameters. A fit
needs the other way round, many times and few numbers, and a circuit that measures a derivative
needs ``K'`` itself. Those take differences over a stencil: the problem with one number moved.
"""

import copy
import functools
import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import expit

from ..errors import ProblemError
from ..fock.basis import Truncation
from ..frames.frame import Frame
from ..frames.moving import Moving
from ..frames.stationary import resolved
from ..methods.calibration import with_numbers
from ..methods.framing import named_frame
from ..methods.truncated import Truncated
from ..numerics.arrays import Array, common, is_traced
from ..numerics.caching import cached
from ..problem.observables import Correlation, Observable, Timed
from ..problem.problem import Problem, checked_question
from ..problem.scales import moved, recentred
from ..problem.sde import QuadraticSDE
from ..problem.tangents import Tangent
from ..problem.text.expression import with_values
from ..problem.text.time_coefficients import TIME
from .quantities import PARAMETER, reweighted

if TYPE_CHECKING:
    from ..fock.adjoint import Adjoint

# The first step to try, as a share of the number.
_SHARE = 1e-4
# A step serves if it changes the frame by a share between these. The frame is solved to 1e-12, so
# below the first its rounding shows. Beyond the second, its curvature does.
_LEAST, _MOST, _AIM = 1e-7, 3e-3, 1e-4
_TRIES, _LOOKS = 5, 5
# A nudge moves each number by about this share.
_NUDGE = 1e-3
# What the steps of a solve can add: to the closure, and to what the expansion adds to it.
_OF_CLOSURE, _OF_REST = 3e-11, 1e-8


class Coordinate(NamedTuple):
    """One number: ``"noise"``, ``"time"``, ``"cutoff"``, an entry of ``"initial"`` or of
    ``"observable"``, or a ``"parameter"`` by its name."""

    kind: str
    entry: int = 0
    name: str = ""

    @classmethod
    def of(cls, field: str, entry: int = 0) -> "Coordinate":
        """From a field of ``Quantities``."""
        if field.startswith(PARAMETER):
            return cls("parameter", name=field.removeprefix(PARAMETER))
        return cls(field, entry)

    @property
    def field(self) -> str:
        return PARAMETER + self.name if self.name else self.kind


@dataclass(frozen=True, eq=False)
class Point:
    """``base`` has one start and a list of times. A number that is None is its own.

    Attributes:
        weights: those of the observable's terms.
        cutoff, width: of the soft cutoff.
        timed: an observable in place of that of ``base``. Its ``t`` is among ``parameters``.
    """

    base: Problem
    truncation: Truncation
    parameters: Mapping[str, float] = field(default_factory=dict)
    noise: float | None = None
    weights: np.ndarray | None = None
    cutoff: float | None = None
    width: float = 1.0
    frame_name: str = Moving.name
    timed: Timed | None = None

    @cached
    def _typed(self) -> Problem:
        """At these parameters, with the noise and the observable as they were typed."""
        own = {name: value for name, value in self.parameters.items() if name != TIME}
        problem = with_numbers(self.base, own, None)
        if self.timed is None:
            return problem
        sde, time = problem.sde, self.parameters[TIME]
        self.timed.require_finite(sde.variables, sde.parameters, time)
        later = with_values(self.timed.text, {TIME: time})
        return replace(problem, observable=problem.asking(later))

    @cached
    def given(self) -> Problem:
        """The problem at these numbers, in the user's own variables."""
        return reweighted(with_numbers(self._typed, {}, self.noise), self.base, self.weights)

    @cached
    def _recentred(self) -> tuple[Problem, dict[int, float]]:
        return recentred(self.given)

    @property
    def origin(self) -> dict[int, float]:
        """What the variables of ``problem`` are measured from."""
        return self._recentred[1]

    @cached
    def problem(self) -> Problem:
        """A stationary start is written out, so it moves with the other numbers."""
        if (problem := resolved(self._recentred[0])).is_stationary:
            raise ProblemError(
                'initial="stationary": gradients and fits need a Gaussian start, and this '
                "stationary law is not one. Give a start, and times by which it is forgotten."
            )
        return problem

    @cached
    def frame(self) -> Frame:
        frame = named_frame(self.problem, self.frame_name)
        # The paper's own solvers and layouts know no parameter, and no soft cutoff of this kind.
        frame.is_papers = False
        return frame

    @cached
    def expansion(self) -> Truncated:
        """With a soft cutoff it has ``S K S`` and ``S |u⟩``.

        ``S = sigmoid((k - particles) / width)`` spares the vacuum.
        """
        found = Truncated(self.frame, **self.truncation.limit)
        # Every point shares one, with what it has listed.
        found.truncation = self.truncation
        if self.cutoff is not None:
            found.soft = functools.partial(soft_cutoff, self.cutoff, self.width)
        return found

    @cached
    def closure(self) -> np.ndarray:
        return self.frame.values()

    @cached
    def values(self) -> np.ndarray:
        """The exact value on the truncated basis, at each time."""
        if self.frame.is_exact and self.cutoff is None:
            return self.closure
        return self.expansion.values()[np.searchsorted(self.expansion.times, self.problem.time)]

    def tangent(self, fields: Collection[str]) -> Tangent:
        """For a gradient in these fields of ``Quantities``. It raises where there is none."""
        from ..frames.crossings import require_noise_at_jumps, warn_of_folded_jumps  # Loads Numba.

        names = tuple(name for name in self.parameters if PARAMETER + name in fields)
        if names not in self._tangents:
            if self.base.is_stationary and names:
                self.nudged(fields).problem  # noqa: B018  # The law must stay Gaussian as they move.
            weighted = None if self.weights is None else self.base.later
            timed = None if self.timed is None else (self.timed, self.parameters[TIME])
            found = Tangent(
                self._typed, names, self.noise, weighted, self.origin, self.frame.scales, timed
            )
            require_noise_at_jumps(self.frame, found.equation)
            warn_of_folded_jumps(self.frame)
            self._tangents[names] = found
        return self._tangents[names]

    @cached
    def _tangents(self) -> dict[tuple[str, ...], Tangent]:
        return {}

    def adjoint(self, fields: Collection[str]) -> "Adjoint":
        """For a gradient in these fields of ``Quantities``."""
        from ..fock.adjoint import Adjoint  # Loads Numba.

        return Adjoint(self.expansion, self.tangent(fields))

    def gradient(
        self, adjoint: "Adjoint", fields: Collection[str], of_times: np.ndarray
    ) -> dict[str, np.ndarray]:
        """What ``adjoint`` has been given, in these ``fields``, beside what the times have."""
        found, sde = adjoint.gradient(self.base.is_stationary), self.base.sde
        own = [PARAMETER + name for name in self.parameters if PARAMETER + name in fields]
        *numbers, noise = found.numbers[: len(own) + 1]
        if (
            isinstance(sde, QuadraticSDE)
            and self.base.initial_variance is None
            and found.variances.any()
        ):
            # Its start has the steady variance.
            noise += found.variances @ (0.5 / sde.damping)
        softness = self.expansion.softness
        return dict(zip(own, numbers, strict=True)) | {
            "noise": noise,
            "observable": found.numbers[len(own) + 1 :],
            "initial": found.initial,
            "time": of_times + found.end * np.eye(1, len(of_times), self.base.time.argmax())[0],
            "cutoff": found.softness @ (softness * (1 - softness)) / self.width,
        }

    def closure_gradient(
        self, weights: np.ndarray, fields: Collection[str]
    ) -> dict[str, np.ndarray]:
        """That of ``weights @ closure``, the product of the two states' first amplitudes."""
        adjoint, times, expansion = self.adjoint(fields), self.base.time, self.expansion
        vacuum, of_times = np.eye(1, len(expansion.basis)), np.zeros(len(times))
        cotangents = weights[:, None] * expansion.readout()[0] * vacuum
        adjoint.add_observable(times, cotangents)
        adjoint.add_readout(weights @ expansion.observables(times)[:, 0] * vacuum[0])
        for n in np.flatnonzero(weights) if "time" in fields else ():
            of_times[n] = adjoint.of_motion(times[n], cotangents[n])
        return self.gradient(adjoint, fields, of_times)

    def nudged(self, fields: Collection[str]) -> "Point":
        """With each number of these fields a little higher, unevenly, so that no symmetry stays."""
        shares = (_NUDGE * (1 + math.sin(n) / 2) for n in itertools.count(1))

        def higher(field: str, value: Any) -> Any:
            if field not in fields or value is None:
                return value
            moves = [next(shares) * (abs(each) or 1.0) for each in np.ravel(value)]
            return value + np.reshape(moves, np.shape(value))[()]

        base = self.base
        time, initial = higher("time", base.time), higher("initial", base.initial)
        return replace(
            self,
            base=replace(base, time=time, initial=initial),
            parameters={name: higher(PARAMETER + name, x) for name, x in self.parameters.items()},
            noise=higher("noise", self.noise),
            weights=higher("observable", self.weights),
            cutoff=higher("cutoff", self.cutoff),
        )

    def number(self, coordinate: Coordinate) -> float:
        """A time has a number only where the point has just one."""
        kind, entry, name = coordinate
        if kind == "parameter":
            return self.parameters[name]
        arrays = {"initial": self.base.initial, "time": self.base.time, "observable": self.weights}
        return float(np.ravel(arrays[kind] if kind in arrays else getattr(self, kind))[entry])

    def moved(self, coordinate: Coordinate, step: float) -> "Point":
        """It raises ``ProblemError`` where the number cannot go, as below a noise of 0."""
        kind, entry, name = coordinate
        number = self.number(coordinate) + step

        def placed(array: np.ndarray) -> np.ndarray:
            return np.where(np.arange(len(array)) == entry, number, array)

        if kind == "parameter":
            point = replace(self, parameters={**self.parameters, name: number})
        elif kind == "noise":
            point = replace(self, noise=number)
        elif kind == "cutoff":
            point = replace(self, cutoff=number)
        elif kind == "observable" and self.weights is not None:
            point = replace(self, weights=placed(self.weights))
        else:
            changed = {kind: placed(getattr(self.base, kind))}
            point = replace(self, base=replace(self.base, **changed))
        point.frame  # noqa: B018
        return point

    def at(self, times: np.ndarray) -> "Point":
        return replace(self, base=replace(self.base, time=times))

    def observing(self, observable: Observable | Correlation, times: np.ndarray) -> "Point":
        """Another observable, at some of these times. The frame is not solved again."""
        point = replace(self, base=replace(self.base, observable=observable, time=times))
        if not self.frame.moves_mean:
            return point
        self.frame.at(0.0)
        frame = copy.copy(self.frame)
        asked = moved(checked_question(observable, self.problem.sde), self.origin)
        frame.problem = replace(self.problem, observable=asked, time=times)
        for name in ("step_errors", "is_exact", "is_lost", "_pushed"):
            vars(frame).pop(name, None)
        vars(point).update(problem=frame.problem, frame=frame)
        return point


def soft_cutoff(cutoff: Array, width: float, levels: np.ndarray) -> Array:
    """``S`` at these levels. The cutoff may be a tensor."""
    xp, cutoff, levels = common(cutoff, levels)
    steps = (cutoff - levels) / width
    return xp.where(levels > 0, steps.sigmoid() if is_traced(steps) else expit(steps), 1.0)


class Stencil(NamedTuple):
    """The derivative of anything is ``Σ weights × its value at points``, to second order.

    Attributes:
        size: about the distance over which the coordinate matters.
    """

    coordinate: Coordinate
    weights: np.ndarray
    points: list[Point]
    size: float

    def derivative(self, read: Callable[[Point], np.ndarray]) -> np.ndarray:
        return self.weights @ np.array([read(point) for point in self.points])

    def error(self, closure: np.ndarray, rest: np.ndarray, derivatives: np.ndarray) -> np.ndarray:
        """An estimate of what differencing adds to ``derivatives``, those of ``closure + rest``."""
        rounding = _OF_CLOSURE * np.abs(closure) + _OF_REST * np.abs(rest)
        return np.abs(self.weights).sum() * rounding + _MOST**2 * np.abs(derivatives)


def stencil(centre: Point, coordinate: Coordinate) -> Stencil:
    """Central, or one-sided where the number can move only one way."""
    if coordinate.kind == "cutoff":
        return _with_step(centre, coordinate, 10 * _SHARE * centre.width, centre.width)
    if coordinate.kind == "observable" and centre.weights is not None:
        # The value is linear in a weight, so any step is exact.
        size = float(np.abs(centre.weights).max()) or 1.0
        return _with_step(centre, coordinate, size, size)
    number = abs(centre.number(coordinate))
    size, largest = number or 1.0, max(number, 1.0)
    for _ in range(_TRIES):
        found = _with_step(centre, coordinate, _SHARE * size, size)
        change = _change(centre, found.points[-1])
        if change <= _MOST and (change >= _LEAST or size == largest):
            break
        size = min(size * _AIM / change, largest) if change else largest
    return found


def _with_step(centre: Point, coordinate: Coordinate, step: float, size: float) -> Stencil:
    sides: dict[float, Point] = {}
    refusals = []
    for move in (-step, step):
        try:
            sides[move] = centre.moved(coordinate, move)
        except ProblemError as error:
            refusals.append(error)
    if not sides:
        raise refusals[0]
    if len(sides) == 2:
        return Stencil(coordinate, np.array([-0.5, 0.5]) / step, list(sides.values()), size)
    ((move, near),) = sides.items()
    points = [centre, centre.moved(coordinate, 2 * move), near]
    return Stencil(coordinate, np.array([-1.5, -0.5, 2]) / move, points, size)


def _change(centre: Point, other: Point) -> float:
    """By what share the frame or the observable differs."""
    (means, spreads), (other_means, other_spreads) = _looks(centre), _looks(other)
    for sign, point in ((1, other), (-1, centre)):
        other_means[:, list(point.origin)] += sign * np.array([*point.origin.values()])
    length = max(np.abs(means).max(), np.sqrt(np.abs(spreads).max())) or 1.0
    return max(
        np.abs(means - other_means).max() / length,
        np.abs(spreads - other_spreads).max() / length**2,
        _gap(centre, centre.problem.later, other.given.later),
        _gap(centre, centre.problem.earlier, other.given.earlier),
    )


def _gap(centre: Point, first: Observable | None, second: Observable | None) -> float:
    if first is None or second is None:
        return 0.0
    second = second.about(centre.origin)
    if first.functions or second.functions:
        times = np.linspace(0, centre.frame.end, _LOOKS)[1:]
        own, moved = (centre.frame.means(u, times) for u in (first, second))
        return float(np.abs(own - moved).max() / (np.abs(own).max() or 1.0))
    change = first - second
    gap, size = (max(map(abs, u.terms.values()), default=0) for u in (change, first))
    return gap / (size or 1.0)


def _looks(point: Point) -> tuple[np.ndarray, np.ndarray]:
    times = np.append(np.linspace(0, point.frame.end, _LOOKS), np.min(point.problem.time))
    means, covariances = zip(*map(point.frame.at, times), strict=True)
    return np.array(means), np.array(covariances)


class FockCurve:
    """The values at a point's times and their derivatives. Nothing is solved until it is read."""

    def __init__(self, point: Point) -> None:
        self.point = point

    @property
    def values(self) -> np.ndarray:
        return self.point.values

    @property
    def errors(self) -> dict[str, np.ndarray]:
        """Those of a circuit, by source."""
        return {}

    def gradient(self, weights: np.ndarray, fields: Collection[str]) -> dict[str, np.ndarray]:
        """That of ``weights @ values``, in these fields of ``Quantities``."""
        point, adjoint = self.point, self.point.adjoint(fields)
        times, places = np.unique(point.problem.time, return_inverse=True)
        ends = adjoint.add_values(
            np.bincount(places, weights), int(places[weights != 0].max(initial=-1)) + 1
        )
        of_times = np.zeros(len(weights))
        for n in np.flatnonzero(weights) if "time" in fields else ():
            at = times[places[n]], weights[n] * ends[places[n]]
            of_times[n] = adjoint.of_motion(*at) + adjoint.of_duration(*at)
        return point.gradient(adjoint, fields, of_times)

    def curvature(
        self, weights: np.ndarray, direction: Mapping[str, np.ndarray]
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The derivatives of the values and of ``gradient`` along a direction, given by field.

        They are differences, with a stencil for each number that moves.
        """
        of_values = np.zeros(len(weights))
        of_gradient = {name: np.zeros(each.size) for name, each in direction.items()}
        for moving, moves in direction.items():
            for entry in np.flatnonzero(moves).tolist():
                found = stencil(self.point, Coordinate.of(moving, entry))
                for weight, point in zip(found.weights, found.points, strict=True):
                    share = moves.flat[entry] * weight
                    gradient = FockCurve(point).gradient(weights, direction)
                    of_values += share * point.values
                    for name, total in of_gradient.items():
                        total += share * np.ravel(gradient[name])
        return of_values, of_gradient

    def derivatives(
        self, stencil: Stencil, columns: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives at the times of these numbers, and their errors.

        A stencil in the time has only that time, and goes with one column.
        """
        derivatives, closure = (
            stencil.derivative(lambda point: point.values),
            self.point.closure[columns],
        )
        if stencil.coordinate.kind != "time":
            derivatives = derivatives[columns]
        return derivatives, stencil.error(closure, self.values[columns] - closure, derivatives)

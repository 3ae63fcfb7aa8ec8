"""A problem at given numbers, and the same problem with one of them moved."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...errors import ProblemError
from ...fock.basis import Truncation
from ...fock.expansion import Expansion
from ...frames.frame import Frame
from ...frames.moving import Moving
from ...frames.stationary import resolved
from ...methods.calibration import with_numbers
from ...methods.fock import Fock
from ...methods.quantum import Quantum
from ...methods.quantum.encodings import RANKED, SLOTS, is_tabled, require_support
from ...numerics.caching import cached
from ...problem import checks
from ...problem.observables import Correlation, Observable
from ...problem.problem import Problem, checked_question
from ...problem.scales import moved, recentred


class Coordinate(NamedTuple):
    """One number: ``"noise"``, ``"time"``, ``"cutoff"``, an entry of ``"initial"`` or of
    ``"observable"``, or a ``"parameter"`` by its name."""

    kind: str
    entry: int = 0
    name: str = ""


@dataclass(frozen=True, eq=False)
class Point:
    """``base`` has one start and a list of times. A number that is None is its own.

    Attributes:
        weights: those of the observable's terms.
        cutoff, width: of the soft cutoff.
    """

    base: Problem
    truncation: Truncation
    parameters: Mapping[str, float] = field(default_factory=dict)
    noise: float | None = None
    weights: np.ndarray | None = None
    cutoff: float | None = None
    width: float = 1.0

    @cached
    def given(self) -> Problem:
        """The problem at these numbers, in the user's own variables."""
        problem = with_numbers(self.base, self.parameters, self.noise)
        return reweighted(problem, self.base, self.weights)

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
        return Moving(self.problem)

    @cached
    def framed(self) -> Expansion:
        if self.cutoff is None:
            return Expansion(self.frame, **self.truncation.limit)
        return _Softened(self.frame, self.truncation, self.cutoff, self.width)

    @cached
    def closure(self) -> np.ndarray:
        return self.frame.values()

    @cached
    def values(self) -> np.ndarray:
        """The exact value on the truncated basis, at each time."""
        if self.frame.is_exact and self.cutoff is None:
            return self.closure
        return self.framed.values()[np.searchsorted(self.framed.times, self.problem.time)]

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
        self.frame.at(0.0)
        frame = copy.copy(self.frame)
        asked = moved(checked_question(observable, self.problem.sde), self.origin)
        frame.problem = replace(self.problem, observable=asked, time=times)
        for name in ("step_errors", "is_exact", "is_lost", "_pushed"):
            vars(frame).pop(name, None)
        vars(point).update(problem=frame.problem, frame=frame)
        return point


def reweighted(problem: Problem, base: Problem, weights: np.ndarray | None) -> Problem:
    """With the terms of the observable of ``base``, or of its later part, at these weights."""
    if weights is None:
        return problem
    later = Observable(dict(zip(base.later.terms, weights.tolist(), strict=True)))
    earlier = problem.earlier
    return replace(problem, observable=later if earlier is None else Correlation(later, earlier))


def moving_truncation(problem: Problem, method: Fock | Quantum, what: str) -> Truncation:
    """The basis of ``method`` in the moving frame. ``what`` names the caller in a refusal."""
    checks.instance("method", method, (Fock, Quantum), "Fock(...) or Quantum(...)")
    if method.cutoff is None and method.particles is None:
        raise ProblemError(f"method: {what} keeps one basis. Give Fock a cutoff or particles.")
    checks.choice(f"frame of {what} on this problem", method.frame, ("auto", Moving.name))
    if isinstance(method, Quantum):
        name = method.encoding
        if name == "auto":
            name = RANKED if is_tabled(method.oracles) else SLOTS
        require_support(name, problem, Moving.name, method.oracles, what)
    problem.sde.require_listed()
    return Truncation(np.ones(problem.sde.size), method.cutoff, method.particles)


class _Softened(Expansion):
    """``S K S`` and ``S |u⟩``, where ``S = sigmoid((k - particles) / width)`` spares the vacuum."""

    def __init__(self, frame: Frame, truncation: Truncation, cutoff: float, width: float) -> None:
        super().__init__(frame, **truncation.limit)
        levels = self.basis.levels
        self.softness = np.where(levels > 0, expit((cutoff - levels) / width), 1.0)

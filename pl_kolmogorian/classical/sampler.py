"""What every run of paths on one problem shares."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..fock.expansion import Expansion
from ..frames.stationary import resolved, variables_of
from ..numerics import memory
from ..numerics.caching import cached
from ..problem.observables import Correlation, Observable
from ..problem.problem import Problem
from .calls import Calls, calls_for
from .edges import require_inside
from .estimates import Statistics
from .lanes import LANES
from .residual import ControlVariate, Fields, Residual
from .schemes import STANDARD_ERRORS
from .stationary.law import Quadrature, StationaryLaw, restricted
from .stationary.search import LEFT_OVER
from .stationary.structure import influences, upstream
from .step_choice import pilot_counts
from .stepping import SECONDS_PER_TERM, Stepper, graded
from .terms import Readings, laid_out, stacked

# Chance seldom leaves a sample variance this many times too small.
_CHANCE = 1.2
# Paths stop this share of the whole time before and after a jump.
_BESIDE = 1e-10


class Sampler:
    """A problem as paths follow it: from a Gaussian start, through its distinct times in order.

    Args:
        from_zero: whether a correlation gets the time 0 too, which plain paths read its factor at.
        given: the problem and the observables as they were asked, if these are recentred.
        is_recorded: whether each path's values are kept. A stationary start is then followed
            through the times, after it has left the points that it was drawn from.

    Attributes:
        origin: the time that stands for 0, after the burn-in of a stationary start.
        order: the place in the stepper's times of each time that was asked for.
        law: the start, if it is stationary and not Gaussian. The problem and the observables then
            lack the variables that play no part.
        note: on such a start.
    """

    def __init__(
        self,
        problem: Problem,
        observables: Sequence[Observable | Correlation],
        scheme: str,
        from_zero: bool = True,
        given: tuple[Problem, Sequence[Observable | Correlation]] | None = None,
        is_recorded: bool = False,
    ) -> None:
        _require_room(problem, len(observables))
        problem, asked = resolved(problem, observables), np.atleast_1d(problem.time)
        self.given, self.origin, self.note, self.law = given, 0.0, "", None
        if problem.is_stationary:
            problem, observables = restricted(problem, observables)
            self.law = law = StationaryLaw(problem.sde, observables)
            self.origin, self.note = law.burn_in, law.note
            law.warn_of_rivals(observables)
            if is_recorded:
                self.origin = law.burn_in or law.smoothing_time
            elif not any(isinstance(u, Correlation) for u in observables):
                asked = np.zeros(len(asked))  # A stationary mean is the same at every time.
            start = {"initial": law.mean, "initial_variance": np.diag(law.covariance)}
            problem = replace(problem, time=asked, **start)
        self.observables, self.readings = observables, Readings(observables)
        if self.origin or (from_zero and self.readings.earlier is not None):
            problem = replace(problem, time=self.origin + np.append(0, problem.time))
        if len(breaks := _beside_breaks(problem)):
            problem = replace(problem, time=np.append(problem.time, breaks))
        self.problem, self.stepper = problem, Stepper(problem, scheme)
        self.stepper.grading = graded(problem.sde.time_coefficients, float(self.stepper.times[-1]))
        self.order = np.searchsorted(self.stepper.times, self.origin + asked)
        self.stepper.draw = self.law.draw if self.law else None

    @cached
    def quadratures(self) -> list[Quadrature]:
        """One for each observable, if the start is a stationary density; else none."""
        if self.law is None or self.origin:
            return []
        return [self.law.quadrature(u, as_drawn=True) for u in self.observables]

    def start_errors(self, variances: np.ndarray, samples: float) -> np.ndarray:
        """What a stationary start adds to the means, given the variances that the paths show."""
        if not self.quadratures:
            return LEFT_OVER * np.sqrt(variances) * bool(self.origin)
        _, errors, deviations, is_heavy = np.array(self.quadratures).T
        # A well too light for these paths to meet is missing from their variance, which is known.
        unseen = np.sqrt(np.maximum(deviations**2 - _CHANCE * variances[0], 0) / samples)
        errors = np.fmin(errors, np.where(is_heavy, np.sqrt(variances[0]), np.inf))
        return np.zeros(variances.shape) + errors + STANDARD_ERRORS * np.where(is_heavy, 0, unseen)

    def ungrade(self) -> None:
        """Take even steps from now on."""
        if self.stepper.grading is not None:
            self.stepper.grading = None
            vars(self).pop("pilot", None)

    @cached
    def sources(self) -> np.ndarray:
        """The variables that the observables hold, and all that act on those."""
        sde, read = self.problem.sde, variables_of(self.observables)
        return np.flatnonzero(upstream(influences(sde.extended), sde.size, read))

    @cached
    def pilot(self) -> tuple[np.ndarray, Statistics]:
        """The fewest steps whose error coarse paths still tell, and what a few paths then gave."""
        return pilot_counts(self.problem, self.stepper, self.readings)

    @cached
    def fields(self) -> Fields:
        found = self.problem.sde.extended
        both = laid_out(stacked(found.drift, found.covariance), found.width)
        return Fields(*both, np.ascontiguousarray(found.covariance_places))

    @cached
    def _calls(self) -> Calls | None:
        found = self.problem.sde.extended
        return calls_for(found.functions, found.drift, found.covariance)

    def require_inside(self) -> None:
        """Raise ``BlowUpError``, with the term's name, if paths leave the domain of a root."""
        own, read = (
            self.problem.sde.functions,
            [u.functions for u in self.readings.formulas.values()],
        )
        if any(each and each.roots for each in (own, *read)):
            require_inside(self.stepper, self.pilot[0], own, read)

    @cached
    def terms(self) -> int:
        """The work of ``fields`` on one path."""
        return self.fields.terms.size + self.fields.products.places.size

    def control(self, expansion: Expansion, observable: int, counts: np.ndarray) -> ControlVariate:
        """The residual of this observable's expansion at these steps, for use at every time."""
        residual = Residual(expansion, self.fields, counts, self.stepper.nodes(counts), self._calls)
        return ControlVariate(residual, observable, np.ones(len(counts), bool))

    def seconds(self, counts: np.ndarray) -> float:
        """About how long one core takes for one path."""
        return float(counts.sum() + 1) * self.stepper.cost * SECONDS_PER_TERM


def _beside_breaks(problem: Problem) -> np.ndarray:
    """Times to stop at, so that only a step of no account lies across a jump or a kink in time."""
    breaks = problem.sde.time_coefficients.breaks(end := float(np.max(problem.time)))
    times = np.append(breaks - _BESIDE * end, breaks + _BESIDE * end)
    return times[(times > 0) & (times < end)]


def _require_room(problem: Problem, observables: int) -> None:
    problem.sde.require_listed()
    size, times = problem.sde.size, np.size(problem.time)
    # Blocks of states for a few workers, and the tallies that wait their turn or make the history.
    memory.require(
        8 * (16 * LANES * size + 64 * times * observables),
        f"Following {memory.count(size)} variables, with {memory.count(observables)} observables "
        f"at {memory.count(times)} times,",
        "Ask for fewer times or observables.",
    )

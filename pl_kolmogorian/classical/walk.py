"""What every run of paths on one problem shares."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..frames.stationary import resolved
from ..numerics import memory
from ..numerics.caching import cached
from ..problem.observables import Correlation, Observable
from ..problem.problem import Problem
from .chunks import Tally
from .grading import graded
from .lanes import LANES
from .readings import Readings
from .residual import fields_of
from .residual_kernels import Fields
from .settling import settled
from .step_choice import coarse_counts
from .stepping import SECONDS_PER_TERM, Stepper


class Walk:
    """A problem as paths follow it: from a Gaussian start, through its distinct times in order.

    Args:
        from_zero: whether a correlation gets the time 0 too, which plain paths read its factor at.

    Attributes:
        origin: the time that stands for 0, after the burn-in of a stationary start.
        order: the place in the stepper's times of each time that was asked for.
        note: on a stationary start; empty if it is sampled exactly.
    """

    def __init__(
        self,
        problem: Problem,
        observables: Sequence[Observable | Correlation],
        scheme: str,
        from_zero: bool = True,
    ) -> None:
        _require_room(problem, len(observables))
        self.observables, self.readings = observables, Readings(observables)
        problem, asked = resolved(problem), np.atleast_1d(problem.time)
        self.origin, self.note = 0.0, ""
        if problem.is_stationary:
            mean, _, narrow, self.origin, self.note = settled(problem.sde)
            problem = replace(problem, initial=mean, initial_variance=narrow)
        if self.origin or (from_zero and self.readings.earlier is not None):
            problem = replace(problem, time=self.origin + np.append(0, problem.time))
        self.problem, self.stepper = problem, Stepper(problem, scheme)
        self.stepper.grading = graded(problem.sde.time_coefficients, float(self.stepper.times[-1]))
        self.order = np.searchsorted(self.stepper.times, self.origin + asked)

    def ungrade(self) -> None:
        """Take even steps from now on."""
        if self.stepper.grading is not None:
            self.stepper.grading = None
            vars(self).pop("coarse", None)

    @cached
    def sources(self) -> np.ndarray:
        """The variables that the observables hold, and all that act on those."""
        found, size = self.problem.sde.coefficients, self.problem.sde.size
        owners = found.gain_places[found.gains.rows, 0]
        # The last place stands for the -1 that fills a term of low degree.
        is_source, count = np.zeros(size + 1, bool), 0
        for readings in filter(None, (self.readings, self.readings.earlier)):
            is_source[readings.monomials[1]] = True
        while count < (count := int(is_source.sum())):
            is_source[found.drift.factors[is_source[found.drift.rows]]] = True
            is_source[found.gains.factors[is_source[owners]]] = True
        return np.flatnonzero(is_source[:-1])

    @cached
    def coarse(self) -> tuple[np.ndarray, Tally]:
        """The fewest steps whose twins still tell their error, and what a few paths then gave."""
        return coarse_counts(self.problem, self.stepper, self.readings)

    @cached
    def fields(self) -> Fields:
        found = self.problem.sde.coefficients
        return fields_of(found.drift, found.covariance, found.covariance_places)

    @cached
    def terms(self) -> int:
        """The work of ``fields`` on one path."""
        return self.fields.terms.size + self.fields.products.places.size

    def seconds(self, counts: np.ndarray) -> float:
        """About how long one core takes for one path."""
        return float(counts.sum() + 1) * self.stepper.cost * SECONDS_PER_TERM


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

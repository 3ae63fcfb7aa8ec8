"""The classical method that meets a tolerance soonest."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..classical.schemes import SPLITTING
from ..errors import ProblemError, TooLargeError, TruncationWarning, warn
from ..frames.centred import Steady
from ..frames.moving import Moving
from ..frames.stationary import resolved
from ..problem import checks
from ..problem.problem import Problem
from ..problem.result import Result, make_result
from ..problem.scales import recentred
from .fock import Fock, quickly_bounded, result_of, search, total_error, within
from .framing import AUTO
from .method import Method
from .monte_carlo import MonteCarlo, sampled
from .truncated import Truncated

# Up to this many variables, a frame that is exact is taken without a look at paths.
_FEW_VARIABLES = 100
# Fock alone is tried once paths would take this long, for this share of their time, up to a limit.
_SLOW_SECONDS, _SHARE, _MOST_SECONDS = 1.0, 0.1, 10.0


@dataclass(frozen=True, repr=False)
class Auto(Method):
    """What ``solve`` takes for a tolerance. It goes by counts of the work, and never by a clock."""

    tolerance: Any
    seed: int = 0
    workers: int | None = None

    def __post_init__(self) -> None:
        paths = MonteCarlo(seed=self.seed, workers=self.workers)
        tolerance = checks.positive("tolerance", self.tolerance)
        checks.settle(self, tolerance=tolerance, seed=paths.seed, workers=paths.workers)

    def solve(self, problem: Problem) -> Result:
        from ..classical.sampler import Sampler  # These load Numba.
        from .controls import frame_seconds, plans

        problem = recentred(problem)[0]
        if exact := self._exact(problem, _FEW_VARIABLES):
            return exact
        if resolved(problem).is_stationary and (found := self._without_paths(problem)):
            return found
        sampler, has_looked = Sampler(problem, [problem.observable], SPLITTING), False
        may_be_exact = problem.sde.size > _FEW_VARIABLES
        for plan in plans(sampler, self.tolerance, self.seed):
            if may_be_exact and plan.seconds > frame_seconds(sampler):
                if exact := self._exact(problem, problem.sde.size):
                    return exact
                may_be_exact = False
            if plan.seconds > _SLOW_SECONDS and not has_looked:
                if found := self._expanded(problem, plan.seconds):
                    return found
                has_looked = True
        choice = plan.choice
        control = None if choice is None else Fock(particles=choice.particles, frame=Moving.name)
        method = MonteCarlo(
            seed=self.seed, workers=self.workers, control=control, tolerance=self.tolerance
        )
        return sampled(method, problem, sampler, choice)[0]

    def _exact(self, problem: Problem, most: int) -> Result | None:
        """The closure, if the solution is Gaussian."""
        if problem.sde.size > most or (gaussian := resolved(problem)).is_stationary:
            return None
        try:
            if not (frame := Moving(gaussian)).is_exact:
                return None
            error = total_error(found := Truncated(frame, None, 1))
        except TooLargeError:
            return None
        if error > self.tolerance:
            warn(
                f"tolerance {self.tolerance:g} is out of reach: the equation magnifies rounding to "
                f"about {error:.2g}. Raise tolerance, or shorten time.",
                TruncationWarning,
            )
        return result_of(problem, Fock(particles=1, frame=frame.name), found)

    def _without_paths(self, problem: Problem) -> Result | None:
        """A quadrature of a stationary density, or ``Fock`` where paths are too slow to settle."""
        from .stationary import Sampled  # Loads Numba.

        frame = Sampled(problem)
        if (law := frame.law) is None:
            found, name = within(problem, AUTO, self.tolerance)
            return result_of(problem, Fock(**found.truncation.limit, frame=name), found)
        if law.burn_in or problem.earlier is not None:
            return None
        mean, error, _, is_heavy = law.quadrature(frame.problem.observable)
        # Paths would start from the same density, and Fock would be checked against it.
        if not error <= self.tolerance:
            cause = f"the stationary density gives the value only to {error:.2g}. Raise tolerance"
            if is_heavy:
                cause = (
                    "the observable has heavy tails under the stationary law, and its mean may "
                    "not exist"
                )
            warn(f"tolerance {self.tolerance:g} is out of reach: {cause}.", TruncationWarning)
        law.warn_of_rivals([frame.problem.observable])
        ones, notes = np.ones(np.size(problem.time)), (law.note,) if law.note else ()
        errors = {"truncation": error * ones}
        return make_result(problem.time, self, mean * ones, errors, notes=notes)

    def _expanded(self, problem: Problem, seconds: float) -> Result | None:
        """``Fock``, where it has what a control lacks: a proven bound, or a stationary law."""
        with contextlib.suppress(ProblemError, TooLargeError):
            found: Truncated | None
            if (gaussian := resolved(problem)).is_stationary:
                found, name = search(problem, AUTO, self.tolerance)
            else:
                budget, name = min(_SHARE * seconds, _MOST_SECONDS), Steady.name
                found = quickly_bounded(Steady(gaussian, needs_papers=True), self.tolerance, budget)
            if found and total_error(found) <= self.tolerance and not found.answer.failure:
                return result_of(problem, Fock(**found.truncation.limit, frame=name), found)
        return None

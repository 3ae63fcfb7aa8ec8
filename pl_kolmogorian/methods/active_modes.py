"""The paper's classical method for strong damping."""

import dataclasses

import numpy as np

from ..classical.active_modes import reduced
from ..errors import ProblemError, TooLargeError, TruncationWarning, warn
from ..fock.basis import Truncation
from ..fock.bounds import bounded_solution
from ..problem import checks
from ..problem.conditions import ConditionError
from ..problem.problem import Problem
from ..problem.result import Result, Values, shaped_like
from ..problem.scales import recentred
from .framing import mean_problem
from .method import Method
from .monte_carlo import MonteCarlo

_PATHS = MonteCarlo()
# The bound comes from a basis of about this many states at most, so that it stays cheap.
_STATES = 5000


@dataclasses.dataclass(frozen=True, repr=False)
class ActiveModes(Method):
    """Solve for the variables with ``λ_i <= cutoff``, and average the rest over their steady state.

    Where the rates grow with the mode, as in Navier–Stokes, the work stops growing with ``N``.

    Args:
        cutoff: ``k``, the fastest damping rate that is kept.
        method: what solves the smaller problem. Its errors are the result's, and the bound on
            what the other modes would change is added to ``errors["truncation"]``.

    >>> import pl_kolmogorian as plk
    >>> flow = plk.models.navier_stokes(6, noise=0.01)
    >>> problem = plk.Problem(flow, plk.Monomial({0: 1}), {0: 0.1}, time=1.0)
    >>> round(plk.solve(problem, ActiveModes(5, plk.Fock(particles=3))).value, 3)
    0.037
    """

    cutoff: float
    method: Method = _PATHS

    def __post_init__(self) -> None:
        checks.settle(self, cutoff=checks.positive("cutoff", self.cutoff))
        checks.instance("method", self.method, Method, "a method, such as MonteCarlo(...)")

    def solve(self, problem: Problem) -> Result:
        try:
            problem = mean_problem(recentred(problem)[0])
        except ConditionError as error:
            raise ConditionError(f"ActiveModes needs a steady Gaussian. {error.cause}") from None
        rates = problem.sde.damping
        active = np.sort(Truncation(rates, self.cutoff).modes)
        if not len(active):
            raise ProblemError(
                f"cutoff is {self.cutoff:g}, and the slowest damping rate is {rates.min():g}, "
                "so no mode is active. Raise cutoff."
            )
        if len(active) == len(rates):
            return self._signed(self.method.solve(problem))
        small = reduced(problem, active)
        result = self.method.solve(small)
        inner = result.errors["truncation"]
        dropped = None if inner is None else self._bound(problem, small)
        bound = None if inner is None or dropped is None else inner + dropped
        if bound is None or np.any(bound > np.abs(result.value)):
            size = "is unknown" if bound is None else f"reaches {np.max(bound):.2g}"
            warn(
                f"The truncation bound {size}, with {len(active)} of {len(rates)} modes active. "
                "Raise cutoff, and see whether the value moves.",
                TruncationWarning,
            )
        errors = {**result.errors, "truncation": bound}
        return self._signed(dataclasses.replace(result, errors=errors))

    def _signed(self, result: Result) -> Result:
        # The inner method may have settled its own settings, as Fock(tolerance=) does.
        return dataclasses.replace(result, method=ActiveModes(self.cutoff, result.method))

    def _bound(self, problem: Problem, small: Problem) -> Values | None:
        """Up to the cutoff both problems have one Kolmogorian, so their Fock bounds add up."""
        rates, cutoff = small.sde.damping, self.cutoff
        while Truncation(rates, cutoff).least_dimension > _STATES:
            cutoff *= 0.9
        try:
            full, part = (
                bounded_solution(p, Truncation(p.sde.damping, cutoff)).bounds
                for p in (problem, small)
            )
        except (ProblemError, TooLargeError):
            # Paths accept drifts and starts that the oscillators refuse.
            return None
        return None if full is None or part is None else shaped_like(problem.time, full + part)

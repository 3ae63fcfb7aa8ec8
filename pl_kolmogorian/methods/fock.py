"""The exact method on the truncated oscillators."""

from dataclasses import KW_ONLY, dataclass

from ..fock.bounds import bounded_solution, warn_if_loose
from ..fock.search import solve_within
from ..fock.states import Expansion
from ..fock.truncation import Truncation, checked_limit
from ..problem import checks
from ..problem.errors import ProblemError
from ..problem.problem import Problem
from ..problem.result import Result, make_result
from .method import Method


@dataclass(frozen=True, repr=False)
class Fock(Method):
    """The exact value at a cutoff, with a bound on its distance from the true one.

    Give one of the three.

    Args:
        cutoff: ``k``; keeps the states with ``Σ λ_i m_i <= k``.
        particles: ``p``; keeps the states with ``Σ m_i <= p``.
        tolerance: picks a cutoff whose bound is within this at every time. The result's
            ``method`` is then ``Fock`` at that cutoff.

    >>> import pl_kolmogorian as plk
    >>> problem = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], time=1.0)
    >>> plk.solve(problem, Fock(tolerance=1e-4)).method
    Fock(cutoff=4.0)
    """

    cutoff: float | None = None
    _: KW_ONLY
    particles: int | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        limited = self.cutoff is not None or self.particles is not None
        if limited == (self.tolerance is not None):
            raise ProblemError(
                "Give one of cutoff and particles, or else tolerance: cutoff=k keeps the states "
                "with Σ λ_i m_i <= k, particles=p those with Σ m_i <= p, and tolerance picks k."
            )
        if limited:
            checks.settle(self, **checked_limit(self.cutoff, self.particles))
        else:
            checks.settle(self, tolerance=checks.positive("tolerance", self.tolerance))

    def _solve(self, problem: Problem) -> Result:
        if self.tolerance is None:
            method, truncation = self, Truncation(problem.sde.damping, self.cutoff, self.particles)
            solution = bounded_solution(problem, truncation)
            Expansion(problem.observable, truncation).warn_if_cut_off()
        else:
            cutoff, solution = solve_within(problem, self.tolerance)
            method = Fock(cutoff)
        warn_if_loose(problem, solution)
        return make_result(problem.time, method, solution.values, {"truncation": solution.bounds})

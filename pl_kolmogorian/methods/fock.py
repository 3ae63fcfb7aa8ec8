"""The exact method on the truncated oscillators."""

from dataclasses import KW_ONLY, dataclass

from ..fock.evolution import truncated_values
from ..fock.truncation import Truncation, checked_limit
from ..problem import checks
from ..problem.problem import Problem
from ..problem.result import Result, make_result
from .method import Method


@dataclass(frozen=True, repr=False)
class Fock(Method):
    """The exact value at a cutoff, from the sparse Kolmogorian.

    Args:
        cutoff: ``k``; keeps the states with ``Σ λ_i m_i <= k``.
        particles: ``p``; keeps the states with ``Σ m_i <= p``. Give this or ``cutoff``.
    """

    cutoff: float | None = None
    _: KW_ONLY
    particles: int | None = None

    def __post_init__(self) -> None:
        checks.settle(self, **checked_limit(self.cutoff, self.particles))

    def _solve(self, problem: Problem) -> Result:
        truncation = Truncation(problem.sde.damping, self.cutoff, self.particles)
        values = truncated_values(problem, truncation)
        return make_result(problem.time, self, values, {"truncation": None})

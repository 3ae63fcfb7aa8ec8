"""The exact method on the truncated oscillators."""

from dataclasses import KW_ONLY, dataclass

from ...fock.states import Expansion
from ...fock.truncation import checked_limit
from ...frames.table import AUTO, checked_frame
from ...problem import checks
from ...problem.errors import ProblemError
from ...problem.problem import Problem
from ...problem.result import Result, make_result
from ...problem.scales import recentred
from ..framing import chosen
from ..method import Method
from ..truncated import Truncated
from .search import within


@dataclass(frozen=True, repr=False)
class Fock(Method):
    """The exact value at a cutoff, with a bound or an estimate of its distance from the true one.

    Give one of the first three.

    Args:
        cutoff: ``k``; keeps the states with ``Σ λ_i m_i <= k``. Outside the steady frame each
            particle weighs 1.
        particles: ``p``; keeps the states with ``Σ m_i <= p``.
        tolerance: picks a cutoff whose error is within this at every time. The result's
            ``method`` is then ``Fock`` at that cutoff.
        frame: the Gaussian to expand around: ``"steady"``, ``"expanding"`` or ``"moving"``.
            ``"auto"`` takes the steady one for a ``QuadraticSDE`` that allows it, and else the one
            with the least error.

    >>> import pl_kolmogorian as plk
    >>> problem = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], time=1.0)
    >>> plk.solve(problem, Fock(tolerance=1e-4)).method
    Fock(cutoff=4.0)
    """

    cutoff: float | None = None
    _: KW_ONLY
    particles: int | None = None
    tolerance: float | None = None
    frame: str = AUTO

    def __post_init__(self) -> None:
        checked_frame(self.frame)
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

    def solve(self, problem: Problem) -> Result:
        problem = recentred(problem)[0]
        if self.tolerance is None:
            found, method = chosen(problem, self.frame, self.cutoff, self.particles), self
            found.answer  # noqa: B018  # A refusal comes before a warning.
            if found.is_steady:
                Expansion(problem.later, found.truncation).warn_if_cut_off()
        else:
            found, frame = within(problem, self.frame, self.tolerance)
            method = Fock(**found.truncation.limit, frame=frame)
        return result_of(problem, method, found, self.frame == AUTO)


def result_of(problem: Problem, method: Fock, found: Truncated, is_plain: bool = False) -> Result:
    """It warns of a large error. ``is_plain`` says that no frame was asked for."""
    answer = found.answer
    found.warn()
    return make_result(
        problem.time,
        method,
        answer.values,
        {"truncation": answer.errors, "time_step": found.step_errors},
        notes=answer.notes(found.is_papers(problem) and is_plain),
        frame=found.frame.name,
        closure=found.closure,
    )

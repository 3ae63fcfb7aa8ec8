"""The paper's frame: the Gaussian that the damping and the noise keep, and the drift with them."""

from dataclasses import replace

import numpy as np

from ..problem import checks
from ..problem.conditions import ConditionError, require_divergence_free, steady_equation
from ..problem.problem import Problem, readout_norm, start_covariance
from ..problem.sde import QuadraticSDE
from .closure import Gaussian
from .frame import Frame


class Steady(Frame):
    """``N(0, q / 2λ_i)``. Its ``problem`` has the equation as a ``QuadraticSDE``."""

    name = "steady"

    def __init__(self, problem: Problem) -> None:
        problem = paper_problem(problem)
        # A large model has no other frame. Whatever lists its terms checks them.
        if not problem.sde.is_large:
            require_divergence_free(problem.sde)
            readout_norm(problem.sde.damping, problem.sde.noise, problem.initial)
        super().__init__(problem)

    def at(self, time: float) -> Gaussian:
        sde = self.problem.sde
        return Gaussian(np.zeros(sde.size), np.diag(sde.noise / (2 * sde.damping)))


def paper_problem(problem: Problem) -> Problem[QuadraticSDE]:
    """``problem`` in the paper's form, which needs damping, one noise rate and no correlations.

    Its drift is not looked at further, so this is quick at any size.
    """
    sde, variance = steady_equation(problem.sde), problem.initial_variance
    if variance is not None and variance.ndim == 2:
        raise ConditionError("The variables are correlated at the start.")
    if sde is problem.sde:
        return problem
    variance = start_covariance(problem)
    is_steady = np.array_equal(variance, sde.noise / (2 * sde.damping))
    return replace(problem, sde=sde, initial_variance=None if is_steady else variance)


def steady_problem(problem: Problem, what: str) -> Problem[QuadraticSDE]:
    """``paper_problem``, with its drift checked too, for ``what``, which has no other frame."""
    checks.instance("problem", problem, Problem, "a Problem")
    try:
        problem = paper_problem(problem)
        require_divergence_free(problem.sde)
    except ConditionError as error:
        raise ConditionError(f"{what} needs the paper's conditions. {error.cause}") from None
    return problem

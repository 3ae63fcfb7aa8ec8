"""The paper's frame: the Gaussian that the damping and the noise keep, and the drift with them."""

from dataclasses import replace

import numpy as np

from ..problem import checks
from ..problem.conditions import ConditionError, require_divergence_free, steady_equation
from ..problem.observables import as_it_stands
from ..problem.problem import Problem, nonzeros, readout_norm, start_covariance
from ..problem.sde import QuadraticSDE
from .closure import Gaussian
from .frame import Frame
from .stationary import resolved


class Steady(Frame):
    """``N(0, q / 2λ_i)``. Its ``problem`` has the equation as a ``QuadraticSDE``."""

    name = "steady"

    def __init__(self, problem: Problem) -> None:
        problem = paper_problem(problem)
        if problem.earlier is not None and (
            problem.initial_variance is not None or nonzeros(problem.initial, problem.sde.size)
        ):
            raise ConditionError("In this frame a correlation needs the stationary start.")
        require_divergence_free(problem.sde.stand_in)
        if not problem.sde.is_large:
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
    if problem.is_stationary or np.array_equal(variance, sde.noise / (2 * sde.damping)):
        variance = None
    observable = as_it_stands(problem.observable)
    return replace(problem, sde=sde, observable=observable, initial_variance=variance)


def mean_problem(problem: Problem) -> Problem[QuadraticSDE]:
    """``paper_problem``, for the mean of one observable from a Gaussian start."""
    if problem.earlier is not None:
        raise ConditionError("The observable is a correlation.")
    if (problem := resolved(problem)).is_stationary:
        raise ConditionError("The stationary law is not Gaussian.")
    return paper_problem(problem)


def steady_problem(problem: Problem, what: str) -> Problem[QuadraticSDE]:
    """``paper_problem``, with its drift checked too, for ``what``, which has no other frame."""
    checks.instance("problem", problem, Problem, "a Problem")
    try:
        problem = mean_problem(problem)
        require_divergence_free(problem.sde)
    except ConditionError as error:
        raise ConditionError(f"{what} needs the paper's conditions. {error.cause}") from None
    return problem

"""A Gaussian at 0 with one variance, which may grow for ever.

At zero damping this is the frame of Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349.
"""

import math

import numpy as np

from ..problem.conditions import ConditionError, as_quadratic, require_divergence_free
from ..problem.problem import Problem, readout_norm, start_covariance
from .closure import Gaussian
from .frame import Frame


class Expanding(Frame):
    """``N(0, ρ(t) I)`` with ``ρ' = q - 2λρ``, from the start's own variance."""

    name = "expanding"

    def __init__(self, problem: Problem) -> None:
        sde, variance = as_quadratic(problem.sde), start_covariance(problem)
        rates, names = sde.damping, sde.names
        for n in np.flatnonzero(rates != rates[0]):
            raise ConditionError(
                f"The damping rates differ: {rates[0]:g} on {names[0]}, and {rates[n]:g} on "
                f"{names[n]}."
            )
        require_divergence_free(sde, np.ones(sde.size))
        if variance.ndim == 2 or np.ptp(variance) or not variance[0]:
            fault = "has no one variance" if variance.any() else "is exact"
            raise ConditionError(
                f"The start {fault}: this frame needs initial_variance to be one number above 0."
            )
        if problem.earlier is not None and problem.initial.any():
            raise ConditionError("In this frame a correlation needs a start at 0.")
        self._rate, self._noise, self._first = float(rates[0]), sde.noise, float(variance[0])
        readout_norm(np.array(0.5), self._first, problem.initial)
        super().__init__(problem)

    def at(self, time: float) -> Gaussian:
        fall, size = -2 * self._rate * time, self.problem.sde.size
        share = math.expm1(fall) / fall if fall else 1.0
        variance = self._first * math.exp(fall) + self._noise * time * share
        return Gaussian(np.zeros(size), variance * np.eye(size))

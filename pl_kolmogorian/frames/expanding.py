"""A Gaussian at 0 with one variance, which may grow for ever.

At zero damping this is the frame of Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..problem.conditions import ConditionError, require_invariant_gaussian
from ..problem.equation import SDE
from ..problem.problem import Problem, start_covariance
from ..problem.sde import EqualRates, QuadraticSDE
from .centred import Bath, Centred, refusal

# Rates this close, relatively, are one rate.
_ROUNDING = 1e-13
# Below this, the powers of a variance that the terms hold would underflow.
_LEAST = 1e-60


class Expanding(Centred):
    """``N(0, ρ(t) I)`` with ``ρ' = q - 2λρ``, from the start's own variance."""

    name = "expanding"

    def __init__(self, problem: Problem) -> None:
        sde, variance = problem.sde, problem.initial_variance
        bath = even_bath(sde)
        self._rate, self._noise = float(bath.rates.min()), float(bath.noise.min())
        if sde.is_listed:
            variance = start_covariance(problem)
        elif variance is None:
            variance = np.array(self._noise / (2 * self._rate) * isinstance(sde, QuadraticSDE))
        if variance.ndim == 2 or np.ptp(variance) or not variance.any():
            fault = "has no one variance" if variance.any() else "is exact"
            raise ConditionError(
                f"The start {fault}: this frame needs initial_variance to be one number above 0."
            )
        self._first = float(variance.flat[0])
        if self._variance(end := float(np.max(problem.time))) < _LEAST:
            raise ConditionError(f"With so little noise, the variance is gone by t = {end:g}.")
        super().__init__(problem, bath)

    def variances(self, time: float, modes: ArrayLike) -> np.ndarray:
        return np.full(np.shape(modes), self._variance(time))

    @property
    def rates(self) -> EqualRates:
        return EqualRates(1.0, self.problem.sde.size)

    def decay(self, time: float) -> float:
        return self._noise / (2 * self._variance(time))

    def _variance(self, time: float) -> float:
        fall = -2 * self._rate * time
        share = math.expm1(fall) / fall if fall else 1.0
        return float(self._first * math.exp(fall) + self._noise * time * share)


def even_bath(sde: SDE) -> Bath:
    """Raises ``ConditionError`` unless it is the same for all, and the drift keeps every ``ρ``."""
    small = sde.stand_in
    bath, every, names = Bath.of(small), np.arange(small.size), small.names
    for what, rates in (("damping", bath.rates[every]), ("noise", bath.noise[every])):
        for n in np.flatnonzero(np.abs(rates - rates[0]) > _ROUNDING * rates[0]):
            listed = f"{rates[0]:g} on {names[0]}, and {rates[n]:g} on {names[n]}"
            raise refusal(f"The {what} rates differ: {listed}.", small)
    require_invariant_gaussian(small, None)
    bath = Bath.of(sde)
    low, high = bath.rates.min(), bath.rates.max()
    if high - low > _ROUNDING * low:
        raise ConditionError(f"The damping rates differ: they run from {low:g} to {high:g}.")
    return bath

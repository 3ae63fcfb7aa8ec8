"""The steady frame past the paper: any degree, a noise rate for each variable, and a forcing."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..problem.conditions import ConditionError, require_invariant_gaussian
from ..problem.equation import SDE
from ..problem.problem import Problem
from .centred import Bath, Centred, refusal


class Kept(Centred):
    """``N(0, q_i / 2λ_i)``."""

    name = "steady"

    def __init__(self, problem: Problem) -> None:
        bath = kept_bath(problem.sde)
        if np.ndim(problem.initial_variance) == 2:
            raise ConditionError("The variables are correlated at the start.")
        super().__init__(problem, bath)

    def variances(self, time: float, modes: ArrayLike) -> np.ndarray:
        return self.bath.steady_variances(modes)

    @property
    def rates(self) -> Any:
        return self.bath.rates

    def decay(self, time: float) -> float:
        return 1.0


def kept_bath(sde: SDE) -> Bath:
    """Raises ``ConditionError`` unless it has a steady Gaussian that the drift keeps."""
    small = sde.stand_in
    bath, every = Bath.of(small), np.arange(small.size)
    for n in np.flatnonzero(bath.rates[every] == 0):
        raise refusal(f"{small.names[n]} has no damping.", small)
    if not (noise := bath.noise[every]).any():
        raise ConditionError("There is no noise.")
    for n in np.flatnonzero(noise == 0):
        raise refusal(f"{small.names[n]} has no noise.", small)
    require_invariant_gaussian(small, bath.steady_variances(every))
    return Bath.of(sde)

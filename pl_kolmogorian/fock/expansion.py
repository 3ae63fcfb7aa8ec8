"""A problem in a frame, on a truncated basis: what every solver and every encoding reads."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..frames.frame import Frame
from ..frames.steady import Steady
from ..numerics.caching import cached
from ..problem.problem import Problem
from ..problem.sde import EqualRates
from .states import HermiteSeries
from .truncation import Truncation

if TYPE_CHECKING:
    from .framed import Framed


class Expansion:
    """``v = closure + ⟨readout| T exp ∫ K |observable⟩``. It is made at once at any size.

    Attributes:
        is_papers: whether ``K`` is the paper's ``-A + C``, which is constant and never raises a
            norm.
    """

    def __init__(self, frame: Frame, cutoff: float | None, particles: int | None) -> None:
        self.frame, self.problem = frame, frame.problem
        self.is_papers, sde = isinstance(frame, Steady), self.problem.sde
        # Any other generator weighs each particle 1, so a cutoff counts particles.
        rates = np.ones(sde.size) if sde.is_listed else EqualRates(1.0, sde.size)
        self.truncation = Truncation(sde.rates if self.is_papers else rates, cutoff, particles)

    @cached
    def closure(self) -> np.ndarray:
        """What the frame alone says."""
        if not self.is_papers:
            return self.frame.values()
        problem = self.problem
        parts = (each for each in (problem.later, problem.earlier) if each is not None)
        means = (HermiteSeries(u, self.truncation).amplitudes(problem.sde.noise)[0] for u in parts)
        return np.full(np.size(problem.time), math.prod(means))

    @cached
    def framed(self) -> "Framed":
        from .framed import Framed  # Loads Numba.

        return Framed(self.frame, self.truncation)

    def is_as_given(self, problem: Problem) -> bool:
        """Whether ``problem`` was given in the paper's own form, and stays in its frame."""
        return self.is_papers and self.problem.sde is problem.sde

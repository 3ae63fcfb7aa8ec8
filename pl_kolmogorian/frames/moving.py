"""The Gaussian closure from the start's own law. It takes any equation."""

from typing import TYPE_CHECKING

import numpy as np

from ..problem import memory
from ..problem.caching import cached
from ..problem.covariance import as_matrix
from ..problem.problem import Problem, start_covariance
from .closure import Gaussian
from .frame import Frame

if TYPE_CHECKING:
    from .path import Path

_TOLERANCE = 1e-12
# A second solve, this much rougher, shows how far the equation magnifies the errors of a step.
_ROUGHER = 30
_WHAT = "The moving frame"


class Moving(Frame):
    """It needs no inverse of ``Σ``, so even from an exact start the readout is the vacuum."""

    name = "moving"

    def __init__(self, problem: Problem, tolerance: float = _TOLERANCE) -> None:
        problem.sde.require_listed()
        size = problem.sde.size
        what = f"A covariance of {memory.count(size)} variables"
        memory.require(2048 * size**2, what, "Use MonteCarlo, with no control.")
        super().__init__(problem)
        self._tolerance = tolerance

    def at(self, time: float) -> Gaussian:
        size, state = self.problem.sde.size, self.path(time)
        return Gaussian(state[:size], state[size:].reshape(size, size))

    @cached
    def is_exact(self) -> bool:
        found = self.problem.sde.coefficients
        is_linear = found.is_linear and self.problem.earlier is None
        is_silent = not np.any(found.spread.weights) and not start_covariance(self.problem).any()
        return bool(is_linear or is_silent)

    @cached
    def step_errors(self) -> np.ndarray:
        values = self.values()
        rough = Moving(self.problem, _ROUGHER * self._tolerance)
        rough.closure = self.closure
        return np.abs(rough.values() - values) + _ROUGHER * self._tolerance * np.abs(values)

    @cached
    def path(self) -> "Path":
        from .integration import dense, steps  # These load Numba.
        from .motion import follower
        from .path import Path

        problem = self.problem
        start = np.append(problem.initial, as_matrix(start_covariance(problem)))
        if not self.end:
            return Path.through(lambda _: start, 0.0)
        closure, stops = self.closure, problem.sde.clock.stops(self.end)
        drive = follower(closure.terms.sums(), closure.places, closure.size)
        return dense(_WHAT, steps(_WHAT, drive, start, (0, self.end), self._tolerance, stops))

"""The Gaussian closure from the start's own law. It takes any equation."""

from collections.abc import Callable

import numpy as np

from ..problem import memory
from ..problem.caching import cached
from ..problem.covariance import as_matrix
from ..problem.problem import Problem, start_covariance
from .closure import Gaussian
from .frame import Frame
from .integration import dense, steps

_TOLERANCE = 1e-12
# A second solve, this much rougher, shows how far the equation magnifies the errors of a step.
_ROUGHER = 30
# No variable counts as smaller than this share of the largest, so that rounding sets no step.
_LEAST_SHARE, _LEAST = 1e-6, 1e-15
_WHAT = "The moving frame"


class Moving(Frame):
    """It needs no inverse of ``Σ``, so even from an exact start the readout is the vacuum."""

    name = "moving"

    def __init__(self, problem: Problem, tolerance: float = _TOLERANCE) -> None:
        problem.sde.require_listed()
        size = problem.sde.size
        what = f"A covariance of {memory.count(size)} variables"
        memory.require(2048 * size**2, what, "Use MonteCarlo.")
        super().__init__(problem)
        self._tolerance = tolerance

    def at(self, time: float) -> Gaussian:
        return self._unpacked(self._path(time))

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
    def _path(self) -> Callable[[float], np.ndarray]:
        problem = self.problem
        start = np.append(problem.initial, as_matrix(start_covariance(problem)))
        if not self.end:
            return lambda _: start.copy()
        peaks = np.zeros((2, problem.sde.size))

        def slope(time: float, state: np.ndarray) -> np.ndarray:
            return np.append(*self.closure.motion(time, self._unpacked(state)))

        def sizes(state: np.ndarray) -> np.ndarray:
            mean, covariance = self._unpacked(state)
            np.maximum(peaks, [np.abs(mean), np.sqrt(np.abs(np.diag(covariance)))], out=peaks)
            means = peaks.sum(axis=0) + _LEAST_SHARE * peaks.max() + _LEAST
            widths = peaks[1] + _LEAST_SHARE * means
            return np.append(means, np.outer(widths, widths))

        rate = problem.sde.clock.rate(self.end)
        return dense(_WHAT, steps(_WHAT, slope, start, (0, self.end), self._tolerance, sizes, rate))

    def _unpacked(self, state: np.ndarray) -> Gaussian:
        size = self.problem.sde.size
        return Gaussian(state[:size], state[size:].reshape(size, size))

"""The Gaussian closure from the start's own law. It takes any equation."""

import contextlib
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ..errors import TooLargeError
from ..numerics import memory
from ..numerics.arrays import as_matrix
from ..numerics.caching import cached
from ..problem.observables import Observable
from ..problem.problem import Problem, start_covariance
from .frame import Frame, Gaussian
from .terms import observable_terms

if TYPE_CHECKING:
    from ..numerics.integration import Path

_TOLERANCE, _QUADRATURE_TOLERANCE = 1e-12, 1e-10
# Two more solves, this much rougher, are pushed either way by all that a step may be off. They show
# how far the equation magnifies such errors, whether or not the steps were well chosen.
_ROUGHER, _MARGIN = 30, 2
# A variable is lost once they part by this share of its range. They then tell no more than that.
_LOST = 1e-2
_WHAT = "The moving frame"


class Moving(Frame):
    """It needs no inverse of ``Σ``, so even from an exact start the readout is the vacuum.

    Args:
        push: 1 or -1 makes it one of the checks behind ``step_errors``.
    """

    name = "moving"
    moves_mean = True

    def __init__(self, problem: Problem, push: float = 0.0) -> None:
        problem.sde.require_listed()
        size = problem.sde.size
        what = f"A covariance of {memory.count(size)} variables"
        memory.require(2048 * size**2, what, "Use MonteCarlo, with no control.")
        super().__init__(problem)
        self._push = push

    @property
    def _tolerance(self) -> float:
        return _QUADRATURE_TOLERANCE if self.problem.sde.functions else _TOLERANCE

    def at(self, time: float) -> Gaussian:
        size, state = self.problem.sde.size, self.path(time)
        return Gaussian(state[:size], state[size:].reshape(size, size))

    def start(self) -> Gaussian:
        return Gaussian(self.problem.initial, as_matrix(start_covariance(self.problem)))

    def means(self, observable: Observable, times: Iterable[float]) -> np.ndarray:
        moments = np.fromiter(times, float)
        return observable_terms(observable, 0).along(moments, self.along(moments)).sum(axis=1)

    def advice(self, particles: int) -> str:
        if particles < 3:
            return "Use 3 particles or more, since fewer add nothing to the closure."
        return (
            "The law is far from Gaussian, and more particles can make it worse. Try a few more "
            "and watch the error, shorten time, or use MonteCarlo."
        )

    @cached
    def is_exact(self) -> bool:
        found, functions = self.problem.sde.extended, self.problem.functions
        # A quadrature is not exact, and a step may pass over a jump in the variables.
        is_linear = found.is_linear and self.problem.earlier is None and not functions
        if not all(each.is_smooth for each in functions):
            return False
        is_silent = (
            not np.any(found.covariance.weights) and not start_covariance(self.problem).any()
        )
        return bool(is_linear or is_silent)

    @cached
    def step_errors(self) -> np.ndarray:
        values, is_lost = self.values(), self.is_lost
        errors = _ROUGHER * self._tolerance * np.abs(values)
        gaps = [np.abs(each.values() - values) for each in self._pushed]
        errors += _MARGIN * np.max(gaps, axis=0, initial=0.0) if gaps else 0.0
        if is_lost.any():
            frames = self, *self._pushed
            seen = [each.means(self.problem.later, each.path.times) for each in frames]
            errors[is_lost] += np.ptp(np.concatenate(seen))
        return errors

    @cached
    def is_lost(self) -> np.ndarray:
        times, path = np.atleast_1d(self.problem.time), self.path
        if not self.end or len(self._pushed) < 2:
            return times > 0
        size, observable = self.problem.sde.size, self.problem.later
        read = np.array(sorted(observable.variables), int)
        diagonal = size + read * (size + 1)

        def spans(states: np.ndarray) -> np.ndarray:
            return np.hstack([states[:, read], np.sqrt(np.abs(states[:, diagonal]))])

        own, *others = (
            np.array([spans(each.path(time)[None])[0] for time in times])
            for each in (self, *self._pushed)
        )
        ranges = np.abs(np.vstack([spans(path.pieces[:, 0]), own])).max(axis=0).reshape(2, -1)
        return np.any(np.abs(others - own) > _LOST * np.tile(ranges.sum(axis=0), 2), axis=(0, 2))

    @cached
    def _pushed(self) -> list["Moving"]:
        """Those of the two checks that do not blow up."""
        from ..numerics.integration import FrameBlowUpError  # Loads Numba.

        found = []
        for push in (1.0, -1.0):
            other = Moving(self.problem, push)
            other.closure, other.scales = self.closure, self.scales
            with contextlib.suppress(FrameBlowUpError):
                other.at(0.0)
                found.append(other)
        return found

    @cached
    def path(self) -> "Path":
        from ..numerics.integration import FrameBlowUpError, Path, dense, steps  # These load Numba.
        from .kernels import follower

        problem, start = self.problem, np.append(*self.start())
        if not self.end:
            return Path.through(lambda _: start, 0.0)
        closure, stops = self.closure, problem.sde.time_coefficients.stops(self.end)
        sums = closure.terms.sums()
        drive = follower(sums, closure.places, self.scales, self._tolerance, self._push)
        tolerance = self._tolerance * (_ROUGHER if self._push else 1)
        try:
            path = dense(_WHAT, steps(_WHAT, drive, start, (0, self.end), tolerance, stops))
        except (FrameBlowUpError, TooLargeError):
            closure.terms.require_defined(sums)
            raise
        # A step that was refused may have gone outside a domain, so the path itself is asked.
        if sums.integrands and sums.integrands.program.outside.any():
            size = problem.sde.size
            for time in path.times:
                state = path(time)
                closure.terms.at(time, state[:size], state[size:])
        return path

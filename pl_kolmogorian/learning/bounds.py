"""The truncation bound, for callers that have many times and must go on without one."""

from dataclasses import replace

import numpy as np

from ..errors import ProblemError, TooLargeError
from ..fock.basis import Truncation
from ..fock.bounds import bounded_solution
from ..fock.evolution import Solution
from ..methods.fock import Fock
from ..methods.quantum import Quantum
from ..problem.problem import Problem

# The bound at each time reads the path at all earlier ones, so long lists go in parts.
_TIMES_AT_ONCE = 512
# In decay times: marks are even below the first, and there are none beyond the second.
_SHORT, _LONG = 0.02, 50.0
_MARK_RATIO = 1.25


def bounded(problem: Problem, method: Fock | Quantum) -> Solution:
    """The exact values at the method's cutoff, and their bounds or why there are none."""
    truncation = Truncation(problem.sde.damping, method.cutoff, method.particles)
    times = np.atleast_1d(problem.time)
    values, bounds, rounding = np.full((3, len(times)), np.nan)
    for rows in np.array_split(times.argsort(), -(-len(times) // _TIMES_AT_ONCE)):
        try:
            part = bounded_solution(replace(problem, time=times[rows]), truncation)
        except (ProblemError, TooLargeError) as error:
            cause = str(error).partition(". ")[0].rstrip(".")
            return Solution(values, None, rounding, f"it needs the classical solution. {cause}")
        if part.bounds is None:
            return Solution(values, None, rounding, part.cause)
        values[rows], bounds[rows], rounding[rows] = part.values, part.bounds, part.rounding
    return Solution(values, bounds, rounding)


def time_marks(decays: np.ndarray) -> np.ndarray:
    """A whole number for each ``λ t``, which nearby times share. There are few in all."""
    return np.ceil(np.log1p(np.minimum(decays, _LONG) / _SHORT) / np.log(_MARK_RATIO))


def spread_out(times: np.ndarray, rate: float) -> np.ndarray:
    """A few of ``times``, of which one is near each of the rest."""
    times = np.sort(times)[::-1]
    return times[np.unique(time_marks(times * rate), return_index=True)[1]]

"""The bound on ``|v - v_k|`` that results carry, and the warnings that go with it."""

import math

import numpy as np

from ..problem.errors import TooLargeError, TruncationWarning, warn
from ..problem.problem import Problem
from .evolution import Solution, product_work, truncated_solution
from .truncation import Truncation

# A second solve, with up to this many more particles, sharpens the bound of a small problem.
_WIDENINGS = (6, 4, 2, 1)
# It may take about a tenth of a second, and is tried if that pays for this many products.
_SPARE_WORK, _TYPICAL_PRODUCTS = 2e7, 500


class LooseBoundWarning(TruncationWarning):
    """The bound on the truncation error is larger than the value."""


def truncation_errors(problem: Problem, truncation: Truncation) -> np.ndarray | None:
    """An upper bound on ``|v - v_k|`` at each of the problem's times, or None if unknown.

    It warns where the bound is unknown, or exceeds ``|v_k|``.
    """
    try:
        solution = bounded_solution(problem, truncation)
    except TooLargeError as error:
        # The way out that follows the first sentence is for those who asked for Fock.
        size = str(error).partition(". ")[0]
        warn_unknown(f"it needs the classical solution. {size}")
        return None
    warn_if_loose(problem, solution)
    return solution.bounds


def bounded_solution(
    problem: Problem, truncation: Truncation, most_work: float = math.inf
) -> Solution:
    """The solution, with the better of its own bound and ``|v_k - v_k'| + bound(k')``."""
    solution = truncated_solution(problem, truncation, most_work)
    if solution.bounds is None or at_rounding(solution).all():
        return solution
    for particles in _WIDENINGS:
        wider = truncation.widened(particles)
        if not _is_small(problem, wider):
            continue
        try:
            better = truncated_solution(problem, wider, _SPARE_WORK)
        except TooLargeError:
            continue
        if better.bounds is not None:
            bounds = np.abs(solution.values - better.values) + better.bounds + solution.rounding
            return solution._replace(bounds=np.minimum(solution.bounds, bounds))
    return solution


def at_rounding(solution: Solution) -> np.ndarray:
    """At each time, whether the bound is mostly the allowance for rounding."""
    assert solution.bounds is not None
    return solution.bounds <= 2 * solution.rounding


def warn_if_loose(problem: Problem, solution: Solution) -> None:
    if solution.bounds is None:
        warn_unknown(solution.cause)
        return
    # A value of 0 that is exact to rounding is no cause for alarm, but a rounding that large is.
    exact = at_rounding(solution) & (solution.bounds < 1e-10)
    loose = np.flatnonzero((solution.bounds > np.abs(solution.values)) & ~exact)
    if loose.size:
        times = np.atleast_1d(problem.time)
        n = loose[np.argmin(times[loose])]
        later = f", and at {loose.size - 1} more of the times" if loose.size > 1 else ""
        warn(
            f"The truncation bound, {solution.bounds[n]:.2g}, exceeds the value, "
            f"{solution.values[n]:.2g}, at t = {times[n]:g}{later}. The value may be far from "
            "the true one. Raise cutoff or particles, or check it with MonteCarlo.",
            LooseBoundWarning,
        )


def warn_unknown(cause: str) -> None:
    warn(
        f"The truncation bound is unknown: {cause}. The value may be far from the true one. "
        "Compare two cutoffs, or check it with MonteCarlo.",
        TruncationWarning,
    )


def _is_small(problem: Problem, truncation: Truncation) -> bool:
    sde, states = problem.sde, truncation.least_dimension
    if states > _SPARE_WORK:
        return False
    # The share of the states that have room for one more particle.
    share = truncation.particles / (len(truncation.modes) + truncation.particles + 1)
    transitions = states * share * (share * len(sde.values) / 2 + sde.linear.nnz)
    return product_work(states, transitions) * _TYPICAL_PRODUCTS <= _SPARE_WORK

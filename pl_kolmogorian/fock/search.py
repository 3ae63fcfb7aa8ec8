"""Choosing the cutoff for a tolerance."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..errors import ProblemError, TooLargeError
from ..numerics.krylov import TooSlowError
from ..problem.problem import Problem
from .bounds import at_rounding, bounded_solution
from .evolution import Solution
from .truncation import Truncation

# While the tolerance is not in sight, no cutoff is tried that takes more than about ten seconds.
_BLIND_WORK = 2e9
# In sight: the bound would reach it within this many more cutoffs, at its last rate of fall.
_IN_SIGHT = 4


class UnboundedError(ProblemError):
    """No bound is known, so none can pick a cutoff."""


def solve_within(
    problem: Problem, tolerance: float, reported: Callable[[float], float]
) -> tuple[float, Solution]:
    """The first cutoff whose bound is within ``tolerance`` at every time, and its solution.

    ``reported`` gives the error that a result at some cutoff would state, for a refusal to quote.
    """
    best: tuple[float, float] | None = None
    previous, most_work = math.inf, math.inf
    for cutoff in cutoffs(float(problem.sde.damping.min())):
        try:
            solution = bounded_solution(problem, Truncation(problem.sde.damping, cutoff), most_work)
        except TooLargeError as error:
            if best is None:
                raise
            best = reported(best[1]), best[1]
            raise TooLargeError(_out_of_reach(tolerance, best, cutoff, error)) from None
        if solution.bounds is None:
            raise UnboundedError(f"No bound is known: {solution.cause}.")
        bound = float(solution.bounds.max())
        if bound <= tolerance:
            return cutoff, solution
        best = min(best or (bound, cutoff), (bound, cutoff))
        if np.any(at_rounding(solution) & (solution.rounding > tolerance)):
            raise ProblemError(
                f"tolerance {tolerance:g} is out of reach of double precision. The best bound is "
                f"{best[0]:.2g}, at cutoff={best[1]:g}. Raise tolerance."
            )
        in_sight = (
            previous < math.inf and bound * min(bound / previous, 1) ** _IN_SIGHT <= tolerance
        )
        previous, most_work = bound, math.inf if in_sight else _BLIND_WORK
    raise AssertionError("The cutoffs have no end.")


def cutoffs(lowest: float) -> Iterator[float]:
    """Multiples of ``λ_min``: each up to 16, and then about an eighth apart."""
    multiple = 1
    while True:
        yield float(f"{multiple * lowest:.14g}")
        multiple += max(multiple // 8, 1)


def _out_of_reach(
    tolerance: float, best: tuple[float, float], cutoff: float, error: TooLargeError
) -> str:
    found = f"is {best[0]:.2g}, at cutoff={best[1]:g}"
    if isinstance(error, TooSlowError):
        return (
            f"tolerance {tolerance:g} is out of reach. The best bound that fits in memory and in "
            f"the search's time {found}, and it falls too slowly to go on. Raise tolerance, "
            f"give cutoff={cutoff:g} or more yourself, or use frame='moving' or MonteCarlo."
        )
    return (
        f"tolerance {tolerance:g} is out of reach. The best bound that fits in memory {found}. "
        f"For cutoff={cutoff:g}: {str(error).partition('. ')[0]}. Raise tolerance, or use "
        "MonteCarlo."
    )

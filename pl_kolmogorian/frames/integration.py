"""SciPy's Runge–Kutta steps of order 8, with a watch on blow-ups and on the work."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.integrate import DOP853, OdeSolution

from ..problem import memory
from ..problem.errors import ProblemError, TooLargeError

Slope = Callable[[float, np.ndarray], np.ndarray]

_LARGEST = 1e100
# From this many steps on, an equation that would need more than the most is given up.
_PATIENCE, _MOST_STEPS = 2000, 200_000


class FrameBlowUpError(ProblemError):
    """A frame, or the expansion in it, left every bound."""


def steps(
    what: str,
    slope: Slope,
    start: np.ndarray,
    span: tuple[float, float],
    tolerance: float,
    sizes: Callable[[np.ndarray], np.ndarray],
    rate: float,
) -> Iterator[DOP853]:
    """The solver after each step.

    Args:
        what: names the solution in a message.
        sizes: from the present state, the size that each entry's error is relative to.
        rate: how fast the coefficients change. No step may pass over a pulse.
    """
    longest = 2 / rate if rate else math.inf
    length = abs(span[1] - span[0])
    with np.errstate(all="ignore"):
        solver = DOP853(
            slope,
            span[0],
            start,
            span[1],
            longest,
            tolerance,
            tolerance * sizes(start),
            first_step=min(length / 8, longest),
        )
    count, last = 0, span[0]
    while solver.status == "running":
        with np.errstate(all="ignore"):
            solver.step()
        if solver.status == "failed" or not np.abs(solver.y).max() < _LARGEST:
            raise FrameBlowUpError(
                f"{what} blew up at t = {solver.t:.4g}. Shorten time, or use MonteCarlo to see "
                "whether the equation itself diverges."
            )
        if (count := count + 1) % _PATIENCE == 0:
            left = _PATIENCE * abs(span[1] - solver.t) / abs(solver.t - last)
            if left > _MOST_STEPS:
                raise TooLargeError(
                    f"{what} would take about {left:.1e} more steps from t = {solver.t:.4g}: the "
                    "equation is stiff, singular or long. Shorten time, or remove the fastest rate."
                )
            last = solver.t
        solver.atol = tolerance * sizes(solver.y)
        yield solver


def dense(what: str, taken: Iterator[DOP853]) -> OdeSolution:
    """The solution at every time of these steps."""
    times: list[float] = []
    pieces = []
    for solver in taken:
        memory.require(1024 * solver.y.size, what, "Shorten time, or use MonteCarlo.")
        times += [solver.t] if times else [solver.t_old, solver.t]
        pieces.append(solver.dense_output())
    return OdeSolution(times, pieces)

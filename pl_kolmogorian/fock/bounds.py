"""The bound on ``|v - v_k|`` that results carry, and the warnings that go with it."""

import math

import numpy as np

from ..errors import TooLargeError, TruncationWarning, warn
from ..problem.problem import Problem
from .evolution import Solution, product_work, truncated_solution
from .states import HermiteSeries
from .truncation import Truncation

# A second solve, with up to this many more particles, sharpens the bound of a small problem.
_WIDENINGS = (6, 4, 2, 1)
# It may take about a tenth of a second, and is tried if that pays for this many products.
_SPARE_WORK, _TYPICAL_PRODUCTS = 2e7, 500
# A result on more than a few modes may take some seconds more, if its bound is above a share of the
# value and below one of the observable's deviation. That ends within _TIGHT times the error.
_FEW_MODES, _MATTERS, _PROMISING, _TIGHT = 14, 0.02, 0.3, 7.0
_AMPLE_WORK, _FEWEST_PRODUCTS, _MOST_STATES = 3e9, 40, 700_000


class LooseBoundWarning(TruncationWarning):
    """The bound on the truncation error is larger than the value."""


def bounded_solution(
    problem: Problem, truncation: Truncation, most_work: float = math.inf
) -> Solution:
    """The solution, with the better of its own bound and ``|v_k - v_k'| + bound(k')``."""
    solution = truncated_solution(problem, truncation, most_work)
    if solution.bounds is None or at_rounding(solution).all():
        return solution
    for particles in _WIDENINGS:
        wider = truncation.widened(particles)
        if not _is_small(problem, wider, _SPARE_WORK, _TYPICAL_PRODUCTS):
            continue
        try:
            better = truncated_solution(problem, wider, _SPARE_WORK)
        except TooLargeError:
            continue
        if better.bounds is not None:
            return _through(solution, better)
    return solution


def is_worth_sharpening(problem: Problem, truncation: Truncation, solution: Solution) -> bool:
    """Whether a bound on many variables is large enough to matter, and small enough to fall."""
    if solution.bounds is None or truncation.mode_count <= _FEW_MODES or is_tight(solution):
        return False
    if problem.earlier is not None:
        return bool(solution.bounds.max() > _MATTERS * np.abs(solution.values).max())
    mean, amplitudes = HermiteSeries(problem.observable, truncation).amplitudes(problem.sde.noise)
    least = _MATTERS * np.abs(solution.values - mean).max()
    return bool(least < solution.bounds.max() < _PROMISING * np.linalg.norm(amplitudes))


def sharpened(problem: Problem, truncation: Truncation, solution: Solution) -> Solution:
    """The bound after up to a few seconds of higher cutoffs."""
    assert solution.bounds is not None
    last = math.inf
    for particles in range(1, _WIDENINGS[0]):
        wider = truncation.widened(particles)
        if is_tight(solution) or wider.least_dimension > _MOST_STATES:
            break
        if not _is_small(problem, wider, _AMPLE_WORK, _FEWEST_PRODUCTS):
            break
        try:
            better = truncated_solution(problem, wider, _AMPLE_WORK)
        except TooLargeError:
            break
        if better.bounds is None or better.bounds.max() > last:
            break
        solution, last = _through(solution, better), better.bounds.max()
    return solution


def is_tight(solution: Solution) -> bool:
    """Whether the largest bound is near the error that a higher cutoff shows, or is rounding."""
    assert solution.bounds is not None
    gap = 0.0 if solution.wider is None else np.abs(solution.values - solution.wider).max()
    return bool(at_rounding(solution).all() or solution.bounds.max() <= _TIGHT * gap)


def _through(solution: Solution, better: Solution) -> Solution:
    assert solution.bounds is not None
    bounds = np.abs(solution.values - better.values) + better.bounds + solution.rounding
    return solution._replace(bounds=np.minimum(solution.bounds, bounds), wider=better.values)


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


def _is_small(problem: Problem, truncation: Truncation, work: float, products: int) -> bool:
    sde, states = problem.sde, truncation.least_dimension
    if states > work:
        return False
    # The share of the states that have room for one more particle.
    share = truncation.particles / (len(truncation.modes) + truncation.particles + 1)
    transitions = states * share * (share * len(sde.values) / 2 + sde.linear.nnz)
    return product_work(states, transitions) * products <= work

"""How a tolerance is split between the bounds and the shots, and the shots between circuits."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from ...backends.shots import share
from ...circuits.template import Template
from ...problem import memory
from ...problem.arrays import plain
from ...problem.errors import ProblemError
from .method import Quantum

#: Beyond this, a double no longer tells one count from the next.
MOST_SHOTS = 2**53
# Where we choose the shots, the bounds get this share, and two standard errors the rest.
_BOUNDS_SHARE, _STANDARD_ERRORS = 0.5, 2


def for_bounds(method: Quantum) -> Quantum:
    """``method``, with the tolerance that its shots leave for the grid and the polynomial."""
    if method.shots == "auto" or method.estimator == "amplitude":
        return replace(method, tolerance=_BOUNDS_SHARE * method.tolerance)
    return method


def standard_error(method: Quantum) -> float:
    """What the shots that we choose must reach."""
    return (1 - _BOUNDS_SHARE) * method.tolerance / _STANDARD_ERRORS


def total_shots(
    method: Quantum, circuits: int, weight: float | Fraction, overhead: float = 1
) -> int:
    """For one time's circuits, whose ``alpha`` sum to ``weight``. A ``Fraction`` stays exact."""
    shots = method.shots
    if not isinstance(shots, int):
        shots = circuits + math.ceil(overhead * (weight / Fraction(standard_error(method))) ** 2)
    if shots < circuits:
        raise ProblemError(f"shots must be at least {circuits}, one for each node circuit.")
    return shots


def shots_for(
    method: Quantum, tests: Sequence[Template], overhead: float = 1.0
) -> Sequence[int | None]:
    """The shots of one time's circuits. By weight, the standard error is ``Σ alpha / √shots``."""
    if method.shots is None or not tests:
        return [None] * len(tests)
    alphas = [float(plain(test.alpha)) for test in tests]
    shots = total_shots(method, len(tests), sum(alphas), overhead)
    if shots > MOST_SHOTS:
        raise ProblemError(
            f"shots would be {memory.count(shots)}, which no device could take. Raise tolerance, "
            "or give fewer shots, or None for exact expectation values."
        )
    return share(shots, alphas)

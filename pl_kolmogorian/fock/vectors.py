"""Arithmetic on states. Long ones go by blocks, on every core.

The blocks depend only on the length. They avoid BLAS, whose sums depend on its number of threads.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..problem.threads import spread

_Answer = TypeVar("_Answer")
# On fewer states, starting threads takes longer than they save.
_LONG = 200_000
_BLOCK = 2**16


def by_blocks(work: Callable[[slice], _Answer], size: int) -> list[_Answer]:
    """``work`` of each block of a state."""
    if size < _LONG:
        return [work(slice(0, size))]
    return spread(work, [slice(start, start + _BLOCK) for start in range(0, size, _BLOCK)])


def overlaps(rows: np.ndarray, state: np.ndarray) -> np.ndarray:
    """``rows @ state``, for one row or a stack of them."""
    if len(state) < _LONG:
        return rows @ state
    parts = by_blocks(lambda at: np.einsum("...i,i", rows[..., at], state[at]), len(state))
    return np.sum(parts, axis=0)


def length(state: np.ndarray) -> float:
    return math.sqrt(overlaps(state, state))


def subtract(state: np.ndarray, weights: np.ndarray, rows: np.ndarray) -> None:
    """``state -= weights @ rows``."""
    if len(state) < _LONG:
        state -= weights @ rows
        return

    def block(at: slice) -> None:
        state[at] -= np.einsum("n,ni", weights, rows[:, at])

    by_blocks(block, len(state))


def divide(state: np.ndarray, number: float, out: np.ndarray) -> None:
    """``out[:] = state / number``."""
    if len(state) < _LONG:
        np.divide(state, number, out=out)
    else:
        by_blocks(lambda at: np.divide(state[at], number, out=out[at]), len(state))

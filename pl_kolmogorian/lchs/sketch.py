"""The size of a grid, without its nodes: for grids too wide or too fine to make."""

import math
from typing import NamedTuple

from scipy.integrate import quad

from .fitted import TOTAL_WEIGHT
from .grid import FINEST
from .kernels import low_somma_kernel, low_somma_spacing

# A grid with more nodes κ >= 0 than this takes more than a few seconds to make and check.
_MOST_QUICK = {"fitted": 100, "low-somma": 2000}


class GridSize(NamedTuple):
    """The half of a grid that circuits use.

    Attributes:
        nodes: how many have ``κ >= 0``.
        reach: the largest.
        weight: ``Σ|w|``.
    """

    nodes: int
    reach: float
    weight: float


def estimated_size(spread: float, tolerance: float, kernel: str) -> GridSize:
    """The closed form for ``"low-somma"``. For ``"fitted"``, a law drawn from measured grids."""
    if kernel == "low-somma":
        count, reach = low_somma_spacing(spread, tolerance)
        half, _ = quad(lambda node: abs(low_somma_kernel(node, reach)), 0, reach, limit=200)
        return GridSize(count + 1, reach, 2 * half)
    digits = math.log(1 / tolerance)
    reach = max(0.6 * digits, 1.2 * digits - 3)
    return GridSize(math.ceil(reach * (spread + 3) / (2 * math.pi)) + 1, reach, TOTAL_WEIGHT)


def is_quick(spread: float, tolerance: float, kernel: str) -> bool:
    """Whether to make the grid itself. A kernel with no estimate leaves no choice."""
    if kernel not in _MOST_QUICK:
        return True
    return (
        tolerance >= FINEST
        and estimated_size(spread, tolerance, kernel).nodes <= _MOST_QUICK[kernel]
    )

"""Nodes and weights for ``exp(-t(L + iH)) ≈ Σ w_n exp(-it(κ_n L + H))``.

Of a grid too wide or too fine to make, only the size is estimated.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..errors import ProblemError, TooLargeError
from ..numerics.arrays import Array
from ..problem import checks
from .kernels import (
    TOTAL_WEIGHT,
    an_childs_lin,
    error_bound,
    fitted,
    low_somma,
    low_somma_kernel,
    low_somma_spacing,
)

KERNELS = {"fitted": fitted, "low-somma": low_somma, "an-childs-lin": an_childs_lin}
#: Below this, rounding in double precision is as large as the error that is bounded.
FINEST = 1e-12
# Making and checking a grid takes minutes beyond these spreads.
_WIDEST = {"fitted": 200.0, "low-somma": 2000.0, "an-childs-lin": 200.0}
# A grid with more nodes κ >= 0 than this takes more than a few seconds to make and check.
_MOST_QUICK = {"fitted": 100, "low-somma": 2000}


class Nodes(NamedTuple):
    """Some nodes and weights of a ``Grid``. They may be traced."""

    nodes: Array
    weights: Array
    spread: float


@dataclass(frozen=True, eq=False)
class Grid:
    """A quadrature for every ``L`` with ``0 <= tL <= spread`` and every Hermitian ``H``.

    Attributes:
        nodes: ``κ_n``, real.
        weights: ``w_n``, complex.
        spread: ``τ``.
    """

    nodes: Any
    weights: Any
    spread: float

    def __post_init__(self) -> None:
        nodes = checks.finite_array("nodes", self.nodes)
        parts = (np.real(self.weights), np.imag(self.weights))
        real, imaginary = (checks.finite_array("weights", part) for part in parts)
        weights = real + 1j * imaginary
        if nodes.ndim != 1 or nodes.shape != weights.shape or not weights.any():
            raise ProblemError(
                "nodes and weights must be lists of one length, with a weight that is not 0. "
                f"They have shapes {nodes.shape} and {weights.shape}."
            )
        weights.setflags(write=False)
        spread = checks.nonnegative("spread", self.spread)
        checks.settle(self, nodes=nodes, weights=weights, spread=spread)

    @cached_property
    def error_bound(self) -> float:
        """A bound on the error in operator norm, with room for the rounding of the sum."""
        rounding = 2e-15 * np.abs(self.weights).sum()
        return float(error_bound(self.nodes, self.weights, self.spread) + rounding)

    @classmethod
    def from_half(cls, nodes: np.ndarray, weights: np.ndarray, spread: float) -> "Grid":
        """The symmetric grid whose sum is the real part of this one's. It undoes ``real_half``."""
        whole, place = np.unique(np.concatenate([-nodes, nodes]), return_inverse=True)
        summed = np.zeros(len(whole), dtype=complex)
        np.add.at(summed, place, np.concatenate([weights.conj(), weights]) / 2)
        return cls(whole, summed, spread)

    def as_json(self) -> dict[str, Any]:
        pairs = np.column_stack([self.weights.real, self.weights.imag])
        return {"nodes": self.nodes.tolist(), "weights": pairs.tolist(), "spread": self.spread}

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "Grid":
        return cls(fields["nodes"], np.array(fields["weights"], float) @ [1, 1j], fields["spread"])

    def __repr__(self) -> str:
        return (
            f"Grid({len(self.nodes)} nodes, spread={self.spread:g}, "
            f"error_bound={self.error_bound:.2g})"
        )


def kernel_name(field: str, name: object) -> str:
    """The key in ``KERNELS``, whichever case and dash ``name`` is written with."""
    if isinstance(name, str):
        name = name.lower().replace("_", "-").replace("–", "-")
    return checks.choice(field, name, KERNELS)


def lchs_grid(spread: float, tolerance: float, kernel: str = "fitted") -> Grid:
    """A grid whose ``error_bound`` is within ``tolerance``.

    Args:
        spread: ``τ``, a bound on ``t‖L‖``.
        tolerance: the error allowed, in operator norm.
        kernel: ``"fitted"`` minimises the bound, with ``Σ|w| <= 2``. ``"low-somma"`` is the
            paper's choice, and ``"an-childs-lin"`` its forerunner.

    >>> len(lchs_grid(2.0, 1e-3).nodes), len(lchs_grid(2.0, 1e-3, "low-somma").nodes)
    (8, 131)
    """
    spread = checks.nonnegative("spread", spread)
    tolerance = checks.positive("tolerance", tolerance)
    if tolerance < FINEST:
        raise ProblemError(f"tolerance must be at least {FINEST:g}, not {tolerance:g}.")
    kernel = kernel_name("kernel", kernel)
    if spread > _WIDEST[kernel]:
        raise TooLargeError(
            f"The spread, time × (highest level - smallest rate), is {spread:.4g}, and {kernel} "
            f"grids stop at {_WIDEST[kernel]:g}. Lower time or cutoff. The low-somma kernel goes "
            f"to {_WIDEST['low-somma']:g}."
        )
    return _grid(spread, min(tolerance, 0.5), kernel)


@lru_cache(maxsize=256)
def _grid(spread: float, tolerance: float, kernel: str) -> Grid:
    if kernel == "fitted" and spread < FINEST / 4:
        return Grid([0.0], [1.0], spread)
    grid = Grid(*KERNELS[kernel](spread, tolerance), spread)
    if grid.error_bound > tolerance:
        raise ProblemError(
            f"tolerance {tolerance:.2g} is out of reach: the {kernel} grid stops at "
            f"{grid.error_bound:.2g} for a spread of {spread:.4g}. Raise the tolerance."
        )
    return grid


def real_half(nodes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes ``κ >= 0`` whose sum has the same real part, between real states.

    ``A`` and ``C`` are real, so the evolutions at ``κ`` and ``-κ`` are complex conjugates.
    """
    half, place = np.unique(np.abs(nodes), return_inverse=True)
    summed = np.zeros(len(half), dtype=complex)
    np.add.at(summed, place, np.where(nodes < 0, weights.conj(), weights))
    return half[summed != 0], summed[summed != 0]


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
        from scipy.integrate import quad  # It is slow to import.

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

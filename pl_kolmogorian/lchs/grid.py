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
#: Making and checking a grid takes minutes beyond these spreads.
WIDEST = {"fitted": 200.0, "low-somma": 2000.0, "an-childs-lin": 200.0}
# A grid with more nodes κ >= 0 than this takes more than a few seconds to make and check.
_MOST_QUICK = {"fitted": 100, "low-somma": 2000}


class Nodes(NamedTuple):
    """Some nodes and weights of a ``Grid``. They may be traced."""

    nodes: Array
    weights: Array
    spread: float


@dataclass(frozen=True, eq=False)
class Grid:
    """The nodes and weights that write a decaying evolution as a sum of unitary ones.

    This is the quadrature of the linear combination of Hamiltonian simulations (LCHS). For any
    Hermitian ``H``, and any Hermitian ``L`` with ``0 <= tL <= spread``,

        exp(-t (L + iH)) ≈ Σ w_n exp(-it (κ_n L + H)).

    The largest node sets the depth of the circuit, and ``Σ|w_n|`` sets the number of shots.
    ``lchs_grid`` makes a grid for a given tolerance. You can also give your own nodes and weights,
    and read their ``error_bound``. ``Quantum`` and ``circuits.LCHS`` take either.

    Args:
        nodes: the real numbers ``κ_n``.
        weights: the complex numbers ``w_n``, one for each node.
        spread: the largest eigenvalue of ``tL`` that the grid has to serve.

    Example:
        One node at 0 ignores the decay. Its true error is ``1 - exp(-0.1) = 0.095``.

        >>> import pl_kolmogorian as plk
        >>> grid = plk.Grid(nodes=[0.0], weights=[1.0], spread=0.1)
        >>> round(grid.error_bound, 2)
        0.1

    References:
        An, Liu and Lin, arXiv:2303.01029.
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
        """A bound on the error of the sum in operator norm, for every ``L`` and ``H`` allowed."""
        rounding = 2e-15 * np.abs(self.weights).sum()
        return float(error_bound(self.nodes, self.weights, self.spread) + rounding)

    @classmethod
    def from_half(cls, nodes: np.ndarray, weights: np.ndarray, spread: float) -> "Grid":
        """Make a symmetric grid from its nodes ``κ >= 0``.

        For a real generator, the evolutions at ``κ`` and ``-κ`` are complex conjugates. The sum
        over the new grid is then the real part of the sum over the given nodes.

        Args:
            nodes: an array of the nodes ``κ >= 0``.
            weights: an array of their weights. Half of each stays at ``κ``, and the conjugate of
                the other half goes to ``-κ``.
            spread: as for ``Grid``.
        """
        nodes, weights = np.asarray(nodes), np.asarray(weights)
        whole, place = np.unique(np.concatenate([-nodes, nodes]), return_inverse=True)
        summed = np.zeros(len(whole), dtype=complex)
        np.add.at(summed, place, np.concatenate([weights.conj(), weights]) / 2)
        return cls(whole, summed, spread)

    def as_json(self) -> dict[str, Any]:
        """Return the grid as a dict for JSON, with each weight as its real and imaginary part."""
        pairs = np.column_stack([self.weights.real, self.weights.imag])
        return {"nodes": self.nodes.tolist(), "weights": pairs.tolist(), "spread": self.spread}

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "Grid":
        """Make a grid from ``fields``, a dict that ``as_json`` returned."""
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
    """Make a grid for the linear combination of Hamiltonian simulations (LCHS).

    The grid has nodes ``κ_n`` and weights ``w_n`` such that, for any Hermitian ``H`` and any
    Hermitian ``L`` with ``0 <= tL <= spread``,

        ‖exp(-t (L + iH)) - Σ w_n exp(-it (κ_n L + H))‖ <= tolerance.

    Args:
        spread: a bound on the largest eigenvalue of ``tL``.
        tolerance: the error that is allowed, in operator norm. It must be at least ``1e-12``.
        kernel: how the nodes and weights are chosen. ``"fitted"`` minimises the error bound while
            it keeps ``Σ|w_n| <= 2``, and needs the fewest nodes. ``"low-somma"`` and
            ``"an-childs-lin"`` are the closed forms from the references below.

    Returns:
        A ``Grid`` whose ``error_bound`` is within ``tolerance``.

    Raises:
        ProblemError: the kernel cannot reach the tolerance.
        TooLargeError: the spread is above 200, or above 2,000 for ``"low-somma"``.

    Example:
        For the numbers ``tL = 1`` and ``H = 0``, eight phases add up to ``exp(-1) = 0.368``.

        >>> import numpy as np
        >>> import pl_kolmogorian as plk
        >>> grid = plk.lchs_grid(spread=2.0, tolerance=1e-3)
        >>> len(grid.nodes), round(float((grid.weights @ np.exp(-1j * grid.nodes)).real), 2)
        (8, 0.37)
        >>> len(plk.lchs_grid(2.0, 1e-3, kernel="low-somma").nodes)
        131

    References:
        Low and Somma, arXiv:2508.19238. An, Childs and Lin, arXiv:2312.03916.
    """
    spread = checks.nonnegative("spread", spread)
    tolerance = checks.positive("tolerance", tolerance)
    if tolerance < FINEST:
        raise ProblemError(f"tolerance must be at least {FINEST:g}, not {tolerance:g}.")
    kernel = kernel_name("kernel", kernel)
    if spread > WIDEST[kernel]:
        raise TooLargeError(
            f"The spread, time × (highest level - smallest rate), is {spread:.4g}, and {kernel} "
            f"grids stop at {WIDEST[kernel]:g}. Lower time or cutoff. The low-somma kernel goes "
            f"to {WIDEST['low-somma']:g}."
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

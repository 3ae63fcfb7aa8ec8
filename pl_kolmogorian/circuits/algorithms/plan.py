"""From a product of exponents and a tolerance to Hadamard tests, by bounds alone."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pennylane as qp

from ...errors import ProblemError, ToleranceWarning, warn
from ...lchs.accuracy import (
    GRID_SHARE,
    ROUGHEST,
    ROUNDING_SHARE,
    Accuracy,
    AmplificationError,
    grid_within,
)
from ...lchs.grid import FINEST, Grid, GridSize, Nodes, estimated_size, is_quick, real_half
from ...numerics.arrays import Array, plain
from ...numerics.caching import cached
from ..gates.builder import headroom
from ..gates.costs import Counted
from ..gates.template import State, Template
from .qubitized import Evolution

_ESTIMATED = {
    "fitted": "The grid is too wide or too fine to make here. Its size is extrapolated from "
    "smaller fitted grids; grid='low-somma' has a proven size.",
    "low-somma": "The grid is too wide or too fine to make here. Its size is Low and Somma's "
    "closed form.",
}
_OUTERMOST = "Every node's circuit is counted as the outermost, which is the deepest."
_ROUNDED = (
    "At their finest precision the oracles' rounding is bounded only by {:.1e}, beyond the "
    "tolerance. The count is for that precision, so more bits would raise it."
)


class Overlap(NamedTuple):
    """``⟨readout| evolution |observable⟩``."""

    readout: State
    evolution: Evolution
    observable: State


class Product(NamedTuple):
    """What an encoding makes of one time, and how its errors reach the value.

    Attributes:
        overlap: what the circuit adds to the closure. None if that is not worth a circuit.
        amplification: what multiplies the evolution's errors: the states' norms, and the decay or
            growth. With no ``overlap``, it bounds what is left out.
        spread: the spectral width ``Σ ‖ω_j - sym G_j‖``, which the grid must span. May be traced.
        rounding, time_step: what the oracles and the time steps add to the value.
        caution: by how much the allowed error is cut while training.
        notes: what a reader of its count should know.
    """

    overlap: Overlap | None = None
    amplification: float = 0.0
    spread: Array = 0.0
    rounding: float = 0.0
    time_step: float = 0.0
    caution: float = 1.0
    notes: Sequence[str] = ()


class Plan:
    """For one time: ``v = closure + Σ test.alpha ⟨Z⟩``, within ``errors``.

    What the product leaves of the tolerance is split between a grid and its simulations.

    Args:
        is_counted: only ``counts`` will be read. So where the evolution can be counted at any
            size, neither a grid too large to make nor a precision beyond a double is refused.
        is_training: numbers will move. So the grid and the polynomial are made for a range around
            them, and a given grid that no longer serves is replaced.
        trained: half of a grid to use whatever its error, in place of the method's.
        kept: a plan whose grid and simulations' tolerances to use, whatever their errors.

    Attributes:
        grids: for each Hadamard test, its nodes and the tolerance of its simulations.
        copies: how many circuits each of ``counts`` stands for. It has their mean ``alpha``.
    """

    def __init__(
        self,
        product: Product,
        accuracy: Accuracy,
        *,
        is_counted: bool = False,
        is_training: bool = False,
        trained: Nodes | None = None,
        kept: "Plan | None" = None,
    ) -> None:
        self.product, self._accuracy = product, accuracy
        self.grids: list[tuple[Nodes | GridSize, float]] = []
        self.notes, self.copies, self._grid_error = list(product.notes), 1, 1.0
        if product.overlap is None:
            return
        if kept is not None:
            self.grids, self._grid_error = kept.grids, kept.grid_bound(product.spread)
            return
        is_counted = is_counted and product.overlap.evolution.counts_any_size
        self.allowed = self._allowed(is_counted, is_training)
        for_grid = min(GRID_SHARE * self.allowed, ROUGHEST)
        kernel, spread = accuracy.grid, float(plain(product.spread))
        if is_counted and isinstance(kernel, str) and not is_quick(spread, for_grid, kernel):
            self.notes.append(_ESTIMATED[kernel])
            self._estimate(estimated_size(spread, for_grid, kernel), for_grid)
        else:
            self._divide(trained, is_training)
        # Only a trained grid can take a plan past the tolerance.
        if trained and sum(self.errors.values()) > accuracy.for_bounds * (1 + 1e-9):
            warn(
                "The trained grid no longer meets the tolerance: layer.errors has its bound. Put "
                "layer.costs().grid_bound in the loss.",
                ToleranceWarning,
            )

    @cached
    def tests(self) -> list[Template]:
        if (overlap := self.product.overlap) is None:
            return []
        readout, evolution, observable = overlap
        grids = [(grid, tolerance) for grid, tolerance in self.grids if isinstance(grid, Nodes)]
        with qp.QueuingManager.stop_recording():
            return [evolution.test(readout, observable, *each) for each in grids]

    @cached
    def counts(self) -> list[Counted]:
        """The gates of ``tests``."""
        if (overlap := self.product.overlap) is None:
            return []
        readout, evolution, observable = overlap
        with qp.QueuingManager.stop_recording():
            return [evolution.count(readout, observable, *each) for each in self.grids]

    @property
    def alphas(self) -> list[float]:
        return [float(plain(test.alpha)) for test in self.tests]

    @property
    def grid_error(self) -> float:
        """What the grid can add to the value."""
        return float(self.product.amplification * self._grid_error)

    def grid_bound(self, spread: float) -> float:
        """The grid's own error at another spread."""
        if spread <= self.product.spread:
            return self._grid_error
        halves = [grid for grid, _ in self.grids if isinstance(grid, Nodes)]
        nodes, weights = (np.concatenate([each[n] for each in halves]) for n in (0, 1))
        return Grid.from_half(nodes, weights, spread).error_bound

    def without_gates(self) -> "Plan":
        """A copy to keep, which holds no operation and so no tensor."""
        other = copy.copy(self)
        other.product = self.product._replace(overlap=None)
        vars(other).pop("tests", None)
        return other

    @property
    def errors(self) -> dict[str, float]:
        """Those that the circuits have before they run, by source."""
        return {
            "lchs": self.grid_error,
            "polynomial": float(sum(test.error for test in self.tests)),
            "rounding": float(self.product.rounding),
            "time_step": float(self.product.time_step),
        }

    def _allowed(self, is_counted: bool, is_training: bool) -> float:
        """The error that the grid and the polynomial may have together, before amplification."""
        product, tolerance = self.product, self._accuracy.for_bounds
        scale, spent = product.amplification, product.rounding + product.time_step
        if is_counted:
            self._accuracy.require_countable(math.log(scale))
            if spent >= tolerance:
                self.notes.append(_ROUNDED.format(spent))
                spent = ROUNDING_SHARE * tolerance
        elif spent >= tolerance and product.rounding:
            raise ProblemError(
                f"tolerance {tolerance:g} is beyond these oracles, whose rounding can move the "
                f"value by {spent:.2g}. That grows with the states' norms, {scale:.2g} together, "
                "and with the drift's normalisation. For a flow, both grow with max_wavenumber "
                "unless beta > 1 and a velocity is filtered. Raise tolerance, or use "
                "oracles='table', which are exact."
            )
        allowed = (tolerance - spent) / scale
        if is_training and allowed > 0:
            return 2 ** (math.floor(2 * math.log2(allowed * product.caution)) / 2)
        return allowed

    def _divide(self, trained: Nodes | None, is_training: bool) -> None:
        """Make the grid, and give its tests what it leaves."""
        scale, spread = self.product.amplification, float(plain(self.product.spread))
        if not self.allowed * GRID_SHARE >= FINEST:
            raise AmplificationError(
                f"tolerance {self._accuracy.for_bounds:g} is beyond double precision: the norms of "
                f"the readout and observable states multiply every error by {scale:.2g}. Raise "
                "tolerance or noise, or shrink initial.",
                scale,
            )
        if trained is None:
            grid = self._grid(is_training)
            nodes, weights = real_half(grid.nodes, grid.weights)
        else:
            nodes, weights = trained.nodes, trained.weights
            grid = Grid.from_half(plain(nodes), plain(weights), spread)
        self._grid_error = bound = grid.error_bound
        left = self.allowed - bound if bound < self.allowed else (1 - GRID_SHARE) * self.allowed
        numbers = np.arange(len(nodes))
        for group in (groups := [numbers] if self._accuracy.coherent else numbers[:, None]):
            # Equal shares: the outer nodes need the deepest circuits, and have the least weight.
            share = left / len(groups) / max(np.abs(plain(weights)[group]).sum(), FINEST)
            self.grids.append((Nodes(nodes[group], weights[group], spread), min(share, ROUGHEST)))

    def _grid(self, is_training: bool) -> Grid:
        given, allowed, widest = self._accuracy.grid, self.allowed, headroom(self.product.spread)
        if isinstance(given, str):
            return grid_within(given, widest, allowed)
        # The bound is what counts, whatever spread the grid was made for.
        grid = Grid(given.nodes, given.weights, float(plain(self.product.spread)))
        if grid.error_bound < allowed:
            return grid
        if is_training:
            message = "The given grid no longer meets the tolerance: a fitted one is used."
            warn(message, ToleranceWarning)
            return grid_within("fitted", widest, allowed)
        raise ProblemError(
            f"grid leaves an error of up to {self.product.amplification * grid.error_bound:.2g}, "
            f"beyond the tolerance {self._accuracy.for_bounds:g}. Use lchs_grid(spread="
            f"{grid.spread:.4g}, tolerance={GRID_SHARE * allowed:.2g}), or raise the tolerance."
        )

    def _estimate(self, size: GridSize, error: float) -> None:
        """``_divide``, for a grid of which only the size is known."""
        grid: Nodes | GridSize = size
        if not self._accuracy.coherent:
            self.notes.append(_OUTERMOST)
            self.copies, weight = size.nodes, np.exp(1j) * size.weight / size.nodes
            grid = Nodes(np.array([size.reach]), np.array([weight]), self.product.spread)
        self._grid_error = error
        self.grids.append((grid, min((self.allowed - error) / size.weight, ROUGHEST)))

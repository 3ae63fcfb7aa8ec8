"""From a tolerance to Hadamard tests, by bounds alone."""

import math
from typing import NamedTuple

import numpy as np

from ..circuits.builder import headroom
from ..circuits.layout import Layout, State, Terms
from ..circuits.template import Template
from ..lchs.budget import GRID_SHARE, ROUGHEST, grid_within
from ..lchs.grid import FINEST, Grid, real_half
from ..problem.arrays import Array, plain
from ..problem.errors import ProblemError, ToleranceWarning, warn
from .quantum import Quantum

# A term whose bound has decayed to this share of the tolerance is not worth a circuit.
_DECAYED = 1e-9


class Plan(NamedTuple):
    """For one time: ``v = ū + Σ test.alpha ⟨Z⟩``, within the two errors."""

    tests: list[Template]
    lchs: float
    polynomial: float


def plan(
    layout: Layout,
    observable: State,
    readout: State,
    time: Array,
    method: Quantum,
    noise: Array = None,
    drift_scale: Array = 1.0,
    trained: Terms | None = None,
    tuning: bool = False,
) -> Plan:
    """The tests for one time.

    Args:
        noise, drift_scale: as for ``LCHS``.
        trained: half of a grid to use whatever its error, in place of the method's.
        tuning: the numbers will move. So the grid and polynomial are made for a range around
            them, and a given grid that no longer serves is replaced.
    """
    truncation, tolerance = layout._truncation, method.tolerance
    if observable._is_vacuum and readout._is_vacuum:
        # Both states are 0. The vacua that stand in for them would overlap.
        return Plan([], 0.0, 0.0)
    decay = math.exp(-truncation.lowest * float(plain(time)))
    scale = float(plain(observable.alpha) * plain(readout.alpha)) * decay
    if decay < ROUGHEST and scale <= _DECAYED * tolerance:
        return Plan([], scale, 0.0)
    allowed = tolerance / scale
    if tuning and allowed:
        allowed = 2 ** (math.floor(2 * math.log2(allowed)) / 2)
    if not allowed * GRID_SHARE >= FINEST:
        raise ProblemError(
            f"tolerance {tolerance:g} is beyond double precision: the norms of the readout "
            f"and observable states multiply every error by {scale:.2g}. Raise tolerance or "
            "noise, or shrink initial."
        )
    spread = truncation.spread(float(plain(time)))
    if trained is None:
        widest = headroom(truncation.spread(time))
        grid = _grid(method, spread, widest, allowed, scale, tuning)
        nodes, weights, bound = *real_half(grid.nodes, grid.weights), grid.error_bound
    else:
        nodes, weights = trained.nodes, trained.weights
        bound = Grid._from_half(plain(nodes), plain(weights), spread).error_bound
    left = allowed - bound if bound < allowed else (1 - GRID_SHARE) * allowed
    count = len(nodes)
    groups = [np.arange(count)] if method.coherent else np.arange(count)[:, None]
    tests = []
    for group in groups:
        # Equal shares: the outer nodes need the deepest circuits, and have the least weight.
        share = left / len(groups) / max(np.abs(plain(weights)[group]).sum(), FINEST)
        terms = Terms(nodes[group], weights[group], spread)
        evolution = layout._evolution(terms, time, min(share, ROUGHEST), noise, drift_scale)
        tests.append(layout._test(readout, evolution, observable))
    polynomial = sum(test.error for test in tests)
    if scale * bound + polynomial > tolerance * (1 + 1e-9):
        warn(
            "The trained grid no longer meets the tolerance: layer.errors has its bound. Put "
            "layer.costs().grid_bound in the loss.",
            ToleranceWarning,
        )
    return Plan(tests, scale * bound, polynomial)


def _grid(
    method: Quantum, spread: float, widest: float, allowed: float, scale: float, tuning: bool
) -> Grid:
    if isinstance(method.grid, str):
        return grid_within(method.grid, widest, allowed)
    # The bound is what counts, whatever spread the grid was made for.
    grid = Grid(method.grid.nodes, method.grid.weights, spread)
    if grid.error_bound < allowed:
        return grid
    if tuning:
        warn(
            "The given grid no longer meets the tolerance: a fitted one is used.", ToleranceWarning
        )
        return grid_within("fitted", widest, allowed)
    raise ProblemError(
        f"grid leaves an error of up to {scale * grid.error_bound:.2g}, beyond the tolerance "
        f"{method.tolerance:g}. Use lchs_grid(spread={spread:.4g}, "
        f"tolerance={GRID_SHARE * allowed:.2g}), or raise the tolerance."
    )

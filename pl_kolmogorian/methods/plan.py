"""From a tolerance to Hadamard tests, by bounds alone."""

import math
from typing import NamedTuple

import numpy as np

from ..circuits.layout import Layout, State, Terms
from ..circuits.template import Template
from ..lchs.grid import FINEST, Grid, lchs_grid, real_half
from ..problem.errors import ProblemError
from .quantum import Quantum

# The grid's cost grows with log(1 / error) and the polynomial's more slowly, so it gets the most.
_GRID_SHARE = 0.75
# No part is made rougher than this, relative to the norms, however loose the tolerance.
_ROUGHEST = 0.1
# A term whose bound has decayed to this share of the tolerance is not worth a circuit.
_DECAYED = 1e-9


class Plan(NamedTuple):
    """For one time: ``v = ū + Σ test.alpha ⟨Z⟩``, within the two errors."""

    tests: list[Template]
    lchs: float
    polynomial: float


def plan(layout: Layout, observable: State, readout: State, time: float, method: Quantum) -> Plan:
    truncation = layout._truncation
    if observable._is_vacuum and readout._is_vacuum:
        # Both states are 0. The vacua that stand in for them would overlap.
        return Plan([], 0.0, 0.0)
    decay = math.exp(-truncation.lowest * time)
    scale = observable.alpha * readout.alpha * decay
    if decay < _ROUGHEST and scale <= _DECAYED * method.tolerance:
        return Plan([], scale, 0.0)
    allowed = method.tolerance / scale
    if not allowed * _GRID_SHARE >= FINEST:
        raise ProblemError(
            f"tolerance {method.tolerance:g} is beyond double precision: the norms of the readout "
            f"and observable states multiply every error by {scale:.2g}. Raise tolerance or "
            "noise, or shrink initial."
        )
    grid = _grid(method, truncation.spread(time), allowed, scale)
    nodes, weights = real_half(grid.nodes, grid.weights)
    count = len(nodes)
    groups = [np.arange(count)] if method.coherent else np.arange(count)[:, None]
    tests = []
    for group in groups:
        # Equal shares: the outer nodes need the deepest circuits, and have the least weight.
        share = (allowed - grid.error_bound) / len(groups) / np.abs(weights[group]).sum()
        terms = Terms(nodes[group], weights[group], grid.spread)
        evolution = layout._evolution(terms, time, min(share, _ROUGHEST))
        tests.append(layout._test(readout, evolution, observable))
    return Plan(tests, scale * grid.error_bound, sum(test.error for test in tests))


def _grid(method: Quantum, spread: float, allowed: float, scale: float) -> Grid:
    if isinstance(method.grid, str):
        return lchs_grid(spread, min(_GRID_SHARE * allowed, _ROUGHEST), method.grid)
    # The bound is what counts, whatever spread the grid was made for.
    grid = Grid(method.grid.nodes, method.grid.weights, spread)
    if grid.error_bound >= allowed:
        raise ProblemError(
            f"grid leaves an error of up to {scale * grid.error_bound:.2g}, beyond the tolerance "
            f"{method.tolerance:g}. Use lchs_grid(spread={spread:.4g}, "
            f"tolerance={_GRID_SHARE * allowed:.2g}), or raise the tolerance."
        )
    return grid

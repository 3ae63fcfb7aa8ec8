"""From a tolerance to Hadamard tests, by bounds alone."""

import math
from typing import NamedTuple

import numpy as np

from ...circuits.builder import headroom
from ...circuits.layout import Layout, State, Terms
from ...circuits.template import Template
from ...lchs.budget import GRID_SHARE, ROUGHEST, grid_within
from ...lchs.grid import FINEST, Grid, real_half
from ...problem.arrays import Array, plain
from ...problem.errors import ProblemError, ToleranceWarning, warn
from .method import Quantum

# A term whose bound has decayed to this share of the tolerance is not worth a circuit.
_DECAYED = 1e-9
# Nor is one so small that the error allowed to it would overflow.
_UNDERFLOW = 1e-300
# A small state shrinks the value's error, but not that of the derivative by that state. So while
# tuning, a state counts as at least this large.
_LEAST_NORM = 0.1


class AmplificationError(ProblemError):
    """The norms multiply every error by ``size``, which the tolerance or the shots cannot bear."""

    def __init__(self, message: str, size: float = 1.0) -> None:
        super().__init__(message)
        self.size = size


class Budget(NamedTuple):
    """The numbers of a plan, for which no evolution is built.

    Attributes:
        scale: what multiplies an error in the evolution: the states' norms, and the decay.
        allowed: the error that the grid and the polynomial may have together, before ``scale``.
        tests: for each Hadamard test, its ``Terms`` and the tolerance of its polynomial.
        lchs, rounding: what the grid, and rounding in the oracles, can add to ``v``.
    """

    scale: float
    allowed: float
    tests: list[tuple[Terms, float]]
    lchs: float
    rounding: float


class Plan(NamedTuple):
    """For one time: ``v = ū + Σ test.alpha ⟨Z⟩``, within the four errors.

    ``amplification`` is a budget's ``scale``.
    """

    tests: list[Template]
    lchs: float
    polynomial: float
    rounding: float
    amplification: float
    time_step: float = 0.0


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
    """The tests for one time. The arguments are those of ``budget``."""
    shares = budget(layout, observable, readout, time, method, noise, drift_scale, trained, tuning)
    tests = [
        layout.test(readout, layout.evolution(terms, time, share, noise, drift_scale), observable)
        for terms, share in shares.tests
    ]
    polynomial = sum((test.error for test in tests), 0.0)
    if shares.lchs + shares.rounding + polynomial > method.tolerance * (1 + 1e-9):
        warn(
            "The trained grid no longer meets the tolerance: layer.errors has its bound. Put "
            "layer.costs().grid_bound in the loss.",
            ToleranceWarning,
        )
    return Plan(tests, shares.lchs, polynomial, shares.rounding, shares.scale)


def budget(
    layout: Layout,
    observable: State,
    readout: State,
    time: Array,
    method: Quantum,
    noise: Array = None,
    drift_scale: Array = 1.0,
    trained: Terms | None = None,
    tuning: bool = False,
) -> Budget:
    """How the tolerance is shared at one time.

    Args:
        noise, drift_scale: as for ``LCHS``.
        trained: half of a grid to use whatever its error, in place of the method's.
        tuning: the numbers will move. So the grid and polynomial are made for a range around
            them, and a given grid that no longer serves is replaced.
    """
    truncation, tolerance = layout.truncation, method.tolerance
    scale, rounding, needed = exposure(
        layout, observable, readout, time, tolerance, noise, drift_scale
    )
    if not needed:
        return Budget(scale, math.inf, [], scale, 0.0)
    if rounding >= tolerance:
        raise ProblemError(
            f"tolerance {tolerance:g} is beyond these oracles, whose rounding can move the value "
            f"by {rounding:.2g}. That grows with the states' norms, {scale:.2g} together, and with "
            "the drift's normalisation. For a flow, both grow with max_wavenumber unless beta > 1 "
            "and a velocity is filtered. Raise tolerance, or use oracles='table', which are exact."
        )
    spread, widest = truncation.spread(float(plain(time))), headroom(truncation.spread(time))
    norms = [float(plain(state.alpha)) for state in (observable, readout)] if tuning else None
    return shared(scale, rounding, spread, widest, method, trained, norms)


def shared(
    scale: float,
    spent: float,
    spread: float,
    widest: float,
    method: Quantum,
    trained: Terms | None = None,
    tuned_norms: list[float] | None = None,
) -> Budget:
    """What is left of the tolerance after ``spent``, between a grid and its simulations.

    Args:
        spread, widest: the spread now, and the one that the grid is made for.
        tuned_norms: those of the two states, while tuning.
    """
    tolerance, tuning = method.tolerance, tuned_norms is not None
    allowed = (tolerance - spent) / scale
    if tuned_norms and allowed:
        for norm in tuned_norms:
            allowed *= min(norm / _LEAST_NORM, 1.0)
        allowed = 2 ** (math.floor(2 * math.log2(allowed)) / 2)
    if not allowed * GRID_SHARE >= FINEST:
        raise AmplificationError(
            f"tolerance {tolerance:g} is beyond double precision: the norms of the readout "
            f"and observable states multiply every error by {scale:.2g}. Raise tolerance or "
            "noise, or shrink initial.",
            scale,
        )
    if trained is None:
        grid = _grid(method, spread, widest, allowed, scale, tuning)
        nodes, weights, bound = *real_half(grid.nodes, grid.weights), grid.error_bound
    else:
        nodes, weights = trained.nodes, trained.weights
        bound = Grid.from_half(plain(nodes), plain(weights), spread).error_bound
    left = allowed - bound if bound < allowed else (1 - GRID_SHARE) * allowed
    count = len(nodes)
    groups = [np.arange(count)] if method.coherent else np.arange(count)[:, None]
    tests = []
    for group in groups:
        # Equal shares: the outer nodes need the deepest circuits, and have the least weight.
        share = left / len(groups) / max(np.abs(plain(weights)[group]).sum(), FINEST)
        tests.append((Terms(nodes[group], weights[group], spread), min(share, ROUGHEST)))
    return Budget(scale, allowed, tests, scale * bound, spent)


def exposure(
    layout: Layout,
    observable: State,
    readout: State,
    time: Array,
    tolerance: float,
    noise: Array = None,
    drift_scale: Array = 1.0,
) -> tuple[float, float, bool]:
    """A budget's ``scale`` and ``rounding``, and whether this time needs a circuit at all."""
    if observable.is_vacuum and readout.is_vacuum:
        # Both states are 0. The vacua that stand in for them would overlap.
        return 0.0, 0.0, False
    decay = math.exp(-layout.truncation.lowest * float(plain(time)))
    scale = float(plain(observable.alpha) * plain(readout.alpha)) * decay
    if (decay < ROUGHEST and scale <= _DECAYED * tolerance) or scale < _UNDERFLOW * tolerance:
        return scale, 0.0, False
    louder = 1.0 if noise is None else math.sqrt(plain(noise) / layout.sde.noise)
    # By Duhamel's formula, since the rounded generator too decays at the lowest rate or faster.
    drifted = float(plain(time)) * layout.rounding(louder * float(plain(drift_scale)))
    rounding = scale * drifted + decay * float(plain(readout.alpha)) * observable.error
    return scale, rounding, True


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

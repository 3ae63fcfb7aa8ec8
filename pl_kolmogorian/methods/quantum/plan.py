"""From a tolerance to Hadamard tests, by bounds alone."""

import math
from typing import NamedTuple

import numpy as np

from ...circuits.builder import headroom
from ...circuits.layout import Layout, State, Terms
from ...circuits.loading import NEGLIGIBLE
from ...circuits.template import Template
from ...lchs.budget import GRID_SHARE, ROUGHEST, grid_within
from ...lchs.grid import FINEST, Grid, real_half
from ...problem.arrays import Array, plain
from ...problem.errors import ProblemError, ToleranceWarning, warn
from .accuracy import Accuracy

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


class Tuning(NamedTuple):
    """Numbers that will move. So the grid and polynomial are made for a range around them, and a
    given grid that no longer serves is replaced.

    Attributes:
        noise, drift_scale: as for ``LCHS``.
        trained: half of a grid to use whatever its error, in place of the method's.
    """

    noise: Array = None
    drift_scale: Array = 1.0
    trained: Terms | None = None


class Exposure(NamedTuple):
    """How errors in the evolution reach the value, at one time.

    Attributes:
        scale: what multiplies them: the states' norms, and the decay or growth.
        spent: the error that the oracles' rounding or the time steps have taken already.
        spread: that of the damping, which the grid must span. It may be traced.
        shrink: by how much the allowed error is cut while tuning.
    """

    scale: float
    spent: float
    spread: Array
    shrink: float = 1.0


class Budget(NamedTuple):
    """The numbers of a plan, for which no evolution is built.

    Attributes:
        allowed: the error that the grid and the polynomial may have together, before the scale.
        tests: for each Hadamard test, its ``Terms`` and the tolerance of its polynomial.
        lchs: what the grid can add to ``v``.
    """

    allowed: float
    tests: list[tuple[Terms, float]]
    lchs: float


class Plan(NamedTuple):
    """For one time: ``v = ū + Σ test.alpha ⟨Z⟩``, within the four errors.

    ``amplification`` is an exposure's ``scale``.
    """

    tests: list[Template]
    lchs: float
    polynomial: float
    rounding: float
    amplification: float = 0.0
    time_step: float = 0.0

    @property
    def alphas(self) -> list[float]:
        return [float(plain(test.alpha)) for test in self.tests]


class Ends(NamedTuple):
    """A layout in the steady frame, with the states at both ends of the evolution."""

    layout: Layout
    observable: State
    readout: State

    def plan(self, time: Array, accuracy: Accuracy, tuning: Tuning | None = None) -> Plan:
        """The tests for one time."""
        (layout, observable, readout), tolerance = self, accuracy.for_bounds
        exposure, is_needed = self.exposure(time, tolerance, tuning)
        scale, rounding = exposure.scale, exposure.spent
        if not is_needed:
            return Plan([], scale, 0.0, 0.0, scale)
        require_within_rounding(exposure, tolerance)
        shares, (noise, drift_scale, _) = budget(exposure, accuracy, tuning), tuning or Tuning()
        evolutions = (layout.evolution(t, time, e, noise, drift_scale) for t, e in shares.tests)
        tests = [layout.test(readout, each, observable) for each in evolutions]
        polynomial = sum((test.error for test in tests), 0.0)
        plan = Plan(tests, shares.lchs, polynomial, rounding, scale)
        warn_if_outgrown(plan, accuracy)
        return plan

    def exposure(
        self, time: Array, tolerance: float, tuning: Tuning | None = None
    ) -> tuple[Exposure, bool]:
        """It, and whether this time needs a circuit at all."""
        layout, observable, readout = self
        spread, span = layout.truncation.spread(time), float(plain(time))
        if observable.is_vacuum and readout.is_vacuum:
            # Both states are 0. The vacua that stand in for them would overlap.
            return Exposure(0.0, 0.0, spread), False
        norms = [float(plain(state.alpha)) for state in (observable, readout)]
        decay = math.exp(-layout.truncation.lowest * span)
        scale = math.prod(norms) * decay
        # The vacuum stands in for an observable that is 0, or a readout that is negligible. Only a
        # derivative needs that circuit.
        bound = 0.0 if observable.is_vacuum else NEGLIGIBLE * scale
        if tuning is None and (observable.is_vacuum or readout.is_vacuum) and bound < tolerance:
            return Exposure(bound, 0.0, spread), False
        if (decay < ROUGHEST and scale <= _DECAYED * tolerance) or scale < _UNDERFLOW * tolerance:
            return Exposure(scale, 0.0, spread), False
        noise, drift_scale, _ = tuning or Tuning()
        louder = 1.0 if noise is None else math.sqrt(plain(noise) / layout.sde.noise)
        # By Duhamel's formula, since the rounded generator too decays at the lowest rate or faster.
        drifted = span * layout.rounding(louder * float(plain(drift_scale)))
        rounding = scale * drifted + decay * norms[1] * observable.error
        rounding += decay * (norms[0] + observable.error) * readout.error
        shrink = math.prod(min(norm / _LEAST_NORM, 1.0) for norm in norms)
        return Exposure(scale, rounding, spread, shrink), True


def require_within_rounding(exposure: Exposure, tolerance: float) -> None:
    if exposure.spent >= tolerance:
        raise ProblemError(
            f"tolerance {tolerance:g} is beyond these oracles, whose rounding can move the "
            f"value by {exposure.spent:.2g}. That grows with the states' norms, "
            f"{exposure.scale:.2g} together, and with the drift's normalisation. For a flow, both "
            "grow with max_wavenumber unless beta > 1 and a velocity is filtered. Raise tolerance, "
            "or use oracles='table', which are exact."
        )


def warn_if_outgrown(plan: Plan, accuracy: Accuracy) -> None:
    """Only a trained grid can take a plan past the tolerance."""
    total = plan.lchs + plan.rounding + plan.polynomial + plan.time_step
    if total > accuracy.for_bounds * (1 + 1e-9):
        warn(
            "The trained grid no longer meets the tolerance: layer.errors has its bound. Put "
            "layer.costs().grid_bound in the loss.",
            ToleranceWarning,
        )


def budget(exposure: Exposure, accuracy: Accuracy, tuning: Tuning | None = None) -> Budget:
    """What is left of the tolerance, between a grid and its simulations."""
    scale, spread, tolerance = exposure.scale, float(plain(exposure.spread)), accuracy.for_bounds
    allowed = (tolerance - exposure.spent) / scale
    if tuning and allowed:
        allowed = 2 ** (math.floor(2 * math.log2(allowed * exposure.shrink)) / 2)
    if not allowed * GRID_SHARE >= FINEST:
        raise AmplificationError(
            f"tolerance {tolerance:g} is beyond double precision: the norms of the readout "
            f"and observable states multiply every error by {scale:.2g}. Raise tolerance or "
            "noise, or shrink initial.",
            scale,
        )
    if tuning is None or tuning.trained is None:
        grid = _grid(exposure, accuracy, allowed, is_tuned=tuning is not None)
        nodes, weights, bound = *real_half(grid.nodes, grid.weights), grid.error_bound
    else:
        nodes, weights = tuning.trained.nodes, tuning.trained.weights
        bound = Grid.from_half(plain(nodes), plain(weights), spread).error_bound
    left = allowed - bound if bound < allowed else (1 - GRID_SHARE) * allowed
    count = len(nodes)
    groups = [np.arange(count)] if accuracy.coherent else np.arange(count)[:, None]
    tests = []
    for group in groups:
        # Equal shares: the outer nodes need the deepest circuits, and have the least weight.
        share = left / len(groups) / max(np.abs(plain(weights)[group]).sum(), FINEST)
        tests.append((Terms(nodes[group], weights[group], spread), min(share, ROUGHEST)))
    return Budget(allowed, tests, scale * bound)


def _grid(exposure: Exposure, accuracy: Accuracy, allowed: float, is_tuned: bool) -> Grid:
    spread, widest = float(plain(exposure.spread)), headroom(exposure.spread)
    if isinstance(accuracy.grid, str):
        return grid_within(accuracy.grid, widest, allowed)
    # The bound is what counts, whatever spread the grid was made for.
    grid = Grid(accuracy.grid.nodes, accuracy.grid.weights, spread)
    if grid.error_bound < allowed:
        return grid
    if is_tuned:
        warn(
            "The given grid no longer meets the tolerance: a fitted one is used.", ToleranceWarning
        )
        return grid_within("fitted", widest, allowed)
    raise ProblemError(
        f"grid leaves an error of up to {exposure.scale * grid.error_bound:.2g}, beyond the "
        f"tolerance {accuracy.for_bounds:g}. Use lchs_grid(spread={spread:.4g}, "
        f"tolerance={GRID_SHARE * allowed:.2g}), or raise the tolerance."
    )

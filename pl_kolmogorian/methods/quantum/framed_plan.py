"""Hadamard tests in a frame that changes: LCHS over Magnus steps, through ``ranked``."""

import math
from typing import NamedTuple

import numpy as np

from ...circuits.ranked.framed import MOST_LISTED, Weighted, cheapest
from ...circuits.ranked.operations import RankedEvolution, RankedState, RankedTest
from ...circuits.ranked.space import too_many_states
from ...circuits.ranked.stages import Stage, stages_of
from ...fock.framed import Framed
from ...fock.truncation import Truncation
from ...frames.cheapest import Priced
from ...frames.frame import Frame
from ...lchs import magnus
from ...lchs.budget import GRID_SHARE
from ...lchs.grid import FINEST
from ...problem import memory
from ..truncated import Truncated
from .accuracy import MOST_SHOTS, Accuracy
from .plan import AmplificationError, Exposure, Plan, Tuning, budget

#: The time steps may take this share of the tolerance. What they leave goes to the rest.
STEP_SHARE = 0.3
# An error finer than this, in norm, is below the rounding of so many gates.
_FINEST = 100 * FINEST / GRID_SHARE
_WAY_OUT = "Shorten time, lower particles, or use Fock or MonteCarlo."


class Staged(NamedTuple):
    """One time's product of exponents, with the states in its first and last bases.

    An observable that never reaches the readout needs no circuit, and leaves no ``stages``.
    """

    generator: Weighted
    exposure: Exposure
    stages: list[Stage]
    observable: np.ndarray
    readout: np.ndarray

    def plan(self, accuracy: Accuracy, tuning: Tuning | None = None) -> Plan:
        scale, stepping = self.exposure.scale, self.exposure.spent
        if not self.stages:
            return Plan([], 0.0, 0.0, 0.0, scale, stepping)
        shares, space = budget(self.exposure, accuracy, tuning), self.stages[0].space
        observable, readout = RankedState(space, self.observable), RankedState(space, self.readout)
        tests = [
            RankedTest(readout, RankedEvolution(self.stages, terms, share), observable)
            for terms, share in shares.tests
        ]
        return Plan([*tests], shares.lchs, sum(test.error for test in tests), 0.0, scale, stepping)


def framed_plans(found: Truncated, accuracy: Accuracy) -> list[Plan]:
    """One for each of the problem's times."""
    require_listable(found.truncation)
    framed = Framed(found.frame, found.truncation)
    return [each.plan(accuracy) for each in staged_times(framed, accuracy)]


def idle_plans(frame: Frame, accuracy: Accuracy) -> list[Plan]:
    """Those of a problem to which no circuit would add anything."""
    require_known_frame(frame, accuracy)
    return [Plan([], 0.0, 0.0, 0.0, 0.0, error) for error in frame.step_errors.tolist()]


def require_listable(truncation: Truncation) -> None:
    if (states := truncation.least_dimension + 1) > MOST_LISTED:
        raise too_many_states(states, "MonteCarlo or Fock")


def staged_times(framed: Framed, accuracy: Accuracy) -> list[Staged]:
    times = np.atleast_1d(framed.frame.problem.time)
    # Every time is checked before any is compiled.
    generators = {time: cheapest(framed, time) for time in dict.fromkeys(times.tolist())}
    for time, generator in generators.items():
        if not generator.is_idle:
            require_modest(generator, time, accuracy)
    require_known_frame(framed.frame, accuracy)
    pairs = zip(times.tolist(), framed.frame.step_errors.tolist(), strict=True)
    return [staged(generators[time], error, accuracy) for time, error in pairs]


def require_known_frame(frame: Frame, accuracy: Accuracy) -> None:
    if (errors := frame.step_errors).max() > STEP_SHARE * accuracy.for_bounds:
        raise AmplificationError(
            f"tolerance {accuracy.tolerance:g} is beyond double precision: the frame itself is "
            f"known only to {errors.max():.2g}. Raise tolerance, or shorten time."
        )


def require_modest(generator: Priced, time: float, accuracy: Accuracy) -> None:
    logarithm, tolerance = generator.amplification, accuracy.tolerance
    size = math.exp(min(logarithm, 300))
    shown = f"{size:.2g}" if logarithm < 300 else f"1e{logarithm / math.log(10):.0f}"
    said = f"The amplification is {shown} at t = {time:g}, and it multiplies every error"
    if tolerance < _FINEST * size:
        raise AmplificationError(
            f"{said}, so tolerance {tolerance:g} is beyond double precision. Raise tolerance. "
            f"{_WAY_OUT}",
            size,
        )
    is_sampled = accuracy.shots == "auto" and accuracy.estimator == "sampling"
    if is_sampled and (needed := (size / accuracy.standard_error) ** 2) > MOST_SHOTS:
        raise AmplificationError(
            f"{said}, so tolerance {tolerance:g} would take {memory.count(int(needed))} shots. "
            f"Raise tolerance. {_WAY_OUT}",
            size,
        )
    # Shots that tell less than one sampled path would are of no use.
    useful = max(generator.deviation, tolerance)
    if isinstance(accuracy.shots, int) and (error := size / math.sqrt(accuracy.shots)) > useful:
        raise AmplificationError(
            f"{said}, so {accuracy.shots:,} shots would leave a standard error of {error:.2g}, "
            f"where the observable's own deviation is about {generator.deviation:.2g}. Raise "
            f"shots. {_WAY_OUT}",
            size,
        )


def staged(generator: Weighted, frame_error: float, accuracy: Accuracy) -> Staged:
    right, left = generator.observable, generator.readout
    norms = float(np.linalg.norm(right) * np.linalg.norm(left))
    if generator.is_idle or not norms:
        return Staged(generator, Exposure(0.0, frame_error, 0.0), [], right, left)
    product = magnus.Product([np.zeros((len(right),) * 2)], 0.0, 0.0)
    if generator.time:
        allowed = STEP_SHARE * accuracy.for_bounds / norms
        product = magnus.product(generator, generator.first_edges, allowed)
    scale = max(norms * math.exp(product.growth), 1e-300)
    stepping = scale * product.error + frame_error
    stages, first, last = stages_of(product.exponents)
    spread = sum(float(np.ptp(stage.space.levels)) for stage in stages)
    return Staged(generator, Exposure(scale, stepping, spread), stages, right @ first, left @ last)

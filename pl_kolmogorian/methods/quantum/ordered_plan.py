"""Hadamard tests outside the paper's conditions: LCHS over Magnus steps, through ``slots``."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...circuits.arithmetic import models
from ...circuits.costs.tally import Counted
from ...circuits.hadamard_test import count_test
from ...circuits.layout import State, Terms, hadamard_test
from ...circuits.oracles import Oracles
from ...circuits.ordered.bounds import Sizes
from ...circuits.ordered.ends import WeightedState, centred_ends, moving_ends
from ...circuits.ordered.evolution import (
    Product,
    TermsLCHS,
    count_folded_product,
    rounding,
)
from ...circuits.ordered.generators import FromOracles, InAxes, Ordered, Tabled
from ...circuits.ordered.weighted import Weighted
from ...circuits.slots.registers import Registers
from ...circuits.tables import index_bits
from ...fock.truncation import Truncation
from ...frames.axes import Axes
from ...frames.centred import Centred
from ...frames.cheapest import in_cheapest_axes
from ...lchs.sketch import Sketch
from ...problem import memory
from ...problem.conditions import as_quadratic
from ...problem.errors import ProblemError, TooLargeError
from ...problem.sde import QuadraticSDE
from ..truncated import Truncated
from .accuracy import Accuracy
from .counted_plan import LEAST_ALLOWED, CountedPlan, count_exposed, too_large_to_count
from .framed_plan import STEP_SHARE, require_known_frame, require_modest
from .plan import Exposure, Plan, budget, require_within_rounding

# With no more numbers in a generator than this, and no more particles, the axes are searched.
_FEW_NUMBERS, _FEW_PARTICLES = 2000, 8
_MOST_PARTICLES = 64
# A count of more steps than this looks at a sample of them.
_MOST_COUNTED = 96
_BYTES_PER_NUMBER, _LEAST_NUMBERS = 4000, 500
_SAMPLED = "The {} time steps are counted from a sample of {}, so the count is an estimate."


class Stepped(NamedTuple):
    """One time's product and states.

    Attributes:
        stepping, rounding: what the time steps and the oracles add to the value.
    """

    product: Product
    observable: State
    readout: State
    exposure: Exposure
    stepping: float
    rounding: float

    def plan(self, accuracy: Accuracy) -> Plan:
        scale = self.exposure.scale
        require_within_rounding(self.exposure, accuracy.for_bounds)
        shares = budget(self.exposure, accuracy)
        evolutions = (TermsLCHS(self.product, *each) for each in shares.tests)
        tests = [hadamard_test(self.readout, each, self.observable) for each in evolutions]
        polynomial = sum(test.error for test in tests)
        return Plan([*tests], shares.lchs, polynomial, self.rounding, scale, self.stepping)

    def counted(self, accuracy: Accuracy) -> CountedPlan:
        def count_one(grid: Terms | Sketch, tolerance: float) -> Counted:
            folded = count_folded_product(self.product, grid, tolerance)
            grown = folded._replace(alpha=folded.alpha * math.exp(self.product.growth))
            return count_test(self.readout, grown, self.observable)

        found, factors = count_exposed(self.exposure, accuracy, count_one), self.product.factors
        if (count := sum(copies for _, copies in factors)) == len(factors):
            return found
        note = _SAMPLED.format(memory.count(count // 2), len(factors) // 2)
        return found._replace(notes=(*found.notes, note))


class OrderedSlots(Registers):
    """A problem on the slots, in a frame in which the paper's own layout does not serve."""

    def __init__(self, found: Truncated, oracles: Oracles | str) -> None:
        self._frame, self._oracles, sde = found.frame, oracles, found.problem.sde
        self.truncation, self.count = found.truncation, max(found.truncation.particles, 1)
        self._particles, self.source = found.truncation.particles, models.TABLE
        if isinstance(self._frame, Centred):
            self.source = models.source_of(sde, oracles)
        self._times = np.atleast_1d(found.problem.time).tolist()

    @property
    def least_qubits(self) -> int:
        """A quick lower bound on a circuit's width, so that a device can refuse at once."""
        sde = self._frame.problem.sde
        models.require_sparse_states(sde)
        if self._particles < 3 and not isinstance(self._frame, Centred):
            return 0
        return (self.count + (self.count > 2)) * index_bits(sde.size) + 4 + 2 * (self.count > 2)

    def plans(self, accuracy: Accuracy) -> list[Plan]:
        """One for each of the problem's times. Each is checked before any is built."""
        for time, weighted in self._weighted.items():
            require_modest(weighted, time, accuracy)
        require_known_frame(self._frame, accuracy)
        errors = self._frame.step_errors.tolist()
        stepped = self._stepped(accuracy, is_counted=False)
        return [
            each.plan(accuracy) if each else Plan([], 0.0, 0.0, 0.0, 0.0, error)
            for each, error in zip(stepped, errors, strict=True)
        ]

    def counts(self, accuracy: Accuracy) -> list[CountedPlan]:
        """What ``plans`` would make, even where it would refuse the size or the precision."""
        for weighted in self._weighted.values():
            if weighted.amplification > math.log(accuracy.for_bounds / LEAST_ALLOWED):
                raise too_large_to_count(weighted.amplification)
        stepped = self._stepped(accuracy, is_counted=True)
        return [each.counted(accuracy) if each else CountedPlan([]) for each in stepped]

    @cached_property
    def _weighted(self) -> dict[float, Weighted]:
        if self.count > _MOST_PARTICLES:
            raise TooLargeError(
                f"Outside the paper's conditions the slots hold up to {_MOST_PARTICLES} particles, "
                f"not {memory.count(self.count)}: a query's gates grow as their square, and the "
                "queries faster still. Lower cutoff or particles, or use Fock or MonteCarlo."
            )
        found = {time: self._weigh(time) for time in dict.fromkeys(self._times)}
        self.numbering = found[self._times[0]].generator.numbering
        self.bits = self.numbering.bits
        return found

    def _weigh(self, time: float) -> Weighted:
        frame, particles = self._frame, self._particles
        if isinstance(frame, Centred):
            generator = self._centred(frame, time, math.inf)
            ends = centred_ends(frame, generator.numbering, particles, time)
            return Weighted(generator, ends, time)

        def weighted(axes: Axes) -> Weighted:
            generator = self._moving.along(axes)
            return Weighted(generator, moving_ends(generator, particles, time), time)

        searches = sum(family.size for family in self._moving.families) <= _FEW_NUMBERS
        return in_cheapest_axes(frame, time, weighted, searches and particles <= _FEW_PARTICLES)

    @cached_property
    def _moving(self) -> InAxes:
        return InAxes(self._frame, self._particles)

    def _centred(self, frame: Centred, time: float, rounding: float) -> Ordered:
        """``rounding`` is what oracles that we make may have. It changes no norm."""
        sde, oracles = frame.problem.sde, self._oracles
        if self.source == models.TABLE:
            return Tabled(frame, self._particles, time)
        if isinstance(oracles, Oracles):
            return FromOracles(frame, _served(frame, oracles), oracles, self._particles, time)
        made = models.arithmetic_of(sde).oracles(rounding)
        return FromOracles(frame, models.lazy(sde), made, self._particles, time)

    def _stepped(self, accuracy: Accuracy, is_counted: bool) -> list[Stepped | None]:
        """None for a time at which nothing reaches the readout, so that it needs no circuit."""
        errors = self._frame.step_errors.tolist()
        chosen = (self._weighted[time] for time in self._times)
        return [
            self._step(weighted, error, accuracy, is_counted) if weighted.weights.any() else None
            for weighted, error in zip(chosen, errors, strict=True)
        ]

    def _step(
        self, weighted: Weighted, frame_error: float, accuracy: Accuracy, is_counted: bool
    ) -> Stepped:
        weights, generator = weighted.weights, weighted.generator
        inverses = np.divide(1, weights, out=np.zeros(len(weights)), where=weights > 0)
        ends = (weighted.observable, weights), (weighted.readout, inverses)
        norms = math.prod(math.hypot(*end.norms * factors) for end, factors in ends)
        for_steps, scale = STEP_SHARE * accuracy.for_bounds, _exp(weighted.amplification)
        # The amplification is known only once the steps are, and rarely asks for more of them.
        while True:
            steps = weighted.steps(for_steps / scale)
            is_sampled = is_counted and sum(steps.counts) > _MOST_COUNTED
            if not is_counted:
                _require_room(generator, sum(steps.counts))
            factors = weighted.factors(steps, is_sampled)
            low, top, _ = Sizes(generator, [each.exponent for each in factors]).bounds(weights)
            copies = np.array([each.copies for each in factors], dtype=float)
            scale = norms * _exp(growth := float(copies @ top))
            if scale * steps.error <= 1.25 * for_steps:
                break
        product = Product(self, generator, factors, weights, growth)
        # The drift's oracles and the two states share what may be rounded.
        allowed = accuracy.for_oracles / scale / 3
        if self.source == models.ARITHMETIC and (rough := rounding(product)) > allowed:
            assert isinstance(self._frame, Centred)
            assert isinstance(generator, FromOracles)
            wanted = allowed / rough * generator.drift.error
            product = product._replace(generator=self._centred(self._frame, weighted.time, wanted))
        observable, readout = (WeightedState(end, self, each, allowed) for end, each in ends)
        relative = math.prod(1 + each.error / each.alpha for each in (observable, readout)) - 1
        rounded, stepping = (
            scale * (rounding(product) + relative),
            scale * steps.error + frame_error,
        )
        exposure = Exposure(scale, rounded + stepping, float(copies @ (top - low)))
        return Stepped(product, observable, readout, exposure, stepping, rounded)


def _served(frame: Centred, oracles: Oracles) -> QuadraticSDE:
    """The frame's equation, if a user's own ``oracles`` can stand for it."""
    sde = as_quadratic(frame.problem.sde)
    if not sde.rates.min() or (sde.is_listed and sde.linear.diagonal().any()):
        raise ProblemError(
            "oracles: your own hold the drift at the steady variances, so the equation needs a "
            "damping above 0, and none in its linear drift. Use oracles='auto'."
        )
    bits = oracles.numbering.bits if hasattr(oracles, "numbering") else index_bits(sde.size)
    oracles.require_fit(bits, Truncation(sde.rates, particles=1))
    return sde


def _require_room(generator: Ordered, steps: int) -> None:
    numbers = _LEAST_NUMBERS + sum(family.size for family in generator.families)
    memory.require(
        2 * steps * numbers * _BYTES_PER_NUMBER,
        f"A circuit of {memory.count(steps)} time steps",
        "Raise tolerance, or lower time or particles. resources() counts it without making it.",
    )


def _exp(logarithm: float) -> float:
    return math.exp(min(max(logarithm, -600), 600))

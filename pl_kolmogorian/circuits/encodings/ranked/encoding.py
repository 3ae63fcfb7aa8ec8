"""The ``ranked`` encoding: how it stores states, and LCHS over Magnus steps of the matrix."""

import bisect
import copy
import math
from functools import cached_property
from typing import Any, Self

import numpy as np

from ....errors import ProblemError, TooLargeError
from ....fock.basis import Basis, Truncation
from ....fock.expansion import Expansion
from ....fock.states import HermiteSeries, Modes, readout_factors
from ....lchs import magnus
from ....lchs.accuracy import STEP_SHARE, Accuracy
from ....numerics.arrays import Array, add_at, common, is_traced
from ....problem import checks
from ....problem.observables import Observable, require_fit
from ....problem.problem import Problem
from ....problem.sde import QuadraticSDE
from ...algorithms.plan import Overlap, Product
from ...gates.loading import NEGLIGIBLE
from ...gates.template import State
from ...oracles.equation import Oracles
from ..encoding import Encoding
from ..layout import Layout, Softness
from .kept import KeptRanked
from .matrix import MOST_LISTED, WeightedMatrix, cheapest
from .operations import RankedState, Stage, Trotterized, stages_of
from .space import MOST_STATES, Space, too_many_states

# A basis of this many states is listed, with its transitions, in well under a second.
_QUICK_BASIS = 100_000


class Ranked(Layout):
    """The states that the observable can reach, numbered on one register. The vacuum is 0.

    The generator's matrix on them is compiled to a product formula. That gives the shallowest
    circuits for a few states, and it does not scale: it lists every state and every entry.

    Args:
        sde: the equation, with a divergence-free drift.
        cutoff: ``k``; keeps the states with ``Σ λ_i m_i <= k``.
        particles: ``p``; keeps the states with ``Σ m_i <= p``. Give this or ``cutoff``.
        observable: where the evolution starts. None numbers every kept state.

    >>> import pl_kolmogorian as plk
    >>> Ranked(plk.models.triad(), cutoff=3, observable=plk.Monomial({2: 1})).bits
    2
    """

    softness: Softness = staticmethod(np.ones_like)

    def __init__(
        self,
        sde: QuadraticSDE,
        cutoff: float | None = None,
        *,
        particles: int | None = None,
        observable: Observable | None = None,
    ) -> None:
        super().__init__(sde, cutoff, particles=particles)
        if observable is not None:
            require_fit(observable, sde.size)
        self._refuse_early(cutoff is not None, observable)
        self._basis = Basis(self.truncation)
        self._seeds = np.arange(1, len(self._basis))
        if observable is not None:
            self._seeds = self._numbers(HermiteSeries(observable, self.truncation).states)
        self._drift: tuple[np.ndarray, Array] = (sde.indices, sde.values)

    @property
    def bits(self) -> int:
        """The qubits of the register."""
        return self._space.bits

    @cached_property
    def _space(self) -> Space:
        return Space(self.sde, self._basis, self._drift, self._seeds.tolist())

    def _refuse_early(self, by_level: bool, observable: Observable | None) -> None:
        """Before a large basis is listed, see whether a part of it already reaches too far."""
        truncation = self.truncation
        if truncation.least_dimension <= _QUICK_BASIS:
            return

        def limit(particles: int) -> dict[str, Any]:
            return (
                {"cutoff": particles * truncation.lowest} if by_level else {"particles": particles}
            )

        def states(particles: int) -> int:
            return Truncation(truncation.rates, **limit(particles)).least_dimension

        fewer = range(1, min(truncation.particles, MOST_STATES))
        if particles := bisect.bisect(fewer, _QUICK_BASIS, key=states):
            Ranked(self.sde, **limit(particles), observable=observable).bits  # noqa: B018

    @classmethod
    def for_problem(cls, problem: Problem, limit: dict[str, Any], oracles: Oracles | str) -> Self:
        return cls(problem.sde, **limit, observable=problem.later)

    @classmethod
    def least_qubits(cls, sde: QuadraticSDE, truncation: Truncation) -> int:
        return 2

    def observable_state(
        self, observable: Observable, noise: Array = None, weights: Array = None
    ) -> State:
        states, amplitudes = self.expanded(observable, noise, weights)
        space, numbers = self._space, self._numbers(states)
        if not np.isin(numbers, self._seeds).all():
            raise ProblemError("observable is not the one that this layout was numbered for.")
        placed = add_at(len(space.members), np.searchsorted(space.members, numbers), amplitudes)
        _, amplitudes, softness = common(space.project(placed), self.softness(space.levels))
        return RankedState(space, amplitudes * softness)

    def _earlier_state(self, earlier: Observable) -> State:
        states, amplitudes = self.expanded(earlier, None, None)
        whole = add_at(len(self._basis), self._numbers(states), amplitudes)
        return RankedState(self._space, self._space.project(whole[self._space.members]))

    def readout_state(self, initial: Array, noise: Array = None, variance: Array = None) -> State:
        numbers = checks.vector("initial", initial, self.sde.size)
        start = initial if is_traced(initial) else numbers
        factors = readout_factors(self.truncation, self.checked_noise(noise), start, variance)
        # The rest of the readout never meets the evolved state, so it need not add to the norm.
        reached = self._basis.product_state(factors)[self._space.members]
        amplitudes = self._space.project(reached)
        if self.readout_softness is not None:
            _, amplitudes, softness = common(amplitudes, self.readout_softness(self._space.levels))
            amplitudes = amplitudes * softness
        return RankedState(self._space, amplitudes, NEGLIGIBLE)

    def exponent(self, time: Array, noise: Array = None, drift_scale: Array = 1.0) -> Trotterized:
        checks.nonnegative("time", time)
        checks.finite("drift_scale", drift_scale)
        space = self._space
        xp, quadratic, linear, softness, noise, span, scale = common(
            space.quadratic,
            space.linear,
            self.softness(space.levels),
            self.checked_noise(noise),
            time,
            drift_scale,
        )
        entries = quadratic * xp.sqrt(noise / self.sde.noise) + linear
        angles = span * scale * entries * softness[space.targets] * softness[space.sources]
        return Trotterized([Stage(space, time, angles, self.truncation.lowest)])

    def with_drift(self, indices: np.ndarray, values: Array) -> Self:
        other = copy.copy(self)
        other._drift = (indices, values)  # noqa: SLF001
        # Other entries reach other states.
        vars(other).pop("_space", None)
        return other

    def softened(self, softness: Softness, readout: bool = False) -> Self:
        other = copy.copy(self)
        other.softness, other.readout_softness = softness, softness if readout else None
        return other

    def _numbers(self, states: list[Modes]) -> np.ndarray:
        return np.array([self._basis.index(modes) for modes in states], dtype=int)


class RankedEncoding(Encoding):
    """It compiles the generator's matrix, so it gives the shallowest circuits for a few states."""

    trains_in = Encoding.frames
    layout_kind = Ranked
    # A product formula grows as a power of its error, and a walk only as the logarithm.
    share = Accuracy.share

    def __init__(self, expansion: Expansion, oracles: Oracles | str) -> None:
        super().__init__(expansion, oracles)
        self._matrices: dict[float, WeightedMatrix] = {}

    @property
    def notes(self) -> list[str]:
        return ["The ranked encoding compiles the generator's matrix to gates, and does not scale."]

    @property
    def fits(self) -> bool:
        """Whether there are few enough states to list."""
        problem, truncation = self.expansion.problem, self.expansion.truncation
        if not self._layout_kind:
            return truncation.least_dimension < MOST_STATES
        try:
            return Ranked(problem.sde, **truncation.limit, observable=problem.later).bits > 0
        except TooLargeError:
            return False

    def matrix(self, time: float) -> WeightedMatrix:
        if time not in self._matrices:
            require_listable(self.expansion.truncation)
            self._matrices[time] = cheapest(self.expansion, time)
        return self._matrices[time]

    def priced(self, time: float) -> WeightedMatrix | None:
        return None if self.adds_nothing(time) else self.matrix(time)

    def adds_nothing(self, time: float) -> bool:
        return self.matrix(time).is_idle

    def product(self, time: float, accuracy: Accuracy, is_counted: bool) -> Product:
        return compiled_product(self.matrix(time), accuracy)

    def norms(self, time: float, like: WeightedMatrix) -> tuple[float, float, float]:
        return like.norms_for(self.expansion, time)

    def kept(self, priced: WeightedMatrix, nudged: Expansion, allowed: float) -> KeptRanked:
        return KeptRanked(priced, nudged, allowed)


def require_listable(truncation: Truncation) -> None:
    if (states := truncation.least_dimension + 1) > MOST_LISTED:
        raise too_many_states(states, "MonteCarlo or Fock")


def compiled_product(matrix: WeightedMatrix, accuracy: Accuracy) -> Product:
    """Its Magnus steps, with the two states in the bases of the first and the last."""
    right, left = matrix.observable, matrix.readout
    norms = float(np.linalg.norm(right) * np.linalg.norm(left))
    if not norms:
        return Product()
    steps = magnus.MagnusSteps([np.zeros((len(right),) * 2)], 0.0, 0.0)
    if matrix.axes.is_constant:
        exponent = matrix.time * matrix(0.0)
        steps = magnus.MagnusSteps([exponent], np.linalg.eigvalsh(exponent + exponent.T)[-1] / 2, 0)
    elif matrix.time:
        allowed = STEP_SHARE * accuracy.for_bounds / norms
        steps = magnus.steps(matrix, matrix.first_edges, allowed, breaks=matrix.breaks)
    scale = max(norms * math.exp(steps.growth), 1e-300)
    stages, first, last = stages_of(steps.exponents)
    readout, observable = (RankedState(stages[0].space, s) for s in (left @ last, right @ first))
    spread = sum(float(np.ptp(stage.space.levels)) for stage in stages)
    overlap = Overlap(readout, Trotterized(stages), observable)
    return Product(overlap, scale, spread, time_step=scale * steps.error)

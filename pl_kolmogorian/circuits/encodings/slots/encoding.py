"""The ``slots`` encoding: how it stores states, and its product for any expansion."""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np

from ....errors import ProblemError, TooLargeError
from ....fock.basis import Truncation
from ....fock.expansion import Expansion
from ....frames.carleman import Carleman
from ....frames.centred import Centred
from ....frames.whitening import Whitening, in_cheapest_whitening
from ....lchs.accuracy import ROUGHEST, STEP_SHARE, Accuracy
from ....numerics import memory
from ....numerics.arrays import Array
from ....problem.conditions import as_quadratic
from ....problem.sde import QuadraticSDE
from ...algorithms.plan import Overlap, Product
from ...oracles.arithmetic import models
from ...oracles.comparison import compare
from ...oracles.equation import Oracles
from ...oracles.tables import index_bits
from ..encoding import Encoding
from ..layout import Softness
from .block_encodings import SlotsDrift, SlotsGenerator
from .bounds import Sizes
from .evolution import WeightedProduct, WeightedTerms, pruned, rough_pieces
from .generators import MonomialTerms, QueriedTerms, TabledTerms, TermSum, WhitenedTerms
from .kept import KeptSlots, priced_terms
from .registers import Registers, SlotRegisters
from .spectra import TermMatrix
from .states import (
    LevelState,
    ObservableState,
    ReadoutState,
    WeightedState,
    centred_states,
    monomial_states,
    whitened_states,
)

# With no more numbers in a generator than this, and no more particles, the axes are searched.
_FEW_NUMBERS, _FEW_PARTICLES = 2000, 8
_MOST_PARTICLES = 64
# A count of more steps than this looks at a sample of them.
_MOST_COUNTED = 96
_BYTES_PER_NUMBER, _LEAST_NUMBERS = 4000, 500
_BOUNDED = "Each time step's shift is a proven bound from the terms, and no matrix is made."
_SOLVED = (
    "The basis is small, so the shifts are extreme eigenvalues of the generator's matrix, and the "
    "time steps are chosen by doubling them, where that takes fewer than norms ask for. Only "
    "those numbers reach the circuit."
)
# Each time step takes queries, which grow only with the logarithm of the other errors.
_DOUBLED_SHARE = 0.6
# Bounds that add no more than this to the growth are as good as eigenvalues.
_SAME_GROWTH = 0.05
_SAMPLED = "The {} time steps are counted from a sample of {}, so the count is an estimate."


class Slots(SlotRegisters):
    """Describes how a quadratic equation's states are stored, with a register for each particle.

    The mean of an observable is expanded in Hermite polynomials, and the degree ``m_i`` in variable
    ``i`` is read as ``m_i`` particles of that variable, as ``Kolmogorian`` describes. For up to
    ``p`` particles there are ``p`` registers, called slots. A slot holds ``i + 1`` for a particle
    of variable ``i``, or 0 if it is empty. With the arithmetic oracles of a flow, it holds the
    particle's wave vector instead. A state is stored as the normalised sum over all arrangements of
    its particles among the slots, so nothing has to be sorted.

    This object is not an operation. ``SlotsDrift``, ``SlotsDamping``, ``SlotsGenerator``,
    ``ObservableState``, ``ReadoutState`` and ``LCHS`` take it as their first argument. They put the
    slots on their first wires, as the register ``"state"``.

    Args:
        sde: a ``QuadraticSDE`` whose drift is divergence-free.
        cutoff: the level ``k`` at which the expansion is cut. It keeps the states with
            ``Σ λ_i m_i <= k``, where ``λ_i`` is the damping rate of variable ``i`` and ``m_i`` is
            its number of particles, which is the degree of its Hermite polynomial.
        particles: the most particles ``p`` in all. It keeps the states with ``Σ m_i <= p``. Give
            either this or ``cutoff``.
        oracles: how the circuit reads the equation's coefficients, which is ``"auto"``,
            ``"table"``, ``"arithmetic"`` or your own ``Oracles``, as for ``Quantum``.

    Attributes:
        count: the number of slots.
        bits: the number of qubits in one slot.

    Example:
        This is the whole algorithm, for the mean of ``z`` in the triad at ``t = 1``.
        ``Fock(cutoff=2)`` gives -0.0818.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian import circuits
        >>> layout = circuits.Slots(plk.models.triad(), cutoff=2)
        >>> layout.count, layout.bits
        (2, 2)
        >>> test = circuits.HadamardTest(
        ...     circuits.ReadoutState(layout, [0.5, 0.5, 0]),
        ...     circuits.LCHS(layout, grid=None, time=1.0, tolerance=1e-4),
        ...     circuits.ObservableState(layout, plk.Monomial({2: 1})),
        ... )
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.apply(test)
        ...     return qp.expval(qp.Z(test.registers["test"]))
        >>> round(float(test.alpha * circuit()), 3)
        -0.082
    """

    _drift_kind = SlotsDrift
    _observable_kind = ObservableState
    _readout_kind = ReadoutState

    @property
    def centre(self) -> float:
        """Half of the largest total damping rate that the slots can hold."""
        return self.count * float(self.oracles.damping_rotation.alpha) / 2

    @staticmethod
    def _least_width(count: int, bits: int, coupled: bool) -> int:
        return (count + coupled) * bits + 4

    def generator(self, damping: Array, drift: Array, linear: Array) -> SlotsGenerator:
        """:meta private:"""
        return SlotsGenerator(self, damping, drift, linear=linear)

    def softened(self, softness: Softness, readout: bool = False) -> Self:
        """:meta private:"""
        if self.truncation.fastest > self.truncation.lowest and self._source == "arithmetic":
            raise ProblemError(
                "cutoff cannot be trained on arithmetic oracles with unequal rates. Use "
                "oracles='table'."
            )
        other = copy.copy(self)
        other.oracles, other.softness = self.oracles, softness
        other.readout_softness = softness if readout else None
        return other


class SlotsEncoding(Encoding):
    """One index register for each particle. Its queries read terms, and never a matrix."""

    trains_in = Encoding.frames
    has_oracles = True
    layout_kind = Slots
    _is_solved = False

    def __init__(self, expansion: Expansion, oracles: Oracles | str) -> None:
        super().__init__(expansion, oracles)
        self._frame, self._particles = expansion.frame, expansion.truncation.particles
        # A frame at 0 keeps the terms as sparse as the equation. Any other needs tables of its own.
        frame = None if self._layout_kind else self._frame
        self._centred = frame if isinstance(frame, Centred) else None
        sde = expansion.problem.sde
        self._source = models.source_of(sde, oracles) if self._centred else models.TABLE
        self._terms: dict[float, WeightedTerms] = {}

    @property
    def notes(self) -> list[str]:
        return [] if self._layout_kind else [_SOLVED if self._is_solved else _BOUNDED]

    @property
    def least_qubits(self) -> int:
        if self._layout_kind:
            return super().least_qubits
        sde, count = self.expansion.problem.sde, max(self._particles, 1)
        models.require_sparse_states(sde)
        if isinstance(self._frame, Carleman):
            return count * index_bits(sde.size)
        if count < 3:
            return count * index_bits(sde.size) + 4 if self._centred else 0
        return (count + 1) * index_bits(sde.size) + 6

    def priced(self, time: float) -> WeightedTerms:
        if time not in self._terms:
            self._terms[time] = self._weigh(time, TermMatrix.if_small)
        return self._terms[time]

    def product(self, time: float, accuracy: Accuracy, is_counted: bool) -> Product:
        if not self.priced(time).weights.any():
            return Product()
        terms = self._chosen(time, accuracy)
        weights, generator = terms.weights, terms.generator
        self._is_solved |= terms.matrix is not None
        inverses = np.divide(1, weights, out=np.zeros(len(weights)), where=weights > 0)
        states = (terms.readout, inverses), (terms.observable, weights)
        norms = math.prod(math.hypot(*state.norms * factors) for state, factors in states)
        for_steps, scale, lost = _for_steps(terms, accuracy), _exp(terms.amplification), 0.0
        # The amplification is known only once the steps are, and rarely asks for more of them.
        while True:
            steps = terms.steps(for_steps / scale)
            if not is_counted:
                _require_room(generator, sum(steps.counts))
            factors = terms.factors(steps, is_counted and sum(steps.counts) > _MOST_COUNTED)
            if self._source == models.TABLE:
                spare = min(accuracy.for_oracles / scale / 3, ROUGHEST)
                factors, lost = pruned(generator, factors, weights, spare)
            low, top = terms.extremes([each.exponent for each in factors])
            copies = np.array([each.copies for each in factors], dtype=float)
            scale = norms * _exp(growth := float(copies @ top))
            is_close = scale * math.expm1(lost) <= accuracy.for_oracles / 2
            if is_close and scale * steps.error <= 1.25 * for_steps:
                break
        slots = Registers.of(self.expansion.truncation, generator.numbering, self.expansion.soft)
        product = WeightedProduct(slots, generator, factors, weights)
        # The drift's oracles and the two states share what may be rounded.
        allowed = accuracy.for_oracles / scale / 3
        if self._source == models.ARITHMETIC and product.rounding > allowed:
            assert isinstance(generator, QueriedTerms)
            wanted = allowed / product.rounding * generator.drift.error
            product = product._replace(generator=self._sparse(generator.frame, time, wanted))
        readout, observable = (WeightedState(state, slots, each, allowed) for state, each in states)
        relative = math.prod(1 + each.error / each.alpha for each in (observable, readout)) - 1
        count = sum(each.copies for each in factors)
        return Product(
            Overlap(readout, product.evolution(growth), observable),
            scale,
            float(copies @ (top - low)),
            scale * (product.rounding + math.expm1(lost) + relative),
            scale * steps.error,
            notes=[_SAMPLED.format(memory.count(count // 2), len(factors) // 2)]
            * (count > len(factors)),
        )

    def norms(self, time: float, like: WeightedTerms) -> tuple[float, float, float]:
        axes, weights, kept = None, like.weights, like.weights > 0
        if isinstance(like.generator, WhitenedTerms | MonomialTerms):
            axes = like.generator.axes.again(self._frame, time)
        generator, (right, left) = self._along(axes, time)
        pieces = rough_pieces(generator, time)
        low, top, turning = np.sum(Sizes(generator, pieces).bounds(weights), axis=1).tolist()
        if like.matrix is not None:
            low, top = np.sum(like.extremes(pieces), axis=1).tolist()
        states = math.hypot(*right.norms * weights) * math.hypot(*left.norms[kept] / weights[kept])
        return states * _exp(top), top - low, turning

    def priced_to_train(self, time: float) -> WeightedTerms | None:
        terms = priced_terms(self.expansion, time, self._searches)
        return terms if terms.weights.any() else None

    def kept(self, priced: WeightedTerms, nudged: Expansion, allowed: float) -> KeptSlots:
        _require_room(
            priced.generator, sum(priced.steps(allowed / _exp(priced.amplification)).counts)
        )
        return KeptSlots(priced, self.expansion, nudged, allowed)

    def _chosen(self, time: float, accuracy: Accuracy) -> WeightedTerms:
        """``priced``, or proven bounds where the matrix would save next to nothing."""
        solved = self.priced(time)
        if solved.matrix is None or solved.slack > _SAME_GROWTH:
            return solved
        bounded = self._weigh(time, lambda *_: None)
        most, fewest = (
            sum(each.steps(_for_steps(each, accuracy) / _exp(each.amplification)).counts)
            for each in (bounded, solved)
        )
        return bounded if most <= fewest + 1 else solved

    def _weigh(
        self, time: float, matrix_of: Callable[[TermSum, int], TermMatrix | None]
    ) -> WeightedTerms:
        if (particles := self._particles) > _MOST_PARTICLES:
            raise TooLargeError(
                f"Outside the paper's conditions the slots hold up to {_MOST_PARTICLES} particles, "
                f"not {memory.count(particles)}: a query's gates grow as their square, and the "
                "queries faster still. Lower cutoff or particles, or use Fock or MonteCarlo."
            )
        if self.expansion.soft is not None:
            return priced_terms(self.expansion, time, self._searches)
        is_dense = not (self._centred or isinstance(self._frame, Carleman))
        # Every whitening of the dense terms has the same products.
        shared = matrix_of(self._dense, particles) if is_dense else None

        def weighted(axes: Whitening | None) -> WeightedTerms:
            generator, states = self._along(axes, time)
            matrix = shared if is_dense else matrix_of(generator, particles)
            return WeightedTerms(generator, states, time, matrix)

        if self._centred:
            return weighted(None)
        return in_cheapest_whitening(self._frame, time, weighted, is_dense and self._searches)

    def _along(
        self, axes: Whitening | None, time: float
    ) -> tuple[TermSum, tuple[LevelState, LevelState]]:
        """The generator, the observable and the readout. A frame at 0 has its own axes."""
        particles = self._particles
        if frame := self._centred:
            generator = self._sparse(frame, time, math.inf)
            return generator, centred_states(frame, generator.numbering, particles, time)
        assert axes is not None
        if isinstance(point := self._frame, Carleman):
            terms = MonomialTerms(point, particles, axes)
            return terms, monomial_states(point, terms.scales, particles)
        dense = self._dense.along(axes)
        return dense, whitened_states(dense, particles, time)

    @property
    def _searches(self) -> bool:
        is_small = sum(term.size for term in self._dense.terms) <= _FEW_NUMBERS
        return is_small and self._particles <= _FEW_PARTICLES

    @cached_property
    def _dense(self) -> WhitenedTerms:
        return WhitenedTerms(self._frame, self._particles)

    @cached_property
    def _checked_sde(self) -> QuadraticSDE:
        """The frame's equation, once the user's own oracles have been compared with it."""
        assert self._centred is not None
        assert isinstance(self.oracles, Oracles)
        sde = _served(self._centred, self.oracles)
        self.unchecked = compare(self.oracles, sde, Truncation(sde.rates, None, self._particles))
        return sde

    def _sparse(self, frame: Centred, time: float, rounding: float) -> TermSum:
        """``rounding`` is what oracles that we make may have. It changes no norm."""
        sde, oracles = frame.problem.sde, self.oracles
        if self._source == models.TABLE:
            return TabledTerms(frame, self._particles, time)
        if isinstance(oracles, Oracles):
            return QueriedTerms(frame, self._checked_sde, oracles, self._particles, time)
        made = models.arithmetic_of(sde).oracles(rounding)
        return QueriedTerms(frame, models.lazy(sde), made, self._particles, time)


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


def _for_steps(terms: WeightedTerms, accuracy: Accuracy) -> float:
    """What the time steps may add to the value."""
    return (_DOUBLED_SHARE if terms.matrix else STEP_SHARE) * accuracy.for_bounds


def _require_room(generator: TermSum, steps: int) -> None:
    numbers = _LEAST_NUMBERS + sum(term.size for term in generator.terms)
    memory.require(
        2 * steps * numbers * _BYTES_PER_NUMBER,
        f"A circuit of {memory.count(steps)} time steps",
        "Raise tolerance, or lower time or particles. resources() counts it without making it.",
    )


def _exp(logarithm: float) -> float:
    return math.exp(min(max(logarithm, -600), 600))

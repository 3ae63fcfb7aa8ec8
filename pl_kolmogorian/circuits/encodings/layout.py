"""The paper's constant generator ``-A + C`` on qubits, with numbers that may be traced.

A ``QueriedLayout`` reaches the equation only through oracles.
"""

import abc
import copy
import functools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...errors import ProblemError
from ...fock.basis import Truncation
from ...fock.states import HermiteSeries, Modes
from ...lchs.accuracy import ROUGHEST
from ...lchs.grid import Nodes
from ...models.numbering import Consecutive, Numbering
from ...numerics.arrays import Array, add_at, common, is_traced, plain, product_of
from ...problem import checks
from ...problem.conditions import require_divergence_free
from ...problem.observables import Linear, Observable, require_fit
from ...problem.problem import Problem, nonzeros
from ...problem.sde import QuadraticSDE
from ...released import renamed
from ..algorithms.block_encoding import Generator
from ..algorithms.hadamard_test import hadamard_test
from ..algorithms.plan import Overlap, Product
from ..algorithms.qubitized import Evolution, Exponent, Qubitized
from ..gates.loading import NEGLIGIBLE
from ..gates.template import State, Template, WiresLike
from ..oracles.arithmetic import models
from ..oracles.arithmetic.envelope import precision_for
from ..oracles.arithmetic.oracles import (
    ArithmeticOracles,
    EqualDamping,
    SparseValues,
    coupling_scale,
)
from ..oracles.comparison import compare
from ..oracles.equation import Oracles, needs_levels, table_oracles
from ..oracles.tables import DampingValues, ObservableValues, index_bits

#: Gives a factor for each level. It may be traced.
Softness = Callable[[np.ndarray], Array]
# A term whose bound has decayed to this share of the tolerance is not worth a circuit.
_DECAYED = 1e-9
# Nor is one so small that the error allowed to it would overflow.
_UNDERFLOW = 1e-300
# A small state shrinks the value's error, but not that of the derivative by that state. So while
# training, a state counts as at least this large.
_LEAST_NORM = 0.1
_ORACLES = {
    "drift_values": "Val_c",
    "drift_positions": "Pos_c",
    "damping_rotation": "Val_λ",
    "damping_values": "Val_λ",
    "linear_values": "linear drift",
}
_TABLES = (
    "The count is for table oracles, which a model of this size gets by default. It also has "
    "oracles='arithmetic', whose cost grows only with log N and may be far lower."
)
_READOUT_CUT = (
    "The kept states hold a share of {:.1e} of the readout's squared norm, so this cutoff is "
    "probably far too low for this start."
)


def checked_factors(damping: Array, drift: Array, linear: Array) -> tuple[Array, Array]:
    """A generator's ``damping`` as a vector, and its ``linear``, which is by default ``drift``."""
    numbers = checks.traceable(checks.finite_array, "damping", damping)
    if numbers.ndim > 1 or not numbers.size:
        raise ProblemError("damping must be one number or a list of them.")
    checks.traceable(checks.finite, "drift", drift)
    checks.traceable(checks.finite, "linear", linear := drift if linear is None else linear)
    return common(damping)[1].reshape(-1), linear


class Layout(abc.ABC):
    """How Fock states sit on qubits. Its operations all put them on their first wires.

    In its methods, ``noise`` replaces the equation's ``q``. Any ``Array`` may be traced.
    """

    #: What ``softened`` has set: ``S``, and ``S`` again if it also multiplies the readout state.
    softness: Softness | None = None
    readout_softness: Softness | None = None
    #: A note for each oracle of the user's that could not be checked against the equation.
    unchecked: Sequence[str] = ()

    def __init__(
        self, sde: QuadraticSDE, cutoff: float | None = None, *, particles: int | None = None
    ) -> None:
        checks.instance("sde", sde, QuadraticSDE, "a QuadraticSDE")
        self.sde = sde
        require_divergence_free(sde.stand_in)
        self.truncation = Truncation(sde.rates, cutoff, particles)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(renamed(state))

    @classmethod
    @abc.abstractmethod
    def for_problem(cls, problem: Problem, limit: dict[str, Any], oracles: Oracles | str) -> Self:
        """The layout that ``Quantum`` uses. ``limit`` holds ``cutoff`` and ``particles``."""

    @classmethod
    @abc.abstractmethod
    def least_qubits(cls, sde: QuadraticSDE, truncation: Truncation) -> int:
        """A quick lower bound on a circuit's width, so that a device can refuse at once."""

    @abc.abstractmethod
    def observable_state(
        self, observable: Observable, noise: Array = None, weights: Array = None
    ) -> State:
        """``Π_k ψ(0)``. ``weights`` replace those of ``observable.terms``."""

    @abc.abstractmethod
    def readout_state(self, initial: Array, noise: Array = None, variance: Array = None) -> State:
        """``ψ_out``, at least on the kept states. ``variance`` is the problem's initial one."""

    @abc.abstractmethod
    def exponent(self, time: Array, noise: Array = None, drift_scale: Array = 1.0) -> Evolution:
        """``exp(t(-A + drift_scale C))``, away from the vacuum."""

    def evolution(
        self,
        terms: Nodes,
        time: Array,
        tolerance: float,
        noise: Array = None,
        drift_scale: Array = 1.0,
    ) -> Template:
        """What ``LCHS`` encodes, with the same ``alpha`` and ``error``."""
        return self.exponent(time, noise, drift_scale).lchs(terms, tolerance)

    def product(
        self,
        observable: State,
        readout: State,
        time: Array,
        tolerance: float,
        training: tuple[Array, Array] | None = None,
    ) -> Product:
        """The one exponent between these states. ``training`` holds a noise and a drift scale."""
        if observable.is_vacuum and readout.is_vacuum:
            # Both states are 0. The vacua that stand in for them would overlap.
            return Product()
        norms, span = [float(plain(state.alpha)) for state in (observable, readout)], plain(time)
        decay = math.exp(-self.truncation.lowest * span)
        scale = math.prod(norms) * decay
        # The vacuum stands in for an observable that is 0, or a readout that is negligible. Only a
        # derivative needs that circuit.
        bound = 0.0 if observable.is_vacuum else NEGLIGIBLE * scale
        if training is None and (observable.is_vacuum or readout.is_vacuum) and bound < tolerance:
            return Product(amplification=bound)
        if (decay < ROUGHEST and scale <= _DECAYED * tolerance) or scale < _UNDERFLOW * tolerance:
            return Product(amplification=scale)
        noise, drift_scale = training or (None, 1.0)
        stronger = 1.0 if noise is None else math.sqrt(plain(noise) / self.sde.noise)
        # By Duhamel's formula, since the rounded generator too decays at the lowest rate or faster.
        drifted = float(span) * self.rounding(stronger * float(plain(drift_scale)))
        rounding = scale * drifted + decay * norms[1] * observable.error
        rounding += decay * (norms[0] + observable.error) * readout.error
        return Product(
            Overlap(readout, self.exponent(time, noise, drift_scale), observable),
            scale,
            self.truncation.spread(time),
            rounding,
            caution=math.prod(min(norm / _LEAST_NORM, 1.0) for norm in norms),
        )

    def count_notes(self, problem: Problem, readout: State, oracles: Oracles | str) -> list[str]:
        """What a reader of a count should know."""
        return []

    def start_state(self, problem: Problem) -> State:
        """The readout. From the steady Gaussian, a correlation's is its earlier observable."""
        if problem.earlier is None:
            return self.readout_state(problem.initial, variance=problem.initial_variance)
        return self._earlier_state(problem.earlier)

    def _earlier_state(self, earlier: Observable) -> State:
        return self.observable_state(earlier)

    def offset(self, problem: Problem) -> float:
        """The part of the value that needs no circuit."""
        return self.mean(problem.later) * (
            1 if problem.earlier is None else self.mean(problem.earlier)
        )

    def set_precision(self, problem: Problem, error: float) -> None:  # noqa: B027
        """Choose the precision of oracles not yet made, to move ``v`` by ``error`` or less."""

    def rounding(self, drift_scale: float = 1.0) -> float:
        """A bound on the norm of what rounding in the oracles adds to ``-A + drift_scale C``."""
        return 0.0

    def mean(self, observable: Observable) -> float:
        """``ū``. It warns if nothing else of the observable is kept."""
        if observable.is_implicit and self.truncation.mode_count == self.sde.size:
            return 0.0
        expansion = HermiteSeries(self._listable(observable), self.truncation)
        expansion.warn_if_cut_off()
        return expansion.amplitudes(self.sde.noise)[0]

    def expanded(
        self, observable: Observable, noise: Array, weights: Array
    ) -> tuple[list[Modes], Array]:
        """The kept states of ``ψ(0)`` and their amplitudes, for ``observable_state``."""
        require_fit(observable, self.sde.size)
        if weights is None:
            observable = self._listable(observable)
        count = len(observable.terms)
        if weights is not None:
            shape = checks.traceable(checks.finite_array, "weights", weights).shape
            if shape != (count,):
                raise ProblemError(f"weights must be {count} numbers, one for each term.")
        expansion = HermiteSeries(observable, self.truncation)
        return expansion.states, expansion.amplitudes(self.checked_noise(noise), weights)[1]

    def checked_noise(self, noise: Array) -> Array:
        """``noise``, or the equation's if that is None."""
        if noise is None:
            return self.sde.noise
        number = checks.traceable(checks.positive, "noise", noise)
        return noise if is_traced(noise) else number

    def _listable(self, observable: Observable) -> Observable:
        """``observable``, or if its terms follow from a formula and none is kept, one such term."""
        if observable.is_implicit and not self.truncation.particles:
            return Linear({0: 1.0})
        return observable

    def with_drift(self, indices: np.ndarray, values: Array) -> Self:
        """This layout for another divergence-free ``c``, given as the equation gives its own."""
        raise ProblemError(f"drift cannot be trained in the {type(self).__name__} encoding.")

    def softened(self, softness: Softness, readout: bool = False) -> Self:
        """This layout for ``S C S`` and ``S ψ(0)``. ``softness`` gives ``S`` at each level."""
        raise ProblemError(f"cutoff cannot be trained in the {type(self).__name__} encoding.")


class QueriedLayout(Layout):
    """A layout of index registers, which reaches the equation only through oracles.

    Attributes:
        count: the number of index registers.
        bits: the qubits of each.
        numbering: what a register holds for each mode.
    """

    #: An encoding's own operations. Each takes the layout as its first argument.
    _drift_kind: Callable[..., Template]
    _observable_kind: Callable[..., State]
    _readout_kind: Callable[..., State]
    #: Whether the registers list the particles in order.
    _is_sorted = False
    test = staticmethod(hadamard_test)
    #: What the oracles that we make may round: their ``rounding``, and the bits of ``Val_u``.
    _allowed_rounding: float | None = None
    _observable_precision = 20

    def __init__(
        self,
        sde: QuadraticSDE,
        cutoff: float | None = None,
        *,
        particles: int | None = None,
        oracles: Oracles | str = "auto",
    ) -> None:
        checks.instance("sde", sde, QuadraticSDE, "a QuadraticSDE")
        super().__init__(sde, cutoff, particles=particles)
        self._source = models.source_of(sde, oracles, self._against_arithmetic())
        self.numbering: Numbering = Consecutive(sde.size)
        if isinstance(oracles, ArithmeticOracles):
            self.numbering = oracles.numbering
        elif self._source == "arithmetic":
            self.numbering = models.arithmetic_of(sde).numbering
        self.count, self.bits = max(self.truncation.particles, 1), self.numbering.bits
        if isinstance(oracles, Oracles):
            oracles.require_fit(self.bits, self.truncation, linear=self._has_linear)
            self.oracles = oracles
            self.unchecked = compare(
                oracles, sde, self.truncation, has_linear=True, is_sorted=self._is_sorted
            )

    def _against_arithmetic(self) -> str | None:
        """Rates that are computed come as a rotation, and not as the levels that a cutoff adds."""
        if needs_levels(self.truncation):
            return "with unequal rates they take particles, and no cutoff"
        return None

    @property
    def has_tables(self) -> bool:
        return self._source == "table"

    @property
    def _has_linear(self) -> bool:
        return self.sde.is_listed and self.sde.linear.nnz > 0

    @cached_property
    def oracles(self) -> Oracles:
        if self._source == "arithmetic":
            return models.arithmetic_of(self.sde).oracles(self._allowed_rounding)
        return table_oracles(self.sde, self.truncation)

    @property
    @abc.abstractmethod
    def centre(self) -> float:
        """What the generator takes off ``A``, to shrink its norm."""

    @abc.abstractmethod
    def generator(self, damping: Array, drift: Array, linear: Array) -> Generator:
        """What ``SlotsGenerator`` encodes, with the registers "ancilla" and "node"."""

    def exponent(self, time: Array, noise: Array = None, drift_scale: Array = 1.0) -> Qubitized:
        checks.traceable(checks.finite, "drift_scale", drift_scale)
        linear = quadratic = product_of(drift_scale, time)
        if noise is not None:
            quadratic = product_of(linear, (self.checked_noise(noise) / self.sde.noise) ** 0.5)
        exponent = Exponent(functools.partial(self._hamiltonian, time, quadratic, linear))
        # The generator is centred, which only adds to each node's phase.
        lowest = self.truncation.lowest
        growth, shift = product_of(time, -lowest), product_of(time, self.centre - lowest)
        names: dict[type, list[str]] = {DampingValues: ["Val_λ"], EqualDamping: ["Val_λ"]}
        for field, name in _ORACLES.items():
            if (op := getattr(self.oracles, field)) is not None:
                names.setdefault(type(op), []).append(name)
        # Oracles of one class share a part of the count.
        parts = {kind: " and ".join(dict.fromkeys(listed)) for kind, listed in names.items()}
        # Beside a linear drift, it takes up to two controls to pick the damping's branch.
        return Qubitized([exponent], growth, shift, parts, self.oracles.linear_values is not None)

    def _hamiltonian(self, time: Array, quadratic: Array, linear: Array, nodes: Array) -> Generator:
        return self.generator(product_of(nodes, time), quadratic, linear)

    def count_notes(self, problem: Problem, readout: State, oracles: Oracles | str) -> list[str]:
        notes = []
        if problem.initial_variance is None and not readout.is_vacuum:
            whole = problem.readout_norm
            if whole >= 2 and (kept := (math.hypot(1, readout.alpha) / whole) ** 2) < 0.5:
                notes.append(_READOUT_CUT.format(kept))
        if oracles == "auto" and self.has_tables and not models.obstacle(self.sde):
            notes.append(_TABLES)
        return notes

    def drift_encoding(self, wires: WiresLike = None) -> Template:
        """The block encoding of ``C_k``."""
        return self._drift_kind(self, wires)

    def observable_state(
        self, observable: Observable, noise: Array = None, weights: Array = None
    ) -> State:
        return self._observable_kind(self, observable, noise=noise, weights=weights)

    def readout_state(self, initial: Array, noise: Array = None, variance: Array = None) -> State:
        return self._readout_kind(self, initial, noise=noise, variance=variance)

    @classmethod
    def for_problem(cls, problem: Problem, limit: dict[str, Any], oracles: Oracles | str) -> Self:
        return cls(problem.sde, **limit, oracles=oracles)

    @classmethod
    def least_qubits(cls, sde: QuadraticSDE, truncation: Truncation) -> int:
        models.require_sparse_states(sde)
        coupled = truncation.particles > 1 and (sde.is_large or len(sde.values) > 0)
        return cls._least_width(truncation.particles, index_bits(sde.size), coupled)

    @staticmethod
    @abc.abstractmethod
    def _least_width(count: int, bits: int, coupled: bool) -> int:
        """``least_qubits``, for ``count`` registers and with or without a drift to encode."""

    def with_drift(self, indices: np.ndarray, values: Array) -> Self:
        if self._source == "arithmetic" or not isinstance(self.numbering, Consecutive):
            raise ProblemError(
                "drift cannot be trained on arithmetic oracles. Use oracles='table'."
            )
        other = copy.copy(self)
        other.oracles = table_oracles(self.sde, self.truncation, (indices, values))
        return other

    def set_precision(self, problem: Problem, error: float) -> None:
        if isinstance(self.numbering, Consecutive):
            return
        norm = self.start_state(problem).alpha if problem.earlier is None else 1.0
        parts = [each for each in (problem.later, problem.earlier) if each is not None]
        computed = [self._computed(each) for each in parts]
        for part, found in zip(parts, computed, strict=True):
            if found:
                norm *= found.norm * self._height(found, self.sde.noise)
            else:
                norm *= self.observable_state(part).alpha
        # The drift's oracles and each computed state share the error.
        error /= 1 + sum(map(bool, computed))
        times = np.atleast_1d(problem.time)
        scales = abs(norm) * np.exp(-self.truncation.lowest * times)
        growth = math.comb(self.count, 2) * float((times * scales).max())
        self._allowed_rounding = error / max(growth, 1e-300)
        self._observable_precision = precision_for(error / max(float(scales.max()), 1e-300))

    def rounding(self, drift_scale: float = 1.0) -> float:
        pairs = math.comb(self.count, 2)
        return abs(drift_scale) * pairs * getattr(self.oracles, "rounding", 0.0)

    def start(self, initial: Array, variance: Array) -> tuple[list[int], Array, Array]:
        """The modes where ``x`` is not 0, ``x`` there, and ``variance`` with a number for each.

        A traced ``x``, or a variance, brings in every mode.
        """
        size = self.sde.size
        start = nonzeros(plain(initial, "initial") if is_traced(initial) else initial, size)
        if variance is not None:
            self.sde.require_listed()
            variance = checks.nonnegative_array("variance", variance)
            variance = checks.per_variable("variance", variance, size)
        elif not is_traced(initial):
            return list(start), np.array(list(start.values())), None
        x = initial if is_traced(initial) else checks.vector("initial", initial, size)
        return list(range(size)), x, variance

    def particle(self, modes: Sequence[int], amplitudes: Array) -> Template:
        """``Val_u``: one register in the state ``Σ amplitudes[n] |modes[n]⟩``, normalised."""
        if self.has_tables:
            return ObservableValues(add_at(self.sde.size, np.array(modes), amplitudes))
        return SparseValues(self.numbering, dict(zip(modes, amplitudes, strict=True)))

    def computed_particle(
        self, observable: Observable, noise: Array, weights: Array
    ) -> tuple[Template, float] | None:
        """``Val_u`` and the factor from it to ``ψ(0)``, if the model computes ``observable``."""
        require_fit(observable, self.sde.size)
        if weights is not None or is_traced(noise) or self.softness is not None:
            return None
        if not (found := self._computed(observable)):
            return None
        height = self._height(found, self.checked_noise(noise))
        return found.oracle(self._observable_precision), height

    def _computed(self, observable: Observable) -> models.Computed | None:
        return (
            models.computed(observable, self.sde, self.numbering)
            if self.truncation.particles
            else None
        )

    def _height(self, computed: models.Computed, noise: float) -> float:
        return computed.factor * coupling_scale(self.truncation.lowest, noise)

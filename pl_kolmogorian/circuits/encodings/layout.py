"""The paper's constant generator ``-A + C`` on qubits, with numbers that may be traced."""

import abc
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from ...errors import ProblemError
from ...fock.basis import Truncation
from ...fock.states import HermiteSeries, Modes
from ...lchs.accuracy import ROUGHEST
from ...numerics.arrays import Array, plain
from ...problem import checks
from ...problem.conditions import require_divergence_free
from ...problem.observables import Linear, Observable, require_fit
from ...problem.problem import Problem
from ...problem.sde import QuadraticSDE
from ...released import renamed
from ..algorithms.lchs import Evolution
from ..algorithms.plan import Overlap, Product
from ..gates.loading import NEGLIGIBLE
from ..gates.template import State
from ..oracles.equation import Oracles

#: Gives a factor for each level. It may be traced.
Softness = Callable[[np.ndarray], Array]
# A term whose bound has decayed to this share of the tolerance is not worth a circuit.
_DECAYED = 1e-9
# Nor is one so small that the error allowed to it would overflow.
_UNDERFLOW = 1e-300
# A small state shrinks the value's error, but not that of the derivative by that state. So while
# training, a state counts as at least this large.
_LEAST_NORM = 0.1


class Layout(abc.ABC):
    """How Fock states sit on qubits. Its operations all put them on their first wires.

    In its methods, ``noise`` replaces the equation's ``q``. Any ``Array`` may be traced.
    """

    #: What ``softened`` has set: ``S``, and ``S`` again if it also multiplies the readout state.
    softness: Softness | None = None
    readout_softness: Softness | None = None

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
    def evolution(self, time: Array, noise: Array = None, drift_scale: Array = 1.0) -> Evolution:
        """``exp(t(-A + drift_scale C))``, away from the vacuum."""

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
            Overlap(readout, self.evolution(time, noise, drift_scale), observable),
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
        if weights is not None and checks.finite_array("weights", weights).shape != (count,):
            raise ProblemError(f"weights must be {count} numbers, one for each term.")
        expansion = HermiteSeries(observable, self.truncation)
        return expansion.states, expansion.amplitudes(self.checked_noise(noise), weights)[1]

    def checked_noise(self, noise: Array) -> Array:
        """``noise``, or the equation's if that is None."""
        if noise is None:
            return self.sde.noise
        checks.positive("noise", noise)
        return noise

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

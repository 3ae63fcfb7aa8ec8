"""What every encoding offers to the rest of the algorithm."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from ..fock.states import Expansion, Modes
from ..fock.truncation import Truncation
from ..problem import checks
from ..problem.arrays import Array
from ..problem.conditions import require_divergence_free
from ..problem.errors import ProblemError
from ..problem.observables import Linear, Observable, require_fit
from ..problem.problem import Problem
from ..problem.sde import QuadraticSDE
from .hadamard_test import HadamardTest
from .oracles import Oracles
from .template import Template

#: Gives a factor for each level. It may be traced.
Softness = Callable[[np.ndarray], Array]
# Attributes of states and layouts that have other names in the first release's pickles.
_PLAIN = "is_vacuum levels numbering readout_softness softness truncation weights"
_RENAMED = {f"_{name}": name for name in _PLAIN.split()}
_RENAMED["_velocity_precision"] = "_observable_precision"


class Terms(NamedTuple):
    """Some nodes and weights of a ``Grid``. They may be traced."""

    nodes: Array
    weights: Array
    spread: float


class State(Template):
    """Prepares a state of norm ``alpha`` from 0, to within ``error``.

    Where it has a register ``"junk"``, the state is the part in which that is 0, and ``alpha``
    bounds its norm. Where the state asked for is 0, the vacuum stands in, since it never mixes
    with the rest.
    """

    is_vacuum = False

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(_renamed(state))


class Generator(Template):
    """A block encoding of a Hermitian operator that is its own inverse. One use is one query."""


class Layout(abc.ABC):
    """How Fock states sit on qubits. Its operations all put them on their first wires.

    An encoding is a folder with a subclass of this, or of ``QueriedLayout`` if it uses oracles.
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
        self.__dict__.update(_renamed(state))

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
    def evolution(
        self,
        terms: Terms,
        time: Array,
        tolerance: float,
        noise: Array = None,
        drift_scale: Array = 1.0,
    ) -> Template:
        """What ``LCHS`` encodes, with the same ``alpha`` and ``error``."""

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
        expansion = Expansion(self._listable(observable), self.truncation)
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
        expansion = Expansion(observable, self.truncation)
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

    def test(self, readout: State, evolution: Template, observable: State) -> Template:
        """A circuit whose ``alpha ⟨Z⟩`` on the register ``"test"`` is the real matrix element."""
        return hadamard_test(readout, evolution, observable)

    def with_drift(self, indices: np.ndarray, values: Array) -> Self:
        """This layout for another divergence-free ``c``, given as the equation gives its own."""
        raise ProblemError(f"drift cannot be trained in the {type(self).__name__} encoding.")

    def softened(self, softness: Softness, readout: bool = False) -> Self:
        """This layout for ``S C S`` and ``S ψ(0)``. ``softness`` gives ``S`` at each level."""
        raise ProblemError(f"cutoff cannot be trained in the {type(self).__name__} encoding.")


def hadamard_test(readout: State, evolution: Template, observable: State) -> HadamardTest:
    # The evolution would take junk on its own ancillas for a part of its work.
    junks = [state.registers.get("junk", ()) for state in (observable, readout)]
    states = list(zip((observable, readout), junks, strict=True))
    first = max(len(evolution.wires), *(len(state.wires) - len(junk) for state, junk in states))
    placed = []
    for state, junk in states:
        clean = [wire for wire in state.wires if wire not in junk]
        places = [*range(len(clean)), *range(first, first + len(junk))]
        placed.append(
            state.map_wires(dict(zip([*clean, *junk], places, strict=True))) if junk else state
        )
        first += len(junk)
    return HadamardTest(placed[1], evolution, placed[0])


def _renamed(state: dict[str, object]) -> dict[str, object]:
    return {_RENAMED.get(key, key): value for key, value in state.items()}

"""How the ``multiset`` encoding stores Fock states."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pennylane as qp

from ...fock.states import Modes
from ...problem import memory
from ...problem.arrays import Array
from ...problem.errors import ProblemError
from ...problem.observables import Observable
from ...problem.sde import QuadraticSDE
from ..arithmetic.models import coincidences
from ..builder import Builder, Register
from ..oracles import Oracles
from ..queried import QueriedLayout
from .damping import Levels, proportional_levels
from .encodings import MultisetDrift, MultisetGenerator
from .states import MultisetObservable, MultisetReadout
from .weights import Weights

_BYTES_PER_QUBIT = 100_000


class Multiset(QueriedLayout):
    """``p`` index registers that list the particles' modes in rising order, and then blanks.

    This is the paper's encoding. Its circuits are too wide for a state vector, so run them on
    ``kolmogorian.sparse``. The operations take this object as their first argument, and put the
    registers on their first wires, as ``"state"``.

    Args:
        sde: the equation, with a divergence-free drift that has no linear part.
        cutoff: ``k``; keeps the states with ``Σ λ_i m_i <= k``.
        particles: ``p``; keeps the states with ``Σ m_i <= p``. Give this or ``cutoff``.
        oracles: as for ``Quantum``.

    Attributes:
        count: the number of registers.
        bits: the qubits of one register.

    >>> from pl_kolmogorian import models
    >>> round(MultisetDrift(Multiset(models.triad(), cutoff=3)).alpha, 2)
    12.0
    """

    def __init__(
        self,
        sde: QuadraticSDE,
        cutoff: float | None = None,
        *,
        particles: int | None = None,
        oracles: Oracles | str = "auto",
    ) -> None:
        super().__init__(sde, cutoff, particles=particles, oracles=oracles)
        if self._has_linear:
            raise ProblemError(
                "encoding: multiset is the paper's construction, which has no linear drift. Use "
                "the slots or ranked encoding."
            )

    @property
    def centre(self) -> float:
        """Half of the most that ``A`` can be on the kept states."""
        return self._levels.unit * self._levels.limit / 2

    @cached_property
    def _levels(self) -> Levels:
        with qp.QueuingManager.stop_recording():
            return proportional_levels(self.truncation, self.bits)

    @cached_property
    def _weights(self) -> Weights:
        # Which indices coincide in an entry is known only for our own oracles.
        if self._source == "given":
            return Weights(self.truncation, None)
        tabulated = self._source == "table"
        return Weights(self.truncation, self.sde.indices if tabulated else coincidences(self.sde))

    def rounding(self, drift_scale: float = 1.0) -> float:
        return super().rounding(drift_scale) + self._levels.error

    @property
    def _drift_alpha(self) -> float:
        oracles, weights = self.oracles, self._weights
        queried = float(oracles.drift_values.alpha * oracles.drift_positions.alpha)
        return 2 * queried * weights.heaviest * weights.widest

    @staticmethod
    def _least_width(count: int, bits: int, coupled: bool) -> int:
        return (2 * count + 3 if coupled else count) * bits + 3

    def drift_encoding(self, wires: Any = None) -> MultisetDrift:
        return MultisetDrift(self, wires)

    def _generator(self, damping: Array, drift: Array, linear: Array) -> MultisetGenerator:
        return MultisetGenerator(self, damping, drift)

    def observable_state(
        self, observable: Observable, noise: Array = None, weights: Array = None
    ) -> MultisetObservable:
        return MultisetObservable(self, observable, noise=noise, weights=weights)

    def readout_state(
        self, initial: Array, noise: Array = None, variance: Any = None
    ) -> MultisetReadout:
        return MultisetReadout(self, initial, noise=noise, variance=variance)

    def with_drift(self, indices: np.ndarray, values: Array) -> Self:
        other = super().with_drift(indices, values)
        other._weights = Weights(self.truncation, indices)
        return other

    def _take(self, builder: Builder) -> Register:
        memory.require(
            self.count * self.bits * _BYTES_PER_QUBIT,
            f"A circuit on {memory.count(self.count)} registers",
            self.truncation.way_out,
        )
        return builder.take(self.count * self.bits, "state")

    def _take_transition(self, builder: Builder) -> list[Register]:
        """The registers ``"state"``, ``"copy"``, ``"i"``, ``"j"`` and ``"l"``."""
        state = self._take(builder)
        copy = builder.take(len(state), "copy")
        return [state, copy, *(builder.take(self.bits, role) for role in "ijl")]

    def _value(self, modes: Modes) -> int:
        """What the state register holds for particles in ``modes``."""
        places = range(self.count - 1, -1, -1)
        pairs = zip(sorted(map(self._numbering.value, modes)), places, strict=False)
        return sum(value << self.bits * place for value, place in pairs)

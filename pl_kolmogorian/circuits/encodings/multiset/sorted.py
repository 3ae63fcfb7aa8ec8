"""What the operations of the ``multiset`` encoding need to know of its registers."""

from functools import cached_property
from typing import Self

import numpy as np
import pennylane as qp

from ....fock.states import Modes
from ....numerics import memory
from ....numerics.arrays import Array
from ...gates.builder import Builder, Register
from ...oracles.arithmetic.models import arithmetic_of
from ..queried import QueriedLayout
from .damping import Levels, proportional_levels
from .weights import Weights

_BYTES_PER_QUBIT = 100_000


class SortedRegisters(QueriedLayout):
    """``Multiset``, without the operations that are made from it."""

    @cached_property
    def levels(self) -> Levels:
        with qp.QueuingManager.stop_recording():
            return proportional_levels(self.truncation, self.bits)

    @cached_property
    def weights(self) -> Weights:
        # Which indices coincide in an entry is known only for our own oracles.
        if self._source == "given":
            return Weights(self.truncation, None)
        rows = self.sde.indices if self.has_tables else arithmetic_of(self.sde).coincidences
        return Weights(self.truncation, rows)

    @property
    def drift_alpha(self) -> float:
        oracles, weights = self.oracles, self.weights
        queried = float(oracles.drift_values.alpha * oracles.drift_positions.alpha)
        return 2 * queried * weights.heaviest * weights.widest

    @property
    def linear_alpha(self) -> float:
        return self.count * float(getattr(self.oracles.linear_values, "alpha", 0.0))

    def with_drift(self, indices: np.ndarray, values: Array) -> Self:
        other = super().with_drift(indices, values)
        other.weights = Weights(self.truncation, indices)
        return other

    def take_state(self, builder: Builder) -> Register:
        memory.require(
            self.count * self.bits * _BYTES_PER_QUBIT,
            f"A circuit on {memory.count(self.count)} registers",
            self.truncation.way_out,
        )
        return builder.take(self.count * self.bits, "state")

    def take_transition(self, builder: Builder) -> list[Register]:
        """The registers ``"state"``, ``"copy"``, ``"i"``, ``"j"`` and ``"l"``."""
        state = self.take_state(builder)
        copy = builder.take(len(state), "copy")
        return [state, copy, *(builder.take(self.bits, role) for role in "ijl")]

    def value(self, modes: Modes) -> int:
        """What the state register holds for particles in ``modes``."""
        places = range(self.count - 1, -1, -1)
        pairs = zip(sorted(map(self.numbering.value, modes)), places, strict=False)
        return sum(value << self.bits * place for value, place in pairs)

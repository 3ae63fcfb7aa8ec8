"""How the ``slots`` encoding stores Fock states."""

import copy
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from ...fock.states import Modes
from ...problem import memory
from ...problem.arrays import Array
from ...problem.observables import Observable
from ..builder import Builder, Register
from ..queried import QueriedLayout
from .encodings import SlotsDrift, SlotsGenerator
from .states import ObservableState, ReadoutState

_BYTES_PER_GATE = 2000


class Slots(QueriedLayout):
    """``p`` index registers, or slots, each holding a particle's mode or the blank.

    ``|m⟩`` is stored as the normalised sum over all arrangements of its particles and blanks.
    Nothing is sorted. This object only describes the layout: the operations take it as their
    first argument, and put the slots on their first wires, as the register ``"state"``.

    Args:
        sde: the equation, with a divergence-free drift.
        cutoff: ``k``; keeps the states with ``Σ λ_i m_i <= k``.
        particles: ``p``; keeps the states with ``Σ m_i <= p``. Give this or ``cutoff``.
        oracles: as for ``Quantum``.

    Attributes:
        count: the number of slots.
        bits: the qubits of one slot.
    """

    _softness: Callable[[np.ndarray], Array] | None = None

    @property
    def centre(self) -> float:
        """Half of the most that ``A`` can be on the slots."""
        return self.count * float(self.oracles.damping_rotation.alpha) / 2

    @staticmethod
    def _least_width(count: int, bits: int, coupled: bool) -> int:
        return (count + coupled) * bits + 4

    def drift_encoding(self, wires: Any = None) -> SlotsDrift:
        return SlotsDrift(self, wires)

    def _generator(self, damping: Array, drift: Array, linear: Array) -> SlotsGenerator:
        return SlotsGenerator(self, damping, drift, linear=linear)

    def observable_state(
        self, observable: Observable, noise: Array = None, weights: Array = None
    ) -> ObservableState:
        return ObservableState(self, observable, noise=noise, weights=weights)

    def readout_state(
        self, initial: Array, noise: Array = None, variance: Any = None
    ) -> ReadoutState:
        return ReadoutState(self, initial, noise=noise, variance=variance)

    def softened(self, softness: Callable[[np.ndarray], Array], readout: bool = False) -> Self:
        other = copy.copy(self)
        other.oracles, other._softness = self.oracles, softness
        other.readout_softness = softness if readout else None
        return other

    def _take(self, builder: Builder) -> list[Register]:
        memory.require(
            6 * self.count**2 * self.bits * _BYTES_PER_GATE,
            f"A circuit on {memory.count(self.count)} slots",
            self.truncation.way_out,
        )
        return [builder.take(self.bits, "state") for _ in range(self.count)]

    def _ways(self, modes: Modes) -> int:
        """How many arrangements particles in ``modes`` have."""
        repeats = math.prod(map(math.factorial, Counter(modes).values()))
        return math.perm(self.count, len(modes)) // repeats

    def _rising(self, modes: Modes) -> int:
        """The value of the state register with the blanks first, and then rising values."""
        values = sorted(map(self._numbering.value, modes), reverse=True)
        return sum(value << self.bits * slot for slot, value in enumerate(values))

    def _arrangements(self, modes: Modes) -> list[int]:
        """The values of the state register that ``modes`` is spread over."""
        counts, ways = Counter(map(self._numbering.value, modes)), self._ways(modes)
        memory.require(
            ways * len(modes) * self.bits * _BYTES_PER_GATE,
            f"A state of {memory.count(ways)} arrangements",
            "Lower cutoff or particles.",
        )
        return list(self._place(list(counts.items()), frozenset(range(self.count))))

    def _place(self, counts: list[Any], free: frozenset[int]) -> Iterator[int]:
        if not counts:
            yield 0
            return
        value, count = counts[0]
        for chosen in itertools.combinations(sorted(free), count):
            key = sum(value << self.bits * slot for slot in chosen)
            yield from (key + rest for rest in self._place(counts[1:], free.difference(chosen)))

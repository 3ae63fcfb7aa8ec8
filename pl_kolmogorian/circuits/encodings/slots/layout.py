"""How the ``slots`` encoding stores Fock states."""

import copy
from typing import Self

from ....errors import ProblemError
from ....numerics.arrays import Array
from ..layout import Softness
from .encodings import SlotsDrift, SlotsGenerator
from .registers import SlotRegisters
from .states import ObservableState, ReadoutState


class Slots(SlotRegisters):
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

    _drift_kind = SlotsDrift
    _observable_kind = ObservableState
    _readout_kind = ReadoutState

    @property
    def centre(self) -> float:
        """Half of the most that ``A`` can be on the slots."""
        return self.count * float(self.oracles.damping_rotation.alpha) / 2

    @staticmethod
    def _least_width(count: int, bits: int, coupled: bool) -> int:
        return (count + coupled) * bits + 4

    def generator(self, damping: Array, drift: Array, linear: Array) -> SlotsGenerator:
        return SlotsGenerator(self, damping, drift, linear=linear)

    def softened(self, softness: Softness, readout: bool = False) -> Self:
        if self.truncation.fastest > self.truncation.lowest and self._source == "arithmetic":
            raise ProblemError(
                "cutoff cannot be trained on arithmetic oracles with unequal rates. Use "
                "oracles='table'."
            )
        other = copy.copy(self)
        other.oracles, other.softness = self.oracles, softness
        other.readout_softness = softness if readout else None
        return other

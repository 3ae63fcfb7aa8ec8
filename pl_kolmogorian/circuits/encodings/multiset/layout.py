"""How the ``multiset`` encoding stores Fock states."""

from ....numerics.arrays import Array
from ..encoding import Encoding
from .encodings import MultisetDrift, MultisetGenerator
from .sorted import SortedRegisters
from .states import MultisetObservable, MultisetReadout


class Multiset(SortedRegisters):
    """``p`` index registers that list the particles' modes in rising order, and then blanks.

    This is the paper's encoding. Its circuits are too wide for a state vector, so run them on
    ``kolmogorian.sparse``. The operations take this object as their first argument, and put the
    registers on their first wires, as ``"state"``.

    Args:
        sde: the equation, with a divergence-free drift.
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

    _drift_kind = MultisetDrift
    _observable_kind = MultisetObservable
    _readout_kind = MultisetReadout

    def _against_arithmetic(self) -> str | None:
        if self.truncation.fastest > self.truncation.lowest:
            return "with unequal rates they serve only the slots encoding"
        return super()._against_arithmetic()

    @property
    def centre(self) -> float:
        """Half of the most that ``A`` can be on the kept states."""
        return self.levels.unit * self.levels.limit / 2

    def rounding(self, drift_scale: float = 1.0) -> float:
        return super().rounding(drift_scale) + self.levels.error

    @staticmethod
    def _least_width(count: int, bits: int, coupled: bool) -> int:
        return (2 * count + 3 if coupled else count) * bits + 3

    def generator(self, damping: Array, drift: Array, linear: Array) -> MultisetGenerator:
        return MultisetGenerator(self, damping, drift, linear=linear)


class MultisetEncoding(Encoding):
    """The paper's own, for the paper's generator."""

    frames = trains_in = ("steady",)
    needs_papers = has_oracles = True
    layout_kind = Multiset

"""How the ``slots`` encoding stores Fock states."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from ..fock.states import Modes
from ..fock.truncation import Truncation
from ..problem import checks, memory
from ..problem.sde import QuadraticSDE, require_divergence_free
from .builder import Builder, Register
from .oracles import Oracles, table_oracles
from .tables import index_bits

_BYTES_PER_GATE = 2000


class Slots:
    """``p`` index registers, or slots, each holding a particle's mode or the blank.

    ``|m⟩`` is stored as the normalised sum over all arrangements of its particles and blanks.
    Nothing is sorted. This object only describes the layout: the operations take it as their
    first argument, and put the slots on their first wires, as the register ``"state"``.

    Args:
        sde: the equation, with a divergence-free drift.
        cutoff: ``k``; keeps the states with ``Σ λ_i m_i <= k``.
        particles: ``p``; keeps the states with ``Σ m_i <= p``. Give this or ``cutoff``.
        oracles: replaces the oracles made from the equation's tables.

    Attributes:
        count: the number of slots.
        bits: the qubits of one slot.
    """

    def __init__(
        self,
        sde: QuadraticSDE,
        cutoff: float | None = None,
        *,
        particles: int | None = None,
        oracles: Oracles | None = None,
    ) -> None:
        checks.instance("sde", sde, QuadraticSDE, "a QuadraticSDE")
        require_divergence_free(sde)
        self.sde = sde
        self._truncation = Truncation(sde.damping, cutoff, particles)
        self.count, self.bits = max(self._truncation.particles, 1), index_bits(sde.size)
        memory.require(
            6 * self.count**2 * self.bits * _BYTES_PER_GATE,
            f"A circuit on {memory.count(self.count)} slots",
            "Lower cutoff or particles.",
        )
        if oracles is not None:
            checks.instance("oracles", oracles, Oracles, '"auto", "table" or an Oracles')
            oracles.require_fit(self.bits, self._truncation)
            self.oracles = oracles

    @cached_property
    def oracles(self) -> Oracles:
        return table_oracles(self.sde, self._truncation)

    @property
    def centre(self) -> float:
        """Half of the most that ``A`` can be on the slots."""
        return self.count * float(self.oracles.damping_rotation.alpha) / 2

    def _take(self, builder: Builder) -> list[Register]:
        return [builder.take(self.bits, "state") for _ in range(self.count)]

    def _arrangements(self, modes: Modes) -> list[int]:
        """The values of the state register that ``modes`` is spread over."""
        counts = Counter(mode + 1 for mode in modes)
        ways = math.perm(self.count, len(modes)) // math.prod(map(math.factorial, counts.values()))
        memory.require(
            ways * len(modes) * self.bits * _BYTES_PER_GATE,
            f"A state of {memory.count(ways)} arrangements",
            "Lower the observable's degree, cutoff or particles.",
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

"""What the operations of the ``slots`` encoding need to know of its registers."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence

from ....fock.basis import Truncation
from ....fock.states import Modes
from ....models._numbering import Numbering
from ....numerics import memory
from ....numerics.arrays import Array
from ...gates.builder import Builder, Register
from ...gates.template import Template
from ...oracles.arithmetic.oracles import SparseValues
from ...oracles.equation import needs_levels
from ..queried import QueriedLayout
from .cutoff import mark_outside, soften

_BYTES_PER_GATE = 2000


class Registers:
    """``count`` slots of ``bits`` qubits, each with a mode as ``numbering`` says, or blank."""

    truncation: Truncation
    numbering: Numbering
    count: int
    bits: int

    @staticmethod
    def of(truncation: Truncation, numbering: Numbering) -> "Registers":
        slots = Registers()
        slots.truncation, slots.numbering = truncation, numbering
        slots.count, slots.bits = max(truncation.particles, 1), numbering.bits
        return slots

    def confine(self, builder: Builder, state: list[Register]) -> Register:
        """Keep a generator within the cutoff. Returns the qubit that a soft one takes, if any."""
        return ()

    def particle(self, modes: Sequence[int], amplitudes: Array) -> Template:
        """One slot in the state ``Σ amplitudes[n] |modes[n]⟩``, normalised."""
        return SparseValues(self.numbering, dict(zip(modes, amplitudes, strict=True)))

    def take_slots(self, builder: Builder) -> list[Register]:
        memory.require(
            6 * self.count**2 * self.bits * _BYTES_PER_GATE,
            f"A circuit on {memory.count(self.count)} slots",
            self.truncation.way_out,
        )
        return [builder.take(self.bits, "state") for _ in range(self.count)]

    def ways(self, modes: Modes) -> int:
        """How many arrangements particles in ``modes`` have."""
        repeats = math.prod(map(math.factorial, Counter(modes).values()))
        return math.perm(self.count, len(modes)) // repeats

    def rising(self, modes: Modes) -> int:
        """The value of the state register with the blanks first, and then rising values."""
        values = sorted(map(self.numbering.value, modes), reverse=True)
        return sum(value << self.bits * slot for slot, value in enumerate(values))

    def arrangements(self, modes: Modes) -> list[int]:
        """The values of the state register that ``modes`` is spread over."""
        counts, ways = Counter(map(self.numbering.value, modes)), self.ways(modes)
        memory.require(
            ways * len(modes) * self.bits * _BYTES_PER_GATE,
            f"A state of {memory.count(ways)} arrangements",
            "Lower cutoff or particles.",
        )
        return list(self._place(list(counts.items()), frozenset(range(self.count))))

    def _place(self, counts: list[tuple[int, int]], free: frozenset[int]) -> Iterator[int]:
        if not counts:
            yield 0
            return
        value, count = counts[0]
        for chosen in itertools.combinations(sorted(free), count):
            key = sum(value << self.bits * slot for slot in chosen)
            yield from (key + rest for rest in self._place(counts[1:], free.difference(chosen)))


class SlotRegisters(QueriedLayout, Registers):
    """``Slots``, without the operations that are made from it."""

    def confine(self, builder: Builder, state: list[Register]) -> Register:
        if needs_levels(self.truncation):
            mark_outside(builder, state, self.oracles)
        if self.softness is None:
            return ()
        return soften(builder, state, self.truncation, self.softness)

"""The registers of the ``slots`` encoding, and the cutoff on ``Σ λ m`` as gates.

The hard and the soft cutoff both run first in ``W``, on ancillas that are still 0.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence

from pennylane.operation import Operator

from ....fock.basis import Truncation
from ....fock.states import Modes
from ....models.numbering import Numbering
from ....numerics import memory
from ....numerics.arrays import Array, common
from ...gates.builder import Builder, Register, address
from ...gates.template import Template
from ...oracles.arithmetic.oracles import EqualDamping, SparseValues
from ...oracles.equation import Oracles, distinct_levels, needs_levels
from ...oracles.tables import DampingValues
from ..layout import QueriedLayout, Softness

_BYTES_PER_GATE = 2000


def mark_outside(builder: Builder, state: Sequence[Register], oracles: Oracles) -> None:
    """Set a new qubit where ``Σ λ m > k``. It stays set, so that the two sides never mix."""
    oracle, limit = oracles.damping_values, oracles.level_limit
    assert oracle is not None
    bits = ((len(state) - 1) * (limit + 1)).bit_length()
    total, output = _borrow(builder, bits, len(oracle.wires) - len(state[0]))

    def add_levels(register: Register) -> None:
        # Starting here, the sum carries out of ``total`` just when it passes the limit.
        builder.write(2**bits - limit - 1, total)
        _add_levels(builder, oracle, state, output, (limit + 1).bit_length(), register)

    add_levels(builder.take(1, "ancilla", "outside") + total)
    start = len(builder.steps)
    add_levels(total)
    builder.invert_from(start)


def soften(
    builder: Builder,
    state: Sequence[Register],
    truncation: Truncation,
    softness: Softness,
) -> Register:
    """Leave the amplitude ``softness(Σ λ m)`` on the 0 of a new qubit, which is returned."""
    levels, codes, meanings = distinct_levels(truncation)
    # Equal levels need no table, and so serve registers that hold wave vectors too.
    oracle = EqualDamping(len(state[0]), 1.0) if (levels == 1).all() else DampingValues(levels)
    bits = int(levels.max()).bit_length()
    total, output = _borrow(builder, int(codes.max()).bit_length(), bits)
    (qubit,) = builder.take(1, "ancilla")
    xp, amplitudes = common(softness(meanings))
    start = len(builder.steps)
    _add_levels(builder, oracle, state, output, bits, total)
    with builder.undoing(start):
        # The angle has no derivative where the amplitude rounds to 1.
        angles = builder.values(2 * xp.arccos(amplitudes * (1 - 1e-14)))
        for code, angle in zip(codes.tolist(), angles, strict=True):
            builder.ry(angle, qubit, address(total, code))
    return (qubit,)


def _borrow(builder: Builder, first: int, second: int) -> tuple[Register, Register]:
    """Two registers of idle ancillas, which must be left in 0."""
    busy = builder.registers.get("outside", ())
    idle = tuple(wire for wire in builder.registers["ancilla"] if wire not in busy)
    idle += builder.take(max(0, first + second - len(idle)), "ancilla")
    return idle[:first], idle[first : first + second]


def _add_levels(
    builder: Builder,
    oracle: Operator,
    state: Sequence[Register],
    output: Register,
    bits: int,
    total: Register,
) -> None:
    """Add each slot's level to ``total``. It passes through the first ``bits`` of ``output``."""
    for slot in state:
        start = len(builder.steps)
        builder.call(oracle, slot + output)
        with builder.undoing(start):
            for place, wire in enumerate(reversed(output[:bits])):
                builder.increment(total[: len(total) - place], ((wire, 1),))


class Registers:
    """``count`` slots of ``bits`` qubits, each with a mode as ``numbering`` says, or blank."""

    truncation: Truncation
    numbering: Numbering
    count: int
    bits: int
    softness: Softness | None = None

    @staticmethod
    def of(
        truncation: Truncation, numbering: Numbering, softness: Softness | None = None
    ) -> "Registers":
        slots = Registers()
        slots.softness = softness
        slots.truncation, slots.numbering = truncation, numbering
        slots.count, slots.bits = max(truncation.particles, 1), numbering.bits
        return slots

    def confine(self, builder: Builder, state: list[Register]) -> Register:
        """Keep a generator within the cutoff. Returns the qubit that a soft one takes, if any."""
        if self.softness is None:
            return ()
        return soften(builder, state, self.truncation, self.softness)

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
        return Registers.confine(self, builder, state)

"""``W``, the change of frame in which the ``slots`` block encodings act on one qubit.

With ``G = Σ g_ijk |j,k⟩(⟨i,0| + ⟨0,i|)`` on two slots,

    C = Σ_{a<b} (G - G†)_ab (1 + blanks in the other slots)^(-1/2).

``W`` picks a pair of slots and sets the qubit ``signal`` if both are full. It then takes one
particle through ``Val_c``, or two through ``Pos_c``, to ``|i, j, k⟩``. Flipping ``signal`` in this
frame is therefore ``G`` one way and ``G†`` the other. For ``A``, ``W`` picks one slot and writes
its rate on ``signal``.
"""

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ...problem.arrays import Array, common
from ..builder import Builder, Register, equals
from ..loading import load
from ..routine import Controls

if TYPE_CHECKING:
    from .layout import Slots


def drift_alpha(slots: "Slots") -> float:
    """The normalisation of ``C``."""
    values, positions = slots.oracles.drift_values, slots.oracles.drift_positions
    return math.comb(slots.count, 2) * math.sqrt(2) * float(values.alpha * positions.alpha)


class Frame:
    """Takes the wires of ``W`` and writes its steps.

    Args:
        drift: ``C`` is scaled by this number, between -1 and 1. None leaves ``C`` out.
        damping: whether there is a branch for ``A``.
        drift_share: the probability of the branch for ``C``, when there are both.

    Attributes:
        signal: the qubit to act on. In the branch for ``A``, its ``Z`` is ``1 - A / centre``,
            and its ``X`` and ``Y`` are 0.
        for_drift, for_damping: the controls that select each branch.
    """

    def __init__(
        self,
        builder: Builder,
        slots: "Slots",
        drift: Array,
        damping: bool,
        drift_share: float = 0.0,
    ) -> None:
        self._builder, self._slots, self._oracles = builder, slots, slots.oracles
        self._state = slots._take(builder)
        self._pairs = list(itertools.combinations(range(slots.count), 2))
        has_drift = drift is not None
        branch = self._take(has_drift and damping)
        self.for_drift, self.for_damping = equals(branch, 1), equals(branch, 0)
        self._pair = self._take(max(len(self._pairs) - 1, 0).bit_length())
        self._note = self._take(bool(self._pairs))
        self.signal, self._flag = self._take(2)
        self._spare = self._take(slots.bits * has_drift)

        if has_drift and slots._truncation.cuts_levels:
            self._mark_outside()
        for wire in branch:
            builder.ry(2 * math.asin(math.sqrt(drift_share)), wire)
        self._bring_pair_forward()
        for note in self._note:
            # The particle of a half-empty pair goes first. For A, either slot does.
            if has_drift:
                builder.x(note, self.for_drift + equals(self._state[0], 0))
            if damping:
                builder.h(note, self.for_damping)
            builder.swap(self._state[0], self._state[1], ((note, 1),))
        if damping:
            registers = (*self._state[0], self._flag)
            self._query(self._oracles.damping_rotation, registers, self.for_damping)
            builder.x(self.signal, (*self.for_damping, (self._flag, 1)))
        if has_drift:
            self._couple(drift)

    def _take(self, count: int) -> Register:
        return self._builder.take(int(count), "ancilla")

    def _query(self, oracle: Any, registers: Register, controls: Controls) -> None:
        work = self._take(len(oracle.wires) - len(registers))
        self._builder.call(oracle, registers + work, controls)

    def _mark_outside(self) -> None:
        """Set a qubit where ``Σ λ m > k``. It stays set, so that the two sides never mix."""
        builder, oracle, limit = (
            self._builder,
            self._oracles.damping_values,
            self._oracles.level_limit,
        )
        bits = ((len(self._state) - 1) * (limit + 1)).bit_length()
        needed = bits + len(oracle.wires) - self._slots.bits
        # The other ancillas are still 0, and will be again.
        idle = builder.registers["ancilla"]
        idle += self._take(max(0, needed - len(idle)))
        total, output = idle[:bits], idle[bits:needed]
        level = output[: (limit + 1).bit_length()]

        def add_levels(register: Register) -> None:
            # Starting here, the sum carries out of ``total`` just when it passes the limit.
            for wire, bit in equals(total, 2**bits - limit - 1):
                if bit:
                    builder.x(wire)
            for slot in self._state:
                start = len(builder.steps)
                builder.call(oracle, slot + output)
                with builder.undoing(start):
                    for place, wire in enumerate(reversed(level)):
                        builder.increment(register[: len(register) - place], ((wire, 1),))

        add_levels(self._take(1) + total)
        start = len(builder.steps)
        add_levels(total)
        builder.invert_from(start)

    def _bring_pair_forward(self) -> None:
        count = len(self._pairs)
        if count > 1:
            load(self._builder, self._pair, range(count), np.ones(count))
        for code, pair in enumerate(self._pairs):
            # A 0 bit needs no control if no code has a 1 there instead.
            bits = enumerate(equals(self._pair, code))
            controls = tuple(bit for place, bit in bits if bit[1] or code + 2**place < count)
            vacant = [slot for slot in (0, 1) if slot not in pair]
            for front, back in zip(vacant, [slot for slot in pair if slot > 1], strict=True):
                self._builder.swap(self._state[front], self._state[back], controls)

    def _couple(self, scale: Array) -> None:
        builder, (first, second) = self._builder, self._state[:2]
        builder.x(self.signal, self.for_drift)
        builder.x(self.signal, self.for_drift + equals(second, 0))
        one, two = ((self.signal, 0),), ((self.signal, 1),)
        self._weigh_by_blanks(scale, self.for_drift + one)
        # The rest only reads the signal, so it does no harm in the branch for A.
        builder.h(self._note[0], one)
        for source, goal in zip(first, self._spare, strict=True):
            builder.x(goal, (*one, (source, 1)))
            builder.x(source, ((goal, 1),))
        self._query(self._oracles.drift_values, self._spare + first + second, one)
        self._query(self._oracles.drift_positions, self._spare + first + second, two)

    def _weigh_by_blanks(self, scale: Array, controls: Controls) -> None:
        """Leave ``scale / √(1 + blanks in the other slots)`` on the flag's 0."""
        builder, others = self._builder, self._state[2:]
        bits = len(others).bit_length()
        counter = self._spare[:bits] + self._take(max(0, bits - len(self._spare)))
        start = len(builder.steps)
        for most, slot in enumerate(others, start=1):
            builder.increment(counter[bits - most.bit_length() :], equals(slot, 0))
        xp, scale, roots = common(scale, np.sqrt(1 + np.arange(len(others) + 1)))
        with builder.undoing(start):
            for blanks, angle in enumerate(builder.values(2 * xp.arccos(scale / roots))):
                builder.ry(angle, self._flag, controls + equals(counter, blanks))

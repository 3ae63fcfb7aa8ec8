"""``W``, the change of frame in which the ``slots`` block encodings act on one qubit, the signal.

With ``G = Σ g_ijk |j,k⟩(⟨i,0| + ⟨0,i|)`` on two slots, the quadratic drift is

    C = Σ_{a<b} (G - G†)_ab (1 + blanks in the other slots)^(-1/2).

For it, ``W`` picks a pair of slots and sets the signal if both are full. It then takes one
particle through ``Val_c``, or two through ``Pos_c``, to ``|i, j, k⟩``. Flipping the signal in this
frame is therefore ``G`` one way and ``G†`` the other. A linear drift does the same on one slot.
For ``A``, ``W`` picks one slot and writes its rate on the signal.
"""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from pennylane.operation import Operator

from ...problem.arrays import Array, common
from ..builder import Builder, Register, equals
from ..levels import needs_levels
from ..loading import load
from ..routine import Controls
from .cutoff import mark_outside, soften
from .registers import SlotRegisters

DAMPING, QUADRATIC, LINEAR = "damping", "quadratic", "linear"


def drift_alphas(slots: SlotRegisters) -> dict[str, float]:
    """The normalisation of each part of ``C`` that is there."""
    oracles = slots.oracles
    both = float(oracles.drift_values.alpha * oracles.drift_positions.alpha)
    alphas = {
        QUADRATIC: math.comb(slots.count, 2) * math.sqrt(2) * both,
        LINEAR: slots.count * float(getattr(oracles.linear_values, "alpha", 0.0)),
    }
    return {part: alpha for part, alpha in alphas.items() if alpha}


class Frame:
    """Takes the wires of ``W`` and writes its steps.

    Args:
        shares: the weight of each branch that is wanted, among the three parts of the generator.
        scales: each part of ``C`` is multiplied by its number here, between -1 and 1.

    Attributes:
        signal: in a branch for ``C``, its ``Y`` is ``iC / α``. In that for ``A``, its ``Z`` is
            ``1 - A / centre``, and its ``X`` and ``Y`` are 0.
        branches: the controls that select each branch.
    """

    def __init__(
        self,
        builder: Builder,
        slots: SlotRegisters,
        shares: Mapping[str, float],
        scales: Mapping[str, Array],
    ) -> None:
        self._builder, self._oracles = builder, slots.oracles
        self._state = slots.take_slots(builder)
        self._pairs = list(itertools.combinations(range(slots.count), 2))
        branch = self._take(max(len(shares) - 1, 0).bit_length())
        self.branches = {part: _picks(branch, n, len(shares)) for n, part in enumerate(shares)}
        pair = self._take(max(len(self._pairs) - 1, 0).bit_length())
        self._note = self._take(bool(self._pairs))
        self.signal, self._flag = self._take(2)
        self._spare = self._take(slots.bits * bool(scales))

        soft: Register = ()
        if scales and needs_levels(slots.truncation):
            mark_outside(builder, self._state, slots.oracles)
        if scales and slots.softness is not None:
            soft = soften(builder, self._state, slots.truncation, slots.softness)
        if shares:
            load(builder, branch, range(len(shares)), np.sqrt(list(shares.values())))
        self._bring_forward(pair)
        if DAMPING in shares:
            self._write_rate()
        if QUADRATIC in shares:
            self._couple(scales[QUADRATIC])
        if LINEAR in shares:
            self._hop(scales[LINEAR])
        if soft:
            # What S drops on one side must not meet what it drops on the other.
            builder.swap(soft, self._take(1), ((self.signal, 1),))

    def _take(self, count: int) -> Register:
        return self._builder.take(int(count), "ancilla")

    def _query(self, oracle: Operator, registers: Register, controls: Controls) -> None:
        work = self._take(len(oracle.wires) - len(registers))
        self._builder.call(oracle, registers + work, controls)

    def _bring_forward(self, chooser: Register) -> None:
        """Move any pair to the first two slots, and then the slot that the branch needs first."""
        builder, count = self._builder, len(self._pairs)
        if not count:
            return
        load(builder, chooser, range(count), np.ones(count))
        for code, pair in enumerate(self._pairs):
            vacant = [slot for slot in (0, 1) if slot not in pair]
            for front, back in zip(vacant, [slot for slot in pair if slot > 1], strict=True):
                builder.swap(self._state[front], self._state[back], _picks(chooser, code, count))
        (note,) = self._note
        for part, controls in self.branches.items():
            if part == QUADRATIC:
                builder.set(note, controls + equals(self._state[0], 0))
            else:
                builder.h(note, controls)
        builder.swap(self._state[0], self._state[1], ((note, 1),))

    def _write_rate(self) -> None:
        branch = self.branches[DAMPING]
        self._query(self._oracles.damping_rotation, (*self._state[0], self._flag), branch)
        # Only this branch has turned the flag so far.
        self._builder.x(self.signal, ((self._flag, 1),))

    def _couple(self, scale: Array) -> None:
        builder, (first, second), branch = self._builder, self._state[:2], self.branches[QUADRATIC]
        builder.set(self.signal, branch + equals(second, 0))
        builder.x(self.signal, branch)
        self._weigh_by_blanks(scale, (*branch, (self.signal, 0)))
        # The rest only reads the signal, so it does no harm in the branch for A.
        branch = branch if LINEAR in self.branches else ()
        one, two = (*branch, (self.signal, 0)), (*branch, (self.signal, 1))
        builder.h(self._note[0], one)
        for source, goal in zip(first, self._spare, strict=True):
            builder.set(goal, (*one, (source, 1)))
            builder.x(source, ((goal, 1),))
        self._query(self._oracles.drift_values, self._spare + first + second, one)
        self._query(self._oracles.drift_positions, self._spare + first + second, two)

    def _weigh_by_blanks(self, scale: Array, controls: Controls) -> None:
        """Leave ``scale / √(1 + blanks in the other slots)`` on the flag's 0."""
        builder, others = self._builder, self._state[2:]
        xp, scale, roots = common(scale, np.sqrt(1 + np.arange(len(others) + 1)))
        angles = 2 * xp.arccos(scale / roots)
        if len(others) == 1:  # One slot needs no counter.
            builder.ry(angles[0], self._flag, controls)
            builder.ry(angles[1] - angles[0], self._flag, controls + equals(others[0], 0))
            return
        bits = len(others).bit_length()
        counter = self._spare[:bits] + self._take(max(0, bits - len(self._spare)))
        start = len(builder.steps)
        for most, slot in enumerate(others, start=1):
            builder.increment(counter[bits - most.bit_length() :], equals(slot, 0))
        with builder.undoing(start):
            for blanks, angle in enumerate(builder.values(angles)):
                builder.ry(angle, self._flag, controls + equals(counter, blanks))

    def _hop(self, scale: Array) -> None:
        builder, branch = self._builder, self.branches[LINEAR]
        xp, scale = common(scale)
        builder.h(self.signal, branch)
        builder.ry(2 * xp.arccos(scale), self._flag, (*branch, (self.signal, 0)))
        self._query(
            self._oracles.linear_values, (self.signal, *self._state[0], *self._spare), branch
        )


def _picks(register: Register, code: int, count: int) -> Controls:
    """Controls that tell ``code`` from the other numbers below ``count``."""
    bits = enumerate(equals(register, code))
    return tuple(bit for place, bit in bits if bit[1] or code + 2**place < count)[::-1]

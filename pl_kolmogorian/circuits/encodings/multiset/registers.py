"""Reversible arithmetic on a multiset: ``count`` sorted registers of ``bits`` qubits, blanks last.

A register called ``"record"`` starts in 0, and keeps what is needed to undo the operation.
"""

import itertools

from pennylane.operation import Operator

from ...gates.builder import Register, equals
from ...gates.template import Template
from ...gates.workspace import Workspace, shared
from ...oracles.arithmetic.integers import (
    Equal as Equal,  # The first release's pickles name it here.
)
from ...oracles.arithmetic.integers import add, compare, mark_equal


def take_multiset(space: Workspace, count: int, bits: int, *roles: str) -> list[Register]:
    return [space.take(bits, *roles) for _ in range(count)]


class Removal(Template):
    """``|m, i, 0⟩ → |m - e_i, i, record⟩``. The record's last wire is 1 if ``m`` had an ``i``."""

    def __init__(self, count: int, bits: int) -> None:
        space = Workspace()
        slots, index = take_multiset(space, count, bits, "state"), space.take(bits, "index")
        *moved, done = space.take(count, "record")
        # Once found, the particle matches at every step, and so is carried to the end.
        for (slot, following), flag in zip(itertools.pairwise(slots), moved, strict=True):
            mark_equal(space, slot, index, flag)
            space.swap(slot, following, ((flag, 1),))
        mark_equal(space, slots[-1], index, done)
        space.x(done, equals(slots[-1] + index, 0))
        space.copy(index, slots[-1], ((done, 1),))
        self._finish(space)


class Insertion(Template):
    """``|m, i, 0⟩ → |m + e_i, i, record⟩``. The record's last wire is 1 if there was room.

    It is 0 for a blank ``i``, as in ``Removal``.
    """

    def __init__(self, count: int, bits: int) -> None:
        space = Workspace()
        slots, index = take_multiset(space, count, bits, "state"), space.take(bits, "index")
        *moved, done = space.take(count, "record")
        space.x(done, equals(slots[-1], 0))
        space.x(done, equals(slots[-1] + index, 0))
        space.copy(index, slots[-1])
        for (slot, earlier), flag in zip(itertools.pairwise(slots[::-1]), moved, strict=True):
            compare(space, earlier, slot, flag)
            # The blank is stored as 0, but sorts as infinity.
            space.x(flag, equals(earlier, 0))
            space.swap(earlier, slot, ((flag, 1),))
        self._finish(space)


class Occupation(Template):
    """``|m, i, 0⟩ → |m, i, m_i⟩``."""

    def __init__(self, count: int, bits: int) -> None:
        space = Workspace()
        slots, index = take_multiset(space, count, bits, "state"), space.take(bits, "index")
        number = space.take(count.bit_length(), "number")
        for slot in slots:
            start = len(space.steps)
            space.copy(index, slot)
            with space.undoing(start):
                space.increment(number, equals(slot, 0))
        self._finish(space)


class SupportSize(Template):
    """``|m, 0, 0⟩ → |m, |m|_0, record⟩``. The record marks the first register of each mode."""

    def __init__(self, count: int, bits: int) -> None:
        space = Workspace()
        slots = take_multiset(space, count, bits, "state")
        number, marks = space.take(count.bit_length(), "number"), space.take(count, "record")
        space.mark_nonzero(slots[0], marks[0])
        for (earlier, slot), mark in zip(itertools.pairwise(slots), marks[1:], strict=True):
            space.mark_nonzero(slot, mark)
            mark_equal(space, earlier, slot, mark)
            # Two blanks are equal too.
            space.x(mark, equals(earlier + slot, 0))
        for mark in marks:
            space.increment(number, ((mark, 1),))
        self._finish(space)


def measure_support(space: Workspace, state: Register, count: int) -> tuple[Register, Register]:
    """New work wires that hold the two results of ``SupportSize``."""
    number, marks = space.work(count.bit_length()), space.work(count)
    space.apply(shared(SupportSize, count, len(state) // count), state, number, marks)
    return number, marks


class LevelSum(Template):
    """``|m, y, 0⟩ → |m, y + Σ level_i m_i, record⟩``, with a query to ``Val_λ`` for each register.

    ``oracle`` writes a level of ``level_bits`` bits, and ``y`` has ``total_bits``.
    """

    def __init__(
        self, count: int, bits: int, oracle: Operator, level_bits: int, total_bits: int
    ) -> None:
        space = Workspace()
        slots, total = take_multiset(space, count, bits, "state"), space.take(total_bits, "total")
        outputs = take_multiset(space, count, len(oracle.wires) - bits, "record")
        for slot, output in zip(slots, outputs, strict=True):
            space.apply(oracle, slot, output)
            add(space, output[:level_bits], total)
        self._finish(space)


def apply_recorded(space: Workspace, op: Template, *registers: Register) -> Register:
    """Apply ``op``, with new work wires for its record, and return those."""
    record = space.work(len(op.registers["record"]))
    space.apply(op, *registers, record)
    return record

"""``W``, the change of frame in which the ``slots`` block encodings act on one qubit, the signal.

A term with ``r`` creators and ``s <= r`` annihilators acts on ``r`` slots. It takes ``s`` modes and
``r - s`` blanks to ``r`` modes, over ``√((b + 1) ... (b + r - s))`` for ``b`` blanks in the other
slots. So with ``G = Σ g_ijk |j,k⟩(⟨i,0| + ⟨0,i|)``, the paper's quadratic drift is

    C = Σ_{a<b} (G - G†)_ab (1 + blanks in the other slots)^(-1/2).

``W`` picks the slots, and sets the signal unless they hold those blanks. It then takes ``s``
particles through one oracle, or ``r`` through the other, to ``|J, I⟩``. Flipping the signal in this
frame is therefore the term one way and its adjoint the other. Where ``r = s`` the signal goes both
ways. For ``A``, ``W`` picks one slot and writes its rate on the signal.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from pennylane.operation import Operator

from ....numerics.arrays import Array, common
from ...gates.builder import Builder, Register, address, equals
from ...gates.gate import Controls
from ...gates.loading import load
from .parts import Coupling, Hopping, Part, Rates, blank_factors
from .registers import Registers


class Frame:
    """Takes the wires of ``W`` and writes its steps.

    Args:
        parts: the branches, with any ``Rates`` first and any ``Hopping`` last.
        nodes: how many the register ``"node"`` tells apart.

    Attributes:
        signal: in the branch for ``Rates``, its ``Z`` is ``1 - A / centre``, and its ``X`` and
            ``Y`` are 0. In any other, its ``Y`` is what that ``Part`` encodes.
        branches: the controls that select each branch.
    """

    def __init__(
        self, builder: Builder, slots: Registers, parts: Sequence[Part], nodes: int = 1
    ) -> None:
        self._builder, self._nodes = builder, nodes
        self._node: Register | None = None
        self._state = slots.take_slots(builder)
        self._pairs = list(itertools.combinations(range(slots.count), 2))
        terms = [part.term for part in parts]
        moving = [term for term in terms if not isinstance(term, Rates)]
        shapes = [_shape(term) for term in moving]
        branch = self._take(max(len(parts) - 1, 0).bit_length())
        self.branches = [_picks(branch, n, len(parts)) for n in range(len(parts))]
        pair = self._take(max(len(self._pairs) - 1, 0).bit_length())
        ways = max([1 + bool(self._pairs), *(math.comb(*shape) for shape in shapes)])
        self._note = self._take((ways - 1).bit_length())
        self.signal, self._flag = self._take(2)
        self._spare = self._take(slots.bits * max((s for _, s in shapes), default=0))
        self._counter = self._spare
        self._is_alone = len(moving) == 1
        self._shares_spare = sum(isinstance(term, Coupling) for term in terms) > 1

        soft = slots.confine(builder, self._state) if moving else ()
        if parts:
            load(builder, branch, range(len(parts)), np.sqrt([part.share for part in parts]))
        self._bring_forward(pair, [_shape(term) for term in terms])
        for (term, _, scale), controls in zip(parts, self.branches, strict=True):
            if isinstance(term, Rates):
                self._write_rate(term, controls)
            elif isinstance(term, Hopping):
                self._hop(term, scale, controls)
            else:
                self._couple(term, scale, controls)
        if soft:
            # What S drops on one side must not meet what it drops on the other.
            builder.swap(soft, self._take(1), ((self.signal, 1),))

    def node(self) -> Register:
        if self._node is None:
            self._node = self._builder.take((self._nodes - 1).bit_length(), "node")
        return self._node

    def _take(self, count: int) -> Register:
        return self._builder.take(int(count), "ancilla")

    def _query(self, oracle: Operator, registers: Register, controls: Controls) -> None:
        work = self._take(len(oracle.wires) - len(registers))
        self._builder.call(oracle, registers + work, controls)

    def _bring_forward(self, chooser: Register, shapes: list[tuple[int, int]]) -> None:
        """Move any pair to the first two slots, with the slot that the branch needs first."""
        builder, state, count = self._builder, self._state, len(self._pairs)
        if not count:
            return
        load(builder, chooser, range(count), np.ones(count))
        for code, pair in enumerate(self._pairs):
            vacant = [slot for slot in (0, 1) if slot not in pair]
            for front, back in zip(vacant, [slot for slot in pair if slot > 1], strict=True):
                builder.swap(state[front], state[back], _picks(chooser, code, count))
        note = self._note[0]
        for shape, controls in zip(shapes, self.branches, strict=True):
            if shape == (2, 1):
                builder.set(note, controls + equals(state[0], 0))
            elif shape[0] == 1:
                builder.h(note, controls)
        builder.swap(state[0], state[1], ((note, 1),))
        # A longer term draws each further slot from those that are left.
        for front in range(2, max((creators for creators, _ in shapes), default=0)):
            left = len(state) - front
            chooser = self._take((left - 1).bit_length())
            load(builder, chooser, range(left), np.ones(left))
            for code in range(1, left):
                builder.swap(state[front], state[front + code], _picks(chooser, code, left))

    def _write_rate(self, term: Rates, branch: Controls) -> None:
        self._query(term.oracle, (*self._state[0], self._flag), branch)
        # Only this branch has turned the flag so far.
        self._builder.x(self.signal, ((self._flag, 1),))

    def _couple(self, term: Coupling, scale: Array, branch: Controls) -> None:
        builder, (creators, annihilators) = self._builder, _shape(term)
        front = sum(self._state[:creators], ())
        full = annihilators * len(self._state[0])
        ways = math.comb(creators, annihilators)
        if ways > 2:
            self._move_blanks_back(creators, annihilators, branch)
        if creators > annihilators:
            builder.set(self.signal, branch + equals(front[full:], 0))
            builder.x(self.signal, branch)
        else:
            # Slots that are all blank would look the same from both sides.
            builder.h(self.signal, branch)
            builder.h(self.signal, branch + equals(self._state[0], 0))
        self._weigh_by_blanks(term, scale, (*branch, (self.signal, 0)))
        # The rest only reads the signal, so it does no harm in the branch for A.
        branch = () if self._is_alone else branch
        one, two = (*branch, (self.signal, 0)), (*branch, (self.signal, 1))
        self._forget_blanks(ways, one)
        spare = self._spare[:full]
        if self._shares_spare:
            builder.swap(front[:full], spare, one)
        else:
            for source, goal in zip(front[:full], spare, strict=True):
                builder.set(goal, (*one, (source, 1)))
                builder.x(source, ((goal, 1),))
        self._query(term.right, spare + front, one)
        if term.left is not None:
            self._query(term.left, spare + front, two)

    def _move_blanks_back(self, creators: int, annihilators: int, branch: Controls) -> None:
        """Note which of the term's slots are blank, and swap those to its end."""
        builder, state = self._builder, self._state
        patterns = list(itertools.combinations(range(creators), creators - annihilators))[::-1]
        note = self._note[: (len(patterns) - 1).bit_length()]
        for code, blanks in enumerate(patterns):
            builder.write(code, note, branch + equals(sum((state[n] for n in blanks), ()), 0))
        for code, blanks in enumerate(patterns):
            early = [slot for slot in blanks if slot < annihilators]
            late = [slot for slot in range(annihilators, creators) if slot not in blanks]
            for blank, full in zip(early, late, strict=True):
                builder.swap(state[blank], state[full], branch + address(note, code))

    def _forget_blanks(self, ways: int, controls: Controls) -> None:
        """The note is an even sum over the ``ways`` to place the blanks. Take that to 0."""
        builder, start = self._builder, len(self._builder.steps)
        if ways == 2:
            builder.h(self._note[0], controls)
        elif ways > 2:
            load(builder, self._note[: (ways - 1).bit_length()], range(ways), np.ones(ways))
            builder.control_from(start, controls)
            builder.invert_from(start)

    def _weigh_by_blanks(self, term: Coupling, scale: Array, controls: Controls) -> None:
        """Leave ``scale``, over the factor for the blanks in the other slots, on the flag's 0."""
        builder, others = self._builder, self._state[term.creators :]
        roots = np.array(blank_factors(len(others), term.creators - term.annihilators))
        rows: list[tuple[Controls, Array, np.ndarray]]
        if np.ndim(scale) == 0:
            xp, scale, roots = common(scale, roots)
            rows = [((), 2 * xp.arccos(scale / roots), np.zeros(len(roots)))]
        else:
            rows = self._turns(scale / roots)
            if not np.ptp([row[1:] for row in rows], axis=2).any():
                others, rows = [], [(node, angles[:1], turns[:1]) for node, angles, turns in rows]
        if len(others) == 1:  # One slot needs no counter.
            for node, angles, phases in rows:
                self._turn(angles[0], phases[0], controls + node)
                blank = controls + node + equals(others[0], 0)
                self._turn(angles[1] - angles[0], phases[1] - phases[0], blank)
            return
        bits = len(others).bit_length()
        self._counter += self._take(max(0, bits - len(self._counter)))
        counter, start = self._counter[:bits], len(builder.steps)
        for most, slot in enumerate(others, start=1):
            builder.increment(counter[bits - most.bit_length() :], equals(slot, 0))
        with builder.undoing(start):
            for node, angles, phases in rows:
                for blanks, angle in enumerate(builder.values(angles)):
                    self._turn(angle, phases[blanks], controls + node + equals(counter, blanks))

    def _turns(self, table: np.ndarray) -> list[tuple[Controls, Array, np.ndarray]]:
        """For each row, the controls of its node, the flag's angles and the phases."""
        signs = np.where(table.real < 0, -1, 1)
        angles = 2 * np.arccos(signs * np.minimum(np.abs(table), 1))
        node = self.node() if len(table) > 1 else ()
        rows = enumerate(zip(angles, np.angle(signs * table + 0.0), strict=True))
        return [(address(node, n), *row) for n, row in rows]

    def _turn(self, angle: Array, phase: float, controls: Controls) -> None:
        self._builder.ry(angle, self._flag, controls)
        self._builder.phase(phase, controls)

    def _hop(self, term: Hopping, scale: Array, branch: Controls) -> None:
        builder = self._builder
        xp, scale = common(scale)
        builder.h(self.signal, branch)
        builder.ry(2 * xp.arccos(scale), self._flag, (*branch, (self.signal, 0)))
        self._query(term.oracle, (self.signal, *self._state[0], *self._spare), branch)


def _shape(term: Rates | Hopping | Coupling) -> tuple[int, int]:
    return (term.creators, term.annihilators) if isinstance(term, Coupling) else (1, 1)


def _picks(register: Register, code: int, count: int) -> Controls:
    """Controls that tell ``code`` from the other numbers below ``count``."""
    bits = enumerate(equals(register, code))
    return tuple(bit for place, bit in bits if bit[1] or code + 2**place < count)[::-1]

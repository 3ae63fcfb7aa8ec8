"""The ``slots`` block encodings. Each is ``W† M W``, so a control falls on ``M`` alone.

The block is where the ``"ancilla"`` wires start and end in 0. It equals the stated operator, over
``alpha``, on the kept states, and it never mixes them with others. In the basis that ``W``
prepares, ``M`` acts on one qubit, the signal.

A term with ``r`` creators and ``s <= r`` annihilators acts on ``r`` slots. It takes ``s`` modes and
``r - s`` blanks to ``r`` modes, over ``√((b + 1) ... (b + r - s))`` for ``b`` blanks in the other
slots. So with ``G = Σ g_ijk |j,k⟩(⟨i,0| + ⟨0,i|)``, the paper's quadratic drift is

    C = Σ_{a<b} (G - G†)_ab (1 + blanks in the other slots)^(-1/2).

``W`` picks the slots, and sets the signal unless they hold those blanks. It then takes ``s``
particles through one oracle, or ``r`` through the other, to ``|J, I⟩``. Flipping the signal in this
basis is therefore the term one way and its adjoint the other. Where ``r = s`` the signal goes both
ways. For ``A``, ``W`` picks one slot and writes its rate on the signal.

Only the overlap of the two oracles counts. So one that computes, rotates and uncomputes is folded:
its first half runs one way, and the inverse of its second half the other. The computation is then
the same both ways, and ``W†`` undoes it, so a query takes one pass of arithmetic and not two.

Every term's factor is ``p + iq cos θ``, where only ``θ`` depends on the LCHS node. That is the
mean of ``[[p + iq, -r], [r, p - iq]]`` in the state ``RY(θ)|0⟩``. So one sweep of the nodes
prepares the flag for all the terms, and each applies its matrix to it where the signal is 0.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pennylane.operation import Operator

from ....numerics.arrays import Array, common, plain
from ....problem import checks
from ...algorithms.block_encoding import BlockEncoding, Generator, Skew
from ...gates.builder import Builder, Register, address, equals, headroom
from ...gates.gate import Controls
from ...gates.loading import load
from ...gates.routine import Call
from ...gates.template import Template, WiresLike, after
from ..layout import checked_factors
from .registers import Registers, SlotRegisters

# Phases that differ by less than this differ by rounding.
_SAME_PHASE = 1e-14


class Damping(NamedTuple):
    """``Σ λ_i a_i† a_i``, from ``Val_λ`` as a rotation."""

    oracle: Operator


class Hopping(NamedTuple):
    """An antisymmetric linear drift, from ``LinearValues``."""

    oracle: Operator


class Coupling(NamedTuple):
    """``R = Σ T_IJ a_I† a_J``, for a ``T`` that is symmetric within ``I`` and within ``J``.

    There are at least as many creators as annihilators. Both oracles act on the registers of ``J``
    and then those of ``I``. ``right`` takes ``|J, 0⟩`` and ``left`` takes ``|0, I⟩``, and the
    product of their amplitudes at ``|J, I⟩`` is ``T_IJ / alpha``. They overlap nowhere else.
    The paper's drift has two creators and one annihilator, with ``Val_c`` and ``Pos_c``.
    """

    creators: int
    annihilators: int
    right: Operator
    left: Operator | None
    alpha: float


class Branch(NamedTuple):
    """One branch of a generator.

    Attributes:
        share: its weight among the branches.
        scale: the branch encodes ``i scale R`` and its adjoint, over their normalisation. For a
            ``Coupling`` it may be ``p + iq``, for each number of blanks in the slots that the term
            leaves alone. At a node, ``q`` is multiplied by that node's cosine.
    """

    term: Damping | Hopping | Coupling
    share: float
    scale: Array = 1.0


def slot_factor(count: int, creators: int, annihilators: int) -> float:
    """The normalisation of a ``Coupling`` on ``count`` slots, over that of its oracles."""
    if creators == annihilators:
        # Half of the amplitude goes each way, where otherwise the blanks tell the way.
        return 2.0 * math.perm(count, creators)
    ways = math.factorial(creators) ** 2 / math.comb(creators, annihilators)
    return math.comb(count, creators) * math.sqrt(ways)


def blank_factors(others: int, excess: int) -> list[float]:
    """What divides a term that fills ``excess`` blanks, by the blanks in ``others`` more slots."""
    return [math.sqrt(math.perm(blanks + excess, excess)) for blanks in range(others + 1)]


class Prepare:
    """Takes the wires of ``W`` and writes its steps.

    Args:
        parts: the branches, with any ``Damping`` first and any ``Hopping`` last.
        cosines: one for each node that the register ``"node"`` tells apart. May be traced.

    Attributes:
        signal: in the branch for ``Damping``, its ``Z`` is ``1 - A / centre``, and its ``X`` and
            ``Y`` are 0. In any other, its ``Y`` is what that ``Branch`` encodes.
        branches: the controls that select each branch.
    """

    def __init__(
        self, builder: Builder, slots: Registers, parts: Sequence[Branch], cosines: Array = (1.0,)
    ) -> None:
        self._builder, self._cosines, self._is_swept = builder, cosines, False
        self._node: Register | None = None
        self._state = slots.take_slots(builder)
        self._pairs = list(itertools.combinations(range(slots.count), 2))
        terms = [part.term for part in parts]
        moving = [term for term in terms if not isinstance(term, Damping)]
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
        self._folded: tuple[Operator, Register, Controls] | None = None
        self._shares_spare = sum(isinstance(term, Coupling) for term in terms) > 1

        soft = slots.confine(builder, self._state) if moving else ()
        if parts:
            load(builder, branch, range(len(parts)), np.sqrt([part.share for part in parts]))
        self._bring_forward(pair, [_shape(term) for term in terms])
        for (term, _, scale), controls in zip(parts, self.branches, strict=True):
            if isinstance(term, Damping):
                self._write_rate(term, controls)
            elif isinstance(term, Hopping):
                self._hop(term, scale, controls)
            else:
                self._couple(term, scale, controls)
        if self._folded:
            # It acts in every branch, so it must follow them all.
            self._fold(*self._folded)
        if soft:
            # What S drops on one side must not meet what it drops on the other.
            builder.swap(soft, self._take(1), ((self.signal, 1),))

    def node(self) -> Register:
        if self._node is None:
            self._node = self._builder.take((len(self._cosines) - 1).bit_length(), "node")
        return self._node

    def _take(self, count: int) -> Register:
        return self._builder.take(int(count), "ancilla")

    def _query(self, oracle: Operator, registers: Register, controls: Controls) -> None:
        work = self._take(len(oracle.wires) - len(registers))
        self._builder.call(oracle, registers + work, controls)

    def _fold(self, oracle: Operator, registers: Register, controls: Controls) -> None:
        """The first half of ``oracle`` where ``controls`` hold, and else its second half undone.

        In another branch that does not depend on the signal, and so cancels against ``W†``.
        """
        builder, start = self._builder, len(self._builder.steps)
        call = builder.include(oracle, registers + self._take(len(oracle.wires) - len(registers)))
        (way,) = (self.signal,) if self._is_alone else self._take(1)
        builder.x(way, () if self._is_alone else controls)
        with builder.undoing(start):
            folded = call.routine.folded_at(oracle.folds_at)
            builder.steps.append(Call(folded, (*call.wires, way), call.offset))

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

    def _write_rate(self, term: Damping, branch: Controls) -> None:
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
        if hasattr(term.right, "folds_at"):
            self._folded = term.right, spare + front, one
        else:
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
        if np.ndim(scale) == 0:
            xp, scale, roots = common(scale, roots)
            angles, phases = 2 * xp.arccos(scale / roots), np.zeros(len(roots))
        else:
            signs = np.where(scale.real < 0, -1, 1)
            angles = 2 * np.arccos(signs * np.minimum(np.abs(scale) / roots, 1))
            phases = np.angle(signs * scale + 0.0)
            if is_level := np.ptp(phases[scale != 0]) < _SAME_PHASE:
                phases[:] = phases[scale != 0][0]
            if is_level and not np.ptp(angles):
                others, angles, phases = [], angles[:1], phases[:1]
        if phases.any():
            self._sweep()
        start = len(builder.steps)
        if len(others) == 1:  # One slot needs no counter: a blank there adds the difference.
            blank = controls + equals(others[0], 0)
            turns = [(angles[0], phases[0], controls)]
            if self._is_swept and np.ptp(phases):  # These two matrices do not commute.
                turns += [(-angles[0], -phases[0], blank), (angles[1], phases[1], blank)]
            else:
                turns.append((angles[1] - angles[0], phases[1] - phases[0], blank))
        else:
            counter = self._count_blanks(others)
            cases = [controls + equals(counter, blanks) for blanks in range(len(others) + 1)]
            turns = list(zip(builder.values(angles), phases, cases, strict=True))
        with builder.undoing(start):
            if np.ptp(phases):
                for angle, phase, case in turns:
                    self._turn([(angle, case)], phase, case)
            else:
                self._turn([(angle, case) for angle, _, case in turns], phases[0], controls)

    def _count_blanks(self, slots: Sequence[Register]) -> Register:
        bits = len(slots).bit_length()
        self._counter += self._take(max(0, bits - len(self._counter)))
        for most, slot in enumerate(slots, start=1):
            self._builder.increment(self._counter[bits - most.bit_length() : bits], equals(slot, 0))
        return self._counter[:bits]

    def _sweep(self) -> None:
        """Turn the flag by each node's angle, unless that is done or they are all 0."""
        builder, (xp, cosines) = self._builder, common(self._cosines)
        if not self._is_swept and (plain(cosines) != 1).any():
            self._is_swept, node = True, self.node()
            for n, angle in enumerate(builder.values(xp.arccos(cosines))):
                builder.ry(angle, self._flag, address(node, n))

    def _turn(
        self, angles: Sequence[tuple[Array, Controls]], phase: float, controls: Controls
    ) -> None:
        """Turn the flag, and give its 0 the ``phase``. After the sweep its 1 gets the opposite."""
        builder, flag, is_set = self._builder, self._flag, ((self._flag, 1),)
        if is_both := self._is_swept and phase != 0:
            builder.x(flag, controls)
            builder.phase(phase, is_set)
            builder.x(flag, controls)
        for angle, case in angles:
            builder.ry(angle, flag, case)
        if is_both:
            builder.phase(-phase, is_set)
        else:
            builder.phase(phase, controls)

    def _hop(self, term: Hopping, scale: Array, branch: Controls) -> None:
        builder = self._builder
        xp, scale = common(scale)
        builder.h(self.signal, branch)
        builder.ry(2 * xp.arccos(scale), self._flag, (*branch, (self.signal, 0)))
        self._query(term.oracle, (self.signal, *self._state[0], *self._spare), branch)


def _shape(term: Damping | Hopping | Coupling) -> tuple[int, int]:
    return (term.creators, term.annihilators) if isinstance(term, Coupling) else (1, 1)


def _picks(register: Register, code: int, count: int) -> Controls:
    """Controls that tell ``code`` from the other numbers below ``count``."""
    bits = enumerate(equals(register, code))
    return tuple(bit for place, bit in bits if bit[1] or code + 2**place < count)[::-1]


class SlotsPrepare(Template):
    """``W``. It is an operation only so that it is stored and drawn once."""

    def __init__(self, builder: Builder) -> None:
        self._finish(builder)


class SlotsDrift(Skew):
    """A block encoding of the drift ``C`` of a quadratic equation, for a ``Slots``.

    ``C`` is the antisymmetric part of the generator that ``Kolmogorian`` describes. It splits one
    particle into two, or joins two into one. Where its ancillas start and end in 0, the operation
    acts on the register ``"state"`` as ``C / alpha``, on the states within the cutoff. It applies
    each of the two drift oracles once, and the inverse of each once.

    With ``p`` slots and one damping rate ``λ``,

        alpha <= p (p - 1) / 2 · J √(q s / λ),

    where ``J``, ``s`` and ``q`` are the equation's ``strength``, ``channels`` and ``noise``. A
    linear drift adds ``p`` times the ``alpha`` of its oracle. With no drift to encode, ``alpha`` is
    0.

    Args:
        slots: the ``Slots`` that describes the equation and its registers.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        Between the readout state and the state of the observable ``z``, ``C`` gives the drift of
        ``z`` at the start. In the triad that is ``-2xy = -0.5``.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian import circuits
        >>> layout = circuits.Slots(plk.models.triad(), cutoff=2)
        >>> test = circuits.HadamardTest(
        ...     circuits.ReadoutState(layout, [0.5, 0.5, 0]),
        ...     circuits.SlotsDrift(layout),
        ...     circuits.ObservableState(layout, plk.Monomial({2: 1})),
        ... )
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.apply(test)
        ...     return qp.expval(qp.Z(test.registers["test"]))
        >>> round(float(test.alpha * circuit()), 6)
        -0.5
    """

    def __init__(self, slots: SlotRegisters, wires: WiresLike = None) -> None:
        checks.instance("slots", slots, SlotRegisters, "a Slots")
        parts, inner = _drift_parts(slots), Builder()
        frame = Prepare(inner, slots, parts)
        builder = after(SlotsPrepare(inner))
        with builder.undoing(0):
            builder.ry(math.pi, frame.signal)
        self._finish(builder, wires, sum((part.share for part in parts), 0.0))


class SlotsDamping(BlockEncoding):
    """A block encoding of the damping ``A`` of a quadratic equation, for a ``Slots``.

    ``A`` is diagonal, and multiplies a state by the sum ``Σ λ_i m_i`` of its particles' damping
    rates. Where its ancillas start and end in 0, the operation acts on the register ``"state"`` as
    ``A / alpha``, where ``alpha`` is the number of slots times the largest rate. It applies the
    damping oracle once, and its inverse once.

    Args:
        slots: the ``Slots`` that describes the equation and its registers.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        The observable ``x y`` is a state of two particles, each with the rate 1.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian import circuits
        >>> layout = circuits.Slots(plk.models.triad(), cutoff=2)
        >>> state = circuits.ObservableState(layout, plk.Monomial({0: 1, 1: 1}))
        >>> test = circuits.HadamardTest(state, circuits.SlotsDamping(layout), state)
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.apply(test)
        ...     return qp.expval(qp.Z(test.registers["test"]))
        >>> round(float(test.alpha * circuit() / state.alpha**2), 6)
        2.0
    """

    def __init__(self, slots: SlotRegisters, wires: WiresLike = None) -> None:
        checks.instance("slots", slots, SlotRegisters, "a Slots")
        inner = Builder()
        frame = Prepare(inner, slots, [Branch(Damping(slots.oracles.damping_rotation), 1.0)])
        (half,) = inner.take(1, "ancilla")
        inner.h(half)
        builder = after(SlotsPrepare(inner))
        with builder.undoing(0):
            builder.phase(math.pi, ((half, 1), (frame.signal, 0)))
        self._finish(builder, wires, 2 * slots.centre)


class SlotsGenerator(Generator):
    """A block encoding of the Hamiltonians that ``LCHS`` simulates, for a ``Slots``.

    With the damping ``A`` and the drift ``C`` that ``Kolmogorian`` describes, it encodes the
    Hermitian operator

        a (A - slots.centre) + b iC.

    Subtracting ``slots.centre`` halves the damping's share of ``alpha``. The operation is its own
    inverse, so ``Walk`` takes it as it is. Its ``alpha`` is ``max|a| slots.centre`` plus ``|b|``
    times the ``alpha`` of ``SlotsDrift``, and somewhat more while a gradient is being taken.

    Args:
        slots: the ``Slots`` that describes the equation and its registers.
        damping: the factor ``a``. If it is a list, the operation gets a register ``"node"``, whose
            value chooses among its entries. Gradients pass through it.
        drift: the factor ``b``. Gradients pass through it.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.
        linear: a factor to use in place of ``b`` for the linear part of the drift. Gradients pass
            through it.

    Example:
        The observable ``x y`` is a state with ``A = 2``, and the centre is 1. So with ``a = 3``,
        the operator's mean in that state is 3.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian import circuits
        >>> layout = circuits.Slots(plk.models.triad(), cutoff=2)
        >>> state = circuits.ObservableState(layout, plk.Monomial({0: 1, 1: 1}))
        >>> generator = circuits.SlotsGenerator(layout, damping=3.0, drift=1.0)
        >>> test = circuits.HadamardTest(state, generator, state)
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.apply(test)
        ...     return qp.expval(qp.Z(test.registers["test"]))
        >>> round(float(test.alpha * circuit() / state.alpha**2), 6)
        3.0
    """

    def __init__(
        self,
        slots: SlotRegisters,
        damping: Array = 1.0,
        drift: Array = 1.0,
        wires: WiresLike = None,
        *,
        linear: Array = None,
    ) -> None:
        checks.instance("slots", slots, SlotRegisters, "a Slots")
        damping, linear = checked_factors(damping, drift, linear)
        parts = []
        for term, alpha, _ in _drift_parts(slots):
            size = common(linear if isinstance(term, Hopping) else drift)[1] * alpha
            if share := headroom(abs(size)):
                parts.append(Branch(term, share, size / share))
        damping = damping * slots.centre
        builder, alpha = reflection(slots, Damping(slots.oracles.damping_rotation), damping, parts)
        self._finish(builder, wires, alpha)


def reflection(
    slots: Registers,
    rates: Damping | None,
    damping: Array,
    parts: Sequence[Branch],
    cosines: Array = None,
) -> tuple[Builder, float]:
    """The steps and the ``α`` of a generator: ``parts``, and ``damping (A / centre - 1)``.

    ``damping`` has a number for each node, and so has ``cosines`` if a part depends on the node.
    """
    xp, damping = common(damping)
    share = headroom(xp.abs(damping).max())
    every = [Branch(rates, share), *parts] if rates and share else parts
    inner = Builder()
    frame = Prepare(inner, slots, every, np.ones(len(damping)) if cosines is None else cosines)
    node = frame.node()
    if not every:
        inner.h(frame.signal)
    if parts:
        # From Y to Z.
        inner.phase(-math.pi / 2, ((frame.signal, 1),))
    for branch in frame.branches[len(every) - len(parts) :]:
        inner.ry(-math.pi / 2, frame.signal, branch)
    if share:
        for n, angle in enumerate(inner.values(xp.arccos(-damping / share))):
            inner.ry(angle, frame.signal, frame.branches[0] + address(node, n))
    builder = after(SlotsPrepare(inner))
    with builder.undoing(0):
        builder.phase(math.pi, ((frame.signal, 1),))
    return builder, sum((part.share for part in every), 0.0)


def _drift_parts(slots: SlotRegisters) -> list[Branch]:
    """Each part of ``C`` that is there, with its normalisation as its share."""
    oracles, linear = slots.oracles, slots.oracles.linear_values
    values, positions = oracles.drift_values, oracles.drift_positions
    quadratic = Coupling(2, 1, values, positions, float(values.alpha * positions.alpha))
    parts = [Branch(quadratic, slot_factor(slots.count, 2, 1) * quadratic.alpha)]
    if linear is not None:
        parts.append(Branch(Hopping(linear), slots.count * float(linear.alpha)))
    return [part for part in parts if part.share]

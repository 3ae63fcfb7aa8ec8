"""Reversible arithmetic on whole numbers, and a draw among sorted registers with no junk.

Signed numbers are in two's complement, and sums wrap round the register that holds them. Each
function applies an operation of this module, sized by the registers that it is given.

The sums take X gates alone. A ripple carry is one permutation with two decompositions. Simulators
get the adder of Takahashi, Tani and Kunihiro (arXiv:0910.2530), which needs no further wire. A
fault-tolerant machine gets Gidney's (arXiv:1709.06648), whose carries are temporary ANDs.
"""

import abc
import math
from dataclasses import dataclass
from typing import cast

from ...gates.builder import Builder, Register, address, equals
from ...gates.costs import Tally
from ...gates.gate import Controls, Gate
from ...gates.routine import Stretch
from ...gates.template import Template, Workspace, shared
from ...gates.temporary_ands import AndLadder, priced


class _Ripple(abc.ABC):
    """A ``Source``."""

    @property
    @abc.abstractmethod
    def gates(self) -> list[Gate]: ...

    @abc.abstractmethod
    def with_and_ladders(self, controls: Controls) -> list[Gate]: ...

    @property
    def size(self) -> int:
        return len(self.gates)

    def cost(self, controls: Controls) -> Tally:
        return priced(self.with_and_ladders(controls))


@dataclass(frozen=True)
class Sum(_Ripple):
    """Adds ``source`` to ``target``, which is at least as long.

    From the source's top bit ``s`` up, a signed sum gains the carry less ``s``. That is ``s ⊕
    carry``, added to the complement if ``s`` is 1.
    """

    source: Register
    target: Register
    signed: bool

    @property
    def gates(self) -> list[Gate]:
        a, b = self.source[::-1], self.target[::-1]
        upper = self.target[: len(b) - len(a) + 1]
        complement = [_x(wire, a[-1]) for wire in upper] if len(upper) > 1 else []
        mixed = [_x(b[n], a[n]) for n in range(1, len(a) - 1)]
        spread, carries = _in_place(a, b)
        gates = [*complement, *mixed, *spread, *carries, *_increment(upper, ((a[-1], 1),))]
        for n in reversed(range(len(carries))):
            gates += [carries[n], _x(b[n], a[n])]
        gates += [*spread[::-1], *mixed, *complement]
        return gates if self.signed else gates + _increment(upper[:-1], ((a[-1], 1),))

    def with_and_ladders(self, controls: Controls) -> list[Gate]:
        a, b = self.source[::-1], self.target[::-1]
        full = len(a) - (self.signed or len(a) == len(b))
        upper, carry = self.target[: len(b) - full], -full if full else a[0]
        ahead = [gate for n in range(full) for gate in _column(a, b, n)]
        around = []
        if full < len(a):
            around += [_x(wire, a[-1]) for wire in upper] if len(upper) > 1 else []
            around += [_x(carry, a[-1])] if full else []
        ladder = AndLadder(full)
        for gate in ahead + around:
            ladder.write(gate)
        for gate in _increment(upper, (*controls, (carry, 1))) + around:
            ladder.apply(gate)
        for n in reversed(range(full)):
            # Undo the column but for its first gate, which leaves a ⊕ carry to add to b.
            column = _column(a, b, n)
            first = column[:1] if n else []
            for gate in reversed(column[len(first) :]):
                ladder.write(gate)
            for gate in (_x(b[n], a[n]).controlled(controls), *first):
                ladder.apply(gate)
        return ladder.finish()


@dataclass(frozen=True)
class Carry(_Ripple):
    """Flips ``flag`` if the sum of two registers of one length overflows."""

    first: Register
    second: Register
    flag: int

    @property
    def gates(self) -> list[Gate]:
        a, b = (*self.first[::-1], self.flag), self.second[::-1]
        spread, carries = _in_place(a, b)
        ahead = [*(_x(b[n], a[n]) for n in range(1, len(b))), *spread, *carries]
        return ahead + [gate for gate in reversed(ahead) if gate.target != self.flag]

    def with_and_ladders(self, controls: Controls) -> list[Gate]:
        a, b = self.first[::-1], self.second[::-1]
        ahead = [gate for n in range(len(a)) for gate in _column(a, b, n)]
        ladder = AndLadder(len(a))
        ladder.apply(_x(self.flag, -len(a)).controlled(controls))
        return ahead + ladder.finish() + ahead[::-1]


def _x(target: int, *controls: int) -> Gate:
    return Gate("X", target, tuple((wire, 1) for wire in controls))


def _increment(register: Register, controls: Controls) -> list[Gate]:
    builder = Builder()
    builder.increment(register, controls)
    return cast(list[Gate], builder.steps)


def _in_place(a: Register, b: Register) -> tuple[list[Gate], list[Gate]]:
    """Two runs that XOR its carry into each bit of ``a``, once ``b`` holds ``a ⊕ b`` past bit 0."""
    spread = [_x(a[n + 1], a[n]) for n in range(len(a) - 2, 0, -1)]
    return spread, [_x(a[n + 1], a[n], b[n]) for n in range(len(a) - 1)]


def _column(a: Register, b: Register, place: int) -> list[Gate]:
    """Write the carry out of ``place`` on the next work wire."""
    carry, out = -place, -place - 1
    both = _x(out, a[place], b[place])
    return [_x(a[place], carry), _x(b[place], carry), both, _x(out, carry)] if place else [both]


class Add(Template):
    """``|a, b⟩ → |a, b + a⟩``; if ``switched``, only where one more wire is 1."""

    def __init__(self, source_bits: int, bits: int, signed: bool, switched: bool) -> None:
        space = Workspace()
        source, target = space.take(source_bits, "source"), space.take(bits, "target")
        switch = equals(space.take(1, "switch"), 1) if switched else ()
        space.steps.append(Stretch(Sum(source, target, signed), controls=switch))
        self._finish(space)


def add(
    space: Workspace,
    source: Register,
    target: Register,
    *,
    signed: bool = False,
    switch: Register = (),
    subtract: bool = False,
) -> None:
    source = source[-len(target) :]
    op = shared(Add, len(source), len(target), signed, bool(switch))
    space.apply(op, source, target, switch, inverse=subtract)


class Compare(Template):
    """``|a, b, f⟩ → |a, b, f ⊕ (a > b)⟩``, unsigned."""

    def __init__(self, bits: int) -> None:
        space = Workspace()
        first, second = space.take(bits, "first"), space.take(bits, "second")
        (flag,) = space.take(1, "flag")
        space.write(-1, second)
        with space.undoing(0):
            space.steps.append(Stretch(Carry(first, second, flag)))
        self._finish(space)


def compare(space: Workspace, first: Register, second: Register, flag: int) -> None:
    space.apply(shared(Compare, len(first)), first, second, (flag,))


class Equal(Template):
    """``|a, b, f⟩ → |a, b, f ⊕ (a = b)⟩``."""

    def __init__(self, bits: int) -> None:
        space = Workspace()
        first, second = space.take(bits, "first"), space.take(bits, "second")
        (flag,) = space.take(1, "flag")
        space.copy(first, second)
        with space.undoing(0):
            space.x(flag, equals(second, 0))
        self._finish(space)


def mark_equal(space: Workspace, first: Register, second: Register, flag: int) -> None:
    space.apply(shared(Equal, len(first)), first, second, (flag,))


def negate(space: Workspace, register: Register, switch: int) -> None:
    """Change the sign of ``register`` where ``switch`` is 1."""
    space.write(-1, register, ((switch, 1),))
    add(space, (switch,), register)


def add_or_subtract(
    space: Workspace, source: Register, target: Register, plus: tuple[int, int]
) -> None:
    """Add the signed ``source`` where the control ``plus`` holds, and subtract it elsewhere.

    That takes half the Toffolis of a controlled addition (Litinski, arXiv:2410.00899).
    """
    start = len(space.steps)
    space.write(-1, target, ((plus[0], 1 - plus[1]),))
    with space.undoing(start):
        add(space, source, target, signed=True)


class SquaredLength(Template):
    """``|x, y, 0⟩ → |x, y, x² + y²⟩``, for signed ``x`` and ``y``.

    Let ``L_j`` be the lowest ``j`` bits of ``x``, less ``2^(j - 1)``. Then ``L_(j+1)²`` is
    ``L_j² ± 2^j L_j + 4^(j - 1)``, by the next bit, so each sum is only ``j + 2`` bits long.
    """

    def __init__(self, bits: int) -> None:
        space = Workspace()
        vector = [space.take(bits, role) for role in "xy"]
        total = space.take(2 * bits, "total")
        for x in vector:
            space.increment(total[-2:], ((x[-1], 0),))
        for place in range(1, bits):
            top = bits - 1 - place
            window = total[2 * top : -place]
            space.increment(window[:3], ())
            for x in vector:
                space.x(x[top + 1])
                add_or_subtract(space, x[top + 1 :], window, (x[top], int(top > 0)))
                space.x(x[top + 1])
        self._finish(space)


class RingAdd(Template):
    """``|a, b⟩ → |a, a + b⟩`` round the ring ``1 .. size``, for ``a`` on it and ``b < size``.

    It leaves ``|0, 0⟩`` alone.
    """

    def __init__(self, size: int) -> None:
        space, bits = Workspace(), size.bit_length()
        source, target = space.take(bits, "source"), space.take(bits, "target")
        total, (wraps,), length = space.work(1) + target, space.work(1), space.work(bits + 1)
        space.write(size, length)
        with space.undoing(0):
            add(space, source, total)
            compare(space, total, length, wraps)
            add(space, length, total, switch=(wraps,), subtract=True)
            compare(space, source, target, wraps)
        self._finish(space)


class Normalise(Template):
    """``|a, 0⟩ → |a 2^s, s⟩``, with the ``s`` that brings the highest 1 of ``a`` to the top.

    Only the ``wanted`` highest bits end in their places.
    """

    def __init__(self, bits: int, wanted: int) -> None:
        space = Workspace()
        number, shift = space.take(bits, "number"), space.take((bits - 1).bit_length(), "shift")
        for place, wire in enumerate(shift, start=1):
            step = 2 ** (len(shift) - place)
            moved = number[step : wanted + 2 * step - 1]
            space.x(wire, equals(number[:step], 0))
            space.swap(number[: len(moved)], moved, ((wire, 1),))
        self._finish(space)


class Lookup(Template):
    """``|r, 0, 0⟩ → |r, rows[r], other rows⟩``. An ``r`` past the last row gives 0.

    It takes a Toffoli a row, by unary iteration. With ``swaps``, each step writes ``2^swaps`` rows,
    and the lowest bits of ``r`` bring one to the front (Low, Kliuchnikov and Schaeffer,
    arXiv:1812.00954). The rest stay on the register ``"others"`` until the lookup is undone.
    """

    def __init__(self, address_bits: int, bits: int, rows: tuple[int, ...], swaps: int = 0) -> None:
        space = Workspace()
        index = space.take(address_bits, "address")
        outputs = [space.take(bits, "others" if n else "output") for n in range(2**swaps)]
        high, low = index[: address_bits - swaps], index[address_bits - swaps :]
        for number, row in enumerate(rows):
            space.write(row, outputs[number % 2**swaps], address(high, number >> swaps))
        for wire in low:
            half = len(outputs) // 2
            space.swap(sum(outputs[:half], ()), sum(outputs[half:], ()), ((wire, 1),))
            outputs = outputs[:half]
        self._finish(space)


def swaps_that_pay(rows: int, bits: int) -> int:
    """For ``Lookup``: the fewest Toffolis, where a further qubit counts as one."""
    return min(range(rows.bit_length()), key=lambda n: rows / 2**n + 2 * bits * 2**n)


class DrawLast(Template):
    """Moves a value in ``m`` of ``n`` rising slots to the end, with amplitude ``√(m / n)``."""

    def __init__(self, count: int, bits: int) -> None:
        space = Workspace()
        *others, last = slots = [space.take(bits, "state") for _ in range(count)]
        # These are 1 from the drawn slot on.
        passed, same = space.work(count - 1), space.work(count - 1)
        for place in reversed(range(count - 1)):
            space.ry(_turn(place + 1), passed[place], _next_is_passed(passed, place))
        for place, wire in enumerate(passed):
            space.swap(slots[place], slots[place + 1], ((wire, 1),))
        start = len(space.steps)
        for slot, wire in zip(others, same, strict=True):
            mark_equal(space, slot, last, wire)
        # Every slot that held the drawn value gives this same result. So ``passed`` is now an even
        # sum over those places, which the result alone determines, and it can be cleared.
        with space.undoing(start):
            for place, wire in enumerate(passed):
                controls = (*_next_is_passed(passed, place), (same[place], 1))
                for run in range(1, place + 2):
                    reaches = ((same[place + 1 - run], 1),) if run > 1 else ()
                    space.ry(_turn(run - 1) - _turn(run), wire, controls + reaches)
                compare(space, others[place], last, wire)
        self._finish(space)


def _next_is_passed(passed: Register, place: int) -> tuple[tuple[int, int], ...]:
    return equals(passed[place + 1 : place + 2], 1)


def _turn(places: int) -> float:
    """The angle that puts ``places`` parts of the probability on 1, and one part on 0."""
    return 2 * math.atan(math.sqrt(places))

"""Reversible arithmetic on whole numbers, from X gates alone.

Signed numbers are in two's complement, and sums wrap round the register that holds them. Each
function applies an operation of this module, sized by the registers that it is given.
"""

from ..builder import Register, equals
from ..routine import Controls
from ..template import Template
from .workspace import Workspace, shared


class Add(Template):
    """``|a, b⟩ → |a, b + a⟩``; if ``switched``, only where one more wire is 1.

    This is the ripple-carry adder of Cuccaro, Draper, Kutin and Moulton (quant-ph/0410184).
    """

    def __init__(self, source_bits: int, bits: int, signed: bool, switched: bool) -> None:
        space = Workspace()
        source, target = space.take(source_bits, "source"), space.take(bits, "target")
        switch = equals(space.take(1, "switch"), 1) if switched else ()
        padding = space.work(bits - source_bits)
        columns = _columns(space, padding + source, target)
        for wire in padding if signed else ():
            space.x(wire, ((source[0], 1),))
        with space.undoing(0):
            _carry(space, columns[:-1])
            carry, a, b = columns[-1]
            space.x(b, (*switch, (a, 1)))
            space.x(b, (*switch, (carry, 1)))
            for carry, a, b in reversed(columns[:-1]):
                space.x(a, ((carry, 1), (b, 1)))
                space.x(b, (*switch, (carry, 1)))
                space.x(carry, ((a, 1),))
                space.x(b, ((a, 1),))
        self._finish(space)


def _columns(space: Workspace, first: Register, second: Register) -> list[Register]:
    """From the lowest place up: the wire of the incoming carry, and the two digits."""
    return list(zip(space.work(1) + first[:0:-1], first[::-1], second[::-1], strict=True))


def _carry(space: Workspace, columns: list[Register]) -> None:
    """Leave each column's outgoing carry on its first digit."""
    for carry, a, b in columns:
        space.x(b, ((a, 1),))
        space.x(carry, ((a, 1),))
        space.x(a, ((carry, 1), (b, 1)))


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
        _carry(space, _columns(space, first, second))
        with space.undoing(0):
            space.x(flag, ((first[0], 1),))
        self._finish(space)


def compare(space: Workspace, first: Register, second: Register, flag: int) -> None:
    space.apply(shared(Compare, len(first)), first, second, (flag,))


def negate(space: Workspace, register: Register, switch: int) -> None:
    """Change the sign of ``register`` where ``switch`` is 1."""
    space.write(-1, register, ((switch, 1),))
    add(space, (switch,), register)


class MultiplyAdd(Template):
    """``|a, b, c⟩ → |a, b, c + ab⟩``, signed."""

    def __init__(self, first_bits: int, second_bits: int, bits: int) -> None:
        space = Workspace()
        first, second = space.take(first_bits, "first"), space.take(second_bits, "second")
        total = space.take(bits, "total")
        for place, wire in enumerate(first[::-1][:bits]):
            upper = total[: bits - place]
            add(space, second, upper, signed=True, switch=(wire,), subtract=wire == first[0])
        self._finish(space)


def multiply_add(
    space: Workspace, first: Register, second: Register, total: Register, subtract: bool = False
) -> None:
    op = shared(MultiplyAdd, len(first), len(second), len(total))
    space.apply(op, first, second, total, inverse=subtract)


class SquareAdd(Template):
    """``|a, c⟩ → |a, c + a²⟩``, signed."""

    def __init__(self, source_bits: int, bits: int) -> None:
        space = Workspace()
        source, total = space.take(source_bits, "source"), space.take(bits, "total")
        twin = space.work(source_bits)
        space.copy(source, twin)
        with space.undoing(0):
            multiply_add(space, source, twin, total)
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
    """``|a, 0⟩ → |a 2^s, s⟩``, with the ``s`` that brings the highest 1 of ``a`` to the top."""

    def __init__(self, bits: int) -> None:
        space = Workspace()
        number, shift = space.take(bits, "number"), space.take((bits - 1).bit_length(), "shift")
        for place, wire in enumerate(shift, start=1):
            step = 2 ** (len(shift) - place)
            space.x(wire, equals(number[:step], 0))
            space.swap(number[:-step], number[step:], ((wire, 1),))
        self._finish(space)


class Lookup(Template):
    """``|r, y⟩ → |r, y ⊕ rows[r]⟩``. An ``r`` past the last row changes nothing.

    It walks a binary tree of the addresses, as in Babbush et al. (arXiv:1805.03662).
    """

    def __init__(self, address_bits: int, bits: int, rows: tuple[int, ...]) -> None:
        space = Workspace()
        address, output = space.take(address_bits, "address"), space.take(bits, "output")
        path = space.work(address_bits)

        def visit(depth: int, row: int, here: Controls) -> None:
            if row >= len(rows):
                return
            if depth == address_bits:
                space.write(rows[row], output, here)
                return
            wire = path[depth]
            space.x(wire, (*here, (address[depth], 0)))
            visit(depth + 1, row, ((wire, 1),))
            space.x(wire, here)
            visit(depth + 1, row + 2 ** (address_bits - 1 - depth), ((wire, 1),))
            space.x(wire, (*here, (address[depth], 1)))

        visit(0, 0, ())
        self._finish(space)

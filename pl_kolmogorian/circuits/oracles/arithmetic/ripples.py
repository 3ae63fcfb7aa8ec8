"""Ripple carries, each as one permutation with two decompositions.

Simulators get the adder of Takahashi, Tani and Kunihiro (arXiv:0910.2530), which needs no further
wire. A fault-tolerant machine gets Gidney's (arXiv:1709.06648), whose carries are temporary ANDs.
"""

import abc
from dataclasses import dataclass
from typing import cast

from ...gates.builder import Builder, Register
from ...gates.costs import Tally
from ...gates.gate import Controls, Gate
from ...gates.temporary_ands import Gathering, priced


class _Ripple(abc.ABC):
    """A ``Source``."""

    @property
    @abc.abstractmethod
    def gates(self) -> list[Gate]: ...

    @abc.abstractmethod
    def gathered(self, controls: Controls) -> list[Gate]: ...

    @property
    def size(self) -> int:
        return len(self.gates)

    def cost(self, controls: Controls) -> Tally:
        return priced(self.gathered(controls))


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

    def gathered(self, controls: Controls) -> list[Gate]:
        a, b = self.source[::-1], self.target[::-1]
        full = len(a) - (self.signed or len(a) == len(b))
        upper, carry = self.target[: len(b) - full], -full if full else a[0]
        ahead = [gate for n in range(full) for gate in _column(a, b, n)]
        around = []
        if full < len(a):
            around += [_x(wire, a[-1]) for wire in upper] if len(upper) > 1 else []
            around += [_x(carry, a[-1])] if full else []
        gathering = Gathering(full)
        for gate in ahead + around:
            gathering.write(gate)
        for gate in _increment(upper, (*controls, (carry, 1))) + around:
            gathering.apply(gate)
        for n in reversed(range(full)):
            # Undo the column but for its first gate, which leaves a ⊕ carry to add to b.
            column = _column(a, b, n)
            first = column[:1] if n else []
            for gate in reversed(column[len(first) :]):
                gathering.write(gate)
            for gate in (_x(b[n], a[n]).controlled(controls), *first):
                gathering.apply(gate)
        return gathering.finish()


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

    def gathered(self, controls: Controls) -> list[Gate]:
        a, b = self.first[::-1], self.second[::-1]
        ahead = [gate for n in range(len(a)) for gate in _column(a, b, n)]
        gathering = Gathering(len(a))
        gathering.apply(_x(self.flag, -len(a)).controlled(controls))
        return ahead + gathering.finish() + ahead[::-1]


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

"""Gates for a fault-tolerant machine, with their controls held by ladders of temporary ANDs.

Each gate then has at most one control, or is a CZ, or is a Toffoli onto a work wire. Work wires
are numbered -1, -2, ... The Toffolis onto one of them take turns: the first writes an AND on 0, and
the second clears it. That second one can be a measurement and a CZ (Gidney, arXiv:1709.06648), so
a pair costs one Toffoli. No other gate can reach a work wire, so this holds on every input.

An AND stays for as long as the next gates begin with the same controls, and a CNOT turns its last
control over. On addresses in rising order, that is the unary iteration of Babbush et al.
(arXiv:1805.03662).
"""

import math
from collections import Counter
from collections.abc import Iterable

from .costs import Price, Tally
from .gate import Controls, Gate, Value

#: A gate with more controls takes them in groups: twice the Toffolis, on far fewer work wires.
LONGEST = 128


class AndLadder:
    """Writes gates with their ANDs. The first ``reserved`` work wires are left to the caller."""

    def __init__(self, reserved: int = 0) -> None:
        self._gates: list[Gate] = []
        self._reserved = reserved
        # The n-th of our work wires holds the AND of the first n + 1 of these.
        self._links: Controls = ()

    def apply(self, gate: Gate) -> None:
        count = len(gate.controls)
        if count <= 1 or (count == 2 and gate.name == "Z"):
            self.write(gate)
        elif count > LONGEST:
            self._apply_in_groups(gate)
        else:
            self._hold(gate.controls)
            self.write(Gate(gate.kind, gate.target, (self._holder(count),), gate.angle))

    def write(self, gate: Gate) -> None:
        """Add a gate that needs no AND."""
        for place, (wire, _) in enumerate(self._links):
            if wire == gate.target:
                self._shorten(place)
                break
        if gate.kind == "Y" and gate.target is not None and gate.angle is not None:
            sign = Gate("phase", None, (*gate.controls, (gate.target, 1)), gate.angle)
            flip = Gate("X", gate.target, gate.controls)
            self._gates += [sign, flip] if gate.angle.factor > 0 else [flip, sign]
        else:
            self._gates.append(gate)

    def finish(self) -> list[Gate]:
        self._shorten(0)
        return self._gates

    def _hold(self, controls: Controls) -> None:
        if self._links[: len(controls)] == controls:
            return
        same = 0
        for held, wanted in zip(self._links, controls, strict=False):
            if held != wanted:
                break
            same += 1
        if 0 < same < len(self._links) and self._links[same][0] == controls[same][0]:
            self._shorten(same + 1)
            self._gates.append(Gate("X", self._holder(same + 1)[0], (self._holder(same),)))
            same += 1
        else:
            self._shorten(same)
        self._links = controls
        for length in range(same + 1, len(controls) + 1):
            self._toggle(length)

    def _shorten(self, length: int) -> None:
        for longer in range(len(self._links), length, -1):
            self._toggle(longer)
        self._links = self._links[:length]

    def _toggle(self, length: int) -> None:
        if length > 1:
            pair = (self._holder(length - 1), self._links[length - 1])
            self._gates.append(Gate("X", self._holder(length)[0], pair))

    def _holder(self, length: int) -> tuple[int, int]:
        """The one control that stands for the first ``length`` links."""
        return self._links[0] if length == 1 else (1 - length - self._reserved, 1)

    def _apply_in_groups(self, gate: Gate) -> None:
        self._shorten(0)
        size = math.isqrt(len(gate.controls)) + 1
        starts = range(0, len(gate.controls), size)
        holders = range(-1 - self._reserved, -1 - self._reserved - len(starts), -1)
        marks = [
            Gate("X", holder, gate.controls[start : start + size])
            for holder, start in zip(holders, starts, strict=True)
        ]
        inner = AndLadder(self._reserved + len(marks))
        for step in (*marks, gate._replace(controls=tuple((wire, 1) for wire in holders)), *marks):
            inner.apply(step)
        self._gates += inner.finish()


def with_and_ladders(gates: Iterable[Gate]) -> list[Gate]:
    ladder = AndLadder()
    for gate in gates:
        ladder.apply(gate)
    return ladder.finish()


def priced(gates: list[Gate]) -> Tally:
    """What gates cost, once they have their ANDs."""
    found = Counter((gate.name, len(gate.controls)) for gate in gates)
    # A controlled RY is two half turns, and a global phase is written as one on 0 and one on 1.
    rotations = found["RY", 0] + 2 * found["RY", 1] + found["phase", 1] + 2 * found["phase", 0]
    work = max(0, -min((gate.target or 0 for gate in gates), default=0))
    # A controlled H is a CNOT between two turns by π/4.
    price = Price(found["X", 2] // 2, rotations, 2 * found["H", 1], work)
    return Tally.of(price) if gates else Tally()


def count_reflection(wires: int) -> Tally:
    """A change of sign on one state of this many wires."""
    controls = tuple((wire, 0) for wire in range(wires))
    return priced(with_and_ladders([Gate("phase", None, controls, Value(math.pi))]))


def sweep_toffolis(size: int) -> int:
    """For a gate at each address below ``size``, in rising order and after one more control."""
    return sum(-(-size // 2**place) for place in range(1, (size - 1).bit_length() + 1))

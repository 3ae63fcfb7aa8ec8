"""Controlled gates as one-qubit gates and CNOTs, with no clean wire."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...circuits.gates.gate import Controls
from ...numerics.arrays import Array

# Up to this many controls, 2^k CNOTs in Gray-code order beat the constructions that grow slowly.
_MOST_MULTIPLEXED = 5


class Elementary(NamedTuple):
    """``X``, ``H``, ``RY``, ``RZ`` or ``CNOT``."""

    name: str
    wires: tuple[int, ...]
    angle: Array = None


def is_half_turn(angle: Array) -> bool:
    return isinstance(angle, float) and abs(angle) == math.pi


class Network:
    """Writes elementary gates, up to a global phase.

    Attributes:
        gates: what has been written.
        owed: the pairs of wires that still need a CZ. One is put off for as long as it commutes
            with what follows, since the next gate on the pair often cancels it.
    """

    def __init__(self, width: int) -> None:
        self.width = width
        self.gates: list[Elementary] = []
        self.owed: frozenset[tuple[int, int]] = frozenset()

    def write(self, name: str, *wires: int, angle: Array = None) -> None:
        if isinstance(angle, float) and not angle:
            return
        if name != "RZ" and self.owed:
            self.settle(wires[-1])
        self.gates.append(Elementary(name, wires, angle))

    def settle(self, wire: int | None = None) -> None:
        """Write the CZs that are owed on ``wire``, or all of them."""
        due = sorted(pair for pair in self.owed if wire is None or wire in pair)
        self.owed = self.owed.difference(due)
        for pair in due:
            turn = Elementary("H", pair[1:])
            self.gates += [turn, Elementary("CNOT", pair), turn]

    def flip(self, target: int, controls: Controls) -> None:
        if len(controls) <= 1:
            for wire, _ in controls:
                self.write("CNOT", wire, target)
            if not controls or not controls[0][1]:
                self.write("X", target)
            return
        busy = {target, *(wire for wire, _ in controls)}
        if len(controls) > _MOST_MULTIPLEXED and (idle := sorted(set(range(self.width)) - busy)):
            self._flip_borrowing(target, controls, idle)
            return
        self.write("H", target)
        self._phase_by_rotations(math.pi, (*controls, (target, 1)))
        self.write("H", target)

    def _flip_borrowing(self, target: int, controls: Controls, idle: list[int]) -> None:
        """Lemmas 7.2 and 7.3 of Barenco et al. (arXiv:quant-ph/9503016). ``idle`` is restored."""
        count = len(controls)
        if len(idle) < count - 2:
            half = (count + 1) // 2
            for _ in range(2):
                self.flip(idle[0], controls[:half])
                self.flip(target, (*controls[half:], (idle[0], 1)))
            return
        rungs = [(idle[n], (controls[n + 1], (idle[n - 1], 1))) for n in range(1, count - 2)]
        for _ in range(2):
            self.flip(target, (controls[-1], (idle[count - 3], 1)))
            # The ladder is its own inverse, so its signs cancel in the second round.
            for wire, pair in [*reversed(rungs), (idle[0], controls[:2]), *rungs]:
                self.conjoin(wire, *pair)

    def conjoin(self, target: int, first: tuple[int, int], second: tuple[int, int]) -> None:
        """A Toffoli in 3 CNOTs, but for a sign on one state. It is its own inverse.

        It is exact if ``target`` is 0 before or after.
        """
        for sign, control in ((1, second), (1, first), (-1, second)):
            self.write("RY", target, angle=sign * math.pi / 4)
            self.flip(target, (control,))
        self.write("RY", target, angle=-math.pi / 4)

    def hadamard(self, target: int, controls: Controls) -> None:
        if not controls:
            self.write("H", target)
            return
        self.write("RY", target, angle=math.pi / 4)
        self.flip(target, controls)
        self.write("RY", target, angle=-math.pi / 4)

    def phase(self, angle: Array, controls: Controls) -> None:
        if len(controls) < 2 or not is_half_turn(angle):
            self._phase_by_rotations(angle, controls)
            return
        wire, value = controls[-1]
        turn = math.pi / 2 if value else -math.pi / 2
        self.write("RY", wire, angle=turn)
        self.flip(wire, controls[:-1])
        self.write("RY", wire, angle=-turn)

    def _phase_by_rotations(self, angle: Array, controls: Controls) -> None:
        for place in reversed(range(len(controls))):
            wire, value = controls[place]
            self.rotate("RZ", angle if value else -angle, wire, controls[:place])
            angle = angle / 2

    def rotate(self, axis: str, angle: Array, target: int, controls: Controls) -> None:
        if len(controls) <= _MOST_MULTIPLEXED:
            self.multiplex(axis, target, [(angle, controls)])
            return
        # Each half of the controls borrows the wires of the other.
        half = len(controls) // 2
        for quarter, part in [(angle / 4, controls[:half]), (-angle / 4, controls[half:])] * 2:
            self.write(axis, target, angle=quarter)
            self.flip(target, part)

    def multiplex(self, axis: str, target: int, turns: Sequence[tuple[Array, Controls]]) -> None:
        """Rotate by each angle where its controls hold, in ``2^k`` CNOTs for ``k`` wires in all."""
        wires = list(dict.fromkeys(wire for _, controls in turns for wire, _ in controls))
        angles = _by_parity(turns, wires)
        if axis == "RY" and len(wires) == 1:
            pair = (min(target, *wires), max(target, *wires))
            # Start with the half that the CZ, owed or not, already suits.
            for parity in (1, 0) if pair in self.owed else (0, 1):
                crossed = {pair} if parity else set()
                self.owed ^= crossed
                self.write(axis, target, angle=angles[parity])
                self.owed ^= crossed
            return
        held = 0
        for step in range(len(angles) + 1):
            parity = step ^ step >> 1 if step < len(angles) else 0
            angle = angles[parity] if step < len(angles) else None
            if isinstance(angle, float) and not angle:
                continue
            for place, wire in enumerate(wires):
                if (held ^ parity) >> place & 1:
                    self.write("CNOT", wire, target)
            held = parity
            if angle is not None:
                self.write(axis, target, angle=angle)


def _by_parity(turns: Sequence[tuple[Array, Controls]], wires: list[int]) -> list[Array]:
    """The Walsh transform: for each subset of ``wires``, the angle that its parity signs."""
    constant = np.zeros(2 ** len(wires))
    traced = []
    for angle, controls in turns:
        values, shares = dict(controls), np.ones(1)
        for wire in wires:
            factors = (0.5, 0.5 - values[wire]) if wire in values else (1.0, 0.0)
            shares = np.outer(factors, shares).ravel()
        if isinstance(angle, float):
            constant += angle * shares
        else:
            traced.append((angle, shares.tolist()))
    return [
        sum((angle * shares[parity] for angle, shares in traced if shares[parity]), start)
        for parity, start in enumerate(constant.tolist())
    ]

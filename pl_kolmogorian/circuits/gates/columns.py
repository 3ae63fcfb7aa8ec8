"""A few columns of an operation of any width, from its gates applied to basis states."""

import cmath
import math
from collections.abc import Iterator, Sequence

from pennylane.operation import Operator

from .builder import Builder
from .gate import Gate
from .routine import Routine

#: A state's nonzero amplitudes. Bit ``n`` of a key is what the operation's wire ``n`` holds.
Amplitudes = dict[int, complex]

# Work is counted in flips of one amplitude, of which a million take about a tenth of a second. This
# much may go into one column, and into all of them.
_WORK_PER_COLUMN, _WORK = 1e6, 4e6
# That of reading a gate, and of turning one amplitude.
_WORK_PER_GATE, _WORK_PER_TURN = 20, 20
_NEGLIGIBLE = 1e-14
_HALF = math.sqrt(0.5)


class OutOfReachError(Exception):
    """An operation's angles are traced, or a column would be slow to simulate."""


class BlockColumns:
    """Applies operations to sparse states, until it has done a fixed amount of work."""

    def __init__(self) -> None:
        # It remembers the gates of each operation.
        self._builder, self._left = Builder(), _WORK

    def apply(self, op: Operator, state: Amplitudes, inverse: bool = False) -> Amplitudes:
        wires = range(len(op.wires))
        routine = self._builder.include(op, wires).routine
        floor = max(self._left - _WORK_PER_COLUMN, 0)
        self._left -= routine.size * _WORK_PER_GATE
        if routine.parameters or self._left < floor:
            raise OutOfReachError
        for gate, places in _gates(routine.inverse if inverse else routine, wires):
            self._left -= len(state) * (1 if gate.kind in ("X", "phase") else _WORK_PER_TURN)
            if self._left < floor:
                raise OutOfReachError
            state = _applied(gate, places, state)
        return state


def key_of(value: int, start: int, bits: int) -> int:
    """The key at which the ``bits`` wires from ``start`` on hold ``value``, highest bit first."""
    return int(f"{value:0{bits}b}"[::-1], 2) << start


def value_in(key: int, start: int, bits: int) -> int:
    """What the ``bits`` wires from ``start`` on hold."""
    return key_of(key >> start & 2**bits - 1, 0, bits)


def _gates(routine: Routine, places: Sequence[int]) -> Iterator[tuple[Gate, Sequence[int]]]:
    for step in routine.steps:
        if isinstance(step, Gate):
            yield step, places
        else:
            yield from _gates(step.routine, [places[wire] for wire in step.wires])


def _applied(gate: Gate, places: Sequence[int], state: Amplitudes) -> Amplitudes:
    mask = wanted = 0
    for wire, value in gate.controls:
        mask, wanted = mask | 1 << places[wire], wanted | value << places[wire]
    angle = gate.angle.factor if gate.angle else 0.0
    if gate.target is None:
        turn = cmath.exp(1j * angle)
        return {key: a * turn if key & mask == wanted else a for key, a in state.items()}
    bit = 1 << places[gate.target]
    if gate.kind == "X":
        return {key ^ bit if key & mask == wanted else key: a for key, a in state.items()}
    cos, sin = math.cos(angle / 2), math.sin(angle / 2)
    rows = ((_HALF, _HALF), (_HALF, -_HALF)) if gate.kind == "H" else ((cos, -sin), (sin, cos))
    after = {key: a for key, a in state.items() if key & mask != wanted}
    for low in {key & ~bit for key in state if key & mask == wanted}:
        zero, one = state.get(low, 0.0), state.get(low | bit, 0.0)
        for key, row in zip((low, low | bit), rows, strict=True):
            if abs(amplitude := row[0] * zero + row[1] * one) > _NEGLIGIBLE:
                after[key] = amplitude
    return after

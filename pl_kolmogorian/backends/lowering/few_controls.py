"""For default.qubit, which builds the whole matrix of any controlled gate but X."""

import math
from collections.abc import Hashable, Iterator, Sequence

import pennylane as qp
from pennylane.operation import Operator

from ...circuits.gates.gate import LabelledControls, from_pennylane
from ...numerics.arrays import Array
from .networks import is_half_turn
from .reading import flattened, settled

_MOST_CONTROLS = 2


def with_few_controls(operations: Sequence[Operator]) -> list[Operator]:
    """``operations``, with every gate of many controls written round multi-controlled X gates."""
    gates = flattened(operations)
    distinct = {id(op): op for op in gates}
    rewritten = {key: list(_rewritten(op)) for key, op in distinct.items()}
    return [part for op in gates for part in rewritten[id(op)]]


def _rewritten(op: Operator) -> Iterator[Operator]:
    if len(op.wires) <= _MOST_CONTROLS + 1 or isinstance(op, qp.MultiControlledX):
        yield op
        return
    for kind, target, controls, angle in from_pennylane(op):
        if kind == "X":
            yield _flip(target, controls)
        elif kind == "H":
            yield qp.RY(math.pi / 4, target)
            yield _flip(target, controls)
            yield qp.RY(-math.pi / 4, target)
        elif kind == "RY":
            yield from _rotation(qp.RY, angle, target, controls)
        else:
            yield from _phase(settled(angle), controls)


def _flip(target: Hashable, controls: LabelledControls) -> Operator:
    if not controls:
        return qp.X(target)
    wires, values = zip(*controls, strict=True)
    return qp.MultiControlledX([*wires, target], control_values=values)


def _rotation(
    axis: type, angle: Array, target: Hashable, controls: LabelledControls
) -> list[Operator]:
    if not controls:
        return [axis(angle, target)]
    flip = _flip(target, controls)
    return [axis(angle / 2, target), flip, axis(-angle / 2, target), flip]


def _phase(angle: Array, controls: LabelledControls) -> Iterator[Operator]:
    if controls and is_half_turn(angle):
        wire, value = controls[-1]
        # These turn X into Z, or into -Z for a control that asks for 0.
        turn = math.pi / 2 if value else -math.pi / 2
        yield from (qp.RY(turn, wire), _flip(wire, controls[:-1]), qp.RY(-turn, wire))
        return
    for place in reversed(range(len(controls))):
        wire, value = controls[place]
        yield from _rotation(qp.RZ, angle if value else -angle, wire, controls[:place])
        angle = angle / 2

"""From elementary gates to PennyLane's, without those that cancel."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import pennylane as qp
from pennylane.operation import Operator

from .networks import Elementary

_CLASSES = {"X": qp.X, "H": qp.H, "RY": qp.RY, "RZ": qp.RZ, "CNOT": qp.CNOT}


def as_operations(gates: list[Elementary]) -> list[Operator]:
    """Each distinct gate is made once, since making one costs more than simulating it."""
    made: dict[Hashable, Operator] = {}
    operations = []
    for name, wires, angle in _merged(gates):
        key = (name, wires, angle) if isinstance(angle, float) else (name, wires, None, id(angle))
        if key not in made:
            made[key] = _CLASSES[name](*([] if angle is None else [angle]), wires=wires)
        operations.append(made[key])
    return operations


def _merged(gates: list[Elementary]) -> list[Elementary]:
    """Cancel a gate against the same one just before it, and add up constant rotations."""
    kept: list[Any] = []
    on_wire: dict[int, list[int]] = defaultdict(lambda: [-1])
    for gate in gates:
        name, wires, angle = gate
        place = on_wire[wires[0]][-1]
        if place >= 0 and place == on_wire[wires[-1]][-1] and kept[place][:2] == (name, wires):
            before = kept[place].angle
            constant = isinstance(angle, float) and isinstance(before, float)
            if constant and angle + before:
                kept[place] = Elementary(name, wires, angle + before)
                continue
            if constant or angle is None:
                kept[place] = None
                for wire in wires:
                    on_wire[wire].pop()
                continue
        for wire in wires:
            on_wire[wire].append(len(kept))
        kept.append(gate)
    return [gate for gate in kept if gate is not None]

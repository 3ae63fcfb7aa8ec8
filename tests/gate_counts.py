"""Costs found from PennyLane's gate objects, by a route that shares no code with our counting.

Each gate is rewritten as docs/cost.md says, and the pieces are counted.
"""

import functools
import math
from collections import Counter

import pennylane as qp


def rewritten(name, controls, angle=None):
    """The gate ``name`` on wire ``controls``, under the wires before it. Later ones are work."""
    target, wires = controls, list(range(controls))
    left = 1 if name in ("RY", "PhaseShift", "S") else 2
    if name in ("PhaseShift", "S"):
        wires.append(target)
    ladder = []
    while len(wires) > left:
        work = target + 1 + len(ladder)
        ladder.append(qp.Toffoli([*wires[:2], work]))
        wires = [work, *wires[2:]]
    if name in ("PhaseShift", "S"):
        middle = [qp.PhaseShift(angle, wires[0]) if name == "PhaseShift" else qp.S(wires[0])]
    elif not wires:
        middle = [qp.RY(angle, target) if name == "RY" else getattr(qp, name)(target)]
    else:
        flip = (qp.CNOT if len(wires) == 1 else qp.Toffoli)([*wires, target])
        eighth = [qp.S(target), qp.H(target), qp.T(target)]
        middle = {
            "PauliX": [flip],
            "PauliZ": [qp.H(target), flip, qp.H(target)],
            "Hadamard": [*eighth, flip, *(qp.adjoint(op) for op in eighth[::-1])],
            "RY": [qp.RY((angle or 0) / 2, target), flip, qp.RY(-(angle or 0) / 2, target), flip],
        }[name]
    return [*ladder, *middle, *ladder[::-1]]


@functools.cache
def _pieces(name, controls):
    ops = rewritten(name, controls, 0.3)
    names = Counter(op.name for op in ops)
    work = max(wire for op in ops for wire in op.wires) - controls
    return names["Toffoli"], names["RY"] + names["PhaseShift"], 2 * names["T"], work


def _shape(op):
    base, controls = op, 0
    if isinstance(op, qp.ops.Controlled):
        base, controls = op.base, len(op.control_wires)
    quarter = base.name == "PhaseShift" and abs(base.data[0]) == math.pi / 2
    return "S" if quarter else base.name, controls


def counted(gates):
    """Toffolis, rotations, T gates outside those two, and work qubits."""
    distinct, uses = {id(op): op for op in gates}, Counter(map(id, gates))
    rows = [(_pieces(*_shape(distinct[key])), times) for key, times in uses.items()]
    sums = (sum(times * pieces[n] for pieces, times in rows) for n in range(3))
    return (*sums, max((pieces[3] for pieces, _ in rows), default=0))


def declared(cost):
    """The same four numbers, from a ``Cost``."""
    bare = qp.estimator.estimate(cost, {"Toffoli", "RZ", "T"}).gate_counts.get("T", 0)
    return cost.toffolis, cost.rotations, bare, cost.work_qubits

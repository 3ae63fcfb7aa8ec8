"""Costs found from PennyLane's gate objects, by a route that shares no code with our counting."""

import math
from collections import Counter

import pennylane as qp


def _pieces(op):
    """Toffolis, rotations and T gates, for a gate that a fault-tolerant machine takes."""
    base, controls = op, 0
    if isinstance(op, qp.ops.Controlled):
        base, controls = op.base, len(op.control_wires)
    if base.name == "PhaseShift" and abs(base.data[0]) == math.pi / 2 and not controls:
        return 0, 0, 0
    return {
        ("PauliX", 0): (0, 0, 0),
        ("PauliX", 1): (0, 0, 0),
        ("PauliX", 2): (1, 0, 0),
        ("PauliZ", 0): (0, 0, 0),
        ("PauliZ", 1): (0, 0, 0),
        ("Hadamard", 0): (0, 0, 0),
        ("Hadamard", 1): (0, 0, 2),
        ("RY", 0): (0, 1, 0),
        ("RY", 1): (0, 2, 0),
        ("PhaseShift", 0): (0, 1, 0),
    }[base.name, controls]


def counted(op):
    """Toffolis, rotations, T gates outside those two, and work qubits, of ``op.fault_tolerant()``.

    Every second Toffoli is a measurement, as tests/circuits/test_fault_tolerant.py shows.
    """
    gates = op.fault_tolerant().gates()
    distinct, uses = {id(gate): gate for gate in gates}, Counter(map(id, gates))
    rows = [(_pieces(distinct[key]), times) for key, times in uses.items()]
    toffolis, rotations, t_gates = (sum(times * row[n] for row, times in rows) for n in range(3))
    work = {wire for gate in distinct.values() for wire in gate.wires} - set(op.wires)
    assert all(gate.wires[2] in work for gate in distinct.values() if len(gate.wires) == 3)
    return toffolis / 2, rotations, t_gates, len(work)


def declared(cost):
    """The same four numbers, from a ``Cost``."""
    bare = qp.estimator.estimate(cost, {"Toffoli", "RZ", "T"}).gate_counts.get("T", 0)
    return cost.toffolis, cost.rotations, bare, cost.work_qubits

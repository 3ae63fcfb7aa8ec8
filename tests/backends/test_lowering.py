"""Lowered circuits against PennyLane's own simulation of the originals."""

import math

import numpy as np
import pennylane as qp
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from pennylane.tape import QuantumScript

import pl_kolmogorian as plk
from pl_kolmogorian.backends.lowering import lower

ELEMENTARY = {"PauliX", "Hadamard", "RY", "RZ", "CNOT"}
TRIAD = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], 1.0)


def lowered(tape, *arguments):
    (result,), _ = lower(tape, *arguments)
    return result


def cnots(tape):
    return sum(op.name == "CNOT" for op in tape.operations)


def state(operations, width):
    tape = QuantumScript(operations, [qp.state()])
    return qp.execute([tape], qp.device("lightning.qubit", wires=width))[0]


def random_gates(rng, width, count):
    """Gates whose controls and targets often carry over, as they do in tables."""
    gates = [qp.Rot(*rng.uniform(0, 6, 3), wire) for wire in range(width)]
    order, values, kind = rng.permutation(width).tolist(), rng.integers(2, size=width), 0
    for _ in range(count):
        if rng.random() < 0.4:
            a, b = rng.integers(width, size=2)
            order[a], order[b] = order[b], order[a]
        if rng.random() < 0.5:
            kind = rng.integers(6)
        values[rng.integers(width)] ^= 1
        *others, target = order
        angle, controls = rng.normal(), others[: rng.integers(width)]
        base = [qp.X, qp.H, qp.Z][kind](target) if kind < 3 else None
        base = base or (qp.PhaseShift if kind == 3 else qp.RY)(angle, target)
        bits = values[: len(controls)].tolist()
        gates.append(qp.ops.ControlledOp(base, controls, bits) if controls else base)
    return gates + gates[width:]


def assert_same_state(gates, width, *arguments):
    result = lowered(QuantumScript(gates), *arguments)
    total = max(width, max(result.wires) + 1)
    assert abs(np.vdot(state(gates, total), state(result.operations, total))) > 1 - 1e-11
    return result


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(2, 7), st.sampled_from([None, 0, 1, 2]))
def test_cnot_circuits_make_the_same_state_and_clear_their_work_wires(seed, width, work):
    gates = random_gates(np.random.default_rng(seed), width, 14)
    result = assert_same_state(gates, width, "cnot", work)
    assert {op.name for op in result.operations} <= ELEMENTARY
    assert set(result.wires) == set(range(len(result.wires)))
    assert work is None or len(result.wires) <= width + work


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_few_controls_leaves_many_only_on_x(seed):
    result = assert_same_state(random_gates(np.random.default_rng(seed), 6, 14), 6, "few-controls")
    assert len(result.wires) == 6
    assert all(len(op.wires) <= 3 or op.name == "MultiControlledX" for op in result.operations)


@pytest.mark.parametrize("idle", [0, 1, 5])
@pytest.mark.parametrize("base", [qp.X(7), qp.RY(0.7, 7), qp.PhaseShift(0.7, 7)], ids=str)
def test_many_controls_need_no_work_wire(base, idle):
    start = [qp.Rot(0.3 * wire, 1.5, 0.4, wire) for wire in range(8 + idle)]
    gate = qp.ops.ControlledOp(base, range(7), [1, 0, 1, 1, 0, 1, 1])
    assert len(assert_same_state([*start, gate], 8 + idle, "cnot", 0).wires) == 8 + idle


def test_neighbours_share_controls_and_rotations_are_multiplexed():
    fan = [qp.MultiControlledX([0, 1, 2, 3, target]) for target in range(4, 10)]
    assert cnots(lowered(QuantumScript(fan), "cnot")) == 3 * 6 + 6
    table = [
        qp.ctrl(qp.RY(math.sqrt(n + 1), 3), range(3), [n & 1, n >> 1 & 1, n >> 2]) for n in range(8)
    ]
    assert cnots(lowered(QuantumScript(table), "cnot")) == 8


@pytest.mark.parametrize("gate_set", ["few-controls", "cnot"])
@pytest.mark.parametrize("method", ["backprop", "parameter-shift"])
def test_gradients_pass_through_even_at_an_angle_of_zero(gate_set, method):
    def circuit(angles):
        for wire in range(4):
            qp.RY(1.0 + wire, wire)
        qp.ctrl(qp.RY(angles[0], 3), [0, 1, 2], [1, 0, 1])
        qp.ctrl(qp.RY(angles[1], 3), [0, 1, 2], [1, 1, 1])
        qp.ctrl(qp.PhaseShift(angles[2], 3), [0, 1, 2])
        return qp.expval(qp.X(3))

    angles = torch.tensor([0.0, 0.8, math.pi / 3], dtype=torch.float64, requires_grad=True)
    device = qp.device("default.qubit")
    (expected,) = torch.autograd.grad(qp.QNode(circuit, device)(angles), angles)
    node = lower(qp.QNode(circuit, device, diff_method=method), gate_set)
    assert expected.abs().min() > 1e-4
    assert torch.allclose(torch.autograd.grad(node(angles), angles)[0], expected, atol=1e-10)


def test_labels_become_numbers_and_measurements_leave_out_the_work_wires():
    gates = [qp.H("a"), qp.X("b"), qp.X("c"), qp.MultiControlledX(list("abcd"))]
    tape = QuantumScript(gates, [qp.probs(), qp.expval(qp.Z("d"))])
    result = lowered(tape, "cnot")
    assert set(result.wires) == set(range(5))
    before, after = qp.execute([tape, result], qp.device("default.qubit"))
    assert after[0] == pytest.approx(before[0])
    assert after[1] == pytest.approx(before[1])


def test_native_changes_nothing_and_shots_are_kept():
    tape = QuantumScript([qp.Toffoli(range(3))], [qp.expval(qp.Z(2))], shots=7)
    assert lowered(tape, "native") is tape
    assert lowered(tape, "cnot").shots == lowered(tape, "few-controls").shots == tape.shots


def test_the_triad_keeps_its_value():
    (tape,) = plk.build(TRIAD, plk.Quantum(2, 1e-2)).tapes
    tapes = [tape, lowered(tape, "cnot", 2), lowered(tape, "few-controls")]
    expected, *values = qp.execute(tapes, qp.device("lightning.qubit"))
    assert values == pytest.approx([expected] * 2, abs=1e-10)


def test_the_triad_at_cutoff_three_takes_at_most_4900_cnots():
    (tape,) = plk.build(TRIAD, plk.Quantum(3, 1e-2)).tapes
    assert cnots(lowered(tape, "cnot")) <= 4_900


@pytest.mark.parametrize(
    ("gate", "arguments", "cause"),
    [
        (qp.X(0), ["clifford"], "gate_set"),
        (qp.X(0), ["cnot", -1], "work_wires"),
        (qp.RY(np.ones(2), 0), ["cnot"], "batch"),
        (qp.BitFlip(0.1, 0), ["cnot"], "decomposes"),
    ],
)
def test_bad_input_names_its_cause(gate, arguments, cause):
    with pytest.raises(plk.ProblemError, match=cause):
        lower(QuantumScript([gate]), *arguments)

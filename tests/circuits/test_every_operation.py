"""The one test that every operation passes."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
import pytest
import scipy.linalg
import scipy.special

import pl_kolmogorian as plk
from pl_kolmogorian import circuits
from tests.circuits.running import block, evolve, is_one_qubit_gate, on_slots
from tests.systems import dense_parts, kept_states, random_sde

# Two slots, with unequal rates and a cutoff that some pairs of particles pass.
SDE = random_sde(3, 3)
CUTOFF = 2 * np.sort(SDE.damping)[1]
SLOTS = circuits.Slots(SDE, CUTOFF)
STATES = kept_states(SDE, CUTOFF)
A, C = dense_parts(SDE, STATES)
KEPT, VACUUM = on_slots(STATES, 2), on_slots([(0, 0, 0)], 2)
H = 0.4 * (A - SLOTS.centre * np.eye(len(A))) + 1j * C
TENSOR = np.zeros((4, 4, 4))
TENSOR[tuple(SDE.indices.T + 1)] = SDE.values
SIGMA = np.sqrt(SDE.noise / (2 * SDE.damping))
START = np.array([0.3, -0.5, 0.2])


class Case(NamedTuple):
    """``alpha`` times the block of ``op``, from ``inputs`` to ``outputs``, is ``expected``."""

    op: Any
    inputs: np.ndarray
    outputs: np.ndarray
    expected: np.ndarray
    error: float = 0.0


def drift_oracle(op, tensor, held):
    """``held`` picks the input's indices from ``(i, j, k)``; the others start blank."""
    expected, inputs, outputs = np.zeros((64, 64)), set(), []
    for triple in np.ndindex(4, 4, 4):
        if all(triple):
            row, column = np.dot([triple, np.multiply(triple, held)], [16, 4, 1])
            expected[row, column] = tensor[triple]
            inputs.add(column)
            outputs.append(row)
    inputs, eye = sorted(inputs), np.eye(64)
    return Case(op, eye[:, inputs], eye[:, outputs], expected[np.ix_(outputs, inputs)])


def damping_values():
    expected = np.zeros((32, 32))
    for i, y in np.ndindex(4, 8):
        expected[8 * i + (y ^ [0, 5, 2, 7][i]), 8 * i + y] = 1
    return Case(circuits.DampingValues([5, 2, 7]), np.eye(32), np.eye(32), expected)


def damping_rotation():
    share = np.array([0, *SDE.damping]) / SDE.damping.max()
    expected = scipy.linalg.block_diag(*np.sqrt([1 - share, share]).T[:, :, None])
    op = circuits.DampingRotation(SDE.damping)
    return Case(op, np.eye(8)[:, ::2], np.eye(8), SDE.damping.max() * expected)


def linear_values():
    h = np.array([[0, 0.5, -2.0], [-0.5, 0, 0.25], [2.0, -0.25, 0]])
    expected = np.zeros((2, 3, 3, 2, 3))
    for i, j in np.ndindex(3, 3):
        root = np.sqrt(2.5 * abs(h[i, j]))
        expected[0, i, j, 0, i], expected[1, i, j, 1, j] = np.sign(h[i, j]) * root, root
    places, eye = np.arange(32).reshape(2, 4, 4), np.eye(32)
    inputs, outputs = eye[:, places[:, 1:, 0].ravel()], eye[:, places[:, 1:, 1:].ravel()]
    return Case(circuits.LinearValues(h), inputs, outputs, expected.reshape(18, 6))


def observable_state():
    u = plk.Monomial({0: 2}) - 2 * plk.Monomial({0: 1, 1: 1}) + plk.Linear({2: 0.5})
    terms = {
        (2, 0, 0): math.sqrt(2) * SIGMA[0] ** 2,
        (1, 1, 0): -2 * SIGMA[0] * SIGMA[1],
        (0, 0, 1): 0.5 * SIGMA[2],
    }
    expected = KEPT @ [[terms.get(m, 0)] for m in STATES]
    return Case(circuits.ObservableState(SLOTS, u), VACUUM, np.eye(16), expected)


def readout_state():
    states = kept_states(SDE, particles=2)
    amplitudes = np.prod((START / SIGMA) ** states / np.sqrt(scipy.special.factorial(states)), 1)
    expected = on_slots(states, 2) @ amplitudes[:, None]
    return Case(circuits.ReadoutState(SLOTS, START), VACUUM, np.eye(16), expected)


def simulation():
    op = circuits.HamiltonianSimulation(circuits.SlotsGenerator(SLOTS, 0.4), 0.3, 1e-4)
    return Case(op, KEPT, KEPT, scipy.linalg.expm(-0.3j * H), 1e-4)


def lchs():
    grid = plk.lchs_grid(0.1 * CUTOFF, 2e-3)
    op = circuits.LCHS(SLOTS, grid, 0.1, 5e-4)
    return Case(op, KEPT, KEPT, scipy.linalg.expm(0.1 * (C - A)), 3e-3)


def hadamard_test():
    """Of PennyLane's own gates. The test qubit is last, and ends in 0 for the branches' sum."""
    left, unitary, right = qp.RX(0.4, 0), qp.RY(1.1, 0), qp.RZ(0.7, 0)
    zero, one = left.matrix()[:, 0], unitary.matrix() @ right.matrix()[:, 0]
    expected = np.column_stack([zero + one, zero - one]).reshape(4, 1) / 2
    return Case(circuits.HadamardTest(left, unitary, right), np.eye(4)[:, :1], np.eye(4), expected)


def grover_iterate():
    test = hadamard_test()
    state = test.expected[:, 0]
    expected = (2 * np.outer(state, state.conj()) - np.eye(4)) @ np.diag([1, -1, 1, -1])
    return Case(circuits.GroverIterate(test.op), np.eye(4), np.eye(4), expected)


def amplified_test():
    test, iterate = hadamard_test(), grover_iterate().expected
    op = circuits.AmplifiedTest(test.op, 2)
    return test._replace(op=op, expected=iterate @ iterate @ test.expected)


def block_encoding():
    matrix = np.array([[0.3, -1j], [0.5, 0.2]])
    return Case(circuits.BlockEncoding(matrix), np.eye(2), np.eye(2), matrix)


CASES = {
    "BlockEncoding": block_encoding,
    "DriftValues": lambda: drift_oracle(
        circuits.DriftValues(SDE.indices, SDE.values, 3), TENSOR, (1, 0, 0)
    ),
    "DriftPositions": lambda: drift_oracle(
        circuits.DriftPositions(SDE.indices, 3), TENSOR != 0, (0, 1, 1)
    ),
    "LinearValues": linear_values,
    "DampingValues": damping_values,
    "DampingRotation": damping_rotation,
    "ObservableValues": lambda: Case(
        circuits.ObservableValues(START), np.eye(4)[:, :1], np.eye(4), np.c_[[0, *START]]
    ),
    "ObservableState": observable_state,
    "ReadoutState": readout_state,
    "SlotsDrift": lambda: Case(circuits.SlotsDrift(SLOTS), KEPT, np.eye(16), KEPT @ C),
    "SlotsDamping": lambda: Case(circuits.SlotsDamping(SLOTS), KEPT, np.eye(16), KEPT @ A),
    "SlotsGenerator": lambda: Case(circuits.SlotsGenerator(SLOTS, 0.4), KEPT, np.eye(16), KEPT @ H),
    "Walk": lambda: Case(circuits.Walk(circuits.SlotsGenerator(SLOTS, 0.4)), KEPT, KEPT, H),
    "HamiltonianSimulation": simulation,
    "LCHS": lchs,
    "HadamardTest": hadamard_test,
    "GroverIterate": grover_iterate,
    "AmplifiedTest": amplified_test,
}


@functools.cache
def case(name):
    return CASES[name]()


@pytest.fixture(params=CASES)
def op(request):
    return case(request.param).op


def random_state(qubits):
    vector = np.random.default_rng(0).normal(size=(2**qubits, 2)) @ [1, 1j]
    return vector / np.linalg.norm(vector)


def test_every_operation_has_a_case():
    public = (getattr(circuits, name) for name in circuits.__all__)
    operations = {kind for kind in public if issubclass(kind, qp.operation.Operator)}
    assert operations == {type(case(name).op) for name in CASES}
    assert SLOTS.count == 2
    assert len(STATES) < 9


def test_valid(op):
    qp.ops.functions.assert_valid(op)


@pytest.mark.parametrize("name", CASES)
def test_block(name):
    op, inputs, outputs, expected, error = case(name)
    found = op.alpha * block(op, inputs, outputs)
    assert np.linalg.norm(found - expected, 2) <= error + 1e-11 < 0.01 * np.abs(expected).max()


def test_gates_are_the_decomposition(op):
    assert not op.has_matrix
    assert all(is_one_qubit_gate(gate) for gate in op.gates())
    tape = qp.tape.QuantumScript([op])
    (expanded,), _ = qp.devices.preprocess.decompose(tape, stopping_condition=is_one_qubit_gate)
    assert all(a is b or a == b for a, b in zip(expanded.operations, op.gates(), strict=True))


def test_adjoint(op):
    state = random_state(len(op.wires))
    for inverse in (op.adjoint(), qp.adjoint(op)):
        np.testing.assert_allclose(evolve([op, inverse], state, op.wires), state, atol=1e-12)
    assert op.adjoint().adjoint() == op


def test_control(op):
    state = random_state(len(op.wires))
    image, control = evolve([op], state, op.wires), len(op.wires)
    for controlled, halves in [
        (qp.ctrl(op, control), (state, image)),
        (op.controlled(control), (state, image)),
        (op.controlled([control], [0]), (image, state)),
    ]:
        found = evolve([qp.H(control), controlled], state, range(control + 1))
        np.testing.assert_allclose(found, np.column_stack(halves).ravel() / 2**0.5, atol=1e-12)


def test_wire_mapping(op):
    labels = {wire: f"w{len(op.wires) - wire}" for wire in op.wires}
    mapped, state = qp.map_wires(op, labels), random_state(len(op.wires))
    expected = evolve([op], state, op.wires)
    np.testing.assert_allclose(evolve([mapped], state, labels.values()), expected, atol=1e-12)
    for role, wires in op.registers.items():
        assert mapped.registers[role] == wires.map(labels)


def test_drawing(op):
    @qp.qnode(qp.device("default.qubit"))
    def circuit():
        qp.apply(op)
        op.adjoint()
        return qp.probs(0)

    name, lines = type(op).__name__, qp.draw(circuit)().splitlines()
    assert len(lines) == len(op.wires)
    assert all(line.count(name) == 2 and f"{name}†" in line for line in lines)

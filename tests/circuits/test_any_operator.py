"""Block encodings and LCHS of a user's operators, as gates, against SciPy and torch."""

import pickle

import numpy as np
import pennylane as qp
import pytest
import scipy.integrate
import scipy.linalg
import scipy.sparse
import torch

import pl_kolmogorian as plk
from pl_kolmogorian.backends.qasm import to_qasm
from pl_kolmogorian.circuits import (
    LCHS,
    BlockEncoding,
    HadamardTest,
    HamiltonianSimulation,
    Slots,
    Walk,
)
from tests.gate_counts import counted, declared
from tests.reference import TRIAD


def random_matrix(size, seed=0, is_complex=True):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, size, size)) / size**0.5
    return (real + 1j * imaginary) / 2**0.5 if is_complex else real


def block(op, ops=None):
    """``alpha`` times the block, column by column, from lightning."""
    state = op.registers["state"]
    order = [*(wire for wire in op.wires if wire not in state), *state]
    places = {wire: n for n, wire in enumerate(order)}
    gates = [gate for each in ops or [op] for gate in each.map_wires(places).gates()]
    tapes = [
        qp.tape.QuantumScript([qp.StatePrep(column, state.map(places)), *gates], [qp.state()])
        for column in np.eye(2 ** len(state))
    ]
    states = qp.device("lightning.qubit", wires=len(order)).execute(tapes)
    return op.alpha * np.array(states)[:, : 2 ** len(state)].T


def stencil_matrix(coefficients, size, periodic):
    matrix = np.zeros((size, size), complex)
    for row in range(size):
        for offset, value in coefficients.items():
            if periodic or 0 <= row + offset < size:
                matrix[row, (row + offset) % size] += value
    return matrix


def dilation(matrix):
    """A black box: one unitary of PennyLane's, on wires with names."""
    alpha, bits = np.linalg.norm(matrix, 2), len(matrix).bit_length() - 1
    left, values, right = np.linalg.svd(matrix / alpha)
    rest = np.sqrt(np.clip(1 - values**2, 0, 1))
    unitary = np.block(
        [[left * values @ right, left * rest], [rest[:, None] * right, -np.diag(values)]]
    )
    state = list("pqrs"[:bits])
    return BlockEncoding(qp.QubitUnitary(unitary, ["a", *state]), state=state, alpha=alpha)


FORMS = {
    "dense": lambda m: m,
    "lists": lambda m: m.tolist(),
    "sparse": scipy.sparse.csr_matrix,
    "encoded": BlockEncoding,
    "pauli": lambda m: qp.pauli_decompose(m, check_hermitian=False),
    "black box": dilation,
    "BlockEncode": lambda m: qp.BlockEncode(m, range(len(m).bit_length())),
}


@pytest.mark.parametrize("size", [1, 2, 3, 5, 8])
@pytest.mark.parametrize(("seed", "is_complex"), [(0, False), (1, True)])
def test_the_block_of_a_matrix(size, seed, is_complex):
    matrix = random_matrix(size, seed, is_complex) * (random_matrix(size, seed + 1).real > -0.1)
    found = block(BlockEncoding(matrix))
    np.testing.assert_allclose(found, np.pad(matrix, (0, len(found) - size)), atol=1e-12)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_has_its_block(form):
    matrix = random_matrix(4)
    np.testing.assert_allclose(block(BlockEncoding(FORMS[form](matrix))), matrix, atol=1e-9)


def test_pennylanes_block_encodings_need_no_alpha():
    terms = qp.dot([0.5, -0.3j, 0.2], [qp.X(0), qp.Y(0) @ qp.Z(1), qp.Z(1)])
    found = block(BlockEncoding(qp.PrepSelPrep(terms, ["a", "b"])))
    np.testing.assert_allclose(found, qp.matrix(terms), atol=1e-9)
    matrix = np.array([[0.1, 0.2], [0.3, -0.2]])
    np.testing.assert_allclose(block(BlockEncoding(qp.FABLE(matrix, range(3)))), matrix, atol=1e-9)
    applied = BlockEncoding(qp.BlockEncode(9 * matrix, ["a", "p"]), state=["p"])
    np.testing.assert_allclose(block(applied), 9 * matrix, atol=1e-7)


def test_a_sum_of_block_encodings_is_that_of_their_operators():
    first, second = random_matrix(2, 1), random_matrix(2, 2)
    parts = dilation(first), BlockEncoding(second, state=["p"])
    total = 2 * parts[0] + 1j * qp.adjoint(parts[1]) + qp.Y("p") + 0.5 * qp.RX(0.3, "p")
    others = qp.matrix(qp.Y(0)) + 0.5 * qp.matrix(qp.RX(0.3, 0))
    expected = 2 * first + 1j * second.T.conj() + others
    np.testing.assert_allclose(block(BlockEncoding(total)), expected, atol=1e-9)


def test_a_number_added_and_an_adjoint_keep_the_state():
    matrix = random_matrix(3)
    op = BlockEncoding(matrix)
    np.testing.assert_allclose(block(BlockEncoding(op + 2))[:3, :3], matrix + 2 * np.eye(3))
    np.testing.assert_allclose(block(BlockEncoding(qp.adjoint(op)))[:3, :3], matrix.T.conj())
    found = LCHS(op - 1, None, 0.2, 1e-2).solution([1, 0, 0])
    np.testing.assert_allclose(
        found, scipy.linalg.expm(0.2 * (matrix - np.eye(3)))[:, 0], atol=1e-2
    )


@pytest.mark.parametrize("alpha", [1.0, 1.3, 10])
def test_any_alpha_from_the_norm_on(alpha):
    matrix = random_matrix(3) / np.linalg.norm(random_matrix(3), 2)
    op = BlockEncoding(matrix, alpha=alpha)
    assert op.alpha == alpha
    np.testing.assert_allclose(block(op)[:3, :3], matrix, atol=1e-7)


@pytest.mark.parametrize(("size", "periodic"), [(8, True), (8, False), (6, True), (5, False)])
def test_a_stencil(size, periodic):
    coefficients = {-2: 0.3, -1: 1 + 1j, 0: -2.0, 1: 0.5, 4: 0.1, 9: 0.2}
    found = block(BlockEncoding.stencil(coefficients, size, periodic))
    expected = stencil_matrix(coefficients, size, periodic)
    np.testing.assert_allclose(found[:size, :size], expected, atol=1e-12)
    assert np.abs(found[size:, :size]).max(initial=0) < 1e-12


def test_a_banded_matrix_takes_polylog_gates():
    def gates(size):
        banded = scipy.sparse.diags_array([1.0, -2.0, 0.5], offsets=[-1, 0, 2], shape=(size, size))
        return BlockEncoding(banded).routine.size

    assert gates(2**12) <= 2 * gates(2**6)
    assert gates(5001) < 200


@pytest.mark.parametrize("form", FORMS)
def test_the_exponential_of_each_form(form):
    matrix = random_matrix(2, 3) + 0.4 + 0.7j * np.eye(2)
    op = LCHS(FORMS[form](matrix), None, 0.7, 1e-3)
    assert np.linalg.norm(block(op) - scipy.linalg.expm(0.7 * matrix), 2) <= op.error <= 1e-3


@pytest.mark.parametrize(
    ("size", "seed", "tolerance", "shift"), [(1, 0, 1e-2, 1), (3, 1, 1e-5, -2), (6, 2, 1e-2, 0.5)]
)
def test_the_solution_of_a_random_equation(size, seed, tolerance, shift):
    matrix, start = random_matrix(size, seed) + shift * np.eye(size), random_matrix(size)[0]
    op = LCHS(matrix, None, 0.8, tolerance)
    miss = np.linalg.norm(op.solution(start) - scipy.linalg.expm(0.8 * matrix) @ start)
    assert miss <= op.error * np.linalg.norm(start)
    assert op.error <= tolerance


@pytest.mark.parametrize(
    "operator",
    [
        stencil_matrix({-1: 1.0, 0: -1.2, 1: 0.2, 2: 0.3}, 4, True),
        stencil_matrix({-1: 0.5, 1: 0.5}, 4, True) + np.diag([-1j, 0, 0, -1j]),
        np.diag([-1.0, 1.0, 1.0, -1.0]),
    ],
)
@pytest.mark.parametrize("form", ["dense", "pauli"])
def test_terms_that_share_gates(operator, form):
    op, start = LCHS(FORMS[form](operator), None, 0.5, 1e-2), random_matrix(4)[0]
    miss = np.linalg.norm(op.solution(start) - scipy.linalg.expm(0.5 * operator) @ start)
    assert miss <= op.error * np.linalg.norm(start)


def test_the_cnots_of_upwind_advection():
    op = LCHS(BlockEncoding.stencil({-1: 8.64, 0: -9.28, 1: 0.64}, 8), None, 0.25, 0.024)
    (lowered,), _ = plk.lower(qp.tape.QuantumScript([op]), "cnot")
    assert sum(gate.name == "CNOT" for gate in lowered.operations) <= 1000


@pytest.mark.parametrize(
    "matrix", [np.zeros((2, 2)), -3j * np.eye(3), [[0, 1], [-1, 0]], [[-900, 1], [0, -901]], [[2]]]
)
@pytest.mark.parametrize("time", [0, 1])
def test_edges(matrix, time):
    start = np.arange(1.0, len(matrix) + 1)
    found = LCHS(matrix, None, time, 1e-4).solution(start)
    expected = scipy.linalg.expm(time * np.array(matrix)) @ start
    assert np.linalg.norm(found - expected) <= 1e-4 * np.linalg.norm(start)


def test_a_known_growth_lowers_the_amplification():
    matrix = np.array([[-1.0, 1.0], [0.0, -1.5]])
    loose, tight = (LCHS(dilation(matrix), None, 1.0, 1e-3, growth=g) for g in (None, 0.0))
    assert tight.alpha <= 2.02 < loose.alpha / 3
    assert np.linalg.norm(block(tight) - scipy.linalg.expm(matrix), 2) <= 1e-3


def test_an_operators_own_error_counts():
    matrix = np.array([[-1.0, 1.0], [0.0, -1.5]])
    rough = BlockEncoding(matrix + 1e-3 * np.eye(2), error=1e-3)
    op = LCHS(rough, None, 1.0, 1e-2, growth=0.0)
    assert 1e-3 < op.error <= 1e-2
    with pytest.raises(plk.ProblemError, match="operator's own error"):
        LCHS(rough, None, 1.0, 1e-4, growth=0.0)


def integrated(generator, start, time, source=0):
    def derivative(t, u):
        return generator(t) @ u + source

    run = scipy.integrate.solve_ivp(
        derivative, (0, time), start + 0j, rtol=1e-10, atol=1e-12, max_step=0.01
    )
    return run.y[:, -1]


X, Y, Z = (qp.matrix(kind(0)) for kind in (qp.X, qp.Y, qp.Z))
BOX = dilation(np.array([[-0.3, 0.5], [0.0, -0.2]]))
MOVING = {
    "matrix": (lambda t: np.array([[-1, 2 * t], [np.cos(3 * t) * 1j, 0.2]]),) * 2,
    "pulse": (lambda t: -0.2 * Z + 20j * np.exp(-(((t - 0.37) / 0.03) ** 2)) * X,) * 2,
    "pauli": (lambda t: -0.5 * qp.Z(0) + 1j * t * qp.Y(0), lambda t: -0.5 * Z + 1j * t * Y),
    "black box": (
        lambda t: (1 + t) * BOX + 0.3j * qp.X("p"),
        lambda t: (1 + t) * np.array([[-0.3, 0.5], [0.0, -0.2]]) + 0.3j * X,
    ),
}


@pytest.mark.parametrize(
    ("form", "source"), [*((form, None) for form in MOVING), ("matrix", [1.0, -0.5j])]
)
def test_a_generator_that_depends_on_time(form, source):
    (operator, matrix), start = MOVING[form], np.array([0.6, 0.8])
    op = LCHS(operator, None, 1.0, 1e-2, source=source)
    miss = np.linalg.norm(
        op.solution(start) - integrated(matrix, start, 1.0, np.array(source or 0))
    )
    assert miss <= op.error * op.prepare(start).alpha
    assert op.error <= 1e-2


@pytest.mark.parametrize(
    ("form", "begin", "end"),
    [("dense", 0, 0.003), ("dense", 0.498, 0.506), ("dense", 0.37, 1), ("black box", 0.498, 0.506)],
)
def test_a_jump_or_a_square_pulse_is_not_missed(form, begin, end):
    height, start = 0.5 / (end - begin), np.array([0.6, 0.8])
    usual = -0.2 * Z if form == "dense" else -0.2 * qp.RX(0.0, 0) @ qp.Z(0)
    drive = X if form == "dense" else qp.X(0)
    op = LCHS(lambda t: usual + 1j * height * (begin <= t < end) * drive, None, 1.0, 0.05)
    expected = start
    for span, strength in ((begin, 0), (end - begin, height), (1 - end, 0)):
        expected = scipy.linalg.expm(span * (-0.2 * Z + 1j * strength * X)) @ expected
    assert np.linalg.norm(op.solution(start) - expected) <= op.error <= 0.05


def test_a_short_pulse_of_growth():
    op = LCHS(lambda t: [[300.0 * (0.51 < t < 0.52)]], None, 1.0, 0.1)
    assert abs(op.solution([1.0])[0] - np.exp(3)) <= op.error <= 0.1


def test_a_traced_black_box_is_checked():
    gate = qp.CRY(torch.tensor(1.0, requires_grad=True), ["p", "a"])
    with pytest.raises(plk.ProblemError, match="too low"):
        LCHS(BlockEncoding(gate, state=["p"]), None, 1.0, 0.1, growth=0.5)


def test_a_growth_that_a_matrix_passes_for_a_while_does_no_harm():
    def matrix(t):
        return np.diag([3 * np.sin(2 * np.pi * t) ** 2, 0])

    found = LCHS(matrix, None, 1.0, 0.1, growth=0.0).solution([1.0, 0.0])
    assert found[0] == pytest.approx(np.exp(1.5), abs=0.1)


@pytest.mark.parametrize("form", ["dense", "pauli", "black box"])
@pytest.mark.parametrize("start", [[0.0, 0.0], [1.0, 2j]])
def test_a_source(form, start):
    matrix, source = np.array([[-1.0, 0.5j], [0.2, -0.3]]), np.array([0.7, -1.0])
    op = LCHS(FORMS[form](matrix), None, 0.9, 1e-3, source=source)
    expected = integrated(lambda t: matrix, np.array(start), 0.9, source)
    assert np.linalg.norm(op.solution(start) - expected) <= 1e-3 * op.prepare(start).alpha


def test_a_source_that_gates_prepare():
    op = LCHS(-0.5 * qp.Z("p"), None, 1.0, 1e-3, source=qp.H("p"))
    expected = integrated(lambda t: -0.5 * Z, np.zeros(2), 1.0, np.ones(2) / 2**0.5)
    np.testing.assert_allclose(op.solution([0, 0]), expected, atol=1e-3)


def test_advection_and_diffusion():
    def stencil(size):
        diffusion, advection = 0.01 * size**2, size / 2
        return {-1: diffusion + advection, 0: -2 * diffusion, 1: diffusion - advection}

    start = np.exp(-(((np.arange(16) / 16 - 0.3) / 0.1) ** 2))
    op = LCHS(BlockEncoding.stencil(stencil(16), 16), None, 0.2, 1e-3)
    expected = scipy.linalg.expm(0.2 * stencil_matrix(stencil(16), 16, True)) @ start
    assert np.linalg.norm(op.solution(start) - expected) <= 1e-3 * np.linalg.norm(start)
    assert op.alpha <= 2.02
    # The queries grow as the largest rate, and so do the nodes that each sweeps.
    small, large = (
        LCHS.count(BlockEncoding.stencil(stencil(n), n), 0.2, 1e-3).toffolis for n in (2**20, 2**30)
    )
    assert large / small == pytest.approx(2.0**40, rel=0.01)


@pytest.mark.parametrize(
    ("operator", "source"),
    [
        (random_matrix(2), None),
        (0.5 * qp.X(0) + (1 + 1j) * qp.Z(0), None),
        (BlockEncoding.stencil({0: -1.0, 1: 0.5}, 4), np.ones(4)),
    ],
)
def test_the_count_is_that_of_the_gates(operator, source):
    op = LCHS(operator, None, 0.3, 0.1, source=source)
    assert declared(op.cost()) == counted(op)
    assert declared(LCHS.count(operator, 0.3, 0.1, source=source)) == declared(op.cost())


def test_a_walk_gives_chebyshev_polynomials():
    matrix = random_matrix(2) + random_matrix(2).T.conj()
    for form in ("dense", "pauli", "black box"):
        walk = Walk(FORMS[form](matrix))
        x = matrix / walk.alpha
        np.testing.assert_allclose(
            block(walk, [walk] * 3), walk.alpha * (4 * x @ x @ x - 3 * x), atol=1e-9
        )


def test_a_hamiltonian_simulation():
    hamiltonian = 0.5 * qp.X("a") @ qp.Y("b") - 0.3 * qp.Z("b") + 0.2 * qp.I("a")
    op = HamiltonianSimulation(hamiltonian, 1.5, 1e-6)
    expected = scipy.linalg.expm(-1.5j * qp.matrix(hamiltonian))
    assert np.linalg.norm(block(op) - expected, 2) <= op.error <= 1e-6


def test_our_own_encodings_serve_as_any_other():
    drift = plk.block_encoding(TRIAD.sde, 2)
    assert isinstance(drift, BlockEncoding)
    matrix = block(drift)
    np.testing.assert_allclose(block(Walk(drift)), 1j * matrix, atol=1e-9)
    start = np.eye(16)[1] + np.eye(16)[4]
    found = LCHS(drift, None, 0.1, 1e-2, growth=0.0).solution(start)
    assert np.linalg.norm(found - scipy.linalg.expm(0.1 * matrix) @ start) <= 2**0.5 * 1e-2
    assert LCHS(Slots(TRIAD.sde, 2), None, 0.5, 1e-3).error <= 1e-3


def test_in_a_qnode_only_the_template_is_applied():
    matrix = np.array([[-1.0, 2.0], [0.0, -0.5]])

    @qp.qnode(qp.device("lightning.qubit"))
    def circuit():
        op = LCHS(qp.pauli_decompose(matrix, check_hermitian=False), None, 1.0, 1e-3)
        test = HadamardTest(op.prepare([1.0, 0.0]), op, op.prepare([0.0, 2.0]))
        return qp.expval(test.alpha * qp.Z(test.registers["test"]))

    assert circuit() == pytest.approx(2 * scipy.linalg.expm(matrix)[0, 1], abs=2e-3)


SMALL, START = np.array([[-1.0, 0.8j], [0.3, -0.5 + 1j]]), np.array([0.6, 0.8j])
END = scipy.linalg.expm(0.4 * SMALL) @ START


@pytest.fixture(scope="module")
def small():
    return LCHS(BlockEncoding(SMALL, state=["p"]), None, 0.4, 2e-2)


def test_the_solution_on_each_simulator(small):
    found = small.solution(START)
    assert np.linalg.norm(found - END) <= small.error
    wider = qp.device("lightning.qubit", wires=["spare", *small.wires])
    for device in ("kolmogorian.sparse", qp.device("default.qubit"), wider):
        np.testing.assert_allclose(small.solution(START, device), found, atol=1e-9)


def test_new_wires_and_pickles_keep_the_solution(small):
    moved = qp.map_wires(small, {"p": 0, 0: "p", 1: "q"})
    assert np.linalg.norm(moved.solution(START) - END) <= small.error
    moving = pickle.loads(pickle.dumps(LCHS(lambda t: SMALL, None, 0.4, 2e-2)))
    assert np.linalg.norm(moving.solution(START) - END) <= moving.error


def test_its_adjoint_and_its_control(small):
    found = block(small)
    np.testing.assert_allclose(block(small.adjoint()), found.T.conj(), atol=1e-9)
    both = block(BlockEncoding(small.controlled("c"), state=["c", "p"]))
    np.testing.assert_allclose(
        both, scipy.linalg.block_diag(small.alpha * np.eye(2), found), atol=1e-9
    )


def element_of(op):
    """A tape for the real part of the first entry of the solution, and its scale."""
    test = HadamardTest(op.prepare([1, 0]), op, op.prepare(START))
    return qp.tape.QuantumScript([test], [qp.expval(qp.Z(test.registers["test"]))]), test.alpha


@pytest.mark.parametrize(
    ("name", "gate_set"),
    [("default.qubit", "few-controls"), ("kolmogorian.sparse", "native"), ("qiskit.aer", "cnot")],
)
@pytest.mark.filterwarnings("ignore:The analytic calculation")
def test_lowered_on_a_device(small, name, gate_set):
    tape, alpha = element_of(small)
    (lowered,), _ = plk.lower(tape, gate_set)
    options = {}
    if name == "qiskit.aer":
        pytest.importorskip("pennylane_qiskit")
        options = {"wires": len(lowered.wires), "method": "statevector", "optimization_level": 0}
    (found,) = qp.execute([lowered], qp.device(name, **options))
    assert alpha * found == pytest.approx(small.solution(START)[0].real, abs=1e-8)


def test_exported_as_openqasm(small):
    qiskit = pytest.importorskip("qiskit")
    tape, alpha = element_of(small)
    circuit = qiskit.QuantumCircuit.from_qasm_str(to_qasm(tape, work_wires=0))
    measured = circuit.find_bit(circuit.data.pop().qubits[0]).index
    zero, one = qiskit.quantum_info.Statevector(circuit).probabilities([measured])
    assert alpha * (zero - one) == pytest.approx(small.solution(START)[0].real, abs=1e-8)


def test_a_hadamard_test_of_a_trotter_product():
    product = qp.TrotterProduct(0.5 * qp.X(0) + 0.3 * qp.Z(0), 1.0, n=2)
    test = HadamardTest(qp.H(0), product, qp.I(0))
    tape = qp.tape.QuantumScript([test], [qp.expval(qp.Z(test.registers["test"]))])
    (found,) = qp.execute([tape], qp.device("default.qubit"))
    assert found == pytest.approx((qp.matrix(qp.H(0)) @ qp.matrix(product))[0, 0].real)


@pytest.mark.parametrize("form", ["dense", "complex", "pauli", "stencil", "black box", "moving"])
def test_gradients_in_the_entries_and_the_time(form):
    def operators(a):
        paulis = torch.tensor(np.array([X, Y, Z, np.eye(2)]))
        if form == "pauli":
            terms = a[0] * qp.X(0) + (1j * a[1]) * qp.Y(0) + a[2] * qp.Z(0) + a[3] * qp.I(0)
            return terms, torch.tensordot(a * torch.tensor([1, 1j, 1, 1]), paulis, 1)
        if form == "stencil":
            op = BlockEncoding.stencil({-1: a[0], 0: a[3], 1: a[1]}, 2, periodic=False)
            return op, a[[3, 1, 0, 3]].reshape(2, 2)
        if form == "black box":
            op = BlockEncoding(qp.CRY(a[0] + 1, ["p", "a"]), state=["p"], alpha=a[2])
            return op, a[2] * torch.diag(torch.stack([a[0] ** 0, torch.cos((a[0] + 1) / 2)]))
        matrix = a.reshape(2, 2) * (1 + 0.5j if form == "complex" else 1)
        return (lambda t: matrix) if form == "moving" else matrix, matrix

    gradients = []
    for is_exact in (True, False):
        x = torch.tensor([-0.4, 0.0, 0.5, -0.2, 0.6], dtype=torch.float64, requires_grad=True)
        (operator, matrix), time = operators(x[:4]), x[4]
        if is_exact:
            value = torch.matrix_exp(time * matrix)[1].sum().real
        else:
            op = LCHS(operator, None, time, 1e-3)
            test = HadamardTest(op.prepare([0.0, 1.0]), op, op.prepare([1.0, 1.0]))
            tape = qp.tape.QuantumScript(test.gates(), [qp.expval(qp.Z(test.registers["test"]))])
            tape.trainable_params = qp.math.get_trainable_indices(tape.get_parameters(False))
            (mean,) = qp.execute([tape], qp.device("lightning.qubit"), diff_method="adjoint")
            value = test.alpha * mean
        gradients.append([value.item(), *torch.autograd.grad(value, x)[0]])
    np.testing.assert_allclose(*gradients, atol=5e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BlockEncoding(np.ones((2, 3))), "square"),
        (lambda: BlockEncoding([[1, 2], [3]]), "rows of one length"),
        (lambda: LCHS([[np.nan, 0], [0, 1]], None, 1, 0.1), "finite"),
        (lambda: LCHS(scipy.sparse.eye_array(2) * np.inf, None, 1, 0.1), "finite"),
        (lambda: LCHS(np.inf * qp.X(0), None, 1, 0.1), "finite"),
        (lambda: LCHS("K", None, 1, 0.1), "must be a matrix"),
        (lambda: BlockEncoding(2 * np.eye(2), alpha=1), "below the norm, 2"),
        (lambda: BlockEncoding(qp.X(0) + qp.Z(0), alpha=1), "below the norm, 1.414"),
        (lambda: BlockEncoding(qp.X(0), state=[1]), "not among"),
        (lambda: BlockEncoding(np.eye(4), state=[0]), "2 wires"),
        (lambda: BlockEncoding(BOX @ BOX + qp.X("p")), "product of block encodings"),
        (lambda: BlockEncoding(BOX @ BOX), "product of block encodings"),
        (lambda: LCHS(qp.ctrl(BOX, "c"), None, 1, 0.1), "a control of one"),
        (
            lambda: LCHS(BlockEncoding.stencil({1: 1}, 6), None, 0, 0.1).prepare([1] * 7),
            "6 numbers",
        ),
        (lambda: LCHS(qp.X(0) @ qp.X(1), None, 0, 0.1).prepare([1, 2, 3]), "4 numbers"),
        (lambda: LCHS(X, None, 0, 0.1).solution([1, 0], "default.mixed"), "must be lightning"),
        (lambda: Walk([[0, 1], [0, 0]]), "Hermitian"),
        (lambda: Walk(1j * qp.X(0)), "Hermitian"),
        (lambda: HamiltonianSimulation(BOX, 1, 0.1), "Hermitian"),
        (lambda: LCHS(40 * np.eye(2), None, 1, 1e-3), "1e17.*double precision"),
        (lambda: LCHS(np.eye(2), None, 1, 0.1, growth=0), "growth 0 is too low"),
        (lambda: LCHS(BOX, None, 1, 0.1, growth=-0.3), "growth -0.3 is too low"),
        (lambda: LCHS(np.diag([0, -3]), plk.lchs_grid(1, 0.1), 1, 0.1), "spread of 1"),
        (lambda: LCHS(np.eye(2), None, 1, 0.1, source=[1, 2, 3]), "source must be 2 numbers"),
        (lambda: LCHS(np.eye(3), None, 1, 0.1).solution([1, 2]), "initial must be 3 numbers"),
        (lambda: LCHS(np.eye(2), None, 1, 0.1, noise=1), "for a layout"),
        (lambda: LCHS(lambda t: np.eye(2 + (t > 0)), None, 1, 0.1), "one form and size"),
        (lambda: LCHS(lambda t: qp.RX(t, 0), None, 1, 0.1), "fixed operations"),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises(plk.ProblemError, match=message):
        call()


def test_a_grid_too_wide_to_make_is_still_counted():
    with pytest.raises(plk.TooLargeError, match=r"LCHS\.count"):
        LCHS(np.diag([0, -1e4]), None, 1, 0.1)
    assert LCHS.count(np.diag([0, -1e4]), 1, 0.1).rotations > 1e4

import numpy as np
import pennylane as qp
import pytest
import torch

import pl_kolmogorian as plk
from pl_kolmogorian.backends.sparse import SparseDevice
from tests.reference import CASES, TRIAD


def random_circuit(seed, width, length):
    rng, ops = np.random.default_rng(seed), []
    for _ in range(length):
        a, b, *rest = rng.permutation(width).tolist()
        x, y, z = rng.uniform(-4, 4, 3)
        kinds = [
            (qp.X, a), (qp.X, a), (qp.Y, a), (qp.H, a), (qp.H, a), (qp.T, a), (qp.RY, x, a),
            (qp.RX, x, a), (qp.RZ, x, a), (qp.Rot, x, y, z, a), (qp.SWAP, [a, b]),
            (qp.IsingXY, x, [a, b]), (qp.PhaseShift, x, a),
        ]  # fmt: skip
        kind, *arguments = kinds[rng.integers(len(kinds))]
        controls = rest[: rng.integers(4)]
        op, values = kind(*arguments), rng.integers(2, size=len(controls)).tolist()
        ops.append(qp.ctrl(op, controls, values) if controls else op)
    return ops


def execute(ops, measurements, device="kolmogorian.sparse", shots=None, **settings):
    tape = qp.tape.QuantumScript(ops, measurements, shots)
    return qp.execute([tape], qp.device(device, **settings))[0]


@pytest.mark.parametrize("seed", range(12))
def test_random_circuits_agree_with_lightning(seed):
    width = 4 + seed
    ops = random_circuit(seed, width, 150)
    expected = execute(ops, [qp.state()], "lightning.qubit", wires=width)
    np.testing.assert_allclose(execute(ops, [qp.state()], wires=width), expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_states_that_differ_on_hundreds_of_wires_interfere(seed):
    """Each of 9 qubits is copied to 20 wires, and only those that a gate needs are gathered."""
    ops = random_circuit(seed, 9, 80)
    fans = {n: [qp.CNOT([n, 9 + 20 * n + m]) for m in range(20)] for n in range(9)}
    wide = [gate for fan in fans.values() for gate in fan]
    for op in ops:
        fan = [gate for wire in op.wires for gate in fans[wire]]
        wide += [*fan, op, *fan]
    wide += [gate for fan in fans.values() for gate in fan]
    state = SparseDevice().simulate(wide)
    found = np.zeros(2**9, complex)
    found[list(state.to_dict(range(9)))] = list(state.to_dict(range(9)).values())
    np.testing.assert_allclose(
        found, execute(ops, [qp.state()], "lightning.qubit", wires=9), atol=1e-12
    )


def test_undoing_a_circuit_leaves_one_state():
    ops = random_circuit(0, 12, 200)
    state = SparseDevice().simulate(ops + [qp.adjoint(op) for op in reversed(ops)])
    assert state.to_dict() == {0: pytest.approx(1)}
    assert state.peak > 1000
    assert 0 < state.dropped < 1e-26


MEASUREMENTS = [
    qp.expval(qp.Z(0) @ qp.Z(3)),
    qp.expval(0.3 * qp.X(1) @ qp.Y(2) - qp.Z(4) + 2 * qp.I(0)),
    qp.expval(qp.H(1) + qp.Hermitian(np.array([[1, 2j], [-2j, 0]]), 3)),
    qp.expval(qp.Projector([1, 0], [2, 1])),
    qp.var(qp.Y(0) @ qp.X(4)),
    qp.var(qp.Hermitian(np.array([[1, 2j], [-2j, 0]]), 3)),
    qp.probs([3, 0]),
    qp.probs(op=qp.X(2)),
    qp.probs(),
]


def test_exact_measurements():
    ops = random_circuit(1, 5, 60)
    measurements = [*MEASUREMENTS, qp.density_matrix([2, 0]), qp.var(qp.X(0) + qp.Y(0))]
    measurements += [qp.purity([1]), qp.state()]
    expected = execute(ops, measurements, "default.qubit")
    for found, value in zip(execute(ops, measurements), expected, strict=True):
        np.testing.assert_allclose(found, value, atol=1e-12)


def test_sampled_measurements():
    ops = random_circuit(1, 5, 60)
    expected = execute(ops, MEASUREMENTS, "default.qubit")
    for batch in execute(ops, MEASUREMENTS, shots=[40_000, 50_000], seed=0):
        for found, value in zip(batch, expected, strict=True):
            np.testing.assert_allclose(found, value, atol=0.05)


def test_samples_on_hundreds_of_wires_are_seeded_and_correlated():
    ops = [qp.RY(1.0, "a"), *(qp.CNOT(["a", n]) for n in range(300)), qp.X(7)]
    measurements = [qp.sample(), qp.sample(wires=[7]), qp.counts(wires=["a", 7, 299])]
    every, one, counts = execute(ops, measurements, shots=2000, seed=3)
    assert every.shape == (2000, 301)
    assert set(every.sum(axis=1)) == {1, 300}
    assert (one[:, 0] == 1 - every[:, 0]).all()
    assert counts == {"010": 2000 - every[:, 0].sum(), "101": every[:, 0].sum()}
    assert every[:, 0].mean() == pytest.approx(np.sin(0.5) ** 2, abs=0.03)
    assert (execute(ops, measurements, shots=2000, seed=3)[0] == every).all()


def test_a_pauli_word_on_hundreds_of_wires():
    ops = [qp.RY(1.0, 0), *(qp.CNOT([0, n]) for n in range(1, 200))]
    word = qp.prod(*map(qp.X, range(200)))
    assert execute(ops, [qp.expval(word)]) == pytest.approx(np.sin(1.0))


def test_a_long_tape_of_repeated_gates_counts():
    add_one = [qp.MultiControlledX(range(99, n - 1, -1)) for n in range(99)] + [qp.X(99)]
    state = SparseDevice().simulate(3000 * add_one, {5: 0.6, 2**80 - 1: 0.8j}, range(100))
    assert state.to_dict(range(100)) == {3005: 0.6, 2**80 + 2999: 0.8j}


def test_gradients_batches_and_measurements_in_mid_circuit():
    def circuit(angle):
        qp.StatePrep(np.array([0.6, 0, 0, 0.8j]), [1, 0])
        qp.RY(angle, 0)
        qp.cond(qp.measure(0), qp.RX)(2 * angle, 1)
        return qp.expval(qp.Z(1))

    found = []
    for device in ("kolmogorian.sparse", "default.qubit"):
        node, angle = qp.QNode(circuit, qp.device(device)), torch.tensor(0.4, dtype=float)
        found.append([*node(np.array([0.1, 0.9])), torch.autograd.functional.jacobian(node, angle)])
    np.testing.assert_allclose(*found, atol=1e-12)


def test_our_operations_run_as_their_gates_do():
    op = plk.build(TRIAD, plk.Quantum(2, 0.1)).operations[0]
    expected = execute(op.gates(), [qp.state()], "lightning.qubit", wires=op.wires)
    for ops in ([op], op.gates()):
        np.testing.assert_allclose(execute(ops, [qp.state()], wires=op.wires), expected, atol=1e-12)


def test_solve():
    value = plk.solve(TRIAD, plk.Quantum(3, device="kolmogorian.sparse")).value
    assert value == pytest.approx(CASES["triad"].by_cutoff[3], abs=1e-3)


def test_dropped_weight_is_reported():
    device = SparseDevice(threshold=0.02)
    tape = qp.tape.QuantumScript([qp.RY(0.02, 0), qp.RY(0.03, 1)], [qp.probs()])
    with qp.Tracker(device) as tracker, pytest.warns(RuntimeWarning, match="weight of 0.00032"):
        kept = device.execute(tape).sum()
    assert device.dropped == (pytest.approx(1 - kept),)
    assert tracker.totals["dropped"] == device.dropped[0]


def test_the_error_bounds_what_dropping_did():
    ops = random_circuit(2, 8, 100)
    with pytest.warns(RuntimeWarning):
        rough = SparseDevice(8, threshold=1e-3).simulate(ops)
    difference = execute(ops, [qp.state()], "lightning.qubit", wires=8)
    difference[rough.values()] -= rough.amplitudes
    assert 1e-4 < np.linalg.norm(difference) <= rough.error


def test_growth_past_the_limit_names_the_gate_and_the_size():
    with pytest.raises(plk.TooLargeError, match=r"operation 12 \(Hadamard.* 12\).* 4,096 .* 8,192"):
        execute([qp.H(n) for n in range(200)], [qp.expval(qp.Z(0))], memory_limit=2**20)


def test_the_default_limit_follows_the_free_memory(monkeypatch):
    monkeypatch.setattr("pl_kolmogorian.numerics.memory.available", lambda: 2**25)
    with pytest.raises(plk.TooLargeError, match="limit is 16,777,216"):
        SparseDevice().simulate([qp.H(n) for n in range(200)])


@pytest.mark.parametrize(("measurement", "shots"), [(qp.state(), None), (qp.probs(), 10)])
def test_dense_results_on_many_wires_are_refused(measurement, shots):
    with pytest.raises(plk.TooLargeError, match=r"2\^200 entries"):
        execute([qp.X(0)], [measurement], shots=shots, wires=200)


def test_bad_input():
    with pytest.raises(qp.exceptions.WireError, match="not found on the device"):
        execute([qp.X(5)], [qp.probs(0)], wires=2)
    with pytest.raises(qp.exceptions.DeviceError, match="not supported"):
        execute([qp.BitFlip(0.1, 0)], [qp.probs(0)])
    with pytest.raises(qp.exceptions.DeviceError, match="not finite"):
        execute([qp.RY(np.nan, 0)], [qp.probs(0)])
    with pytest.raises(plk.ProblemError, match="basis states of 2 wires"):
        SparseDevice().simulate([], {4: 1}, [0, 1])
    with pytest.raises(plk.ProblemError, match="threshold"):
        SparseDevice(threshold=-1)
    with pytest.raises(plk.ProblemError, match="dropped the whole state"):
        SparseDevice(threshold=0.9).simulate([qp.H(0)])


def test_a_mixed_state_is_refused_before_the_run():
    tape = qp.tape.QuantumScript([qp.QubitDensityMatrix(np.eye(2) / 2, 0)])
    with pytest.raises(qp.exceptions.DeviceError, match="holds a pure state"):
        SparseDevice().preprocess_transforms()([tape])


@pytest.mark.parametrize("encoding", ["slots", "multiset"])
def test_it_is_suggested_where_lightning_would_not_fit(encoding):
    flow = plk.models.euler_bardina(12, damping=1.0, noise=1.0)
    problem = plk.Problem(flow, plk.Monomial({2: 1}), {0: 0.5}, time=0.1)
    with pytest.raises(plk.TooLargeError, match=r"on lightning\.qubit needs .*kolmogorian\.sparse"):
        plk.solve(problem, plk.Quantum(particles=4, encoding=encoding, device="lightning.qubit"))


def test_solve_stops_at_the_gate_where_the_state_outgrows_the_limit():
    method = plk.Quantum(2, 0.03, encoding="multiset", device=SparseDevice(memory_limit=2**15))
    with pytest.raises(plk.TooLargeError, match=r"At operation [\d,]+ \(.*limit is 32,768"):
        plk.solve(TRIAD, method)

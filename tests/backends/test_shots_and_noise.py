from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pl_kolmogorian as plk
from pl_kolmogorian.backends.devices import target_of
from pl_kolmogorian.backends.measure import DeviceRun
from pl_kolmogorian.backends.mitigation import Mitigation
from pl_kolmogorian.backends.runs import pieces
from pl_kolmogorian.backends.service import DeviceError, Limits, pooled
from pl_kolmogorian.lchs.accuracy import share
from tests.backends.clouds import QISKIT_WARNS
from tests.reference import CASES, TRIAD
from tests.systems import problems

pytestmark = QISKIT_WARNS

EXACT = CASES["triad"].by_cutoff[3]
NODES = plk.Quantum(3, 3e-3, encoding="ranked", coherent=False)


@given(st.integers(9, 10**12), st.lists(st.floats(0, 10), min_size=1, max_size=9))
def test_shots_follow_the_weights(shots, weights):
    counts = np.array(share(shots, weights))
    assert counts.sum() == shots
    assert counts.min() >= 1
    if sum(weights):
        np.testing.assert_allclose(counts, shots * (np.array(weights) / sum(weights)), atol=10)


@given(st.integers(1, 10**4), st.integers(1, 20), st.integers(40, 500))
def test_pieces_fit_the_machine(shots, least, most):
    runs = pieces(shots, Limits(least_shots=least, most_shots=most))
    assert least <= min(runs) <= max(runs) <= most
    assert sum(runs) == max(shots, least)


def test_the_interval_covers_the_noiseless_value():
    method = replace(NODES, tolerance=1e-2, device="lightning.qubit")
    noiseless = plk.solve(TRIAD, method).value
    # What solve does, with the circuits built once. benchmarks/devices.py calls solve itself.
    program = plk.build(TRIAD, replace(method, shots=1000))
    runs = (DeviceRun(target_of(method.device), Mitigation("none"), seed) for seed in range(200))
    measured = (run.measure(program.tapes, program.weights) for run in runs)
    truncation = program.planned.planner.found.answer
    results = [program.result(each, truncation, mitigated=False) for each in measured]
    assert results[7].value == plk.solve(TRIAD, replace(method, shots=1000, seed=7)).value
    covered = sum(abs(each.value - noiseless) <= 1.96 * each.errors["sampling"] for each in results)
    assert 180 <= covered <= 198


@pytest.mark.parametrize("name", ["readout", "zne", "full"])
def test_the_interval_still_covers_after_mitigation(name):
    mitigation, rng = Mitigation(name), np.random.default_rng(0)
    true = [0.6 * 0.95**scale for scale in mitigation.scales] + [1, -1] * (name != "zne")
    read = np.array(true) if name == "zne" else 0.8 * np.array(true) + 0.05
    target = mitigation.estimate(read, 0 * read).mean
    assert target == pytest.approx(0.57 if name == "readout" else 0.6, abs=3e-4)
    shots, covered = np.array(mitigation.shots(20_000)), 0
    for means in 2 * rng.binomial(shots, (1 + read) / 2, (1000, len(shots))) / shots - 1:
        rows = np.array([pooled([sample]) for sample in zip(means, shots, strict=True)])
        estimate = mitigation.estimate(*rows.T)
        covered += abs(estimate.mean - target) <= 1.96 * estimate.variance**0.5
    assert 930 <= covered <= 970


@settings(max_examples=6)
@given(problems(), st.sampled_from([1e-2, 1e-4]), st.sampled_from(["none", "full"]))
def test_auto_shots_meet_the_tolerance(problem, tolerance, mitigation):
    cutoff = 2.5 * problem.sde.damping.min()
    method = replace(NODES, cutoff=cutoff, tolerance=tolerance, shots="auto", seed=0)
    result = plk.solve(problem, replace(method, mitigation=mitigation))
    errors = result.errors
    assert np.all(errors["lchs"] + errors["polynomial"] + 1.96 * errors["sampling"] <= tolerance)
    assert result.value == pytest.approx(plk.solve(problem, plk.Fock(cutoff)).value, abs=tolerance)


def test_more_shots_than_a_simulator_could_hold():
    method = replace(NODES, shots=10**12, seed=0)
    result, noiseless = plk.solve(TRIAD, method), plk.solve(TRIAD, NODES).value
    assert 0 < abs(result.value - noiseless) < 4 * result.errors["sampling"] < 2e-6
    assert result.shots == 10**12


class Misreading(qp.devices.DefaultMixed):
    """Flips the measured bit by chance. PennyLane 0.45 crashes on its own ``readout_prob``."""

    def __init__(self, chance):
        super().__init__()
        self.chance = chance

    def execute(self, circuits, execution_config=None):
        [tape] = circuits
        flip = qp.BitFlip(self.chance, tape.measurements[0].wires)
        return super().execute([tape.copy(operations=[*tape.operations, flip])], execution_config)


def test_readout_errors_are_undone_exactly():
    method = replace(NODES, device=Misreading(0.1))
    result = plk.solve(TRIAD, replace(method, mitigation="readout"))
    noiseless = plk.solve(TRIAD, NODES).value
    assert (result.value, result.raw_value) == pytest.approx((noiseless, 0.8 * noiseless))
    assert "raw value" in str(result)
    with pytest.raises(DeviceError, match="readout cannot be corrected"):
        plk.solve(TRIAD, replace(method, device=Misreading(0.5), mitigation="readout"))


def test_folds_survive_a_compiler():
    from qiskit_aer import noise

    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.01, 2), "cx")
    device = qp.device("qiskit.aer", wires=3, noise_model=model, seed_simulator=1)
    gates = [qp.RY(0.4, 0), *(qp.CNOT([n % 3, (n + 1) % 3]) for n in range(7))]
    tape = qp.tape.QuantumScript(gates, [qp.expval(qp.Z(1))], shots=4000)
    once, _, five = qp.execute(Mitigation("zne").variants(tape), device)
    assert five < once - 0.1


def test_an_ibm_fake_lands_near_the_exact_value():
    """benchmarks/ibm_noise.py runs a stricter case, with controls, on ten seeds."""
    result = plk.solve(TRIAD, replace(NODES, device="ibm.fake", shots=300_000, seed=0))
    assert result.value == pytest.approx(EXACT, abs=0.005)
    assert abs(result.raw_value) < abs(EXACT)
    assert "leaves out device bias" in str(result)


def test_a_fake_keeps_the_vendors_noise_on_the_qubits_in_use():
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    from pl_kolmogorian.backends.ibm_fakes import simulator

    def on(model, qubits):
        errors = [{**error, "id": None} for error in model.to_dict(serializable=True)["errors"]]
        return [error for error in errors if set(error["gate_qubits"][0]) <= qubits]

    backend, used = FakeManilaV2(), frozenset({1, 2})
    ours = simulator(backend, used).options.noise_model
    assert on(ours, used) == on(backend._get_noise_model_from_backend_v2(), used) != []


def test_a_circuit_that_noise_would_erase_runs_only_by_force(tmp_path):
    with pytest.raises(plk.ProblemError, match=r"too deep for ibm\.fake.*encoding='ranked'"):
        plk.solve(TRIAD, plk.Quantum(3, 1e-2, device="ibm.fake"))
    path = tmp_path / "noisy.toml"
    path.write_text('format = 1\ndevice = "lightning.qubit"\ngate_error = 0.2')
    with pytest.raises(plk.ProblemError, match="lower cutoff or time"):
        plk.solve(TRIAD, replace(NODES, device=path))
    with pytest.warns(RuntimeWarning, match="too little for mitigation"):
        forced = plk.solve(TRIAD, replace(NODES, device=path, force=True))
    assert "too little for mitigation" in str(forced)
    assert "lower cutoff or time" in forced.notes[-1]


def test_a_signal_that_mitigation_cannot_restore_is_warned_of():
    """Its 231 CNOTs leave about 0.6 of the signal, and mitigation then falls 14% short."""
    sde = plk.SDE({"x": "1 - 2.5*x + x^2*y", "y": "1.5*x - x^2*y"}, noise=0.04)
    method = plk.Quantum(3, 0.02, frame="carleman", coherent=False, device="ibm.fake", seed=0)
    with pytest.warns(RuntimeWarning, match="far outside its error bar"):
        plk.solve(plk.Problem(sde, "x", [1.2, 1.0], time=0.1), method)

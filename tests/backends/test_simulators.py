"""One problem on every local device."""

import contextlib
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.backends import journal, local, profile
from pl_kolmogorian.backends.devices import Target, lower_for, open_device, target_of
from pl_kolmogorian.backends.measure import DeviceRun
from pl_kolmogorian.backends.mitigation import Mitigation
from pl_kolmogorian.backends.profile import find_profile
from pl_kolmogorian.backends.service import DeviceError
from tests.backends.clouds import QISKIT_WARNS, Killed
from tests.reference import CASES, TRIAD

pytestmark = QISKIT_WARNS

EXACT = CASES["triad"].by_cutoff
NODES = plk.Quantum(3, 1e-3, encoding="ranked", coherent=False)
FOCK = plk.Fock(2)
PLUGINS = ["qiskit.aer", "braket.local.qubit"]
# From lightning_gpu.toml in pennylane-lightning-gpu 0.45.0, which needs a GPU to be opened.
GPU_CONTROLLABLE = {"PauliX", "PauliY", "PauliZ", "Hadamard", "PhaseShift", "RX", "RY", "RZ"}
GPU_GATES = {"CNOT", "CZ", "CRY", "ControlledPhaseShift", "Toffoli", "MultiControlledX"}
GPU_GATES |= GPU_CONTROLLABLE
GPU_GATES |= {f"C({name})" for name in GPU_CONTROLLABLE}


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit", *PLUGINS])
def test_ranked_meets_its_tolerance(device):
    result = plk.solve(TRIAD, replace(NODES, device=device))
    assert result.value == pytest.approx(EXACT[3], abs=NODES.tolerance)
    assert (result.shots, result.raw_value, result.notes) == (None, None, ())


@pytest.mark.parametrize("device", ["default.qubit", *PLUGINS])
def test_slots_meets_its_tolerance(device):
    # Short, since Braket takes a millisecond for each gate. benchmarks/devices.py runs to t = 1.
    problem, method = replace(TRIAD, time=0.1), plk.Quantum(2, 1e-2, coherent=False)
    result, exact = plk.solve(problem, replace(method, device=device)), plk.solve(problem, FOCK)
    assert abs(result.value - exact.value) <= method.tolerance < abs(exact.value) / 4
    assert result.value == pytest.approx(plk.solve(problem, method).value, abs=1e-9)


@pytest.mark.parametrize("device", ["default.qubit", *PLUGINS])
def test_shots_are_seeded_where_the_device_allows(device):
    method = replace(NODES, device=device, shots=3000, seed=0)
    result = plk.solve(TRIAD, method)
    assert result.shots == 3000
    assert 0 < abs(result.value - EXACT[3]) < 6 * result.errors["sampling"] < 0.03
    if device != "braket.local.qubit":
        assert plk.solve(TRIAD, method).value == result.value
        assert plk.solve(TRIAD, replace(method, seed=1)).value != result.value


def test_an_opened_aer_device_gives_each_circuit_its_own_shots():
    """In a batch, the plugin would give them all the first circuit's."""
    device, method = qp.device("qiskit.aer", wires=4), replace(NODES, shots=3000)
    with qp.Tracker(device) as tracker:
        plk.solve(TRIAD, replace(method, device=device))
    wanted = [tape.shots.total_shots for tape in plk.build(TRIAD, method).tapes]
    assert tracker.history["shots"] == wanted


def test_a_device_that_only_samples_never_passes_for_exact():
    method = plk.Quantum(2, 1e-2, encoding="ranked", device=qp.device("qiskit.aer", wires=4))
    result = plk.solve(TRIAD, method)
    assert result.shots == 100_000
    assert abs(result.value - EXACT[2]) < method.tolerance + 6 * result.errors["sampling"]
    exact = plk.solve(
        TRIAD, replace(method, device=qp.device("qiskit.aer", 4, method="statevector"))
    )
    assert (exact.shots, exact.errors["sampling"]) == (None, 0)
    with pytest.raises(plk.ProblemError, match=r"shots must be given for qiskit\.basicsim"):
        plk.solve(TRIAD, replace(method, device="qiskit.basicsim"))


def test_a_noise_model_on_aers_state_vector_is_refused():
    from qiskit_aer import noise

    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.02, 2), ["cx"])
    device = qp.device("qiskit.aer", 4, method="statevector", noise_model=model)
    with pytest.raises(plk.ProblemError, match="one draw of the noise"):
        plk.solve(TRIAD, replace(NODES, device=device))


def seeded_aer():
    return qp.device("qiskit.aer", wires=1, seed_simulator=1)


def seeded_fake():
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    options = {"simulator": {"seed_simulator": 1}}
    return qp.device("qiskit.remote", wires=5, backend=FakeManilaV2(), options=options)


@pytest.mark.parametrize("opened", [seeded_aer, seeded_fake])
def test_the_runs_of_a_device_with_its_own_seed_are_independent_and_repeatable(opened):
    device, circuit = opened(), ([qp.RY(1.3, 0)], [qp.expval(qp.Z(0))])
    tapes = [qp.tape.QuantumScript(*circuit, shots=2000 + n) for n in range(6)]
    runs = (DeviceRun(target_of(device), Mitigation("none")) for _ in range(2))
    first, again = (run.measure(tapes, np.ones(6)).estimates for run in runs)
    assert first == again
    means, variances, _ = np.transpose(first)
    assert means.var(ddof=1) > variances.mean() / 10


@pytest.mark.filterwarnings("ignore:Operator .* does not define a decomposition")
def test_a_device_without_qubits_says_what_it_lacks():
    with pytest.raises(DeviceError, match=r"default\.qutrit cannot run the circuit: Gate"):
        plk.solve(TRIAD, replace(NODES, device="default.qutrit"))


def test_a_plugin_that_needs_its_width_still_gives_a_device():
    program = plk.build(TRIAD, plk.Quantum(2, 1e-2, encoding="ranked"))
    assert program.qnode("qiskit.aer")() == pytest.approx(program.qnode()(), abs=1e-9)
    device = open_device("braket.local.qubit")
    [mean] = qp.execute(lower_for(device, program.tapes), device)
    assert mean == pytest.approx(program.qnode()(), abs=1e-9)


def test_qiskit_gets_the_same_value_from_the_programs_qasm():
    from qiskit import qasm2, quantum_info

    program, means = plk.build(TRIAD, NODES), []
    for circuit in map(qasm2.loads, program.to_qasm()):
        measured = circuit.find_bit(circuit.data.pop().qubits[0]).index
        means.append(quantum_info.Statevector(circuit).probabilities([measured]) @ [1, -1])
    assert program.combine(means) == pytest.approx(plk.solve(TRIAD, NODES).value, abs=1e-9)


@pytest.mark.parametrize("encoding", ["slots", "multiset", "ranked"])
def test_the_gpu_is_sent_only_its_declared_gates(encoding):
    tapes = plk.build(CASES["unequal_rates"].problem, plk.Quantum(3, 0.1, encoding=encoding)).tapes
    sent = lower_for(Target(find_profile("lightning.gpu")), tapes)
    assert set() < {gate.name for tape in sent for gate in tape.operations} <= GPU_GATES


def test_a_circuit_too_wide_for_any_gpu_is_refused(monkeypatch):
    monkeypatch.setattr(profile, "_plugins", lambda: {"lightning.gpu"})
    with pytest.raises(plk.TooLargeError, match=r"lightning\.gpu has 34"):
        plk.solve(TRIAD, plk.Quantum(particles=30, device="lightning.gpu"))


def test_a_state_too_large_suggests_the_sparse_device():
    with pytest.raises(plk.TooLargeError, match=r"'kolmogorian\.sparse'"):
        plk.solve(TRIAD, plk.Quantum(particles=30))


@pytest.mark.parametrize("coherent", [True, False])
def test_node_circuits_are_suggested_only_to_those_who_lack_them(coherent):
    with pytest.raises(plk.TooLargeError) as refusal:
        plk.solve(TRIAD, plk.Quantum(particles=30, coherent=coherent))
    assert ("coherent=False" in str(refusal.value)) == coherent


def threads():
    return ThreadPoolExecutor(3)


def processes():
    return ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))


@contextlib.contextmanager
def dask():
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    size = {"n_workers": 2, "threads_per_worker": 1, "processes": False}
    with LocalCluster(**loopback, **size) as cluster, Client(cluster) as client:
        yield client
        assert cluster.scheduler.n_tasks > 1


@pytest.mark.parametrize("start", [threads, processes, dask])
def test_an_executor_changes_no_bit(start):
    method = replace(NODES, shots=2000, seed=3)
    with start() as executor:
        spread = plk.solve(TRIAD, replace(method, executor=executor))
    assert spread.value == plk.solve(TRIAD, method).value


def test_an_executor_gets_every_circuit_and_must_be_running():
    with threads() as executor:
        calls, submit = [], executor.submit
        executor.submit = lambda *work: calls.append(work) or submit(*work)
        method = replace(NODES, executor=executor)
        assert plk.solve(TRIAD, method).circuits == len(calls) > 1
    with pytest.raises(DeviceError, match="executor takes no work"):
        plk.solve(TRIAD, method)
    with pytest.raises(plk.ProblemError, match="each worker opens its own device"):
        plk.solve(TRIAD, replace(method, device=qp.device("default.qubit")))
    with pytest.raises(plk.ProblemError, match="queue of its own"):
        plk.solve(TRIAD, replace(method, device="ibm.fake"))


def test_a_free_run_resumes_from_a_journal_too(tmp_path, monkeypatch):
    method, sample, ran = replace(NODES, shots=2000, seed=3), local._sample, []

    def dies_once(*work):
        ran.append(work)
        if len(ran) == 2:
            raise Killed
        return sample(*work)

    expected = plk.solve(TRIAD, method)
    monkeypatch.setattr(local, "_sample", dies_once)
    with pytest.raises(Killed):
        plk.solve(TRIAD, replace(method, journal=tmp_path))
    assert plk.solve(TRIAD, replace(method, journal=tmp_path)).value == expected.value
    assert len(ran) == expected.circuits + 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shots": "many"}, "shots must be a whole number, 'auto' or None"),
        ({"shots": "auto", "tolerance": 1e-9}, "no device could take"),
        ({"shots": 10**11, "device": "ibm.fake"}, "would take over 100,000 runs"),
        ({"mitigation": "magic"}, "mitigation must be one of"),
        ({"mitigation": "zne", "device": "braket.aws.qubit"}, "Braket recompiles"),
        ({"consent": "no"}, "consent must be"),
        ({"force": "no"}, "force must be"),
        ({"journal": True}, "journal must be"),
        ({"executor": ThreadPoolExecutor}, "executor must be a running"),
        ({"device": "ibm.fake:FakeNowhere"}, "FakeNowhere is no back end"),
    ],
)
def test_bad_settings_name_the_field(settings, message):
    with pytest.raises(plk.ProblemError, match=message):
        plk.solve(TRIAD, replace(NODES, **settings))


@pytest.mark.parametrize("terminal", [True, False])
def test_a_terminal_sees_the_circuits_progress(terminal, monkeypatch, capsys):
    monkeypatch.setattr(journal, "_SECONDS_BEFORE_A_BAR", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    result = plk.solve(TRIAD, plk.Quantum(2, encoding="ranked", coherent=False))
    out, err = capsys.readouterr()
    assert (out, f"/{result.circuits} " in err) == ("", terminal)

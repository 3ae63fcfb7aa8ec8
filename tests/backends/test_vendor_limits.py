"""What IBM and Amazon document of their services, against the local servers of ``clouds``."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pennylane as qp
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian import ConsentError, DeviceError
from pl_kolmogorian.backends import journal
from pl_kolmogorian.backends.devices import target_of
from pl_kolmogorian.backends.measure import DeviceRun
from pl_kolmogorian.backends.mitigation import Mitigation
from pl_kolmogorian.backends.runs import in_few_jobs, pieces
from pl_kolmogorian.backends.service import Limits
from tests.backends.clouds import QISKIT_WARNS, Cloud, Killed, connect
from tests.reference import CASES, TRIAD

pytestmark = QISKIT_WARNS

SHOTS = (60, 50, 40, 30, 21)
# Neighbours differ and every outcome is certain, so a result in the wrong place shows.
MEANS = [1, -1, 1, -1, 1]
# Lowering can shorten no run of these.
STUBBORN = [qp.H(0), qp.CNOT([0, 1]), qp.RY(0.3, 1), qp.CNOT([1, 2]), qp.H(2), qp.CNOT([2, 0])]
only_ibm = pytest.mark.parametrize("device", ["ibm"], indirect=True)
only_aws = pytest.mark.parametrize("device", ["aws"], indirect=True)


@pytest.fixture
def cloud(tmp_path):
    cloud = Cloud(tmp_path / "cloud.json")
    cloud.quirks.add("program-sets")
    return cloud


@pytest.fixture(params=["ibm", "aws"])
def device(request, monkeypatch, cloud):
    return connect(monkeypatch, request.param, cloud)


def measure(device, shots=SHOTS, gates=(), **settings):
    tapes = [
        qp.tape.QuantumScript(
            [qp.RY(np.pi * n, 0), qp.CNOT([0, 1]), *gates], [qp.expval(qp.Z(1))], shots=count
        )
        for n, count in enumerate(shots)
    ]
    run = DeviceRun(target_of(device), Mitigation("none"), **{"consent": True} | settings)
    return [each.mean for each in run.measure(tapes, np.ones(len(tapes))).estimates]


def quote_of(device, **settings):
    quotes = []
    with pytest.raises(ConsentError):
        measure(device, consent=quotes.append, **settings)
    return quotes[0]


def never_asked(_):
    pytest.fail("it was quoted")


@only_ibm
def test_the_manuals_example_takes_few_jobs(device, cloud):
    cloud.quirks.add("no-limits")
    quotes = []
    method = plk.Quantum(
        3, encoding="ranked", coherent=False, device=device, consent=lambda q: not quotes.append(q)
    )
    result = plk.solve(TRIAD, method)
    assert quotes[0].jobs == len(cloud.jobs) <= 3
    assert result.shots == cloud.billed == 100_000
    assert abs(result.value - CASES["triad"].by_cutoff[3]) < 4 * result.errors["sampling"] < 0.04
    assert max(len(job["tag"]) for job in cloud.jobs) <= 16


@pytest.mark.parametrize("seed", range(20))
def test_runs_of_a_common_size_keep_the_shots(seed):
    rng = np.random.default_rng(seed)
    wanted = (10 ** rng.uniform(1, 5, rng.integers(4, 40))).astype(int).tolist()
    limits = Limits(None, 10, int(rng.choice([2000, 10**7])), 1000, 3, 10**7)
    runs = in_few_jobs([pieces(shots, limits) for shots in wanted], limits)
    sizes = {size for each in runs for size in each}
    assert len(sizes) <= 2
    assert limits.least_shots <= min(sizes) <= max(sizes) <= limits.most_shots
    assert sum(map(sum, runs)) == sum(wanted)
    assert all(sum(each) >= 0.95 * shots for each, shots in zip(runs, wanted, strict=True))


@only_ibm
def test_ibms_rate_is_kept(device, cloud, monkeypatch):
    monkeypatch.setattr("pl_kolmogorian.backends.ibm._GATES", 1)
    assert measure(device, [20] * 6) == [1, -1] * 3
    assert (cloud.accepted_at, cloud.refusals) == ([0] * 5 + [60], 0)


@only_ibm
def test_a_refusal_for_rate_is_waited_out_but_not_for_ever(device, cloud):
    cloud.fates[0], cloud.now = "throttled", -1000
    with pytest.raises(DeviceError, match="Too Many Requests"):
        measure(device)
    cloud.now, cloud.refusals = 0, 0
    assert measure(device) == MEANS
    assert (cloud.refusals, cloud.billed) == (2, sum(SHOTS))


def test_a_kill_at_any_step_of_a_batched_job_pays_once(device, cloud, tmp_path, monkeypatch):
    """The journal is all that a later run sees, so each write has a before and an after."""
    save, left = journal.Journal.save, [0]

    def dying(self):
        for step in (lambda: save(self), lambda: None):
            left[0] -= 1
            if left[0] == 0:
                raise Killed
            step()

    monkeypatch.setattr(journal.Journal, "save", dying)
    for steps in range(1, 13):  # Two jobs, and three writes for each.
        left[0], folder = steps, tmp_path / str(steps)
        cloud.path.unlink(missing_ok=True)
        cloud.sleep(60)
        with pytest.raises(Killed):
            measure(device, (20, 20, 11, 11), journal=folder)
        assert measure(device, (20, 20, 11, 11), journal=folder) == MEANS[:4]
        assert (len(cloud.jobs), cloud.billed) == (2, 62)


def test_a_released_journal_resumes_with_its_own_runs_and_tags(device, cloud, tmp_path):
    """Release 0.1.0 wrote these, and was killed before it had the id of its second job."""
    stored = Path(__file__).with_name("format_1") / f"killed-{device.partition('.')[0]}"
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    [path] = (tmp_path / "journals").glob("*.json")
    assert quote_of(device, journal=path.parent).shots == sum(SHOTS[2:])
    assert measure(device, journal=path.parent) == MEANS
    assert cloud.billed == sum(SHOTS)
    record = json.loads(path.read_text())
    assert (record["format"], record["setup"]["runs"]) == (2, [[count] for count in SHOTS])


@pytest.mark.parametrize("fate", ["deleted", "gone"])
def test_a_lost_result_is_named_and_then_quoted_again(device, cloud, fate, monkeypatch):
    monkeypatch.setattr("time.sleep", cloud.sleep)  # Braket's SDK asks three times.
    shots, cloud.fates[1] = (20, 11, 11, 20), fate
    with pytest.raises(DeviceError, match=r"job-1 cannot be read.* circuits 1 to 2 are lost"):
        measure(device, shots)
    assert cloud.billed == 62
    quote = quote_of(device, shots=shots)
    assert (quote.circuits, quote.lost, quote.shots) == (2, 2, 22)
    assert "paid for again" in str(quote)
    assert measure(device, shots) == MEANS[:4]
    assert cloud.billed == 62 + 22


def test_a_result_that_turns_up_again_is_not_paid_for_again(device, cloud):
    cloud.fates[0] = "gone"
    with pytest.raises(DeviceError, match="are lost"):
        measure(device)
    cloud.fates.clear()
    assert measure(device, consent=never_asked) == MEANS


@only_ibm
def test_a_private_job_that_was_read_and_not_recorded(device, cloud, monkeypatch):
    from qiskit_ibm_runtime import QiskitRuntimeService

    backend = QiskitRuntimeService().backend()
    opened = qp.device("qiskit.remote", wires=5, backend=backend, environment={"private": True})
    cloud.fates[0] = "kill-after"
    with pytest.raises(Killed):
        measure(opened, [20])
    QiskitRuntimeService().job("job-0").result()
    with pytest.raises(DeviceError, match=r"private job.* circuit 0 are lost"):
        measure(opened, [20])
    assert measure(opened, [20]) == [1]


@only_aws
def test_program_sets_hold_the_circuits_and_are_stored_as_the_sdk_reads_them(
    device, cloud, monkeypatch
):
    import boto3
    from braket.aws import AwsQuantumTask, AwsSession

    assert measure(device) == MEANS
    assert (len(cloud.jobs), cloud.billed) == (2, sum(SHOTS))
    account = boto3.Session(region_name="us-west-1")
    s3 = SimpleNamespace(get_object=lambda Bucket, Key: account.Object(Bucket, Key).get())
    monkeypatch.setattr("boto3.client", lambda _: s3)
    result = AwsQuantumTask("job-1", AwsSession(account), quiet=True).result()
    assert sum(len(program[0].measurements) for program in result) == cloud.jobs[1]["billed"]


@only_aws
def test_a_program_set_keeps_within_the_machines_limits(device, cloud, monkeypatch):
    assert quote_of(device, shots=[10] * 41).jobs == 2
    assert quote_of(device, shots=[500] * 9).jobs == 3
    monkeypatch.setattr("pl_kolmogorian.backends.aws._TASK_BYTES", 1000)
    assert quote_of(device, shots=[10] * 6).jobs == 3
    with pytest.raises(plk.ProblemError, match=r"has [\d,]+ bytes, and a task on Braket takes"):
        measure(device, gates=STUBBORN * 20, consent=never_asked)


@only_aws
@pytest.mark.parametrize(
    ("fate", "message", "again"),
    [("mislaid", "circuit 0 are lost", 20), ("stopped", "cancelled", 40)],
)
def test_what_is_left_of_a_program_set_is_kept(device, cloud, fate, message, again):
    cloud.fates[0] = fate
    with pytest.raises(DeviceError, match=message):
        measure(device, [20] * 3)
    assert quote_of(device, shots=[20] * 3).shots == again
    assert measure(device, [20] * 3) == MEANS[:3]


@only_aws
def test_only_the_failed_circuit_of_a_program_set_is_tried_again(device, cloud):
    cloud.fates[0] = "partial"
    assert measure(device, [20] * 3) == MEANS[:3]
    assert [job["billed"] for job in cloud.jobs] == [40, 20]


@only_aws
def test_ionqs_limit_on_gates_comes_before_the_quote(device, cloud, monkeypatch):
    device, gates = device.replace("/local/", "/ionq/"), STUBBORN * 334
    with pytest.raises(plk.ProblemError, match=r"2,00\d gates, and IonQ takes 2,000"):
        measure(device, [20], gates, consent=never_asked)
    monkeypatch.setenv("AMZN_BRAKET_RESERVATION_DEVICE_ARN", device.partition(":")[2])
    assert quote_of(device, shots=[20], gates=gates).circuits == 1
    assert not cloud.jobs


def publish(cloud, vendor, **published):
    """Describe the machine in one vendor's schema."""
    header = {"name": f"braket.device_schema.{vendor}.{vendor}_device_capabilities", "version": "1"}
    graph = {"fullyConnected": True, "connectivityGraph": {}}
    cloud.published = published | {
        "braketSchemaHeader": header,
        "paradigm": {"qubitCount": 5, "nativeGateSet": [], "connectivity": graph},
    }


@only_aws
@pytest.mark.parametrize(
    ("unit", "cost", "words"), [("shot", 16.08, "shot: 16.08 USD"), ("minute", None, "a minute.")]
)
def test_the_quote_has_the_published_price(device, cloud, unit, cost, words):
    price = {"price": 0.08, "unit": unit}
    publish(
        cloud,
        "ionq",
        service={"executionWindows": [], "shotsRange": [10, 500], "deviceCost": price},
    )
    quote = quote_of(device)
    assert quote.cost == pytest.approx(cost)
    assert words in str(quote)


@only_aws
@pytest.mark.parametrize("form", ["provider", "pairs", "whole"])
def test_the_published_fidelity_replaces_the_profiles(device, cloud, form, tmp_path):
    def gate(fidelity):
        return {"gateName": "CZ", "fidelity": fidelity, "fidelityType": {"name": "RB"}}

    def set_fidelity(fidelity):
        name = "braket.device_schema.standardized_gate_model_qpu_device_properties"
        if form == "provider":
            publish(cloud, "ionq", provider={"fidelity": {"2Q": {"mean": fidelity}}, "timing": {}})
        elif form == "pairs":
            pairs = {
                f"0-{n}": {"twoQubitGateFidelity": [gate(0.1), gate(each)]}
                for n, each in enumerate([0.2, fidelity, 1.0], 1)
            }
            publish(
                cloud, "iqm", standardized={"oneQubitProperties": {}, "twoQubitProperties": pairs}
            )
        else:
            whole = {"twoQubitGateFidelity": [{"fidelity": fidelity, "unit": "fraction"}]}
            header = {"braketSchemaHeader": {"name": name, "version": "3"}}
            publish(cloud, "ionq", standardized=header | whole)

    set_fidelity(0.25)
    with pytest.raises(plk.ProblemError, match=r"at most 0\.062 of the signal"):
        measure(device, gates=[qp.CNOT([1, 2])], consent=never_asked)
    set_fidelity(0.99)
    path = tmp_path / "gloomy.toml"
    machine = device.partition(":")[2]
    path.write_text(
        f'format = 1\nbase = "braket.aws.qubit"\nmachine = "{machine}"\ngate_error = 0.95'
    )
    assert quote_of(path).shots == sum(SHOTS)

"""IBM and Braket runs, against the local servers of ``clouds``."""

import io
import json
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian import ConsentError, DeviceError
from pl_kolmogorian.backends.devices import open_device, target_of
from pl_kolmogorian.backends.journal import default_folder, open_journal
from pl_kolmogorian.backends.measure import DeviceRun
from pl_kolmogorian.backends.mitigation import Mitigation
from pl_kolmogorian.cli import main
from tests.backends.clouds import QISKIT_WARNS, SECRET, Cloud, Killed, connect
from tests.reference import CASES, TRIAD

pytestmark = QISKIT_WARNS

ROOT = Path(__file__).parents[2]
SHOTS = 3000
METHOD = plk.Quantum(
    2, 1e-2, encoding="ranked", coherent=False, shots=SHOTS, mitigation="none", consent=True
)
only_ibm = pytest.mark.parametrize("device", ["ibm"], indirect=True)
only_aws = pytest.mark.parametrize("device", ["aws"], indirect=True)


@pytest.fixture
def cloud(tmp_path):
    return Cloud(tmp_path / "cloud.json")


@pytest.fixture(params=["ibm", "aws"])
def device(request, monkeypatch, cloud):
    return connect(monkeypatch, request.param, cloud)


def solve(device, **changes):
    return plk.solve(TRIAD, replace(METHOD, device=device, **changes))


def assert_right(result):
    error = abs(result.value - CASES["triad"].by_cutoff[2])
    assert error < METHOD.tolerance + 4 * result.errors["sampling"] < 0.04


def the_journal():
    [path] = default_folder().glob("*.json")
    return path


def test_a_run_is_quoted_recorded_and_never_repeated(device, cloud):
    quotes = []

    def agree(quote):
        assert not cloud.jobs
        quotes.append(quote)
        return True

    result = solve(device, consent=agree)
    assert_right(result)
    [quote] = quotes
    assert (quote.circuits, quote.qubits) == (result.circuits, result.qubits)
    assert quote.shots == result.shots == cloud.billed == SHOTS
    assert "device bias" in str(result)
    recorded = json.loads(the_journal().read_text())["jobs"]
    assert [job["id"] for job in recorded] == [job["id"] for job in cloud.jobs]
    assert solve(device, consent=False).value == result.value
    assert cloud.billed == SHOTS


@pytest.mark.parametrize("consent", [False, None, lambda _: False, lambda _: "no"])
def test_nothing_is_submitted_without_consent(device, cloud, consent):
    with pytest.raises(ConsentError, match=r"\d circuits .* depth up to \d+.* 3,000 shots"):
        solve(device, consent=consent)
    assert not cloud.jobs


@only_aws
def test_a_refusal_opens_no_account(device, monkeypatch):
    monkeypatch.setattr("boto3.Session", lambda **_: pytest.fail("an account was opened"))
    with pytest.raises(ConsentError, match="consent=True"):
        solve(device, consent=False)
    with pytest.raises(plk.ProblemError, match="is paid"):
        open_device(device)


@only_aws
@pytest.mark.parametrize(("typed", "billed"), [("y\n", SHOTS), ("\n", 0), ("", 0)])
def test_a_terminal_is_asked(device, cloud, monkeypatch, typed, billed):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})
    monkeypatch.setattr(sys, "stdin", terminal(typed))
    monkeypatch.setattr(sys, "stderr", terminal())
    try:
        solve(device, consent=None)
    except ConsentError:
        assert not billed
    assert "3,000 shots" in sys.stderr.getvalue().partition("Submit?")[0]
    assert cloud.billed == billed


@pytest.mark.parametrize("fate", ["kill-before", "kill-after", "kill-reading"])
def test_a_killed_run_resumes_and_pays_once(device, cloud, fate):
    cloud.fates[1] = fate
    with pytest.raises(Killed):
        solve(device)
    paid, quoted = cloud.billed, []
    assert_right(solve(device, consent=lambda quote: not quoted.append(quote.shots)))
    assert paid + sum(quoted) == cloud.billed == SHOTS


@only_aws
def test_a_longer_timeout_resumes_the_same_run(device, cloud, tmp_path):
    path = tmp_path / "patient.toml"
    text = f'format = 1\nbase = "braket.aws.qubit"\nmachine = "{device.partition(":")[2]}"\n'
    path.write_text(text + "options.poll_timeout_seconds = 100")
    cloud.fates[1] = "kill-reading"
    with pytest.raises(Killed):
        solve(device)
    assert_right(solve(path))
    assert cloud.billed == SHOTS


@only_aws
def test_a_real_kill(device, cloud):
    script = (
        "import pathlib, sys, pytest\n"
        "from tests.backends.test_paid_runs import Cloud, connect, solve\n"
        "cloud = Cloud(pathlib.Path(sys.argv[1]), {2: 'kill-after'}, really_kill=True)\n"
        "solve(connect(pytest.MonkeyPatch(), 'aws', cloud))"
    )
    done = subprocess.run([sys.executable, "-c", script, cloud.path], cwd=ROOT, timeout=300)
    assert (done.returncode, len(cloud.jobs)) == (-signal.SIGKILL, 3)
    assert_right(solve(device))
    assert cloud.billed == SHOTS


@pytest.mark.parametrize(
    ("device", "fate", "message"),
    [
        ("ibm", "failed", "job-1 failed: .*fridge"),
        ("ibm", "cancelled", "job-1 failed: .*cancelled"),
        ("ibm", "partial", "job-1 returned only"),
        ("ibm", "rejected", "Usage exceeds"),
        ("aws", "cancelled", "job-1 failed: cancelled"),
        ("aws", "rejected", "ServiceQuotaExceeded"),
    ],
    indirect=["device"],
)
def test_a_failure_keeps_the_rest(device, cloud, fate, message):
    cloud.fates[1] = fate
    with pytest.raises(DeviceError, match=f"{message}.* Run the same again") as caught:
        solve(device)
    assert SECRET not in str(caught.value) + the_journal().read_text()
    paid = cloud.billed
    assert 0 < paid < SHOTS
    with pytest.raises(ConsentError, match=f"{SHOTS - paid:,} shots"):
        solve(device, consent=False)
    assert_right(solve(device))
    assert cloud.billed == SHOTS


@only_aws
def test_braket_retries_a_failed_task_three_times(device, cloud):
    cloud.fates.update(dict.fromkeys(range(1, 100), "failed"))
    with pytest.raises(DeviceError, match="fridge"):
        solve(device)
    tries = len(cloud.jobs)
    cloud.fates = {tries: "failed"}
    result = solve(device)
    assert tries == 1 + 4 * (result.circuits - 1)
    assert cloud.billed == SHOTS


@only_aws
def test_a_failure_found_on_resuming_needs_consent(device, cloud):
    cloud.fates = {0: "kill-reading", 1: "failed"}
    with pytest.raises(Killed):
        solve(device)
    submitted = cloud.jobs
    with pytest.raises(ConsentError, match=f"{SHOTS - cloud.billed} shots"):
        solve(device, consent=False)
    assert cloud.jobs == submitted


def test_only_the_shots_that_came_back_count(device, cloud):
    cloud.fates[0] = "short"
    assert solve(device).shots == cloud.billed < SHOTS


@only_ibm
def test_mitigated_circuits_pass_ibms_own_checks(device, cloud):
    result = solve(device, mitigation="auto")
    assert result.value == pytest.approx(result.raw_value, abs=4 * result.errors["sampling"])
    assert result.shots == cloud.billed


def test_a_circuit_too_wide_is_refused_before_submission(device, cloud):
    with pytest.raises(plk.TooLargeError, match=r"needs \d+ qubits, and \w+ has 5"):
        solve(device, encoding="slots", tolerance=0.3, force=True)
    assert not cloud.jobs


def test_a_circuit_too_deep_is_refused_before_submission(device, cloud):
    with pytest.raises(plk.ProblemError, match=r"too deep.*'ranked'.*force=True"):
        solve(device, cutoff=3, encoding="slots", coherent=True)
    assert not cloud.jobs


def test_a_device_that_the_user_opened_is_as_safe(device, cloud):
    if device == "ibm":
        from qiskit_ibm_runtime import QiskitRuntimeService

        opened = qp.device("qiskit.remote", wires=5, backend=QiskitRuntimeService().backend())
    else:
        opened = opened_on_aws(device)
    with pytest.raises(ConsentError):
        solve(opened, consent=None)
    assert_right(solve(opened))
    assert cloud.billed == SHOTS


def opened_on_aws(device, **options):
    import boto3
    from braket.aws import AwsSession

    session = AwsSession(boto3.Session(region_name="us-west-1"))
    arn = device.partition(":")[2]
    return qp.device("braket.aws.qubit", 5, arn, aws_session=session, **options)


@only_aws
@pytest.mark.parametrize(
    "quirks", ["", "all-qubits", "every-qubit", "all-qubits reversed", "all-qubits frequencies"]
)
def test_braket_reads_our_qubit_wherever_it_comes(device, cloud, quirks):
    cloud.quirks.update(quirks.split())
    # Only the measured wire is 1. Wire 2 is idle, so the task numbers them anew.
    gates = [qp.H(0), qp.X(3), qp.CNOT([0, 1]), qp.H(4), qp.H(4), qp.RY(0.1, 4)]
    tape = qp.tape.QuantumScript(gates, [qp.expval(qp.Z(3))], shots=100)
    running = DeviceRun(target_of(device), Mitigation("none"), consent=True)
    cloud.fates[0] = "kill-reading"
    with pytest.raises(Killed):
        running.measure([tape], np.ones(1))
    measured = running.measure([tape], np.ones(1))
    assert (measured.estimates[0].mean, measured.shots, cloud.billed) == (-1, 100, 100)


@only_aws
def test_a_machine_that_measures_every_qubit_gives_the_right_value(device, cloud):
    cloud.quirks.update(["all-qubits", "reversed"])
    assert_right(solve(device))


def test_rare_outcomes_count_where_braket_gives_frequencies():
    from pl_kolmogorian.backends.aws import _sample

    # Each outcome with a leading 1 would be rounded to no shot at all.
    shares = {"0000000": 0.744} | {f"1{n:06b}": 0.004 for n in range(64)}
    outcome = {"measuredQubits": list(range(7)), "measurementProbabilities": shares}
    tape = qp.tape.QuantumScript([qp.H(0)], [qp.expval(qp.Z(0))], shots=100)
    assert _sample(outcome, tape, "task") == pytest.approx((0.744 - 0.256, 100))


@pytest.mark.parametrize(
    ("device", "quirk", "kind", "message"),
    [
        ("aws", "other-qubit", DeviceError, r"measured the qubits \[\d\], and not \d"),
        ("aws", "analog", plk.ProblemError, "takes no gate circuits"),
        ("ibm", "faulty", DeviceError, "faulty qubit"),
        ("ibm", "garbled", DeviceError, "could not be decoded.* Run the same again"),
    ],
    indirect=["device"],
)
def test_what_a_machine_cannot_give_is_named(device, cloud, quirk, kind, message):
    cloud.quirks.add(quirk)
    with pytest.raises(kind, match=message):
        solve(device)


@only_ibm
def test_an_ibm_machine_need_not_state_its_limits(device, cloud):
    cloud.quirks.add("no-limits")
    assert_right(solve(device))


@only_ibm
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"execution": {"meas_type": "kerneled"}}, "gives no bits"),
        ({"initial_layout": [0, 1, 2, 3, 4]}, "cannot be placed"),
        ({"resilience_level": 1}, "does not take resilience_level.*mitigation"),
        ({"dynamical_decoupling": {"sequence_type": "?"}}, "does not take dynamical_decoupling"),
    ],
)
def test_ibm_options_that_cannot_serve_cost_nothing(device, cloud, options, message):
    from qiskit_ibm_runtime import QiskitRuntimeService

    backend = QiskitRuntimeService().backend()
    opened = qp.device("qiskit.remote", wires=5, backend=backend, **options)
    with pytest.raises(plk.ProblemError, match=message):
        solve(opened, consent=lambda _: pytest.fail("it was quoted"))
    assert not cloud.jobs


@only_aws
def test_an_opened_braket_device_keeps_its_retries_and_hears_of_what_is_left_out(device, cloud):
    cloud.fates[0] = "failed"
    opened = opened_on_aws(device, max_retries=0)
    with pytest.raises(DeviceError, match="fridge"):
        solve(opened)
    opened._verbatim = True  # The stand-in's simulator would refuse it.
    with pytest.raises(RuntimeWarning, match="leaves out verbatim"):
        solve(opened)


@only_aws
def test_a_journal_in_use_or_damaged_stops_the_run(device, cloud):
    solve(device)
    with open_journal(the_journal()), pytest.raises(plk.ProblemError, match="under way"):
        solve(device)
    the_journal().write_text(the_journal().read_text().replace("job-1", "job-2"))
    with pytest.raises(plk.ProblemError, match="damaged"):
        solve(device)
    with pytest.raises(plk.ProblemError, match="cannot make its folder"):
        solve(device, journal=cloud.path / "below")
    assert cloud.billed == SHOTS


@only_aws
def test_the_command_line(device, cloud, capsys, tmp_path):
    words = ["solve", str(ROOT / "examples/triad.toml"), "--method", "quantum", "--json"]
    words += ["--cutoff", "2", "--tolerance", "0.01", "--encoding", "ranked", "--node-circuits"]
    words += ["--device", device, "--shots", "1000", "--journal", str(tmp_path / "runs")]
    assert main(words) == 2
    assert "use --yes" in capsys.readouterr().err
    cloud.fates[1] = "rejected"
    assert main([*words, "--yes"]) == 4
    assert main([*words, "--yes"]) == 0
    out, err = capsys.readouterr()
    assert "1,000 shots" in err
    assert json.loads(out)["shots"] == cloud.billed == 1000
    assert str(tmp_path / "runs") in json.loads(out)["notes"][-1]

"""Files in format 1 must be read for ever. Those in ``format_1`` are never written again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.backends.devices import target_of
from pl_kolmogorian.backends.journal import Journal, from_other_circuits
from pl_kolmogorian.backends.measure import DeviceRun
from pl_kolmogorian.backends.mitigation import Mitigation
from pl_kolmogorian.backends.profile import Profile, find_profile
from pl_kolmogorian.cli import main
from tests.backends.clouds import QISKIT_WARNS, Cloud, connect
from tests.qiskit_reader import measured_z
from tests.reference import CASES

pytestmark = QISKIT_WARNS

STORED = Path(__file__).with_name("format_1")
[JOURNAL] = (STORED / "journals").glob("*.json")
ANGLES, SHOTS = (0.5, 2.0), (400, 300)


def measure(device, folder):
    """The run of the stored journal, in which the second circuit's job failed."""
    tapes = [
        qp.tape.QuantumScript([qp.RY(angle, 0), qp.CNOT([0, 1])], [qp.expval(qp.Z(1))], shots=shots)
        for angle, shots in zip(ANGLES, SHOTS, strict=True)
    ]
    run = DeviceRun(target_of(device), Mitigation("none"), consent=True, journal=folder)
    return run.measure(tapes, np.ones(2))


def test_a_profile():
    assert find_profile(STORED / "profile.toml") == Profile(
        name="profile",
        device="qiskit.basicsim",
        about="A small, noisy machine",
        extra="ibm",
        gates="few-controls",
        machine="one",
        paid=True,
        qubits=12,
        needs_wires=True,
        work_wires=1,
        state_copies=3,
        density_matrix=True,
        seed_option="seed",
        shots=2000,
        max_shots=500,
        gate_error=2.5e-3,
        mitigation="readout",
        retries=2,
        options={"optimization_level": 0, "layout_method": "dense"},
        exact_options={"method": "automatic"},
    )


def test_a_journal_is_found_and_resumed(tmp_path, monkeypatch):
    cloud = Cloud(tmp_path / "cloud.json")
    shutil.copy(JOURNAL, tmp_path)
    measured = measure(connect(monkeypatch, "ibm", cloud), tmp_path)
    assert cloud.billed == SHOTS[1]
    assert measured.estimates[0].mean == json.loads(JOURNAL.read_text())["samples"][0][1]
    assert [each.mean for each in measured.estimates] == pytest.approx(np.cos(ANGLES), abs=0.15)


def test_a_released_journal_of_other_circuits_is_named_before_any_job(tmp_path, monkeypatch):
    cloud = Cloud(tmp_path / "cloud.json")
    older = shutil.copy(JOURNAL, tmp_path / "0123.json")
    device = connect(monkeypatch, "ibm", cloud)
    # Warnings are errors here, so this stops the run where it is given.
    with pytest.raises(RuntimeWarning, match=r"cannot use the shots.*0123\.json.*other circuits"):
        measure(device, tmp_path)
    assert cloud.billed == 0
    # A journal of this release is no cause for the warning.
    older.unlink()
    measure(device, tmp_path)
    assert from_other_circuits(tmp_path, "ibm") == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_journal_survives_a_json_formatter(tmp_path, encoding):
    text = json.dumps(json.loads(JOURNAL.read_text()), sort_keys=True, indent=4)
    (tmp_path / "run.json").write_text(text, encoding=encoding, newline="\r\n")
    assert Journal(tmp_path / "run.json").samples == Journal(JOURNAL).samples != {}


def test_a_newer_journal_is_refused(tmp_path):
    (tmp_path / "run.json").write_text(JOURNAL.read_text().replace('"format": 1', '"format": 3'))
    with pytest.raises(plk.ProblemError, match="up to format 2"):
        Journal(tmp_path / "run.json")


def test_an_export_of_openqasm_3_has_its_own_format(tmp_path):
    words = ["export", str(Path(__file__).parents[2] / "examples/triad.toml"), "--cutoff", "2"]
    words += ["--tolerance", "0.01", "--encoding", "ranked", "--node-circuits", "--output"]
    assert main([*words, str(tmp_path / "2")]) == 0
    assert main([*words, str(tmp_path / "3"), "--dialect", "braket"]) == 0
    old, new = (json.loads((tmp_path / n / "manifest.json").read_text()) for n in "23")
    assert new == old | {"format": 3, "qasm": {"version": 3, "dialect": "braket"}}
    assert "\ncnot " in (tmp_path / "3" / new["circuits"][0]["file"]).read_text()


def test_an_export_keeps_its_keys_and_their_meaning(tmp_path):
    triad = Path(__file__).parents[2] / "examples/triad.toml"
    flags = ["--cutoff", "2", "--tolerance", "0.01", "--encoding", "ranked", "--node-circuits"]
    assert main(["export", str(triad), *flags, "--output", str(tmp_path / "export")]) == 0
    keys = []
    for folder in (STORED / "export", tmp_path / "export"):
        manifest = json.loads((folder / "manifest.json").read_text())
        value = manifest["offset"] + sum(
            each["weight"] * measured_z((folder / each["file"]).read_text())
            for each in manifest["circuits"]
        )
        assert value == pytest.approx(CASES["triad"].by_cutoff[2], abs=0.01)
        keys.append({*manifest, *manifest["circuits"][0], *manifest["errors"]})
    assert keys[0] <= keys[1]

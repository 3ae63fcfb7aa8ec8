import json
import os
import re
from pathlib import Path

import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.backends import profile
from pl_kolmogorian.backends.profile import find_profile, profile_files
from pl_kolmogorian.cli import main
from tests.reference import CASES, TRIAD

TOP = Path(__file__).parents[2] / "devices"


@pytest.fixture
def written(tmp_path):
    def write(text, name="mine", folder=tmp_path):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.toml").write_text(text)
        return folder / f"{name}.toml"

    return write


def test_the_top_folder_shows_the_profiles_inside_the_package():
    shipped = profile_files()
    assert {path.stem: path.resolve() for path in TOP.glob("*.toml")} == shipped
    assert all(Path(plk.__file__).parent in path.parents for path in shipped.values())
    assert {name for name in shipped if find_profile(name).paid} == {"ibm", "braket.aws.qubit"}


def test_a_profile_of_ones_own_by_path_and_by_name(written, tmp_path, monkeypatch):
    path = written('format = 1\nbase = "lightning.qubit"\nqubits = 12')
    with pytest.raises(plk.TooLargeError, match="13 qubits, and mine has 12"):
        plk.solve(TRIAD, plk.Quantum(2, 1e-2, device=path))
    written('format = 1\ndevice = "default.qubit"', folder=tmp_path / "config/kolmogorian/devices")
    method = plk.Quantum(2, 1e-2, encoding="ranked", device="mine")
    assert plk.solve(TRIAD, method).value == pytest.approx(CASES["triad"].by_cutoff[2], abs=1e-2)
    monkeypatch.setenv("KOLMOGORIAN_DEVICES", f"{tmp_path}{os.pathsep}{tmp_path / 'absent'}")
    assert find_profile("mine") == find_profile(str(path))


def test_no_profile_makes_a_vendors_machine_free(written):
    assert find_profile(written('format = 1\nbase = "ibm"\npaid = false')).paid
    assert find_profile("ibm.fake:ibm_fez").paid
    assert not find_profile("ibm.fake:FakeTorino").paid


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('device = "default.qubit"', "format is missing"),
        ("format = 2", "up to format 1"),
        ("format = 1", "give device"),
        ("format = = 1", "not valid TOML"),
        ('format = 1\nbase = "ibn"', "base must be one of"),
        ('format = 1\nbase = "ibm"\nshot = 3', "shot is not a key"),
        ('format = 1\nbase = "ibm"\nshots = 0', "shots must be at least 1"),
        ('format = 1\nbase = "ibm"\npaid = "no"', "paid must be true or false"),
        ('format = 1\nbase = "ibm"\ngates = "native"', 'gates must be "cnot"'),
        ('format = 1\nbase = "ibm"\ngate_error = 2', "gate_error must be below 1"),
        ('format = 1\nbase = "ibm"\noptions = 3', "options must be a table"),
        ('format = 1\nbase = "ibm"\n[options]\ntoken = "hunter2"', "token looks like a cred"),
        ('format = 1\noptions.a = [{aws_access_key_id = "hunter2"}]', "looks like a credential"),
    ],
)
def test_a_bad_profile_names_its_file_and_fault(written, text, message):
    with pytest.raises(plk.ProblemError, match=rf"mine\.toml: .*{message}") as caught:
        find_profile(written(text))
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lightning.qbit", "Did you mean 'lightning.qubit'"),
        ("absent.toml", "cannot read the profile"),
        ("default.qubit:big", "must lead to a machine"),
        ("qiskit.remote", "Use 'ibm' or 'ibm.fake'"),
        (3, "must be a PennyLane device"),
    ],
)
def test_a_bad_name(name, message):
    with pytest.raises(plk.ProblemError, match=message):
        plk.solve(TRIAD, plk.Quantum(2, device=name))


@pytest.mark.parametrize(
    ("name", "extra"),
    [
        ("lightning.gpu", "gpu"),
        ("qiskit.aer", "ibm"),
        ("ibm", "ibm"),
        ("braket.aws.qubit", "braket"),
    ],
)
def test_a_missing_plugin_names_its_install_command(name, extra, monkeypatch, capsys):
    monkeypatch.setattr(profile, "_plugins", lambda: {"default.qubit"})
    command = re.escape(f'pip install -e "{Path(plk.__file__).parents[1]}[{extra}]"')
    with pytest.raises(plk.ProblemError, match=command):
        plk.solve(TRIAD, plk.Quantum(2, device=name, consent=False))
    assert main(["devices"]) == 0
    out = capsys.readouterr().out
    assert re.search(f"^{name} +missing.*^{name} +{command}$", out, re.M | re.S)
    assert re.search("^default.qubit +installed", out, re.M)


def test_the_listing_survives_a_broken_profile(written, tmp_path, monkeypatch, capsys):
    written("format = 7")
    monkeypatch.setenv("KOLMOGORIAN_DEVICES", str(tmp_path))
    assert main(["devices", "--json"]) == 0
    found = {each["name"]: each for each in json.loads(capsys.readouterr().out)["devices"]}
    assert "up to format 1" in found["mine"]["error"]
    assert found["lightning.qubit"]["installed"]

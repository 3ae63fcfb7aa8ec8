"""The exported files alone, run by Qiskit, give the value."""

import json
from pathlib import Path

import numpy as np
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.cli import main
from pl_kolmogorian.files.problem_file import load_problem
from tests.qiskit_reader import measured_z

TRIAD = (Path(__file__).parents[2] / "examples" / "triad.toml").read_text()
RANKED = ["--cutoff", "3", "--encoding", "ranked", "--node-circuits"]


@pytest.fixture(autouse=True)
def triad(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = TRIAD.replace("time = 1.0", "time = [0.5, 90.0, 1.0]").replace('"z"', '"z + 2"')
    Path("triad.toml").write_text(text)


def test_the_manifest_combines_qiskits_results(capsys):
    assert main(["export", "triad.toml", *RANKED, "--shots", "1e4", "--json"]) == 0
    manifest = json.loads(Path("triad-qasm/manifest.json").read_text())
    assert (manifest["kind"], manifest["format"]) == ("circuit export", 1)
    assert json.loads(capsys.readouterr().out)["circuits"] == manifest["circuits"]
    values, shots = np.full(3, manifest["offset"]), np.zeros(3)
    for circuit in manifest["circuits"]:
        mean = measured_z(Path("triad-qasm", circuit["file"]).read_text())
        values[circuit["time_index"]] += circuit["weight"] * mean
        shots[circuit["time_index"]] += circuit["shots"]
    exact = plk.solve(load_problem("triad.toml"), plk.Fock(3)).value
    bounds = np.add(manifest["errors"]["lchs"], manifest["errors"]["polynomial"])
    assert np.all(np.abs(values - exact) <= bounds + 1e-14)
    assert bounds.max() <= 1e-3
    assert shots.tolist() == [10_000, 0, 10_000]


def test_work_wires_limit_the_width(capsys):
    widths = []
    for count in "02":
        flags = ["--cutoff", "2", "--tolerance", "0.02", "--work-wires", count, "-o", count]
        assert main(["export", "triad.toml", *flags]) == 0
        widths.append(json.loads(Path(count, "manifest.json").read_text())["circuits"][0]["qubits"])
    assert widths[1] == widths[0] + 2
    assert "circuit-1.qasm" in capsys.readouterr().out


def test_arithmetic_oracles_report_their_rounding(capsys):
    Path("flow.toml").write_text(
        'format = 1\ntime = 0.01\nobservable = "x1"\n[initial]\nx0 = 0.3\n'
        '[model]\nname = "euler_bardina"\nmax_wavenumber = 2\ndamping = 1\nnoise = 1'
    )
    flags = ["--particles", "2", "--tolerance", "0.05", "--oracles", "arithmetic", "--json"]
    assert main(["export", "flow.toml", *flags]) == 0
    manifest = json.loads(capsys.readouterr().out)
    assert manifest["settings"]["oracles"] == "arithmetic"
    assert 0 < manifest["errors"]["rounding"][0] < 0.05


@pytest.mark.parametrize("name", ["manifest.json", "circuit-1.qasm"])
def test_nothing_is_overwritten(name, capsys):
    Path(name).write_text("mine")
    assert main(["export", "triad.toml", *RANKED, "--output", "."]) == 2
    assert name in capsys.readouterr().err
    assert sorted(path.name for path in Path().iterdir()) == [name, "triad.toml"]
    assert Path(name).read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--work-wires", "-1"], "--work-wires"),
        (["--encoding", "unary"], "encoding"),
        (["--output", "triad.toml"], "folder"),
        (["--device", "qiskit.aer"], "--device"),
    ],
)
def test_bad_input_names_its_cause(flags, cause, capsys):
    assert main(["export", "triad.toml", *flags]) == (1 if "--output" in flags else 2)
    assert cause in capsys.readouterr().err
    assert not Path("triad-qasm").exists()

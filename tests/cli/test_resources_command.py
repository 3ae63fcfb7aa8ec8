import json
from pathlib import Path

import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.cli import main

TRIAD = str(Path(__file__).parents[2] / "examples" / "triad.toml")


def test_json_holds_the_librarys_counts(capsys):
    flags = ["--cutoff", "3", "--encoding", "multiset", "--estimator", "amplitude"]
    assert main(["resources", TRIAD, *flags, "--node-circuits", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    method = plk.Quantum(3, encoding="multiset", estimator="amplitude", coherent=False)
    found = plk.resources(plk.load_problem(TRIAD), method)
    for name in ("qubits", "toffolis", "rotations", "t_gates", "queries", "shots", "circuits"):
        assert record[name] == getattr(found, name)
    assert record["parts"]["Val_c"]["toffolis"] == found.parts["Val_c"].toffolis


def test_particles_auto_takes_what_the_bound_allows(tmp_path, capsys):
    text = Path(TRIAD).read_text().replace("time = 1.0", "time = 0.2")
    (path := tmp_path / "short.toml").write_text(text)
    assert main(["resources", str(path), "--particles", "auto", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    found = plk.resources(plk.load_problem(path), plk.Quantum())
    assert record["settings"]["particles"] == found.method.particles > 3
    assert record["truncation"] == found.truncation <= 1e-3
    assert main(["resources", TRIAD, "--particles", "auto"]) == 2
    assert "No cutoff of up to 64" in capsys.readouterr().err


def test_the_table_of_a_model_too_large_to_tabulate(tmp_path, capsys):
    (path := tmp_path / "flow.toml").write_text(
        'format = 1\ntime = 1.0\nobservable = "x1"\n[initial]\nx0 = 0.5\n'
        '[model]\nname = "euler_bardina"\nmax_wavenumber = 16777216\nalpha = 1.0\n'
    )
    assert main(["resources", str(path), "--shots", "1e4"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "shots 10,000" in lines
    assert any(line.startswith("Val_c ") for line in lines)
    assert any("Using 3 particles" in line for line in lines)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--estimator", "guess"], "estimator"), (["--device", "ibm"], "--device")],
)
def test_bad_flags(flags, cause, capsys):
    assert main(["resources", TRIAD, *flags]) == 2
    assert cause in capsys.readouterr().err

"""``calibrate``, and the files that ``solve`` reads and writes."""

import json
import math
from pathlib import Path

import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"
TRIAD, SQUARE = EXAMPLES / "triad.toml", EXAMPLES / "triad_square.toml"
PNG = b"\x89PNG"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*words, code=0):
        assert main([str(word) for word in words]) == code
        return capsys.readouterr()

    return command


def test_a_fitted_noise_is_saved_drawn_and_used(run):
    data = EXAMPLES / "triad_square.csv"
    out, err = run("calibrate", "noise", SQUARE, "--data", data, "--method", "fock", "--json")
    found = json.loads(out)
    assert found["value"] == pytest.approx(0.8, abs=3 * found["errors"]["uncertainty"])
    assert "100%" in err
    assert Path("triad_square.noise.png").read_bytes().startswith(PNG)
    out, _ = run("solve", SQUARE, "--calibration", "triad_square.noise.json", "--json")
    problem = plk.load_problem(SQUARE)
    problem = plk.Problem(
        plk.models.triad(noise=found["value"]), problem.observable, problem.initial, problem.time
    )
    assert json.loads(out)["value"] == plk.solve(problem, plk.Fock(particles=3)).value


def test_a_shot_budget(run):
    out, _ = run("calibrate", "noise", TRIAD, "--budget", "1e7", "--cutoff", 3, "--plot", "q.svg")
    assert "shots         1e+07" in out
    assert "<svg" in Path("q.svg").read_text()


def test_a_chosen_cutoff_replaces_the_default(run):
    run("calibrate", "cutoff", TRIAD, "--method", "fock", "--cutoff", 5, "--price", 3e-3)
    out, _ = run("solve", TRIAD, "--calibration", "triad.cutoff.json")
    assert "Fock(cutoff=2.0)" in out
    assert "particles" not in out
    assert "The cutoff is 2, as calibrated." in out
    same = ("--calibration", "triad.cutoff.json", "--output", "triad.cutoff.json")
    assert "overwrite the calibration" in run("solve", TRIAD, *same, code=2).err


def test_a_tuned_grid_reaches_the_circuit(run):
    limit = ("--cutoff", 2, "--tolerance", 1e-2)
    run("calibrate", "grid", TRIAD, *limit, "--nodes", 6, "--start", "fitted", "--output", "g.json")
    out, _ = run("solve", TRIAD, "--method", "quantum", *limit, "--calibration", "g.json", "--json")
    found = json.loads(out)
    assert found["settings"]["grid"]["nodes"] == plk.Calibration.load("g.json").value.nodes.tolist()
    assert found["value"] == pytest.approx(-0.081757, abs=1e-2)


def test_solve_and_compare_save_and_draw(run):
    run("solve", TRIAD, "--output", "out/result.json", "--plot", "out/result.png")
    assert plk.load_result("out/result.json").value == pytest.approx(-0.06473846361)
    run("compare", TRIAD, "--particles", 2, "--samples", 100, "--plot", "three.pdf")
    assert Path("out/result.png").read_bytes().startswith(PNG)
    assert Path("three.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("calibrate", "noise", TRIAD), "--data --budget is required"),
        (("calibrate", "noise", TRIAD, "--data", "absent.csv"), "absent.csv"),
        (("calibrate", "noise", TRIAD, "--budget", 1e7, "--method", "fock"), "--budget counts"),
        (("calibrate", "rate", TRIAD), "invalid choice"),
        (("calibrate", "grid", TRIAD, "--plot", "grid.gif"), ".png, .pdf or .svg"),
        (("calibrate", "grid", TRIAD, "--output", "grid.png"), "both the result and the plot"),
        (("solve", TRIAD, "--output", "result.txt"), ".json or .csv"),
        (("solve", TRIAD, "--output", "result.json", "--plot", "result"), ".png, .pdf or .svg"),
        (("solve", TRIAD, "--calibration", TRIAD), "not a calibration file"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(run, words, message):
    assert message in run(*words, code=2).err
    assert not list(Path().iterdir())


def test_a_budget_that_the_cutoff_cannot_serve_is_reported_each_time(run):
    words = ("calibrate", "noise", TRIAD, "--budget", "1e7", "--cutoff", 3)
    out, err = run(*words)
    assert "total error   0.00872" in out
    assert "6.7 times the tolerance" in err
    out, err = run(*words, "--json")
    assert json.loads(out)["errors"]["truncation"] == pytest.approx(6.7e-3, rel=0.01)
    assert "6.7 times the tolerance" in err


def test_fitted_parameters_are_saved_drawn_and_used(run):
    Path("decay.toml").write_text(
        'format = 2\ntime = 1\nobservable = "x"\n[model]\nparameters = {a = 1.2, b = 1.1}\n'
        '[model.drift]\nx = "b - a*x"\n[initial]\nx = 2\n'
    )
    Path("means.csv").write_text("t,x,error,x^2,error\n1,1.3679,1e-3,,\n2,,,1.2890,1e-3\n")
    out, _ = run("calibrate", "decay.toml", "--fit", "a,b", "--data", "means.csv")
    assert "correlation" in out
    assert Path("decay.parameters.png").read_bytes().startswith(PNG)
    out, _ = run("calibrate", "--fit=a, b", "decay.toml", "--data", "means.csv", "--json")
    found = json.loads(out)
    assert found["value"] == pytest.approx({"a": 1, "b": 1}, abs=1e-3)
    assert 1e-3 < found["errors"]["uncertainty"]["a"] < 0.02
    out, _ = run("solve", "decay.toml", "--calibration", "decay.parameters.json", "--json")
    assert json.loads(out)["value"] == pytest.approx(1.3679, abs=1e-4)
    assert "--data" in run("calibrate", "decay.toml", "--fit", "a", code=2).err


@pytest.mark.filterwarnings("default:The residuals")
def test_a_record_whose_residuals_are_correlated_is_warned_of(run):
    Path("decay.toml").write_text(
        'format = 2\ntime = 1\nobservable = "x"\n[model]\nparameters = {a = 1.2}\n'
        '[model.drift]\nx = "-a*x"\n[initial]\nx = 2\n'
    )
    times = [n / 10 for n in range(1, 31)]
    rows = (f"{t},{2 * math.exp(-t) + 0.05 * math.sin(4 * t):.5f}\n" for t in times)
    Path("path.csv").write_text("t,x\n" + "".join(rows))
    _, err = run("calibrate", "decay.toml", "--fit", "a", "--data", "path.csv")
    assert "warning: The residuals of x are correlated" in err

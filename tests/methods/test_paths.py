"""``paths``: their law, their tie to ``MonteCarlo``, their files and their command."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pl_kolmogorian as plk
from pl_kolmogorian.cli import main

KRAMERS = Path(__file__).parents[2] / "examples" / "kramers.toml"
WELL = plk.SDE({"x": "v", "v": "x - x^3 - 0.5*v"}, noise={"v": 0.25})
PROBLEM = plk.Problem(WELL, "x", [0.5, 0], [1.0, 0.0, 0.5, 1.0])
FAR = plk.SDE({"x": "(x - 1e6) - (x - 1e6)^3"}, noise=0.5)


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (PROBLEM, {"step": 0.05}),
        (PROBLEM, {"step": 0.1}),  # An odd count of steps.
        (PROBLEM, {"step": 0.01, "scheme": "euler-maruyama"}),
        (plk.Problem(plk.SDE({"x": "cos(9*t) - x^3"}, noise=1), "x", [0], [1.0]), {}),
        (plk.Problem(plk.models.triad(), "x", [0.5, 0.5, 0], [0.3, 1.0]), {"step": 0.05}),
        (plk.Problem(plk.SDE({"x": "sign(t - 0.3) - sin(x)"}, noise=1), "x", [0], [1.0]), {}),
        (plk.Problem(FAR, "x", [1e6 + 0.5], [1.0]), {"step": 0.02}),
    ],
)
def test_their_mean_is_that_of_monte_carlo(problem, options):
    found = plk.paths(problem, 5000, seed=3, **options)
    mean = plk.solve(problem, plk.MonteCarlo(5000, seed=3, **options)).value
    assert found.values.shape == (5000, len(problem.time), problem.sde.size)
    assert found["x"].mean(axis=0) == pytest.approx(mean, rel=1e-13, abs=1e-13)


def test_two_times_have_the_exact_joint_law():
    sde = plk.SDE({"s": "0.1*s"}, diffusion={"s": "0.4*s"})
    logs = np.log(plk.paths(plk.Problem(sde, "s", [1], [0.5, 2.0]), 20_000, seed=0)["s"])
    spans = np.array([0.5, 1.5])
    normals = (np.diff(logs, prepend=0) - 0.02 * spans) / (0.4 * np.sqrt(spans))
    for direction in ([1, 0], [0, 1], [0.6, 0.8], [0.8, -0.6]):
        assert stats.kstest(normals @ direction, "norm").pvalue > 1e-3


def test_a_stationary_start_has_a_continuous_law_and_goes_on_in_time():
    sde = plk.SDE({"x": "-x^3"}, noise=0.5)
    found = plk.paths(plk.Problem(sde, "x", "stationary", [0.0, 0.3]), 4000, seed=0)["x"]
    assert len(np.unique(found[:, 0])) == 4000
    assert 0.5 < np.corrcoef(found.T)[0, 1] < 0.95
    assert stats.kstest(found[:, 0], stats.gennorm(4).cdf).pvalue > 1e-3


def test_a_drawn_seed_repeats_them():
    found = plk.paths(PROBLEM, 1)
    assert np.array_equal(plk.paths(PROBLEM, 1, found.seed).values, found.values)


def test_bad_input_is_refused_and_a_long_step_is_warned_of():
    with pytest.raises(plk.TooLargeError, match="Keeping 1,000,000,000,000 paths"):
        plk.paths(PROBLEM, 10**12)
    with pytest.raises(plk.ProblemError, match="samples must be at least 1"):
        plk.paths(PROBLEM, 0)
    with pytest.raises(plk.ProblemError, match="'y' is not a variable"):
        plk.paths(PROBLEM, 2)["y"]
    with pytest.raises(plk.ProblemError, match="plane: 'y' is not a variable"):
        plk.plot(plk.paths(PROBLEM, 2), plane=("x", "y"))
    with pytest.warns(RuntimeWarning, match="too long for the equation's fastest rate"):
        plk.paths(replace(PROBLEM, sde=plk.SDE({"x": "v", "v": "-20*x"})), step=0.5)


def test_they_are_saved_and_read_back(tmp_path):
    found = plk.paths(PROBLEM, 3, seed=2**100)
    plk.save_result(found, file := tmp_path / "paths.npz")
    back = plk.load_result(file)
    assert (back.names, back.seed, back.step) == (("x", "v"), 2**100, found.step)
    assert np.array_equal(back.values, found.values)
    with np.load(file) as stored:
        arrays = dict(stored)
    for change, message in [({"format": 2}, "Upgrade"), ({"time": [1.0]}, "damaged")]:
        np.savez(file, **arrays | change)
        with pytest.raises(plk.ProblemError, match=message):
            plk.load_result(file)


def test_the_command_writes_a_tidy_table_and_a_picture(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = "--samples 3 --times 5 --seed 1 --output p.csv --plot p.png --plane x,v --json"
    assert main(["paths", str(KRAMERS), *words.split()]) == 0
    assert json.loads(capsys.readouterr().out)["files"] == ["p.csv", "p.png"]
    rows = list(csv.DictReader(Path("p.csv").read_text().splitlines()))
    found = plk.paths(replace(plk.load_problem(KRAMERS), time=np.linspace(0, 2, 5)), 3, seed=1)
    assert [float(row["v"]) for row in rows] == found["v"].ravel().tolist()
    assert (rows[6]["path"], rows[6]["time"], rows[6]["format"]) == ("1", "0.5", "paths-1")

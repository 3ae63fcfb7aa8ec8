"""``density``, against exact laws."""

import csv
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pl_kolmogorian as plk
from pl_kolmogorian.classical.smoothing import smoothed
from pl_kolmogorian.cli import main

KRAMERS = Path(__file__).parents[2] / "examples" / "kramers.toml"
GROWTH = plk.Problem(plk.SDE({"s": "0.1*s"}, diffusion={"s": "0.1*s"}), "s", [1], [1.0, 0.25])
WELL = plk.Problem(plk.SDE({"x": "x - x^3"}, noise=0.2), "x", [0.5], 0.4)


def lognormal(points, time):
    return stats.lognorm(0.1 * math.sqrt(time), scale=math.exp(0.095 * time)).pdf(points)


@pytest.mark.parametrize("method", [plk.Fock(particles=6), plk.MonteCarlo(100_000, seed=1)])
def test_a_lognormal_is_within_its_errors(method):
    found = plk.density(GROWTH, "s", method)
    for row, time in enumerate(GROWTH.time):
        exact = lognormal(found.points, time)
        assert np.all(np.abs(found.values[row] - exact) <= found.errors[row])
        assert found.errors[row].max() < 0.08 * exact.max()
        gaps = [np.abs(each[row] - exact).max() for each in (found.values, found.closure)]
        assert gaps[0] < gaps[1] / 3


@pytest.mark.parametrize(
    "law", [stats.expon(), stats.uniform(), stats.gamma(0.7), stats.cauchy(), stats.dweibull(6)]
)
def test_smoothing_states_its_error_near_edges_and_in_heavy_tails(law):
    samples, points = law.rvs(5000, random_state=0), np.linspace(-2, 3, 200)
    found = smoothed(samples, samples, 2, points)
    assert np.all(np.abs(found.values - law.pdf(points)) <= found.errors)


def test_a_combination_in_a_linear_equation_is_exact():
    sde = plk.SDE({"x": "v", "v": "0"}, noise={"v": 1})
    found = plk.density(plk.Problem(sde, "x", [0, 1], 2.0), plk.Linear([1, -2]) + 1)
    exact = stats.norm(1, math.sqrt(8 / 3 - 4 * 2 + 4 * 2)).pdf(found.points)
    assert found.variable == "x - 2*v + 1"
    assert np.all(np.abs(found.values - exact) <= found.errors)
    assert found.errors.max() < 1e-6


def test_the_series_has_the_moments_that_fock_gives():
    sde = plk.SDE({"x": "v", "v": "x - x^3 - v"}, noise={"v": 0.3})
    problem, points = plk.Problem(sde, "(x - 2*v)^3", [0.5, 0], 1.0), np.linspace(-9, 9, 400)
    method = plk.Fock(particles=4, frame="moving")
    found = plk.density(problem, "x - 2*v", method, points)
    moment = (points**3 * found.values).sum() * (points[1] - points[0])
    assert moment == pytest.approx(plk.solve(problem, method).value, abs=1e-7)


def test_a_stationary_density_far_from_gaussian():
    sde = plk.SDE({"x": "v", "v": "-12000*(x-0.5)^5 - v"}, noise={"v": 2})
    problem, exact = plk.Problem(sde, "x", "stationary", 0), 1.91304 * np.exp([0, -2000 / 4**6])
    paths = plk.density(problem, "x", plk.MonteCarlo(20_000, seed=0), [0.5, 0.75])
    assert np.all(np.abs(paths.values - exact) <= paths.errors)
    assert paths.errors.max() < 0.3


def test_a_stationary_series_is_near_the_exact_density():
    problem = plk.Problem(plk.SDE({"x": "-x - 0.3*x^3"}, noise=1), "x", "stationary", [0, 1])
    found = plk.density(problem, "x", plk.Fock(particles=16), np.linspace(-4, 4, 81))
    exact = np.exp(-(found.points**2) - 0.15 * found.points**4)
    gaps = np.abs(found.values - exact / exact.sum() / 0.1)
    assert gaps.shape == (2, 81)
    assert np.all(gaps <= np.minimum(found.errors, 1e-3))


def test_gates_give_the_series_with_a_test_for_each_coefficient():
    gates = plk.density(WELL, "x", plk.Quantum(particles=3, tolerance=1e-3))
    exact = plk.density(WELL, "x", plk.Fock(particles=3))
    assert gates.circuits == 3
    assert np.abs(gates.values - exact.values).max() < 3e-3
    assert np.abs(gates.values - gates.closure).max() > 3e-2


def test_the_steady_frame_and_a_start_far_from_zero_give_the_same_law():
    triad = plk.Problem(plk.models.triad(), "x", [0.3, 0.3, 0], 0.5)
    steady, moving = (
        plk.density(triad, "z", plk.Fock(particles=5, frame=name), [-0.5, 0, 0.5]).values
        for name in ("steady", "moving")
    )
    assert steady == pytest.approx(moving, abs=1e-3)
    far = replace(WELL, sde=plk.SDE({"x": "(x-1e6) - (x-1e6)^3"}, noise=0.2), initial=[1e6 + 0.5])
    near = plk.density(WELL, "x", points=[0.4, 0.8]).values
    assert plk.density(far, "x", points=[1e6 + 0.4, 1e6 + 0.8]).values == pytest.approx(near)


def test_a_failed_series_warns_and_its_errors_still_hold():
    problem = replace(WELL, initial=[0.0], time=15.0)
    with pytest.warns(plk.TruncationWarning, match="density has failed by t = 15"):
        found = plk.density(problem, "x", plk.Fock(particles=4), np.linspace(-2, 2, 81))
    exact = np.exp(10 * (found.points**2 / 2 - found.points**4 / 4))
    assert np.all(np.abs(found.values - exact / exact.sum() / 0.05) <= found.errors)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"variable": "x^2"}, "linear combination"),
        ({"variable": "sin(x)"}, "linear combination"),
        ({"variable": "y"}, "variable.*'y'"),
        ({"points": [[0, 1]]}, "points must be a list"),
        ({"method": plk.Fock(tolerance=1e-3)}, "takes no tolerance"),
        ({"method": plk.Fock(particles=3, frame="carleman")}, "no Gaussian"),
        ({"method": plk.MonteCarlo(control=plk.Fock(3))}, "takes no control"),
        ({"method": plk.QDrift()}, "Fock, Quantum or MonteCarlo"),
        ({"problem": replace(WELL, time=[0, 1])}, "no variance at t = 0"),
        ({"problem": replace(WELL, time=[0, 1]), "method": plk.MonteCarlo()}, "on every path"),
        ({"problem": replace(WELL, initial="stationary"), "method": plk.Quantum(3)}, "no circuit"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(plk.ProblemError, match=message):
        plk.density(**{"problem": WELL, "variable": "x"} | changes)


def test_the_command_prints_saves_and_draws(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = "x --method monte-carlo --samples 2000 --seed 0 --points -2 2 5 --plot d.png --output"
    assert main(["density", str(KRAMERS), *words.split(), "d.npz", "--json"]) == 0
    values = json.loads(capsys.readouterr().out)["values"]
    assert plk.load_result("d.npz").values.tolist() == values
    assert main(["density", str(KRAMERS), *words.split(), "d.csv"]) == 0
    assert "5 of 5 points, at t = 2" in capsys.readouterr().out
    rows = list(csv.DictReader(Path("d.csv").read_text().splitlines()))
    assert [float(row["density"]) for row in rows] == values

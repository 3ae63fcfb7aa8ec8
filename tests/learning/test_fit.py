"""``calibration.fit``: its values, its uncertainties, its warnings and its file."""

import json
import math
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.learning.calibration import fit

TIMES = np.array([0.4, 0.8, 1.2, 2.0])
DECAY = plk.Problem(
    plk.SDE({"x": "f - a*x"}, parameters={"a": 1.3, "f": 0.1}, noise=0.2), "x", [2], 1
)
LOGISTIC = plk.SDE({"x": "r*x - x^2"}, parameters={"r": 1.0, "s": 0.3}, diffusion={"x": "s*x"})


def moments(a=1.0, f=0.5, q=0.3):
    mean = f / a + (2 - f / a) * np.exp(-a * TIMES)
    return {"x": mean, "x^2": mean**2 + q / (2 * a) * (1 - np.exp(-2 * a * TIMES))}


@pytest.mark.parametrize("name", ["lorenz63", "predator-prey"])
def test_known_rates_are_found_within_three_uncertainties(name):
    script = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "parameter_fits.py")
    assert script["misses"](name, seeds=1, samples=40_000).max() < 3


def test_the_covariance_is_that_of_the_exact_slopes_and_gaps_are_left_out():
    means, true = moments(), {"a": 1.0, "f": 0.5, "q": 0.3}
    means["x"][1] = np.nan
    errors = {"x": [1e-3, np.nan, 2e-3, 1e-3], "x^2": 3e-3}
    found = fit(DECAY, TIMES, means, ("a", "f", "noise"), errors)
    assert list(found.values.values()) == pytest.approx(list(true.values()), abs=1e-5)
    moved = (moments(**true | {name: value + 1e-30j}) for name, value in true.items())
    slopes = np.array([np.concatenate([*each.values()]).imag / 1e-30 for each in moved]).T
    weighted = np.delete(slopes / np.append(errors["x"], [3e-3] * 4)[:, None], 1, axis=0)
    covariance = np.linalg.inv(weighted.T @ weighted)
    sizes = np.sqrt(np.diag(covariance))
    assert list(found.errors.values()) == pytest.approx(sizes, rel=5e-3)
    assert found.correlation == pytest.approx(covariance / sizes / sizes[:, None], abs=2e-3)
    solved = plk.solve(replace(DECAY, observable="x^2", time=TIMES), plk.Fock(2), found)
    assert solved.value == pytest.approx(means["x^2"], abs=1e-5)


def test_without_errors_each_observable_has_its_own_scatter():
    signs, means = np.array([1, -1, -1, 1]), moments()
    means = {"x": means["x"] + 1e-4 * signs, "x^2": means["x^2"] + 0.05 * signs}
    found = fit(DECAY, TIMES, means, ("a", "f"))
    assert abs(found.values["a"] - 1) < 3 * found.errors["a"] < 0.01


def test_the_truncation_is_in_the_uncertainty():
    problem = plk.Problem(LOGISTIC, "x", [0.5], TIMES)
    means = {"x": plk.solve(problem, plk.Fock(particles=7)).value}
    with pytest.warns(UserWarning, match="misses the means"):
        found = fit(problem, TIMES, means, "r", 1e-7, plk.Fock(particles=2))
    assert 1e-4 < abs(found.values["r"] - 1) < found.figures["truncation"]["r"] < found.errors["r"]


def test_a_fit_through_the_circuit():
    problem = plk.Problem(LOGISTIC, "x", [0.5], 1.0)
    means = {
        u: [plk.solve(replace(problem, observable=u), plk.Fock(6)).value] for u in ("x", "x^2")
    }
    guess = replace(problem, sde=LOGISTIC.replace(parameters={"r": 1.01, "s": 0.295}))
    exact, found = (
        fit(guess, [1.0], means, ("r", "s"), 2e-6, method)
        for method in (plk.Fock(3), plk.Quantum(3, tolerance=1e-4))
    )
    for name, true in LOGISTIC.parameters.items():
        assert abs(found.values[name] - true) < found.errors[name] < 0.02
        assert found.figures["deviation"][name] > 1.05 * exact.figures["deviation"][name]


def test_a_long_step_does_not_leap_to_a_plateau():
    sde = plk.SDE({"x": "f - a*x"}, parameters={"a": 2, "f": 0})
    means = {"x": [1.3679, np.nan], "x^2": [np.nan, 1.2890]}
    found = fit(replace(DECAY, sde=sde), [1, 2], means, ("a", "f"), 1e-3)
    assert found.values == pytest.approx({"a": 1, "f": 1}, abs=1e-3)


def test_a_stationary_correlation():
    sde = plk.SDE({"v": "-g*v"}, parameters={"g": 0.7}, noise=8)
    problem, means = plk.Problem(sde, "v", "stationary", 0), 10 * np.exp(-0.5 * TIMES)
    found = fit(problem, TIMES, {plk.Correlation("v", "v"): means}, ("g", "noise"), 1e-3)
    assert found.values == pytest.approx({"g": 0.5, "noise": 10}, rel=1e-4)


def test_undetermined_parameters_are_named(tmp_path):
    sde = plk.SDE({"x": "f - a*b*x"}, parameters={"a": 1.2, "b": 1.0, "f": 0.4}, noise=0.2)
    with pytest.warns(UserWarning, match="noise|a and b") as caught:
        found = fit(
            replace(DECAY, sde=sde), TIMES, {"x": moments()["x"]}, ("a", "b", "f", "noise"), 1e-3
        )
    assert "do not depend on noise," in str(caught[0].message)
    assert "cannot tell a and b apart" in str(caught[1].message)
    assert [math.isinf(error) for error in found.errors.values()] == [True, True, False, True]
    assert found.values["a"] * found.values["b"] == pytest.approx(1, abs=1e-4)
    plk.plot(found, tmp_path / "fit.svg")
    assert "correlation" in (tmp_path / "fit.svg").read_text()


def test_parameters_that_nearly_trade_off_are_named():
    short = 0.01 * TIMES
    with pytest.warns(UserWarning, match="cannot tell a and f apart"):
        fit(DECAY, short, {"x": 0.5 + 1.5 * np.exp(-short)}, ("a", "f"), 1e-4)


def test_a_fit_resumes_and_its_file_is_applied(tmp_path):
    path, inputs = tmp_path / "fit.json", (TIMES, {"x": moments()["x"]}, ("a", "f"), 1e-3)
    with pytest.warns(UserWarning, match="not settled"):
        fit(DECAY, *inputs, steps=1, path=path)
    found, whole = fit(DECAY, *inputs, path=path), fit(DECAY, *inputs)
    assert (found.values, found.history) == (whole.values, whole.history)
    assert json.loads(path.read_text())["format"] == 2
    assert plk.Calibration.load(path).errors == found.errors
    assert plk.solve(DECAY, plk.Fock(2), path).value == pytest.approx(0.5 + 1.5 / math.e, abs=1e-4)
    with pytest.raises(plk.ProblemError, match="does not suit"):
        plk.solve(replace(DECAY, sde=LOGISTIC), plk.Fock(2), path)
    twin = plk.SDE({"x": "f - a^2/1.3*x"}, parameters={"a": 1.3, "f": 0.1}, noise=0.2)
    with pytest.raises(plk.ProblemError, match="other inputs"):
        fit(replace(DECAY, sde=twin), *inputs, path=path)


def test_the_noise_of_any_equation_keeps_its_pattern(tmp_path):
    sde = plk.SDE({"x": "0.5 - x", "y": "-y"}, noise=[0.1, 0.2])
    problem = plk.Problem(sde, "x^2", [2, 0], TIMES)
    found = plk.calibration.fit_noise(problem, plk.Fock(2), TIMES, moments()["x^2"], [1e-3] * 4)
    assert found.value == pytest.approx(0.6, abs=1e-5)
    assert plk.solve(problem, plk.Fock(2), found).value == pytest.approx(moments()["x^2"])
    assert "0.6 ±" in plk.plot(found, tmp_path / "noise.png").get_suptitle()
    # The solution is Gaussian, so no particle beyond the first adds anything.
    assert plk.calibration.choose_cutoff(problem, plk.Fock(3), 1e-3).value == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": ("a", "ff")}, "Did you mean 'f'"),
        ({"parameters": ("a", "a")}, "twice"),
        ({"parameters": ()}, "at least one"),
        ({"parameters": "noise"}, "do not depend on noise"),
        ({"means": [1, 2, 3, 4]}, "a dict"),
        ({"means": {"y": TIMES}}, "'y' is not a variable"),
        ({"means": {"x": [1, 2]}}, "4 numbers"),
        ({"means": {"x": [np.nan] * 4}}, "all gaps"),
        ({"means": {"x": [1, 2, 3, np.inf]}}, "finite"),
        ({"means": {"x": [1, None, None, None]}}, "as many means"),
        ({"means": {"x": [1, 2, None, None]}, "errors": None}, "Give errors"),
        ({"errors": [1, 0, 1, 1]}, r"errors\[1\] is 0"),
        ({"errors": {"x^2": 1}}, "has no means"),
        ({"times": -TIMES}, "zero or more"),
        ({"method": plk.Fock(tolerance=1e-3)}, "one basis"),
        ({"method": plk.MonteCarlo()}, "Fock"),
    ],
)
def test_refusals(change, message):
    given = {"times": TIMES, "means": {"x": TIMES}, "parameters": ("a", "f"), "errors": 0.1}
    with pytest.raises(plk.ProblemError, match=message):
        fit(DECAY, **given | change)

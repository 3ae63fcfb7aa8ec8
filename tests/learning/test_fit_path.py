"""``fit_path``, against exact likelihoods and direct solves."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize

import pl_kolmogorian as plk
from pl_kolmogorian.cli import main
from pl_kolmogorian.learning.calibration import fit_path
from pl_kolmogorian.learning.calibration.transitions import Resolution, Transitions

EXAMPLES = Path(__file__).parents[2] / "examples"
LINEAR = plk.SDE({"x": "k*(m - x)"}, parameters={"k": 1.5, "m": 2, "s": 0.5}, noise="s^2")
WELL = plk.SDE({"x": "a*x - b*x^3"}, parameters={"a": 1, "b": 1}, noise=0.5)
NAMES = ("k", "m", "s")


def recorded(sde, times, start, samples=1):
    found = plk.paths(plk.Problem(sde, sde.names[0], start, times), samples, seed=1)
    return {name: found[name].squeeze() for name in sde.names}


def exact_fit(times, x):
    def loss(numbers):
        k, m, s = numbers
        decay = np.exp(-k * np.diff(times))
        variance = s**2 * (1 - decay**2) / (2 * k)
        return np.sum((x[1:] - m - (x[:-1] - m) * decay) ** 2 / variance + np.log(variance))

    return minimize(loss, [1.5, 2, 0.5], method="Nelder-Mead", options={"xatol": 1e-6}).x


def gaps(fit, values):
    return np.abs(np.array(list(fit.values.values())) - values) / list(fit.errors.values())


@pytest.mark.parametrize("start", [(0.5, 0, 1), (6, 3, 0.005)])
def test_long_uneven_intervals_with_gaps_give_the_exact_likelihoods_fit(start):
    times = np.cumsum(np.random.default_rng(0).exponential(0.6, 600))
    x = recorded(LINEAR, times, [2])["x"]
    x[[0, 50, 51, 52]] = np.nan
    sde = LINEAR.replace(parameters=dict(zip(NAMES, start, strict=True)))
    fit, kept = fit_path(sde, times, {"x": x}, NAMES), ~np.isnan(x)
    assert gaps(fit, exact_fit(times[kept], x[kept])).max() < 0.06
    assert len(fit.figures["residuals"]["x"]) == 595


def test_the_errors_of_a_linear_fit_are_the_known_ones():
    times = np.arange(5001) / 2
    fit, decay = fit_path(LINEAR, times, recorded(LINEAR, times, [2]), NAMES), np.exp(-0.75)
    assert fit.errors["k"] == pytest.approx(np.sqrt((decay**-2 - 1) / 5000) / 0.5, rel=0.1)
    level = 0.25 / 3 * (1 + decay) / (1 - decay) / 5000
    assert fit.errors["m"] == pytest.approx(np.sqrt(level), rel=0.1)


def test_interpolated_moments_are_those_of_direct_solves():
    sde = plk.SDE({"x": "v", "v": "x - x^3 - v"}, noise={"v": 0.5})
    rng, problem = np.random.default_rng(0), plk.Problem(sde, "x", [0, 0], 0)
    starts, durations = rng.uniform(-1, 1, (200, 2)), rng.uniform(0.5, 0.9, 200)
    x, v, xv, vv = (
        plk.solve(plk.Problem(sde, u, starts[7], durations[7]), plk.Fock(4, frame="moving")).value
        for u in ("x", "v", "x*v", "v^2")
    )
    for count, resolution, within in [(10, Resolution(3, 2), 1e-8), (200, Resolution(4, 2), 1e-4)]:
        transitions = Transitions(starts[:count], durations[:count], 0 * starts)
        shifts, covariances = transitions.moments(problem, resolution, 4)
        assert shifts[7] + starts[7] == pytest.approx([x, v], abs=within)
        assert covariances[7, 1] == pytest.approx([xv - x * v, vv - v * v], abs=within)


def test_several_series_of_a_double_well_and_the_noise():
    times = np.arange(301) * 0.3
    series = recorded(WELL, times, [1], samples=4)
    start = WELL.replace(parameters={"a": 0, "b": 2}, noise=1)
    fit = fit_path(start, times, series, ("a", "b", "noise"))
    assert gaps(fit, [1, 1, 0.5]).max() < 3
    assert len(fit.figures["times"]) == 1200
    found = plk.paths(plk.Problem(start, "x", [1], 1e-4), 4000, seed=0, calibration=fit)
    assert found["x"].var() == pytest.approx(0.5e-4, rel=0.2)


def test_a_square_root_rate_is_near_its_exact_likelihood_and_must_not_be_negative():
    given = {"k": 1.5, "m": 0.06, "s": 0.2}
    sde = plk.SDE({"r": "k*(m - r)"}, diffusion={"r": "s*sqrt(r)"}, parameters=given)
    r = recorded(sde, times := np.arange(500) / 4, [0.06])["r"]

    def loss(numbers):
        k, m, s = numbers
        scale = s**2 * -np.expm1(-k / 4) / (4 * k)
        law = stats.ncx2(4 * k * m / s**2, r[:-1] * np.exp(-k / 4) / scale, scale=scale)
        return -law.logpdf(r[1:]).sum()

    fit = fit_path(sde.replace(parameters={"k": 0.5, "s": 0.1}), times, {"r": r}, NAMES)
    assert gaps(fit, minimize(loss, [1.5, 0.06, 0.2], method="Nelder-Mead").x).max() < 1
    r[4] = -0.01
    with pytest.raises(plk.ProblemError, match=r"sqrt\(r\).*r = -0.01, .* at t = 1\b"):
        fit_path(sde, times, {"r": r}, NAMES)


def test_a_force_that_is_no_polynomial():
    sde = plk.SDE({"x": "-a*sin(x)"}, parameters={"a": 2}, noise=0.3)
    times = np.arange(400) * 0.3
    fit = fit_path(sde.replace(parameters={"a": 1.5}), times, recorded(sde, times, [0]), ["a"])
    assert gaps(fit, 2).max() < 3


def test_two_variables_with_noise_on_one():
    sde = plk.SDE({"x": "v", "v": "-w*x - g*v"}, parameters={"w": 4, "g": 0.7}, noise={"v": 1})
    times = np.arange(800) * 0.5
    series = recorded(sde, times, [0, 0])
    fit = fit_path(sde.replace(parameters={"w": 3, "g": 1}), times, series, ("w", "g", "noise"))
    assert gaps(fit, [4, 0.7, 1]).max() < 3


def test_circuits_give_the_fit_that_fock_does():
    times, x = np.arange(4) * 0.3, {"x": [0.5, 0.9, 0.6, 1.2]}
    exact = fit_path(WELL, times, x, ("b",), plk.Fock(particles=3))
    start = WELL.replace(parameters=exact.values)
    gates = fit_path(start, times, x, ("b",), plk.Quantum(particles=3, tolerance=3e-3))
    assert gates.figures["circuits"] == 4  # Two moments, from each of two starts.
    assert gaps(gates, exact.values["b"]).max() < 0.02


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: np.convolve(x, np.ones(3) / 3, "valid"), "correlated from one to the next"),
        (lambda x: np.exp(2 * x), "size that depends on the state"),
        (lambda x: x + 9 * (np.arange(len(x)) == 900), r"deviations at t = 90\b"),
    ],
)
def test_residuals_that_contradict_the_equation_warn(spoil, message):
    x = spoil(recorded(LINEAR, np.arange(2000) / 10, [2])["x"])
    with pytest.warns(UserWarning, match=message):
        fit_path(LINEAR, np.arange(len(x)) / 10, {"x": x}, NAMES)


def test_parameters_that_cannot_be_told_apart_warn():
    sde = plk.SDE({"x": "-(a + b)*x"}, parameters={"a": 1, "b": 0.3}, noise=1)
    times = np.arange(200) / 2
    with pytest.warns(UserWarning, match="cannot tell a and b apart"):
        fit = fit_path(sde, times, recorded(sde, times, [0]), ("a", "b"))
    assert fit.errors["a"] == np.inf


def test_an_interrupted_fit_resumes_to_the_same_numbers(tmp_path):
    times, file = np.arange(200) / 2, tmp_path / "fit.json"
    inputs = LINEAR.replace(parameters={"k": 0.2}), times, recorded(LINEAR, times, [2]), NAMES
    with pytest.warns(UserWarning, match="not settled"):
        fit_path(*inputs, steps=1, path=file)
    assert fit_path(*inputs, path=file).values == fit_path(*inputs).values
    with pytest.raises(plk.ProblemError, match="other inputs"):
        fit_path(inputs[0], 2 * times, *inputs[2:], path=file)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": [0, 2, 1, 3]}, r"times\[2\] = 1 follows 2"),
        ({"times": np.arange(4).astype("M8[D]")}, "unit of time"),
        ({"series": {"y": [1, 2, 3, 4]}}, "'y' is not a variable"),
        ({"series": {}}, "lacks the variable x"),
        ({"series": {"x": [[1, 2, 3, 4], [1, 2]]}}, "Series 1: x must be 4 numbers"),
        ({"series": {"x": [1, np.nan, np.nan, 2]}}, "more transitions"),
        ({"sde": LINEAR.replace(noise=0)}, "Noise must reach every variable"),
        ({"method": plk.Fock(3, frame="steady")}, "frame='steady'"),
        ({"method": plk.MonteCarlo()}, "Fock or Quantum"),
    ],
)
def test_bad_input_is_refused(changes, message):
    given = {"sde": LINEAR, "times": range(4), "series": {"x": [1, 2, 1, 2]}, "parameters": ["k"]}
    with pytest.raises(plk.ProblemError, match=message):
        fit_path(**given | changes)


def test_the_command_fits_a_table_of_dates(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = ["calibrate", str(EXAMPLES / "rate.toml"), "--fit", "k,m,s"]
    words += ["--path", str(EXAMPLES / "rate.csv")]
    assert main(words) == 2
    assert "Set --unit to" in capsys.readouterr().err
    assert main([*words, "--unit", "years", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["files"][1] == "rate.parameters.png"
    assert gaps(plk.Calibration.load("rate.parameters.json"), [0.8, 0.05, 0.3]).max() < 3


def test_an_equation_that_is_undefined_at_0_is_fitted():
    """The logarithm of Gompertz's growth is linear, so its exact likelihood is known."""
    numbers = {"k": 1.5, "m": 2, "s": 0.2}
    growth = plk.SDE(
        {"x": "x*(k*(m - log(x)) + s^2/2)"}, parameters=numbers, diffusion={"x": "s*x"}
    )
    times = np.arange(300) / 4
    logarithm = recorded(LINEAR.replace(parameters=numbers), times, [2])["x"]
    fit = fit_path(growth, times, {"x": np.exp(logarithm)}, NAMES)
    assert gaps(fit, exact_fit(times, logarithm)).max() < 1
    assert str(fit).splitlines()[1] == f"m = {fit.values['m']:.6g} ± {fit.errors['m']:.2g}"


def test_an_equation_in_t_against_its_exact_likelihood():
    sde = plk.SDE({"x": "a*sin(t) - k*x"}, parameters={"k": 1, "a": 2}, noise=0.2)
    times = np.arange(40) / 2
    times, x = times[5:], recorded(sde, times, [0])["x"][5:]

    def loss(numbers):
        k, a = numbers
        free, decay = x - a * (k * np.sin(times) - np.cos(times)) / (1 + k**2), np.exp(-k / 2)
        variance = 0.2 * (1 - decay**2) / (2 * k)
        return np.sum((free[1:] - decay * free[:-1]) ** 2 / variance + np.log(variance))

    exact = minimize(loss, [1, 2], method="Nelder-Mead", options={"xatol": 1e-6}).x
    found = fit_path(sde.replace(parameters={"k": 2, "a": 0}), times, {"x": x}, ("k", "a"))
    assert gaps(found, exact).max() < 0.05


def test_a_function_of_both_a_variable_and_t_is_read_at_the_recorded_times():
    sde = plk.SDE({"x": "1 - a*log(x - t)"}, parameters={"a": 2.0}, noise=0.01)
    times = np.arange(12) / 4
    x = recorded(sde, times, [1.5])["x"]
    assert gaps(fit_path(sde, times, {"x": x}, ["a"]), [2.0]).max() < 3
    x[8] = 1.5
    with pytest.raises(plk.ProblemError, match=r"not defined at x = 1\.5, .* at t = 2\."):
        fit_path(sde, times, {"x": x}, ["a"])

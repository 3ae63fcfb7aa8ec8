"""Observables that depend on t."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.stats
import torch

import pl_kolmogorian as plk
from pl_kolmogorian.cli import main

TIMES = np.array([1.0, 0.0, 0.5, 1.0])
WELL = plk.SDE({"x": "-x - a*x^3"}, parameters={"a": 0.5, "r": 0.3, "s": "2*r"}, noise=0.3)
START = [0.5, 0.5, 0]


def stated(result):
    return sum((4 if name == "sampling" else 1) * error for name, error in result.errors.items())


@pytest.mark.parametrize(
    "method", [{"method": plk.MonteCarlo(seed=0)}, {"tolerance": 2e-3}], ids=["paths", "auto"]
)
def test_a_discounted_call_has_the_price_of_black_and_scholes(method, tmp_path):
    sde = plk.SDE({"x": "r*x"}, diffusion={"x": "0.2*x"}, parameters={"r": 0.05})
    times = np.array([2.0, 0.5, 1.0])
    result = plk.solve(plk.Problem(sde, "exp(-r*t)*max(x - 1, 0)", [1], times), **method)
    high, low = (scipy.stats.norm.cdf((0.05 + s) * times**0.5 / 0.2) for s in (0.02, -0.02))
    assert np.all(np.abs(result.value - high + np.exp(-0.05 * times) * low) <= stated(result))
    assert "each time was solved for apart" in str(result)
    plk.save_result(result, tmp_path / "call.json")
    assert plk.load_result(tmp_path / "call.json").value.tolist() == result.value.tolist()


@pytest.mark.filterwarnings("ignore:No circuit")
@pytest.mark.parametrize(
    "method",
    [
        plk.Fock(particles=3),
        plk.Fock(tolerance=1e-4),
        plk.Quantum(particles=3, tolerance=1e-3),
        plk.QDrift(200, seed=0),
        plk.ActiveModes(10, plk.Fock(particles=3)),
    ],
    ids=repr,
)
def test_every_method_takes_it(method):
    plain = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), START, TIMES)
    name = plain.sde.names[2]
    result = plk.solve(replace(plain, observable=f"{name}*cos(t) + t"), method)
    right = plk.solve(plain, plk.Fock(particles=8)).value * np.cos(TIMES) + TIMES
    assert np.all(np.abs(result.value - right) <= stated(result) + 1e-8)


def test_a_correlation_and_many_observables():
    sde, times = plk.SDE({"x": "-x"}, noise=2), np.array([0.5, 1.0])
    problem = plk.Problem(sde, plk.Correlation("t*x", "x"), [0], times, initial_variance=1)
    right = times * np.exp(-times)
    np.testing.assert_allclose(plk.solve(problem, plk.Fock(particles=2)).value, right, 1e-6)
    asked = [problem.observable, "x^2", "x > t"]
    results = plk.MonteCarlo(seed=0).solve_many(problem, asked)
    for result, value in zip(results, [right, 1, scipy.stats.norm.sf(times)], strict=True):
        assert np.all(np.abs(result.value - value) <= stated(result))


def test_it_prints_pickles_and_serves_what_reads_no_observable():
    problem = plk.Problem(WELL, "x*cos(t)", [1], [0.5, 1])
    assert "observable='x*cos(t)'" in repr(problem)
    assert pickle.loads(pickle.dumps(problem)).observable == problem.observable != plk.Linear([1])
    assert plk.paths(problem, 4, seed=0).values.shape == (4, 2, 1)
    assert plk.density(problem, "x").values.shape == (2, 201)


def test_circuits_are_built_and_counted_for_one_time():
    problem, method = plk.Problem(WELL, "x*cos(t)", [1], 0.5), plk.Quantum(particles=3)
    same = replace(problem, observable="x*cos(0.5)")
    assert plk.build(problem, method).weights == plk.build(same, method).weights
    assert plk.resources(problem, method).toffolis == plk.resources(same, method).toffolis


def test_a_variable_called_t_keeps_its_meaning():
    sde = plk.QuadraticSDE(np.zeros((1, 1, 1)), [1.0], 0.1, names=["t"])
    assert plk.Problem(sde, "2*t", [1], 1).observable == plk.Linear([2])


def test_files_and_the_command(tmp_path, capsys):
    (path := tmp_path / "turned.toml").write_text(
        'format = 2\ntime = [0.5, 1.0]\nobservable = "x*cos(t)"\ninitial = [1]\n'
        '[model]\nnoise = 0.1\n[model.drift]\nx = "-x"\n'
    )
    assert main(["solve", str(path), "--method", "fock", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    np.testing.assert_allclose(found["value"], np.exp([-0.5, -1]) * np.cos([0.5, 1]), 1e-6)
    assert main(["check", str(path)]) == 0
    assert "This is for t = 1." in capsys.readouterr().out


SEVERAL = plk.Problem(WELL, "x*cos(t)", [1], [0.5, 1])
FOCK = plk.Fock(particles=3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: replace(SEVERAL, initial="stationary"), "on t. A stationary law"),
        (lambda: replace(SEVERAL, observable="x/t", time=[0, 1]), "column 2: .* at t = 0"),
        (lambda: replace(SEVERAL, observable="y*t"), "'y' is not a variable"),
        (lambda: replace(SEVERAL, observable=plk.Correlation("x", "t*x")), "its earlier part"),
        (lambda: plk.density(SEVERAL, "t*x"), "a problem's observable may depend on t"),
        (lambda: plk.build(SEVERAL, plk.Quantum(particles=3)), "then takes one time"),
        (lambda: plk.resources(SEVERAL, plk.Quantum(particles=3)), "then takes one time"),
        (lambda: plk.solve(SEVERAL, plk.MonteCarlo(checkpoint="c")), "checkpoint then takes one"),
        (lambda: plk.solve(SEVERAL, plk.Quantum(particles=3, device="ibm")), "paid device then"),
        (lambda: plk.KolmogorianLayer(SEVERAL, FOCK, "observable"), "observable cannot move"),
        (lambda: plk.KolmogorianLayer(SEVERAL, FOCK).costs(), "costs then takes one time"),
        (
            lambda: plk.KolmogorianLayer(replace(SEVERAL, observable="sin(x/t)"), FOCK)(time=0.0),
            "column 6: .* at t = 0",
        ),
        (
            lambda: plk.calibration.fit(SEVERAL, [1, 2], {"x*t": [1, 1]}, ["a"], 0.1, FOCK),
            "depends on t",
        ),
        (lambda: plk.calibration.choose_cutoff(SEVERAL, FOCK, 1e-3), "depends on t"),
    ],
)
def test_what_cannot_follow_it_says_so(call, message):
    with pytest.raises(plk.ProblemError, match=message):
        call()


@pytest.mark.parametrize("method", [FOCK, plk.Quantum(particles=3, tolerance=1e-5)], ids=repr)
def test_a_layer_has_its_values_and_derivatives(method):
    def solved(a=0.5, r=0.3, shift=0.0):
        sde = WELL.replace(parameters={"a": a, "r": r})
        return plk.solve(plk.Problem(sde, text, [1], times + shift), FOCK).value

    text, times = "exp(-r*t)*x^2 + sin(s*t)*x + (t > 0.4)", np.array([0.6, 0.3])
    layer = plk.KolmogorianLayer(plk.Problem(WELL, text, [1], times), method, ("a", "r"))
    given = {"a": 0.5, "r": 0.3, "shift": 0.0}
    a, r, shift = (torch.tensor(np.float64(each), requires_grad=True) for each in given.values())
    value = layer(a=a, r=r, time=torch.tensor(times) + shift)
    np.testing.assert_allclose(value.detach(), solved(), atol=2e-5)
    assert all(error.shape == (1, 2) for error in layer.errors.values())
    value.sum().backward()
    for (name, number), leaf in zip(given.items(), (a, r, shift), strict=True):
        change = solved(**{name: number + 1e-3}) - solved(**{name: number - 1e-3})
        assert float(leaf.grad) == pytest.approx(change.sum() / 2e-3, abs=3e-4)
    np.testing.assert_allclose(plk.solve(layer.problem, FOCK).value, solved())


def test_a_layer_in_the_papers_case():
    sde = plk.models.triad()
    problem = plk.Problem(sde, f"t*{sde.names[2]}", START, [0.5, 1.0])
    layer = plk.KolmogorianLayer(problem, FOCK, ("noise", "time"))
    np.testing.assert_allclose(layer().detach(), plk.solve(layer.problem, FOCK).value, 1e-9)
    assert layer([START] * 3).shape == (3, 2)
    time = torch.tensor([0.5, 1.0], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda t: layer(time=t), time)
    assert layer.costs(time=1.0).queries > 0


def test_the_papers_case_keeps_its_quantities_and_second_derivatives():
    sde = plk.models.triad()
    problem = plk.Problem(sde, f"sin(3*t)*{sde.names[0]} + t^2", START, 1.0)
    layer = plk.KolmogorianLayer(problem, FOCK, ("damping", "drift"))
    time = torch.tensor([0.5, 1.0], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradgradcheck(lambda t: layer(time=t), time)
    # The term vanishes at t = 0, and its slope does not.
    slope = torch.func.grad(lambda t: layer(time=t))(0 * time[0].detach())
    assert slope.item() == pytest.approx(1.5)


def test_a_quadratic_equation_takes_any_function_of_t():
    sde = plk.QuadraticSDE(np.zeros((1, 1, 1)), [1.0], 0.4, names=["x"])
    # At its own time this is the polynomial 0.
    layer = plk.KolmogorianLayer(plk.Problem(sde, "t*cos(x - t)", [1], 0.0), FOCK)
    time = torch.tensor([0.0, 0.7], dtype=torch.float64, requires_grad=True)
    right = time * torch.cos(torch.exp(-time) - time) * np.exp(-0.1)
    assert_same_with_gradients(layer(time=time), right, [time], 1e-6)


def assert_same_with_gradients(value, right, leaves, tolerance):
    found = [[each, *torch.autograd.grad(each.sum(), leaves)] for each in (value, right)]
    torch.testing.assert_close(*found, atol=tolerance, rtol=0)


def bachelier(r, K, s, time):
    gain, width = torch.exp(r * time) - K, s * (torch.expm1(2 * r * time) / (2 * r)).sqrt()
    density = torch.exp(-((gain / width) ** 2) / 2) / np.sqrt(2 * np.pi)
    return torch.exp(-r * time) * (gain * torch.special.ndtr(gain / width) + width * density)


def black_scholes(r, K, s, time):
    width = s * time.sqrt()
    high = (r * time - K.log()) / width + width / 2
    return torch.special.ndtr(high) - K * torch.exp(-r * time) * torch.special.ndtr(high - width)


@pytest.mark.filterwarnings("ignore:No circuit")
@pytest.mark.parametrize(
    "method", [plk.Fock(particles=4), plk.Quantum(particles=4, tolerance=1e-5)], ids=repr
)
@pytest.mark.parametrize(
    ("diffusion", "price", "tolerance"), [("s", bachelier, 1e-5), ("s*x", black_scholes, 3e-3)]
)
def test_a_layer_has_the_greeks_of_a_discounted_call(method, diffusion, price, tolerance):
    numbers, times = {"r": 0.05, "K": 1.02, "s": 0.05}, [0.5, 1.0]
    sde = plk.SDE({"x": "r*x"}, diffusion={"x": diffusion}, parameters=numbers)
    problem = plk.Problem(sde, "exp(-r*t)*max(x - K, 0)", [1], times)
    layer = plk.KolmogorianLayer(problem, method, ("r", "K", "time"))
    given = {
        name: torch.tensor(each, dtype=torch.float64, requires_grad=True)
        for name, each in (numbers | {"time": times}).items()
    }
    assert_same_with_gradients(layer(**given), price(**given), list(given.values()), tolerance)
    assert layer.problem.observable == problem.observable


def test_a_calibrated_noise_keeps_the_parameters_that_only_the_observable_reads():
    drift = {"x": "y*z - x", "y": "x*z - y", "z": "-2*x*y - z"}
    sde = plk.SDE(drift, noise=1.0, parameters={"r": 0.3})
    noise, method = plk.Calibration("noise", 0.7, {}, [], {}, ""), plk.Fock(particles=2)
    timed, plain = (
        plk.solve(plk.Problem(sde, text, START, TIMES, 0.5), method, calibration=noise).value
        for text in ("exp(-r*t)*z", "z")
    )
    assert timed == pytest.approx(np.exp(-0.3 * TIMES) * plain)


def test_compare_chooses_one_cutoff_for_all_the_times(tmp_path, capsys):
    (file := tmp_path / "problem.toml").write_text(
        'format = 2\nobservable = "t^2*z"\ninitial = [0.2, 0.2, 0]\ninitial_variance = 0.5\n'
        "time = [0.0, 1.0]\n[model]\nnoise = 1.0\n[model.drift]\n"
        'x = "0.2*y*z - x"\ny = "0.2*x*z - y"\nz = "-0.4*x*y - z"\n'
    )
    flags = "--particles auto --tolerance 1e-3 --samples 200 --json"
    assert main(["compare", str(file), *flags.split()]) == 0
    results = json.loads(capsys.readouterr().out)["results"]
    assert results["quantum"]["value"] == pytest.approx(results["fock"]["value"], abs=1e-3)
    assert abs(results["fock"]["value"][1]) > 2e-3

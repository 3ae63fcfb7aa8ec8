"""Gradients and fits of equations with functions, against closed forms and differences."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import pl_kolmogorian as plk
from pl_kolmogorian.learning.calibration import fit, fit_path
from pl_kolmogorian.learning.layer import QuietLayer

FOCK = plk.Fock(particles=3, frame="moving")
RATE = plk.SDE({"r": "k*(m - r)"}, parameters={"k": 1.5, "m": 0.06, "s": 0.2}, noise="s^2*r")


def numbers_of(problem):
    numbers = {**problem.sde.parameters, "initial": problem.initial, "time": problem.time}
    return {
        name: torch.tensor(np.array(x, float), requires_grad=True) for name, x in numbers.items()
    }


def gradient(function, problem):
    """In the parameters, the start and the time."""
    numbers = numbers_of(problem)
    found = torch.autograd.grad(function(**numbers), list(numbers.values()))
    return np.concatenate([each.ravel() for each in found])


def differences(problem, step=1e-4):
    layer, found = QuietLayer(problem, FOCK), []
    for name, number in numbers_of(problem).items():
        for move in step * torch.eye(number.numel()).reshape(-1, *number.shape):
            high, low = (layer(**{name: number.detach() + s * move}).item() for s in (1, -1))
            found.append((high - low) / (2 * move.sum().item()))
    return np.array(found)


def posed(drift, observable="x^2", start=(0.5,), time=0.6, **given):
    sde = plk.SDE(drift, parameters={"a": 1.0, "b": 0.3}, **({"noise": 0.3} | given))
    return plk.Problem(sde, observable, list(start), time)


def test_the_greeks_of_bachelier():
    sde = plk.SDE({"x": "a"}, parameters={"a": 0.1, "s": 0.5, "K": 1.2}, diffusion={"x": "s"})
    d = (1 + 0.1 - 1.2) / 0.5
    below, density = norm.cdf(d), norm.pdf(d)
    for text, exact in {
        "max(x - K, 0)": [below, density, -below, below, 0.1 * below + 0.25 * density],
        "x > K": density * np.array([2, -2 * d, -2, 2, 0.2 - d / 2]),
    }.items():
        problem = plk.Problem(sde, text, [1.0], 1.0)
        layer = plk.KolmogorianLayer(problem, FOCK, ("K",))
        assert gradient(layer, problem) == pytest.approx(exact, rel=1e-5)


def rate_moments(k, m, s, initial, time):
    decay = torch.exp(-k * time)
    mean = m + (initial - m) * decay
    return mean, mean**2 + s**2 / k * (1 - decay) * (initial * decay + m * (1 - decay) / 2)


def test_square_root_noise_against_its_moments():
    problem = plk.Problem(RATE, "r^2", [0.1], 0.8)
    exact = gradient(lambda **numbers: rate_moments(**numbers)[1], problem)
    assert gradient(QuietLayer(problem, FOCK), problem) == pytest.approx(exact, rel=1e-6)


def test_a_function_of_a_variable_with_no_noise_against_its_solution():
    problem = posed({"x": "-a*sin(x)"}, "cos(b*x)", noise=0)

    def solution(a, b, initial, time):
        return torch.cos(2 * b * torch.atan(torch.tan(initial / 2) * torch.exp(-a * time)))

    found = gradient(QuietLayer(problem, FOCK), problem)
    assert found == pytest.approx(gradient(solution, problem), rel=1e-5)


CASES = {
    "a jump": posed({"x": "-a*sign(x - b)"}, "x > b"),
    "a jump in a function": posed({"x": "-x/(1 + a*(x > b))"}),
    "a jump in the diffusion": posed({"x": "-x"}, noise=0, diffusion={"x": "0.4 + 0.3*a*(x > b)"}),
    "a turning kink": posed(
        {"x": "v", "v": "-x - max(a*x + b*v, 0)"}, start=(0.3, -0.5), noise=[0, 0.3]
    ),
    "a switch in time": posed({"x": "-x^3 + a*x*(t > b)"}),
    "a noise in time": posed({"x": "-x^3"}, noise="b*(1 + a*t*x^2)", calculus="stratonovich"),
    "a coupling of 0 to a variable with no noise": posed(
        {"x": "-sin(x*y)", "y": "(a - 1)*x - b*tanh(y)"}, start=(1, 1), noise=[0.3, 0]
    ),
    "chemical noise": posed(
        {"x": "9*a - b*x*y", "y": "b*x*y - y"},
        "x*y",
        (9, 6),
        0.2,
        noise=[["9*a + b*x*y", "-b*x*y"], ["-b*x*y", "b*x*y + y"]],
    ),
    "a correlation": replace(
        posed({"x": "-a*x^3"}, plk.Correlation("x > b", "sin(b*x)")), initial_variance=0.2
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_gradients_match_differences(case):
    problem = CASES[case]
    found = gradient(QuietLayer(problem, FOCK), problem)
    assert found == pytest.approx(differences(problem), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("drift", "noise"), [("-a*abs(x - b)*sin(y)", 0.3), ("-a*(x*y > b)", [0.3, 1e-4])]
)
def test_a_kink_in_two_variables(drift, noise):
    problem = posed({"x": drift, "y": "-a*y"}, "x^2", (0.4, 1), 0.2, noise=noise)
    layer, step = QuietLayer(problem, FOCK), 1e-4
    high, low = (layer(a=1 + h, b=0.3 + h, initial=[0.4, 1 + h]).item() for h in (step, -step))
    found = gradient(layer, problem)[[0, 1, 3]].sum()
    assert found == pytest.approx((high - low) / (2 * step), abs=2e-6)


FUNCTIONS = st.sampled_from(
    ["sin({})", "tanh({})", "abs({})", "sign({})", "max({}, 0)", "({} > 0)", "1/(1 + ({})^2)"]
)


@settings(max_examples=10)
@given(FUNCTIONS, FUNCTIONS, FUNCTIONS, st.integers(0, 10**6))
def test_random_equations(drift, spread, observable, seed):
    rng = np.random.default_rng(seed)
    first, second, third = (f"{w:.2f}*b*x + {c:.2f}*a" for w, c in rng.uniform(-1, 2, (3, 2)))
    problem = posed(
        {"x": f"-x + 0.5*a*{drift.format(first)}"},
        observable.format(second) + " + x",
        rng.uniform(-1, 1, 1),
        noise=f"0.3 + 0.1*{spread.format(third)}",
    )
    found = gradient(QuietLayer(problem, FOCK), problem)
    assert found == pytest.approx(differences(problem), rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    ("problem", "encoding"),
    [
        (replace(CASES["a jump"], time=0.3, initial_variance=0.1), "ranked"),
        (replace(posed({"x": "-a*x^2"}, "x > b", time=0.1), initial_variance=0.2), "slots"),
    ],
)
def test_the_gradient_through_gates(problem, encoding):
    gates = plk.Quantum(particles=3, tolerance=2e-3, encoding=encoding, frame="moving")
    fewer, exact, measured = (
        gradient(QuietLayer(problem, method), problem)
        for method in (replace(FOCK, particles=2), FOCK, gates)
    )
    assert np.linalg.norm(measured - exact) < np.linalg.norm(fewer - exact) / 20


def test_no_step_of_a_circuit_passes_over_a_pulse():
    problem = posed({"x": "-x - 25*a*x^2*(t > b)*(t < b + 0.04)"}, noise=0.5)
    gates = plk.Quantum(particles=3, tolerance=3e-4, encoding="ranked")
    layer, exact = QuietLayer(problem, replace(gates, frame="moving")), QuietLayer(problem, FOCK)
    assert plk.solve(problem, gates).value == pytest.approx(exact().item(), abs=3e-4)
    for b in (0.3, 0.21):
        value = layer(a=torch.tensor(1.0, requires_grad=True), b=b)
        assert value.item() == pytest.approx(exact(b=b).item(), abs=3e-4)


def test_a_fit_finds_the_rate_from_its_means():
    times = np.array([0.3, 0.6, 1.0, 2.0])
    mean, square = rate_moments(1.5, 0.06, 0.2, 0.1, torch.tensor(times))
    problem = plk.Problem(RATE.replace(parameters={"k": 1, "m": 0.05, "s": 0.3}), "r", [0.1], 1)
    found = fit(problem, times, {"r": mean, "r^2": square}, ("k", "m", "s"), errors=1e-6)
    assert found.values == pytest.approx(dict(RATE.parameters), rel=1e-4)


def test_a_fit_finds_the_rate_from_one_series():
    rng, series, decay = np.random.default_rng(0), [0.06], np.exp(-1.5 / 4)
    scale = 0.2**2 * (1 - decay) / (4 * 1.5)
    for _ in range(600):
        series.append(scale * rng.noncentral_chisquare(9, series[-1] * decay / scale))
    start = RATE.replace(parameters={"k": 1, "m": 0.05, "s": 0.3})
    found = fit_path(start, np.arange(601) / 4, {"r": series}, ("k", "m", "s"))
    for name, true in RATE.parameters.items():
        assert abs(found.values[name] - true) < 3 * found.errors[name] < true / 2


def test_a_fit_finds_a_threshold_from_probabilities():
    sde = plk.SDE({"x": "a"}, parameters={"a": 0.2, "K": 0.9}, noise=0.25)
    times = np.array([0.5, 1.0, 2.0])
    chances = norm.cdf((1 + 0.1 * times - 1.2) / (0.5 * times**0.5))
    found = fit(plk.Problem(sde, "x", [1], 1), times, {"x > K": chances}, ("a", "K"), 1e-4)
    assert found.values == pytest.approx({"a": 0.1, "K": 1.2}, rel=1e-4)


@pytest.mark.parametrize(
    ("problem", "method", "name", "message"),
    [
        (posed({"x": "-2 - a*sign(x - b)"}, noise=0), FOCK, "a", r"the jump in 'sign\(x - b\)'"),
        (posed({"x": "-1 - abs(x - b)"}, noise="a - 1"), FOCK, "a", "the kink in"),
        (CASES["a switch in time"], plk.Quantum(particles=3), "b", "b moves a jump in time"),
        (CASES["a jump"], FOCK, "observable", "no weights"),
        (plk.Problem(RATE, "r", [0.1], 1), FOCK, "noise", "not one number"),
    ],
)
def test_what_has_no_gradient_is_refused(problem, method, name, message):
    with pytest.raises(plk.ProblemError, match=message):
        plk.KolmogorianLayer(problem, method, (name,))


def test_a_fit_refuses_to_scale_a_noise_that_varies():
    with pytest.raises(plk.ProblemError, match="not one number"):
        fit(plk.Problem(RATE, "r", [0.1], 1), [1.0], {"r": [0.07]}, ("noise",), 0.01)


@pytest.mark.parametrize("observable", ["x^2 + y^2 > b", "(x - b)^2 < 0.002"])
def test_a_jump_whose_edge_turns_back_warns(observable):
    problem = posed({"x": "-x", "y": "-a*y"}, observable, (0.5, 0.5))
    with pytest.warns(plk.TruncationWarning, match="turns back"):
        QuietLayer(problem, FOCK)(b=torch.tensor(0.3, requires_grad=True))

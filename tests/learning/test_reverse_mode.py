"""Reverse mode with ``Fock``: in every frame it is the gradient of the value that is returned."""

import math

import numpy as np
import pytest
import torch

import pl_kolmogorian as plk
from pl_kolmogorian.fock.adjoint import Adjoint
from tests.learning.test_any_equation import checks, leaf  # noqa: F401
from tests.reference import TRIAD

pytestmark = pytest.mark.usefixtures("checks")

# Every function, a quotient, a power, a parameter of 0, and text that follows a parameter.
WILD = plk.SDE(
    {
        "x": "v/m + z*x*v^2 + z*sin(9*t)",
        "v": "exp(a)*x*cos(w*t) - b*x^3 - tanh(m*t)*v + log(m + t)*2^a + sin(w)*(1 + t)^a",
    },
    parameters={"m": 1.3, "z": 0.0, "a": -0.4, "w": 2.0, "s": 0.09, "b": "m^2/3"},
    noise=[["s/2", "s*a/4"], ["s*a/4", "m/10"]],
    diffusion={"v": "sqrt(s)*x"},
    calculus="stratonovich",
)
SPINNING = plk.SDE(
    {"x": "c*y*z - g*x + f", "y": "c*x*z - g*y", "z": "-2*c*x*y - g*z"},
    parameters={"c": 0.8, "g": 0.7, "f": 0.0},
    noise="g/2",
)
SPRING = plk.SDE({"x": "v", "v": "f - k*x - v"}, parameters={"k": 2.0, "f": 0.3}, noise={"v": "k"})
START, PAIR = [0.3, -0.2, 0.1], plk.Correlation("x*v + m*x", "x^2 + a*v")
CASES = {
    "moving": (plk.Problem(WILD, "(x - m)^2*v", [0.4, 0.1], 1.0, 0.02), "moving", "mzaws"),
    "exact start": (plk.Problem(WILD, "x^3", [0.4, 0.1], 1.0), "moving", "mz"),
    "moving pair": (plk.Problem(WILD, PAIR, [0.4, 0.1], 1.0, 0.02), "moving", "ma"),
    "carleman": (plk.Problem(WILD, "(x - m)^2*v", [0.4, 0.1], 1.0, 0.02), "carleman", "mzaws"),
    "carleman pair": (plk.Problem(WILD, PAIR, [0.4, 0.1], 1.0, 0.02), "carleman", "ma"),
    "steady": (plk.Problem(SPINNING, "z + x^2", START, 1.0, 0.2), "steady", "cgf"),
    "expanding": (plk.Problem(SPINNING, "z + x^2", START, 1.0, 0.2), "expanding", "cgf"),
    "stationary": (
        plk.Problem(SPINNING, plk.Correlation("x", "x + y*z"), "stationary", 1.0),
        "steady",
        "cg",
    ),
    "linear law": (
        plk.Problem(SPRING, plk.Correlation("x^2", "x*v"), "stationary", 1.0),
        "moving",
        "kf",
    ),
    "steady variance": (TRIAD, "moving", ""),
    "thermal": (
        plk.Problem(plk.models.thermal_navier_stokes(1.5, dimensions=2), "x0^2", {0: 0.2}, 1.0),
        "moving",
        ["temperature"],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_gradcheck(case):
    problem, frame, names = CASES[case]
    layer = plk.KolmogorianLayer(problem, plk.Fock(particles=3, frame=frame), tuple(names))
    given = {name: problem.sde.parameters[name] for name in names} | {"time": [0.7, 0.3]}
    if not problem.is_stationary:
        given["initial"] = problem.initial
    further = {
        "cutoff": 2.9 * layer.cutoff.item() / 3.5,
        "observable": [0.5] * len(problem.later.terms),
    }
    further |= {} if case == "thermal" else {"noise": 0.3}
    # Weights and a noise that are given take the place of the text's own.
    for numbers in (given, given | further):
        assert torch.autograd.gradcheck(
            lambda *values, keys=tuple(numbers): layer(**dict(zip(keys, values, strict=True))),
            [leaf(value) for value in numbers.values()],
            eps=1e-4,
            atol=2e-6,
            rtol=1e-5,
            fast_mode=True,
        )


def test_a_number_that_breaks_the_frames_conditions_has_its_derivative():
    sde = plk.SDE({"x": "-x + e*x^2 - d*x^3"}, parameters={"e": 0.0, "d": 0.0}, noise=0.2)
    problem, gradients = plk.Problem(sde, "x^2", [0.3], 1.0, 0.05), []
    for frame in ("moving", "steady", "expanding", "carleman"):
        layer = plk.KolmogorianLayer(problem, plk.Fock(particles=4, frame=frame), ("e", "d"))
        layer().backward()
        gradients.append([each.grad.item() for each in layer.parameters()])
    # To first order the moments close at the fourth, so no frame has a truncation error.
    assert np.array(gradients) == pytest.approx(np.array([gradients[0]] * 4), rel=1e-7)


def test_a_variable_with_no_variance_can_gain_some():
    sde = plk.SDE({"x": "-x - x^3", "y": "a*x^2 - 60*y"}, parameters={"a": 0.0}, noise={"x": 0.3})
    layer = plk.KolmogorianLayer(
        plk.Problem(sde, "y + x*y", [0.5, 0], 1.0), plk.Fock(particles=4), "a"
    )
    layer().backward()
    assert layer.parameter_a.grad.item() == pytest.approx(layer(a=1.0).item(), rel=1e-6)


def test_terms_that_cancel_far_from_the_origin():
    def gradient(centre):
        sde = plk.SDE({"p": "-k*(p - c)^3"}, parameters={"k": 1.0, "c": centre}, noise=0.1)
        problem = plk.Problem(sde, "(p - c)^4", [centre + 0.5], 1.0)
        layer = plk.KolmogorianLayer(problem, plk.Fock(particles=4), ("k", "c", "initial"))
        layer().backward()
        return [each.grad.item() for each in layer.parameters()]

    assert gradient(101325.0) == pytest.approx(gradient(0.0), rel=1e-6)
    sde = plk.SDE({"p": "0"}, parameters={"c": 1e6}, noise=1.0)
    layer = plk.KolmogorianLayer(
        plk.Problem(sde, "(p - c)^4", [1e6 + 1], 1.0), plk.Fock(particles=4), ("c", "initial")
    )
    layer().backward()
    assert [each.grad.item() for each in layer.parameters()] == pytest.approx([-16, 16], rel=1e-8)


def test_a_root_of_no_noise():
    sde = plk.SDE({"x": "-x"}, parameters={"q": 0.0}, diffusion={"x": "sqrt(q)"})
    layer = plk.KolmogorianLayer(plk.Problem(sde, "x^2", [1.0], 1.0), plk.Fock(particles=2), "q")
    layer().backward()
    assert layer.parameter_q.grad.item() == pytest.approx((1 - math.exp(-2)) / 2, rel=1e-8)


def test_one_backward_solve_serves_every_number_and_time(monkeypatch):
    calls, pull = [], Adjoint.gradient
    monkeypatch.setattr(Adjoint, "gradient", lambda *given: calls.append(1) or pull(*given))
    rates = {f"a{n}": 0.05 for n in range(20)}
    sde = plk.SDE({"x": f"-({' + '.join(rates)})*x^3"}, parameters=rates, noise=0.1)
    problem = plk.Problem(sde, "x", [0.5], np.linspace(0, 1, 12))
    layer = plk.KolmogorianLayer(problem, plk.Fock(particles=3), tuple(rates))
    layer().sum().backward()
    difference = (layer(a0=0.051) - layer(a0=0.049)).sum().item() / 0.002
    assert [each.grad.item() for each in layer.parameters()] == pytest.approx(
        [difference] * 20, rel=1e-5
    )
    assert len(calls) == 1


@pytest.mark.parametrize("frame", ["steady", "expanding", "carleman"])
def test_a_fit_keeps_the_methods_frame(frame):
    sde = plk.SDE({"x": "-a*x"}, parameters={"a": 1.2}, noise=0.5)
    problem, times = plk.Problem(sde, "x", [0.4], 1.0, 0.2), np.array([0.5, 1.0])
    means = {"x": 0.4 * np.exp(-times), "x^2": 0.25 + 0.11 * np.exp(-2 * times)}
    found = plk.calibration.fit(
        problem, times, means, "a", 1e-4, plk.Fock(particles=2, frame=frame)
    )
    assert found.values["a"] == pytest.approx(1.0, abs=1e-5)


def test_numbers_that_have_no_derivative_are_refused():
    sde = plk.SDE({"x": "-x^n"}, parameters={"n": 3}, noise=0.1)
    layer = plk.KolmogorianLayer(plk.Problem(sde, "x", [0.5], 1.0), plk.Fock(particles=3), "n")
    with pytest.raises(plk.ProblemError, match="whole number"):
        layer().backward()
    problem = plk.Problem(SPINNING, "x", "stationary", 1.0)
    with pytest.raises(plk.ProblemError, match="Gaussian start"):
        plk.KolmogorianLayer(problem, plk.Fock(particles=3), "f")().backward()

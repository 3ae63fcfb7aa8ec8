"""Gradients through the angles of a kept circuit, in every encoding and frame."""

import copy
from dataclasses import replace

import numpy as np
import pytest
import torch

import pl_kolmogorian as plk
from pl_kolmogorian.circuits.encodings.ranked import formulas
from pl_kolmogorian.learning.running import CircuitCurve, Runner
from tests.learning.test_any_equation import (  # noqa: F401
    AT,
    PROBLEM,
    QUANTUM,
    backward_equation,
    checks,
    gradient,
    leaf,
)

pytestmark = pytest.mark.usefixtures("checks")

CUBIC = plk.SDE({"x": "f - a*x - c*x^3"}, parameters={"f": 0.0, "a": 1.0, "c": 0.5}, noise=0.3)
FORCED = plk.SDE({"x": "f*cos(3*t) - a*x"}, parameters={"f": 0.2, "a": 1.0}, noise=0.5)
SHORT = plk.Problem(CUBIC, "x^3", [0.5], 0.3, 0.1)
FRAMES = {
    "moving": (replace(SHORT, observable=plk.Correlation("x^2", "x"), time=0.2), 2),
    "carleman": (SHORT, 3),
    "steady": (plk.Problem(FORCED, "x^2", [0.4], 0.4, 0.2), 2),
    "expanding": (plk.Problem(FORCED, "x^2", [0.4], 0.4, 0.2), 2),
}


def gradients(problem, method, names, **options):
    layer = plk.KolmogorianLayer(problem, method, names, **options)
    (value := layer()).backward()
    return value.item(), torch.cat([each.grad.reshape(-1) for each in layer.parameters()]).numpy()


@pytest.fixture
def no_derivative_circuits(monkeypatch):
    monkeypatch.delattr(CircuitCurve, "_derivative")


@pytest.mark.parametrize("encoding", ["ranked", "slots"])
@pytest.mark.parametrize("frame", FRAMES)
def test_every_frame_and_encoding(no_derivative_circuits, frame, encoding):
    problem, particles = FRAMES[frame]
    names = (*problem.sde.parameters, "noise", "initial", "time", "observable")
    exact, expected = gradients(problem, plk.Fock(particles=particles, frame=frame), names)
    method = plk.Quantum(particles=particles, frame=frame, encoding=encoding, tolerance=1e-3)
    value, found = gradients(problem, method, names)
    assert value == pytest.approx(exact, abs=1e-3)
    assert found == pytest.approx(expected, rel=5e-3, abs=5e-5)


TWINS = plk.SDE(
    {"x": "-a*x - x^3 + k*y", "y": "-y - y^3"}, parameters={"a": 1.0, "k": 0.0}, noise=0.3
)
PULSED = plk.SDE({"x": "-x - (1 + z*sin(25*t))*x^3"}, parameters={"z": 0.0}, noise=0.3)


@pytest.mark.parametrize(
    ("problem", "names", "particles"),
    [
        # Levels meet, and the coupling that parts them is 0.
        (plk.Problem(TWINS, "(x + y)^3 + x*y", [0.4, 0.4], 0.4, 0.1), ("a", "k"), 3),
        # The start is symmetric, so the value never reaches the odd levels.
        (plk.Problem(CUBIC, "x^4 + x", [0.0], 0.5, 0.1), ("f", "initial"), 4),
        # Only the derivative depends on the time.
        (plk.Problem(PULSED, "x^3", [0.5], 0.6, 0.1), ("z",), 3),
        (plk.Problem(CUBIC, plk.Correlation("x^2", "c*x"), [0.5], 0.5, 0.1), ("c", "initial"), 3),
    ],
    ids=["levels", "parity", "pulse", "correlation"],
)
def test_derivatives_that_the_value_does_not_show(
    no_derivative_circuits, problem, names, particles
):
    _, expected = gradients(problem, plk.Fock(particles=particles), names)
    _, found = gradients(problem, plk.Quantum(particles=particles, tolerance=1e-4), names)
    assert found == pytest.approx(expected, rel=2e-3, abs=2e-5)


def test_gradcheck_through_gates():
    layer = plk.KolmogorianLayer(SHORT, plk.Quantum(particles=3, tolerance=1e-6), "c")
    inputs = leaf(0.5), leaf([0.5]), leaf(0.3)
    assert torch.autograd.gradcheck(
        lambda c, x, t: layer(x, c=c, time=t), inputs, eps=1e-4, atol=2e-5, rtol=0, fast_mode=True
    )
    assert layer.replanned == 0


def test_a_plan_is_kept_while_its_bounds_hold(monkeypatch):
    layer, fock = (plk.KolmogorianLayer(PROBLEM, m, "r") for m in (QUANTUM, plk.Fock(particles=3)))
    layer().backward()
    with monkeypatch.context() as patch:
        for name in (
            "lchs.magnus.steps",
            "circuits.encodings.ranked.coupled.shortest",
            "circuits.encodings.ranked.encoding.cheapest",
            "circuits.algorithms.plan.grid_within",
        ):
            patch.delattr(f"pl_kolmogorian.{name}")
        for r, time in ((1.02, 1.0), (0.97, 1.02)):
            assert layer(r=leaf(r), time=time).item() == pytest.approx(
                fock(r=r, time=time).item(), abs=1e-4
            )
    assert layer.replanned == 0
    far = {"r": 3.0, "time": 1.5}
    gap = abs(layer(**far | {"r": leaf(3.0)}).item() - fock(**far).item())
    assert layer.replanned == 1
    assert gap <= sum(layer.errors.values()).item() <= QUANTUM.tolerance
    assert copy.deepcopy(layer).replanned == 0


def test_a_given_grid_keeps_the_tolerance_as_the_numbers_move():
    method = replace(QUANTUM, tolerance=1e-6, grid=plk.lchs_grid(20.0, 1e-6))
    layer, fock = (plk.KolmogorianLayer(SHORT, m, "c") for m in (method, plk.Fock(particles=3)))
    for c in (0.5, 0.6, 0.8):
        gap = abs(layer(c=leaf(c)).item() - fock(c=c).item())
        assert gap <= sum(layer.errors.values()).item() <= 1e-6


def test_a_tampered_gate_changes_the_gradient(monkeypatch):
    _, honest = gradients(SHORT, QUANTUM, ("c",))
    times = formulas._times
    monkeypatch.setattr(formulas, "_times", lambda share, value: times(1.5 * share, value))
    assert abs(gradients(SHORT, QUANTUM, ("c",))[1] - honest) > 0.01 * abs(honest)


@pytest.mark.parametrize("encoding", ["ranked", "slots"])
def test_one_tampered_angle_changes_the_gradient(monkeypatch, encoding):
    method = replace(QUANTUM, encoding=encoding, frame="steady", particles=1)
    problem = replace(FRAMES["steady"][0], observable="x")
    _, honest = gradients(problem, method, ("a",))
    run = Runner._run

    def tampered(runner, tapes):
        (tape,), (angles,) = tapes, tapes[0].operations[0].data
        (slopes,) = torch.autograd.grad(run(runner, tapes).sum(), angles)
        moved = angles + torch.eye(1, len(angles))[0].roll(int(slopes.abs().argmax()))
        return run(runner, [tape.bind_new_parameters([moved], [0])])

    monkeypatch.setattr(Runner, "_run", tampered)
    assert abs(gradients(problem, method, ("a",))[1] - honest) > 0.01 * abs(honest)


@pytest.mark.parametrize(
    ("device", "diff_method", "encoding"),
    [
        ("lightning.qubit", "adjoint", "ranked"),
        ("lightning.qubit", "adjoint", "slots"),
        ("kolmogorian.sparse", "parameter-shift", "ranked"),
    ],
)
def test_other_ways_to_differentiate_gates(no_derivative_circuits, device, diff_method, encoding):
    problem = plk.Problem(plk.SDE({"x": "-a*x"}, parameters={"a": 1.0}, noise=0.5), "x", [0.4], 0.2)
    method = plk.Quantum(particles=1, frame="steady", encoding=encoding, device=device)
    _, found = gradients(problem, method, ("a", "initial"), diff_method=diff_method)
    assert found == pytest.approx(np.exp(-0.2) * np.array([-0.08, 1]), rel=1e-2)


def test_a_value_with_no_circuit_still_has_the_whole_gradient():
    problem = replace(SHORT, sde=CUBIC.replace(parameters={"c": 0.0}))
    _, expected = gradients(problem, plk.Fock(particles=3), ("c",))
    with pytest.warns(UserWarning, match="No circuit runs"):
        _, found = gradients(problem, QUANTUM, ("c",))
    assert found == pytest.approx(expected, rel=1e-2)


def test_spsa_with_shots():
    method = replace(QUANTUM, shots=10**6, seed=0)
    layer = plk.KolmogorianLayer(PROBLEM, method, "r", diff_method="spsa")
    assert layer.gradient_circuits() == 2
    layer().backward()
    exact = gradient(backward_equation, "r", AT["r"])
    assert layer.parameter_r.grad.item() == pytest.approx(exact, rel=2e-2)


@pytest.mark.parametrize(
    ("options", "names", "message"),
    [
        ({"cutoff": 3, "frame": "steady"}, ("a",), "Give particles"),
    ],
)
def test_refusals(options, names, message):
    sde = plk.SDE({"x": "-a*x", "y": "-2*y"}, parameters={"a": 1.0}, noise=0.5)
    with pytest.raises(plk.ProblemError, match=message):
        plk.KolmogorianLayer(plk.Problem(sde, "x", [0.4, 0], 0.2), plk.Quantum(**options), names)()

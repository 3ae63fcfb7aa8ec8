"""Quantum says when its circuit adds nothing to the closure, or too little to see."""

import math
from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest

import pl_kolmogorian as plk

METHOD = plk.Quantum(particles=3, frame="moving", shots=1000, seed=0)
LOGISTIC = plk.Problem(plk.SDE({"x": "x - x^2"}, noise=0.02), "x", [0.5], 1.0)
PAIR = {"x": "-x", "y": "x - y^3"}
DECAY = math.exp(-1)


def problem(drift, observable, start, **noise):
    return plk.Problem(plk.SDE(drift, **noise), observable, start, 1.0)


IDLE = {
    "linear": (problem({"x": "-x"}, "x^2", [2], noise=2), "is linear", 1 + 3 * DECAY**2),
    "no noise": (problem({"x": "-x^3"}, "x", [1], noise=0), "has no noise", 3**-0.5),
    "linear part": (problem(PAIR, "x", [1, 0], noise=0.1), "part of .* is linear", DECAY),
    "silent part": (problem(PAIR, "x", [1, 0], noise=[0, 0.1]), "part of .* no noise", DECAY),
    "constant": (replace(LOGISTIC, observable="3"), "is constant", 3),
    "zero time": (replace(LOGISTIC, time=0.0), "at t = 0", 0.5),
    "symmetry": (problem({"x": "-x^3"}, "x", [0], noise=0.1), "symmetry", 0),
    "closed moments": (problem({"x": "-x"}, "x", [1], diffusion={"x": "x/9"}), "reaches", DECAY),
}


def idle_result(problem, method, cause):
    message = f"No circuit runs.*{cause}"
    with pytest.warns(UserWarning, match=message):
        assert plk.resources(problem, method).circuits == 0
    with pytest.warns(UserWarning, match=message):
        plk.build(problem, method)
    with pytest.warns(UserWarning, match=message) as caught:
        result = plk.solve(problem, method)
    assert [str(each.message) for each in caught if each.category is UserWarning] == [
        result.notes[0]
    ]
    assert (result.circuits, result.errors["sampling"], result.value) == (0, 0, result.closure)
    return result


@pytest.mark.parametrize("encoding", ["ranked", "slots"])
@pytest.mark.parametrize("name", IDLE)
@pytest.mark.filterwarnings("ignore:With a little more noise")
def test_a_share_that_is_nothing_takes_no_circuit_and_warns(name, encoding):
    problem, cause, exact = IDLE[name]
    result = idle_result(problem, replace(METHOD, encoding=encoding), cause)
    assert result.value == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("encoding", ["ranked", "slots"])
def test_too_few_particles(encoding):
    idle_result(LOGISTIC, replace(METHOD, particles=2, encoding=encoding), "particles=3 or more")


@pytest.mark.parametrize("encoding", ["ranked", "slots", "multiset"])
def test_a_start_at_the_steady_law(encoding):
    sde = plk.models.triad()
    method = replace(METHOD, frame="steady", encoding=encoding)
    result = idle_result(plk.Problem(sde, "x^2", [0, 0, 0], 1.0), method, "frame's own law")
    assert result.value == pytest.approx(sde.noise / (2 * sde.damping[0]))


@pytest.mark.parametrize("encoding", ["ranked", "slots"])
def test_a_centred_start_in_the_expanding_frame(encoding):
    sde = plk.SDE({"x": "y*z", "y": "x*z", "z": "-2*x*y"}, noise=0.1)
    start = plk.Problem(sde, "x^2", [0, 0, 0], 1.0, initial_variance=0.2)
    method = replace(METHOD, frame="expanding", encoding=encoding)
    assert idle_result(start, method, "frame's own law").value == pytest.approx(0.3)


def test_a_linear_equation_has_a_share_in_its_correlation():
    linear = replace(IDLE["linear"][0], observable=plk.Correlation("x", "x"), initial_variance=1)
    result = plk.solve(linear, replace(METHOD, shots=None))
    assert result.value - result.closure == pytest.approx(DECAY, abs=METHOD.tolerance)


@pytest.mark.filterwarnings("error:No circuit runs")
def test_a_share_below_the_tolerance_has_a_note():
    def notes(time, tolerance):
        result = plk.solve(replace(LOGISTIC, time=time), plk.Quantum(3, tolerance))
        assert result.circuits
        return [note for note in result.notes if "below the tolerance" in note]

    assert "below the tolerance, so" in notes(1.0, 1e-2)[0]
    assert "below the tolerance at t = 0, 0.1, so" in notes([1.0, 0.1, 0.0], 1e-5)[0]
    assert not notes(1.0, 1e-5)


@pytest.mark.filterwarnings("error:No circuit runs")
def test_a_layer_warns_once():
    layer = plk.KolmogorianLayer(IDLE["linear part"][0], METHOD, trainable=["initial"])
    with pytest.warns(UserWarning, match="No circuit runs.*is linear"):
        layer()
    assert layer().item() == pytest.approx(DECAY)
    assert not np.any(layer.errors["sampling"])


def test_build_still_makes_a_circuit_that_adds_nothing():
    lorenz = plk.SDE({"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"}, noise=9)
    problem = plk.Problem(lorenz, "z", {"x": 1}, 0.2)
    with pytest.warns(UserWarning, match="these add nothing to the closure: fewer than 3"):
        program = plk.build(problem, plk.Quantum(particles=2, tolerance=1e-2))
    value = program.combine(qp.execute(program.tapes[:1], qp.device("lightning.qubit")))
    assert value == pytest.approx(plk.solve(problem, plk.Fock(particles=3)).closure, abs=1e-2)

"""The carleman frame, against ODE solves, a grid and closed forms."""

import json
import math
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pl_kolmogorian as plk
from pl_kolmogorian.cli import main
from tests.random_equations import random_case, true_value

ENCODINGS = ["ranked", "slots"]
TOLERANCE = 3e-3
SPRING = {"x": "v", "v": "-x - 0.5*v - 0.1*x^2"}
CUBIC = plk.Problem(plk.SDE({"x": "-x^3"}), "x", [1], 1.0)
# Each has its right value, and its errors at 3, 5 and 7 particles.
CASES = {
    "oscillator": (
        plk.Problem(plk.SDE({"x": "v", "v": "-x"}), "x", [1, 1], 1.0),
        math.cos(1) + math.sin(1),
        (0, 0, 0),
    ),
    "logistic": (
        plk.Problem(plk.SDE({"x": "-x + 0.5*x^2"}), "x", [0.8], 1.5),
        2 / (1 + 1.5 * math.exp(1.5)),
        (8e-3, 8e-4, 7e-5),
    ),
    "duffing": (
        plk.Problem(plk.SDE({"x": "v", "v": "-x - 0.5*v - 0.3*x^3"}), "x", [0.8, 0], 2.0),
        -0.1240775,
        (6e-3, 7e-4, 9e-5),
    ),
}


def fock(problem, particles):
    return plk.solve(problem, plk.Fock(particles=particles, frame="carleman"))


def quantum(particles, encoding="auto", **more):
    settings = {"tolerance": TOLERANCE, "device": "kolmogorian.sparse"} | more
    return plk.Quantum(particles=particles, frame="carleman", encoding=encoding, **settings)


def stated(result):
    return sum(result.errors.values())


@pytest.mark.parametrize("name", CASES)
def test_the_error_falls_with_the_particles_and_is_stated(name):
    problem, right, errors = CASES[name]
    for particles, error in zip((3, 5, 7), errors, strict=True):
        result = fock(problem, particles)
        assert abs(result.value - right) == pytest.approx(error, rel=0.1, abs=1e-9)
        assert abs(result.value - right) <= stated(result) <= 1.4 * error + 1e-6


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    ("name", "particles"), [("oscillator", 1), ("logistic", 3), ("duffing", 3)]
)
def test_gates_carry_the_whole_value(name, particles, encoding):
    problem, right, _ = CASES[name]
    method = quantum(particles, encoding)
    result, counted = plk.solve(problem, method), plk.resources(problem, method)
    assert (result.frame, result.encoding, result.closure) == ("carleman", encoding, 0)
    assert result.queries
    assert result.value == pytest.approx(fock(problem, particles).value, abs=TOLERANCE)
    assert abs(result.value - right) <= stated(result)
    assert result.amplification < 1.5
    assert counted.circuits == result.circuits


def spring(observable, time=1.0, variance=None, **noise):
    return plk.Problem(plk.SDE(SPRING, **noise), observable, [0.5, 0.1], time, variance)


OTHERS = {
    "noise": spring("x^2 + 1", noise={"v": 0.02}),
    "multiplicative": spring("x^2", diffusion={"v": "0.3*x"}),
    "Gaussian start": spring("x", [0.5, 0, 0.5], 0.02),
    "correlated start": spring("x*v", 1.0, [[0.02, 0.01], [0.01, 0.03]]),
    "correlation": spring(plk.Correlation("x + 2", "v + 1"), 1.0, 0.02, noise={"v": 0.02}),
    "driven": plk.Problem(plk.SDE({"x": "-x + 0.1*x^2 + 0.5*cos(2*t)"}), "x", [0], 0.25),
}


@pytest.mark.parametrize("name", OTHERS)
def test_any_noise_start_and_question(name):
    problem = OTHERS[name]
    found, other = fock(problem, 3), plk.solve(problem, plk.Fock(particles=6, frame="moving"))
    assert np.all(np.abs(found.value - other.value) <= stated(found) + stated(other))
    assert np.max(stated(found)) < 1e-3
    for encoding in ENCODINGS:
        result = plk.solve(problem, quantum(3, encoding))
        assert result.value == pytest.approx(found.value, abs=TOLERANCE)


def test_a_linear_equation_with_noise_needs_the_observables_degree():
    problem = plk.Problem(plk.SDE({"x": "-x"}, noise=2), "x^2", [2], 1.0)
    result = plk.solve(problem, plk.Fock(tolerance=1e-6, frame="carleman"))
    assert result.method.particles == 2
    assert result.value == pytest.approx(1 + 3 * math.exp(-2), abs=1e-8)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_units_do_not_change_the_cost(encoding):
    plain = spring("x")
    sde = plk.SDE({"x": "1e6*v", "v": "-1e-6*x - 0.5*v - 1e-13*x^2"})
    scaled = plk.Problem(sde, "1e-6*x", [5e5, 0.1], 1.0)
    assert fock(scaled, 3).value == pytest.approx(fock(plain, 3).value, abs=1e-8)
    own, other = (plk.resources(each, quantum(3, encoding)).shots for each in (plain, scaled))
    assert other < 2 * own


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_far_problem_is_expanded_about_its_centre(encoding):
    sde = plk.SDE({"p": "-(p - 101325) - 0.1*(p - 101325)^3"})
    result = plk.solve(plk.Problem(sde, "p", [101325.5], 1.0), quantum(3, encoding))
    assert result.closure == 101325
    assert abs(result.value - 101325 - (4.1 * math.exp(2) - 0.1) ** -0.5) <= stated(result) < 4e-3
    assert any("far from 0" in note for note in result.notes)


def test_a_generator_that_is_one_number_says_so():
    result = plk.solve(plk.Problem(plk.SDE({"x": "-x"}), "x", [1], 1.0), quantum(1))
    assert any("one number" in note for note in result.notes)


@pytest.mark.filterwarnings("ignore::pl_kolmogorian.TruncationWarning")
def test_the_error_covers_random_odes():
    for seed in range(20):
        case = random_case(seed)
        case = case._replace(noise=0 * case.noise, gains=[{}] * len(case.gains), variance=0)
        solved = solve_ivp(
            lambda t, x, case=case: case.pushed(x, t),
            (0, case.time),
            case.initial,
            "DOP853",
            rtol=1e-12,
            atol=1e-13,
        )
        right = sum(w * np.prod(solved.y[:, -1] ** p) for p, w in case.observable.items())
        result = fock(case.problem, 2 + seed % 6)
        error = abs(result.value - right)
        assert error <= stated(result) <= 1.3 * error + 1e-6, seed


@pytest.mark.filterwarnings("ignore::pl_kolmogorian.TruncationWarning")
@pytest.mark.parametrize("seed", range(6))
def test_the_error_covers_random_noisy_equations(seed):
    case = random_case(seed, sizes=(1,))._replace(time=0.4)
    right, doubt = true_value(case)
    for particles in (3, 6):
        result = fock(case.problem, particles)
        assert abs(result.value - right) <= stated(result) + doubt


def test_it_warns_where_it_diverges():
    for method in (plk.Fock(particles=3, frame="carleman"), quantum(3)):
        with pytest.warns(plk.TruncationWarning, match="carleman frame has failed.*weakly"):
            result = plk.solve(CUBIC, method)
        assert abs(result.value - 3**-0.5) <= stated(result)


def test_it_warns_of_an_error_that_is_small_but_grows():
    # The series of x in the start diverges beyond t = 1/2.
    sde = plk.SDE({"x": "-x^3", "y": "-y"})
    with pytest.warns(plk.TruncationWarning, match="seems to diverge"):
        fock(plk.Problem(sde, "y + 0.01*x", [1, 1], 0.7), 9)


def test_the_error_is_unknown_where_the_solution_blows_up():
    with pytest.warns(plk.TruncationWarning, match="solution itself blows up at t = 1"):
        result = fock(plk.Problem(plk.SDE({"x": "x^2"}), "x", [1], 2.0), 3)
    assert result.errors["truncation"] is None


def test_auto_never_takes_it():
    # Here it is exact, and the moving frame's error is not 0.
    problem = plk.Problem(plk.SDE({"x": "-x"}, diffusion={"x": "x/2"}), "x^4", [1], 1.0)
    with warnings.catch_warnings(action="ignore"):
        for method in (plk.Fock(particles=4), plk.Fock(tolerance=1e-2)):
            assert plk.solve(problem, method).frame == "moving"


def idle_warning(problem, encoding="auto"):
    method = plk.Quantum(particles=3, tolerance=1e-2, encoding=encoding)
    with pytest.warns(UserWarning, match="No circuit runs") as caught:
        closure = plk.solve(problem, method).value
    return method, closure, str(caught[0].message)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("error:No circuit runs")
def test_the_advice_of_an_idle_circuit_works(name):
    method, closure, message = idle_warning(problem := CASES[name][0])
    particles = int(re.search(r"frame='carleman' and particles=(\d)", message)[1])
    result = plk.solve(problem, replace(method, frame="carleman", particles=particles))
    assert result.queries
    assert result.value == pytest.approx(closure, abs=2 * method.tolerance)


def test_it_is_not_advised_where_it_would_not_help():
    assert "only at a shorter time" in idle_warning(CUBIC)[2]
    assert "carleman" not in idle_warning(replace(CUBIC, initial=[0]))[2]


def test_the_command_takes_it_for_a_problem_file(tmp_path, capsys):
    path = tmp_path / "ode.toml"
    path.write_text(
        'format = 2\ntime = 1.5\nobservable = "x"\ninitial = [0.8]\n'
        '[model.drift]\nx = "-x + 0.5*x^2"\n'
    )
    assert main(["solve", str(path), "--method", "quantum", "--frame", "carleman", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["frame"] == "carleman"
    assert report["value"] == pytest.approx(CASES["logistic"][1], abs=1e-2)


def test_what_does_not_take_it_refuses_by_name():
    triad = plk.Problem(plk.models.triad(), "z", [0.3, 0.3, 0], 0.5)
    method = plk.Fock(particles=3, frame="carleman")
    for call in (
        lambda: plk.build(triad, quantum(3, "multiset")),
        lambda: plk.build(triad, quantum(3, oracles="arithmetic")),
        lambda: plk.solve(
            plk.Problem(plk.SDE({"x": "x - x^3"}, noise=0.5), "x", "stationary", 1.0), method
        ),
    ):
        with pytest.raises(plk.ProblemError, match="'carleman'"):
            call()

"""Plain paths are within their stated errors, or warn: in any units, in chaos, and in the tails."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pl_kolmogorian as plk
from pl_kolmogorian.classical import kernels
from pl_kolmogorian.classical.sampler import Sampler
from pl_kolmogorian.classical.step_choice import Jacobians
from pl_kolmogorian.classical.stepping import Batch

LORENZ = plk.SDE({"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"})
STEEP = plk.Problem(plk.SDE({"x": "-x/sqrt(t + 1e-6)"}, noise=0.1), "x", [1], [0, 1e-4, 0.3, 2])
FEW = plk.MonteCarlo(16, seed=0)


def stated(result):
    return sum(result.errors.values()) + 3 * result.errors["sampling"]


def integrated(slope, start, times):
    options = {"rtol": 1e-13, "atol": 1e-300, "first_step": 1e-4, "t_eval": times}
    return solve_ivp(slope, (0, times[-1]), start, "DOP853", **options).y[0]


def lorenz(_, u):
    return [10 * (u[1] - u[0]), u[0] * (28 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]]


def walk_of(problem):
    return Sampler(problem, [problem.observable], "splitting")


@pytest.mark.parametrize("method", [FEW, plk.MonteCarlo(seed=0, tolerance=1e-4)])
@pytest.mark.parametrize(
    ("drift", "slope", "start", "end"),
    [
        ({"x": "(t - 10)*x - x^3"}, lambda t, x: (t - 10) * x - x**3, [0.1], 20),
        (
            {"x": "1e-4*(1 - x) - x*I/2", "I": "x*I/2 - I/5"},
            lambda _, u: [1e-4 * (1 - u[0]) - u[0] * u[1] / 2, (u[0] / 2 - 0.2) * u[1]],
            [0.999, 0.001],
            6000,
        ),
        (
            {"x": "x*(1 - x) - (1 - tanh(t - 40))*x"},
            lambda t, x: x * (math.tanh(t - 40) - x),
            [0.5],
            80,
        ),
        ({"x": "x - x^2", "N": "0"}, lambda _, u: [u[0] - u[0] ** 2, 0], [1e-6, 1e18], 14),
        ({"x": "sqrt(t)"}, lambda t, _: [t**0.5], [1], 2),
    ],
)
def test_a_variable_that_is_small_for_a_while_keeps_its_digits(method, drift, slope, start, end):
    result = plk.solve(plk.Problem(plk.SDE(drift), "x", start, end), method)
    assert abs(result.value - integrated(slope, start, [end])[0]) < stated(result) < 1e-4


@pytest.mark.parametrize("method", [plk.MonteCarlo(500, 0), plk.MonteCarlo(seed=0, tolerance=0.05)])
@pytest.mark.parametrize(
    ("unit", "pace", "other"), [(1e-9, 1, 1), (1e9, 1, 1), (1, 1e-9, 1), (1, 1e9, 1), (1, 1, 1e100)]
)
def test_units_and_unrelated_variables_change_nothing(method, unit, pace, other):
    def solved(k, c, n):
        drift = {"x": "c*k*v", "v": "c*(x/k - (x/k)^3 - v/4 + cos(c*t))", "N": "0"}
        numbers = {"k": k, "c": c, "s": 0.2 * c**0.5}
        sde = plk.SDE(drift, parameters=numbers, diffusion={"v": "s*x/k"})
        return plk.solve(plk.Problem(sde, "x/k", [k, 0, n], 3 / c), method)

    found, expected = solved(unit, pace, other), solved(1, 1, 1)
    assert found.value == pytest.approx(expected.value, rel=1e-9)
    assert found.errors == pytest.approx(expected.errors, rel=1e-5)


def test_the_rate_of_many_variables_does_not_follow_their_units():
    def rate(k):
        drift = {f"x{i}": f"-x{i}" for i in range(300)} | {"x": f"{k}*v", "v": f"-4*x/{k}"}
        problem = plk.Problem(plk.SDE(drift), "x", np.ones(302), 1.0)
        rates = Jacobians(problem.sde, 1.0)
        rates.watch(0.0, Batch(walk_of(problem).stepper, 16, np.random.SeedSequence(0)).blocks)
        return rates.fastest()

    assert rate(2) == pytest.approx(2)
    assert rate(1e9) == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("noise", [0, 1e-24])
@pytest.mark.parametrize("times", [[15.0], np.linspace(1, 20, 77)])
def test_the_step_error_covers_chaos(times, noise):
    problem = plk.Problem(LORENZ.replace(noise=noise), "x", [1, 1, 1], times)
    result = plk.solve(problem, FEW)
    errors = np.abs(result.value - integrated(lorenz, [1, 1, 1], times))
    assert np.all(errors < stated(result))
    assert stated(result).max() < 10 * errors.max()


def test_chaos_that_has_lost_every_digit_has_no_step_error():
    with pytest.warns(RuntimeWarning, match="unknown: the equation magnifies it.*Shorten time"):
        assert plk.solve(plk.Problem(LORENZ, "x", [1, 1, 1], 60), FEW).errors["time_step"] is None


@pytest.mark.parametrize("rate", ["x^2 + y^2 - 1", "0.1*x + 0.2*u - 0.3*x"])
def test_a_variable_that_only_errors_move_is_not_taken_for_chaos(rate):
    sde = plk.SDE({"x": "y", "y": "-x", "z": rate, "u": "y"})
    result = plk.solve(plk.Problem(sde, "z", [1, 0, 0, 1], 10), FEW)
    assert abs(result.value) <= stated(result) < 1e-6


@pytest.mark.parametrize("noise", [0, 1e-10])
@pytest.mark.parametrize(("observable", "exact"), [("x - w", 1e-5), ("y", 5e-5)])
def test_increments_that_round_away_are_stated(observable, exact, noise):
    # It first has to get to 1e8, so no choice of an origin helps.
    rush = "1e9*exp(-10*t)"
    sde = plk.SDE({"x": f"{rush} + 1e-6", "w": rush, "y": "x - w"}, noise=[noise, 0, 0])
    result = plk.solve(
        plk.Problem(sde, observable, [0, 0, 0], 10), plk.MonteCarlo(64, 0, step=1e-3)
    )
    assert exact / 10 < abs(result.value - exact) < result.errors["rounding"] < 300 * exact


def travelling(speed, noise):
    """Whatever their common motion, ``d = x - y`` follows ``d' = -2 d^3`` from 1."""
    sde = plk.SDE({"x": f"{speed} - (x - y)^3", "y": f"{speed} + (x - y)^3"}, noise=noise)
    return plk.Problem(sde, "(x - y)^2", [1, 0], 1.0)


@pytest.mark.parametrize("control", [None, plk.Fock(particles=3)])
def test_a_drift_that_cancels_along_the_way_has_its_rounding_stated(control):
    method = plk.MonteCarlo(2000, seed=0, control=control)
    far, near = (plk.solve(travelling(speed, 0.1), method) for speed in (3e4, 0))
    assert near.errors["rounding"] == 0
    assert 0 < abs(far.value - near.value) < far.errors["rounding"] < 0.05


@pytest.mark.parametrize("method", [plk.MonteCarlo(500, 0), plk.MonteCarlo(seed=0, tolerance=0.01)])
@pytest.mark.parametrize(("speed", "noise"), [(3e5, 0.1), (3e5, 0), ("1e6*cos(pi*t)", 0.1)])
def test_a_drift_that_cancels_to_nothing_warns(method, speed, noise):
    with pytest.warns(RuntimeWarning) as caught:
        result = plk.solve(travelling(speed, noise), method)
    assert any("the terms of the drift cancel" in str(each.message) for each in caught)
    assert result.errors["rounding"] is None


def test_an_observable_that_cancels_only_at_a_later_time_keeps_its_digits():
    problem = plk.Problem(plk.SDE({"x": "1e7"}, noise=1), "(x - 1e7)^4", [0], [0.5, 1])
    result = plk.solve(problem, plk.MonteCarlo(seed=0))
    assert abs(result.value[1] - 3) < stated(result)[1] < 1


def test_rounding_that_does_not_matter_is_not_stated():
    assert plk.solve(plk.Problem(LORENZ, "x", [1, 1, 1], 1), FEW).errors["rounding"] == 0


@pytest.mark.parametrize("method", [plk.MonteCarlo(500, 0), plk.MonteCarlo(seed=0, tolerance=0.2)])
@pytest.mark.parametrize(
    ("noise", "push", "observable", "start", "end"),
    [
        ("20*x", "-y", "x", 1, 3),
        ("20*(x - 1)", "-y", "x", 2, 0.5),
        ("5*x", "-y", "x + y", 1, 3),
        ("8*x", "-y + 1e-3*x", "y", 1, 2),
        ("5*x*(1 - x)", "-y", "x", 1e-6, 5),
        ("x", "-y", "1e-6*x^4 + y", 1, 1),
    ],
    ids=["underflow", "rounded away", "in a sum", "upstream", "bounded", "a power"],
)
def test_a_mean_that_rests_on_unseen_paths_warns(method, noise, push, observable, start, end):
    sde = plk.SDE({"x": "0", "y": push}, diffusion={"x": noise}, noise=[0, 1])
    with pytest.warns(RuntimeWarning, match=r"gives x(\^4)? such heavy tails.*Shorten time"):
        result = plk.solve(plk.Problem(sde, observable, [start, 0], end), method)
    assert result.errors["sampling"] > 0 or "(x - 1)" in noise


@pytest.mark.parametrize(
    ("drift", "noise", "observable", "start", "end", "exact"),
    [
        ("0", "0.7*x", "x^2", 1, 1, math.exp(0.49)),
        ("0", "5*x", "y", 1, 1, 0),
        ("0", "3*x*(1 - x)", "x", 0.3, 8, 0.3),
        ("1 - x", "(x - 1)/2", "x", 2, 50, 1),
        ("x - x^2", "0.7*x", "x", 1e-6, 60, 1 - 0.7**2 / 2),
    ],
    ids=["mild", "unrelated", "absorbed", "settled", "saturated"],
)
def test_tails_that_do_no_harm_do_not_warn(drift, noise, observable, start, end, exact):
    sde = plk.SDE({"x": drift, "y": "-y"}, diffusion={"x": noise}, noise=[0, 1])
    result = plk.solve(plk.Problem(sde, observable, [start, 0], end), plk.MonteCarlo(seed=0))
    assert abs(result.value - exact) < stated(result)


@pytest.mark.parametrize(
    "settings",
    [{}, {"step": 0.021}, {"tolerance": 0.01}, {"tolerance": 1e-4, "control": plk.Fock(3)}],
)
def test_a_steep_coefficient_gives_the_right_value(settings):
    result = plk.solve(STEEP, plk.MonteCarlo(seed=0, **settings))
    exact = np.exp(-2 * (np.sqrt(STEEP.time + 1e-6) - 1e-3))
    assert np.all(np.abs(result.value - exact) <= stated(result))


@pytest.mark.parametrize(
    ("drive", "area"),
    [
        ("1/sqrt(t + 1e-6)", 2 * (2 + 1e-6) ** 0.5 - 2e-3),
        ("1/sqrt(t + 1e-14)", 2 * 2**0.5 - 2e-7),
        ("1e-4/((t - 1)^2 + 1e-8)", 2 * math.atan(1e4)),
    ],
)
def test_a_steep_coefficient_shortens_only_the_steps_near_it(drive, area):
    problem = plk.Problem(plk.SDE({"x": drive}), "x", [0], [0.7, 2])
    sampler = walk_of(problem)
    steps = np.diff(nodes := sampler.stepper.nodes(counts := sampler.pilot[0]))
    assert len(steps) < 1000
    assert steps.min() < 1e-4
    assert steps.max() > 5e-3
    assert steps[::2] == pytest.approx(steps[1::2], rel=1e-6)
    assert nodes[counts.cumsum()].tolist() == [0.7, 2]
    result = plk.solve(problem, FEW)
    assert abs(result.value[-1] - area) < stated(result)[-1] < 1e-5


def test_a_graded_run_resumes(tmp_path):
    method = plk.MonteCarlo(100, seed=0, checkpoint=tmp_path / "run.json")
    first, second = (plk.solve(STEEP, method) for _ in range(2))
    assert first.value.tolist() == second.value.tolist()
    assert first.errors["time_step"].tolist() == second.errors["time_step"].tolist()
    assert json.loads(Path(method.checkpoint).read_text())["format"] == 3


def test_a_checkpoint_with_even_steps_resumes_with_them(tmp_path):
    saved = tmp_path / "run.json"
    saved.write_text(Path(__file__).with_name("checkpoint_even_steps.json").read_text())
    problem = plk.Problem(plk.SDE({"x": "-x/sqrt(t + 1e-3)"}, noise=0.1), "x", [1], 2.0)
    assert walk_of(problem).stepper.grading is not None
    result = plk.solve(problem, plk.MonteCarlo(2100, seed=0, checkpoint=saved))
    assert result.value == pytest.approx(0.06329048052202277, rel=1e-12)


def test_many_times_share_one_call_of_the_kernel(monkeypatch):
    calls, advance = [], kernels.advance
    monkeypatch.setattr(kernels, "advance", lambda *given: calls.append(1) or advance(*given))
    problem = plk.Problem(plk.SDE({"x": "cos(t) - x"}, noise=1), "x", [0], np.linspace(0, 2, 1001))
    sampler, counts = walk_of(problem), np.append(0, np.full(1000, 2))
    together, apart = (
        Batch(sampler.stepper, 32, np.random.SeedSequence(0), True) for _ in range(2)
    )
    states = np.concatenate(list(together.states(counts)), axis=1)
    assert len(calls) == 1
    expected = [np.array([apart.blocks, apart.coarse]) for _ in apart.run(counts)]
    assert np.array_equal(states, np.stack(expected, axis=1))

"""Monte Carlo beyond quadratic drifts and one noise rate."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
import scipy.linalg

import pl_kolmogorian as plk
from tests.equations import EQUATIONS, problem_of


def doubt(result):
    return 4 * result.errors["sampling"] + 2 * result.errors["time_step"]


@pytest.mark.parametrize("name", EQUATIONS)
def test_the_public_equations(name):
    result, case = plk.solve(problem_of(name), plk.MonteCarlo(20_000, seed=0)), EQUATIONS[name]
    assert abs(result.value - case["value"]) < 4 * sum(result.errors.values())
    assert result.errors["time_step"] < max(result.errors["sampling"], 1e-3 * abs(result.value))


@pytest.mark.parametrize(
    ("scheme", "order", "counts"), [("splitting", 2, [1, 2, 3]), ("euler-maruyama", 1, [8, 12, 18])]
)
@pytest.mark.filterwarnings("ignore:The time-step error is unknown")
def test_the_weak_order_with_columns_that_do_not_commute(scheme, order, counts):
    drift = np.array([[-0.5, 1.5], [-0.5, 0]])
    columns = np.array([[[0, 0.7], [0, 0]], [[0, 0], [0.7, 0]]])
    sde = plk.SDE({"x": "1.5*y - 0.5*x", "y": "-0.5*x"}, diffusion=[["0.7*y", 0], [0, "0.7*x"]])
    # The second moments obey a linear equation.
    rates = (
        np.kron(drift, np.eye(2)) + np.kron(np.eye(2), drift) + sum(map(np.kron, columns, columns))
    )
    exact = (scipy.linalg.expm(rates) @ [1, 0, 0, 0])[0]
    problem = plk.Problem(sde, "x^2", [1, 0], 1.0)
    results = [
        plk.solve(problem, plk.MonteCarlo(10**6, 0, scheme=scheme, step=1 / n)) for n in counts
    ]
    errors = [abs(result.value - exact) for result in results]
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(order, abs=0.35)
    assert results[-1].errors["time_step"] == pytest.approx(errors[-1], rel=0.5)


@pytest.mark.parametrize("method", [plk.MonteCarlo(100_000, 0), plk.Fock(particles=2)])
@pytest.mark.parametrize(("calculus", "rate"), [("ito", -1), ("stratonovich", -1 + 0.25 / 2)])
def test_both_calculi_on_geometric_motion(method, calculus, rate):
    sde = plk.SDE({"x": "-x"}, diffusion={"x": "x/2"}, calculus=calculus)
    result = plk.solve(plk.Problem(sde, "x", [1], 1.0), method)
    assert abs(result.value - np.exp(rate)) < doubt(result) + 1e-10


@pytest.mark.parametrize("method", [plk.MonteCarlo(100_000, 0), plk.Fock(particles=2)])
def test_correlations_of_the_noise_the_columns_and_the_start_add_up(method):
    sde = plk.SDE({"x": 0, "y": 0}, noise=[[1, 1], [1, 1]], diffusion=[["t"], ["-2"]])
    problem = plk.Problem(sde, "x*y", [1, 2], [0, 0.5, 2], [[1, 0.5], [0.5, 1]])
    result = plk.solve(problem, method)
    assert np.all(
        abs(result.value - (2.5 + problem.time - problem.time**2)) < doubt(result) + 1e-10
    )


@pytest.mark.parametrize("method", [plk.MonteCarlo(16, 0), plk.Fock(particles=1)])
@pytest.mark.parametrize(
    ("drive", "area"),
    [("exp(-((t - 0.37)/0.002)^2)", 0.002 * np.pi**0.5), ("sin(64*pi*t)^2", 0.5)],
)
def test_no_step_passes_over_a_pulse_or_a_period(method, drive, area):
    problem = plk.Problem(plk.SDE({"x": drive}), "x", [0], 1.0)
    assert plk.solve(problem, method).value == pytest.approx(area, rel=1e-6)


def test_the_step_does_not_depend_on_units():
    def solved(unit):
        sde = plk.SDE({"x": "k*v", "v": "-(x/k)^3"}, parameters={"k": unit}, noise=[0, 0.1])
        return plk.solve(plk.Problem(sde, "x/k", [unit, 0], 2.0), plk.MonteCarlo(2000, 0)).value

    assert solved(1e6) == pytest.approx(solved(1), rel=1e-9)


def test_a_path_that_blows_up_gives_the_time():
    with pytest.raises(plk.ProblemError, match=r"a path blew up at t = 0\.5"):
        plk.solve(plk.Problem(plk.SDE({"x": "x^3"}), "x", [1], 1.0), plk.MonteCarlo(16))


def test_workers_processes_and_checkpoints_give_the_same_bits(tmp_path):
    problem, method = problem_of("driven-duffing"), plk.MonteCarlo(5000, seed=3, workers=1)
    expected, saved = plk.solve(problem, method).value, replace(method, checkpoint=tmp_path / "c")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        others = replace(method, workers=3), replace(method, executor=pool), saved, saved
        assert [plk.solve(problem, each).value for each in others] == [expected] * 4
    drift = EQUATIONS["driven-duffing"]["drift"]
    faster = plk.SDE(drift | {"v": drift["v"].replace("1.2", "1.3")}, noise=[0, 0.02])
    with pytest.raises(plk.ProblemError, match="another equation"):
        plk.solve(replace(problem, sde=faster), saved)


@pytest.mark.parametrize("typed", [False, True])
def test_two_steps_that_are_both_too_long_are_not_trusted(typed):
    sde = plk.QuadraticSDE({}, [1, 100], 1e-4, size=2, linear=[[0, 100], [-1, 0]])
    if typed:
        sde = plk.SDE({"x0": "100*x1 - x0", "x1": "-x0 - 100*x1"}, noise=1e-4)
    problem = plk.Problem(sde, "x0", [1, 0], 1.0)
    long = plk.MonteCarlo(step=0.025 if typed else 0.1, seed=0)
    with pytest.warns(RuntimeWarning, match=r"fastest rate, 10.*Try step=0.00"):
        assert plk.solve(problem, long).errors["time_step"] is None
    result = plk.solve(problem, plk.MonteCarlo(step=0.001, seed=0))
    assert abs(result.value - 0.1340) < doubt(result) + 5e-5


def test_hours_of_paths_are_announced():
    with pytest.raises(RuntimeWarning, match=r"10,000,000,000,000 paths.*will take about"):
        plk.solve(problem_of("kramers"), plk.MonteCarlo(10**13, step=0.01))

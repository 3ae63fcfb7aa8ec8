from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pl_kolmogorian as plk
from tests.reference import CASES, TRIAD


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_reference_values(case):
    result = plk.solve(case.problem, plk.MonteCarlo(200_000, seed=1))
    assert result.errors["sampling"] < 2e-3
    assert abs(result.value - case.converged) < 3.5 * result.errors["sampling"]


def test_the_standard_error_is_that_of_the_steady_variance():
    sde = plk.QuadraticSDE({}, damping=[1.0, 2.0], noise=3.0, size=2)
    problem = plk.Problem(sde, plk.Monomial({1: 1}) + 1e9, [0, 4], [2.0, 0.0, 2.0])
    result = plk.solve(problem, plk.MonteCarlo(400_000, seed=0))
    np.testing.assert_allclose(result.errors["sampling"], np.sqrt(0.75 / 400_000), rtol=0.01)
    np.testing.assert_allclose(result.value - 1e9, 4 * np.exp(-2 * problem.time), atol=5e-3)


def test_any_drift_at_weak_noise_follows_the_ode_at_second_order():
    sde = plk.models.triad(coefficients=(1, 2, -0.5), damping=[0.5, 1, 2], noise=1e-24)
    start = [1.0, 2.0, -1.0]
    path = solve_ivp(lambda _, x: sde.drift(x) - sde.damping * x, (0, 1), start, rtol=1e-11, atol=0)
    problem = plk.Problem(sde, plk.Monomial({1: 1}), start, 1.0)
    coarse, fine = (
        plk.solve(problem, plk.MonteCarlo(2, seed=0, step=step)).value - path.y[1, -1]
        for step in (1 / 32, 1 / 64)
    )
    assert abs(fine) < 1e-4
    assert coarse / fine == pytest.approx(4, rel=0.1)


def test_a_seed_repeats_the_result():
    values = [plk.solve(TRIAD, plk.MonteCarlo(100, seed=seed)).value for seed in (3, 3, 4)]
    assert values[0] == values[1] != values[2]


def test_a_path_that_blows_up_stops_the_run():
    problem = replace(TRIAD, sde=plk.QuadraticSDE({(0, 0, 0): 1}, size=3), initial=[5, 0, 0])
    with pytest.raises(plk.ProblemError, match=r"blew up at t = 0\.[12].*Try step="):
        plk.solve(problem, plk.MonteCarlo(100, seed=0))

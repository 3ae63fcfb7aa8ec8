import functools
import gc
import itertools
import re
import tracemalloc
from collections import Counter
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


def test_a_path_on_its_way_to_infinity_is_not_averaged_in():
    # The pole is at t = 0.223, and nothing has overflowed by the last time.
    sde = plk.QuadraticSDE({(0, 0, 0): 1}, size=1, noise=1e-12)
    problem = plk.Problem(sde, plk.Monomial({0: 1}), [5], 0.24)
    with pytest.raises(plk.ProblemError, match=r"blew up at t = 0\.2"):
        plk.solve(problem, plk.MonteCarlo(10, seed=0, step=0.02))


@pytest.mark.parametrize("scheme", ["splitting", "euler-maruyama"])
@pytest.mark.filterwarnings("ignore:The time-step error is unknown")
def test_the_step_that_a_blow_up_suggests_leads_to_an_answer(scheme):
    problem, step, failures = replace(TRIAD, initial=[9, 9, 9], time=0.5), 0.25, 0
    while failures < 4:
        try:
            result = plk.solve(problem, plk.MonteCarlo(100, seed=0, scheme=scheme, step=step))
            break
        except plk.ProblemError as error:
            step, failures = float(re.search(r"Try step=(\S+)\.", str(error))[1]), failures + 1
    assert 0 < failures < 4
    assert abs(result.value) < 16


def test_euler_maruyama_refuses_a_step_that_the_damping_makes_unstable():
    problem = replace(TRIAD, sde=plk.QuadraticSDE({}, damping=30, size=3))
    with pytest.raises(plk.ProblemError, match=r"below 0\.067\. Try step=0\.0033"):
        plk.solve(problem, plk.MonteCarlo(scheme="euler-maruyama", step=0.1))


@pytest.mark.parametrize("variance", [None, 0, [0.3, 0, 2]])
@pytest.mark.parametrize("scheme", ["splitting", "euler-maruyama"])
def test_any_linear_term_forcing_and_start_against_the_moment_equations(scheme, variance):
    linear, forcing = np.array([[0.3, 2, 0], [-1, 0, 0.5], [1, 1, -0.4]]), np.array([1, 0, -2])
    sde = plk.QuadraticSDE({}, [1, 2, 0.5], 0.6, size=3, linear=linear, forcing=forcing)
    problem = plk.Problem(sde, plk.Monomial({0: 1}), [1, -1, 0.5], 0.7, variance)
    matrix = linear - np.diag(sde.damping)

    def slope(_, state):
        spread = matrix @ state[3:].reshape(3, 3)
        return [*matrix @ state[:3] + forcing, *(spread + spread.T + 0.6 * np.eye(3)).ravel()]

    start = np.eye(3) * (0.3 / sde.damping if variance is None else variance)
    end = solve_ivp(slope, (0, 0.7), [*problem.initial, *start.ravel()], rtol=1e-9).y[:, -1]
    exact = [*end[:3], *(end[3:] + np.outer(end[:3], end[:3]).ravel())]
    products = [plk.Monomial(Counter(pair)) for pair in itertools.product(range(3), repeat=2)]
    observables = [*map(plk.Linear, np.eye(3)), *products]
    results = plk.MonteCarlo(20_000, seed=2, scheme=scheme).solve_many(problem, observables)
    for result, expected in zip(results, exact, strict=True):
        assert abs(result.value - expected) < 4 * result.errors["sampling"] < 0.15


def test_a_start_that_is_known_exactly():
    result = plk.solve(
        replace(TRIAD, initial=[1, 2, 3], time=0, initial_variance=0), plk.MonteCarlo(10)
    )
    assert (result.value, result.errors["sampling"], result.errors["time_step"]) == (3, 0, 0)


def test_one_ensemble_gives_what_each_observable_would():
    problem = replace(TRIAD, time=[1.0, 0.0, 0.5, 1.0])
    observables = [plk.Monomial({0: 2, 2: 1}) - 3, plk.Linear([1, 2, 3]), plk.Linear({})]
    method = plk.MonteCarlo(3000, seed=0, step=0.05)
    for observable, shared in zip(
        observables, method.solve_many(problem, observables), strict=True
    ):
        alone = plk.solve(replace(problem, observable=observable), method)
        np.testing.assert_allclose(shared.value, alone.value, rtol=1e-12)
        np.testing.assert_allclose(shared.errors["time_step"], alone.errors["time_step"], rtol=1e-9)
        assert shared.value[0] == shared.value[3]


def test_memory_does_not_grow_with_the_paths(request):
    def peak(samples):
        tracemalloc.reset_peak()
        before = tracemalloc.get_traced_memory()[0]
        plk.solve(replace(TRIAD, time=0.1), plk.MonteCarlo(samples, seed=0, step=0.05, workers=1))
        return tracemalloc.get_traced_memory()[1] - before

    # Each call into Numba leaves a small cycle, and Python lets up to 2,000 objects pile up.
    request.addfinalizer(functools.partial(gc.set_threshold, *gc.get_threshold()))
    gc.set_threshold(200)
    peak(10)  # Loads the kernels.
    tracemalloc.start()
    request.addfinalizer(tracemalloc.stop)
    peak(2_000_000)  # Fills the interpreter's own caches.
    # One byte kept for each path would be five times too much.
    assert peak(4_000_000) < 1.3 * peak(400_000) < 800_000


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plk.MonteCarlo(scheme="heun"), "scheme must be one of 'splitting', 'euler-mar"),
        (lambda: plk.MonteCarlo(workers=0), "workers must be at least 1"),
        (lambda: plk.MonteCarlo(executor=4), "executor must be.*use workers"),
        (lambda: plk.MonteCarlo(progress="yes"), "progress must be True, False or None"),
        (lambda: plk.MonteCarlo(checkpoint=3), "checkpoint must be a file's path"),
        (lambda: plk.MonteCarlo().solve_many(TRIAD, []), "observables is empty"),
        (lambda: plk.MonteCarlo().solve_many(TRIAD, TRIAD.observable), "must be a list"),
        (lambda: plk.MonteCarlo().solve_many(TRIAD, [plk.Monomial({3: 1})]), "index 3 is out"),
        (lambda: plk.solve(replace(TRIAD, time=1e12), plk.MonteCarlo()), "would never finish"),
        (
            lambda: plk.solve(replace(TRIAD, observable=plk.Monomial({0: 1000})), plk.MonteCarlo()),
            "observable overflows",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(plk.ProblemError, match=message):
        call()

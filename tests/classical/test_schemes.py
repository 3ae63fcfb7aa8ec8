"""The kernels, the orders of convergence, energy, and the estimate of the time-step error."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import pl_kolmogorian as plk
from pl_kolmogorian.classical import kernels, step_choice
from pl_kolmogorian.classical.ensemble import RunOptions, run_ensemble
from pl_kolmogorian.classical.estimates import SampleMoments, Statistics
from pl_kolmogorian.classical.sampler import Sampler
from pl_kolmogorian.classical.stepping import few_paths
from pl_kolmogorian.classical.terms import laid_out, new_blocks
from tests.reference import CASES
from tests.systems import sdes, seeds


@given(seeds, st.integers(1, 7))
def test_the_compiled_drift_against_a_dense_contraction(seed, size):
    rng = np.random.default_rng(seed)
    tensor, linear = (rng.normal(size=s) * (rng.random(s) < 0.5) for s in ([size] * 3, [size] * 2))
    block, out = new_blocks(2, size)
    block[:-1] = x = rng.normal(size=block[:-1].shape)
    drift = plk.QuadraticSDE(tensor, 0, linear=linear).polynomials()
    kernels.drift(laid_out(drift, size)[0], block, out)
    expected = np.einsum("ijk,jp,kp->ip", tensor, x, x) + linear @ x
    np.testing.assert_allclose(out[:-1], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("scheme", "order", "counts"), [("splitting", 2, [3, 4, 6]), ("euler-maruyama", 1, [7, 12, 20])]
)
@pytest.mark.filterwarnings("ignore:The time-step error is unknown.*fastest rate")
def test_the_weak_order_where_noise_alone_drives_the_answer(scheme, order, counts):
    # dx = (20y² - 5x) dt + dW and dy = -y dt + dW, from rest, so that E[y²] = (1 - exp(-2t)) / 2.
    # A large third variable keeps the leaps of x at these long steps from counting as blow-ups.
    sde = plk.QuadraticSDE({(0, 1, 1): 20}, damping=[5, 1, 0.1], size=3)
    exact = 20 * ((1 - np.exp(-5)) / 10 - (np.exp(-2) - np.exp(-5)) / 6)
    problem = plk.Problem(sde, plk.Monomial({0: 1}), [0, 0, 1e3], 1.0, initial_variance=0)
    methods = [plk.MonteCarlo(10**6, seed=0, scheme=scheme, step=1 / n) for n in counts]
    errors = [abs(plk.solve(problem, method).value - exact) for method in methods]
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize(("scheme", "order"), [("splitting", 2), ("euler-maruyama", 1)])
@pytest.mark.parametrize("coefficients", [(1, 1, -2), (1, 2, -0.5)], ids=["conserving", "general"])
def test_the_order_and_the_estimate_against_an_ode_solver(scheme, order, coefficients):
    entries = dict(zip([(0, 1, 2), (1, 0, 2), (2, 0, 1)], coefficients, strict=True))
    rotation = {(0, 1): 1, (1, 0): -1}
    sde = plk.QuadraticSDE(entries, [0.5, 1, 2], 1e-24, size=3, linear=rotation, forcing=[0, 1, 1])
    problem = plk.Problem(sde, plk.Monomial({1: 1}), [1, 2, -1], 1.0)
    path = solve_ivp(
        lambda _, x: sde.drift(x) - sde.damping * x, (0, 1), [1, 2, -1], rtol=1e-12, atol=0
    )
    # Odd counts of steps are checked by another route than even ones.
    counts, errors = [100, 201, 400, 801], []
    for count in counts:
        result = plk.solve(problem, plk.MonteCarlo(2, seed=0, scheme=scheme, step=1 / count))
        errors.append(abs(result.value - path.y[1, -1]))
        assert result.errors["time_step"] == pytest.approx(errors[-1], rel=0.1)
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(order, abs=0.05)


def test_the_estimate_is_the_true_bias_under_full_noise():
    case = CASES["triad"]
    result = plk.solve(case.problem, plk.MonteCarlo(10**6, 0, scheme="euler-maruyama", step=1 / 16))
    bias = abs(result.value - case.converged)
    assert bias > 4 * result.errors["sampling"]
    assert result.errors["time_step"] == pytest.approx(bias, rel=0.4)


@pytest.mark.parametrize("count", [3, 4])
def test_euler_maruyama_is_the_textbook_recursion(count):
    sde, h = plk.QuadraticSDE({}, damping=1.5, noise=0.8, size=1), 1 / count
    square = 4.0
    for _ in range(count):
        square = (1 - 1.5 * h) ** 2 * square + 0.8 * h
    problem = plk.Problem(sde, plk.Monomial({0: 2}), [2], 1.0, initial_variance=0)
    result = plk.solve(problem, plk.MonteCarlo(200_000, seed=0, scheme="euler-maruyama", step=h))
    assert abs(result.value - square) < 3.5 * result.errors["sampling"]


@settings(max_examples=10)
@given(sdes)
def test_only_euler_maruyama_gains_energy(sde):
    entries = dict(zip(map(tuple, sde.indices), sde.values, strict=True))
    free = plk.QuadraticSDE(entries, 1e-14 * sde.damping, 1e-30, size=3)
    problem = plk.Problem(free, plk.Monomial({0: 1}), [1, -1, 1], [0, 5], initial_variance=0)
    kept, gained = (
        few_paths(problem, scheme, step, seed=0)[0] ** 2 @ sde.damping
        for scheme, step in (("splitting", 0.2), ("euler-maruyama", 0.005))
    )
    assert kept[1] == pytest.approx(kept[0], rel=1e-11)
    assert gained[1] > gained[0] * (1 + 1e-6)


def test_the_chosen_step_follows_a_state_that_grows():
    # A linear instability takes x from 0.01 to about 20, where the drift is far faster.
    entries = {(0, 1, 1): -5, (1, 0, 1): 5, (1, 0, 2): 5, (2, 0, 1): -5}
    sde = plk.QuadraticSDE(entries, 1, 1e-24, size=3, linear={(2, 2): 5})
    problem = plk.Problem(sde, plk.Monomial({2: 1}), [0.01] * 3, 2.0)
    path = solve_ivp(lambda _, x: sde.drift(x) - x, (0, 2), [0.01] * 3, rtol=1e-11, atol=1e-14)
    result = plk.solve(problem, plk.MonteCarlo(2, seed=0))
    assert result.value == pytest.approx(path.y[2, -1], rel=1e-3)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_chosen_step_leaves_less_bias_than_noise(case):
    errors = plk.solve(case.problem, plk.MonteCarlo(seed=0)).errors
    assert 0 < errors["time_step"] < errors["sampling"] / 4


@pytest.mark.parametrize(("bias", "refined"), [(0, False), (5, True)])
def test_noise_among_many_observables_does_not_shorten_the_step(bias, refined):
    values, differences = np.random.default_rng(0).normal(size=(2, 10, 1000, 16))
    differences[3, 7] += bias
    trial = Statistics(SampleMoments.of(values), SampleMoments.of(differences))
    assert (step_choice._refinement(trial, samples=5000, order=2) > 1) == refined


def test_an_estimate_that_cannot_be_made_is_unknown():
    sde = plk.QuadraticSDE({}, 1e-3, size=2, linear={(0, 1): 10, (1, 0): -10})
    problem = plk.Problem(sde, plk.Monomial({0: 1}), [1, 0], 2.0)
    with pytest.warns(RuntimeWarning, match=r"time-step error is unknown.*Try step=0\.1"):
        assert plk.solve(problem, plk.MonteCarlo(10, 0, step=0.2)).errors["time_step"] is None


def test_euler_maruyama_steps_by_the_damping_of_the_variable_that_is_driven_fast():
    sde = plk.QuadraticSDE({}, [200, 1], 0.01, size=2, linear={(0, 1): 200})
    problem = plk.Problem(sde, plk.Monomial({0: 1}), [0, 1], 0.5)
    found = run_ensemble(
        Sampler(problem, [problem.observable], "euler-maruyama"), RunOptions(64, seed=0, step=None)
    )
    # The slow variable's damping would ask for 2.5e-6.
    assert found.step > 2e-5
    exact = np.exp(-0.5) * 200 / 199
    assert abs(found.mean - exact) < 4 * found.sampling + found.time_step

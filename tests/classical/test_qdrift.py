import dataclasses

import numpy as np
import pytest
import scipy.integrate
from hypothesis import given, settings

import pl_kolmogorian as plk
from pl_kolmogorian.methods.qdrift import QDrift, noise_bound, rotations
from tests.systems import problems, sdes

QUIET = plk.Problem(plk.models.triad(noise=1e-14), plk.Monomial({2: 1}), [0.9, 0.5, 0], time=1.0)


def noiseless(problem, scale=1.0):
    sde, times = problem.sde, np.atleast_1d(problem.time)
    path = scipy.integrate.solve_ivp(
        lambda _, x: scale * sde.drift(x) - sde.damping * x,
        (0, times.max()),
        problem.initial,
        rtol=1e-10,
        atol=1e-12,
        dense_output=True,
    )
    return problem.observable(path.sol(times).T)


def assert_within_errors(result, expected):
    allowed = 4 * result.errors["sampling"] + 2 * result.errors["time_step"] + 1e-9
    assert np.all(np.abs(result.value - expected) <= allowed)


@given(sdes)
def test_the_rotations_add_up_to_the_drift(sde):
    x, root = np.array([0.3, -1.1, 0.7]), np.sqrt(sde.damping)
    matrix = np.zeros((3, 3))
    for (i, j, k), weight in zip(*rotations(sde), strict=True):
        matrix[i, j] += weight * root[k] * x[k]
    np.testing.assert_allclose((matrix - matrix.T) @ (root * x) / root, sde.drift(x), atol=1e-11)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(problems())
def test_random_systems_follow_the_noiseless_equation(problem):
    assert_within_errors(plk.solve(problem, QDrift(300, seed=0)), noiseless(problem))


@pytest.mark.parametrize(
    "sde",
    [
        plk.models.navier_stokes(2.3),
        plk.models.langevin([1, 2, 400, 3], rotation=0.05, stirring=0.01),
        plk.models.three_wave_mixing(mismatch=1.5),
    ],
)
def test_models_at_many_times(sde):
    rng = np.random.default_rng(0)
    x, b = rng.normal(size=(2, sde.size)) / sde.size
    problem = plk.Problem(sde, plk.Linear(b), x, [0.2, 0, 0.1, 0.2], initial_variance=0)
    assert_within_errors(plk.solve(problem, QDrift(100, seed=0)), noiseless(problem))


def test_the_papers_product_lacks_two_thirds():
    """Rotations by ``J h / W``, as the paper prints them, run the drift 3/2 times too fast."""
    sde, rng, steps = QUIET.sde, np.random.default_rng(0), 1000
    norm, paths = np.abs(sde.values).sum(), np.arange(400)
    x = np.tile(QUIET.initial, (len(paths), 1))
    for terms in rng.choice(len(sde.values), (steps, len(paths)), p=np.abs(sde.values) / norm):
        i, j, k = sde.indices[terms].T
        angle = norm / steps * np.sign(sde.values[terms]) * x[paths, k]
        turned = np.exp(-1j * angle) * (x[paths, i] + 1j * x[paths, j])
        x[paths, i], x[paths, j] = turned.real, turned.imag
        x *= np.exp(-1 / steps)
    printed, ours = x[:, 2].mean(), plk.solve(QUIET, QDrift(seed=0)).value
    assert printed == pytest.approx(noiseless(QUIET, scale=1.5)[0], abs=2e-3)
    assert ours == pytest.approx(noiseless(QUIET)[0], abs=1e-3)
    assert abs(printed - ours) > 0.04


def test_the_bias_is_of_first_order_and_is_estimated():
    sde = plk.QuadraticSDE({}, 0.1, size=2, linear={(0, 1): 1, (1, 0): -1})
    problem = plk.Problem(sde, plk.Monomial({0: 1}), [1, 0], time=3.0)
    results = [plk.solve(problem, QDrift(40_000, seed=0, steps=n)) for n in (40, 80, 160)]
    errors = np.abs([result.value - np.exp(-0.3) * np.cos(3) for result in results])
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 1, atol=0.1)
    np.testing.assert_allclose([r.errors["time_step"] for r in results], errors, rtol=0.15)


def test_the_sampling_error_is_the_scatter_between_seeds():
    results = [plk.solve(QUIET, QDrift(20, seed)) for seed in range(100)]
    stated = np.mean([result.errors["sampling"] for result in results])
    assert np.std([result.value for result in results]) == pytest.approx(stated, rel=0.2)
    assert plk.solve(QUIET, QDrift(20, 0)).value == results[0].value


def test_idle_variables_change_nothing():
    entries = dict(zip(map(tuple, QUIET.sde.indices * 40_000), QUIET.sde.values, strict=True))
    sde = plk.QuadraticSDE(entries, noise=1e-14, size=100_000)
    wide = plk.Problem(sde, plk.Monomial({80_000: 1}), {0: 0.9, 40_000: 0.5}, time=1.0)
    assert plk.solve(wide, QDrift(seed=0)).value == plk.solve(QUIET, QDrift(seed=0)).value


@settings(max_examples=15, deadline=None, derandomize=True)
@given(problems())
def test_the_bound_covers_the_noise(problem):
    sde = problem.sde
    tensor = dict(zip(map(tuple, sde.indices), sde.values, strict=True))
    quieter = plk.QuadraticSDE(tensor, sde.damping, 1e-3, size=3)
    for noisy in (problem, dataclasses.replace(problem, sde=quieter, initial_variance=0)):
        sampled = plk.solve(noisy, plk.MonteCarlo(500, seed=0, step=0.02))
        assert abs(sampled.value - noiseless(noisy)) <= noise_bound(noisy)


def test_noise_that_matters_is_said_to():
    assert plk.solve(QUIET, QDrift(seed=0)).errors["truncation"] < 1e-6
    with pytest.warns(plk.TruncationWarning, match="leaves out the noise"):
        plk.solve(dataclasses.replace(QUIET, sde=plk.models.triad()), QDrift(2))
    with pytest.warns(plk.TruncationWarning, match="unknown"):
        cubic = plk.solve(dataclasses.replace(QUIET, observable=plk.Monomial({0: 3})), QDrift(2))
    assert cubic.errors["truncation"] is None


def test_too_few_steps_leave_the_bias_unknown():
    assert plk.solve(QUIET, QDrift(steps=3)).errors["time_step"] is None


@pytest.mark.parametrize(
    ("change", "value"),
    [
        ({"time": 0}, 2.9),
        ({"initial": {}}, 2),
        ({"sde": plk.QuadraticSDE({}, size=3)}, 2 + 0.9 / np.e),
        ({"observable": 3 * plk.Monomial({})}, 3),
    ],
)
def test_nothing_to_rotate(change, value):
    problem = dataclasses.replace(QUIET, **{"observable": plk.Monomial({0: 1}) + 2, **change})
    result = plk.solve(problem, QDrift(5))
    assert (result.value, result.errors["sampling"]) == pytest.approx((value, 0), abs=1e-14)


def test_what_it_cannot_do_is_refused():
    with pytest.raises(plk.ProblemError, match="initial_variance"):
        plk.solve(dataclasses.replace(QUIET, initial_variance=0.1), QDrift())
    with pytest.raises(plk.ProblemError, match="forcing"):
        plk.solve(plk.Problem(plk.models.lorenz96(forcing=8), QUIET.observable, {}, 1), QDrift())
    with pytest.raises(plk.TooLargeError, match="1-norm"):
        plk.solve(dataclasses.replace(QUIET, time=1e5), QDrift())


@pytest.mark.parametrize("bad", [{"samples": 1}, {"seed": -1}, {"steps": 2.5}])
def test_bad_settings_name_the_field(bad):
    with pytest.raises(plk.ProblemError, match=next(iter(bad))):
        QDrift(**bad)

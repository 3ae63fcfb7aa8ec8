"""The residual as a control variate."""

import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given, settings

import pl_kolmogorian as plk
from pl_kolmogorian.classical import trial
from pl_kolmogorian.classical.lanes import fill, new_stream
from tests.classical.test_long_runs import Inline
from tests.equations import problem_of
from tests.random_equations import LOGISTIC, random_case, true_value
from tests.reference import TRIAD
from tests.systems import seeds

KRAMERS = problem_of("kramers")
METHOD = plk.MonteCarlo(4000, seed=0, control=plk.Fock(particles=3))
# The triad's mean, from the steady frame's proven bound.
TRIAD_MEAN = -0.064997035


def doubt(result):
    return sum(result.errors.values()) + 3 * result.errors["sampling"]


@settings(max_examples=5)
@given(seeds)
def test_the_normals_are_numpys(seed):
    sequence, found = np.random.SeedSequence(seed), np.empty(200_000)
    stream = new_stream(sequence)
    for part in np.split(found, [1, 17, 5000]):
        fill(stream, part, len(part))
    expected = np.random.Generator(np.random.SFC64(sequence)).standard_normal(len(found))
    assert np.abs(expected).max() > 3.7  # The ziggurat's tail begins at 3.65.
    np.testing.assert_allclose(found, expected, rtol=1e-15)


@settings(max_examples=6)
@given(seeds)
def test_random_equations_against_a_grid(seed):
    case = random_case(seed, sizes=(1,))
    method = plk.MonteCarlo(4000, seed, control=plk.Fock(particles=1 + seed % 6))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One path holds")
        result = plk.solve(case.problem, method)
    value, grid = true_value(case)
    assert abs(result.value - value) <= doubt(result) + grid + 1e-6


def test_intervals_cover_the_true_value():
    method = plk.MonteCarlo(1000, step=0.125, control=plk.Fock(particles=3, frame="moving"))
    results = [plk.solve(TRIAD, replace(method, seed=seed)) for seed in range(300)]
    covered = [abs(r.value - TRIAD_MEAN) <= 1.96 * r.errors["sampling"] for r in results]
    assert 0.93 <= np.mean(covered) <= 0.99


@pytest.mark.parametrize("scheme", ["splitting", "euler-maruyama"])
@pytest.mark.parametrize("frame", ["steady", "expanding", "moving"])
def test_every_frame_and_scheme_cuts_the_variance_and_keeps_the_mean(frame, scheme):
    plain = plk.MonteCarlo(4000, 0, scheme=scheme)
    result = plk.solve(TRIAD, replace(plain, control=plk.Fock(5, frame=frame)))
    assert result.errors["sampling"] < plk.solve(TRIAD, plain).errors["sampling"] / 8
    assert abs(result.value - TRIAD_MEAN) < doubt(result)
    assert f"in the {frame} frame" in result.notes[0]


def test_a_cutoff_with_unequal_rates():
    sde = plk.QuadraticSDE({(0, 1, 2): 1, (1, 0, 2): 0.5, (2, 0, 1): -0.5}, [1, 2, 4], 1, size=3)
    problem = plk.Problem(sde, plk.Monomial({0: 1}), [0.3, 0.5, 0.4], 0.5)
    result = plk.solve(problem, replace(METHOD, control=plk.Fock(cutoff=9)))
    assert result.errors["sampling"] < 5e-4
    assert abs(result.value - plk.solve(problem, plk.Fock(tolerance=1e-7)).value) < doubt(result)


def test_an_expansion_that_is_exact_leaves_no_variance():
    sde = plk.SDE({"x": "-x*cos(t)"}, diffusion={"x": "x/2"})
    times = np.array([2, 0, 0.7])
    result = plk.solve(plk.Problem(sde, "x^2", [1], times), METHOD)
    np.testing.assert_allclose(result.value, np.exp(times / 4 - 2 * np.sin(times)), rtol=1e-7)


def test_many_observables_and_a_correlation():
    problem = replace(KRAMERS, time=[1, 0.3], initial_variance=0.05)
    asked = ["x", "v^2", plk.Correlation("x", "v + x"), "2"]
    plain = plk.MonteCarlo(100_000, 0).solve_many(problem, asked)
    *results, constant = METHOD.solve_many(problem, asked)
    for result, other in zip(results, plain, strict=False):
        assert np.all(result.errors["sampling"] < other.errors["sampling"])
        assert np.all(np.abs(result.value - other.value) < doubt(other) + doubt(result))
    assert "dropped" in constant.notes[0]


@pytest.mark.parametrize(
    ("problem", "particles", "cause"),
    [
        (problem_of("lorenz63-additive-long"), 3, "would not lower the variance"),
        # Its residual is tiny on every path, and its value is a hundredth of a deviation off.
        (problem_of("logistic"), 18, "expansion diverges"),
        (plk.Problem(plk.SDE({"x": 0}, diffusion={"x": "x^2"}), "x", [1], 0.02), 3, "faster than"),
        (plk.Problem(plk.SDE({"x": "-x^3 - x"}, noise=1), "x^2", "stationary", 0), 3, "Gaussian"),
    ],
)
def test_a_control_that_cannot_help_is_dropped_with_a_note(problem, particles, cause):
    result = plk.solve(problem, replace(METHOD, control=plk.Fock(particles=particles)))
    assert any("The control was dropped" in note and cause in note for note in result.notes)
    assert result.value == plk.solve(problem, replace(METHOD, control=None)).value


def test_it_is_dropped_only_at_the_times_where_it_fails():
    result = plk.solve(replace(problem_of("lorenz63-additive-long"), time=[0.1, 1]), METHOD)
    assert "dropped at t = 1," in result.notes[1]
    assert result.errors["sampling"][0] < 1e-4 < 1e-2 < result.errors["sampling"][1] < 0.1


def test_it_is_dropped_if_paths_beyond_its_trial_raise_the_variance():
    problem = plk.Problem(plk.SDE({"x": "x - x^3"}, noise=0.04), "x", [1], 50)
    result = plk.solve(problem, plk.MonteCarlo(seed=0, control=plk.Fock(6)))
    assert "on more paths than its trial" in result.notes[0]


def test_what_it_hides_in_the_tails_is_stated(monkeypatch):
    # So that the sampling error is the paths' own scatter alone.
    monkeypatch.setattr(trial, "_SCATTERS", (0.0, 0.0))
    result = plk.solve(problem_of("logistic"), replace(METHOD, control=plk.Fock(16)))
    assert (
        10 * result.errors["sampling"] < abs(result.value - true_value(LOGISTIC)[0]) < doubt(result)
    )


def test_workers_processes_and_checkpoints_give_the_same_bits(tmp_path):
    expected = plk.solve(KRAMERS, replace(METHOD, workers=1)).value
    saved, rest = replace(METHOD, checkpoint=tmp_path / "run.json"), Inline()
    with pytest.raises(KeyboardInterrupt):
        plk.solve(KRAMERS, replace(saved, executor=Inline(limit=3)))
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        others = replace(METHOD, workers=3), replace(METHOD, executor=pool)
        assert [plk.solve(KRAMERS, each).value for each in others] == [expected] * 2
    assert (plk.solve(KRAMERS, replace(saved, executor=rest)).value, rest.ran) == (expected, 1)
    assert json.loads((tmp_path / "run.json").read_text())["format"] == 2
    for control in (None, plk.Fock(particles=4)):
        with pytest.raises(plk.ProblemError, match="another control"):
            plk.solve(KRAMERS, replace(saved, control=control))


def test_a_result_keeps_its_control_in_a_file(tmp_path):
    plk.save_result(plk.solve(KRAMERS, METHOD), tmp_path / "result.json")
    assert plk.load_result(tmp_path / "result.json").method == METHOD


@pytest.mark.parametrize(
    ("control", "error", "message"),
    [
        (3, plk.ProblemError, "control must be a Fock"),
        (plk.Fock(3, frame="steady"), plk.ProblemError, "does not apply"),
        (plk.Fock(particles=10**6), plk.TooLargeError, "Lower particles"),
    ],
)
def test_bad_controls(control, error, message):
    with pytest.raises(error, match=message):
        plk.solve(KRAMERS, plk.MonteCarlo(control=control))

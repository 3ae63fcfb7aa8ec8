"""Fock on any equation: its values, its errors, and the frame that it takes."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from hypothesis import example, given, settings

import pl_kolmogorian as plk
from tests.equations import EASY, EQUATIONS, HARD, problem_of
from tests.random_equations import random_case, true_value
from tests.reference import TRIAD
from tests.systems import seeds

TYPED_TRIAD = plk.SDE({"x": "y*z - x", "y": "x*z - y", "z": "-2*x*y - z"}, noise=1)


def within_errors(result, name):
    case = EQUATIONS[name]
    return (
        abs(result.value - case["value"])
        <= sum(result.errors.values()) + 4 * case["standard_error"]
    )


@pytest.mark.parametrize("name", EASY)
def test_a_hundredth_of_a_standard_deviation(name):
    problem = problem_of(name)
    tolerance = plk.solve(problem, plk.MonteCarlo(10_000, seed=0)).errors["sampling"]
    result = plk.solve(problem, plk.Fock(tolerance=tolerance))
    assert sum(result.errors.values()) <= tolerance
    assert abs(result.value - EQUATIONS[name]["value"]) <= tolerance
    assert within_errors(result, name)
    assert plk.solve(problem, result.method).value == result.value


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("particles", [3, 5])
def test_a_hard_equation_is_within_its_error_even_where_it_warns(name, particles):
    with warnings.catch_warnings(action="ignore", category=plk.TruncationWarning):
        assert within_errors(plk.solve(problem_of(name), plk.Fock(particles=particles)), name)


@settings(max_examples=12)
@given(seeds)
@example(15855)
def test_the_stated_error_on_random_equations(seed):
    case = random_case(seed, sizes=(1, 1, 2))
    with warnings.catch_warnings(action="ignore", category=plk.TruncationWarning):
        result = plk.solve(case.problem, plk.Fock(particles=2 + seed % 3))
    stated, (value, doubt) = sum(result.errors.values()), true_value(case)
    if abs(result.value - value) > stated + doubt:
        # Two rough grids can agree by chance, so finer ones judge a miss.
        value, doubt = true_value(case, refinement=2)
    assert abs(result.value - value) <= stated + doubt


@given(seeds)
def test_a_linear_equation_is_exact_for_a_quadratic_observable(seed):
    rng = np.random.default_rng(seed)
    rates, gains, start = rng.normal(size=(2, 2)), rng.normal(size=(2, 1)), rng.normal(size=2)
    drift = {name: f"({a})*x + ({b})*y" for name, (a, b) in zip("xy", rates, strict=True)}
    problem = plk.Problem(plk.SDE(drift, noise=gains @ gains.T), "x*y", start, 1.0)
    # Van Loan's formula for the covariance.
    block = scipy.linalg.expm(np.block([[-rates, gains @ gains.T], [0 * rates, rates.T]]))
    mean, covariance = block[2:, 2:].T @ start, block[2:, 2:].T @ block[:2, 2:]
    result = plk.solve(problem, plk.Fock(particles=2))
    assert result.value == pytest.approx(mean.prod() + covariance[0, 1], rel=1e-9, abs=1e-10)
    assert (result.closure, result.errors["truncation"]) == (result.value, 0)


def test_every_frame_has_the_same_limit():
    for frame in ("steady", "expanding", "moving"):
        result = plk.solve(TRIAD, plk.Fock(particles=11, frame=frame))
        assert result.frame == frame
        assert abs(result.value + 0.064997035) <= min(result.errors["truncation"] + 1e-9, 1e-6)
        assert ("bound" if frame == "steady" else "estimate") in result.notes[0]


def test_the_expanding_frame_at_zero_damping():
    typed = problem_of("undamped-triad")
    tensor = replace(typed, sde=plk.models.triad(damping=0, noise=0.2))
    first, second = (plk.solve(each, plk.Fock(8, frame="expanding")) for each in (typed, tensor))
    assert (first.value, first.closure) == (pytest.approx(second.value), 0)
    assert within_errors(first, "undamped-triad")


def test_auto_keeps_the_papers_frame_for_a_tensor_and_takes_the_better_for_text():
    tensor = replace(TRIAD, initial=[1.5, 1, 0])
    assert plk.solve(tensor, plk.Fock(3)).frame == "steady"
    typed = replace(tensor, sde=TYPED_TRIAD, initial_variance=0.5)
    steady, auto = (plk.solve(typed, plk.Fock(3, frame=frame)) for frame in ("steady", "auto"))
    assert steady.value == plk.solve(tensor, plk.Fock(3)).value
    assert auto.frame == "moving"
    assert auto.errors["truncation"] < steady.errors["truncation"]


def test_a_tolerance_with_no_bound_is_met_by_estimates():
    problem = replace(TRIAD, initial_variance=0)
    moving, steady = (
        plk.solve(problem, plk.Fock(tolerance=1e-3, frame=f)) for f in ("auto", "steady")
    )
    assert (moving.frame, steady.frame) == ("moving", "steady")
    assert abs(moving.value - steady.value) < 2e-3
    assert plk.solve(problem, moving.method).value == moving.value


def test_times_in_any_order_give_what_each_gives_alone():
    problem, method = (
        replace(problem_of("kramers"), time=[2, 0, 0.5, 2], observable="x*v^3"),
        plk.Fock(3),
    )
    result = plk.solve(problem, method)
    alone = [plk.solve(replace(problem, time=time), method).value for time in problem.time]
    np.testing.assert_allclose(result.value, alone, atol=1e-8)
    better = plk.solve(problem, plk.Fock(8)).value
    assert np.all(np.abs(result.value - better) <= result.errors["truncation"] + 1e-12)


def test_a_frame_that_has_failed_says_what_to_try():
    problem = problem_of("lorenz63-additive-long")
    with pytest.warns(
        plk.TruncationWarning, match="frame has failed by t = 1.*shorten time.*MonteCarlo"
    ):
        plk.solve(problem, plk.Fock(3))
    with pytest.warns(plk.TruncationWarning) as caught:
        result = plk.solve(problem, plk.Fock(tolerance=1e-2))
    assert "tolerance 0.01 is out of reach" in str(caught[0].message)
    assert within_errors(result, "lorenz63-additive-long")


def test_chaos_with_no_noise_shows_in_the_time_step_error():
    problem = plk.Problem(
        plk.SDE(EQUATIONS["lorenz63-additive"]["drift"]), "z", [1, 5, 20], [1, 40]
    )
    with pytest.warns(plk.TruncationWarning, match="By t = 40 .* no digit"):
        early, late = plk.solve(problem, plk.Fock(1)).errors["time_step"]
    assert early < 1e-7 < 1e-3 < late


def test_blow_ups_give_the_time():
    sde = plk.SDE({"x": "x^2"}, noise=0.01)
    with pytest.raises(plk.ProblemError, match=r"moving frame blew up at t = 0\.9"):
        plk.solve(plk.Problem(sde, "x", [1], 2.0), plk.Fock(3))
    escaping = plk.Problem(plk.SDE({"x": "x^2 - x"}, noise=0.15), "x", [0], 5.0)
    with pytest.warns(plk.TruncationWarning, match="a path blew up at t = "):
        assert plk.solve(escaping, plk.Fock(3)).errors["truncation"] is None


@pytest.mark.parametrize(
    ("name", "frame", "message"),
    [
        ("kramers", "steady", "that of v has the term -x^3"),
        ("driven-duffing", "expanding", "The damping rates differ: 0 on x, and 0.3 on v"),
        ("logistic", "steady", "a growing mode"),
        ("lorenz63-multiplicative", "steady", "The noise on x depends on x"),
        ("lorenz84-no-noise", "steady", "There is no noise"),
        ("undamped-triad", "steady", "x has no damping"),
        ("lorenz63-additive", "expanding", "The damping rates differ: 10 on x, and 1 on y"),
        (
            "lorenz63-additive",
            "steady",
            "sum to 1.66667, not 0 (weighted by damping), where that of",
        ),
        ("kramers", "still", "frame must be one of"),
    ],
)
def test_a_frame_that_does_not_apply_says_why(name, frame, message):
    with pytest.raises(plk.ProblemError, match=re.escape(message)):
        plk.solve(problem_of(name), plk.Fock(3, frame=frame))


def test_a_basis_that_would_not_fit_is_refused():
    with pytest.raises(plk.TooLargeError, match=r"states.*Lower particles"):
        plk.solve(problem_of("lorenz96-forced"), plk.Fock(particles=60))


@pytest.mark.parametrize("method", [plk.QDrift(), plk.ActiveModes(1)])
def test_the_papers_classical_methods_name_what_they_need(method):
    with pytest.raises(plk.ProblemError, match=r"needs.*-x\^3"):
        plk.solve(problem_of("kramers"), method)

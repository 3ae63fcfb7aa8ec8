"""``MonteCarlo(tolerance=)``, and ``solve`` with a tolerance in place of a method."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import pl_kolmogorian as plk
from pl_kolmogorian.cli import main
from tests.classical.test_control import KRAMERS, TRIAD_MEAN, doubt
from tests.classical.test_long_runs import Inline
from tests.equations import EQUATIONS, problem_of
from tests.random_equations import random_case, true_value
from tests.reference import TRIAD
from tests.systems import seeds

LORENZ = plk.Problem(plk.SDE(EQUATIONS["lorenz63-additive"]["drift"]), "z", [1, 5, 20], 1.0)


@pytest.mark.parametrize("name", EQUATIONS)
def test_the_public_equations(name):
    problem, case = problem_of(name), EQUATIONS[name]
    deviation = 32 * plk.solve(problem, plk.MonteCarlo(1024, 0)).errors["sampling"]
    tolerance = deviation * (3e-2 if case["hard"] else 3e-3)
    result = plk.solve(problem, tolerance=tolerance)
    assert doubt(result) <= tolerance
    assert abs(result.value - case["value"]) <= doubt(result) + 4 * case["standard_error"] + 1e-9
    if name == "brownian-particle":
        assert isinstance(result.method, plk.Fock)
    elif not case["hard"]:
        # Plain paths would take nearly two million.
        assert result.method.samples < 20_000


@settings(max_examples=6)
@given(seeds)
def test_random_equations_against_a_grid(seed):
    case = random_case(seed, sizes=(1,))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One path holds")
        result = plk.solve(case.problem, tolerance=2e-3)
    value, grid = true_value(case)
    assert abs(result.value - value) - grid - 1e-6 <= doubt(result) <= 2e-3


def test_a_rare_second_well_is_within_the_stated_error():
    # A thousand paths see none of it, and their mean is 200 of their standard errors off.
    case = random_case(119, sizes=(1,))
    case = case._replace(time=2.5 * case.time, noise=2 * case.noise)
    result, (value, grid) = plk.solve(case.problem, tolerance=2e-3), true_value(case)
    assert abs(result.value - value) <= doubt(result) + grid


def test_plain_paths_warn_of_a_well_that_they_are_too_few_to_see():
    problem = plk.Problem(plk.SDE({"x": "x - x^3"}, noise=0.035), "(x - 1)^2", [1], 100)
    with pytest.warns(RuntimeWarning, match="another well"):
        plk.solve(problem, plk.MonteCarlo(tolerance=3e-3, seed=0))


@pytest.mark.parametrize("scheme", ["splitting", "euler-maruyama"])
def test_the_samples_and_the_step_follow_the_tolerance_and_repeat_the_result(scheme):
    problem = plk.Problem(plk.SDE({"x": "-3*x"}, noise=0.05), "x", [1], 1.0)
    loose, tight = (
        plk.solve(problem, plk.MonteCarlo(seed=1, scheme=scheme, tolerance=tolerance))
        for tolerance in (2e-2, 2e-3)
    )
    assert abs(tight.value - np.exp(-3)) <= doubt(tight) <= 2e-3
    assert doubt(tight) > 2e-3 / 4
    assert tight.method.samples > 10 * loose.method.samples
    assert tight.method.step < loose.method.step or scheme == "splitting"
    assert plk.solve(problem, tight.method).value == tight.value


def test_with_no_noise_only_the_step_falls():
    result = plk.solve(LORENZ, plk.MonteCarlo(tolerance=1e-4))
    exact = plk.solve(LORENZ, tolerance=1e-7)
    assert isinstance(exact.method, plk.Fock)
    assert abs(result.value - exact.value) <= doubt(result) <= 1e-4


def test_a_tight_tolerance_takes_the_proven_bound():
    result = plk.solve(TRIAD, tolerance=1e-8)
    assert (result.frame, result.value) == ("steady", pytest.approx(TRIAD_MEAN, abs=1.1e-8))
    assert plk.solve(TRIAD, result.method).value == result.value


def test_a_stationary_mean_below_what_a_burn_in_leaves():
    problem = plk.Problem(plk.SDE({"x": "-x^3 - x"}, noise=1), "x^2", "stationary", 0)
    x = np.linspace(-5, 5, 2001)
    expected = np.average(x**2, weights=np.exp(-(x**4) / 2 - x**2))
    assert plk.solve(problem, tolerance=1e-5).value == pytest.approx(expected, abs=1e-5)


def test_the_method_of_the_result_repeats_it():
    result = plk.solve(KRAMERS, tolerance=1e-4)
    assert isinstance(result.method.control, plk.Fock)
    assert plk.solve(KRAMERS, result.method).value == result.value


@pytest.mark.parametrize("control", [None, plk.Fock(particles=2)])
def test_any_workers_and_an_interrupted_run_give_the_same_bits(tmp_path, control):
    method = plk.MonteCarlo(seed=0, control=control, tolerance=3e-3 if control else 1e-2)
    expected = plk.solve(KRAMERS, replace(method, executor=(whole := Inline()))).value
    saved, rest = replace(method, checkpoint=tmp_path / "run.json"), Inline()
    with pytest.raises(KeyboardInterrupt):
        plk.solve(KRAMERS, replace(saved, executor=Inline(limit=whole.ran - 1)))
    others = replace(saved, executor=rest), replace(method, workers=1), replace(method, workers=3)
    assert [plk.solve(KRAMERS, each).value for each in others] == [expected] * 3
    assert rest.ran == 1
    with pytest.raises(plk.ProblemError, match="another tolerance"):
        plk.solve(KRAMERS, replace(saved, tolerance=0.1))


def test_hours_are_announced_before_any_path_of_the_run():
    idle, message = Inline(), r"tolerance 1e-06 needs about .* paths .* will take about"
    with pytest.raises(RuntimeWarning, match=message):
        plk.solve(KRAMERS, plk.MonteCarlo(tolerance=1e-6, executor=idle))
    assert not idle.ran
    with pytest.raises(RuntimeWarning, match="will take about"):
        plk.solve(problem_of("lorenz63-additive-long"), tolerance=1e-5)


def test_chaos_that_magnifies_rounding_is_warned_of():
    with pytest.warns(plk.TruncationWarning, match="out of reach"):
        plk.solve(replace(LORENZ, time=20), tolerance=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plk.solve(KRAMERS), "Give a method"),
        (lambda: plk.solve(KRAMERS, plk.Fock(3), tolerance=1), "takes its own tolerance"),
        (lambda: plk.solve(KRAMERS, tolerance=0), "tolerance must"),
        (lambda: plk.solve(KRAMERS, plk.MonteCarlo(tolerance=1e-17)), "double precision"),
        (lambda: plk.solve(KRAMERS, plk.MonteCarlo(tolerance=1e-10)), r"over 1e\+15 paths"),
        (lambda: plk.MonteCarlo(100, tolerance=1), "Leave out samples"),
        (lambda: plk.MonteCarlo(step=0.1, tolerance=1), "Leave out step"),
        (lambda: plk.MonteCarlo(tolerance=-1), "tolerance must"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(plk.ProblemError, match=message):
        call()


def test_the_command_line(capsys, request):
    def solved(flags):
        file = request.config.rootpath / "examples/kramers.toml"
        return main(["solve", str(file), "--json", *flags.split()]), *capsys.readouterr()

    record = json.loads(solved("--method auto --tolerance 1e-4")[1])
    assert record["method"] == "monte-carlo"
    assert record["value"] == plk.solve(KRAMERS, tolerance=1e-4).value
    record = json.loads(solved("--method monte-carlo --control 3 --tolerance 1e-3 --seed 2")[1])
    method = plk.MonteCarlo(seed=2, control=plk.Fock(particles=3), tolerance=1e-3)
    assert record["value"] == plk.solve(KRAMERS, method).value
    assert record["settings"]["control"]["particles"] == 3
    for flags, message in [
        ("--method auto", "needs --tolerance"),
        ("--method auto --tolerance 1 --samples 9", "--samples does not apply"),
        ("--method monte-carlo --control 0", "--control must"),
    ]:
        status, _, error = solved(flags)
        assert status
        assert message in error

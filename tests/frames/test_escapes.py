"""Events too rare for the paths that estimate the truncation error."""

import pytest

import pl_kolmogorian as plk
from tests.random_equations import LOGISTIC, true_value


def well(drift):
    return plk.Problem(plk.SDE({"x": drift}, noise=0.04), "x", [1], time=50)


def test_a_second_well_is_warned_of():
    # Escapes take 8e-5 from the mean, by Kramers' rate.
    with pytest.warns(plk.TruncationWarning, match="another well"):
        found = plk.solve(well("x - x^3"), plk.Fock(particles=6))
    assert found.value == pytest.approx(0.983584 + 8e-5, abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_single_well_is_not():
    assert plk.solve(well("1 - x^3"), plk.Fock(particles=6)).errors["truncation"] < 1e-4


def test_a_second_well_that_multiplicative_noise_reaches_is_warned_of():
    sde = plk.SDE({"x": "x - x^3"}, diffusion={"x": "0.19 + 0.01*x"})
    with pytest.warns(plk.TruncationWarning, match="another well"):
        plk.solve(plk.Problem(sde, "x", [1], time=50), plk.Fock(particles=6))


def test_an_expansion_that_diverges_where_no_path_goes_states_its_error():
    found = plk.solve(LOGISTIC.problem, plk.Fock(particles=18))
    assert 1e-3 < abs(found.value - true_value(LOGISTIC)[0]) < found.errors["truncation"]


@pytest.mark.parametrize(
    ("drift", "diffusion"),
    [
        # The reciprocal of a Bessel process, whose mean falls to 0.99843 by t = 0.1.
        ({"x": 0}, {"x": "x^2"}),
        ({"x": "-x^3"}, {"x": "x^2"}),
        ({"x": "y", "y": "-y"}, {"y": "x*y"}),
        ({"x": "-x", "y": "x - y"}, {"x": "y^2"}),
    ],
)
def test_noise_that_feeds_on_itself_faster_than_linearly_is_warned_of(drift, diffusion):
    problem = plk.Problem(plk.SDE(drift, diffusion=diffusion), "x", {"x": 1}, 0.01)
    with pytest.warns(plk.TruncationWarning, match="grows faster than linearly"):
        plk.solve(problem, plk.Fock(particles=3))


@pytest.mark.parametrize(
    ("drift", "diffusion"),
    [
        ({"x": "-x^5"}, {"x": "x^2"}),
        ({"x": "0.5 - x"}, {"x": "x*(1 - x)"}),
        ({"x": "-x", "y": "1 - y"}, {"x": "y^2", "y": "1"}),
    ],
)
def test_noise_that_is_pulled_back_or_trapped_or_driven_from_outside_is_not(drift, diffusion):
    problem = plk.Problem(plk.SDE(drift, diffusion=diffusion), "x", {"x": 0.3}, 0.1)
    assert plk.solve(problem, plk.Fock(particles=3)).errors["truncation"] < 1e-4


@pytest.mark.parametrize(
    ("problem", "tolerance"),
    [
        # The far well is nine times as stiff. Escapes raise the value from 0.024 to 0.042.
        (plk.Problem(plk.SDE({"x": "-x*(x - 1)*(x - 10)/10"}, noise=0.04), "x^2", [0], 10), 1e-2),
        # A share of 1.5e-5 starts beyond the ridge.
        (plk.Problem(plk.SDE({"x": "x - x^3"}), "x", [0.5], 40, initial_variance=0.12**2), 1e-5),
    ],
)
def test_paths_for_a_tolerance_warn_of_a_well_that_they_miss(problem, tolerance):
    with pytest.warns(RuntimeWarning, match="another well"):
        plk.solve(problem, tolerance=tolerance)


@pytest.mark.filterwarnings("error")
def test_a_trial_that_would_take_hours_is_announced():
    with pytest.raises(RuntimeWarning, match=r"trial paths .* will take about"):
        plk.solve(plk.Problem(well("x - x^3").sde, "x", [0.5], 1e11), tolerance=1e-3)


@pytest.mark.parametrize(
    "method", [{"tolerance": 1e-300}, {"method": plk.MonteCarlo(tolerance=1e-160)}]
)
def test_a_tolerance_whose_square_underflows_is_refused(method):
    with pytest.raises(plk.ProblemError, match="out of reach"):
        plk.solve(plk.Problem(well("x - x^3").sde, "x", [0.5], 1.0), **method)

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

import pl_kolmogorian as plk
from tests.reference import CASES, TRIAD, TRIAD_NOISE_DERIVATIVES
from tests.systems import problems


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_reference_values(case):
    for cutoff, expected in case.by_cutoff.items():
        assert plk.solve(case.problem, plk.Fock(cutoff)).value == pytest.approx(expected, abs=1e-9)
    converged = plk.solve(case.problem, plk.Fock(particles=20)).value
    assert converged == pytest.approx(case.converged, abs=1e-9)


@pytest.mark.parametrize("cutoff", TRIAD_NOISE_DERIVATIVES)
def test_reference_noise_derivatives(cutoff):
    low, high = (
        plk.solve(replace(TRIAD, sde=plk.models.triad(noise=q)), plk.Fock(cutoff)).value
        for q in (1 - 1e-5, 1 + 1e-5)
    )
    assert (high - low) / 2e-5 == pytest.approx(TRIAD_NOISE_DERIVATIVES[cutoff], abs=5e-8)


def test_with_no_drift_the_moments_are_gaussian():
    damping, start, times = np.array([2.0, 0.5]), np.array([0.7, -0.4]), np.array([1.0, 0.0, 0.3])
    sde = plk.QuadraticSDE({}, damping, noise=0.8, size=2)
    observable = plk.Monomial({0: 4}) + 3 * plk.Monomial({0: 1, 1: 2}) - 1
    (a, b), (s, t) = (start * np.exp(-np.outer(times, damping))).T, 0.4 / damping
    expected = a**4 + 6 * a**2 * s + 3 * s**2 + 3 * a * (b**2 + t) - 1
    result = plk.solve(plk.Problem(sde, observable, start, times), plk.Fock(particles=4))
    np.testing.assert_allclose(result.value, expected, atol=1e-13)


def test_the_order_of_the_modes_does_not_matter():
    sde = plk.QuadraticSDE({(1, 2, 0): 1, (2, 1, 0): 1, (0, 1, 2): -1}, [3, 1, 2], size=3)
    problem = plk.Problem(sde, plk.Monomial({0: 1}), [0, 0.5, 0.5], 0.5)
    expected = CASES["unequal_rates"].by_cutoff[6]
    assert plk.solve(problem, plk.Fock(6)).value == pytest.approx(expected, abs=1e-9)


@settings(max_examples=8)
@given(problems())
def test_random_systems_against_monte_carlo(problem):
    sampled = plk.solve(problem, plk.MonteCarlo(50_000, seed=1))
    exact = plk.solve(problem, plk.Fock(particles=14)).value
    assert abs(sampled.value - exact) < 4 * sampled.errors["sampling"]


def test_a_very_long_time_gives_the_steady_mean():
    problem = replace(TRIAD, observable=plk.Monomial({0: 2}), time=1e12)
    assert plk.solve(problem, plk.Fock(3)).value == pytest.approx(0.5)


def test_an_observable_that_overflows():
    with pytest.raises(plk.ProblemError, match="observable overflows"):
        plk.solve(replace(TRIAD, observable=plk.Monomial({0: 1000})), plk.Fock(3))

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings

import pl_kolmogorian as plk
from pl_kolmogorian.methods.active_modes import ActiveModes, reduced
from tests.systems import problems


def viscous(max_wavenumber, noise=0.1):
    flow = plk.models.navier_stokes(max_wavenumber, noise=noise)
    return plk.Problem(flow, plk.Monomial({0: 1}), {0: 0.1, 1: 0.2, 2: 0.2}, time=[0.5, 1.0])


def test_the_active_modes_are_the_coarser_flow():
    paths = plk.MonteCarlo(200, seed=0)
    method = ActiveModes(5, paths)
    result, coarse = plk.solve(viscous(7), method), plk.solve(viscous(2.3), paths)
    np.testing.assert_allclose(result.value, coarse.value, rtol=1e-10)
    np.testing.assert_allclose(result.errors["sampling"], coarse.errors["sampling"], rtol=1e-10)
    assert result.method == method


def test_both_problems_have_one_kolmogorian_below_the_cutoff():
    problem = viscous(5)
    observable = problem.sde.velocity_at([0.1, 0.3], 0) + plk.Monomial({1: 1, 30: 2})
    problem = dataclasses.replace(problem, observable=observable)
    full = plk.solve(problem, plk.Fock(6))
    np.testing.assert_allclose(plk.solve(problem, ActiveModes(6, plk.Fock(6))).value, full.value)


@settings(max_examples=20, deadline=None)
@given(problems())
def test_the_dropped_mode_is_averaged_out(problem):
    sde, active, x = problem.sde, np.array([0, 2]), np.array([0.4, -0.7])
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    states = np.array([[x[0], z * np.sqrt(sde.noise / 2 / sde.damping[1]), x[1]] for z in nodes])
    weights /= weights.sum()
    small = reduced(problem, active)
    np.testing.assert_allclose(small.sde.drift(x), weights @ sde.drift(states)[:, active])
    assert small.observable(x) == pytest.approx(weights @ problem.observable(states))


def test_linear_terms_forcing_and_the_initial_variance_are_kept():
    sde = plk.QuadraticSDE(
        {}, [1, 50, 2], size=3, linear={(2, 0): 3, (0, 1): 1}, forcing=[4, 5, 6], names="abc"
    )
    problem = plk.Problem(sde, plk.Monomial({2: 1}), [1, 2, 3], 1, initial_variance=[7, 8, 9])
    small = reduced(problem, np.array([0, 2]))
    assert small.sde.drift([1, 1]).tolist() == [4, 9]
    assert (small.initial.tolist(), small.initial_variance.tolist()) == ([1, 3], [7, 9])
    assert small.sde.names == ("a", "c")


def test_with_every_mode_active_nothing_changes():
    paths = plk.MonteCarlo(50, seed=0)
    result = plk.solve(viscous(2), ActiveModes(100, paths))
    np.testing.assert_array_equal(result.value, plk.solve(viscous(2), paths).value)
    assert not result.errors["truncation"].any()


@pytest.mark.parametrize("noise", [0.02, 0.1])
def test_the_bound_covers_the_dropped_modes(noise):
    problem = viscous(3, noise)
    exact = plk.solve(problem, plk.Fock(16))
    few, more = (plk.solve(problem, ActiveModes(k, plk.Fock(16))) for k in (2, 5))
    for result in (few, more):
        gap = np.abs(result.value - exact.value) - exact.errors["truncation"]
        assert np.all(gap <= result.errors["truncation"])
    assert np.all(np.abs(more.value - exact.value) < np.abs(few.value - exact.value))
    assert np.all(more.errors["truncation"] < few.errors["truncation"])


def test_without_a_bound_the_error_is_unknown():
    flow = plk.models.navier_stokes(3, forcing=1, forcing_wavenumber=1)
    problem = plk.Problem(flow, plk.Monomial({0: 1}), {}, time=0.1)
    with pytest.warns(plk.TruncationWarning, match="unknown, with 4 of 14 modes"):
        assert plk.solve(problem, ActiveModes(2, plk.MonteCarlo(9))).errors["truncation"] is None


def test_bad_input_names_the_cause():
    with pytest.raises(plk.ProblemError, match="no mode is active"):
        plk.solve(viscous(2), ActiveModes(0.5))
    with pytest.raises(plk.ProblemError, match="cutoff must be positive"):
        ActiveModes(0)
    with pytest.raises(plk.ProblemError, match="method must be"):
        ActiveModes(3, "fock")

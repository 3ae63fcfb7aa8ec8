"""A linear drift and any initial variance, against Gaussian moments and deterministic flows."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import pl_kolmogorian as plk
from tests.fock.cases import with_linear
from tests.reference import TRIAD
from tests.systems import random_sde, seeds


@pytest.mark.filterwarnings("error")
@given(seeds, st.sampled_from([None, 0.0, 0.2, [0.0, 0.4, 5.0]]))
def test_a_linear_drift_alone_is_exact_at_the_observables_degree(seed, variance):
    rng = np.random.default_rng(seed)
    sde = with_linear(plk.QuadraticSDE({}, rng.uniform(0.5, 3, 3), 0.7, size=3), rng)
    start, steady = rng.normal(size=3), np.diag(0.35 / sde.damping)
    flow = scipy.linalg.expm(0.8 * (sde.linear.toarray() - np.diag(sde.damping)))
    first = steady if variance is None else np.eye(3) * variance
    (a, b, c), covariance = flow @ start, steady + flow @ (first - steady) @ flow.T
    expected = c + a**2 * b + covariance[0, 0] * b + 2 * covariance[0, 1] * a
    observable = plk.Monomial({2: 1}) + plk.Monomial({0: 2, 1: 1})
    result = plk.solve(plk.Problem(sde, observable, start, 0.8, variance), plk.Fock(particles=3))
    assert result.value == pytest.approx(expected, abs=1e-12)
    assert result.errors["truncation"] < 1e-11


def monomial_moments(problem, degree):
    """The backward equation on monomials up to ``degree``: no Hermite basis, and no symmetry."""
    sde = problem.sde
    powers = [m for m in itertools.product(range(degree + 1), repeat=sde.size) if sum(m) <= degree]
    number, unit = {m: n for n, m in enumerate(powers)}, np.eye(sde.size, dtype=int)
    linear = sde.linear.toarray() - np.diag(sde.damping)
    matrix = np.zeros((len(powers),) * 2)
    for m, column in number.items():
        images = [(m[i] * b, m - unit[i] + unit[j]) for (i, j), b in np.ndenumerate(linear)]
        images += [(sde.noise / 2 * d * (d - 1), m - 2 * unit[i]) for i, d in enumerate(m)]
        for (i, j, k), c in zip(sde.indices, sde.values, strict=True):
            images.append((m[i] * c, m - unit[i] + unit[j] + unit[k]))
        for weight, image in images:
            if tuple(image) in number:
                matrix[number[tuple(image)], column] += weight
    state = np.zeros(len(powers))
    for term, weight in problem.observable.terms.items():
        state[number[tuple(dict(term).get(i, 0) for i in range(sde.size))]] = weight
    nodes, weights = np.polynomial.hermite_e.hermegauss(degree)
    points = problem.initial + np.sqrt(problem.initial_variance) * nodes[:, None]
    moments = np.array([weights @ points**d / weights.sum() for d in range(degree + 1)])
    start = moments[np.array(powers), np.arange(sde.size)].prod(axis=1)
    return start @ scipy.linalg.expm(problem.time * matrix) @ state


@settings(max_examples=6)
@given(seeds, st.sampled_from([0.0, 0.1, [0.3, 0.0, 0.5]]))
def test_both_drifts_against_the_equation_for_moments(seed, variance):
    rng = np.random.default_rng(seed)
    sde = with_linear(random_sde(seed, 3), rng)
    observable = plk.Linear(rng.normal(size=3)) + plk.Monomial({0: 1, 1: 1})
    problem = plk.Problem(sde, observable, rng.uniform(-0.5, 0.5, 3), 0.15, variance)
    expected = monomial_moments(problem, 11)
    assert plk.solve(problem, plk.Fock(particles=14)).value == pytest.approx(expected, abs=1e-8)
    assert plk.solve(problem, plk.Fock(cutoff=20)).value == pytest.approx(expected, abs=1e-8)


def test_a_known_start_with_little_noise_follows_the_flow():
    sde = with_linear(plk.models.triad(noise=1e-3), np.random.default_rng(0))
    path = scipy.integrate.solve_ivp(
        lambda _, x: sde.drift(x) - x, (0, 1), [0.5, 0.5, 0], rtol=1e-10, atol=1e-12
    )
    result = plk.solve(replace(TRIAD, sde=sde, initial_variance=0), plk.Fock(10))
    assert result.value == pytest.approx(path.y[2, -1], abs=1e-4)


def test_the_steady_variance_is_the_default():
    given = plk.solve(replace(TRIAD, initial_variance=0.5), plk.Fock(4))
    assert given.errors == pytest.approx(plk.solve(TRIAD, plk.Fock(4)).errors)


def test_the_steady_frame_refuses_a_linear_drift_that_moves_its_gaussian():
    problem = replace(TRIAD, sde=plk.QuadraticSDE({}, size=3, linear={(0, 1): 1.0}))
    with pytest.raises(plk.ProblemError, match=r"x0\*x1 sum to 1"):
        plk.solve(problem, plk.Fock(2, frame="steady"))


def test_the_steady_frame_takes_a_forcing():
    problem = replace(TRIAD, sde=plk.QuadraticSDE({}, size=3, forcing={2: 0.5}))
    found = plk.solve(problem, plk.Fock(2, frame="steady"))
    assert (found.value, found.closure) == (pytest.approx(0.5 - 0.5 / np.e), 0)


def test_a_variance_that_overflows():
    with pytest.raises(plk.ProblemError, match="initial_variance is too large"):
        plk.solve(replace(TRIAD, initial_variance=1e200), plk.Fock(4))

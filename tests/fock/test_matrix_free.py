from unittest import mock

import numpy as np
import pytest
from hypothesis import given

import pl_kolmogorian as plk
from pl_kolmogorian.fock import kolmogorian as drift
from pl_kolmogorian.fock.basis import Basis, Truncation
from pl_kolmogorian.fock.evolution import truncated_solution
from pl_kolmogorian.fock.kolmogorian import drift_matrix
from pl_kolmogorian.fock.leak import TopLeak
from tests.fock.cases import random_case
from tests.systems import seeds


@given(seeds)
def test_the_kernels_against_the_matrix(seed):
    problem, limit = random_case(seed)
    truncation = Truncation(problem.sde.damping, **limit)
    basis, stored = Basis(truncation), truncated_solution(problem, truncation)
    with mock.patch.object(drift, "MOST_STORED", -1):
        product, free = drift.Drift(problem.sde, basis), truncated_solution(problem, truncation)
    state = np.random.default_rng(seed).normal(size=len(basis))
    assert product.matrix is None
    np.testing.assert_allclose(product(state), drift_matrix(problem.sde, basis) @ state, atol=1e-11)
    assert free.values == pytest.approx(stored.values, abs=1e-12)
    assert free.bounds == pytest.approx(stored.bounds, rel=1e-3)


def test_a_matrix_that_would_not_fit_is_not_stored(monkeypatch):
    sde = plk.models.euler_bardina(6)
    basis = Basis(Truncation(sde.damping, particles=4))
    monkeypatch.setattr(drift, "MOST_STORED", 10**9)
    monkeypatch.setattr(drift.memory, "available", lambda: 2**27)
    assert drift.Drift(sde, basis).matrix is None


def test_the_unlisted_leak_needs_no_matrix(monkeypatch):
    sde = plk.models.euler_bardina(3)
    basis = Basis(Truncation(sde.damping, particles=3))
    states = np.random.default_rng(0).normal(size=(4, len(basis)))
    stored = TopLeak(sde, basis, drift.Drift(sde, basis))(states)
    monkeypatch.setattr(drift, "MOST_STORED", -1)
    np.testing.assert_allclose(TopLeak(sde, basis, drift.Drift(sde, basis))(states), stored)

"""The matrix-free product and the blocks of a long state, shrunk to a small problem."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.fock import kolmogorian as drift
from pl_kolmogorian.fock import leak
from pl_kolmogorian.fock.basis import Basis, Truncation
from pl_kolmogorian.fock.evolution import truncated_solution
from pl_kolmogorian.fock.kolmogorian import drift_matrix
from pl_kolmogorian.numerics import krylov as vectors
from pl_kolmogorian.numerics import threads
from tests.fock.cases import random_case

FLOW = plk.Problem(
    plk.models.euler_bardina(3), plk.Monomial({2: 1}), {0: 0.05, 3: 0.04}, [0.002, 0.005]
)


def solved(_=None):
    solution = truncated_solution(FLOW, Truncation(FLOW.sde.damping, particles=4))
    return [*solution.values, *solution.bounds]


def shrink(monkeypatch):
    monkeypatch.setattr(drift, "MOST_STORED", -1)
    monkeypatch.setattr(drift, "_LEAST_SPECTATORS", 1)
    monkeypatch.setattr(vectors, "_LONG", 1)
    monkeypatch.setattr(vectors, "_BLOCK", 700)
    monkeypatch.setattr(leak, "_BLOCK", 700)
    monkeypatch.setattr("pl_kolmogorian.fock.basis._BLOCK", 700)
    monkeypatch.setattr(threads, "cores", lambda: 2)


def test_any_number_of_cores_gives_the_same_bits(monkeypatch):
    whole, found = solved(), []
    shrink(monkeypatch)
    for count in (1, 2, 5):
        monkeypatch.setattr(threads, "cores", lambda count=count: count)
        found.append(solved())
    assert found[0] == found[1] == found[2]
    assert found[0][:2] == pytest.approx(whole[:2], abs=1e-14)
    assert found[0][2:] == pytest.approx(whole[2:], rel=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_the_shares_of_a_product_add_up(seed, monkeypatch):
    shrink(monkeypatch)
    problem, limit = random_case(seed)
    basis = Basis(Truncation(problem.sde.damping, **limit))
    product, matrix = drift.Drift(problem.sde, basis), drift_matrix(problem.sde, basis)
    for state in np.random.default_rng(seed).normal(size=(2, len(basis))):
        np.testing.assert_allclose(product(state), matrix @ state, atol=1e-11)


def test_two_callers_at_once_and_a_fork_afterwards(monkeypatch):
    shrink(monkeypatch)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(solved, range(2))) == [solved()] * 2
    if "fork" in multiprocessing.get_all_start_methods():
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            assert pool.submit(solved).result(120) == solved()

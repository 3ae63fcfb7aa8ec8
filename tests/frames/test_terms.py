"""Normal-ordered terms against quadrature of the generator between Hermite polynomials."""

import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.polynomial import hermite_e

import pl_kolmogorian as plk
from pl_kolmogorian.fock.expansion import Expansion
from pl_kolmogorian.frames.centred import Steady
from pl_kolmogorian.frames.moving import Moving
from tests.random_equations import random_case, value
from tests.reference import TRIAD
from tests.systems import seeds


@settings(max_examples=10)
@given(seeds)
def test_the_matrix_is_ordered_first_and_cut_after(seed):
    case = random_case(seed, sizes=(2,))._replace(variance=0.05)
    frame, time = Moving(case.problem), case.time / 2
    expansion, (mean, covariance) = Expansion(frame, particles=4), frame.at(time)
    velocity, jacobian, diffusion = frame.closure.means(time, frame.at(time))
    widening = jacobian @ covariance + covariance @ jacobian.T + diffusion
    axes = np.linalg.cholesky(covariance)
    points, weights = hermite_e.hermegauss(12)
    y = np.array(list(itertools.product(points, repeat=2))).T
    measure, x = np.outer(weights, weights).ravel() / (2 * np.pi), mean[:, None] + axes @ y

    def states(*derivatives):
        orders = np.bincount(derivatives, minlength=2) if derivatives else (0, 0)
        return np.array(
            [
                math.prod(
                    hermite_e.HermiteE.basis(n).deriv(k)(c) / math.factorial(n) ** 0.5
                    for n, k, c in zip(m, orders, y, strict=True)
                )
                for m in expansion.basis.occupations(len(expansion.basis)).tolist()
            ]
        )

    inverse = np.linalg.inv(axes)
    drift = inverse @ (np.array(case.pushed(x, time)) - velocity[:, None])
    gains = np.array([value(each, x) ** 2 for each in case.gains])
    spread = (case.noise - widening)[..., None] + np.eye(2)[..., None] * gains
    spread = np.einsum("ia,abp,jb->ijp", inverse, spread, inverse)
    image = sum(drift[i] * states(i) for i in range(2))
    image += sum(spread[i, j] / 2 * states(i, j) for i in range(2) for j in range(2))
    found = expansion.product(time, np.eye(len(expansion.basis)), axes)
    np.testing.assert_allclose(found, states() * measure @ image.T, atol=1e-9)


@pytest.mark.parametrize("limit", [{"cutoff": 5.5}, {"particles": 3}])
def test_the_papers_kolmogorian_is_the_steady_frames_case(limit):
    sde = plk.models.triad(damping=[1, 2, 1.5], noise=0.7)
    problem = plk.Problem(sde, "z + x*y", TRIAD.initial, 1.0, [0.2, 0.1, 0.3])
    expansion = Expansion(Steady(problem), **limit)
    found = expansion.product(0.0, np.eye(len(expansion.basis)))
    np.testing.assert_allclose(
        found[1:, 1:], plk.Kolmogorian(sde, **limit).matrix().toarray(), atol=1e-12
    )
    assert expansion.values()[0] == pytest.approx(
        plk.solve(problem, plk.Fock(**limit)).value, abs=1e-9
    )


KEPT = plk.SDE({"x": "-x + y*(x^2 + y^2)", "y": "-y - x*(x^2 + y^2) + 0.2"}, noise=0.4)


@pytest.mark.parametrize("times", [[0.2, 0.5], np.linspace(0.05, 0.5, 12)])
def test_any_constant_generator_is_stored_and_gives_the_same_values(times, monkeypatch):
    monkeypatch.setattr("pl_kolmogorian.numerics.integration._ROOM", 1)
    monkeypatch.setattr("pl_kolmogorian.fock.expansion._FIRST_STEPS", 1)
    monkeypatch.setattr("pl_kolmogorian.fock.expansion._REPAYING", 0)
    frame = Steady(plk.Problem(KEPT, "x^2 + y", [0.3, 0.1], times, initial_variance=0.2))
    stored, free = Expansion(frame, particles=6), Expansion(frame, particles=6)
    free.stored = None
    assert not frame.is_papers
    np.testing.assert_allclose(stored.values(), free.values(), rtol=1e-11)
    columns = free.product(0.3, np.eye(len(free.basis)))
    np.testing.assert_allclose(vars(stored)["stored"].toarray(), columns, atol=1e-12)


def test_a_generator_that_changes_is_not_stored_but_has_a_matrix_at_each_time():
    expansion = Expansion(Moving(plk.Problem(KEPT, "x", [0.3, 0.1], 0.5)), particles=5)
    assert expansion.stored is None
    columns = expansion.product(0.4, np.eye(len(expansion.basis)))
    np.testing.assert_allclose(expansion.matrix(0.4), columns, atol=1e-11)


def test_an_expansion_of_the_papers_case_loads_no_numba_and_lists_nothing_early():
    script = """
import sys
import pl_kolmogorian as plk
from pl_kolmogorian.fock.expansion import Expansion
from pl_kolmogorian.frames.centred import Steady

plk.solve(plk.Problem(plk.models.triad(), "x2^2", [0.5, 0.5, 0], 1.0), plk.Fock(4))
flow = plk.models.euler_bardina(4096)
large = Expansion(Steady(plk.Problem(flow, plk.Monomial({2: 2}), {0: 0.1}, 1.0)), particles=3)
assert flow.size > 2**24 and large.truncation.least_dimension > 2**64 and large.closure > 0
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)

"""Plans that are made from a small generator's matrix: their errors hold, and their costs."""

import functools
from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest
import scipy.linalg

import pl_kolmogorian as plk
from pl_kolmogorian.circuits.encodings.ranked import joint
from pl_kolmogorian.circuits.encodings.ranked.operations import RankedEvolution, stages_of
from pl_kolmogorian.circuits.encodings.slots.bounds import Sizes
from pl_kolmogorian.circuits.encodings.slots.evolution import Factor, pruned
from pl_kolmogorian.fock.expansion import Expansion
from pl_kolmogorian.lchs.grid import Nodes
from pl_kolmogorian.methods.quantum.planner import Planner
from tests.equations import problem_of
from tests.methods.test_resources import assert_counts_the_program

pytestmark = pytest.mark.filterwarnings("ignore::pl_kolmogorian.TruncationWarning")
KRAMERS = problem_of("kramers")
SLOTS = plk.Quantum(particles=3, tolerance=1e-3, encoding="slots", device="kolmogorian.sparse")


@pytest.fixture(scope="module")
def kramers():
    planner = Planner(KRAMERS, SLOTS)
    (plan,) = planner.plans(SLOTS.accuracy, True).plans
    return planner, planner.encoding.priced(KRAMERS.time), plan


def test_kramers_on_the_slots_is_cheap(kramers):
    planner, _, plan = kramers
    (count,) = plan.counts
    assert count.queries <= 800
    assert count.tally.total.toffolis * (2 * count.alpha / SLOTS.tolerance) ** 2 <= 2e14
    assert "extreme eigenvalues" in " ".join(planner.notes)


def test_its_exponents_give_the_truncated_value(kramers):
    _, terms, plan = kramers
    product = plan.product.overlap.evolution.exponents[0].hamiltonian.args[0]
    whole = functools.reduce(
        np.matmul, (scipy.linalg.expm(terms.matrix(each.exponent)) for each in product.factors)
    )
    expansion = Expansion(terms.generator.frame, particles=3)
    observable = expansion.observable(KRAMERS.time, terms.generator.axes.at(KRAMERS.time))
    exact = plk.solve(KRAMERS, plk.Fock(particles=3)).value
    assert abs(whole[0] @ observable - exact) <= plan.product.time_step + plan.product.rounding


def test_the_terms_add_up_to_the_generator_of_the_expansion(kramers):
    planner, terms, _ = kramers
    expansion, axes = planner.found, terms.generator.axes
    matrix = expansion.product(0.7, np.eye(10), axes.at(0.7))
    matrix -= expansion.steps.hopping(axes.turning(0.7))
    vector = terms.generator(0.7)
    np.testing.assert_allclose(terms.matrix(vector), matrix, atol=1e-9)
    (low,), (top,) = terms.extremes([vector])
    (least,), (most,), _ = Sizes(terms.generator, [vector]).bounds(terms.weights)
    assert least <= low < top < most


@pytest.mark.parametrize("allowed", [1e-3, 0.1])
def test_what_is_dropped_is_within_its_bound(kramers, allowed):
    _, terms, _ = kramers
    whole = [Factor(0.2 * terms.generator(time), 2) for time in (0.1, 1.0)]
    kept, lost = pruned(terms.generator, whole, terms.weights, allowed)
    gaps = [terms.matrix(a.exponent - b.exponent) for a, b in zip(whole, kept, strict=True)]
    norms = np.linalg.norm(terms.matrix.weighted(np.array(gaps), terms.weights), 2, axis=(1, 2))
    assert 0 < 2 * norms.sum() <= lost <= allowed


def test_a_plan_from_eigenvalues_runs_as_gates_and_is_counted_exactly():
    problem, method = problem_of("logistic"), replace(SLOTS, tolerance=9e-4)
    result, exact = plk.solve(problem, method), plk.solve(problem, plk.Fock(particles=3))
    stated = sum(result.errors[each] for each in ("lchs", "polynomial", "rounding", "time_step"))
    assert "extreme eigenvalues" in " ".join(result.notes)
    assert abs(result.value - exact.value) <= stated <= method.tolerance
    assert abs(exact.value - exact.closure) > 3 * method.tolerance
    assert_counts_the_program(problem, method)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_the_joint_error_is_that_of_the_gates(tolerance):
    exponents = np.random.default_rng(0).normal(size=(3, 5, 5)) * [[[0.4]], [[0.3]], [[0.5]]]
    exponents[1] = exponents[1] + exponents[1].T + 1e-5 * exponents[0]
    grid = Nodes(np.array([0.3, 1.1, 2.0]), np.array([0.5 - 0.1j, 0.3j, -0.2]), 0.0)
    stages, first, last = stages_of(exponents)
    schedules = joint.joint_schedules(stages, grid, tolerance)
    op = RankedEvolution(stages, grid, tolerance, None, schedules)
    codes = 4 * stages[0].space.codes
    starts = [[qp.BasisState(np.array(list(f"{code:05b}"), int), op.wires)] for code in codes]
    columns = [qp.device("kolmogorian.sparse").simulate([*start, op]) for start in starts]
    columns = [each.to_dict(op.wires) for each in columns]
    block = op.alpha * np.array([[each.get(code, 0) for each in columns] for code in codes])

    def factor(exponent, node):
        even, odd = (exponent + exponent.T) / 2, (exponent - exponent.T) / 2
        top = np.linalg.eigvalsh(even)[-1]
        return np.exp(top) * scipy.linalg.expm(odd - 1j * node * (top * np.eye(5) - even))

    exact = sum(
        weight * functools.reduce(np.matmul, (factor(each, node) for each in exponents))
        for node, weight in zip(grid.nodes, grid.weights, strict=True)
    )
    found = np.linalg.norm((last @ block @ first.T - exact).real, 2)
    assert found == pytest.approx(op.error, rel=1e-4)
    assert schedules.error <= tolerance


def test_the_first_example_takes_few_passes():
    assert plk.build(KRAMERS, plk.Quantum(particles=3, tolerance=1e-3)).queries <= 40

"""The truncation bound that needs no basis, against solves at far higher cutoffs."""

import math
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import pl_kolmogorian as plk
from pl_kolmogorian import circuits
from pl_kolmogorian.circuits import arithmetic
from pl_kolmogorian.circuits.oracles.arithmetic.flow import drift_norm
from pl_kolmogorian.fock.expansion import Expansion
from pl_kolmogorian.fock.levels import listed_terms
from pl_kolmogorian.methods.framing import named_frame
from pl_kolmogorian.methods.quantum.truncation import level_bound
from tests.fock.level_cases import KINDS, measured

TRIAD = plk.Problem(plk.models.triad(), "x2", [0.5, 0.5, 0], time=0.15)


@pytest.mark.parametrize("kind", KINDS)
def test_it_covers_the_error(kind):
    errors, doubts, bounds = np.array([measured(kind, seed) for seed in range(3, 8)]).T
    assert np.all(errors <= bounds + doubts)
    assert np.any((errors > 10 * doubts) & (bounds < 300 * errors))


@pytest.mark.parametrize("frame", ["steady", "expanding"])
def test_the_terms_bound_each_block_of_the_matrix(frame):
    sde = plk.SDE({"x": "y*(x^2 + y^2 + z) - x", "y": "-x*(x^2 + y^2 + z) - y", "z": "-z"}, noise=1)
    frame = named_frame(plk.Problem(sde, "x", [0, 0, 0], 0.0, 0.5), frame)
    expansion, terms = Expansion(frame, particles=4), listed_terms(frame)
    matrix, levels = expansion.matrix(0.0), expansion.basis.occupations(35).sum(axis=1)
    for low, high in [(1, 2), (2, 3), (3, 4), (1, 3), (2, 4)]:
        norm = np.linalg.norm(matrix[np.ix_(levels == high, levels == low)], 2)
        raising = [term for term in terms if term.creators - term.annihilators == high - low]
        bound = sum(math.exp(term.log_norm(low)) for term in raising)
        assert norm - 1e-12 <= bound <= 2 * norm + 1e-12


def test_it_is_sharp_at_a_short_time():
    problem = replace(TRIAD, time=1e-3)
    bound = plk.resources(problem, plk.Quantum(particles=1)).truncation
    error = abs(plk.solve(problem, plk.Fock(particles=6)).value)
    assert error < bound < 5 * error


def test_with_no_cutoff_the_fewest_particles_are_taken():
    method = plk.Quantum(tolerance=1e-2)
    found = plk.resources(TRIAD, method)
    fewer = plk.resources(TRIAD, replace(method, particles=found.method.particles - 1))
    assert found.truncation <= 1e-2 < fewer.truncation
    assert "proven to be at most" in found.notes[0]
    assert plk.build(TRIAD, method).queries == found.queries
    result = plk.solve(TRIAD, method)
    assert result.method.particles == found.method.particles
    assert abs(result.value - plk.solve(TRIAD, plk.Fock(particles=12)).value) < 2e-2


def test_no_cutoff_is_enough_at_a_long_time():
    problem = plk.Problem(plk.models.triad(damping=0), "x2", [0.5, 0.5, 0], 20.0, 0.5)
    with pytest.raises(plk.ProblemError, match=r"No cutoff of up to 64 .* the least bound is"):
        plk.resources(problem, plk.Quantum())


@pytest.mark.parametrize(
    ("drift", "cause"),
    [
        ({"x": "-x + y * tan(20 * t)", "y": "-y - x * tan(20 * t)"}, "could not be bounded"),
        ({"x": "-x - x^3", "y": "-y"}, "steady or the expanding frame"),
    ],
)
def test_where_it_does_not_hold(drift, cause):
    problem = plk.Problem(plk.SDE(drift, noise=1.0), "x", [0.3, 0.1], 0.1, 0.5)
    with pytest.raises(plk.ProblemError, match=f"Give one of cutoff and particles.*{cause}"):
        plk.resources(problem, plk.Quantum())


def test_a_forcing_needs_noise():
    problem = plk.Problem(plk.SDE({"x": "y + 1", "y": "-x"}), "x", [0.3, 0.1], 0.1, 0.5)
    with pytest.raises(plk.ProblemError, match="a forcing needs noise"):
        plk.resources(problem, plk.Quantum())


def test_a_forced_count_in_the_steady_frame_has_a_bound():
    drift = {"x": "y*z - x + cos(3*t)", "y": "-x*z - 2*y", "z": "0.5 - z"}
    problem = plk.Problem(plk.SDE(drift, noise=[1, 2, 1]), "x", [0.2, 0.5, 0.4], 0.1, 0.5)
    found = plk.resources(problem, plk.Quantum(tolerance=1e-2))
    fock = (plk.Fock(particles=n, frame="steady") for n in (found.method.particles, 10))
    value, true = (plk.solve(problem, each).value for each in fock)
    assert found.method.frame == "steady"
    assert found.truncation / 100 < abs(value - true) < found.truncation <= 1e-2


def test_a_forced_flow_has_one_without_its_table():
    def bound(max_wavenumber):
        flow = plk.models.euler_bardina(max_wavenumber, 1, 1.6, damping=1, noise=1, forcing=0.5)
        problem = plk.Problem(flow, plk.Monomial({1: 1}), {0: 0.5}, 0.2)
        return level_bound(named_frame(problem, "steady"), "auto").by_particles()[3]

    assert bound(6) <= bound(2**20) < 20 * bound(6)


@pytest.mark.parametrize(
    "text",
    [
        "sin(40*t) * cos(t^2) - tanh(3*t - 1)",
        "(t - 0.4)^2 + (1 + t)^(-t) + sqrt(t) - log(1 + t)",
        "cosh(t - 0.5) * abs(sinh(0.3 - t)) - tan(t) / (2 + atan(t))",
        "min(t, 0.3) - max(t^3, 0.2) * sign(t - 0.55) + exp(-1e4 * (t - 0.503)^2)",
    ],
)
def test_a_coefficient_is_bounded_between_any_two_times(text):
    coefficients = plk.SDE({"x": f"{text} - x"}, noise=1).time_coefficients
    edges = np.linspace(0, 1, 101)
    sampled = np.abs(coefficients(np.linspace(edges[:-1], edges[1:], 200))).max(axis=0)
    bounds = coefficients.largest(edges)
    assert np.all(sampled <= bounds + 1e-14)
    assert np.all(bounds.mean(axis=0) <= 1.5 * sampled.mean(axis=0) + 0.02)


def test_a_count_says_why_it_has_no_bound():
    found = plk.resources(replace(TRIAD, initial_variance=0), plk.Quantum(particles=2))
    assert found.truncation is None
    assert "no finite norm" in found.notes[0]


@pytest.mark.parametrize("damping", [0, 0.7])
def test_a_ring_has_nearly_one_bound_from_its_oracles_and_its_table(damping):
    def bound(size):
        problem = plk.Problem(plk.models.lorenz96(size, damping=damping), "x0", {1: 0.6}, 0.2, 0.3)
        frame = named_frame(problem, "expanding")
        return level_bound(frame, "auto").by_particles()[3]

    assert bound(12) <= bound(10**12) < 5 * bound(12)


@pytest.mark.parametrize(("alpha", "beta", "slack"), [(1, 1.6, 2), (0.01, 1.6, 9), (0, 0, 9)])
def test_a_flow_has_a_norm_without_its_table(alpha, beta, slack):
    flow = plk.models.euler_bardina(14, alpha, beta)
    i, j, k = flow.indices.T
    matrix = scipy.sparse.csr_array((flow.values, (j * flow.size + k, i)))
    norm = np.linalg.eigvalsh((matrix.T @ matrix).toarray())[-1] ** 0.5
    assert norm <= drift_norm(14, alpha, beta) <= slack * norm


def test_a_solve_that_fock_cannot_follow_has_the_bound():
    size, small = 10**9, plk.models.lorenz96(12)
    made = arithmetic.ring_oracles(size, small.stencil)
    problem = plk.Problem(circuits.OracleSDE(size), plk.Monomial({3: 1}), {2: 0.5, 4: 0.5}, 0.05)
    method = plk.Quantum(particles=2, oracles=made, device="kolmogorian.sparse")
    result = plk.solve(problem, method)
    assert result.errors["truncation"] == plk.resources(problem, method).truncation
    true = plk.solve(plk.Problem(small, "x3", {2: 0.5, 4: 0.5}, 0.05), plk.Fock(particles=5)).value
    assert abs(result.value - true) < result.errors["truncation"] + 1e-3 < abs(true)
    with pytest.warns(plk.TruncationWarning, match="exceeds the value"):
        plk.solve(replace(problem, time=1.0), replace(method, particles=1))


def test_a_released_count_has_none():
    found = pickle.loads((Path(__file__).parents[1] / "released/resources.pickle").read_bytes())
    assert found.truncation is None

import math
import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import pl_kolmogorian as plk
from pl_kolmogorian.fock import leak
from pl_kolmogorian.fock.basis import Basis, Truncation
from pl_kolmogorian.fock.bounds import LooseBoundWarning, PaperBounds, warn_if_loose
from pl_kolmogorian.fock.evolution import truncated_solution
from pl_kolmogorian.fock.kolmogorian import Drift, drift_matrix
from pl_kolmogorian.fock.states import NoBoundError, readout_factors, readout_tail
from pl_kolmogorian.learning.watch import bounded
from pl_kolmogorian.numerics import krylov, memory
from tests.fock.cases import by_scipy, converged, large_problems, random_case, with_linear
from tests.reference import CASES, TRIAD
from tests.systems import sdes, seeds

FLOWS = [plk.models.euler_bardina(2), plk.models.euler_bardina(3), plk.models.triad()]
loud = pytest.mark.filterwarnings("error")


def truncation_errors(problem, **limit):
    """The bound with its warnings, as the layer and the calibrations get it."""
    solution = bounded(problem, plk.Fock(**limit))
    warn_if_loose(problem, solution)
    return solution.bounds


def places_in(wide, basis):
    occupations = basis.occupations(len(basis))
    return [wide.index(np.repeat(np.arange(len(m)), m)) for m in occupations]


@given(seeds)
def test_the_bound_holds_on_random_problems(seed):
    problem, limit = random_case(seed)
    truncation = Truncation(problem.sde.damping, **limit)
    own, (value, doubt) = truncated_solution(problem, truncation), converged(problem)
    assert own.values[0] == pytest.approx(by_scipy(problem, **limit), abs=1e-12)
    sharpened = truncation_errors(problem, **limit)[0]
    assert abs(own.values[0] - value) - doubt <= sharpened <= own.bounds[0]


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_bound_is_close_on_the_reference_problems(case):
    for cutoff, value in case.by_cutoff.items():
        bound = plk.solve(case.problem, plk.Fock(cutoff)).errors["truncation"]
        assert 1 <= bound / abs(value - case.converged) < 2


def test_each_time_has_its_own_bound():
    times = [2.0, 0.0, 1e-3, 0.4, 0.4, 1e9]
    bounds = truncated_solution(replace(TRIAD, time=times), Truncation(np.ones(3), 4)).bounds
    for time, bound in zip(times[:-1], bounds, strict=False):
        alone = replace(TRIAD, time=time)
        error = abs(by_scipy(alone, cutoff=4) - converged(alone)[0])
        expected = truncated_solution(alone, Truncation(np.ones(3), 4)).bounds[0]
        assert error <= bound == pytest.approx(expected, rel=0.3, abs=1e-13)
    assert bounds[-1] < 1e-300


@given(seeds)
def test_the_leak_against_a_larger_matrix(seed):
    problem, limit = random_case(seed)
    sde, basis = problem.sde, Basis(Truncation(problem.sde.damping, **limit))
    wide = Basis(Truncation(sde.damping, particles=basis.truncation.particles + 1))
    inside = places_in(wide, basis)
    outside = np.setdiff1d(np.arange(len(wide)), inside)
    matrix = drift_matrix(sde, wide).toarray()[np.ix_(outside, inside)]
    form, exact = leak.ListedLeak(sde, basis, 10**6), matrix.T @ matrix
    np.testing.assert_allclose(form(np.eye(len(basis))), exact, atol=1e-10)
    assert form.level <= wide.levels[outside][matrix.any(axis=1)].min(initial=np.inf) + 1e-9


@pytest.mark.parametrize("most_dense", [0, 1000])
@given(st.one_of(sdes, st.sampled_from(FLOWS)), st.integers(1, 4))
def test_the_unlisted_leak_is_above_the_true_one(most_dense, sde, particles):
    basis = Basis(Truncation(sde.damping, particles=min(particles, 3 if sde.size > 9 else 4)))
    with mock.patch.object(leak, "_MOST_DENSE", most_dense):
        found = leak.TopLeak(sde, basis, Drift(sde, basis))(np.eye(len(basis)))
    exact = leak.ListedLeak(sde, basis, 10**6)(np.eye(len(basis)))
    assert np.linalg.eigvalsh(found - exact).min() > -1e-12 * exact.max()
    assert np.trace(found) < 12 * np.trace(exact)


@settings(max_examples=15)
@given(seeds)
def test_the_readout_tail_against_a_plain_sum(seed):
    problem, limit = random_case(seed)
    sde = problem.sde
    basis = Basis(Truncation(sde.damping, **limit))
    far = Truncation(sde.damping, particles=34)
    factors = readout_factors(far, sde.noise, problem.initial, problem.initial_variance)
    squares = math.prod(np.ix_(*factors.T**2))
    squares[tuple(basis.occupations(len(basis)).T)] = 0
    assert readout_tail(problem, basis) == pytest.approx(math.sqrt(squares.sum()), rel=1e-4)


def test_a_tiny_tail_is_not_lost_to_rounding():
    # The number of particles in a coherent state is Poisson's, here with mean 1.
    expected = math.sqrt(sum(1 / math.factorial(n) for n in range(41, 80)))
    assert readout_tail(TRIAD, Basis(Truncation(np.ones(3), 40))) == pytest.approx(
        expected, 1e-9, 0
    )


@pytest.mark.parametrize("stiffness", [0, 1, 300])
def test_krylov_steps_and_their_integrals(stiffness):
    rng = np.random.default_rng(0)
    skew, form = rng.normal(size=(50, 50)), rng.normal(size=(3, 50))
    state, probe = rng.normal(size=(2, 50))
    matrix = skew - skew.T - stiffness * np.diag(rng.random(50) ** 4)
    path = krylov.evolve(
        matrix.dot, state, probe, np.array([0.3, 1.1]), lambda v: v @ form.T @ form @ v.T
    )
    rates, vectors = scipy.linalg.eig(matrix)
    parts = np.linalg.solve(vectors, state)

    def exact(time):
        return (vectors @ (np.exp(rates * time) * parts)).real

    np.testing.assert_allclose(path.overlaps, [probe @ exact(t) for t in path.edges], atol=1e-11)
    assert {0.3, 1.1} <= set(path.edges)
    assert path.errors[-1] < 1e-10
    for start, stop, found in np.column_stack([path.edges[:-1], path.edges[1:], path.leaks])[::9]:
        integral = scipy.integrate.quad(lambda t: np.sum((form @ exact(t)) ** 2), start, stop)[0]
        assert found == pytest.approx(integral, rel=1e-9)


def test_a_leak_too_large_to_list_leaves_the_bound_from_norms(monkeypatch):
    monkeypatch.setattr(leak, "_MOST_LISTED", 0)
    case = CASES["unequal_rates"]
    bound = truncation_errors(case.problem, cutoff=6)
    norms = math.exp(-0.5) * math.sqrt(1 / 6) * math.sqrt(math.exp(1.5) - 1)
    assert bound[0] == pytest.approx(norms + abs(case.by_cutoff[6]))


@loud
def test_a_bound_above_the_value_warns():
    far = replace(TRIAD, initial=[3, 3, 0], time=[0.0, 1.0, 0.5])
    with pytest.warns(LooseBoundWarning, match=r"^The truncation bound.* t = 0.5, and at 1 more"):
        result = plk.solve(far, plk.Fock(3))
    with pytest.warns(LooseBoundWarning):
        bounds = truncation_errors(far, cutoff=3)
    np.testing.assert_array_equal(bounds, result.errors["truncation"])
    assert issubclass(LooseBoundWarning, plk.TruncationWarning)


@loud
def test_a_circuit_carries_the_same_bound_or_estimate():
    problem, method = replace(TRIAD, time=0.1), plk.Quantum(3, tolerance=1e-2, coherent=False)
    bound = plk.solve(problem, plk.Fock(3)).errors["truncation"]
    assert plk.solve(problem, method).errors["truncation"] == bound
    exact = replace(problem, initial_variance=0)
    estimate = plk.solve(exact, plk.Fock(3)).errors["truncation"]
    assert plk.solve(exact, method).errors["truncation"] == estimate


@loud
def test_a_sound_value_does_not_warn():
    result = plk.solve(replace(TRIAD, time=[0, 1, 1e6]), plk.Fock(3))
    assert result.errors["truncation"].max() < 3e-4


@loud
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"initial_variance": 0}, "initial_variance of x0 is 0"),
        ({"initial_variance": [0.5, 1, 0.5]}, "initial_variance of x1 is 1"),
        ({"initial": [20, 0, 0]}, "readout norm"),
    ],
)
def test_an_unknown_bound_gives_way_to_an_estimate(change, cause):
    problem = replace(TRIAD, **change)
    with pytest.warns(plk.TruncationWarning, match=f"^The truncation bound is unknown.*{cause}"):
        assert truncation_errors(problem, cutoff=3) is None
    with warnings.catch_warnings(action="ignore", category=plk.TruncationWarning):
        result, paths = (plk.solve(problem, m) for m in (plk.Fock(3), plk.MonteCarlo(200_000, 0)))
    assert (result.frame, "estimate" in result.notes[0]) == ("steady", True)
    doubt = 3 * paths.errors["sampling"] + paths.errors["time_step"]
    assert abs(result.value - paths.value) < result.errors["truncation"] + doubt


@loud
def test_a_basis_that_would_not_fit_is_never_begun(monkeypatch):
    monkeypatch.setattr(Basis, "__init__", lambda *_: pytest.fail("built"))
    problem = plk.Problem(plk.QuadraticSDE({}, size=1000), plk.Monomial({0: 1}), {}, 1.0)
    with pytest.warns(plk.TruncationWarning, match="^The truncation bound is unknown.*states"):
        assert truncation_errors(problem, cutoff=6) is None


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_a_tolerance_picks_the_first_cutoff_that_meets_it(case, tolerance):
    result = plk.solve(case.problem, plk.Fock(tolerance=tolerance))
    assert abs(result.value - case.converged) - 1e-9 <= result.errors["truncation"] <= tolerance
    assert plk.solve(case.problem, result.method).errors == result.errors
    assert truncation_errors(case.problem, cutoff=result.method.cutoff - 1)[0] > tolerance


def test_a_tolerance_beyond_memory_names_the_best_bound(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 2**26)
    flow = plk.models.euler_bardina(6, damping=1.0, noise=0.01)
    problem = plk.Problem(flow, plk.Monomial({1: 1}), {0: 0.05, 2: 0.05}, 0.05)
    best = plk.solve(problem, plk.Fock(3)).errors["truncation"]
    with pytest.raises(plk.TooLargeError, match=f"fits in memory is {best:.2g}, at cutoff=3"):
        plk.solve(problem, plk.Fock(tolerance=1e-11))


def test_a_tolerance_that_is_never_in_sight(monkeypatch):
    monkeypatch.setattr("pl_kolmogorian.methods.fock._BLIND_WORK", 2e6)
    problem = replace(TRIAD, sde=plk.models.triad(damping=0.01))
    with pytest.raises(plk.TooLargeError, match=r"out of reach. The best bound .* at cutoff="):
        plk.solve(problem, plk.Fock(tolerance=1e-9))


def test_a_tolerance_beyond_double_precision():
    with pytest.raises(plk.ProblemError, match=r"double precision. The best bound is .*e-1[45]"):
        plk.solve(replace(TRIAD, time=0.1), plk.Fock(tolerance=1e-30))


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({}, "Give one of"),
        ({"cutoff": 3, "tolerance": 0.1}, "Give one of"),
        ({"particles": 3, "cutoff": 3}, "Give one of"),
        ({"tolerance": 0}, "tolerance must be positive"),
    ],
)
def test_bad_limits(limits, message):
    with pytest.raises(plk.ProblemError, match=message):
        plk.Fock(**limits)


def test_the_paper_bounds_against_their_formulas():
    # The triad has J = √2 and s = q = λ = 1, and ⟨A^m⟩ = 1/2 for every m.
    gamma, kappa, energy, readout = 3 * math.sqrt(2), 12, 6.5, math.exp(0.5)

    def strong(k, p):
        w = sum(
            kappa ** (p + 1 - m)
            * (math.factorial(p + 1) / math.factorial(m)) ** 2
            * 3 ** ((p * (p + 1) - m * (m - 1)) / 2)
            / 2
            for m in range(p + 2)
        )
        return readout * math.sqrt(gamma**2 * w / k**p + 4 * gamma * math.sqrt(energy * w / k**p))

    bounds = PaperBounds(TRIAD)
    for k in (3.0, 1e5, 1e7):
        weak = readout * math.sqrt(12 * gamma * energy / math.sqrt(k))
        least = min(strong(k, p) for p in range(1, 16))
        # The paper allows the bound a quarter of the tolerance.
        assert bounds.cutoff("weak", 4 * weak) == pytest.approx(k)
        assert bounds.cutoff("strong", 4 * least) == pytest.approx(k)
    for theorem in ("weak", "strong"):
        # However loose the tolerance, the cutoff keeps the observable.
        assert bounds.cutoff(theorem, 1e9) == 1


def test_the_paper_bounds_at_their_edges():
    still = replace(TRIAD, sde=plk.QuadraticSDE({}, [1, 2, 3], size=3))
    assert PaperBounds(still).cutoff("weak", 1e-9) == 3
    with pytest.raises(NoBoundError, match="linear drift"):
        PaperBounds(replace(TRIAD, sde=with_linear(TRIAD.sde, np.random.default_rng(0))))


def test_a_large_problem_gets_a_bound_within_ten_times_its_error():
    sde, start, _ = large_problems()["Lorenz 96, N = 24"]
    problem = plk.Problem(sde, "x1", start, 0.5)
    own, far = (truncated_solution(problem, Truncation(sde.damping, p)) for p in (3, 5))
    error = abs(own.values - far.values)[0]
    assert error < plk.solve(problem, plk.Fock(3)).errors["truncation"] < 10 * error
    assert own.bounds[0] > 100 * error

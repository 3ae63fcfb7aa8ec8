"""Any equation through ``slots``, from the problem to the value."""

import functools
from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import pl_kolmogorian as plk
from pl_kolmogorian.circuits import arithmetic
from pl_kolmogorian.circuits.encodings.slots.terms import ListedTerm
from pl_kolmogorian.lchs import magnus, phases
from pl_kolmogorian.methods.quantum.planner import Planner
from tests.circuits.slots.test_terms_as_gates import ladder
from tests.methods.test_resources import assert_counts_the_program
from tests.past_the_paper import CASES
from tests.random_equations import random_case

M, P = plk.models, plk.Problem
METHOD = plk.Quantum(particles=2, tolerance=2e-3, encoding="slots", device="kolmogorian.sparse")
UNDAMPED = CASES["undamped triad"].problem
DRIVEN = plk.SDE({"x": "y - x + 0.5*cos(3*t)", "y": "-x - y"}, noise=1)
UNEVEN = plk.SDE({"x": "y*z - x", "y": "x*z - y", "z": "-2*x*y - 2*z"}, noise=[1, 1, 2])
START = [0, 0.2, 0.2, -0.15]
ARITHMETIC = {"oracles": "arithmetic", "tolerance": 5e-3}
THERMAL = M.thermal_navier_stokes(1.5, dimensions=2, temperature=0.05, forcing=0.2)
VISCOUS = M.navier_stokes(1.5, noise=0.1, drag=0.5)
RING = arithmetic.ring_oracles(5, {(1, -1): 1, (-2, -1): -1})

#: The problem, the method's settings and the frame that it should take.
RUNS = {
    "several times": (
        P(UNDAMPED.sde, "z^2 + x*y + z", [0.3, 0.3, 0], [0, 0.3, 0.1], 0.2),
        {},
        "expanding",
    ),
    "node circuits": (replace(UNDAMPED, time=0.5), {"coherent": False}, "expanding"),
    "a cubic drift, undamped": (
        P(M.four_wave_mixing(1, damping=0, hopping=0), "im0", {0: 0.5}, 0.1, 0.5),
        {"particles": 3, "tolerance": 1e-2},
        "expanding",
    ),
    "a stationary correlation": (
        P(M.four_wave_mixing(1), plk.Correlation("im0", "re0 + 1"), "stationary", 0.3),
        {"particles": 3},
        "steady",
    ),
    "a forcing in time": (
        P(DRIVEN, plk.Correlation("x^2", "x"), [0, 0], 0.5, 0.5),
        {"tolerance": 5e-3},
        "steady",
    ),
    "a noise and a variance for each": (P(UNEVEN, "z", [0.3, 0.3, 0], 0.4, 0.4), {}, "steady"),
    "terms longer than the slots": (
        P(M.four_wave_mixing(2), "im0", {0: 0.5}, 0.3, 0.5),
        {"particles": 1},
        "steady",
    ),
    "a moving correlation": (
        P(plk.SDE({"x": "-x - 0.3*x^2"}, noise=0.3), plk.Correlation("x", "x"), [0.5], 0.3, 0.2),
        {},
        "moving",
    ),
    "multiplicative noise": (
        P(plk.SDE({"x": "x - x^2"}, diffusion={"x": "0.5*x"}), "x^3", [0.6], 0.15, 0.05),
        {"particles": 3, "tolerance": 3e-4},
        "moving",
    ),
    "an undamped ring": (
        P(M.lorenz96(5, damping=0, noise=0.3), "x0", {1: 0.5, 4: 0.5}, 0.3, 0.4),
        ARITHMETIC,
        "expanding",
    ),
    "an undamped flow": (
        P(M.euler_bardina(1.5, damping=0, noise=0.02), "x0 + x1", START, 0.1, 0.05),
        ARITHMETIC,
        "expanding",
    ),
    "a thermal, forced flow": (P(THERMAL, "x0", START, 0.2, 0.05), ARITHMETIC, "steady"),
    "a viscous velocity": (
        P(VISCOUS, VISCOUS.velocity_at([0.2, 0.1], 1), START, 0.2),
        {**ARITHMETIC, "particles": 1},
        "steady",
    ),
    "a thermal velocity": (
        P(THERMAL, THERMAL.velocity_at([0.2, 0.1], 0), START, 0.2, 0.05),
        {**ARITHMETIC, "particles": 1},
        "steady",
    ),
    "oracles of one's own": (
        P(M.lorenz96(5, forcing=0.2), "x0", {1: 0.4, 4: 0.4}, 0.3),
        {"oracles": RING},
        "steady",
    ),
}


def checked(problem, method, frame):
    result = plk.solve(problem, method)
    exact = plk.solve(problem, plk.Fock(particles=method.particles, frame=frame))
    assert (result.frame, result.encoding) == (frame, "slots")
    stated = sum(result.errors[each] for each in ("lchs", "polynomial", "rounding", "time_step"))
    assert np.all(np.abs(result.value - exact.value) <= stated + 1e-9)
    assert np.all(stated <= method.tolerance)
    assert np.max(np.abs(exact.value - result.closure)) > 10 * method.tolerance
    return result


@pytest.mark.filterwarnings("ignore::pl_kolmogorian.TruncationWarning")
@pytest.mark.parametrize("name", RUNS)
def test_the_circuit_gives_the_truncated_value(name):
    problem, options, frame = RUNS[name]
    checked(problem, replace(METHOD, **options), frame)


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("forced 2D flow", "extreme eigenvalues"),
        ("four-wave mixing", "proven bound from the terms"),
    ],
)
def test_the_quick_ones_of_the_six(name, note):
    case = CASES[name]
    assert note in " ".join(checked(case.problem, case.method, case.frame).notes)


@pytest.mark.parametrize("name", CASES)
def test_the_six_are_nonlinear_and_agree_with_paths(name):
    case = CASES[name]
    assert Planner(case.problem, case.method).found.frame.name == case.frame
    exact = plk.solve(case.problem, plk.Fock(particles=case.particles, frame=case.frame))
    paths = plk.solve(case.problem, plk.MonteCarlo(50_000, seed=0))
    stated = exact.errors["truncation"] + 3 * paths.errors["sampling"] + paths.errors["time_step"]
    assert abs(exact.value - paths.value) <= stated
    assert abs(exact.value - case.without_nonlinearity) > 10 * case.tolerance


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("several times", {"shots": "auto", "tolerance": 0.02}),
        ("node circuits", {"shots": 1000}),
        ("a stationary correlation", {"estimator": "amplitude", "tolerance": 0.1}),
        ("multiplicative noise", {"tolerance": 1e-2}),
        ("a thermal velocity", {}),
    ],
)
def test_the_count_is_that_of_the_gates(name, options):
    problem, own, _ = RUNS[name]
    assert_counts_the_program(problem, replace(METHOD, **(own | options)))


def matrix_of(generator, vector, states):
    total = np.zeros((len(states),) * 2)
    for family, up, down in generator.split(vector):
        assert isinstance(family, ListedTerm)
        for row, raising, lowering in zip(family.indices, up, down, strict=True):
            term = ladder(states, row[: family.creators], row[family.creators :])
            total += raising * term + lowering * term.T
    return total


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(0, 99))
def test_the_steps_of_a_random_equation_are_within_their_error(seed):
    """Their product is taken as matrices here, since as gates it would take minutes."""
    problem = replace(random_case(seed, sizes=(1,)).problem, time=0.3)
    method = replace(METHOD, particles=4, frame="moving", tolerance=1e-4)
    slots = Planner(problem, method).encoding
    planned, weighted = slots.product(0.3, method.accuracy, False), slots.priced(0.3)
    evolution, states = planned.overlap.evolution, [(n,) for n in range(5)]
    product = evolution.exponents[0].hamiltonian.args[0]
    exponents = [matrix_of(product.generator, each.exponent, states) for each in product.factors]
    whole = functools.reduce(np.matmul, map(scipy.linalg.expm, exponents))
    observable = np.bincount(weighted.observable._levels, weighted.observable._amplitudes, 5)
    exact = plk.solve(problem, plk.Fock(particles=4, frame="moving"))
    assert abs(exact.closure + whole[0] @ observable - exact.value) <= planned.time_step + 1e-8
    assert planned.time_step < 1e-4
    scaled = (product.weights[:, None] * each / product.weights for each in exponents)
    assert sum(map(magnus.top_eigenvalue, scaled)) <= evolution.growth + 1e-9


@pytest.mark.parametrize("angle", [0, 1e-3, 2, 300])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-12])
def test_a_simulation_in_a_product_is_all_but_unitary(angle, tolerance):
    angles, alpha, error = phases.rotations(angle, tolerance, True)
    x = np.linspace(-1, 1, 9)
    w = -1j * np.exp(1j * np.arccos(x))
    found = np.polyval(phases._polynomial(angles)[::-1], w) / w ** (len(angles) // 2)
    assert np.abs(alpha * found - np.exp(-1j * angle * x)).max() <= error + 1e-12
    assert 0 < alpha - 1 <= 2.001 * tolerance


@pytest.mark.parametrize(
    "problem", [P(M.phi4(2), "x0", {0: 0.5}, 0.1), P(DRIVEN, "x^2", [1, 0], 0.3)]
)
def test_no_circuit_runs_where_nothing_reaches_the_readout(problem):
    result = plk.solve(problem, replace(METHOD, frame="moving"))
    assert (result.circuits, result.value) == (0, result.closure)


def test_auto_takes_the_slots_once_ranked_does_not_fit():
    problem = P(M.four_wave_mixing(12), "im0", {0: 0.5}, 0.1, 0.5)
    planner = plk.build(problem, plk.Quantum(particles=3)).planned.planner
    assert (planner.name, planner.found.frame.name) == ("slots", "steady")


@pytest.mark.parametrize(
    ("problem", "options", "error", "message"),
    [
        (
            replace(UNDAMPED, initial_variance=0),
            {"frame": "expanding"},
            plk.ProblemError,
            "is exact.*initial_variance to be one number above 0",
        ),
        (
            P(M.euler_bardina(2**12, damping=0), "x0", {}, 1.0, 0),
            {},
            plk.ProblemError,
            "is exact.*initial_variance to be one number above 0",
        ),
        (
            UNDAMPED,
            {"encoding": "multiset"},
            plk.ProblemError,
            "x has no damping.*encoding='slots'",
        ),
        (
            P(M.lorenz96(4, forcing=8), "x0", {}, 1.0),
            ARITHMETIC,
            plk.ProblemError,
            "forced on every site",
        ),
        (
            P(VISCOUS, "x0", {}, 1.0),
            {**ARITHMETIC, "frame": "moving"},
            plk.ProblemError,
            "need the steady or the expanding",
        ),
        (
            P(VISCOUS, "x0", {}, 1.0),
            {**ARITHMETIC, "encoding": "multiset"},
            plk.ProblemError,
            "only the slots",
        ),
        (
            P(VISCOUS, "x0", {}, 1.0),
            {**ARITHMETIC, "particles": None, "cutoff": 4},
            plk.ProblemError,
            "take particles",
        ),
        (
            P(M.lorenz96(5, damping=0), "x0", {}, 1.0, 1),
            {"oracles": RING},
            plk.ProblemError,
            "damping above 0",
        ),
        (
            P(M.lorenz96(10**12, forcing=8), "x0", {}, 1.0),
            {},
            plk.TooLargeError,
            "forced on every variable",
        ),
        (
            P(M.lorenz96(3000, forcing=8), "x0", {}, 1.0),
            {"particles": 3},
            plk.TooLargeError,
            "Use fewer variables",
        ),
        (
            P(M.lorenz96(40, forcing=8), "x0", {}, 1.0),
            {"particles": 3, "device": "lightning.qubit"},
            plk.TooLargeError,
            "qubits",
        ),
        (UNDAMPED, {"particles": 500}, plk.TooLargeError, "up to 64 particles"),
        (UNDAMPED, {"tolerance": 1e-11}, plk.ProblemError, "beyond double precision"),
    ],
)
def test_what_is_refused_before_any_circuit_runs(problem, options, error, message, monkeypatch):
    monkeypatch.setattr(qp, "execute", lambda *_, **__: pytest.fail("ran"))
    with pytest.raises(error, match=message):
        plk.solve(problem, replace(METHOD, **options))


def test_no_damping_needs_an_initial_variance():
    with pytest.raises(plk.ProblemError, match=r"initial_variance is needed.*Give a number"):
        P(M.euler_bardina(2**12, damping=0), "x0", {}, 1.0)


@pytest.mark.parametrize(
    "pulse",
    [
        "25*(tanh((t - 0.328)/0.0005) - tanh((t - 0.338)/0.0005))",
        "56.419*exp(-((t - 1/3)/0.005)^2)",
    ],
)
def test_a_pulse_is_not_missed(pulse):
    problem = P(plk.SDE({"x": f"{pulse} - x"}, noise=1), "x", [0], 1.0, 0.5)
    result = plk.solve(problem, replace(METHOD, particles=1, tolerance=1e-2))
    assert (result.frame, result.value) == (
        "steady",
        pytest.approx(0.5 / np.e ** (2 / 3), abs=1e-2),
    )


def test_a_cutoff_below_one_particle_leaves_the_closure():
    with pytest.warns(plk.TruncationWarning):
        result = plk.solve(UNDAMPED, replace(METHOD, particles=None, cutoff=0.5))
    assert (result.value, result.circuits) == (0, 0)


def test_a_stationary_start_counts_the_damping_in_a_linear_drift():
    sde = plk.QuadraticSDE({}, 1.0, 1.0, size=2, linear=-np.eye(2))
    found = plk.solve(P(sde, "x0^2", "stationary", [0, 1]), plk.Fock(particles=2))
    np.testing.assert_allclose(found.value, 0.25)


@pytest.mark.parametrize(
    ("sde", "message"),
    [
        (plk.circuits.OracleSDE(5, [1, 1, 2, 1, 1]), "rates differ"),
        (M.triad(noise=0), "is gone by"),
    ],
)
def test_what_the_expanding_frame_refuses(sde, message):
    with pytest.raises(plk.ProblemError, match=message):
        plk.resources(P(sde, "x0", {}, 500, 0.5), replace(METHOD, frame="expanding", oracles=RING))

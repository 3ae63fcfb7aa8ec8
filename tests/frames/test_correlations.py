"""Correlations, and starts from a stationary law."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from scipy.integrate import quad

import pl_kolmogorian as plk
from tests.equations import problem_of
from tests.systems import seeds

WELL = plk.SDE({"x": "x - x^3"}, noise=0.5)
TRIAD = plk.Problem(plk.models.triad(), plk.Correlation("z", "z"), "stationary", [0, 0.5])


def reach(result):
    return sum(result.errors.values()) + 3 * result.errors["sampling"] + 1e-10


@pytest.mark.parametrize(
    "method", [plk.Fock(1), plk.Quantum(particles=1), plk.MonteCarlo(50_000, 0)]
)
def test_the_velocity_of_a_brownian_particle(method):
    sde = plk.SDE({"v": "-0.5*v"}, noise=10)
    result = plk.solve(plk.Problem(sde, plk.Correlation("v", "v"), "stationary", 1.0), method)
    assert abs(result.value - 10 * math.exp(-0.5)) <= reach(result) < 0.25


@settings(max_examples=6)
@given(seeds)
def test_a_linear_equation_against_its_regression_formula(seed):
    rng = np.random.default_rng(seed)
    rates, force, gains = rng.normal(size=(2, 2)), rng.normal(size=2), rng.normal(size=(2, 1))
    rates -= (np.linalg.eigvals(rates).real.max() + 0.5) * np.eye(2)
    drift = {
        n: f"({a})*x + ({b})*y + ({c})" for n, (a, b), c in zip("xy", rates, force, strict=True)
    }
    sde = plk.SDE(drift, noise=gains @ gains.T)
    problem = plk.Problem(sde, plk.Correlation("y", "x + 1"), "stationary", 0.7)
    mean = -np.linalg.solve(rates, force)
    sums = np.kron(rates, np.eye(2)) + np.kron(np.eye(2), rates)
    covariance = np.linalg.solve(sums, -(gains @ gains.T).ravel()).reshape(2, 2)
    exact = (scipy.linalg.expm(0.7 * rates) @ covariance)[1, 0] + mean[1] * (mean[0] + 1)
    assert plk.solve(problem, plk.Fock(1)).value == pytest.approx(exact, rel=1e-7, abs=1e-8)
    assert plk.solve(problem, plk.Quantum(1)).value == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(
    "method",
    [
        plk.Quantum(3, 1e-2),
        plk.Quantum(3, 1e-3, encoding="ranked"),
        plk.Quantum(2, 1e-2, encoding="multiset", device="kolmogorian.sparse", coherent=False),
        plk.Quantum(3, 1e-3, frame="moving"),
    ],
    ids=repr,
)
def test_the_triads_autocorrelation_as_gates(method):
    circuit, paths = plk.solve(TRIAD, method), plk.solve(TRIAD, plk.MonteCarlo(400_000, 0))
    exact = plk.solve(TRIAD, plk.Fock(method.cutoff))
    np.testing.assert_allclose(circuit.value, exact.value, atol=method.tolerance)
    assert np.all(np.abs(circuit.value - paths.value) <= reach(circuit) + reach(paths))
    # Without the drift it would be 0.303.
    assert abs(circuit.value[1] - 0.5 * math.exp(-0.5)) > 4 * method.tolerance


@pytest.mark.parametrize("encoding", ["slots", "ranked"])
def test_two_observables_with_means_and_several_particles(encoding):
    problem = replace(TRIAD, observable=plk.Correlation("z + x^2", "x*y + z^2 + y"), time=0.2)
    method = plk.Quantum(2, 3e-3, encoding=encoding, device="kolmogorian.sparse")
    exact, paths = plk.solve(problem, plk.Fock(2)), plk.solve(problem, plk.MonteCarlo(200_000, 0))
    assert abs(exact.value - paths.value) <= reach(exact) + reach(paths)
    assert abs(exact.value - plk.solve(problem, plk.Fock(12)).value) <= reach(exact)
    circuit = plk.solve(problem, method)
    assert (circuit.value, circuit.closure) == (
        pytest.approx(exact.value, abs=3e-3),
        pytest.approx(0.25),
    )
    assert plk.resources(problem, method).qubits == circuit.qubits


def test_the_shots_of_a_flows_correlation_do_not_grow_with_its_size():
    def counted(wavenumber):
        flow = plk.models.euler_bardina(wavenumber, alpha=1, beta=1.6, damping=1, noise=1)
        velocity = flow.velocity_at([0.1, 0.2], 0, filtered=True)
        problem = plk.Problem(flow, plk.Correlation(velocity, velocity), "stationary", 0.5)
        return plk.resources(problem, plk.Quantum(particles=3, tolerance=1e-2))

    assert 0 < counted(2**24).shots <= 1.5 * counted(2**8).shots


def test_a_correlation_from_a_gaussian_start():
    problem = replace(
        problem_of("logistic"), observable=plk.Correlation("x", "x^2"), initial_variance=0.002
    )
    exact, paths = plk.solve(problem, plk.Fock(4)), plk.solve(problem, plk.MonteCarlo(400_000, 0))
    assert (
        abs(exact.value - paths.value)
        <= reach(exact) + reach(paths)
        < abs(exact.value - exact.closure) / 3
    )
    assert plk.solve(problem, plk.Quantum(4, 1e-4)).value == pytest.approx(exact.value, abs=1e-4)


def test_the_double_well_against_quadrature():
    first, second = (
        quad(lambda x, n=n: x**n * math.exp(2 * x**2 - x**4), -6, 6)[0] for n in (0, 2)
    )
    problem = plk.Problem(WELL, "x^2", "stationary", 0)
    for method in (plk.Fock(tolerance=1e-4), plk.Fock(10), plk.Fock(40), plk.MonteCarlo(5000, 0)):
        result = plk.solve(problem, method)
        assert abs(result.value - second / first) <= reach(result)
    assert reach(plk.solve(problem, plk.Fock(tolerance=1e-4))) <= 1e-4


def test_the_double_wells_correlation_against_a_grid():
    x = np.linspace(-2.6, 2.6, 401)
    root, h = np.exp(x**2 - x**4 / 2), x[1] - x[0]
    # Hops between neighbours that keep the law root², made symmetric.
    hops = np.full(len(x) - 1, 0.25 / h**2)
    leaving = np.append(hops * root[1:] / root[:-1], 0) + np.append(0, hops * root[:-1] / root[1:])
    rates, modes = scipy.linalg.eigh_tridiagonal(-leaving, hops)
    exact = np.exp(np.outer([2, 0, 1], rates)) @ (x * root @ modes) ** 2 / (root @ root)
    result = plk.solve(
        plk.Problem(WELL, plk.Correlation("x", "x"), "stationary", [2, 0, 1]), plk.Fock(30)
    )
    np.testing.assert_allclose(result.value, exact, atol=3e-5)


@pytest.mark.parametrize("method", [plk.Fock(3), plk.MonteCarlo(100), plk.Quantum(3)])
@pytest.mark.parametrize(
    ("drift", "message"), [("0", "never decays"), ("x", "grows at the rate 1")]
)
def test_a_linear_equation_with_no_stationary_law(drift, message, method):
    with pytest.raises(plk.ProblemError, match=message):
        plk.solve(plk.Problem(plk.SDE({"x": drift}, noise=1), "x^2", "stationary", 0), method)


@pytest.mark.parametrize(
    ("drift", "message"),
    [({"x": "y", "y": "-y^3"}, "gave up"), ({"x": "x^2 - x"}, "has no stationary law")],
)
def test_a_nonlinear_equation_with_none(drift, message, monkeypatch):
    monkeypatch.setattr("pl_kolmogorian.classical.stationary.search._MOST_SECONDS", 0.3)
    with pytest.raises(plk.ProblemError, match=message):
        plk.solve(plk.Problem(plk.SDE(drift, noise=0.1), "x^2", "stationary", 0), plk.Fock(3))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: replace(problem_of("driven-duffing"), initial="stationary"), "depends on t"),
        (lambda: replace(TRIAD, initial_variance=1), "a stationary start has its own"),
        (lambda: replace(TRIAD, initial="steady"), "numbers or 'stationary'"),
        (lambda: replace(TRIAD, observable=plk.Correlation("z", "w")), "'w' is not a variable"),
        (lambda: plk.solve(TRIAD, plk.QDrift()), "is a correlation"),
        (lambda: plk.solve(TRIAD, plk.ActiveModes(1)), "is a correlation"),
        (lambda: plk.build(plk.Problem(WELL, "x", "stationary", 0), plk.Quantum(3)), "Gaussian"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(plk.ProblemError, match=message):
        make()


def test_a_file_and_its_checkpoint(tmp_path):
    path = tmp_path / "p.toml"
    question = 'observable = {later = "z", earlier = "z"}\ninitial = "stationary"'
    path.write_text(f'format = 2\ntime = [0, 0.5]\n{question}\n[model]\nname = "triad"')
    method = plk.MonteCarlo(1000, 0, checkpoint=tmp_path / "run.json")
    first = plk.solve(plk.load_problem(path), method)
    np.testing.assert_array_equal(
        first.value, plk.solve(TRIAD, replace(method, checkpoint=None)).value
    )
    with pytest.raises(plk.ProblemError, match="another observable"):
        plk.solve(replace(TRIAD, observable=plk.Correlation("z", "x")), method)


def test_heavy_tails_are_warned_of():
    problem = plk.Problem(plk.SDE({"x": "0"}, diffusion={"x": "x"}), "x^4", [1], 1.0)
    with pytest.warns(RuntimeWarning, match="heavy tails"):
        plk.solve(problem, plk.MonteCarlo(5000, 0))
    assert plk.solve(problem, plk.Fock(4)).value == pytest.approx(math.exp(6))
    with pytest.warns(plk.TruncationWarning, match="heavy tails"):
        plk.solve(replace(problem, observable="x^7"), plk.Fock(3))


def stationary(observable, drift, **rest):
    return plk.Problem(plk.SDE(drift, **rest), observable, "stationary", time=0)


@pytest.mark.parametrize(
    ("observable", "drift", "noise", "right"),
    [
        ("1e10*x^2", {"x": "v", "v": "-1e10*x - 1000*v"}, [0, 2000], 1),
        ("1e14*x^2", {"x": "v", "v": "-1e14*x - 1000*v"}, [0, 2000], 1),
        ("1e28*y^2", {"x": "-x", "y": "1e-14*x - y"}, [1, 0], 0.25),
        ("x^2 + y^2", {"x": "y - x", "y": "-y"}, [1, 0], 0.5),
        (
            "x^2 + z^2",
            {"x": "-x", "y": "-y", "z": "x - y - z"},
            [[1, 1, 0], [1, 1, 0], [0] * 3],
            0.5,
        ),
    ],
)
def test_a_linear_law_in_any_units(observable, drift, noise, right):
    found = plk.solve(stationary(observable, drift, noise=noise), plk.Fock(particles=2))
    assert found.value == pytest.approx(right, rel=1e-9)


def test_a_random_walk_behind_a_wide_mode_is_refused(monkeypatch):
    monkeypatch.setattr("pl_kolmogorian.classical.stationary.search._MOST_SECONDS", 1.0)
    drift = {"x": "y - x - 1e-9*(x - y)^3", "y": "x - y + 1e-9*(x - y)^3"}
    problem = stationary("(x + y)^2", drift, diffusion=[[1, 200], [1, -200]])
    with pytest.raises(plk.ProblemError, match="still remember"):
        plk.solve(problem, plk.MonteCarlo(100, seed=0))


def test_no_path_starts_beyond_the_edge_of_the_law():
    problem = stationary("x", {"x": "x - x^2"}, diffusion={"x": "1.2*x"})
    found = plk.solve(problem, plk.MonteCarlo(5000, seed=1))
    assert abs(found.value - (1 - 1.2**2 / 2)) < 4 * found.errors["sampling"]


def test_an_infinite_moment_is_warned_of():
    problem = stationary("x^4", {"x": "-x"}, noise=1, diffusion={"x": "0.9*x"})
    with pytest.warns(plk.TruncationWarning, match="may not exist|not converged"):
        plk.solve(problem, plk.Fock(particles=4))


def test_the_error_covers_a_law_on_a_ring():
    drift = {"x": "x - 3*y - x*(x^2 + y^2)", "y": "y + 3*x - y*(x^2 + y^2)"}
    found = plk.solve(stationary("x^2", drift, noise=0.5), plk.Fock(particles=12))
    # By quadrature of exp(2r² - r⁴).
    assert abs(found.value - 0.556318) < found.errors["truncation"]


def test_a_control_that_is_exact_still_states_its_own_steps():
    times, sde = np.array([0, 0.5, 1]), plk.SDE({"x": "-x"}, noise=2)
    problem = plk.Problem(sde, plk.Correlation("x", "x"), "stationary", times)
    found = plk.solve(problem, tolerance=1e-2)
    stated = 4 * found.errors["sampling"] + found.errors["time_step"] + found.errors["truncation"]
    assert np.all(np.abs(found.value - np.exp(-times)) <= stated)

"""Stationary laws that are narrow, far off, slow, stiff or split between wells."""

import warnings

import numpy as np
import pytest
import scipy.linalg
from scipy.special import iv

import pl_kolmogorian as plk
from tests.invariance import stated_error

PATHS = plk.MonteCarlo(2000, seed=0)


def stationary(observable, drift, time=1.0, **rest):
    return plk.Problem(plk.SDE(drift, **rest), observable, "stationary", time)


def moment(power, log_density):
    x = np.linspace(-5, 5, 100_001)
    return np.average(x**power, weights=np.exp(log_density(x) - log_density(x).max()))


def tilted(tilt, noise):
    """The mean of x for x - x^3 + tilt."""
    return moment(1, lambda x: (x**2 - x**4 / 2 + 2 * tilt * x) / noise)


def assert_right(problem, right, *methods):
    for method in methods:
        found = plk.solve(problem, method) if method else plk.solve(problem, tolerance=1e-5)
        assert np.all(np.abs(found.value - right) <= stated_error(found) + 1e-11 * abs(right))
        assert np.all(stated_error(found) <= (0.3 * max(abs(right), 0.5) if method else 1e-5))


SQUARE = moment(2, lambda x: -(x**2) - x**4 / 2)
CASES = {
    "narrow": (
        stationary("(x - 0.5)^2", {"x": "v", "v": "-12000*(x-0.5)^5 - v"}, noise=[0, 2]),
        moment(2, lambda x: -2000 * x**6),
        12,
    ),
    "slow": (
        stationary("x^2 + y", {"x": "-x - x^3", "y": "0.01*(20 - y)"}, noise=1),
        SQUARE + 20,
        12,
    ),
    "far off": (
        stationary("x^2 * (y - 1e8)^2", {"x": "-x - x^3", "y": "0.5*(1e8 - y)"}, noise=1),
        SQUARE,
        12,
    ),
    "wells": (stationary("x", {"x": "x - x^3 + 0.05"}, noise=0.1), tilted(0.05, 0.1), 100),
    "walls": (stationary("x^2", {"x": "x - x^3"}, diffusion={"x": "0.5*x"}), 1 - 0.5**2 / 2, 12),
    "slow follower": (
        stationary("y", {"x": "-x - x^3", "y": "1e-6*(x^2 - y)"}, noise=[1, 1e-6]),
        SQUARE,
        12,
    ),
    "slow follower with no noise": (
        stationary("y", {"x": "-x - x^3", "y": "1e-3*(x^2 - y)"}, noise=[1, 0]),
        SQUARE,
        12,
    ),
    "overdamped": (
        stationary("x^2", {"x": "v", "v": "-1e4*(x + x^3 + v)"}, noise=[0, 1e8]),
        SQUARE,
        12,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_every_method_gives_the_right_value(name):
    problem, right, particles = CASES[name]
    assert_right(problem, right, None, PATHS, plk.Fock(particles=particles))


def test_a_tolerance_takes_fock_on_to_the_second_well():
    assert_right(*CASES["wells"][:2], plk.Fock(tolerance=1e-4))


@pytest.mark.parametrize(
    ("drift", "noise"),
    [
        ({"x": "x - x^3 + 0.001"}, 0.002),
        ({"x": "v", "v": "x - x^3 + 0.001 - v"}, [0, 0.002]),
        ({"x": "x - x^3 + 0.001 + 50*(y - x)", "y": "50*(x - y)"}, 0.002),
    ],
)
def test_wells_that_no_path_crosses_get_their_weights(drift, noise):
    problem = stationary("x", drift, noise=noise)
    assert_right(problem, tilted(0.001, 0.002), None, PATHS)
    with pytest.warns(plk.TruncationWarning, match="not converged"):
        found = plk.solve(problem, plk.Fock(particles=8))
    assert abs(found.value - tilted(0.001, 0.002)) <= stated_error(found) + 1e-11


def test_a_well_too_light_for_the_paths_is_in_their_error():
    assert_right(stationary("x", {"x": "x - x^3 + 3e-5"}, noise=1e-5), tilted(3e-5, 1e-5), PATHS)


def test_a_filter_of_deep_wells():
    problem = stationary("y", {"x": "x - x^3 + 0.001", "y": "x - y"}, noise=0.002)
    assert_right(problem, tilted(0.001, 0.002), PATHS)


def test_a_fast_follower_with_no_noise():
    problem = stationary("y", {"x": "-x - x^3", "y": "1e5*(x^2 - y)"}, noise=[1, 0])
    assert_right(problem, SQUARE, PATHS, plk.Fock(particles=12))


def test_a_well_too_shallow_for_the_closure_keeps_the_potential():
    problem = stationary("x", {"x": "v", "v": "x - x^3 + 0.1 - v"}, noise=[0, 0.3])
    assert_right(problem, tilted(0.1, 0.3), None)
    assert "exp(-V)" in plk.solve(problem, tolerance=1e-5).notes[0]


def test_a_fast_variable_on_a_curve():
    # E[x] = E[y²] exactly, and x = y² to within 1e-5, so y has the drift 0.3 y² - y - y³.
    problem = stationary("x", {"x": "-1e5*(x - y^2)", "y": "0.3*x - y - y^3"}, noise=1)
    right = moment(2, lambda y: 0.2 * y**3 - y**2 - y**4 / 2)
    for found in (plk.solve(problem, tolerance=1e-2), plk.solve(problem, PATHS)):
        assert abs(found.value - right) <= stated_error(found) + 1e-5 < 0.05


def test_a_stiff_gradient_flow_with_two_wells():
    # x is Gaussian about y, and leaves y the density that it would have alone.
    drift = {"x": "1e4*(y - x)", "y": "10*(x - y) + y - y^3 + 0.05"}
    assert_right(stationary("y", drift, noise=[100, 0.1]), tilted(0.05, 0.1), None, PATHS)


def test_a_stiff_chain_goes_to_fock(monkeypatch):
    monkeypatch.setattr("pl_kolmogorian.classical.stationary.search._MOST_SECONDS", 0.5)
    drift = {"x": "-x - x^3", "y": "1e-6*(x^2 - z)", "z": "y - z"}
    problem = stationary("z", drift, noise=[1, 1e-6, 1])
    found = plk.solve(problem, tolerance=1e-2)
    assert abs(found.value - SQUARE) <= stated_error(found) <= 1e-2
    with pytest.raises(plk.ProblemError, match=r"gave up.*stiff.*Fock"):
        plk.solve(problem, PATHS)


def test_a_correlation_in_unequal_wells_against_a_grid():
    x = np.linspace(-2, 2, 2001)
    root = np.exp(5 * (x**2 - x**4 / 2 + 0.1 * x))
    hops = np.full(len(x) - 1, 0.05 / (x[1] - x[0]) ** 2)
    leaving = np.append(hops * root[1:] / root[:-1], 0) + np.append(0, hops * root[:-1] / root[1:])
    rates, modes = scipy.linalg.eigh_tridiagonal(-leaving, hops)
    right = np.exp(np.outer([0, 30], rates)) @ (x * root @ modes) ** 2 / (root @ root)
    problem = stationary(plk.Correlation("x", "x"), {"x": "x - x^3 + 0.05"}, [0, 30], noise=0.1)
    for method in (PATHS, plk.Fock(particles=100)):
        found = plk.solve(problem, method)
        assert np.all(np.abs(found.value - right) <= stated_error(found) + 1e-6)


#: In X and Y, each with its noise, an observable, and its mean.
FORMS = {
    "scalar": ("X - X^3 + 0.1", "-Y", (0.3, 1), "X", tilted(0.1, 0.3)),
    "langevin": ("Y", "X - X^3 + 0.1 - Y", (0, 0.3), "X", tilted(0.1, 0.3)),
    "stiff": ("-X - X^3", "1e-5*(X^2 - Y)", (1, 1e-5), "Y", SQUARE),
    "driven": ("-X - X^3", "X^2 - Y", (1, 1), "Y", SQUARE),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", FORMS)
def test_units_origins_and_unrelated_variables_change_nothing(name, seed):
    rng = np.random.default_rng([seed, len(name)])
    *rows, noise, observable, right = FORMS[name]
    units, rate = 10.0 ** rng.integers(-9, 10, 2), 10.0 ** rng.integers(-9, 10)
    origins = units * 10.0 ** rng.integers(0, 7, 2) * rng.choice([-1, 0, 1], 2)

    def typed(text):
        for old, unit, origin in zip("XY", units, origins, strict=True):
            text = text.replace(old, f"(({old.lower()} - ({origin}))/{unit})")
        return text

    drift = {n: f"{rate * u}*({typed(row)})" for n, u, row in zip("xy", units, rows, strict=True)}
    drift |= {"c": "0", "w": "1e12*(1e18 - w)"}
    problem = stationary(typed(observable), drift, noise=[*(rate * units**2 * noise), 0, 1e30])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", plk.TruncationWarning)
        results = [plk.solve(problem, m) for m in (PATHS, plk.Fock(particles=12))]
    for found in (*results, plk.solve(problem, tolerance=0.03)):
        assert abs(found.value - right) <= stated_error(found) + 1e-9
    assert stated_error(results[0]) < 0.1


def test_a_constant_beside_a_linear_equation():
    problem = stationary("x^2", {"x": "-1e-15*x", "y": "-y", "c": "0"}, noise=[2e-15, 1, 0])
    assert plk.solve(problem, plk.Fock(particles=2)).value == pytest.approx(1)


def test_laws_that_differ_are_warned_of():
    problem = stationary("x^3", {"x": "x - x^3"}, diffusion={"x": "0.5*x"})
    with pytest.warns(RuntimeWarning, match="several stationary laws"):
        assert plk.solve(problem, tolerance=1e-3).value > 0


def test_noise_that_kills_leaves_a_point():
    assert_right(stationary("x + 1", {"x": "x - x^3"}, diffusion={"x": "2*x"}), 1, None, PATHS)


@pytest.mark.parametrize(
    ("drift", "rest"),
    [
        ({"x": "x^3 - x"}, {"noise": 1e-3}),
        ({"x": "1 + x"}, {"diffusion": {"x": "x"}}),
        ({"x": "-x^3", "y": "y^2"}, {"noise": 1}),
        ({"x": "-x^3", "y": "0"}, {"noise": 1}),
    ],
)
def test_an_equation_with_no_law_is_told_so(drift, rest):
    with pytest.raises(plk.ProblemError, match=r"has no (one )?stationary law"):
        plk.solve(stationary(" + ".join(drift), drift, **rest), tolerance=1e-2)


@pytest.mark.parametrize(
    "drift", [{"x": "x^2 - x + y", "y": "-y"}, {"x": "x^3 - x + 0.1*y", "y": "0.1*x - y"}]
)
def test_a_well_that_paths_can_leave_for_good_is_not_taken_for_a_law(drift):
    with pytest.raises(plk.ProblemError, match="gave up, since a path blew up"):
        plk.solve(stationary("x^2", drift, noise=1e-3), tolerance=1e-2)


def test_a_search_that_gives_up_says_so(monkeypatch):
    monkeypatch.setattr("pl_kolmogorian.classical.stationary.search._MOST_SECONDS", 0.5)
    drift = {"x": "x - x^3 + 0.1*y + 0.01", "y": "z - y", "z": "x - z"}
    with pytest.raises(plk.ProblemError, match=r"gave up.*2 stable equilibria") as caught:
        plk.solve(stationary("x", drift, noise=0.01), PATHS)
    assert "no stationary law" not in str(caught.value)


def test_a_quadrature_is_stored_and_repeated(tmp_path):
    problem = CASES["wells"][0]
    plk.save_result(found := plk.solve(problem, tolerance=1e-6), tmp_path / "r.json")
    assert plk.solve(problem, plk.load_result(tmp_path / "r.json").method).value == found.value


@pytest.mark.parametrize("method", [PATHS, plk.Fock(particles=12)], ids=["paths", "fock"])
def test_a_variable_that_nothing_reads_need_not_settle(method):
    for drift, asked, time, right in (
        ({"x": "v", "v": "-0.5*v"}, plk.Correlation("v", "v"), 1.0, np.exp(-0.5)),
        ({"x": "v + x^2", "v": "-v - v^3"}, "v^2", 0.0, SQUARE),
    ):
        sde = plk.SDE(drift, noise={"v": 1})
        found = plk.solve(plk.Problem(sde, asked, "stationary", time), method)
        assert abs(found.value - right) <= stated_error(found) + 1e-9 < 0.15
    free = stationary("v", {"x": "v", "v": "-v"}, noise=2)
    law = plk.density(free, "v", method, points=[0])
    assert law.values.item() == pytest.approx((2 * np.pi) ** -0.5, abs=0.03)
    with pytest.raises(plk.ProblemError, match="never decays"):
        plk.paths(free)


@pytest.mark.parametrize(
    ("drift", "noise", "text", "right"),
    [
        ({"x": "-sin(x)"}, 1, "cos(x)", iv(1, 2) / iv(0, 2)),
        ({"x": "sin(2*x)"}, 1, "cos(2*x) + cos(x)", -iv(1, 1) / iv(0, 1)),
        ({"x": "v", "v": "-sin(x) - v"}, [0, 1], "cos(x) + v^2", iv(1, 2) / iv(0, 2) + 0.5),
        ({"x": "sin(y - x)", "y": "sin(x - y)"}, 1, "cos(x - y) + sin(x)", iv(1, 2) / iv(0, 2)),
        ({"x": "1 + cos(y)", "y": "-2*sin(y)"}, 1, "cos(y) + cos(x)", iv(1, 4) / iv(0, 4)),
    ],
)
def test_angles_settle_on_their_circles(drift, noise, text, right):
    found = plk.solve(stationary(text, drift, noise=noise), PATHS)
    assert abs(found.value - right) <= stated_error(found) < 0.1

"""Problems on which double precision is easily lost, each with an answer from elsewhere."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import pl_kolmogorian as plk
from tests.invariance import stated_error

FOCK, QUANTUM = plk.Fock(particles=3), plk.Quantum(particles=3, tolerance=1e-3)


def solved(problem, method, tolerance=1e-6):
    return plk.solve(problem, tolerance=tolerance) if method is None else plk.solve(problem, method)


def bernoulli(rate_integral, start, end, power):
    """``x' = r(t) x - x^(1 + power)``, whose ``x^-power`` obeys a linear equation."""

    def weight(time):
        return math.exp(power * (rate_integral(time) - rate_integral(end)))

    fed = quad(weight, 0, end, epsabs=0, epsrel=1e-12, points=[end / 2], limit=500)[0]
    return (weight(0) / start**power + power * fed) ** (-1 / power)


def epidemic():
    """In the logarithm of ``I``, which falls below 1e-100."""

    def slope(_, y):
        return 1e-4 * (1 - y[0]) - 0.5 * y[0] * math.exp(y[1]), 0.5 * y[0] - 0.2

    options = {"method": "LSODA", "rtol": 1e-12, "atol": 1e-13, "max_step": 5}
    return solve_ivp(slope, (0, 6000), [0.999, math.log(0.001)], **options).y[0, -1]


SMALL_FOR_A_WHILE = {
    "a delayed bifurcation": (
        {"x": "(t-10)*x - x^3"},
        ("x", [0.1], 20),
        lambda: bernoulli(lambda t: t**2 / 2 - 10 * t, 0.1, 20, 2),
    ),
    "the same, far from 0": (
        {"x": "(t-10)*(x - 12345.678) - (x - 12345.678)^3"},
        ("x - 12345.678", [12345.778], 20),
        lambda: bernoulli(lambda t: t**2 / 2 - 10 * t, 12345.778 - 12345.678, 20, 2),
    ),
    "an epidemic": (
        {"S": "1e-4*(1-S) - .5*S*I", "I": ".5*S*I - .2*I"},
        ("S", [0.999, 0.001], 6000),
        epidemic,
    ),
    "a harvest that stops": (
        {"x": "x*(1-x) - (1-tanh(t-40))*x"},
        ("x", [0.5], 82),
        lambda: bernoulli(lambda t: math.log(math.cosh(t - 40)), 0.5, 82, 1),
    ),
    "beside a huge variable": (
        {"x": "x - x^2", "N": "0"},
        ("x", [1e-6, 1e18], 14),
        lambda: 1 / (1 + (1e6 - 1) * math.exp(-14)),
    ),
    "beside one of 1e150": (
        {"x": "x - x^2", "N": "-N"},
        ("x", [1e-6, 1e150], 14),
        lambda: 1 / (1 + (1e6 - 1) * math.exp(-14)),
    ),
    "fed from 0, in tiny units": (
        {"x": "1e-30*y - 50*x", "y": "-y"},
        ("1e30*x", [0, 1], 2),
        lambda: (math.exp(-2) - math.exp(-100)) / 49,
    ),
}


@pytest.mark.filterwarnings("ignore:.*circuit")
@pytest.mark.parametrize("method", [None, FOCK, QUANTUM], ids=str)
@pytest.mark.parametrize("name", SMALL_FOR_A_WHILE)
def test_a_small_variable_keeps_its_digits(name, method):
    drift, asked, exact = SMALL_FOR_A_WHILE[name]
    result = solved(plk.Problem(plk.SDE(drift), *asked), method, 1e-5)
    assert abs(result.value - exact()) <= stated_error(result) + 1e-10 < 1e-5


def test_a_dip_towards_a_centre_that_the_text_names_has_the_right_value():
    problem = plk.Problem(plk.SDE({"x": "(t-10)*(x-1) - (x-1)^3"}), "x", [1.1], 20)
    assert plk.solve(problem, tolerance=1e-6).value == pytest.approx(1.0998996, abs=1e-6)


@pytest.mark.parametrize(
    ("drift", "start", "end"),
    [
        ({"x": "(t-50)*x - x^3"}, [0.1], 100),
        ({"x": "t*x - t - x^3 + 3*x^2 - 13*x + 11"}, [1.1], 20),
        ({"x": "10*(y-x)", "y": "x*(28-z) - y", "z": "x*y - 8/3*z"}, [1, 1, 1], 80),
    ],
    ids=["underflow", "rounding", "chaos"],
)
def test_digits_that_no_float_holds_are_warned_of(drift, start, end):
    with pytest.warns(plk.TruncationWarning, match="no digit"):
        result = plk.solve(plk.Problem(plk.SDE(drift), "x", start, end), FOCK)
    assert stated_error(result) > 0.5


def test_the_error_covers_what_chaos_has_magnified_so_far():
    sde = plk.SDE({"x": "10*(y-x)", "y": "x*(28-z) - y", "z": "x*y - 8/3*z"})
    times = np.linspace(1, 22, 43)
    result = plk.solve(plk.Problem(sde, "x", [1, 1, 1], times), FOCK)
    # Taylor series of order 24 in extended precision, at steps of 1/100.
    state, exact = np.ones(3, np.longdouble), []
    step, beta = np.longdouble(1) / 100, np.longdouble(8 / 3)
    for _ in range(2200):
        x, y, z = series = np.zeros((3, 25), np.longdouble)
        series[:, 0] = state
        for n in range(24):
            xz, xy = x[: n + 1] @ z[n::-1], x[: n + 1] @ y[n::-1]
            slope = 10 * (y[n] - x[n]), 28 * x[n] - xz - y[n], xy - beta * z[n]
            series[:, n + 1] = np.array(slope) * step / (n + 1)
        exact.append((state := series.sum(axis=1))[0])
    assert np.all(np.abs(result.value - np.array(exact[99::50], float)) <= stated_error(result))
    assert stated_error(result).max() < 1e-2


def test_a_fast_decay_to_nothing_is_not_taken_for_stiffness():
    problem = plk.Problem(plk.SDE({"x": "-2e5*x", "y": "x - y"}), "y", [1, 1], 1.0)
    assert plk.solve(problem, FOCK).value == pytest.approx(math.exp(-1) * (1 + 1 / 199_999))


PRESSURE = plk.SDE({"p": "-(p-101325)"}, noise=200)
CANCELLING = {
    "a pressure": (PRESSURE, "(p-101325)^4", [101325], 5, 3 * (100 * -math.expm1(-10)) ** 2),
    "from a vacuum": (PRESSURE, "(p-101325)^4", [0], 30, 3e4),
    "at rest": (PRESSURE, "(p-101325)^4", "stationary", 1, 3e4),
    "a walk": (plk.SDE({"x": "0"}, noise=1), "(x-1e8)^2", [1e8], 1, 1),
    "a walk, typed out": (plk.SDE({"x": "0"}, noise=1), "x^2 - 2e8*x + 1e16", [1e8], 1, 1),
    "two walks": (plk.SDE({"x": "1e6", "y": "1e6"}, noise=0.5), "(x-y)^4", [0, 0], 1, 3),
    "two centres": (plk.SDE({"x": "1e8"}, noise=1), "(x*(x-1e8)/1e8)^2", [0], 1, 1),
}


@pytest.mark.parametrize("method", [None, FOCK, plk.MonteCarlo(40_000, seed=0)], ids=str)
@pytest.mark.parametrize("name", CANCELLING)
def test_an_observable_far_from_0(name, method):
    *asked, exact = CANCELLING[name]
    result = solved(plk.Problem(*asked), method, 1e-3 * exact)
    share = 0.1 if isinstance(method, plk.MonteCarlo) else 1e-5
    assert abs(result.value - exact) <= stated_error(result) + 1e-12 * exact < share * exact


@pytest.mark.parametrize(
    "method",
    [None, plk.Fock(particles=8), plk.MonteCarlo(20_000, seed=0), plk.Quantum(particles=4)],
    ids=str,
)
@pytest.mark.parametrize(
    "drift", ["(x-1e6) - (x-1e6)^3", "-x^3 + 3e6*x^2 - 3e12*x + 1e18 + (x - 1e6)"]
)
@pytest.mark.filterwarnings("ignore:The moving frame has failed")
def test_a_drift_far_from_0(drift, method):
    # The backward equation of the double well about 0, by differences on a grid.
    grid = np.linspace(-3, 3, 1201)
    step, slope = grid[1] - grid[0], grid - grid**3
    up, down = (0.15 / step**2 + sign * slope / (2 * step) for sign in (1, -1))
    generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    generator -= np.diag(generator.sum(axis=1))
    options = {"method": "LSODA", "lband": 1, "uband": 1, "rtol": 1e-8}
    exact = solve_ivp(lambda _, u: generator @ u, (0, 1.5), grid, **options).y[700, -1]
    assert exact == pytest.approx(0.662, abs=1e-3)

    problem = plk.Problem(plk.SDE({"x": drift}, noise=0.3), "x - 1e6", [1e6 + 0.5], 1.5)
    result = solved(problem, method, 2e-3)
    assert abs(result.value - exact) <= stated_error(result) < 0.2


def test_values_at_a_point_do_not_cancel():
    sde = plk.SDE({"x": "(x-1e6) - (x-1e6)^3 + y*t", "y": "(x-y)^3"})
    points = np.array([[1e6 + 0.5, 0], [3e7 + 2, 3e7], [1, 2]])
    exact = [
        [(x - 10**6) - (x - 10**6) ** 3 + 2 * y, (x - y) ** 3]
        for x, y in (map(Fraction, point) for point in points)
    ]
    np.testing.assert_allclose(sde.drift(points, 2), np.array(exact, float), rtol=1e-13)
    observable = plk.Problem(sde, "(x-1e8)^4 + 1", {}, 1).observable
    np.testing.assert_allclose((2 * observable - 1)([[1e8 + 2, 0], [1e8, 0]]), [33, 1])


def test_a_layer_and_a_fit_far_from_0():
    torch = pytest.importorskip("torch")

    def layer(centre):
        drift = {"x": f"a*(x-{centre}) - (x-{centre})^3"}
        sde = plk.SDE(drift, parameters={"a": 1}, noise=0.05)
        problem = plk.Problem(sde, f"(x-{centre})^2", [centre + 0.5], 1.0)
        made = plk.KolmogorianLayer(problem, plk.Fock(3, frame="moving"), trainable=("a",))
        value = made()
        return value.item(), torch.autograd.grad(value, list(made.parameters()))[0].item()

    np.testing.assert_allclose(layer(1e6), layer(0), rtol=1e-6)

"""Functions of the variables: typed, imported, printed, and solved by every method."""

import json
import math
import pickle
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.integrate
import scipy.special
import scipy.stats

import pl_kolmogorian as plk
from pl_kolmogorian.classical.calls import calls_for, widened
from pl_kolmogorian.frames.terms import observable_terms
from pl_kolmogorian.problem.digest import digest

ROWS = json.loads(Path(__file__).with_name("functions.json").read_text())
MEANS = [(name, text) for name, row in ROWS.items() for text in row["means"]]
EASY = [(name, text) for name, text in MEANS if not ROWS[name].get("hard")]


def problem_of(name, text):
    row = ROWS[name]
    keys = row.keys() & {"drift", "noise", "diffusion", "parameters"}
    return plk.Problem(plk.SDE(**{k: row[k] for k in keys}), text, row["initial"], row["time"])


def stated(result):
    return sum((4 if name == "sampling" else 1) * error for name, error in result.errors.items())


def assert_covers(result, value, doubt=0.0):
    assert np.all(np.abs(result.value - value) <= stated(result) + 3 * doubt + 5e-8)


TEXTS = {
    "sin(3*x) + cos(x*y)": lambda x, y: np.sin(3 * x) + np.cos(x * y),
    "exp(-x*y) + tanh(x - y)": lambda x, y: np.exp(-x * y) + np.tanh(x - y),
    "x/(1 + y^2) + y^-2": lambda x, y: x / (1 + y**2) + y**-2,
    "sqrt(2*y) + y^1.5 + y^x + 2^x": lambda x, y: np.sqrt(2 * y) + y**1.5 + y**x + 2**x,
    "log(y) + tan(x) + atan(x)": lambda x, y: np.log(y) + np.tan(x) + np.arctan(x),
    "sinh(x)*cosh(y)": lambda x, y: np.sinh(x) * np.cosh(y),
    "asin(x/9) + 2*acos(y/3) + asinh(x*y)": lambda x, y: (
        np.arcsin(x / 9) + 2 * np.arccos(y / 3) + np.arcsinh(x * y)
    ),
    "acosh(1 + y) + atanh(x/10) + asin(1/2)": lambda x, y: (
        np.arccosh(1 + y) + np.arctanh(x / 10) + np.pi / 6
    ),
    "abs(x) + sign(x - 1)": lambda x, y: abs(x) + np.sign(x - 1),
    "max(x, y, 1) - min(x, 0)": lambda x, y: np.maximum(np.maximum(x, y), 1) - np.minimum(x, 0),
    "(x >= 1) + 2*(x > 1) + 4*(0 < x ≤ y)": lambda x, y: (
        (x >= 1) + 2 * (x > 1) + 4 * ((x > 0) & (x <= y))
    ),
}


@pytest.mark.parametrize("text", TEXTS)
def test_text_means_what_numpy_does(text):
    sde = plk.SDE({"x": text, "y": 0})
    x, y = np.append(np.linspace(-7, 9, 15), 1), np.linspace(0.1, 3, 16)
    points, right = np.column_stack([x, y]), TEXTS[text](x, y)
    np.testing.assert_allclose(sde.drift(points)[:, 0], right, 1e-13)
    np.testing.assert_allclose(plk.Problem(sde, text, [1, 1], 1).observable(points), right, 1e-13)
    found, block = sde.extended, np.vstack([x, y, np.ones(16)])
    calls = calls_for(sde.functions, found.drift)
    wide = widened(calls, block[None, None], np.ones((1, 1)))[0, 0]
    np.testing.assert_allclose(found.drift(wide[:-1].T, np.ones(1))[:, 0], right, 1e-12, 1e-14)


def test_logarithms_on_paths_keep_their_digits():
    sde = plk.SDE({"x": "log(x)"})
    calls, rng = calls_for(sde.functions, sde.extended.drift), np.random.default_rng(0)
    for width in (1e-12, 1e-3, 0.5, 3, 100, 700):
        x = np.exp(rng.uniform(-width, width, (1, 20, 1, 16)))
        wide = widened(calls, np.concatenate([x, 0 * x + 1], axis=2), np.ones((1, 1)))
        np.testing.assert_allclose(wide[:, :, 1], np.log(x[:, :, 0]), 1e-15)


INVERSES = {"asin": "sin", "acos": "cos", "asinh": "sinh", "acosh": "cosh", "atanh": "tanh"}


@pytest.mark.parametrize("name", INVERSES)
def test_an_inverse_function_is_imported_printed_and_differentiated(name):
    sp = pytest.importorskip("sympy")
    (x, t), point = sp.symbols("x t"), 1.6 if name == "acosh" else 0.6
    gain = getattr(sp, name)(x) + getattr(sp, name)(point + t / 10)
    sde = plk.SDE({x: 0}, diffusion={x: gain}, calculus="stratonovich")
    right = float((gain * gain.diff(x) / 2).subs({x: point, t: 1}))
    found = sde.extended
    factors = sde.functions.extend(np.array([[point]]), clock := found.time_coefficients(1.0))
    assert found.drift(factors.T, clock)[0, 0] == pytest.approx(right, 1e-12)
    assert f"{name}(x)" in str(sde)
    assert re.search(rf"\\(arc|mathrm{{ar){INVERSES[name]}}}?\(x\)", sde._repr_latex_())


@pytest.mark.parametrize("method", [plk.MonteCarlo(seed=0), plk.Fock(particles=4)])
@pytest.mark.parametrize("name", INVERSES)
def test_the_mean_of_an_inverse_function(name, method):
    start, function = 1.6 if name == "acosh" else 0.4, getattr(np, f"arc{INVERSES[name]}")
    problem = plk.Problem(plk.SDE({"x": 0}, noise=0.005), f"{name}(x)", [start], 1)
    law = scipy.stats.norm(start, 0.005**0.5)
    assert_covers(
        plk.solve(problem, method), law.expect(function, lb=start - 0.55, ub=start + 0.55)
    )


@pytest.mark.parametrize("name", ["asin", "acos", "acosh", "atanh"])
def test_an_inverse_function_is_refused_outside_its_domain(name):
    sde = plk.SDE({"x": f"0.1*{name}(x)"}, noise=4)
    with pytest.raises(plk.ProblemError, match=rf"start lies outside the domain of '{name}\(x\)'"):
        plk.Problem(sde, "x", [-2], 1)
    problem = plk.Problem(sde, "x", [1.1 if name == "acosh" else 0.9], 1)
    for method in (plk.MonteCarlo(seed=0), plk.Fock(particles=3)):
        with pytest.raises(plk.ProblemError, match=rf"{name}\(x\)"):
            plk.solve(problem, method)


def test_a_variable_or_a_parameter_keeps_the_name_of_a_new_function():
    sde = plk.SDE({"max": "abs*max - min", "min": "sign"}, parameters={"abs": 2, "sign": 3})
    assert sde.functions is None
    assert sde.drift([5, 1]).tolist() == [9, 3]


def test_it_prints_pickles_and_has_its_own_digest():
    sde = plk.SDE({"x": "-max(x,0)*(t>=1) - abs(x)"}, noise="1 + x^2")
    assert str(sde) == "dx = (-max(x, 0)*(t >= 1) - abs(x)) dt + sqrt(1 + x^2) dW'_x"
    assert r"\max(x, 0)\,(t \ge 1) - |x|" in sde._repr_latex_()
    problem = plk.Problem(sde, "sin(x)", [1], 2)
    assert digest(pickle.loads(pickle.dumps(problem))) == digest(problem)
    assert digest(replace(problem, observable="cos(x)")) != digest(problem)
    assert digest(plk.SDE({"x": "sin(x)"})) != digest(plk.SDE({"x": "cos(x)"}))


def test_sympy_and_pysindy_bring_functions():
    sp, ps = pytest.importorskip("sympy"), pytest.importorskip("pysindy")
    x = sp.Symbol("x")
    drift = sp.sin(x) / (1 + x**2) + sp.Max(x, 1) + sp.Abs(x) + sp.Heaviside(x)
    drift += sp.Piecewise((x, x < 0), (2, True))
    sde = plk.SDE.from_sympy([drift], [x])
    for point in (-1.5, 0.0, 2.0):
        assert sde.drift([point])[0] == pytest.approx(float(drift.subs(x, point)))
    points = np.random.default_rng(0).normal(size=(60, 2))
    slopes = np.column_stack([points[:, 1], -np.sin(points[:, 0]) - 0.2 * points[:, 1]])
    library = ps.PolynomialLibrary(1) + ps.FourierLibrary()
    model = ps.SINDy(feature_library=library).fit(points, 1, x_dot=slopes)
    sde = plk.SDE.from_pysindy(model, names=["x", "v"])
    np.testing.assert_allclose(sde.drift(points), slopes, atol=1e-9)


def test_a_problem_file_takes_them(tmp_path):
    (path := tmp_path / "rate.toml").write_text(
        'format = 2\ntime = 1.0\nobservable = "r > 0.08"\ninitial = [0.03]\n'
        '[model]\nnoise = "0.04*r"\n[model.drift]\nr = "1.5*(0.06 - r)"\n'
    )
    assert_covers(plk.solve(plk.load_problem(path), plk.MonteCarlo(seed=0)), 0.1398743)


@pytest.mark.parametrize(("name", "text"), MEANS)
def test_paths_cover_the_known_means(name, text):
    samples = {"gene-circuit": 64, "variance-that-touches-zero": 200_000}.get(name, 20_000)
    result = plk.solve(problem_of(name, text), plk.MonteCarlo(samples, seed=0))
    assert_covers(result, *ROWS[name]["means"][text])


@pytest.mark.parametrize(("name", "text"), EASY)
def test_fock_covers_the_known_means(name, text):
    problem, (value, doubt) = problem_of(name, text), ROWS[name]["means"][text]
    assert_covers(result := plk.solve(problem, plk.Fock(particles=4)), value, doubt)
    if not re.search(">|max", text):
        deviation = plk.solve(problem, plk.MonteCarlo(2500, seed=0)).errors["sampling"] * 50
        assert abs(result.value - value) < 0.01 * deviation


def test_fock_counts_the_tails_that_its_paths_miss():
    # log x is Gaussian, so the mean is known.
    sde, decay = plk.SDE({"x": "-x*log(x)"}, diffusion={"x": "0.2*x"}), math.exp(-2)
    mean, variance = decay * math.log(0.3) - 0.02 * (1 - decay), 0.02 * (1 - decay**2)
    for particles in (8, 12):
        result = plk.solve(plk.Problem(sde, "x", [0.3], 2), plk.Fock(particles=particles))
        assert abs(result.value - math.exp(mean + variance / 2)) < stated(result) < 1e-3


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_a_control_is_solved_as_finely_as_the_tolerance_needs(tolerance):
    # log(x) is Gaussian.
    mean, variance = (math.log(0.3) + 0.02) * math.exp(-2) - 0.02, 0.02 * (1 - math.exp(-4))
    result = plk.solve(problem_of("gompertz", "x"), tolerance=tolerance)
    assert result.method.control
    assert abs(result.value - math.exp(mean + variance / 2)) <= stated(result) <= tolerance


def test_a_tolerance_resolves_a_jump_in_the_drift():
    drift = "-0.93*x + 0.39/(1 + (1.96*x)^2) - 0.62*sign(x - 0.44)"
    sde = plk.SDE({"x": drift}, diffusion={"x": "0.41*(1 + 0.3*abs(x))"})
    result = plk.solve(plk.Problem(sde, "x", [0.6], 1.4918761), tolerance=3e-3)
    assert_covers(result, 0.4018, 1e-5)  # The backward equation, on three grids.


def test_a_control_cuts_the_variance_and_adds_no_bias():
    problem, (value, doubt) = problem_of("gompertz", "x"), ROWS["gompertz"]["means"]["x"]
    result = plk.solve(problem, plk.MonteCarlo(2000, seed=0, control=plk.Fock(particles=4)))
    assert_covers(result, value, doubt)
    assert result.errors["sampling"] < 1e-4
    assert abs(plk.solve(problem, tolerance=1e-4).value - value) < 1e-4


@pytest.mark.parametrize("encoding", ["ranked", "slots"])
def test_gates_carry_what_the_closure_misses(encoding):
    problem = replace(problem_of("phase-locking", "sin(2*x)"), initial=[1.5], time=0.4)
    exact = plk.solve(problem, plk.Fock(particles=3))
    tolerance = abs(exact.value - exact.closure) / 4
    device = "kolmogorian.sparse" if encoding == "slots" else "lightning.qubit"
    method = plk.Quantum(particles=3, encoding=encoding, tolerance=tolerance, device=device)
    assert abs(plk.solve(problem, method).value - exact.value) < tolerance


def test_wick_coefficients_are_means_of_derivatives():
    sde, mean = plk.SDE({"x": 0, "y": 0}), np.array([0.3, -0.2])
    covariance, form = np.array([[0.5, 0.2], [0.2, 0.3]]), np.array([1.0, -2.0])

    def coefficients(text, covariance=covariance):
        terms = observable_terms(plk.Problem(sde, text, mean, 1).observable, 4)
        found = zip(terms.shapes, terms.at(0.0, mean, covariance), strict=True)
        return {shape.creators: weight for shape, weight in found}

    # exp(x)*exp(-2*y) takes two forms, and exp(x - 2*y) one.
    level = math.exp(form @ mean + form @ covariance @ form / 2)
    for text in ("exp(x - 2*y)", "exp(x)*exp(-2*y)"):
        for modes, weight in coefficients(text).items():
            repeats = math.factorial(modes.count(0)) * math.factorial(modes.count(1))
            assert weight == pytest.approx(level * form[list(modes)].prod() / repeats, rel=1e-7)
    law = scipy.stats.norm(mean[0], covariance[0, 0] ** 0.5)
    found = coefficients("y*(x > 1)")
    assert found[()] == pytest.approx(mean[1] * law.sf(1) + covariance[0, 1] * law.pdf(1))
    assert found[(1,)] == pytest.approx(law.sf(1))
    both = scipy.stats.multivariate_normal.cdf([0.5, 0.1], mean, covariance, abseps=1e-8)
    assert coefficients("(x < 0.5)*(y < 0.1)")[()] == pytest.approx(both, abs=1e-5)
    assert coefficients("sin(x)*cos(y)", 0 * covariance)[()] == pytest.approx(
        math.sin(0.3) * math.cos(0.2)
    )


@pytest.mark.parametrize("method", [plk.MonteCarlo(4000, seed=0), plk.Fock(particles=4)])
def test_stratonovich_noise_follows_the_chain_rule(method):
    # X = sinh(asinh(x) + W/4), and the covariance 1 + x² is the same equation.
    for noise in ({"diffusion": {"x": "sqrt(1 + x^2)/4"}}, {"noise": "(1 + x^2)/16"}):
        sde = plk.SDE({"x": 0}, calculus="stratonovich", **noise)
        assert_covers(plk.solve(plk.Problem(sde, "x", [3], 2), method), 3 * math.exp(1 / 16))


def test_a_matrix_of_noise_may_depend_on_the_variables():
    noise = [["1 + x^2", "0.5*x"], ["0.5*x", 1]]
    problem = plk.Problem(plk.SDE({"x": "-x", "y": "-y"}, noise=noise), "x*y", [1, 0], 1)
    for method in (plk.MonteCarlo(20_000, seed=0), plk.Fock(particles=2)):
        assert_covers(plk.solve(problem, method), 0.5 * (math.exp(-1) - math.exp(-2)))


@pytest.mark.parametrize("method", [plk.MonteCarlo(16, seed=0), plk.Fock(particles=3)])
def test_no_step_passes_over_a_pulse(method):
    sde = plk.SDE({"x": "1e6*(abs(t - 0.3141) < 5e-7) + (t > 0.7)*sin(x)"})
    result = plk.solve(plk.Problem(sde, "x", [0], [1.0, 0.7]), method)
    assert_covers(result, [2 * math.atan(math.tan(0.5) * math.exp(0.3)), 1], 1e-9)
    assert np.max(stated(result)) < 1e-3


def test_a_jump_in_time_with_noise_and_a_control():
    sde = plk.SDE({"x": "-(1 + 2*(t > 0.4))*x"}, diffusion={"x": "0.3*x*(t < 0.7)"})
    problem, right = plk.Problem(sde, "x^2", [1], 1), math.exp(-2 * 2.2 + 0.09 * 0.7)
    control = plk.Fock(particles=2)
    for method in (control, plk.MonteCarlo(1000, seed=0, control=control)):
        assert_covers(result := plk.solve(problem, method), right)
        assert stated(result) < 1e-4


def test_a_correlation_from_a_gaussian_stationary_law():
    sde, asked = plk.SDE({"x": "-x"}, noise=2), plk.Correlation("sin(x)", "sin(x)")
    problem = plk.Problem(sde, asked, "stationary", 0.5)
    for method in (plk.MonteCarlo(seed=0), plk.Fock(particles=7)):
        assert_covers(plk.solve(problem, method), math.sinh(math.exp(-0.5)) / math.e)


def weighted(potential, u):
    """The mean of ``u`` under ``exp(-potential)``."""

    def total(g):
        options = {"points": (0, 0.7), "limit": 500, "epsabs": 1e-12, "epsrel": 1e-12}
        return scipy.integrate.quad(lambda x: g(x) * np.exp(-potential(x)), -30, 30, **options)[0]

    return total(u) / total(lambda x: 1)


RATE, GAMMA = problem_of("square-root-rate", "r").sde, scipy.stats.gamma(4.5, scale=0.04 / 3)
QUARTIC_TAIL = weighted(lambda x: x**4 / 4, lambda x: x > 0.7)


@pytest.mark.parametrize(
    ("drift", "gain", "text", "right"),
    [
        ("1.5*(0.06 - x)", "0.2*sqrt(x)", "x > 0.08", GAMMA.sf(0.08)),
        ("1.5*(0.06 - x)", "0.2*sqrt(x)", "log(x)", scipy.special.digamma(4.5) + np.log(0.04 / 3)),
        # These paths reach their edges, and turn back.
        ("0.5*(0.04 - x)", "sqrt(x)", "x > 0.01", scipy.stats.gamma(0.04).sf(0.01)),
        ("0.3 - x", "sqrt(x*(1 - x))", "x^2", scipy.stats.beta(0.6, 1.4).moment(2)),
        ("-x", "sqrt(x)", "x", 0),
        ("-x*log(x)", "0.2*x", "log(x)", -0.02),
        ("-tanh(x - 1000)", "1", "(x - 1000)^2", np.pi**2 / 12),
        ("-x + 2*sin(3*x)", "1", "cos(x)", weighted(lambda x: x**2 + np.cos(3 * x) / 0.75, np.cos)),
        ("-sign(x)", "1", "abs(x)", 0.5),
        ("1 - exp(x)", "sqrt(2)", "x", -np.euler_gamma),
        ("-x^3", "sqrt(2)", "x > 0.7", QUARTIC_TAIL),
    ],
)
def test_the_stationary_density_of_one_variable(drift, gain, text, right):
    problem = plk.Problem(plk.SDE({"x": drift}, diffusion={"x": gain}), text, "stationary", 0)
    result = plk.solve(problem, tolerance=1e-5)
    assert abs(result.value - right) <= stated(result) + 1e-11 < 1e-5


@pytest.mark.parametrize("method", [plk.MonteCarlo(4000, seed=0), plk.Fock(particles=4)])
def test_stationary_starts_with_functions(method):
    # The rate forgets its start linearly, so its correlations are known.
    excess = GAMMA.expect(lambda r: r - 0.06, lb=0.08)
    tied = 0.06 * GAMMA.sf(0.08) + math.exp(-0.75) * excess
    spring = weighted(lambda x: x**2 / 2 + np.log(np.cosh(x)), np.square)
    for sde, asked, right in (
        (RATE, "r > 0.08", GAMMA.sf(0.08)),
        (RATE, plk.Correlation("r", "r > 0.08"), tied),
        (plk.SDE({"x": "v", "v": "-tanh(x) - x - v"}, noise=[0, 2]), "x^2", spring),
        (plk.SDE({"x": "v", "v": "-x^3 - v"}, noise=[0, 2]), "x > 0.7", QUARTIC_TAIL),
    ):
        assert_covers(
            result := plk.solve(plk.Problem(sde, asked, "stationary", 0.5), method), right
        )
        assert stated(result) < 0.3 * right


def test_a_probability_at_an_edge_takes_no_needless_steps():
    result = plk.solve(problem_of("square-root-rate", "r > 0.08"), tolerance=3e-3)
    assert_covers(result, 0.1398743)
    assert result.method.step > 1 / 40


def test_an_event_that_no_path_meets_warns():
    problem = plk.Problem(plk.SDE({"x": "-x"}, noise=1), "x > 3", [0], 1)
    with pytest.warns(RuntimeWarning, match="'x > 3' had one value on all"):
        plk.solve(problem, plk.MonteCarlo(seed=0))


FIVE = {name: "-" + name for name in "abcde"}


@pytest.mark.parametrize(
    ("drift", "observable", "start", "method", "message"),
    [
        ({"x": "log(x)"}, "x", [-1], None, "start lies outside the domain of 'log(x)' in drift.x"),
        ({"x": "-log(x)"}, "x", [1], "paths", "Paths leave the domain of 'log(x)' in drift.x"),
        ({"x": "sqrt(x) - 2"}, "x", [1], "paths", "Paths leave the domain of 'sqrt(x)'"),
        ({"x": "-x"}, "sqrt(x)", [1], "paths", "domain of 'sqrt(x)' in observable"),
        ({"x": "-x"}, "log(x)", [1], "paths", "domain of 'log(x)' in observable"),
        ({"x": "-x"}, "1/x", [1], "moving", "beyond the edge or the pole of '1/x' in observable"),
        ({"x": "-log(x)"}, "x", [1], "moving", "beyond the edge or the pole of 'log(x)'"),
        (
            FIVE,
            "sin(a*b*c*d*e)",
            [0] * 5,
            "moving",
            "'sin(a*b*c*d*e)' in observable depends on too",
        ),
        ({"x": "-sin(x)"}, "x", [1], "carleman", "'sin(x)' in drift.x is not a polynomial"),
        ({"x": "-x"}, "cos(x)", [1], "steady", "'cos(x)' in observable is not a polynomial"),
        ({"x": "-x^3"}, "sqrt(x)", "stationary", "paths", "domain of 'sqrt(x)' in observable"),
        ({"x": "tanh(x)"}, "x", "stationary", "paths", "has no stationary law, since x wanders"),
        ({"x": "-log(x)"}, "x", "stationary", "paths", "has no stationary law, since x wanders"),
        ({"x": "-sin(x)"}, "x", "stationary", "paths", "as for an angle that is not wrapped"),
    ],
)
def test_bad_input_names_the_term(drift, observable, start, method, message):
    is_paths = method in ("paths", None)
    method = plk.MonteCarlo(seed=0) if is_paths else plk.Fock(particles=3, frame=method)
    with pytest.raises((plk.ProblemError, plk.TooLargeError), match=re.escape(message)):
        plk.solve(plk.Problem(plk.SDE(drift, noise=2), observable, start, 2), method)


def test_gradients_match_differences():
    pytest.importorskip("torch")
    sde = plk.SDE(
        {"x": "v", "v": "-a*sin(b*x) - 0.2*v/(c + x^2)"},
        diffusion={"v": "sqrt(q*(1 + x^2))"},
        parameters={"a": 1.0, "b": 1.1, "c": 2.0, "q": 0.1},
    )
    problem, method = plk.Problem(sde, "x*v", [1, 0], 1.5), plk.Fock(particles=3)
    layer = plk.KolmogorianLayer(problem, method, trainable=tuple(sde.parameters)).double()
    layer().sum().backward()
    for name, value in sde.parameters.items():
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            low, high = (
                plk.solve(replace(problem, sde=sde.replace(parameters={name: value + h})), method)
                for h in (-1e-3, 1e-3)
            )
        slope = (high.value - low.value) / 2e-3
        assert getattr(layer, name).grad.item() == pytest.approx(slope, rel=1e-3)


def test_a_fit_finds_the_strength_of_a_sine():
    pytest.importorskip("torch")
    sde = plk.SDE({"x": "0.5 - a*sin(x)"}, parameters={"a": 0.7}, noise=0.4)
    problem, value = plk.Problem(sde, "x", [0], 3), ROWS["phase-locking"]["means"]["x"][0]
    found = plk.calibration.fit(problem, [3.0], {"x": [value]}, ("a",), 0.01, plk.Fock(particles=4))
    assert plk.solve(problem, plk.Fock(particles=4), found).value == pytest.approx(value, abs=1e-4)
    assert found.values["a"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("noise", "diffusion"),
    [
        # A <-> B, and B -> C, conserve the total.
        (
            [["a + b", "-a - b", 0], ["-a - b", "a + 1.5*b", "-0.5*b"], [0, "-0.5*b", "0.5*b"]],
            [["-sqrt(a + b)", 0], ["sqrt(a + b)", "-sqrt(0.5*b)"], [0, "sqrt(0.5*b)"]],
        ),
        # One noise, whose products are rounded, and which leaves the middle pivot 0.
        (
            [["0.09*a^2", "0.21*a*b", 0], ["0.21*a*b", "0.49*b^2", 0], [0, 0, "c"]],
            [["0.3*a", 0], ["0.7*b", 0], [0, "sqrt(c)"]],
        ),
    ],
)
def test_a_varying_covariance_may_be_singular_everywhere(noise, diffusion):
    drift = {"a": "b - a", "b": "a - 1.5*b", "c": "0.5*b"}
    problem = plk.Problem(plk.SDE(drift, noise=noise), "(a - b)^2 + c^2", [30, 20, 10], 0.2)
    rooted = plk.Problem(plk.SDE(drift, diffusion=diffusion), problem.observable, [30, 20, 10], 0.2)
    # The drift is linear and the covariance at most quadratic, so the closure is exact.
    exact = plk.solve(rooted, plk.Fock(particles=2)).closure
    for method in (plk.MonteCarlo(20_000, seed=0), plk.Fock(particles=4)):
        found = plk.solve(problem, method)
        assert abs(found.value - exact) < 3 * found.errors["sampling"] + sum(found.errors.values())


def test_a_variance_that_large_terms_hide_at_most_scales_is_kept():
    names = [f"x{i}" for i in range(8)]
    shared = "1 + " + " + ".join(f"{name}^4" for name in names)
    noise = np.diag([0, 0] + [0.01] * 6).tolist()
    noise[0][:2], noise[1][:2] = [shared, shared], [shared, f"{shared} + 1"]
    sde = plk.SDE({name: f"-{name}" for name in names}, noise=noise)
    found = plk.solve(plk.Problem(sde, "(x0 - x1)^2", {}, 0.02), plk.MonteCarlo(4000, seed=0))
    # The difference is an Ornstein–Uhlenbeck process with the noise 1.
    assert found.value == pytest.approx(-np.expm1(-0.04) / 2, rel=0.1)


def test_a_reaction_network_has_as_many_noises_as_independent_reactions():
    rng, names = np.random.default_rng(0), list("abcd")
    for _ in range(8):
        changes = rng.integers(-1, 2, (4, 5))
        changes[-1] = -changes[:-1].sum(axis=0)
        rates = [
            "*".join([f"{rng.uniform(0.1, 3):.2f}", *rng.choice(names, n)]) for n in (1, 1, 1, 1, 2)
        ]
        noise = [
            [" + ".join(map("({})*{}".format, one * other, rates)) for other in changes]
            for one in changes
        ]
        sde = plk.SDE(dict.fromkeys(names, 0), noise=noise)
        assert len(set(re.findall(r"dW'_\w+", str(sde)))) == np.linalg.matrix_rank(changes)


def test_a_variance_that_is_tiny_only_at_some_scales_is_kept():
    noise = [["x", "-x"], ["-x", "x + 1e-15*y"]]
    sde = plk.SDE({"x": 0, "y": 0}, noise=noise)
    assert len(set(re.findall(r"dW'_\w+", str(sde)))) == 2

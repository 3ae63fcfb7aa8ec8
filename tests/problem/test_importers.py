"""Each importer against its real library: the drift is the library's own right-hand side."""

import warnings

import numpy as np
import opinf
import pysindy as ps
import pytest
import scipy.io
import scipy.sparse
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pl_kolmogorian as plk
from pl_kolmogorian import SDE, ProblemError

TERMS = ("constant", "linear", "quadratic", "cubic")
POINTS = np.random.default_rng(1).normal(size=(60, 2))
seeded = settings(max_examples=20, deadline=None, derandomize=True)
x, v, a, t = sp.symbols("x v a t")


@seeded
@given(st.integers(0, 999), st.integers(1, 4), st.sets(st.integers(0, 3), min_size=1))
def test_arrays_in_every_form(seed, size, degrees):
    rng = np.random.default_rng(seed)
    point, arrays, expected = rng.normal(size=size), {}, np.zeros(size)
    for degree in degrees:
        shape = (size,) * (degree + 1)
        value = tensor = rng.normal(size=shape) * (rng.random(shape) < rng.choice([0, 0.5, 1]))
        for _ in range(degree):
            value = value @ point
        flat = tensor.reshape(size, -1)
        forms = [tensor, tensor.tolist(), flat + 0j, scipy.sparse.csc_matrix(flat)]
        arrays[TERMS[degree]], expected = forms[rng.integers(4)], expected + value
    sde = plk.QuadraticSDE.from_arrays(**arrays)
    assert type(sde) is SDE
    assert not sde.noise.any()
    assert_allclose(sde.replace(noise=1).drift(point), expected, atol=1e-12)


def test_a_sparse_cubic_in_many_variables():
    size, rows = 500, np.arange(500)
    cubic = scipy.sparse.coo_array((-np.ones(size), (rows, rows * size**2 + 1)), (size, size**3))
    point = np.linspace(1, 2, size)
    assert_allclose(SDE.from_arrays(cubic=cubic).drift(point), -point * point[0] * point[1])


@pytest.mark.parametrize("method", [plk.Fock(particles=4), plk.MonteCarlo(samples=200, seed=0)])
def test_an_import_is_solved_as_the_typed_equation(method):
    rest = {"noise": 0.2, "diffusion": {"x0": "0.3*x0"}, "calculus": "stratonovich"}
    pair = SDE.from_arrays(linear=-1, cubic=-0.5, **rest), SDE({"x0": "-x0 - x0^3/2"}, **rest)
    imported, typed = (plk.solve(plk.Problem(s, "x0^2", [0.5], 0.3), method).value for s in pair)
    assert imported == pytest.approx(typed, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "no drift"),
        ({"linear": np.eye(2) * 1j}, "linear is complex"),
        ({"linear": scipy.sparse.eye(2) * 1j}, "linear is complex"),
        ({"linear": scipy.sparse.diags([1, np.nan])}, r"linear\[1, 1\] is nan"),
        ({"linear": [1, 2]}, r"shape \(N, N\), not \(2,\)"),
        ({"constant": np.eye(2)}, "constant must have shape"),
        ({"quadratic": np.ones((2, 3))}, "compressed"),
        ({"quadratic": np.ones((4, 2))}, "Transpose"),
        ({"constant": [1], "linear": np.eye(2)}, "constant has 1, linear has 2"),
        ({"linear": np.eye(2), "names": ["x", "x"]}, "given twice"),
        ({"linear": np.eye(2), "names": ["x"]}, "list of 2 strings"),
    ],
)
def test_bad_arrays(arguments, message):
    with pytest.raises(ProblemError, match=message):
        SDE.from_arrays(**arguments)


def _trees(leaves):
    def grown(inner):
        pairs = st.tuples(inner, inner)
        sums, products = pairs.map(lambda p: p[0] - p[1]), pairs.map(lambda p: p[0] * p[1])
        return sums | products | inner.map(lambda e: e**2)

    return st.recursive(st.sampled_from(leaves), grown, max_leaves=6)


@settings(seeded, max_examples=60)
@given(
    _trees(
        [
            *(x, v, x - v, -x / a, sp.Rational(-2, 3), sp.Float(1e-5), sp.pi, sp.E, sp.cos(a * t)),
            *(2**-t, (a**t) ** a, sp.Rational(1, 2) ** t, 1 / sp.sqrt(a + 1), a ** (t**2)),
        ]
    )
)
def test_sympy_expressions(expression):
    sde = SDE.from_sympy(sp.Matrix([v, expression]), [x, v], parameters={a: 1})
    exact = float(expression.subs({x: 0.7, v: -1.3, a: 1.9, t: 0.4}))
    assert_allclose(sde.replace(parameters={a: 1.9}).drift([0.7, -1.3], 0.4), [-1.3, exact])


def test_sympy_stands_wherever_text_does():
    y = sp.Function("y")(t)
    sde = SDE(
        {x: sp.Poly(-(x**3), x), y: x * y},
        parameters={a: sp.Rational(1, 2)},
        noise=sp.diag(a, 0),
        diffusion=sp.Matrix([a * x, y]),
    )
    assert str(sde) == (
        "dx = (-x^3) dt + sqrt(0.5) dW_x + a*x dW'_0\ndy = x*y dt + y dW'_0\na = 0.5"
    )


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        (sp.erf(x), r"erf\(x\) cannot stand"),
        (sp.I * x, "I cannot stand"),
        (a * x, "'a' is not a variable or a parameter"),
        (sp.Symbol("x+1"), "cannot be called"),
        (sp.Symbol("pi"), "cannot be called"),
        (sp.Dummy("x"), "plain Symbol"),
        (sp.Function("x")(t - 1), "plain Symbol"),
    ],
)
def test_bad_expressions(expression, message):
    with pytest.raises(ProblemError, match=message):
        SDE.from_sympy({x: expression})


def test_sympy_needs_a_variable_for_each_expression():
    for variables in (None, {x, v}, [x], [x, x]):
        with pytest.raises(ProblemError, match="variables"):
            SDE.from_sympy([v, -x], variables)


def sindy(library=None, threshold=0.0, **fit):
    rates = np.column_stack([1 + POINTS[:, 1] ** 2, -POINTS[:, 0] * POINTS[:, 1]])
    model = ps.SINDy(ps.STLSQ(threshold=threshold, alpha=1e-9), library)
    return model.fit(POINTS, 0.1, x_dot=rates, **fit)


@pytest.mark.parametrize(
    ("library", "threshold"),
    [
        (ps.PolynomialLibrary(4), 0),
        (ps.IdentityLibrary(), 0),
        (ps.PolynomialLibrary(1) * ps.PolynomialLibrary(2), 0.01),
        (ps.PolynomialLibrary(2) + ps.FourierLibrary(), 0.1),
        (ps.CustomLibrary([lambda p: 2 * p**2, lambda p, q: p * q]), 0),
        (ps.CustomLibrary([lambda p: p**2], [lambda p: p + "^3"]), 0),
        (ps.CustomLibrary([lambda p, q: (p - 1) * q], [lambda p, q: f"({p}-1){q}"]), 0),
        (ps.GeneralizedLibrary([ps.PolynomialLibrary()] * 1, inputs_per_library=[[1]]), 0),
    ],
)
def test_pysindy_libraries(library, threshold):
    model = sindy(library, threshold, feature_names=["p", "q"])
    sde = SDE.from_pysindy(model, noise={"q": 0.5})
    assert (sde.names, sde.noise.tolist()) == (("p", "q"), [0, 0.5])
    assert_allclose(sde.drift(3 * POINTS), model.predict(3 * POINTS), atol=1e-10)


@pytest.mark.filterwarnings("ignore:2 axes labeled")
def test_pysindy_in_weak_form():
    np.random.seed(0)  # noqa: NPY002 (PySINDy draws its subdomains from the global generator)
    times = np.linspace(0, 3, 300)
    library = ps.WeakPDELibrary(
        ps.PolynomialLibrary(1, include_bias=False), spatiotemporal_grid=times, include_bias=True
    )
    path = np.column_stack([np.sin(times), 1 + np.cos(times)])
    sde = SDE.from_pysindy(ps.SINDy(feature_library=library).fit(path, times))
    assert_allclose(sde.drift([2, 5]), [4, -2], rtol=1e-2)


def test_pysindy_with_every_term_thresholded():
    with warnings.catch_warnings(action="ignore"):
        model = sindy(threshold=99)
    assert not SDE.from_pysindy(model).drift(POINTS).any()


@pytest.mark.parametrize("name", ["t", "$x_1$"])
def test_pysindy_names_that_text_cannot_hold(name):
    model = sindy(feature_names=[name, "y"])
    with pytest.raises(ProblemError, match=r"feature_names: .* Pass names="):
        SDE.from_pysindy(model)
    assert_allclose(SDE.from_pysindy(model, names=["x", "y"]).drift([1, 2]), [5, -2])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sindy(ps.CustomLibrary([lambda p: abs(p)], [lambda p: p])), "not a polynomial"),
        (lambda: sindy(u=np.sin(POINTS[:, :1])), r"control inputs \(u0\)"),
        (lambda: ps.DiscreteSINDy().fit(0.9 ** np.arange(9.0)[:, None], 1), "discrete-time"),
        (ps.SINDy, "not fitted"),
        (dict, "not a dict"),
    ],
)
def test_bad_pysindy_models(make, message):
    with pytest.raises(ProblemError, match=message):
        SDE.from_pysindy(make())


@pytest.mark.parametrize("size", [1, 2, 4])
def test_opinf(size):
    rng = np.random.default_rng(size)
    operators = ["c", "A", "H", "G", opinf.operators.QuarticOperator()]
    model = opinf.models.ContinuousModel(operators).fit(*rng.normal(size=(2, size, 200)))
    points = rng.normal(size=(5, size))
    assert_allclose(SDE.from_opinf(model).drift(points), [model.rhs(0, p) for p in points])


def test_opinf_with_sparse_and_general_operators():
    linear = opinf.operators.LinearOperator(scipy.sparse.csr_array([[0, 1.0], [2, 0]]))
    cubic = opinf.operators.PolynomialOperator(3, np.arange(8.0).reshape(2, 4))
    model = opinf.models.ContinuousModel([linear, cubic])
    assert_allclose(SDE.from_opinf(model).drift(POINTS[0]), model.rhs(0, POINTS[0]))


class Saturating(opinf.operators.LinearOperator):
    def apply(self, state, input_=None):
        return np.tanh(self.entries @ state)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (opinf.models.ContinuousModel("AH"), "not fitted"),
        (opinf.models.ContinuousModel("B"), "control inputs, in its InputOperator"),
        (opinf.models.DiscreteModel("A"), "discrete-time"),
        (opinf.models.InterpContinuousModel("A"), "evaluate"),
        (opinf.ROM(opinf.models.ContinuousModel("A")), "rom.model"),
        (opinf.models.ContinuousModel([Saturating(np.eye(2))]), "Saturating does not act"),
    ],
)
def test_bad_opinf_models(model, message):
    with pytest.raises(ProblemError, match=message):
        SDE.from_opinf(model)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
def test_mat(tmp_path, form):
    rng = np.random.default_rng(0)
    c, linear, square, cube = (rng.normal(size=(2, 2**degree)) for degree in range(4))
    labels = np.array(["p", "qq"], dtype=object)
    arrays = {"c": form(c), "rom": {"A": form(linear)}, "H": form(square), "labels": labels}
    arrays |= {"K": cube.reshape(2, 2, 2, 2), "Q": form([[1.0], [2.0]]), "B": np.zeros((2, 1))}
    scipy.io.savemat(path := tmp_path / "rom.mat", arrays | {"r": 2}, do_compression=True)
    sde = SDE.from_mat(
        path, constant="c", linear="rom.A", quadratic="H", cubic="K", noise="Q", names="labels"
    )
    p = POINTS[0]
    expected = c[:, 0] + linear @ p + square @ np.kron(p, p) + cube @ np.kron(p, np.kron(p, p))
    assert_allclose(sde.drift(p), expected)
    assert (sde.names, sde.noise.tolist()) == (("p", "qq"), [1, 2])


def test_mat_names_what_it_left_unread(tmp_path):
    arrays = {"A": -np.eye(2), "E": scipy.sparse.eye(2), "dt": 0.1, "note": "hi", "T": np.ones(9)}
    scipy.io.savemat(path := tmp_path / "rom.mat", arrays)
    with pytest.warns(UserWarning, match=r"without 'E' \(2 by 2\), 'dt' \(1 by 1\)\. "):
        SDE.from_mat(path, linear="A")
    for keys, message in [
        ({}, "which array is which.*'A'"),
        ({"linear": "a"}, "Did you mean 'A'"),
        ({"linear": "note"}, "is text"),
        ({"linear": np.eye(2)}, "the name of an array"),
        ({"linear": "A", "names": "E"}, "cell array"),
    ]:
        with pytest.raises(ProblemError, match=message):
            SDE.from_mat(path, **keys)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "damaged.*-v7"),
        (b"\x89HDF\r\n", "an HDF5 file that MATLAB did not write"),
        (b"Octave-1-L", "Octave's own binary"),
        (b"# Created by Octave 9", "Octave"),
        (b"1 2\n3 4\n", "not a .mat file"),
        (b"", "not a .mat file"),
        (None, "cannot read"),
    ],
)
def test_unreadable_mat_files(tmp_path, content, message):
    if content is not None:
        (tmp_path / "rom.mat").write_bytes(content)
    with pytest.raises(ProblemError, match=rf"rom\.mat: .*{message}"):
        SDE.from_mat(tmp_path / "rom.mat", linear="A")


def test_an_observable_may_be_a_sympy_expression():
    x = sp.Symbol("x")
    problem = plk.Problem(plk.SDE.from_sympy({x: -x}, noise=2), x**2, "stationary", time=0)
    assert plk.solve(problem, plk.Fock(particles=2)).value == pytest.approx(1)

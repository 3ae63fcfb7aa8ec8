"""Equations that are typed as text."""

import math
import pickle
import re

import numpy as np
import pytest
from hypothesis import given

import pl_kolmogorian as plk
from tests.random_equations import random_case
from tests.systems import seeds


@given(seeds)
def test_the_drift_is_what_was_typed(seed):
    case = random_case(seed, sizes=(1, 2, 3))
    x = np.random.default_rng(seed).normal(size=(len(case.drift), 4, 2))
    found = pickle.loads(pickle.dumps(case.problem)).sde.drift(np.moveaxis(x, 0, -1), time=0.7)
    np.testing.assert_allclose(np.moveaxis(found, -1, 0), case.pushed(x, 0.7), atol=1e-12)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("sin(pi*t)*x", math.sin(math.pi * 0.3) * 2),
        ("x/(1 + t)^2", 2 / 1.3**2),
        ("exp(-a*t^2) + 2^t", math.exp(-1.5 * 0.09) + 2**0.3),
        ("sqrt(a)*log(1 + tanh(t))*x^n", 1.5**0.5 * math.log1p(math.tanh(0.3)) * 8),
        ("(x - cos(t))²·π", (2 - math.cos(0.3)) ** 2 * math.pi),
    ],
)
def test_coefficients_of_time(text, value):
    sde = plk.SDE({"x": text}, parameters={"a": 1.5, "n": "2*a"})
    assert sde.drift([2.0], 0.3) == pytest.approx([value], rel=1e-14)


def test_names_stand_for_indices():
    sde = plk.SDE({"x": "v", "v": "-x"}, parameters={"T": 2}, noise={"v": "2*T"})
    problem = plk.Problem(sde, "T*x^2 + v", {"v": 1}, 1.0, initial_variance={"x": 0.5})
    assert problem.observable == 2 * plk.Monomial({0: 2}) + plk.Monomial({1: 1})
    assert (problem.initial.tolist(), problem.initial_variance.tolist()) == ([0, 1], [0.5, 0])
    assert sde.noise.tolist() == [0, 4]


def test_a_quadratic_equation_is_one_too():
    triad = plk.models.triad()
    assert isinstance(triad, plk.SDE)
    assert plk.Problem(triad, "z", {"x": 1}, 1.0).observable == plk.Monomial({2: 1})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drift": {"x": "tnah(t)"}}, "'tnah' is not a known function. Did you mean"),
        ({"drift": {"x": "max(x)"}}, "max takes two arguments or more"),
        ({"drift": {"x": "sin(x, 1)"}}, "',' has no meaning here"),
        ({"drift": {"x": "0,5*x"}}, "Write decimals with a point"),
        ({"drift": {"x": "x == 1"}}, "'=' has no meaning"),
        ({"parameters": {"a": "sin(x)"}}, "parameters.a cannot depend on the variables"),
        ({"diffusion": {"x": "sign(x)"}, "calculus": "stratonovich"}, "'sign(x)' in diffusion.x"),
        ({"drift": {"x": "gama*x"}, "parameters": {"gamma": 1}}, "Did you mean 'gamma'?"),
        ({"drift": {"x": "__import__('os')"}}, "'__import__' is not a known function"),
        ({"drift": {"x": "log(0)"}}, "log(0) is not a finite"),
        ({"drift": {}}, "drift must be a dict"),
        ({"drift": {"t": "1"}}, "the name 't' is taken"),
        ({"drift": {"a b": "1"}}, "'a b' cannot name a variable"),
        ({"parameters": {"x": 1}}, "'x' names both a variable and a parameter"),
        ({"parameters": {"pi": 3}}, "the name 'pi' is taken"),
        ({"parameters": {"a": np.nan}}, "parameters.a must be finite"),
        ({"noise": [[1, 2], [2, 1]]}, "noise must be positive semidefinite"),
        ({"noise": [[1e-20, 1e-9], [1e-9, 1]]}, "noise must be positive semidefinite"),
        ({"noise": [[1, 0.5], [0, 1]]}, "noise must be symmetric"),
        ({"noise": [1, -1]}, "noise[1] is -1"),
        ({"noise": [1, 1, 1]}, "noise must be one number, or 2"),
        ({"noise": [["1", "x"], ["y", "1"]]}, "noise must be symmetric"),
        ({"noise": ["x"]}, "noise must have 2 entries"),
        ({"noise": {"w": 1}}, "noise: 'w' is not a variable"),
        ({"diffusion": ["x", "y"]}, "or as 2 rows of one length"),
        ({"diffusion": [["x"], ["y", "1"]]}, "or as 2 rows of one length"),
        ({"calculus": "riemann"}, "calculus must be one of"),
    ],
)
def test_bad_input_names_the_cause(changes, message):
    with pytest.raises(plk.ProblemError, match=re.escape(message)):
        plk.SDE(**{"drift": {"x": "y", "y": "-x"}} | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": {"w": 1}}, "initial: 'w' is not a variable"),
        ({"initial_variance": [[1, 3], [3, 1]]}, "initial_variance must be positive semidefinite"),
        ({"time": 3}, "drift.y: a coefficient is not finite at t = 2"),
    ],
)
def test_a_bad_problem_names_the_cause(changes, message):
    sde = plk.SDE({"x": "y", "y": "sqrt(2 - t)"})
    with pytest.raises(plk.ProblemError, match=re.escape(message)):
        plk.Problem(sde, **{"observable": "x", "initial": [0, 0], "time": 1} | changes)


def test_no_damping_needs_an_initial_variance():
    with pytest.raises(plk.ProblemError, match="initial_variance is needed"):
        plk.Problem(plk.models.triad(damping=0), "z", {}, 1.0)


def test_the_default_damping_on_a_diagonal_is_warned_of():
    with pytest.warns(UserWarning, match="x0 has the rate -3, not -2"):
        assert plk.QuadraticSDE({}, size=1, linear=[[-2]]).damping.tolist() == [1]
    problem = plk.Problem(plk.QuadraticSDE({}, 0, size=1, linear=[[-2]]), "x0", [1], 1.0, 0)
    assert plk.solve(problem, plk.Fock(1)).value == pytest.approx(math.exp(-2))
    plk.QuadraticSDE({}, size=2, linear=[[0, 1], [-1, 0]])

import dataclasses
import pickle

import numpy as np
import pytest

import pl_kolmogorian as plk
from tests.reference import TRIAD


def test_observables_add_and_scale():
    x = np.random.default_rng(0).normal(size=(7, 3))
    square, linear = plk.Monomial({0: 2, 2: 1, 1: 0}), plk.Linear([1, 0, -2])
    u = 1 - sum([np.float64(3) * square, linear / 2, -plk.Linear({1: 4})]) + square
    expected = 1 - 2 * x[:, 0] ** 2 * x[:, 2] - x[:, 0] / 2 + x[:, 2] + 4 * x[:, 1]
    np.testing.assert_allclose(u(x), expected)
    assert plk.Monomial({1: 1}) == plk.Linear({1: 1})


@pytest.mark.parametrize(
    "make",
    [
        lambda: plk.Monomial({0: -1}),
        lambda: plk.Monomial({0: 1.5}),
        lambda: plk.Monomial({-1: 1}),
        lambda: plk.Monomial([1, 2]),
        lambda: plk.Linear([1, np.nan]),
        lambda: plk.Linear([[1, 2]]),
        lambda: np.inf * plk.Monomial({0: 1}),
    ],
)
def test_bad_observables(make):
    with pytest.raises(plk.ProblemError, match="observable"):
        make()


def test_a_sparse_start_and_the_readout_norm():
    problem = dataclasses.replace(TRIAD, initial={2: 2.0})
    assert problem.initial.tolist() == [0, 0, 2]
    assert problem.readout_norm == pytest.approx(np.exp(4))


def test_a_problem_pickles():
    copy = pickle.loads(pickle.dumps(TRIAD))
    assert plk.solve(copy, plk.Fock(2)).value == plk.solve(TRIAD, plk.Fock(2)).value


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": -1}, "time must be zero or more"),
        ({"time": [1, np.nan]}, r"time\[1\] is nan"),
        ({"time": []}, "time must be one number or a list"),
        ({"initial": [1, 2]}, "initial must be 3 numbers"),
        ({"initial": {3: 1}}, "initial: index 3 is out of range"),
        ({"initial": [0, np.inf, 0]}, "initial must be finite"),
        ({"initial": None}, "initial must hold real numbers"),
        ({"observable": plk.Monomial({3: 1})}, "observable: index 3 is out of range"),
        ({"observable": plk.Linear([1, 2]) + 1}, "observable: Linear has 2 coefficients"),
        ({"observable": ["z"]}, "observable must be a Monomial"),
        ({"sde": None}, "sde must be an SDE"),
    ],
)
def test_bad_input_names_the_field(changes, message):
    with pytest.raises(plk.ProblemError, match=message):
        dataclasses.replace(TRIAD, **changes)


@pytest.mark.parametrize("method", [plk.Fock(2, frame="steady"), plk.Quantum(2, frame="steady")])
def test_a_readout_norm_that_overflows(method):
    with pytest.raises(plk.ProblemError, match=r"initial.*readout norm, exp\(900\), overflows"):
        plk.solve(dataclasses.replace(TRIAD, initial=[30, 0, 0]), method)


def test_a_result_prints_what_is_known_and_unknown():
    lines = str(plk.solve(TRIAD, plk.MonteCarlo(100, seed=0))).splitlines()
    assert lines[0].split(None, 1) == ["method", "MonteCarlo(samples=100, seed=0)"]
    labels = [line.split("  ")[0] for line in lines[1:]]
    assert labels == ["time", "value", "sampling error", "time step error"]


def test_both_errors_are_value_errors():
    assert issubclass(plk.ProblemError, ValueError)
    assert issubclass(plk.TooLargeError, ValueError)

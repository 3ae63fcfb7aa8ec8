"""Fits warn of residuals that are correlated in time, and of no others."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import pl_kolmogorian as plk
from pl_kolmogorian.learning.calibration import fit, fit_noise
from pl_kolmogorian.learning.calibration.audit import warn_if_correlated
from pl_kolmogorian.learning.calibration.curves import Measured
from tests.reference import TRIAD

TIMES = 0.05 * np.arange(1, 61)
DECAY = plk.Problem(plk.SDE({"x": "-a*x"}, parameters={"a": 1.2}, noise=0.02), "x", [2], 1)


def path(seed, times=TIMES):
    """What one path of ``dx = -x dt + √0.02 dW`` adds to its mean, by exact steps."""
    kept = np.exp(-times[0])
    steps = np.random.default_rng(seed).normal(0, np.sqrt(0.01 * (1 - kept**2)), len(times))
    return lfilter([1], [1, -kept], steps)


@pytest.mark.parametrize("errors", [None, 0.1])
def test_one_path_warns_in_any_order(errors):
    order = np.random.default_rng(0).permutation(len(TIMES))
    record = 2 * np.exp(-TIMES) + path(0)
    with pytest.warns(UserWarning, match="residuals of x are correlated.*one recorded path"):
        fit(DECAY, TIMES[order], {"x": record[order]}, "a", errors)


@pytest.mark.parametrize(("scatter", "errors"), [(0.1, None), (0.1, 0.1), (0, None), (0, 1e-3)])
def test_independent_or_exact_means_do_not_warn(scatter, errors):
    means = 2 * np.exp(-TIMES) + np.random.default_rng(0).normal(0, scatter, len(TIMES))
    found = fit(DECAY, TIMES, {"x": means}, "a", errors)
    assert abs(found.values["a"] - 1) < 3 * found.errors["a"] + 1e-6


def test_how_often_it_warns():
    def count(draw, seeds):
        slope = TIMES * np.exp(-TIMES)
        with warnings.catch_warnings(record=True, action="always") as caught:
            for values in map(draw, range(seeds)):
                fitted = slope * (slope @ values) / (slope @ slope)
                warn_if_correlated([Measured("x", None, TIMES, values, None)], fitted, None)
        return len(caught)

    assert count(lambda seed: np.random.default_rng(seed).normal(size=len(TIMES)), 2000) <= 3
    assert count(path, 200) >= 198


@pytest.mark.parametrize(("problem", "observable"), [(TRIAD, "x2^2"), (DECAY, "x^2")])
def test_the_noise_fit_warns_and_takes_one_error(problem, observable):
    problem = replace(problem, observable=observable, time=TIMES)
    method = plk.Fock(particles=6)
    means = plk.solve(problem, method).value
    one, each = (fit_noise(problem, method, TIMES, means, e) for e in (1e-3, [1e-3] * len(TIMES)))
    assert (one.value, one.figures["deviation"]) == (each.value, each.figures["deviation"])
    with pytest.warns(UserWarning, match="residuals are correlated"):
        fit_noise(problem, method, TIMES, means + 0.05 * path(0))

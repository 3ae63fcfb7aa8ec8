"""Magnus steps that are chosen from norms, against the ordered exponential."""

import functools

import numpy as np
import pytest
import scipy.linalg
from scipy.integrate import solve_ivp

from pl_kolmogorian.lchs import magnus
from pl_kolmogorian.lchs.magnus import schedule

_RANDOM = np.random.default_rng(0).normal(size=(2, 3, 3))
TURN, SWING = _RANDOM - _RANDOM.transpose(0, 2, 1)
DECAY = -np.diag([0.0, 0.05, 0.1])


def norms(matrix):
    return magnus.BlockNorms.whole(np.linalg.norm(matrix, 2))


@pytest.mark.parametrize("edges", [[0, 1], [0, 0.3, 1]])
@pytest.mark.parametrize("allowed", [1e-3, 1e-8])
@pytest.mark.parametrize(
    "generator",
    [
        lambda t: TURN + np.cos(5 * t) * SWING,
        lambda t: np.sqrt(t + 1e-9) * TURN + DECAY / (t + 1e-9),
    ],
    ids=["swinging", "steep"],
)
def test_the_error_is_within_its_estimate(generator, allowed, edges):
    def slope(time, flat):
        return (flat.reshape(3, 3) @ generator(time)).ravel()

    exact = solve_ivp(slope, (0, 1), np.eye(3).ravel(), "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    found = schedule(generator, norms, np.array(edges, dtype=float), allowed)
    exponents = [g for start, h, _ in found.steps() for g in magnus.step_of(generator, start, h)]
    product = functools.reduce(np.matmul, map(scipy.linalg.expm, exponents))
    assert found.error / 300 < np.linalg.norm(product - exact.reshape(3, 3), 2) < found.error
    assert found.error <= allowed

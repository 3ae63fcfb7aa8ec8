"""What stands in for a grid or a polynomial that is too large to make."""

import math

import numpy as np
import pytest
import scipy.special

import pl_kolmogorian as plk
from pl_kolmogorian.lchs.grid import estimated_size, real_half
from pl_kolmogorian.lchs.phases import _bounded_degree, degree


@pytest.mark.parametrize(
    ("kernel", "spread", "tolerance", "slack"),
    [
        ("low-somma", 30, 1e-2, 1e-4),
        ("low-somma", 3, 1e-9, 1e-4),
        ("fitted", 40, 1e-1, 0.1),
        ("fitted", 40, 1e-3, 0.1),
        ("fitted", 10, 1e-7, 0.2),
        ("fitted", 10, 1e-11, 0.15),
    ],
)
def test_an_estimate_has_the_size_of_its_grid(kernel, spread, tolerance, slack):
    grid = plk.lchs_grid(spread, tolerance, kernel)
    nodes, weights = real_half(grid.nodes, grid.weights)
    expected = (len(nodes), nodes.max(), np.abs(weights).sum())
    assert estimated_size(spread, tolerance, kernel) == pytest.approx(expected, rel=slack)


def tails(angle):
    orders = np.arange(1, 2 * math.ceil(angle) + 200)
    return 2 * np.cumsum(np.abs(scipy.special.jv(orders, angle))[::-1])[::-1]


@pytest.mark.parametrize("angle", [1e-9, 0.3, 1, 2.5, 17.2, 3000])
def test_the_degree_is_the_least_and_its_bound_is_close(angle):
    errors = tails(angle)
    for tolerance in (0.5, 1e-3, 1e-14):
        assert degree(angle, tolerance)[0] == np.argmax(errors <= tolerance)
    for tolerance in (1e-3, 1e-14, 1e-80):
        order, error = _bounded_degree(angle, tolerance)
        assert errors[order] <= error <= tolerance
        assert order <= np.argmax(errors <= tolerance) + 2 + 1.5 * angle ** (1 / 3)


@pytest.mark.parametrize("angle", [1e7, 1e7 + 1, 1e12, 1e40])
def test_a_huge_degree_is_a_little_above_the_angle(angle):
    order, error = degree(angle, 1e-6)
    assert 2 < (order - int(angle)) / angle ** (1 / 3) < 16
    assert error <= 1e-6

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.integrate import quad

import pl_kolmogorian as plk

KERNELS = ["fitted", "low-somma", "an-childs-lin"]


def error(grid, levels, hermitian):
    """The true error for ``tL = diag(levels)`` and ``tH = hermitian``."""
    energies, vectors = np.linalg.eigh(grid.nodes[:, None, None] * np.diag(levels) + hermitian)
    summed = np.einsum(
        "n,nik,nk,njk->ij", grid.weights, vectors, np.exp(-1j * energies), vectors.conj()
    )
    return np.linalg.norm(summed - scipy.linalg.expm(-np.diag(levels) - 1j * hermitian), 2)


def hermitian_from(square):
    return square + square.T + 1j * (square - square.T)


@pytest.mark.parametrize(("spread", "most"), [(2, 9), (6, 17)])
def test_the_fitted_grid_is_small(spread, most):
    grid = plk.lchs_grid(spread=spread, tolerance=1e-3)
    assert len(grid.nodes) <= most
    assert np.abs(grid.weights).sum() <= 3


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("spread", [0, 1e-7, 0.05, 2, 9])
@pytest.mark.parametrize("tolerance", [3, 1e-2, 1e-5, 1e-9])
def test_every_grid_meets_its_tolerance(kernel, spread, tolerance):
    grid = plk.lchs_grid(spread, tolerance, kernel)
    x = np.linspace(0, spread, 101)
    scalar = np.abs(np.exp(-1j * np.outer(x, grid.nodes)) @ grid.weights - np.exp(-x)).max()
    assert scalar <= grid.error_bound + 1e-15
    assert grid.error_bound <= tolerance
    assert np.abs(grid.weights).sum() <= 3
    np.testing.assert_allclose(grid.weights[::-1], grid.weights.conj(), atol=1e-15)


@settings(max_examples=300)
@given(
    st.sampled_from([(s, e, k) for s in (0.3, 2, 6) for e in (1e-1, 1e-3) for k in KERNELS]),
    arrays(float, 4, elements=st.floats(0, 1)),
    arrays(float, (4, 4), elements=st.floats(-1, 1)),
    st.sampled_from([0.1, 1, 5, 40]),
)
def test_no_matrices_break_the_bound(asked, levels, square, size):
    grid = plk.lchs_grid(*asked)
    assert error(grid, grid.spread * levels, size * hermitian_from(square)) <= grid.error_bound


def test_a_search_for_the_worst_matrices_comes_near_the_bound_but_not_past_it():
    grid = plk.lchs_grid(2, 1e-3)

    def share(x):
        levels = grid.spread * np.sin(x[:3]) ** 2
        return -error(grid, levels, hermitian_from(x[3:].reshape(3, 3))) / grid.error_bound

    starts = np.random.default_rng(0).normal(size=(4, 12))
    assert 0.3 < max(-scipy.optimize.minimize(share, start).fun for start in starts) <= 1


def test_the_bound_against_adaptive_integration():
    grid = plk.Grid([-7.0, 0.3, 2.0], [0.1j, 0.6, 0.2 - 0.1j], spread=5)

    def residual(x, order=0):
        terms = grid.weights * (-1j * grid.nodes) ** order * np.exp(-1j * grid.nodes * x)
        return abs(terms.sum() - (-1) ** order * np.exp(-x)) ** 2

    norms = np.sqrt(quad(residual, 0, 5, limit=200)[0] * quad(residual, 0, 5, (1,), limit=200)[0])
    assert grid.error_bound == pytest.approx(np.sqrt(norms + (residual(0) + residual(5)) / 2))


def test_the_low_somma_closed_form():
    grid = plk.lchs_grid(3, 1e-3, "Low–Somma")
    assert (len(grid.nodes), round(grid.nodes.max(), 1)) == (137, 17.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((-1, 1e-3), "spread"),
        ((2, 0), "tolerance"),
        ((2, 1e-16), "tolerance must be at least"),
        ((2, 1e-3, "cauchy"), "kernel must be one of 'fitted'"),
    ],
)
def test_bad_input_names_the_field(arguments, message):
    with pytest.raises(plk.ProblemError, match=message):
        plk.lchs_grid(*arguments)


def test_a_huge_spread_is_refused():
    with pytest.raises(plk.TooLargeError, match="Lower time or cutoff"):
        plk.lchs_grid(1e6, 1e-3)

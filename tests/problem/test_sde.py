import numpy as np
import pytest
from hypothesis import given

import pl_kolmogorian as plk
from tests.systems import seeds

DRIFT = {(0, 1, 2): 1, (1, 0, 2): 1, (2, 0, 1): -2}


@given(seeds)
def test_the_drift_is_what_was_written(seed):
    rng = np.random.default_rng(seed)
    tensor = rng.normal(size=(4, 4, 4)) * (rng.random((4, 4, 4)) < 0.4)
    x = rng.normal(size=(2, 5, 4))
    expected = np.einsum("ijk,...j,...k->...i", tensor, x, x)
    as_dict = {key: tensor[key] for key in np.ndindex(tensor.shape)}
    symmetric = (tensor + tensor.transpose(0, 2, 1)) / 2
    slices = [np.linalg.norm(s) for s in (*symmetric, *symmetric.transpose(1, 0, 2))]
    for sde in (plk.QuadraticSDE(tensor), plk.QuadraticSDE(as_dict, size=4)):
        np.testing.assert_allclose(sde.drift(x), expected, atol=1e-12)
        assert sde.strength == pytest.approx(max(slices))
        assert sde.channels == (symmetric != 0).sum(axis=0).max()


def test_a_million_variables_are_stored_sparsely():
    sde = plk.QuadraticSDE(DRIFT, size=10**6)
    assert (sde.size, len(sde.values), sde.channels) == (10**6, 6, 1)


def test_a_zero_drift():
    sde = plk.QuadraticSDE({}, size=2)
    assert (sde.strength, sde.channels, sde.drift([1, 2]).tolist()) == (0, 0, [0, 0])


def test_later_changes_to_the_input_do_not_reach_the_equation():
    rates = np.ones(3)
    sde = plk.QuadraticSDE(DRIFT, rates, size=3)
    rates[0] = -1
    assert sde.damping[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        sde.values[0] = 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coefficients": {(0, 1, 2): np.nan}}, r"coefficients\[\(0, 1, 2\)\] must be finite"),
        ({"coefficients": np.full((3, 3, 3), np.inf)}, "coefficients must be finite"),
        ({"coefficients": np.ones((3, 3))}, r"coefficients must have shape \(N, N, N\)"),
        ({"coefficients": {(0, 1, 3): 1}}, "coefficients.*index 3 is out of range"),
        ({"coefficients": {(0, -1, 2): 1}}, "coefficients.*at least 0"),
        ({"coefficients": {(0, 1): 1}}, "coefficients: each key"),
        ({"coefficients": {(0, 1, 2): 1j}}, "coefficients.*real numbers"),
        ({"size": None}, "size is needed"),
        ({"coefficients": np.ones((2, 2, 2))}, "size is 3"),
        ({"damping": -1}, "damping must be zero or more"),
        ({"damping": [1, -2, 1]}, r"damping\[1\] is -2"),
        ({"damping": [1, 2]}, "damping must be one number, or 3"),
        ({"damping": "fast"}, "damping must hold real numbers"),
        ({"noise": -1}, "noise must be zero or more"),
        ({"noise": np.inf}, "noise must be finite"),
        ({"noise": [1, 1, 1]}, "noise must be one number"),
        ({"names": ["x", "x", "y"]}, "names must be 3 different"),
    ],
)
def test_bad_input_names_the_field(changes, message):
    with pytest.raises(plk.ProblemError, match=message):
        plk.QuadraticSDE(**{"coefficients": DRIFT, "size": 3, **changes})


@pytest.mark.parametrize(
    ("sde", "message"),
    [
        (plk.models.triad(coefficients=(1, 1, -1.5)), r"x\*y\*z sum to 0.5, not 0"),
        (plk.models.triad(damping=[1, 2, 3]), r"x\*y\*z sum to -3, not 0"),
        (plk.QuadraticSDE({(0, 1, 1): 1}, size=2), r"x0\*x1\^2 sum to 1"),
        # This one conserves energy, but not volume.
        (plk.QuadraticSDE({(0, 0, 1): 1, (1, 0, 0): -1}, size=2), "x1 of the divergence sum to 1"),
    ],
)
def test_a_drift_with_divergence_names_its_terms(sde, message):
    problem = plk.Problem(sde, plk.Monomial({0: 1}), {}, 0.1)
    for method in (plk.Fock(3, frame="steady"), plk.Quantum(2, frame="steady", encoding="slots")):
        with pytest.raises(plk.ProblemError, match=f"not divergence-free.*{message}.*MonteCarlo"):
            plk.solve(problem, method)
    assert np.isfinite(plk.solve(problem, plk.MonteCarlo(100, seed=0)).value)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pl_kolmogorian as plk
from pl_kolmogorian.fock.basis import Truncation
from tests.systems import dense_parts, kept_states, random_sde, seeds

limits = st.one_of(
    st.fixed_dictionaries({"cutoff": st.floats(2.1, 4.0)}),
    st.fixed_dictionaries({"particles": st.integers(1, 4)}),
)


@given(seeds, st.integers(2, 4), st.booleans(), limits)
def test_the_matrix_against_ladder_operators(seed, size, equal_rates, limit):
    sde = random_sde(seed, size, equal_rates)
    kolmogorian = plk.Kolmogorian(sde, **limit)
    states = [tuple(m) for m in kolmogorian.occupations.tolist()]
    assert sorted(states) == kept_states(sde, **limit)
    damping, drift = dense_parts(sde, states)
    np.testing.assert_allclose(kolmogorian.matrix().toarray(), drift - damping, atol=1e-11)
    assert 0.7 * len(states) <= Truncation(sde.damping, **limit).least_dimension <= len(states)


@pytest.mark.parametrize(
    ("damping", "cutoff", "whole_rates", "whole_cutoff"),
    [
        (0.1, 0.3, 1, 3),
        (0.1, 0.1 + 0.1 + 0.1, 1, 3),
        (1e-4, 7e-4, 1, 7),
        ([0.3, 0.1, 0.2], 0.3, [3, 1, 2], 3),
        ([0.7, 0.1, 0.2], 0.7 + 0.1, [7, 1, 2], 8),
        (0.1, 0.3 - 1e-9, 1, 2),
    ],
)
def test_a_cutoff_on_a_level_keeps_it(damping, cutoff, whole_rates, whole_cutoff):
    states = plk.Kolmogorian(plk.QuadraticSDE({}, damping, size=3), cutoff).occupations
    expected = kept_states(plk.QuadraticSDE({}, whole_rates, size=3), whole_cutoff)
    assert sorted(map(tuple, states.tolist())) == expected


def test_a_cutoff_below_every_rate_keeps_nothing():
    kolmogorian = plk.Kolmogorian(plk.models.triad(), cutoff=0.5)
    assert (kolmogorian.occupations.shape, kolmogorian.matrix().shape) == ((0, 3), (0, 0))


@pytest.mark.parametrize(
    ("damping", "limit"),
    [
        (1.0, {"particles": 8}),
        (1.0, {"cutoff": 1e300}),
        (np.linspace(1, 2, 200), {"cutoff": 12}),
        (np.linspace(1, 2, 200), {"cutoff": 1e12}),
    ],
)
def test_a_basis_too_large_is_refused(damping, limit):
    [setting] = limit
    with pytest.raises(plk.TooLargeError, match=rf"states needs .* Lower {setting}"):
        plk.Kolmogorian(plk.QuadraticSDE({}, damping, size=200), **limit)

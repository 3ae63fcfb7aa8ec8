"""No change of origin, of units or of company gives a wrong value in silence."""

import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pl_kolmogorian as plk
from tests.invariance import CHANGES, FAMILIES, METHODS, NARROW, disguised, outcome, plain


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("method", [name for name in METHODS if name not in NARROW])
@settings(max_examples=4)
@given(st.sampled_from(FAMILIES), st.integers(0, 1), st.integers(0, 2**16))
def test_the_value_is_within_its_error_or_it_warns(change, method, family, seed, variant):
    kind, details = outcome(family, change, method, seed, variant)
    assert kind in ("within", "warned"), details


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("method", NARROW)
def test_a_method_for_the_papers_equations_may_also_refuse(change, method):
    kind, details = outcome("triad", change, method, 0)
    assert kind != "missed", details


def test_active_modes_are_measured_from_their_own_origin():
    # This shift is 3e6, and the rates would be as large if it were multiplied out.
    assert outcome("triad", "shift", "ActiveModes", 5)[0] == "within"


@pytest.mark.parametrize("method", ["default", "MonteCarlo", "Quantum"])
def test_a_dip_towards_a_centre_near_0_keeps_its_digits(method):
    # The shift is only 78, but the variable comes within 1e-22 of it.
    base = plain("dip", 3)
    problem = disguised(base, "shift", (3, 0))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        result = plk.solve(problem, METHODS[method], tolerance=None if METHODS[method] else 1e-3)
    assert result.value == pytest.approx(base.value, abs=1e-3)

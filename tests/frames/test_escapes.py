"""Events too rare for the paths that estimate the truncation error."""

import pytest

import pl_kolmogorian as plk


def well(drift):
    return plk.Problem(plk.SDE({"x": drift}, noise=0.04), "x", [1], time=50)


def test_a_second_well_is_warned_of():
    # Escapes take 8e-5 from the mean, by Kramers' rate.
    with pytest.warns(plk.TruncationWarning, match="another well"):
        found = plk.solve(well("x - x^3"), plk.Fock(particles=6))
    assert found.value == pytest.approx(0.983584 + 8e-5, abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_single_well_is_not():
    assert plk.solve(well("1 - x^3"), plk.Fock(particles=6)).errors["truncation"] < 1e-4

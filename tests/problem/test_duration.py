import warnings

import pytest

from pl_kolmogorian.problem.duration import announce


@pytest.mark.parametrize(
    ("seconds", "span"),
    [(3601, "1 hour"), (9000, "2.5 hours"), (864_000, "10 days"), (3.2e9, "100 years")],
)
def test_over_an_hour_is_announced(seconds, span):
    with pytest.warns(RuntimeWarning, match=f"^The run will take about {span},.* Do less.$"):
        announce(seconds, "The run", "Do less.")


def test_an_hour_is_not():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        announce(3600, "The run", "Do less.")
    assert not caught

"""Whether a fit's residuals bear out that the measurements are independent."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc

from ...problem.errors import warn
from .measurements import Measured

# The most chance that independent measurements warn. A fit takes the smooth part out of their
# residuals, so the real chance is lower.
_UNLIKELY = 1e-3
# A correlation matters once it makes the variance of a mean this many times what the fit takes.
_INFLATED = 2.0
# The curves are not solved more closely than this share of their values.
_SOLVED = 1e-6


def warn_if_correlated(
    measured: Sequence[Measured], fitted: ArrayLike, truncation: np.ndarray | None
) -> None:
    """Test the lag-one autocorrelation of each observable's residuals, in order of time.

    Args:
        fitted, truncation: the curves and their errors, for one observable after another.
    """
    ends, curves = np.cumsum([len(each.times) for each in measured])[:-1], np.asarray(fitted)
    doubts = _SOLVED * np.abs(curves) + (0.0 if truncation is None else truncation)
    parts = zip(measured, np.split(curves, ends), np.split(doubts, ends), strict=True)
    for each, curve, doubt in parts:
        errors = 1.0 if each.errors is None else each.errors
        misses = (each.values - curve) / errors
        # The curve's own error is smooth in time, and the uncertainty already has it.
        if math.hypot(*misses) <= math.hypot(*doubt / errors):
            continue
        # Values at one time count as one, with the same variance.
        places = np.unique(each.times, return_inverse=True)[1]
        series = np.bincount(places, misses) / np.sqrt(np.bincount(places))
        if not (size := math.hypot(*series)):
            continue
        count, correlation = len(series), (series[1:] / size) @ (series[:-1] / size)
        # Among independent normal values, (1 - correlation) / 2 has nearly this beta law.
        chance = betainc((count + 1) / 2, (count + 1) / 2, (1 - correlation) / 2)
        # Errors that are larger than the scatter leave room for some correlation.
        share = 1.0 if each.errors is None else min(size / math.sqrt(count), 1.0) ** 2
        inflation = share * (1 + correlation) / (1 - correlation)
        if chance * len(measured) < _UNLIKELY and inflation > _INFLATED:
            warn(
                f"The residuals{f' of {each.label}' * bool(each.label)} are correlated in time, by "
                f"{correlation:.2f} from each to the next. The fit takes the measurements as "
                f"independent, so its uncertainties may be {math.sqrt(inflation):.1f} times too "
                "small, or more. This happens if they come from one recorded path, or from the "
                "same paths at every time, or if the equation is wrong. Give means over separate "
                "runs for each time, or fit several independent records and compare the results.",
                UserWarning,
            )

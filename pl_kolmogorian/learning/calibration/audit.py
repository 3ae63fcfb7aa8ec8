"""The uncertainties of fitted numbers, and warnings where they cannot be trusted."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, chdtrc

from ...errors import ProblemError, TooLargeError, TruncationWarning, warn
from .curves import Curves, Measured
from .steps import State

# Parameters trade off if each variance is this many times what it would be alone, which for two is
# a correlation of 0.99, and each deviation is over this share of its value.
_INFLATED, _LOOSE = 50, 0.25
# The truncation's shift is found to first order. Beyond this share of the value, that is in doubt.
_MOST_TRUNCATION = 0.1
_UNLIKELY = 1e-4
# The most chance that independent measurements warn. A fit takes the smooth part out of their
# residuals, so the real chance is lower.
_FALSE_ALARM = 1e-3
# A correlation matters once it makes the variance of a mean this many times what the fit takes.
_CORRELATED = 2.0
# The curves are not solved more closely than this share of their values.
_SOLVED = 1e-6


def audit(curves: Curves, state: State) -> dict[str, list[float | None]]:
    """``uncertainty`` and its parts ``deviation`` and ``truncation``. None is unknown."""
    numbers, names = np.array(state["numbers"]), np.array(curves.names)
    is_lost = np.array(state["is_lost"])
    deviation = np.hypot(np.sqrt(np.diag(state["covariance"])), state["circuit"])
    centre = curves.at(numbers, exact=True)
    errors = curves.truncation_errors(numbers)
    shift = np.nan * numbers if errors is None else np.abs(state["gains"]) @ errors
    is_shifted = (shift > _MOST_TRUNCATION * np.abs(numbers)) & (shift > deviation) & ~is_lost
    if is_shifted.any():
        warn(
            f"The truncation error lets {_listed(names[is_shifted])} be off by over a tenth, and "
            "perhaps by more than the uncertainty says. Raise particles, or fit shorter times.",
            TruncationWarning,
        )
    is_traded = warn_of_undetermined(names, state, deviation)
    if state["is_stuck"]:
        warn(
            "The fit stopped where no step lowers its loss, as at a noise of 0, so its "
            "uncertainties may not hold. Start elsewhere, or fit fewer parameters.",
            UserWarning,
        )
    elif state["converged"]:
        _warn_of_misfit(state["misfit"], state["freedom"])
        if not (is_lost | is_traded).any() and _bends(curves, state, centre.values):
            warn(
                "The curves bend within two deviations of the fit, so it may be further off than "
                "its uncertainties say. Measure more closely, or fit fewer parameters.",
                UserWarning,
            )
    if state["converged"]:
        warn_if_correlated(curves.measured, state["fitted"], errors)
    parts = {"uncertainty": deviation + shift, "deviation": deviation, "truncation": shift}
    return {name: known(np.where(is_lost, np.nan, part)) for name, part in parts.items()}


def known(numbers: np.ndarray) -> list[float | None]:
    """For JSON, which has no NaN."""
    return [float(number) if np.isfinite(number) else None for number in numbers]


def warn_of_undetermined(names: np.ndarray, state: State, deviation: np.ndarray) -> np.ndarray:
    """From the state of a ``Search``. It returns whether each parameter trades off with others."""
    is_idle, is_lost = np.array(state["is_idle"]), np.array(state["is_lost"])
    is_loose = deviation > _LOOSE * np.abs(state["numbers"])
    is_traded = (np.array(state["inflation"]) > _INFLATED) & is_loose
    if is_idle.any():
        warn(
            f"The means do not depend on {_listed(names[is_idle])}, which the fit cannot find. "
            "Measure other observables or times.",
            UserWarning,
        )
    tied = names[(is_lost | is_traded) & ~is_idle]
    if tied.size:
        others = " from the other parameters" * (tied.size == 1)
        warn(
            f"The data cannot tell {_listed(tied)} apart{others}: a change in one is made up by "
            "the rest. Fit fewer of them, or measure other observables or times.",
            UserWarning,
        )
    return is_traded


def _warn_of_misfit(misfit: float, freedom: float) -> None:
    if freedom > 0.5 and chdtrc(freedom, misfit) < _UNLIKELY:
        warn(
            f"The fit misses the means by more than their errors allow: χ² is {misfit:.3g} for "
            f"{freedom:.0f} degrees of freedom. The uncertainties are widened to match, but this "
            "may be a false minimum, or the wrong equation. Try another start.",
            UserWarning,
        )


def _bends(curves: Curves, state: State, values: np.ndarray) -> bool:
    """Whether two deviations along the weakest direction leave the tangent by over one."""
    for move in (2 * np.array(state["weakest"]), -2 * np.array(state["weakest"])):
        try:
            there = curves.at(state["numbers"] + move, exact=True).values
        except (ProblemError, TooLargeError):
            return True
        if np.linalg.norm((there - values - state["slopes"] @ move) / state["deviations"]) > 1:
            return True
    return False


def _listed(names: Sequence[str] | np.ndarray) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def warn_if_correlated(
    measured: Sequence[Measured], fitted: ArrayLike, truncation: np.ndarray | None
) -> None:
    """Whether a fit's residuals bear out that the measurements are independent.

    It tests the lag-one autocorrelation of each observable's residuals, in order of time.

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
        if chance * len(measured) < _FALSE_ALARM and inflation > _CORRELATED:
            warn(
                f"The residuals{f' of {each.label}' * bool(each.label)} are correlated in time, by "
                f"{correlation:.2f} from each to the next. The fit takes the measurements as "
                f"independent, so its uncertainties may be {math.sqrt(inflation):.1f} times too "
                "small, or more. This happens if they come from one recorded path, or from the "
                "same paths at every time, or if the equation is wrong. Give means over separate "
                "runs for each time, or fit several independent records and compare the results.",
                UserWarning,
            )

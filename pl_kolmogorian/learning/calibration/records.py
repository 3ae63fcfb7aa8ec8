"""Recorded series of all the variables: their checks, and the test of a fit's residuals."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ndtri

from ...errors import ProblemError, warn
from ...problem import checks
from ...problem.checks import located, shown, suggestion
from ...problem.equation import SDE
from ...problem.text.variables import canonical
from .curves import with_gaps

# The most chance that residuals from the right equation warn.
_FALSE_ALARM = 1e-3
# A transition may be far from Gaussian, but hardly by this many deviations.
_OUTLIER = 12.0


class Record(NamedTuple):
    """One series without its gaps. ``states`` has a row for each time."""

    times: np.ndarray
    states: np.ndarray


def checked_records(sde: SDE, times: Any, series: Mapping[str, Any]) -> list[Record]:
    """One series, or several: each variable then has a row for each, and ``times`` may too."""
    checks.instance("series", series, Mapping, 'a dict such as {"x": recorded}')
    names, given = list(map(canonical, sde.names)), {}
    for name, values in series.items():
        if not isinstance(name, str) or canonical(name) not in names:
            advice = suggestion(str(name), sde.names)
            raise ProblemError(f"series: {shown(name)} is not a variable. {advice}")
        given[canonical(name)] = list(values) if _is_nested(values) else [values]
    for name in (name for name in names if name not in given):
        raise ProblemError(
            f"series lacks the variable {name}. Each transition starts from a whole state, so "
            "every variable must be recorded."
        )
    count = len(given[names[0]])
    clocks = list(times) if _is_nested(times) else [times] * count
    if any(len(each) != count for each in (clocks, *given.values())):
        raise ProblemError("Every variable must have the same number of series, and so must times.")
    found = []
    for n, clock in enumerate(clocks):
        with located(f"Series {n}: " * (count > 1)):
            found.append(_checked_record(sde, clock, [given[name][n] for name in names]))
    return found


def _is_nested(value: Any) -> bool:
    if isinstance(value, Sequence) and not isinstance(value, str):
        return bool(value) and np.ndim(value[0]) > 0
    return np.ndim(value) > 1 and len(value) > 0


def _checked_record(sde: SDE, clock: Any, columns: list[Any]) -> Record:
    if np.asarray(clock).dtype.kind in "mM":
        raise ProblemError(
            "times must be numbers in the equation's unit of time. For years, give "
            "(dates - dates[0]) / np.timedelta64(1, 'D') / 365.25, or use read_path."
        )
    times = checks.finite_array("times", clock)
    if times.ndim != 1:
        raise ProblemError(f"times must be a list of numbers, not shape {times.shape}.")
    for n in np.flatnonzero(np.diff(times) <= 0):
        raise ProblemError(
            f"times must increase, but times[{n + 1}] = {times[n + 1]:g} follows {times[n]:g}. "
            "Sort the series, or give separate runs as separate series."
        )
    values = [with_gaps(name, each) for name, each in zip(sde.names, columns, strict=True)]
    for name, each in zip(sde.names, values, strict=True):
        if each.shape != times.shape:
            raise ProblemError(
                f"{name} must be {len(times)} numbers, one for each time and NaN for a gap, not "
                f"shape {each.shape}."
            )
    states = np.transpose(values)
    is_whole = ~np.isnan(states).any(axis=1)
    _require_in_domain(sde, found := Record(times[is_whole], states[is_whole]))
    return found


def _require_in_domain(sde: SDE, record: Record) -> None:
    """Every function in the equation must be finite there."""
    if not (functions := sde.functions):
        return
    factors = functions.extend(record.states.T, sde.time_coefficients(record.times).T)
    for n in np.flatnonzero(~np.isfinite(factors).all(axis=0)):
        pairs = zip(sde.names, record.states[n], strict=True)
        state = ", ".join(f"{name} = {value:g}" for name, value in pairs)
        term = functions.undefined(factors[:, [n]])
        raise ProblemError(
            f"The {f'term {term}' if term else 'equation'} is not defined "
            f"at {state}, which was recorded at t = {record.times[n]:g}. Correct that value, make "
            "it a gap, or change the equation."
        )


def warn_of_contradiction(
    names: Sequence[str], records: Sequence[Record], residuals: np.ndarray
) -> None:
    """If the standardised residuals are not what the equation says.

    Each has mean 0 and variance 1 whatever came before it. So its sum against anything that is
    known at its start is nearly normal, and so is that of its square less 1.
    """
    starts = np.concatenate([each.states[:-1] for each in records])
    count, findings = len(starts), []
    ranks = (2 * starts.argsort(axis=0).argsort(axis=0) + 1) / count - 1
    shapes = legendre.legvander(ranks, 4)[..., 1:].reshape(count, -1)
    before = np.roll(residuals, 1, axis=0)
    before[np.cumsum([0, *(len(each.times) - 1 for each in records[:-1])])] = 0
    sizes, ones = np.abs(before) - np.abs(before).mean(axis=0), np.ones((count, 1))
    for name, own in zip(names, residuals.T, strict=True):
        excess = own**2 - 1
        tests = {
            f"have the mean {own.mean():.2g}, not 0": (own, 1, ones),
            "are correlated from one to the next": (own, 1, before),
            "have a mean that depends on the state": (own, 1, shapes),
            f"have the mean square {np.mean(own**2):.3g}, not 1": (excess, 2, ones),
            "have a size that depends on the state": (excess, 2, shapes),
            "are large in clusters": (excess, 2, sizes),
        }
        trials = len(names) * sum(known.shape[1] for _, _, known in tests.values())
        limit = -ndtri(_FALSE_ALARM / (2 * trials))
        faults = [fault for fault, test in tests.items() if _score(*test) > limit]
        if (worst := np.abs(own).max()) > _OUTLIER:
            times = np.concatenate([each.times[1:] for each in records])
            faults.append(f"reach {worst:.0f} deviations at t = {times[np.abs(own).argmax()]:g}")
        findings += [f"those of {name} {', and '.join(faults)}"] * bool(faults)
    if findings:
        warn(
            f"The standardised residuals contradict the equation: {'; '.join(findings[:3])}. The "
            "fit and its errors may then mean little. Plot the fit, and look for a missing term, "
            "a jump, noise in the measurements or a wrong unit of time.",
            UserWarning,
        )


def _score(residuals: np.ndarray, variance: float, known: np.ndarray) -> float:
    """The largest sum of ``residuals`` against a column of ``known``, in its own deviations."""
    spreads = np.maximum(residuals**2 @ known**2, variance * np.sum(known**2, axis=0))
    return float(np.max(np.abs(residuals @ known) / np.sqrt(spreads + 1e-300)))

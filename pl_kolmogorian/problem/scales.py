"""A problem's own scales, and the origin from which its variables are best measured."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from ..errors import ProblemError
from ..numerics.arrays import variances
from .observables import Correlation, Observable
from .polynomials import Coefficients, Polynomials
from .problem import Problem, start_covariance

# An equation is multiplied out again about a point where that makes its terms this much smaller.
_GAIN = 1e4
# A centre in the text is taken for the origin if the start lies this near it, relatively.
_NEAR = 1e-2
# The time that a stationary start is given, as the longest that its scales may be taken over.
_FOR_EVER = 1e15
# Picard's iteration has settled once no size grows by more than this, and has this many tries.
_SETTLED, _TRIES = 1.25, 6
# Times at which the coefficients are looked at, beside those at which they turn.
_LOOKS = 17


class _Bound:
    """The most that polynomials can be, by row, up to ``end`` and where ``|x| <= sizes``."""

    def __init__(
        self, table: Polynomials, rows: np.ndarray, peaks: np.ndarray, equation: Coefficients
    ) -> None:
        self._rows, self._factors, self._count = rows, table.factors, equation.drift.count
        self._weights = np.abs(table.weights) * peaks[table.time_indices]
        self._functions, self._peaks = equation.functions, peaks

    def __call__(self, sizes: np.ndarray, changes: np.ndarray | None = None) -> np.ndarray:
        """With ``changes``, the most that those move them, to first order."""
        shares = None if changes is None else changes / (sizes + 1e-300)
        if self._functions:
            # A function is looked at in a few places, and changes as much as its variables do.
            uneven = np.cos(1 + np.arange(self._count))
            points = np.column_stack([sizes, -sizes, uneven * sizes, np.abs(uneven) * sizes])
            values = self._functions.extend(points, self._peaks)
            sizes = np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max(axis=1)
            if shares is not None:
                shares = np.append(shares, [shares[list(i)].max() for i in self._functions.held])
        # The last place stands for the -1 that pads a term.
        terms = self._weights * np.multiply.reduce(np.append(sizes, 1.0)[self._factors], axis=1)
        if shares is not None:
            terms *= np.append(shares, 0.0)[self._factors].sum(axis=1)
        return np.bincount(self._rows, terms, self._count)


def coefficient_peaks(equation: Coefficients, end: float) -> np.ndarray:
    """About the largest magnitude of each coefficient in time, up to ``end``."""
    if len(in_time := equation.time_coefficients) == 1:
        return np.ones(1)
    return np.abs(in_time(np.append(np.linspace(0, end, _LOOKS), in_time.stops(end)))).max(axis=0)


def _bounds(equation: Coefficients, end: float) -> tuple[_Bound, _Bound]:
    """Those of the drift, and of the diagonal of ``D``."""
    drift, peaks = equation.drift, coefficient_peaks(equation, end)
    rows, columns = equation.covariance_places[equation.covariance.rows].T
    is_own = rows == columns
    noise = _Bound(equation.covariance.only(is_own), rows[is_own], peaks, equation)
    return _Bound(drift, drift.rows, peaks, equation), noise


def natural_scales(
    equation: Coefficients, mean: np.ndarray, deviations: np.ndarray, end: float
) -> np.ndarray:
    """About how large each variable soon becomes, and in a second row how widely it spreads.

    They are what Picard's iteration gives on the terms' magnitudes, over the longest time up to
    ``end`` on which it settles. So each is in its variable's own units, and is 0 only where
    nothing can move it.
    """
    drift, noise = _bounds(equation, end)
    start, is_additive = np.abs(mean) + deviations, not equation.covariance.degrees.any()
    with np.errstate(all="ignore"):
        while end > 1e-300:
            sizes, tries = start, 0
            while tries < _TRIES:
                if sizes is start or not is_additive:
                    increments = np.sqrt(end * noise(sizes))
                last, sizes = sizes, start + end * drift(sizes) + increments
                if not sizes.max() < np.inf:
                    break
                if (sizes <= _SETTLED * last).all():
                    widths = deviations + increments
                    while ((fed := end * drift(sizes, widths))[widths == 0] > 0).any():
                        widths = np.where(widths > 0, widths, fed)
                    return np.array([sizes, widths])
                tries += np.count_nonzero(sizes[last == 0]) == 0
            end /= 8
    return np.array([start, deviations])


def recentred(problem: Problem) -> tuple[Problem, dict[int, float]]:
    """The same question in ``X - origin``, and that origin.

    Far from 0 the terms of a drift such as ``(p - 101325)^3`` cancel. If that loses few digits, the
    origin is empty and the problem is returned as it is.
    """
    try:
        origin = _origin(problem) | _rests(problem) if problem.sde.is_movable else {}
        if not origin:
            return problem, origin
        sde, observable = problem.sde.about(origin), moved(problem.observable, origin)
    except ProblemError:
        # About that point the polynomials have too many terms, or too large ones.
        return problem, {}
    initial = problem.initial
    if not problem.is_stationary:
        initial = initial - _dense(origin, sde.size)
    return replace(problem, sde=sde, observable=observable, initial=initial), origin


def moved(asked: Observable | Correlation, origin: Mapping[int, float]) -> Observable | Correlation:
    """An observable or a correlation, in ``X - origin``."""
    if isinstance(asked, Correlation):
        parts = cast("tuple[Observable, Observable]", (asked.later, asked.earlier))
        return Correlation(*(each.about(origin) for each in parts))
    return asked.about(origin)


def _origin(problem: Problem) -> dict[int, float]:
    sde, size = problem.sde, problem.sde.size
    if problem.is_stationary:
        origin = {i: float(np.median(each)) for i, each in sde.centres().items()}
        start, deviations, end = _dense(origin, size), np.zeros(size), _FOR_EVER
    elif _cancels(sde.coefficients, start := problem.initial):
        origin = {i: float(start[i]) for i in np.flatnonzero(start).tolist()}
        for i, centres in sde.centres().items():
            nearest = min(centres, key=lambda centre: abs(centre - start[i]))
            if abs(nearest - start[i]) <= _NEAR * abs(start[i]):
                origin[i] = nearest
        deviations = np.sqrt(variances(start_covariance(problem)))
        end = float(np.max(problem.time))
    else:
        return {}
    if not origin:
        return {}
    near, centre = sde.about(origin).coefficients, _dense(origin, size)
    sizes = natural_scales(near, start - centre, deviations, end)[0]
    is_far, is_wanted = np.abs(centre) > 4 * sizes, np.zeros(size, bool)
    tables = sde.coefficients.drift, sde.coefficients.covariance
    rows = tables[0].rows, sde.coefficients.covariance_places[tables[1].rows, 0]
    with np.errstate(all="ignore"):
        for table, row, bound in zip(tables, rows, _bounds(near, end), strict=True):
            gains = bound(sizes + 2 * np.abs(centre) * is_far) > _GAIN * bound(sizes)
            used = table.factors[gains[row]]
            is_wanted[used[used >= 0]] = True
    return {i: origin[i] for i in np.flatnonzero(is_far & is_wanted).tolist()}


def _rests(problem: Problem) -> dict[int, float]:
    """The centres in a driven equation's text at which a variable would stay for ever.

    It may come closer to one than its digits can tell, and leave again when a coefficient turns.
    """
    sde = problem.sde
    if len(sde.time_coefficients) == 1 or not len(leaving := _leaving(sde.coefficients)):
        return {}
    centres = sde.centres().items()
    origin = {i: each[0] for i, each in centres if i in leaving and len(set(each)) == 1}
    leaving = _leaving(sde.about(origin).coefficients)
    return {i: centre for i, centre in origin.items() if i not in leaving}


def _leaving(equation: Coefficients) -> np.ndarray:
    """The variables that their drift or their noise can move from 0."""
    drift, spread = equation.drift, equation.covariance
    tables = (drift, drift.rows), (spread, equation.covariance_places[spread.rows, 0])
    return np.concatenate([rows[(t.factors != rows[:, None]).all(axis=1)] for t, rows in tables])


def _cancels(equation: Coefficients, point: np.ndarray) -> bool:
    """Whether the terms with one coefficient in time cancel at ``point``, in any row."""
    padded = np.append(point, 1.0)
    with np.errstate(all="ignore"):
        for table in (equation.drift, equation.covariance):
            terms = table.weights * padded[table.factors].prod(axis=1)
            groups = table.rows * len(equation.time_coefficients) + table.time_indices
            totals, sizes = np.bincount(groups, terms), np.bincount(groups, np.abs(terms))
            if np.any(_GAIN * np.abs(totals) < sizes):
                return True
    return False


def _dense(origin: Mapping[int, float], size: int) -> np.ndarray:
    vector = np.zeros(size)
    vector[list(origin)] = list(origin.values())
    return vector

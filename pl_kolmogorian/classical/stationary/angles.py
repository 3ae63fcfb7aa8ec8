"""Variables that are angles: they have no stationary law on the line, and may on a circle."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...problem.equation import SDE
from ...problem.observables import Formula, Observable
from ...problem.text.functions import Functions

# A ratio of two frequencies this near a whole number is one.
_ROUNDING = 1e-14


def periods_of(sde: SDE, observables: Sequence[Observable]) -> tuple[float, ...]:
    """Each variable's period in the equation and in all the observables, or 0. Empty if none has.

    A variable has one if it stands only in sines and cosines, at multiples of one frequency.
    """
    if not sde.functions:
        return ()
    found = sde.extended
    bare = {int(i) for table in (found.drift, found.gains) for i in table.factors.ravel()}
    pairs = list(_frequencies(sde.functions))
    for u in observables:
        if isinstance(u, Formula):
            bare |= {i for term in u.polynomial for i in term}
            pairs += _frequencies(u.functions)
        else:
            bare |= u.variables
    periods = [0.0] * sde.size
    for i in {i for i, _ in pairs} - bare:
        own = np.abs([frequency for j, frequency in pairs if j == i])
        if own.all() and np.allclose(ratios := own / own.min(), np.rint(ratios), _ROUNDING, 0):
            periods[i] = math.tau / float(own.min())
    return tuple(periods) if any(periods) else ()


def _frequencies(functions: Functions) -> Iterator[tuple[int, float]]:
    """Each use of a variable in a call, with its frequency there, or 0 if that is not periodic."""
    for k in functions.used:
        operation, arguments = functions.calls[k]
        for term, weight in (pair for argument in arguments for pair in argument):
            is_periodic = operation in ("sin", "cos") and len(term) == 1
            yield from ((i, weight * is_periodic) for i in term if 0 <= i < functions.size)


def wrapped(points: np.ndarray, periods: Sequence[float]) -> np.ndarray:
    """With each angle within half a period of its mean direction. A row is a variable."""
    points = points.copy()
    for i, period in enumerate(periods):
        if period:
            turns = points[i] / period
            centre = np.angle(np.exp(1j * math.tau * turns).mean()) / math.tau
            points[i] -= period * np.rint(turns - centre)
    return points


def on_circles(points: np.ndarray, periods: Sequence[float]) -> np.ndarray:
    """With the cosine and the sine of each angle in its place."""
    if not periods:
        return points
    phases = [math.tau * x / period for x, period in zip(points, periods, strict=True) if period]
    return np.vstack([points[np.equal(periods, 0)], np.cos(phases), np.sin(phases)])

"""Adaptive Runge–Kutta steps of order 8, and their interpolant. Importing this loads Numba.

A kernel that takes another as an argument cannot be kept on disk. So the solver calls no slope: it
asks for one, and the loop around it, compiled or not, answers::

    while (request := advance(solver)) != PAUSE:
        if request == SIZES:
            ...  # From solver.state, fill solver.sizes.
        else:
            ...  # From solver.point and solver.marks[NOW], fill solver.slopes[request].
"""

import math
from typing import NamedTuple

import numpy as np

from ..problem.compiled import in_place
from .tableau import BENDS, ERRORS, LAST, MIXES, SHARES, STAGES

#: Coefficients of the interpolant on one step.
ORDER = 8
#: The requests that are not a stage's number.
SIZES, PAUSE, _FIRST = -1, -2, -3
#: Places in ``marks``: the time reached, that of ``point``, lengths of steps, and limits.
TIME, NOW, _WISH, STEP, _TOLERANCE, _LARGEST = range(6)
#: Places in ``counts``: steps since the last pause, stops reached, and whether it blew up.
TAKEN, REACHED, LOST, _REQUEST, _REFUSED = range(5)
# A solution has blown up once it is this many times as large as its start, or as 1.
_GROWTH = 1e100


class Solver(NamedTuple):
    """Every array that ``advance`` works in.

    Attributes:
        sizes: what each entry's error is relative to, beside the entry itself.
        stops: times that no step passes, in the order met. The last is the end.
        times, pieces: the edges and interpolants of the steps since the last pause. It pauses when
            ``times`` is full, and makes no interpolant if ``pieces`` is empty.
    """

    state: np.ndarray
    point: np.ndarray
    sizes: np.ndarray
    slopes: np.ndarray
    marks: np.ndarray
    counts: np.ndarray
    stops: np.ndarray
    times: np.ndarray
    pieces: np.ndarray

    @classmethod
    def of(
        cls,
        start: np.ndarray,
        time: float,
        stops: np.ndarray,
        tolerance: float,
        room: int,
        is_dense: bool,
    ) -> "Solver":
        size, largest = start.size, _GROWTH * min(np.abs(start).max(initial=1.0), 1e207)
        return cls(
            start.astype(float).ravel(),
            np.empty(size),
            np.empty(size),
            np.empty((STAGES, size)),
            np.array([time, time, (stops[-1] - time) / 8, 0.0, tolerance, largest]),
            np.array([0, 0, 0, _FIRST, 0], dtype=np.int64),
            stops,
            np.full(room + 1, float(time)),
            np.empty((room * is_dense, ORDER, size)),
        )


@in_place
def advance(solver: Solver) -> int:
    """Take the answer to the last request, and make the next."""
    state, point, _, slopes, marks, counts, stops, times, pieces = solver
    answered, step = counts[_REQUEST], marks[STEP]
    stage = answered + 1
    if answered == _FIRST:
        stage = 0
    elif answered == 0:
        stage = SIZES
    elif answered == PAUSE:
        times[0], counts[TAKEN], stage = marks[TIME], 0, 1
    elif answered == SIZES:
        is_over = counts[LOST] or counts[REACHED] == len(stops)
        stage = PAUSE if is_over or counts[TAKEN] == len(times) - 1 else 1
    elif answered == LAST:
        error = _error(solver)
        factor = 0.9 * error**-0.125
        if error < 1:
            most = 1.0 if counts[_REFUSED] else 10.0
            marks[_WISH], counts[_REFUSED] = step * (factor if factor < most else most), 0
            stage = stage if len(pieces) else STAGES
        else:
            marks[_WISH], counts[_REFUSED], stage = step * (factor if factor > 0.2 else 0.2), 1, 1
            if not abs(marks[_WISH]) > 2e-15 * abs(marks[TIME]) + 1e-300:
                counts[LOST], stage = 1, PAUSE
    if stage == 1:
        # The step is a difference of two times, so that rounding does not add up along the way.
        stop, end = stops[counts[REACHED]], marks[TIME] + marks[_WISH]
        end = stop if abs(marks[_WISH]) >= abs(stop - marks[TIME]) else end
        times[counts[TAKEN] + 1] = end
        marks[STEP] = step = end - marks[TIME]
        if step == 0:
            counts[LOST], stage = 1, PAUSE
    if stage >= 0:
        mixed = LAST if stage == STAGES else stage
        for n in range(len(state)):
            point[n] = 0.0
        for earlier in range(mixed):
            weight = MIXES[mixed, earlier]
            if weight != 0:
                for n in range(len(state)):
                    point[n] += weight * slopes[earlier, n]
        for n in range(len(state)):
            point[n] = state[n] + step * point[n]
        marks[NOW] = marks[TIME] + SHARES[mixed] * step
        if SHARES[mixed] == 1:
            marks[NOW] = times[counts[TAKEN] + 1]
    if stage == STAGES:
        _accept(solver)
        stage = SIZES
    counts[_REQUEST] = stage
    return stage


@in_place
def _error(solver: Solver) -> float:
    """That of the step to ``point``, as a share of what is allowed."""
    state, point, sizes, slopes, marks = solver[:5]
    fifth = third = 0.0
    for n in range(len(state)):
        high = low = 0.0
        for stage in range(LAST + 1):
            high += ERRORS[0, stage] * slopes[stage, n]
            low += ERRORS[1, stage] * slopes[stage, n]
        old, new = abs(state[n]), abs(point[n])
        scale = marks[_TOLERANCE] * (sizes[n] + (old if old > new else new))
        high, low = high / scale, low / scale
        fifth += high * high
        third += low * low
    if fifth == 0:
        return 0.0
    return abs(marks[STEP]) * fifth / math.sqrt((fifth + 0.01 * third) * len(state))


@in_place
def _accept(solver: Solver) -> None:
    state, point, _, slopes, marks, counts, stops, _, pieces = solver
    step, taken = marks[STEP], counts[TAKEN]
    for n in range(len(state)):
        if len(pieces):
            change = point[n] - state[n]
            pieces[taken, 0, n], pieces[taken, 1, n] = state[n], change
            pieces[taken, 2, n] = step * slopes[0, n] - change
            pieces[taken, 3, n] = 2 * change - step * (slopes[0, n] + slopes[LAST, n])
            for row in range(4):
                total = 0.0
                for stage in range(STAGES):
                    total += BENDS[row, stage] * slopes[stage, n]
                pieces[taken, 4 + row, n] = step * total
        state[n], slopes[0, n] = point[n], slopes[LAST, n]
        if not abs(state[n]) < marks[_LARGEST]:
            counts[LOST] = 1
    marks[TIME], counts[TAKEN] = marks[NOW], taken + 1
    if marks[TIME] == stops[counts[REACHED]]:
        counts[REACHED] += 1


@in_place
def interpolate(times: np.ndarray, pieces: np.ndarray, time: float, out: np.ndarray) -> None:
    """``c₀ + x (c₁ + (1 - x) (c₂ + x (c₃ + ...)))`` on the piece that holds ``time``."""
    low, high, sign = 0, len(pieces), 1.0 if times[1] > times[0] else -1.0
    while high - low > 1:
        middle = (low + high) >> 1
        if sign * (time - times[middle]) >= 0:
            low = middle
        else:
            high = middle
    x = (time - times[low]) / (times[low + 1] - times[low])
    for n in range(len(out)):
        total = 0.0
        for row in range(ORDER - 1, 0, -1):
            total = (total + pieces[low, row, n]) * (x if row & 1 else 1 - x)
        out[n] = total + pieces[low, 0, n]

"""The closure's equation, compiled. Importing this loads Numba.

Its state is the mean, and then the rows of the covariance.
"""

import math
from collections.abc import Callable

import numpy as np

from ..problem.compiled import in_place
from .moments import Sums, add_up
from .stepping import NOW, PAUSE, SIZES, Solver, advance

# No variable counts as smaller than this share of the largest, so that rounding sets no step.
_LEAST_SHARE, _LEAST = 1e-6, 1e-15


def follower(sums: Sums, places: np.ndarray, size: int) -> Callable[[Solver], None]:
    """The driver of one solve, from what a ``Closure`` holds."""
    peaks = np.zeros((3, size))
    return lambda solver: _follow(solver, sums, places, peaks)


@in_place
def move(
    sums: Sums, places: np.ndarray, size: int, time: float, state: np.ndarray, slope: np.ndarray
) -> None:
    """Fill ``slope``, with one row's work for each entry of the Jacobian that is not 0."""
    add_up(sums, size, time, state)
    for n in range(len(slope)):
        slope[n] = 0.0
    for n in range(len(places)):
        row, i, value = places[n, 0], places[n, 1], sums.out[n]
        if row == 0:
            slope[i] = value
        elif row > size:
            slope[size * (i + 1) + row - size - 1] += value
        else:
            target, source = slope[size * (i + 1) :], state[size * row :]
            for k in range(size):
                target[k] += value * source[k]
    for i in range(size):
        for k in range(i + 1):
            lower, upper = size * (i + 1) + k, size * (k + 1) + i
            slope[lower] = slope[upper] = slope[lower] + slope[upper]


@in_place
def _follow(solver: Solver, sums: Sums, places: np.ndarray, peaks: np.ndarray) -> None:
    """``peaks`` keeps each variable's largest mean and deviation so far, and has a row to spare."""
    state, sizes, size = solver.state, solver.sizes, peaks.shape[1]
    while True:
        request = advance(solver)
        if request == PAUSE:
            return
        if request != SIZES:
            move(sums, places, size, solver.marks[NOW], solver.point, solver.slopes[request])
            continue
        largest = 0.0
        for i in range(size):
            for row in range(2):
                now = math.sqrt(abs(state[size * (i + 1) + i])) if row else abs(state[i])
                peaks[row, i] = now if now > peaks[row, i] else peaks[row, i]
                largest = peaks[row, i] if peaks[row, i] > largest else largest
        for i in range(size):
            sizes[i] = peaks[0, i] + peaks[1, i] + _LEAST_SHARE * largest + _LEAST
            peaks[2, i] = peaks[1, i] + _LEAST_SHARE * sizes[i]
        for i in range(size):
            for k in range(size):
                sizes[size * (i + 1) + k] = peaks[2, i] * peaks[2, k]

"""The closure's equation, compiled. Importing this loads Numba.

Its state is the mean, and then the rows of the covariance. The error of a step is relative to each
variable's own present size, since one that is small for a while may grow again, and no variable's
units or size should bear on another's.
"""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..numerics.compiled import in_place
from ..numerics.runge_kutta import NOW, PAUSE, SIZES, STEP, TIME, Solver, advance
from .moments import Sums, add_up, combine
from .ticks import tick

# A variable that has fallen below its peak may have up to this many times the relative error.
_SLACK = 1e3
# One that grows from 0 does so as a power of t, which no step follows to a relative error. Until it
# reaches this share of its scale, it counts as that large.
_ARRIVED = 1e-6
# What a sum may lose of its terms' magnitudes, and the size below which a number has underflowed.
_ROUNDING, _LEAST = 16 * sys.float_info.epsilon, 1e-290


class _Control(NamedTuple):
    """What sets the sizes that errors are relative to.

    Attributes:
        unsigned: the closure's sums, with every weight taken as positive.
        floors, peaks, sizes: a row for the means, and one for the standard deviations.
        pushes: for each variable, the share of the allowed error that is added after every step.
        magnitudes: room for two states.
    """

    unsigned: Sums
    floors: np.ndarray
    peaks: np.ndarray
    sizes: np.ndarray
    pushes: np.ndarray
    magnitudes: np.ndarray
    tolerance: float


def follower(
    sums: Sums, places: np.ndarray, scales: np.ndarray, tolerance: float, push: float = 0.0
) -> Callable[[Solver], None]:
    """The driver of one solve, from what a ``Closure`` holds.

    Args:
        scales: about how large each mean, and then each standard deviation, soon becomes.
        push: 1 or -1 to add, on purpose, the error that a step at ``tolerance`` is allowed.
    """
    size = scales.shape[1]
    # Unequal, so that they also break a symmetry.
    pushes = push * (1 - (np.arange(size) * (math.sqrt(5) - 1) / 2) % 1 / 2)
    unsigned = sums._replace(weights=np.abs(sums.weights))
    room = np.zeros((2, size)), np.zeros((2, size)), pushes, np.empty((2, size + size**2))
    control = _Control(unsigned, _ARRIVED * scales, *room, tolerance)
    return lambda solver: _follow(solver, sums, places, control)


@in_place
def move(
    sums: Sums, places: np.ndarray, size: int, time: float, state: np.ndarray, slope: np.ndarray
) -> None:
    """Fill ``slope``, with one row's work for each entry of the Jacobian that is not 0."""
    add_up(sums, size, time, state)
    _assemble(sums.out, places, size, state, slope)


@in_place
def _assemble(
    means: np.ndarray, places: np.ndarray, size: int, state: np.ndarray, slope: np.ndarray
) -> None:
    for n in range(len(slope)):
        slope[n] = 0.0
    for n in range(len(places)):
        row, i, value = places[n, 0], places[n, 1], means[n]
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
def _follow(solver: Solver, sums: Sums, places: np.ndarray, control: _Control) -> None:
    size = len(control.pushes)
    while True:
        request = advance(solver)
        if request == PAUSE:
            return
        if request == SIZES:
            _set_sizes(solver, places, control)
        else:
            move(sums, places, size, solver.marks[NOW], solver.point, solver.derivatives[request])


@in_place
def _set_sizes(solver: Solver, places: np.ndarray, control: _Control) -> None:
    unsigned, floors, peaks, sizes, pushes, magnitudes, tolerance = control
    state, size = solver.state, len(pushes)
    for i in range(size):
        deviation = math.sqrt(abs(state[size * (i + 1) + i]))
        for row in range(2):
            now = deviation if row else abs(state[i]) + deviation
            peaks[row, i] = now if now > peaks[row, i] else peaks[row, i]
            now *= math.sqrt(_SLACK) if row else _SLACK
            sizes[row, i] = now if now < peaks[row, i] else peaks[row, i]
            if peaks[row, i] < floors[row, i]:
                sizes[row, i] = floors[row, i]
    # Where terms cancel, no step can do better than their rounding.
    for n in range(len(state)):
        magnitudes[0, n] = abs(state[n])
    tick(unsigned.clock, solver.marks[TIME], unsigned.ticks)
    for n in range(len(unsigned.ticks)):
        unsigned.ticks[n] = abs(unsigned.ticks[n])
    combine(unsigned, size, magnitudes[0])
    _assemble(unsigned.out, places, size, magnitudes[0], magnitudes[1])
    rounding = _ROUNDING * solver.marks[STEP] / tolerance
    for i in range(size):
        solver.sizes[i] = sizes[0, i] + rounding * magnitudes[1, i] + _LEAST
        if peaks[0, i] > 0:
            state[i] += pushes[i] * tolerance * solver.sizes[i]
        for k in range(size):
            n = size * (i + 1) + k
            solver.sizes[n] = sizes[1, i] * sizes[1, k] + rounding * magnitudes[1, n] + _LEAST
            if peaks[1, i] > 0 and peaks[1, k] > 0:
                state[n] += pushes[i] * abs(pushes[k]) * tolerance * solver.sizes[n]

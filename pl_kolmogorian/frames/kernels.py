"""What frames compute at every step, compiled. Importing this loads Numba.

That is an equation's time-dependent coefficients, the moments of a Gaussian, sums of the two, and
the closure's equation. The state of that equation is the mean, and then the rows of the covariance.
The error of a step is relative to each variable's own present size, since one that is small for a
while may grow again, and no variable's units or size should bear on another's.
"""

import math
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.compiled import in_place, inner
from ..numerics.elementary import NAMES, operate
from ..numerics.elementary import TIME as CLOCK_TIME
from ..numerics.runge_kutta import NOW, PAUSE, SIZES, STEP, TIME, Solver, advance
from ..problem.text.time_coefficients import TimeCoefficients
from .quadrature import integrate
from .quadrature_arrays import Integrands

# A variable that has fallen below its peak may have up to this many times the relative error.
_SLACK = 1e3
# One that grows from 0 does so as a power of t, which no step follows to a relative error. Until it
# reaches this share of its scale, it counts as that large.
_ARRIVED = 1e-6
# What a sum may lose of its terms' magnitudes, and the size below which a number has underflowed.
_ROUNDING, _LEAST = 16 * sys.float_info.epsilon, 1e-290


class TimeProgram(NamedTuple):
    """An equation's time-dependent coefficients, as arrays.

    Value ``n`` is ``operations[n]`` of one or two sums. The clock's products come last.

    Attributes:
        terms: in order, rows ``(n, which sum, earlier values...)``, filled up with -1. Each adds
            its weight times those values.
    """

    operations: np.ndarray
    terms: np.ndarray
    weights: np.ndarray


def time_program(clock: TimeCoefficients) -> TimeProgram:
    program, rows, weights = clock.program, [], []
    for n, signal in enumerate(program):
        for side, argument in enumerate(signal.arguments):
            for term, weight in argument:
                rows.append([n, side, *(-1 - factor for factor in term)])
                weights.append(weight)
    width = max(map(len, rows))
    return TimeProgram(
        np.array([NAMES.index(signal.operation) for signal in program], dtype=np.int64),
        np.array([row + [-1] * (width - len(row)) for row in rows], dtype=np.int64),
        np.array(weights, dtype=float),
    )


@in_place
def evaluate(program: TimeProgram, time: float, values: np.ndarray) -> None:
    """Fill ``values`` for ``time``."""
    operations, terms, weights = program
    row = 0
    for n in range(len(operations)):
        value = exponent = 0.0
        while row < len(weights) and terms[row, 0] == n:
            term = weights[row]
            for column in range(2, terms.shape[1]):
                if terms[row, column] >= 0:
                    term *= values[terms[row, column]]
            if terms[row, 1]:
                exponent += term
            else:
                value += term
            row += 1
        operation = operations[n]
        if operation == CLOCK_TIME:
            value = time
        elif operation:
            value = operate(operation, value, exponent)
        values[n] = value


class Recipe(NamedTuple):
    """Moment ``n`` is ``X_i`` times its parent, with ``i = heads[n]``. Moment 0 is 1.

    By Stein's lemma that is ``m_i`` times the parent, plus ``count Σ_ij`` times a lower moment
    for each row ``(j, count, lower)`` of ``links``, from ``starts[n]`` to ``starts[n + 1]``.
    A head of -1 marks a moment that a quadrature gives.
    """

    heads: np.ndarray
    parents: np.ndarray
    starts: np.ndarray
    links: np.ndarray


class MomentNumbering(dict[tuple[int, ...], int]):
    """Numbers each moment that is asked for, after those that it is made from."""

    def __init__(self) -> None:
        super().__init__({(): 0})
        self._steps = [(0, 0, 0)]
        self._links: list[tuple[int, int, int]] = []

    def __missing__(self, modes: tuple[int, ...]) -> int:
        head, rest = modes[0], modes[1:]
        parent, links = self[rest], []
        for j, count in Counter(rest).items():
            place = rest.index(j)
            links.append((j, count, self[rest[:place] + rest[place + 1 :]]))
        self[modes] = self.add(head, parent, links)
        return self[modes]

    def add(
        self, head: int = -1, parent: int = 0, links: Sequence[tuple[int, int, int]] = ()
    ) -> int:
        """The number of one more moment."""
        self._steps.append((head, parent, len(self._links)))
        self._links += links
        return len(self._steps) - 1

    def recipe(self) -> Recipe:
        heads, parents, starts = np.array(self._steps, dtype=np.int64).T.copy()
        links = np.array(self._links, dtype=np.int64).reshape(-1, 3)
        return Recipe(heads, parents, np.append(starts, len(links)), links)


class Sums(NamedTuple):
    """Each row ``(place, moment, factor)`` adds its weight times those two to ``out[place]``.

    The last four are written to, so each caller has its own. ``integrands`` is None for
    polynomials, whose kernels are then compiled with no trace of a quadrature.
    """

    recipe: Recipe
    clock: TimeProgram
    rows: np.ndarray
    weights: np.ndarray
    moments: np.ndarray
    factors: np.ndarray
    out: np.ndarray
    integrands: Integrands | None = None


@in_place
def add_up(sums: Sums, size: int, time: float, gaussian: np.ndarray) -> None:
    """Fill ``sums.out``. ``gaussian`` is the mean, and then the rows of the covariance."""
    evaluate(sums.clock, time, sums.factors)
    _integrate(sums.integrands, size, gaussian, sums.factors, sums.moments)
    _combine(sums, size, gaussian)


@inner
def _integrate(
    rules: Integrands | None, size: int, gaussian: np.ndarray, clock: np.ndarray, out: np.ndarray
) -> None:
    if rules is not None:
        integrate(rules, size, gaussian, clock, out)


@in_place
def add_up_each(
    sums: Sums, size: int, times: np.ndarray, gaussians: np.ndarray, out: np.ndarray
) -> None:
    """``add_up``, with a row of ``gaussians`` and of ``out`` for each time."""
    for n in range(len(times)):
        add_up(sums, size, times[n], gaussians[n])
        for k in range(len(sums.out)):
            out[n, k] = sums.out[k]


@in_place
def _combine(sums: Sums, size: int, gaussian: np.ndarray) -> None:
    """``add_up``, with ``sums.factors`` as they stand."""
    (heads, parents, starts, links), _, rows, weights, moments, factors, out, _ = sums
    moments[0] = 1.0
    for n in range(1, len(heads)):
        if heads[n] < 0:
            continue
        total, row = gaussian[heads[n]] * moments[parents[n]], size * (heads[n] + 1)
        for k in range(starts[n], starts[n + 1]):
            total += links[k, 1] * gaussian[row + links[k, 0]] * moments[links[k, 2]]
        moments[n] = total
    for n in range(len(out)):
        out[n] = 0.0
    for n in range(len(weights)):
        out[rows[n, 0]] += weights[n] * moments[rows[n, 1]] * factors[rows[n, 2]]


class _ErrorScales(NamedTuple):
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
    control = _ErrorScales(unsigned, _ARRIVED * scales, *room, tolerance)
    return lambda solver: _follow(solver, sums, places, control)


@in_place
def _move(
    sums: Sums,
    places: np.ndarray,
    size: int,
    time: float,
    state: np.ndarray,
    derivative: np.ndarray,
) -> None:
    """Fill ``derivative``, with one row's work for each entry of the Jacobian that is not 0."""
    add_up(sums, size, time, state)
    _assemble(sums.out, places, size, state, derivative)


@in_place
def _assemble(
    means: np.ndarray, places: np.ndarray, size: int, state: np.ndarray, derivative: np.ndarray
) -> None:
    for n in range(len(derivative)):
        derivative[n] = 0.0
    for n in range(len(places)):
        row, i, value = places[n, 0], places[n, 1], means[n]
        if row == 0:
            derivative[i] = value
        elif row > size:
            derivative[size * (i + 1) + row - size - 1] += value
        else:
            target, source = derivative[size * (i + 1) :], state[size * row :]
            for k in range(size):
                target[k] += value * source[k]
    for i in range(size):
        for k in range(i + 1):
            lower, upper = size * (i + 1) + k, size * (k + 1) + i
            derivative[lower] = derivative[upper] = derivative[lower] + derivative[upper]


@in_place
def _follow(solver: Solver, sums: Sums, places: np.ndarray, control: _ErrorScales) -> None:
    size = len(control.pushes)
    while True:
        request = advance(solver)
        if request == PAUSE:
            return
        if request == SIZES:
            _set_sizes(solver, places, control)
        else:
            _move(sums, places, size, solver.marks[NOW], solver.point, solver.derivatives[request])


@in_place
def _set_sizes(solver: Solver, places: np.ndarray, control: _ErrorScales) -> None:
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
    evaluate(unsigned.clock, solver.marks[TIME], unsigned.factors)
    for n in range(len(unsigned.factors)):
        unsigned.factors[n] = abs(unsigned.factors[n])
    _combine(unsigned, size, magnitudes[0])
    _assemble(unsigned.out, places, size, magnitudes[0], magnitudes[1])
    rounding = _ROUNDING * solver.marks[STEP] / tolerance
    for i in range(size):
        solver.sizes[i] = sizes[0, i] + rounding * abs(magnitudes[1, i]) + _LEAST
        if peaks[0, i] > 0:
            state[i] += pushes[i] * tolerance * solver.sizes[i]
        for k in range(size):
            n = size * (i + 1) + k
            solver.sizes[n] = sizes[1, i] * sizes[1, k] + rounding * abs(magnitudes[1, n]) + _LEAST
            if peaks[1, i] > 0 and peaks[1, k] > 0:
                state[n] += pushes[i] * abs(pushes[k]) * tolerance * solver.sizes[n]

"""The integrands of a quadrature as arrays, and their values at a point. This loads Numba."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..numerics.compiled import in_place, inner
from ..numerics.elementary import LOG, POWER, SIGN, STEP, operate

#: The most linear forms in one term: a smooth one, and one with a kink or a jump.
MOST_FORMS, MOST_KINKED = 4, 2
#: By the number of forms, the highest derivative that is kept.
DEGREES = (0, 15, 11, 7, 5)
#: The most edges of an axis's panels, with its cuts.
MOST_EDGES = 64
PANEL_NODES, PANEL_WEIGHTS = legendre.leggauss(12)
# Past this share of its value at the mean, an argument is bent away from the edge of its domain.
_FLOOR = 1 / 32
#: A coefficient's derivative in the Gaussian needs those of this many more orders.
FURTHER = 2
FACTORIAL_ROOTS = np.sqrt(np.cumprod(np.append(1.0, np.arange(1, DEGREES[1] + FURTHER + 1))))
#: The columns of ``Integrands.spans``.
VARIABLES, CALLS, FACTORS, HERMITES, RANK, WANTED = range(6)
#: The first of a column for each axis, in ``Integrands.hermites``.
ORDERS, RAISED, LOWERED = 1, 1 + MOST_FORMS, 1 + 2 * MOST_FORMS
#: The rows of ``Integrands.widening``: the function's length, the variance that is added, and the
#: axis's own deviation.
LENGTH, EXCESS, OWN = range(3)


class Integrand(NamedTuple):
    """Call ``k`` is ``operations[k]`` of the sums ``2k`` and ``2k + 1``.

    Attributes:
        terms: those of sum ``n``, from ``starts[n]``: a time coefficient, and then factors.
        values, sizes: room for each variable, for each call, and last for a 1.
        floors: room for each call.
        outside: for each call, the most mass that has lain outside its domain.
    """

    operations: np.ndarray
    has_edge: np.ndarray
    starts: np.ndarray
    terms: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    sizes: np.ndarray
    floors: np.ndarray
    outside: np.ndarray


class Integrands(NamedTuple):
    """Integrand ``n`` has the entries from ``spans[n]`` to ``spans[n + 1]`` of each list.

    Attributes:
        variables, forms, inverses: those that it depends on, with a row of ``Fᵀ`` and of ``F⁺``.
        calls, factors: those that it needs, in order, and those that it is the product of.
        hermites: a row for each ``E[∂_zⁿ h]``, by degree: its moment's number or -1, its ``n``, and
            how many rows away ``n`` is with one more and with one fewer on each axis. Only the
            first ``WANTED`` rows have moments. The rest are ``FURTHER``.
        links: each row ``(moment, variable's row, axis, source)`` adds ``∂z / ∂x`` times a moment.
        widths: of each form, at the frame's widest; 0 where no coefficient should fade.
        is_whole: whether every row of ``hermites`` is always found, as a gradient needs.
        slopes: room for ``∂x / ∂z`` and for ``∂z / ∂x``.
        coefficients: room for each row of ``hermites``, before it fades.
        fades: room for each axis's factor, for the slope of its logarithm in that of the axis's
            deviation, and for the cotangent of the logarithm of its width.
        widening, arguments: room for each axis's lengths, and for each call's at four probes.
        square, axes, edges, masses, marks: room for ``L``, each axis's rule, and the like.
    """

    program: Integrand
    spans: np.ndarray
    variables: np.ndarray
    forms: np.ndarray
    inverses: np.ndarray
    calls: np.ndarray
    factors: np.ndarray
    hermites: np.ndarray
    links: np.ndarray
    widths: np.ndarray
    is_whole: bool
    slopes: np.ndarray
    coefficients: np.ndarray
    fades: np.ndarray
    widening: np.ndarray
    arguments: np.ndarray
    square: np.ndarray
    axes: np.ndarray
    edges: np.ndarray
    masses: np.ndarray
    marks: np.ndarray
    point: np.ndarray

    def with_own_room(self, is_whole: bool = False) -> "Integrands":
        program = Integrand(*self.program[:5], *(each.copy() for each in self.program[5:]))
        return Integrands(program, *self[1:10], is_whole, *room(self.spans, len(self.masses)))


def room(spans: np.ndarray, calls: int) -> tuple[np.ndarray, ...]:
    """The last fields of ``Integrands``."""
    return (
        np.zeros((2, spans[-1, VARIABLES], MOST_FORMS)),
        np.zeros(spans[-1, HERMITES]),
        np.zeros((len(spans) - 1, 3, MOST_FORMS)),
        np.zeros((3, MOST_FORMS)),
        np.zeros((4, calls, 2)),
        np.zeros((MOST_FORMS, MOST_FORMS)),
        np.zeros((MOST_FORMS, 2, MOST_EDGES * len(PANEL_NODES))),
        np.zeros(MOST_EDGES),
        np.zeros(calls),
        np.zeros((3, MOST_FORMS), np.int64),
        np.zeros((MOST_FORMS + 2, len(FACTORIAL_ROOTS))),
    )


@inner
def _bent(argument: float, floor: float, has_pole: bool) -> float:
    """It falls smoothly to ``floor`` before a pole, and to 0 before the edge of a root."""
    if floor == 0:
        return argument if has_pole or argument > 0 else 0.0
    least = 1.0 if has_pole else 0.0
    excess = argument / floor - least
    return floor * (least + math.log1p(math.exp(excess))) if excess < 36 else argument


@inner
def summed(
    program: Integrand, n: int, clock: np.ndarray, values: np.ndarray, signed: bool
) -> float:
    total = 0.0
    for row in range(program.starts[n], program.starts[n + 1]):
        term = program.weights[row] * clock[program.terms[row, 0]]
        for column in range(1, program.terms.shape[1]):
            term *= values[program.terms[row, column]]
        total += term if signed else abs(term)
    return total


@inner
def walk(
    rules: Integrands, n: int, mean: np.ndarray, clock: np.ndarray, weight: float, until: int
) -> float:
    """Integrand ``n`` at ``z = point[-1]``, or what call ``until`` compares, if that is not -1."""
    program, spans, z = rules.program, rules.spans, rules.point[-1]
    values, first = program.values, len(program.values) - 1 - len(program.operations)
    for row in range(spans[n, VARIABLES], spans[n + 1, VARIABLES]):
        x = mean[rules.variables[row]]
        for axis in range(spans[n, RANK]):
            x += rules.slopes[0, row, axis] * z[axis]
        values[rules.variables[row]] = x
    for place in range(spans[n, CALLS], spans[n + 1, CALLS]):
        k = rules.calls[place]
        a = summed(program, 2 * k, clock, values, True)
        b = summed(program, 2 * k + 1, clock, values, True)
        if k == until:
            return a - b
        if program.has_edge[k]:
            if (a < 0) != (program.floors[k] < 0):
                rules.masses[k] += weight
            a = _bent(a, program.floors[k], b < 0 or program.operations[k] == LOG)
        values[first + k] = operate(program.operations[k], a, b)
    product = 1.0
    for place in range(spans[n, FACTORS], spans[n + 1, FACTORS]):
        product *= values[rules.factors[place]]
    return product


@in_place
def centre(rules: Integrands, n: int, mean: np.ndarray, clock: np.ndarray) -> float:
    """Set the floors. Returns the size to which the integrand's rounding is in proportion."""
    program, spans = rules.program, rules.spans
    values, sizes = program.values, program.sizes
    first, product = len(values) - 1 - len(program.operations), 1.0
    for row in range(spans[n, VARIABLES], spans[n + 1, VARIABLES]):
        i = rules.variables[row]
        values[i], sizes[i] = mean[i], abs(mean[i])
    for place in range(spans[n, CALLS], spans[n + 1, CALLS]):
        k = rules.calls[place]
        operation, a = program.operations[k], summed(program, 2 * k, clock, values, True)
        b = summed(program, 2 * k + 1, clock, values, True)
        is_root = operation == POWER and b > 0
        is_whole = operation == POWER and b < 0 and b == math.floor(b)
        program.floors[k], rules.masses[k] = _FLOOR * a if a > 0 or is_whole else 0.0, 0.0
        a = 0.0 if is_root and a < 0 else a
        values[first + k] = value = operate(operation, a, b)
        nudged = operate(operation, a + 1e-7 * summed(program, 2 * k, clock, sizes, False), b)
        sizes[first + k] = abs(value) + (
            0.0 if SIGN <= operation <= STEP else 1e7 * abs(nudged - value)
        )
    for place in range(spans[n, FACTORS], spans[n + 1, FACTORS]):
        product *= sizes[rules.factors[place]]
    return product

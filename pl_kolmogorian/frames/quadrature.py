"""``E[∂ⁿh]`` over a Gaussian, for a product ``h`` of an equation's functions. This loads Numba.

``h`` depends on a few linear forms ``y = F x``, so a rule in those serves at any ``N``. With
``y = F m + L z``, Stein's identity gives ``E[∂_zⁿ h] = E[h He_n(z)]``. It needs no derivative of
``h``, and holds across a kink or a jump, where an axis is cut into panels that end there.

A coefficient that rounding hides is taken as 0. It is the size of what its term adds to a value,
so a covariance may be singular. Whatever is dropped or missed here, the truncation error counts,
since that follows the true functions along paths.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e, legendre

from ..numerics.compiled import in_place, inner
from ..numerics.elementary import ABS, LOG, POWER, SIGN, STEP, operate

#: The most linear forms in one term: a smooth one, and one with a kink or a jump.
MOST_FORMS, MOST_KINKED = 4, 2
#: By the number of forms, the highest derivative that is kept.
DEGREES = (0, 15, 11, 7, 5)
_COUNTS = np.array([1, 48, 24, 14, 9])
_RULES = [hermite_e.hermegauss(count) for count in _COUNTS]
_NODES = np.array([np.resize(nodes, _COUNTS.max()) for nodes, _ in _RULES])
_WEIGHTS = np.array([np.resize(each / each.sum(), _COUNTS.max()) for _, each in _RULES])
# An axis with a kink is covered this many deviations each way, by this many panels and its cuts.
_REACH, _PANELS, _MOST_EDGES = 10.0, 8, 64
_PANEL_NODES, _PANEL_WEIGHTS = legendre.leggauss(12)
# Kinks are looked for in this many cells of a panel.
_CELLS = 4
# A coefficient fades out below this share of the function's size.
_HIDDEN = 1e-10
# Past this share of its value at the mean, an argument is bent away from the edge of its domain.
_FLOOR = 1 / 32
# At a kink the coefficients grow without bound as the Gaussian narrows. So those past the first
# fade out below this share of the frame's largest width.
_NARROW = 0.15
_FACTORIAL_ROOTS = np.sqrt(np.cumprod(np.append(1.0, np.arange(1, DEGREES[1] + 1))))
#: The columns of ``Integrands.spans``.
VARIABLES, CALLS, FACTORS, HERMITES, RANK = range(5)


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
        hermites: rows of a moment's number and its ``n``, for ``E[∂_zⁿ h]``.
        links: each row ``(moment, variable's row, axis, source)`` adds ``∂z / ∂x`` times a moment.
        widths: of each form, at the frame's widest; 0 where no coefficient should fade.
        slopes: room for ``∂x / ∂z`` and for ``∂z / ∂x``.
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
    slopes: np.ndarray
    square: np.ndarray
    axes: np.ndarray
    edges: np.ndarray
    masses: np.ndarray
    marks: np.ndarray
    point: np.ndarray

    def with_own_room(self) -> "Integrands":
        program = Integrand(*self.program[:5], *(each.copy() for each in self.program[5:]))
        return Integrands(program, *self[1:10], *room(len(self.variables), len(self.masses)))


def room(variables: int, calls: int) -> tuple[np.ndarray, ...]:
    """The last fields of ``Integrands``."""
    return (
        np.zeros((2, variables, MOST_FORMS)),
        np.zeros((MOST_FORMS, MOST_FORMS)),
        np.zeros((MOST_FORMS, 2, _MOST_EDGES * len(_PANEL_NODES))),
        np.zeros(_MOST_EDGES),
        np.zeros(calls),
        np.zeros((2, MOST_FORMS), np.int64),
        np.zeros((MOST_FORMS + 2, DEGREES[1] + 1)),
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
def _sum(program: Integrand, n: int, clock: np.ndarray, values: np.ndarray, signed: bool) -> float:
    total = 0.0
    for row in range(program.starts[n], program.starts[n + 1]):
        term = program.weights[row] * clock[program.terms[row, 0]]
        for column in range(1, program.terms.shape[1]):
            term *= values[program.terms[row, column]]
        total += term if signed else abs(term)
    return total


@inner
def _walk(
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
        a = _sum(program, 2 * k, clock, values, True)
        b = _sum(program, 2 * k + 1, clock, values, True)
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
def _centre(rules: Integrands, n: int, mean: np.ndarray, clock: np.ndarray) -> float:
    """Set the floors. Returns the size to which the integrand's rounding is in proportion."""
    program, spans = rules.program, rules.spans
    values, sizes = program.values, program.sizes
    first, product = len(values) - 1 - len(program.operations), 1.0
    for row in range(spans[n, VARIABLES], spans[n + 1, VARIABLES]):
        i = rules.variables[row]
        values[i], sizes[i] = mean[i], abs(mean[i])
    for place in range(spans[n, CALLS], spans[n + 1, CALLS]):
        k = rules.calls[place]
        operation, a = program.operations[k], _sum(program, 2 * k, clock, values, True)
        b = _sum(program, 2 * k + 1, clock, values, True)
        is_root = operation == POWER and b > 0
        is_whole = operation == POWER and b < 0 and b == math.floor(b)
        program.floors[k], rules.masses[k] = _FLOOR * a if a > 0 or is_whole else 0.0, 0.0
        a = 0.0 if is_root and a < 0 else a
        values[first + k] = value = operate(operation, a, b)
        nudged = operate(operation, a + 1e-7 * _sum(program, 2 * k, clock, sizes, False), b)
        sizes[first + k] = abs(value) + (
            0.0 if SIGN <= operation <= STEP else 1e7 * abs(nudged - value)
        )
    for place in range(spans[n, FACTORS], spans[n + 1, FACTORS]):
        product *= sizes[rules.factors[place]]
    return product


@in_place
def _whiten(rules: Integrands, n: int, size: int, gaussian: np.ndarray) -> None:
    """Fill ``square`` with ``L``, and ``slopes``. An axis with no variance is all 0."""
    low, forms, variables, slopes = rules.square, rules.forms, rules.variables, rules.slopes
    first, stop, rank = (
        rules.spans[n, VARIABLES],
        rules.spans[n + 1, VARIABLES],
        rules.spans[n, RANK],
    )
    for a in range(rank):
        for b in range(a + 1):
            total = whole = 0.0
            for i in range(first, stop):
                for j in range(first, stop):
                    entry = gaussian[size * (variables[i] + 1) + variables[j]]
                    total += forms[i, a] * forms[j, b] * entry
                    whole += abs(forms[i, a] * forms[j, b] * entry)
            for c in range(b):
                total -= low[a, c] * low[b, c]
            if b < a:
                low[a, b] = total / low[b, b] if low[b, b] else 0.0
            else:
                low[a, a] = math.sqrt(total) if total > 1e-13 * whole + 1e-40 else 0.0
    for i in range(first, stop):
        for a in range(rank):
            forward, backward = 0.0, forms[i, a]
            for b in range(a, rank):
                forward += rules.inverses[i, b] * low[b, a]
            for b in range(a):
                backward -= low[a, b] * slopes[1, i, b]
            slopes[0, i, a], slopes[1, i, a] = forward, backward / low[a, a] if low[a, a] else 0.0


@in_place
def _cut(rules: Integrands, n: int, axis: int, mean: np.ndarray, clock: np.ndarray) -> int:
    """Fill ``edges`` with those of the panels and with the kinks on this axis, and count them."""
    edges, z, count = rules.edges, rules.point[-1], _PANELS + 1
    for edge in range(count):
        edges[edge] = _REACH * (2 * edge / _PANELS - 1)
    for place in range(rules.spans[n, CALLS], rules.spans[n + 1, CALLS]):
        k = rules.calls[place]
        if not ABS <= rules.program.operations[k] <= STEP:
            continue
        z[axis], panels = edges[0], count - 1
        high, above = edges[0], _walk(rules, n, mean, clock, 0.0, k)
        for cell in range(1, _CELLS * panels + 1):
            panel, low, below = (cell - 1) // _CELLS, high, above
            share = cell / _CELLS - panel
            z[axis] = high = (1 - share) * edges[panel] + share * edges[panel + 1]
            above = _walk(rules, n, mean, clock, 0.0, k)
            if (below > 0) == (above > 0) or count == _MOST_EDGES:
                continue
            # The Illinois method, which takes one step on a line.
            a, b, at_a, at_b, root = low, high, below, above, low
            for _ in range(60):
                z[axis] = root = (a * at_b - b * at_a) / (at_b - at_a)
                found = _walk(rules, n, mean, clock, 0.0, k)
                if not abs(found) > 1e-14 * abs(above - below) or abs(b - a) < 1e-14:
                    break
                a, at_a = (a, at_a / 2) if (found > 0) == (at_b > 0) else (b, at_b)
                b, at_b = root, found
            edges[count], count = root, count + 1
        for new in range(panels + 1, count):
            at = new
            while at and edges[at - 1] > edges[at]:
                edges[at - 1], edges[at], at = edges[at], edges[at - 1], at - 1
    return count


@in_place
def _lay(rules: Integrands, n: int, axis: int, mean: np.ndarray, clock: np.ndarray) -> int:
    """Fill this axis's nodes and weights, where the earlier axes now stand, and count them."""
    nodes, weights, rank = rules.axes[axis, 0], rules.axes[axis, 1], rules.spans[n, RANK]
    for later in range(axis, rank):
        rules.point[-1, later] = 0.0
    edges = _cut(rules, n, axis, mean, clock) if rules.square[axis, axis] else 0
    if edges <= _PANELS + 1:
        rule = rank if edges else 0
        for node in range(_COUNTS[rule]):
            nodes[node], weights[node] = _NODES[rule, node], _WEIGHTS[rule, node]
        return _COUNTS[rule]
    count = 0
    for panel in range(edges - 1):
        half = (rules.edges[panel + 1] - rules.edges[panel]) / 2
        for node in range(len(_PANEL_NODES)):
            nodes[count] = z = rules.edges[panel] + half * (1 + _PANEL_NODES[node])
            weights[count] = half * _PANEL_WEIGHTS[node] * math.exp(-z * z / 2) / math.tau**0.5
            count += 1
    return count


@in_place
def _project(
    rules: Integrands, n: int, mean: np.ndarray, clock: np.ndarray, moments: np.ndarray
) -> float:
    """Add ``E[h He(z)]`` to each of its moments. Returns ``E|h|``."""
    first, stop = rules.spans[n, HERMITES], rules.spans[n + 1, HERMITES]
    hermites, powers, last, degree = rules.hermites, rules.point, rules.spans[n, RANK] - 1, 1
    places, counts, line, z = rules.marks[0], rules.marks[1], powers[-2], powers[-1]
    for row in range(first, stop):
        for axis in range(last + 1):
            degree = max(degree, hermites[row, 1 + axis])
    axis, magnitude, is_new = 0, 0.0, True
    while axis >= 0:
        if is_new:
            places[axis], counts[axis] = 0, _lay(rules, n, axis, mean, clock)
            for order in range(degree + 1):
                line[order] = 0.0
        if places[axis] == counts[axis]:
            # A whole line of the last axis is summed before the other axes' polynomials come in.
            for row in range(first, stop if axis == last else first):
                term = line[hermites[row, 1 + last]]
                for earlier in range(last):
                    term *= powers[earlier, hermites[row, 1 + earlier]]
                moments[hermites[row, 0]] += term
            axis, is_new = axis - 1, False
            continue
        z[axis] = node = rules.axes[axis, 0, places[axis]]
        places[axis] += 1
        powers[axis, 0], powers[axis, 1] = 1.0, node
        for order in range(1, degree):
            powers[axis, order + 1] = node * powers[axis, order] - order * powers[axis, order - 1]
        is_new = axis < last
        if is_new:
            axis += 1
            continue
        weight = 1.0
        for each in range(last + 1):
            weight *= rules.axes[each, 1, places[each] - 1]
        value = weight * _walk(rules, n, mean, clock, weight, -1)
        magnitude += abs(value)
        for order in range(degree + 1):
            line[order] += value * powers[last, order]
    return magnitude


@in_place
def integrate(
    rules: Integrands, size: int, gaussian: np.ndarray, clock: np.ndarray, moments: np.ndarray
) -> None:
    """Fill each moment that is an ``E[∂ⁿh]``. ``clock`` has the time coefficients."""
    spans, hermites, links, low = rules.spans, rules.hermites, rules.links, rules.square
    for row in range(len(hermites)):
        moments[hermites[row, 0]] = 0.0
    for n in range(len(spans) - 1):
        _whiten(rules, n, size, gaussian)
        rounding = _centre(rules, n, gaussian, clock)
        hidden = _HIDDEN * (rounding + _project(rules, n, gaussian, clock, moments))
        for place in range(spans[n, CALLS], spans[n + 1, CALLS]):
            k = rules.calls[place]
            rules.program.outside[k] = max(rules.program.outside[k], rules.masses[k])
        for row in range(spans[n, HERMITES], spans[n + 1, HERMITES]):
            value, least, fade, degree = moments[hermites[row, 0]], hidden, 1.0, 0
            for axis in range(spans[n, RANK]):
                order = hermites[row, 1 + axis]
                least, degree = least * _FACTORIAL_ROOTS[order], degree + order
                if order and not low[axis, axis]:
                    value = 0.0
                if order and rules.widths[n, axis]:
                    fade *= math.tanh(low[axis, axis] / (_NARROW * rules.widths[n, axis])) ** order
            if degree and value:
                value *= math.exp(-((least / value) ** 2)) * (fade if degree > 1 else 1.0)
            moments[hermites[row, 0]] = value
    for row in range(len(links)):
        moments[links[row, 0]] = 0.0
    for row in range(len(links)):
        moments[links[row, 0]] += (
            rules.slopes[1, links[row, 1], links[row, 2]] * moments[links[row, 3]]
        )

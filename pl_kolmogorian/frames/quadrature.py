"""``E[∂ⁿh]`` over a Gaussian, for a product ``h`` of an equation's functions. This loads Numba.

``h`` depends on a few linear forms ``y = F x``, so a rule in those serves at any ``N``. With
``y = F m + L z``, Stein's identity gives ``E[∂_zⁿ h] = E[h He_n(z)]``. It needs no derivative of
``h``, and holds across a kink or a jump, where an axis is cut into panels that end there.

An axis that is far narrower than ``h``'s own length would show no derivative. So it is widened, and
what that adds to each coefficient is taken off again. A covariance may therefore be singular.

A coefficient that rounding hides is taken as 0. It is the size of what its term adds to a value.
Whatever is dropped or missed here, the truncation error counts, since that follows the true
functions along paths.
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
# A kink may change this many times as fast along the outer of two axes as along the inner.
_MOST_SLANT = 2.0
# A coefficient fades out below this share of the function's size.
_HIDDEN = 1e-10
# Past this share of its value at the mean, an argument is bent away from the edge of its domain.
_FLOOR = 1 / 32
# At a kink the coefficients grow without bound as the Gaussian narrows. So those past the first
# fade out below this share of the frame's largest width.
_NARROW = 0.15
# No axis is narrower than this share of the length over which the function changes.
_THINNEST = 1e-3
# That length is looked for downwards from this many times the form's size, in so many steps.
_LONGEST, _QUARTERINGS = 16.0, 60
# An axis that has only that width takes the shortest rule, which resolves these orders.
_THIN_ORDERS = 6
#: A coefficient's derivative in the Gaussian needs those of this many more orders.
FURTHER = 2
_FACTORIAL_ROOTS = np.sqrt(np.cumprod(np.append(1.0, np.arange(1, DEGREES[1] + FURTHER + 1))))
#: The columns of ``Integrands.spans``.
VARIABLES, CALLS, FACTORS, HERMITES, RANK, WANTED = range(6)
#: The first of a column for each axis, in ``Integrands.hermites``.
ORDERS, RAISED, LOWERED = 1, 1 + MOST_FORMS, 1 + 2 * MOST_FORMS
# The rows of ``Integrands.widening``: the function's length, the variance that is added, and the
# axis's own deviation.
_LENGTH, _EXCESS, _OWN = range(3)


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
        np.zeros((MOST_FORMS, 2, _MOST_EDGES * len(_PANEL_NODES))),
        np.zeros(_MOST_EDGES),
        np.zeros(calls),
        np.zeros((3, MOST_FORMS), np.int64),
        np.zeros((MOST_FORMS + 2, len(_FACTORIAL_ROOTS))),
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
    """Fill ``square`` with ``L``, and ``slopes``. An axis with no width is all 0."""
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
                continue
            own = total if total > 1e-13 * whole + 1e-40 else 0.0
            excess = max((_THINNEST * rules.widening[_LENGTH, a]) ** 2 - own, 0.0)
            low[a, a], rules.widening[_EXCESS, a] = math.sqrt(own + excess), excess
    for i in range(first, stop):
        for a in range(rank):
            forward, backward = 0.0, forms[i, a]
            for b in range(a, rank):
                forward += rules.inverses[i, b] * low[b, a]
            for b in range(a):
                backward -= low[a, b] * slopes[1, i, b]
            slopes[0, i, a], slopes[1, i, a] = forward, backward / low[a, a] if low[a, a] else 0.0


@in_place
def _probe(rules: Integrands, n: int, mean: np.ndarray, clock: np.ndarray, into: int) -> None:
    """Fill two rows of ``arguments``, at opposite points that lie within the Gaussian.

    Each is moved further out by the axes' lengths. The axes count unequally, so that none cancel.
    """
    program, spans = rules.program, rules.spans
    values, first = program.values, len(program.values) - 1 - len(program.operations)
    for side in range(2):
        for row in range(spans[n, VARIABLES], spans[n + 1, VARIABLES]):
            values[rules.variables[row]] = mean[rules.variables[row]]
            for axis in range(spans[n, RANK]):
                further = rules.inverses[row, axis] * rules.widening[_LENGTH, axis]
                share = (1 - 2 * side) * (0.9 - 0.17 * axis)
                values[rules.variables[row]] += share * (rules.slopes[0, row, axis] + further)
        for place in range(spans[n, CALLS], spans[n + 1, CALLS]):
            k = rules.calls[place]
            a = rules.arguments[into + side, k, 0] = _sum(program, 2 * k, clock, values, True)
            b = rules.arguments[into + side, k, 1] = _sum(program, 2 * k + 1, clock, values, True)
            values[first + k] = operate(program.operations[k], a, b)


@in_place
def _takes(
    rules: Integrands,
    n: int,
    mean: np.ndarray,
    clock: np.ndarray,
    axis: int,
    span: float,
    others: int,
) -> bool:
    """Give this axis the length ``span``. Returns whether every call then stays near its probe.

    It may move by its own length, and by as much again for each of the ``others`` that has one.
    """
    found, rules.widening[_LENGTH, axis], count = rules.arguments, span, others + 1
    _probe(rules, n, mean, clock, 2)
    for place in range(rules.spans[n, CALLS], rules.spans[n + 1, CALLS]):
        k = rules.calls[place]
        operation, length = rules.program.operations[k], 1.0
        if operation in (POWER, LOG):
            length = max(abs(found[0, k, 0]), abs(found[1, k, 0])) / (1 + abs(found[0, k, 1]))
        elif ABS <= operation <= STEP:
            length = max(abs(found[0, k, 0] - found[0, k, 1]), abs(found[1, k, 0] - found[1, k, 1]))
        for side in range(2):
            first = abs(found[2 + side, k, 0] - found[side, k, 0])
            second = abs(found[2 + side, k, 1] - found[side, k, 1])
            if not (
                first <= count * length and second <= count * (1 if operation < ABS else length)
            ):
                return False
    return True


@in_place
def _widen(rules: Integrands, n: int, size: int, gaussian: np.ndarray, clock: np.ndarray) -> bool:
    """``_whiten``, with no axis too thin. Returns whether one had to be widened."""
    lengths, count = rules.widening[_LENGTH], 0
    for axis in range(MOST_FORMS):
        lengths[axis] = 0.0
    _whiten(rules, n, size, gaussian)
    is_probed = False
    for axis in range(rules.spans[n, RANK]):
        own = rules.widening[_OWN, axis] = rules.square[axis, axis]
        form = 0.0
        for row in range(rules.spans[n, VARIABLES], rules.spans[n + 1, VARIABLES]):
            form += abs(rules.forms[row, axis] * gaussian[rules.variables[row]])
        shortest, length = own / _THINNEST, _LONGEST * max(form, 1.0)
        if length <= shortest:
            continue
        if not is_probed:
            _probe(rules, n, gaussian, clock, 0)
        is_probed = True
        tries = _QUARTERINGS if _takes(rules, n, gaussian, clock, axis, shortest, count) else 0
        lengths[axis] = 0.0
        while tries and length > shortest:
            if _takes(rules, n, gaussian, clock, axis, length, count):
                count += 1
                break
            tries, length, lengths[axis] = tries - 1, length / 4, 0.0
    if count:
        _whiten(rules, n, size, gaussian)
    return count > 0


@in_place
def _narrow(rules: Integrands, n: int) -> None:
    """Take what widening added off the wanted coefficients: half its variance times ``∂²``."""
    spans, hermites, rank = rules.spans, rules.hermites, rules.spans[n, RANK]
    slopes = rules.point[-1]
    for form in range(rank):
        for axis in range(rank):
            slopes[axis] = 0.0
            for row in range(spans[n, VARIABLES], spans[n + 1, VARIABLES]):
                slopes[axis] += rules.slopes[1, row, axis] * rules.inverses[row, form]
        for row in range(spans[n, HERMITES], spans[n, HERMITES] + spans[n, WANTED]):
            for a in range(rank):
                once = row + hermites[row, RAISED + a]
                for b in range(rank):
                    share = rules.widening[_EXCESS, form] * slopes[a] * slopes[b] / 2
                    twice = rules.coefficients[once + hermites[once, RAISED + b]]
                    rules.coefficients[row] -= share * twice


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
def _lay(rules: Integrands, n: int, level: int, mean: np.ndarray, clock: np.ndarray) -> int:
    """Fill the nodes and weights of this loop, where the outer ones now stand, and count them."""
    nodes, weights, rank = rules.axes[level, 0], rules.axes[level, 1], rules.spans[n, RANK]
    axis = rules.marks[2, level]
    for later in range(level, rank):
        rules.point[-1, rules.marks[2, later]] = 0.0
    edges = _cut(rules, n, axis, mean, clock) if rules.widening[_OWN, axis] else 0
    if edges <= _PANELS + 1:
        rule = rank if edges else MOST_FORMS if rules.square[axis, axis] else 0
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
def _is_turned(rules: Integrands, n: int, mean: np.ndarray, clock: np.ndarray) -> bool:
    """Whether the first of two axes should be the inner loop, whose cuts follow the outer one.

    A kink that runs nearly along the inner loop leaves the outer one a step too sharp for its rule.
    One that runs exactly along it is cut there.
    """
    z, plain, turned = rules.point[-1], 0.0, _MOST_SLANT
    for place in range(rules.spans[n, CALLS], rules.spans[n + 1, CALLS]):
        k = rules.calls[place]
        if not ABS <= rules.program.operations[k] <= STEP:
            continue
        first = second = 0.0
        for side in (-1.0, 1.0):
            z[0], z[1] = 0.0, 0.0
            middle = _walk(rules, n, mean, clock, 0.0, k)
            z[0] = side
            first += abs(_walk(rules, n, mean, clock, 0.0, k) - middle)
            z[0], z[1] = 0.0, side
            second += abs(_walk(rules, n, mean, clock, 0.0, k) - middle)
        if min(first, second) > _HIDDEN * max(first, second):
            plain, turned = max(plain, first / second), max(turned, second / first)
    return plain > turned


@in_place
def _project(rules: Integrands, n: int, mean: np.ndarray, clock: np.ndarray, stop: int) -> float:
    """Fill its coefficients before the row ``stop`` with ``E[h He(z)]``. Returns ``E|h|``."""
    first, last = rules.spans[n, HERMITES], rules.spans[n, RANK] - 1
    hermites, powers, degree = rules.hermites, rules.point, 1
    places, counts, axes = rules.marks[0], rules.marks[1], rules.marks[2]
    line, z = powers[-2], powers[-1]
    for row in range(first, stop):
        rules.coefficients[row], degree = 0.0, max(degree, hermites[row, ORDERS])
    is_turned = last == 1 and _is_turned(rules, n, mean, clock)
    for level in range(last + 1):
        axes[level] = last - level if is_turned else level
    level, magnitude, is_new = 0, 0.0, True
    while level >= 0:
        if is_new:
            places[level], counts[level] = 0, _lay(rules, n, level, mean, clock)
            for order in range(degree + 1):
                line[order] = 0.0
        if places[level] == counts[level]:
            # A whole line of the last axis is summed before the other axes' polynomials come in.
            for row in range(first, stop if level == last else first):
                term = line[hermites[row, ORDERS + axes[last]]]
                for earlier in range(last):
                    term *= powers[earlier, hermites[row, ORDERS + axes[earlier]]]
                rules.coefficients[row] += term
            level, is_new = level - 1, False
            continue
        z[axes[level]] = node = rules.axes[level, 0, places[level]]
        places[level] += 1
        own = powers[level]
        own[0], own[1] = 1.0, node
        for order in range(1, degree):
            own[order + 1] = node * own[order] - order * own[order - 1]
        is_new = level < last
        if is_new:
            level += 1
            continue
        weight = 1.0
        for each in range(last + 1):
            weight *= rules.axes[each, 1, places[each] - 1]
        value = weight * _walk(rules, n, mean, clock, weight, -1)
        magnitude += abs(value)
        for order in range(degree + 1):
            line[order] += value * own[order]
    return magnitude


@in_place
def _hide(rules: Integrands, n: int, stop: int, hidden: float) -> None:
    """Fade out the coefficients before the row ``stop`` that are rounding, or not resolved."""
    for row in range(rules.spans[n, HERMITES] + 1, stop):
        value, least = rules.coefficients[row], hidden
        for axis in range(rules.spans[n, RANK]):
            order = rules.hermites[row, ORDERS + axis]
            least *= _FACTORIAL_ROOTS[order]
            most = _THIN_ORDERS if rules.square[axis, axis] else 0
            if order > most and not rules.widening[_OWN, axis]:
                value = 0.0
        rules.coefficients[row] = value * math.exp(-((least / value) ** 2)) if value else 0.0


@in_place
def fade(rules: Integrands, n: int, row: int) -> float:
    """The share of this coefficient that its moment keeps."""
    share, degree = 1.0, 0
    for axis in range(rules.spans[n, RANK]):
        order = rules.hermites[row, ORDERS + axis]
        share, degree = share * rules.fades[n, 0, axis] ** order, degree + order
    return share if degree > 1 else 1.0


@in_place
def integrate(
    rules: Integrands, size: int, gaussian: np.ndarray, clock: np.ndarray, moments: np.ndarray
) -> None:
    """Fill each moment that is an ``E[∂ⁿh]``. ``clock`` has the time coefficients."""
    spans, hermites, links = rules.spans, rules.hermites, rules.links
    for n in range(len(spans) - 1):
        is_widened = _widen(rules, n, size, gaussian, clock)
        first, wanted = spans[n, HERMITES], spans[n, HERMITES] + spans[n, WANTED]
        stop = spans[n + 1, HERMITES] if is_widened or rules.is_whole else wanted
        rounding = _centre(rules, n, gaussian, clock)
        _hide(rules, n, stop, _HIDDEN * (rounding + _project(rules, n, gaussian, clock, stop)))
        if is_widened:
            _narrow(rules, n)
        for place in range(spans[n, CALLS], spans[n + 1, CALLS]):
            k = rules.calls[place]
            rules.program.outside[k] = max(rules.program.outside[k], rules.masses[k])
        for axis in range(spans[n, RANK]):
            share, slope = 1.0, 0.0
            if rules.widths[n, axis]:
                ratio = rules.widening[_OWN, axis] / (_NARROW * rules.widths[n, axis])
                share, slope = math.tanh(ratio), 2 * ratio / math.sinh(2 * ratio) if ratio else 0.0
            rules.fades[n, 0, axis], rules.fades[n, 1, axis] = share, slope
        for row in range(first, wanted):
            if hermites[row, 0] >= 0:
                moments[hermites[row, 0]] = rules.coefficients[row] * fade(rules, n, row)
    for row in range(len(links)):
        moments[links[row, 0]] = 0.0
    for row in range(len(links)):
        moments[links[row, 0]] += (
            rules.slopes[1, links[row, 1], links[row, 2]] * moments[links[row, 3]]
        )

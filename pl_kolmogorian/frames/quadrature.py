"""``E[∂ⁿh]`` over a Gaussian, for a product ``h`` of an equation's functions. This loads Numba.

``h`` depends on a few linear forms ``y = F x``, so a rule in those serves at any ``N``. With
``y = F m + L z``, Stein's identity gives ``E[∂_zⁿ h] = E[h He_n(z)]``. It needs no derivative of
``h``, and holds across a kink or a jump, where an axis is cut into panels that end there.

A coefficient that rounding hides is taken as 0. It is the size of what its term adds to a value.
Whatever is dropped or missed here, the truncation error counts, since that follows the true
functions along paths.
"""

import math

import numpy as np
from numpy.polynomial import hermite_e

from ..numerics.compiled import in_place
from ..numerics.elementary import ABS, STEP
from .quadrature_arrays import (
    CALLS,
    FACTORIAL_ROOTS,
    HERMITES,
    MOST_EDGES,
    MOST_FORMS,
    ORDERS,
    OWN,
    PANEL_NODES,
    PANEL_WEIGHTS,
    RANK,
    WANTED,
    Integrands,
    centre,
    walk,
)
from .quadrature_axes import narrow, widen

_COUNTS = np.array([1, 48, 24, 14, 9])
_RULES = [hermite_e.hermegauss(count) for count in _COUNTS]
_NODES = np.array([np.resize(nodes, _COUNTS.max()) for nodes, _ in _RULES])
_WEIGHTS = np.array([np.resize(each / each.sum(), _COUNTS.max()) for _, each in _RULES])
# An axis with a kink is covered this many deviations each way, by this many panels and its cuts.
_REACH, _PANELS = 10.0, 8
# Kinks are looked for in this many cells of a panel.
_CELLS = 4
# A kink may change this many times as fast along the outer of two axes as along the inner.
_MOST_SLANT = 2.0
# A coefficient fades out below this share of the function's size.
_HIDDEN = 1e-10
# At a kink the coefficients grow without bound as the Gaussian narrows. So those past the first
# fade out below this share of the frame's largest width.
_NARROW = 0.15
# An axis that has only that width takes the shortest rule, which resolves these orders.
_THIN_ORDERS = 6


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
        high, above = edges[0], walk(rules, n, mean, clock, 0.0, k)
        for cell in range(1, _CELLS * panels + 1):
            panel, low, below = (cell - 1) // _CELLS, high, above
            share = cell / _CELLS - panel
            z[axis] = high = (1 - share) * edges[panel] + share * edges[panel + 1]
            above = walk(rules, n, mean, clock, 0.0, k)
            if (below > 0) == (above > 0) or count == MOST_EDGES:
                continue
            # The Illinois method, which takes one step on a line.
            a, b, at_a, at_b, root = low, high, below, above, low
            for _ in range(60):
                z[axis] = root = (a * at_b - b * at_a) / (at_b - at_a)
                found = walk(rules, n, mean, clock, 0.0, k)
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
    edges = _cut(rules, n, axis, mean, clock) if rules.widening[OWN, axis] else 0
    if edges <= _PANELS + 1:
        rule = rank if edges else MOST_FORMS if rules.square[axis, axis] else 0
        for node in range(_COUNTS[rule]):
            nodes[node], weights[node] = _NODES[rule, node], _WEIGHTS[rule, node]
        return _COUNTS[rule]
    count = 0
    for panel in range(edges - 1):
        half = (rules.edges[panel + 1] - rules.edges[panel]) / 2
        for node in range(len(PANEL_NODES)):
            nodes[count] = z = rules.edges[panel] + half * (1 + PANEL_NODES[node])
            weights[count] = half * PANEL_WEIGHTS[node] * math.exp(-z * z / 2) / math.tau**0.5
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
            middle = walk(rules, n, mean, clock, 0.0, k)
            z[0] = side
            first += abs(walk(rules, n, mean, clock, 0.0, k) - middle)
            z[0], z[1] = 0.0, side
            second += abs(walk(rules, n, mean, clock, 0.0, k) - middle)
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
        value = weight * walk(rules, n, mean, clock, weight, -1)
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
            least *= FACTORIAL_ROOTS[order]
            most = _THIN_ORDERS if rules.square[axis, axis] else 0
            if order > most and not rules.widening[OWN, axis]:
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
        is_widened = widen(rules, n, size, gaussian, clock)
        first, wanted = spans[n, HERMITES], spans[n, HERMITES] + spans[n, WANTED]
        stop = spans[n + 1, HERMITES] if is_widened or rules.is_whole else wanted
        rounding = centre(rules, n, gaussian, clock)
        _hide(rules, n, stop, _HIDDEN * (rounding + _project(rules, n, gaussian, clock, stop)))
        if is_widened:
            narrow(rules, n)
        for place in range(spans[n, CALLS], spans[n + 1, CALLS]):
            k = rules.calls[place]
            rules.program.outside[k] = max(rules.program.outside[k], rules.masses[k])
        for axis in range(spans[n, RANK]):
            share, slope = 1.0, 0.0
            if rules.widths[n, axis]:
                ratio = rules.widening[OWN, axis] / (_NARROW * rules.widths[n, axis])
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

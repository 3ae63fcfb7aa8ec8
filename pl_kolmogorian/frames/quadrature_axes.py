"""The axes ``z`` in which a quadrature's Gaussian is standard. This loads Numba.

An axis that is far narrower than the integrand's own length would show no derivative. So it is
widened, and what that adds to each coefficient is taken off again. A covariance may therefore be
singular.
"""

import math

import numpy as np

from ..numerics.compiled import in_place
from ..numerics.elementary import ABS, LOG, POWER, STEP, operate
from .quadrature_arrays import (
    CALLS,
    EXCESS,
    HERMITES,
    LENGTH,
    MOST_FORMS,
    OWN,
    RAISED,
    RANK,
    VARIABLES,
    WANTED,
    Integrands,
    summed,
)

# No axis is narrower than this share of the length over which the function changes.
_THINNEST = 1e-3
# That length is looked for downwards from this many times the form's size, in so many steps.
_LONGEST, _QUARTERINGS = 16.0, 60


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
            excess = max((_THINNEST * rules.widening[LENGTH, a]) ** 2 - own, 0.0)
            low[a, a], rules.widening[EXCESS, a] = math.sqrt(own + excess), excess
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
                further = rules.inverses[row, axis] * rules.widening[LENGTH, axis]
                share = (1 - 2 * side) * (0.9 - 0.17 * axis)
                values[rules.variables[row]] += share * (rules.slopes[0, row, axis] + further)
        for place in range(spans[n, CALLS], spans[n + 1, CALLS]):
            k = rules.calls[place]
            a = rules.arguments[into + side, k, 0] = summed(program, 2 * k, clock, values, True)
            b = rules.arguments[into + side, k, 1] = summed(program, 2 * k + 1, clock, values, True)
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
    found, rules.widening[LENGTH, axis], count = rules.arguments, span, others + 1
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
def widen(rules: Integrands, n: int, size: int, gaussian: np.ndarray, clock: np.ndarray) -> bool:
    """``_whiten``, with no axis too thin. Returns whether one had to be widened."""
    lengths, count = rules.widening[LENGTH], 0
    for axis in range(MOST_FORMS):
        lengths[axis] = 0.0
    _whiten(rules, n, size, gaussian)
    is_probed = False
    for axis in range(rules.spans[n, RANK]):
        own = rules.widening[OWN, axis] = rules.square[axis, axis]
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
def narrow(rules: Integrands, n: int) -> None:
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
                    share = rules.widening[EXCESS, form] * slopes[a] * slopes[b] / 2
                    twice = rules.coefficients[once + hermites[once, RAISED + b]]
                    rules.coefficients[row] -= share * twice

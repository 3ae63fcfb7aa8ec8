"""An equation's ``TimeCoefficients`` as arrays, for kernels. Importing this loads Numba."""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.compiled import in_place
from ..problem.text.time_coefficients import POWER, TIME, TimeCoefficients

_NAMES = ("", TIME, POWER, "sin", "cos", "exp", "sqrt", "tanh", "log")
_PLAIN, _TIME, _POWER, _SIN, _COS, _EXP, _SQRT, _TANH, _LOG = range(len(_NAMES))


class Ticks(NamedTuple):
    """Value ``n`` is ``operations[n]`` of one or two sums. The clock's products come last.

    Attributes:
        terms: in order, rows ``(n, which sum, earlier values...)``, filled up with -1. Each adds
            its weight times those values.
    """

    operations: np.ndarray
    terms: np.ndarray
    weights: np.ndarray


def ticks_of(clock: TimeCoefficients) -> Ticks:
    program, rows, weights = clock.program, [], []
    for n, signal in enumerate(program):
        for side, argument in enumerate(signal.arguments):
            for term, weight in argument:
                rows.append([n, side, *(-1 - factor for factor in term)])
                weights.append(weight)
    width = max(map(len, rows))
    return Ticks(
        np.array([_NAMES.index(signal.operation) for signal in program], dtype=np.int64),
        np.array([row + [-1] * (width - len(row)) for row in rows], dtype=np.int64),
        np.array(weights, dtype=float),
    )


@in_place
def tick(ticks: Ticks, time: float, values: np.ndarray) -> None:
    """Fill ``values`` for ``time``."""
    operations, terms, weights = ticks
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
        if operation == _TIME:
            value = time
        elif operation == _POWER:
            value = value**exponent
        elif operation == _SIN:
            value = math.sin(value)
        elif operation == _COS:
            value = math.cos(value)
        elif operation == _EXP:
            value = math.exp(value)
        elif operation == _SQRT:
            value = math.sqrt(value)
        elif operation == _TANH:
            value = math.tanh(value)
        elif operation == _LOG:
            value = math.log(value)
        values[n] = value

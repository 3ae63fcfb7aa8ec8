"""An equation's functions of the variables, on blocks of paths.

A wide block has a row for each variable, then one for each function, and then a row of ones. The
commonest functions take all of its lanes at once. Past its edge a root is 0.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.compiled import in_place, inner
from ..numerics.elementary import COS, EXP, LOG, NAMES, POWER, SIN, SQRT, TANH, operate
from ..problem.polynomials import Polynomials, arguments_of
from ..problem.text.functions import Functions
from .lanes import (
    LANES,
    Lanes,
    all_within,
    binary_exponent,
    multiply_add,
    nearest,
    power_of_two,
    repeat,
    square_root,
    store,
)
from .terms import Products, as_products, new_blocks, plus_products

_RECIPROCAL = len(NAMES)
# π and log 2 in parts, of which all but the last have exact products with a small whole number.
_PI = np.array([3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16])
_LOG_2 = np.array([0.6931471803691238, 1.9082149292705877e-10])
# Taylor's series of sin(r) / r in r², for |r| <= π/2, and of (exp(r) - 1) / r, for |r| <= log √2.
_SINE = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(11))])
_EXPONENTIAL = np.array([1 / math.factorial(n + 1) for n in reversed(range(13))])
# That of log((1 + r) / (1 - r)) / r in r², where that ratio is within a factor of √2 of 1.
_LOGARITHM = np.array([2 / (2 * n + 1) for n in reversed(range(10))])
# Beyond these, the lanes are taken one by one.
_LARGEST_ANGLE, _LARGEST_EXPONENT = 1e6, 300.0


class Calls(NamedTuple):
    """Call ``k`` is ``operations[k]`` of rows ``2k`` and ``2k + 1`` of ``arguments``.

    Attributes:
        members: the calls of group ``g``, from ``starts[g]`` to ``starts[g + 1]``.
        outside: set for each call whose argument was finite, and whose value was not.
        block, room: a wide block and one row to work in. Each thread needs its own, as of
            ``outside``.
    """

    operations: np.ndarray
    arguments: Products
    starts: np.ndarray
    members: np.ndarray
    outside: np.ndarray
    block: np.ndarray
    room: np.ndarray

    @classmethod
    def of(cls, functions: Functions, groups: Sequence[Iterable[int]]) -> "Calls":
        """Each group has the calls that some factors need."""
        special = {0.5: SQRT, -1.0: _RECIPROCAL}
        operations = [
            special.get(functions.exponent(k) or 0.0, NAMES.index(call.operation))
            for k, call in enumerate(functions.calls)
        ]
        needed, count = [functions.needed(each) for each in groups], len(functions.calls)
        width = functions.size + count
        return cls(
            np.array(operations, dtype=np.int64),
            as_products(arguments_of(functions), width),
            np.cumsum([0, *map(len, needed)]),
            np.array([k for each in needed for k in each], dtype=np.int64),
            np.zeros(count, bool),
            new_blocks(1, width)[0],
            np.empty(LANES),
        )

    def fresh(self) -> "Calls":
        """With room of its own."""
        block = new_blocks(1, len(self.block) - 1)[0]
        return self._replace(outside=np.zeros_like(self.outside), block=block, room=np.empty(LANES))


def calls_for(functions: Functions | None, *tables: Polynomials) -> Calls | None:
    """Those that these tables need, as one group."""
    if functions is None:
        return None
    return Calls.of(functions, [{i for each in tables for i in np.unique(each.factors).tolist()}])


def widened(
    calls: Calls | None, trail: np.ndarray, coefficients: np.ndarray, first: int = 0, span: int = 1
) -> np.ndarray:
    """The blocks ``trail[n]`` as wide ones, at row ``first + n * span`` of the coefficients."""
    if calls is None:
        return trail
    wide = np.ones((*trail.shape[:2], *calls.block.shape))
    wide[:, :, : trail.shape[2] - 1] = trail[:, :, :-1]
    _evaluate_each(calls._replace(room=np.empty(LANES)), coefficients, first, span, wide)
    return wide


@in_place
def _evaluate_each(
    calls: Calls, coefficients: np.ndarray, first: int, span: int, wide: np.ndarray
) -> None:
    for n in range(wide.shape[0]):
        for block in range(wide.shape[1]):
            evaluate(calls, len(calls.starts) - 2, coefficients, first + n * span, wide[n, block])


@inner
def _is_within(a: Lanes, limit: float) -> bool:
    return all_within(a * a, repeat(limit * limit))


@inner
def _sine(a: Lanes, turn: float) -> Lanes:
    """``sin(a + turn π)``."""
    whole = nearest(multiply_add(a, repeat(1 / math.pi), repeat(turn)))
    for n in range(len(_PI)):
        a = multiply_add(repeat(turn) - whole, repeat(_PI[n]), a)
    square, total = a * a, repeat(0.0)
    for n in range(len(_SINE)):
        total = multiply_add(total, square, repeat(_SINE[n]))
    odd = whole - repeat(2.0) * nearest(repeat(0.5) * whole)
    return total * a * (repeat(1.0) - repeat(2.0) * odd * odd)


@inner
def _exponential(a: Lanes, less: float) -> Lanes:
    """``exp(a) - less``."""
    whole, total = nearest(a * repeat(1 / math.log(2.0))), repeat(0.0)
    for n in range(len(_LOG_2)):
        a = multiply_add(whole, repeat(-_LOG_2[n]), a)
    for n in range(len(_EXPONENTIAL)):
        total = multiply_add(total, a, repeat(_EXPONENTIAL[n]))
    scale = power_of_two(whole)
    return multiply_add(scale, total * a, scale - repeat(less))


@inner
def _logarithm(a: Lanes) -> Lanes:
    whole, total = binary_exponent(a * repeat(math.sqrt(2.0))), repeat(0.0)
    scale = power_of_two(whole)
    ratio = (a - scale) / (a + scale)
    for n in range(len(_LOGARITHM)):
        total = multiply_add(total, ratio * ratio, repeat(_LOGARITHM[n]))
    return multiply_add(whole, repeat(math.log(2.0)), total * ratio)


@in_place
def evaluate(calls: Calls, group: int, coefficients: np.ndarray, row: int, x: np.ndarray) -> None:
    """Fill the rows of a group's calls in the wide block ``x``, at this row of coefficients."""
    operations, arguments, starts, members, outside, _, room = calls
    first = len(x) - 1 - len(operations)
    for member in range(starts[group], starts[group + 1]):
        k = members[member]
        operation, at = operations[k], (first + k) * LANES
        a = plus_products(repeat(0.0), arguments, coefficients, row, 2 * k, x)
        if (operation == SIN or operation == COS) and _is_within(a, _LARGEST_ANGLE):  # noqa: SIM109
            store(x, at, _sine(a, 0.5 if operation == COS else 0.0))
        elif operation == EXP and _is_within(a, _LARGEST_EXPONENT):
            store(x, at, _exponential(a, 0.0))
        elif operation == TANH and _is_within(a, _LARGEST_EXPONENT):
            grown = _exponential(a + a, 1.0)
            store(x, at, grown / (grown + repeat(2.0)))
        elif operation == LOG and all_within(repeat(1e-300), a) and _is_within(a, 1e150):
            store(x, at, _logarithm(a))
        elif operation == SQRT:
            store(x, at, square_root(a))
        elif operation == _RECIPROCAL and all_within(repeat(1e-300), a * a):
            store(x, at, repeat(1.0) / a)
        else:
            store(x, at, a)
            store(room, 0, plus_products(repeat(0.0), arguments, coefficients, row, 2 * k + 1, x))
            operation = POWER if operation == _RECIPROCAL else operation
            for lane in range(LANES):
                given, other = x[first + k, lane], room[lane]
                if operation == POWER and given < 0 < other and other != math.floor(other):
                    given = 0.0
                x[first + k, lane] = value = operate(operation, given, other)
                if -1e100 < given <= 0 and not abs(value) < math.inf:
                    outside[k] = True

"""The functions that an equation may call, by number, for kernels. Importing this loads Numba."""

import math

from .compiled import in_place

#: Stored programs hold these numbers, so a new one goes at the end.
NAMES = ("", "t", "^", "sin", "cos", "exp", "sqrt", "tanh", "log", "tan", "atan", "sinh", "cosh")
NAMES += ("abs", "min", "max", "sign", ">", "asinh")  # type: ignore[assignment]
PLAIN, TIME, POWER, SIN, COS, EXP, SQRT, TANH, LOG, TAN, ATAN, SINH, COSH = range(13)
#: These have a kink or a jump.
ABS, MIN, MAX, SIGN, STEP = range(13, 18)
ASINH = 18


@in_place
def operate(operation: int, a: float, b: float) -> float:
    """``b`` counts only in a power, a minimum and a maximum. A NaN always comes through."""
    if operation == POWER:
        return a**b
    if operation == SIN:
        return math.sin(a)
    if operation == COS:
        return math.cos(a)
    if operation == EXP:
        return math.exp(a)
    if operation == SQRT:
        return math.sqrt(a)
    if operation == TANH:
        return math.tanh(a)
    if operation == LOG:
        return math.log(a)
    if operation == TAN:
        return math.tan(a)
    if operation == ATAN:
        return math.atan(a)
    if operation == SINH:
        return math.sinh(a)
    if operation == COSH:
        return math.cosh(a)
    if operation == ASINH:
        return math.asinh(a)
    if operation < ABS or math.isnan(a):
        return a
    if operation == ABS:
        return abs(a)
    if operation == MIN:
        return a if a < b else b
    if operation == MAX:
        return a if a > b else b
    return 1.0 if a > 0 else -1.0 if a < 0 and operation == SIGN else 0.0

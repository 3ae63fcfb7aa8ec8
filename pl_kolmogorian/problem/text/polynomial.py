"""Arithmetic on polynomials, with limits on how far they expand."""

import math
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...errors import ProblemError
from .time_coefficients import FUNCTIONS, POWER, Signal

#: A product of variables, as their sorted indices with repeats. The empty tuple is 1.
#: A negative index stands for a function of time, one of ``Algebra.signals``.
Term = tuple[int, ...]
#: The weight of each term: a float, or a ``Fraction`` from an exact ``Algebra``. None is zero.
Polynomial = dict[Term, Any]

MAX_DEGREE = 100
MAX_PRODUCTS = 500_000

# What is left of 0.1 + 0.2 - 0.3 is rounding, and must not count as a term of the drift.
_ROUNDING = 4 * sys.float_info.epsilon
_OVERFLOW = "a number here is too large to hold. Numbers must be finite, up to 1e308."


class NotPolynomialError(ProblemError):
    """An operation takes ``variable`` out of the polynomials."""

    def __init__(self, message: str, operand: Polynomial) -> None:
        super().__init__(message)
        self.variable = max(term[-1] for term in operand if term)


class Algebra:
    """Multiplies out. One instance serves a whole equation, and stops at ``MAX_PRODUCTS``.

    Args:
        is_exact: whether weights are fractions, so that sums and products are never rounded.

    Attributes:
        centres: for each variable ``x``, the ``c`` of every sum that is a multiple of ``x - c``.
    """

    def __init__(self, is_exact: bool = False) -> None:
        self._products, self._is_exact = 0, is_exact
        self.signals: dict[Signal, int] = {}
        self.centres: dict[int, list[float]] = {}

    def held(self, polynomial: Polynomial) -> Polynomial:
        """``polynomial``, with the kind of weights that this algebra works in."""
        if not self._is_exact:
            return polynomial
        return {term: Fraction(weight) for term, weight in polynomial.items()}

    def parameter(self, name: str, value: float) -> Polynomial:
        """What a named number stands for."""
        return constant(value)

    def note_centre(self, total: Polynomial) -> None:
        if len(total) == 2 and () in total and len(term := max(total)) == 1 and term[0] >= 0:
            self.centres.setdefault(term[0], []).append(float(-total[()] / total[term]))

    def about(self, polynomial: Polynomial, origin: Mapping[int, float]) -> Polynomial:
        """The same function, as a polynomial in ``x - origin``.

        >>> rounded(Algebra(True).about({(0, 0): 1, (0,): -2e8, (): 1e16}, {0: 1e8}))
        {(0, 0): 1.0}
        """
        total: Polynomial = {}
        for term, weight in self.held(polynomial).items():
            product = {tuple(i for i in term if not origin.get(i)): weight}
            for i in filter(origin.get, term):
                product = self.multiply(product, {(i,): 1.0, (): origin[i]})
            total = add(total, product)
        return total

    def signal(self, operation: str, *arguments: Polynomial) -> Polynomial:
        """The time, or a function of polynomials that hold no variable."""
        signal = Signal(operation, tuple(tuple(sorted(rounded(p).items())) for p in arguments))
        return {(self.signals.setdefault(signal, -1 - len(self.signals)),): 1.0}

    def apply(self, name: str, argument: Polynomial) -> Polynomial:
        if _has_variable(argument):
            raise NotPolynomialError(f"{name} takes only t, parameters and numbers.", argument)
        if _degree(argument):
            return self.signal(name, argument)
        with np.errstate(all="ignore"):
            value = float(FUNCTIONS[name](number := float(argument.get((), 0))))
        if not math.isfinite(value):
            raise ProblemError(f"{name}({number:g}) is not a finite real number.")
        return constant(value)

    def multiply(self, left: Polynomial, right: Polynomial) -> Polynomial:
        # A product of two single terms is free: the size of the file already limits those.
        self._products += max(len(left) * len(right) - 1, 0)
        if self._products > MAX_PRODUCTS:
            raise ProblemError(
                f"multiplying out goes over the limit of {MAX_PRODUCTS:,} products. "
                "Lower the powers."
            )
        _require_degree(_degree(left) + _degree(right))
        product: Polynomial = {}
        right = self.held(right)
        for first, a in self.held(left).items():
            for second, b in right.items():
                _accumulate(product, tuple(sorted(first + second)), a * b)
        return product

    def divide(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if _has_variable(right):
            raise NotPolynomialError("division by a variable gives no polynomial.", right)
        if _degree(right):
            return self.multiply(left, self.signal(POWER, right, constant(-1.0)))
        if not right:
            raise ProblemError("this divides by zero.")
        if len(left) > 1:
            return self.multiply(left, constant(1 / right[()]))
        # 3/10 is then exactly 0.3, which 3 * (1/10) is not.
        quotient: Polynomial = {}
        for term, weight in left.items():
            _accumulate(quotient, term, weight / right[()])
        return quotient

    def power(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        if _has_variable(exponent):
            raise NotPolynomialError("a power must be a number, with no variable in it.", exponent)
        count = float(exponent.get((), 0))
        if not _degree(base) and not _degree(exponent):
            return constant(self._raised(base.get((), 0.0), count))
        if not _has_variable(base):
            return self.signal(POWER, base, exponent)
        if _degree(exponent) or count < 0 or not count.is_integer():
            found = "a function of t" if _degree(exponent) else f"{count:g}"
            raise NotPolynomialError(
                f"a power of a variable must be a whole number, 0 or more, not {found}.", base
            )
        _require_degree(_degree(base) * count)
        if len(base) == 1:
            [(term, weight)] = base.items()
            powered = {tuple(sorted(term * int(count))): 1.0}
            return self.multiply(constant(self._raised(weight, count)), powered)
        result = constant(1.0)
        for _ in range(int(count)):
            result = self.multiply(result, base)
        return result

    def _raised(self, base: float, exponent: float) -> Fraction | float:
        power = _real_power(float(base), exponent)
        is_whole = exponent.is_integer() and abs(exponent) <= MAX_DEGREE
        return Fraction(base) ** int(exponent) if self._is_exact and is_whole else power


def rounded(polynomial: Polynomial) -> Polynomial:
    """With floats for weights."""
    try:
        return {term: near for term, weight in polynomial.items() if (near := float(weight))}
    except OverflowError:
        raise ProblemError(_OVERFLOW) from None


def constant(value: Fraction | float) -> Polynomial:
    polynomial: Polynomial = {}
    _accumulate(polynomial, (), value)
    return polynomial


def add(left: Polynomial, right: Polynomial) -> Polynomial:
    """The sum. It takes over the larger operand, so that a long sum is never copied."""
    larger, smaller = (left, right) if len(left) >= len(right) else (right, left)
    for term, weight in smaller.items():
        _accumulate(larger, term, weight)
    return larger


def derivative(polynomial: Polynomial, variable: int) -> Polynomial:
    result: Polynomial = {}
    for term, weight in polynomial.items():
        if power := term.count(variable):
            place = term.index(variable)
            _accumulate(result, term[:place] + term[place + 1 :], power * weight)
    return result


def written(term: Term, weight: float, names: Sequence[str]) -> str:
    """A term as a user would write it.

    >>> written((0, 0, 1), -2.0, "xy")
    '-2*x^2*y'
    """
    factors = [names[i] + (f"^{power}" if power > 1 else "") for i, power in Counter(term).items()]
    if factors and abs(weight) == 1:
        return "-" * (weight < 0) + "*".join(factors)
    return "*".join([f"{weight:g}", *factors])


def _accumulate(polynomial: Polynomial, term: Term, weight: Fraction | float) -> None:
    total = polynomial.get(term, 0) + weight
    is_exact = type(total) is Fraction
    if not is_exact and not math.isfinite(total):
        raise ProblemError(_OVERFLOW)
    if abs(total) > (0 if is_exact else _ROUNDING * abs(float(weight))):
        polynomial[term] = total
    else:
        polynomial.pop(term, None)


def _degree(polynomial: Polynomial) -> int:
    return max(map(len, polynomial), default=0)


def _has_variable(polynomial: Polynomial) -> bool:
    return any(term[-1] >= 0 for term in polynomial if term)


def _require_degree(degree: float) -> None:
    if degree > MAX_DEGREE:
        raise ProblemError(f"this has degree {degree:.9g}, over the limit of {MAX_DEGREE}.")


def _real_power(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except OverflowError:
        raise ProblemError(_OVERFLOW) from None
    except ValueError:
        raise ProblemError(f"{base:g} to the power {exponent:g} is not a real number.") from None

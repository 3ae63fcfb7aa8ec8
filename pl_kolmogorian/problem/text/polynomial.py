"""Arithmetic on polynomials, with limits on how far they expand."""

import math
import sys
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..errors import ProblemError
from .clock import FUNCTIONS, POWER, Signal

#: A product of variables, as their sorted indices with repeats. The empty tuple is 1.
#: A negative index stands for a function of time, one of ``Algebra.signals``.
Term = tuple[int, ...]
#: The weight of each term. No weight is zero.
Polynomial = dict[Term, float]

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
    """Multiplies out. One instance serves a whole equation, and stops at ``MAX_PRODUCTS``."""

    def __init__(self) -> None:
        self._products = 0
        self.signals: dict[Signal, int] = {}

    def signal(self, operation: str, *arguments: Polynomial) -> Polynomial:
        """The time, or a function of polynomials that hold no variable."""
        signal = Signal(operation, tuple(tuple(sorted(each.items())) for each in arguments))
        return {(self.signals.setdefault(signal, -1 - len(self.signals)),): 1.0}

    def apply(self, name: str, argument: Polynomial) -> Polynomial:
        if _has_variable(argument):
            raise NotPolynomialError(f"{name} takes only t, parameters and numbers.", argument)
        if _degree(argument):
            return self.signal(name, argument)
        with np.errstate(all="ignore"):
            value = float(FUNCTIONS[name](number := argument.get((), 0.0)))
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
        for first, a in left.items():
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
        count = exponent.get((), 0.0)
        if not _degree(base) and not _degree(exponent):
            return constant(_real_power(base.get((), 0.0), count))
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
            return self.multiply(constant(_real_power(weight, count)), powered)
        result = constant(1.0)
        for _ in range(int(count)):
            result = self.multiply(result, base)
        return result


def constant(value: float) -> Polynomial:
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
    slope: Polynomial = {}
    for term, weight in polynomial.items():
        if power := term.count(variable):
            place = term.index(variable)
            _accumulate(slope, term[:place] + term[place + 1 :], power * weight)
    return slope


def written(term: Term, weight: float, names: Sequence[str]) -> str:
    """A term as a user would write it.

    >>> written((0, 0, 1), -2.0, "xy")
    '-2*x^2*y'
    """
    factors = [names[i] + (f"^{power}" if power > 1 else "") for i, power in Counter(term).items()]
    if factors and abs(weight) == 1:
        return "-" * (weight < 0) + "*".join(factors)
    return "*".join([f"{weight:g}", *factors])


def _accumulate(polynomial: Polynomial, term: Term, weight: float) -> None:
    total = polynomial.get(term, 0.0) + weight
    if not math.isfinite(total):
        raise ProblemError(_OVERFLOW)
    if abs(total) > _ROUNDING * abs(weight):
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

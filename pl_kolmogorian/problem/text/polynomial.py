"""Arithmetic on polynomials, with limits on how far they expand."""

import itertools
import math
import sys
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...errors import ProblemError
from .time_coefficients import OPERATIONS, POWER, ROOTED, STEP, Argument, Signal

#: A product of variables, as their sorted indices with repeats. The empty tuple is 1.
#: A negative index stands for a function of time, one of ``Algebra.signals``. An index
#: past the last variable stands for a function of the variables, one of ``Algebra.calls``.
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
        size: the number of variables, if functions of them are taken. None refuses those.

    Attributes:
        calls: the index of each function of the variables. Its arguments may hold earlier ones.
        labels: for each of those, the text that first made it.
        centres: for each variable ``x``, the ``c`` of every sum that is a multiple of ``x - c``.
    """

    def __init__(self, is_exact: bool = False, size: int | None = None) -> None:
        self._products, self._is_exact, self.size = 0, is_exact, size
        self.calls: dict[Signal, int] = {}
        self.labels: list[str] = []
        self._listed: list[Signal] = []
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

    def label(self, text: str) -> None:
        """Name the calls that were made since the last label."""
        self.labels += [text] * (len(self.calls) - len(self.labels))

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
        """The time, or a function of polynomials, as one new factor."""
        signal = Signal(operation, tuple(tuple(sorted(rounded(p).items())) for p in arguments))
        if not any(map(has_variable, arguments)):
            return {(self.signals.setdefault(signal, -1 - len(self.signals)),): 1.0}
        if self.size is None:
            raise NotPolynomialError(
                "only a polynomial can stand here.", max(arguments, key=has_variable)
            )
        return {(self.calls.setdefault(signal, self.size + len(self.calls)),): 1.0}

    def apply(self, name: str, *arguments: Polynomial) -> Polynomial:
        if name == "sqrt" and has_variable(arguments[0]):
            return self.power(arguments[0], constant(0.5))
        if name == "tan" and has_variable(arguments[0]):
            return self.divide(self.apply("sin", *arguments), self.apply("cos", *arguments))
        if any(map(_degree, arguments)):
            return (self._with_roots if name in ROOTED else self.signal)(name, *arguments)
        numbers = [float(each.get((), 0)) for each in arguments]
        with np.errstate(all="ignore"):
            value = float(OPERATIONS[name](*numbers))
        if not math.isfinite(value):
            raise ProblemError(f"{name}({numbers[0]:g}) is not a finite real number.")
        return constant(value)

    def _with_roots(self, name: str, *arguments: Polynomial) -> Polynomial:
        """One of ``ROOTED``. None of these forms loses digits where its value is near 0."""
        (a,), one = arguments, constant(1.0)
        if name == "acosh":
            root = self.apply("sqrt", self.divide(self.less(a, one), constant(2.0)))
            return self.multiply(constant(2.0), self.apply("asinh", root))
        sides = self.less(one, a), add(dict(a), constant(1.0))
        if name == "atanh":
            inverse = self.multiply(*(self.power(side, constant(-0.5)) for side in sides))
            return self.apply("asinh", self.multiply(a, inverse))
        below, above = (self.apply("sqrt", side) for side in sides)
        # By the tangent of half of the angle, or of a quarter, which is finite at both edges.
        if name == "asin":
            parts, tangent = 2.0, self.divide(a, add(self.multiply(below, above), one))
        else:
            parts, tangent = 4.0, self.divide(below, add(above, constant(math.sqrt(2))))
        return self.multiply(constant(parts), self.apply("atan", tangent))

    def compare(self, sign: str, left: Polynomial, right: Polynomial) -> Polynomial:
        """1 where ``left sign right`` holds, and else 0."""
        if sign in ("<", ">="):
            left, right = right, left
        strictly = self.apply(STEP, self.less(left, right))
        return self.less(constant(1.0), strictly) if "=" in sign else strictly

    def less(self, left: Polynomial, right: Polynomial) -> Polynomial:
        return add(dict(left), self.multiply(constant(-1.0), right))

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
        if has_variable(right):
            if self.size is None:
                raise NotPolynomialError("division by a variable gives no polynomial.", right)
            return self.multiply(left, self.power(right, constant(-1.0)))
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
        count = float(exponent.get((), 0))
        if not _degree(base) and not _degree(exponent):
            return constant(self._raised(base.get((), 0.0), count))
        if has_variable(exponent) and self.size is None:
            raise NotPolynomialError("a power must be a number, with no variable in it.", exponent)
        if has_variable(exponent) and not _degree(base):
            return self.apply("exp", self.multiply(self.apply("log", base), exponent))
        if not has_variable(base) or _degree(exponent):
            return self.signal(POWER, base, exponent)
        if count < 0 or not count.is_integer():
            if self.size is None:
                message = f"a power of a variable must be a whole number, 0 or more, not {count:g}."
                raise NotPolynomialError(message, base)
            return self._real_power(base, count)
        _require_degree(_degree(base) * count)
        if len(base) == 1:
            [(term, weight)] = base.items()
            powered = {tuple(sorted(term * int(count))): 1.0}
            return self.multiply(constant(self._raised(weight, count)), powered)
        result = constant(1.0)
        for _ in range(int(count)):
            result = self.multiply(result, base)
        return result

    def _real_power(self, base: Polynomial, count: float) -> Polynomial:
        """With any number taken out of it, so that the powers of one base can be told."""
        (term, weight), *others = base.items()
        if others or (weight < 0 and not count.is_integer()):
            return self.signal(POWER, base, constant(count))
        inner = self._as_power(term[0]) if len(term) == 1 else None
        if inner and not inner[1].is_integer() and not (inner[1] * count).is_integer():
            powered = self.power(dict(inner[0]), constant(inner[1] * count))
        else:
            powered = self.signal(POWER, {term: 1.0}, constant(count))
        return self.multiply(constant(self._raised(weight, count)), powered)

    def call(self, factor: int) -> Signal | None:
        """The function of the variables that this factor stands for, if it is one."""
        if self.size is None or factor < self.size:
            return None
        if len(self._listed) < len(self.calls):
            self._listed += itertools.islice(self.calls, len(self._listed), None)
        return self._listed[factor - self.size]

    def _as_power(self, factor: int) -> tuple[Argument, float] | None:
        """Its base and its exponent, if it is a call of a constant power."""
        call = self.call(factor)
        if call is None or call.operation != POWER or _degree(dict(call.arguments[1])):
            return None
        return call.arguments[0], call.arguments[1][0][1]

    def reduced(self, polynomial: Polynomial) -> Polynomial:
        """With the powers of one base joined, so that ``sqrt(x)*sqrt(x)`` is ``x``."""
        if not self.calls:
            return polynomial
        total: Polynomial = {}
        for term, weight in polynomial.items():
            counts: dict[Argument, float] = defaultdict(float)
            for base, count in filter(None, map(self._as_power, term)):
                counts[base] += count
            product = {tuple(i for i in term if not self._as_power(i)): weight}
            for base, count in counts.items():
                product = self.multiply(product, self.power(dict(base), constant(count)))
            total = add(total, product)
        return total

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


def has_variable(polynomial: Polynomial) -> bool:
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

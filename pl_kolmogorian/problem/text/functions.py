"""Functions of the variables, kept as data: their values, their domains and their derivatives.

Each is one more factor that a term may hold, numbered after the variables. So any equation is a
polynomial in its variables and its functions, and so is each argument of a function.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ...errors import ProblemError
from ..checks import ConditionError
from .polynomial import Algebra, Polynomial, Term, add, constant, derivative, rounded
from .time_coefficients import JUMPS, KINKS, OPERATIONS, POWER, STEP, Signal

_ONE = np.ones(1)
_BOUNDED = ("sin", "cos", "tanh", "atan", *JUMPS)
_Pairs = Iterable[tuple[Term, float]]


class Functions:
    """Call ``k`` is the factor ``size + k``.

    Args:
        labels: for each call, its text and where that was typed.
        factors: those that the equation or the observable holds.
        products: the time coefficients, as for ``Polynomials.of``.

    Attributes:
        used: the calls that ``factors`` need. The others serve derivatives, or have cancelled.
        held: for each call, the variables that it depends on.
        has_edge: for each, whether it is a logarithm or a power of what may reach 0.
    """

    def __init__(
        self,
        size: int,
        calls: Sequence[Signal],
        labels: Sequence[str],
        factors: Iterable[int],
        products: Sequence[Term] = ((),),
    ) -> None:
        self.size, self.calls, self.labels = size, tuple(calls), tuple(labels)
        self.products = {product: place for place, product in enumerate(products)}
        self.held: list[frozenset[int]] = []
        for call in calls:
            self.held.append(frozenset(self.variables(_factors(call))))
        self.has_edge = [_has_edge(call, calls, size) for call in calls]
        self.used = self.needed(factors)

    @classmethod
    def of(
        cls, algebra: Algebra, polynomials: Iterable[Polynomial], products: Sequence[Term] = ((),)
    ) -> "Functions":
        assert algebra.size is not None
        factors = {i for each in polynomials for term in each for i in term}
        return cls(algebra.size, list(algebra.calls), algebra.labels, factors, products)

    def about(self, origin: Mapping[int, float]) -> "Functions":
        """The same functions of ``x - origin``."""
        algebra, calls = Algebra(is_exact=True), []
        for operation, arguments in self.calls:
            moved = (rounded(algebra.about(dict(each), origin)) for each in arguments)
            calls.append(Signal(operation, tuple(tuple(each.items()) for each in moved)))
        factors = [self.size + k for k in self.used]
        return Functions(self.size, calls, self.labels, factors, list(self.products))

    def refusal(self) -> ConditionError:
        """For whatever takes only polynomials."""
        return ConditionError(
            f"The term {self.labels[self.used[0]]} is not a polynomial.",
            "Such a term can be solved by MonteCarlo, and by Fock and Quantum in the moving frame. "
            "Other frames and methods need polynomials. So does a sum of Observable objects.",
        )

    def variables(self, factors: Iterable[int]) -> set[int]:
        """Those that these factors are, or depend on."""
        size = self.size
        return {j for i in factors if i >= 0 for j in (self.held[i - size] if i >= size else [i])}

    def needed(self, factors: Iterable[int]) -> list[int]:
        """The calls among these factors, and those that their arguments need, in order."""
        waiting, found = list(factors), set()
        while waiting:
            if (k := waiting.pop() - self.size) >= 0 and k not in found:
                found.add(k)
                waiting += _factors(self.calls[k])
        return sorted(found)

    def exponent(self, k: int) -> float | None:
        """That of call ``k``, if it is a power and its exponent is a number."""
        return _exponent(self.calls[k])

    @property
    def roots(self) -> list[int]:
        """The used powers that are finite at the edge of their domain, and undefined past it."""
        powers = (k for k in self.used if self.has_edge[k] and self.calls[k].operation == POWER)
        return [k for k in powers if (count := self.exponent(k)) is None or count > 0]

    def has(self, operations: Sequence[str]) -> bool:
        return any(self.calls[k].operation in operations for k in self.used)

    @property
    def is_edged(self) -> bool:
        """Whether a used call has an edge or a pole."""
        return any(self.has_edge[k] for k in self.used)

    @property
    def is_smooth(self) -> bool:
        return not (self.has(JUMPS + KINKS) or self.roots)

    def growth(self, term: Iterable[int]) -> float:
        """About the power of the variables with which this product grows, far out."""
        total = 0.0
        for i in term:
            if i < self.size:
                total += i >= 0
                continue
            operation, arguments = self.calls[k := i - self.size]
            inner = max((self.growth(each) for pairs in arguments for each, _ in pairs), default=0)
            if (count := self.exponent(k)) is not None:
                total += count * inner
            elif operation in KINKS:
                total += max(inner, 0)
            elif operation not in (*_BOUNDED, "log", "asinh") and inner > 0:
                falls = all(w < 0 and _is_even(each) for each, w in arguments[0] if each)
                total += 0.0 if operation == "exp" and falls else math.inf
        return total

    def total(self, pairs: _Pairs, factors: np.ndarray, products: np.ndarray = _ONE) -> np.ndarray:
        """A polynomial, from what ``extend`` gives and these time coefficients."""
        total = np.zeros(factors.shape[1:])
        with np.errstate(all="ignore"):
            for term, weight in pairs:
                value = weight * products[self.products[tuple(i for i in term if i < 0)]]
                total = total + math.prod((factors[i] for i in term if i >= 0), start=value)
        return total

    def extend(
        self, x: np.ndarray, products: np.ndarray = _ONE, is_clipped: bool = False
    ) -> np.ndarray:
        """``x``, whose first axis is the variables', and then the ``used`` calls there.

        With ``is_clipped``, a root is 0 past its edge, as it is on paths.
        """
        factors = np.zeros((self.size + len(self.calls), *x.shape[1:]))
        factors[: self.size], clipped = x, self.roots if is_clipped else ()
        with np.errstate(all="ignore"):
            for k in self.used:
                operation, arguments = self.calls[k]
                values = [self.total(each, factors, products) for each in arguments]
                if k in clipped:
                    is_root = (values[1] > 0) & (values[1] % 1 != 0)
                    values[0] = np.where(is_root, np.maximum(values[0], 0), values[0])
                factors[self.size + k] = OPERATIONS[operation](*values)
        return factors

    def undefined(self, factors: np.ndarray) -> str:
        """The label of a call whose domain these points have left; empty if there is none."""
        is_finite = np.isfinite(factors[: self.size]).all(axis=0)
        for k in self.used:
            is_own = np.isfinite(factors[self.size + k])
            if self.has_edge[k] and np.any(is_finite & ~is_own):
                return self.labels[k]
            is_finite = is_finite & is_own
        return ""


def _factors(call: Signal) -> list[int]:
    return [i for argument in call.arguments for term, _ in argument for i in term]


def _exponent(call: Signal) -> float | None:
    if call.operation != POWER or any(term for term, _ in call.arguments[1]):
        return None
    return call.arguments[1][0][1]


def _is_even(term: Term) -> bool:
    return all(term.count(i) % 2 == 0 for i in term)


def _has_edge(call: Signal, calls: Sequence[Signal], size: int) -> bool:
    """False only where the argument is plainly above 0, as ``1 + x^2`` and ``exp(x)`` are."""
    if call.operation not in (POWER, "log"):
        return False

    def among(i: int, *operations: str) -> bool:
        return i >= size and calls[i - size].operation in operations

    def is_unsigned(i: int) -> bool:
        return among(i, "abs", STEP) or (i >= size and _exponent(calls[i - size]) == 0.5)

    is_above = False
    for term, weight in call.arguments[0]:
        others = tuple(i for i in term if not among(i, "exp", "cosh"))
        if weight < 0 or not _is_even(tuple(i for i in others if not is_unsigned(i))):
            return True
        is_above |= not others
    return not is_above


def partials(algebra: Algebra, operation: str, *arguments: Polynomial) -> list[Polynomial]:
    """The derivative of an operation in each of its arguments. That of a jump is taken as 0."""
    first, one = arguments[0], constant(1.0)
    if operation in ("min", "max"):
        is_first = algebra.compare(">" if operation == "max" else "<", *arguments)
        return [is_first, algebra.less(one, is_first)]
    if operation == POWER:
        second = arguments[1]
        found = [algebra.multiply(second, algebra.power(first, algebra.less(second, one))), {}]
        if any(second):
            found[1] = algebra.multiply(algebra.power(first, second), algebra.apply("log", first))
        return found

    def of(name: str) -> Polynomial:
        return algebra.apply(name, first)

    rules = {
        "sin": lambda: of("cos"),
        "cos": lambda: algebra.less({}, of("sin")),
        "exp": lambda: of("exp"),
        "log": lambda: algebra.divide(one, first),
        "tan": lambda: add(algebra.multiply(of("tan"), of("tan")), one),
        "tanh": lambda: algebra.less(one, algebra.multiply(of("tanh"), of("tanh"))),
        "atan": lambda: algebra.divide(one, add(algebra.multiply(first, first), constant(1.0))),
        "sinh": lambda: of("cosh"),
        "cosh": lambda: of("sinh"),
        "asinh": lambda: algebra.power(add(algebra.multiply(first, first), one), constant(-0.5)),
        "abs": lambda: of("sign"),
    }
    return [{} if operation in JUMPS else rules[operation]()]


def gradient(polynomial: Polynomial, algebra: Algebra, flat: str = "none") -> dict[int, Polynomial]:
    """Its derivatives by variable, in order.

    Args:
        flat: which powers between 0 and 1 count as constant: ``"none"``, ``"all"``, or those with
            an ``"edge"``.
    """
    found: dict[int, Polynomial] = {}
    for factor in sorted({i for term in polynomial for i in term if i >= 0}):
        outer = derivative(polynomial, factor)
        if (call := algebra.call(factor)) is None:
            found[factor] = outer
            continue
        is_root = flat != "none" and 0 < (_exponent(call) or 0) < 1
        if is_root and (flat == "all" or _has_edge(call, list(algebra.calls), algebra.size or 0)):
            continue
        arguments = [dict(each) for each in call.arguments]
        slopes = partials(algebra, call.operation, *arguments)
        for argument, slope in zip(arguments, slopes, strict=True):
            for j, inner in gradient(argument, algebra, flat).items() if slope else ():
                product = algebra.multiply(outer, algebra.multiply(slope, inner))
                found[j] = add(found.get(j, {}), product)
    return dict(sorted(found.items()))


def gradients(
    polynomials: Sequence[Polynomial], algebra: Algebra, is_noise: bool = False
) -> dict[tuple[int, int], Polynomial]:
    """The entries of the Jacobian that set the length of a step, by row and variable."""
    rows = (gradient(each, algebra, "all" if is_noise else "edge") for each in polynomials)
    return {(i, j): entry for i, row in enumerate(rows) for j, entry in row.items()}


def in_time(algebra: Algebra) -> list[tuple[str, Polynomial]]:
    """The calls' arguments, with their labels, whose time coefficients the equation must have.

    ``sin(x - 50*t)`` also brings ``sin(-50*t)``, so that steps are short enough for it.
    """
    found = []
    for (operation, arguments), label in zip(algebra.calls, algebra.labels, strict=True):
        found += [(label, dict(each)) for each in arguments]
        timed = {term: weight for term, weight in arguments[0] if not term or term[-1] < 0}
        if any(timed) and operation in ("sin", "cos", "tanh", "exp"):
            found.append((label, algebra.apply(operation, timed)))
    return found


def require_continuous(gain: Polynomial, algebra: Algebra) -> None:
    """Raise if a gain jumps in a variable, since Stratonovich's calculus needs its derivative."""
    waiting = [i for term in gain for i in term]
    while waiting:
        if call := algebra.call(factor := waiting.pop()):
            if call.operation in JUMPS:
                raise ProblemError(
                    f"The term {algebra.labels[factor - (algebra.size or 0)]} jumps, so it has no "
                    "meaning in Stratonovich's calculus. Use Itô's, or smooth it with tanh."
                )
            waiting += _factors(call)

"""Observables ``u(x)``: polynomials, and text that holds other functions."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError
from . import checks
from .polynomials import Polynomials, carefully
from .text.expression import Scope, names_in, parse, with_values
from .text.functions import Functions
from .text.polynomial import Algebra, Polynomial, rounded
from .text.time_coefficients import TIME
from .text.variables import Variables

#: A monomial, as sorted ``(index, power)`` pairs. The empty tuple is the constant 1.
Powers = tuple[tuple[int, int], ...]


class Observable:
    """A function ``u(x)`` of the equation's variables, whose mean a ``Problem`` asks for.

    Here the word means a function of the classical state, and not a PennyLane operator. You seldom
    need this class itself, because a ``Problem`` takes text such as ``"2*x^2 - y"``. To build a
    polynomial from the variables' indices, add and scale ``Monomial`` and ``Linear``. Call an
    observable on an array of shape ``(..., N)`` to evaluate it.

    Args:
        terms: the weight of each monomial. A monomial is a sorted tuple of ``(index, power)``
            pairs, and the empty tuple is the constant 1.
        lengths: the lengths of the lists of coefficients that it was made from, which a ``Problem``
            compares with its number of variables. Leave it out.

    Example:
        At ``x = (3, 1)``, the polynomial ``2 x_0² - x_1 + 0.5`` is 17.5.

        >>> import pl_kolmogorian as plk
        >>> u = 2 * plk.Monomial({0: 2}) - plk.Linear([0, 1]) + 0.5
        >>> float(u([3.0, 1.0]))
        17.5
    """

    # Makes NumPy leave ``number * observable`` to us.
    __array_ufunc__ = None
    #: :meta private: Whether the terms follow from a formula, and are listed only on demand.
    is_implicit = False
    #: :meta private: Its functions of the variables; None if it is a polynomial in them.
    functions: Functions | None = None

    # The terms as fractions, if they were multiplied out. About a point far from 0, what rounding
    # takes from them may be all that is left.
    _exact: Mapping[Powers, Fraction] | None = None

    def __init__(self, terms: Mapping[Powers, float], lengths: frozenset[int] = frozenset()):
        self._terms = {key: checks.finite("observable", value) for key, value in terms.items()}
        # How long each dense b was: only the Problem knows how long they should be.
        self._lengths = lengths

    @property
    def terms(self) -> Mapping[Powers, float]:
        """The weight of each monomial, which is written as sorted ``(index, power)`` pairs."""
        return MappingProxyType(self._terms)

    @property
    def unrounded(self) -> Mapping[Powers, float | Fraction]:
        """:meta private: ``terms``, with all the digits that they were made with."""
        return self._exact or self.terms

    def exactly(self, terms: Mapping[Powers, float | Fraction]) -> Self:
        """:meta private: This, once it has been told its ``unrounded`` terms."""
        if terms != self._terms:
            self._exact = {powers: Fraction(weight) for powers, weight in terms.items()}
        return self

    @property
    def may_cancel(self) -> bool:
        """:meta private: Whether summing its terms can lose more than rounding ``x`` does."""
        terms = {} if self.is_implicit else self.terms
        if len(terms) < 2 or all(sum(power for _, power in powers) < 2 for powers in terms):
            return False
        is_even = all(power % 2 == 0 for powers in terms for _, power in powers)
        return not is_even or min(terms.values()) < 0 < max(terms.values())

    def about(self, origin: Mapping[int, float]) -> "Observable":
        """:meta private: The same function of ``x - origin``, with no rounding."""
        if not origin:
            return self
        polynomial = {_factors(powers): weight for powers, weight in self.unrounded.items()}
        moved = Algebra(is_exact=True).about(polynomial, origin)
        return Observable(_by_powers(rounded(moved))).exactly(_by_powers(moved))

    def __call__(self, x: ArrayLike) -> np.ndarray:
        """``u(x)``, for ``x`` of shape ``(..., N)``."""
        x = np.asarray(x, dtype=float)
        if self.may_cancel:
            points = x.reshape(-1, x.shape[-1])
            return carefully(self._table, points, np.ones(1)).reshape(x.shape[:-1])
        total = np.zeros(x.shape[:-1])
        for powers, weight in self._terms.items():
            total += weight * np.prod([x[..., i] ** power for i, power in powers], axis=0)
        return total

    @property
    def variables(self) -> set[int]:
        """:meta private: Those that it holds."""
        return {i for powers in self.terms for i, _ in powers}

    def _table(self, origin: Mapping[int, float]) -> Polynomials:
        return Polynomials.of([as_polynomial(self.about(origin))])

    def require_size(self, size: int) -> None:
        """:meta private: Raise unless this is a function of ``size`` variables."""
        for length in self._lengths - {size}:
            raise ProblemError(
                f"observable: Linear has {length} coefficients, but there are {size} variables."
            )
        for powers in () if self.is_implicit else self.terms:
            if powers:
                checks.index("observable", powers[-1][0], size)

    def __add__(self, other: "Observable | float") -> "Observable":
        if isinstance(other, Real):
            other = Observable({(): float(other)})
        if not isinstance(other, Observable):
            return NotImplemented
        terms = dict(self._terms)
        for powers, weight in other._terms.items():
            if powers or weight:
                terms[powers] = terms.get(powers, 0.0) + weight
        total = Observable(terms, self._lengths | other._lengths)
        if self._exact or other._exact:
            both = self.unrounded, other.unrounded
            keys = {**both[0], **both[1]}
            total.exactly({key: sum(Fraction(each.get(key, 0)) for each in both) for key in keys})
        return total

    def __mul__(self, factor: float) -> "Observable":
        if not isinstance(factor, Real):
            return NotImplemented
        scaled = Observable({key: factor * w for key, w in self._terms.items()}, self._lengths)
        if self._exact:
            scaled.exactly({key: Fraction(float(factor)) * w for key, w in self._exact.items()})
        return scaled

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Observable":
        return self * -1.0

    def __sub__(self, other: "Observable | float") -> "Observable":
        return self + -other

    def __rsub__(self, other: float) -> "Observable":
        return -self + other

    def __truediv__(self, divisor: float) -> "Observable":
        return self * (1 / divisor)

    def __eq__(self, other: object) -> bool:
        is_polynomial = isinstance(other, Observable) and not isinstance(other, Formula | Timed)
        return is_polynomial and self._terms == other._terms  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash(frozenset(self._terms.items()))

    def __repr__(self) -> str:
        terms = [f"{w:g} * Monomial({dict(powers)})" for powers, w in self._terms.items()]
        return " + ".join(terms[:6] + ["..."] * (len(terms) > 6)) or "0 * Monomial({})"


class Monomial(Observable):
    """The observable ``u(x) = Π x_i^d_i``, a product of powers of the variables.

    Monomials can be added, and multiplied by numbers, to make any polynomial ``Observable``.

    Args:
        powers: the power ``d_i`` of each variable, as ``{index: power}``. Indices start at 0.

    Raises:
        ProblemError: an index or a power is not a whole number of 0 or more.

    Example:
        >>> import pl_kolmogorian as plk
        >>> u = plk.Monomial({0: 2, 2: 1})  # x_0² x_2
        >>> float(u([3.0, 7.0, 2.0]))
        18.0
    """

    def __init__(self, powers: Mapping[int, int]) -> None:
        checks.instance("observable", powers, Mapping, "Monomial({index: power})")
        pairs = [
            (checks.index("observable", i), checks.integer("observable: a power", power, least=0))
            for i, power in powers.items()
        ]
        super().__init__({tuple(sorted(pair for pair in pairs if pair[1])): 1.0})


class Linear(Observable):
    """The observable ``u(x) = Σ b_i x_i``, a linear combination of the variables.

    Args:
        coefficients: the numbers ``b_i``, either as a list with one for each variable, or as
            ``{index: b}`` with the others 0. Indices start at 0.

    Example:
        >>> import pl_kolmogorian as plk
        >>> u = plk.Linear([1.0, 0.0, -2.0])  # x_0 - 2 x_2
        >>> float(u([3.0, 7.0, 2.0]))
        -1.0
        >>> float(plk.Linear({1: 0.5})([3.0, 7.0, 2.0]))
        3.5
    """

    def __init__(self, coefficients: ArrayLike | Mapping[int, ArrayLike]) -> None:
        lengths: frozenset[int] = frozenset()
        if not isinstance(coefficients, Mapping):
            dense = checks.finite_array("observable", coefficients)
            if dense.ndim != 1:
                raise ProblemError(f"observable: Linear takes N numbers, not shape {dense.shape}.")
            coefficients, lengths = dict(enumerate(dense)), frozenset({len(dense)})
        terms = {((checks.index("observable", i), 1),): b for i, b in coefficients.items()}
        super().__init__(terms, lengths)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Correlation:
    """Asks for the two-time correlation ``E[later(X(t)) earlier(X(0))]``.

    Give it to a ``Problem`` in place of an observable. The means of the two functions are not
    subtracted, so the result is a covariance only if one of them has mean 0.

    Args:
        later: the function that is evaluated at time ``t``, as text or as an ``Observable``.
        earlier: the function that is evaluated at time 0, in the same forms.

    Example:
        The Ornstein–Uhlenbeck process ``dv = -v/2 dt + √10 dW`` has the stationary autocorrelation
        ``10 exp(-t/2)``.

        >>> import pl_kolmogorian as plk
        >>> sde = plk.SDE({"v": "-0.5*v"}, noise=10)
        >>> problem = plk.Problem(sde, plk.Correlation("v", "v"), initial="stationary", time=1.0)
        >>> round(plk.solve(problem, plk.Fock(particles=1)).value, 4)
        6.0653
    """

    later: Observable | str
    earlier: Observable | str


class Typed(Observable):
    """An observable whose ``text`` uses a parameter, and is read again for each equation."""

    def __init__(self, terms: Mapping[Powers, float], text: str) -> None:
        super().__init__(terms)
        self.text = text


class Formula(Observable):
    """An observable that is no polynomial. It has no ``terms``, so what needs those refuses it.

    Attributes:
        polynomial: in the variables and in ``functions``.
        text: is read again for each equation; None once the variables have another origin.
    """

    functions: Functions
    may_cancel = False

    def __init__(self, polynomial: Polynomial, functions: Functions, text: str | None) -> None:
        self.polynomial, self.functions, self.text = polynomial, functions, text

    @property
    def _terms(self) -> dict[Powers, float]:  # type: ignore[override]
        raise self.functions.refusal()

    @property
    def variables(self) -> set[int]:
        return self.functions.variables(i for term in self.polynomial for i in term)

    @property
    def content(self) -> tuple[object, ...]:
        """All that its values depend on."""
        return tuple(sorted(self.polynomial.items())), self.functions.calls

    def about(self, origin: Mapping[int, float]) -> "Formula":
        if not origin:
            return self
        polynomial = rounded(Algebra(is_exact=True).about(self.polynomial, origin))
        return Formula(polynomial, self.functions.about(origin), None)

    def __call__(self, x: ArrayLike) -> np.ndarray:
        return self.of(self.functions.extend(np.moveaxis(np.asarray(x, dtype=float), -1, 0)))

    def of(self, factors: np.ndarray) -> np.ndarray:
        """Its values, from what ``Functions.extend`` gives."""
        return self.functions.total(self.polynomial.items(), factors)

    def require_size(self, size: int) -> None:
        if size != self.functions.size:
            raise ProblemError(f"observable: it was typed for {self.functions.size} variables.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.content == other.content

    def __hash__(self) -> int:
        return hash(self.content)

    def __repr__(self) -> str:
        return repr(self.text)


class Timed(Observable):
    """An observable whose ``text`` holds ``t``. At each time it is an ordinary one.

    ``Problem.at`` makes that. This has no ``terms``, so what needs one for all times refuses it.
    """

    def __init__(self, text: str) -> None:
        self.text = text

    @property
    def _terms(self) -> dict[Powers, float]:  # type: ignore[override]
        raise self.refusal()

    def refusal(self, why: str = "solve and a layer take that, but this does not.") -> ProblemError:
        return ProblemError(f"observable: {checks.shown(self.text)} depends on t. {why}")

    def require_finite(
        self, variables: Variables, parameters: Mapping[str, float], time: float
    ) -> None:
        """Raise unless the text can be read at this time."""
        scope, algebra = Scope({**parameters, TIME: time}), Algebra(size=len(variables.names))
        try:
            parse("observable", self.text, variables, algebra, scope)
        except ProblemError as error:
            raise ProblemError(f"{error} That is at t = {time:g}.") from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Timed) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __repr__(self) -> str:
        return repr(self.text)


def as_it_stands(
    observable: Observable | Correlation | str, parameters: Mapping[str, float]
) -> Observable | Correlation | str:
    """``observable`` at the present ``parameters``, for an equation that no longer has them."""
    if isinstance(observable, Correlation):
        parts = observable.later, observable.earlier
        return Correlation(*(as_it_stands(each, parameters) for each in parts))  # type: ignore[arg-type]
    if isinstance(observable, Timed):
        return Timed(with_values(observable.text, parameters))
    if isinstance(observable, Typed):
        return Observable(observable.terms).exactly(observable.unrounded)
    return observable


def from_text(
    text: object, read: Callable[[Algebra], Polynomial], parameters: Collection[str], size: int
) -> Observable:
    """The observable of ``text``, which ``read`` parses."""
    polynomial = read(algebra := Algebra(size=size))
    if any(algebra.call(term[-1]) for term in polynomial if term):
        return Formula(polynomial, Functions.of(algebra, [polynomial]), str(text))
    observable = Observable(_by_powers(polynomial))
    if isinstance(text, str) and not names_in(text).isdisjoint(parameters):
        observable = Typed(observable.terms, text)
    if observable.may_cancel:
        observable.exactly(_by_powers(read(Algebra(True, size))))
    return observable


def _by_powers(polynomial: Polynomial) -> dict[Powers, Any]:
    return {tuple(Counter(term).items()): weight for term, weight in polynomial.items()}


def as_polynomial(observable: Observable) -> Polynomial:
    return {_factors(powers): weight for powers, weight in observable.terms.items()}


def _factors(powers: Powers) -> tuple[int, ...]:
    return tuple(i for i, power in powers for _ in range(power))


def require_fit(observable: Observable, size: int) -> None:
    """Raise unless ``observable`` is a function of ``size`` variables."""
    if isinstance(observable, str):
        raise ProblemError(
            f"observable: only a Problem reads text such as {observable!r}. Pass that problem's "
            "observable here, or a Monomial, a Linear or a sum of them."
        )
    checks.instance("observable", observable, Observable, "a Monomial, a Linear, a sum or text")
    observable.require_size(size)

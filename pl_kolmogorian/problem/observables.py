"""Polynomial observables ``u(x)``."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .errors import ProblemError
from .text.expression import names_in
from .text.polynomial import Polynomial

#: A monomial, as sorted ``(index, power)`` pairs. The empty tuple is the constant 1.
Powers = tuple[tuple[int, int], ...]


class Observable:
    """A weighted sum of monomials. Make one by adding and scaling ``Monomial`` and ``Linear``.

    >>> u = 2 * Monomial({0: 2}) - Linear([0, 1]) + 0.5
    >>> float(u([3.0, 1.0]))
    17.5
    """

    # Makes NumPy leave ``number * observable`` to us.
    __array_ufunc__ = None
    #: :meta private: Whether the terms follow from a formula, and are listed only on demand.
    is_implicit = False

    def __init__(self, terms: Mapping[Powers, float], lengths: frozenset[int] = frozenset()):
        self._terms = {key: checks.finite("observable", value) for key, value in terms.items()}
        # How long each dense b was: only the Problem knows how long they should be.
        self._lengths = lengths

    @property
    def terms(self) -> Mapping[Powers, float]:
        """The weight of each monomial, which is written as sorted ``(index, power)`` pairs."""
        return MappingProxyType(self._terms)

    def __call__(self, x: ArrayLike) -> np.ndarray:
        """``u(x)``, for ``x`` of shape ``(..., N)``."""
        x = np.asarray(x, dtype=float)
        total = np.zeros(x.shape[:-1])
        for powers, weight in self._terms.items():
            total += weight * np.prod([x[..., i] ** power for i, power in powers], axis=0)
        return total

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
        return Observable(terms, self._lengths | other._lengths)

    def __mul__(self, factor: float) -> "Observable":
        if not isinstance(factor, Real):
            return NotImplemented
        return Observable({key: factor * w for key, w in self._terms.items()}, self._lengths)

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
        return isinstance(other, Observable) and self._terms == other._terms

    def __hash__(self) -> int:
        return hash(frozenset(self._terms.items()))

    def __repr__(self) -> str:
        terms = [f"{w:g} * Monomial({dict(powers)})" for powers, w in self._terms.items()]
        return " + ".join(terms[:6] + ["..."] * (len(terms) > 6)) or "0 * Monomial({})"


class Monomial(Observable):
    """``u(x) = Π x_i^d_i``, from ``{index: power}``."""

    def __init__(self, powers: Mapping[int, int]) -> None:
        checks.instance("observable", powers, Mapping, "Monomial({index: power})")
        pairs = [
            (checks.index("observable", i), checks.integer("observable: a power", power, least=0))
            for i, power in powers.items()
        ]
        super().__init__({tuple(sorted(pair for pair in pairs if pair[1])): 1.0})


class Linear(Observable):
    """``u(x) = Σ b_i x_i``, from ``N`` numbers or ``{index: b}``."""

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
    """Stands for an observable, to ask for ``E[later(X(t)) earlier(X(0))]``.

    Each is text or an ``Observable``. Their means are not taken off.

    >>> import pl_kolmogorian as plk
    >>> sde = plk.SDE({"v": "-0.5*v"}, noise=10)
    >>> problem = plk.Problem(sde, Correlation("v", "v"), initial="stationary", time=1.0)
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


def as_it_stands(observable: Observable | Correlation | str) -> Observable | Correlation | str:
    """``observable`` at the present parameters, for an equation that no longer has them."""
    if isinstance(observable, Correlation):
        later, earlier = (as_it_stands(each) for each in (observable.later, observable.earlier))
        return Correlation(later, earlier)  # type: ignore[arg-type]
    return Observable(observable.terms) if isinstance(observable, Typed) else observable


def from_text(text: object, polynomial: Polynomial, parameters: Collection[str]) -> Observable:
    """The observable of ``text``, which was parsed as ``polynomial``."""
    observable = from_polynomial(polynomial)
    if isinstance(text, str) and not names_in(text).isdisjoint(parameters):
        return Typed(observable.terms, text)
    return observable


def from_polynomial(polynomial: Polynomial) -> Observable:
    return Observable({tuple(Counter(term).items()): w for term, w in polynomial.items()})


def as_polynomial(observable: Observable) -> Polynomial:
    terms = observable.terms.items()
    return {tuple(i for i, power in powers for _ in range(power)): w for powers, w in terms}


def require_fit(observable: Observable, size: int) -> None:
    """Raise unless ``observable`` is a function of ``size`` variables."""
    checks.instance("observable", observable, Observable, "a Monomial, a Linear, a sum or text")
    observable.require_size(size)

"""The derivatives of a problem's polynomials in its numbers, from one more reading of its text.

Number ``k`` is read as ``value + δ_k``, and products of two ``δ`` are dropped. What multiplies each
``δ`` is then a polynomial like the equation's own, so the work follows the terms and not the
numbers. A ``δ`` is kept as a time coefficient that is always 1.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..errors import ProblemError
from .equation import SDE, gains_of, tabulated
from .observables import Observable, Typed, as_polynomial
from .polynomials import Coefficients, Polynomials
from .problem import Problem
from .text.expression import Reader, Scope, parse
from .text.functions import partials
from .text.polynomial import Algebra, Polynomial, add, constant, has_variable, rounded
from .text.time_coefficients import JUMPS, ROOTED, Signal, TimeCoefficients
from .text.variables import canonical

# A root of 0 is taken at this. Its square, as in a diffusion sqrt(q), then has its derivative.
_TINY = 1e-200


class DualAlgebra(Algebra):
    """Multiplies out to first order in ``count`` numbers. ``δ_k`` is the factor ``-1 - k``.

    Attributes:
        changes: by name, the part of each parameter that holds a ``δ``.
    """

    def __init__(
        self, count: int, changes: dict[str, Polynomial], is_exact: bool, size: int | None = None
    ) -> None:
        super().__init__(is_exact, size)
        self._count, self.changes = count, changes
        # The second argument is never read, and only tells them apart.
        self.signals = {Signal("", ((((), 1.0),), (((), k),))): -1 - k for k in range(count)}

    def split(self, polynomial: Polynomial) -> tuple[Polynomial, Polynomial]:
        """The terms with no ``δ``, and the rest."""
        parts: tuple[Polynomial, Polynomial] = {}, {}
        for term, weight in polynomial.items():
            parts[self._order(term)][term] = weight
        return parts

    def parameter(self, name: str, value: float) -> Polynomial:
        return constant(value) | self.changes.get(name, {})

    def multiply(self, left: Polynomial, right: Polynomial) -> Polynomial:
        product = super().multiply(left, right)
        return {term: weight for term, weight in product.items() if self._order(term) < 2}

    def divide(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if self.split(right)[1]:
            return self.multiply(left, self.power(right, constant(-1.0)))
        return super().divide(left, right)

    def apply(self, name: str, *arguments: Polynomial) -> Polynomial:
        points, changes = zip(*map(self.split, arguments), strict=True)
        if not any(changes) or name in ROOTED or (name == "tan" and has_variable(arguments[0])):
            return super().apply(name, *arguments)
        if name == "sqrt":
            return self.power(arguments[0], constant(0.5))
        if name in JUMPS:
            raise ProblemError(
                "a parameter that moves a jump has no derivative. Smooth it with tanh."
            )
        total = super().apply(name, *points)
        for slope, change in zip(partials(self, name, *points), changes, strict=True):
            total = add(total, self.multiply(slope, change))
        return total

    def power(self, base: Polynomial, exponent: Polynomial) -> Polynomial:
        (point, change), (order, shift) = self.split(base), self.split(exponent)
        count = float(order.get((), 0))
        is_whole = has_variable(base) and not any(order) and count >= 0 and count.is_integer()
        if is_whole and shift:
            raise ProblemError("a power of a variable is a whole number, so it has no derivative.")
        if is_whole or not (change or shift):
            return super().power(base, exponent)
        if not point and 0 < order.get((), 0) < 1:
            point = constant(_TINY)
        value, total = super().power(point, order), {}
        if change and order:
            lower = super().power(point, add(dict(order), constant(-1.0)))
            total = self.multiply(self.multiply(order, lower), change)
        if shift and point:
            total = add(total, self.multiply(self.multiply(value, self.apply("log", point)), shift))
        return value | total

    def _order(self, term: tuple[int, ...]) -> int:
        return sum(-self._count <= factor < 0 for factor in term)


class _DualReader(Reader):
    """A parameter that is typed as text takes on the ``δ`` of those that it uses."""

    algebra: DualAlgebra

    def number(self, place: str, value: object) -> float:
        point, change = self.algebra.split(self.polynomial(place, value))
        self.algebra.changes.setdefault(canonical(place.removeprefix("parameters.")), change)
        return point.get((), 0.0)


class Tangent:
    """The derivatives in ``names``, then in the noise, and then in the observable's weights.

    Args:
        problem: at the present parameters, and with its own noise and observable.
        noise: the largest rate, to which all of ``Q`` is scaled. None leaves ``Q`` as it is typed.
        weighted: the observable whose terms have weights that are given as numbers, or None.
        origin: what the variables are measured from.

    Attributes:
        count: how many numbers there are.
        equation: every term of it holds one ``δ``.
        later, earlier: the same for the observables, with no rounding.
    """

    def __init__(
        self,
        problem: Problem,
        names: Sequence[str],
        noise: float | None,
        weighted: Observable | None,
        origin: Mapping[int, float],
    ) -> None:
        sde, self.noise_place = problem.sde, len(names)
        monomials = list(as_polynomial(weighted)) if weighted else []
        self.count, self._origin = len(names) + 1 + len(monomials), origin
        self._changes: dict[str, Polynomial] = {
            name: {(-1 - k,): 1.0} for k, name in enumerate(names)
        }
        self.equation = self._equation(sde, bool(names), noise)
        self.earlier = self._observable(sde, problem.earlier)
        if weighted is None:
            self.later = self._observable(sde, problem.later)
        else:
            terms = {(-2 - len(names) - k, *term): 1.0 for k, term in enumerate(monomials)}
            self.later = Algebra(is_exact=True).about(terms, origin)

    def owners(self, clock: TimeCoefficients) -> np.ndarray:
        """The number whose ``δ`` each of the clock's products holds, or -1."""
        own = ((-1 - factor for factor in term if factor >= -self.count) for term in clock.products)
        return np.array([next(each, -1) for each in own], dtype=np.int64)

    def stops(self, end: float) -> np.ndarray:
        """Those of the equation's time coefficients. Many differ only in their ``δ``."""
        clock = self.equation.time_coefficients
        plain = {tuple(f for f in term if f < -self.count): "" for term in clock.products}
        with np.errstate(all="ignore"):
            return TimeCoefficients(clock.program[: -len(clock)], plain).stops(end)

    def table(self, *polynomials: Polynomial) -> tuple[Polynomials, TimeCoefficients]:
        """Polynomials such as ``later`` and ``earlier``, as arrays."""
        products = {(): ""} | {term[:1]: "observable" for each in polynomials for term in each}
        signals = list(DualAlgebra(self.count, {}, False).signals)
        table = Polynomials.of([*map(rounded, polynomials)], list(products))
        return table, TimeCoefficients(signals, products)

    def _equation(self, sde: SDE, has_names: bool, noise: float | None) -> Coefficients:
        given, algebra = (
            sde.inputs,
            DualAlgebra(self.count, self._changes, bool(self._origin), sde.size),
        )
        reader = _DualReader(sde.variables, given.parameters, self._origin, algebra)
        rows: list[Polynomial] = [{} for _ in range(sde.size)]
        gains, rates = {}, {}
        if has_names:
            for n, (name, text) in enumerate(given.drift.items()):
                if isinstance(text, str):
                    rows[n] = algebra.split(reader.polynomial(f"drift.{name}", text, True))[1]
            gains = gains_of(given.diffusion, reader)[0]
            texts = _typed_entries(given.noise, reader)
            rates = {at: algebra.split(reader.polynomial("noise", text))[1] for at, text in texts}
        if noise is not None:
            rates = self._scaled(sde, rates, noise, algebra)
        found = tabulated(rows, np.zeros(sde.size), gains, sde.calculus, reader, rates)
        moves = self.owners(found.time_coefficients) >= 0
        drift, covariance = (t.only(moves[t.time_indices]) for t in (found.drift, found.covariance))
        return found._replace(drift=drift, covariance=covariance)

    def _scaled(
        self, sde: SDE, rates: dict[tuple[int, int], Polynomial], noise: float, algebra: Algebra
    ) -> dict[tuple[int, int], Polynomial]:
        """From the changes of ``Q`` to those of ``noise × Q / max Q``."""
        typed = sde.noise if np.ndim(sde.noise) == 2 else np.broadcast_to(sde.noise, sde.size)
        own: Polynomial = {(-1 - self.noise_place,): 1.0}
        if not (largest := float(typed.max())):
            return {(i, i): dict(own) for i in range(sde.size)}
        places = np.argwhere(np.triu(typed) if typed.ndim == 2 else typed).tolist()
        shares = {(at[0], at[-1]): float(typed[tuple(at)]) / largest for at in places}
        tops, ratio = [at for at, share in shares.items() if share == 1], noise / largest
        for at in tops:
            own = add(own, algebra.multiply(constant(-ratio / len(tops)), rates.get(at, {})))
        return {
            at: add(
                algebra.multiply(constant(ratio), rates.get(at, {})),
                algebra.multiply(constant(shares.get(at, 0.0)), own),
            )
            for at in {**shares, **rates}
        }

    def _observable(self, sde: SDE, observable: Observable | None) -> Polynomial:
        if not isinstance(observable, Typed):
            return {}
        algebra = DualAlgebra(self.count, self._changes, True, sde.size)
        whole = parse("observable", observable.text, sde.variables, algebra, Scope(sde.parameters))
        return algebra.about(algebra.split(whole)[1], self._origin)


def _typed_entries(noise: object, reader: Reader) -> Iterator[tuple[tuple[int, int], str]]:
    """The entries of ``Q`` that are text, on and above its diagonal."""
    rows: Mapping[int, object] = {}
    if isinstance(noise, str):
        rows = dict.fromkeys(range(len(reader.variables.names)), noise)
    elif isinstance(noise, Mapping):
        rows = reader.by_variable("noise", noise)
    elif isinstance(noise, Sequence):
        rows = dict(enumerate(noise))
    for i, row in rows.items():
        if isinstance(row, str):
            yield (i, i), row
        elif isinstance(row, Sequence):
            yield from (((i, j), e) for j, e in enumerate(row) if j >= i and isinstance(e, str))

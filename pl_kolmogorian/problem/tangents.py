"""The derivatives of a problem's polynomials in its numbers, from one more reading of its text.

Number ``k`` is read as ``value + δ_k``, and products of two ``δ`` are dropped. What multiplies each
``δ`` is then a polynomial like the equation's own, so the work follows the terms and not the
numbers. A ``δ`` is kept as a time coefficient that is always 1.

A jump has no derivative at a point, though its mean has one. So a number that moves a jump or a
kink is given a small step ``ε``, with ``δ² = ε δ``. What multiplies that ``δ`` is then exactly
``(f(value + ε) - f(value)) / ε``, whose two parts a quadrature cuts each at its own place.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..errors import ProblemError
from .equation import SDE
from .observables import Formula, Observable, Timed, Typed, as_polynomial
from .polynomials import Coefficients, Polynomials
from .problem import Problem
from .tabulation import STRATONOVICH, gains_of, tabulated
from .text.expression import Reader, Scope, parse
from .text.functions import Functions, partials
from .text.noise import varying_noise
from .text.polynomial import Algebra, Polynomial, add, constant, has_variable, rounded
from .text.time_coefficients import JUMPS, KINKS, ROOTED, TIME, Signal, TimeCoefficients
from .text.variables import canonical

# A root of 0 is taken at this. Its square, as in a diffusion sqrt(q), then has its derivative.
_TINY = 1e-200
# A step moves an argument by the first share of the geometric mean of its size and its spread,
# which balances rounding against curvature. It is at most the second share of its number, or of 1.
_STEP, _LARGEST_STEP = 1e-7, 1e-6
_Read = TypeVar("_Read", Coefficients, "Change")


class Change(NamedTuple):
    """What multiplies each ``δ`` in an observable, and the functions that this holds."""

    polynomial: Polynomial
    functions: Functions | None = None

    def about(self, origin: Mapping[int, float]) -> "Change":
        """The same function of ``x - origin``, with no rounding."""
        functions = self.functions.about(origin) if self.functions and origin else self.functions
        return Change(Algebra(is_exact=True).about(self.polynomial, origin), functions)


class DualAlgebra(Algebra):
    """Multiplies out to first order in ``count`` numbers. ``δ_k`` is the factor ``-1 - k``.

    Attributes:
        changes: by name, the part of each parameter that holds a ``δ``.
        steps: the ``ε`` of each ``δ`` that has one.
        moves: for each call of the variables or jump in time that a ``δ`` moves, its arguments,
            that ``δ``, and what multiplies it there.
    """

    def __init__(
        self, count: int, changes: dict[str, Polynomial], is_exact: bool, size: int | None = None
    ) -> None:
        super().__init__(is_exact, size)
        self._count, self.changes = count, changes
        self.steps: dict[int, float] = {}
        self.moves: list[tuple[Sequence[Polynomial], int, Sequence[Polynomial]]] = []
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
        for term in [term for term in product if self._order(term) > 1] if self.steps else ():
            factor, *others = (i for i in term if -self._count <= i < 0)
            if factor in self.steps and set(others) == {factor}:
                place, weight = term.index(factor), product.pop(term)
                once = term[:place] + term[place + len(others) :]
                product = add(
                    product, self.held({once: weight * self.steps[factor] ** len(others)})
                )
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
        total, changes = self._stepped(
            lambda *moved: Algebra.apply(self, name, *moved), points, changes, name in JUMPS
        )
        if not any(changes):
            return total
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
        is_root_of_zero = not point and 0 < order.get((), 0) < 1
        point = constant(_TINY) if is_root_of_zero else point
        total, (change, shift) = self._stepped(super().power, (point, order), (change, shift))
        if change and order:
            lower = super().power(point, add(dict(order), constant(-1.0)))
            total = add(total, self.multiply(self.multiply(order, lower), change))
        if shift and point:
            slope = self.multiply(super().power(point, order), self.apply("log", point))
            total = add(total, self.multiply(slope, shift))
        return total

    def _stepped(
        self,
        function: Callable[..., Polynomial],
        points: Sequence[Polynomial],
        changes: Sequence[Polynomial],
        is_jump: bool = False,
    ) -> tuple[Polynomial, tuple[Polynomial, ...]]:
        """``function`` at ``points``, with its differences. Then the changes that have no step."""
        slopes: dict[int, list[Polynomial]] = defaultdict(lambda: [{} for _ in points])
        for n, change in enumerate(changes):
            for term, weight in change.items():
                (factor,) = (i for i in term if -self._count <= i < 0)
                slopes[factor][n][tuple(i for i in term if i != factor)] = weight
        value = function(*points)
        total, rest = dict(value), tuple(map(dict, changes))
        for factor, own in slopes.items():
            parts = [*points, *own]
            if any(map(has_variable, parts)) or (is_jump and any(map(any, parts))):
                self.moves.append((points, factor, own))
            if step := self.steps.get(factor):
                pairs = zip(points, own, strict=True)
                moved = (add(self.multiply(constant(step), b), dict(a)) for a, b in pairs)
                difference = self.less(function(*moved), value)
                total = add(total, self.multiply({(factor,): 1 / step}, difference))
                rest = tuple({t: w for t, w in each.items() if factor not in t} for each in rest)
        return total, rest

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
        scales: a frame's, which size the steps.
        timed: an observable in place of the later one, and its ``t``, which ``names`` may hold.

    Attributes:
        count: how many numbers there are.
        equation: every term of it holds one ``δ``.
        later, earlier: the same for the observables, with no rounding.
        switches: those of ``names`` that move a jump in time.
    """

    def __init__(
        self,
        problem: Problem,
        names: Sequence[str],
        noise: float | None,
        weighted: Observable | None,
        origin: Mapping[int, float],
        scales: np.ndarray,
        timed: tuple[Timed, float] | None = None,
    ) -> None:
        sde, self.noise_place = problem.sde, len(names)
        monomials = list(as_polynomial(weighted)) if weighted else []
        self.count, self._origin = len(names) + 1 + len(monomials), origin
        self._changes: dict[str, Polynomial] = {
            name: {(-1 - k,): 1.0} for k, name in enumerate(names)
        }
        self._sde, self._names, self._end = sde, names, float(np.max(problem.time))
        self._numbers = {**sde.parameters, **({TIME: timed[1]} if timed else {})}
        sizes = scales[0] + [abs(origin.get(i, 0.0)) for i in range(sde.size)]
        self._sizes = sizes, sizes + scales[1]
        self.switches: list[str] = []
        self.equation = self._read(lambda own: self._equation(own, noise), bool(origin))
        self.earlier = self._observable(problem.earlier)
        if weighted is None:
            self.later = self._observable(timed[0] if timed else problem.later)
        else:
            terms = {(-2 - len(names) - k, *term): 1.0 for k, term in enumerate(monomials)}
            self.later = Change(terms).about(origin)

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

    def _read(self, read: Callable[[DualAlgebra], _Read], is_exact: bool) -> _Read:
        """A first reading shows which numbers need a step. If any do, there is a second."""
        first, second = (
            DualAlgebra(self.count, self._changes, is_exact, self._sde.size) for _ in range(2)
        )
        found = read(first)
        # A quadrature fades every factor beside a kink, and bends a function near its edge. Only a
        # difference follows that.
        is_rough = _is_edged(found) or any(c.operation in JUMPS + KINKS for c in first.calls)
        points: Sequence[Polynomial]
        slopes: Sequence[Polynomial]
        for points, factor, slopes in first.moves:
            name = self._names[-1 - factor]
            is_in_time = not any(map(has_variable, [*points, *slopes]))
            if is_in_time and name not in self.switches:
                self.switches.append(name)
            if is_in_time or is_rough:
                step = self._step(first, points, slopes, self._numbers[name])
                second.steps[factor] = min(step, second.steps.get(factor, step))
        return read(second) if second.steps else found

    def _step(
        self,
        algebra: Algebra,
        points: Sequence[Polynomial],
        slopes: Sequence[Polynomial],
        number: float,
    ) -> float:
        """A power of 2, so that what should cancel does."""
        time = algebra.signals.get(Signal(TIME))

        def magnitude(polynomials: Sequence[Polynomial], sizes: np.ndarray) -> float:
            def of(i: int) -> float:
                return sizes[i] if 0 <= i < len(sizes) else self._end if i == time else 1.0

            terms = (pair for each in polynomials for pair in each.items())
            return sum(abs(float(weight)) * math.prod(map(of, term)) for term, weight in terms)

        size, wider = (magnitude(points, sizes) for sizes in self._sizes)
        step = _LARGEST_STEP * max(abs(number), 1.0)
        if size and (slope := magnitude(slopes, self._sizes[0])):
            spread = max(wider - size, _LARGEST_STEP * size) if wider > size else size
            step = min(step, _STEP * math.sqrt(size * spread) / slope)
        return 2.0 ** math.floor(math.log2(step))

    def _equation(self, algebra: DualAlgebra, noise: float | None) -> Coefficients:
        sde, given = self._sde, self._sde.inputs
        reader = _DualReader(sde.variables, given.parameters, self._origin, algebra)
        rows: list[Polynomial] = [{} for _ in range(sde.size)]
        gains, rates = {}, {}
        if self._names:
            for n, (name, text) in enumerate(given.drift.items()):
                if isinstance(text, str):
                    rows[n] = algebra.split(reader.polynomial(f"drift.{name}", text, True))[1]
            # Itô's calculus needs only the covariance, and Stratonovich's its root too.
            has_root = sde.has_varying_noise and sde.calculus == STRATONOVICH
            roots = varying_noise(given.noise, reader, True) if has_root else {}
            gains = gains_of(given.diffusion, roots, reader)[0]
            for place, text in () if roots else _typed_entries(given.noise, reader):
                rates[place] = algebra.split(reader.polynomial("noise", text, True))[1]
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

    def _observable(self, observable: Observable | None) -> Change:
        if not isinstance(observable, Typed | Formula | Timed) or observable.text is None:
            return Change({})
        sde, text = self._sde, observable.text

        def read(algebra: DualAlgebra) -> Change:
            whole = parse("observable", text, sde.variables, algebra, Scope(self._numbers))
            functions = Functions.of(algebra, [change := algebra.split(whole)[1]])
            return Change(change, functions if functions.used else None)

        return self._read(read, True).about(self._origin)


def _is_edged(found: Coefficients | Change) -> bool:
    """Whether a function that has an edge is integrated. A root in ``G`` alone is not."""
    if (functions := found.functions) is None:
        return False
    if isinstance(found, Change):
        return functions.is_edged
    factors = np.union1d(found.drift.factors, found.covariance.factors).tolist()
    return any(functions.has_edge[k] for k in functions.needed(factors))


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

"""An equation's generator in normal order, around any Gaussian.

Write ``B_i`` for the operator that adds a factor ``X_i - m_i`` to a Wick product of the Gaussian
``N(m, Σ)``, and ``A_i = Σ_j Σ_ij ∂_j``. Then ``X_i = m_i + B_i + A_i``, and by Wick's theorem

    X^n = Σ_{α + β + δ = n}  n! / (α! β! δ!)  E[X^δ]  B^α A^β.

So a sparse equation has few terms, however dense ``Σ`` is, and ``Σ`` need not have an inverse.
For any other function ``h``, the coefficient of ``B^α A^β`` is ``E[∂^(α + β) h] / α! β!``.
"""

import contextlib
import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import ProblemError
from ..numerics import memory
from ..problem.conditions import undamped
from ..problem.observables import Formula, Observable, Powers, as_polynomial
from ..problem.polynomials import CANCELLED, Coefficients, Polynomials
from ..problem.text.functions import Functions
from ..problem.text.time_coefficients import TimeCoefficients

if TYPE_CHECKING:
    from .integrands import FunctionMoments
    from .kernels import Sums
    from .quadrature_arrays import Integrands

#: Variables, in order, with repeats.
Modes = tuple[int, ...]
_Split = tuple[Modes, Modes, Modes, float]

_BYTES_PER_TERM, _FEW_TERMS = 600, 10_000


class TermShape(NamedTuple):
    """The operator ``B^creators A^contracted ∂^derivatives``."""

    creators: Modes
    contracted: Modes
    derivatives: Modes


class OrderedTerms:
    """``Σ coefficient × shape``, where the coefficients depend on the Gaussian and on the time.

    Args:
        parts: polynomials, each with the derivatives that it multiplies, by row, and a factor.
        particles: no shape has more creators than this, or more of the rest.
        keeps: says, from those two counts, whether a shape is wanted.
        is_point: whether the Gaussian has mean 0 and covariance 0, so that only creators are left.
        functions: what the factors past the last variable stand for.
        widths: the largest standard deviation that each variable will have, if that is known.
    """

    _functions: Functions | None = None
    _rules: "Integrands | None" = None

    def __init__(
        self,
        parts: list[tuple[Polynomials, np.ndarray, np.ndarray]],
        clock: TimeCoefficients,
        particles: int,
        keeps: Callable[[int, int], bool],
        is_point: bool = False,
        functions: Functions | None = None,
        widths: np.ndarray | None = None,
    ) -> None:
        from .integrands import FunctionMoments
        from .kernels import MomentNumbering, time_program  # These load Numba.

        self._clock = time_program(clock)
        first = len(self._clock.operations) - len(clock)
        places: dict[TermShape, int] = {}
        moments = MomentNumbering()
        called = FunctionMoments(functions, moments) if functions else None
        rows, weights = [], []
        count = sum(len(p.rows) * 3 ** min(p.factors.shape[1], 3) for p, _, _ in parts)
        what = f"Ordering about {memory.count(count)} terms"
        memory.require(count * _BYTES_PER_TERM, what, "Use MonteCarlo.")
        for polynomials, derivatives, scales in parts:
            listed = [tuple(row) for row in derivatives.tolist()]
            shares = scales.tolist()
            terms = zip(*(column.tolist() for column in polynomials[1:]), strict=True)
            for row, factors, weight, coefficient in terms:
                order = len(listed[row])
                if called and max(factors, default=-1) >= called.size:
                    for up, down, number, ways in _projected(
                        called, factors, particles, order, keeps
                    ):
                        place = places.setdefault(TermShape(up, down, listed[row]), len(places))
                        rows.append((place, number, first + coefficient))
                        weights.append(ways * weight * shares[row])
                    continue
                for creators, contracted, rest, ways in _expanded(tuple(factors), particles, order):
                    if is_point and (contracted or rest):
                        continue
                    if keeps(len(creators), len(contracted) + order):
                        shape = TermShape(creators, contracted, listed[row])
                        place = places.setdefault(shape, len(places))
                        rows.append((place, moments[rest], first + coefficient))
                        weights.append(ways * weight * shares[row])
        self.shapes = list(places)
        self._rows = np.array(rows, dtype=np.int64).reshape(-1, 3)
        self._weights, self._recipe = np.array(weights, dtype=float), moments.recipe()
        if called:
            self._functions, self._rules = functions, called.rules(first, widths)

    def at(self, time: float, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The coefficient of each of ``shapes``."""
        from .kernels import add_up

        sums = self.sums()
        add_up(
            sums, len(mean), float(time), np.concatenate([mean, covariance.ravel()], dtype=float)
        )
        self.require_defined(sums, time)
        return sums.out

    def require_defined(self, sums: "Sums", time: float | None = None) -> None:
        """Raise if a Gaussian that ``sums`` have met has real mass outside a function's domain."""
        if sums.integrands and self._functions:
            from .integrands import require_defined

            require_defined(sums.integrands, self._functions, time)

    def along(self, times: np.ndarray, gaussians: np.ndarray) -> np.ndarray:
        """``at``, with a row for each time. A Gaussian is its mean, and then its covariance."""
        from .kernels import add_up_each

        found = np.empty((len(times), len(self.shapes)))
        add_up_each(self.sums(), math.isqrt(gaussians.shape[1]), times, gaussians, found)
        return found

    def sums(self, is_whole: bool = False) -> "Sums":
        """``at`` for kernels. With ``is_whole``, a quadrature finds what its gradient needs."""
        from .kernels import Sums

        counts = len(self._recipe.heads), len(self._clock.operations), len(self.shapes)
        moments, factors, out = map(np.zeros, counts)
        rules = self._rules.with_own_room(is_whole) if self._rules else None
        return Sums(
            self._recipe, self._clock, self._rows, self._weights, moments, factors, out, rules
        )


def generator_terms(
    equation: Coefficients,
    particles: int,
    follows_closure: bool,
    is_forced: bool = False,
    widths: np.ndarray | None = None,
) -> OrderedTerms:
    """``f·∇ + ½ D : ∇∇``, less the motion of the Gaussian if it follows the closure.

    That motion cancels ``closure_terms``, so one or two particles never reach the vacuum. If
    ``is_forced``, the mean does not follow the forcing, which then stays.
    """

    def keeps(creators: int, annihilators: int) -> bool:
        is_forcing = is_forced and annihilators == 1
        return creators > 0 or annihilators > 2 or is_forcing or not follows_closure

    clock, functions = equation.time_coefficients, equation.functions
    return OrderedTerms(_parts(equation), clock, particles, keeps, False, functions, widths)


def monomial_terms(equation: Coefficients, particles: int) -> OrderedTerms:
    """``f·∇ + ½ D : ∇∇`` on the monomials: one shape for each of the equation's terms."""
    clock = equation.time_coefficients
    return OrderedTerms(_parts(equation), clock, particles, _always, is_point=True)


def mean_terms(table: Polynomials, clock: TimeCoefficients) -> OrderedTerms:
    """The weight of the shape ``∂_n`` is the mean of polynomial ``n``."""
    part = table, np.arange(table.count)[:, None], np.ones(table.count)
    return OrderedTerms([part], clock, 1, lambda creators, _: not creators)


def gaussian_means(table: Polynomials, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The mean of each polynomial over this Gaussian."""
    terms, means = mean_terms(table, TimeCoefficients()), np.zeros(table.count)
    means[[shape.derivatives[0] for shape in terms.shapes]] = terms.at(0.0, mean, covariance)
    return means


def undamped_terms(equation: Coefficients, particles: int) -> OrderedTerms:
    """``g·∇``, for the drift less its damping."""
    drift = undamped(equation.drift)
    return OrderedTerms(
        _parts(equation._replace(drift=drift))[:1], equation.time_coefficients, particles, _always
    )


def _always(creators: int, annihilators: int) -> bool:
    return True


def closure_terms(equation: Coefficients) -> OrderedTerms:
    """``E[f]·∇ + A·E[∇f]·∇ + ½ E[D] : ∇∇``."""
    return OrderedTerms(
        _parts(equation),
        equation.time_coefficients,
        2,
        lambda creators, _: not creators,
        functions=equation.functions,
    )


def observable_terms(observable: Observable, particles: int, whole: bool = False) -> OrderedTerms:
    """What makes ``u`` from the vacuum. The shape with no creators has its mean.

    With ``whole``, what multiplies any state by ``u``.
    """
    if isinstance(observable, Formula):
        return _formula_terms(observable, particles, whole)
    return _multiplier(tuple(observable.unrounded.items()), particles, whole)


class _Multiplier(OrderedTerms):
    """An observable's terms. Where they cancel at the mean, it is multiplied out again about it."""

    def __init__(self, observable: Observable, particles: int, whole: bool) -> None:
        self._table = Polynomials.of([as_polynomial(observable)])
        part = self._table, np.empty((1, 0), int), np.ones(1)
        super().__init__(
            [part], TimeCoefficients(), particles, lambda _, lowered: whole or not lowered
        )
        self._fragile = observable if observable.may_cancel else None
        self._limits = particles, whole

    def at(self, time: float, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        if self._fragile is not None:
            with np.errstate(all="ignore"):
                terms = self._table.weights * np.append(mean, 1.0)[self._table.factors].prod(axis=1)
            if abs(terms.sum()) < CANCELLED * np.abs(terms).sum() < np.inf:
                with contextlib.suppress(ProblemError):  # The shift may make too many terms.
                    near = _Multiplier(self._fragile.about(dict(enumerate(mean))), *self._limits)
                    found = dict(zip(near.shapes, near.at(time, 0 * mean, covariance), strict=True))
                    return np.array([found.get(shape, 0.0) for shape in self.shapes])
        return super().at(time, mean, covariance)

    def along(self, times: np.ndarray, gaussians: np.ndarray) -> np.ndarray:
        found, size = super().along(times, gaussians), math.isqrt(gaussians.shape[1])
        if self._fragile is not None:
            for n in np.flatnonzero(cancels(self._fragile, gaussians[:, :size])):
                mean, covariance = gaussians[n, :size], gaussians[n, size:].reshape(size, size)
                found[n] = self.at(times[n], mean, covariance)
        return found


def cancels(observable: Observable, points: np.ndarray) -> np.ndarray:
    """Whether its terms cancel, at each of ``points``."""
    if not observable.may_cancel:
        return np.zeros(len(points), bool)
    table, one = Polynomials.of([as_polynomial(observable)]), np.ones(1)
    with np.errstate(all="ignore"):
        limits = CANCELLED * table.magnitudes(points, one)[:, 0]
        return (np.abs(table(points, one)[:, 0]) < limits) & (limits < np.inf)


def multiplier_terms(
    table: Polynomials, clock: TimeCoefficients, particles: int, functions: Functions | None
) -> OrderedTerms:
    """What makes one polynomial from the vacuum, with no care for terms that cancel."""
    part = table, np.empty((1, 0), int), np.ones(1)
    return OrderedTerms([part], clock, particles, lambda _, lowered: not lowered, False, functions)


@functools.lru_cache(maxsize=4)
def _multiplier(
    terms: tuple[tuple[Powers, float | Fraction], ...], particles: int, whole: bool
) -> OrderedTerms:
    """One solve asks for the same terms several times."""
    observable = Observable({powers: float(weight) for powers, weight in terms})
    return _Multiplier(observable.exactly(dict(terms)), particles, whole)


@functools.lru_cache(maxsize=4)
def _formula_terms(formula: Formula, particles: int, whole: bool) -> OrderedTerms:
    part = Polynomials.of([formula.polynomial]), np.empty((1, 0), int), np.ones(1)
    return OrderedTerms(
        [part],
        TimeCoefficients(),
        particles,
        lambda _, lowered: whole or not lowered,
        functions=formula.functions,
    )


def _projected(
    moments: "FunctionMoments",
    factors: list[int],
    particles: int,
    order: int,
    keeps: Callable[[int, int], bool],
) -> Iterator[tuple[Modes, Modes, int, float]]:
    """``α``, ``β``, a moment's number and its weight, for a monomial times a product of functions.

    By Leibniz's rule, each of the two takes some of the creators and some of the rest.
    """
    product = tuple(i for i in factors if i >= moments.size)
    (variables, degree), monomial = moments.reach(product), [i for i in factors if i < moments.size]
    for alpha, beta, rest, ways in _expanded(tuple(monomial), particles, order):
        limits = particles - len(alpha), particles - order - len(beta)
        for a, b in itertools.product(*(range(limit + 1) for limit in limits)):
            if a + b > degree or not keeps(len(alpha) + a, len(beta) + b + order):
                continue
            count = math.comb(len(variables) + a, a) * math.comb(len(variables) + b, b)
            if count > _FEW_TERMS:
                what = f"Ordering a function of {len(variables)} variables"
                memory.require(count * _BYTES_PER_TERM, what, "Lower particles, or use MonteCarlo.")
            choices = (_multisets(tuple(variables), n) for n in (a, b))
            for (more, first), (others, second) in itertools.product(*choices):
                yield (
                    tuple(sorted(alpha + more)) if alpha else more,
                    tuple(sorted(beta + others)) if beta else others,
                    moments.number(rest, product, tuple(sorted(more + others))),
                    ways / (first * second),
                )


@functools.lru_cache(maxsize=64)
def _multisets(variables: Modes, count: int) -> list[tuple[Modes, int]]:
    """Each ``α`` of ``count`` of the variables, with ``α!``."""
    chosen = itertools.combinations_with_replacement(variables, count)
    return [(each, math.prod(map(math.factorial, Counter(each).values()))) for each in chosen]


def _parts(equation: Coefficients) -> list[tuple[Polynomials, np.ndarray, np.ndarray]]:
    size, pairs = equation.drift.count, equation.covariance_places
    return [
        (equation.drift, np.arange(size)[:, None], np.ones(size)),
        (equation.covariance, pairs, np.where(pairs[:, 0] == pairs[:, 1], 0.5, 1.0)),
    ]


@functools.lru_cache(maxsize=256)
def _expanded(factors: Modes, particles: int, order: int) -> list[_Split]:
    """The splits of one monomial, beside a derivative of this order."""
    powers = sorted(Counter(i for i in factors if i >= 0).items())
    return list(_splits(powers, particles, particles - order))


def _splits(powers: list[tuple[int, int]], creators: int, contracted: int) -> Iterator[_Split]:
    """``α, β, δ`` and their multinomial coefficient, with ``|α|`` and ``|β|`` within the limits."""
    if contracted < 0:
        return
    if not powers:
        yield (), (), (), 1.0
        return
    (i, power), *others = powers
    for a, b in itertools.product(range(min(power, creators) + 1), range(contracted + 1)):
        if a + b <= power:
            ways = float(math.comb(power, a) * math.comb(power - a, b))
            for alpha, beta, delta, more in _splits(others, creators - a, contracted - b):
                yield (i,) * a + alpha, (i,) * b + beta, (i,) * (power - a - b) + delta, ways * more

"""An equation's polynomials as arrays, which is how every solver reads them.

A drift that arrives as numbers stays in arrays, and never meets the parser's limits.
"""

import contextlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..errors import ProblemError
from ..numerics.arrays import distinct_rows
from .text.functions import Functions
from .text.polynomial import Polynomial
from .text.time_coefficients import TimeCoefficients

#: A sum is taken to have cancelled once it is below this share of the magnitudes of its terms.
CANCELLED = 1e-3


class Polynomials(NamedTuple):
    """``count`` polynomials. Term ``n`` adds ``weights[n] Π x[factors[n]]`` to number ``rows[n]``.

    Attributes:
        factors: shape ``(terms, degree)``, ascending. A term of lower degree ends in -1.
        time_indices: which of the equation's ``TimeCoefficients`` multiplies each term.
    """

    count: int  # type: ignore[assignment]
    rows: np.ndarray
    factors: np.ndarray
    weights: np.ndarray
    time_indices: np.ndarray

    @classmethod
    def of(
        cls, polynomials: Sequence[Polynomial], products: Sequence[tuple[int, ...]] = ((),)
    ) -> "Polynomials":
        """``products`` are the time coefficients, and hold each product of signals in a term."""
        places = {product: place for place, product in enumerate(products)}
        terms = [(row, *pair) for row, each in enumerate(polynomials) for pair in each.items()]
        variables = [[i for i in term if i >= 0] for _, term, _ in terms]
        degree = max(map(len, variables), default=0)
        padded = [each + [-1] * (degree - len(each)) for each in variables]
        return cls(
            len(polynomials),
            np.array([row for row, _, _ in terms], dtype=np.int64),
            np.array(padded, dtype=np.int64).reshape(len(terms), degree),
            np.array([weight for _, _, weight in terms], dtype=float),
            np.array([places[signals_in(term)] for _, term, _ in terms], dtype=np.int64),
        )

    @classmethod
    def from_tensors(cls, count: int, *tensors: tuple[np.ndarray, np.ndarray]) -> "Polynomials":
        """From ``(indices, values)``, each row of whose indices is a row and then its factors."""
        table = stacked(*(indices for indices, _ in tensors))
        weights = np.concatenate([values for _, values in tensors])
        return cls(count, table[:, 0], table[:, 1:], weights, np.zeros(len(table), np.int64))

    @property
    def degrees(self) -> np.ndarray:
        return (self.factors >= 0).sum(axis=1)

    def only(self, kept: np.ndarray) -> "Polynomials":
        return Polynomials(self.count, *(column[kept] for column in self[1:]))

    def plus(self, other: "Polynomials", count: int) -> "Polynomials":
        """The terms of both, in ``count`` polynomials."""
        rows, weights, time_indices = (np.concatenate([self[n], other[n]]) for n in (1, 3, 4))
        return Polynomials(count, rows, stacked(self.factors, other.factors), weights, time_indices)

    def __call__(self, x: np.ndarray, products: np.ndarray) -> np.ndarray:
        """Shape ``(points, count)``, at the rows of ``x`` and these time coefficients."""
        columns = np.vstack([x.T, np.ones(len(x))])
        entries = self.weights * products[self.time_indices], (self.rows, np.arange(len(self.rows)))
        matrix = scipy.sparse.csr_array(entries, (self.count, len(self.rows)))
        return (matrix @ columns[self.factors].prod(axis=1)).T

    def magnitudes(self, x: np.ndarray, products: np.ndarray) -> np.ndarray:
        """The same with each term taken as positive. Rounding errors are in proportion to it."""
        return self._replace(weights=np.abs(self.weights))(np.abs(x), np.abs(products))

    def jacobian(self) -> tuple[np.ndarray, "Polynomials"]:
        """The ``(row, variable)`` pairs whose derivative is not 0, and those derivatives."""
        terms, places = np.nonzero(self.factors >= 0)
        width = int(self.factors.max(initial=0)) + 1
        codes = self.rows[terms] * width + self.factors[terms, places]
        codes, rows = np.unique(codes, return_inverse=True)
        pairs = np.column_stack(np.divmod(codes, width))
        others = np.arange(self.factors.shape[1]) != places[:, None]
        factors = self.factors[terms][others].reshape(len(terms), max(others.shape[1] - 1, 0))
        weights, time_indices = self.weights[terms], self.time_indices[terms]
        return pairs, Polynomials(len(pairs), rows.ravel(), factors, weights, time_indices)


class Coefficients(NamedTuple):
    """``dX = f dt + Q^½ dW + G dW'``, with ``W`` and ``W'`` independent.

    Attributes:
        drift: ``f``, in Itô's calculus.
        stratonovich: the drift of the same process in Stratonovich's.
        noise: ``Q``: its diagonal, or the matrix if there is more to it.
        gains, gain_places: the entries of ``G`` that are not 0, and their ``(row, column)``, in
            order of column.
        covariance, covariance_places: the same for ``D = Q + G Gᵀ``, on and above its diagonal.
        functions: what the factors past the last variable stand for; None if there are none.
            Paths then follow Itô's form, so ``stratonovich`` is made only if it was typed.
        slopes: with ``functions``, what ``Polynomials.jacobian`` would give for the drift and for
            the gains, but for jumps and for roots at their edge, whose slopes are infinite.
    """

    drift: Polynomials
    stratonovich: Polynomials
    noise: np.ndarray
    gains: Polynomials
    gain_places: np.ndarray
    covariance: Polynomials
    covariance_places: np.ndarray
    time_coefficients: TimeCoefficients
    functions: Functions | None = None
    slopes: tuple[tuple[np.ndarray, Polynomials], ...] = ()

    @property
    def width(self) -> int:
        """How many factors there are: the variables, and then the functions of them."""
        return self.drift.count + (len(self.functions.calls) if self.functions else 0)

    @property
    def is_linear(self) -> bool:
        """Whether the drift is linear and the noise additive, so that a Gaussian stays one."""
        is_flat = self.drift.degrees.max(initial=0) <= 1 and not self.covariance.degrees.any()
        return bool(is_flat and self.drift.factors.max(initial=0) < self.drift.count)


def arguments_of(functions: Functions) -> Polynomials:
    """Rows ``2k`` and ``2k + 1`` are the arguments of call ``k``. One that it lacks is 0."""
    pairs = ((*call.arguments, ())[:2] for call in functions.calls)
    return Polynomials.of([dict(each) for pair in pairs for each in pair], [*functions.products])


def carefully(
    about: Callable[[Mapping[int, float]], Polynomials], points: np.ndarray, products: np.ndarray
) -> np.ndarray:
    """Polynomials at ``points``, multiplied out again about any point at which their terms cancel.

    Args:
        about: gives them in ``x - origin``.
    """
    whole = about({})
    values = whole(points, products)
    if whole.degrees.max(initial=0) < 2:
        return values
    magnitudes = whole.magnitudes(points, products)
    waiting = np.flatnonzero((np.abs(values) < CANCELLED * magnitudes).any(axis=1))
    if not len(waiting):
        return values
    # Rounding the point itself moves a value this much, and no care can do better.
    pairs, derivatives = whole.jacobian()
    unavoidable = np.zeros(values.shape)
    moves = np.abs(derivatives(points[waiting], products) * points[waiting][:, pairs[:, 1]])
    np.add.at(unavoidable, (waiting[:, None], pairs[:, 0]), moves)
    # A shift that would make too many terms is refused.
    with contextlib.suppress(ProblemError):
        while True:
            kept = np.abs(values[waiting]) + unavoidable[waiting]
            waiting = waiting[(kept < CANCELLED * magnitudes[waiting]).any(axis=1)]
            if not len(waiting):
                break
            origin = points[waiting[0]]
            near, offsets = about(dict(enumerate(origin.tolist()))), points[waiting] - origin
            sizes = near.magnitudes(offsets, products)
            is_better = sizes < magnitudes[waiting]
            values[waiting] = np.where(is_better, near(offsets, products), values[waiting])
            magnitudes[waiting] = np.minimum(sizes, magnitudes[waiting])
            waiting = waiting[1:]
    return values


def signals_in(term: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(factor for factor in term if factor < 0)


class DriftBlock(NamedTuple):
    """Adds ``Σ_m weights[i, m] Π x[factors[m]]`` to ``dx_i/dt``. A factor of -1 stands for 1."""

    weights: scipy.sparse.csr_array
    factors: np.ndarray


@dataclass(frozen=True, eq=False)
class DriftRow:
    """One variable's drift, in place of its text. The fields are those of ``Polynomials``."""

    factors: np.ndarray
    weights: np.ndarray

    @property
    def polynomial(self) -> Polynomial:
        terms = (tuple(i for i in term if i >= 0) for term in self.factors.tolist())
        return dict(zip(terms, self.weights.tolist(), strict=True))


def rows_of(blocks: Sequence[DriftBlock]) -> list[DriftRow]:
    """The sum of ``blocks``, with like terms merged, in order of degree."""
    factors = stacked(*(block.factors for block in blocks))
    # Read as unsigned, -1 sorts last.
    factors = np.sort(factors.view(np.uint64), axis=1).view(np.int64)
    keys = np.column_stack([np.count_nonzero(factors >= 0, axis=1), factors])
    distinct, places = distinct_rows(keys)
    ones = np.ones(len(keys)), (np.arange(len(keys)), places)
    merge = scipy.sparse.csr_array(ones, (len(keys), len(distinct)))
    weights = scipy.sparse.hstack([block.weights for block in blocks], format="csr") @ merge
    if not np.isfinite(weights.data).all():
        raise ProblemError("drift: like terms add up to a number that is too large to hold.")
    weights.eliminate_zeros()
    weights.sort_indices()
    terms = distinct[:, 1 : 1 + distinct[weights.indices, 0].max(initial=0)]
    spans = map(slice, weights.indptr[:-1], weights.indptr[1:])
    return [DriftRow(terms[weights.indices[span]], weights.data[span]) for span in spans]


def with_rows(typed: Coefficients, drift: Iterable[object]) -> Coefficients:
    """``typed``, with the terms of each ``DriftRow`` in ``drift`` added."""
    rows = {i: row for i, row in enumerate(drift) if isinstance(row, DriftRow)}
    if not rows:
        return typed
    owners = np.repeat(list(rows), [len(row.weights) for row in rows.values()])
    factors = stacked(*(row.factors for row in rows.values()))
    weights = np.concatenate([row.weights for row in rows.values()])
    count = typed.drift.count
    added = Polynomials(count, owners, factors, weights, np.zeros_like(owners))
    ito = typed.drift.plus(added, count)
    stratonovich = typed.stratonovich.plus(added, count) if typed.gains.count else ito
    slopes = typed.slopes
    if slopes:
        (pairs, own), (more, others) = slopes[0], added.jacobian()
        joined = own.plus(others._replace(rows=own.count + others.rows), own.count + others.count)
        slopes = (np.vstack([pairs, more]), joined), slopes[1]
    return typed._replace(drift=ito, stratonovich=stratonovich, slopes=slopes)


def stacked(*tables: np.ndarray) -> np.ndarray:
    """Tables of factors, one below the other. The narrower ones end in -1."""
    starts = np.cumsum([0, *map(len, tables)])
    whole = np.full((starts[-1], max(table.shape[1] for table in tables)), -1, dtype=np.int64)
    for start, table in zip(starts, tables, strict=False):
        whole[start : start + len(table), : table.shape[1]] = table
    return whole

"""An equation's terms and its observables, laid out for blocks of paths."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..numerics.arrays import root
from ..numerics.compiled import compiled, inner
from ..problem.observables import Correlation, Formula, Observable, Powers
from ..problem.polynomials import CANCELLED, Coefficients, Polynomials
from .lanes import LANES, Lanes, load, repeat, store
from .schemes import left_domain

_ONE = Observable({(): 1.0})
_MOST_NUMBERS = 2**18


class Group(NamedTuple):
    """Terms of one shape. Those of ``f_i`` are numbered from ``starts[i]`` to ``starts[i + 1]``.

    ``places`` and ``values`` hold each one's factors and coefficients in turn. A place is a flat
    position in a block. A linear term has the block's last row, which holds ones, as a factor.
    """

    starts: np.ndarray
    places: np.ndarray
    values: np.ndarray


class Quadratics(NamedTuple):
    """The drift as ``pairs``, each ``x_j (a x_k + b x_l)``, and ``singles``, each ``a x_j x_k``.

    A pair takes three loads and three operations, where its two terms would take four of each.
    """

    pairs: Group
    singles: Group

    @property
    def size(self) -> int:
        """The number of terms, two for each pair."""
        return len(self.pairs.values) + len(self.singles.values)


class Products(NamedTuple):
    """Terms of any degree, each times a time-dependent coefficient.

    ``places`` has a row for each term. The rest is as for ``Group``.
    """

    starts: np.ndarray
    places: np.ndarray
    values: np.ndarray
    time_indices: np.ndarray


class Columns(NamedTuple):
    """The columns of ``G``. The entries of column ``k`` run from ``starts[k]`` to the next start.

    Attributes:
        targets: the place of the variable that each entry moves.
        is_constant: for each column, whether it holds no variable.
    """

    starts: np.ndarray
    targets: np.ndarray
    entries: Products
    is_constant: np.ndarray


@inner
def plus_products(
    total: Lanes, products: Products, coefficients: np.ndarray, row: int, i: int, x: np.ndarray
) -> Lanes:
    """``total`` plus polynomial ``i``, at this row of coefficients."""
    starts, places, values, time_indices = products
    # Unsigned indices spare Numba's test for negative ones.
    one, own = np.uint64(1), np.uint64(i)
    n, stop = np.uint64(starts[own]), np.uint64(starts[own + one])
    while n < stop:
        term = repeat(values[n] * coefficients[np.uint64(row), np.uint64(time_indices[n])])
        for k in range(places.shape[1]):
            term = term * load(x, places[n, k])
        total, n = total + term, n + one
    return total


def stacked(first: Polynomials, second: Polynomials) -> Polynomials:
    """The rows of one, and then those of the other."""
    return first.plus(second._replace(rows=first.count + second.rows), first.count + second.count)


def laid_out(polynomials: Polynomials, size: int) -> tuple[Quadratics, Products]:
    """Polynomials in ``size`` variables: their constant terms up to degree 2, and the rest."""
    is_plain = (polynomials.degrees <= 2) & (polynomials.time_indices == 0)
    return _terms(polynomials.only(is_plain), size), as_products(polynomials.only(~is_plain), size)


def noise_columns(coefficients: Coefficients, size: int) -> Columns:
    """All of the noise but a diagonal ``Q``, which is sampled with the damping."""
    gains, places = coefficients.gains, coefficients.gain_places
    if coefficients.noise.ndim == 2:
        by_column = root(coefficients.noise).T
        columns, rows = np.nonzero(by_column)
        added = len(rows)
        none, time_indices = np.empty((added, 0), np.int64), np.zeros(added, np.int64)
        constants = Polynomials(
            added, np.arange(added), none, by_column[columns, rows], time_indices
        )
        gains = stacked(gains, constants)
        first = places[:, 1].max(initial=-1) + 1
        places = np.concatenate([places, np.column_stack([rows, first + columns])])
    starts = np.append(np.unique(places[:, 1], return_index=True)[1], len(places))
    varying = np.searchsorted(starts, gains.rows[gains.degrees > 0], "right") - 1
    is_constant = np.bincount(varying, minlength=len(starts) - 1) == 0
    return Columns(starts, LANES * places[:, 0], as_products(gains, size), is_constant)


def as_products(polynomials: Polynomials, size: int) -> Products:
    """The layout that takes any term, and is quickest to make."""
    _, rows, factors, weights, time_indices = polynomials.only(
        np.argsort(polynomials.rows, stable=True)
    )
    starts = np.searchsorted(rows, np.arange(polynomials.count + 1))
    return Products(
        starts, LANES * np.ascontiguousarray(factors % (size + 1)), weights, time_indices
    )


def _terms(polynomials: Polynomials, size: int) -> Quadratics:
    _, rows, factors, values, _ = polynomials
    factors = np.concatenate([factors, np.full((len(rows), 2), -1)], axis=1)[:, :2] % (size + 1)
    order = np.argsort(rows, kind="stable")
    rows, values = rows[order], values[order]
    factors = factors[order]
    partners = _pair_up(rows.astype(np.int64), factors, size + 1)

    def group(members: np.ndarray, variables: np.ndarray) -> Group:
        starts = np.searchsorted(rows[members[:, 0]], np.arange(polynomials.count + 1))
        places = (LANES * variables).astype(np.uint32).ravel()
        return Group(starts.astype(np.uint64), places, values[members].ravel())

    leaders = np.flatnonzero(partners > np.arange(len(rows)))
    pairs, singles = np.column_stack([leaders, partners[leaders]]), np.flatnonzero(partners < 0)
    return Quadratics(
        group(pairs, np.column_stack([factors[leaders], factors[pairs[:, 1], 1]])),
        group(singles[:, None], factors[singles]),
    )


@compiled
def _pair_up(rows: np.ndarray, factors: np.ndarray, variables: int) -> np.ndarray:
    """Each term's partner in its row, or -1. The factor that they share is moved to the front."""
    partners, latest = np.full(len(rows), -1), np.full(variables, -1)
    for n in range(len(rows)):
        for shared in (factors[n, 0], factors[n, 1]):
            m = latest[shared]
            if m >= 0 and rows[m] == rows[n] and partners[m] < 0:
                partners[m], partners[n] = n, m
                for term in (m, n):
                    factors[term, 1] += factors[term, 0] - shared
                    factors[term, 0] = shared
                break
        else:
            latest[factors[n, 0]] = latest[factors[n, 1]] = n
    return partners


def new_blocks(count: int, size: int) -> np.ndarray:
    """``count`` blocks of shape ``(size + 1, LANES)``, full of ones, each row on a cache line."""
    length = count * (size + 1) * LANES
    room = np.ones(length + 8)
    start = -room.ctypes.data % 64 // 8
    return room[start : start + length].reshape(count, size + 1, LANES)


def as_monomials(terms: Sequence[Powers]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The arrays that ``monomial_values`` takes."""
    pairs = np.array([pair for key in terms for pair in key], dtype=np.int64).reshape(-1, 2)
    factors, powers = np.array(pairs.T, order="C")
    return np.cumsum([0, *map(len, terms)]), factors, powers


class Readings:
    """Observables as weights on their monomials, each of which is computed once.

    Attributes:
        earlier: what correlations are multiplied by at the first time; None if there are none.
        terms, monomials: the distinct monomials, as powers and as arrays.
        formulas: by number, those that are no polynomials, and have no monomials here.
        count: of the observables.
        numbers: how many numbers a reading holds for each path.
    """

    def __init__(self, asked: Sequence[Observable | Correlation]) -> None:
        parts = [(u.later, u.earlier) if isinstance(u, Correlation) else (u, _ONE) for u in asked]
        observables, earlier = zip(*parts, strict=True)
        self.earlier = Readings(earlier) if any(u is not _ONE for u in earlier) else None
        self.formulas = {n: u for n, u in enumerate(observables) if isinstance(u, Formula)}
        observables = tuple(Observable({}) if u.functions else u for u in observables)
        columns: dict[Powers, int] = {}
        places = [columns.setdefault(key, len(columns)) for u in observables for key in u.terms]
        weights = [weight for u in observables for weight in u.terms.values()]
        rows = np.cumsum([0, *(len(u.terms) for u in observables)])
        entries = (np.array(weights, dtype=float), np.array(places, dtype=np.int64), rows)
        self.weights = scipy.sparse.csr_array(entries, (len(observables), len(columns)))
        self.terms = list(columns)
        self.monomials = as_monomials(self.terms)
        self._fragile = {n: u for n, u in enumerate(observables) if u.may_cancel}
        self._magnitudes = abs(self.weights)[list(self._fragile)] if self._fragile else None
        self.count = len(observables)
        self.numbers = len(columns) + 3 * len(observables)

    def __call__(self, blocks: np.ndarray, paths: int) -> np.ndarray:
        """Each observable on the first ``paths`` paths: shape ``(observables, paths)``."""
        return self.of_states(blocks[None, None], paths)[0, 0]

    def of_states(self, states: np.ndarray, paths: int) -> np.ndarray:
        """The same for ``Batch.states``: shape ``(sides, times, observables, paths)``."""
        sides, times, count, *block = states.shape
        monomials = monomial_values(*self.monomials, states.reshape(-1, *block))
        shape = sides, times, count * LANES
        values = (self.weights @ monomials).reshape(self.count, *shape)[..., :paths]
        if self._magnitudes is not None:
            looked = min(paths, LANES)
            terms = np.abs(monomials.reshape(len(monomials), *shape)[..., :looked]).sum(axis=-1)
            sizes = self._magnitudes @ terms.reshape(len(terms), -1)
            for (n, observable), size in zip(self._fragile.items(), sizes, strict=True):
                limits = CANCELLED * size.reshape(sides, times)
                left = np.abs(values[n, ..., :looked]).sum(axis=-1)
                for side, time in np.argwhere((left < limits) & (limits < np.inf)):
                    points = states[side, time, :, :-1].transpose(0, 2, 1)
                    values[n, side, time] = observable(points.reshape(count * LANES, -1)[:paths])
        for n, formula in self.formulas.items():
            points = np.moveaxis(states[..., :-1, :], 3, 0).reshape(-1, *shape)[..., :paths]
            factors = formula.functions.extend(points, is_clipped=True)
            if term := formula.functions.undefined(factors):
                raise left_domain(term, "where it is read")
            values[n] = formula.of(factors)
        return values.transpose(1, 2, 0, 3)

    def along(self, states: Iterable[np.ndarray], paths: int) -> Iterator[np.ndarray]:
        """``of_states`` for all of a run, with a correlation's factor from its first time."""
        factors = None
        for group in states:
            # Many observables take more room than the states that they are read from.
            most = max(1, _MOST_NUMBERS // (self.numbers * group.shape[2] * LANES))
            for first in range(0, group.shape[1], most):
                with np.errstate(over="ignore", invalid="ignore"):
                    read = self.of_states(group[:, first : first + most], paths)
                    if self.earlier and factors is None:
                        factors = self.earlier.of_states(group[:, :1], paths)
                    read = read if factors is None else read * factors
                yield read


@compiled
def monomial_values(
    starts: np.ndarray, factors: np.ndarray, powers: np.ndarray, blocks: np.ndarray
) -> np.ndarray:
    """``Π x[factors[n]] ** powers[n]`` over each range in ``starts``: a row of every path's."""
    out = np.ones((len(starts) - 1, len(blocks) * LANES))
    for row in range(len(out)):
        for n in range(starts[row], starts[row + 1]):
            for block in range(len(blocks)):
                # By squaring, as ``**`` does it.
                at, power = (row * len(blocks) + block) * LANES, powers[n]
                base, total = (
                    load(blocks, (block * blocks.shape[1] + factors[n]) * LANES),
                    repeat(1.0),
                )
                while power:
                    total = total * base if power & 1 else total
                    base, power = base * base, power >> 1
                store(out, at, load(out, at) * total)
    return out

"""An equation's polynomials, laid out for the kernels."""

from typing import NamedTuple

import numpy as np

from ..numerics.arrays import root
from ..numerics.compiled import compiled
from ..problem.polynomials import Coefficients, Polynomials
from .lanes import LANES


class Group(NamedTuple):
    """Terms of one shape. Those of ``f_i`` are numbered from ``starts[i]`` to ``starts[i + 1]``.

    ``places`` and ``values`` hold each one's factors and coefficients in turn. A place is a flat
    position in a block. A linear term has the block's last row, which holds ones, as a factor.
    """

    starts: np.ndarray
    places: np.ndarray
    values: np.ndarray


class Terms(NamedTuple):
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
    """Terms of any degree, each times a product of the clock. The rest is as for ``Group``.

    ``places`` has a row for each term.
    """

    starts: np.ndarray
    places: np.ndarray
    values: np.ndarray
    clocks: np.ndarray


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


def laid_out(polynomials: Polynomials, size: int) -> tuple[Terms, Products]:
    """Polynomials in ``size`` variables: their constant terms up to degree 2, and the rest."""
    is_plain = (polynomials.degrees <= 2) & (polynomials.time_indices == 0)
    return _terms(polynomials.only(is_plain), size), as_products(polynomials.only(~is_plain), size)


def noise_columns(coefficients: Coefficients, size: int) -> Columns:
    """All of the noise but a diagonal ``Q``, which is sampled with the damping."""
    gains, places = coefficients.gains, coefficients.gain_places
    if coefficients.noise.ndim == 2:
        by_column = root(coefficients.noise).T
        columns, rows = np.nonzero(by_column)
        added, count = len(rows), gains.count
        constants = (
            count + np.arange(added),
            np.full((added, gains.factors.shape[1]), -1),
            by_column[columns, rows],
            np.zeros(added, np.int64),
        )
        both = zip(gains[1:], constants, strict=True)
        gains = Polynomials(count + added, *map(np.concatenate, both))
        first = places[:, 1].max(initial=-1) + 1
        places = np.concatenate([places, np.column_stack([rows, first + columns])])
    starts = np.append(np.unique(places[:, 1], return_index=True)[1], len(places))
    varying = np.searchsorted(starts, gains.rows[gains.degrees > 0], "right") - 1
    is_constant = np.bincount(varying, minlength=len(starts) - 1) == 0
    return Columns(starts, LANES * places[:, 0], as_products(gains, size), is_constant)


def as_products(polynomials: Polynomials, size: int) -> Products:
    """The layout that takes any term, and is quickest to make."""
    _, rows, factors, weights, clocks = polynomials.only(np.argsort(polynomials.rows, stable=True))
    starts = np.searchsorted(rows, np.arange(polynomials.count + 1))
    return Products(starts, LANES * np.ascontiguousarray(factors % (size + 1)), weights, clocks)


def _terms(polynomials: Polynomials, size: int) -> Terms:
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
    return Terms(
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

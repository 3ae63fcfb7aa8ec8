"""An equation's drift, laid out for the kernels."""

from typing import NamedTuple

import numpy as np

from ..problem.compiled import compiled
from ..problem.sde import QuadraticSDE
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


def drift_terms(sde: QuadraticSDE, damped: bool = False) -> Terms:
    """The quadratic and linear terms, with the damping if ``damped``, and never the forcing."""
    i, j, k = sde.indices.T
    parts: list[tuple[np.ndarray, ...]] = []
    # The tensor is symmetric, so half of it does.
    parts.append(tuple(column[j <= k] for column in (i, j, k, sde.values * (1 + (j < k)))))
    parts.append((*sde.linear.coords, np.full(sde.linear.nnz, sde.size), sde.linear.data))
    if damped:
        every = np.arange(sde.size)
        parts.append((every, every, np.full(sde.size, sde.size), -sde.damping))
    rows, first, second, values = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(rows, kind="stable")
    rows, values = rows[order], values[order]
    factors = np.column_stack([first, second]).astype(np.int64)[order]
    partners = _pair_up(rows.astype(np.int64), factors, sde.size + 1)

    def group(members: np.ndarray, variables: np.ndarray) -> Group:
        starts = np.searchsorted(rows[members[:, 0]], np.arange(sde.size + 1))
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

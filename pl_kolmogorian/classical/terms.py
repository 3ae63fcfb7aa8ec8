"""An equation's drift, laid out for the kernels."""

from typing import NamedTuple

import numpy as np

from ..problem.sde import QuadraticSDE
from .lanes import LANES


class Terms(NamedTuple):
    """``f_i = Σ values[n] x[first[n]] x[second[n]]``, for ``starts[i] <= n < starts[i + 1]``.

    ``first`` and ``second`` are flat positions in a block. A linear term's second factor is the
    block's last row, which holds ones.
    """

    starts: np.ndarray
    first: np.ndarray
    second: np.ndarray
    values: np.ndarray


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
    starts = np.searchsorted(rows[order], np.arange(sde.size + 1))
    first, second = ((LANES * factor[order]).astype(np.uint32) for factor in (first, second))
    return Terms(starts.astype(np.uint64), first, second, values[order])


def new_blocks(count: int, size: int) -> np.ndarray:
    """``count`` blocks of shape ``(size + 1, LANES)``, full of ones, each row on a cache line."""
    length = count * (size + 1) * LANES
    room = np.ones(length + 8)
    start = -room.ctypes.data % 64 // 8
    return room[start : start + length].reshape(count, size + 1, LANES)

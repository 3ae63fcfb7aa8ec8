"""Compiled products with ``C`` that store no matrix. Importing this loads Numba.

Each term of ``C`` moves a few particles and leaves a *spectator* state untouched, so the kernels
loop over spectators. ``raised`` and ``occupations`` are those of ``Basis``.
"""

import math

import numba
import numpy as np


@numba.njit(cache=True, nogil=True)
def add_quadratic(
    out: np.ndarray,
    state: np.ndarray,
    raised: np.ndarray,
    occupations: np.ndarray,
    reach: np.ndarray,
    pairs: np.ndarray,
    starts: np.ndarray,
    singles: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Add ``Σ w (a_j† a_k† a_i - a_i† a_k a_j)`` applied to ``state``.

    Pair ``n`` couples to ``singles[starts[n]:starts[n + 1]]``. Beside spectator ``s``, only the
    first ``reach[s]`` pairs fit under the cutoff.
    """
    size = raised.shape[1]
    roots, lowered, gained = np.empty(size), np.empty(size), np.empty(size)
    for s in range(len(reach)):
        if not reach[s]:
            continue
        for i in range(size):
            roots[i] = math.sqrt(occupations[s, i] + 1.0)
            lowered[i] = roots[i] * state[raised[s, i]] if raised[s, i] >= 0 else 0.0
            gained[i] = 0.0
        for n in range(reach[s]):
            j, k = pairs[n, 0], pairs[n, 1]
            target = raised[raised[s, j], k] if raised[s, j] >= 0 else -1
            if target < 0:
                continue
            factor = roots[j] * (roots[k] if j != k else math.sqrt(occupations[s, k] + 2.0))
            merged, split = factor * state[target], 0.0
            for entry in range(starts[n], starts[n + 1]):
                split += weights[entry] * lowered[singles[entry]]
                gained[singles[entry]] -= weights[entry] * merged
            out[target] += factor * split
        for i in range(size):
            if raised[s, i] >= 0:
                out[raised[s, i]] += roots[i] * gained[i]


@numba.njit(cache=True, nogil=True)
def add_linear(
    out: np.ndarray,
    state: np.ndarray,
    raised: np.ndarray,
    occupations: np.ndarray,
    pairs: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Add ``Σ w a_j† a_i`` applied to ``state``, over the rows ``(i, j)`` of ``pairs``."""
    for s in range(len(raised)):
        for n in range(len(weights)):
            i, j = pairs[n, 0], pairs[n, 1]
            if raised[s, i] >= 0 and raised[s, j] >= 0:
                factor = math.sqrt((occupations[s, i] + 1.0) * (occupations[s, j] + 1.0))
                out[raised[s, j]] += weights[n] * factor * state[raised[s, i]]

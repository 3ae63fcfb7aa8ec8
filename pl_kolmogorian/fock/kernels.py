"""Compiled products with ``C`` that store no matrix. Importing this loads Numba.

Each term of ``C`` moves a few particles and leaves a *spectator* state untouched, so the kernels
loop over spectators. ``raised`` and ``occupations`` are those of ``Basis``.
"""

import math

import numpy as np

from ..numerics.compiled import compiled

# Spectators that are handled together. Neighbours reach neighbouring states, which saves cache
# misses, and the loops over them are vectorised.
_TILE = 32


@compiled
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
    begin: int,
    end: int,
) -> None:
    """Add ``Σ w (a_j† a_k† a_i - a_i† a_k a_j)`` applied to ``state``.

    Pair ``n`` couples to ``singles[starts[n]:starts[n + 1]]``. Beside spectator ``s``, only the
    first ``reach[s]`` pairs fit under the cutoff. Spectators run from ``begin`` to ``end``.
    """
    size = raised.shape[1]
    shape = (size, _TILE)
    roots, lowered, gained = np.empty(shape), np.empty(shape), np.empty(shape)
    halves = np.empty(shape, np.int64)
    factors, merged, split = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE)
    targets = np.empty(_TILE, np.int64)
    for first in range(begin, end, _TILE):
        count = min(_TILE, end - first)
        for s in range(count):
            for i in range(size):
                halves[i, s] = half = raised[first + s, i]
                roots[i, s] = math.sqrt(occupations[first + s, i] + 1.0)
                lowered[i, s] = roots[i, s] * state[half] if half >= 0 else 0.0
                gained[i, s] = 0.0
        for n in range(reach[first : first + count].max()):
            j, k = pairs[n, 0], pairs[n, 1]
            for s in range(count):
                targets[s] = raised[halves[j, s], k] if halves[j, s] >= 0 else -1
                second = roots[k, s] if j != k else math.sqrt(occupations[first + s, k] + 2.0)
                factors[s], split[s] = roots[j, s] * second, 0.0
            for s in range(count):
                merged[s] = factors[s] * state[targets[s]] if targets[s] >= 0 else 0.0
            for entry in range(starts[n], starts[n + 1]):
                i, weight = singles[entry], weights[entry]
                for s in range(count):
                    split[s] += weight * lowered[i, s]
                    gained[i, s] -= weight * merged[s]
            for s in range(count):
                if targets[s] >= 0:
                    out[targets[s]] += factors[s] * split[s]
        for s in range(count):
            for i in range(size):
                if halves[i, s] >= 0:
                    out[halves[i, s]] += roots[i, s] * gained[i, s]


@compiled
def drain(parts: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """Add the rows of ``parts`` to ``out`` in order, from ``start`` to ``stop``, and zero them."""
    total = out[start:stop]
    for row in range(len(parts)):
        part = parts[row, start:stop]
        for n in range(len(total)):
            total[n] += part[n]
            part[n] = 0.0


@compiled
def add_linear(
    out: np.ndarray,
    state: np.ndarray,
    raised: np.ndarray,
    occupations: np.ndarray,
    pairs: np.ndarray,
    weights: np.ndarray,
    begin: int,
    end: int,
) -> None:
    """Add ``Σ w a_j† a_i`` applied to ``state``, over the rows ``(i, j)`` of ``pairs``."""
    for s in range(begin, end):
        for n in range(len(weights)):
            i, j = pairs[n, 0], pairs[n, 1]
            if raised[s, i] >= 0 and raised[s, j] >= 0:
                factor = math.sqrt((occupations[s, i] + 1.0) * (occupations[s, j] + 1.0))
                out[raised[s, j]] += weights[n] * factor * state[raised[s, i]]

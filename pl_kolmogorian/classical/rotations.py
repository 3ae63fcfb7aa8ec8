"""The compiled loop of qDRIFT. Nothing in a step or a path takes time in proportion to ``N``."""

import math

import numpy as np

from ..numerics.compiled import compiled


@compiled
def rotate_paths(
    planes: np.ndarray,
    angles: np.ndarray,
    cumulative: np.ndarray,
    rate: float,
    start: np.ndarray,
    damping: np.ndarray,
    times: np.ndarray,
    read: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The variables ``read`` at the ascending ``times``, shape ``(count, times, read)``.

    Rotations arrive as a Poisson process of this ``rate``, and the damping between them is exact.
    On an even clock the step would have to resolve the fastest damping, which grows with ``N``.
    """
    found = np.empty((count, len(times), len(read)))
    # A variable is brought up to date only when it is used, and reset only when a new path uses it.
    y, updated = np.empty(len(start)), np.empty(len(start))
    owner = np.full(len(start), -1)

    def current(i: int, path: int, now: float) -> float:
        if owner[i] != path:
            owner[i], y[i], updated[i] = path, start[i], 0.0
        if y[i] != 0:
            y[i] *= math.exp(damping[i] * (updated[i] - now))
        updated[i] = now
        return y[i]

    for path in range(count):
        now = rng.standard_exponential() / rate if rate else math.inf
        for n, time in enumerate(times):
            while now < time:
                term = np.searchsorted(cumulative, rng.random() * cumulative[-1])
                i, j, k = planes[term, 0], planes[term, 1], planes[term, 2]
                angle = angles[term] * current(k, path, now)
                if angle != 0:
                    first, second = current(i, path, now), current(j, path, now)
                    cosine, sine = math.cos(angle), math.sin(angle)
                    y[i], y[j] = cosine * first + sine * second, cosine * second - sine * first
                now += rng.standard_exponential() / rate
            for place, i in enumerate(read):
                found[path, n, place] = current(i, path, time)
    return found

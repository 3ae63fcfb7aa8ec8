"""The compiled loops behind the bound on one step of a product formula. This loads Numba."""

import numpy as np

from ....numerics.compiled import compiled


@compiled
def swept(
    factors: np.ndarray,
    shares: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    angles: np.ndarray,
    phases: np.ndarray,
) -> np.ndarray:
    """The product of ``exp(shares[n] × part)``, for each part ``factors[n]`` in turn.

    Part ``k`` has the entries from ``starts[k]`` to ``starts[k + 1]``, or if none, the diagonal.
    ``ends`` holds each entry's target and source.
    """
    size = len(phases)
    step = np.eye(size, dtype=np.complex128)
    for n in range(len(factors)):
        first, stop = starts[factors[n]], starts[factors[n] + 1]
        if first == stop:
            for row in range(size):
                phase = np.exp(-1j * shares[n] * phases[row])
                for column in range(size):
                    step[row, column] *= phase
        for entry in range(first, stop):
            cos, sin = np.cos(shares[n] * angles[entry]), np.sin(shares[n] * angles[entry])
            target, source = ends[0, entry], ends[1, entry]
            for column in range(size):
                upper, lower = step[target, column], step[source, column]
                step[target, column] = cos * upper + sin * lower
                step[source, column] = cos * lower - sin * upper
    return step


@compiled
def subtract_taylor(
    step: np.ndarray,
    ends: np.ndarray,
    angles: np.ndarray,
    phases: np.ndarray,
    reach: float,
    floor: float,
) -> float:
    """Take the terms of ``exp(G)`` off ``step``, until a bound on the rest is ``floor`` or less.

    Returns that bound. ``reach`` bounds ``‖G‖``.
    """
    size, remainder, degree = len(phases), 1.0, 0
    term, following = np.eye(size, dtype=np.complex128), np.empty_like(step)
    while remainder > floor:
        degree += 1
        for row in range(size):
            factor = -1j * (phases[row] / degree)
            for column in range(size):
                step[row, column] -= term[row, column]
                following[row, column] = factor * term[row, column]
        old, new = term.view(np.float64), following.view(np.float64)
        for entry in range(len(angles)):
            target, source = np.uint64(ends[0, entry]), np.uint64(ends[1, entry])
            angle = angles[entry] / degree
            for column in range(np.uint64(2 * size)):
                new[target, column] += angle * old[source, column]
                new[source, column] -= angle * old[target, column]
        term, following, remainder = following, term, remainder * reach / degree
    return remainder

"""The compiled loop that multiplies out one step of a product formula. Importing it loads Numba."""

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

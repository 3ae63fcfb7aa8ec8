"""Level weights. ``W K W⁻¹``, ``W |u⟩`` and ``W⁻¹ |readout⟩`` give the same value for any ``W``.

With one weight for each number of particles, they can cut the amplification by orders of magnitude.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from scipy.optimize import minimize

# The most that the logarithm of a weight may differ from the lowest level's, for each level.
_REACH = 6.0


def level_weights(
    pieces: Sequence[np.ndarray], levels: np.ndarray, right: np.ndarray, left: np.ndarray
) -> tuple[np.ndarray, float]:
    """The weight of each state, and the logarithm of the least ``exp(Σ ω) ‖W right‖ ‖W⁻¹ left‖``.

    ``ω`` is the top eigenvalue of a piece's symmetric part. Only norms are looked at.
    """
    _, place = np.unique(levels, return_inverse=True)
    count, size = int(place.max()) + 1, len(levels)

    def cost(logs: np.ndarray) -> tuple[float, np.ndarray]:
        weights = np.exp(np.append(0, logs)[place])
        total, slope = 0.0, np.zeros(size)
        for state, sign in ((right * weights, 1), (left / weights, -1)):
            square = max(state @ state, 1e-300)
            total, slope = total + np.log(square) / 2, slope + sign * state**2 / square
        for piece in pieces:
            scaled = weighted(piece, weights)
            top, vector = scipy.linalg.eigh(scaled + scaled.T, subset_by_index=[size - 1] * 2)
            total += top[0] / 2
            slope += vector[:, 0] * ((scaled - scaled.T) @ vector[:, 0])
        return total, np.bincount(place, slope)[1:]

    logs = np.zeros(count - 1)
    if count > 1:
        bounds = [(-_REACH * n, _REACH * n) for n in range(1, count)]
        options = {"maxiter": 40, "ftol": 1e-4}
        logs = minimize(cost, logs, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return np.exp(np.append(0, logs)[place]), cost(logs)[0]


def weighted(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return weights[:, None] * matrix / weights

"""Divergence-free sine waves on the unit torus, and how advection couples them."""

import math

import numpy as np

from ..problem.sde import Entries


def sine_waves(radius: float, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's wave vector ``p`` and a direction ``a ⊥ p``, both in whole numbers.

    In three dimensions a wave vector appears twice in a row, with two perpendicular directions.
    """
    reach = math.floor(radius)
    box = np.indices((2 * reach + 1,) * dimensions).reshape(dimensions, -1).T - reach
    # The box is in lexicographic order, so what follows the origin is one of each ± pair.
    p = box[len(box) // 2 + 1 :]
    p = p[np.linalg.norm(p, axis=1) <= radius]
    p = p[np.argsort(np.sum(p**2, axis=1), kind="stable")]
    if dimensions == 2:
        return p, p[:, ::-1] * [-1, 1]
    first = np.cross([0, 0, 1], p)
    first[~first.any(axis=1)] = [1, 0, 0]
    return np.repeat(p, 2, axis=0), np.hstack([first, np.cross(p, first)]).reshape(-1, 3)


def advection(p: np.ndarray, a: np.ndarray, scale: np.ndarray) -> Entries:
    """``c_ijk = -∫ e_i·(e_j·∇)e_k``, symmetrised, for ``e_i = √2 scale_i a_i sin(2π p_i·ξ)``.

    It is nonzero only where ``p_j ± p_k = ±p_i``.
    """
    size, dimensions = p.shape
    directions = dimensions - 1
    # One whole number for each wave vector, which adds as the vectors do and has their sign.
    code = p @ (4 * int(np.abs(p).max()) + 1) ** np.arange(dimensions)[::-1]
    mode_at = np.full(2 * code.max() + 1, -1)
    mode_at[code[::directions]] = np.arange(0, size, directions)
    along, overlap = a @ p.T, a @ a.T
    indices, values = [], []
    for sign in (1, -1):
        target = code[:, None] + sign * code
        # The pair (k, j) gives what (j, k) does, so each pair is taken once and doubled.
        j, k = np.nonzero(np.triu(mode_at[np.abs(target)] >= 0, 1))
        reached = target[j, k]
        for direction in range(directions):
            i = mode_at[np.abs(reached)] + direction
            # In integers, so that the zeros are exact.
            coupling = along[j, k] * overlap[i, k] + sign * along[k, j] * overlap[i, j]
            weight = -2 * math.pi / math.sqrt(2) * (np.sign(reached) * coupling)
            indices.append(np.column_stack([i, j, k])[coupling != 0])
            values.append((weight * scale[i] * scale[j] * scale[k])[coupling != 0])
    return Entries(np.concatenate(indices), np.concatenate(values))

"""The divergence-free drifts that share an equation's pattern of terms."""

import itertools

import numpy as np
import torch

from ..errors import ProblemError
from ..numerics.arrays import add_at
from ..problem.sde import QuadraticSDE

# A drift that is further than this from divergence-free, relatively, is a mistake, not rounding.
_NEAR = 1e-4


class DriftSpace:
    """Coefficients at ``indices``: every order of each triple ``{i, j, k}`` that the drift has.

    The conditions fall into groups that share no coefficient, so the projection onto them is a
    few sums, with no matrix.
    """

    def __init__(self, sde: QuadraticSDE) -> None:
        orders = [sde.indices[:, order] for order in itertools.permutations(range(3))]
        self.indices, place = np.unique(np.concatenate(orders), axis=0, return_inverse=True)
        self.start = np.zeros(len(self.indices))
        self.start[place.ravel()[: len(sde.values)]] = sde.values
        self._size = sde.size
        i, j, k = self.indices.T
        self._mirror = np.lexsort((j, k, i))
        # Energy: Σ λ_i c_ijk = 0 over the orders of each triple.
        triples = np.unique(np.sort(self.indices), axis=0, return_inverse=True)[1].ravel()
        self._conditions = [(triples, torch.tensor(sde.damping[i]))]
        # Volume: Σ_i c_iik = 0 for each k, within what the first condition leaves.
        trace = self._satisfy(torch.tensor(1.0 * (i == j) + (i == k)))
        trace[trace.abs() < 1e-12] = 0
        self._conditions.append((np.where(i == j, k, np.where(i == k, j, i)), trace))

    def project(self, values: torch.Tensor) -> torch.Tensor:
        """The nearest symmetric, divergence-free coefficients."""
        return self._satisfy((values + values[self._mirror]) / 2)

    def checked(self, drift: torch.Tensor) -> torch.Tensor:
        """The coefficients of a user's ``drift``, given at ``indices`` or as a dense tensor."""
        size, count = self._size, len(self.indices)
        if drift.shape not in ((count,), (size,) * 3):
            raise ProblemError(
                f"drift must have shape ({count},), for layer.drift_indices, or {(size,) * 3}. "
                f"It has shape {tuple(drift.shape)}."
            )
        values = drift if drift.ndim == 1 else drift[tuple(self.indices.T)]
        if drift.count_nonzero() > values.count_nonzero():
            raise ProblemError("drift has terms that the equation lacks: see layer.drift_indices.")
        symmetric = (values + values[self._mirror]) / 2
        if (self.project(values) - symmetric).norm() > _NEAR * symmetric.norm():
            raise ProblemError("drift is not divergence-free.")
        return values

    def _satisfy(self, values: torch.Tensor) -> torch.Tensor:
        for groups, normal in self._conditions:
            count = int(groups.max(initial=0)) + 1
            squares = add_at(count, groups, normal**2).clamp(min=1e-300)
            values = values - normal * (add_at(count, groups, normal * values) / squares)[groups]
        return values

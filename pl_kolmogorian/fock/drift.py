"""Products with ``C``: from a sparse matrix while that is small, and matrix-free beyond."""

import numpy as np

from ..problem import memory
from ..problem.sde import QuadraticSDE
from .basis import Basis
from .kolmogorian import BYTES_PER_TRANSITION, drift_matrix, hopping_rates, splitting_terms

# Beyond this many transitions, building the matrix takes longer than loading Numba.
MOST_STORED = 2_000_000


class Drift:
    """``C`` on a basis.

    Attributes:
        transitions: about half the number of its nonzeros, which is what a product costs.
        matrix: ``C``, or None where it is not stored.
    """

    def __init__(self, sde: QuadraticSDE, basis: Basis) -> None:
        truncation, below_top = basis.truncation, basis.layers[-1].start
        indices, weights = splitting_terms(sde)
        levels = truncation.rates[indices[:, 1:]].sum(axis=1)
        order = np.lexsort((indices[:, 2], indices[:, 1], levels))
        indices, levels = indices[order], levels[order]
        spectators = basis.layers[-2].start if truncation.particles >= 2 else 0
        room = truncation.ceiling - basis.levels[:spectators]
        terms = np.searchsorted(levels, room, side="right")
        self.transitions = int(terms.sum()) + below_top * sde.linear.nnz
        needed = self.transitions * BYTES_PER_TRANSITION
        stored = self.transitions <= MOST_STORED and (
            needed <= 2**24 or needed <= memory.available()
        )
        self.matrix = drift_matrix(sde, basis) if stored else None
        if stored:
            return
        changes = np.diff(indices[:, 1:], axis=0, prepend=-1).any(axis=1)
        starts = np.append(np.flatnonzero(changes), len(indices))
        occupations = basis.occupations(below_top if sde.linear.nnz else spectators)
        self._tables = basis.raised, occupations
        self._quadratic = (
            np.searchsorted(starts, terms),
            np.ascontiguousarray(indices[changes, 1:]),
            starts,
            np.ascontiguousarray(indices[:, 0]),
            weights[order],
        )
        self._linear = np.column_stack(sde.linear.coords).astype(int), hopping_rates(sde)

    def __call__(self, state: np.ndarray) -> np.ndarray:
        if self.matrix is not None:
            return self.matrix @ state
        from . import kernels

        out = np.zeros(len(state))
        kernels.add_quadratic(out, state, *self._tables, *self._quadratic)
        if len(self._linear[1]):
            kernels.add_linear(out, state, *self._tables, *self._linear)
        return out

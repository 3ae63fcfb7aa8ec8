"""Products with ``C``: from a sparse matrix while that is small, and matrix-free beyond."""

import numpy as np

from ..numerics import memory
from ..numerics.krylov import by_blocks
from ..numerics.threads import parallel_map
from ..problem.sde import QuadraticSDE
from .basis import Basis
from .kolmogorian import BYTES_PER_TRANSITION, drift_matrix, hopping_rates, splitting_terms

# Beyond this many transitions, building the matrix takes longer than loading Numba.
MOST_STORED = 2_000_000
# A matrix-free product is cut into shares for the cores. Each costs a pass over the basis.
_MOST_SHARES, _LEAST_SPECTATORS = 8, 24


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
        # Spectators may reach the same state, so each share of them has a vector of its own.
        shares = min(_MOST_SHARES, max(spectators // _LEAST_SPECTATORS, 1))
        self._splitting = _edges(terms + sde.size, shares)
        self._hopping = _edges(np.ones(below_top if sde.linear.nnz else 0), shares)
        basis.truncation.require_memory(len(basis), 8 * shares)
        self._parts = np.zeros((shares, len(basis)))

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """A new array. A ``Drift`` serves one thread at a time."""
        if self.matrix is not None:
            return self.matrix @ state
        from . import kernels

        def share(n: int) -> None:
            given = self._parts[n], state, *self._tables
            kernels.add_quadratic(*given, *self._quadratic, *self._splitting[n : n + 2])
            if len(self._linear[1]):
                kernels.add_linear(*given, *self._linear, *self._hopping[n : n + 2])

        parallel_map(share, range(len(self._parts)))
        out = np.zeros(len(state))
        by_blocks(lambda at: kernels.drain(self._parts, out, at.start, at.stop), len(out))
        return out


def _edges(costs: np.ndarray, shares: int) -> list[int]:
    """Where to cut ``costs`` into runs of about equal sums."""
    goals = costs.sum() * np.arange(1, shares) / shares
    return [0, *np.searchsorted(np.cumsum(costs), goals).tolist(), len(costs)]

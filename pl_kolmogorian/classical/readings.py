"""Evaluate many observables on blocks of paths."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from ..problem.observables import Correlation, Observable, Powers
from ..problem.polynomials import CANCELLED
from . import kernels
from .lanes import LANES

_ONE = Observable({(): 1.0})


class Readings:
    """Observables as weights on their monomials, each of which is computed once.

    Attributes:
        earlier: what correlations are multiplied by at the first time; None if there are none.
        count: of the observables.
        numbers: how many numbers a reading holds for each path.
    """

    def __init__(self, asked: Sequence[Observable | Correlation]) -> None:
        parts = [(u.later, u.earlier) if isinstance(u, Correlation) else (u, _ONE) for u in asked]
        observables, earlier = zip(*parts, strict=True)
        self.earlier = Readings(earlier) if any(u is not _ONE for u in earlier) else None
        columns: dict[Powers, int] = {}
        places = [columns.setdefault(key, len(columns)) for u in observables for key in u.terms]
        weights = [weight for u in observables for weight in u.terms.values()]
        rows = np.cumsum([0, *(len(u.terms) for u in observables)])
        entries = (np.array(weights, dtype=float), np.array(places, dtype=np.int64), rows)
        self.weights = scipy.sparse.csr_array(entries, (len(observables), len(columns)))
        pairs = np.array([pair for key in columns for pair in key], dtype=np.int64).reshape(-1, 2)
        factors, powers = np.array(pairs.T, order="C")
        self.monomials = np.cumsum([0, *map(len, columns)]), factors, powers
        self._fragile = {n: u for n, u in enumerate(observables) if u.may_cancel}
        self._magnitudes = abs(self.weights)[list(self._fragile)] if self._fragile else None
        self.count = len(observables)
        self.numbers = len(columns) + 3 * len(observables)

    def __call__(self, blocks: np.ndarray, paths: int) -> np.ndarray:
        """Each observable on the first ``paths`` paths: shape ``(observables, paths)``."""
        monomials = kernels.monomials(*self.monomials, blocks)
        values = (self.weights @ monomials)[:, :paths]
        if self._magnitudes is not None:
            looked = min(paths, LANES)
            sizes = self._magnitudes @ np.abs(monomials[:, :looked]).sum(axis=1)
            for (n, observable), size in zip(self._fragile.items(), sizes, strict=True):
                if np.abs(values[n, :looked]).sum() < CANCELLED * size < np.inf:
                    states = blocks[:, :-1].transpose(0, 2, 1)
                    values[n] = observable(states.reshape(-1, states.shape[2])[:paths])
        return values

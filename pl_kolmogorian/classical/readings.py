"""Evaluate many observables on blocks of paths."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import scipy.sparse

from ..problem.observables import Correlation, Observable, Powers
from ..problem.polynomials import CANCELLED
from . import kernels
from .lanes import LANES

_ONE = Observable({(): 1.0})
_MOST_NUMBERS = 2**18


def as_monomials(terms: Sequence[Powers]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The arrays that ``kernels.monomials`` takes."""
    pairs = np.array([pair for key in terms for pair in key], dtype=np.int64).reshape(-1, 2)
    factors, powers = np.array(pairs.T, order="C")
    return np.cumsum([0, *map(len, terms)]), factors, powers


class Readings:
    """Observables as weights on their monomials, each of which is computed once.

    Attributes:
        earlier: what correlations are multiplied by at the first time; None if there are none.
        terms, monomials: the distinct monomials, as powers and as arrays.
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
        self.terms = list(columns)
        self.monomials = as_monomials(self.terms)
        self._fragile = {n: u for n, u in enumerate(observables) if u.may_cancel}
        self._magnitudes = abs(self.weights)[list(self._fragile)] if self._fragile else None
        self.count = len(observables)
        self.numbers = len(columns) + 3 * len(observables)

    def __call__(self, blocks: np.ndarray, paths: int) -> np.ndarray:
        """Each observable on the first ``paths`` paths: shape ``(observables, paths)``."""
        return self.of_states(blocks[None, None], paths)[0, 0]

    def of_states(self, states: np.ndarray, paths: int) -> np.ndarray:
        """The same for ``Batch.states``: shape ``(sides, times, observables, paths)``."""
        sides, times, count, *block = states.shape
        monomials = kernels.monomials(*self.monomials, states.reshape(-1, *block))
        shape = sides, times, count * LANES
        values = (self.weights @ monomials).reshape(self.count, *shape)[..., :paths]
        if self._magnitudes is not None:
            looked = min(paths, LANES)
            terms = np.abs(monomials.reshape(len(monomials), *shape)[..., :looked]).sum(axis=-1)
            sizes = self._magnitudes @ terms.reshape(len(terms), -1)
            for (n, observable), size in zip(self._fragile.items(), sizes, strict=True):
                limits = CANCELLED * size.reshape(sides, times)
                left = np.abs(values[n, ..., :looked]).sum(axis=-1)
                for side, time in np.argwhere((left < limits) & (limits < np.inf)):
                    points = states[side, time, :, :-1].transpose(0, 2, 1)
                    values[n, side, time] = observable(points.reshape(count * LANES, -1)[:paths])
        return values.transpose(1, 2, 0, 3)

    def along(self, states: Iterable[np.ndarray], paths: int) -> Iterator[np.ndarray]:
        """``of_states`` for all of a run, with a correlation's factor from its first time."""
        factors = None
        for group in states:
            # Many observables take more room than the states that they are read from.
            most = max(1, _MOST_NUMBERS // (self.numbers * group.shape[2] * LANES))
            for first in range(0, group.shape[1], most):
                with np.errstate(over="ignore", invalid="ignore"):
                    read = self.of_states(group[:, first : first + most], paths)
                    if self.earlier and factors is None:
                        factors = self.earlier.of_states(group[:, :1], paths)
                    read = read if factors is None else read * factors
                yield read

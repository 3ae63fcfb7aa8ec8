"""The parts of an equation that run by themselves."""

import functools
from collections.abc import Sequence
from typing import cast

import numpy as np
import scipy  # Its parts load on first use.

from ...problem.equation import SDE
from ...problem.observables import Correlation, Observable
from ...problem.polynomials import Coefficients, Polynomials


class Subsystem(SDE):
    """The equations of some variables, in order. No other variable may act on them."""

    def __init__(self, whole: SDE, variables: tuple[int, ...]) -> None:
        found, kept = whole.coefficients, np.array(variables)
        # The last place stands for the -1 that pads a term.
        places = np.full(whole.size + 1, -1)
        places[kept] = np.arange(len(kept))

        def rows(of: Polynomials, is_kept: np.ndarray) -> Polynomials:
            _, old, factors, weights, clocks = of.only(is_kept[of.rows])
            new = (np.cumsum(is_kept) - 1)[old]
            return Polynomials(int(is_kept.sum()), new, places[factors], weights, clocks)

        has_gain = places[found.gain_places[:, 0]] >= 0
        has_spread = (places[found.covariance_places] >= 0).all(axis=1)
        targets, columns = found.gain_places[has_gain].T
        self._typed = Coefficients(
            rows(found.drift, places[:-1] >= 0),
            rows(found.stratonovich, places[:-1] >= 0),
            found.noise[np.ix_(*[kept] * found.noise.ndim)],
            rows(found.gains, has_gain),
            np.column_stack([places[targets], columns]),
            rows(found.covariance, has_spread),
            places[found.covariance_places[has_spread]],
            found.time_coefficients,
        )
        self._size, self._names = len(kept), tuple(whole.names[i] for i in variables)
        self._parameters, self._calculus = {}, whole.calculus


@functools.lru_cache(maxsize=64)
def subsystem(sde: SDE, variables: tuple[int, ...]) -> SDE:
    """The same object each time, so that what was found for it is found again."""
    return sde if len(variables) == sde.size else Subsystem(sde, variables)


def _influences(found: Coefficients) -> np.ndarray:
    """Pairs of a variable and one that its drift or its noise holds."""
    owners = (found.drift, found.drift.rows), (found.gains, found.gain_places[found.gains.rows, 0])
    pairs = np.concatenate(
        [np.column_stack([np.repeat(i, p.factors.shape[1]), p.factors.ravel()]) for p, i in owners]
    )
    return pairs[pairs[:, 1] >= 0]


def independent_groups(sde: SDE) -> list[tuple[int, ...]]:
    """Sets of variables with no term and no noise in common."""
    found = sde.coefficients
    rows, columns = np.concatenate([_influences(found), found.covariance_places]).T.astype(np.int32)
    graph = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), (sde.size,) * 2)
    count, labels = scipy.sparse.csgraph.connected_components(graph, directed=False)
    return [tuple(np.flatnonzero(labels == n).tolist()) for n in range(count)]


def _upstream(pairs: np.ndarray, size: int, variables: set[int]) -> np.ndarray:
    """A mask of these variables, and of all that act on them however indirectly."""
    is_kept = np.isin(np.arange(size), list(variables))
    while not is_kept[causes := pairs[is_kept[pairs[:, 0]], 1]].all():
        is_kept[causes] = True
    return is_kept


def drivers(sde: SDE, most: int) -> list[tuple[int, ...]]:
    """Sets of a few variables that drive others, and share no noise with them. Largest first."""
    found, pairs = sde.coefficients, _influences(sde.coefficients)
    masks = (_upstream(pairs, sde.size, {i}) for i in range(sde.size))
    sets = {
        tuple(np.flatnonzero(mask).tolist())
        for mask in masks
        if mask.sum() <= min(most, sde.size - 1)
        and np.equal(*mask[found.covariance_places.T]).all()
    }
    return sorted(sets, key=lambda each: (-len(each), each))


def renumbered(
    asked: Observable | Correlation, variables: Sequence[int]
) -> Observable | Correlation:
    """The same function on the subsystem of ``variables``."""
    if isinstance(asked, Correlation):
        parts = cast("tuple[Observable, Observable]", (asked.later, asked.earlier))
        return Correlation(*(_renumbered(u, variables) for u in parts))
    return _renumbered(asked, variables)


def _renumbered(asked: Observable, variables: Sequence[int]) -> Observable:
    places = {i: place for place, i in enumerate(variables)}
    terms = {tuple((places[i], n) for i, n in key): w for key, w in asked.unrounded.items()}
    return Observable({key: float(weight) for key, weight in terms.items()}).exactly(terms)

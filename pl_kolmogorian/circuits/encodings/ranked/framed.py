"""The generator's matrix in a frame that changes, as small in norm as it can be made. No gates."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order

from ....fock.expansion import Expansion
from ....frames.axes import Axes, in_cheapest_axes, pieces_of
from ....lchs.weights import level_weights, weighted
from .space import MOST_STATES, too_many_states

# Beyond this many states there is no search, and beyond the second the matrix is never made.
_FEW_STATES, MOST_LISTED = 128, 2 * MOST_STATES
_ROUNDING, _LARGE = 1e-13, 100.0


class System(NamedTuple):
    """``⟨readout| T exp ∫ matrix |observable⟩``. States of one level share a weight."""

    matrix: Callable[[float], np.ndarray]
    observable: np.ndarray
    readout: np.ndarray
    levels: np.ndarray


def system_of(framed: Expansion, axes: Axes, time: float) -> System:
    """What the expansion adds to the closure, on the whole basis."""
    observable, states = framed.observable(time, axes.at(time)), len(framed.basis)
    observable[0] = 0.0
    readout = framed.readout(axes.at(0.0))
    levels = np.searchsorted(framed.steps.counts, np.arange(states), "right")
    return System(functools.partial(_generator, framed, axes), observable, readout, levels)


def _generator(framed: Expansion, axes: Axes, time: float) -> np.ndarray:
    still = framed.product(time, np.eye(len(framed.basis)), axes.at(time))
    return still - framed.steps.hopping(axes.turning(time))


class WeightedMatrix:
    """``v = closure + ⟨readout| T exp ∫ K |observable⟩``, on the states that are reached.

    Args:
        slope: a system to take in place of the problem's own. States that never reach its readout
            are dropped too.

    Attributes:
        amplification: about ``exp(∫ ω)`` times the norms of the two states, as a logarithm.
        depth: about ``∫ ‖K‖``.
        deviation: the observable's standard deviation in these axes, before any weight.
        is_idle: whether the observable never reaches the readout, so that ``v`` is the closure.
    """

    def __init__(
        self, framed: Expansion, axes: Axes, time: float, slope: System | None = None
    ) -> None:
        self.framed, self.axes, self.time = framed, axes, time
        self._whole, observable, readout, levels = slope or system_of(framed, axes, time)
        pieces = pieces_of(self._whole, axes.edges, framed.frame)
        members = _reached(pieces, observable)
        self.is_idle = not readout[members].any()
        if self.is_idle:
            members = np.union1d(members, [0])
        if slope:
            reaching = _reached([piece.T for piece in pieces], readout)
            members = np.union1d(np.intersect1d(members, reaching), [0])
        self._members = members
        if len(members) > MOST_STATES:
            raise too_many_states(len(members), "MonteCarlo or Fock")
        pieces = [piece[np.ix_(members, members)] for piece in pieces]
        right, left = observable[members], readout[members]
        self._weights, self.amplification = level_weights(pieces, levels[members], right, left)
        self.observable, self.readout = right * self._weights, left / self._weights
        factor = 1.0 if framed.frame.problem.earlier is None else np.linalg.norm(readout)
        self.deviation = float(factor * np.linalg.norm(right))
        self.depth = sum(np.abs(weighted(each, self._weights)).sum(axis=1).max() for each in pieces)

    def __call__(self, time: float) -> np.ndarray:
        """``K(time)``."""
        return weighted(self._whole(time)[np.ix_(self._members, self._members)], self._weights)

    @property
    def first_edges(self) -> np.ndarray:
        """Steps to start from, none of which passes over a pulse."""
        rate = self.framed.frame.problem.sde.clock.rate(self.framed.frame.end)
        return np.linspace(0, self.time, math.ceil(rate * self.time / 4) + 2)


def cheapest(framed: Expansion, time: float) -> WeightedMatrix:
    """In the axes that take the fewest gates over all shots, by the norms alone."""
    searches = len(framed.basis) <= _FEW_STATES
    return in_cheapest_axes(framed.frame, time, lambda a: WeightedMatrix(framed, a, time), searches)


def _reached(pieces: list[np.ndarray], observable: np.ndarray) -> np.ndarray:
    """The states that the observable reaches."""
    size = len(observable)
    links = np.zeros((size + 1, size + 1), dtype=bool)
    links[size, :size] = observable != 0
    for piece in pieces:
        # However large one entry is, it must not pass the others off as rounding.
        links[:size, :size] |= np.abs(piece.T) > _ROUNDING * min(np.abs(piece).max(), _LARGE)
    order = breadth_first_order(scipy.sparse.csr_array(links), size, return_predecessors=False)
    return np.sort(order[1:])

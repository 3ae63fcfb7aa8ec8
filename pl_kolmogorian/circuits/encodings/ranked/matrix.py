"""The generator's matrix in any frame, as small in norm as it can be made. No gates.

``W K W⁻¹``, ``W |u⟩`` and ``W⁻¹ |readout⟩`` give the same value for any ``W``. With one weight for
each number of particles, these level weights can cut the amplification by orders of magnitude.

The derivative of a value is itself a value, so the same circuits measure it. With a prime for the
derivative in any number, and for any ``ε``,

    ⟨h| T exp ∫K |u⟩' = ⟨h, εh'| T exp ∫ [[K, εK'], [0, K]] |u', u / ε⟩.

Each derivative there is a difference between nearby problems, all whitened as the centre is.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.optimize import minimize
from scipy.sparse.csgraph import breadth_first_order

from ....fock.expansion import Expansion
from ....frames.whitening import Whitening, in_cheapest_whitening, pieces_of
from ....lchs import magnus
from ..kept import states_in
from .space import MOST_STATES, too_many_states

# The most that the logarithm of a weight may differ from the lowest level's, for each level.
_REACH = 6.0
# Beyond this many states there is no search, and beyond the second the matrix is never made.
_FEW_STATES, MOST_LISTED = 128, 2 * MOST_STATES
# Up to this many states, a call for each piece costs more than finding every eigenvalue.
_BATCHED = 20
_ROUNDING, _LARGE = 1e-13, 100.0
#: Nearby problems, each with its weight in the difference.
Nearby = Sequence[tuple[float, Expansion]]


def level_weights(
    pieces: Sequence[np.ndarray], levels: np.ndarray, right: np.ndarray, left: np.ndarray
) -> tuple[np.ndarray, float]:
    """The weight of each state, and the logarithm of the least ``exp(Σ ω) ‖W right‖ ‖W⁻¹ left‖``.

    ``ω`` is the top eigenvalue of a piece's symmetric part. Only norms are looked at.
    """
    _, place = np.unique(levels, return_inverse=True)
    count, size = int(place.max()) + 1, len(levels)
    batches = [np.array(pieces)] if size <= _BATCHED and pieces else [each[None] for each in pieces]

    def cost(logs: np.ndarray) -> tuple[float, np.ndarray]:
        weights = np.exp(np.append(0, logs)[place])
        total, slope = 0.0, np.zeros(size)
        for state, sign in ((right * weights, 1), (left / weights, -1)):
            square = max(state @ state, 1e-300)
            total, slope = total + np.log(square) / 2, slope + sign * state**2 / square
        for scaled in (weighted(batch, weights) for batch in batches):
            tops, vectors = _highest(scaled + scaled.mT)
            total += tops.sum() / 2
            slope += (vectors * ((scaled - scaled.mT) @ vectors)).sum(axis=0)[:, 0]
        return total, np.bincount(place, slope)[1:]

    logs = np.zeros(count - 1)
    if count > 1:
        bounds = [(-_REACH * n, _REACH * n) for n in range(1, count)]
        options = {"maxiter": 40, "ftol": 1e-4}
        logs = minimize(cost, logs, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return np.exp(np.append(0, logs)[place]), cost(logs)[0]


def _highest(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The top eigenvalue of each symmetric matrix, and its vector as a column."""
    if (size := matrices.shape[1]) <= _BATCHED:
        values, vectors = np.linalg.eigh(matrices)
        return values[:, -1], vectors[:, :, -1:]
    top, vector = scipy.linalg.eigh(matrices[0], subset_by_index=[size - 1] * 2)
    return top, vector[None]


def weighted(matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return weights[:, None] * matrix / weights


class System(NamedTuple):
    """``⟨readout| T exp ∫ matrix |observable⟩``. States of one level share a weight."""

    matrix: Callable[[float], np.ndarray]
    observable: np.ndarray
    readout: np.ndarray
    levels: np.ndarray


def system_of(expansion: Expansion, axes: Whitening, time: float) -> System:
    """What the expansion adds to the closure, on the whole basis."""
    (observable, readout), states = states_in(expansion, axes, time), len(expansion.basis)
    levels = np.searchsorted(expansion.steps.counts, np.arange(states), "right")
    return System(functools.partial(_generator, expansion, axes), observable, readout, levels)


def _generator(expansion: Expansion, axes: Whitening, time: float) -> np.ndarray:
    still = expansion.product(time, np.eye(len(expansion.basis)), axes.at(time))
    return still - expansion.steps.hopping(axes.turning(time))


class WeightedMatrix:
    """``v = closure + ⟨readout| T exp ∫ K |observable⟩``, on the states that are reached.

    Args:
        slope: a system to take in place of the problem's own. States that never reach its readout
            are dropped too.

    Attributes:
        amplification: about ``exp(∫ ω)`` times the norms of the two states, as a logarithm.
        depth: about ``∫ ‖K‖``.
        deviation: the observable's standard deviation in these axes, before any weight.
        members, weights: the states that it keeps, and their level weights.
        is_idle: whether the observable never reaches the readout, so that ``v`` is the closure.
    """

    def __init__(
        self, expansion: Expansion, axes: Whitening, time: float, slope: System | None = None
    ) -> None:
        self.expansion, self.axes, self.time = expansion, axes, time
        self._whole, observable, readout, levels = slope or system_of(expansion, axes, time)
        pieces = _pieces(self._whole, expansion, axes, time)
        members = _reached(pieces, observable)
        self.is_idle = not readout[members].any()
        if self.is_idle:
            members = np.union1d(members, [0])
        if slope:
            members = np.union1d(contributing(pieces, observable, readout), [0])
        self.members = members
        if len(members) > MOST_STATES:
            raise too_many_states(len(members), "MonteCarlo or Fock")
        pieces = [piece[np.ix_(members, members)] for piece in pieces]
        right, left = observable[members], readout[members]
        self.weights, self.amplification = level_weights(pieces, levels[members], right, left)
        self.observable, self.readout = right * self.weights, left / self.weights
        factor = 1.0 if expansion.frame.problem.earlier is None else np.linalg.norm(readout)
        self.deviation = float(factor * np.linalg.norm(right))
        self.depth = sum(np.abs(weighted(each, self.weights)).sum(axis=1).max() for each in pieces)

    def __call__(self, time: float) -> np.ndarray:
        """``K(time)``."""
        return weighted(self._whole(time)[np.ix_(self.members, self.members)], self.weights)

    def norms_for(self, expansion: Expansion, time: float) -> tuple[float, float, float]:
        """``Encoding.norms`` of a nearby expansion, with these states and weights."""
        axes, members, weights = self.axes.again(expansion.frame, time), self.members, self.weights
        whole, right, left, _ = system_of(expansion, axes, time)
        pieces = np.array(_pieces(whole, expansion, axes, time))[:, members[:, None], members]
        pieces = weighted(pieces, weights)
        transposed = pieces.transpose(0, 2, 1)
        low, top = np.linalg.eigvalsh((pieces + transposed) / 2)[:, [0, -1]].sum(axis=0)
        states = np.linalg.norm(right[members] * weights) * np.linalg.norm(left[members] / weights)
        turning = np.linalg.norm((pieces - transposed) / 2, 2, axis=(1, 2)).sum()
        return float(states * math.exp(top)), float(top - low), float(turning)

    @property
    def first_edges(self) -> np.ndarray:
        """Steps to start from, none of which passes over a pulse."""
        rate = self.expansion.frame.problem.sde.time_coefficients.rate(self.expansion.frame.end)
        return magnus.first_edges(self.time, rate)

    @property
    def breaks(self) -> list[float]:
        """The times at which a coefficient jumps or has a kink."""
        frame = self.expansion.frame
        return frame.problem.sde.time_coefficients.breaks(frame.end).tolist()


def _pieces(
    generator: Callable[[float], np.ndarray], expansion: Expansion, axes: Whitening, time: float
) -> list[np.ndarray]:
    if axes.is_constant:
        return [time * generator(0.0)]
    return pieces_of(generator, axes.edges, expansion.frame)


def cheapest(expansion: Expansion, time: float) -> WeightedMatrix:
    """In the axes that take the fewest gates over all shots, by the norms alone."""
    searches = len(expansion.basis) <= _FEW_STATES
    return in_cheapest_whitening(
        expansion.frame, time, lambda a: WeightedMatrix(expansion, a, time), searches
    )


def contributing(
    pieces: list[np.ndarray], observable: np.ndarray, readout: np.ndarray
) -> np.ndarray:
    """The states on some way from the observable to the readout."""
    reaching = _reached([piece.T for piece in pieces], readout)
    return np.intersect1d(_reached(pieces, observable), reaching)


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


def sensitivity(centre: WeightedMatrix, nearby: Nearby) -> WeightedMatrix:
    """Its value is the slope of what ``centre`` adds to the closure."""
    axes, time = centre.axes, centre.time
    own, eye = system_of(centre.expansion, axes, time), np.eye(len(centre.expansion.basis))
    systems = [(weight, system_of(expansion, axes, time)) for weight, expansion in nearby]

    def slope(moment: float) -> np.ndarray:
        still = axes.at(moment)
        return _difference(nearby, lambda expansion: expansion.product(moment, eye, still))

    # The level weights refine this choice of ε.
    strength = time * max(np.abs(slope(share * time)).max() for share in (0.2, 0.5, 0.9))
    scale = 1 / strength if strength else 1.0

    def matrix(moment: float) -> np.ndarray:
        generator = own.matrix(moment)
        return np.block([[generator, scale * slope(moment)], [0 * eye, generator]])

    right = np.append(sum(w * each.observable for w, each in systems), own.observable / scale)
    left = np.append(own.readout, scale * sum(w * each.readout for w, each in systems))
    levels = np.append(2 * own.levels, 2 * own.levels + 1)
    return WeightedMatrix(centre.expansion, axes, time, System(matrix, right, left, levels))


def in_time(centre: WeightedMatrix, nearby: Nearby) -> WeightedMatrix:
    """The same for the last time, which only changes the state: to ``K(t) u + u'``."""
    expansion, time = centre.expansion, centre.time
    own, still = system_of(expansion, centre.axes, time), centre.axes.at(time)
    state = _difference(nearby, lambda each: each.observable(each.frame.end, still))
    state[0] = 0.0
    state += expansion.product(time, own.observable[:, None], still)[:, 0]
    return WeightedMatrix(expansion, centre.axes, time, own._replace(observable=state))


def _difference(nearby: Nearby, read: Callable[[Expansion], np.ndarray]) -> np.ndarray:
    return np.sum([weight * read(expansion) for weight, expansion in nearby], axis=0)

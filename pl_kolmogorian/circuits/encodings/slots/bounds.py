"""Proven bounds on a generator from its terms, and the level weights that make them least.

From ``m`` particles to ``n``, a term with ``r`` creators and ``s`` annihilators has a norm of at
most ``√(n! m! / (n - r)! (m - s)!) ‖T‖``. Those numbers make a matrix with a row for each level.
Its top eigenvalue bounds the generator's, since a state's norm on each level is a vector for it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....lchs.magnus import BlockNorms
from .generators import TermSum
from .terms import Term, summed

# Only this many of the lowest levels get weights of their own. The rest have one ratio.
_FREE = 6
# About the largest LCHS node, by which a symmetric part costs more than an antisymmetric one.
_REACH = 3.0
# The moves of the weights' logarithms, and the most that two neighbours' may differ by.
_MOVES, _STEEPEST = (2.0, 1.0, 0.5, 0.25, 0.125, 0.0625), 8.0


class Bounds(NamedTuple):
    """For each exponent: ``low <= sym G <= top``, and ``‖antisym G‖ <= turning``."""

    low: np.ndarray
    top: np.ndarray
    turning: np.ndarray


class Sizes:
    """The norms of the terms of some exponents, from which any weights' bounds follow at once."""

    def __init__(self, generator: TermSum, exponents: Sequence[np.ndarray] | np.ndarray) -> None:
        decays = np.array([each[0] for each in exponents])
        self._rates = np.sort(-decays[:, None] * generator.rates)
        self._is_soft = generator.is_soft
        table = [[_sizes(*term) for term in generator.split(each)] for each in exponents]
        sizes = np.reshape(table, (len(exponents), len(generator.terms), 4))
        self._terms = list(zip(generator.terms, sizes.transpose(1, 2, 0), strict=True))

    def bounds(self, weights: np.ndarray) -> Bounds:
        """Those of ``W G W⁻¹``, on the levels whose weight is not 0."""
        levels = np.arange(len(weights))
        across, turning = np.zeros((2, len(self._rates), len(levels), len(levels)))
        low, top = self._rates.T[:, :, None] * levels
        for term, (up, down, even, odd) in self._terms:
            for m, n, ladder, ratio in transitions(term, weights):
                if m == n:
                    low[:, n] += ladder * up
                    top[:, n] += ladder * down
                    turning[:, n, n] += ladder * odd
                    continue
                # The norm of x U ± y D is convex in x and y.
                apart = (up if ratio > 1 else down) * abs(ratio - 1 / ratio)
                across[:, n, m] += ladder * (min(ratio, 1 / ratio) * even + apart) / 2
                turning[:, n, m] += ladder * (min(ratio, 1 / ratio) * odd + apart) / 2
        kept, eye = np.flatnonzero(weights), np.eye(len(levels))
        stacks = np.array([across - low[:, None] * eye, across + top[:, None] * eye, turning])
        below, above, turns = np.linalg.eigvalsh(stacks[:, :, kept[:, None], kept])[..., -1]
        if self._is_soft:
            # S draws the spectrum towards 0.
            below, above = np.maximum([below, above], 0.0)
        return Bounds(-below, above, turns)

    def by_levels(self, weights: np.ndarray) -> BlockNorms:
        """The blocks of the first exponent's ``W G W⁻¹``, between any two levels."""
        ends = self._rates[0, :, None] * np.arange(len(weights))
        sizes = np.zeros((len(weights), len(weights)))
        for term, norms in self._terms:
            up, down, _, odd = norms[:, 0]
            for m, n, ladder, ratio in transitions(term, weights):
                if m == n:
                    ends[:, n] += ladder * up, ladder * down
                    sizes[n, n] += ladder * odd
                else:
                    sizes[n, m] += ladder * up * ratio
                    sizes[m, n] += ladder * down / ratio
        low, top = (np.minimum(ends[0], 0), np.maximum(ends[1], 0)) if self._is_soft else ends
        sizes += np.diag(top - low) / 2
        kept = np.flatnonzero(weights)
        return BlockNorms((top + low)[kept] / 2, sizes[kept[:, None], kept])

    def figures(self, weights: np.ndarray) -> tuple[float, float]:
        """The growth of all the exponents, and about their depth."""
        low, top, turning = self.bounds(weights)
        return float(top.sum()), float(np.sum(turning + _REACH * (top - low) / 2))

    def links(self, count: int) -> np.ndarray:
        """``[n, m]``: whether level ``m`` leads to level ``n``, among ``count`` levels."""
        links = np.eye(count, dtype=bool)
        for term, (up, down, _, _) in self._terms:
            for m, n, _, _ in transitions(term, np.ones(count)):
                links[n, m] |= up.any()
                links[m, n] |= down.any()
        for level in range(count):
            links |= links[:, level, None] & links[level]
        return links


def _sizes(term: Term, up: np.ndarray, down: np.ndarray) -> list[float]:
    """The norms of ``U``, ``D``, ``U + D`` and ``U - D``; in a level, the sum's ends first."""
    even, odd = summed(up, down), summed(up, -down)
    if term.creators == term.annihilators:
        return [*term.extremes(even), 0.0, term.norm(odd)]
    return [term.norm(each) for each in (up, down, even, odd)]


def transitions(term: Term, weights: np.ndarray) -> Iterator[tuple[int, int, float, float]]:
    """Levels ``m`` and ``n`` that the term joins, its factor there, and their weights' ratio."""
    r, s = term.creators, term.annihilators
    for n in range(r, len(weights)):
        if weights[n] and weights[m := n - r + s]:
            yield m, n, math.sqrt(math.perm(n, r) * math.perm(m, s)), weights[n] / weights[m]


def used_levels(sizes: Sizes, observable: np.ndarray, readout: np.ndarray) -> np.ndarray:
    """Whether each level lies on a way from one state to the other, given their norms on each."""
    links = sizes.links(len(observable))
    return (links @ observable > 0) & (readout @ links > 0)


def level_weights(
    sizes: Sizes,
    observable: np.ndarray,
    readout: np.ndarray,
    measure: Callable[[np.ndarray], tuple[float, float]],
) -> tuple[np.ndarray, float, float]:
    """The weights for the fewest gates in all, the amplification's logarithm, and the depth.

    Args:
        observable, readout: each state's norm on each level. A level that lies on no way from the
            one to the other gets the weight 0.
        measure: gives the growth and the depth under any weights, as ``Sizes.figures`` does.
    """
    if not (used := used_levels(sizes, observable, readout)).any():
        return np.zeros(len(used)), -math.inf, 0.0

    def figures(ratios: np.ndarray) -> tuple[np.ndarray, float, float]:
        weights = np.zeros(len(used))
        logs = np.cumsum(np.append(0, ratios))
        weights[used] = np.exp(logs - logs.mean())
        growth, depth = measure(weights)
        norms = math.hypot(*observable * weights), math.hypot(*readout[used] / weights[used])
        return weights, float(growth + np.log(norms).sum()), depth

    def cost(ratios: np.ndarray) -> float:
        _, amplification, depth = figures(ratios)
        return 2 * amplification + math.log1p(depth)

    return figures(_least(cost, int(used.sum()) - 1))


def _least(cost: Callable[[np.ndarray], float], count: int) -> np.ndarray:
    """By moves along the axes. The cost has a kink at equal weights, and they stay exactly so."""
    point = np.zeros(count)
    best = cost(point)
    # Moving all at once scales the axes, and moving two neighbours apart moves one weight.
    eye = np.eye(count)
    directions = [np.ones(count), *eye[:_FREE], *np.diff(eye[:_FREE], axis=0)] if count else []
    for length in _MOVES:
        moved = True
        while moved:
            moved = False
            for move in (sign * length * each for each in directions for sign in (1, -1)):
                if (
                    np.abs(point + move).max() <= _STEEPEST
                    and (found := cost(point + move)) < best - 1e-3
                ):
                    point, best, moved = point + move, found, True
    return point

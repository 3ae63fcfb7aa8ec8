"""The weights that ``U_R`` and ``U_L`` must load, and so the least normalisation of each.

A weight depends on a few occupation numbers. Their possible values number about ``p⁴ / 24``,
whatever ``N`` is.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....fock.basis import Truncation
from ....numerics import memory
from ....numerics.duration import announce

_BYTES_PER_WEIGHT, _SECONDS_PER_WEIGHT = 4000, 5e-5


class Counts(NamedTuple):
    """What the weight of a transition from ``m`` to ``n`` depends on."""

    support: int
    m_i: int
    n_j: int
    n_l: int
    j_is_l: int

    @property
    def weight(self) -> float:
        """The paper's ``|m|_0^½ ρ_ijl(m)``."""
        return math.sqrt(self.support * self.m_i * self.n_j * (self.n_l - self.j_is_l))


class Weights:
    """What occurs in the transitions between kept states.

    Args:
        indices: ``(i, j, l)`` of each entry of the drift. None allows for any drift.

    Attributes:
        counts: every ``Counts`` that occurs.
        heaviest: the largest of their weights.
        widest: the largest ``|n|_0``.
    """

    def __init__(self, truncation: Truncation, indices: np.ndarray | None) -> None:
        count = truncation.particles**4 // 24
        what = f"A weight rotation for {memory.count(truncation.particles)} particles"
        way_out = "Lower cutoff or particles, or use the slots encoding."
        memory.require(count * _BYTES_PER_WEIGHT, what, way_out)
        announce(count * _SECONDS_PER_WEIGHT, what, way_out)
        # No transition involves more modes than these, and slower ones fit under any cutoff.
        slowest = truncation.slowest(truncation.particles + 1)
        if indices is None:
            # A divergence-free drift has no c_iii.
            triples = [t for t in itertools.product(slowest, repeat=3) if len(set(t)) > 1]
            indices = np.array(triples, dtype=int).reshape(-1, 3)
        # For each index of an entry, the first that equals it.
        patterns = (indices[:, :, None] == indices[:, None, :]).argmax(axis=2)
        found = {
            transition
            for pattern in np.unique(patterns, axis=0)
            for transition in _transitions(
                truncation, indices[(patterns == pattern).all(axis=1)], pattern.tolist(), slowest
            )
        }
        self.counts = sorted({counts for counts, _ in found})
        self.heaviest = max((counts.weight for counts in self.counts), default=0.0)
        self.widest = max((support for _, support in found), default=0)


def _transitions(
    truncation: Truncation, indices: np.ndarray, pattern: list[int], slowest: np.ndarray
) -> Iterator[tuple[Counts, int]]:
    """``Counts`` and ``|n|_0``, for entries whose indices coincide in the same way."""
    rates, spare = truncation.rates[indices], truncation.particles - 2
    moved = np.maximum(rates[:, 0], rates[:, 1] + rates[:, 2])
    # The least level with so many particles in further modes, one in each.
    taken = (indices[:, :, None] == slowest).any(axis=1)
    further = np.sort(np.where(taken, np.inf, truncation.rates[slowest]), axis=1)
    floors = np.column_stack([moved, further]).cumsum(axis=1)
    rates, floors = np.hsplit(np.unique(np.hstack([rates, floors]), axis=0), [3])
    ranges = [range(spare + 1) if place in pattern else [0] for place in range(3)]
    for idle in itertools.product(*ranges):
        if sum(idle) > spare:
            continue
        m = np.bincount(pattern[:1], minlength=3) + idle
        n = np.bincount(pattern[1:], minlength=3) + idle
        levels = (floors + (rates @ idle)[:, None]).min(axis=0)[: spare - sum(idle) + 1]
        held = int(m[0]), int(n[pattern[1]]), int(n[pattern[2]]), int(pattern[1] == pattern[2])
        for others in np.flatnonzero(np.isfinite(levels) & (levels <= truncation.ceiling)):
            supports = [int(np.count_nonzero(state) + others) for state in (m, n)]
            yield Counts(supports[0], *held), supports[1]

"""Where to cut a large state in two, and how its parts take turns on the cores.

Until a gate targets a wire, the basis states with 0 on it never meet those with 1. The choice of
the cut reads only the state and the gates, so the bits of a result do not depend on the cores.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from .kernels import MIX, PHASE, GateTable

_LOOK_AHEAD = 2**16
# The smaller half's least share, and the word operations for each state that repay the copies.
_LEAST_SHARE, _LEAST_WORK = 0.2, 128


class Cut(NamedTuple):
    """The next ``gates`` gates leave ``wire`` alone. It is 1 in ``ones`` of the basis states."""

    wire: int
    gates: int
    ones: int


class Turns:
    """Lets one part of a state run on each core: more at once would empty each other's caches.

    The part that is furthest behind goes first, so that none is left to finish alone.
    """

    def __init__(self, cores: int) -> None:
        self._free, self._changed = cores, threading.Condition()
        self._waiting: list[int] = []

    @contextmanager
    def taken(self, position: int) -> Iterator[None]:
        with self._changed:
            self._waiting.append(position)
            try:
                self._changed.wait_for(lambda: self._free and position == min(self._waiting))
                self._free -= 1
            finally:
                self._waiting.remove(position)
                self._changed.notify_all()
        try:
            yield
        finally:
            with self._changed:
                self._free += 1
                self._changed.notify_all()


def best_cut(planes: np.ndarray, table: GateTable, order: np.ndarray) -> Cut | None:
    """The cut that takes the most work off one core, if any is worth making before ``order``."""
    order = order[:_LOOK_AHEAD]
    kinds, controls = table.kinds[order], table.starts[order + 1] - table.starts[order]
    work = np.append(0, np.cumsum(1 / 64 + (kinds == MIX) * 32 * 0.5**controls))
    moving, idle = np.flatnonzero(kinds != PHASE), np.full(len(planes) - 1, len(order))
    np.minimum.at(idle, table.targets[order[moving]], moving)
    size, best, most = int(np.bitwise_count(planes[-1]).sum()), None, 0.0
    for wire in np.flatnonzero(work[idle] >= _LEAST_WORK).tolist():
        ones = int(np.bitwise_count(planes[wire] & planes[-1]).sum())
        share = min(ones, size - ones) / size
        if share >= _LEAST_SHARE and (saved := share * work[idle[wire]]) > most:
            best, most = Cut(wire, int(idle[wire]), ones), saved
    return best

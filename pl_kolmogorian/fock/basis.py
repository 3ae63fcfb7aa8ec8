"""The kept Fock states, numbered."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from ..numerics import memory
from ..numerics.arrays import Array
from ..numerics.threads import parallel_map
from .truncation import Truncation

_BYTES_PER_STATE = 160
# Entries of a table that one thread fills at a time.
_BLOCK = 2**17


class Basis:
    """The kept states in order of particle number. State 0 is the vacuum.

    They form a tree. A state's parent lacks one particle of its last mode, in the order of
    ``truncation.modes``, so the children of a state are numbered consecutively.

    Attributes:
        levels: ``Σ λ_i m_i`` of each state.
        layers: for each particle number, the slice of its states.
    """

    def __init__(self, truncation: Truncation) -> None:
        truncation.require_memory(truncation.least_dimension, _BYTES_PER_STATE)
        self.truncation = truncation
        self._place = np.full(len(truncation.rates), -1)
        self._place[truncation.modes] = np.arange(len(truncation.modes))
        rates = truncation.rates[truncation.modes]
        zero = np.zeros(1, dtype=int)
        parents, lasts, repeats, levels = [zero], [zero], [zero], [np.zeros(1)]
        stems = [zero]
        children: list[np.ndarray] = []
        self.layers = [slice(0, 1)]
        for _ in range(truncation.particles):
            room = np.searchsorted(rates, truncation.ceiling - levels[-1], side="right")
            counts = np.maximum(room - lasts[-1], 0)
            start, stop = self.layers[-1].stop, self.layers[-1].stop + int(counts.sum())
            truncation.require_memory(stop, _BYTES_PER_STATE)
            parent = np.repeat(np.arange(len(counts)), counts)
            step = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
            children.append(counts)
            parents.append(parent + self.layers[-1].start)
            lasts.append(lasts[-1][parent] + step)
            repeats.append(np.where(step == 0, repeats[-1][parent], 0) + 1)
            stems.append(np.where(step == 0, stems[-1][parent], parents[-1]))
            levels.append(levels[-1][parent] + rates[lasts[-1]])
            self.layers.append(slice(start, stop))
        self._parent, self._last, self._repeats = (
            np.concatenate(parts) for parts in (parents, lasts, repeats)
        )
        self.levels = np.concatenate(levels)
        # The state that is left when the last mode is emptied.
        self._stem = np.concatenate(stems)
        self._children = np.concatenate([*children, np.zeros(len(parents[-1]), dtype=int)])
        self._first_child = 1 + np.cumsum(self._children) - self._children

    def __len__(self) -> int:
        return len(self.levels)

    def index(self, modes: Iterable[int]) -> int:
        """The number of the kept state with one particle in each of ``modes``."""
        state = 0
        for place in sorted(self._place[mode] for mode in modes):
            state = self._first_child[state] + place - self._last[state]
        return int(state)

    def occupations(self, count: int) -> np.ndarray:
        """``m`` of the first ``count`` states, shape ``(count, N)``."""
        size = len(self._place)
        memory.require(
            4 * count * size,
            f"A table of {count:,} by {size:,} occupations",
            "Lower cutoff or particles.",
        )
        table = np.zeros((count, size), dtype=np.int32)
        for layer in self.layers[1:]:
            states: np.ndarray = np.arange(layer.start, min(layer.stop, count))
            table[states] = table[self._parent[states]]
            table[states, self.truncation.modes[self._last[states]]] += 1
        return table

    @cached_property
    def raised(self) -> np.ndarray:
        """``raised[s, i]`` is state ``s`` with one more particle in mode ``i``, or -1 if not kept.

        It has rows only for the states below the top layer.
        """
        count, modes = self.layers[-1].start, self.truncation.modes
        self.truncation.require_memory(count, 48 * len(self._place))
        table = np.full((count, len(self._place)), -1)
        places = np.arange(len(modes))

        def fill(rows: range) -> None:
            states: np.ndarray = np.arange(rows.start, rows.stop)[:, None]
            last = self._last[states]
            # A particle before the last mode: add it to the parent, then put the last one back.
            before = places < last
            source = np.where(before, table[self._parent[states], modes], states)
            table[states, modes] = self._child(source, np.where(before, last, places))

        step = max(_BLOCK // max(len(modes), 1), 1)
        for layer in self.layers[:-1]:
            rows = range(layer.start, layer.stop)
            parallel_map(fill, [rows[first : first + step] for first in range(0, len(rows), step)])
        return table

    def _child(self, states: np.ndarray, places: np.ndarray) -> np.ndarray:
        step = places - self._last[states]
        exists = (states >= 0) & (step < self._children[states])
        return np.where(exists, self._first_child[states] + step, -1)

    def product_state(self, factors: Array) -> Array:
        """``Π_i factors[m_i, i]`` for each state. ``factors[0]`` must be all ones."""
        modes = self.truncation.modes
        state = own = factors[self._repeats, np.append(modes, 0)[self._last]]
        for _ in range(min(self.truncation.particles, len(modes)) - 1):
            state = own * state[self._stem]
        return state

    @property
    def ancestry(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each state's parent, the mode of the particle that it adds, and its occupation."""
        return self._parent, np.append(self.truncation.modes, 0)[self._last], self._repeats

    def totals(self, weights: np.ndarray) -> np.ndarray:
        """``Σ_i m_i weights[i]`` for each state."""
        totals, ordered = np.zeros(len(self), weights.dtype), weights[self.truncation.modes]
        for layer in self.layers[1:]:
            totals[layer] = totals[self._parent[layer]] + ordered[self._last[layer]]
        return totals

    def product_outside(self, factors: np.ndarray, tails: np.ndarray, logs: np.ndarray) -> float:
        """The sum of ``product_state(factors)`` over all the states that are *not* kept.

        ``tails[m, i]`` is the sum of mode ``i``'s factors from ``m`` particles on, and ``logs`` is
        the logarithm of ``tails[0]``. Such a state is counted at its last ancestor that is kept.
        """
        order = np.argsort(self.truncation.rates, kind="stable")
        onward = np.append(np.cumsum(logs[order][::-1])[::-1], 0)
        kept = self.product_state(factors)
        # The next particle is in a later mode that has no room, or else in the last mode again.
        later = kept @ np.expm1(onward)[self._last + np.maximum(self._children, 1)]
        full = self._children == 0
        last = self._last[full]
        again = tails[self._repeats[full] + 1, order[last]] * np.exp(onward)[last + 1]
        return float(later + kept[self._stem[full]] @ again)

"""Which Fock states are kept, and their numbering."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError, TooLargeError
from ..numerics import memory
from ..numerics.arrays import Array
from ..numerics.threads import parallel_map
from ..problem import checks

# A level this little above the cutoff, relatively, is on it: 0.1 + 0.1 + 0.1 against 0.3.
_ROUNDING = 1e-12
# Bins of the histogram that counts states when the rates are unequal.
_BINS = 4096
_BYTES_PER_STATE = 160
# Entries of a table that one thread fills at a time.
_BLOCK = 2**17


def checked_limit(cutoff: object, particles: object) -> dict[str, Any]:
    """``cutoff`` and ``particles`` by name, of which exactly one must be given."""
    if (cutoff is None) == (particles is None):
        raise ProblemError(
            "Give one of cutoff and particles: cutoff=k keeps the states with Σ λ_i m_i <= k, "
            "and particles=p those with Σ m_i <= p."
        )
    return {
        "cutoff": None if cutoff is None else checks.positive("cutoff", cutoff),
        "particles": None if particles is None else checks.integer("particles", particles, 1),
    }


class Truncation:
    """The states with ``Σ λ_i m_i <= cutoff``, or with ``Σ m_i <= particles``.

    Attributes:
        rates: ``λ``: an array, or what stands in for one with more modes than an array could hold.
        ceiling: the highest level ``Σ λ_i m_i`` that is kept; infinite for ``particles``.
        particles: the most particles in a kept state.
        limit: ``cutoff`` and ``particles`` as they were given.
    """

    def __init__(
        self, rates: Any, cutoff: float | None = None, particles: int | None = None
    ) -> None:
        self.limit = limit = checked_limit(cutoff, particles)
        self.rates = rates
        self.lowest = float(rates.min())
        if limit["cutoff"] is None:
            self.ceiling, self.particles = math.inf, limit["particles"]
        else:
            self.ceiling = limit["cutoff"] * (1 + _ROUNDING)
            self.particles = math.floor(min(self.ceiling / self.lowest, 1e18))
        self._equal = self.lowest == rates.max()

    def __setstate__(self, state: dict[str, object]) -> None:
        # Release 0.1 pickled the limit under another name.
        vars(self).update({"limit" if key == "_limit" else key: state[key] for key in state})

    @cached_property
    def modes(self) -> np.ndarray:
        """The modes that a kept state can occupy, slowest first."""
        if not isinstance(self.rates, np.ndarray):
            if not self._equal:
                raise TooLargeError(
                    f"A cutoff on {memory.count(self.rates.size)} unequal rates needs a list of "
                    "them. Give particles instead."
                )
            self.require_memory(self.mode_count, 8)
            return np.arange(self.mode_count)
        order = np.argsort(self.rates, kind="stable")
        return order[self.rates[order] <= self.ceiling]

    @property
    def mode_count(self) -> int:
        """``len(modes)``, at any size."""
        if self._equal or self.ceiling == math.inf:
            return self.rates.size * (self.lowest <= self.ceiling)
        return len(self.modes)

    def slowest(self, count: int) -> np.ndarray:
        """``modes[:count]``, at any size."""
        return np.arange(min(count, self.mode_count)) if self._equal else self.modes[:count]

    def for_rates(self, rates: np.ndarray) -> "Truncation":
        """The same cutoff, on other modes."""
        return Truncation(rates, **self.limit)

    def widened(self, particles: int) -> "Truncation":
        """A truncation of the same kind, with room for about ``particles`` more particles."""
        if self.limit["cutoff"] is None:
            return Truncation(self.rates, particles=self.particles + particles)
        typical = self.lowest if self.fastest == self.lowest else self.rates[self.modes].mean()
        return Truncation(self.rates, self.limit["cutoff"] + particles * typical)

    @property
    def fastest(self) -> float:
        """The largest rate of a mode that can be occupied."""
        if self._equal or self.ceiling == math.inf:
            return float(self.rates.max())
        return float(self.rates[self.modes].max(initial=self.lowest))

    def spread(self, time: float) -> float:
        """A bound on ``t (A - λ_min)`` over the kept states."""
        return time * max(min(self.ceiling, self.particles * self.fastest) - self.lowest, 0.0)

    @property
    def cuts_levels(self) -> bool:
        """Whether some state of ``particles`` particles or fewer, in ``modes``, is left out."""
        return self.particles * self.fastest > self.ceiling

    def keeps(self, modes: ArrayLike) -> np.ndarray:
        """Whether the state with one particle in each of ``modes`` (the last axis) is kept."""
        modes = np.asarray(modes, dtype=object if self.rates.size >> 63 else int)
        levels = self.rates[modes].sum(axis=-1)
        return (modes.shape[-1] <= self.particles) & (levels <= self.ceiling)

    @cached_property
    def least_dimension(self) -> int:
        """A lower bound on the number of kept states, found without listing them.

        It is exact unless ``cuts_levels``, or the number is astronomical.
        """
        modes = self.mode_count
        if not self.cuts_levels:
            return math.comb(modes + self.particles, min(modes, self.particles, 200)) - 1
        # Rounding the rates up to whole bins can only lose states.
        ways = np.zeros(_BINS + 1)
        ways[0] = 1
        for width in np.ceil(self.rates[self.modes] / self.ceiling * _BINS).astype(int):
            padded = np.pad(ways, (0, -len(ways) % width)).reshape(-1, width)
            ways = np.minimum(padded.cumsum(axis=0).ravel()[: _BINS + 1], 1e200)
        return max(int(ways.sum()) - 1, self.particles)

    @property
    def below_top(self) -> int:
        """About how many kept states have room for one more particle."""
        count = self.least_dimension + 1
        return count * self.particles // max(self.mode_count + self.particles, 1)

    @property
    def way_out(self) -> str:
        """What to do when there are too many particles."""
        if (cutoff := self.limit["cutoff"]) is None:
            return "Lower particles."
        return (
            f"A cutoff of {cutoff:g} admits {memory.count(self.particles)} particles, since the "
            f"smallest damping rate is {self.lowest:g}. Lower cutoff, or give particles instead."
        )

    def require_memory(self, states: int, bytes_per_state: int) -> None:
        memory.require(
            states * bytes_per_state,
            f"A basis of at least {memory.count(states)} states",
            f"{self.way_out} MonteCarlo needs no basis.",
        )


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

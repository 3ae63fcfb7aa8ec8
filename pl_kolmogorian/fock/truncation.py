"""Which Fock states are kept."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError, TooLargeError
from ..numerics import memory
from ..problem import checks

# A level this little above the cutoff, relatively, is on it: 0.1 + 0.1 + 0.1 against 0.3.
_ROUNDING = 1e-12
# Bins of the histogram that counts states when the rates are unequal.
_BINS = 4096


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

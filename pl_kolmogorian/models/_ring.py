"""Equations that look the same from every site of a ring."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import memory
from ..problem import checks
from ..problem.lazy import FEW_ENTRIES, LazySDE, checked_rates, way_out
from ..problem.sde import Entries

_BYTES_PER_TERM = 300


class Ring(LazySDE):
    """``x_i' = Σ c x_{i+a} x_{i+b}``, with indices modulo ``N``.

    Attributes:
        stencil: ``{(a, b): c}``.
    """

    conditions = ""

    def __init__(
        self,
        stencil: Mapping[tuple[int, int], float],
        size: int,
        damping: ArrayLike,
        noise: float,
        forcing: float = 0.0,
    ) -> None:
        self._stencil = dict(stencil)
        # On a shorter ring, sites that the equation tells apart would be the same site.
        self._size = checks.integer("size", size, least=4)
        self._drive = checks.finite("forcing", forcing)
        checks.finite_array("coefficients", list(self._stencil.values()))
        super().__init__(checked_rates(damping, self._size), checks.positive("noise", noise))

    @property
    def stencil(self) -> dict[tuple[int, int], float]:
        return dict(self._stencil)

    @property
    def is_forced(self) -> bool:
        return bool(self._drive)

    @property
    def is_large(self) -> bool:
        return 2 * len(self._stencil) * self.size > FEW_ENTRIES

    def require_tensor(self) -> None:
        memory.require(
            _BYTES_PER_TERM * len(self._stencil) * self.size,
            f"The tensor of a ring of {memory.count(self.size)} sites",
            way_out("size"),
        )

    def _tensor(self) -> Entries:
        offsets = np.array([(0, a, b) for a, b in self._stencil])
        indices = (np.arange(self.size)[:, None, None] + offsets) % self.size
        return Entries(indices.reshape(-1, 3), np.tile(list(self._stencil.values()), self.size))

    @property
    def forces(self) -> Mapping[int, float]:
        if self._drive:
            self.require_listed()
        return dict.fromkeys(range(self.size), self._drive) if self._drive else {}

    @property
    def stand_in(self) -> "Ring":
        return self.shortened() if self.is_large and self.rates.min() == self.rates.max() else self

    def shortened(self) -> "Ring":
        """This drift on a ring just so long that no term reaches round it, or this long."""
        reach = max(abs(offset) for pair in self._stencil for offset in pair)
        size = min(self.size, 4 * reach + 4)
        short = Ring(self._stencil, size, self.rates.min(), self.noise, self._drive)
        short.conditions = self.conditions
        return short

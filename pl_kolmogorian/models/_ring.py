"""Equations that look the same from every site of a ring."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..problem import checks, memory
from ..problem.sde import Entries, QuadraticSDE

_BYTES_PER_TERM = 300


class Ring(QuadraticSDE):
    """``x_i' = Σ c x_{i+a} x_{i+b}``, with indices modulo ``N``.

    Attributes:
        stencil: ``{(a, b): c}``.
    """

    def __init__(
        self,
        stencil: Mapping[tuple[int, int], float],
        size: int,
        damping: Any,
        noise: float,
        forcing: float = 0.0,
    ) -> None:
        self._stencil = dict(stencil)
        # On a shorter ring, sites that the equation tells apart would be the same site.
        size = checks.integer("size", size, least=4)
        forcing = checks.finite("forcing", forcing)
        memory.require(
            _BYTES_PER_TERM * len(stencil) * size,
            f"A ring of {memory.count(size)} sites",
            "Lower size.",
        )
        offsets = np.array([(0, a, b) for a, b in stencil])
        indices = (np.arange(size)[:, None, None] + offsets) % size
        entries = Entries(indices.reshape(-1, 3), np.tile(list(stencil.values()), size))
        super().__init__(entries, damping, noise, size=size, forcing=np.full(size, forcing))

    @property
    def stencil(self) -> dict[tuple[int, int], float]:
        return dict(self._stencil)

"""Gradients by simultaneous perturbation (Spall, 1992), whose cost does not grow with the gates."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from ..fock.basis import Truncation
from ..numerics.arrays import plain
from .quantities import POSITIVE, Quantities

Model = Callable[[Quantities], torch.Tensor]
# After this many decay times, what is left of the start no longer bends the value.
_DECAYS = 20


class Spsa:
    """Moves every quantity at once, by a random ``±step``, and takes a central difference.

    It moves the quantities themselves. Moving each gate's angle on its own, as PennyLane's SPSA
    does, would add the variance of hundreds of directions that the quantities never take.

    Args:
        step: relative for positive quantities, and to the largest entry for the others. Where
            the value bends over a shorter distance than that, it is relative to that distance.
        directions: how many such differences are averaged.
    """

    def __init__(self, step: float, directions: int, seed: int | None) -> None:
        self.step, self.directions = step, directions
        self._rng = np.random.default_rng(seed)

    def __call__(
        self, first: Model, again: Model, quantities: Quantities, truncation: Truncation
    ) -> torch.Tensor:
        """``first(quantities)``, with a gradient that is estimated from ``again``."""
        names, tensors = zip(*quantities.needing_gradients(), strict=True)
        bends = _bends(quantities, truncation)

        def gradients(weights: torch.Tensor) -> list[torch.Tensor]:
            totals = [torch.zeros_like(value) for value in tensors]
            for _ in range(self.directions):
                ends = [
                    self._ends(name, value.detach(), bends.get(name, math.inf), truncation.fastest)
                    for name, value in zip(names, tensors, strict=True)
                ]
                low, high = (
                    again(quantities.changed(dict(zip(names, side, strict=True))))
                    for side in zip(*ends, strict=True)
                )
                change = (weights * (high - low)).sum() / self.directions
                for total, (start, stop) in zip(totals, ends, strict=True):
                    # For a complex move d(±1 ± i), this is the gradient of each part, as a pair.
                    total += (1 + total.is_complex()) * change / (stop - start).conj()
            return totals

        return _Estimated.apply(lambda: first(quantities), gradients, *tensors)

    def _ends(
        self, name: str, value: torch.Tensor, bend: float, fastest: float
    ) -> tuple[torch.Tensor, torch.Tensor]:
        signs = torch.tensor(self._rng.choice([-1.0, 1.0], (2, *value.shape)))
        move = self.step * (torch.complex(*signs) if value.is_complex() else signs[0])
        if name not in POSITIVE:
            move = move * min(float(value.abs().max()) or 1.0, bend)
            return value - move, value + move
        # A time near 0 has no size to go by. Its difference is one-sided, so its step is shorter.
        least = self.step / fastest if name == "time" else 0.0
        least = self.step**2 if name == "noise" and not value else least
        move = move * value.clamp(min=least).clamp(max=bend)
        return (value - move).clamp(min=0), (value + move).clamp(min=0)


def _bends(quantities: Quantities, truncation: Truncation) -> dict[str, float]:
    """The distance over which the value bends, where a quantity's own size does not tell."""
    lowest, damping = truncation.lowest, float(plain(quantities.damping))
    longest = float(plain(quantities.scaled_times).max())
    return {
        "cutoff": 2 * quantities.width,
        "time": 1 / (lowest * damping),
        "damping": damping / min(max(lowest * longest, 1), _DECAYS),
        "nodes": 1 / max(truncation.spread(longest), 1),
    }


class _Estimated(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, value: Callable[[], torch.Tensor], gradients: object, *_: torch.Tensor
    ) -> torch.Tensor:
        ctx.gradients = gradients
        return value()

    @staticmethod
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        return None, None, *ctx.gradients(weights)

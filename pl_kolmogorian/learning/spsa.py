"""Gradients by simultaneous perturbation (Spall, 1992), whose cost does not grow with the gates."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from .quantities import POSITIVE, Quantities

Model = Callable[[Quantities], torch.Tensor]


class Spsa:
    """Moves every quantity at once, by a random ``±step``, and takes a central difference.

    It moves the quantities themselves. Moving each gate's angle on its own, as PennyLane's SPSA
    does, would add the variance of hundreds of directions that the quantities never take.

    Args:
        step: relative for positive quantities, and to the largest entry for the others.
        directions: how many such differences are averaged.
    """

    def __init__(self, step: float, directions: int, seed: int | None) -> None:
        self.step, self.directions = step, directions
        self._rng = np.random.default_rng(seed)

    def __call__(self, first: Model, again: Model, quantities: Quantities) -> torch.Tensor:
        """``first(quantities)``, with a gradient that is estimated from ``again``."""
        names, tensors = zip(*quantities.needing_gradients(), strict=True)

        def gradients(weights: torch.Tensor) -> list[torch.Tensor]:
            totals = [torch.zeros_like(value) for value in tensors]
            for _ in range(self.directions):
                ends = [
                    self._ends(n, value.detach()) for n, value in zip(names, tensors, strict=True)
                ]
                low, high = (
                    again(replace(quantities, **dict(zip(names, side, strict=True))))
                    for side in zip(*ends, strict=True)
                )
                change = (weights * (high - low)).sum() / self.directions
                for total, (start, stop) in zip(totals, ends, strict=True):
                    # For a complex move d(±1 ± i), this is the gradient of each part, as a pair.
                    total += (1 + total.is_complex()) * change / (stop - start).conj()
            return totals

        return _Estimated.apply(lambda: first(quantities), gradients, *tensors)

    def _ends(self, name: str, value: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        signs = torch.tensor(self._rng.choice([-1.0, 1.0], (2, *value.shape)))
        move = self.step * (torch.complex(*signs) if value.is_complex() else signs[0])
        if name not in POSITIVE:
            move = move * (float(value.abs().max()) or 1.0)
            return value - move, value + move
        move = move * torch.where(value > 0, value, self.step)
        return (value - move).clamp(min=0), (value + move).clamp(min=0)


class _Estimated(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, value: Any, gradients: Any, *_: torch.Tensor) -> torch.Tensor:
        ctx.gradients = gradients
        return value()

    @staticmethod
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[Any, ...]:
        return None, None, *ctx.gradients(weights)

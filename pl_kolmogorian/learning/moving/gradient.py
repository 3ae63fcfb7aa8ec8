"""Slopes as a torch gradient. Each is found only when a backward pass needs it."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch.autograd.function import FunctionCtx

from ..quantities import Quantities
from .curve import Curve
from .point import Coordinate
from .stencil import Stencil, stencil


class Gradient:
    """Of the values of ``curves``, one for each start, in the quantities that need it.

    Attributes:
        tensors: those quantities.
    """

    def __init__(self, curves: Sequence[Curve], quantities: Quantities) -> None:
        self._curves = curves
        wanted = [
            (Coordinate(name), value)
            for name, value in quantities.needing_gradients()
            if name not in ("nodes", "weights")
        ]
        wanted += [
            (Coordinate("parameter", name=name), value)
            for name, value in quantities.parameters.items()
            if value.requires_grad
        ]
        self._firsts, self.tensors = [each[0] for each in wanted], [each[1] for each in wanted]
        self._stencils: dict[tuple[int, Coordinate], Stencil] = {}
        self._slopes: dict[tuple[int, Coordinate, int], float] = {}

    def zero(self) -> torch.Tensor:
        """Zeros of shape ``(starts, times)`` that have this gradient."""
        return _Zero.apply(self, *self.tensors)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._curves), len(self._curves[0].point.base.time)

    def parts(self) -> Iterator[tuple[int, int, int, Coordinate, int]]:
        """For each slope: its tensor and its entry there, and its start, coordinate and time."""
        rows, columns = map(range, self.shape)
        for number, (first, tensor) in enumerate(zip(self._firsts, self.tensors, strict=True)):
            for row, column in itertools.product(rows, columns):
                if first.kind == "time":
                    yield number, column, row, first._replace(entry=column), column
                    continue
                size = tensor.shape[-1] if tensor.ndim else 1
                offset = row * size if first.kind == "initial" else 0
                for entry in range(size):
                    yield number, offset + entry, row, first._replace(entry=entry), column

    def stencil(self, row: int, coordinate: Coordinate) -> Stencil:
        if (row, coordinate) not in self._stencils:
            point, own = self._curves[row].point, coordinate
            if coordinate.kind == "time":
                point, own = point.at(point.base.time[[coordinate.entry]]), Coordinate("time")
            self._stencils[row, coordinate] = stencil(point, own)
        return self._stencils[row, coordinate]

    def __call__(self, weights: np.ndarray) -> list[torch.Tensor]:
        """For each tensor, the gradient of ``Σ weights × values``."""
        totals = [np.zeros(tensor.numel()) for tensor in self.tensors]
        for number, entry, row, coordinate, column in self.parts():
            if weights[row, column]:
                if (key := (row, coordinate, column)) not in self._slopes:
                    slopes, _ = self._curves[row].slopes(self.stencil(row, coordinate), [column])
                    self._slopes[key] = slopes[0]
                totals[number][entry] += weights[row, column] * self._slopes[key]
        pairs = zip(totals, self.tensors, strict=True)
        return [torch.from_numpy(total).reshape(tensor.shape) for total, tensor in pairs]


class _Context(FunctionCtx):
    gradient: Gradient


class _Zero(torch.autograd.Function):
    @staticmethod
    def forward(ctx: _Context, gradient: Gradient, *_: torch.Tensor) -> torch.Tensor:
        ctx.gradient = gradient
        return torch.zeros(gradient.shape, dtype=torch.float64)

    @staticmethod
    def backward(ctx: _Context, weights: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        # Tied to the weights, so that a second derivative meets its refusal and is not 0.
        tie = 0 * weights.sum()
        return None, *(each + tie for each in ctx.gradient(weights.detach().numpy()))

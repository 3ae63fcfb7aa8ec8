"""``exp(tK) ψ`` for a sparse ``K`` whose entries are torch tensors."""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
import torch

from ..numerics import memory

# Each Taylor series covers this much of t‖K‖: longer ones lose digits to cancellation.
_STRIDE = 4.0


class Sparse:
    """A square matrix with ``values[n]`` at ``(rows[n], columns[n])``. Repeats add up."""

    def __init__(
        self, size: int, rows: np.ndarray, columns: np.ndarray, values: torch.Tensor
    ) -> None:
        self.rows, self.columns, self.values = rows, columns, values
        entries = (values.detach().numpy(), (rows, columns))
        self.matrix = scipy.sparse.csr_array(entries, (size, size))
        self.norm = float(abs(self.matrix).sum(axis=0).max(initial=0))

    @cached_property
    def transposed(self) -> "Sparse":
        other = copy.copy(self)
        other.rows, other.columns, other.matrix = self.columns, self.rows, self.matrix.T
        return other

    def __matmul__(self, vectors: torch.Tensor) -> torch.Tensor:
        """Times real or complex ``vectors``, of shape ``(size, count)``."""
        if not vectors.is_complex():
            return _Product.apply(self.values, vectors, self)
        parts = self @ torch.view_as_real(vectors).flatten(1)
        return torch.view_as_complex(parts.unflatten(1, (-1, 2)))


class _Product(torch.autograd.Function):
    """Keeps one vector for the gradient, where indexing would keep one number for each entry."""

    @staticmethod
    def forward(ctx: Any, _: torch.Tensor, vectors: torch.Tensor, sparse: Sparse) -> torch.Tensor:
        ctx.sparse = sparse
        ctx.save_for_backward(vectors)
        return torch.from_numpy(sparse.matrix @ vectors.detach().numpy())

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        sparse, (vectors,) = ctx.sparse, ctx.saved_tensors
        of_values = None
        if ctx.needs_input_grad[0]:
            of_values = (gradient[sparse.rows] * vectors[sparse.columns]).sum(1)
        return of_values, sparse.transposed @ gradient, None


def evolve(
    diagonal: torch.Tensor,
    sparse: Sparse,
    states: torch.Tensor,
    times: torch.Tensor,
    read: Callable[[torch.Tensor], torch.Tensor] = lambda states: states,
) -> list[torch.Tensor]:
    """``exp(t (diagonal + sparse)) states`` at each of ``times``, which may be in any order.

    ``diagonal`` and ``states`` have shape ``(size, count)``: each column has its own diagonal.
    Only what ``read`` makes of the states at each time is kept.
    """
    norm = sparse.norm + float(diagonal.detach().abs().max())
    products = math.ceil(8 * (float(times.detach().max()) * norm + len(times)))
    memory.require(
        3 * products * states.numel() * states.element_size() * torch.is_grad_enabled(),
        f"The gradient through {memory.count(products)} products on {len(states):,} states",
        "Lower time, cutoff or particles, or use torch.no_grad().",
    )
    found, now = [states] * len(times), times.new_zeros(())
    for n in times.argsort().tolist():
        span = float((times[n] - now).detach()) * norm
        steps = max(1, math.ceil(span / _STRIDE))
        step = (times[n] - now) / steps
        for _ in range(steps):
            term = states
            for order in range(1, _order(span / steps) + 1):
                term = (diagonal * term + sparse @ term) * (step / order)
                states = states + term
        found[n], now = read(states), times[n]
    return found


def _order(span: float) -> int:
    """Enough terms for the series, and for its derivatives at a time of 0."""
    order, term = 1, 1.0
    while term > 1e-16:
        order, term = order + 1, term * span / order
    return order

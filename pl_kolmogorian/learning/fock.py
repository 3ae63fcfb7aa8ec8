"""The value from the paper's sparse Kolmogorian, whose entries are torch tensors."""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
import torch

from ..fock.basis import Basis, Truncation
from ..fock.evolution import FORGOTTEN
from ..fock.kolmogorian import coupling_scales, linear_part, transitions
from ..fock.states import HermiteSeries, readout_factors
from ..numerics import memory
from ..numerics.arrays import add_at
from ..problem.problem import Problem
from .quantities import Quantities
from .tensors import tensor

# Each Taylor series covers this much of t‖K‖: longer ones lose digits to cancellation.
_STRIDE = 4.0


class TracedMatrix:
    """A square matrix with ``values[n]`` at ``(rows[n], columns[n])``. Repeats add up."""

    def __init__(
        self, size: int, rows: np.ndarray, columns: np.ndarray, values: torch.Tensor
    ) -> None:
        self.rows, self.columns, self.values = rows, columns, values
        entries = (values.detach().numpy(), (rows, columns))
        self.matrix = scipy.sparse.csr_array(entries, (size, size))
        self.norm = float(abs(self.matrix).sum(axis=0).max(initial=0))

    @cached_property
    def transposed(self) -> "TracedMatrix":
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
    def forward(
        ctx: Any, _: torch.Tensor, vectors: torch.Tensor, sparse: TracedMatrix
    ) -> torch.Tensor:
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
    sparse: TracedMatrix,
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


class TracedFock:
    """``v`` on a fixed basis, as a function of the quantities that torch can differentiate."""

    def __init__(self, problem: Problem, truncation: Truncation) -> None:
        self.problem, self.truncation = problem, truncation
        self.basis = Basis(truncation)
        self.expansion = HermiteSeries(problem.observable, truncation)
        self._places = np.array([self.basis.index(m) for m in self.expansion.states], dtype=int)
        self._patterns: dict[bool, tuple[np.ndarray, ...]] = {}

    @cached_property
    def levels(self) -> torch.Tensor:
        return tensor(self.basis.levels)[:, None]

    def softness(self, quantities: Quantities) -> torch.Tensor:
        """``S`` on each state."""
        if quantities.softness is None:
            return torch.ones(len(self.basis), dtype=torch.float64)
        return quantities.softness(self.basis.levels)

    def times(self, quantities: Quantities) -> torch.Tensor:
        """How long to evolve for: never past the time at which nothing is left."""
        return tensor(quantities.scaled_times).clamp(max=FORGOTTEN / self.truncation.lowest)

    def observable(self, quantities: Quantities) -> tuple[torch.Tensor, torch.Tensor]:
        """``ū`` and ``ψ(0)``."""
        noise = tensor(quantities.scaled_noise)
        mean, amplitudes = self.expansion.amplitudes(noise, quantities.observable)
        return mean, add_at(len(self.basis), self._places, amplitudes)

    def drift(self, quantities: Quantities, softness: torch.Tensor) -> TracedMatrix:
        """``S C S``."""
        sde = self.problem.sde
        indices, values = quantities.coefficients or (sde.indices, sde.values)
        own = quantities.drift is None
        if own not in self._patterns:
            self._patterns[own] = transitions(self.basis, indices)
        targets, sources, entries, factors = self._patterns[own]
        couplings = tensor(values) * tensor(coupling_scales(sde, indices))
        raising = (
            couplings[entries] * tensor(factors) * (quantities.scaled_noise / sde.noise) ** 0.5
        )
        linear = self._linear
        rows = np.concatenate([targets, sources, linear[0]])
        columns = np.concatenate([sources, targets, linear[1]])
        elements = torch.cat([raising, -raising, tensor(linear[2])]) / quantities.damping
        return TracedMatrix(
            len(self.basis), rows, columns, elements * softness[rows] * softness[columns]
        )

    @cached_property
    def _linear(self) -> tuple[np.ndarray, ...]:
        matrix = linear_part(self.problem.sde, self.basis).tocoo()
        return matrix.row.astype(int), matrix.col.astype(int), matrix.data

    def readouts(self, quantities: Quantities) -> torch.Tensor:
        """``ψ_out`` for each start, shape ``(starts, states)``."""
        noise, variance = tensor(quantities.scaled_noise), self.problem.initial_variance
        factors = (readout_factors(self.truncation, noise, x, variance) for x in quantities.starts)
        return torch.stack([self.basis.product_state(each) for each in factors])

    def __call__(self, quantities: Quantities) -> torch.Tensor:
        """Shape ``(starts, times)``. With a grid, the evolution is its LCHS sum."""
        readouts, softness = self.readouts(quantities), self.softness(quantities)
        if quantities.soft_readout:
            readouts = readouts * softness
        mean, state = self.observable(quantities)
        drift, state = self.drift(quantities, softness), (softness * state)[:, None]
        times, lowest = self.times(quantities), self.truncation.lowest
        if quantities.nodes is None:
            values = evolve(-self.levels, drift, state, times, readouts.matmul)
            return mean + torch.cat(values, dim=1)
        diagonal = -1j * (self.levels - lowest) * quantities.nodes
        terms = evolve(diagonal, drift, state * torch.ones_like(diagonal), times)
        sums = torch.stack([(each @ quantities.weights).real for each in terms], dim=1)
        return mean + readouts @ (sums * torch.exp(-lowest * times))

"""The layer's value from the sparse Kolmogorian."""

from functools import cached_property

import numpy as np
import torch

from ..fock.basis import Basis, Truncation
from ..fock.evolution import FORGOTTEN
from ..fock.kolmogorian import coupling_scales, linear_part, transitions
from ..fock.states import HermiteSeries, readout_factors
from ..numerics.arrays import add_at
from ..problem.problem import Problem
from .quantities import Quantities
from .sparse import Sparse, evolve
from .tensors import tensor


class FockModel:
    """``v`` on a fixed basis, as a differentiable function of the quantities."""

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

    def drift(self, quantities: Quantities, softness: torch.Tensor) -> Sparse:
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
        return Sparse(len(self.basis), rows, columns, elements * softness[rows] * softness[columns])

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

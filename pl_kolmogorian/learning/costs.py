"""Costs and errors as smooth functions of a layer's quantities, for use in a loss.

They follow from a few norms of each circuit. The paper's case has those in closed form, here. Any
other takes them from the planner, in ``planned.py``.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import brentq

from ..fock.basis import Truncation
from ..fock.kolmogorian import coupling_scales, hopping_rates
from ..fock.states import HermiteSeries, displacement
from ..lchs.accuracy import GRID_SHARE, ROUGHEST, grid_within
from ..lchs.grid import Grid, real_half
from ..lchs.kernels import error_bound
from ..numerics.arrays import Array, add_at
from ..problem.problem import Problem
from .fock import TracedFock, evolve
from .quantities import Quantities
from .tensors import first_order, tensor

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(12)


class Circuit(NamedTuple):
    """What the cost of one start and time follows from.

    Attributes:
        scale: what multiplies the error of the evolution.
        tolerance: what the grid and the polynomial may add to the value.
        spread: the spectral width that a grid must span.
        per_node, turning: at the node ``κ``, the simulation's angle is ``κ per_node + turning``.
        fitted: makes the method's own grid.
        queries: counts those on that grid. None where they are one polynomial's degree.
    """

    scale: torch.Tensor
    tolerance: float
    spread: torch.Tensor
    per_node: torch.Tensor
    turning: torch.Tensor
    fitted: Callable[[], Grid]
    queries: Callable[[], int] | None = None


class Costs(ABC):
    """What the coherent circuit would cost. No circuit runs.

    Each attribute is a differentiable scalar, found when it is first read: the worst case over a
    batch of times and starts. A grid that is not trained is held fixed in the derivatives.

    Args:
        grid: the method's.
    """

    def __init__(self, quantities: Quantities, tolerance: float, grid: str | Grid) -> None:
        self._quantities, self._tolerance, self._choice = quantities, tolerance, grid

    def __repr__(self) -> str:
        """It names the attributes and does not read them, since each takes time to find."""
        return "<Costs, with the attributes queries, shots, readout_norm, grid_bound and leak>"

    @property
    @abstractmethod
    def readout_norm(self) -> torch.Tensor:
        """The norm of the readout state."""

    @property
    @abstractmethod
    def leak(self) -> torch.Tensor:
        """What the cutoff loses."""

    @property
    @abstractmethod
    def _bases(self) -> list[tuple[Array, list[Circuit]]]:
        """The circuits of each basis that has a share in the costs, with the largest basis last."""

    @cached_property
    def shots(self) -> torch.Tensor:
        """The shots that bring one standard error down to the tolerance."""
        return self._worst(
            lambda each: (each.scale * self._half(each)[1].abs().sum() / self._tolerance) ** 2
        )

    @cached_property
    def queries(self) -> torch.Tensor:
        """Uses of the block encoding. For one polynomial, its degree before it is rounded up."""
        return first_order(self._worst(self._queries), "Use a first-order optimiser.")

    @cached_property
    def grid_bound(self) -> torch.Tensor:
        """The grid's ``error_bound``, in operator norm, at the widest spread."""
        if not (circuits := self._bases[-1][1]):
            return self._zero
        widest = max(circuits, key=lambda each: each.spread.item())
        nodes, weights = self._half(widest)
        whole = torch.cat([-nodes, nodes]), torch.cat([weights.conj(), weights]) / 2
        return error_bound(*whole, widest.spread)

    def demands(self) -> tuple[float, float]:
        """:meta private: The widest spread, and the least error that an evolution is allowed."""
        circuits = self._bases[-1][1]
        spread = max((each.spread.item() for each in circuits), default=0.0)
        return spread, min((c.tolerance / c.scale.item() for c in circuits), default=math.inf)

    def grid_for_all(self) -> Grid:
        """:meta private: One grid that serves every time and start."""
        return grid_within(self._choice, *self.demands())

    @property
    def _zero(self) -> torch.Tensor:
        """The cost of no circuit. Its gradient is 0 rather than missing."""
        traced = self._quantities.needing_gradients()
        return sum((0 * each.real.sum() for _, each in traced), tensor(0.0))

    def _worst(self, cost: Callable[[Circuit], torch.Tensor]) -> torch.Tensor:
        parts = (s * torch.stack([*map(cost, each)]).max() for s, each in self._bases if each)
        return sum(parts, self._zero)

    def _half(self, circuit: Circuit) -> tuple[torch.Tensor, torch.Tensor]:
        if self._quantities.nodes is not None:
            return self._quantities.nodes, self._quantities.weights
        return _half_of(self._choice if isinstance(self._choice, Grid) else circuit.fitted())

    def _queries(self, circuit: Circuit) -> torch.Tensor:
        def degree(nodes: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
            allowed = (1 - GRID_SHARE) * circuit.tolerance / circuit.scale / weights.abs().sum()
            angle = nodes.abs().max() * circuit.per_node + circuit.turning
            return _degree(angle, allowed.clamp(max=ROUGHEST))

        found = degree(*self._half(circuit))
        if circuit.queries is None:
            return found.clamp(min=0)
        # The count, which moves in proportion to one polynomial for the whole angle.
        own = degree(*_half_of(circuit.fitted())).detach()
        return circuit.queries() * (found + 1) / (own + 1)


class PaperCosts(Costs):
    """Those of ``slots``, under the paper's conditions."""

    def __init__(
        self, quantities: Quantities, truncation: Truncation, tolerance: float, grid: str | Grid
    ) -> None:
        super().__init__(quantities, tolerance, grid)
        self._problem, self._truncation = quantities.base, truncation
        self._times = tensor(quantities.scaled_times)
        self._noise = tensor(quantities.scaled_noise)

    @cached_property
    def readout_norm(self) -> torch.Tensor:
        """``exp(Σ λ_i x_i² / q)``."""
        return torch.exp(self._squared_displacements.max() / 2)

    @cached_property
    def leak(self) -> torch.Tensor:
        """How far the state is from the uncut one: a bound, up to its quadrature in time."""
        return _leak(self._problem, self._truncation, self._quantities)

    @cached_property
    def _bases(self) -> list[tuple[Array, list[Circuit]]]:
        truncation, tolerance = self._truncation, self._tolerance
        top = self._slots.sum().round().item() * truncation.fastest
        in_use = np.clip(top - truncation.lowest, 0, truncation.spread(1.0))

        def circuit(time: torch.Tensor, scale: torch.Tensor) -> Circuit:
            own = self._choice, time.item() * in_use, tolerance / scale.item()
            angles = time * self._centre, time * self._drift_alpha
            fitted = functools.partial(grid_within, *own)
            return Circuit(scale, tolerance, time * truncation.spread(1.0), *angles, fitted)

        return [(1.0, [*map(circuit, self._times, self._scales)])]

    @cached_property
    def _squared_displacements(self) -> torch.Tensor:
        rates, starts = self._truncation.rates, self._quantities.starts
        return torch.stack([displacement(rates, self._noise, x).square().sum() for x in starts])

    @cached_property
    def _slots(self) -> torch.Tensor:
        """For the first slot, the second and so on, how far the soft cutoff has it in use."""
        counts = np.arange(1, self._truncation.particles + 1)
        softness = self._quantities.softness
        return (
            tensor(counts > 0) if softness is None else softness(counts * self._truncation.lowest)
        )

    @cached_property
    def _scales(self) -> torch.Tensor:
        """What multiplies the error of the evolution, at each time."""
        quantities, truncation = self._quantities, self._truncation
        expansion = HermiteSeries(self._problem.observable, truncation)
        state = expansion.amplitudes(self._noise, quantities.observable)[1]
        if self._problem.initial_variance is None:
            counts = torch.arange(1, truncation.particles + 1)
            terms = torch.cumprod(self._squared_displacements.max() / counts, 0)
            readout = (self._slots * terms).sum().clamp(min=1e-300).sqrt()
        else:
            readouts = TracedFock(self._problem, truncation).readouts(quantities)
            readout = readouts[:, 1:].norm(dim=1).max()
        return (state.norm() * readout * torch.exp(-truncation.lowest * self._times)).clamp(1e-150)

    @property
    def _centre(self) -> torch.Tensor:
        return self._slots.sum() * self._truncation.fastest / 2

    @cached_property
    def _drift_alpha(self) -> torch.Tensor:
        sde, truncation = self._problem.sde, self._truncation
        indices, values = self._quantities.coefficients or (sde.indices, sde.values)
        acts = np.flatnonzero(truncation.keeps(indices[:, :1]) & truncation.keeps(indices[:, 1:]))
        couplings = (tensor(values) * tensor(coupling_scales(sde, indices)))[acts]
        longest = add_at(sde.size, indices[acts, 0], couplings**2).max().clamp(min=1e-300)
        channels = np.unique(indices[acts, 1:], axis=0, return_counts=True)[1].max(initial=0)
        pairs = (self._slots * torch.arange(len(self._slots))).sum()
        quadratic = pairs * torch.sqrt(
            2 * int(channels) * longest * self._noise / sde.noise + 1e-300
        )
        widest = add_at(sde.size, sde.linear.row, np.abs(hopping_rates(sde))).max()
        return (quadratic + self._slots.sum() * widest) / self._quantities.damping


def _half_of(grid: Grid) -> tuple[torch.Tensor, torch.Tensor]:
    nodes, weights = real_half(grid.nodes, grid.weights)
    return tensor(nodes), tensor(weights)


def _degree(angle: torch.Tensor, allowed: torch.Tensor) -> torch.Tensor:
    """Where the tail of the Jacobi–Anger series falls to ``allowed``, by Debye's form of J_n."""
    angle = angle.clamp(min=1e-9)

    def excess(order: torch.Tensor) -> torch.Tensor:
        decay = torch.arccosh(order / angle)
        log = order * (decay.tanh() - decay) - torch.log(2 * math.pi * order * decay.tanh()) / 2
        return log + torch.log(2 / -torch.expm1(-decay) / allowed)

    with torch.no_grad():
        low = float(angle) * (1 + 1e-9)
        root = tensor(brentq(lambda order: float(excess(tensor(order))), low, 3 * low + 60))
        derivative = (excess(root * (1 + 1e-7)) - excess(root)) / (1e-7 * root)
    # A Newton step from the root leaves it where it is, and carries its derivative. The tail
    # starts one past the degree, and rounding up adds a half on average.
    return root - excess(root) / derivative - 0.5


def _leak(problem: Problem, truncation: Truncation, quantities: Quantities) -> torch.Tensor:
    """The weight that the cutoff keeps from flowing to higher states.

    By Duhamel's formula, ``‖ψ(t) - ψ_k(t)‖`` is at most

        exp(-λt) ‖(1 - S) ψ(0)‖ + ∫ exp(-λ(t - s)) ‖(C - S C S) ψ_k(s)‖ ds,

    with ``S`` the cutoff, hard or soft. This is its largest value over the times.
    """
    model = TracedFock(problem, _one_step_past(problem, truncation, quantities))
    basis, lowest = model.basis, truncation.lowest
    kept = basis.levels <= truncation.ceiling
    kept[basis.layers[truncation.particles].stop :] = False
    softness = model.softness(quantities) * tensor(kept)
    state = model.observable(quantities)[1]
    whole, cut = (
        model.drift(quantities, torch.ones_like(softness)),
        model.drift(quantities, softness),
    )
    times = model.times(quantities)
    moments = times[:, None] * tensor((1 + _POINTS) / 2)
    states = torch.cat(evolve(-model.levels, cut, (softness * state)[:, None], moments.ravel()), 1)
    rates = (whole @ states - cut @ states).norm(dim=0).reshape(moments.shape)
    flowed = (torch.exp(lowest * (moments - times[:, None])) * rates) @ tensor(_WEIGHTS) * times / 2
    dropped = torch.cat([(1 - softness) * state, _beyond(model, quantities)]).norm()
    return (torch.exp(-lowest * times) * dropped + flowed).max()


def _one_step_past(problem: Problem, truncation: Truncation, quantities: Quantities) -> Truncation:
    """A truncation that holds all that ``C`` makes of a kept state."""
    sde, rates = problem.sde, truncation.rates
    if np.isinf(truncation.ceiling):
        return Truncation(rates, particles=truncation.particles + 1)
    i, j, k = rates[(quantities.coefficients or (sde.indices,))[0]].T
    jumps = np.concatenate([j + k - i, np.diff(rates[np.array(sde.linear.coords)], axis=0)[0]])
    return Truncation(rates, cutoff=truncation.ceiling + np.abs(jumps).max(initial=0))


def _beyond(model: TracedFock, quantities: Quantities) -> torch.Tensor:
    """The amplitudes of the observable that lie past even the model's basis."""
    observable = model.problem.observable
    degree = max((sum(power for _, power in term) for term in observable.terms), default=0)
    expansion = HermiteSeries(
        observable, Truncation(model.truncation.rates, particles=max(degree, 1))
    )
    amplitudes = expansion.amplitudes(tensor(quantities.scaled_noise), quantities.observable)[1]
    return amplitudes[[n for n, m in enumerate(expansion.states) if not model.truncation.keeps(m)]]

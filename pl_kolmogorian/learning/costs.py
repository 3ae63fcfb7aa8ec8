"""Costs and errors as smooth functions of a layer's quantities, for use in a loss."""

import math
from functools import cached_property
from typing import NoReturn

import numpy as np
import torch
from scipy.optimize import brentq

from ..errors import ProblemError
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
_STEADY_ONLY = ("queries", "shots", "readout_norm", "leak")


class Costs:
    """What the coherent ``slots`` circuit would cost. No circuit runs.

    Each attribute is a differentiable scalar, found when it is first read: the worst case over a
    batch of times and starts. A grid that is not trained is held fixed in the derivatives.
    """

    def __init__(
        self, quantities: Quantities, truncation: Truncation, tolerance: float, grid: str | Grid
    ) -> None:
        self._problem, self._truncation, self._quantities = quantities.base, truncation, quantities
        self._tolerance, self._choice = tolerance, grid
        self._times = tensor(quantities.scaled_times)
        self._noise = tensor(quantities.scaled_noise)

    @cached_property
    def readout_norm(self) -> torch.Tensor:
        """``exp(Σ λ_i x_i² / q)``."""
        return torch.exp(self._squared_displacements.max() / 2)

    @cached_property
    def shots(self) -> torch.Tensor:
        """The shots that bring one standard error down to the tolerance."""
        total = torch.stack([weights.abs().sum() for _, weights in self._grids])
        return ((self._scales * total).max() / self._tolerance) ** 2

    @cached_property
    def queries(self) -> torch.Tensor:
        """Uses of the block encoding: the polynomial's degree, before it is rounded up."""
        degrees = []
        for time, scale, (nodes, weights) in zip(
            self._times, self._scales, self._grids, strict=True
        ):
            allowed = (1 - GRID_SHARE) * self._tolerance / scale / weights.abs().sum()
            angle = time * (nodes.abs().max() * self._centre + self._drift_alpha)
            degrees.append(_degree(angle, allowed.clamp(max=ROUGHEST)))
        return first_order(torch.stack(degrees).max().clamp(min=0), "Use a first-order optimiser.")

    @cached_property
    def grid_bound(self) -> torch.Tensor:
        """The grid's ``error_bound``, in operator norm, at the longest time."""
        latest = int(self._times.argmax())
        return _grid_bound(*self._grids[latest], self._times[latest] * self._truncation.spread(1.0))

    @cached_property
    def leak(self) -> torch.Tensor:
        """How far the state is from the uncut one: a bound, up to its quadrature in time."""
        return _leak(self._problem, self._truncation, self._quantities)

    def largest_scale(self) -> float:
        """:meta private: The most that multiplies the error of the evolution."""
        return self._scales.max().item()

    def grid_for_all(self) -> Grid:
        """:meta private: One grid that serves every time and start."""
        spread = self._truncation.spread(self._times.max().item())
        return grid_within(self._choice, spread, self._tolerance / self.largest_scale())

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

    @cached_property
    def _grids(self) -> list[tuple[torch.Tensor, torch.Tensor]]:
        """The half grid at each time."""
        if self._quantities.nodes is not None:
            return [(self._quantities.nodes, self._quantities.weights)] * len(self._times)
        top = self._slots.sum().round().item() * self._truncation.fastest
        spread = np.clip(top - self._truncation.lowest, 0, self._truncation.spread(1.0))
        grids = (
            grid_within(self._choice, time * spread, self._tolerance / scale)
            for time, scale in zip(self._times.tolist(), self._scales.tolist(), strict=True)
        )
        halves = (real_half(grid.nodes, grid.weights) for grid in grids)
        return [(tensor(nodes), tensor(weights)) for nodes, weights in halves]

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


class GridCosts:
    """The one cost that is smooth in the moving frame: ``grid_bound``, for half of a grid.

    The spectral width is held fixed in its derivatives.
    """

    def __init__(self, nodes: torch.Tensor, weights: torch.Tensor, spread: float) -> None:
        self.grid_bound = _grid_bound(nodes, weights, spread)

    def __getattr__(self, name: str) -> NoReturn:
        if name in _STEADY_ONLY:
            raise no_cost(name)
        raise AttributeError(name)


def no_cost(name: str) -> ProblemError:
    return ProblemError(
        f"{name}: in the moving frame a circuit is compiled anew for each value, so its only "
        "smooth cost is the grid_bound of Quantum. resources(layer.problem, layer.method) counts "
        "the rest."
    )


def _grid_bound(nodes: torch.Tensor, weights: torch.Tensor, spread: Array) -> torch.Tensor:
    whole = torch.cat([-nodes, nodes]), torch.cat([weights.conj(), weights]) / 2
    return error_bound(*whole, spread)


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

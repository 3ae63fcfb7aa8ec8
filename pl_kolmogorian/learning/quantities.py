"""The numbers that a layer's value depends on, and the plain problem and method that they make."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TypeVar

import numpy as np
import torch

from ..errors import ProblemError
from ..fock.basis import Basis, Truncation
from ..lchs.grid import Nodes
from ..methods.calibration import with_numbers
from ..methods.fock import Fock
from ..methods.quantum import Quantum
from ..numerics.arrays import Array, add_at, common, is_traced, plain
from ..problem.observables import Observable, Timed
from ..problem.problem import Problem
from ..problem.sde import QuadraticSDE

# A drift that is further than this from divergence-free, relatively, is a mistake, not rounding.
_NEAR = 1e-4
_Method = TypeVar("_Method", bound=Fock | Quantum)
NAMES = ("noise", "time", "initial", "damping", "drift", "observable", "cutoff", "grid")
#: This, before its name, makes the field of a parameter of the equation.
PARAMETER = "parameter_"
#: These fields are positive, or 0 for a time.
POSITIVE = ("noise", "time", "damping", "cutoff")


class DriftSpace:
    """The divergence-free drifts that share an equation's pattern of terms.

    Their coefficients are at ``indices``: every order of each triple ``{i, j, k}`` that it has.
    The conditions fall into groups that share no coefficient, so the projection onto them is a
    few sums, with no matrix.
    """

    def __init__(self, sde: QuadraticSDE) -> None:
        orders = [sde.indices[:, order] for order in itertools.permutations(range(3))]
        self.indices, place = np.unique(np.concatenate(orders), axis=0, return_inverse=True)
        self.start = np.zeros(len(self.indices))
        self.start[place.ravel()[: len(sde.values)]] = sde.values
        self._size = sde.size
        i, j, k = self.indices.T
        self._mirror = np.lexsort((j, k, i))
        # Energy: Σ λ_i c_ijk = 0 over the orders of each triple.
        triples = np.unique(np.sort(self.indices), axis=0, return_inverse=True)[1].ravel()
        self._conditions = [(triples, torch.tensor(sde.damping[i]))]
        # Volume: Σ_i c_iik = 0 for each k, within what the first condition leaves.
        trace = self._satisfy(torch.tensor(1.0 * (i == j) + (i == k)))
        trace[trace.abs() < 1e-12] = 0
        self._conditions.append((np.where(i == j, k, np.where(i == k, j, i)), trace))

    def project(self, values: torch.Tensor) -> torch.Tensor:
        """The nearest symmetric, divergence-free coefficients."""
        return self._satisfy((values + values[self._mirror]) / 2)

    def checked(self, drift: torch.Tensor) -> torch.Tensor:
        """The coefficients of a user's ``drift``, given at ``indices`` or as a dense tensor."""
        size, count = self._size, len(self.indices)
        if drift.shape not in ((count,), (size,) * 3):
            raise ProblemError(
                f"drift must have shape ({count},), for layer.drift_indices, or {(size,) * 3}. "
                f"It has shape {tuple(drift.shape)}."
            )
        values = drift if drift.ndim == 1 else drift[tuple(self.indices.T)]
        if drift.count_nonzero() > values.count_nonzero():
            raise ProblemError("drift has terms that the equation lacks: see layer.drift_indices.")
        symmetric = (values + values[self._mirror]) / 2
        if (self.project(values) - symmetric).norm() > _NEAR * symmetric.norm():
            raise ProblemError("drift is not divergence-free.")
        return values

    def _satisfy(self, values: torch.Tensor) -> torch.Tensor:
        for groups, normal in self._conditions:
            count = int(groups.max(initial=0)) + 1
            squares = add_at(count, groups, normal**2).clamp(min=1e-300)
            values = values - normal * (add_at(count, groups, normal * values) / squares)[groups]
        return values


@dataclass(frozen=True)
class Quantities:
    """Each field is a tensor if it is trained or overridden, and else the problem's own number.

    Scaling the damping by ``s`` is the same as running for ``s t`` with the noise and the drift
    over ``s``. That leaves the rates, and so the basis, as they are.

    Attributes:
        base: the problem that they start from.
        soft_readout: whether ``S`` also multiplies the readout state. The value then passes
            from one hard cutoff's to the next with no bump between.
        time: any shape.
        initial: shape ``(..., N)``.
        damping: ``s``.
        drift: coefficients in ``space``, not yet projected. None is the equation's own.
        observable: the weights of its terms. None is its own.
        cutoff: the soft cutoff. None is the hard one alone.
        nodes, weights: half of a grid: the real part of their sum is taken. None leaves the
            choice to the method.
        parameters: the equation's own that move, by name. The paper's case has none.
        noise: ``q``, or the largest rate. None is the equation's own.
        timed: an observable in place of that of ``base``. Its ``t`` is among ``parameters``.
    """

    base: Problem
    noise: Array
    time: Array
    initial: Array
    space: DriftSpace | None
    width: float
    soft_readout: bool = False
    damping: Array = 1.0
    drift: Array = None
    observable: Array = None
    cutoff: Array = None
    nodes: Array = None
    weights: Array = None
    parameters: Mapping[str, Array] = field(default_factory=dict)
    timed: Timed | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the value: the batch of starts, then the batch of times."""
        return (*np.shape(self.initial)[:-1], *np.shape(self.time))

    @property
    def starts(self) -> Array:
        return self.initial.reshape(-1, self.initial.shape[-1])

    @property
    def scaled_times(self) -> Array:
        _, time, damping = common(self.time, self.damping)
        return time.reshape(-1) * damping

    @property
    def scaled_noise(self) -> Array:
        return (self.base.sde.noise if self.noise is None else self.noise) / self.damping

    @property
    def coefficients(self) -> tuple[np.ndarray, Array] | None:
        """The indices and values of ``c``, unless it is the equation's own."""
        if self.drift is None or self.space is None:
            return None
        return self.space.indices, self.space.project(self.drift)

    @property
    def softness(self) -> Callable[[np.ndarray], Array] | None:
        """``S = sigmoid((k - level) / width)``, as a function of the level."""
        if self.cutoff is None:
            return None
        return lambda levels: (
            (self.cutoff - common(levels, self.cutoff)[1]) / self.width
        ).sigmoid()

    @property
    def half_grid(self) -> Nodes | None:
        return None if self.nodes is None else Nodes(self.nodes, self.weights, 0)

    def needing_gradients(self) -> Iterator[tuple[str, Array]]:
        """In the order of the fields, on which a seeded SPSA gradient depends."""
        for each in fields(self):
            if is_traced(value := getattr(self, each.name)) and value.requires_grad:
                yield each.name, value
        for name, value in self.parameters.items():
            if value.requires_grad:
                yield PARAMETER + name, value

    def changed(self, values: Mapping[str, Array]) -> "Quantities":
        """With other tensors for some of those of ``needing_gradients``."""
        own = {name: value for name, value in values.items() if not name.startswith(PARAMETER)}
        moved = {name: values.get(PARAMETER + name, each) for name, each in self.parameters.items()}
        return replace(self, **own, parameters=moved)

    @property
    def equation(self) -> Problem:
        """``base`` at these parameters and this noise. Numbers typed as text follow them."""
        parameters = {name: value.item() for name, value in self.parameters.items()}
        return with_numbers(self.base, parameters, number(self.noise))

    @property
    def problem(self) -> Problem:
        """As ``solve`` takes it."""
        problem = reweighted(self.equation, self.base, self.observable)
        sde, scale, drift = problem.sde, float(plain(self.damping)), self.coefficients
        if scale != 1 or drift is not None:
            drift = None if drift is None else (drift[0], plain(drift[1]))
            sde = sde.changed(sde.noise, scale * sde.damping, drift)
        initial = problem.initial if problem.is_stationary else plain(self.initial)
        return replace(problem, sde=sde, initial=initial, time=plain(self.time))

    def method(self, start: _Method, truncation: Truncation) -> _Method:
        """The cutoff follows the damping, so that the basis is the one that was trained on."""
        scale = float(plain(self.damping))
        if self.cutoff is not None:
            levels = kept_levels(truncation)
            below = levels[levels <= float(plain(self.cutoff))]
            if len(below) < len(levels):
                cutoff = below.max(initial=truncation.lowest)
                return replace(start, cutoff=scale * cutoff, particles=None)
        return start if start.cutoff is None else replace(start, cutoff=scale * start.cutoff)


def number(value: Array) -> float | None:
    return None if value is None else float(plain(value))


def reweighted(problem: Problem, base: Problem, weights: Array) -> Problem:
    """With the terms of the observable of ``base``, or of its later part, at these weights."""
    if weights is None:
        return problem
    later = Observable(dict(zip(base.later.terms, plain(weights).tolist(), strict=True)))
    return replace(problem, observable=problem.asking(later))


def kept_levels(truncation: Truncation) -> np.ndarray:
    """The distinct values of ``Σ λ m``, rising."""
    levels = np.sort(Basis(truncation.for_rates(np.unique(truncation.rates))).levels)
    return levels[1:][np.diff(levels) > 1e-10 * levels[1:]]

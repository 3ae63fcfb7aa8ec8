"""Exact evolution on the truncated basis, with the bound that it gives on its own error."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy  # Its parts load on first use.

from ..numerics import krylov, memory
from ..numerics.duration import mention
from ..numerics.krylov import by_blocks, length
from ..numerics.threads import one_blas_thread
from ..problem.conditions import require_divergence_free
from ..problem.observables import Observable
from ..problem.problem import Problem, readout_norm
from .basis import Basis, Truncation
from .kolmogorian import Drift
from .leak import Side, leak_form, residual_bound
from .states import (
    HermiteSeries,
    NoBoundError,
    observable_tail,
    readout_factors,
    readout_size,
    readout_tail,
)

#: Away from the vacuum everything decays as exp(-λ_min t), which underflows beyond this.
FORGOTTEN = 750.0
_BYTES_PER_STATE = 8 * krylov.VECTORS + 200
# What a product costs beside its transitions, in units of a transition (a few nanoseconds).
_WORK_PER_STATE, _WORK_PER_CALL = 4, 10_000
_SECONDS_PER_WORK = 3e-9


class Solution(NamedTuple):
    """Each array has one number for each of the problem's times.

    Attributes:
        values: ``ū + ⟨ψ_out| exp(tK) |ψ(0)⟩`` on the kept states.
        bounds: on their distance from ``v``; None if unknown.
        rounding: the part of ``bounds`` that allows for the arithmetic. No cutoff lowers it.
        cause: why ``bounds`` is None.
        wider: the values at the higher cutoff that sharpened ``bounds``, if one did.
    """

    values: np.ndarray
    bounds: np.ndarray | None
    rounding: np.ndarray
    cause: str = ""
    wider: np.ndarray | None = None


def product_work(states: float, transitions: float) -> float:
    """The cost of one product with the generator, in the units of ``most_work``."""
    return transitions + _WORK_PER_STATE * states + _WORK_PER_CALL


def truncated_solution(
    problem: Problem, truncation: Truncation, most_work: float = math.inf
) -> Solution:
    """The values and their bounds. Raises ``TooSlowError`` early if ``most_work`` will not do."""
    # BLAS's threads would compete with ours, and make the last bits depend on the cores.
    with one_blas_thread():
        return _solution(problem, truncation, most_work)


def _solution(problem: Problem, truncation: Truncation, most_work: float) -> Solution:
    evolution = _KrylovSolve(problem, truncation, most_work)
    leak = leak_form(problem.sde, evolution.basis, evolution.drift)
    path = evolution.forward(leak)
    values, decay, places = evolution.values(path), evolution.decay, evolution.places(path)
    rounding, kept = np.spacing(np.abs(values)), scipy.linalg.norm(evolution.readout)
    try:
        tail = observable_tail(problem, problem.later, truncation)
        if leak is not None and not tail and not path.leaks.any():
            # Nothing leaves the basis, so the readout state's norm may be infinite.
            rounding += decay * path.errors[places] * kept
            return Solution(values, rounding, rounding)
        norm = readout_size(problem)
    except NoBoundError as cause:
        return Solution(values, None, rounding, str(cause))
    rounding += decay * path.errors[places] * np.where(evolution.times > 0, norm, kept)
    # The true value lies within the product of the two norms from the mean.
    bounds = norm * math.hypot(length(evolution.state), tail) + abs(path.overlaps[places])
    if leak is not None:
        forward = Side(path, tail)
        backward = Side(evolution.backward(leak), readout_tail(problem, evolution.basis))
        gap = max(leak.level - truncation.lowest, 0.0)
        found = [residual_bound(forward, backward, gap, time) for time in evolution.times]
        bounds = np.minimum(bounds, found)
    return Solution(values, decay * bounds + rounding, rounding)


class _KrylovSolve:
    """The two states and the generator, with the vacuum and ``exp(-λ_min t)`` taken out."""

    def __init__(self, problem: Problem, truncation: Truncation, most_work: float) -> None:
        sde = problem.sde
        require_divergence_free(sde)
        readout_norm(sde.damping, sde.noise, problem.initial)
        truncation.require_memory(truncation.least_dimension, _BYTES_PER_STATE)
        if product_work(truncation.least_dimension, 0) * krylov.VECTORS > most_work:
            raise krylov.TooSlowError("The evolution would take too long.")
        self.basis = basis = Basis(truncation)
        truncation.require_memory(len(basis), _BYTES_PER_STATE)
        self._mean, self.state = self._expanded(problem.later, sde.noise)
        if problem.earlier is None:
            start = problem.initial, problem.initial_variance
            self.readout = basis.product_state(readout_factors(truncation, sde.noise, *start))
            self.readout[0] = 0
        else:
            # From the steady Gaussian, the readout is the earlier observable's own state.
            mean, self.readout = self._expanded(problem.earlier, sde.noise)
            self._mean *= mean
        self.drift = Drift(sde, basis)
        self._damping = np.maximum(basis.levels - truncation.lowest, 0)
        self._work, self._has_spoken = product_work(len(basis), self.drift.transitions), False
        self._products = most_work / self._work
        times = np.atleast_1d(problem.time)
        remembered = times <= FORGOTTEN / truncation.lowest
        self.times = np.where(remembered, times, 0)
        self.decay = np.exp(-truncation.lowest * self.times) * remembered

    def _expanded(self, observable: Observable, noise: float) -> tuple[float, np.ndarray]:
        expansion, state = (
            HermiteSeries(observable, self.basis.truncation),
            np.zeros(len(self.basis)),
        )
        mean, amplitudes = expansion.amplitudes(noise)
        state[[self.basis.index(modes) for modes in expansion.states]] = amplitudes
        return mean, state

    def _product(self, backwards: bool, state: np.ndarray) -> np.ndarray:
        image = self.drift(state)

        def damp(at: slice) -> None:
            part = image[at]
            np.subtract(-part if backwards else part, self._damping[at] * state[at], out=part)

        by_blocks(damp, len(state))
        return image

    def forward(self, leak: krylov.Product | None) -> krylov.Trajectory:
        product = partial(self._product, False)
        states = self.state, self.readout
        return krylov.evolve(product, *states, self.times, leak, self._products, self._foresee)

    def _foresee(self, products: float) -> None:
        if not self._has_spoken:
            # The bound takes a second evolution, from the readout.
            self._has_spoken = mention(
                2 * products * self._work * _SECONDS_PER_WORK,
                f"The evolution on {memory.count(len(self.basis))} states",
                self.basis.truncation.way_out,
            )

    def backward(self, leak: krylov.Product) -> krylov.Trajectory:
        product = partial(self._product, True)
        return krylov.evolve(product, self.readout, self.state, self.times, leak, self._products)

    def places(self, path: krylov.Trajectory) -> np.ndarray:
        return np.searchsorted(path.edges, self.times)

    def values(self, path: krylov.Trajectory) -> np.ndarray:
        return self._mean + self.decay * path.overlaps[self.places(path)]

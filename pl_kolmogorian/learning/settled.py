"""A layer's quantities as the plain problem, method and grid that ``solve`` takes."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..fock.basis import Basis, Truncation
from ..lchs.grid import Grid
from ..methods.fock import Fock
from ..methods.quantum import Quantum
from ..numerics.arrays import plain
from ..problem.observables import Observable
from ..problem.problem import Problem
from .quantities import Quantities

Truncated = TypeVar("Truncated", bound=Fock | Quantum)


def problem(start: Problem, quantities: Quantities) -> Problem:
    observable, drift = start.observable, quantities.coefficients
    if quantities.observable is not None:
        observable = Observable(
            dict(zip(observable.terms, plain(quantities.observable), strict=True))
        )
    scale = float(plain(quantities.damping))
    sde = start.sde.changed(
        noise=float(plain(quantities.noise)),
        damping=None if scale == 1 else scale * start.sde.damping,
        drift=None if drift is None else (drift[0], plain(drift[1])),
    )
    initial, time = plain(quantities.initial), plain(quantities.time)
    return replace(start, sde=sde, observable=observable, initial=initial, time=time)


def method(start: Truncated, truncation: Truncation, quantities: Quantities) -> Truncated:
    """The cutoff follows the damping, so that the basis is the one that was trained on."""
    scale = float(plain(quantities.damping))
    if quantities.cutoff is not None:
        levels = kept_levels(truncation)
        below = levels[levels <= float(plain(quantities.cutoff))]
        if len(below) < len(levels):
            cutoff = below.max(initial=truncation.lowest)
            return replace(start, cutoff=scale * cutoff, particles=None)
    return start if start.cutoff is None else replace(start, cutoff=scale * start.cutoff)


def kept_levels(truncation: Truncation) -> np.ndarray:
    """The distinct values of ``Σ λ m``, rising."""
    levels = np.sort(Basis(truncation.for_rates(np.unique(truncation.rates))).levels)
    return levels[1:][np.diff(levels) > 1e-10 * levels[1:]]


def grid(truncation: Truncation, quantities: Quantities) -> Grid:
    spread = truncation.spread(float(plain(quantities.scaled_times).max()))
    return Grid.from_half(plain(quantities.nodes), plain(quantities.weights), spread)

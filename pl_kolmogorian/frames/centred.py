"""Frames at 0 whose Gaussian the drift keeps. Their terms stay as sparse as the equation.

The generator is then ``-decay(t) Σ rates_i a_i† a_i``, an antisymmetric part from the drift, and
``Σ F_i a_i / σ_i`` from a forcing. Nothing here needs an array of length ``N``.
"""

import abc
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..models.thermal import ThermalFlow
from ..numerics import memory
from ..numerics.caching import cached
from ..problem.conditions import (
    ConditionError,
    damping_rates,
    noise_rates,
    require_invariant_gaussian,
)
from ..problem.equation import SDE
from ..problem.observables import Observable
from ..problem.problem import Problem, nonzeros, readout_norm, start_covariance
from ..problem.sde import EqualRates, LazySDE, QuadraticSDE
from .closure import Closure, Gaussian
from .frame import Frame

# Times at which a forcing is looked at.
_LOOKS = 9


class Bath(NamedTuple):
    """Each variable's damping and noise, as arrays or what stands in for them.

    Attributes:
        forced: how many variables have a forcing.
    """

    rates: Any
    noise: Any
    forced: int

    @classmethod
    def of(cls, sde: SDE) -> "Bath":
        if isinstance(sde, ThermalFlow):
            rates, _, forced = cls.of(sde.flow)
            return cls(rates, 2 * sde.temperature * rates, forced)
        if isinstance(sde, LazySDE):
            small = sde.stand_in
            forced = sde.size if len(small.forces) == small.size else len(small.forces)
            return cls(sde.rates, EqualRates(sde.noise, sde.size), forced)
        drift = sde.coefficients.drift
        forced = len(np.unique(drift.rows[drift.degrees == 0]))
        return cls(damping_rates(sde), noise_rates(sde), forced)

    @property
    def has_few_forces(self) -> bool:
        return self.forced <= int(self.rates.size).bit_length()

    def steady_variances(self, modes: ArrayLike) -> np.ndarray:
        return self.noise[modes] / (2 * self.rates[modes])


class Centred(Frame):
    """``N(0, diag σ_i²(t))``. It follows the closure of the equation without its forcing."""

    def __init__(self, problem: Problem, bath: Bath) -> None:
        super().__init__(problem)
        self.bath, self.is_forced = bath, bath.forced > 0
        start = nonzeros(problem.initial, problem.sde.size)
        self.started = list(start)
        #: The start's mean on the modes ``started``, over ``σ``.
        self.shifts = np.array(list(start.values())) / self.deviations(0.0, self.started)
        readout_norm(np.array(0.5), 1.0, self.shifts)
        if problem.earlier is not None and (start or not self.fits_start):
            raise ConditionError("In this frame a correlation needs a start at its own Gaussian.")

    @abc.abstractmethod
    def variances(self, time: float, modes: ArrayLike) -> np.ndarray: ...

    @property
    @abc.abstractmethod
    def rates(self) -> Any: ...

    @abc.abstractmethod
    def decay(self, time: float) -> float: ...

    def deviations(self, time: float, modes: ArrayLike) -> np.ndarray:
        return np.sqrt(self.variances(time, np.array(modes, dtype=int)))

    def at(self, time: float) -> Gaussian:
        sde = self.problem.sde
        sde.require_listed()
        what = f"A covariance of {memory.count(sde.size)} variables"
        memory.require(24 * sde.size**2, what, "Use fewer, or MonteCarlo.")
        return Gaussian(np.zeros(sde.size), np.diag(self.variances(time, np.arange(sde.size))))

    @cached
    def closure(self) -> Closure:
        found = self.problem.sde.coefficients
        return Closure(found._replace(drift=found.drift.only(found.drift.degrees > 0)))

    @cached
    def fits_start(self) -> bool:
        """Whether the start has this Gaussian's variances, so that the readout is coherent."""
        problem, size = self.problem, self.problem.sde.size
        if problem.initial_variance is None and not problem.sde.is_listed:
            return isinstance(problem.sde, QuadraticSDE)
        # A variance that follows from a formula is the same everywhere if it is at both ends.
        modes = np.arange(size) if problem.sde.is_listed else np.array([0, size - 1])
        return np.allclose(start_covariance(problem), self.variances(0.0, modes), 1e-13, 0)

    @cached
    def remoteness(self) -> float:
        """About the logarithm of the readout's norm and of the forcing's growth, together."""
        total, sde = float(self.shifts @ self.shifts) / 2, self.problem.sde
        if not self.fits_start:
            if not sde.is_listed:
                return math.inf
            excess = start_covariance(self.problem) / self.variances(0.0, np.arange(sde.size)) - 1
            if np.abs(excess).max() >= 1:
                return math.inf
            total -= np.log1p(-(excess**2)).sum() / 4
        if self.is_forced:
            times = np.union1d(
                np.linspace(0, self.end, _LOOKS), sde.time_coefficients.stops(self.end)
            )
            total += np.trapezoid([self._push(time) for time in times], times)
        return float(total)

    def _push(self, time: float) -> float:
        """``‖F / σ‖``."""
        if isinstance(sde := self.problem.sde.quadratic_part, QuadraticSDE):
            modes, forces = list(sde.forces), np.array([*sde.forces.values()])
        else:
            found, modes = sde.coefficients, list(range(sde.size))
            forces = found.drift(np.zeros((1, sde.size)), found.time_coefficients(time))[0]
        return float(np.linalg.norm(forces / self.deviations(time, modes)))

    def means(self, observable: Observable, times: Any) -> np.ndarray:
        if observable.is_implicit:
            return np.zeros(len(times))
        means = np.zeros(len(times))
        for powers, weight in observable.terms.items():
            if all(power % 2 == 0 for _, power in powers):
                modes, halves = [i for i, _ in powers], [power // 2 for _, power in powers]
                pairings = math.prod(math.prod(range(1, 2 * half, 2)) for half in halves)
                moments = [
                    np.prod(self.deviations(t, modes) ** (2 * np.array(halves))) for t in times
                ]
                means += weight * float(pairings) * np.array(moments)
        return means


def refusal(cause: str, sde: SDE) -> ConditionError:
    """For a damping or a noise that does not fit. It names a term of the drift too, if one is."""
    try:
        require_invariant_gaussian(sde, None)
    except ConditionError as error:
        return ConditionError(f"{cause} {error.cause}")
    return ConditionError(cause)

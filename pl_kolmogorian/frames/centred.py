"""Frames at 0 whose Gaussian the drift keeps. Their terms stay as sparse as the equation.

The generator is then ``-decay(t) Σ rates_i a_i† a_i``, an antisymmetric part from the drift, and
``Σ F_i a_i / σ_i`` from a forcing. Nothing here needs an array of length ``N``, so these are the
frames in which a circuit can cost only a power of ``log N``.
"""

import abc
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..models.thermal import ThermalFlow
from ..numerics import memory
from ..numerics.caching import cached
from ..problem.checks import ConditionError
from ..problem.conditions import (
    damping_rates,
    noise_rates,
    require_divergence_free,
    require_invariant_gaussian,
    steady_equation,
)
from ..problem.equation import SDE
from ..problem.observables import Observable, as_it_stands
from ..problem.problem import Problem, nonzeros, readout_norm, start_covariance
from ..problem.sde import EqualRates, LazySDE, QuadraticSDE
from .frame import Closure, Frame, Gaussian

# Times at which a forcing is looked at.
_LOOKS = 9
# With a readout norm below this, a frame needs few particles.
_NEAR = 10.0
# Rates this close, relatively, are one rate.
_ROUNDING = 1e-13
# Below this, the powers of a variance that the terms hold would underflow.
_LEAST = 1e-60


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

    bath: Bath

    def _take(self, bath: Bath) -> None:
        """Raises ``ConditionError`` unless the start suits the Gaussian of this bath."""
        self.problem.require_polynomial()
        self.bath, self.is_forced = bath, bath.forced > 0
        readout_norm(np.array(0.5), 1.0, self.shifts)
        if self.problem.earlier is not None and (self.started or not self.fits_start):
            raise ConditionError("In this frame a correlation needs a start at its own Gaussian.")

    @cached
    def started(self) -> list[int]:
        """The modes on which the start's mean is not 0."""
        return list(nonzeros(self.problem.initial, self.problem.sde.size))

    @cached
    def shifts(self) -> np.ndarray:
        """The start's mean on those modes, over ``σ``."""
        means = np.array([self.problem.initial[mode] for mode in self.started])
        return means / self.deviations(0.0, self.started)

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
            return problem.sde.has_papers_defaults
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
            if self.is_papers:
                # The bound uses the norm itself, in which the variance also scales the shift.
                total = float(self.shifts**2 @ (1 / (1 - excess[self.started]))) / 2
            total -= np.log1p(-(excess**2)).sum() / 4
        if self.is_forced:
            times = np.union1d(
                np.linspace(0, self.end, _LOOKS), sde.time_coefficients.stops(self.end)
            )
            total += np.trapezoid([self.push(time) for time in times], times)
        return float(total)

    @property
    def is_close(self) -> bool:
        """Whether the solution stays so near that it needs few particles."""
        return self.remoteness < math.log(_NEAR)

    def push(self, time: float) -> float:
        """``‖F / σ‖``."""
        if isinstance(sde := self.problem.sde.quadratic_part, QuadraticSDE):
            modes, forces = list(sde.forces), np.array([*sde.forces.values()])
        else:
            found, modes = sde.coefficients, list(range(sde.size))
            forces = found.drift(np.zeros((1, sde.size)), found.time_coefficients(time))[0]
        return float(np.linalg.norm(forces / self.deviations(time, modes)))

    def means(self, observable: Observable, times: Any) -> np.ndarray:
        means, times = np.zeros(len(times)), times[: 1 if self.is_constant else None]
        for powers, weight in ({} if observable.is_implicit else observable.terms).items():
            if all(power % 2 == 0 for _, power in powers):
                # E[x^n] is the product of k σ² over the odd k below n.
                modes = [i for i, power in powers for _ in range(1, power, 2)]
                odds = [k for _, power in powers for k in range(1, power, 2)]
                moments = [np.prod(odds * self.deviations(t, modes) ** 2) for t in times]
                means += weight * np.array(moments)
        return means


def _refusal(cause: str, sde: SDE) -> ConditionError:
    """For a damping or a noise that does not fit. It names a term of the drift too, if one is."""
    try:
        require_invariant_gaussian(sde, None)
    except ConditionError as error:
        return ConditionError(f"{cause} {error.cause}")
    return ConditionError(cause)


class Steady(Centred):
    """The invariant Gaussian ``N(0, q_i / 2λ_i)`` of the damping, the noise and the drift.

    It takes any degree, a noise rate for each variable, and a forcing. Where the paper's conditions
    hold too, its ``problem`` has the equation as a ``QuadraticSDE``, and a cutoff counts rates.

    Args:
        needs_papers: whether to raise ``ConditionError`` outside the paper's conditions.
    """

    name = "steady"

    def __init__(self, problem: Problem, needs_papers: bool = False) -> None:
        try:
            papers = _within_papers_conditions(problem)
        except ConditionError:
            if needs_papers:
                raise
            papers = None
        super().__init__(papers or problem)
        if papers:
            sde, self.is_papers, self.is_worth_trying = papers.sde, True, True
            self.bath = Bath(sde.rates, EqualRates(sde.noise, sde.size), 0)
            self.cutoff_rates, self.fits_start = sde.rates, papers.initial_variance is None
        else:
            bath = invariant_bath(problem.sde)
            if np.ndim(problem.initial_variance) == 2:
                raise ConditionError("The variables are correlated at the start.")
            self._take(bath)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state if "bath" in state else vars(Steady(state["problem"])))

    def variances(self, time: float, modes: ArrayLike) -> np.ndarray:
        return self.bath.steady_variances(modes)

    @property
    def rates(self) -> Any:
        return self.bath.rates

    def decay(self, time: float) -> float:
        return 1.0

    @property
    def is_constant(self) -> bool:
        return len(self.problem.sde.time_coefficients) == 1

    @cached
    def is_worth_trying(self) -> bool:
        return self.is_close


def _within_papers_conditions(problem: Problem) -> Problem[QuadraticSDE]:
    problem = paper_problem(problem)
    if problem.earlier is not None and (
        problem.initial_variance is not None or nonzeros(problem.initial, problem.sde.size)
    ):
        raise ConditionError("In this frame a correlation needs the stationary start.")
    require_divergence_free(problem.sde.stand_in)
    if not problem.sde.is_large:
        readout_norm(problem.sde.damping, problem.sde.noise, problem.initial)
    return problem


def paper_problem(problem: Problem) -> Problem[QuadraticSDE]:
    """``problem`` in the paper's form, which needs damping, one noise rate and no correlations.

    Its drift is not looked at further, so this is quick at any size.
    """
    problem.require_polynomial()
    sde, variance = steady_equation(problem.sde), problem.initial_variance
    if variance is not None and variance.ndim == 2:
        raise ConditionError("The variables are correlated at the start.")
    if sde is problem.sde:
        return problem
    variance = start_covariance(problem)
    if problem.is_stationary or np.array_equal(variance, sde.noise / (2 * sde.damping)):
        variance = None
    observable = as_it_stands(problem.observable, problem.sde.parameters)
    return replace(problem, sde=sde, observable=observable, initial_variance=variance)


def invariant_bath(sde: SDE) -> Bath:
    """Raises ``ConditionError`` unless it has a steady Gaussian that the drift keeps."""
    small = sde.stand_in
    bath, every = Bath.of(small), np.arange(small.size)
    for n in np.flatnonzero(bath.rates[every] == 0):
        raise _refusal(f"{small.names[n]} has no damping.", small)
    if not (noise := bath.noise[every]).any():
        raise ConditionError("There is no noise.")
    for n in np.flatnonzero(noise == 0):
        raise _refusal(f"{small.names[n]} has no noise.", small)
    require_invariant_gaussian(small, bath.steady_variances(every))
    return Bath.of(sde)


class Expanding(Centred):
    """``N(0, ρ(t) I)`` with ``ρ' = q - 2λρ``, from the start's own variance.

    It may grow for ever. At zero damping this is the frame of Bravyi, Byrne, Zayats and Zhuk,
    arXiv:2606.08349.
    """

    name = "expanding"

    def __init__(self, problem: Problem) -> None:
        sde, variance = problem.sde, problem.initial_variance
        bath = even_bath(sde)
        self._rate, self._noise = float(bath.rates.min()), float(bath.noise.min())
        if sde.is_listed:
            variance = start_covariance(problem)
        elif variance is None:
            variance = np.array(self._noise / (2 * self._rate) * sde.has_papers_defaults)
        if variance.ndim == 2 or np.ptp(variance) or not variance.any():
            fault = "has no one variance" if variance.any() else "is exact"
            raise ConditionError(
                f"The start {fault}: this frame needs initial_variance to be one number above 0."
            )
        self._first = float(variance.flat[0])
        if self._variance(end := float(np.max(problem.time))) < _LEAST:
            raise ConditionError(f"With so little noise, the variance is gone by t = {end:g}.")
        super().__init__(problem)
        self._take(bath)

    def variances(self, time: float, modes: ArrayLike) -> np.ndarray:
        return np.full(np.shape(modes), self._variance(time))

    @property
    def rates(self) -> EqualRates:
        return EqualRates(1.0, self.problem.sde.size)

    def decay(self, time: float) -> float:
        return self._noise / (2 * self._variance(time))

    @cached
    def is_worth_trying(self) -> bool:
        return not self.is_forced or self.is_close

    def _variance(self, time: float) -> float:
        fall = -2 * self._rate * time
        share = math.expm1(fall) / fall if fall else 1.0
        return float(self._first * math.exp(fall) + self._noise * time * share)


def even_bath(sde: SDE) -> Bath:
    """Raises ``ConditionError`` unless it is the same for all, and the drift keeps every ``ρ``."""
    small = sde.stand_in
    bath, every, names = Bath.of(small), np.arange(small.size), small.names
    for what, rates in (("damping", bath.rates[every]), ("noise", bath.noise[every])):
        for n in np.flatnonzero(np.abs(rates - rates[0]) > _ROUNDING * rates[0]):
            listed = f"{rates[0]:g} on {names[0]}, and {rates[n]:g} on {names[n]}"
            raise _refusal(f"The {what} rates differ: {listed}.", small)
    require_invariant_gaussian(small, None)
    bath = Bath.of(sde)
    low, high = bath.rates.min(), bath.rates.max()
    if high - low > _ROUNDING * low:
        raise ConditionError(f"The damping rates differ: they run from {low:g} to {high:g}.")
    return bath


class Scaling(NamedTuple):
    """``why`` names the term that puts the equation outside, or says what the class then needs."""

    is_polylog: bool
    why: str


def scaling(sde: SDE) -> Scaling:
    """It is polylog where all but a few terms keep a Gaussian at 0, and no norm grows."""
    causes = []
    for name, bath_of in (("steady", invariant_bath), ("expanding", even_bath)):
        try:
            bath = bath_of(sde)
        except ConditionError as error:
            causes.append(error.cause)
            continue
        if not bath.has_few_forces:
            return Scaling(
                False,
                f"The forcing is on {bath.forced:,} of {sde.size:,} variables, and each adds to "
                f"the growth rate. Up to {sde.size.bit_length()} count as few.",
            )
        if cause := sde.quadratic_part.growth:
            return Scaling(False, cause)
        oracles = "This model has arithmetic oracles."
        if sde.quadratic_part.without_arithmetic:
            oracles = "It runs on tables, which cost a gate for each term."
        return Scaling(
            True,
            f"The drift keeps the {name} frame's Gaussian, so the queries grow with its strength "
            f"and the largest rate, and not with N. {oracles}",
        )
    return Scaling(False, causes[0])

"""The observable and the readout in any frame, each with a factor for each number of particles."""

import abc
import math
from collections.abc import Sequence

import numpy as np

from ....fock.basis import Basis, Truncation
from ....fock.ladder import Coordinates
from ....fock.states import HermiteSeries, Modes, hermite_factors
from ....frames.centred import Centred
from ....frames.terms import observable_terms
from ....models._numbering import Numbering
from ....numerics import memory
from ....problem.lazy import EqualRates
from ....problem.observables import Observable
from ...gates.builder import Builder
from ...gates.template import State
from ...oracles.arithmetic.models import Computed, computed
from ...oracles.arithmetic.weights import precision_for
from .generators import InAxes
from .registers import Registers
from .states import BYTES_PER_AMPLITUDE, in_any_slot, listed_state, repeated_state
from .tensors import Dense
from .terms import distinct_rows, orderings


class WeightedState(State):
    """One of the two states, times the level weights or their inverses."""

    def __init__(self, end: "End", slots: Registers, factors: np.ndarray, error: float) -> None:
        builder, rounding = end.steps(self, slots, factors, error)
        self._finish(builder, None, math.hypot(*end.norms * factors), rounding)


class End(abc.ABC):
    """A state that the weights are yet to be chosen for.

    Attributes:
        norms: its own on each level.
    """

    norms: np.ndarray

    @abc.abstractmethod
    def steps(
        self, op: State, slots: Registers, factors: np.ndarray, error: float
    ) -> tuple[Builder, float]:
        """Those that prepare it, and their error. ``error`` is what they may have, relatively."""


class _Listed(End):
    def __init__(self, states: Sequence[Modes], amplitudes: np.ndarray, particles: int) -> None:
        self._states, self._amplitudes = states, amplitudes
        self._levels = np.array([len(modes) for modes in states], dtype=int)
        self.norms = np.sqrt(np.bincount(self._levels, amplitudes**2, particles + 1))

    def steps(
        self, op: State, slots: Registers, factors: np.ndarray, error: float
    ) -> tuple[Builder, float]:
        amplitudes = self._amplitudes * factors[self._levels]
        kept = np.flatnonzero(amplitudes).tolist()
        return listed_state(op, slots, [self._states[n] for n in kept], amplitudes[kept])[0], 0.0


class _Coherent(End):
    """``exp(Σ y_i a_i†) |0⟩``. Each level holds copies of one particle, so ``y`` may be dense."""

    def __init__(self, modes: list[int], shifts: np.ndarray, particles: int) -> None:
        self._modes, self._shifts = modes, shifts
        ratios = math.hypot(*shifts) / np.sqrt(np.arange(1, particles + 1))
        self.norms = np.cumprod(np.append(1.0, ratios))

    def steps(
        self, op: State, slots: Registers, factors: np.ndarray, error: float
    ) -> tuple[Builder, float]:
        amplitudes = {n: each for n, each in enumerate(self.norms * factors) if each}
        return repeated_state(slots, amplitudes, slots.particle(self._modes, self._shifts)), 0.0


class _Computed(End):
    """``height`` times the one particle that a model computes."""

    def __init__(self, found: Computed, height: float, particles: int) -> None:
        self._found, self._height = found, height
        self.norms = abs(height) * found.norm * np.eye(particles + 1)[1]

    def steps(
        self, op: State, slots: Registers, factors: np.ndarray, error: float
    ) -> tuple[Builder, float]:
        particle = self._found.oracle(precision_for(error))
        rounding = abs(self._height) * factors[1] * particle.error
        return in_any_slot(slots, particle, self._height), rounding


def centred_ends(
    frame: Centred, numbering: Numbering, particles: int, time: float
) -> tuple[End, End]:
    """The observable less its mean, and the readout."""
    problem = frame.problem
    observable = _expanded(frame, problem.later, numbering, particles, time, with_mean=False)
    if problem.earlier is not None:
        return observable, _expanded(frame, problem.earlier, numbering, particles, 0.0, True)
    if not frame.fits_start:
        return observable, _squeezed(frame, particles)
    if not frame.started:
        return observable, _Listed([()], np.ones(1), particles)
    return observable, _Coherent(frame.started, frame.shifts, particles)


def moving_ends(generator: InAxes, particles: int, time: float) -> tuple[End, End]:
    """The same in a frame that starts at the start's own law."""
    problem, axes, frame = generator.frame.problem, generator.axes, generator.frame
    observable = _in_axes(generator, problem.later, axes.at(time), particles, time, False)
    if problem.earlier is None:
        return observable, _Listed([()], np.ones(1), particles)
    # There E[w B^n] = ⟨0| w(A) B^n |0⟩, so the contractions A take the place of the creators.
    contractions = frame.at(0.0).covariance @ np.linalg.inv(axes.at(0.0)).T
    return observable, _in_axes(generator, problem.earlier, contractions, particles, 0.0, True)


def _expanded(
    frame: Centred,
    observable: Observable,
    numbering: Numbering,
    particles: int,
    time: float,
    with_mean: bool,
) -> End:
    if particles and (found := computed(observable, frame.problem.sde, numbering)):
        return _Computed(found, found.factor * float(frame.deviations(time, 0)), particles)
    # At the rate ½ and the noise 1 every deviation is 1, so the weights carry them.
    unit = Truncation(EqualRates(0.5, numbering.size), cutoff=(particles + 0.5) / 2)
    weights = [
        weight * math.prod(float(frame.deviations(time, i)) ** power for i, power in powers)
        for powers, weight in observable.terms.items()
    ]
    expansion = HermiteSeries(observable, unit)
    mean, amplitudes = expansion.amplitudes(1.0, np.array(weights))
    return _Listed([(), *expansion.states], np.append(mean * with_mean, amplitudes), particles)


def _squeezed(frame: Centred, particles: int) -> End:
    """A start whose variances are not the frame's is no copy of one particle, so it is listed."""
    size = frame.problem.sde.size
    count = math.comb(size + particles, particles)
    memory.require(
        count * (BYTES_PER_AMPLITUDE + 4 * size),
        f"With this initial_variance, a readout of {memory.count(count)} amplitudes",
        "Start at the steady variance, or at one variance above 0 in the expanding frame.",
    )
    every = np.arange(size)
    basis, widths = Basis(Truncation(np.ones(size), particles + 0.5)), frame.deviations(0.0, every)
    shift, excess = frame.offsets()
    amplitudes = basis.product_state(hermite_factors(shift / widths, excess / widths**2, particles))
    states = [tuple(np.repeat(every, m).tolist()) for m in basis.occupations(len(basis))]
    return _Listed(states, amplitudes, particles)


def _in_axes(
    generator: InAxes,
    observable: Observable,
    creators: np.ndarray,
    particles: int,
    time: float,
    with_mean: bool,
) -> End:
    terms = observable_terms(observable, particles)
    dense, weights = Dense(terms.shapes, len(creators)), terms.at(time, *generator.frame.at(time))
    tensors = dense(weights, Coordinates(creators, creators))
    states: list[Modes] = []
    amplitudes: list[float] = []
    for (count, _), products in dense.products().items():
        if count or with_mean:
            modes, places = distinct_rows(np.sort(products))
            norms = np.sqrt(math.factorial(count) / orderings(modes))
            states += map(tuple, modes.tolist())
            amplitudes += list(np.bincount(places, tensors[count, 0]) * norms)
    return _Listed(states, np.array(amplitudes), particles)

"""The backward equation ``-dψ/ds = K(s) ψ`` on the truncated basis, in any frame."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..frames.frame import Frame
from ..frames.terms import generator_terms, observable_terms
from ..numerics.integration import latest, steps
from ..problem.observables import Observable
from .backward import backward, forward
from .basis import Basis
from .ladder import Coordinates, Ladder, Steps
from .states import hermite_factors
from .truncation import Truncation

#: The error of a step, relative to the states' sizes.
STEP_TOLERANCE = 1e-9
# The solver's stages and its interpolant.
_BYTES_PER_STATE = 400
# Columns of a matrix that are made at once.
_BLOCK = 128
#: How many times share a segment.
SEGMENT = 8
# What a low-rank approximation may leave out of a state's amplitudes, as a share of them.
_RANK_TOLERANCE = 1e-7
# Two times that are relatively this close leave no room for a step.
_ROUNDING = 1e-13
_WHAT, _NONE = "The expansion", np.empty(0)


class Segment(NamedTuple):
    """Solutions ``ψ`` over a few consecutive times, from the time before them or from 0.

    There is a column for each of these times, and then a basis for those of all later times.

    Attributes:
        times, nodes: the places of its own.
        amplitudes: ``ψ`` and then its slope, shape ``(2, nodes, states, columns)``. They are 0 at a
            node beyond the column's time.
        mix: a row for each column, which nearly makes it from the basis of the segment before, up
            to a constant. In the first segment, the row is the column's value.
    """

    times: slice
    nodes: slice
    amplitudes: np.ndarray
    mix: np.ndarray


class Framed:
    """A problem's generator, observable and readout, in a frame and on a truncated basis.

    State ``n`` stands for the frame's Wick product ``:Y^n: / √n!``. The axes of ``Y`` are free:
    they change no value.

    Attributes:
        softness: ``S``, a factor for each state, which turns ``K`` into ``S K S`` and ``|u⟩`` into
            ``S |u⟩``. It is all ones unless a subclass softens the cutoff.
    """

    def __init__(self, frame: Frame, truncation: Truncation) -> None:
        problem, self.frame = frame.problem, frame
        self.times = np.unique(problem.time)
        columns = min(len(self.times), SEGMENT)
        truncation.require_memory(truncation.least_dimension, _BYTES_PER_STATE * columns)
        self.basis = Basis(truncation)
        self.steps, particles = Steps(self.basis), truncation.particles
        self.softness = np.ones(len(self.basis))
        equation, follows = problem.sde.coefficients, frame.follows_closure
        terms = generator_terms(equation, particles, follows, frame.is_forced)
        self._generator = Ladder(terms, self.steps)
        self._observable = Ladder(observable_terms(problem.later, particles), self.steps)
        truncation.require_memory(self._generator.numbers, 8 * columns)

    @property
    def generator(self) -> Ladder:
        return self._generator

    @cached_property
    def scales(self) -> np.ndarray:
        """Axes along the variables, in which the amplitudes are of one size."""
        sizes, spreads = self.frame.scales
        # The closure can miss a spread altogether, as that of y in y' = x² about x = 0.
        widths = np.maximum(self.frame.widths(self.frame.end), 1e-4 * spreads)
        # A variable that nothing spreads plays no part, so its amplitudes are made negligible.
        return np.where(widths > 0, widths, 1e-40 * np.where(sizes > 0, sizes, 1.0))

    def product(
        self, time: float, states: np.ndarray, axes: np.ndarray | None = None
    ) -> np.ndarray:
        """``K(time)`` on each column of ``states``, in axes that stand still."""
        softness = self.softness[:, None]
        return softness * self._applied(self._generator, time, softness * states, axes)

    def observable(self, time: float, axes: np.ndarray | None = None) -> np.ndarray:
        """``|u⟩`` at ``time``. Its first amplitude is what the frame alone says."""
        vacuum = np.eye(len(self.basis), 1)
        return self.softness * self._applied(self._observable, time, vacuum, axes)[:, 0]

    def matrix(self, time: float) -> np.ndarray:
        """``K(time)``, dense."""
        return self._dense(self._generator, time)

    def multiplier(self, observable: Observable) -> np.ndarray:
        """The dense matrix that multiplies by ``observable`` at time 0."""
        terms = observable_terms(observable, self.basis.truncation.particles, whole=True)
        return self._dense(Ladder(terms, self.steps), 0.0)

    def readout(self, axes: np.ndarray | None = None) -> np.ndarray:
        """The mean of each state over the start, times the earlier observable of a correlation."""
        earlier, particles = self.frame.problem.earlier, self.basis.truncation.particles
        if earlier is not None:
            # The frame starts at the start's own law, where E[w B^n] = ⟨0| w(A) B^n |0⟩.
            ladder, gaussian = (
                Ladder(observable_terms(earlier, particles), self.steps),
                self.frame.at(0.0),
            )
            annihilators = self._coordinates(gaussian.covariance, axes).annihilators
            transposed = Coordinates(annihilators[len(gaussian.mean) :], annihilators)
            return ladder(ladder.terms.at(0.0, *gaussian), transposed, np.eye(len(self.basis), 1))[
                :, 0
            ]
        # Only a frame with a diagonal covariance leaves the readout anything to make up.
        scales = self.scales if axes is None else np.linalg.norm(axes, axis=1)
        shift, excess = self.frame.offsets()
        return self.basis.product_state(
            hermite_factors(shift / scales, excess / scales**2, particles)
        )

    def values(self) -> np.ndarray:
        """The value at each of ``times``.

        A few times get a backward solve each. For more, one forward solve carries the readout
        past them all.
        """
        if len(self.times) <= SEGMENT:
            states = np.zeros((len(self.basis), len(self.times)))
            for column in reversed(range(len(self.times))):
                self._back(column, states[:, column:])
            return self.readout() @ states
        values, done, readout = np.empty(len(self.times)), 0, self.readout()[:, None]
        drive = forward(self._generator, self.frame.path, self.scales, self.softness, readout)
        # The values come from between the steps, where the error is larger.
        span, tolerance = (0.0, self.frame.end), STEP_TOLERANCE / 10
        for solver in steps(_WHAT, drive, readout, span, tolerance, self._stops):
            passed = latest(solver)
            for time in self.times[done : self.times.searchsorted(passed.times[-1], "right")]:
                values[done], done = passed(time) @ self.observable(time), done + 1
        return values

    def segments(self, nodes: np.ndarray, ends: np.ndarray) -> Iterator[Segment]:
        """``ψ`` for every time at the ascending ``nodes``, with the last segment first.

        The nodes begin at 0, and ``ends`` is the place of each time among them. ``ψ`` is smooth in
        its final time, so the size of a segment's basis hardly grows with the number of times.
        """
        size, edges = len(self.basis), np.append(0, ends)
        basis, weight = np.empty((size, 0)), 1.0
        for first in reversed(range(0, len(self.times), SEGMENT)):
            count = min(SEGMENT, len(self.times) - first)
            states = np.hstack([np.zeros((size, count)), basis])
            own = slice(edges[first], edges[first + count] + 1)
            kept = np.zeros((2, own.stop - own.start, *states.shape))
            for column in reversed(range(count)):
                low, high = edges[first + column : first + column + 2] - own.start
                inside = nodes[own][low : high + 1], kept[:, low : high + 1, :, column:]
                self._back(first + column, states[:, column:], *inside)
            if first:
                # Each time counts by its own deviation, however much smaller than a later one.
                weights = np.ones(states.shape[1])
                weights[:count] = weight = self._deviation(self.times[first + count - 1]) or weight
                basis, mix = _low_rank(states / weights)
                mix = weights[:, None] * mix
            else:
                mix = (self.readout() @ states)[:, None]
            yield Segment(slice(first, first + count), own, kept, mix)

    def _deviation(self, time: float) -> float:
        """Roughly the observable's standard deviation in the frame."""
        widths = np.sqrt(np.abs(self.frame.at(time).covariance.diagonal()))
        axes = np.diag(np.maximum(widths, 1e-12 * self.scales))
        return float(np.linalg.norm(self.observable(time, axes)[1:]))

    @cached_property
    def _stops(self) -> np.ndarray:
        return self.frame.problem.sde.time_coefficients.stops(self.frame.end)

    def _back(
        self,
        number: int,
        states: np.ndarray,
        nodes: np.ndarray = _NONE,
        kept: np.ndarray = _NONE,
    ) -> None:
        """Take ``states`` from the time with this number to the one before, or to 0.

        The observable becomes their first column. ``kept`` gets those at ``nodes``, with slopes.
        """
        span = start, stop = self.times[number], self.times[number - 1] if number else 0.0
        states[:, 0], waiting = self.observable(start), len(nodes)
        if start - stop <= _ROUNDING * start:
            if waiting:
                kept[0] = states
            return
        drive = backward(self._generator, self.frame.path, self.scales, self.softness, states)
        for solver in steps(_WHAT, drive, states, span, STEP_TOLERANCE, self._stops, bool(waiting)):
            passed = latest(solver)
            if (first := int(nodes.searchsorted(passed.times[-1]))) < waiting:
                found = passed.with_derivatives(nodes[first:waiting])
                kept[:, first:waiting], waiting = found.reshape(2, -1, *states.shape), first
        states[:] = solver.state.reshape(states.shape)

    def _applied(
        self, ladder: Ladder, time: float, states: np.ndarray, axes: np.ndarray | None
    ) -> np.ndarray:
        mean, covariance = self.frame.at(time)
        coordinates = self._coordinates(covariance, axes)
        return ladder(ladder.terms.at(time, mean, covariance), coordinates, states)

    def _coordinates(self, covariance: np.ndarray, axes: np.ndarray | None) -> Coordinates:
        if axes is None:
            return Coordinates.scaled(covariance, self.scales)
        return Coordinates.of(covariance, axes)

    def _dense(self, ladder: Ladder, time: float) -> np.ndarray:
        columns = np.array_split(np.eye(len(self.basis)), -(-len(self.basis) // _BLOCK), axis=1)
        return np.hstack([self._applied(ladder, time, each, None) for each in columns])


def _low_rank(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``basis`` and ``mix``, where ``basis @ mix.T`` is nearly ``states`` but for the vacuum.

    Each state counts alike, so the result does not depend on the units of the variables.
    """
    states = np.vstack([np.zeros(states.shape[1]), states[1:]])
    sizes = np.abs(states).max(axis=1, keepdims=True)
    _, singular, rows = np.linalg.svd(states / np.where(sizes, sizes, 1), full_matrices=False)
    mix = rows[singular > _RANK_TOLERANCE].T
    return states @ mix, mix

"""A problem in a frame, on a truncated basis: what every solver and every encoding reads.

Each part is made when it is first read, so an expansion is made at once at any size. Only its terms
and their backward equation ``-dψ/ds = K(s) ψ`` load Numba, which is why some imports are local.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse

from ..errors import TooLargeError
from ..frames.carleman import Carleman
from ..frames.frame import Frame
from ..frames.terms import observable_terms
from ..numerics import memory
from ..numerics.caching import cached
from ..numerics.duration import mention
from ..problem.observables import Observable
from ..problem.problem import Problem
from .basis import Basis, Truncation
from .bounds import bounded_solution
from .evolution import Solution
from .kolmogorian import is_storable
from .states import hermite_factors, states_of

if TYPE_CHECKING:
    from ..numerics.runge_kutta import Solver
    from .ladder import Coordinates, Creators, Ladder

# The error of a step, relative to the states' sizes.
_STEP_TOLERANCE = 1e-9
# Storing a constant generator takes as long as it saves in about 100 steps. So it is done once a
# few steps have found their length, if this many are still to come.
_FIRST_STEPS, _REPAYING = 16, 150
# The solver's stages and its interpolant.
_BYTES_PER_STATE = 400
#: How many times share a segment.
SEGMENT = 8
# What a low-rank approximation may leave out of a state's amplitudes, as a share of them.
_RANK_TOLERANCE = 1e-7
# Two times that are relatively this close leave no room for a step.
_ROUNDING = 1e-13
_NONE = np.empty(0)
# One step, for each number that a product holds, on one x86 core.
_SECONDS_PER_NUMBER = 2e-8
# A product on fewer numbers needs thousands of steps to fill a minute, and gets no trial.
_FEWEST_NUMBERS = 500_000
# A trial has at most this many states and this share of the whole, and stops after this many steps.
_TRIAL_STATES, _TRIAL_SHARE, _TRIAL_STEPS = 8000, 1 / 16, 500


class Segment(NamedTuple):
    """Solutions ``ψ`` over a few consecutive times, from the time before them or from 0.

    There is a column for each of these times, and then a basis for those of all later times.

    Attributes:
        times, nodes: the places of its own.
        amplitudes: ``ψ`` and then its derivative, shape ``(2, nodes, states, columns)``. They are 0
            at a node beyond the column's time.
        mix: a row for each column, which nearly makes it from the basis of the segment before, up
            to a constant. In the first segment, the row is the column's value.
    """

    times: slice
    nodes: slice
    amplitudes: np.ndarray
    mix: np.ndarray


class Expansion:
    """``v = closure + ⟨readout| T exp ∫ K |observable⟩``, with ``K(t)`` as normal-ordered terms.

    State ``n`` stands for the frame's Wick product ``:Y^n: / √n!``. The whitening transform that
    defines ``Y`` is free: it changes no value.

    Attributes:
        soft: a layer's soft cutoff, as a function of the level.
        step_tolerance: that of the backward solves. A control may do with a rougher one.
    """

    soft: Callable[[np.ndarray], np.ndarray] | None = None
    step_tolerance = _STEP_TOLERANCE

    def __init__(
        self, frame: Frame, cutoff: float | None = None, particles: int | None = None
    ) -> None:
        self.frame, self.problem = frame, frame.problem
        self.truncation = Truncation(frame.cutoff_rates, cutoff, particles)

    def is_as_given(self, problem: Problem) -> bool:
        """Whether ``problem`` asks for the paper's choices by default, and has got its frame."""
        return self.frame.is_papers and problem.sde.has_papers_defaults

    @cached
    def times(self) -> np.ndarray:
        """The problem's, in order and without repeats."""
        return np.unique(self.problem.time)

    @cached
    def closure(self) -> np.ndarray:
        """What the frame alone says, at each of the problem's times."""
        return self.frame.values()

    @cached
    def bounded(self) -> Solution | None:
        """The solution by Krylov steps, with a proven bound. Only the paper's generator has it."""
        return bounded_solution(self.problem, self.truncation) if self.frame.is_papers else None

    @cached
    def basis(self) -> Basis:
        truncation, columns = self.truncation, min(len(self.times), SEGMENT)
        truncation.require_memory(truncation.least_dimension, _BYTES_PER_STATE * columns)
        return Basis(truncation)

    @cached
    def softness(self) -> np.ndarray:
        """``S``, a factor for each state.

        It turns ``K`` into ``S K S`` and ``|u⟩`` into ``S |u⟩``, and is all ones unless a layer
        softens the cutoff.
        """
        return np.ones(len(self.basis)) if self.soft is None else self.soft(self.basis.levels)

    @cached
    def steps(self) -> "Creators":
        from .ladder import Creators

        return Creators(self.basis)

    @cached
    def generator(self) -> "Ladder":
        found = self.steps.of(self.frame.terms(self.truncation.particles))
        self.truncation.require_memory(found.numbers, 8 * min(len(self.times), SEGMENT))
        return found

    @cached
    def stored(self) -> scipy.sparse.csr_array | None:
        """The generator's matrix, if that is constant and small enough to keep."""
        size = self.generator.numbers + self.generator.transitions
        return (
            self._matrix(self.generator) if self.frame.is_constant and is_storable(size) else None
        )

    @cached
    def _observable(self) -> "Ladder":
        return self.steps.of(observable_terms(self.problem.later, self.truncation.particles))

    @cached
    def scales(self) -> np.ndarray:
        """A diagonal whitening transform, under which the amplitudes are of one size."""
        sizes, deviations = self.frame.scales
        # The closure can miss a variance altogether, as that of y in y' = x² about x = 0.
        widths = np.maximum(self.frame.widest, 1e-4 * deviations)
        # A variable with no variance plays no part, so its amplitudes are made negligible.
        return np.where(widths > 0, widths, 1e-40 * np.where(sizes > 0, sizes, 1.0))

    def product(
        self, time: float, states: np.ndarray, whitening: np.ndarray | None = None
    ) -> np.ndarray:
        """``K(time)`` on each column of ``states``, under a ``whitening`` that stands still."""
        softness = self.softness[:, None]
        return softness * self.generator(
            *self._at(self.generator, time, whitening), softness * states
        )

    def observable(self, time: float, whitening: np.ndarray | None = None) -> np.ndarray:
        """``|u⟩`` at ``time``. Its first amplitude is what the frame alone says."""
        ladder, vacuum = self._observable, np.eye(len(self.basis), 1)
        return self.softness * ladder(*self._at(ladder, time, whitening), vacuum)[:, 0]

    def observables(self, times: np.ndarray) -> np.ndarray:
        """``observable``, with a row for each time."""
        return self._observable.terms.along(times, self.frame.along(times)) @ self._created

    @cached
    def _created(self) -> scipy.sparse.csr_array:
        """A row for what each of the observable's terms makes of the vacuum: a single state."""
        (raised, roots), shapes = self.steps.tables, self._observable.terms.shapes
        places, heights = np.zeros(len(shapes), int), np.ones(len(shapes))
        for n, shape in enumerate(shapes):
            for k in shape.creators:
                heights[n] *= self.scales[k] * roots[k, places[n]]
                places[n] = raised[k, places[n]]
        entries = heights * self.softness[places], (np.arange(len(shapes)), places)
        return scipy.sparse.csr_array(entries, (len(shapes), len(self.basis)))

    def matrix(self, time: float) -> np.ndarray:
        """``K(time)``, dense."""
        return self._matrix(self.generator, time).toarray()

    def multiplier(self, observable: Observable) -> np.ndarray:
        """The dense matrix that multiplies by ``observable`` at time 0."""
        terms = observable_terms(observable, self.truncation.particles, whole=True)
        return self._matrix(self.steps.of(terms)).toarray()

    def readout(self, whitening: np.ndarray | None = None) -> np.ndarray:
        """The mean of each state over the start, times the earlier observable of a correlation."""
        earlier, particles = self.problem.earlier, self.truncation.particles
        scales = self.scales if whitening is None else np.linalg.norm(whitening, axis=1)
        if isinstance(self.frame, Carleman) and not self.frame.has_product_readout:
            return self.frame.moments(states_of(self.basis, np.arange(len(scales))), scales)
        if earlier is not None:
            # The frame starts at the start's own law, where E[w B^n] = ⟨0| w(A) B^n |0⟩.
            ladder = self.steps.of(observable_terms(earlier, particles))
            weights, found = self._at(ladder, 0.0, whitening)
            transposed = found._replace(creators=found.annihilators[len(found.creators) :])
            return ladder(weights, transposed, np.eye(len(self.basis), 1))[:, 0]
        # Only a frame with a diagonal covariance leaves the readout anything to make up.
        shift, excess = self.frame.offsets()
        if not (shift.any() or excess.any()):
            return np.eye(1, len(self.basis))[0]
        return self.basis.product_state(
            hermite_factors(shift / scales, excess / scales**2, particles)
        )

    def values(self) -> np.ndarray:
        """The value at each of ``times``.

        A few times get a backward solve each. For more, one forward solve carries the readout
        past them all.
        """
        from ..numerics.integration import latest

        if len(self.times) <= SEGMENT:
            states = np.zeros((len(self.basis), len(self.times)))
            for column in reversed(range(len(self.times))):
                self._back(column, states[:, column:])
            return self.readout() @ states
        values, done, readout = np.empty(len(self.times)), 0, self.readout()[:, None]
        # The values come from between the steps, where the error is larger.
        for solver in self._solve(readout, (0.0, self.frame.end), _STEP_TOLERANCE / 10, True):
            passed = latest(solver)
            times = self.times[done : self.times.searchsorted(passed.times[-1], "right")]
            if len(times):
                products = passed.with_derivatives(times)[0] * self.observables(times)
                values[done : done + len(times)], done = products.sum(axis=1), done + len(times)
        return values

    def laws(self) -> np.ndarray:
        """The mean of every state, with a row for each of ``times``, from one forward solve."""
        from ..numerics.integration import latest

        readout = self.readout()
        laws, done = np.tile(readout, (len(self.times), 1)), 0
        if not self.frame.end:
            return laws
        span = 0.0, self.frame.end
        for solver in self._solve(readout[:, None], span, _STEP_TOLERANCE / 10, True):
            passed = latest(solver)
            if (stop := int(self.times.searchsorted(passed.times[-1], "right"))) > done:
                laws[done:stop], done = passed.with_derivatives(self.times[done:stop])[0], stop
        return laws

    def solver(
        self, states: np.ndarray, span: tuple[float, float], tolerance: float
    ) -> Iterator["Solver"]:
        """The solver at each pause, with its interpolant. Forwards in time it carries a readout."""
        return self._solve(states, span, tolerance, True)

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
        whitening = np.diag(np.maximum(widths, 1e-12 * self.scales))
        return float(np.linalg.norm(self.observable(time, whitening)[1:]))

    @cached
    def _stops(self) -> np.ndarray:
        return self.problem.sde.time_coefficients.stops(self.frame.end)

    def _back(
        self,
        number: int,
        states: np.ndarray,
        nodes: np.ndarray = _NONE,
        kept: np.ndarray = _NONE,
    ) -> None:
        """Take ``states`` from the time with this number to the one before, or to 0.

        The observable becomes their first column. ``kept`` gets those at ``nodes``, with their
        derivatives.
        """
        from ..numerics.integration import latest

        span = start, stop = self.times[number], self.times[number - 1] if number else 0.0
        states[:, 0], waiting = self.observable(start), len(nodes)
        if start - stop <= _ROUNDING * start:
            if waiting:
                kept[0] = states
            return
        # A control's seeded values would move in their last bits with the stored matrix.
        for solver in self._solve(states, span, self.step_tolerance, bool(waiting), not waiting):
            passed = latest(solver)
            if (first := int(nodes.searchsorted(passed.times[-1]))) < waiting:
                found = passed.with_derivatives(nodes[first:waiting])
                kept[:, first:waiting], waiting = found.reshape(2, -1, *states.shape), first
        states[:] = solver.state.reshape(states.shape)

    def _solve(
        self,
        states: np.ndarray,
        span: tuple[float, float],
        tolerance: float,
        is_dense: bool,
        may_store: bool = True,
    ) -> Iterator["Solver"]:
        """The solver at each pause. Forwards in time, it solves the adjoint equation."""
        from ..numerics.integration import steps
        from ..numerics.runge_kutta import STEP, TAKEN, TIME
        from .ladder import driver

        given = self.frame.path, self.scales, self.softness, states, bool(span[0] < span[1])
        drive, count = driver(self.generator, None, *given), 0
        # The lambda looks ``drive`` up at each pause, so it can change on the way.
        solve = "The expansion", lambda solver: drive(solver), states, span, tolerance
        for solver in steps(*solve, self._stops, is_dense):
            yield solver
            count, left = count + solver.counts[TAKEN], abs(span[1] - solver.marks[TIME])
            is_long = count >= _FIRST_STEPS and left > _REPAYING * abs(solver.marks[STEP])
            if may_store and is_long and self.stored is not None:
                drive, may_store = driver(self.generator, self.stored, *given), False

    def _at(
        self, ladder: "Ladder", time: float, whitening: np.ndarray | None
    ) -> tuple[np.ndarray, "Coordinates"]:
        """The coefficients of its terms, and the frame's operators."""
        from .ladder import Coordinates

        mean, covariance = self.frame.at(time)
        weights = ladder.terms.at(time, mean, covariance)
        if whitening is None:
            return weights, Coordinates.scaled(covariance, self.scales)
        return weights, Coordinates.of(covariance, whitening)

    def _matrix(self, ladder: "Ladder", time: float = 0.0) -> scipy.sparse.csr_array:
        return ladder.matrix(*self._at(ladder, time, None))

    def announce(self) -> None:
        """Say so if ``values`` will take long."""
        from ..numerics.integration import FrameBlowUpError

        if self.generator.numbers * min(len(self.times), SEGMENT) >= _FEWEST_NUMBERS:
            # Where a trial fails, the solve itself will say why.
            with contextlib.suppress(FrameBlowUpError, TooLargeError):
                mention(
                    self.seconds(),
                    f"The expansion on {memory.count(len(self.basis))} states",
                    "Lower particles or shorten time, or give a tolerance, which picks particles.",
                )

    def seconds(self) -> float:
        """About how long ``values`` takes, from the steps on two small bases.

        The fastest rate on a basis sets the step, and it grows as a power of the particles.
        """
        frame, most, larger = self.frame, min(_TRIAL_STATES, _TRIAL_SHARE * len(self.basis)), 1
        while Expansion(frame, particles=larger + 1).truncation.least_dimension <= most:
            larger += 1
        count, power = Expansion(frame, particles=larger).step_count(), 1.0
        if smaller := larger // 2:
            fewer = Expansion(frame, particles=smaller).step_count()
            power = max(math.log(count / fewer, larger / smaller), 0.0)
        count, columns = count * (self.truncation.particles / larger) ** power, 1.0
        if len(self.times) <= SEGMENT:
            # Each of a few times has a column of its own, from that time back to 0.
            count += len(self.times)
            columns = self.times.sum() / frame.end if frame.end else 0.0
        return float(count * columns * self.generator.numbers * _SECONDS_PER_NUMBER)

    def step_count(self) -> float:
        """The steps from the last time back to 0."""
        from ..numerics.runge_kutta import TAKEN, TIME

        end, count = self.frame.end, 1
        state = self.observable(end)[:, None]
        for solver in self._solve(state, (end, 0.0), _STEP_TOLERANCE, False, may_store=False):
            if (count := count + solver.counts[TAKEN]) >= _TRIAL_STEPS:
                return float(count * end / max(end - solver.marks[TIME], np.spacing(end)))
        return float(count)


def _low_rank(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``basis`` and ``mix``, where ``basis @ mix.T`` is nearly ``states`` but for the vacuum.

    Each state counts alike, so the result does not depend on the units of the variables.
    """
    states = np.vstack([np.zeros(states.shape[1]), states[1:]])
    sizes = np.abs(states).max(axis=1, keepdims=True)
    _, singular, rows = np.linalg.svd(states / np.where(sizes, sizes, 1), full_matrices=False)
    mix = rows[singular > _RANK_TOLERANCE].T
    return states @ mix, mix

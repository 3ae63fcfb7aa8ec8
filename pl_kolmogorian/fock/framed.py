"""The backward equation ``-dψ/ds = K(s) ψ`` on the truncated basis, in any frame."""

from functools import cached_property

import numpy as np

from ..frames.frame import Frame
from ..frames.integration import latest, steps
from ..frames.terms import generator_terms, observable_terms
from ..problem import memory
from ..problem.observables import Observable
from .backward import backward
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
        truncation.require_memory(truncation.least_dimension, _BYTES_PER_STATE * len(self.times))
        self.basis = Basis(truncation)
        self.steps, particles = Steps(self.basis), truncation.particles
        self.softness = np.ones(len(self.basis))
        equation, follows = problem.sde.coefficients, frame.follows_closure
        terms = generator_terms(equation, particles, follows, frame.is_forced)
        self._generator = Ladder(terms, self.steps)
        self._observable = Ladder(observable_terms(problem.later, particles), self.steps)
        truncation.require_memory(self._generator.numbers, 8 * len(self.times))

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

    def evolve(self, nodes: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The value at each of ``times``, and ``ψ`` for each of them at the ascending ``nodes``.

        ``ψ`` and then its slope have shape ``(2, nodes, states, times)``. They are 0 at a node
        beyond their own time.
        """
        nodes = np.empty(0) if nodes is None else nodes
        size, count = len(self.basis), len(self.times)
        what = f"Keeping {memory.count(size)} states at {memory.count(len(nodes) * count)} times"
        memory.require(16 * size * len(nodes) * count, what, "Ask for fewer times.")
        kept, states = np.zeros((2, len(nodes), size, count)), np.zeros((size, count))
        for column in reversed(range(count)):
            stop, start = self.times[column - 1] if column else 0.0, self.times[column]
            states[:, column] = self.observable(start)
            kept[0, nodes == start] = states
            inside = slice(nodes.searchsorted(stop), nodes.searchsorted(start, "right"))
            if stop < start:
                states[:, column:] = self._back(
                    states[:, column:], (start, stop), nodes[inside], kept[:, inside, :, column:]
                )
        return self.readout() @ states, kept

    def _back(
        self,
        states: np.ndarray,
        span: tuple[float, float],
        nodes: np.ndarray,
        kept: np.ndarray,
    ) -> np.ndarray:
        """``states`` at the end of ``span``. ``kept`` gets those at ``nodes``, with slopes."""
        frame, waiting = self.frame, len(nodes)
        drive = backward(self._generator, frame.path, self.scales, self.softness, states)
        stops, is_dense = frame.problem.sde.clock.stops(frame.end), bool(waiting)
        for solver in steps("The expansion", drive, states, span, STEP_TOLERANCE, stops, is_dense):
            passed = latest(solver)
            if (first := int(nodes.searchsorted(passed.times[-1]))) < waiting:
                found = passed.with_slopes(nodes[first:waiting])
                kept[:, first:waiting], waiting = found.reshape(2, -1, *states.shape), first
        return solver.state.reshape(states.shape)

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

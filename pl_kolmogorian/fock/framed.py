"""The backward equation ``-dψ/ds = K(s) ψ`` on the truncated basis, in any frame."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..frames.frame import Frame
from ..frames.integration import steps
from ..frames.terms import generator_terms, observable_terms
from ..problem import memory
from ..problem.observables import Observable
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
    """

    def __init__(self, frame: Frame, truncation: Truncation) -> None:
        problem, self.frame = frame.problem, frame
        self.times = np.unique(problem.time)
        truncation.require_memory(truncation.least_dimension, _BYTES_PER_STATE * len(self.times))
        self.basis = Basis(truncation)
        self.steps, particles = Steps(self.basis), truncation.particles
        equation, follows = problem.sde.coefficients, frame.follows_closure
        terms = generator_terms(equation, particles, follows, frame.is_forced)
        self._generator = Ladder(terms, self.steps)
        self._observable = Ladder(observable_terms(problem.later, particles), self.steps)
        truncation.require_memory(self._generator.numbers, 8 * len(self.times))

    @cached_property
    def scales(self) -> np.ndarray:
        """Axes along the variables, in which the amplitudes are of one size."""
        widths = self.frame.widths(self.frame.end)
        return np.maximum(widths, 1e-8 * widths.max()) if widths.any() else np.ones(len(widths))

    def product(
        self, time: float, states: np.ndarray, axes: np.ndarray | None = None
    ) -> np.ndarray:
        """``K(time)`` on each column of ``states``, in axes that stand still."""
        return self._applied(self._generator, time, states, axes)

    def observable(self, time: float, axes: np.ndarray | None = None) -> np.ndarray:
        """``|u⟩`` at ``time``. Its first amplitude is what the frame alone says."""
        return self._applied(self._observable, time, np.eye(len(self.basis), 1), axes)[:, 0]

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

        ``ψ`` has shape ``(nodes, states, times)``, and is 0 at a node beyond its own time.
        """
        nodes = np.empty(0) if nodes is None else nodes
        size, count = len(self.basis), len(self.times)
        what = f"Keeping {memory.count(size)} states at {memory.count(len(nodes) * count)} times"
        memory.require(8 * size * len(nodes) * count, what, "Ask for fewer times.")
        kept, states = np.zeros((len(nodes), size, count)), np.zeros((size, count))
        for column in reversed(range(count)):
            stop, start = self.times[column - 1] if column else 0.0, self.times[column]
            states[:, column] = self.observable(start)
            kept[nodes == start] = states
            inside = np.flatnonzero((stop <= nodes) & (nodes < start))
            if stop < start:

                def keep(place: int, found: np.ndarray, first: int = column) -> None:
                    kept[place, :, first:] = found

                wanted = dict(zip(inside.tolist(), nodes[inside].tolist(), strict=True))
                states[:, column:] = self._back(states[:, column:], (start, stop), wanted, keep)
        return self.readout() @ states, kept

    def _back(
        self,
        states: np.ndarray,
        span: tuple[float, float],
        wanted: dict[int, float],
        keep: Callable[[int, np.ndarray], None],
    ) -> np.ndarray:
        shape = states.shape

        def slope(time: float, flat: np.ndarray) -> np.ndarray:
            return -self.product(time, flat.reshape(shape)).ravel()

        def sizes(flat: np.ndarray) -> np.ndarray:
            # The solver takes the mean square over the states, and few of them may matter.
            largest = np.abs(flat.reshape(shape)[1:]).max(axis=0, initial=0)
            floor = 1e-6 * np.abs(states).max(axis=0) + 1e-300
            return np.tile(np.maximum(largest, floor) / math.sqrt(len(states)), len(states))

        what, rate = "The expansion", self.frame.problem.sde.clock.rate(self.frame.end)
        for solver in steps(what, slope, states.ravel(), span, STEP_TOLERANCE, sizes, rate):
            if passed := [place for place, node in wanted.items() if node >= solver.t]:
                between = solver.dense_output()
                for place in passed:
                    keep(place, between(wanted.pop(place)).reshape(shape))
        return solver.y.reshape(shape)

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

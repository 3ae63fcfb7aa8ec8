"""A generator between its two states, with its level weights and its time steps. No gates."""

import math

import numpy as np

from ....frames.axes import pieces_of, thinned
from ....lchs import magnus
from ....lchs.schedule import Schedule, rough_count, schedule
from .bounds import Sizes, level_weights
from .ends import End
from .evolution import Factor
from .generators import InAxes, Ordered

# To compare axes: a step takes as many queries as this much of ∫ ‖K‖, at about this error.
_DEPTH_OF_A_STEP, _USUAL_ERROR, _LOOKS = 5.0, 1e-3, 4


class WeightedTerms:
    """``v = closure + ⟨readout| T exp ∫ K |observable⟩`` at one time, with its level weights.

    The attributes are those of ``frames.cheapest.Priced``.
    """

    def __init__(self, generator: Ordered, ends: tuple[End, End], time: float) -> None:
        self.generator, self.time, (self.observable, self.readout) = generator, time, ends
        pieces = [time * generator(0.0)]
        if time and not generator.is_constant:
            pieces = pieces_of(generator, generator.edges, generator.frame)
        norms = self.observable.norms, self.readout.norms
        self.weights, self.amplification, self.depth = level_weights(
            Sizes(generator, pieces), *norms
        )
        is_correlation = generator.frame.problem.earlier is not None
        self.deviation = math.prod(math.hypot(*each) for each in norms[: 1 + is_correlation])
        if isinstance(generator, InAxes) and time and self.weights.any():
            edges, allowed = thinned(generator.edges, _LOOKS), _USUAL_ERROR
            self.depth += _DEPTH_OF_A_STEP * rough_count(generator, self._norms, edges, allowed)

    def steps(self, allowed: float) -> Schedule:
        generator = self.generator
        if generator.is_constant or not self.time:
            return Schedule(np.array([0.0, self.time]), [1], 0.0)
        stops = generator.frame.problem.sde.clock.stops(generator.frame.end)
        edges = np.unique([0.0, *stops[stops < self.time], self.time])
        return schedule(generator, self._norms, edges, allowed)

    def _norms(self, exponent: np.ndarray) -> tuple[float, float]:
        (low,), (top,), (turning,) = Sizes(self.generator, [exponent]).bounds(self.weights)
        return max(top, -low) + turning, (top - low) / 2 + turning

    def factors(self, steps: Schedule, sampled: bool) -> list[Factor]:
        if self.generator.is_constant or not self.time:
            return [Factor(self.time * self.generator(0.0))]
        return [
            Factor(exponent, copies)
            for start, length, copies in steps.steps(sampled)
            for exponent in magnus.step_of(self.generator, start, length)
        ]

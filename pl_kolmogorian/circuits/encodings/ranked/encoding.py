"""The ``ranked`` encoding of any expansion: LCHS over Magnus steps of the generator's matrix."""

import math

import numpy as np

from ....errors import TooLargeError
from ....fock.basis import Truncation
from ....fock.expansion import Expansion
from ....lchs import magnus
from ....lchs.accuracy import STEP_SHARE, Accuracy
from ...algorithms.plan import Overlap, Product
from ...oracles.equation import Oracles
from ..encoding import Encoding
from .framed import MOST_LISTED, WeightedMatrix, cheapest
from .layout import Ranked
from .operations import RankedState, Trotterized
from .space import MOST_STATES, too_many_states
from .stages import stages_of


class RankedEncoding(Encoding):
    """It compiles the generator's matrix, so it gives the shallowest circuits for a few states."""

    trains_in = ("steady", "moving")
    layout_kind = Ranked
    # A product formula grows as a power of its error, and a walk only as the logarithm.
    share = Accuracy.share

    def __init__(self, expansion: Expansion, oracles: Oracles | str) -> None:
        super().__init__(expansion, oracles)
        self._matrices: dict[float, WeightedMatrix] = {}

    @property
    def notes(self) -> list[str]:
        return ["The ranked encoding compiles the generator's matrix to gates, and does not scale."]

    @property
    def fits(self) -> bool:
        """Whether there are few enough states to list."""
        problem, truncation = self.expansion.problem, self.expansion.truncation
        if not self._layout_kind:
            return truncation.least_dimension < MOST_STATES
        try:
            return Ranked(problem.sde, **truncation.limit, observable=problem.later).bits > 0
        except TooLargeError:
            return False

    def matrix(self, time: float) -> WeightedMatrix:
        if time not in self._matrices:
            require_listable(self.expansion.truncation)
            self._matrices[time] = cheapest(self.expansion, time)
        return self._matrices[time]

    def priced(self, time: float) -> WeightedMatrix | None:
        return None if self.matrix(time).is_idle else self.matrix(time)

    def product(self, time: float, accuracy: Accuracy, is_counted: bool) -> Product:
        return compiled_product(self.matrix(time), accuracy)


def require_listable(truncation: Truncation) -> None:
    if (states := truncation.least_dimension + 1) > MOST_LISTED:
        raise too_many_states(states, "MonteCarlo or Fock")


def compiled_product(matrix: WeightedMatrix, accuracy: Accuracy) -> Product:
    """Its Magnus steps, with the two states in the bases of the first and the last."""
    right, left = matrix.observable, matrix.readout
    norms = float(np.linalg.norm(right) * np.linalg.norm(left))
    if matrix.is_idle or not norms:
        return Product()
    steps = magnus.Steps([np.zeros((len(right),) * 2)], 0.0, 0.0)
    if matrix.time:
        allowed = STEP_SHARE * accuracy.for_bounds / norms
        steps = magnus.steps(matrix, matrix.first_edges, allowed)
    scale = max(norms * math.exp(steps.growth), 1e-300)
    stages, first, last = stages_of(steps.exponents)
    readout, observable = (RankedState(stages[0].space, s) for s in (left @ last, right @ first))
    spread = sum(float(np.ptp(stage.space.levels)) for stage in stages)
    overlap = Overlap(readout, Trotterized(stages), observable)
    return Product(overlap, scale, spread, time_step=scale * steps.error)

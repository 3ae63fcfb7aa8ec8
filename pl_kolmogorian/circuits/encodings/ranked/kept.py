"""The ``ranked`` encoding's kept choices: its states, their weights, the steps and the formulas."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ....fock.expansion import Expansion
from ....frames.whitening import StretchedWhitening
from ....lchs import magnus
from ....numerics.arrays import Array, common, plain
from ...algorithms.plan import Overlap, Product
from ..kept import KeptProduct, Sample, probe_of, probe_state
from .coupled import Formulas
from .matrix import System, WeightedMatrix, contributing, system_of, weighted
from .operations import RankedState, Trotterized, traced_stages

if TYPE_CHECKING:
    from ....fock.adjoint import Adjoint


class KeptRanked(KeptProduct):
    """For the time of ``matrix``. The steps may add ``allowed`` to the value."""

    def __init__(self, matrix: WeightedMatrix, nudged: Expansion, allowed: float) -> None:
        self.axes, time = StretchedWhitening(matrix.axes, 1.0), matrix.time
        own, other = (system_of(each, self.axes, time) for each in (matrix.expansion, nudged))
        right, left = map(probe_state, own[1:3], other[1:3])
        system = System(probe_of(own.matrix, other.matrix, time), right, left, own.levels)
        probe = WeightedMatrix(nudged, self.axes, time, system)
        self._members, self._weights, self._size = probe.members, probe.weights, len(own.levels)
        allowed /= float(np.linalg.norm(probe.observable) * np.linalg.norm(probe.readout))
        breaks = matrix.breaks
        edges = np.array(magnus.steps(probe, probe.first_edges, allowed, breaks=breaks).edges)
        # The probe's steps are divided further, if the system itself asks for that.
        steps = magnus.steps(
            lambda moment: self._cut(own.matrix(moment)), edges, allowed, breaks=breaks
        )
        self.edges, self._formulas = np.array(steps.edges), Formulas()

    def sample(self, expansion: Expansion, time: float) -> Sample | None:
        system, seen = system_of(expansion, self._axes(time), time), []

        def generator(moment: float) -> np.ndarray:
            seen.append(system.matrix(moment))
            return self._cut(seen[-1])

        steps = magnus.between(generator, self._edges(time))
        needed = contributing([np.abs(seen).max(axis=0)], system.observable, system.readout)
        if not len(needed) or not np.isin(needed, self._members).all():
            return None
        return Sample(np.array(steps.exponents), system.observable, system.readout, steps.error)

    def product(self, sample: Sample) -> Product:
        stages, first, last = traced_stages(sample.exponents)
        _, first, last, right, left = common(first, last, *self.states(sample))
        levels = np.array([plain(stage.space.levels) for stage in stages])
        norms = float(np.linalg.norm(plain(right)) * np.linalg.norm(plain(left)))
        scale = max(norms * math.exp(min(-levels[:, 0].sum(), 600)), 1e-300)
        readout, observable = (
            RankedState(stages[0].space, s) for s in (left @ last, right @ first)
        )
        overlap = Overlap(readout, Trotterized(stages, self._formulas), observable)
        spread = float(np.ptp(levels, axis=1).sum())
        return Product(overlap, scale, spread, time_step=scale * sample.error)

    def states(self, sample: Sample) -> tuple[Array, Array]:
        """The observable and the readout, on the states and with the weights of the exponents."""
        _, weights, right, left = common(self._weights, sample.observable, sample.readout)
        return right[self._members] * weights, left[self._members] / weights

    def _cut(self, matrix: np.ndarray) -> np.ndarray:
        return weighted(matrix[np.ix_(self._members, self._members)], self._weights)

    def _add_generator(
        self, adjoint: "Adjoint", times: np.ndarray, cotangents: np.ndarray, whitenings: np.ndarray
    ) -> None:
        lefts = np.zeros((len(times), self._size, len(self._members)))
        lefts[:, self._members] = weighted(cotangents, self._weights)
        rights = np.broadcast_to(np.eye(self._size)[:, self._members], lefts.shape)
        adjoint.add_generator(times, lefts, rights.copy(), whitenings)

"""Undoing readout errors, and extrapolating gate noise to zero.

One circuit becomes a few variants, which share its shots: the circuit itself, its folds
``U (U† U)^n``, and the measured qubit prepared in 0 and in 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pennylane as qp
from pennylane.tape import QuantumScript

from ..lchs.accuracy import share
from .service import DeviceError

_SCALES = (1, 3, 5)
# Of the shots, for each of the two readout circuits. Their outcomes are nearly certain.
_READOUT_SHARE, _LEAST_READOUT_SHOTS = 0.04, 32
# Below this, the two readout circuits can hardly be told apart.
_LEAST_CONTRAST = 0.1


class Estimate(NamedTuple):
    """One circuit's ``⟨Z⟩``, its sampling variance, and the mean that the device itself gave."""

    mean: float
    variance: float
    raw: float


class Mitigation:
    """One of ``"none"``, ``"readout"``, ``"zne"`` and ``"full"``, which is both."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._readout = name in ("readout", "full")
        self.scales = _SCALES if name in ("zne", "full") else (1,)
        # The extrapolation is linear in its data, so these weights also carry the variance.
        self._weights = np.ones(1)
        if len(self.scales) > 1:
            self._weights = qp.noise.richardson_extrapolate(self.scales, np.eye(len(self.scales)))
        sizes, readout = np.abs(self._weights), [_READOUT_SHARE] * 2 * self._readout
        self._shares = np.array([*(1 - sum(readout)) * sizes / sizes.sum(), *readout])
        #: How many times more shots the same sampling error takes.
        self.overhead = float(sizes.sum() ** 2 / (1 - sum(readout)))

    def variants(self, tape: QuantumScript) -> list[QuantumScript]:
        found = [tape, *(_folded(tape, scale) for scale in self.scales[1:])]
        if self._readout:
            [wire] = tape.measurements[0].wires
            found += [tape.copy(operations=gates) for gates in ([], [qp.X(wire)])]
        return found

    def shots(self, total: int | None) -> Sequence[int | None]:
        """For each variant. A very small total is exceeded, since each variant needs some."""
        if total is None:
            return [None] * len(self._shares)
        counts, folds = share(total, self._shares), len(self.scales)
        return counts[:folds] + [max(count, _LEAST_READOUT_SHOTS) for count in counts[folds:]]

    def estimate(self, means: Sequence[float], variances: Sequence[float]) -> Estimate:
        """From the mean of each variant, and that mean's variance."""
        count = len(self.scales)
        zero, one = means[count:] if self._readout else (1.0, -1.0)
        contrast, offset = (zero - one) / 2, (zero + one) / 2
        if contrast < _LEAST_CONTRAST:
            raise DeviceError(
                f"The measured qubit gave ⟨Z⟩ = {zero:.2f} for 0 and {one:.2f} for 1, so its "
                "readout cannot be corrected. Use more shots, or another device."
            )
        mean = float(self._weights @ means[:count] - offset) / contrast
        gradient = np.array([*self._weights, -(1 + mean) / 2, -(1 - mean) / 2][: len(means)])
        return Estimate(mean, float(gradient**2 @ variances) / contrast**2, means[0])


def _folded(tape: QuantumScript, scale: int) -> QuantumScript:
    [folded], _ = qp.noise.fold_global(tape, scale)
    size, gates = len(tape.operations), []
    for place, gate in enumerate(folded.operations):
        if place and place % size == 0:
            # Or a compiler would cancel the folds.
            gates.append(qp.Barrier(tape.wires))
        inverted = isinstance(gate, qp.ops.Adjoint) and gate.base.has_adjoint
        gates.append(gate.base.adjoint() if inverted else gate)
    return tape.copy(operations=gates)

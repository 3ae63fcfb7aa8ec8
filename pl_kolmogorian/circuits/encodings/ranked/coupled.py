"""A product formula that has a derivative in every entry of its exponent.

The damping is diagonal, and its derivative need not be. An entry ``E`` off its diagonal would add
``exp(-i κ E X)`` between two states, at the node ``κ``. A qubit whose ``⟨Z⟩`` is ``κ / κ_max``
makes that one rotation for all the nodes, ``exp(-i κ_max E Z X)``. The two agree to first order in
``E``, which is always 0. So these gates leave the value alone, and give its derivative.
"""

from dataclasses import dataclass, field

import numpy as np

from ....numerics.arrays import Array, common, plain
from ...gates.builder import Builder
from ...gates.routine import Routine
from .formulas import PROBE, Part, RankedProduct, Split, Trotter, error_bound, shortest
from .space import NumberedStates

# A probe, whose small angles are raised, may have this many times the error.
_PROBE_SLACK = 8
# Stands for all the couplings, among the parts of a pass.
_COUPLINGS = np.empty(0, int)


@dataclass
class Formulas:
    """What is kept from one set of angles to the next.

    Attributes:
        schedules: by the nodes, and the number of the stage.
        routines: by the nodes and the schedule. Their gates only refer to the traced numbers.
    """

    schedules: dict[tuple[bytes, int], Trotter] = field(default_factory=dict)
    routines: dict[tuple[bytes, Trotter], Routine] = field(default_factory=dict)


class CoupledProduct(RankedProduct):
    """``RankedProduct`` for a time of 1, whose levels, angles and couplings are all traced.

    Args:
        tolerance: the mean error allowed under ``weights``, if no schedule is kept for ``stage``.
    """

    def __init__(
        self,
        space: NumberedStates,
        nodes: Array,
        angles: Array,
        couplings: Array,
        tolerance: float,
        weights: np.ndarray,
        formulas: Formulas,
        stage: int,
    ) -> None:
        self._write_diagonal(space, nodes, 1.0)
        parts, rates, levels = self._parts(angles), plain(nodes), plain(space.levels)
        self._couplings, self._masks = np.abs(rates).max() * couplings, parts

        def splits(entries: np.ndarray) -> list[Split]:
            return [Split(parts, space.targets, space.sources, entries, r * levels) for r in rates]

        own, key = plain(angles), rates.tobytes()
        if (key, stage) not in formulas.schedules:
            least = PROBE / len(space)
            probes = splits(np.where(np.abs(own) < least, least, own))
            found = shortest(probes, _PROBE_SLACK * tolerance, weights)
            if (
                np.average([error_bound(s, found) for s in splits(own)], weights=weights)
                > tolerance
            ):
                found = shortest(splits(own), tolerance, weights)
            formulas.schedules[key, stage] = found
        schedule = formulas.schedules[key, stage]
        self.errors = np.array([error_bound(each, schedule) for each in splits(own)])
        if (routine := formulas.routines.get((key, schedule))) is None:
            self._write_passes(schedule, parts, angles)
            formulas.routines[key, schedule] = self.routine
        else:
            # Each run of parts has taken its own copy of the three.
            xp, *arrays = common(self._phases, angles, self._couplings)
            numbers = xp.concatenate(arrays)
            self._set(
                routine,
                xp.tile(numbers, (routine.parameters // len(numbers),)),
                range(routine.width),
            )

    def wired(self) -> Builder:
        builder = super().wired()
        builder.take(1, "sign")
        return builder

    def _sweeps(
        self, parts: list[Part], there: float, back: float, next_there: float
    ) -> list[tuple[Part, float]]:
        """The couplings are the innermost part, so a pass applies them once."""
        return super()._sweeps([*parts, _COUPLINGS], there, back, next_there)

    def _write(self, builder: Builder, factors: list[tuple[Part, float]], angles: Array) -> None:
        phases, turns, couplings = map(builder.values, (self._phases, angles, self._couplings))
        (sign,) = builder.registers["sign"]
        for entries, share in factors:
            if entries is not _COUPLINGS:
                self._write_part(builder, entries, share, phases if entries is None else turns)
                continue
            for part in (each for each in self._masks if each is not None):
                self._write_part(builder, part, share, couplings, sign)

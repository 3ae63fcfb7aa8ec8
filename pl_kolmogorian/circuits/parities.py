"""Table oracles for a tensor in which one index is a linear function of the other two, bit by bit.

In the triad ``i = j ⊕ k``, so CNOTs replace most of each table. They also act where the tensor has
no entry. That is harmless, since the encodings use only the product of the two oracles, and never
give ``Pos_c`` one blank beside a mode.
"""

from collections.abc import Sequence

import numpy as np

from ..problem.arrays import Array
from .builder import Builder, Register
from .loading import load
from .tables import DriftPositions, DriftValues
from .template import Template


class Parity(Template):
    """Writes the XOR of ``count`` wires on one in 0. A control falls on one gate alone."""

    def __init__(self, count: int) -> None:
        builder = Builder()
        *others, last = builder.take(count)
        for wire in others:
            builder.x(last, ((wire, 1),))
        with builder.undoing(0):
            builder.set(builder.take(1)[0], ((last, 1),))
        self._finish(builder)


class ParityValues(DriftValues):
    """``Val_c``, with ``k`` from CNOTs if it is linear in ``i, j``. The rest has ``j = 0``."""

    def _load(
        self, builder: Builder, registers: Sequence[Register], held: np.ndarray, amplitudes: Array
    ) -> None:
        i, j, k = registers
        entries = held[held[:, 1] > 0]
        if (columns := _solved(entries[:, 0] << len(j) | entries[:, 1], entries[:, 2])) is None:
            super()._load(builder, registers, held, amplitudes)
            return
        load(builder, j, held[:, 1], amplitudes, i, held[:, 0])
        _write(builder, columns, i + j, k)


class ParityPositions(DriftPositions):
    """``Pos_c``, from CNOTs if ``i`` is linear in ``j`` and ``k``."""

    def _load(
        self, builder: Builder, registers: Sequence[Register], held: np.ndarray, amplitudes: Array
    ) -> None:
        i, j, k = registers
        entries = held[held[:, 0] > 0]
        if (columns := _solved(entries[:, 1] << len(k) | entries[:, 2], entries[:, 0])) is None:
            super()._load(builder, registers, held, amplitudes)
            return
        _write(builder, columns, j + k, i)


def _solved(inputs: np.ndarray, outputs: np.ndarray) -> dict[int, int] | None:
    """What each bit of an input XORs into its output, by elimination. None if nothing fits."""
    pivots: dict[int, tuple[int, int]] = {}
    for given, wanted in zip(map(int, inputs), map(int, outputs), strict=True):
        for place, (row, result) in pivots.items():
            if given >> place & 1:
                given, wanted = given ^ row, wanted ^ result
        if given:
            new = given.bit_length() - 1
            for place, (row, result) in pivots.items():
                if row >> new & 1:
                    pivots[place] = row ^ given, result ^ wanted
            pivots[new] = given, wanted
        elif wanted:
            return None
    return {place: result for place, (_, result) in pivots.items()}


def _write(builder: Builder, columns: dict[int, int], source: Register, target: Register) -> None:
    for bit, wire in enumerate(reversed(target)):
        if wires := [source[-1 - place] for place in sorted(columns) if columns[place] >> bit & 1]:
            builder.call(Parity(len(wires)), (*wires, wire))

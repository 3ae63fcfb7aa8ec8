"""From PennyLane operations to the kernels' table. An operation that recurs is read once."""

import cmath
import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator

from ...circuits.gates.gate import Gate, Value
from ...circuits.gates.template import Template
from ...numerics.arrays import Array
from .kernels import FLIP, MIX, PHASE, GateTable
from .listing import Conjugation, Listing, flattened, listing_of, require_steps

#: ``2 wire + value`` for each control.
Codes = tuple[int, ...]
#: The rows of the table that an operation applies, in order.
Rows = list[int] | np.ndarray

# PennyLane's gates that can be trained as they are.
_TRAINABLE = {
    qp.RY: Gate("RY", 0, (), Value(1.0, 0)),
    qp.PhaseShift: Gate("phase", None, ((0, 1),), Value(1.0, 0)),
    qp.GlobalPhase: Gate("phase", None, (), Value(-1.0, 0)),
}
_NOTHING = (qp.Identity, qp.Barrier, qp.WireCut, qp.Snapshot)


def distinct(ops: Sequence[Operator]) -> dict[int, Operator]:
    """The different objects among ``ops``, by identity, in order."""
    return dict(zip(map(id, ops), ops, strict=True))


def is_differentiable(op: Operator) -> bool:
    """Whether its one parameter, if it has any, can be trained with no decomposition."""
    if isinstance(op, qp.ops.Controlled):
        return is_differentiable(op.base)
    return isinstance(op, Template) or type(op) in _TRAINABLE


class _Places(dict[Hashable, int]):
    def __missing__(self, wire: Hashable) -> int:
        return self.setdefault(wire, len(self))


class Translation:
    """``ops`` as flips, phases and one-qubit matrices, each under any controls.

    Args:
        trained: by identity, where the numbers of each trained operation start among all of them.

    Attributes:
        places: the number of each wire. Wires that ``wires`` leaves out are added as they appear.
        table: the distinct gates.
        order: the row of ``table`` to apply at each step.
        parameters, factors: the trained number in each row's angle or -1, and what multiplies it.
        conjugations: those among our own operations, by the row at which each one's middle starts.
    """

    is_backwards = False

    def __init__(
        self,
        ops: Sequence[Operator],
        wires: Sequence[Hashable],
        trained: Mapping[int, int] | None = None,
    ) -> None:
        self.places = _Places(zip(wires, itertools.count()))
        self._rows: dict[tuple[Any, ...], int] = {}
        # The rows of listings follow the single ones, so until the end they are counted by ``~``.
        self._listed: list[tuple[GateTable, np.ndarray, np.ndarray]] = []
        self.conjugations: dict[int, Conjugation] = {}
        self._count, self._ops, starts = 0, ops, trained or {}
        with qp.QueuingManager.stop_recording():
            self._parts = {
                key: self._operation(op, (), starts.get(key)) for key, op in distinct(ops).items()
            }
        self.order = self._joined()
        self.conjugations = {len(self._rows) + row: each for row, each in self.conjugations.items()}
        kinds, targets, controls, matrices = ([row[n] for row in self._rows] for n in range(4))
        single = GateTable(
            np.array(kinds, np.int8),
            np.array(targets, np.int64),
            np.cumsum([0, *map(len, controls)]),
            np.array([code for codes in controls for code in codes], np.int64),
            np.array(matrices, complex).reshape(-1, 2, 2),
        )
        first = (single, np.full(len(kinds), -1), np.zeros(len(kinds)))
        tables, parameters, factors = zip(first, *self._listed, strict=True)
        self.parameters, self.factors = np.concatenate(parameters), np.concatenate(factors)
        counts = np.concatenate([[0], *(np.diff(table.starts) for table in tables)])
        joined = GateTable(*map(np.concatenate, zip(*tables, strict=True)))
        self.table = joined._replace(starts=np.cumsum(counts))
        self._listed.clear()

    def describe(self, position: int) -> str:
        """The gate at ``position`` of ``order``, for a message."""
        if self.is_backwards:
            return f"step {position:,} of the adjoint method's way back"
        ends = np.cumsum([len(self._parts[id(op)]) for op in self._ops])
        number = int(np.searchsorted(ends, position, side="right"))
        wire = list(self.places)[self.table.targets[self.order[position]]]
        return f"operation {number:,} ({self._ops[number].name}, mixing wire {wire!r})"

    def _joined(self) -> np.ndarray:
        """The parts of all the operations, with no Python step for each."""
        rows = _concatenate(list(self._parts.values()))
        np.subtract(len(self._rows) - 1, rows, out=rows, where=rows < 0)
        if len(self._parts) == len(self._ops):
            return rows
        numbers = {key: number for number, key in enumerate(self._parts)}
        which = np.fromiter(map(numbers.__getitem__, map(id, self._ops)), int, len(self._ops))
        sizes = np.array([len(part) for part in self._parts.values()], int)
        lengths = sizes[which]
        require_steps(int(lengths.sum()), 24)
        shifts = (np.cumsum(sizes) - sizes)[which] - (np.cumsum(lengths) - lengths)
        places = np.repeat(shifts, lengths)
        places += np.arange(len(places))
        return rows[places]

    def _row(self, kind: int, target: int, controls: Codes, *matrix: complex) -> int:
        key = (kind, target, controls, matrix + (0,) * (4 - len(matrix)))
        return self._rows.setdefault(key, len(self._rows))

    def _operation(self, op: Operator, controls: Codes, start: int | None = None) -> Rows:
        if isinstance(op, qp.ops.Controlled):
            places = self.places
            pairs = zip(op.control_wires.labels, op.control_values, strict=True)
            own = [2 * places[wire] + 1 if value else 2 * places[wire] for wire, value in pairs]
            return self._operation(op.base, (*controls, *own), start)
        wires = tuple([self.places[wire] for wire in op.wires.labels])
        if isinstance(op, qp.X):
            return [self._row(FLIP, wires[0], controls)]
        if isinstance(op, Template):
            listing, order, conjugations = flattened(op.routine)
            first = self._add(op, listing.moved(wires), controls, start)
            for row, each in conjugations.items():
                self.conjugations[first + row] = each._replace(outer=(first, each.outer))
            return ~(first + order)
        if start is not None:
            return [
                ~self._add(op, listing_of([_TRAINABLE[type(op)]]).moved(wires), controls, start)
            ]
        if isinstance(op, _NOTHING):
            return []
        if isinstance(op, qp.GlobalPhase):
            return [self._row(PHASE, 0, controls, _entries(op, op.matrix(wire_order=[0]))[0])]
        if len(wires) == 1 and op.has_matrix:
            return self._matrix(wires[0], controls, *_one_qubit(op))
        if op.has_decomposition:
            return _concatenate([self._operation(part, controls) for part in op.decomposition()])
        if op.has_matrix and not isinstance(op, qp.QubitUnitary):
            return self._operation(qp.QubitUnitary(op.matrix(), op.wires), controls)
        raise DeviceError(
            f"Operator {op} not supported with kolmogorian.sparse and does not provide a "
            "decomposition."
        )

    def _matrix(self, target: int, controls: Codes, *entries: complex) -> list[int]:
        a, b, c, d = entries
        if (a or d) and (b or c):
            return [self._row(MIX, target, controls, *entries)]
        rows = [
            self._row(PHASE, 0, (*controls, 2 * target + value), factor)
            for value, factor in enumerate((a + c, b + d))
            if factor != 1
        ]
        return [*rows, self._row(FLIP, target, controls)] if b or c else rows

    def _add(self, op: Operator, listing: Listing, controls: Codes, start: int | None) -> int:
        """Take the gates of ``op`` at its angles. Returns how many were listed before them."""
        traced = np.ravel(qp.math.unwrap(op.data)[0]).astype(float) if op.data else np.zeros(0)
        if not (np.isfinite(traced).all() and np.isfinite(listing.factors).all()):
            raise DeviceError(f"{op} has a parameter that is not finite.")
        own = listing.parameters
        parameters = np.full_like(own, -1) if start is None else own + start * (own >= 0)
        self._listed.append((listing.table(traced, controls), parameters, listing.factors))
        self._count += len(own)
        return self._count - len(own)


def _rotation(angle: float) -> list[complex]:
    cos, sin = math.cos(angle / 2), math.sin(angle / 2)
    return [cos, -sin, sin, cos]


def _one_qubit(op: Operator) -> list[complex]:
    """The entries of its matrix. For the gates of our tables, a formula is far faster."""
    if type(op) in (qp.RY, qp.PhaseShift):
        (angle,) = op.data
        if isinstance(angle, float) and math.isfinite(angle):
            return _rotation(angle) if type(op) is qp.RY else [1, 0, 0, cmath.exp(1j * angle)]
    return _entries(op, op.matrix())


def _entries(op: Operator, matrix: Array) -> list[complex]:
    entries = np.ravel(qp.math.unwrap([matrix])[0]).astype(complex)
    if len(entries) != 4:
        raise DeviceError(f"{op.name} has a batch of parameters. Run it through a QNode.")
    if not np.isfinite(entries).all():
        raise DeviceError(f"{op} has a parameter that is not finite.")
    return entries.tolist()


def _concatenate(parts: Sequence[Rows]) -> np.ndarray:
    require_steps(sum(map(len, parts)), 8)
    return np.concatenate([[], *parts], dtype=np.int32, casting="unsafe")

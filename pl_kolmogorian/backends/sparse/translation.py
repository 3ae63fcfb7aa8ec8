"""From PennyLane operations to the kernels' table. An operation that recurs is read once."""

import cmath
import itertools
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator

from ...circuits.gates.gate import Gate
from ...circuits.gates.routine import Routine
from ...circuits.gates.template import Template
from ...numerics import memory
from ...numerics.arrays import Array
from .kernels import FLIP, MIX, PHASE, GateTable

#: ``2 wire + value`` for each control.
Codes = tuple[int, ...]
#: The rows of the table that an operation applies, in order.
Rows = list[int] | np.ndarray

_HADAMARD = (0.5**0.5, 0.5**0.5, 0.5**0.5, -(0.5**0.5))
_NOTHING = (qp.Identity, qp.Barrier, qp.WireCut, qp.Snapshot)


def distinct(ops: Sequence[Operator]) -> dict[int, Operator]:
    """The different objects among ``ops``, by identity, in order."""
    return dict(zip(map(id, ops), ops, strict=True))


class _Places(dict[Hashable, int]):
    def __missing__(self, wire: Hashable) -> int:
        return self.setdefault(wire, len(self))


class Translation:
    """``ops`` as flips, phases and one-qubit matrices, each under any controls.

    Attributes:
        places: the number of each wire. Wires that ``wires`` leaves out are added as they appear.
        table: the distinct gates.
        order: the row of ``table`` to apply at each step.
    """

    def __init__(self, ops: Sequence[Operator], wires: Sequence[Hashable]) -> None:
        self.places = _Places(zip(wires, itertools.count()))
        self._rows: dict[tuple[Any, ...], int] = {}
        # By identity. Holding the routine keeps its id from being reused.
        self._routines: dict[Hashable, tuple[Routine, np.ndarray]] = {}
        self._ops = ops
        with qp.QueuingManager.stop_recording():
            self._parts = {key: self._operation(op, ()) for key, op in distinct(ops).items()}
        self.order = self._joined()
        kinds, targets, controls, matrices = ([row[n] for row in self._rows] for n in range(4))
        self.table = GateTable(
            np.array(kinds, np.int8),
            np.array(targets, np.int64),
            np.cumsum([0, *map(len, controls)]),
            np.array([code for codes in controls for code in codes], np.int64),
            np.array(matrices, complex).reshape(-1, 2, 2),
        )

    def describe(self, position: int) -> str:
        """The gate at ``position`` of ``order``, for a message."""
        ends = np.cumsum([len(self._parts[id(op)]) for op in self._ops])
        number = int(np.searchsorted(ends, position, side="right"))
        wire = list(self.places)[self.table.targets[self.order[position]]]
        return f"operation {number:,} ({self._ops[number].name}, mixing wire {wire!r})"

    def _joined(self) -> np.ndarray:
        """The parts of all the operations, with no Python step for each."""
        numbers = {key: number for number, key in enumerate(self._parts)}
        which = np.fromiter(map(numbers.__getitem__, map(id, self._ops)), int, len(self._ops))
        sizes = np.array([len(part) for part in self._parts.values()], int)
        lengths = sizes[which]
        _require_steps(int(lengths.sum()), 24)
        shifts = (np.cumsum(sizes) - sizes)[which] - (np.cumsum(lengths) - lengths)
        places = np.repeat(shifts, lengths)
        places += np.arange(len(places))
        return _concatenate(list(self._parts.values()))[places]

    def _row(self, kind: int, target: int, controls: Codes, *matrix: complex) -> int:
        key = (kind, target, controls, matrix + (0,) * (4 - len(matrix)))
        return self._rows.setdefault(key, len(self._rows))

    def _operation(self, op: Operator, controls: Codes) -> Rows:
        if isinstance(op, qp.ops.Controlled):
            parts, places = op.hyperparameters, self.places
            pairs = zip(parts["control_wires"].labels, parts["control_values"], strict=True)
            own = [2 * places[wire] + 1 if value else 2 * places[wire] for wire, value in pairs]
            return self._operation(parts["base"], (*controls, *own))
        wires = tuple([self.places[wire] for wire in op.wires.labels])
        if isinstance(op, qp.X):
            return [self._row(FLIP, wires[0], controls)]
        if isinstance(op, Template):
            numbers = tuple(qp.math.unwrap(op.data)[0].tolist()) if op.data else ()
            return self._routine(op.routine, wires, controls, numbers)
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

    def _routine(
        self, routine: Routine, wires: Codes, controls: Codes, numbers: tuple[float, ...]
    ) -> np.ndarray:
        """One of our own operations, without making PennyLane's gate objects."""
        key = (id(routine), wires, controls, numbers)
        if key not in self._routines:
            parts: list[Rows] = []
            for step in routine.steps:
                if isinstance(step, Gate):
                    parts.append([self._gate(step, wires, controls, numbers)])
                    continue
                inner = tuple(wires[wire] for wire in step.wires)
                own = numbers[step.offset : step.offset + step.routine.parameters]
                parts.append(self._routine(step.routine, inner, controls, own))
            self._routines[key] = (routine, _concatenate(parts))
        return self._routines[key][1]

    def _gate(self, gate: Gate, wires: Codes, controls: Codes, numbers: tuple[float, ...]) -> int:
        controls += tuple(2 * wires[wire] + value for wire, value in gate.controls)
        target = wires[gate.target or 0]
        if gate.angle is None:
            if gate.kind == "X":
                return self._row(FLIP, target, controls)
            return self._row(MIX, target, controls, *_HADAMARD)
        factor, parameter = gate.angle
        angle = factor if parameter is None else factor * numbers[parameter]
        if gate.kind == "phase":
            return self._row(PHASE, 0, controls, cmath.exp(1j * angle))
        return self._row(MIX, target, controls, *_rotation(angle))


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
    _require_steps(sum(map(len, parts)), 8)
    return np.concatenate([[], *parts], dtype=np.int32, casting="unsafe")


def _require_steps(count: int, bytes_each: int) -> None:
    memory.require(
        count * bytes_each, f"A circuit of {memory.count(count)} gates", "Shorten the circuit."
    )

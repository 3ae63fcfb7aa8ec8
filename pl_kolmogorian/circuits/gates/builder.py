"""Writes the steps of an operation."""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from ...numerics.arrays import Array, common, is_traced, plain
from .gate import Controls, Gate, Value, from_pennylane
from .routine import Call, Routine, Step, undone

Register = tuple[int, ...]

# Traced magnitudes are rounded up to a power of this ratio, and to at least this floor.
_RUNG, _FLOOR = 2 ** (1 / 8), 2**-5


def headroom(magnitude: Array) -> float:
    """What to normalise ``magnitude`` by: itself, or somewhat more if it is traced.

    A rotation's angle has no derivative at full amplitude. Rounding up to a fixed ladder also
    keeps the circuit's structure, and its polynomial, the same for nearby values.
    """
    number = float(plain(magnitude))
    if not is_traced(magnitude):
        return number
    return _RUNG ** math.ceil(math.log(max(1.01 * number, _FLOOR), _RUNG))


def equals(register: Sequence[int], number: int) -> Controls:
    """Controls that ask ``register`` to hold ``number``. Its first wire is the highest bit."""
    return tuple((wire, number >> place & 1) for place, wire in enumerate(reversed(register)))


def address(register: Sequence[int], number: int) -> Controls:
    """``equals``, from the highest bit down, so that gates at rising numbers share the most."""
    return equals(register, number)[::-1]


class Builder:
    """Steps on wires that are numbered as they are taken."""

    def __init__(self) -> None:
        self.width = 0
        self.steps: list[Step] = []
        self.registers: dict[str, Register] = {}
        self._traced: list[Array] = []
        self._parameters = 0
        # By identity. Holding the operation keeps its id from being reused.
        self._included: dict[int, tuple[Operator, Routine, int]] = {}

    def take(self, count: int, *roles: str) -> Register:
        """New wires, listed under each of ``roles``."""
        wires = tuple(range(self.width, self.width + count))
        self.width += count
        for role in roles:
            self.registers[role] = self.registers.get(role, ()) + wires
        return wires

    def values(self, numbers: Array) -> list[Value]:
        """One value for each of ``numbers``: a constant, or a reference if they are traced."""
        if not is_traced(numbers):
            return [Value(number) for number in np.ravel(numbers).astype(float).tolist()]
        return self._references(numbers)

    def _references(self, numbers: Array) -> list[Value]:
        self._traced.append(common(numbers)[1].reshape(-1))
        start, self._parameters = self._parameters, self._parameters + len(self._traced[-1])
        return [Value(1.0, place) for place in range(start, self._parameters)]

    def x(self, target: int, controls: Controls = ()) -> None:
        self.steps.append(Gate("X", target, controls))

    def set(self, target: int, controls: Controls) -> None:
        """``x``, for a target in 0. A half turn about Y does as well there, in fewer CNOTs."""
        self.steps.append(Gate("Y", target, controls, Value(math.pi)))

    def h(self, target: int, controls: Controls = ()) -> None:
        self.steps.append(Gate("H", target, controls))

    def ry(self, angle: Value | Array, target: int, controls: Controls = ()) -> None:
        self._rotate("RY", angle, target, controls)

    def phase(self, angle: Value | Array, controls: Controls = ()) -> None:
        """Multiply by ``exp(i angle)`` where ``controls`` hold."""
        self._rotate("phase", angle, None, controls)

    def _rotate(
        self, kind: str, angle: Value | Array, target: int | None, controls: Controls
    ) -> None:
        value = angle if isinstance(angle, Value) else self.values(angle)[0]
        if value.factor:
            self.steps.append(Gate(kind, target, controls, value))

    def write(self, number: int, register: Register, controls: Controls = ()) -> None:
        """XOR ``number``, in two's complement, into ``register``."""
        for wire, bit in equals(register, number):
            if bit:
                self.x(wire, controls)

    def copy(self, source: Register, target: Register, controls: Controls = ()) -> None:
        """XOR ``source`` into the low end of ``target``."""
        for origin, goal in zip(reversed(source), reversed(target), strict=False):
            self.x(goal, (*controls, (origin, 1)))

    def mark_nonzero(self, register: Register, flag: int) -> None:
        self.x(flag)
        self.x(flag, equals(register, 0))

    def swap(self, first: Register, second: Register, controls: Controls) -> None:
        for a, b in zip(first, second, strict=True):
            self.x(a, ((b, 1),))
            self.x(b, (*controls, (a, 1)))
            self.x(a, ((b, 1),))

    def increment(self, register: Register, controls: Controls) -> None:
        """Add one, modulo the register's size."""
        for place, wire in enumerate(register):
            self.x(wire, controls + tuple((lower, 1) for lower in register[:place:-1]))

    def call(self, op: Operator, wires: Iterable[int], controls: Controls = ()) -> None:
        """Apply an operation, ours or anyone's, with its wires moved to ``wires``."""
        self.steps.append(self.include(op, wires).controlled(controls))

    def include(self, op: Operator, wires: Iterable[int]) -> Call:
        """The step that ``call`` would add."""
        if id(op) not in self._included:
            qp.QueuingManager.remove(op)
            routine, traced = _routine_of(op)
            self._included[id(op)] = (op, routine, self._parameters if routine.parameters else 0)
            if routine.parameters:
                # They may have become plain numbers, but its gates still refer to them.
                self._references(traced)
        _, routine, offset = self._included[id(op)]
        return Call(routine, tuple(wires), offset)

    def invert_from(self, start: int) -> None:
        """Replace the steps from position ``start`` on by their inverse."""
        self.steps[start:] = undone(self.steps[start:])

    def control_from(self, start: int, controls: Controls) -> None:
        """Put the steps from position ``start`` on under ``controls``."""
        self.steps[start:] = [step.controlled(controls) for step in self.steps[start:]]

    @contextmanager
    def undoing(self, start: int) -> Iterator[None]:
        """After the block, undo the steps from position ``start`` up to the block."""
        computed = self.steps[start:]
        yield
        self.steps += undone(computed)

    def finish(self, kind: type, alpha: Array = 1.0, error: float = 0.0) -> tuple[Routine, Array]:
        """The routine, and its traced numbers or None."""
        scale = self.values(alpha)[0]
        routine = Routine(
            kind,
            kind.__name__,
            self.width,
            tuple(self.steps),
            self.registers,
            self._parameters,
            scale,
            float(error),
        )
        if not self._parameters:
            return routine, None
        xp, *parts = common(*self._traced)
        return routine, xp.concatenate(parts)


def _routine_of(op: Operator) -> tuple[Routine, Array]:
    if isinstance(routine := getattr(op, "hyperparameters", {}).get("routine"), Routine):
        return routine, op.data[0] if op.data else None
    with qp.QueuingManager.stop_recording():
        gates = list(from_pennylane(op))
    builder = Builder()
    place: dict[Hashable, int] = dict(zip(op.wires, builder.take(len(op.wires)), strict=True))
    for kind, target, labelled, angle in gates:
        controls = tuple((place[wire], value) for wire, value in labelled)
        value = None if angle is None else builder.values(angle)[0]
        builder.steps.append(
            Gate(kind, None if kind == "phase" else place[target], controls, value)
        )
    return builder.finish(type(op))

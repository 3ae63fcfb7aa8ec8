"""A one-qubit gate under any controls as a plain tuple, and to and from PennyLane's gates.

Only X, Z, H, RY, PhaseShift and their multi-controlled forms go out, none wrapped in ``adjoint``:
every device and gradient method handles those.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import pennylane as qp
from pennylane.operation import Operator

from ...errors import ProblemError
from ...numerics.arrays import Array, is_traced

#: ``(wire, value)`` pairs. Wires are positions in the routine.
Controls = tuple[tuple[int, int], ...]
#: ``(label, value)`` pairs.
LabelledControls = tuple[tuple[Hashable, int], ...]
#: A gate's kind, target, controls and angle, on labelled wires.
LabelledGate = tuple[str, Hashable, LabelledControls, Array]


class Value(NamedTuple):
    """``factor``, times the traced number at position ``parameter`` if there is one."""

    factor: float
    parameter: int | None = None

    def __neg__(self) -> "Value":
        return Value(-self.factor, self.parameter)


class Gate(NamedTuple):
    """``X``, ``H`` or ``RY`` on ``target``, or a ``phase`` with no target, under ``controls``.

    ``Y`` is an ``RY`` that is known to be a half turn, and so needs no rotation.

    Neighbouring gates share the work on the controls that they both begin with. So list first
    those that change least often.
    """

    kind: str
    target: int | None
    controls: Controls = ()
    angle: Value | None = None

    def inverse(self) -> "Gate":
        return self if self.angle is None else Gate(*self[:3], -self.angle)

    def controlled(self, controls: Controls) -> "Gate":
        return Gate(self.kind, self.target, controls + self.controls, self.angle)

    @property
    def name(self) -> str:
        """``kind``, but ``Z`` for a constant phase of ``±π``, and ``S`` for one of ``±π/2``."""
        if self.kind == "phase" and self.angle is not None and self.angle.parameter is None:
            return {math.pi: "Z", math.pi / 2: "S"}.get(abs(self.angle.factor), "phase")
        return self.kind


def to_pennylane(gate: Gate, labels: Sequence[Hashable], traced: Array) -> tuple[Operator, ...]:
    """``gate`` on ``labels``. ``traced`` holds the numbers that its angle may refer to."""
    # A phase with no control is global, and may use any wire.
    target = labels[gate.target or 0]
    controls = tuple((labels[wire], value) for wire, value in gate.controls)
    if gate.angle is None:
        return _make_fixed(gate.kind, target, controls, None)
    factor, parameter = gate.angle
    if parameter is None:
        return _make_fixed(gate.kind, target, controls, factor)
    return _make(gate.kind, target, controls, factor * traced[parameter], fixed=False)


@lru_cache(maxsize=2**14)
def _make_fixed(
    kind: str, target: Hashable, controls: LabelledControls, angle: float | None
) -> tuple[Operator, ...]:
    return _make(kind, target, controls, angle, fixed=True)


def _make(
    kind: str, target: Hashable, controls: LabelledControls, angle: Array, fixed: bool
) -> tuple[Operator, ...]:
    if kind == "X":
        return (_flip(target, controls),)
    if kind == "H":
        return (_controlled(qp.H(target), controls),)
    if kind in ("RY", "Y"):
        return (_controlled(qp.RY(angle, target), controls),)
    # A phase is a PhaseShift on one of its controls, flipped first if none of them asks for 1.
    *others, (wire, value) = sorted(controls, key=lambda pair: pair[1]) or [(target, 0)]
    base = qp.Z(wire) if fixed and abs(angle) == math.pi else qp.PhaseShift(angle, wire)
    shift = _controlled(base, tuple(others))
    if value == 1:
        return (shift,)
    flipped = (qp.X(wire), shift, qp.X(wire))
    return flipped if controls else (shift, *flipped)


def _flip(target: Hashable, controls: LabelledControls) -> Operator:
    wires, values = [wire for wire, _ in controls], [value for _, value in controls]
    if all(values) and len(wires) <= 2:
        return (qp.X, qp.CNOT, qp.Toffoli)[len(wires)]([*wires, target])
    return qp.MultiControlledX([*wires, target], control_values=values)


def _controlled(base: Operator, controls: LabelledControls) -> Operator:
    if not controls:
        return base
    wires, values = zip(*controls, strict=True)
    return qp.ops.ControlledOp(base, list(wires), list(values))


def with_measurements(gates: Sequence[Operator]) -> list[Operator]:
    """``gates``, with a measurement and a CZ for each Toffoli that clears an AND."""
    held: set[Hashable] = set()
    with qp.queuing.AnnotatedQueue() as queue:
        for op in gates:
            is_toffoli, target = len(op.wires) == 3, op.wires[-1]
            if not is_toffoli or target not in held:
                qp.apply(op)
            else:
                qp.H(target)
                outcome = qp.measure(target, reset=True)
                pair = tuple(zip(op.control_wires, map(int, op.control_values), strict=True))
                with qp.QueuingManager.stop_recording():
                    correction = _make_fixed("phase", target, pair, math.pi)
                for gate in correction:
                    qp.ops.Conditional(outcome, gate)
            if is_toffoli:
                held ^= {target}
    return [qp.apply(op) for op in queue.queue] if qp.QueuingManager.recording() else queue.queue


def from_pennylane(op: Operator, controls: LabelledControls = ()) -> Iterator[LabelledGate]:
    """Any operation that decomposes to gates, as our gates. Global phases are kept."""
    if isinstance(op, qp.ops.Controlled):
        own = tuple(zip(op.control_wires, map(int, op.control_values), strict=True))
        yield from from_pennylane(op.base, controls + own)
    elif isinstance(op, qp.X | qp.H):
        yield "X" if isinstance(op, qp.X) else "H", op.wires[0], controls, None
    elif isinstance(op, qp.RY):
        yield "RY", op.wires[0], controls, op.data[0]
    elif isinstance(op, qp.PhaseShift | qp.RZ):
        yield "phase", None, (*controls, (op.wires[0], 1)), op.data[0]
        if isinstance(op, qp.RZ):
            yield "phase", None, controls, -op.data[0] / 2
    elif isinstance(op, qp.RX):
        for part in (qp.H(op.wires), qp.RZ(op.data[0], op.wires), qp.H(op.wires)):
            yield from from_pennylane(part, controls)
    elif isinstance(op, qp.GlobalPhase):
        yield "phase", None, controls, -op.data[0]
    elif isinstance(op, Operator) and op.has_decomposition:
        for part in op.decomposition():
            yield from from_pennylane(part, controls)
    elif isinstance(op, qp.BlockEncode) and not is_traced(*op.data):
        yield from from_pennylane(qp.QubitUnitary(op.matrix() + 0j, op.wires), controls)
    elif isinstance(op, qp.ops.Adjoint):
        for kind, target, own, angle in reversed(list(from_pennylane(op.base, controls))):
            yield kind, target, own, None if angle is None else -angle
    else:
        raise ProblemError(f"{op!r} is not an operation that decomposes to gates.")


def angles_of(op: Operator) -> tuple[Array, ...]:
    """``op.data``, without the control values that PennyLane keeps there from release 0.46."""
    return angles_of(op.base) if isinstance(op, qp.ops.Controlled) else tuple(op.data)

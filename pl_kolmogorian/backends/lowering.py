"""Rewriting circuits in the gates that a device has, without those that cancel.

``"few-controls"`` is for default.qubit, which builds the whole matrix of any controlled gate but X.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from operator import itemgetter
from typing import Any

import pennylane as qp
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.typing import PostprocessingFn

from ..circuits.gates.gate import LabelledControls, from_pennylane
from ..errors import ProblemError
from ..numerics.arrays import Array
from ..problem import checks
from .cnots import Elementary, elementary_gates, flattened, is_half_turn, read, settled
from .profile import GATE_SETS

_MOST_CONTROLS = 2
_CLASSES = {"X": qp.X, "H": qp.H, "RY": qp.RY, "RZ": qp.RZ, "CNOT": qp.CNOT}


@qp.transform
def lower(
    tape: QuantumScript, gate_set: str, work_wires: int | None = None
) -> tuple[list[QuantumScript], PostprocessingFn]:
    """Rewrite a circuit in simpler gates, for a device that lacks multi-controlled ones.

    This is a PennyLane transform. The new circuit equals the old one up to a global phase, and
    gradients still pass through its angles. ``solve`` applies it for you, so you need it only for
    circuits that you run or export yourself.

    Args:
        tape: a QNode, a tape or a batch of tapes, whose operations decompose to gates.
        gate_set: the gates that may remain. ``"cnot"`` leaves only X, H, RY, RZ and CNOT. It keeps
            wires that are numbered from 0, and numbers any others in order of first use.
            ``"few-controls"`` leaves no gate but X with more than two controls, and adds no wire.
            ``"native"`` changes nothing.
        work_wires: the most wires that ``"cnot"`` may add after the circuit's own, to save gates.
            They start and end in 0. None allows as many as help.

    Returns:
        A new QNode if it was given one. Otherwise it returns the new tapes and a function that
        collects their results, as every transform does.

    Example:
        A controlled rotation becomes one-qubit gates and two CNOTs.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> @qp.qnode(qp.device("default.qubit"))
        ... def circuit():
        ...     qp.CRY(1.0, wires=[0, 1])
        ...     return qp.probs(wires=[0, 1])
        >>> print(qp.draw(plk.lower(circuit, "cnot"))())
        0: ──────────────╭●──────────────────╭●────┤ ╭Probs
        1: ──RY(0.50)──H─╰X──H──RY(-0.50)──H─╰X──H─┤ ╰Probs

        An X with eight controls takes 42 CNOTs, with the help of six work wires.

        >>> tape = qp.tape.QuantumScript([qp.MultiControlledX(range(9))])
        >>> (lowered,), _ = plk.lower(tape, "cnot")
        >>> len(lowered.wires), sum(op.name == "CNOT" for op in lowered.operations)
        (15, 42)
    """
    checks.choice("gate_set", gate_set, GATE_SETS)
    if work_wires is not None:
        work_wires = checks.integer("work_wires", work_wires, least=0)
    if gate_set == "native":
        return [tape], itemgetter(0)
    if tape.batch_size is not None:
        raise ProblemError("A batch of angles cannot be lowered: apply broadcast_expand first.")
    with qp.QueuingManager.stop_recording():
        if gate_set == "few-controls":
            return [tape.copy(operations=_with_few_controls(tape.operations))], itemgetter(0)
        return [_with_cnots(tape, work_wires)], itemgetter(0)


def _with_cnots(tape: QuantumScript, work_wires: int | None) -> QuantumScript:
    numbered = all(isinstance(wire, int) and wire >= 0 for wire in tape.wires)
    places = {wire: wire if numbered else place for place, wire in enumerate(tape.wires)}
    width = max(places.values(), default=-1) + 1
    gates = elementary_gates(read(tape.operations, places), width, work_wires)
    measurements = [_on_own_wires(m.map_wires(places), width) for m in tape.measurements]
    return tape.copy(operations=_as_operations(gates), measurements=measurements)


def _on_own_wires(measurement: MeasurementProcess, width: int) -> MeasurementProcess:
    """A measurement of every wire must not take in the work wires."""
    kinds = (qp.measurements.ProbabilityMP, qp.measurements.SampleMP, qp.measurements.CountsMP)
    if measurement.wires or not isinstance(measurement, kinds):
        return measurement
    options = {"all_outcomes": True} if getattr(measurement, "all_outcomes", False) else {}
    return type(measurement)(wires=qp.wires.Wires(range(width)), **options)


def _with_few_controls(operations: Sequence[Operator]) -> list[Operator]:
    """``operations``, with every gate of many controls written round multi-controlled X gates."""
    gates = flattened(operations)
    distinct = {id(op): op for op in gates}
    rewritten = {key: list(_rewritten(op)) for key, op in distinct.items()}
    return [part for op in gates for part in rewritten[id(op)]]


def _rewritten(op: Operator) -> Iterator[Operator]:
    if len(op.wires) <= _MOST_CONTROLS + 1 or isinstance(op, qp.MultiControlledX):
        yield op
        return
    for kind, target, controls, angle in from_pennylane(op):
        if kind == "X":
            yield _flip(target, controls)
        elif kind == "H":
            yield qp.RY(math.pi / 4, target)
            yield _flip(target, controls)
            yield qp.RY(-math.pi / 4, target)
        elif kind == "RY":
            yield from _rotation(qp.RY, angle, target, controls)
        else:
            yield from _phase(settled(angle), controls)


def _flip(target: Hashable, controls: LabelledControls) -> Operator:
    if not controls:
        return qp.X(target)
    wires, values = zip(*controls, strict=True)
    return qp.MultiControlledX([*wires, target], control_values=values)


def _rotation(
    axis: type, angle: Array, target: Hashable, controls: LabelledControls
) -> list[Operator]:
    if not controls:
        return [axis(angle, target)]
    flip = _flip(target, controls)
    return [axis(angle / 2, target), flip, axis(-angle / 2, target), flip]


def _phase(angle: Array, controls: LabelledControls) -> Iterator[Operator]:
    if controls and is_half_turn(angle):
        wire, value = controls[-1]
        # These turn X into Z, or into -Z for a control that asks for 0.
        turn = math.pi / 2 if value else -math.pi / 2
        yield from (qp.RY(turn, wire), _flip(wire, controls[:-1]), qp.RY(-turn, wire))
        return
    for place in reversed(range(len(controls))):
        wire, value = controls[place]
        yield from _rotation(qp.RZ, angle if value else -angle, wire, controls[:place])
        angle = angle / 2


def _as_operations(gates: list[Elementary]) -> list[Operator]:
    """Each distinct gate is made once, since making one costs more than simulating it."""
    made: dict[Hashable, Operator] = {}
    operations = []
    for name, wires, angle in _merged(gates):
        key = (name, wires, angle) if isinstance(angle, float) else (name, wires, None, id(angle))
        if key not in made:
            made[key] = _CLASSES[name](*([] if angle is None else [angle]), wires=wires)
        operations.append(made[key])
    return operations


def _merged(gates: list[Elementary]) -> list[Elementary]:
    """Cancel a gate against the same one just before it, and add up constant rotations."""
    kept: list[Any] = []
    on_wire: dict[int, list[int]] = defaultdict(lambda: [-1])
    for gate in gates:
        name, wires, angle = gate
        place = on_wire[wires[0]][-1]
        if place >= 0 and place == on_wire[wires[-1]][-1] and kept[place][:2] == (name, wires):
            before = kept[place].angle
            constant = isinstance(angle, float) and isinstance(before, float)
            if constant and angle + before:
                kept[place] = Elementary(name, wires, angle + before)
                continue
            if constant or angle is None:
                kept[place] = None
                for wire in wires:
                    on_wire[wire].pop()
                continue
        for wire in wires:
            on_wire[wire].append(len(kept))
        kept.append(gate)
    return [gate for gate in kept if gate is not None]

"""The transform."""

from operator import itemgetter

import pennylane as qp
from pennylane.measurements import MeasurementProcess
from pennylane.tape import QuantumScript
from pennylane.typing import PostprocessingFn

from ...errors import ProblemError
from ...problem import checks
from .few_controls import with_few_controls
from .reading import read
from .sharing import elementary_gates
from .tidying import as_operations

GATE_SETS = ("native", "few-controls", "cnot")


@qp.transform
def lower(
    tape: QuantumScript, gate_set: str, work_wires: int | None = None
) -> tuple[list[QuantumScript], PostprocessingFn]:
    """The same circuit, up to a global phase, in simpler gates. Traced angles stay traced.

    Args:
        tape: a tape, a batch of them or a QNode, whose operations decompose to gates.
        gate_set: ``"native"`` changes nothing. ``"few-controls"`` leaves no gate but X with more
            than two controls, and adds no wire. ``"cnot"`` leaves X, H, RY, RZ and CNOT. It keeps
            wires that are numbered from 0, and numbers any others in order of first use.
        work_wires: the most wires that ``"cnot"`` may add after the circuit's own. They start and
            end in 0. None allows as many as save gates.

    >>> tape = QuantumScript([qp.MultiControlledX(range(9))])
    >>> (lowered,), _ = lower(tape, "cnot")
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
            return [tape.copy(operations=with_few_controls(tape.operations))], itemgetter(0)
        return [_with_cnots(tape, work_wires)], itemgetter(0)


def _with_cnots(tape: QuantumScript, work_wires: int | None) -> QuantumScript:
    numbered = all(isinstance(wire, int) and wire >= 0 for wire in tape.wires)
    places = {wire: wire if numbered else place for place, wire in enumerate(tape.wires)}
    width = max(places.values(), default=-1) + 1
    gates = elementary_gates(read(tape.operations, places), width, work_wires)
    measurements = [_on_own_wires(m.map_wires(places), width) for m in tape.measurements]
    return tape.copy(operations=as_operations(gates), measurements=measurements)


def _on_own_wires(measurement: MeasurementProcess, width: int) -> MeasurementProcess:
    """A measurement of every wire must not take in the work wires."""
    kinds = (qp.measurements.ProbabilityMP, qp.measurements.SampleMP, qp.measurements.CountsMP)
    if measurement.wires or not isinstance(measurement, kinds):
        return measurement
    options = {"all_outcomes": True} if getattr(measurement, "all_outcomes", False) else {}
    return type(measurement)(wires=qp.wires.Wires(range(width)), **options)

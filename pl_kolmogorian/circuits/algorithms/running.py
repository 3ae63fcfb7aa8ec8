"""The amplitudes that a simulator leaves in the block of an operation."""

import pennylane as qp
from pennylane.operation import Operator
from pennylane.wires import Wires

from ...errors import ProblemError
from ...numerics import memory
from ...numerics.arrays import Array, is_traced
from ..gates.template import Template
from .combination import state_wires

_BYTES_PER_AMPLITUDE = 48
# These run our gates as they are, and so keep the global phase.
_SIMULATORS = ("lightning.", "default.qubit", "kolmogorian.sparse")


def amplitudes(start: Operator, op: Template, device: object = None) -> Array:
    """Those of the state wires where the ancillas are 0, after ``start`` and then ``op``."""
    state = state_wires(op)
    order = Wires([wire for wire in op.wires if wire not in state]) + state
    memory.require(
        _BYTES_PER_AMPLITUDE * 2 ** len(order),
        f"A simulation of {len(order)} qubits",
        "Raise tolerance, or use a smaller operator. cost() needs no simulation.",
    )
    is_trained = is_traced(*start.data, *op.data)
    opened = _opened(device or ("default.qubit" if is_trained else "lightning.qubit"), len(order))
    if is_trained and opened.name != "default.qubit":
        raise ProblemError("device must be default.qubit, to give gradients of a whole state.")
    wires = opened.wires or Wires(range(len(order)))
    places = dict(zip(order, wires[-len(order) :], strict=True))
    moved = start.map_wires(places)
    gates = moved.gates() if isinstance(moved, Template) else [moved]
    if not opened.wires:
        # Such a device takes its wires in the order of their first use.
        gates = [*map(qp.Identity, wires), *gates]
    tape = qp.tape.QuantumScript([*gates, *op.map_wires(places).gates()], [qp.state()])
    (found,) = qp.execute([tape], opened, diff_method="backprop" if is_trained else None)
    return found[: 2 ** len(state)]


def _opened(device: object, width: int) -> qp.devices.Device:
    name = device.name if isinstance(device, qp.devices.Device) else device
    if not isinstance(name, str) or not name.startswith(_SIMULATORS):
        raise ProblemError(
            f"device must be lightning, default.qubit or kolmogorian.sparse, not {name!r}. On any "
            "other, lower a HadamardTest for each number that you need."
        )
    opened = device if isinstance(device, qp.devices.Device) else qp.device(name, wires=width)
    if opened.wires and len(opened.wires) < width:
        raise ProblemError(f"device must have {width} wires or more, not {len(opened.wires)}.")
    return opened

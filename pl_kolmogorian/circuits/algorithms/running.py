"""The amplitudes that a simulator leaves in the block of an operation."""

import pennylane as qp
from pennylane.operation import Operator
from pennylane.wires import Wires

from ...errors import ProblemError
from ...numerics import memory
from ...numerics.arrays import Array, common, is_traced
from ..gates.template import Template
from .combination import state_wires

_BYTES_PER_AMPLITUDE = 48
# Our simulator, which reads an operation whole. It lives in a later folder, so it goes by name.
_OURS = "kolmogorian.sparse"
_DIFF_METHODS = {_OURS: "adjoint", "default.qubit": "backprop"}
# These run our gates as they are, and so keep the global phase.
_SIMULATORS = ("lightning.", "default.qubit", _OURS)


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
    # Only torch shows when a second derivative is asked for, which the adjoint method lacks.
    is_torch = qp.math.get_interface(*start.data, *op.data) == "torch"
    default = _OURS if is_torch or not is_trained else "default.qubit"
    opened = _opened(device or default, len(order))
    if is_trained and opened.name not in _DIFF_METHODS:
        raise ProblemError(
            f"device must be default.qubit or {_OURS}, to give gradients of a whole state."
        )
    wires = opened.wires or Wires(range(len(order)))
    places = dict(zip(order, wires[-len(order) :], strict=True))
    ops = [each.map_wires(places) for each in (start, op)]
    if opened.name != _OURS:
        ops = [g for each in ops for g in (each.gates() if isinstance(each, Template) else [each])]
    if not opened.wires:
        # Such a device takes its wires in the order of their first use.
        ops = [*map(qp.Identity, wires), *ops]
    tape = qp.tape.QuantumScript(ops, [qp.state()])
    (found,) = qp.execute([tape], opened, _DIFF_METHODS[opened.name] if is_trained else None)
    if is_torch and opened.name == _OURS and found.requires_grad:
        found.register_hook(_require_first_order)
    return found[: 2 ** len(state)]


def _require_first_order(cotangent: Array) -> None:
    """The adjoint method's answer is a constant to torch, so its derivative would be wrong."""
    torch, _ = common(cotangent)
    if torch.is_grad_enabled():
        raise ProblemError(
            f"{_OURS} gives only first derivatives. For create_graph=True, use default.qubit."
        )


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

"""Opening a device, and refusing circuits that it cannot hold."""

from typing import Any

import pennylane as qp

from ..problem import checks, memory
from ..problem.errors import ProblemError, TooLargeError

# Simulators in this process's memory: the state has base^qubits amplitudes, held this many times.
_SIMULATORS = {"lightning.qubit": (2, 2), "default.qubit": (2, 4), "default.mixed": (4, 4)}


def open_device(device: Any, seed: int | None = None) -> Any:
    """The device of that name, or ``device`` itself."""
    if not isinstance(device, str):
        kinds = (qp.devices.Device, qp.devices.LegacyDevice)
        checks.instance("device", device, kinds, "a PennyLane device or its name")
        return device
    options = {"seed": seed} if seed is not None and device in _SIMULATORS else {}
    try:
        return qp.device(device, **options)
    except qp.exceptions.DeviceError as error:
        raise ProblemError(f"device: {error}") from None
    except TypeError as error:
        raise ProblemError(
            f"device: {device} needs settings ({error}). Make it with qp.device, and pass that."
        ) from None


def require_room(device: Any, qubits: int, way_out: str) -> None:
    """Raise ``TooLargeError`` unless ``device`` can hold a circuit on ``qubits`` qubits."""
    if device.wires is not None and len(device.wires) < qubits:
        raise TooLargeError(
            f"The circuit needs at least {qubits} qubits, and the device has "
            f"{len(device.wires)}. {way_out}"
        )
    if device.name in _SIMULATORS:
        base, copies = _SIMULATORS[device.name]
        qubits = max(qubits, len(device.wires or ()))
        memory.require(
            16 * copies * base ** min(qubits, 10**4),
            f"The state of at least {memory.count(qubits)} qubits on {device.name}",
            way_out,
        )

"""Running the quantum algorithm on a device."""

from typing import Any

import pennylane as qp

from ..backends.devices import open_device, require_room
from ..fock.truncation import Truncation
from ..problem.problem import Problem
from ..problem.result import Result
from .encodings import layout_class
from .program import Program
from .quantum import Quantum

_WAY_OUT = (
    "Lower cutoff or particles, set coherent=False to save a few qubits, or use Fock. "
    "build() makes the circuits without running them."
)


def require_state_room(device: Any, problem: Problem, method: Quantum) -> None:
    """Refuse at once, before any table is made, if the state alone does not fit."""
    truncation = Truncation(problem.sde.damping, method.cutoff, method.particles)
    qubits = layout_class(method.encoding)._least_qubits(problem.sde, truncation)
    require_room(device, qubits, _WAY_OUT)


def run(problem: Problem, method: Quantum) -> Result:
    device = open_device(method.device, method.seed)
    require_state_room(device, problem, method)
    program = Program(problem, method)
    require_room(device, program.qubits, _WAY_OUT)
    tapes = program.tapes
    if device.wires is not None and not set(range(program.qubits)) <= set(device.wires):
        tapes = qp.map_wires(tapes, dict(enumerate(device.wires)))[0]
    return program._result(qp.execute(tapes, device))

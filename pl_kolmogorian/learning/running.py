"""Running Hadamard tests whose angles are torch tensors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp
import torch

from ..backends.devices import require_room
from ..circuits.template import Template
from ..methods.program import _measure, _share
from ..methods.quantum import Quantum
from .fock import tensor


def tapes_for(device: Any, method: Quantum, groups: Sequence[Sequence[Template]]) -> list[Any]:
    """A tape for each test. Each group of tests shares the method's shots."""
    tapes = []
    with qp.QueuingManager.stop_recording():
        for tests in groups:
            for test, shots in zip(tests, _share(method.shots, tests), strict=True):
                require_room(device, len(test.wires), "Lower cutoff or particles, or use Fock.")
                tapes.append(qp.tape.QuantumScript(test.gates(), [_measure(test)], shots=shots))
    return tapes


def run_tapes(tapes: Sequence[Any], device: Any, diff_method: str) -> torch.Tensor:
    """The expectation value of each tape."""
    if not tapes:
        return tensor(np.zeros(0))
    wanted = torch.is_grad_enabled() and diff_method != "spsa"
    results = qp.execute(tapes, device, diff_method if wanted else None, interface="torch")
    return torch.stack([tensor(result) for result in results])

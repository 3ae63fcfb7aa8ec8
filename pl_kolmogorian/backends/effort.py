"""How long a simulator will take, from counts of gates and amplitudes."""

from collections.abc import Sequence

import numpy as np
from pennylane.tape import QuantumScript

from ..numerics import memory
from ..numerics.duration import announce
from .devices import Target
from .flaws import has_gate_noise
from .local import runs_of
from .mitigation import Mitigation
from .profile import IBM

# Seconds on one x86 core for each gate, and further for each number of the state that it acts on.
_AER = (2e-4, 1e-9)
_SECONDS = {
    "lightning.qubit": (4e-5, 5e-10),
    "default.qubit": (3e-4, 1e-8),
    "default.mixed": (5e-4, 8e-8),
    "braket.local.qubit": (1.4e-3, 3e-9),
    "qiskit.aer": _AER,
    IBM: _AER,
    # The size of its state shows only as it runs, so it makes an estimate of its own then.
    "kolmogorian.sparse": (1e-5, 0.0),
}
# Of another device, only what PennyLane itself spends on a gate is known.
_UNKNOWN = (4e-5, 0.0)
# How many gates lowering adds for each control.
_GROWTH = {"native": 0.0, "few-controls": 0.3, "cnot": 5.0}
_SAMPLED_GATES = 1000
# Past this width the memory check has long refused, and a float would overflow.
_WIDEST = 200


def announce_run(
    target: Target, tapes: Sequence[QuantumScript], mitigation: Mitigation, way_out: str
) -> None:
    """Warn if simulating ``tapes``, which are not lowered yet, would take hours."""
    profile = target.profile
    if profile.paid:
        return
    per_gate, per_number = _SECONDS.get(profile.device, _UNKNOWN)
    noisy = has_gate_noise(target)
    seconds, total, widest = 0.0, 0, 0
    for tape in tapes:
        gates, qubits = _lowered_size(target, tape)
        states = 2.0 ** min(qubits, _WIDEST)
        counts = mitigation.shots(tape.shots.total_shots)
        for scale, shots in zip(mitigation.scales, counts, strict=False):
            runs = runs_of(target, shots)
            numbers = states * states if profile.density_matrix else states
            if noisy and shots:
                # Aer follows each shot, or else a density matrix if that is less.
                numbers = states * min(shots / runs, states)
            seconds += runs * scale * gates * (per_gate + per_number * numbers)
            total += runs * scale * gates
        widest = max(widest, qubits)
    what = f"On one core, simulating {memory.count(total)} gates on {widest} qubits"
    announce(seconds, f"{what} with {profile.name}", way_out)


def _lowered_size(target: Target, tape: QuantumScript) -> tuple[int, int]:
    """The gates and the qubits. A sample will do, and merely reading every gate can take long."""
    profile, gates = target.profile, tape.operations
    picks = np.random.default_rng(0).choice(len(gates), min(len(gates), _SAMPLED_GATES), False)
    wires = [gates[pick].wires for pick in picks]
    controls = sum(max(len(each) - 1, 0) for each in wires) / max(len(wires), 1)
    used = {wire for each in wires for wire in each}
    qubits = max([len(used), *(wire + 1 for wire in used if isinstance(wire, int))])
    if profile.gates == "cnot":
        qubits = min(qubits + profile.work_wires, profile.qubits or _WIDEST)
    elif target.opened is not None and profile.device == "lightning.qubit":
        qubits = max(qubits, profile.qubits or 0)  # It keeps its idle wires too.
    return round(len(gates) * (1 + _GROWTH[profile.gates] * controls)), qubits

"""IBM's fake back ends, which simulate a machine here from a snapshot of its calibration."""

import copy
import functools

import pennylane as qp
from pennylane.tape import QuantumScript
from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator, noise
from qiskit_ibm_runtime import fake_provider
from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

from ..errors import ProblemError
from .profile import Profile


@functools.cache
def fake_backend(name: str) -> FakeBackendV2:
    kind = getattr(fake_provider, name, None)
    if not (isinstance(kind, type) and issubclass(kind, FakeBackendV2)):
        raise ProblemError(f"device: {name} is no back end of qiskit_ibm_runtime.fake_provider.")
    return kind()


def simulator(backend: BackendV2, qubits: frozenset[int]) -> BackendV2:
    """``backend``, with its noise on ``qubits`` alone.

    The back end itself copies the noise of all its qubits for every job, which takes far longer
    than a small circuit. One whose noise the user has replaced is left as it is.
    """
    if not isinstance(backend, FakeBackendV2) or backend.options.get("noise_model") is not None:
        return backend
    return AerSimulator(noise_model=_noise(backend, qubits))


@functools.lru_cache(maxsize=16)
def _noise(backend: FakeBackendV2, qubits: frozenset[int]) -> noise.NoiseModel:
    properties = copy.copy(backend.properties())
    properties.gates = [gate for gate in properties.gates if set(gate.qubits) <= qubits]
    model = noise.NoiseModel(basis_gates=backend.configuration().basis_gates)
    for wires, error in noise.device.basic_device_readout_errors(properties):
        if wires[0] in qubits:
            model.add_readout_error(error, wires)
    for name, wires, error in noise.device.basic_device_gate_errors(properties):
        model.add_quantum_error(error, name, wires)
    return model


def open_fake(profile: Profile, seed: int, tape: QuantumScript, wires: int) -> qp.devices.Device:
    """The plugin's own device on a fake back end, for a QNode."""
    if not tape.shots:
        raise ProblemError(f"shots must be given for {profile.name}, which has no exact values.")
    options = {"seed_transpiler": 0, "options": {"simulator": {"seed_simulator": seed}}}
    return qp.device(profile.device, wires, backend=fake_backend(profile.machine), **options)

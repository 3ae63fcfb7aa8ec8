"""Opening a device, lowering circuits for it, and refusing those that it cannot hold.

Its *flaws* are what a user has set on a simulator that moves its values, and that no stated error
covers.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias, get_args

import numpy as np
import pennylane as qp
from pennylane.tape import QuantumScript, QuantumScriptBatch
from pennylane.typing import Result, ResultBatch

from ..errors import ProblemError, TooLargeError, warn
from ..numerics import memory
from ..problem import checks
from .lowering import lower
from .profile import AWS, IBM, SPARSE, Profile, find_profile, shipped_profile
from .service import reason

# Where Qiskit's local back ends are defined. Any other is taken to be paid.
_LOCAL_QISKIT = (
    "qiskit_aer.",
    "qiskit.providers.basic_provider.",
    "qiskit.providers.fake_provider.",
    "qiskit_ibm_runtime.fake_provider.",
)
# For an opened device that has neither exact values nor shots of its own.
_DEFAULT_SHOTS = 100_000

Device: TypeAlias = qp.devices.Device | qp.devices.LegacyDevice
# Settings that approximate or add noise at any true value, by the names that devices take.
_SETTINGS = (
    "noise_model",
    "readout_prob",
    "mcmc",
    "max_bond_dim",
    "matrix_product_state_max_bond_dimension",
)
# Where an opened device keeps those that it does not keep under their own names.
_KEPT_AS = {"readout_prob": "readout_err"}
# PennyLane's transforms that only rewrite a circuit.
_EXACT = tuple(
    f"pennylane.transforms.{name}"
    for name in ("optimization", "compile", "decompose", "broadcast_expand", "split_")
)


class Target(NamedTuple):
    """A profile, and the device itself if the user opened it."""

    profile: Profile
    opened: Device | None = None


#: A device, opened or not: its name, the path of a profile, or a ``Target``.
DeviceLike: TypeAlias = Device | Target | str | os.PathLike[str]


def target_of(device: DeviceLike) -> Target:
    """What ``device`` stands for. Nothing is opened, and no service is contacted."""
    if isinstance(device, Target):
        return device
    if isinstance(device, OnDemand):
        return Target(device.profile)
    if isinstance(device, str | os.PathLike):
        profile = find_profile(device)
        profile.require_installed()
        return Target(profile)
    checks.instance("device", device, get_args(Device), "a PennyLane device, its name or a profile")
    return Target(_profile_of(device), device)


def open_device(device: DeviceLike, seed: int | None = None) -> Device:
    """A PennyLane device for a name or a profile, or ``device`` itself. It is never a paid one."""
    profile, opened = target_of(device)
    if profile.paid:
        raise ProblemError(
            f"device: {profile.name} is paid, and only solve() asks for consent and keeps a "
            "journal. Use a simulator here."
        )
    if opened is not None:
        return opened
    if isinstance(device, OnDemand):
        return device
    if profile.needs_wires or profile.device == IBM:
        return OnDemand(profile, seed)
    return open_plugin(profile, seed)


def open_plugin(profile: Profile, seed: int | None, tape: QuantumScript | None = None) -> Device:
    """The profile's own device, made for ``tape`` if it must know its width."""
    options = dict(profile.options)
    if seed is not None and profile.seed_option:
        options[profile.seed_option] = seed
    if tape is not None and profile.needs_wires:
        options.setdefault("wires", width(tape))
    if tape is not None and not tape.shots:
        options |= profile.exact_options
    try:
        device = qp.device(profile.device, **options)
    except (qp.exceptions.DeviceError, ImportError, RuntimeError, TypeError, ValueError) as error:
        raise ProblemError(
            f"device: {profile.name} cannot be opened: {reason(error)}. If it needs settings, "
            "put them in a profile, or make it with qp.device and pass that."
        ) from None
    if tape is not None and not tape.shots and _only_samples(device):
        raise ProblemError(f"shots must be given for {profile.name}, which has no exact values.")
    return device


def lower_for(device: DeviceLike, tapes: Sequence[QuantumScript]) -> list[QuantumScript]:
    """``tapes``, which use wires ``0, 1, ...``, in the gates and wire labels of ``device``."""
    profile, opened = target_of(device)
    lowered = []
    for tape in tapes:
        if profile.gates != "native":
            spare = profile.work_wires
            if profile.qubits is not None:
                spare = max(0, min(spare, profile.qubits - width(tape)))
            [tape], _ = lower(tape, profile.gates, work_wires=spare)
        labels = getattr(opened, "wires", None) if profile.device not in (IBM, AWS) else None
        if labels is not None and not set(tape.wires) <= set(labels):
            [tape], _ = qp.map_wires(tape, dict(enumerate(labels)))
        lowered.append(tape)
    return lowered


def takes_templates(device: DeviceLike) -> bool:
    """Whether ``device`` reads our operations whole, so that nothing need list their gates."""
    profile, opened = target_of(device)
    is_plain = profile.gates == "native" and not profile.gate_error
    return profile.device == SPARSE and is_plain and not hasattr(opened, "original_device")


def require_room(device: DeviceLike, qubits: int, way_out: str) -> None:
    """Raise ``TooLargeError`` unless ``device`` can hold a circuit on ``qubits`` qubits."""
    profile, opened = target_of(device)
    if profile.qubits is not None and profile.qubits < qubits:
        raise TooLargeError(
            f"The circuit needs at least {memory.count(qubits)} qubits, and {profile.name} has "
            f"{profile.qubits}. {way_out}"
        )
    if profile.state_copies:
        if opened is not None and profile.device != IBM:
            qubits = max(qubits, profile.qubits or 0)
        memory.require(
            profile.state_bytes(qubits),
            f"The state of at least {memory.count(qubits)} qubits on {profile.name}",
            f"{way_out} Or name the device 'kolmogorian.sparse': it keeps only the nonzero "
            "amplitudes, in up to half of the free memory, and may fit.",
        )


def require_qubits(tape: QuantumScript, machine: str, qubits: int, way_out: str) -> None:
    if (needed := width(tape)) > qubits:
        raise TooLargeError(
            f"The circuit needs {needed} qubits, and {machine} has {qubits}. {way_out}"
        )


def width(tape: QuantumScript) -> int:
    """How many wires a device needs for ``tape``, counting idle ones between numbered wires."""
    numbers = (wire + 1 for wire in tape.wires if isinstance(wire, int | np.integer))
    return int(max(len(tape.wires), max(numbers, default=0)))


def option(options: object, *path: str) -> Any:
    """A nested setting, or None. Qiskit takes each level as a dict or as an object."""
    for key in path:
        options = options.get(key) if isinstance(options, Mapping) else getattr(options, key, None)
    return options


class OnDemand(qp.devices.Device):
    """Stands for a plugin that must know its width: it lowers each circuit, then opens one."""

    def __init__(self, profile: Profile, seed: int | None) -> None:
        super().__init__()
        self.profile, self._seeds = profile, np.random.default_rng(seed)

    @property
    def name(self) -> str:
        return self.profile.name

    def preprocess_transforms(self, execution_config: object = None) -> qp.CompilePipeline:
        return qp.CompilePipeline(qp.transforms.broadcast_expand)

    def execute(self, circuits: QuantumScriptBatch, execution_config: object = None) -> ResultBatch:
        if isinstance(circuits, QuantumScript):
            return self.execute([circuits])[0]
        numbered = [tape.map_to_standard_wires() for tape in circuits]
        return tuple(self._run(tape) for tape in lower_for(self, numbered))

    def _run(self, tape: QuantumScript) -> Result:
        require_room(self, width(tape), "Lower cutoff or particles.")
        seed = int(self._seeds.integers(1, 2**31))
        if self.profile.device == IBM:
            from .ibm_fakes import open_fake  # Loads Qiskit.

            return qp.execute([tape], open_fake(self.profile, seed, tape, width(tape)))[0]
        return qp.execute([tape], open_plugin(self.profile, seed, tape))[0]


def _only_samples(device: Device) -> bool:
    """Whether it is one of Qiskit's simulators that, asked for an exact value, take 1,024 shots."""
    # The plugin has no public way to tell.
    return not getattr(device, "_is_state_backend", True)


def _profile_of(device: Device) -> Profile:
    name = getattr(device, "short_name", None) or device.name
    if any(kind.__module__ == "pennylane_qiskit.qiskit_device" for kind in type(device).__mro__):
        modules = (kind.__module__ for kind in type(device.backend).__mro__)
        name = "ibm.fake" if any(module.startswith(_LOCAL_QISKIT) for module in modules) else "ibm"
    profile = shipped_profile(name)
    if profile is None:
        gates = "native" if name.startswith(("lightning.", "null.")) else "cnot"
        profile = Profile(name, name, gates=gates)
    elif profile.device == IBM:
        machine = device.backend.name
        # A simulator such as Aer's has no errors to speak of.
        error = profile.gate_error if device.backend.coupling_map else 0.0
        machine = machine if profile.paid else f"Fake:{machine}"
        profile = replace(profile, name=device.backend.name, machine=machine, gate_error=error)
    elif profile.device == AWS:
        # The plugin has no public way to these.
        profile = replace(profile, machine=device._device.arn, retries=device._max_retries)  # noqa: SLF001
    if _only_samples(device):
        profile = replace(profile, shots=_DEFAULT_SHOTS)
    elif name == "qiskit.aer" and device.backend.options.get("noise_model") is not None:
        raise ProblemError(
            "device: on a state vector, the Aer plugin takes all shots from one draw of the noise "
            "model, which gives a random value. Open it without method or backend."
        )
    return profile if device.wires is None else replace(profile, qubits=len(device.wires))


def warn_if_inexact(device: object) -> None:
    """Warn if added noise or single precision makes the stated errors untrue on ``device``.

    It takes whatever ``Quantum.device`` does, and opens nothing.
    """
    target = target_of(device)
    if found := flaws(target):
        warn(
            f"{target.profile.name} has {' and '.join(found)}, which the stated errors leave out: "
            "the value may lie outside them. Compare it with that of a plain simulator.",
            RuntimeWarning,
        )


def flaws(target: Target) -> list[str]:
    """A phrase for each. A machine's own noise, or its fake's, is not among them."""
    if target.profile.paid:
        return []
    found = [f"the transform {name}" for name in _transforms(target.opened)]
    found += [f"the setting {name}" for name in _SETTINGS if any(_values(target, name))]
    if "extended_stabilizer" in _values(target, "method"):
        found.append("an approximate method")
    narrow = any("complex64" in str(kind) for kind in _values(target, "c_dtype"))
    if narrow or "single" in _values(target, "precision"):
        found.append("single precision (complex64)")
    return found


def has_gate_noise(target: Target) -> bool:
    """Whether it is a simulator of Qiskit's that draws errors."""
    profile = target.profile
    aer = profile.device.startswith("qiskit.") and any(_values(target, "noise_model"))
    return aer or (profile.is_fake and profile.gate_error > 0)


def _transforms(device: object) -> Iterator[str]:
    while (inner := getattr(device, "original_device", None)) is not None:
        function = option(device, "transform", "tape_transform")
        if not (option(function, "__module__") or "").startswith(_EXACT):
            yield option(function, "__name__") or "of a user"
        device = inner


def _values(target: Target, name: str) -> list[object]:
    """What each place that a plugin keeps its settings in holds for ``name``."""
    profile, opened = target
    places = [
        profile.options,
        profile.exact_options,
        opened,
        option(opened, "run_args"),
        option(opened, "backend", "options"),
        option(opened, "_kwargs", "simulator"),
    ]
    keys = (name, f"_{name}", _KEPT_AS.get(name, name))
    found = (option(place, key) for place in places for key in keys)
    # An empty noise model of Aer's adds nothing.
    return [each for each in found if each is not None and not _is_ideal(each)]


def _is_ideal(setting: object) -> bool:
    return bool(getattr(setting, "is_ideal", bool)())

"""What a user has set on a simulator that moves its values, and that no stated error covers."""

from collections.abc import Iterator

from ..errors import warn
from .devices import Target, option, target_of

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

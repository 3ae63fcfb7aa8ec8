"""Device profiles: small TOML files that say how to reach a device, and what it can take."""

import dataclasses
import difflib
import functools
import importlib.metadata
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..errors import ProblemError
from ..numerics.extras import install_command
from ..problem import checks

FORMAT = 1
GATE_SETS = ("native", "few-controls", "cnot")
MITIGATIONS = ("none", "readout", "zne", "full")
#: PennyLane's names for the two devices whose jobs are submitted through the vendor's own client.
IBM, AWS = "qiskit.remote", "braket.aws.qubit"
LIGHTNING, SPARSE = "lightning.qubit", "kolmogorian.sparse"

_SHIPPED = Path(__file__).with_name("profiles")
_SECRET = re.compile("token|secret|passw|credential|authoriz|(api|access|private).?key", re.I)


@dataclasses.dataclass(frozen=True)
class Profile:
    """The keys of one device profile's TOML file. The defaults suit an unknown device."""

    name: str
    device: str
    about: str = ""
    extra: str | None = None
    gates: str = "cnot"
    machine: str | None = None
    paid: bool = False
    qubits: int | None = None
    needs_wires: bool = False
    work_wires: int = 0
    state_copies: int = 0
    density_matrix: bool = False
    seed_option: str | None = None
    shots: int | None = None
    max_shots: int | None = None
    gate_error: float = 0.0
    mitigation: str = "none"
    retries: int = 0
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    exact_options: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        checks.instance("device", self.device, str, "PennyLane's name for a device")
        checks.choice("gates", self.gates, GATE_SETS)
        checks.choice("mitigation", self.mitigation, MITIGATIONS)
        for key in ("about", "extra", "machine", "seed_option"):
            checks.instance(key, getattr(self, key), (str, type(None)), "text")
        for key in ("paid", "needs_wires", "density_matrix"):
            checks.instance(key, getattr(self, key), bool, "true or false")
        for key in ("options", "exact_options"):
            checks.instance(key, getattr(self, key), Mapping, "a table")
        for key in ("qubits", "shots", "max_shots", "work_wires", "state_copies", "retries"):
            if (number := getattr(self, key)) is not None:
                least = int(key in ("qubits", "shots", "max_shots"))
                checks.settle(self, **{key: checks.integer(key, number, least)})
        if checks.nonnegative("gate_error", self.gate_error) >= 1:
            raise ProblemError(f"gate_error must be below 1, not {self.gate_error:g}.")
        # Whatever the file claims, a vendor's machine is billed.
        if self.device == AWS or (self.device == IBM and not self.is_fake):
            checks.settle(self, paid=True)

    @property
    def is_fake(self) -> bool:
        """Whether this is an IBM back end that is simulated here."""
        return self.device == IBM and (self.machine or "").startswith("Fake")

    @property
    def least_error(self) -> float:
        """Of a two-qubit gate."""
        return 0.0 if "/quantum-simulator/" in (self.machine or "") else self.gate_error

    def state_bytes(self, qubits: int) -> int:
        """The memory that simulating so many qubits takes."""
        return 16 * self.state_copies * (4 if self.density_matrix else 2) ** min(qubits, 10**4)

    @property
    def installed(self) -> bool:
        return self.device in _plugins()

    @property
    def install_command(self) -> str | None:
        return install_command(self.extra) if self.extra else None

    def require_installed(self) -> None:
        if not self.installed:
            advice = f"Run: {self.install_command}" if self.extra else "Install its plugin."
            raise ProblemError(f"device: {self.name} needs a plugin that is missing. {advice}")


def find_profile(name: str | os.PathLike[str]) -> Profile:
    """The profile for a file, a profile's name, ``NAME:MACHINE``, or any PennyLane device."""
    if not isinstance(name, str) or name.endswith(".toml"):
        return load_profile(Path(name).expanduser())
    stem, colon, machine = name.partition(":")
    files = profile_files()
    if stem in files:
        profile = load_profile(files[stem])
    elif stem == IBM:
        raise ProblemError(f"device: {IBM} needs a back end. Use 'ibm' or 'ibm.fake'.")
    elif stem in _plugins():
        profile = Profile(stem, stem, needs_wires=True)
    else:
        close = difflib.get_close_matches(stem, [*files, *_plugins()], n=1)
        raise ProblemError(
            f"device: {name!r} is neither a profile nor an installed PennyLane device. "
            + (f"Did you mean {close[0]!r}? " if close else "")
            + "`kolmogorian devices` lists the profiles."
        )
    if colon and not (machine and profile.device in (IBM, AWS)):
        raise ProblemError(f"device: in {name!r}, ':' must lead to a machine of IBM or AWS.")
    return dataclasses.replace(profile, name=name, machine=machine) if colon else profile


def profile_files() -> dict[str, Path]:
    """Every profile by name. A user's own replace the shipped ones."""
    home = Path(os.environ.get("XDG_CONFIG_HOME") or "~/.config").expanduser()
    listed = filter(None, os.environ.get("KOLMOGORIAN_DEVICES", "").split(os.pathsep))
    folders = [_SHIPPED, home / "kolmogorian/devices", *map(Path, reversed(list(listed)))]
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.toml"))}


def shipped_profile(name: str) -> Profile | None:
    path = _SHIPPED / f"{name}.toml"
    return load_profile(path) if path in _SHIPPED.iterdir() else None


def load_profile(path: Path) -> Profile:
    try:
        return _profile(path.stem, tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except OSError as error:
        raise ProblemError(f"{path}: cannot read the profile: {error.strerror}.") from None
    except ProblemError as error:
        raise ProblemError(f"{path}: {error}") from None
    except UnicodeError:
        raise ProblemError(f"{path}: is not UTF-8 text. Save the profile as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise ProblemError(f"{path}: is not valid TOML: {error}.") from None


def _profile(name: str, table: dict[str, Any]) -> Profile:
    # First, so that no other message can quote a secret's value.
    if secret := next(filter(_SECRET.search, _keys(table)), None):
        raise ProblemError(
            f"{secret} looks like a credential, and a profile may not hold one. "
            "Keep it in the vendor's own store."
        )
    if "format" not in table:
        raise ProblemError(f"format is missing. Start the profile with `format = {FORMAT}`.")
    if checks.integer("format", table.pop("format"), least=1) > FORMAT:
        raise ProblemError(f"this release reads profiles up to format {FORMAT}. Upgrade it.")
    keys = [field.name for field in dataclasses.fields(Profile)[1:]]
    for key in table.keys() - {"base", *keys}:
        raise ProblemError(f"{key} is not a key of a profile. They are base, {', '.join(keys)}.")
    if "base" in table:
        shipped = sorted(path.stem for path in _SHIPPED.glob("*.toml"))
        base = load_profile(_SHIPPED / f"{checks.choice('base', table.pop('base'), shipped)}.toml")
        for key in ("options", "exact_options"):
            if isinstance(table.get(key), dict):
                table[key] = {**getattr(base, key), **table[key]}
        profile = dataclasses.replace(base, name=name, **table)
    elif "device" in table:
        profile = Profile(name, **table)
    else:
        raise ProblemError("give device, PennyLane's name for it, or base, a shipped profile.")
    if profile.device in (IBM, AWS) and profile.gates != "cnot":
        raise ProblemError(f'gates must be "cnot" for {profile.device}.')
    if profile.device in (IBM, AWS) and profile.shots is None:
        raise ProblemError(f"shots must be given for {profile.device}, which has no exact values.")
    return profile


def _keys(value: object) -> Iterator[str]:
    if isinstance(value, dict):
        yield from value
    if isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _keys(part)


@functools.cache
def _plugins() -> set[str]:
    return importlib.metadata.entry_points(group="pennylane.plugins").names

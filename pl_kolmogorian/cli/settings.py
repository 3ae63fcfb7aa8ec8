"""The flags that set up a method, and the methods that they make."""

import argparse
import dataclasses
from collections.abc import Collection
from typing import Any, cast

from ..backends.profile import MITIGATIONS
from ..errors import ProblemError
from ..lchs.grid import KERNELS
from ..methods.auto import Auto
from ..methods.fock import Fock
from ..methods.framing import FRAMES
from ..methods.method import Method
from ..methods.monte_carlo import MonteCarlo
from ..methods.qdrift import QDrift
from ..methods.quantum import Quantum
from ..methods.quantum.encodings import ENCODINGS
from ..problem import checks

METHODS: dict[str, Any] = {
    "fock": Fock,
    "quantum": Quantum,
    "monte-carlo": MonteCarlo,
    "qdrift": QDrift,
    "auto": Auto,
}

_PARTICLES = 3

# What the flag of each field of a method is called. It applies to the methods that have its field.
_FLAGS = {
    field.name: f"--{field.name}" for kind in METHODS.values() for field in dataclasses.fields(kind)
} | {"coherent": "--node-circuits", "consent": "--yes"}


def add_calibration_flag(parser: argparse.ArgumentParser) -> None:
    about = "take what 'kolmogorian calibrate' found; may be repeated"
    parser.add_argument("--calibration", action="append", default=[], metavar="JSON", help=about)


def add_settings(
    parser: argparse.ArgumentParser,
    samples: int = MonteCarlo.samples,
    only: Collection[str] = tuple(_FLAGS),
    **helps: str,
) -> None:
    """Add the flags for the fields in ``only``. Each is None unless given.

    ``samples`` is the default that the help shows, and ``helps`` replace a field's help.
    """
    parser.set_defaults(**dict.fromkeys(_FLAGS))

    def add(group: Any, field: str, about: str, **options: Any) -> None:
        if field in only:
            about = helps.get(field, about)
            group.add_argument(_FLAGS[field], dest=field, default=None, help=about, **options)

    add(parser, "seed", "make samples and shots repeatable", type=int, metavar="N")

    group = parser.add_argument_group("truncation (fock and quantum)")
    either = group.add_mutually_exclusive_group()
    about = "keep the states whose damping rates sum to at most K"
    add(either, "cutoff", about, type=float, metavar="K")
    about = (
        f"keep the states of at most P particles (default: {_PARTICLES}); auto takes the fewest "
        "whose truncation error is within the tolerance"
    )
    add(either, "particles", about, type=_number_or_auto, metavar="P")
    about = f"the Gaussian to expand around: {', '.join(FRAMES)} (default: {Fock.frame})"
    add(group, "frame", about, metavar="NAME")

    group = parser.add_argument_group("circuit (quantum)")
    about = (
        f"error allowed against the exact truncated value (default: {Quantum.tolerance:g}); "
        "with fock, monte-carlo or auto, against the true value, which picks the cutoff, the paths "
        "or the method"
    )
    add(group, "tolerance", about, type=float, metavar="E")
    about = f"{', '.join(ENCODINGS)} (default: {Quantum.encoding})"
    add(group, "encoding", about, metavar="NAME")
    add(group, "oracles", f"auto, table or arithmetic (default: {Quantum.oracles})", metavar="NAME")
    add(group, "grid", f"{', '.join(KERNELS)} (default: {Quantum.grid})", metavar="NAME")
    about = "run one circuit for each node of the grid, on fewer qubits"
    add(group, "coherent", about, action="store_false")

    group = parser.add_argument_group("device (quantum)")
    about = (
        f"auto, a name from 'kolmogorian devices', or a profile's file (default: {Quantum.device})"
    )
    add(group, "device", about, metavar="NAME")
    about = "measurements for each time, or auto to meet the tolerance (default: exact values)"
    add(group, "shots", about, type=_number_or_auto, metavar="N")
    about = "sampling (the default), or amplitude for amplitude estimation"
    add(group, "estimator", about, metavar="NAME")
    about = f"{', '.join(MITIGATIONS)} (default: the device's own)"
    add(group, "mitigation", about, metavar="NAME")
    add(group, "consent", "submit to a paid device without asking", action="store_true")
    add(group, "journal", "record jobs and results here, and resume from them", metavar="FOLDER")
    add(group, "force", "run a circuit that noise would erase", action="store_true")

    group = parser.add_argument_group("paths (monte-carlo and qdrift)")
    add(group, "samples", f"how many paths (default: {samples})", type=_whole_number, metavar="N")
    about = "the longest time step (default: from a short trial run)"
    add(group, "step", about, type=float, metavar="H")
    add(group, "scheme", "splitting (the default) or euler-maruyama", metavar="NAME")
    about = "threads that run paths (default: one for each core)"
    add(group, "workers", about, type=_whole_number, metavar="N")
    add(group, "checkpoint", "keep the paths' sums here, and resume from them", metavar="FILE")
    about = "cut the variance with fock's solution at P particles"
    add(group, "control", about, type=_whole_number, metavar="P")
    about = "qdrift's mean number of rotations (default: from the drift's size)"
    add(group, "steps", about, type=_whole_number, metavar="N")


def make_method(name: str, arguments: argparse.Namespace, **defaults: object) -> Method:
    """The method called ``name``, from those of the flags that apply to it."""
    given = {field: value for field, value in _given(arguments).items() if field in fields_of(name)}
    if _takes_default_limit(name, arguments):
        given["particles"] = _PARTICLES
    if given.get("particles") == "auto":
        del given["particles"]
    if "control" in given:
        given["control"] = Fock(particles=checks.integer("--control", given["control"], least=1))
    if name == "auto" and "tolerance" not in given:
        raise ProblemError("--method auto needs --tolerance, the error that it may leave.")
    return METHODS[name](**defaults | given)


def name_of(method: Method) -> str:
    """What ``--method`` calls it."""
    return next(name for name, kind in METHODS.items() if isinstance(method, kind))


def make_quantum(arguments: argparse.Namespace) -> Quantum:
    return cast(Quantum, make_method("quantum", arguments))


def notes(name: str, arguments: argparse.Namespace) -> list[str]:
    """What the output should say of choices that were made for the user."""
    if _takes_default_limit(name, arguments):
        return [f"Using {_PARTICLES} particles, as neither --cutoff nor --particles was given."]
    return []


def require_applicable(name: str, arguments: argparse.Namespace) -> None:
    """Refuse a flag that would be ignored. A script may pass one seed to every method."""
    for field in _given(arguments):
        if field != "seed" and field not in fields_of(name):
            users = " or ".join(other for other in METHODS if field in fields_of(other))
            raise ProblemError(
                f"{_FLAGS[field]} does not apply to --method {name}. "
                f"Leave it out, or use --method {users}."
            )


def _whole_number(text: str) -> int:
    """A count, which may be written like ``1e6``."""
    try:
        if (number := float(text)).is_integer():
            return int(number)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def _number_or_auto(text: str) -> int | str:
    return text if text == "auto" else _whole_number(text)


def _takes_default_limit(name: str, arguments: argparse.Namespace) -> bool:
    limits = {"cutoff", "particles", *(["tolerance"] if name == "fock" else [])}
    return "particles" in fields_of(name) and not limits & _given(arguments).keys()


def _given(arguments: argparse.Namespace) -> dict[str, object]:
    return {field: value for field in _FLAGS if (value := getattr(arguments, field)) is not None}


def fields_of(*names: str) -> set[str]:
    return {field.name for name in names for field in dataclasses.fields(METHODS[name])}

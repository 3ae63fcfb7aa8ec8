"""Showing what a paid run will submit, and asking first."""

import sys
from collections.abc import Callable
from dataclasses import dataclass

from .errors import ConsentError


@dataclass(frozen=True)
class Quote:
    """What a paid run is about to submit. Circuits that its journal holds are left out.

    Attributes:
        device: the profile, and its machine if that is known.
        circuits: how many, with those of mitigation.
        qubits: in the widest.
        depth: of the deepest.
        shots: in all.
        retries: how often a circuit whose job failed is submitted again.
        placed: False if the machine has yet to route the circuits, which deepens them.
    """

    device: str
    circuits: int
    qubits: int
    depth: int
    shots: int
    retries: int = 0
    placed: bool = False

    def __str__(self) -> str:
        routing = "" if self.placed else " before routing"
        retries = f" A job that fails is tried up to {self.retries} more times." * bool(
            self.retries
        )
        circuits = f"{self.circuits:,} circuit{'s' * (self.circuits != 1)}"
        return (
            f"{self.device} is a paid device. To submit: {circuits} on up to "
            f"{self.qubits} qubits, with depth up to {self.depth:,}{routing}, and "
            f"{self.shots:,} shots in all.{retries}"
        )


#: Yes, no, a function that decides, or None to ask at the terminal.
Consent = bool | Callable[[Quote], bool] | None


def can_consent(consent: Consent) -> bool:
    """Whether there is anyone to say yes."""
    if consent is None:
        return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))
    return consent is not False


def require_consent(consent: Consent, quote: Quote) -> None:
    if not can_consent(consent):
        raise ConsentError(f"{quote} Nothing was submitted. To agree, use consent=True.")
    if callable(consent):
        agreed = consent(quote) is True
    else:
        print(quote, file=sys.stderr, flush=True)
        agreed = consent or _typed_yes()
    if not agreed:
        raise ConsentError(f"{quote} This was declined, and nothing was submitted.")


def _typed_yes() -> bool:
    print("Submit? [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")

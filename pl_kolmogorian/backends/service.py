"""What every device offers to a run: jobs that are submitted now, and read later.

Here too are the variance that runs of shots leave, the consent that a paid run asks for first, and
what a run can raise beside bad input.
"""

from __future__ import annotations

import abc
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from ..errors import ProblemError

if TYPE_CHECKING:  # A classical command must not load PennyLane.
    from pennylane.tape import QuantumScript

_SECRET = re.compile(
    r"(?i)(bearer\s+|(?:token|key|secret|password|signature|credential)\w*['\"]?\s*[=:]\s*)\S+"
)
#: A circuit's mean ``Z``, and the shots that gave it; None for an exact value.
Sample = tuple[float, int | None]


class DeviceError(RuntimeError):
    """A device, its cloud service or an executor failed while it ran the circuits.

    The message gives the cause. If the run has a ``journal``, that keeps the finished work, and the
    same call resumes from it. This is a ``RuntimeError``, and is not PennyLane's class of the same
    name.

    Example:
        An executor that has been shut down cannot run the circuits.

        >>> from concurrent.futures import ThreadPoolExecutor
        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "z", initial=[0.5, 0.5, 0], time=1.0)
        >>> executor = ThreadPoolExecutor()
        >>> executor.shutdown()
        >>> try:
        ...     plk.solve(problem, plk.Quantum(cutoff=2, tolerance=0.01, executor=executor))
        ... except plk.DeviceError as error:
        ...     print(str(error).split(":")[0])
        The executor takes no work
    """


class ConsentError(ProblemError):
    """A run on a paid device was not agreed to, so nothing was submitted.

    The message says how many circuits and shots the run would have taken. Pass ``consent=True`` to
    ``Quantum`` to agree. This is a ``ProblemError``.

    Example:
        This device profile marks a local simulator as paid, to show the refusal at no cost.

        >>> import tempfile
        >>> from pathlib import Path
        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "z", initial=[0.5, 0.5, 0], time=1.0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     profile = Path(folder, "paid.toml")
        ...     _ = profile.write_text(
        ...         '''
        ...         format = 1
        ...         device = "default.qubit"
        ...         paid = true
        ...         '''
        ...     )
        ...     run = {"device": profile, "shots": 100, "journal": folder, "consent": False}
        ...     method = plk.Quantum(cutoff=2, tolerance=0.01, encoding="ranked", **run)
        ...     try:
        ...         plk.solve(problem, method)
        ...     except plk.ConsentError as error:
        ...         print(*str(error).split(". ")[-2:], sep=". ")
        Nothing was submitted. To agree, use consent=True.
    """


def reason(error: object) -> str:
    """A vendor's message on one line, without anything that it labels as a secret."""
    return _SECRET.sub(r"\1…", " ".join(str(error).split())).rstrip(".") or type(error).__name__


class JobFailed(Exception):
    """A job has ended for good without all its results, so its circuits may be submitted again.

    ``kept`` are the results that it did give, by place.
    """

    def __init__(
        self, why: str, cancelled: bool = False, kept: dict[int, Sample] | None = None
    ) -> None:
        super().__init__(why)
        self.cancelled, self.kept = cancelled, kept or {}


class JobLost(JobFailed):
    """A job was accepted and may have been paid for, but the service no longer has its results."""


class Limits(NamedTuple):
    """What a machine takes."""

    machine: str | None = None
    least_shots: int = 1
    most_shots: int | None = None
    #: Circuits in one job. They all have the same shots.
    batch: int = 1
    #: Jobs that may be waiting at once.
    window: int = 1
    #: Of all the circuits in one job.
    job_shots: int | None = None

    def batch_at(self, shots: int | None) -> int:
        """How many circuits of so many shots one job takes."""
        if shots and self.job_shots:
            return max(1, min(self.batch, self.job_shots // shots))
        return self.batch


class Service(abc.ABC):
    """A device, for tapes that each measure ``⟨Z⟩`` on one wire."""

    limits: Limits
    #: What the machine says that it costs: US dollars, and the unit that they buy.
    price: tuple[float, str] | None = None

    def place(self, tape: QuantumScript) -> QuantumScript:
        """``tape`` as the machine will run it: on its own qubits, in its own gates."""
        return tape

    def survival(self, tape: QuantumScript) -> float | None:
        """The chance that no gate of a placed tape errs, if the machine publishes its errors."""
        return None

    def job_size(self, tapes: Sequence[QuantumScript]) -> int:
        """How many of the first ``tapes`` one job takes, where their gates allow fewer than all.

        It is asked before the quote, and raises if one of them could not run even alone.
        """
        return len(tapes)

    @abc.abstractmethod
    def submit(self, tapes: Sequence[QuantumScript], tag: str, seed: int) -> str:
        """Start a job, labelled ``tag``, and return its id."""

    def find(self, tag: str, since: float) -> str | None:
        """The id of a job that was submitted with ``tag``, after that Unix time, if one was."""
        return None

    @abc.abstractmethod
    def result(self, job: str, tapes: Sequence[QuantumScript]) -> dict[int, Sample]:
        """Wait for the job of ``tapes``. Returns results by place, or raises ``JobFailed``."""

    def close(self) -> None:  # noqa: B027
        """Drop the jobs that could not be read by a later run."""


def pooled(samples: Sequence[Sample]) -> tuple[float, float]:
    """The mean of several runs of one circuit, and its variance."""
    shots = sum(count or 0 for _, count in samples)
    if not shots:
        return samples[0][0], 0.0
    total = sum(mean * (count or 0) for mean, count in samples)
    # One more outcome of each sign keeps a unanimous sample from claiming no error.
    return total / shots, (1 - (total / (shots + 2)) ** 2) / shots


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
        jobs: that hold the circuits. None before the machine has been asked.
        price: in US dollars for each ``unit``, if the machine publishes one.
        unit: such as "shot" or "minute".
        lost: how many of the circuits were submitted before, and their results lost.
    """

    device: str
    circuits: int
    qubits: int
    depth: int
    shots: int
    retries: int = 0
    placed: bool = False
    jobs: int | None = None
    price: float | None = None
    unit: str | None = None
    lost: int = 0

    @property
    def cost(self) -> float | None:
        """Of the shots in US dollars, if they have a price. A fee for each job is not in it."""
        return self.price * self.shots if self.price is not None and self.unit == "shot" else None

    def __str__(self) -> str:
        routing = "" if self.placed else " before routing"
        retries = f" A job that fails is tried up to {self.retries} more times." * bool(
            self.retries
        )
        circuits = f"{self.circuits:,} circuit{'s' * (self.circuits != 1)}"
        jobs = f", in {self.jobs:,} job{'s' * (self.jobs != 1)}" if self.jobs else ""
        lost = f" The results of {self.lost:,} of them were lost, so those are paid for again."
        return (
            f"{self.device} is a paid device. To submit: {circuits} on up to "
            f"{self.qubits} qubits, with depth up to {self.depth:,}{routing}, and "
            f"{self.shots:,} shots in all{jobs}.{self._priced()}{lost * bool(self.lost)}{retries}"
        )

    def _priced(self) -> str:
        if self.price is None:
            return ""
        price = f" Its published price is {self.price:g} USD a {self.unit}"
        if self.cost is None:
            return f"{price}."
        return f"{price}: {self.cost:,.2f} USD, before the fee for each job."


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

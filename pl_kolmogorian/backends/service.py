"""What every device offers to a run: jobs that are submitted now, and read later."""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:  # A classical command must not load PennyLane.
    from pennylane.tape import QuantumScript

#: A circuit's mean ``Z``, and the shots that gave it; None for an exact value.
Sample = tuple[float, int | None]


class JobFailed(Exception):
    """A job has ended for good with no result, so its circuits may be submitted again."""

    def __init__(self, why: str, cancelled: bool = False) -> None:
        super().__init__(why)
        self.cancelled = cancelled


class Limits(NamedTuple):
    """What a machine takes. A journal keeps these, so that a resumed run has the same jobs."""

    machine: str | None = None
    least_shots: int = 1
    most_shots: int | None = None
    #: Circuits in one job. They all have the same shots.
    batch: int = 1
    #: Jobs that may be waiting at once.
    window: int = 1


class Service(abc.ABC):
    """A device, for tapes that each measure ``⟨Z⟩`` on one wire."""

    limits: Limits

    def place(self, tape: QuantumScript) -> QuantumScript:
        """``tape`` as the machine will run it: on its own qubits, in its own gates."""
        return tape

    def survival(self, tape: QuantumScript) -> float | None:
        """The chance that no gate of a placed tape errs, if the machine publishes its errors."""
        return None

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

"""The record of a run's jobs and results, which lets a killed run go on."""

import contextlib
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import filelock
from pennylane.tape import QuantumScript

from ..errors import ProblemError
from ..numerics import storage
from .service import Sample

_KIND, _FORMAT = "journal", 1
# Angles are compared to this many places, since their last bits depend on the linear algebra.
_PLACES = 8
#: Raise this when a problem's circuits change, since its earlier journals then go unfound.
CIRCUITS = 2


class Journal:
    """With no path, it lives in memory only.

    Attributes:
        setup: the machine's limits and the circuits as placed on it; empty for a new run.
        jobs: each has a ``tag``, the time ``since`` which it may exist, its ``circuits``, its
            ``id`` once that is known, and a ``state``: "open", "done" or "failed".
        samples: by circuit.
    """

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        self.setup: dict[str, Any] = {}
        self.jobs: list[dict[str, Any]] = []
        self.samples: dict[int, Sample] = {}
        if path is not None and path.exists():
            record = storage.read_record(path, _KIND, _FORMAT)
            if record.get("check") != _check({key: record.get(key) for key in self._fields()}):
                raise ProblemError(
                    f"{path}: the journal is damaged. Restore it, or move it away to start again."
                )
            self.setup, self.jobs = record["setup"], record["jobs"]
            self.samples = {number: (mean, shots) for number, mean, shots in record["samples"]}

    def save(self) -> None:
        if self.path is not None:
            fields = self._fields()
            storage.write_record(self.path, _KIND, _FORMAT, {**fields, "check": _check(fields)})

    def _fields(self) -> dict[str, Any]:
        samples = [[number, *sample] for number, sample in self.samples.items()]
        return {"jobs": self.jobs, "samples": samples, "setup": self.setup}


def default_folder() -> Path:
    """Where paid runs are recorded. It is the same from every working directory."""
    state = Path(os.environ.get("XDG_STATE_HOME") or "~/.local/state").expanduser()
    return state / "kolmogorian/journals"


def journal_path(
    folder: storage.PathLike, tapes: Sequence[QuantumScript], *settings: object
) -> Path:
    """One file for each run: the same circuits, shots and settings name the same file."""
    circuits = [(listed(tape, _PLACES), tape.shots.total_shots) for tape in tapes]
    return Path(folder).expanduser() / f"{storage.digest(circuits, settings)}.json"


def from_other_circuits(folder: Path, device: str) -> list[Path]:
    """The journals with jobs on ``device`` that predate the last rise of ``CIRCUITS``."""
    found = []
    for path in sorted(folder.glob("*.json")):
        with contextlib.suppress(ProblemError, OSError):  # It is no journal, or another run's.
            journal = Journal(path)
            is_older = journal.setup.get("circuits", 1) < CIRCUITS
            if is_older and journal.jobs and _vendor(journal.setup["device"]) == _vendor(device):
                found.append(path)
    return found


def _vendor(device: str) -> str:
    return device.partition(":")[0]


@contextlib.contextmanager
def open_journal(path: Path | None) -> Iterator[Journal]:
    """The journal at ``path``, for this process alone: two at once would both submit."""
    with contextlib.ExitStack() as stack:
        if path is not None:
            lock = filelock.FileLock(storage.require_writable(path).with_suffix(".lock"))
            try:
                stack.enter_context(lock.acquire(timeout=0))
            except filelock.Timeout:
                raise ProblemError(f"{path}: this same run is under way elsewhere.") from None
        yield Journal(path)


def listed(tape: QuantumScript, places: int = 17) -> str:
    """A tape as JSON: the measured wire, then each gate's name, wires and numbers."""
    gates = [
        [
            gate.name,
            gate.wires.tolist(),
            [round(float(angle), places) + 0.0 for angle in gate.data],
            [int(value) for value in getattr(gate, "control_values", ())],
        ]
        for gate in tape.operations
    ]
    return json.dumps([tape.measurements[0].wires[0], gates], separators=(",", ":"), default=str)


def _check(fields: dict[str, Any]) -> str:
    return storage.digest(json.dumps(fields, sort_keys=True))

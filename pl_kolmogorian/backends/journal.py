"""Submitting circuits and recording their results, so that a killed run goes on and pays once.

A job enters the journal under a fresh tag before it is submitted. If the run dies before the
job's id is written, the next run asks the service for that tag.
"""

import contextlib
import json
import os
import secrets
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import filelock
import numpy as np
from pennylane.tape import QuantumScript
from tqdm import tqdm

from ..circuits.gates.gate import angles_of
from ..circuits.gates.template import Template
from ..errors import ProblemError
from ..numerics import storage
from ..problem.digest import digest
from .service import DeviceError, JobFailed, JobLost, Sample, Service, reason

# Format 2 records the shots of each run, and has the state "lost".
_KIND, _FORMAT = "journal", 2
# Angles are compared to this many places, since their last bits depend on the linear algebra.
_PLACES = 8
#: Raise this when a problem's circuits change, since its earlier journals then go unfound.
CIRCUITS = 2
Job = dict[str, Any]
#: Sees the jobs that are about to be submitted and how many of their circuits were lost before.
#: It raises to stop them.
Agree = Callable[[list[list[QuantumScript]], int], None]

_SECONDS_BEFORE_A_BAR = 2.0


class Journal:
    """With no path, it lives in memory only.

    Attributes:
        setup: the machine's limits, the circuits as placed on it, and the shots of their runs.
            It is empty for a new run.
        jobs: each has a ``tag``, the time ``since`` which it may exist, its ``circuits``, its
            ``id`` once that is known, and a ``state``: "open", "done", "failed" or "lost".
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
    return Path(folder).expanduser() / f"{digest(circuits, settings)}.json"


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
            [round(float(angle), places) + 0.0 for angle in angles_of(gate)],
            [int(value) for value in getattr(gate, "control_values", ())],
        ]
        for op in tape.operations
        for gate in (op.gates() if isinstance(op, Template) else [op])
    ]
    return json.dumps([tape.measurements[0].wires[0], gates], separators=(",", ":"), default=str)


def _check(fields: dict[str, Any]) -> str:
    return digest(json.dumps(fields, sort_keys=True))


class Jobs:
    """Fills ``journal.samples`` with a result for each of ``tapes``."""

    def __init__(
        self, service: Service, tapes: Sequence[QuantumScript], journal: Journal, seed: int | None
    ) -> None:
        self._service, self._tapes, self._journal = service, tapes, journal
        self._seeds = np.random.default_rng(seed).integers(1, 2**31, len(tapes))
        self._failures: list[str] = []
        self._cancelled: set[int] = set()
        self._newly_lost: list[Job] = []
        self._bar = tqdm(
            total=len(tapes),
            initial=len(journal.samples),
            unit=" circuits",
            # On a terminal only.
            disable=None,
            delay=_SECONDS_BEFORE_A_BAR,
            leave=False,
        )

    def run(self, agree: Agree, retries: int) -> None:
        try:
            waiting = deque(self._still_open())
            covered = {number for job in waiting for number in job["circuits"]}
            self._work(waiting, self._agreed(agree, set(self._missing()) - covered))
            # An earlier run's job may turn out to have failed. Nobody has agreed to repeat it.
            inherited = covered & self._repeatable()
            self._cancelled -= inherited
            self._work(deque(), self._agreed(agree, inherited))
            for _ in range(retries):
                self._work(deque(), self._batches(self._repeatable() - self._cancelled))
        finally:
            self._bar.close()
            self._service.close()
        if missing := self._missing():
            raise DeviceError(
                f"{len(missing)} of {len(self._tapes)} circuits gave no result. "
                + " ".join([*self._failures[-1:], *self._loss()])
            )

    def _agreed(self, agree: Agree, numbers: set[int]) -> list[list[int]]:
        if batches := self._batches(numbers):
            lost = _circuits_of(job for job in self._journal.jobs if job["state"] == "lost")
            agree([[self._tapes[n] for n in batch] for batch in batches], len(numbers & lost))
        return batches

    def _repeatable(self) -> set[int]:
        """A loss is reported before it is paid for again: the wrong account looks just like one."""
        return set(self._missing()) - _circuits_of(self._newly_lost)

    def _loss(self) -> Iterator[str]:
        if lost := _circuits_of(self._newly_lost) & set(self._missing()):
            yield (
                f"The results of circuit{'s' * (len(lost) > 1)} {_spans(lost)} are lost, unless "
                "this is another account than the one that ran them. The next run looks for them "
                "once more, and then offers to run them again under a new quote."
            )

    def _missing(self) -> list[int]:
        return [number for number in range(len(self._tapes)) if number not in self._journal.samples]

    def _still_open(self) -> Iterator[Job]:
        for job in self._journal.jobs:
            if job["state"] in ("open", "lost"):
                job["id"] = job["id"] or self._service.find(job["tag"], job["since"])
                # A tag that was not found stays open: the service may only be slow to list it.
                if job["id"] and not set(job["circuits"]) <= self._journal.samples.keys():
                    self._journal.save()
                    yield job

    def _work(self, waiting: deque[Job], batches: Sequence[list[int]]) -> None:
        for batch in batches:
            while len(waiting) >= self._service.limits.window:
                self._collect(waiting.popleft())
            waiting.append(self._submit(batch))
        for job in waiting:
            self._collect(job)

    def _batches(self, numbers: set[int]) -> list[list[int]]:
        by_shots, batches = defaultdict(list), []
        for number in sorted(numbers):
            by_shots[self._tapes[number].shots.total_shots].append(number)
        for shots, group in by_shots.items():
            start, most = 0, self._service.limits.batch_at(shots)
            while batch := group[start : start + most]:
                size = self._service.job_size([self._tapes[number] for number in batch])
                batches.append(batch[:size])
                start += size
        return batches

    def _submit(self, batch: list[int]) -> Job:
        tag = f"plk-{secrets.token_hex(6)}"  # IBM does not publish how long one may be.
        job = {"tag": tag, "since": time.time(), "circuits": batch, "id": None, "state": "open"}
        self._journal.jobs.append(job)
        self._journal.save()
        tapes = [self._tapes[number] for number in batch]
        job["id"] = self._service.submit(tapes, tag, int(self._seeds[batch[0]]))
        self._journal.save()
        return job

    def _collect(self, job: Job) -> None:
        try:
            found = self._service.result(job["id"], [self._tapes[n] for n in job["circuits"]])
        except JobLost as loss:
            if job["state"] != "lost":
                self._newly_lost.append(job)
                self._failures.append(f"Job {job['id']} cannot be read: {reason(loss)}.")
            job["state"], found = "lost", loss.kept
        except JobFailed as failure:
            job["state"], found = "failed", failure.kept
            self._failures.append(f"Job {job['id']} failed: {reason(failure)}.")
            self._cancelled.update(job["circuits"] if failure.cancelled else ())
        else:
            job["state"] = "done"
            if len(found) < len(job["circuits"]):
                self._failures.append(f"Job {job['id']} returned only {len(found)} of its results.")
        before = len(self._journal.samples)
        self._journal.samples.update({job["circuits"][at]: found[at] for at in found})
        self._bar.update(len(self._journal.samples) - before)
        self._journal.save()


def _circuits_of(jobs: Iterable[Job]) -> set[int]:
    return {number for job in jobs for number in job["circuits"]}


def _spans(numbers: set[int]) -> str:
    """Numbers in short.

    >>> _spans({0, 1, 2, 7})
    '0 to 2, 7'
    """
    firsts = sorted(n for n in numbers if n - 1 not in numbers)
    lasts = sorted(n for n in numbers if n + 1 not in numbers)
    pairs = zip(firsts, lasts, strict=True)
    return ", ".join(str(a) if a == b else f"{a} to {b}" for a, b in pairs)

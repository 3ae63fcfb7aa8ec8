"""Submitting circuits and collecting their results, so that none is paid for twice.

A job enters the journal under a fresh tag before it is submitted. If the run dies before the
job's id is written, the next run asks the service for that tag.
"""

import secrets
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from pennylane.tape import QuantumScript
from tqdm import tqdm

from .errors import DeviceError, reason
from .journal import Journal
from .service import JobFailed, Service

Job = dict[str, Any]

_SECONDS_BEFORE_A_BAR = 2.0


class Jobs:
    """Fills ``journal.samples`` with a result for each of ``tapes``."""

    def __init__(
        self, service: Service, tapes: Sequence[QuantumScript], journal: Journal, seed: int | None
    ) -> None:
        self._service, self._tapes, self._journal = service, tapes, journal
        self._seeds = np.random.default_rng(seed).integers(1, 2**31, len(tapes))
        self._failures: list[str] = []
        self._cancelled: set[int] = set()
        self._bar = tqdm(
            total=len(tapes),
            initial=len(journal.samples),
            unit=" circuits",
            # On a terminal only.
            disable=None,
            delay=_SECONDS_BEFORE_A_BAR,
            leave=False,
        )

    def run(self, agree: Callable[[list[QuantumScript]], None], retries: int) -> None:
        """``agree`` sees the circuits that are about to be submitted, and raises to stop them."""
        try:
            waiting = deque(self._still_open())
            covered = {number for job in waiting for number in job["circuits"]}
            fresh = [number for number in self._missing() if number not in covered]
            if fresh:
                agree([self._tapes[number] for number in fresh])
            self._work(waiting, fresh)
            # An earlier run's job may turn out to have failed. Nobody has agreed to repeat it.
            if inherited := [number for number in self._missing() if number in covered]:
                agree([self._tapes[number] for number in inherited])
                self._cancelled -= covered
                self._work(deque(), inherited)
            for _ in range(retries):
                self._work(deque(), [n for n in self._missing() if n not in self._cancelled])
        finally:
            self._bar.close()
            self._service.close()
        if missing := self._missing():
            raise DeviceError(
                f"{len(missing)} of {len(self._tapes)} circuits gave no result. "
                f"{self._failures[-1]}"
            )

    def _missing(self) -> list[int]:
        return [number for number in range(len(self._tapes)) if number not in self._journal.samples]

    def _still_open(self) -> Iterator[Job]:
        for job in self._journal.jobs:
            if job["state"] == "open":
                job["id"] = job["id"] or self._service.find(job["tag"], job["since"])
                # A tag that was not found stays open: the service may only be slow to list it.
                if job["id"] and not set(job["circuits"]) <= self._journal.samples.keys():
                    self._journal.save()
                    yield job

    def _work(self, waiting: deque[Job], numbers: Sequence[int]) -> None:
        for batch in self._batches(numbers):
            while len(waiting) >= self._service.limits.window:
                self._collect(waiting.popleft())
            waiting.append(self._submit(batch))
        for job in waiting:
            self._collect(job)

    def _batches(self, numbers: Sequence[int]) -> Iterator[list[int]]:
        size, by_shots = self._service.limits.batch, defaultdict(list)
        for number in numbers:
            by_shots[self._tapes[number].shots.total_shots].append(number)
        for group in by_shots.values():
            yield from (group[start : start + size] for start in range(0, len(group), size))

    def _submit(self, batch: list[int]) -> Job:
        tag = f"kolmogorian-{secrets.token_hex(12)}"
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
        except JobFailed as failure:
            job["state"] = "failed"
            self._failures.append(f"Job {job['id']} failed: {reason(failure)}.")
            self._cancelled.update(job["circuits"] if failure.cancelled else ())
        else:
            job["state"] = "done"
            self._journal.samples.update({job["circuits"][at]: found[at] for at in found})
            self._bar.update(len(found))
            if len(found) < len(job["circuits"]):
                self._failures.append(f"Job {job['id']} returned only {len(found)} of its results.")
        self._journal.save()

"""Run an ensemble's chunks, in rounds that end once a tolerance is met."""

import contextlib
import functools
import math
import sys
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import ProblemError
from ..numerics.duration import announce
from ..numerics.threads import cores
from .checkpoint import Checkpoint, Progress
from .chunks import Job, Tally
from .convergence import Check
from .schemes import ORDERS
from .step_choice import even_counts
from .stepping import BlowUpError
from .tolerance import MOST_PATHS, Need, need, proven_bias, total_error
from .trial import Choice
from .walk import Walk
from .workers import tallies

#: No tolerance is trusted on fewer paths.
FEWEST_PATHS = 1024
_SECONDS_BETWEEN_SAVES, _SECONDS_BEFORE_A_BAR = 5.0, 2.0
# Shorter work is done before threads would have started.
_SECONDS_FOR_THREADS = 2e-3
# The most that one round multiplies the paths by, or divides the step by, so that it is soon seen
# if either was misjudged.
_GROWTH, _REFINEMENT = 16, 16
# Shorter steps are given up once they have failed this often, by a blow-up or by gaining nothing.
_FAILURES = 3
_ROUNDING = 1e-13


class Settings(NamedTuple):
    """The fields of ``MonteCarlo``, already checked. ``control`` is only its digest."""

    samples: int
    seed: int | None
    step: float | None
    workers: int | None = None
    executor: Executor | None = None
    progress: bool | None = None
    checkpoint: str | None = None
    tolerance: float | None = None
    control: str | None = None


class Rounds:
    """Takes a ``Progress`` further. What comes next depends on it alone, so a run can resume.

    Attributes:
        choice: the controls that are still in use.
        rounding: what rounding may add to the tally that was last ``checked``.
    """

    def __init__(
        self, walk: Walk, settings: Settings, choice: Choice | None, file: Checkpoint | None
    ) -> None:
        self._walk, self._settings, self.choice, self._file = walk, settings, choice, file
        self._order, self._has_announced = ORDERS[walk.stepper.scheme], False
        self._checks: dict[bytes, Check] = {}
        self.rounding: np.ndarray | float = 0.0

    def job(self, state: Progress) -> Job:
        walk, samples = self._walk, state.samples or self._settings.samples
        if self.choice is not None:
            self.choice = None if state.has_dropped else self.choice.at(walk, state.counts)
        controls = self.choice.controls if self.choice else ()
        return Job(walk.stepper, walk.readings, state.counts, samples, state.seed, controls)

    def checked(self, state: Progress) -> Tally:
        """The tally of plain paths, with any step error that their twins missed."""
        tally, self.rounding = state.tally, 0.0
        if self.choice or tally.trouble:
            return tally
        check = self._checks.setdefault(state.counts.tobytes(), Check(self._walk, state.counts))
        if not (tally := check.corrected(tally)).trouble:
            self.rounding = check.rounding(tally)
        return tally

    def to_samples(self, state: Progress, plain_counts: Callable[[], np.ndarray]) -> Progress:
        """``plain_counts`` gives the steps to take if the control is dropped."""
        samples, is_free = self._settings.samples, self._settings.step is None
        announce(
            self._seconds(samples - state.tally.values.samples, state.counts),
            f"Following {samples:,} paths for {int(state.counts.sum()):,} steps",
            "Lower samples, shorten time or lengthen step. A checkpoint lets it stop and resume.",
        )
        for _ in range(_FAILURES if self.choice and is_free else 0):
            with contextlib.suppress(BlowUpError):
                if not self._is_rough((state := self._finish(state)).tally):
                    break
            state = self._restarted(state, 2)
        if self._is_raised((state := self._finish(state)).tally):
            state = Progress(state.seed, plain_counts(), 0, Tally(), (), has_dropped=True)
        return self._finish(state)

    def to_tolerance(self, state: Progress) -> Progress:
        """It ends short of the tolerance only if shorter steps no longer lower the error."""
        state, failures, last_bias = self._begun(state), 0, math.inf
        while True:
            try:
                tally = self.checked(state := self._finish(state))
            except BlowUpError:
                if (failures := failures + 1) > _FAILURES:
                    raise
                state = self._sized(self._restarted(state, 1 + failures), state.samples)
                continue
            if not tally.trouble and np.all(
                total_error(tally) <= self._allowed(tally, state.samples)
            ):
                return state
            if (tally.trouble or self._is_rough(tally)) and failures < _FAILURES:
                failures, state = (
                    failures + 1,
                    self._sized(self._restarted(state, 2), state.samples),
                )
            elif tally.trouble:
                return state
            elif self._is_raised(tally):
                self.choice, failures = None, 0
                state = self._begun(
                    Progress(state.seed, self._walk.coarse[0], 0, Tally(), (), 0, True)
                )
            else:
                if (needed := self._need(state, tally)).refinement > 1:
                    bias = float(proven_bias(tally).max())
                    if bias > last_bias / 2 and (failures := failures + 1) >= _FAILURES:
                        return state
                    last_bias = bias
                state = self._next(state, tally, needed)

    def _begun(self, state: Progress) -> Progress:
        """With the size of its first round, unless it has one. A trial may have run that round."""
        if state.samples:
            return state
        trial = self.choice.trial.tally if self.choice else self._walk.coarse[1]
        if self.choice is None or self.choice.trial.seed != state.seed:
            return self._next(state, trial, self._need(state, trial))
        samples = trial.values.samples
        return replace(state, chunks=samples // self.job(state).chunk, tally=trial, samples=samples)

    def _is_rough(self, tally: Tally) -> bool:
        """Whether twins stray even further than in chaos, as when one all but blows up."""
        chaotic = 2 * tally.values.variance / (2**self._order - 1) ** 2
        floor = (_ROUNDING * 1e3 * tally.values.mean) ** 2
        return bool(np.any(tally.bias.variance > 2 * chaotic + floor))

    def _is_raised(self, tally: Tally) -> bool:
        """Whether the control has raised the variance after all, by paths that its trial lacked."""
        return self.choice is not None and any(
            np.any(
                (tally.cautious_variance[:, n] > self.choice.trial.deviations[:, n] ** 2)[is_used]
            )
            for _, n, is_used in self.choice.controls
        )

    def truncation(self, tally: Tally, samples: float) -> np.ndarray:
        """The error of a stationary start, or what a control hides from this many paths."""
        if self.choice:
            return self.choice.trial.truncation(samples)
        return self._walk.start_errors(tally.values.variance, samples)

    def _allowed(self, tally: Tally, samples: float) -> np.ndarray:
        """What ``truncation`` and rounding leave of the tolerance, or as much again if nothing."""
        tolerance = self._settings.tolerance or math.inf
        taken = self.truncation(tally, samples) + self.rounding
        return np.where((taken < 0.8 * tolerance) | bool(self.choice), tolerance - taken, taken)

    def _need(self, state: Progress, tally: Tally) -> Need:
        """It also reports a tolerance that is slow or impossible to meet."""
        done, tolerance = state.tally.values.samples, self._settings.tolerance or math.inf
        needed = need(
            tally, functools.partial(self._allowed, tally), self._order, done, FEWEST_PATHS
        )
        if tolerance < _ROUNDING * (largest := np.abs(tally.values.mean).max()):
            raise ProblemError(
                f"tolerance {tolerance:g} is out of reach of double precision, since the value is "
                f"about {largest:.2g}. Raise tolerance."
            )
        way_out = "Raise tolerance" + ("" if self.choice else ", or try a control") + "."
        if needed.samples >= MOST_PATHS:
            raise ProblemError(
                f"tolerance {tolerance:g} is out of reach: it needs over {MOST_PATHS:.0e} "
                f"paths. {way_out}"
            )
        if not self._has_announced:
            steps = needed.refinement * state.counts.sum()
            self._has_announced = announce(
                needed.refinement * self._seconds(needed.samples, state.counts),
                f"tolerance {tolerance:g} needs about {needed.samples:.1e} paths of {steps:,.0f} "
                "steps. That",
                f"{way_out} A checkpoint lets it stop and resume.",
            )
        return needed

    def _next(self, state: Progress, tally: Tally, needed: Need) -> Progress:
        seen = max(tally.values.samples, FEWEST_PATHS)
        if needed.refinement > 1:
            state = self._restarted(state, min(needed.refinement, _REFINEMENT))
        least = 1.1 * state.tally.values.samples
        return self._sized(state, max(min(needed.samples, _GROWTH * seen), least))

    def _restarted(self, state: Progress, refinement: float) -> Progress:
        counts = even_counts(self._walk.stepper, state.counts, refinement)
        return Progress(state.seed, counts, 0, Tally(), (), 0, state.has_dropped)

    def _sized(self, state: Progress, samples: float) -> Progress:
        """Whole chunks, so that a later round can add to them."""
        chunk = self.job(state).chunk
        return replace(state, samples=chunk * math.ceil(samples / chunk))

    def _seconds(self, samples: float, counts: np.ndarray) -> float:
        each = self.choice.seconds if self.choice else self._walk.seconds(counts)
        if self.choice:
            each *= (counts.sum() + 1) / (self.choice.counts.sum() + 1)
        return samples * each / (self._settings.workers or cores())

    def _finish(self, state: Progress) -> Progress:
        file, settings, job = self._file, self._settings, self.job(state)
        if state.chunks >= job.chunks:
            return state
        saved, saved_at = state, time.monotonic()
        left = self._seconds(job.samples - state.tally.values.samples, state.counts)
        workers = (
            1 if left < _SECONDS_FOR_THREADS and settings.executor is None else settings.workers
        )
        each = left * (settings.workers or cores()) / (job.chunks - state.chunks)
        chunks = tallies(job, state.chunks, workers, settings.executor, each)
        with contextlib.ExitStack() as stack:
            bar, progress = None, settings.progress
            if progress or (progress is None and sys.stderr is not None and sys.stderr.isatty()):
                from tqdm import tqdm

                done, delay = state.tally.values.samples, 0 if progress else _SECONDS_BEFORE_A_BAR
                options = {"unit": " paths", "delay": delay, "leave": bool(progress)}
                bar = stack.enter_context(tqdm(total=job.samples, initial=done, **options))
            try:
                for chunk in stack.enter_context(contextlib.closing(chunks)):
                    state = state.after(chunk)
                    if bar is not None:
                        bar.update(chunk.values.samples)
                    if file and time.monotonic() - saved_at >= _SECONDS_BETWEEN_SAVES:
                        file.save(state)
                        saved, saved_at = state, time.monotonic()
            finally:
                if file and state is not saved:
                    file.save(state)
        return state

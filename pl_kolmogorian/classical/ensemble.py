"""Run one ensemble for many times and observables, in rounds that end once a tolerance is met."""

import contextlib
import functools
import math
import secrets
import sys
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import ProblemError, warn
from ..numerics.duration import announce
from ..numerics.threads import cores
from .checkpoint import Checkpoint, Progress
from .chunks import Job, tallies
from .convergence import PARTED, Check
from .estimates import MOST_PATHS, UNDERFLOW, Need, Statistics, need, proven_bias, total_error
from .rare_events import escape_errors, unmet, unseen_mean
from .sampler import Sampler
from .schemes import EULER_MARUYAMA, ORDERS, BlowUpError
from .step_choice import chosen_counts, even_counts, unresolved_rate
from .stepping import Stepper
from .trial import Choice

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
# A drift that cancels parts each path from its coarse path. With a control that is not looked
# for while they agree to this share of the observable's deviation.
_CLOSE = 1e-3
# With a control, the bias that is taken off may be this share of the sampling error, or this share
# of the observable's standard deviation. The step is shortened at most this many times for that.
_OF_SAMPLING, _OF_DEVIATION, _MOST_REFINEMENT = 0.5, 1e-9, 8
# An event that no path met has a chance below this over their number.
_UNSEEN = 5


class RunOptions(NamedTuple):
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
        self, sampler: Sampler, settings: RunOptions, choice: Choice | None, file: Checkpoint | None
    ) -> None:
        self._sampler, self._settings, self.choice, self._file = sampler, settings, choice, file
        self._order, self._has_announced = sampler.stepper.order, False
        self._checks: dict[bytes, Check] = {}
        self._segment = Job.segment
        self.rounding: np.ndarray | float = 0.0

    def job(self, state: Progress) -> Job:
        sampler, samples = self._sampler, state.samples or self._settings.samples
        if self.choice is not None:
            self.choice = None if state.has_dropped else self.choice.at(sampler, state.counts)
        controls = self.choice.controls if self.choice else ()
        return Job(
            sampler.stepper,
            sampler.readings,
            state.counts,
            samples,
            state.seed,
            controls,
            self._segment,
        )

    def keep_chunks(self, state: Progress) -> None:
        """Go on with chunks that are sized for all the times at once, if a saved run has those."""
        job = self.job(state)
        whole = replace(job, segment=len(state.counts))
        if whole.chunk < job.chunk and 0 < state.chunks * whole.chunk == state.tally.values.samples:
            self._segment = whole.segment

    def checked(self, state: Progress) -> Statistics:
        """The tally, with any step error that the coarse paths of plain paths missed."""
        tally, self.rounding = state.tally, 0.0
        if tally.trouble:
            return tally
        if self.choice and np.all(tally.step_error <= _CLOSE * self.choice.trial.deviations):
            return tally
        check = self._checks.setdefault(state.counts.tobytes(), Check(self._sampler, state.counts))
        if not self.choice:
            tally = check.corrected(tally)
        if check.cancels or not (self.choice or tally.trouble):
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
            state = Progress(state.seed, plain_counts(), has_dropped=True)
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
                failures += 1
                state = self._sized(self._restarted(state, 2), state.samples)
            elif tally.trouble:
                return state
            elif self._is_raised(tally):
                self.choice, failures = None, 0
                state = self._begun(Progress(state.seed, self._sampler.pilot[0], has_dropped=True))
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
        trial = self.choice.trial.tally if self.choice else self._sampler.pilot[1]
        if self.choice is None or self.choice.trial.seed != state.seed:
            return self._next(state, trial, self._need(state, trial))
        samples = trial.values.samples
        return replace(state, chunks=samples // self.job(state).chunk, tally=trial, samples=samples)

    def _is_rough(self, tally: Statistics) -> bool:
        """Whether coarse paths stray even further than in chaos, as when one all but blows up."""
        chaotic = 2 * tally.values.variance / (2**self._order - 1) ** 2
        floor = (_ROUNDING * 1e3 * tally.values.mean) ** 2
        return bool(np.any(tally.bias.variance > 2 * chaotic + floor))

    def _is_raised(self, tally: Statistics) -> bool:
        """Whether the control has raised the variance after all, by paths that its trial lacked."""
        return self.choice is not None and any(
            np.any(
                (tally.cautious_variance[:, n] > self.choice.trial.deviations[:, n] ** 2)[is_used]
            )
            for _, n, is_used in self.choice.controls
        )

    def truncation(self, tally: Statistics, samples: float) -> np.ndarray:
        """The error of a stationary start, or what a control hides from this many paths."""
        if self.choice:
            return self.choice.trial.truncation(samples)
        return self._sampler.start_errors(tally.values.variance, samples)

    def _allowed(self, tally: Statistics, samples: float) -> np.ndarray:
        """What a burn-in and rounding leave of the tolerance, or else their size, less tails."""
        tolerance = self._settings.tolerance or math.inf
        taken = self.rounding + (0.0 if self.choice else self.truncation(tally, samples))
        left = np.where(taken < 0.8 * tolerance, tolerance - taken, taken)
        return left - self.choice.trial.taken(tally, samples) if self.choice else left

    def _need(self, state: Progress, tally: Statistics) -> Need:
        """It also reports a tolerance that is slow or impossible to meet."""
        done, tolerance = state.tally.values.samples, self._settings.tolerance or math.inf
        # Most paths meet no edge and no jump, so the first shorter step is planned by the scheme's
        # own order. Its error is then measured, and judged by the order that is counted on.
        order, own = self._order, ORDERS[self._sampler.stepper.scheme]
        if order < own and np.array_equal(state.counts, self._sampler.pilot[0]):
            order = own
        needed = need(tally, functools.partial(self._allowed, tally), order, done, FEWEST_PATHS)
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

    def _next(self, state: Progress, tally: Statistics, needed: Need) -> Progress:
        seen = max(tally.values.samples, FEWEST_PATHS)
        if needed.refinement > 1:
            state = self._restarted(state, min(needed.refinement, _REFINEMENT))
        least = 1.1 * state.tally.values.samples
        return self._sized(state, max(min(needed.samples, _GROWTH * seen), least))

    def _restarted(self, state: Progress, refinement: float) -> Progress:
        counts = even_counts(self._sampler.stepper, state.counts, refinement)
        return Progress(state.seed, counts, has_dropped=state.has_dropped)

    def _sized(self, state: Progress, samples: float) -> Progress:
        """Whole chunks, so that a later round can add to them."""
        chunk = self.job(state).chunk
        return replace(state, samples=chunk * math.ceil(samples / chunk))

    def _seconds(self, samples: float, counts: np.ndarray) -> float:
        each = self.choice.seconds if self.choice else self._sampler.seconds(counts)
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


class Ensemble(NamedTuple):
    """Arrays of shape ``(times, observables)``, with the times as the problem gives them.

    Attributes:
        sampling: one standard error of ``mean``.
        time_step: an estimate of its bias, or None if there is none to be had.
        step: the longest step taken.
        history: the observables' variances, by the number of paths so far.
        truncation: an estimate of what a stationary start keeps of where the paths began, or of
            what a control hides from them.
        note: on a stationary start; empty if it is sampled exactly.
        is_heavy: whether one path rules a variance, so that ``sampling`` may be far too small.
        samples: the number of paths.
        escapes: what escapes to another well may add, if a tolerance took too few plain paths
            to see them.
        is_controlled: whether a control was kept to the end.
        rounding: what rounding may add: 0 where that does not matter, and infinite if unknown.
        unseen: a variable or a product of them whose mean rests on paths too rare to be sampled;
            empty if there is none.
        unmet: an observable that had one value on every path, though noise could change it.
    """

    mean: np.ndarray
    sampling: np.ndarray
    time_step: np.ndarray | None
    step: float
    history: dict[int, np.ndarray]
    truncation: np.ndarray
    note: str
    is_heavy: bool
    samples: int
    escapes: np.ndarray
    is_controlled: bool
    rounding: np.ndarray
    unseen: str
    unmet: str


def run_ensemble(
    sampler: Sampler, settings: RunOptions, choose: Callable[[], Choice | None] = lambda: None
) -> Ensemble:
    """``choose`` gives the controls. It is called once the checkpoint is known to be this run's."""
    stepper, file = sampler.stepper, _checkpoint(sampler, settings)
    state = file.load() if file else None
    # A step that resolves every coefficient as it is needs no grading.
    pace = stepper.coefficients.rate(float(stepper.times[-1]))
    if (file and file.has_even_steps) or (settings.step and settings.step * pace <= 1):
        sampler.ungrade()
    sampler.require_inside()
    choice = choose()
    rounds = Rounds(sampler, settings, choice, file)
    if state is None:
        seed = secrets.randbits(128) if settings.seed is None else settings.seed
        state = Progress(seed, _first_counts(sampler, settings, choice))
    elif file:
        rounds.keep_chunks(state)
        file.require_in_step(state, rounds.job(state))
    if settings.tolerance is None:
        state = rounds.to_samples(state, lambda: _first_counts(sampler, settings, None))
    else:
        state = rounds.to_tolerance(state)
    choice = rounds.choice

    order, values, longest = sampler.order, state.tally.values, stepper.longest(state.counts)
    rate = (
        None if settings.step is None else unresolved_rate(sampler.problem, stepper, state.counts)
    )
    bias = _time_step_error(state.tally if rate else rounds.checked(state), longest, rate)
    history = dict(state.history) | {values.samples: values.variance}
    escapes, widths = np.zeros(values.mean.shape), np.sqrt(values.variance)
    if settings.tolerance and not choice and not sampler.quadratures:
        counts, likeliest = 2 * sampler.pilot[0], _UNSEEN / values.samples
        escapes = escape_errors(sampler, counts, values.mean, widths, likeliest)
    # A residual is a polynomial of high degree, so its tails are heavy even where all is well.
    variance = state.tally.cautious_variance if choice else values.variance
    sampling, peaks = np.sqrt(variance / values.samples), np.asarray(state.tally.peaks)
    sampling = np.where(
        peaks < UNDERFLOW, np.maximum(sampling, peaks / values.samples**0.5), sampling
    )
    if choice:
        sampling = choice.trial.sampling(sampling, values.samples)
    is_plain = np.zeros(values.mean.shape, bool)
    is_plain[order] = True
    for _, observable, is_used in choice.controls if choice else ():
        is_plain[is_used, observable] = False
    return Ensemble(
        values.mean[order],
        sampling[order],
        None if bias is None else bias[order],
        longest,
        {paths: variances[order] for paths, variances in history.items()},
        rounds.truncation(state.tally, values.samples)[order],
        sampler.note,
        choice.trial.is_heavy
        if choice
        else bool(np.any(values.is_ruled_by(state.tally.peaks)[order]))
        or any(each.is_heavy for each in sampler.quadratures),
        values.samples,
        escapes[order],
        choice is not None,
        (np.zeros(values.mean.shape) + rounds.rounding)[order],
        unseen_mean(sampler, state.counts, values.samples, is_plain),
        unmet(sampler, values.scatter == 0),
    )


def _checkpoint(sampler: Sampler, settings: RunOptions) -> Checkpoint | None:
    if settings.checkpoint is None:
        return None
    run = {
        "samples": settings.samples,
        "seed": str(settings.seed),
        "scheme": sampler.stepper.scheme,
    }
    run |= {"step": settings.step, "tolerance": settings.tolerance, "control": settings.control}
    return Checkpoint(settings.checkpoint, sampler, run)


def _first_counts(sampler: Sampler, settings: RunOptions, choice: Choice | None) -> np.ndarray:
    stepper, samples = sampler.stepper, settings.samples
    if choice is None:
        if settings.tolerance is not None:
            return sampler.pilot[0]
        if settings.step is None:
            return chosen_counts(sampler.problem, stepper, sampler.readings, samples)
        return stable_counts(stepper, settings.step)
    if settings.step is not None or settings.tolerance is not None:
        return choice.counts
    sampling = np.sqrt(choice.trial.tally.values.variance / samples)
    allowed = (
        _OF_SAMPLING * sampling
        + _OF_DEVIATION * (choice.trial.deviations + np.abs(choice.trial.tally.values.mean))
        + 1e-300
    )
    excess = np.max(choice.trial.tally.step_error / allowed, initial=1.0)
    refinement = min(excess ** (1 / stepper.order), _MOST_REFINEMENT)
    return even_counts(stepper, choice.counts, refinement)


def _time_step_error(tally: Statistics, step: float, rate: float | None) -> np.ndarray | None:
    """``rate`` is one that the step does not resolve."""
    cause, shorter = tally.trouble, step / 2
    if rate == math.inf:
        cause = cause or "a trial path blew up"
    elif rate and not cause:
        cause = f"steps of {step:.2g} are too long for the equation's fastest rate, {rate:.3g}"
        shorter = 0.1 / rate
    if cause:
        advice = f"Try step={shorter:.2g}"
        if cause == PARTED:
            advice = (
                f"Shorten time. A shorter step, such as step={step / 8:.2g}, gains only a little"
            )
        warn(f"The time-step error is unknown: {cause}. {advice}.", RuntimeWarning)
        return None
    return tally.step_error


def stable_counts(stepper: Stepper, step: float) -> np.ndarray:
    """Those of a step that was given, if it cannot make the damping blow up."""
    counts, fastest = stepper.counts(step), stepper.damping.max()
    if stepper.scheme == EULER_MARUYAMA and stepper.longest(counts) * fastest > 2:
        raise ProblemError(
            f"step: Euler–Maruyama blows up at a damping of {fastest:g} unless the step is below "
            f"{2 / fastest:.2g}. Try step={0.1 / fastest:.2g}, or the default scheme."
        )
    # Graded steps come in equal pairs.
    return counts if stepper.grading is None else counts + counts % 2

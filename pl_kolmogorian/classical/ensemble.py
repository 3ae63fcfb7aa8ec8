"""Run one ensemble of paths, for many times and observables."""

import contextlib
import math
import secrets
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ..frames.stationary import resolved
from ..problem import memory
from ..problem.duration import announce
from ..problem.errors import ProblemError, warn
from ..problem.observables import Correlation, Observable
from ..problem.problem import Problem
from .checkpoint import Checkpoint, Progress
from .chunks import Job, Tally
from .lanes import LANES
from .readings import Readings
from .schemes import EULER_MARUYAMA
from .settling import LEFT_OVER, settled
from .step_choice import chosen_counts, unresolved_rate
from .stepping import SECONDS_PER_TERM, Stepper
from .workers import cores, tallies

_SECONDS_BETWEEN_SAVES, _SECONDS_BEFORE_A_BAR = 5.0, 2.0


class Ensemble(NamedTuple):
    """Arrays of shape ``(times, observables)``, with the times as the problem gives them.

    Attributes:
        sampling: one standard error of ``mean``.
        time_step: an estimate of its bias, or None if there is none to be had.
        step: the longest step taken.
        history: the observables' variances, by the number of paths so far.
        burn_in: an estimate of what a stationary start keeps of where the paths began.
        note: on that start; empty if it is sampled exactly.
        is_heavy: whether one path rules a variance, so that ``sampling`` may be far too small.
    """

    mean: np.ndarray
    sampling: np.ndarray
    time_step: np.ndarray | None
    step: float
    history: dict[int, np.ndarray]
    burn_in: np.ndarray
    note: str
    is_heavy: bool


def run_ensemble(
    problem: Problem,
    observables: Sequence[Observable | Correlation],
    *,
    samples: int,
    seed: int | None,
    scheme: str,
    step: float | None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    checkpoint: str | None = None,
) -> Ensemble:
    """The keywords are the fields of ``MonteCarlo``, already checked."""
    _require_room(problem, len(observables))
    readings, asked = Readings(observables), np.atleast_1d(problem.time)
    problem, origin, note = _from_gaussian(resolved(problem), readings.earlier is not None)
    stepper = Stepper(problem, scheme)
    settings = {"samples": samples, "seed": str(seed), "scheme": scheme, "step": step}
    file = None
    if checkpoint is not None:
        file = Checkpoint(checkpoint, problem.sde, stepper, observables, settings)
    state = file.load() if file else None
    if state is None:
        if step is None:
            counts = chosen_counts(problem, stepper, readings, samples)
        else:
            counts = _stable_counts(stepper, step)
        state = Progress(secrets.randbits(128) if seed is None else seed, counts, 0, Tally(), ())
    job = Job(stepper, readings, state.counts, samples, state.seed)
    if file:
        file.require_in_step(state, job)
    left = (samples - state.tally.values.samples) * float(state.counts.sum()) * stepper.cost
    announce(
        left * SECONDS_PER_TERM / (workers or cores()),
        f"Following {samples:,} paths for {int(state.counts.sum()):,} steps",
        "Lower samples, shorten time or lengthen step. A checkpoint lets it stop and resume.",
    )
    state = _finish(job, state, workers, executor, progress, file)

    order = np.searchsorted(stepper.times, origin + asked)
    values, longest = state.tally.values, stepper.longest(state.counts)
    rate = None if step is None else unresolved_rate(problem, stepper, state.counts)
    bias = _time_step_error(state.tally, longest, rate)
    history = dict(state.history) | {samples: values.variance}
    return Ensemble(
        values.mean[order],
        values.standard_error[order],
        None if bias is None else bias[order],
        longest,
        {paths: variances[order] for paths, variances in history.items()},
        LEFT_OVER * np.sqrt(values.variance[order]) * bool(origin),
        note,
        bool(np.any(values.is_ruled_by(state.tally.peaks)[order])),
    )


def _from_gaussian(problem: Problem, is_correlated: bool) -> tuple[Problem, float, str]:
    """The problem that paths follow, the time in it that stands for 0, and a note on its start."""
    origin, note = 0.0, ""
    if problem.is_stationary:
        mean, _, narrow, origin, note = settled(problem.sde)
        problem = replace(problem, initial=mean, initial_variance=narrow)
    if origin or is_correlated:
        problem = replace(problem, time=origin + np.append(0, problem.time))
    return problem, origin, note


def _finish(
    job: Job,
    state: Progress,
    workers: int | None,
    executor: Executor | None,
    progress: bool | None,
    file: Checkpoint | None,
) -> Progress:
    bar = tqdm(
        total=job.samples,
        initial=state.tally.values.samples,
        unit=" paths",
        # None shows it on a terminal only.
        disable=None if progress is None else not progress,
        delay=0 if progress else _SECONDS_BEFORE_A_BAR,
        leave=bool(progress),
    )
    saved, saved_at = state, time.monotonic()
    try:
        with bar, contextlib.closing(tallies(job, state.chunks, workers, executor)) as chunks:
            for chunk in chunks:
                state = state.after(chunk)
                bar.update(chunk.values.samples)
                if file and time.monotonic() - saved_at >= _SECONDS_BETWEEN_SAVES:
                    file.save(state)
                    saved, saved_at = state, time.monotonic()
    finally:
        if file and state is not saved:
            file.save(state)
    return state


def _time_step_error(tally: Tally, step: float, rate: float | None) -> np.ndarray | None:
    """``rate`` is one that the step does not resolve."""
    cause, shorter = tally.trouble, step / 2
    if rate == math.inf:
        cause = cause or "a trial path blew up"
    elif rate and not cause:
        cause = f"steps of {step:.2g} are too long for the equation's fastest rate, {rate:.3g}"
        shorter = 0.1 / rate
    if cause:
        warn(f"The time-step error is unknown: {cause}. Try step={shorter:.2g}.", RuntimeWarning)
        return None
    # The twins measure the bias only to within their own standard error.
    return np.abs(tally.bias.mean) + tally.bias.standard_error


def _stable_counts(stepper: Stepper, step: float) -> np.ndarray:
    counts, fastest = stepper.counts(step), stepper.damping.max()
    if stepper.scheme == EULER_MARUYAMA and stepper.longest(counts) * fastest > 2:
        raise ProblemError(
            f"step: Euler–Maruyama blows up at a damping of {fastest:g} unless the step is below "
            f"{2 / fastest:.2g}. Try step={0.1 / fastest:.2g}, or the default scheme."
        )
    return counts


def _require_room(problem: Problem, observables: int) -> None:
    problem.sde.require_listed()
    size, times = problem.sde.size, np.size(problem.time)
    # Blocks of states for a few workers, and the tallies that wait their turn or make the history.
    memory.require(
        8 * (16 * LANES * size + 64 * times * observables),
        f"Following {memory.count(size)} variables, with {memory.count(observables)} observables "
        f"at {memory.count(times)} times,",
        "Ask for fewer times or observables.",
    )

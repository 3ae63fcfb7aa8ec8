"""Run one ensemble of paths, for many times and observables."""

import math
import secrets
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import ProblemError, warn
from ..problem.observables import Correlation, Observable
from ..problem.problem import Problem
from .checkpoint import Checkpoint, Progress
from .chunks import Tally
from .convergence import PARTED
from .escapes import escape_errors
from .moments import UNDERFLOW
from .rare_paths import unseen_mean
from .rounds import Rounds, Settings
from .schemes import EULER_MARUYAMA, ORDERS
from .step_choice import chosen_counts, even_counts, unresolved_rate
from .stepping import Stepper
from .trial import Choice
from .walk import Walk

# With a control, the bias that is taken off may be this share of the sampling error, or this share
# of the observable's standard deviation. The step is shortened at most this many times for that.
_OF_SAMPLING, _OF_DEVIATION, _MOST_REFINEMENT = 0.5, 1e-9, 8
# An event that no path met has a chance below this over their number.
_UNSEEN = 5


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
        rounding: what the rounding of plain paths may add, or 0 where that does not matter.
        unseen: a variable or a product of them whose mean rests on paths too rare to be sampled;
            empty if there is none.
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


def run_ensemble(
    problem: Problem,
    observables: Sequence[Observable | Correlation],
    *,
    scheme: str,
    **settings: Any,
) -> Ensemble:
    """Plain paths. The other keywords are those of ``Settings``."""
    return run_walk(Walk(problem, observables, scheme), Settings(**settings))


def run_walk(
    walk: Walk, settings: Settings, choose: Callable[[], Choice | None] = lambda: None
) -> Ensemble:
    """``choose`` gives the controls. It is called once the checkpoint is known to be this run's."""
    stepper, file = walk.stepper, _checkpoint(walk, settings)
    state = file.load() if file else None
    # A step that resolves every coefficient as it is needs no grading.
    pace = stepper.clock.rate(float(stepper.times[-1]))
    if (file and file.has_even_steps) or (settings.step and settings.step * pace <= 1):
        walk.ungrade()
    choice = choose()
    rounds = Rounds(walk, settings, choice, file)
    if state is None:
        seed = secrets.randbits(128) if settings.seed is None else settings.seed
        state = Progress(seed, _first_counts(walk, settings, choice), 0, Tally(), ())
    elif file:
        file.require_in_step(state, rounds.job(state))
    if settings.tolerance is None:
        state = rounds.to_samples(state, lambda: _first_counts(walk, settings, None))
    else:
        state = rounds.to_tolerance(state)
    choice = rounds.choice

    order, values, longest = walk.order, state.tally.values, stepper.longest(state.counts)
    rate = None if settings.step is None else unresolved_rate(walk.problem, stepper, state.counts)
    bias = _time_step_error(state.tally if rate else rounds.checked(state), longest, rate)
    history = dict(state.history) | {values.samples: values.variance}
    escapes, widths = np.zeros(values.mean.shape), np.sqrt(values.variance)
    if settings.tolerance and not choice and not walk.quadratures:
        counts, likeliest = 2 * walk.coarse[0], _UNSEEN / values.samples
        escapes = escape_errors(walk, counts, values.mean, widths, likeliest)
    # A residual is a polynomial of high degree, so its tails are heavy even where all is well.
    variance = state.tally.cautious_variance if choice else values.variance
    sampling, peaks = np.sqrt(variance / values.samples), np.asarray(state.tally.peaks)
    sampling = np.where(
        peaks < UNDERFLOW, np.maximum(sampling, peaks / values.samples**0.5), sampling
    )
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
        walk.note,
        choice.trial.is_heavy
        if choice
        else bool(np.any(values.is_ruled_by(state.tally.peaks)[order]))
        or any(each.is_heavy for each in walk.quadratures),
        values.samples,
        escapes[order],
        choice is not None,
        (np.zeros(values.mean.shape) + rounds.rounding)[order],
        unseen_mean(walk, state.counts, values.samples, is_plain),
    )


def _checkpoint(walk: Walk, settings: Settings) -> Checkpoint | None:
    if settings.checkpoint is None:
        return None
    run = {"samples": settings.samples, "seed": str(settings.seed), "scheme": walk.stepper.scheme}
    run |= {"step": settings.step, "tolerance": settings.tolerance, "control": settings.control}
    return Checkpoint(settings.checkpoint, walk.problem.sde, walk.stepper, walk.observables, run)


def _first_counts(walk: Walk, settings: Settings, choice: Choice | None) -> np.ndarray:
    stepper, samples = walk.stepper, settings.samples
    if choice is None:
        if settings.tolerance is not None:
            return walk.coarse[0]
        if settings.step is None:
            return chosen_counts(walk.problem, stepper, walk.readings, samples)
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
    refinement = min(excess ** (1 / ORDERS[stepper.scheme]), _MOST_REFINEMENT)
    return even_counts(stepper, choice.counts, refinement)


def _time_step_error(tally: Tally, step: float, rate: float | None) -> np.ndarray | None:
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

"""Choose a time step: from the equation's time scales, corrected by a short trial run."""

import math

import numpy as np
from scipy.special import stdtrit

from ..problem.problem import Problem
from ..problem.sde import QuadraticSDE
from .chunks import Job, Tally, tally
from .lanes import LANES
from .readings import Readings
from .schemes import ORDERS, SPLITTING
from .stepping import Batch, BlowUpError, Stepper

# Steps, as shares of a time scale: of the drift's in Runge–Kutta, of the one between drift and
# damping in their splitting, and of every one in Euler–Maruyama.
_DRIFT_SHARE, _SPLITTING_SHARE, _EULER_SHARE = 0.3, 0.1, 0.05
# A bias may be this share of the sampling error, or this share of the value.
_OF_SAMPLING, _OF_VALUE = 0.25, 1e-4
# The chance that noise alone in the trial shortens the step.
_FALSE_ALARMS = 1e-3
# Limits on the trials, so that an equation which diverges is reported soon.
_TRIALS, _BLOW_UPS, _MOST_REFINEMENT = 8, 3, 8
# The trial has a stream of its own, so the step does not depend on the seed.
_TRIAL_SEED = np.random.SeedSequence(0, spawn_key=(0, 0))


def chosen_counts(
    problem: Problem, stepper: Stepper, readings: Readings, samples: int
) -> np.ndarray:
    """An even count of steps from each time to the next."""
    end = float(stepper.times[-1])
    if not end or not stepper.rule.terms.size:
        # Nothing is left to discretise.
        return 2 * stepper.counts(end or math.inf)
    step, blow_ups = _resolving(problem.sde, stepper, _first_squares(stepper)), 0
    for _ in range(_TRIALS):
        job = Job(stepper, readings, 2 * stepper.counts(2 * step), samples, 0)
        step, paths = stepper.longest(job.counts), min(job.chunk, max(LANES, samples // 32))
        batch = Batch(stepper, paths, _TRIAL_SEED, paired=True)
        try:
            trial = tally(job, batch, paths, watched=True)
        except BlowUpError:
            if (blow_ups := blow_ups + 1) > _BLOW_UPS:
                raise
            step /= 4
            continue
        needed = step / 2 if trial.trouble else _resolving(problem.sde, stepper, batch.peaks)
        if needed > 0.7 * step:
            step /= _refinement(trial, samples, ORDERS[stepper.scheme])
            break
        step = max(needed, step / 4)
    return 2 * stepper.counts(2 * step)


def _first_squares(stepper: Stepper) -> np.ndarray:
    """A guess at each variable's largest mean square, from the equation without its drift."""
    span = np.minimum(stepper.times[-1], 1 / stepper.damping)
    variance = np.maximum(stepper.variance, stepper.noise * span / 2)
    with np.errstate(over="ignore"):
        return np.minimum(stepper.initial**2 + (stepper.forcing * span) ** 2 + variance, 1e200)


def _resolving(sde: QuadraticSDE, stepper: Stepper, squares: np.ndarray) -> float:
    """A step that resolves the equation where its variables have these mean squares."""
    # The root-mean-square size of each row of the drift's Jacobian.
    entries = 4 * sde.values**2 * squares[sde.indices[:, 2]]
    quadratic = np.sqrt(np.bincount(sde.indices[:, 0], entries, sde.size))
    linear = abs(sde.linear).sum(axis=1)
    drift = quadratic.max() + linear.max()
    damping, end = sde.damping.max(), stepper.times[-1]
    if stepper.scheme != SPLITTING:
        # Each step gains the share (h row)² of a variable's energy, and only its damping takes
        # that away.
        gain = np.max((quadratic + linear) ** 2 * np.minimum(end, 1 / sde.damping))
        return min(end, _EULER_SHARE / (damping + drift + gain))
    # Noise and forcing are split from the drift too, and count by how fast they move the state.
    size = max(squares.sum(), 1e-300)
    outer = max(damping, sde.size * sde.noise / (2 * size), math.hypot(*sde.forcing) / size**0.5)
    rate = max(drift / _DRIFT_SHARE, math.sqrt(outer * (outer + drift)) / _SPLITTING_SHARE)
    return min(end, 1 / rate)


def _refinement(trial: Tally, samples: int, order: int) -> float:
    """By how much to divide the step, so that the bias which the trial proves is negligible."""
    # Among many observables and times, some always stray by a few standard errors.
    margin = -stdtrit(trial.bias.samples - 1, _FALSE_ALARMS / (2 * trial.bias.mean.size))
    proven = np.abs(trial.bias.mean) - max(margin, 4) * trial.bias.standard_error
    allowed = np.maximum(
        _OF_SAMPLING * np.sqrt(trial.values.variance / samples),
        _OF_VALUE * np.abs(trial.values.mean).max(axis=0),
    )
    excess = np.max(proven / np.maximum(allowed, 1e-100), initial=1.0)
    return min(float(excess) ** (1 / order), _MOST_REFINEMENT)

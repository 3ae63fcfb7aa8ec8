"""Follow paths until they forget their start, to find a stationary law that has no formula."""

import copy
import functools
import math
from typing import NamedTuple

import numpy as np

from ..errors import ProblemError
from ..problem.equation import SDE
from ..problem.problem import Problem
from .rates import Rates
from .schemes import SPLITTING
from .stepping import SECONDS_PER_TERM, Batch, BlowUpError, Stepper

#: What a burn-in leaves of the start, at most, as a share of a standard deviation.
LEFT_OVER = 3e-4
_PATHS, _STANDARD_ERRORS, _STEP_SHARE = 4096, 5, 0.1
# A mode this much thinner than the variables is rounding.
_THINNEST = 1e-6
_MOST_SECONDS, _MOST_WINDOWS = 4.0, 60
# Means and variances. The first is wide, so that it finds every well within reach.
_STARTS = ((0.0, 100.0), (1.0, 0.01), (0.0, 1e-4))
_NO_LAW = 'initial="stationary": this equation has no stationary law that paths can find'


class Settled(NamedTuple):
    """The law's mean and covariance, and a time after which paths from near that mean have it.

    ``narrow`` is the covariance of such a start. ``note`` says where the paths came from.
    """

    mean: np.ndarray
    covariance: np.ndarray
    narrow: np.ndarray
    burn_in: float
    note: str


@functools.lru_cache(maxsize=2)
def settled(sde: SDE) -> Settled:
    """Raises ``ProblemError`` if the paths blow up, or never settle."""
    # Additive noise reaches everywhere, so an escape from any start is an escape from all.
    has_barriers = bool(sde.coefficients.gains.degrees.any())
    for mean, variance in _STARTS:
        try:
            x, window = _run(Problem(sde, "0", np.full(sde.size, mean), 0.0, variance))
        except BlowUpError as error:
            if has_barriers and (mean, variance) != _STARTS[-1]:
                continue
            raise ProblemError(f"{_NO_LAW}: one blew up at t = {error.time:.4g}.") from None
        note = f"The stationary law is the one that paths from {mean:g} ± {variance**0.5:g} reach."
        covariance = np.atleast_2d(np.cov(x))
        return Settled(x.mean(axis=1), covariance, _narrowing(x) * covariance, 2 * window, note)
    raise AssertionError("The last start returns or raises.")


def _narrowing(x: np.ndarray) -> float:
    """A share of the covariance so small that no path starts where the law has none."""
    centre, widths = x.mean(axis=1), x.std(axis=1)
    room = np.minimum(centre - x.min(axis=1), x.max(axis=1) - centre)
    return float(np.min(room[widths > 0] / (8 * widths[widths > 0]), initial=0.2)) ** 2


def _run(problem: Problem) -> tuple[np.ndarray, float]:
    """Windows of time double until two in a row are forgotten. Returns the paths and the last."""
    stepper, rates = Stepper(problem, SPLITTING), Rates(problem.sde, 0.0)
    batch = Batch(stepper, _PATHS, np.random.SeedSequence(0, spawn_key=(2, 0)))
    window, elapsed, seconds, passes = 0.0, 0.0, 0.0, 0
    for _ in range(_MOST_WINDOWS):
        rates.forget()
        rates.watch(0.0, batch.blocks)
        rate = rates.fastest() or 1.0
        window = 2 * window or 1 / rate
        steps = math.ceil(window * rate / _STEP_SHARE)
        if (seconds := seconds + steps * _PATHS * stepper.cost * SECONDS_PER_TERM) > _MOST_SECONDS:
            break
        before = _states(batch)
        try:
            _advance(batch, stepper, window, steps)
        except BlowUpError as error:
            error.time += elapsed
            raise
        elapsed, after = elapsed + window, _states(batch)
        passes = passes + 1 if _is_forgotten(before, after) else 0
        if passes == 2:
            return after, window
    raise ProblemError(
        f"{_NO_LAW}: by t = {elapsed:.3g} they still remember their start. It may have none, as a "
        "random walk has, or several, or mix too slowly. Give a start."
    )


def _advance(batch: Batch, stepper: Stepper, window: float, steps: int) -> None:
    """The rates may rise within the window, so a blow-up is tried again with shorter steps."""
    stepper.times, start = np.array([window]), copy.copy(batch.blocks)
    for refinement in (1, 4, 16):
        batch.blocks[:] = start
        try:
            list(batch.run(np.array([refinement * steps])))
        except BlowUpError:
            if refinement == 16:
                raise
        else:
            return


def _states(batch: Batch) -> np.ndarray:
    return np.concatenate(list(batch.blocks[:, :-1]), axis=1)


def _is_forgotten(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether the modes and their squares keep their means, and lose their correlations."""
    centre, scale = after.mean(axis=1, keepdims=True), after.std(axis=1, keepdims=True)
    # A variable that no noise reaches settles to a point.
    scale = np.maximum(scale, 1e-9 * np.abs(centre) + 1e-100)
    early, late = ((x - centre) / scale for x in (before, after))
    size, paths = before.shape
    # A narrow slow mode can hide behind a wide fast one in every variable.
    variances, modes = np.linalg.eigh(late @ late.T / paths)
    whitening = (modes / np.sqrt(np.maximum(variances, _THINNEST**2))).T
    first, second = (np.vstack([z := whitening @ x, z**2]) for x in (early, late))
    limit = _STANDARD_ERRORS / math.sqrt(paths)
    spreads = [np.maximum(each.std(axis=1), 1e-3) for each in (first, second)]
    shifts = np.abs(first.mean(axis=1) - second.mean(axis=1)) / np.hypot(*spreads)
    first, second = (each - each.mean(axis=1, keepdims=True) for each in (first, second))
    correlations = first @ second.T / paths / np.outer(*spreads)
    # That of the slowest mixture of modes, less what chance gives it.
    slowest = np.linalg.norm(correlations[:size, :size], 2) - 2 * math.sqrt(size / paths)
    return bool(shifts.max() < limit and max(np.abs(correlations).max(), slowest) < 1.5 * limit)

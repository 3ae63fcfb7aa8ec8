"""Rare escapes to another well, which neither a frame nor a few thousand paths can see."""

import contextlib

import numpy as np
from scipy.special import ndtr, ndtri

from .stepping import Batch, BlowUpError
from .walk import Walk

# Paths run with this many times the noise and the start's variance, so that escapes are common.
_LOUDER, _PATHS, _FEWEST = 3.0, 1024, 3
# In standard deviations under that noise: where a tail begins, and where another well may lie.
_TAIL, _FAR = 4, 8
# The most that the far paths' quartiles differ by, as a ratio, if they lie in a well.
_GATHERED = 1.5
_REFINEMENTS, _ROUNDING = (1, 4), 1e-12


def escape_errors(
    walk: Walk, counts: np.ndarray, means: np.ndarray, widths: np.ndarray, likeliest: float = 1.0
) -> np.ndarray:
    """Roughly the most that escapes add to the means, by time and observable.

    Args:
        means, widths: those of true paths.
        likeliest: the most that an escape's chance can be, given how many paths saw none.
    """
    stepper = walk.stepper
    if walk.readings.earlier is None and (stepper.is_noisy or np.any(stepper.variance)):
        # Another well may be stiffer than any place that the true paths saw.
        for refinement in _REFINEMENTS:
            with contextlib.suppress(BlowUpError), np.errstate(over="ignore", invalid="ignore"):
                return _from_louder_paths(walk, refinement * counts, means, widths, likeliest)
    return np.zeros(means.shape)


def _from_louder_paths(
    walk: Walk, counts: np.ndarray, means: np.ndarray, widths: np.ndarray, likeliest: float
) -> np.ndarray:
    errors, stepper = np.zeros(means.shape), walk.stepper
    is_additive = stepper.general is None or stepper.general[1].is_constant.all()
    seed = np.random.SeedSequence(0, spawn_key=(3, 0))
    batch = Batch(stepper.louder(_LOUDER, from_start=True), _PATHS, seed)
    for n in batch.run(counts):
        gaps = np.abs(walk.readings(batch.blocks, _PATHS) - means[n, :, None])
        # With no noise, the paths of one well gather to within rounding.
        width = _LOUDER**0.5 * np.maximum(widths[n], _ROUNDING * np.abs(means[n]))[:, None]
        is_far = gaps > _FAR * width
        far, in_tail = is_far.sum(axis=1), (gaps > _TAIL * width).sum(axis=1)
        # A smooth tail thins out. Another well holds more paths than the way to it.
        is_well = far >= np.maximum(_FEWEST, 2 * (in_tail - far))
        for k in is_well.nonzero()[0]:
            low, middle, high = np.quantile(gaps[k, is_far[k]], [0.25, 0.5, 0.75])
            # Noise that grows with the state draws a tail out. A well gathers its paths.
            if is_additive or high < _GATHERED * low:
                # An escape is taken to need a push of so many deviations, which are now larger.
                chance = ndtr(_LOUDER**0.5 * ndtri(far[k] / _PATHS))
                errors[n, k] = min(chance, likeliest) * middle
    return errors

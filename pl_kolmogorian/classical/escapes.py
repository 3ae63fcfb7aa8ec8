"""Rare escapes to another well, which neither a frame nor a few thousand paths can see."""

import contextlib

import numpy as np

from .stepping import Batch, BlowUpError
from .walk import Walk

# Paths run with this many times the noise, which takes about that root of an escape's chance.
_LOUDER, _PATHS, _FEWEST = 3.0, 1024, 3
# In standard deviations under that noise: where a tail begins, and where another well may lie.
_TAIL, _FAR = 4, 8
# The most that the far paths' quartiles differ by, as a ratio, if they lie in a well.
_GATHERED = 1.5


def escape_errors(
    walk: Walk, counts: np.ndarray, means: np.ndarray, widths: np.ndarray, likeliest: float = 1.0
) -> np.ndarray:
    """Roughly the most that escapes add to the means, by time and observable.

    Args:
        means, widths: those of true paths.
        likeliest: the most that an escape's chance can be, given how many paths saw none.
    """
    errors, stepper = np.zeros(means.shape), walk.stepper
    if walk.readings.earlier is not None or not stepper.is_noisy:
        return errors
    is_additive = stepper.general is None or stepper.general[1].is_constant.all()
    batch = Batch(stepper.louder(_LOUDER), _PATHS, np.random.SeedSequence(0, spawn_key=(3, 0)))
    with contextlib.suppress(BlowUpError), np.errstate(over="ignore", invalid="ignore"):
        for n in batch.run(counts):
            gaps = np.abs(walk.readings(batch.blocks, _PATHS) - means[n, :, None])
            width = _LOUDER**0.5 * widths[n, :, None]
            is_far = gaps > _FAR * width
            far, in_tail = is_far.sum(axis=1), (gaps > _TAIL * width).sum(axis=1)
            # A smooth tail thins out. Another well holds more paths than the way to it.
            is_well = (widths[n] > 0) & (far >= np.maximum(_FEWEST, 2 * (in_tail - far)))
            for k in is_well.nonzero()[0]:
                low, middle, high = np.quantile(gaps[k, is_far[k]], [0.25, 0.5, 0.75])
                # Noise that grows with the state draws a tail out. A well gathers its paths.
                if is_additive or high < _GATHERED * low:
                    errors[n, k] = min((far[k] / _PATHS) ** _LOUDER, likeliest) * middle
    return errors

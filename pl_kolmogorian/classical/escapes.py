"""Rare escapes to another well, which neither a frame nor a few thousand paths can see."""

import contextlib

import numpy as np

from ..problem.problem import Problem
from .readings import Readings
from .stepping import Batch, BlowUpError, Stepper

# Paths run with this many times the noise, which takes about that root of an escape's chance.
_LOUDER, _PATHS, _FEWEST = 3.0, 1024, 3
# In standard deviations under that noise: where a tail begins, and where another well may lie.
_TAIL, _FAR = 4, 8


def escape_errors(
    problem: Problem, stepper: Stepper, counts: np.ndarray, means: np.ndarray, widths: np.ndarray
) -> np.ndarray:
    """Roughly the most that escapes add to the observable's mean, at each of the stepper's times.

    ``means`` and ``widths`` are those of true paths. Only independent additive noise is raised.
    """
    errors = np.zeros(len(means))
    if problem.earlier is not None or not np.any(stepper.noise):
        return errors
    louder, readings = stepper.louder(_LOUDER), Readings([problem.later])
    batch = Batch(louder, _PATHS, np.random.SeedSequence(0, spawn_key=(3, 0)))
    with contextlib.suppress(BlowUpError), np.errstate(over="ignore", invalid="ignore"):
        for n in batch.run(counts):
            gaps = np.abs(readings(batch.blocks, _PATHS)[0] - means[n])
            width = _LOUDER**0.5 * widths[n]
            far, in_tail = gaps[gaps > _FAR * width], int(np.sum(gaps > _TAIL * width))
            # A smooth tail thins out. Another well holds more paths than the way to it.
            if width > 0 and len(far) >= max(_FEWEST, 2 * (in_tail - len(far))):
                errors[n] = (len(far) / _PATHS) ** _LOUDER * np.median(far)
    return errors

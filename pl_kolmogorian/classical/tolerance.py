"""How many paths, and how short a step, meet a tolerance at the least work."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .chunks import Tally
from .schemes import STANDARD_ERRORS

#: No run could take more paths.
MOST_PATHS = 1e15
# A bias is proven once it is this many of its own standard errors.
_PROOF = 2


class Need(NamedTuple):
    """Paths in all, at steps this many times shorter. ``refinement`` is 1 to keep those so far."""

    samples: float
    refinement: float


def total_error(tally: Tally) -> np.ndarray:
    """What a tolerance is compared with."""
    sampling = np.sqrt(tally.cautious_variance / tally.values.samples)
    return STANDARD_ERRORS * sampling + tally.step_error


def proven_bias(tally: Tally) -> np.ndarray:
    return np.maximum(np.abs(tally.bias.mean) - _PROOF * tally.bias.standard_error, 0)


def need(
    tally: Tally,
    allowed_by: Callable[[float], np.ndarray | float],
    order: int,
    done: int,
    fewest: int,
) -> Need:
    """What is left to do, by the evidence of ``tally``.

    Args:
        allowed_by: what is left of the tolerance for these errors, given a number of paths.
        order: that of the scheme.
        done: the paths that would be lost if the step changed.
        fewest: the least number of paths in a run.
    """
    bias, proven = np.abs(tally.bias.mean), proven_bias(tally)
    allowed = allowed_by(MOST_PATHS)
    noise = (total_error(tally) - bias) * np.sqrt(tally.values.samples)

    def paths(biases: np.ndarray) -> float:
        if np.any(biases >= allowed):
            return np.inf
        ratios = noise / np.maximum(allowed - biases, noise / MOST_PATHS)
        count = max(float(np.max(ratios)) ** 2, fewest)
        while count < MOST_PATHS and np.any(
            noise / count**0.5 + biases > 1.001 * allowed_by(count)
        ):
            count *= 1.25
        return count

    # Work goes as bias^(-1 / order) (allowed - bias)^-2, which is least at this share.
    excess = np.max(np.where(proven > 0, bias, 0) * (2 * order + 1) / np.maximum(allowed, 1e-200))
    refinement = max(float(excess), 1.0) ** (1 / order)
    afresh = paths(np.where(proven > 0, bias, 0) / refinement**order)
    if refinement > 1 and refinement * afresh < paths(proven) - done:
        return Need(afresh, refinement)
    return Need(paths(np.clip(allowed / 4, proven, bias)), 1.0)

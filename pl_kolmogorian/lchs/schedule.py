"""Magnus steps chosen from norms alone, for a generator that is never held as a matrix.

On a step of length ``h``, write ``h K = Σ a_n s^n`` for ``|s| <= ½``. To leading order, the step's
error is a sum of commutators,

    a₄/180, [a₀,a₃]/180, [a₁,a₂]/360, [a₀,[a₀,a₂]]/360, [a₁,[a₀,a₁]]/2160, [a₀,[a₀,[a₀,a₁]]]/2880,

and each commutator is taken at twice the product of its norms.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from . import magnus

#: Gives a bound on an operator's norm, and on its least distance from a multiple of the identity.
Norms = Callable[[np.ndarray], tuple[float, float]]

# The ends are among the points, so that nothing hides between one step and the next.
_POINTS = np.cos(np.linspace(math.pi, 0, 5)) / 2
_TAYLOR = np.linalg.inv(np.vander(_POINTS, increasing=True))
# However little a step's error matters, it is kept this small, so that it can be estimated.
_ROUGHEST_STEP = 0.05
# Beyond this many steps, each of this many is divided evenly.
_MOST_PLACED = 48
_MOST_GROWTH, _PATIENCE = 4, 60


class Schedule(NamedTuple):
    """Between each two ``edges`` lie ``counts`` equal steps.

    Attributes:
        error: an estimate of the product's distance from the ordered exponential, over its growth.
    """

    edges: np.ndarray
    counts: list[int]
    error: float

    def steps(self, sampled: bool = False) -> Iterator[tuple[float, float, int]]:
        """Each step's start and length, and how many it stands for if they are ``sampled``."""
        for (start, stop), count in zip(itertools.pairwise(self.edges), self.counts, strict=True):
            length = (stop - start) / count
            for n in [count // 2] if sampled else range(count):
                yield start + n * length, length, count if sampled else 1


def schedule(
    generator: magnus.Generator, norms: Norms, edges: np.ndarray, allowed: float
) -> Schedule:
    """About the fewest steps whose error is within ``allowed``. None passes one of ``edges``."""
    is_free = len(edges) == 2
    for attempt in itertools.count():
        errors = _errors(generator, norms, edges)
        if errors.sum() <= allowed and errors.max() <= _ROUGHEST_STEP:
            break
        density, is_full = _density(errors, allowed), len(errors) >= _MOST_PLACED
        usual = max(density.mean(), 1) if is_full else 1
        # A step that needs far more than the rest holds something steep, which it has not resolved.
        if is_full and (density.max() <= _MOST_GROWTH * usual or attempt >= _PATIENCE):
            counts = [max(math.ceil(each), 1) for each in density]
            return Schedule(edges, counts, float(np.sum(errors / np.array(counts, float) ** 4)))
        if is_free:
            density = np.maximum(density, usual / _MOST_GROWTH)
            count = min(max(math.ceil(density.sum()), len(errors) + 1), _MOST_GROWTH * len(errors))
            edges = magnus.respaced(edges, density, min(count, _MOST_PLACED))
        else:
            parts = np.clip(np.ceil(1.001 * density / usual), 1, _MOST_GROWTH)
            edges = magnus.respaced(edges, parts, int(parts.sum()))
    return Schedule(edges, [1] * len(errors), float(errors.sum()))


def rough_count(
    generator: magnus.Generator, norms: Norms, edges: np.ndarray, allowed: float
) -> float:
    """About how many steps ``schedule`` would take, from one look between each two ``edges``."""
    return float(_density(_errors(generator, norms, edges), allowed).sum())


def _density(errors: np.ndarray, allowed: float) -> np.ndarray:
    """How many steps should take the place of each."""
    # An error goes as the fifth power of the step, and the sum is least where all are equal.
    density = errors**0.2
    density *= (density.sum() / allowed) ** 0.25
    return np.maximum(density, (2 * errors / _ROUGHEST_STEP) ** 0.2)


def _errors(generator: magnus.Generator, norms: Norms, edges: np.ndarray) -> np.ndarray:
    return np.array([_error(generator, norms, *pair) for pair in itertools.pairwise(edges)])


def _error(generator: magnus.Generator, norms: Norms, start: float, stop: float) -> float:
    h = stop - start
    samples = np.array([generator(start + (0.5 + s) * h) for s in _POINTS])
    # Less the middle one, so that what stands still leaves no rounding in the slopes.
    taylor = np.tensordot(_TAYLOR, samples - samples[2], 1)
    taylor[0] = samples[2]
    *lower, (a4, _) = (norms(h * each) for each in taylor)
    a0, a1, a2, a3 = (shifted for _, shifted in lower)
    return a4 / 180 + (a0 * a3 + a1 * a2 / 2 + a0**2 * a2 + a0 * a1**2 / 6 + a0**3 * a1 / 4) / 90

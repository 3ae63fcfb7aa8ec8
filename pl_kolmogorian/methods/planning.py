"""The control with which paths meet a tolerance soonest. Importing this loads Numba."""

import contextlib
import math
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from ..classical.chunks import Tally
from ..classical.residual import table_bytes
from ..classical.rounds import FEWEST_PATHS
from ..classical.schemes import ORDERS
from ..classical.stationary import LEFT_OVER
from ..classical.stepping import BlowUpError
from ..classical.tails import Tails
from ..classical.tolerance import MOST_PATHS, need, total_error
from ..classical.trial import MOST_BYTES, Choice, Offer, trial_seconds, tried
from ..classical.walk import Walk
from ..errors import TooLargeError
from ..fock.basis import Truncation
from ..fock.expansion import Expansion
from ..frames.moving import Moving
from ..numerics.integration import FrameBlowUpError
from .controls import obstacle

_PARTICLES = (2, 3, 4, 6, 8, 10, 14, 20, 28)
# The first try has the most particles, up to a limit, that cost little beside the paths' own steps:
# this many states below the top, times the variables.
_FIRST_PAIRS, _MOST_FIRST = 100, 8
# A try may take this share of the best run so far, and the search turns after this many that fail.
_SHARE, _PATIENCE = 0.5, 2
# A later try takes about this share of that run, since more paths see more of the tails.
_PATHS_SHARE, _MOST_TRIED = 0.02, 2**14
# No try is quicker than the first. The plan so far is shown before one as slow as the second.
_LEAST_SECONDS, _SLOW_SECONDS = 2e-3, 0.05
# For one step of the moving frame, with the solves that check it: an entry of the covariance, and a
# term of the equation with one row of it.
_SECONDS_PER_ENTRY, _SECONDS_PER_PRODUCT = 1e-6, 1.5e-8
# The frame takes about this many steps at the least, and reading it at a time is this share of one.
_FEWEST_STEPS, _READING = 12, 0.05


class Plan(NamedTuple):
    """A control, or None for plain paths, and about how long one core then has left to work."""

    choice: Choice | None
    seconds: float


def plans(walk: Walk, tolerance: float, seed: int) -> Iterator[Plan]:
    """The best plan so far, before each slow try and at the end.

    A control is tried on the first paths of the run with this seed, which are often all it needs.
    """
    counts, plain = walk.coarse
    best = Plan(None, _seconds(walk, plain, walk.seconds(counts), lambda _: tolerance, 0))
    if walk.origin and LEFT_OVER * math.sqrt(plain.values.variance.max()) > tolerance / 2:
        best = Plan(None, math.inf)
    if best.seconds > max(_LEAST_SECONDS / _SHARE, frame_seconds(walk)) and not obstacle(walk):
        with contextlib.suppress(TooLargeError):
            best = yield from _search(walk, Moving(walk.problem), best, tolerance, seed)
    yield best


def frame_seconds(walk: Walk) -> float:
    """About how long the moving frame takes. Its covariance is dense, however sparse the drift."""
    size, counts = walk.problem.sde.size, walk.coarse[0]
    # It takes about as many steps as coarse paths do, but does not stop at each time.
    steps = max(int(counts.sum()) - 2 * (len(counts) - 1), _FEWEST_STEPS) + _READING * len(counts)
    return steps * size * (size * _SECONDS_PER_ENTRY + walk.terms * _SECONDS_PER_PRODUCT)


def _search(
    walk: Walk, frame: Moving, best: Plan, tolerance: float, seed: int
) -> Generator[Plan, None, Plan]:
    """Up from the first try while that gains, and then down unless it did."""
    size, counts = walk.problem.sde.size, walk.coarse[0]
    cheap = [p for p in _PARTICLES if size * math.comb(size + p - 1, p - 1) <= _FIRST_PAIRS]
    first = min(max(cheap, default=_PARTICLES[0]), _MOST_FIRST)
    place = _PARTICLES.index(first)
    for ladder in (_PARTICLES[place:], _PARTICLES[:place][::-1]):
        failures = 0
        for particles in ladder:
            truncation, choice = Truncation(np.ones(size), None, particles), None
            paths = FEWEST_PATHS
            if best.choice is not None:
                wished = min(_PATHS_SHARE * best.seconds / best.choice.seconds, _MOST_TRIED)
                paths *= max(int(wished / paths), 1)
            seconds = _LEAST_SECONDS + trial_seconds(walk, truncation, counts, paths)
            if seconds < _SHARE * best.seconds and table_bytes(truncation, counts) <= MOST_BYTES:
                if seconds > _SLOW_SECONDS:
                    yield best
                choice = _tried(walk, frame, truncation, paths, tolerance, seed)
            failures += 1
            if (
                choice
                and choice.controls
                and (rest := _rest(walk, choice, tolerance)) < best.seconds
            ):
                best, failures = Plan(choice, rest), 0
            if best.seconds * _SHARE < _LEAST_SECONDS:
                return best
            has_diverged = choice is not None and choice.trial.is_doubted and failures > 0
            if particles >= first and (failures >= _PATIENCE or has_diverged):
                break
        if best.choice is not None and best.choice.particles > first:
            break
    return best


def _tried(
    walk: Walk, frame: Moving, truncation: Truncation, paths: int, tolerance: float, seed: int
) -> Choice | None:
    def is_harmless(tails: Tails, hidden: np.ndarray, _: np.ndarray) -> np.ndarray:
        return hidden + tails.unseen(MOST_PATHS) <= tolerance / 2

    with contextlib.suppress(FrameBlowUpError, TooLargeError, BlowUpError):
        offers = [Offer(Expansion(frame, **truncation.limit), 0)]
        return tried(walk, offers, walk.coarse[0], paths, is_harmless, seed)
    return None


def _seconds(
    walk: Walk, tally: Tally, each: float, allowed: Callable[[float], np.ndarray | float], done: int
) -> float:
    """What is left of a run that has begun with ``done`` paths."""
    if done and np.all(total_error(tally) <= allowed(done)):
        return 0.0
    samples, refinement = need(tally, allowed, ORDERS[walk.stepper.scheme], done, FEWEST_PATHS)
    return max(samples - done if refinement == 1 else samples * refinement, 0) * each


def _rest(walk: Walk, choice: Choice, tolerance: float) -> float:
    tally, taken = choice.trial.tally, choice.trial.taken
    done = tally.values.samples
    return _seconds(walk, tally, choice.seconds, lambda n: tolerance - taken(tally, n), done)

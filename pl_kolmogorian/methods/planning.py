"""The control with which paths meet a tolerance soonest. Importing this loads Numba."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from ..classical.chunks import Tally
from ..classical.residual import residual_seconds, table_bytes
from ..classical.rounds import FEWEST_PATHS
from ..classical.schemes import ORDERS
from ..classical.settling import LEFT_OVER
from ..classical.stepping import BlowUpError
from ..classical.tails import Tails
from ..classical.tolerance import MOST_PATHS, need, total_error
from ..classical.trial import MOST_BYTES, Choice, Offer, tried
from ..classical.walk import Walk
from ..fock.framed import Framed
from ..fock.truncation import Truncation
from ..frames.integration import FrameBlowUpError
from ..frames.moving import Moving
from ..problem.errors import TooLargeError
from .controls import obstacle

_PARTICLES = (2, 3, 4, 6, 8, 10, 14, 20, 28)
# The first try has the most particles that cost little beside the paths' own steps: this many
# states below the top, times the variables.
_FIRST_PAIRS, _MOST_FIRST = 100, 8
# Seconds for any try, and for each of its terms; and its solve, as so many paths a particle.
_SECONDS_PER_TRY, _SECONDS_PER_TERM, _SOLVE_AS_PATHS = 2e-3, 2e-5, 100
# A try may take this share of the best run so far, and the search turns after this many that fail.
_SHARE, _PATIENCE = 0.5, 2
# A later try takes about this share of that run, since more paths see more of the tails.
_PATHS_SHARE, _MOST_TRIED = 0.02, 2**15


def quickest(walk: Walk, tolerance: float, seed: int) -> tuple[Choice | None, float]:
    """The control, or None for plain paths, and about how many seconds one core will take.

    A control is tried on the first paths of the run with this seed, which are often all it needs.
    """
    counts, plain = walk.coarse
    best, least = None, _seconds(walk, plain, walk.seconds(counts), lambda _: tolerance, 0)
    if walk.origin and LEFT_OVER * math.sqrt(plain.values.variance.max()) > tolerance / 2:
        return None, math.inf
    if least * _SHARE < _SECONDS_PER_TRY or obstacle(walk):
        return best, least
    try:
        frame = Moving(walk.problem)
    except TooLargeError:
        return best, least

    def is_harmless(tails: Tails, hidden: np.ndarray, _: np.ndarray) -> np.ndarray:
        return hidden + tails.unseen(MOST_PATHS) <= tolerance / 2

    size = walk.problem.sde.size
    cheap = [p for p in _PARTICLES if size * math.comb(size + p - 1, p - 1) <= _FIRST_PAIRS]
    first = _PARTICLES.index(min(max(cheap, default=_PARTICLES[0]), _MOST_FIRST))
    for ladder in (_PARTICLES[first:], _PARTICLES[:first][::-1]):
        failures = 0
        for particles in ladder:
            choice = None
            with contextlib.suppress(FrameBlowUpError, TooLargeError, BlowUpError):
                truncation = Truncation(np.ones(size), None, particles)
                if paths := _affordable_paths(walk, truncation, least, best is not None):
                    offers = [Offer(Framed(frame, truncation), 0)]
                    choice = tried(walk, offers, counts, paths, is_harmless, seed)
            failures += 1
            if choice and choice.controls and (seconds := _rest(walk, choice, tolerance)) < least:
                best, least, failures = choice, seconds, 0
            if least * _SHARE < _SECONDS_PER_TRY:
                return best, least
            has_diverged = choice is not None and choice.trial.is_doubted and failures > 0
            if particles >= _PARTICLES[first] and (failures >= _PATIENCE or has_diverged):
                break
        if best is not None and best.particles > _PARTICLES[first]:
            break
    return best, least


def _affordable_paths(walk: Walk, truncation: Truncation, seconds: float, is_later: bool) -> int:
    """How many to try it on, against a run of ``seconds``; 0 if it is not worth a try."""
    counts = walk.coarse[0]
    each = residual_seconds(truncation, walk.terms, counts)
    fixed = _SECONDS_PER_TRY + _SECONDS_PER_TERM * walk.terms
    fixed += _SOLVE_AS_PATHS * truncation.particles * each
    each += 1.5 * walk.seconds(counts)
    if fixed + FEWEST_PATHS * each > _SHARE * seconds:
        return 0
    if table_bytes(truncation, counts) > MOST_BYTES:
        return 0
    paths = min(_PATHS_SHARE * seconds / each, _MOST_TRIED) if is_later else 0
    return FEWEST_PATHS * max(int(paths / FEWEST_PATHS), 1)


def _seconds(
    walk: Walk, tally: Tally, each: float, allowed: Callable[[float], np.ndarray | float], done: int
) -> float:
    """What is left of a run that has begun with ``done`` paths."""
    if done and np.all(total_error(tally) <= allowed(done)):
        return 0.0
    samples, refinement = need(tally, allowed, ORDERS[walk.stepper.scheme], done, FEWEST_PATHS)
    return max(samples - done if refinement == 1 else samples * refinement, 0) * each


def _rest(walk: Walk, choice: Choice, tolerance: float) -> float:
    trial = choice.trial
    done = trial.tally.values.samples
    return _seconds(
        walk, trial.tally, choice.seconds, lambda n: tolerance - trial.truncation(n), done
    )

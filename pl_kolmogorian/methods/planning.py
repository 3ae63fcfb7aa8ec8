"""The control with which paths meet a tolerance soonest. Importing this loads Numba."""

import contextlib
import math

import numpy as np

from ..classical.chunks import Tally
from ..classical.residual import residual_seconds, table_bytes
from ..classical.rounds import FEWEST_PATHS
from ..classical.schemes import ORDERS
from ..classical.settling import LEFT_OVER
from ..classical.stepping import BlowUpError
from ..classical.tolerance import need
from ..classical.trial import PATHS, Choice, Offer, tried
from ..classical.walk import Walk
from ..fock.framed import Framed
from ..fock.truncation import Truncation
from ..frames.integration import FrameBlowUpError
from ..frames.moving import Moving
from ..problem.errors import TooLargeError
from .controls import obstacle

_PARTICLES = (2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 26, 32)
# Up to this many variables the first try has four particles, which cost little more than two.
_FEW_VARIABLES = 4
# Seconds for any try, and for each of its terms; and its solve, as so many paths.
_SECONDS_PER_TRY, _SECONDS_PER_TERM, _SOLVE_AS_PATHS = 1e-3, 2e-5, 200
# A try may take this share of the best run so far, and the search stops after this many that fail.
_SHARE, _PATIENCE = 0.3, 2
# A try's paths take about this share of that run, since more of them see more of the tails.
_PATHS_SHARE, _MOST_PATHS = 0.02, 2**15
_MOST_BYTES = 2**28


def quickest(walk: Walk, tolerance: float) -> tuple[Choice | None, float]:
    """The control, or None for plain paths, and about how many seconds one core will take."""
    counts, plain = walk.coarse
    best, least = None, _seconds(walk, plain, walk.seconds(counts), tolerance)
    if walk.origin and LEFT_OVER * math.sqrt(plain.values.variance.max()) > tolerance / 2:
        return None, math.inf
    if least * _SHARE < _SECONDS_PER_TRY or obstacle(walk):
        return best, least
    try:
        frame = Moving(walk.problem)
    except TooLargeError:
        return best, least
    size, failures = walk.problem.sde.size, 0
    first = 4 if size <= _FEW_VARIABLES else 2
    higher = [p for p in _PARTICLES if p > first]
    waiting, lower = [first, *higher], [p for p in reversed(_PARTICLES) if p < first]
    while waiting:
        truncation = Truncation(np.ones(size), None, waiting.pop(0))
        each = residual_seconds(truncation, walk.terms, counts)
        fixed = _SECONDS_PER_TRY + _SECONDS_PER_TERM * walk.terms + _SOLVE_AS_PATHS * each
        each += 1.5 * walk.seconds(counts)
        if fixed + PATHS * each > _SHARE * least or table_bytes(truncation, counts) > _MOST_BYTES:
            failures = _PATIENCE
        else:
            failures += 1
            paths = PATHS * int(np.clip(_PATHS_SHARE * least * (best is not None) / each, PATHS, _MOST_PATHS) / PATHS)
            with contextlib.suppress(FrameBlowUpError, TooLargeError, BlowUpError):
                choice = tried(walk, [Offer(Framed(frame, truncation), 0)], counts, paths)
                seconds = _seconds(walk, choice.tally, choice.seconds, tolerance)
                if choice.controls and seconds < least:
                    best, least, failures = choice, seconds, 0
        if failures >= _PATIENCE:
            is_past = best is not None and best.offers[0].framed.basis.truncation.particles > first
            waiting, lower, failures = [] if is_past else lower, [], 0
    return best, least


def _seconds(walk: Walk, tally: Tally, each: float, tolerance: float) -> float:
    samples, refinement = need(tally, tolerance, ORDERS[walk.stepper.scheme], 0, FEWEST_PATHS)
    return samples * refinement * each

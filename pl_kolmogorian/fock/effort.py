"""How long the expansion on a large basis will take, from its steps on two small ones."""

import contextlib
import math

import numpy as np

from ..errors import TooLargeError
from ..frames.frame import Frame
from ..numerics import memory
from ..numerics.duration import mention
from ..numerics.integration import FrameBlowUpError, steps
from ..numerics.runge_kutta import TAKEN, TIME
from .backward import backward
from .framed import SEGMENT, STEP_TOLERANCE, Framed
from .truncation import Truncation

# One step, for each number that a product holds, on one x86 core.
_SECONDS_PER_NUMBER = 2e-8
# A product on fewer numbers needs thousands of steps to fill a minute, and gets no trial.
_FEWEST_NUMBERS = 500_000
# A trial has at most this many states and this share of the whole, and stops after this many steps.
_TRIAL_STATES, _TRIAL_SHARE, _TRIAL_STEPS = 8000, 1 / 16, 500


def announce_expansion(framed: Framed) -> None:
    """Say so if ``framed.values()`` will take long."""
    if framed.generator.numbers * min(len(framed.times), SEGMENT) >= _FEWEST_NUMBERS:
        # Where a trial fails, the solve itself will say why.
        with contextlib.suppress(FrameBlowUpError, TooLargeError):
            mention(
                expansion_seconds(framed),
                f"The expansion on {memory.count(len(framed.basis))} states",
                "Lower particles or shorten time, or give a tolerance, which picks particles.",
            )


def expansion_seconds(framed: Framed) -> float:
    """The fastest rate on a basis sets the step, and it grows as a power of the particles."""
    frame, truncation = framed.frame, framed.basis.truncation
    most, larger = min(_TRIAL_STATES, _TRIAL_SHARE * len(framed.basis)), 1
    while Truncation(truncation.rates, particles=larger + 1).least_dimension <= most:
        larger += 1
    count = _step_count(frame, Truncation(truncation.rates, particles=larger))
    power = 1.0
    if smaller := larger // 2:
        fewer = _step_count(frame, Truncation(truncation.rates, particles=smaller))
        power = max(math.log(count / fewer, larger / smaller), 0.0)
    count, columns = count * (truncation.particles / larger) ** power, 1.0
    if len(framed.times) <= SEGMENT:
        # Each of a few times has a column of its own, from that time back to 0.
        count += len(framed.times)
        columns = framed.times.sum() / frame.end if frame.end else 0.0
    return float(count * columns * framed.generator.numbers * _SECONDS_PER_NUMBER)


def _step_count(frame: Frame, truncation: Truncation) -> float:
    """The steps from the last time back to 0."""
    framed, end, count = Framed(frame, truncation), frame.end, 1
    state, stops = framed.observable(end)[:, None], frame.problem.sde.time_coefficients.stops(end)
    drive = backward(framed.generator, frame.path, framed.scales, framed.softness, state)
    for solver in steps("The trial", drive, state, (end, 0.0), STEP_TOLERANCE, stops, False):
        if (count := count + solver.counts[TAKEN]) >= _TRIAL_STEPS:
            return float(count * end / max(end - solver.marks[TIME], np.spacing(end)))
    return float(count)

"""A reference estimate, from paths that correct a truncated solution. It gives that one's error."""

import contextlib
import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import TooLargeError
from ..fock.basis import Truncation
from ..fock.expansion import Expansion
from ..frames.frame import Frame
from ..numerics.duration import announce
from ..numerics.integration import FrameBlowUpError
from .chunks import Job
from .estimates import Statistics
from .lanes import LANES
from .rare_events import escape_errors, unmet
from .residual import ControlVariate, residual_seconds, table_bytes
from .sampler import Sampler
from .schemes import SPLITTING, STANDARD_ERRORS
from .step_choice import chosen_counts
from .trial import MOST_BYTES, Tails, disagreement, probed, tallies

# The stated error is this many times the estimate, plus the doubt in it.
_MARGIN = 1.25
# Near the edge of a function's domain an expansion diverges, in tails that few paths reach.
# Inflated noise tells their share only roughly: in benchmarks/functions.py, 1.2 times too low.
_EDGE_CAUTION = 2.0
_FEWEST_PATHS, _FIRST_PATHS, _MOST_PATHS = 256, 2048, 2**16
_FEWEST_STEPS = 32
# An event that no path met has a chance below this over their number.
_UNSEEN = 5
# No more paths are spent on a doubt below this share of the standard deviation.
_NEGLIGIBLE = 1e-6
# Seconds, from a count of the work: for a solution with more particles, for more paths while the
# noise is most of the error, and for the residual at all.
_SPARE_SECONDS, _SHARPENING_SECONDS, _MOST_SECONDS = 0.25, 0.5, 10.0
# The first two are for each this many times, since every time adds steps to the paths.
_TIMES = 100


class ReferenceEstimate(NamedTuple):
    """For each of the problem's distinct times.

    Attributes:
        value: an estimate of ``v``, with no bias but that of the paths' steps.
        doubt: an allowance for its sampling error and for that bias.
        deviation: the observable's standard deviation, or 0 if no paths were needed.
        is_wild: whether the expansion's residual is wider than that, or contradicts the paths.
        is_heavy: whether the observable's tails are so heavy that ``doubt`` may be far too small.
        escapes: what escapes to another well may add, if they are too rare for these paths.
        caution: what the stated errors are multiplied by.
    """

    value: np.ndarray
    doubt: np.ndarray
    deviation: np.ndarray
    is_wild: np.ndarray
    is_heavy: np.ndarray
    paths: int
    escapes: np.ndarray | float = 0.0
    caution: float = 1.0

    def errors(self, values: np.ndarray) -> np.ndarray:
        return self.caution * (_MARGIN * np.abs(values - self.value) + self.doubt)


def reference_estimate(
    frame: Frame, truncation: Truncation, values: np.ndarray
) -> ReferenceEstimate:
    """Precise enough to tell the error of ``values``, which ``truncation`` gave, if that is cheap.

    The paths have a fixed seed, so the same call gives the same answer.

    Raises:
        BlowUpError: a path left every bound.
        FrameBlowUpError: so did the exact frame, which takes the place of paths if there is one.
    """
    problem = frame.problem
    if exact := frame.exact_frame:
        _, first = np.unique(problem.time, return_index=True)
        none, never = np.zeros(len(first)), np.zeros(len(first), bool)
        values, doubts = exact.values()[first], exact.step_errors[first]
        return ReferenceEstimate(values, doubts, none, never, never, paths=0)
    sampler = Sampler(problem, [problem.observable], SPLITTING, from_zero=False)
    sampler.require_inside()
    stepper, asked = sampler.stepper, np.unique(sampler.order)
    if len(asked) < len(stepper.times):
        # Paths also stop beside each jump in time, and so must their controls.
        frame = copy.copy(frame)
        frame.problem = sampler.problem
    counts = chosen_counts(problem, stepper, sampler.readings, _FIRST_PATHS)
    counts = np.maximum(counts, 2 * stepper.counts(2 * frame.end / _FEWEST_STEPS or 1.0))
    allowance = max(len(counts) / _TIMES, 1)
    expansions, controls, seconds = _controls(
        frame, truncation, sampler, counts, allowance * _SPARE_SECONDS
    )
    budget = allowance * _SHARPENING_SECONDS
    paths = LANES * int(np.clip(budget / seconds, _FEWEST_PATHS, _FIRST_PATHS) / LANES)
    announce(paths * seconds, "Estimating the truncation error", "Shorten time.")
    chunk = Job(stepper, sampler.readings, counts, paths, 0, tuple(controls)).chunk
    found = [Statistics()] * (1 + len(controls))
    is_edged = any(each.is_edged for each in problem.functions)
    tails: list[Tails] = []

    def controls_at(steps: np.ndarray) -> list[ControlVariate]:
        return [sampler.control(each, 0, steps) for each in expansions]

    while True:
        plain, others = tallies(
            sampler, controls, counts, range(found[0].values.samples, paths, chunk)
        )
        with np.errstate(over="ignore", invalid="ignore"):
            found = list(map(Statistics.merged, found, (plain.column(0), *others)))
            if is_edged and controls and not tails:
                means = [each.values.mean for each in found[1:]]
                widths = [np.sqrt(found[0].values.variance)] * len(controls)
                tails = probed(sampler, controls_at, counts, means, widths)
            reference = _combined(found, [each.unseen(paths) for each in tails])
        # Among many times the error always passes through 0 somewhere, so the largest counts.
        largest = np.abs(values - reference.value[asked]).max()
        is_sharp = (reference.doubt <= largest + _NEGLIGIBLE * reference.deviation)[asked]
        if is_sharp.all() or paths >= _MOST_PATHS or 2 * paths * seconds > budget:
            where = reference.value[:, None], reference.deviation[:, None]
            escapes = escape_errors(sampler, counts, *where)[asked, 0]
            count = reference.paths
            value, doubt, deviation, is_wild, is_heavy = (each[asked] for each in reference[:5])
            if unmet(sampler, where[1] == 0):
                doubt = doubt + np.where(deviation == 0, _UNSEEN / count, 0)
                is_heavy = is_heavy | (deviation == 0)
            caution = _EDGE_CAUTION if is_edged else 1.0
            return ReferenceEstimate(
                value, doubt, deviation, is_wild, is_heavy, count, escapes, caution
            )
        paths *= 2


def _controls(
    frame: Frame, own: Truncation, sampler: Sampler, counts: np.ndarray, spare: float
) -> tuple[list[Expansion], list[ControlVariate], float]:
    """That of ``own``, and of a wider basis, where affordable; and the seconds for each path."""

    def seconds(truncation: Truncation) -> float:
        fits = table_bytes(truncation, counts) <= MOST_BYTES
        return residual_seconds(truncation, sampler.terms, counts) if fits else np.inf

    affordable = [own] if _FEWEST_PATHS * seconds(own) <= _MOST_SECONDS else []
    wider = (own.widened(more) for more in (2, 1))
    affordable += [t for t in wider if _FIRST_PATHS * seconds(t) <= spare][:1]
    expansions, controls, total = [], [], 1.5 * sampler.seconds(counts) + 1e-9
    for truncation in affordable:
        with contextlib.suppress(FrameBlowUpError, TooLargeError):
            expansion = Expansion(frame, **truncation.limit)
            controls.append(sampler.control(expansion, 0, counts))
            expansions.append(expansion)
            total += seconds(truncation)
    return expansions, controls, total


def _combined(estimators: Sequence[Statistics], unseen: Sequence[np.ndarray]) -> ReferenceEstimate:
    """At each time the estimator with the least doubt, unless the plain mean contradicts it.

    ``unseen`` is empty, or holds what each control may owe to paths too rare for these.
    """
    means = np.array([each.values.mean for each in estimators])
    plain, columns = estimators[0], np.arange(means.shape[1])
    own = [STANDARD_ERRORS * e.values.standard_error + np.abs(e.bias.mean) for e in estimators]
    doubts = np.nan_to_num(np.array(own), nan=np.inf)
    for doubt, hidden in zip(doubts[1:], unseen, strict=False):
        doubt += hidden
    if len(estimators) > 2:
        # Expansions that diverge hide their errors where no path goes, but not the same errors.
        doubts[1:] += np.nan_to_num(
            disagreement(estimators[1], estimators[2], STANDARD_ERRORS), nan=0.0
        )
    # A residual with heavy tails can hide its mean, and its variance with it.
    slack = 1e-9 * (np.abs(means[0]) + doubts[0])
    contradicted = np.abs(means - means[0]) > doubts + 1.25 * doubts[0] + slack
    best = np.where(contradicted, np.inf, doubts).argmin(axis=0)
    variances = np.array([each.values.variance for each in estimators[1:]]).reshape(
        -1, len(columns)
    )
    is_wide = ~np.any(variances <= plain.values.variance + slack**2, axis=0) & (len(variances) > 0)
    return ReferenceEstimate(
        means[best, columns],
        doubts[best, columns],
        np.sqrt(plain.values.variance),
        is_wide | contradicted[1:2].any(axis=0),
        plain.values.is_ruled_by(plain.peaks),
        plain.values.samples,
    )

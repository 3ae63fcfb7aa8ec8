"""The true value, from paths that correct a truncated solution: it gives the truncation error."""

import contextlib
import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..fock.framed import Framed
from ..fock.truncation import Truncation
from ..frames.frame import Frame
from ..frames.integration import FrameBlowUpError
from ..problem.duration import announce
from ..problem.errors import TooLargeError
from .escapes import escape_errors
from .moments import Moments
from .readings import Readings
from .residual import Fields, Residual
from .schemes import SPLITTING
from .step_choice import chosen_counts
from .stepping import SECONDS_PER_TERM, Batch, Stepper

#: The stated error is this many times the estimate, plus this many of its standard errors.
MARGIN, STANDARD_ERRORS = 1.25, 4
_FEWEST_PATHS, _FIRST_PATHS, _MOST_PATHS = 256, 2048, 2**16
_FEWEST_STEPS = 32
# No more paths are spent on a doubt below this share of the standard deviation.
_NEGLIGIBLE = 1e-6
# Seconds, as _seconds counts them: for a solution with more particles, for more paths while the
# noise is most of the error, and for the residual at all.
_SPARE_SECONDS, _SHARPENING_SECONDS, _MOST_SECONDS = 1.0, 2.0, 30.0
_NUMBERS_PER_BATCH = 2**20


class Truth(NamedTuple):
    """For each of the problem's distinct times.

    Attributes:
        value: an estimate of ``v``, with no bias but that of the paths' steps.
        doubt: an allowance for its sampling error and for that bias.
        deviation: the observable's standard deviation.
        is_wild: whether the expansion's residual is wider than that, or contradicts the paths.
        is_heavy: whether the observable's tails are so heavy that ``doubt`` may be far too small.
        escapes: what escapes to another well may add, if they are too rare for these paths.
    """

    value: np.ndarray
    doubt: np.ndarray
    deviation: np.ndarray
    is_wild: np.ndarray
    is_heavy: np.ndarray
    paths: int
    escapes: np.ndarray | float = 0.0

    def errors(self, values: np.ndarray) -> np.ndarray:
        return MARGIN * np.abs(values - self.value) + self.doubt


class _Estimator(NamedTuple):
    """A solution, or None for the plain mean, with what its paths gave at two steps."""

    residual: Residual | None
    values: Moments = Moments()
    bias: Moments = Moments()
    peaks: np.ndarray | float = 0.0

    def extended(self, values: np.ndarray, bias: np.ndarray) -> "_Estimator":
        merged = self.values.merged(Moments.of(values))
        peaks = np.maximum(self.peaks, np.abs(values - merged.mean[:, None]).max(axis=1))
        return _Estimator(self.residual, merged, self.bias.merged(Moments.of(bias)), peaks)

    @property
    def doubt(self) -> np.ndarray:
        return STANDARD_ERRORS * self.values.standard_error + np.abs(self.bias.mean)


def find_truth(frame: Frame, truncation: Truncation, values: np.ndarray) -> Truth:
    """Precise enough to tell the error of ``values``, which ``truncation`` gave, if that is cheap.

    The paths have a fixed seed, so the same call gives the same answer.

    Raises:
        BlowUpError: a path left every bound.
    """
    walk = _Walk(frame)
    residuals, seconds = _residuals(frame, truncation, walk)
    estimators = [_Estimator(each) for each in (None, *residuals)]
    seconds += walk.seconds
    paths = int(np.clip(_SHARPENING_SECONDS / seconds, _FEWEST_PATHS, _FIRST_PATHS))
    announce(paths * seconds, "Estimating the truncation error", "Shorten time.")
    width = truncation.below_top if residuals else 0
    batch = max(_NUMBERS_PER_BATCH // (width + frame.problem.sde.size * len(values)), 64)
    while True:
        while (done := estimators[0].values.samples) < paths:
            estimators = walk.extended(estimators, min(paths - done, batch, 2 * _FIRST_PATHS), done)
        truth = _combined(estimators)
        is_sharp = truth.doubt <= np.abs(values - truth.value) + _NEGLIGIBLE * truth.deviation
        if is_sharp.all() or paths >= _MOST_PATHS or 2 * paths * seconds > _SHARPENING_SECONDS:
            return truth._replace(escapes=walk.escapes(truth))
        paths *= 2


def _residuals(frame: Frame, own: Truncation, walk: "_Walk") -> tuple[list[Residual], float]:
    """That of ``own``, and of a wider basis, where affordable; and their seconds for each path."""
    affordable = [own] * (_FEWEST_PATHS * _seconds(own, walk) <= _MOST_SECONDS)
    wider = (own.widened(more) for more in (2, 1))
    affordable += [t for t in wider if _FIRST_PATHS * _seconds(t, walk) <= _SPARE_SECONDS][:1]
    residuals, seconds = [], 0.0
    for truncation in affordable:
        with contextlib.suppress(FrameBlowUpError, TooLargeError):
            residuals.append(Residual(Framed(frame, truncation), walk.nodes))
            seconds += _seconds(truncation, walk)
    return residuals, seconds


def _seconds(truncation: Truncation, walk: "_Walk") -> float:
    """For one path and its twin, from a count of the operations."""
    states, products = truncation.below_top, truncation.rates.size * (len(walk.times) + 1) / 2
    return 2 * len(walk.nodes) * (min(states, 1e30) * (3e-9 + 2e-10 * products) + 2e-8 * products)


def _combined(estimators: Sequence[_Estimator]) -> Truth:
    """At each time the estimator with the least doubt, unless the plain mean contradicts it."""
    plain, columns = estimators[0], np.arange(len(estimators[0].doubt))
    means = np.array([each.values.mean for each in estimators])
    doubts = np.nan_to_num([each.doubt for each in estimators], nan=np.inf)
    # A residual with heavy tails can hide its mean, and its variance with it.
    slack = 1e-9 * (np.abs(means[0]) + doubts[0])
    contradicted = np.abs(means - means[0]) > doubts + 1.25 * doubts[0] + slack
    best = np.where(contradicted, np.inf, doubts).argmin(axis=0)
    spreads = np.array([each.values.variance for each in estimators[1:]]).reshape(-1, len(columns))
    is_wide = ~np.any(spreads <= plain.values.variance + slack**2, axis=0) & (len(spreads) > 0)
    return Truth(
        means[best, columns],
        doubts[best, columns],
        np.sqrt(plain.values.variance),
        is_wide | contradicted[1:2].any(axis=0),
        plain.values.is_ruled_by(plain.peaks),
        plain.values.samples,
    )


class _Walk:
    """Paths that stop at every second step, with twins that stop at every second node."""

    def __init__(self, frame: Frame) -> None:
        problem = frame.problem
        stepper, self._readings = Stepper(problem, SPLITTING), Readings([problem.observable])
        counts = chosen_counts(problem, stepper, self._readings, _FIRST_PATHS)
        self.times = stepper.times
        counts = np.maximum(counts, stepper.counts(frame.end / _FEWEST_STEPS or 1.0))
        self._plain = problem, stepper, counts
        edges = np.append(0, self.times)
        pieces = zip(edges[:-1], edges[1:], (2 * -(-counts // 4)).tolist(), strict=True)
        self.nodes = np.concatenate([[0.0], *(np.linspace(a, b, n + 1)[1:] for a, b, n in pieces)])
        self._stepper, self._fields = copy.copy(stepper), Fields(problem.sde)
        self._stepper.times = self.nodes
        self.seconds = 5 * len(self.nodes) * stepper.cost * SECONDS_PER_TERM

    def escapes(self, truth: Truth) -> np.ndarray:
        return escape_errors(*self._plain, truth.value, truth.deviation)

    def extended(self, estimators: list[_Estimator], paths: int, number: int) -> list[_Estimator]:
        """With ``paths`` more, from the random stream of this number."""
        batch = Batch(self._stepper, paths, np.random.SeedSequence(0, spawn_key=(1, number)), True)
        residuals = [each.residual for each in estimators[1:] if each.residual is not None]
        # By step, estimator, time and path.
        sums = np.zeros((2, len(estimators), len(self.times), batch.paths))
        factors = np.ones(batch.paths)
        with np.errstate(over="ignore", invalid="ignore"):
            for node in batch.run(np.append(0, np.full(len(self.nodes) - 1, 2))):
                if node == 0 and (earlier := self._readings.earlier):
                    factors = earlier(batch.blocks, batch.paths)[0]
                if batch.twin_failure:
                    raise batch.twin_failure
                self._add(sums[0], residuals, node, 1, batch.blocks)
                if node % 2 == 0:
                    self._add(sums[1], residuals, node, 2, batch.twins)
            sums *= factors
            for row, residual in enumerate(residuals, start=1):
                sums[:, row] += residual.values[:, None]
            # Both the paths' steps and the trapezoid rule are of order two.
            bias = (sums[1] - sums[0]) / 3
            both = zip(estimators, sums[0] - bias, bias, strict=True)
            return [old.extended(values, gaps) for old, values, gaps in both]

    def _add(
        self,
        sums: np.ndarray,
        residuals: list[Residual],
        node: int,
        stride: int,
        blocks: np.ndarray,
    ) -> None:
        time, last = self.nodes[node], len(self.nodes) - 1
        first = int(np.searchsorted(self.times, time))
        is_due = time == self.times[first]
        if is_due:
            sums[:, first] += self._readings(blocks, sums.shape[-1])[0]
        weights = np.full(len(self.times) - first, self.nodes[min(node + stride, last)])
        weights[: int(is_due)] = time
        weights = (weights - self.nodes[max(node - stride, 0)]) / 2
        points = self._fields(time, blocks) if residuals else None
        for row, residual in zip(sums[1:], residuals, strict=True):
            assert points is not None
            integrand, own = residual(node, first, points)
            row[first:] += weights[:, None] * integrand
            if is_due:
                row[first] -= own

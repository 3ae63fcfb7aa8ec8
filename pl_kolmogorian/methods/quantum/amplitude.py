"""Amplitude estimation: which Grover powers to run, their circuits, and what the outcomes say.

If a test has ``⟨Z⟩ = cos φ``, then after ``m`` Grover iterates it has ``cos((2m + 1) φ)``. The
angle is found by maximum likelihood (Suzuki et al., arXiv:1904.10246).
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from ...backends.measure import MeasuredMeans
from ...backends.mitigation import Estimate
from ...circuits.algorithms.hadamard_test import AmplifiedTest
from ...errors import ProblemError
from ...lchs.accuracy import Accuracy
from ...problem import checks
from ...problem.result import Result, Values
from ..truncated import Answer
from .program import Circuits, Program

#: ``(power, shots)`` for each circuit. A circuit applies the test ``2 power + 1`` times.
Schedule = list[tuple[int, int]]

# A circuit cannot tell φ from its mirror image about a multiple of π / (2m + 1). Depths that
# double share those mirrors. With this ratio, few circuits are blind at any one angle.
_RATIO = 1.37
# Each rung down gets more shots, since a wrong turn there costs more.
_TOP_SHOTS, _MORE_SHOTS = 32, 4
# Over the Cramér–Rao bound, which is met only where no circuit is blind.
_MARGIN = 1.6
_FINEST = 1e-100
# The search keeps this many angles in each standard error, down to this log-likelihood ratio.
_RESOLUTION, _UNLIKELY = 16, -50
# Outcomes that an ideal device would give more rarely than this are a misfit.
_RARE = 1e-6
_MISFIT = (
    "The outcomes at different Grover powers fit no one amplitude, as happens under device noise. "
    "The sampling error is widened by the misfit, and the bias may be larger still."
)


class AmplitudeFit(NamedTuple):
    """A test's ``⟨Z⟩``, its standard error, and whether the outcomes contradict each other."""

    mean: float
    error: float
    misfit: bool


def schedule(error: float) -> Schedule:
    """Circuits that find one test's ``⟨Z⟩`` within a standard error of ``error``.

    They apply the test about ``29 / error`` times in all. Where plain sampling takes fewer, that
    is the schedule. At rare values several circuits are blind at once, and the error can be half
    as large again. ``fit`` then says so.

    >>> schedule(0.01)
    [(0, 64), (1, 168), (2, 48), (3, 44), (4, 40), (6, 36), (9, 32)]
    >>> schedule(0.1)
    [(0, 100)]
    """
    if checks.positive("error", error) < _FINEST:
        raise ProblemError(f"error must be at least {_FINEST:g}, not {error:g}.")
    information = (_MARGIN / error) ** 2
    shrink = 1 / (1 - _RATIO**-2)
    top = math.sqrt(information / (_TOP_SHOTS * shrink + _MORE_SHOTS * shrink * (shrink - 1)))
    while _information(found := _ladder(top)) < information:
        top *= 1.01
    return min([(0, math.ceil(error**-2))], found, key=applications)


def schedules(alphas: Sequence[float], error: float) -> list[Schedule]:
    """One for each test, so that ``Σ alpha ⟨Z⟩`` has a standard error within ``error``.

    Each test's own error goes as ``alpha^(-2/3)``, which takes the fewest applications in all.
    """
    shares = [alpha ** (2 / 3) for alpha in alphas]
    scale = error / math.sqrt(sum(shares) or 1)
    return [schedule(scale / share if share > scale else 1) for share in shares]


def applications(circuits: Schedule) -> int:
    """How many times the test, or its inverse, is applied over all shots."""
    return sum((2 * power + 1) * shots for power, shots in circuits)


def fit(circuits: Schedule, means: np.ndarray) -> AmplitudeFit:
    """The likeliest ``⟨Z⟩`` of a test, from the mean outcome of each of its circuits.

    The error is the root mean square distance from it under the whole likelihood. So a second
    peak widens it, which the Cramér–Rao bound would miss.
    """
    powers, shots = np.array(circuits, float).T
    zeros = (1 + np.clip(means, -1, 1)) / 2

    def log_likelihood(chances: np.ndarray) -> np.ndarray:
        count, chances = chances.shape[-1], np.clip(chances, 1e-12, 1 - 1e-12)
        seen = zeros[:count]
        return (seen * np.log(chances) + (1 - seen) * np.log1p(-chances)) @ shots[:count]

    # Each circuit in turn refines the cells that the shallower ones left likely.
    angles, width = np.array([math.pi / 2]), math.pi
    for count in range(1, len(circuits) + 1):
        while width * _RESOLUTION > _information(circuits[:count]) ** -0.5:
            width /= 2
            angles = np.add.outer(angles, [-width / 2, width / 2]).ravel()
        logs = log_likelihood(np.cos(np.outer(angles, powers[:count] + 0.5)) ** 2)
        likely = logs > logs.max() + _UNLIKELY
        angles, logs = angles[likely], logs[likely]
    values = np.cos(angles)
    mean = float(values[logs.argmax()])
    variance = np.average((values - mean) ** 2, weights=np.exp(logs - logs.max()))
    deviance, freedom = 2 * (log_likelihood(zeros) - logs.max()), len(circuits) - 1
    misfit = bool(freedom and scipy.special.chdtrc(freedom, deviance) < _RARE)
    return AmplitudeFit(mean, math.sqrt(variance * (deviance / freedom if misfit else 1)), misfit)


def _ladder(top: float) -> Schedule:
    shots: Counter[int] = Counter()
    rung = 0
    while 0 not in shots:
        shots[math.floor(top / _RATIO**rung / 2)] += _TOP_SHOTS + _MORE_SHOTS * rung
        rung += 1
    return sorted(shots.items())


def _information(circuits: Schedule) -> int:
    """Fisher's, about ``φ``. It is the same at every angle."""
    return sum((2 * power + 1) ** 2 * shots for power, shots in circuits)


class AmplitudeProgram(Program):
    """What ``build`` returns for ``estimator="amplitude"``. ``combine`` is not linear.

    Attributes:
        operations: an ``AmplifiedTest`` for each time, then each node, then each rising power.
    """

    _too_long = (
        "Amplitude estimation with {} gates",
        "Raise tolerance, or use estimator='sampling', whose circuits are far shorter.",
    )

    def _circuits(self, accuracy: Accuracy, overhead: float) -> Circuits:
        plans, error = self.planned.plans, accuracy.standard_error
        self._schedules = [found for each in plans for found in schedules(each.alphas, error)]
        tests = [test for each in plans for test in each.tests]
        # The deepest first, so that one too long is refused at once.
        operations = tuple(
            op
            for test, circuits in zip(tests, self._schedules, strict=True)
            for op in reversed([AmplifiedTest(test, power) for power, _ in circuits[::-1]])
        )
        return operations, [ceil(overhead * shots) for each in self._schedules for _, shots in each]

    @property
    def weights(self) -> np.ndarray:
        """Each circuit has its share of what is learnt of its test."""
        weights: list[float] = []
        for alpha, circuits in zip(self.planned.alphas, self._schedules, strict=True):
            information = np.array([(2 * power + 1.0) ** 2 * shots for power, shots in circuits])
            weights += list(alpha * information / information.sum())
        return np.array(weights)

    def combine(self, results: ArrayLike) -> Values:
        """``v``, by maximum likelihood, from the mean that each tape's shots gave."""
        return super().combine([each.mean for each in self._fits(results)])

    def _fits(self, results: ArrayLike) -> list[AmplitudeFit]:
        means = checks.finite_array("results", results)
        if means.shape != (len(self.operations),):
            raise ProblemError(
                f"results must be {len(self.operations)} numbers, one for each tape."
            )
        ends = np.cumsum([len(circuits) for circuits in self._schedules])
        return [
            fit(circuits, means[end - len(circuits) : end])
            for circuits, end in zip(self._schedules, ends, strict=True)
        ]

    def result(self, measured: MeasuredMeans, truncation: Answer, mitigated: bool) -> Result:
        means, _, raw = np.reshape(measured.estimates, (-1, 3)).T
        fits = self._fits(means)
        by_test = measured._replace(
            estimates=[Estimate(each.mean, each.error**2, each.mean) for each in fits],
            notes=[_MISFIT] * any(each.misfit for each in fits) + measured.notes,
        )
        result = super().result(by_test, truncation, mitigated=False)
        return replace(result, raw_value=self.combine(raw)) if mitigated else result

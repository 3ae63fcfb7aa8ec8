"""The circuits of amplitude estimation, and how their results make the answer."""

from dataclasses import replace
from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from ...backends.measure import Measured
from ...backends.mitigation import Estimate
from ...circuits.algorithms.hadamard_test import AmplifiedTest
from ...errors import ProblemError
from ...lchs.accuracy import Accuracy
from ...problem import checks
from ...problem.result import Result, Values
from ..truncated import Answer
from .amplitude import Fit, fit, schedules
from .program import Circuits, Program

_MISFIT = (
    "The outcomes at different Grover powers fit no one amplitude, as happens under device noise. "
    "The sampling error is widened by the misfit, and the bias may be larger still."
)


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

    def _fits(self, results: ArrayLike) -> list[Fit]:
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

    def result(self, measured: Measured, truncation: Answer, mitigated: bool) -> Result:
        means, _, raw = np.reshape(measured.estimates, (-1, 3)).T
        fits = self._fits(means)
        by_test = measured._replace(
            estimates=[Estimate(each.mean, each.error**2, each.mean) for each in fits],
            notes=[_MISFIT] * any(each.misfit for each in fits) + measured.notes,
        )
        result = super().result(by_test, truncation, mitigated=False)
        return replace(result, raw_value=self.combine(raw)) if mitigated else result

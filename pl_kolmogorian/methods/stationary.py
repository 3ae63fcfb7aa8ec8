"""A stationary start that is not Gaussian, on a truncated basis. Importing this loads Numba."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..classical.ensemble import RunOptions, run_ensemble
from ..classical.sampler import Sampler
from ..classical.schemes import SPLITTING, STANDARD_ERRORS
from ..classical.stationary.law import StationaryLaw, restricted
from ..classical.stationary.search import UnsettledError
from ..fock.basis import Truncation
from ..fock.stationary import MOST_STATES, stationary_values
from ..frames.frame import Gaussian
from ..frames.stationary import FixedGaussian
from ..numerics.caching import cached
from ..problem.problem import Problem
from .truncated import Answer, Truncated

# Shares of the law's own covariance. The expansion converges best in a frame narrower than the law.
_NARROWINGS = (1.0, 0.5, 0.25, 0.12, 0.06)
_MARGIN, _PATHS, _FEWEST_PATHS, _PATH_SECONDS = 3.0, 16_384, 1024, 2.0
# An error that is surely over this share of the observable's deviation is warned of.
_FAILED = 0.1


class Reference(NamedTuple):
    """An answer that owes nothing to the expansion, within ``doubt``."""

    values: np.ndarray | float
    doubt: np.ndarray | float
    deviation: np.ndarray | float
    is_heavy: bool
    source: str


class Sampled(FixedGaussian):
    """The Gaussian with the stationary mean and covariance, of the variables that play a part.

    Attributes:
        law: None if the equation is too stiff for paths. The frame is then the closure's own.
    """

    def __init__(self, problem: Problem) -> None:
        problem = restricted(problem, [problem.observable])[0]
        self.law: StationaryLaw | None = None
        try:
            self.law = StationaryLaw(problem.sde, [problem.observable])
            gaussian = Gaussian(self.law.mean, self.law.covariance)
        except UnsettledError as error:
            if error.well is None or len(error.well.mean) < problem.sde.size:
                raise
            gaussian = Gaussian(error.well.mean, error.well.covariance)
        super().__init__(problem, gaussian)

    @cached
    def reference(self) -> Reference | None:
        problem = self.problem
        if self.law is None:
            return None
        if not self.law.burn_in and problem.earlier is None:
            self.law.warn_of_rivals([problem.observable])
            return Reference(*self.law.quadrature(problem.observable), "a quadrature")
        sampler = Sampler(problem, [problem.observable], SPLITTING)
        affordable = _PATH_SECONDS / (4 * sampler.seconds(sampler.pilot[0]))
        samples = int(np.clip(affordable, _FEWEST_PATHS, _PATHS))
        paths = run_ensemble(sampler, RunOptions(samples, 0, None, progress=False))
        sampling = paths.sampling[:, 0]
        bias = math.inf if paths.time_step is None else paths.time_step[:, 0]
        doubt = STANDARD_ERRORS * sampling + bias + paths.truncation[:, 0]
        deviation = sampling * math.sqrt(samples)
        return Reference(paths.mean[:, 0], doubt, deviation, paths.is_heavy, f"{samples:,} paths")


class Stationary(Truncated):
    """Its error is estimated from two larger bases, and checked against a quadrature or paths."""

    frame: Sampled

    @cached
    def answer(self) -> Answer:
        tried = [(*self._narrowed(share), share) for share in _NARROWINGS]
        (values, estimate, share), second, *_ = sorted(tried, key=lambda each: each[1].max())
        # The least of several moves may be small by luck, so the next best width has a say.
        estimate = np.fmax(estimate, np.fmin(np.abs(values - second[0]), _MARGIN * estimate))
        law, reference = self.frame.law, self.frame.reference
        if law is None or reference is None:
            return self._unchecked(values, estimate)
        gaps = np.nan_to_num(np.abs(values - reference.values), nan=math.inf)
        doubt = reference.doubt
        # Larger bases can agree on a wrong weight of wells, so that needs an independent reference.
        # So does a function, whose series may converge too slowly for them to tell.
        if law.has_wells or self.problem.functions:
            estimate = np.maximum(estimate, gaps + doubt)
        elif not law.burn_in and self.problem.earlier is not None:
            estimate = estimate + self._missed_at_first(law, share)
        elif not law.burn_in:
            estimate = gaps + doubt
        errors = np.where(gaps > estimate + doubt, gaps + doubt, np.minimum(estimate, gaps + doubt))
        failure = ""
        if np.any(gaps - doubt > np.minimum(estimate, _FAILED * reference.deviation)):
            failure = (
                f"The expansion of the stationary law has not converged: it is {gaps.max():.2g} "
                f"from the value by {reference.source}. Raise particles, or use MonteCarlo."
            )
        elif reference.is_heavy:
            failure = (
                "The observable has heavy tails under the stationary law. Its mean may not exist, "
                "and then this value means nothing. Try a start, and see whether the mean settles."
            )
        note = f"The truncation error is an estimate, from larger bases and {reference.source}."
        return Answer(values, errors, f"{note} {law.note}".strip(), failure)

    @cached
    def step_errors(self) -> np.ndarray:
        return np.zeros(np.size(self.problem.time))

    def _unchecked(self, values: np.ndarray, estimate: np.ndarray) -> Answer:
        note = (
            "The truncation error is an estimate, from larger bases alone: the equation is too "
            "stiff for paths to check it."
        )
        failure = ""
        if not np.all(estimate <= _FAILED * np.abs(values - self.closure) + 1e-3 * np.abs(values)):
            failure = (
                "The expansion of the stationary law may not have converged: larger bases move it "
                f"by {estimate.max() / _MARGIN:.2g}, and no paths can check it. Raise particles."
            )
        return Answer(values, estimate, note, failure)

    def _missed_at_first(self, law: StationaryLaw, share: float) -> float:
        """A correlation's error at the time 0, where a quadrature knows it."""
        first = stationary_values(
            self._still(replace(self.problem, time=0.0), share), self.truncation
        )
        known = law.quadrature(self.problem.observable)
        return float(np.nan_to_num(abs(first[0] - known.mean) + known.error, nan=math.inf))

    def _still(self, problem: Problem, share: float) -> FixedGaussian:
        mean, covariance = self.frame.at(0.0)
        return FixedGaussian(problem, Gaussian(mean, share * covariance))

    def _narrowed(self, share: float) -> tuple[np.ndarray, np.ndarray]:
        """The values in a narrower frame, and how far larger bases move them."""
        frame, own = self._still(self.problem, share), self.truncation
        values = stationary_values(frame, own)
        # In steps of two, since a symmetric law has nothing in every other level.
        step = 2 * max(1, own.particles // 8)
        larger: list[Truncation] = [own.widened(step), own.widened(2 * step)]
        if larger[-1].least_dimension >= MOST_STATES:
            return values, np.full(len(values), math.inf if share < 1 else 1e300)
        moves = np.max([np.abs(stationary_values(frame, each) - values) for each in larger], axis=0)
        return values, np.nan_to_num(_MARGIN * moves + 1e-11 * np.abs(values), nan=math.inf)

"""A stationary start that is not Gaussian, on a truncated basis. Importing this loads Numba."""

import math

import numpy as np

from ..classical.ensemble import Ensemble, run_ensemble
from ..classical.schemes import SPLITTING
from ..classical.settling import settled
from ..fock.basis import Truncation
from ..fock.stationary import MOST_STATES, stationary_values
from ..frames.frame import Gaussian
from ..frames.stationary import FixedGaussian
from ..numerics.caching import cached
from ..problem.problem import Problem
from .truncated import Answer, Truncated

# Shares of the law's own covariance. The expansion converges best in a frame narrower than the law.
_NARROWINGS = (1.0, 0.5, 0.25, 0.12)
_MARGIN, _STANDARD_ERRORS, _PATHS = 3.0, 4, 16_384
# An error that is surely over this share of the observable's deviation is warned of.
_FAILED = 0.1


class Sampled(FixedGaussian):
    """The Gaussian with the mean and covariance that paths settle to."""

    def __init__(self, problem: Problem) -> None:
        found = settled(problem.sde)
        super().__init__(problem, Gaussian(found.mean, found.covariance))

    @cached
    def paths(self) -> Ensemble:
        problem = self.problem
        asked = [problem.observable]
        return run_ensemble(
            problem, asked, samples=_PATHS, seed=0, scheme=SPLITTING, step=None, progress=False
        )


class Stationary(Truncated):
    """Its error is estimated from two larger bases, and checked against paths."""

    frame: Sampled

    @cached
    def answer(self) -> Answer:
        values, spread = min(map(self._narrowed, _NARROWINGS), key=lambda pair: pair[1].max())
        paths = self.frame.paths
        sampling = paths.sampling[:, 0]
        bias = math.inf if paths.time_step is None else paths.time_step[:, 0]
        doubt = _STANDARD_ERRORS * sampling + bias + paths.truncation[:, 0]
        gaps = np.nan_to_num(np.abs(values - paths.mean[:, 0]), nan=math.inf)
        errors = np.where(gaps > spread + doubt, gaps + doubt, np.minimum(spread, gaps + doubt))
        failure = ""
        if np.any(gaps - doubt > np.minimum(spread, _FAILED * sampling * math.sqrt(_PATHS))):
            failure = (
                f"The expansion of the stationary law has not converged: it is {gaps.max():.2g} "
                "from what paths give. Raise particles, or use MonteCarlo."
            )
        elif paths.is_heavy:
            failure = (
                "The observable has heavy tails under the stationary law. Its mean may not exist, "
                "and then this value means nothing. Try a start, and see whether the mean settles."
            )
        note = f"The truncation error is an estimate, from larger bases and {_PATHS:,} paths."
        return Answer(values, errors, f"{note} {paths.note}", failure)

    @cached
    def step_errors(self) -> np.ndarray:
        return np.zeros(np.size(self.problem.time))

    def _narrowed(self, share: float) -> tuple[np.ndarray, np.ndarray]:
        """The values in a narrower frame, and how far larger bases move them."""
        mean, covariance = self.frame.at(0.0)
        frame, own = (
            FixedGaussian(self.problem, Gaussian(mean, share * covariance)),
            self.truncation,
        )
        values = stationary_values(frame, own)
        # In steps of two, since a symmetric law has nothing in every other level.
        step = 2 * max(1, own.particles // 8)
        larger: list[Truncation] = [own.widened(step), own.widened(2 * step)]
        if larger[-1].least_dimension >= MOST_STATES:
            return values, np.full(len(values), math.inf if share < 1 else 1e300)
        moves = np.max([np.abs(stationary_values(frame, each) - values) for each in larger], axis=0)
        return values, np.nan_to_num(_MARGIN * moves + 1e-11 * np.abs(values), nan=math.inf)

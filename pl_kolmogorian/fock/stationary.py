"""A stationary law as the left null vector of the generator, in a frame that stands still."""

import functools

import numpy as np
import scipy.linalg

from ..errors import TooLargeError
from ..frames.stationary import FixedGaussian
from ..numerics import memory
from .basis import Truncation
from .expansion import Expansion

#: The null vector and the exponentials are dense.
MOST_STATES = 2500


class _Standardised(Expansion):
    @functools.cached_property
    def scales(self) -> np.ndarray:
        """Each variable's own width, however small beside the others."""
        widths = self.frame.widths(0.0)
        return np.where(widths > 0, widths, 1.0)


def stationary_law(
    frame: FixedGaussian, truncation: Truncation
) -> tuple[Expansion, np.ndarray, np.ndarray]:
    """The expansion, its generator, and the mean of each state. Those are NaN if it is singular."""
    if (count := truncation.least_dimension + 1) > MOST_STATES:
        raise TooLargeError(
            f"A stationary law that is not Gaussian takes a dense matrix, here on "
            f"{memory.count(count)} states, and that stops at {MOST_STATES:,}. Lower particles, or "
            "use MonteCarlo."
        )
    expansion = _Standardised(frame, **truncation.limit)
    generator = expansion.matrix(0.0)
    with np.errstate(all="ignore"):
        # Each state's equation in its own time scale, so that pivots pass over no slow one.
        equations = (generator[:, 1:] / np.abs(generator[:, 1:]).max(axis=0)).T
        try:
            law = np.append(1, np.linalg.solve(equations[:, 1:], -equations[:, 0]))
        except np.linalg.LinAlgError:
            law = np.full(len(generator), np.nan)
    return expansion, generator, law


def stationary_values(frame: FixedGaussian, truncation: Truncation) -> np.ndarray:
    """One for each of the problem's times. They are NaN where the truncated equation fails."""
    (expansion, generator, law), problem = stationary_law(frame, truncation), frame.problem
    if np.isnan(law[0]):
        return np.full(np.size(problem.time), np.nan)
    state = expansion.observable(0.0)
    with np.errstate(all="ignore"):
        if problem.earlier is None:
            return np.full(np.size(problem.time), law @ state)
        readout, values = law @ expansion.multiplier(problem.earlier), []
        step = functools.lru_cache(4)(lambda gap: scipy.linalg.expm(gap * generator))
        for gap in np.diff(expansion.times, prepend=0):
            # Even steps differ in their last digits, and share one exponential.
            state = step(float(f"{gap:.12g}")) @ state
            values.append(readout @ state)
    return np.array(values)[np.searchsorted(expansion.times, np.atleast_1d(problem.time))]

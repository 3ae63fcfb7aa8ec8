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


def stationary_values(frame: FixedGaussian, truncation: Truncation) -> np.ndarray:
    """One for each of the problem's times. They are NaN where the truncated equation fails."""
    if (count := truncation.least_dimension + 1) > MOST_STATES:
        raise TooLargeError(
            f"A stationary law that is not Gaussian takes a dense matrix, here on "
            f"{memory.count(count)} states, and that stops at {MOST_STATES:,}. Lower particles, or "
            "use MonteCarlo."
        )
    expansion, problem = _Standardised(frame, **truncation.limit), frame.problem
    generator, state = expansion.matrix(0.0), expansion.observable(0.0)
    with np.errstate(all="ignore"):
        # Each state's equation in its own time scale, so that pivots pass over no slow one.
        equations = (generator[:, 1:] / np.abs(generator[:, 1:]).max(axis=0)).T
        try:
            law = np.append(1, np.linalg.solve(equations[:, 1:], -equations[:, 0]))
        except np.linalg.LinAlgError:
            return np.full(np.size(problem.time), np.nan)
        if problem.earlier is None:
            return np.full(np.size(problem.time), law @ state)
        readout, values = law @ expansion.multiplier(problem.earlier), []
        step = functools.lru_cache(4)(lambda gap: scipy.linalg.expm(gap * generator))
        for gap in np.diff(expansion.times, prepend=0):
            # Even steps differ in their last digits, and share one exponential.
            state = step(float(f"{gap:.12g}")) @ state
            values.append(readout @ state)
    return np.array(values)[np.searchsorted(expansion.times, np.atleast_1d(problem.time))]

"""The accuracy asked for, and how it is split between the bounds, the oracles and the shots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from ...backends.shots import share
from ...lchs.grid import Grid
from ...problem import memory
from ...problem.errors import ProblemError

#: Beyond this, a double no longer tells one count from the next.
MOST_SHOTS = 2**53
#: Rounding in the oracles may take this share of the tolerance, and the second of the bounds'.
ROUNDING_SHARE, _MOST_ROUNDING = 0.1, 0.2
# Where we choose the shots, the bounds get their share, and two standard errors the rest.
_EVEN_SHARE, _STANDARD_ERRORS = 0.5, 2
#: A walk grows only with the logarithm of its error, so this share makes the whole cost least.
WALK_SHARE = 0.1


@dataclass(frozen=True)
class Accuracy:
    """The fields are those of ``Quantum``, and the bounds' ``share`` if we choose the shots."""

    tolerance: float
    grid: str | Grid
    coherent: bool
    shots: int | str | None = None
    estimator: str = "sampling"
    share: float = _EVEN_SHARE

    @property
    def chooses_shots(self) -> bool:
        return self.shots == "auto" or self.estimator == "amplitude"

    @property
    def for_bounds(self) -> float:
        """What the shots leave for the grid, the polynomial, the rounding and the time steps."""
        return self.share * self.tolerance if self.chooses_shots else self.tolerance

    @property
    def for_oracles(self) -> float:
        return min(ROUNDING_SHARE * self.tolerance, _MOST_ROUNDING * self.for_bounds)

    @property
    def standard_error(self) -> float:
        """What the shots that we choose must reach."""
        return (1 - self.share) * self.tolerance / _STANDARD_ERRORS

    def total_shots(self, circuits: int, weight: float | Fraction, overhead: float = 1) -> int:
        """For one time's circuits, whose ``alpha`` sum to ``weight``. A Fraction stays exact."""
        shots = self.shots
        if not isinstance(shots, int):
            shots = circuits + math.ceil(overhead * (weight / Fraction(self.standard_error)) ** 2)
        if shots < circuits:
            raise ProblemError(f"shots must be at least {circuits}, one for each node circuit.")
        return shots

    def shots_for(self, alphas: Sequence[float], overhead: float = 1.0) -> Sequence[int | None]:
        """Those of one time's circuits. By weight, the standard error is ``Σ alpha / √shots``."""
        if self.shots is None or not alphas:
            return [None] * len(alphas)
        shots = self.total_shots(len(alphas), sum(alphas), overhead)
        if shots > MOST_SHOTS:
            raise ProblemError(
                f"shots would be {memory.count(shots)}, which no device could take. Raise "
                "tolerance, or give fewer shots, or None for exact expectation values."
            )
        return share(shots, alphas)

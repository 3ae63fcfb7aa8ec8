"""The accuracy asked for, and how it is split among the grid, the polynomial and the shots."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..errors import ProblemError
from ..numerics import memory
from .grid import FINEST, Grid, lchs_grid

#: The grid's cost grows with log(1 / error) and the polynomial's more slowly, so it gets the most.
GRID_SHARE = 0.75
#: No part is made rougher than this, however loose the tolerance.
ROUGHEST = 0.1
#: The time steps may take this share of the tolerance. What they leave goes to the rest.
STEP_SHARE = 0.3
#: Below this, the squares of the counts and of the errors would leave the range of a double.
LEAST_COUNTED = 1e-90
#: Beyond this, a double no longer tells one count from the next.
MOST_SHOTS = 2**53
#: Rounding in the oracles may take this share of the tolerance, and the second of the bounds'.
ROUNDING_SHARE, _MOST_ROUNDING = 0.1, 0.2
# Where we choose the shots, the bounds get their share, and two standard errors the rest.
_EVEN_SHARE, _STANDARD_ERRORS = 0.5, 2
#: A walk grows only with the logarithm of its error, so this share makes the whole cost least.
WALK_SHARE = 0.1
# An error finer than this, in norm, is below the rounding of so many gates.
_FINEST = 100 * FINEST / GRID_SHARE
_WAY_OUT = "Shorten time, lower particles, or use Fock or MonteCarlo."


class AmplificationError(ProblemError):
    """The norms multiply every error by ``size``, which the tolerance or the shots cannot bear."""

    def __init__(self, message: str, size: float = 1.0) -> None:
        super().__init__(message)
        self.size = size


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

    def require_known_frame(self, errors: np.ndarray) -> None:
        """Raise if the frame's own ``errors`` leave the circuit too little."""
        if errors.max() > STEP_SHARE * self.for_bounds:
            raise AmplificationError(
                f"tolerance {self.tolerance:g} is beyond double precision: the frame itself is "
                f"known only to {errors.max():.2g}. Raise tolerance, or shorten time."
            )

    def require_modest(self, logarithm: float, deviation: float, time: float) -> None:
        """Raise unless precision and shots can bear an amplification of this ``logarithm``.

        ``deviation`` is about the observable's standard deviation.
        """
        size, tolerance = math.exp(min(logarithm, 300)), self.tolerance
        shown = f"{size:.2g}" if logarithm < 300 else f"1e{logarithm / math.log(10):.0f}"
        is_sampled = self.shots == "auto" and self.estimator == "sampling"
        # Shots that tell less than one sampled path would are of no use.
        useful = max(deviation, tolerance)
        if tolerance < _FINEST * size:
            fault = f"tolerance {tolerance:g} is beyond double precision. Raise tolerance."
        elif is_sampled and (needed := (size / self.standard_error) ** 2) > MOST_SHOTS:
            count = memory.count(int(needed))
            fault = f"tolerance {tolerance:g} would take {count} shots. Raise tolerance."
        elif isinstance(self.shots, int) and (error := size / math.sqrt(self.shots)) > useful:
            fault = (
                f"{self.shots:,} shots would leave a standard error of {error:.2g}, where the "
                f"observable's own deviation is about {deviation:.2g}. Raise shots."
            )
        else:
            return
        said = f"The amplification is {shown} at t = {time:g}, and it multiplies every error"
        raise AmplificationError(f"{said}, so {fault} {_WAY_OUT}", size)

    def require_countable(self, logarithm: float) -> None:
        """The same for a count, which goes on far beyond what could run."""
        if not logarithm <= math.log(self.for_bounds / LEAST_COUNTED):
            size = f"{math.exp(min(logarithm, 700)):.2g}"
            size = size if logarithm < 700 else f"1e{logarithm / math.log(10):.0f}"
            raise ProblemError(
                f"The norms of the readout and observable states multiply every error by {size}, "
                "which is too large even to count. Raise tolerance or noise, or shrink initial or "
                "time."
            )


def grid_within(choice: str | Grid, spread: float, allowed: float) -> Grid:
    """The named kernel's grid for its share of ``allowed``. A ``Grid`` is returned as it is."""
    if isinstance(choice, Grid):
        return choice
    return lchs_grid(spread, min(GRID_SHARE * allowed, ROUGHEST), choice)


def share(shots: int, weights: Sequence[float] | np.ndarray) -> list[int]:
    """One shot for each weight and the rest in proportion, which gives the least variance."""
    reached = np.cumsum([0.0, *weights])
    if reached[-1] == 0:
        reached = np.arange(len(reached))
    spare = max(shots - len(weights), 0)
    return (1 + np.diff(np.rint(spare * (reached / reached[-1])))).astype(int).tolist()

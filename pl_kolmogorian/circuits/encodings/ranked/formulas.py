"""Product formulas, and the shortest one that a bound allows. Numbers, no gates.

For a step ``S`` of the formula and the Taylor polynomial ``T`` of the same step, of degree ``d``,

    ‖S^r - exp(G)‖ <= r (‖S - T‖ + ‖G/r‖^(d+1) / (d+1)!),    G = -i diag(phases) + C.

The bound sees the generator and neither state. Only the formula and ``r`` reach the circuit.
"""

import functools
import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ....errors import ProblemError
from ....numerics.duration import announce

# The first half of each symmetric formula: the lengths of sweeps over the parts, which go forwards
# and backwards in turn. The orders are 6 and 4 (Blanes and Moan, J. Comput. Appl. Math. 142, 313),
# then 2 (McLachlan, SIAM J. Sci. Comput. 16, 151) and 2 (Strang).
_SIXTH = (
    0.0502627644003922,
    0.0985536835006498,
    0.3149606169276942,
    -0.4473464826954782,
    0.4924263724898759,
    -0.4251187677976909,
    0.2370639139781219,
    0.1956024886000531,
    0.3463581898507269,
)
_FOURTH = (
    0.0792036964311957,
    0.1303114101821663,
    0.2228614958676077,
    -0.3667132690474257,
    0.3246481886897062,
)
FORMULAS = tuple(
    (*half, 0.5 - sum(half), 0.5 - sum(half), *reversed(half))
    for half in (_SIXTH, _FOURTH, (0.1931833275037836,), ())
)
# No formula is accurate on a longer step, and the Taylor polynomial would lose digits there.
_LONGEST_STEP = 8.0
_ROUNDING = 2e-16
# Up to this many states, dense products are the faster.
_MOST_DENSE = 48
# Of the sixth-order formula's bound: for each part, and for each entry times the states.
_SECONDS_PER_PART, _SECONDS_PER_TURNED = 4e-4, 6e-7

#: The entries of ``C`` that one part holds, which share no state. None is the diagonal.
Part = np.ndarray | None


class Split(NamedTuple):
    """``G = -i diag(phases) + C``, with ``C[targets, sources] = angles = -C[sources, targets]``."""

    parts: Sequence[Part]
    targets: np.ndarray
    sources: np.ndarray
    angles: np.ndarray
    phases: np.ndarray


class Schedule(NamedTuple):
    """``steps`` equal steps of ``formula``."""

    formula: tuple[float, ...]
    steps: int

    @property
    def passes(self) -> int:
        """How many times the sweeps go there and back."""
        return self.steps * len(self.formula) // 2


def shortest(
    splits: Sequence[Split], tolerance: float, weights: np.ndarray | None = None
) -> Schedule:
    """The schedule of fewest passes that meets ``tolerance`` on each of ``splits``.

    With ``weights``, only the weighted mean of their errors must.
    """
    best = Schedule(FORMULAS[-1], 1)
    if len(splits[0].parts) < 2:
        return best
    # The largest generator nearly always decides, which leaves one check for each other.
    order = sorted(range(len(splits)), key=lambda n: _norm(splits[n]), reverse=True)
    splits = [splits[n] for n in order]
    fewest = max(1, math.ceil(_norm(splits[0]) / _LONGEST_STEP))
    _announce_search(splits, fewest)

    def enough(formula: tuple[float, ...], steps: int) -> bool:
        errors: Iterable[float] = (error_bound(split, Schedule(formula, steps)) for split in splits)
        if weights is not None:
            errors = itertools.accumulate(map(operator.mul, errors, weights[order] / weights.sum()))
        return all(error <= tolerance for error in errors)

    most = fewest
    while not enough(FORMULAS[0], most):
        most *= 2
        if _ROUNDING * Schedule(FORMULAS[0], most).passes > 2 * tolerance:
            raise ProblemError(
                f"tolerance is beyond double precision: a product formula within {tolerance:.2g} "
                "has so many steps that their rounding is larger. Raise tolerance."
            )
    best = Schedule(FORMULAS[0], most)
    for formula in FORMULAS:
        low, high = fewest - 1, 2 * best.passes // len(formula)
        if high < fewest or not enough(formula, high):
            continue
        while high - low > 1 + high // 32:
            middle = (low + high) // 2
            low, high = (low, middle) if enough(formula, middle) else (middle, high)
        best = Schedule(formula, high)
    return best


def _announce_search(splits: Sequence[Split], fewest: int) -> None:
    states, entries = len(splits[0].phases), len(splits[0].angles)
    each = len(splits[0].parts) * _SECONDS_PER_PART + states * entries * _SECONDS_PER_TURNED
    # A trial that passes checks every split, and several do. The others stop at the first.
    bounds = 5 * len(splits) + 2 * fewest.bit_length()
    what = f"Choosing a product formula on {states:,} states, for {len(splits):,} nodes,"
    announce(bounds * each, what, "Lower time, cutoff or particles, or use the slots encoding.")


def error_bound(split: Split, schedule: Schedule) -> float:
    """How far ``schedule`` can lie from ``exp(G)``, in operator norm."""
    if len(split.parts) < 2:
        return 0.0
    from .sweeps import swept  # Loads Numba.

    length, size = 1 / schedule.steps, len(split.phases)
    phases = _centred(split.phases)
    parts = [np.empty(0, int) if part is None else part for part in split.parts]
    starts, entries = np.cumsum([0, *map(len, parts)]), np.concatenate(parts)
    ends = np.array([split.targets[entries], split.sources[entries]], dtype=np.int64)
    factors, shares = _factors(len(parts), schedule.formula)
    step = swept(factors, shares * length, starts, ends, split.angles[entries], phases)
    below = np.zeros((size, size))
    below[split.targets, split.sources] = split.angles
    dense = length * (below - below.T - 1j * np.diag(phases))
    generator = dense if size <= _MOST_DENSE else scipy.sparse.csr_array(dense)
    term, remainder, degree = np.eye(size, dtype=complex), 1.0, 0
    reach = length * _norm(split)
    while remainder > _ROUNDING / 10:
        step -= term
        degree += 1
        term, remainder = generator @ term / degree, remainder * reach / degree
    defect = np.linalg.norm(step, 2) + remainder
    return float(schedule.steps * defect + _ROUNDING * schedule.passes)


@functools.lru_cache(maxsize=64)
def _factors(count: int, formula: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The parts and their shares of one step, in order. Neighbours of one part are joined."""
    sweeps = (
        (part, share)
        for number, share in enumerate(formula)
        for part in range(count)[:: -1 if number % 2 else 1]
    )
    runs = itertools.groupby(sweeps, key=lambda factor: factor[0])
    parts, shares = zip(*((part, sum(s for _, s in run)) for part, run in runs), strict=True)
    return np.array(parts), np.array(shares)


def _centred(phases: np.ndarray) -> np.ndarray:
    """A constant commutes with every part, so it is no part of the error."""
    return phases - (phases.max() + phases.min()) / 2


def _norm(split: Split) -> float:
    """A bound on ``‖G‖``, from the sums of its rows."""
    sums = np.abs(_centred(split.phases))
    for ends in (split.targets, split.sources):
        sums += np.bincount(ends, np.abs(split.angles), len(sums))
    return float(sums.max())

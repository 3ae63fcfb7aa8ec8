"""Checking a layer's truncation error, seldom enough to cost little beside its values.

Here too is the truncation bound, for callers that have many times and must go on without one.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import ProblemError, TooLargeError
from ..fock.basis import Truncation
from ..fock.bounds import bounded_solution
from ..fock.evolution import Solution
from ..methods.fock import Fock
from ..methods.quantum import Quantum
from ..problem.problem import Problem

# A start or another vector has turned once it changes by this share of its size.
_TURN = 0.3
# Directions are too many to check them all. A layer starts with, and can save up, this many
# checks for them.
_SAVED = 4
_REMEMBERED = 128
# The bound at each time reads the path at all earlier ones, so long lists go in parts.
_TIMES_AT_ONCE = 512
# In decay times: marks are even below the first, and there are none beyond the second.
_SHORT, _LONG = 0.02, 50.0
_MARK_RATIO = 1.25


class Places(NamedTuple):
    """Where a batch of values lies, in the terms that its truncation error depends on.

    Attributes:
        starts: a row for each.
        sizes: for each start, numbers with which the error grows. The first matters most.
        vectors: the other numbers, in groups that each count as one direction.
        scales, times: numbers that matter whichever way they move, in units of a far move.
    """

    starts: np.ndarray
    sizes: np.ndarray
    vectors: dict[str, np.ndarray]
    scales: np.ndarray = np.zeros(1)
    times: np.ndarray = np.zeros(1)

    def is_like(self, other: "Places") -> bool:
        """Whether a check here speaks for the scales and every time of ``other``."""
        if np.abs(self.scales - other.scales).max() > 1:
            return False
        return bool(np.abs(other.times[:, None] - self.times).min(axis=1).max() <= 1)

    def points_like(self, other: "Places") -> bool:
        """Whether no vector of ``other`` has turned from its own."""
        return all(
            other.vectors[name].shape == own.shape
            and np.linalg.norm(other.vectors[name] - own) <= _TURN * np.linalg.norm(own)
            for name, own in self.vectors.items()
        )


class Pace(NamedTuple):
    """How often to check.

    Attributes:
        growth: a size that grows by this factor is checked at once.
        calls: a check for a turn is earned in this many.
        least_start: a start counts as at least this long.
    """

    growth: float
    calls: int
    least_start: float = 0.0


class Watch:
    """Has the truncation error checked wherever the quantities are far from all earlier checks."""

    def __init__(self, pace: Pace) -> None:
        self._pace, self._credit = pace, _SAVED * pace.calls
        self._checked: deque[Places] = deque(maxlen=_REMEMBERED)

    def __call__(self, here: Places, check: Callable[[int], None]) -> None:
        """``check`` takes the row of a start, and warns if the error there is large or unknown."""
        growth, calls = self._pace.growth, self._pace.calls
        self._credit = min(self._credit + 1, _SAVED * calls)
        worst_first = np.lexsort((-np.linalg.norm(here.starts, axis=1), -here.sizes[:, 0]))
        sizes = here.sizes[worst_first[0]]
        alike = (place for place in reversed(self._checked) if place.is_like(here))
        if not any(np.all(sizes <= growth * place.sizes) for place in alike):
            self._check(here, int(worst_first[0]), check)
        while self._credit >= calls and (rows := self._turned(here, worst_first)).size:
            self._credit -= calls
            self._check(here, int(rows[0]), check)

    def _check(self, here: Places, row: int, check: Callable[[int], None]) -> None:
        check(row)
        # Last, so that a warning that is raised as an error is raised again by the same call.
        self._checked.append(here._replace(starts=here.starts[[row]], sizes=here.sizes[[row]]))

    def _turned(self, here: Places, rows: np.ndarray) -> np.ndarray:
        """Those of ``rows`` whose starts no check was near."""
        for place in reversed(self._checked):
            if place.is_like(here) and place.points_like(here):
                reach = _TURN * max(float(np.linalg.norm(place.starts)), self._pace.least_start)
                distances = np.linalg.norm(here.starts[rows] - place.starts, axis=1)
                if not (rows := rows[distances > reach]).size:
                    break
        return rows


def bounded(problem: Problem, method: Fock | Quantum) -> Solution:
    """The exact values at the method's cutoff, and their bounds or why there are none."""
    truncation = Truncation(problem.sde.damping, method.cutoff, method.particles)
    times = np.atleast_1d(problem.time)
    values, bounds, rounding = np.full((3, len(times)), np.nan)
    for rows in np.array_split(times.argsort(), -(-len(times) // _TIMES_AT_ONCE)):
        try:
            part = bounded_solution(replace(problem, time=times[rows]), truncation)
        except (ProblemError, TooLargeError) as error:
            cause = str(error).partition(". ")[0].rstrip(".")
            return Solution(values, None, rounding, f"it needs the classical solution. {cause}")
        if part.bounds is None:
            return Solution(values, None, rounding, part.cause)
        values[rows], bounds[rows], rounding[rows] = part.values, part.bounds, part.rounding
    return Solution(values, bounds, rounding)


def time_marks(decays: np.ndarray) -> np.ndarray:
    """A whole number for each ``λ t``, which nearby times share. There are few in all."""
    return np.ceil(np.log1p(np.minimum(decays, _LONG) / _SHORT) / np.log(_MARK_RATIO))


def spread_out(times: np.ndarray, rate: float) -> np.ndarray:
    """A few of ``times``, of which one is near each of the rest."""
    times = np.sort(times)[::-1]
    return times[np.unique(time_marks(times * rate), return_index=True)[1]]

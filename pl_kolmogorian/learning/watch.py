"""Checking a layer's truncation, seldom enough to cost little beside its values."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import warn
from ..fock.basis import Truncation
from ..fock.bounds import LooseBoundWarning, at_rounding, warn_if_loose
from ..methods.fock import Fock
from ..methods.quantum import Quantum
from ..numerics.arrays import plain
from ..problem.problem import Problem
from . import settled
from .bounds import bounded, spread_out, time_marks
from .quantities import Quantities

# A move is far if it takes a start this much further out, or changes a scale by this factor,
_FURTHER, _FACTOR = 1.15, 1.5
# or if it changes the start, the drift or the observable's weights by this share of their size.
_TURN = 0.3
# Directions are too many to check them all. A layer starts with, and can save up, this many
# checks for them, and earns one in this many calls.
_SAVED, _CALLS = 4, 50
_REMEMBERED = 128
# A layer states no bound beside its value, and the error grows between checks. So it warns
# sooner than solve does: when the bound reaches this share of a start's largest value.
_SHARE = 0.25
# A curve that crosses 0 is no cause for alarm while its bound is below this share.
_HARMLESS = 0.05


class _Place(NamedTuple):
    """Where a check was made. Starts are in units of the steady deviations.

    Attributes:
        scales, times: in units of a far move.
        vectors: the drift and the observable's weights.
    """

    scales: np.ndarray
    times: np.ndarray
    vectors: tuple[np.ndarray, np.ndarray]
    start: np.ndarray

    def is_like(self, other: "_Place") -> bool:
        """Whether its check speaks for the scales and every time of ``other``."""
        if np.abs(self.scales - other.scales).max() > 1:
            return False
        return bool(np.abs(other.times[:, None] - self.times).min(axis=1).max() <= 1)


class Watch:
    """Bounds the truncation error wherever the quantities are far from all earlier checks."""

    def __init__(self, problem: Problem, method: Fock | Quantum, truncation: Truncation) -> None:
        self._problem, self._method, self._truncation = problem, method, truncation
        self._checked: deque[_Place] = deque(maxlen=_REMEMBERED)
        self._credit = _SAVED * _CALLS

    def __call__(self, quantities: Quantities) -> None:
        self._credit = min(self._credit + 1, _SAVED * _CALLS)
        units = np.sqrt(2 * self._truncation.rates / plain(quantities.scaled_noise))
        starts = plain(quantities.starts) * units
        radii = np.linalg.norm(starts, axis=1)
        here = self._place(quantities, starts[radii.argmax()])
        alike = (place for place in reversed(self._checked) if place.is_like(here))
        if not any(radii.max() <= _FURTHER * _size(place.start) for place in alike):
            self._check(quantities, int(radii.argmax()), here)
        while self._credit >= _CALLS and (new := self._turned(here, starts)).size:
            self._credit -= _CALLS
            row = int(new[radii[new].argmax()])
            self._check(quantities, row, here._replace(start=starts[row]))

    def _place(self, quantities: Quantities, start: np.ndarray) -> _Place:
        lowest, space = self._truncation.lowest, quantities.space
        drift, weights, strength = np.zeros(0), list(self._problem.observable.terms.values()), 1.0
        if space is not None and (coefficients := quantities.coefficients) is not None:
            drift = plain(coefficients[1])
            strength = max(float(np.linalg.norm(drift) / (np.linalg.norm(space.start) or 1)), 0.1)
        factors = np.array([plain(quantities.scaled_noise), plain(quantities.damping), strength])
        top = self._truncation.spread(1.0) + 1.5 * lowest
        cutoff = top if quantities.cutoff is None else min(float(plain(quantities.cutoff)), top)
        return _Place(
            np.append(np.log(factors) / math.log(_FACTOR), 2 * cutoff / lowest),
            np.unique(time_marks(plain(quantities.scaled_times) * lowest)) / 2,
            (
                drift,
                np.array(
                    weights if quantities.observable is None else plain(quantities.observable)
                ),
            ),
            start,
        )

    def _turned(self, here: _Place, starts: np.ndarray) -> np.ndarray:
        """The rows of ``starts`` that no check was near."""
        rows = np.arange(len(starts))
        for place in reversed(self._checked):
            if place.is_like(here) and all(map(_is_near, place.vectors, here.vectors)):
                distances = np.linalg.norm(starts[rows] - place.start, axis=1)
                if not (rows := rows[distances > _TURN * _size(place.start)]).size:
                    break
        return rows

    def _check(self, quantities: Quantities, row: int, place: _Place) -> None:
        times = spread_out(
            plain(quantities.time).ravel(), self._truncation.lowest * plain(quantities.damping)
        )
        one = replace(quantities, initial=quantities.starts[row], time=times)
        problem = settled.problem(self._problem, one)
        method = settled.method(self._method, self._truncation, one)
        solution = bounded(problem, method)
        if solution.bounds is None:
            warn_if_loose(problem, solution)
        else:
            sizes, bounds = np.abs(solution.values), solution.bounds
            exact = at_rounding(solution) & (bounds < 1e-10)
            allowed = np.clip(sizes, _HARMLESS * sizes.max(), _SHARE * sizes.max())
            loose = np.flatnonzero((bounds > allowed) & ~exact)
            if loose.size:
                n = loose[bounds[loose].argmax()]
                start = np.array2string(problem.initial, precision=3, separator=", ", threshold=6)
                warn(
                    f"The truncation bound is {bounds[n]:.2g}, on a value of "
                    f"{solution.values[n]:.2g}, for the start {start} at t = {times[n]:g} and "
                    f"noise {problem.sde.noise:.3g}. The layer's values and gradients may be far "
                    "from the true ones. Raise cutoff or particles, or shrink the start.",
                    LooseBoundWarning,
                )
        # Last, so that a warning that is raised as an error is raised again by the same call.
        self._checked.append(place)


def _size(start: np.ndarray) -> float:
    """Within one steady deviation of the origin, all starts are about as far out."""
    return max(float(np.linalg.norm(start)), 1.0)


def _is_near(checked: np.ndarray, vector: np.ndarray) -> bool:
    if checked.shape != vector.shape:
        return False
    return bool(np.linalg.norm(vector - checked) <= _TURN * np.linalg.norm(checked))

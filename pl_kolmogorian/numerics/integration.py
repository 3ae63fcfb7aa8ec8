"""Runs of the ODE solver, with a watch on blow-ups and on the work. Importing this loads Numba.

A solution is a ``Path``: a vector that depends on the time, in a form that kernels read.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..errors import ProblemError, TooLargeError
from . import memory
from .compiled import in_place
from .runge_kutta import (
    LOST,
    ORDER,
    REACHED,
    TAKEN,
    TIME,
    Solver,
    interpolate,
)

# What a fitted piece may miss by, relatively, and the most times that a piece is halved.
_CLOSE, _DEEPEST = 1e-13, 40
# An entry that falls below this share of the largest so far is not followed any closer.
_FADED = 1e-12
# Chebyshev's points of one piece, and then two at which the fit is checked.
_SHARES = np.append((1 - np.cos(np.linspace(0, np.pi, ORDER))) / 2, [0.12, 0.5])
_POWERS = np.arange(ORDER)
_BASIS = _SHARES[:, None] ** ((_POWERS + 1) // 2) * (1 - _SHARES[:, None]) ** (_POWERS // 2)
#: Answers the solver's requests until it pauses.
Driver = Callable[[Solver], None]

# From this many steps on, an equation that would need more than the most is given up.
_PATIENCE, _MOST_STEPS = 2000, 200_000
# Between two pauses: the most steps, and the most entries in all. A Ctrl-C waits for a pause.
_ROOM, _ENTRIES = 250, 2**14


class Path(NamedTuple):
    """A polynomial from each of ``times`` to the next.

    Attributes:
        pieces: their coefficients, shape ``(len(times) - 1, ORDER, len(places))``.
        places: the entries of the vector that they give. The rest of its ``size`` are 0.
    """

    times: np.ndarray
    pieces: np.ndarray
    places: np.ndarray
    size: int

    @classmethod
    def whole(cls, times: np.ndarray, pieces: np.ndarray) -> "Path":
        return cls(times, pieces, np.arange(pieces.shape[2]), pieces.shape[2])

    @classmethod
    def through(cls, function: Callable[[float], np.ndarray], end: float) -> "Path":
        """A smooth ``function`` from 0 to ``end``, to within rounding."""
        times, fits = [0.0], []
        waiting, size, peak = [(end or 1.0, 0)], len(function(0.0)), 0.0
        while waiting:
            (stop, depth), start = waiting[-1], times[-1]
            own, values = _sampled(function, start + (stop - start) * _SHARES * bool(end))
            first, changes = values[0], values - values[0]
            peak = np.abs(values).max(initial=peak)
            fit = np.linalg.solve(_BASIS[:ORDER], changes[:ORDER])
            allowed = _CLOSE * np.abs(values).max(axis=0, initial=_FADED * peak)
            if depth < _DEEPEST and np.any(np.abs(_BASIS @ fit - changes) > allowed):
                waiting[-1:] = (stop, depth + 1), ((start + stop) / 2, depth + 1)
                continue
            fit[0] += first
            fits.append((own, fit))
            times.append(waiting.pop()[0])
        places = np.unique(np.concatenate([own for own, _ in fits]))
        pieces = np.zeros((len(fits), ORDER, len(places)))
        for piece, (own, fit) in zip(pieces, fits, strict=True):
            piece[:, np.searchsorted(places, own)] = fit
        return cls(np.array(times), pieces, places, size)

    def __call__(self, time: float) -> np.ndarray:
        values = np.empty(len(self.places))
        interpolate(self.times, self.pieces, float(time), values)
        if len(values) == self.size:
            return values
        vector = np.zeros(self.size)
        vector[self.places] = values
        return vector

    def with_derivatives(self, times: np.ndarray) -> np.ndarray:
        """The vector at each of ``times``, and then its derivative: shape ``(2, times, size)``."""
        found = np.zeros((2, len(times), self.size))
        _sample(self.times, self.pieces, self.places, times, found)
        return found


@in_place
def _sample(
    edges: np.ndarray, pieces: np.ndarray, places: np.ndarray, times: np.ndarray, out: np.ndarray
) -> None:
    """``times`` ascend, and ``edges`` run either way."""
    way = 1 if edges[1] > edges[0] else -1
    low = 0 if way > 0 else len(pieces) - 1
    for k in range(len(times)):
        while 0 <= low + way < len(pieces) and times[k] > edges[low + (way > 0)]:
            low += way
        width = edges[low + 1] - edges[low]
        x = (times[k] - edges[low]) / width
        for n in range(len(places)):
            value = derivative = 0.0
            for row in range(ORDER - 1, 0, -1):
                value += pieces[low, row, n]
                derivative = derivative * x + value if row & 1 else derivative * (1 - x) - value
                value *= x if row & 1 else 1 - x
            out[0, k, places[n]], out[1, k, places[n]] = (
                value + pieces[low, 0, n],
                derivative / width,
            )


def _sampled(
    function: Callable[[float], np.ndarray], times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The entries that are not always 0, and their values. Only one whole vector is held."""
    rows = [(own := np.flatnonzero(vector), vector[own]) for vector in map(function, times)]
    places = np.unique(np.concatenate([own for own, _ in rows]))
    values = np.zeros((len(times), len(places)))
    for row, (own, numbers) in zip(values, rows, strict=True):
        row[np.searchsorted(places, own)] = numbers
    return places, values


class FrameBlowUpError(ProblemError):
    """A frame, or the expansion in it, left every bound."""


def steps(
    what: str,
    drive: Driver,
    start: np.ndarray,
    span: tuple[float, float],
    tolerance: float,
    stops: np.ndarray,
    is_dense: bool = True,
) -> Iterator[Solver]:
    """The solver at each pause, of which the last is at the end of ``span``.

    Args:
        what: names the solution in a message.
        stops: ascending times that no step may pass, lest it miss a pulse.
        is_dense: whether ``latest`` will be called.
    """
    first, end = span
    inside = stops[stops.searchsorted(min(span), "right") : stops.searchsorted(max(span))]
    stops = np.concatenate([inside if first < end else inside[::-1], [end]])
    room = min(max(_ENTRIES // start.size, 1), _ROOM)
    solver = Solver.of(start, first, stops, tolerance, room, is_dense)
    count, last = 0, first
    while solver.counts[REACHED] < len(stops):
        drive(solver)
        time = solver.marks[TIME]
        if solver.counts[LOST]:
            raise FrameBlowUpError(
                f"{what} blew up at t = {time:.4g}. Shorten time or lower particles, or use "
                "MonteCarlo to see whether the equation itself diverges."
            )
        if (count := count + solver.counts[TAKEN]) >= _PATIENCE:
            left = count * abs(end - time) / abs(time - last)
            if left > _MOST_STEPS:
                raise TooLargeError(
                    f"{what} would take about {left:.1e} more steps from t = {time:.4g}: the "
                    "equation is stiff, singular or long. Shorten time, or remove the fastest rate."
                )
            count, last = 0, time
        yield solver


def latest(solver: Solver) -> Path:
    """The solution since the pause before. The solver's next step overwrites it."""
    count = solver.counts[TAKEN]
    return Path.whole(solver.times[: count + 1], solver.pieces[:count])


def dense(what: str, taken: Iterator[Solver]) -> Path:
    """The solution at every time of these steps."""
    times: list[np.ndarray] = []
    pieces, held = [], 0
    for solver in taken:
        part = latest(solver)
        # Joining the parts takes as much again as all of them.
        held += part.pieces.nbytes
        memory.require(held + 16 * part.pieces.nbytes, what, "Shorten time, or use MonteCarlo.")
        times.append(part.times[bool(times) :].copy())
        pieces.append(part.pieces.copy())
    return Path.whole(np.concatenate(times), np.concatenate(pieces))

"""Runs of the solver, with a watch on blow-ups and on the work. Importing this loads Numba."""

from collections.abc import Callable, Iterator

import numpy as np

from ..problem import memory
from ..problem.errors import ProblemError, TooLargeError
from .path import Path
from .stepping import LOST, NOW, PAUSE, REACHED, SIZES, TAKEN, TIME, Solver, advance

#: Answers the solver's requests until it pauses.
Driver = Callable[[Solver], None]

# From this many steps on, an equation that would need more than the most is given up.
_PATIENCE, _MOST_STEPS = 2000, 200_000
# Between two pauses: the most steps, and the most entries in all. A Ctrl-C waits for a pause.
_ROOM, _ENTRIES = 250, 2**14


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


def driver(slope: Callable[[float, np.ndarray], np.ndarray], sizes: np.ndarray) -> Driver:
    """For a slope that is not compiled. ``sizes`` are what each entry's error is relative to."""

    def drive(solver: Solver) -> None:
        with np.errstate(all="ignore"):
            while (request := advance(solver)) != PAUSE:
                if request == SIZES:
                    solver.sizes[:] = sizes
                else:
                    solver.slopes[request] = slope(solver.marks[NOW], solver.point)

    return drive

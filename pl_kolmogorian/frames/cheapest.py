"""The axes in which a circuit takes the fewest gates over all its shots, by the norms alone."""

import functools
import math
from collections.abc import Callable
from itertools import pairwise
from typing import Protocol, TypeVar

import numpy as np

from ..errors import ProblemError, TooLargeError
from .axes import Axes
from .frame import Frame

# The margins and floors of the axes that may be tried, and where the search among them starts.
_MARGINS, _FLOORS, _FIRST = (0.0, 1e-4, 1e-3, 0.01, 0.1, 1.0), (0.0, 0.01, 0.1, 1.0, 10.0), (3, 1)
# The search goes on while a move lowers the logarithm of the cost by this much.
_WORTHWHILE = 0.2
_PIECES = 24


class Priced(Protocol):
    """A generator with its states.

    Attributes:
        amplification: about ``exp(∫ ω)`` times the norms of the two states, as a logarithm.
        depth: about ``∫ ‖K‖``.
        deviation: the observable's standard deviation in these axes, before any weight.
    """

    amplification: float
    depth: float
    deviation: float


_Priced = TypeVar("_Priced", bound=Priced)


def in_cheapest_axes(
    frame: Frame, time: float, make: Callable[[Axes], _Priced], searches: bool
) -> _Priced:
    """What ``make`` gives there. Unless it ``searches``, only two axes are tried."""
    start = frame.at(0.0).covariance
    scales = np.sqrt(np.maximum(np.diag(start), 1e-300))
    is_regular = np.linalg.eigvalsh(start / scales / scales[:, None])[0] > 1e-8
    found: dict[tuple[int, int], _Priced] = {}
    refusals: list[Exception] = []

    @functools.cache
    def cost(place: tuple[int, int]) -> float:
        margin, floor = place
        if margin not in range(not is_regular, len(_MARGINS)) or floor not in range(len(_FLOORS)):
            return math.inf
        try:
            found[place] = make(Axes(frame, time, _MARGINS[margin], _FLOORS[floor]))
        except (ProblemError, TooLargeError) as error:
            refusals.append(error)
            return math.inf
        return 2 * found[place].amplification + math.log1p(found[place].depth)

    best = min([(0, 0), _FIRST], key=cost)
    while searches:
        near = [(best[0] + i, best[1] + j) for i, j in ((1, 0), (-1, 0), (0, 1), (0, -1))]
        if not cost(following := min(near, key=cost)) < cost(best) - _WORTHWHILE:
            break
        best = following
    if best not in found:
        raise refusals[0]
    return found[best]


def pieces_of(
    generator: Callable[[float], np.ndarray], edges: np.ndarray, frame: Frame
) -> list[np.ndarray]:
    """About ``∫ generator``, on a few pieces that are as dense as ``edges``.

    Where a coefficient pulses or swings within a piece, each entry has the size ``∫ |entry|``. So
    a term that is there at any time is neither missed nor cancelled.
    """
    stops, pieces = frame.problem.sde.time_coefficients.stops(frame.end), []
    for a, b in pairwise(np.unique(thinned(edges, _PIECES))):
        if not len(inside := stops[(a <= stops) & (stops <= b)]):
            pieces.append((b - a) * generator((a + b) / 2))
            continue
        times, total, peak = np.array([a, *inside, b]), np.zeros(1), np.zeros(1)
        for time, length in zip(times, np.convolve(np.diff(times), [0.5, 0.5]), strict=True):
            sample = generator(time)
            total = total + length * np.abs(sample)
            peak = np.where(np.abs(sample) > np.abs(peak), sample, peak)
        pieces.append(np.sign(peak) * total)
    return pieces


def thinned(edges: np.ndarray, count: int) -> np.ndarray:
    """The ends of ``count`` pieces that are as dense as ``edges``."""
    return np.interp(np.linspace(0, len(edges) - 1, count + 1), np.arange(len(edges)), edges)

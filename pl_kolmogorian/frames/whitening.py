"""A circuit's whitening transform: ``X = m + S Y``, with the Wick products of ``Y`` as its basis.

The truncated value does not depend on ``S``, but the norms do. They are least where ``S Sᵀ``
follows the frame's covariance, by ``S' = J S + ½ E[D] S⁻ᵀ``. That fails where the covariance is
singular, as at an exact start or along a direction that contracts with no noise. So ``S`` starts
wider than the frame, and gains a little noise of its own. A search, by the norms alone, finds how
much of each takes the fewest gates over all shots.
"""

import functools
import math
from collections.abc import Callable
from itertools import pairwise
from typing import Protocol, TypeVar

import numpy as np

from ..errors import ProblemError, TooLargeError
from ..numerics.arrays import root
from ..numerics.integration import dense, steps
from .frame import Frame, Gaussian
from .whitening_kernels import WhiteningEquation, derive, drive

_TOLERANCE = 1e-11
_WHAT = "The circuit's whitening transform"
_LOOKS = 8
# The closure has missed a variable's deviation if it gives less than this share of it.
_MISSED = 1e-6
# A variable with no variance gets this share of the least scale that bears on it.
_NARROW = 1e-3
# A mean that changes by less than this share is constant.
_ROUNDING = 1e-10
# The square of a smaller width would underflow.
_LEAST = 1e-140
# The margins and floors that may be tried, and where the search among them starts.
_MARGINS, _FLOORS, _FIRST = (0.0, 1e-4, 1e-3, 0.01, 0.1, 1.0), (0.0, 0.01, 0.1, 1.0, 10.0), (3, 1)
# The search goes on while a move lowers the logarithm of the cost by this much.
_WORTHWHILE = 0.2
_PIECES = 24
# The logarithm of a ratio between two scales, beyond which they are not in the same units.
_FARTHEST = 5.0


class Whitening:
    """``S`` from time 0 to ``end``.

    Args:
        margin, floor: the share of each variable's largest variance that is added at the start,
            and over the whole time.

    Attributes:
        edges: times between which the frame changes little.
        is_constant: whether the generator is constant in these axes.
    """

    is_constant = False

    def __init__(self, frame: Frame, end: float, margin: float, floor: float) -> None:
        covariance, closure = frame.at(0.0).covariance, frame.closure
        self._shares, self._end, widths = (margin, floor), end, _widths(frame, end)
        self._start = root(covariance + margin * np.diag(widths**2))
        added, sizes = floor * widths**2 / (end or 1.0), np.repeat(widths, len(widths))
        self._equation = WhiteningEquation(
            frame.path, closure.terms.sums(), closure.places, added, sizes
        )
        self._path, self.edges = None, np.zeros(1)
        if end:
            driver = functools.partial(drive, self._equation)
            stops = frame.problem.sde.time_coefficients.stops(frame.end)
            self._path = dense(
                _WHAT, steps(_WHAT, driver, self._start, (0, end), _TOLERANCE, stops)
            )
            self.edges = self._path.times

    def at(self, time: float) -> np.ndarray:
        return self._start if self._path is None else self._path(time).reshape(self._start.shape)

    def turning(self, time: float) -> np.ndarray:
        """``S⁻¹ S'``."""
        whitening = self.at(time)
        derivative = np.empty(whitening.size)
        derive(self._equation, float(time), whitening.ravel(), derivative)
        return np.linalg.solve(whitening, derivative.reshape(whitening.shape))

    def again(self, frame: Frame, end: float) -> "Whitening":
        """The same choice for a nearby frame and time. It is smooth in both."""
        other = Whitening(frame, end, *self._shares)
        other.edges = self.edges * (end / self._end)
        return other


class FixedWhitening(Whitening):
    """A diagonal ``S`` that stands still."""

    def __init__(self, frame: Frame, end: float, scales: np.ndarray) -> None:
        self._start, self._path = np.diag(scales), None
        self.edges, self.is_constant = np.array([0.0, end]), frame.is_constant

    def turning(self, time: float) -> np.ndarray:
        return np.zeros_like(self._start)

    def again(self, frame: Frame, end: float) -> Whitening:
        return FixedWhitening(frame, end, np.diag(self._start))


class StretchedWhitening(Whitening):
    """The same transforms, over a time that is ``factor`` times as long."""

    def __init__(self, axes: Whitening, factor: float) -> None:
        self._axes, self._factor, self.edges = axes, factor, factor * axes.edges

    def at(self, time: float) -> np.ndarray:
        return self._axes.at(time / self._factor)

    def turning(self, time: float) -> np.ndarray:
        return self._axes.turning(time / self._factor) / self._factor


def _widths(frame: Frame, end: float) -> np.ndarray:
    """A scale above 0 for each variable's deviation, in that variable's own units."""
    widths, times = frame.widths(end), np.linspace(0, end, _LOOKS + 1)
    looks = [(time, frame.at(time)) for time in times.tolist()]

    def drifts(shift: np.ndarray) -> np.ndarray:
        moved = ((time, Gaussian(at.mean + shift, at.covariance)) for time, at in looks)
        return np.array([frame.closure.means(*each)[0] for each in moved])

    # The closure passes variance on through the Jacobian alone, so y' = x² gets none where x is
    # centred. Uneven shifts of the other variables show it, one link of a chain at a time.
    centre, uneven = drifts(0 * widths), np.cos(1 + np.arange(len(widths)))
    has_grown = np.zeros(len(widths), dtype=bool)
    while True:
        driven = end * np.abs(drifts(uneven * widths) - centre).max(axis=0)
        if not (is_missed := (widths < _MISSED * driven) & ~has_grown).any():
            break
        widths, has_grown = np.where(is_missed, driven, widths), has_grown | is_missed
    if not widths.all():
        rates = np.max([np.abs(frame.closure.means(*each)[1]) for each in looks], axis=0)
        widths = _with_narrow(widths, end * rates, np.array([each.mean for _, each in looks]))
    return np.maximum(widths, _LEAST)


def _with_narrow(widths: np.ndarray, couplings: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Fill in those of the variables that are not random, too small to move any other.

    Args:
        couplings: ``[i, j]`` is about how far a unit of variable ``j`` moves variable ``i``.
        means: the frame's, at a few times.
    """

    def pulls() -> np.ndarray:
        return (couplings[widths > 0] / widths[widths > 0, None]).max(axis=0, initial=0)

    sizes, ranges = np.abs(means).max(axis=0), np.ptp(means, axis=0)
    scales = np.minimum(min(widths[widths > 0], default=1.0), np.where(sizes > 0, sizes, np.inf))
    # Those that move may drive each other, so their widths keep the ratios of their ranges.
    moves = (widths == 0) & (ranges > _ROUNDING * sizes)
    widths = np.where(moves, _NARROW * ranges / (pulls() * ranges)[moves].max(initial=1), widths)
    return np.where(widths > 0, widths, _NARROW * scales / np.maximum(pulls() * scales, 1))


class Priced(Protocol):
    """A generator with its states.

    Attributes:
        amplification: about ``exp(∫ ω)`` times the norms of the two states, as a logarithm.
        depth: about ``∫ ‖K‖``.
        deviation: the observable's standard deviation under this whitening, before any weight.
    """

    amplification: float
    depth: float
    deviation: float


_Priced = TypeVar("_Priced", bound=Priced)


def in_cheapest_whitening(
    frame: Frame, time: float, make: Callable[[Whitening], _Priced], searches: bool
) -> _Priced:
    """What ``make`` gives under it. Unless it ``searches``, only two transforms are tried."""
    if frame.fixed_scales:
        return _in_fixed_scales(frame, time, make)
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
            found[place] = make(Whitening(frame, time, _MARGINS[margin], _FLOORS[floor]))
        except (ProblemError, TooLargeError) as error:
            refusals.append(error)
            return math.inf
        return _cost(found[place])

    best = min([(0, 0), _FIRST], key=cost)
    while searches:
        near = [(best[0] + i, best[1] + j) for i, j in ((1, 0), (-1, 0), (0, 1), (0, -1))]
        if not cost(following := min(near, key=cost)) < cost(best) - _WORTHWHILE:
            break
        best = following
    if best not in found:
        raise refusals[0]
    return found[best]


def _in_fixed_scales(frame: Frame, time: float, make: Callable[[Whitening], _Priced]) -> _Priced:
    """The cheapest of the frame's own. One that is very far from the last is not tried."""
    *others, last = frame.fixed_scales
    near = [each for each in others if np.abs(np.log(each / last)).max() < _FARTHEST]
    return min((make(FixedWhitening(frame, time, each)) for each in (*near, last)), key=_cost)


def _cost(priced: Priced) -> float:
    """About the logarithm of the gates over all shots."""
    return 2 * priced.amplification + math.log1p(priced.depth)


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

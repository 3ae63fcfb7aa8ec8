"""The nearby points whose differences give a slope, and how far apart they lie."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...problem.errors import ProblemError
from ...problem.observables import Observable
from .point import Coordinate, Point

# The first step to try, as a share of the number.
_SHARE = 1e-4
# A step serves if it changes the frame by a share between these. The frame is solved to 1e-12, so
# below the first its rounding shows. Beyond the second, its curvature does.
_LEAST, _MOST, _AIM = 1e-7, 3e-3, 1e-4
_TRIES, _LOOKS = 5, 5
# What the steps of a solve can add: to the closure, and to what the expansion adds to it.
_OF_CLOSURE, _OF_REST = 3e-11, 1e-8


class Stencil(NamedTuple):
    """The slope of anything is ``Σ weights × its value at points``, to second order.

    Attributes:
        size: about the distance over which the coordinate matters.
    """

    coordinate: Coordinate
    weights: np.ndarray
    points: list[Point]
    size: float

    def slope(self, read: Callable[[Point], np.ndarray]) -> np.ndarray:
        return self.weights @ np.array([read(point) for point in self.points])

    def error(self, closure: np.ndarray, rest: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """An estimate of what differencing adds to ``slopes``, those of ``closure + rest``."""
        rounding = _OF_CLOSURE * np.abs(closure) + _OF_REST * np.abs(rest)
        return np.abs(self.weights).sum() * rounding + _MOST**2 * np.abs(slopes)


def stencil(centre: Point, coordinate: Coordinate) -> Stencil:
    """Central, or one-sided where the number can move only one way."""
    if coordinate.kind == "cutoff":
        return _with_step(centre, coordinate, 10 * _SHARE * centre.width, centre.width)
    if coordinate.kind == "observable" and centre.weights is not None:
        # The value is linear in a weight, so any step is exact.
        size = float(np.abs(centre.weights).max()) or 1.0
        return _with_step(centre, coordinate, size, size)
    number = abs(centre.number(coordinate))
    size, largest = number or 1.0, max(number, 1.0)
    for _ in range(_TRIES):
        found = _with_step(centre, coordinate, _SHARE * size, size)
        change = _change(centre, found.points[-1])
        if change <= _MOST and (change >= _LEAST or size == largest):
            break
        size = min(size * _AIM / change, largest) if change else largest
    return found


def _with_step(centre: Point, coordinate: Coordinate, step: float, size: float) -> Stencil:
    sides: dict[float, Point] = {}
    refusals = []
    for move in (-step, step):
        try:
            sides[move] = centre.moved(coordinate, move)
        except ProblemError as error:
            refusals.append(error)
    if not sides:
        raise refusals[0]
    if len(sides) == 2:
        return Stencil(coordinate, np.array([-0.5, 0.5]) / step, list(sides.values()), size)
    ((move, near),) = sides.items()
    points = [centre, centre.moved(coordinate, 2 * move), near]
    return Stencil(coordinate, np.array([-1.5, -0.5, 2]) / move, points, size)


def _change(centre: Point, other: Point) -> float:
    """By what share the frame or the observable differs."""
    (means, spreads), (other_means, other_spreads) = _looks(centre), _looks(other)
    for sign, point in ((1, other), (-1, centre)):
        other_means[:, list(point.origin)] += sign * np.array([*point.origin.values()])
    length = max(np.abs(means).max(), np.sqrt(np.abs(spreads).max())) or 1.0
    return max(
        np.abs(means - other_means).max() / length,
        np.abs(spreads - other_spreads).max() / length**2,
        _gap(centre.problem.later, other.given.later, centre.origin),
        _gap(centre.problem.earlier, other.given.earlier, centre.origin),
    )


def _gap(first: Observable | None, second: Observable | None, origin: dict[int, float]) -> float:
    if first is None or second is None:
        return 0.0
    change = first - second.about(origin)
    gap, size = (max(map(abs, u.terms.values()), default=0) for u in (change, first))
    return gap / (size or 1.0)


def _looks(point: Point) -> tuple[np.ndarray, np.ndarray]:
    times = np.append(np.linspace(0, point.frame.end, _LOOKS), np.min(point.problem.time))
    means, covariances = zip(*map(point.frame.at, times), strict=True)
    return np.array(means), np.array(covariances)

"""Checking that the moving frame has not failed, seldom enough to cost little beside training."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...methods.truncated import Truncated
from .curve import Curve
from .point import Point

# A check takes paths, and costs as much as ten or twenty values. A layer starts with, and can save
# up, this many for moves, and earns one in this many calls.
_SAVED, _CALLS = 4, 100
_REMEMBERED, _MOST_TIMES = 128, 6
# A move is far if it changes a number, or the start, by this share of its size.
_FAR = 0.3
# The strain is what the expansion adds to the closure, in deviations of the observable. It is free
# to watch, and grows as a frame fails. It is checked at once if it passes the first of these, and
# the second times the most that was checked. So is a time that is that much longer.
_LEAST_STRAIN, _GROWTH = 0.02, 1.5


class MovingWatch:
    """Estimates the truncation error where a point is unlike all that were checked."""

    def __init__(self) -> None:
        self._checked: deque[dict[str, np.ndarray]] = deque(maxlen=_REMEMBERED)
        self._credit, self._strain, self._end = _SAVED * _CALLS, 0.0, 0.0

    def __call__(self, curves: Sequence[Curve]) -> None:
        self._credit = min(self._credit + 1, _SAVED * _CALLS)
        strains = [_strain(curve) for curve in curves]
        points = [curves[row].point for row in np.argsort(strains)[::-1]]
        is_strained = max(strains) > max(_GROWTH * self._strain, _LEAST_STRAIN)
        if is_strained or points[0].frame.end > _GROWTH * self._end:
            self.check(points[0])
            self._strain = max(self._strain, *strains)
        for point in points:
            if self._credit >= _CALLS and not any(
                _is_near(p, _place(point)) for p in self._checked
            ):
                self.check(point)
                self._credit -= _CALLS

    def check(self, point: Point) -> None:
        """It warns of a failed frame, and of an error that is unknown."""
        times = np.unique(point.problem.time)[::-1]
        few = point.at(times[:: -(-len(times) // _MOST_TIMES)])
        particles = point.truncation.particles
        if point.cutoff is not None:
            particles = min(particles, max(int(point.cutoff), 1))
        Truncated(replace(few, cutoff=None).frame, None, particles).warn()
        # Last, so that a warning that is raised as an error is raised again by the same call.
        self._checked.append(_place(point))
        self._end = max(self._end, point.frame.end)


def _strain(curve: Curve) -> float:
    point, framed = curve.point, curve.point.framed
    deviations = [np.linalg.norm(framed.observable(time)[1:]) for time in point.problem.time]
    doubt = 4 * sum(curve.errors.values()) + 1e-9 * np.abs(point.closure)
    added = np.abs(curve.values - point.closure) - doubt
    return float(np.max(added / (np.linalg.norm(framed.readout()) * np.array(deviations) + 1e-100)))


def _place(point: Point) -> dict[str, np.ndarray]:
    problem = point.problem
    numbers = {f"parameter {name}": value for name, value in problem.sde.parameters.items()}
    given = {
        "noise": problem.sde.noise,
        "initial": problem.initial,
        "time": point.frame.end,
        "cutoff": 0 if point.cutoff is None else 2.0 ** min(int(point.cutoff), 100),
        "observable": 0 if point.weights is None else point.weights,
    }
    return {name: np.ravel(value) for name, value in (numbers | given).items()}


def _is_near(checked: dict[str, np.ndarray], place: dict[str, np.ndarray]) -> bool:
    return all(
        place[name].shape == old.shape
        and np.linalg.norm(place[name] - old) <= _FAR * np.linalg.norm(old)
        for name, old in checked.items()
    )

"""Graded steps: short where a coefficient is steep in time, and long elsewhere."""

from typing import NamedTuple

import numpy as np

from ..problem.text.time_coefficients import TimeCoefficients

# Steps stay even unless the steepest coefficient would make them this many times as many.
_WORTHWHILE = 16
# A cell resolves a coefficient if the fourth difference across it is within this share of its size
# there, or adds no more than this share of its integral.
_SMOOTH, _NEGLIGIBLE = 0.03, 1e-10
# No cell is this many times as wide as its neighbour, or narrower than this share of its time.
_BALANCE, _NARROWEST = 3, 1e-11
_MOST_HALVINGS = 100
_POINTS, _FOURTH_DIFFERENCE = np.linspace(0, 1, 5), np.array([1, -4, 6, -4, 1])


class Grading(NamedTuple):
    """A stretched time, in which steps are even. It is linear between ``edges``, and never slower.

    Attributes:
        images: the stretched time at each edge.
        rate: how fast the coefficients change in it.
    """

    edges: np.ndarray
    images: np.ndarray
    rate: float

    def stretched(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.edges, self.images)

    def density(self, time: float) -> float:
        """How many times shorter than the longest the steps are at this time."""
        cell = min(int(np.searchsorted(self.edges, time, "right")), len(self.edges) - 1)
        stretch = self.images[cell] - self.images[cell - 1]
        return float(stretch / (self.edges[cell] - self.edges[cell - 1]))

    def runs(self, times: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
        """Runs of equal steps that reach ``times`` in even ``counts``. A twin's steps fit them too.

        Returns their edges, their counts, and the number of the time that each ends at, or -1.
        """
        totals, images = np.append(0, np.cumsum(counts)), np.append(0.0, self.stretched(times))
        # A pair of steps that lies across an edge is a run of its own.
        before = 2 * (np.interp(self.images, images, totals) // 2).astype(np.int64)
        cuts = np.setdiff1d(np.append(before, before + 2).clip(max=totals[-1]), totals)
        between = np.interp(np.interp(cuts, totals, images), self.images, self.edges)
        order = np.argsort(places := np.append(totals[1:], cuts), kind="stable")
        edges = np.append(0.0, np.append(times, between)[order])
        return edges, np.diff(places[order], prepend=0), np.where(order < len(times), order, -1)


def graded(clock: TimeCoefficients, end: float) -> Grading | None:
    """None if even steps would do about as well. Grading at most doubles the time to cover."""
    pace = clock.rate(end) * end
    if pace <= _WORTHWHILE * (1 + len(clock.stops(end))):
        return None
    widths = np.diff(edges := _cells(clock, end))
    if pace <= _WORTHWHILE * len(widths):
        return None
    images = np.append(0.0, np.cumsum(np.maximum(widths, widths.mean())))
    return Grading(edges, images, len(widths) / end)


def _cells(clock: TimeCoefficients, end: float) -> np.ndarray:
    """The edges of cells that each resolve every coefficient, found by halving."""
    edges = np.unique(np.concatenate([[0.0], clock.stops(end), [end]]))
    for _ in range(_MOST_HALVINGS):
        widths = np.diff(edges)
        values = np.nan_to_num(
            clock(edges[:-1, None] + widths[:, None] * _POINTS), posinf=0, neginf=0
        )
        bends, sizes = np.abs(_FOURTH_DIFFERENCE @ values), np.abs(values).max(axis=1)
        counts = bends * widths[:, None] > _NEGLIGIBLE * (widths @ sizes)
        is_wide = np.any((bends > _SMOOTH * sizes) & counts, axis=1)
        is_wide[1:] |= widths[1:] > _BALANCE * widths[:-1]
        is_wide[:-1] |= widths[:-1] > _BALANCE * widths[1:]
        is_wide &= widths > _NARROWEST * edges[1:]
        if not is_wide.any():
            break
        edges = np.sort(np.append(edges, (edges[:-1] + widths / 2)[is_wide]))
    return edges

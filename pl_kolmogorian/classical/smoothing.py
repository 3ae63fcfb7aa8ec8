"""A density from samples, with a bandwidth and an error of its own at each point.

The kernel has order four. At each point the bandwidth is the one with the least error, where the
bias is told from the estimates at other bandwidths, as in Lepski's method.
"""

from typing import NamedTuple

import numpy as np

from .schemes import STANDARD_ERRORS

# The kernel is a step function on these bins, so an estimate needs only counts of sorted samples.
_EDGES = np.linspace(-4.5, 4.5, 55)
# Shares of the samples' width. The narrowest resolve an edge, or a peak in a wide law.
_BANDWIDTHS = 0.8 * 0.6 ** np.arange(12)
# Where no sample fell, this many might have.
_UNSEEN = 2.0
# A bias is told from noisy estimates, and the least error is picked, so it gets this margin.
_MARGIN = 1.5


def _kernel() -> np.ndarray:
    """Its height on each bin. Its integral is 1, and its next three moments are 0."""
    centres, widths = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(_EDGES)
    shapes = np.exp(-(centres**2) / 2) * [np.ones(len(centres)), centres**2]
    moments = np.array([widths, np.diff(_EDGES**3) / 3]) @ shapes.T
    return np.linalg.solve(moments, [1.0, 0.0]) @ shapes


_KERNEL = _kernel()


class Smoothed(NamedTuple):
    """``errors`` hold four standard errors, the smoothing's bias and the time step's."""

    values: np.ndarray
    errors: np.ndarray


def smoothed(paths: np.ndarray, coarse: np.ndarray, order: float, points: np.ndarray) -> Smoothed:
    """From samples, and the same at twice the time step of a scheme of this weak order."""
    paths, coarse = np.sort(paths), np.sort(coarse)
    low, high = paths[len(paths) // 4], paths[3 * len(paths) // 4]
    widths = _BANDWIDTHS * min(paths.std(), (high - low) / 1.349 or np.inf)
    values, noises = np.transpose([_estimate(paths, points, width) for width in widths], (1, 0, 2))
    noises *= STANDARD_ERRORS
    biases = np.array([_change(paths, points, *widths[n : n + 3]) for n in range(len(widths) - 2)])
    # A narrower bandwidth may prove a greater bias.
    for n, own in enumerate(values[1:-1]):
        proven = np.abs(values[n + 2 :] - own) - noises[n + 2 :]
        biases[n] = np.maximum(biases[n], 2 * proven.max(axis=0))
    # At the edge of the law it may jump, and then every bandwidth gives half of its height.
    is_at_edge = np.abs(points[:, None] - paths[[0, -1]]).min(axis=1) < widths[1:-1, None]
    errors = noises[1:-1] + _MARGIN * biases + is_at_edge * np.abs(values[1:-1])
    best, columns = errors.argmin(axis=0), np.arange(len(points))
    found = values[best + 1, columns]
    rough = _estimate(coarse, points, widths[best + 1, None])[0]
    step_errors = np.abs(rough - found) / (2**order - 1)
    return Smoothed(np.maximum(found, 0), errors[best, columns] + step_errors)


def _change(
    ordered: np.ndarray, points: np.ndarray, wider: float, width: float, narrower: float
) -> np.ndarray:
    """The most that a neighbouring bandwidth changes the estimate, which bounds its bias.

    It is taken to either side too, since a change may pass through 0 where the bias does not.
    """
    near = (points + width * np.array([[-0.5], [0.0], [0.5]])).ravel()
    own, *others = (_estimate(ordered, near, each)[0] for each in (width, wider, narrower))
    return np.abs(others - own).reshape(-1, len(points)).max(axis=0)


def _estimate(ordered: np.ndarray, points: np.ndarray, width: float | np.ndarray) -> np.ndarray:
    """The density and its standard error. ``width`` may be a column, with one for each point."""
    counts = np.diff(ordered.searchsorted(points[:, None] + width * _EDGES))
    sums, squares = counts @ _KERNEL, counts @ _KERNEL**2 + _UNSEEN * _KERNEL.max() ** 2
    noises = np.sqrt(squares - sums**2 / len(ordered))
    return np.array([sums, noises]) / (len(ordered) * np.ravel(width))

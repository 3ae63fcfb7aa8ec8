"""The grid that minimises the error bound: few, evenly spaced nodes with least-squares weights."""

import math
from collections.abc import Callable

import numpy as np
import scipy  # Its parts load on first use.

from .bound import error_bound, least_squares

#: The cap on Σ|w|. Shots grow as its square, and a lower cap needs wider nodes, so more depth.
TOTAL_WEIGHT = 2.0
_RIDGES = np.logspace(-30, 2, 321)
# Nodes 2π/period apart make a periodic sum. The gap, period - spread, is its room to turn round.
_GAPS = (1.0, 12.0)


def fitted(spread: float, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The fewest nodes that meet ``tolerance``, on the narrowest range that they allow."""
    gaps: dict[int, float] = {}

    def bound(count: int, gap: float) -> float:
        return float(error_bound(*_fit(spread, count, gap), spread))

    def enough(count: int) -> bool:
        best = scipy.optimize.minimize_scalar(
            lambda log_gap: bound(count, math.exp(log_gap)),
            bounds=np.log(_GAPS),
            method="bounded",
            options={"xatol": 0.03},
        )
        gaps[count] = math.exp(best.x)
        return best.fun <= tolerance

    # Roughly right at every size tried, so that the search is short.
    digits = math.log(1 / tolerance)
    count = _least(enough, guess=max(1, round(0.245 * digits * (spread + 2.7))))
    good, bad = gaps[count], _GAPS[1]
    for _ in range(5):
        middle = math.sqrt(good * bad)
        good, bad = (middle, bad) if bound(count, middle) <= tolerance else (good, middle)
    return _fit(spread, count, good)


def _least(enough: Callable[[int], bool], guess: int) -> int:
    """The least count that is enough, or the last one tried if rounding keeps them all short."""
    low, high, stride = guess, guess, max(1, guess // 16)
    if enough(guess):
        while (low := max(0, high - stride)) and enough(low):
            high, stride = low, 2 * stride
    else:
        while not enough(high := low + stride):
            if high > 3 * guess + 16:
                return high
            low, stride = high, 2 * stride
    while high - low > 1 + high // 64:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def _fit(spread: float, count: int, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """Minimise the bound under the cap, with ``w(-κ) = w(κ)*``."""
    nodes = 2 * math.pi / (spread + gap) * (np.arange(count) - (count - 1) / 2)
    right = nodes[count // 2 :]
    columns, target = least_squares(right, spread)
    columns = columns * np.tile(np.where(right == 0, 1, 2), 2)
    # A node at 0 is its own mirror image, so its weight has no imaginary part to fit.
    columns = np.delete(columns, [len(right)] * (count % 2), axis=1)
    left, singular, back = np.linalg.svd(columns, full_matrices=False)
    solutions = (singular / (singular**2 + _RIDGES[:, None]) * (target @ left)) @ back
    halves = solutions[:, : len(right)].astype(complex)
    halves[:, count % 2 :] += 1j * solutions[:, len(right) :]
    weights = np.hstack([halves[:, ::-1][:, : count // 2].conj(), halves])
    totals = np.abs(weights).sum(axis=1)
    first = int(np.argmax(totals <= TOTAL_WEIGHT))
    if first == 0:
        return nodes, weights[0]
    # Σ|w| is convex, so this blend of neighbouring ridges stays under the cap.
    blend = (TOTAL_WEIGHT * (1 - 1e-12) - totals[first]) / (totals[first - 1] - totals[first])
    return nodes, weights[first] + blend * (weights[first - 1] - weights[first])

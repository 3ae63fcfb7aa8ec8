"""An error bound for any grid, and the nodes and weights that meet it.

A published kernel ``g`` gives ``w_n = h_n g(κ_n)``. The fitted grid minimises the bound, with few,
evenly spaced nodes and least-squares weights.

Let ``0 <= tL <= τ`` and ``r(x) = Σ w_n exp(-iκ_n x) - exp(-x)``. As a function of ``κ``, a matrix
element of ``exp(-it(κL + H))`` is at most 1 and has frequencies in ``[0, τ]``. So the error is at
most the 1-norm of the Fourier transform of any extension of ``r``. Exponential tails and the
Cauchy–Schwarz inequality give, at the best rate of decay,

    error² <= ‖r‖ ‖r'‖ + (|r(0)|² + |r(τ)|²) / 2,

with the norms of L²[0, τ].
"""

import math
from collections.abc import Callable

import numpy as np
import scipy  # Its parts load on first use.

from ..numerics.arrays import Array, common, plain

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(24)
# The most that a phase of |r|² may turn in one panel, for the rule to be exact to rounding.
_PANEL_PHASE = 24.0
_BLOCK = 2**20
_BETA = 0.8
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)
#: The cap on Σ|w|. Shots grow as its square, and a lower cap needs wider nodes, so more depth.
TOTAL_WEIGHT = 2.0
_RIDGES = np.logspace(-30, 2, 321)
# Nodes 2π/period apart make a periodic sum. The gap, period - spread, is its room to turn round.
_GAPS = (1.0, 12.0)


def quadrature(spread: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights on ``[0, spread]`` that integrate ``|r|²`` for nodes up to ``reach``."""
    panels = max(1, math.ceil(2 * max(reach, 1.0) * spread / _PANEL_PHASE))
    half = spread / panels / 2
    points = half * (2 * np.arange(panels)[:, None] + 1 + _POINTS)
    return points.ravel(), np.tile(half * _WEIGHTS, panels)


def error_bound(nodes: Array, weights: Array, spread: Array) -> Array:
    """The bound above. It is differentiable in all three arguments."""
    length = float(plain(spread))
    # On [0, 1], so that the points move with the spread.
    inner, measure = quadrature(1.0, max(float(np.abs(plain(nodes)).max()), 1.0) * length)
    points = np.concatenate([[0.0, 1.0], inner])
    xp, nodes, weights, points, roots, spread = common(
        nodes, weights + 0j, points, np.sqrt(measure), spread
    )
    points = points * spread
    columns = xp.stack([weights, -1j * nodes * weights], 1)
    rows = max(1, _BLOCK // len(nodes))
    blocks = (points[start : start + rows, None] for start in range(0, len(points), rows))
    sums = xp.concatenate([xp.exp(-1j * block * nodes) @ columns for block in blocks])
    residual, slope = sums[:, 0] - xp.exp(-points), sums[:, 1] + xp.exp(-points)
    norm = xp.linalg.norm
    inside = spread * norm(roots * residual[2:]) * norm(roots * slope[2:])
    # The root has no derivative at 0, which an exact grid reaches.
    return xp.sqrt(inside + norm(residual[:2]) ** 2 / 2 + 1e-300)


def least_squares(nodes: Array, spread: float) -> tuple[Array, Array]:
    """``M, y`` such that ``‖M (Re w, Im w) - y‖²`` is about twice the squared bound.

    That is ``a‖r‖² + ‖r'‖²/a + r(0)² + r(τ)²``, for the sum ``Re Σ w_n exp(-iκ_n x)``.
    """
    # The residual turns about as fast as the outermost node, which makes that the best a.
    rate = max(float(np.abs(plain(nodes)).max()), 1.0)
    inner, measure = quadrature(spread, rate)
    points = np.concatenate([[0.0, spread], inner])
    on_value = np.concatenate([[1.0, 1.0], np.sqrt(rate * measure)])
    on_slope = np.sqrt(measure / rate)
    target = np.concatenate([on_value * np.exp(-points), -on_slope * np.exp(-inner)])
    xp, nodes, points, on_value, on_slope, target = common(
        nodes, points, on_value, on_slope, target
    )
    waves = xp.exp(-1j * points[:, None] * nodes)
    rows = xp.concatenate([on_value[:, None] * waves, on_slope[:, None] * -1j * nodes * waves[2:]])
    return xp.concatenate([rows.real, -rows.imag], 1), target


def low_somma(spread: float, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Low and Somma's closed form (arXiv:2508.19238) at ``c = 1``, the paper's choice.

    Half of the tolerance goes to the kernel and its tails, and half to the even spacing.
    """
    count, reach = low_somma_spacing(spread, tolerance)
    nodes = reach / count * np.arange(-count, count + 1)
    return nodes, reach / count * low_somma_kernel(nodes, reach)


def low_somma_spacing(spread: float, tolerance: float) -> tuple[int, float]:
    """The number of nodes above 0, and the last of them, which is their ``2γ²``."""
    reach = 2 * (1 + math.log((1 + 1 / (2 * math.pi)) / (tolerance / 2)))
    longest = math.pi / (spread / 2 + 3 / 2 + math.log(64 / (15 * tolerance / 2)))
    return math.ceil(reach / longest), reach


def low_somma_kernel(nodes: np.ndarray, reach: float) -> np.ndarray:
    return np.exp(1 - 1j * nodes - (nodes**2 + 1) / (2 * reach)) / (math.pi * (1 + nodes**2))


def an_childs_lin(spread: float, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """An, Childs and Lin's kernel (arXiv:2312.03916) at ``β = 0.8``, on Gauss panels.

    The range grows, and the panels shrink, until the bound meets the tolerance.
    """
    # The kernel falls as exp(-cos(βπ/2) κ^β); start short of where that reaches the tolerance.
    reach = 0.5 * (math.log(1 / tolerance) / math.cos(_BETA * math.pi / 2)) ** (1 / _BETA) + 1
    longest = 16 / (spread + 2)
    for _ in range(30):
        # The pole at -i and the branch point at i ask for short panels near 0.
        edges = [0.0]
        while edges[-1] < reach:
            edges.append(edges[-1] + min(longest, max(edges[-1], min(1.0, longest / 2))))
        half = np.diff(edges)[:, None] / 2
        right = (np.array(edges[:-1])[:, None] + half * (1 + _GAUSS_POINTS)).ravel()
        lengths = (half * _GAUSS_WEIGHTS).ravel()
        nodes = np.concatenate([-right[::-1], right])
        kernel = np.exp(2**_BETA - (1 + 1j * nodes) ** _BETA) / (2 * math.pi * (1 - 1j * nodes))
        weights = np.concatenate([lengths[::-1], lengths]) * kernel
        if error_bound(nodes, weights, spread) <= tolerance:
            break
        reach, longest = 1.15 * reach, longest / 1.05
    return nodes, weights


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

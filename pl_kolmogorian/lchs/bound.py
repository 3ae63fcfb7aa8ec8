"""An error bound for any grid.

Let ``0 <= tL <= τ`` and ``r(x) = Σ w_n exp(-iκ_n x) - exp(-x)``. As a function of ``κ``, a matrix
element of ``exp(-it(κL + H))`` is at most 1 and has frequencies in ``[0, τ]``. So the error is at
most the 1-norm of the Fourier transform of any extension of ``r``. Exponential tails and the
Cauchy–Schwarz inequality give, at the best rate of decay,

    error² <= ‖r‖ ‖r'‖ + (|r(0)|² + |r(τ)|²) / 2,

with the norms of L²[0, τ].
"""

import math

import numpy as np

from ..numerics.arrays import Array, common, plain

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(24)
# The most that a phase of |r|² may turn in one panel, for the rule to be exact to rounding.
_PANEL_PHASE = 24.0
_BLOCK = 2**20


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

"""Angles that turn a quantum walk into ``exp(-iτx)``.

The walk's eigenvalues are ``z = exp(±i arccos x)``. With ``w = -iz``, the Jacobi–Anger series is
``exp(-iτx) = Σ J_k(τ) w^k``. Its coefficients are real, so generalised signal processing (Motlagh
and Wiebe, arXiv:2308.01501) needs only rotations about Y.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import jv

# The polynomial stays this far inside the unit circle, which keeps its complement well conditioned.
_SHRINK = 0.995
_ACCURACY = 2e-13


def degree(angle: float, tolerance: float) -> tuple[int, float]:
    """The least ``d`` whose series, cut to ``|k| <= d``, is within ``tolerance``; and its error."""
    # J_k(τ) has fallen below 1e-20 this far past k = τ, and falls ever faster.
    orders = np.arange(1, math.ceil(angle + 14 * angle ** (1 / 3) + 20))
    tails = 2 * np.cumsum(np.abs(jv(orders, angle))[::-1])[::-1]
    least = int(np.argmax(tails <= tolerance))
    return least, float(tails[least])


@lru_cache(maxsize=256)
def rotations(angle: float, tolerance: float) -> tuple[np.ndarray, float, float]:
    """``θ_0 ... θ_2d``, ``α`` and the series' error, such that with ``S = diag(1, w)``

        α ⟨0| RY(θ_2d) S ... RY(θ_1) S RY(θ_0) |0⟩ = w^d Σ_{|k| <= d} J_k(τ) w^k.

    The angles are checked against that polynomial before they are returned.
    """
    order, error = degree(angle, tolerance)
    alpha = (1 + error) / _SHRINK
    target = jv(np.arange(-order, order + 1), angle) / alpha
    for oversampling in (8, 32, 128, 1024):
        angles = _strip(target, _complement(target, oversampling))
        if np.abs(_polynomial(angles) - target).max() <= _ACCURACY / math.sqrt(len(target)):
            angles.setflags(write=False)
            return angles, alpha, error
    raise ArithmeticError(f"No signal-processing angles were found at degree {order}.")


def _complement(target: np.ndarray, oversampling: int) -> np.ndarray:
    """``Q`` with ``|P|² + |Q|² = 1`` on the circle and no root inside, by Weiss's method."""
    size = 1 << (oversampling * len(target)).bit_length()
    cepstrum = np.fft.irfft(np.log1p(-(np.abs(np.fft.rfft(target, size)) ** 2)) / 2)
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    return np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))[: len(target)]


def _strip(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Peel off one rotation and one ``S`` at a time. A large ``Q(0)`` keeps this stable."""
    angles = []
    while len(top):
        half = math.atan2(bottom[0], top[0])
        cos, sin = math.cos(half), math.sin(half)
        top, bottom = (cos * top + sin * bottom)[:-1], (cos * bottom - sin * top)[1:]
        angles.append(2 * half)
    return np.array(angles[::-1])


def _polynomial(angles: np.ndarray) -> np.ndarray:
    top, bottom = np.zeros(len(angles)), np.zeros(len(angles))
    top[0] = 1
    for step, angle in enumerate(angles):
        if step:
            bottom = np.roll(bottom, 1)
        cos, sin = math.cos(angle / 2), math.sin(angle / 2)
        top, bottom = cos * top - sin * bottom, sin * top + cos * bottom
    return top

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
_ACCURACY, _TIGHTEST = 2e-13, 2e-13
# Past these no circuit is built, and the terms of the series are not summed one by one.
_LONGEST, _LEAST_ERROR = 1e7, 1e-16


def degree(angle: float, tolerance: float) -> tuple[int, float]:
    """The least ``d`` whose series, cut to ``|k| <= d``, is within ``tolerance``; and its error.

    For a huge ``angle`` or a tiny ``tolerance``, it is the least ``d`` that a bound can vouch for.
    """
    if angle > _LONGEST or (angle and tolerance < _LEAST_ERROR):
        return _bounded_degree(angle, tolerance)
    # The terms from k = τ on sum to more than 1/2. J_k(τ) has fallen below 1e-20 by the last of
    # these orders, and falls ever faster.
    skipped = max(math.floor(angle) - 1, 0)
    orders = np.arange(skipped + 1, math.ceil(angle + 14 * angle ** (1 / 3) + 20))
    tails = 2 * np.cumsum(np.abs(jv(orders, angle))[::-1])[::-1]
    least = int(np.argmax(tails <= tolerance))
    return skipped + least, float(tails[least])


def _bounded_degree(angle: float, tolerance: float) -> tuple[int, float]:
    """By Kapteyn's inequality: ``J_n(τ) <= exp(-n (a - tanh a))``, where ``cosh a = n / τ``."""
    whole = math.floor(angle)

    def log_tail(excess: int) -> float:
        beyond = (excess + 1 - (angle - whole)) / angle
        a = math.log1p(beyond + math.sqrt(beyond) * math.sqrt(2 + beyond))
        rate = a - math.tanh(a) if a > 1e-3 else a**3 / 3 * (1 - 0.4 * a**2)
        # Each later term is at most exp(-a) of the one before.
        return math.log(2 / -math.expm1(-a)) - (whole + excess + 1) * rate

    short, enough = -1, 1
    while log_tail(enough) > math.log(tolerance):
        short, enough = enough, 2 * enough
    while enough - short > 1:
        middle = (short + enough) // 2
        fits = log_tail(middle) <= math.log(tolerance)
        short, enough = (short, middle) if fits else (middle, enough)
    return whole + enough, math.exp(log_tail(enough))


def normalisation(error: float, tight: bool = False) -> float:
    """The ``α`` of a series that is cut with this error. A ``tight`` one is all but unitary."""
    return 1 + 2 * max(error, _TIGHTEST) if tight else (1 + error) / _SHRINK


@lru_cache(maxsize=256)
def rotations(
    angle: float, tolerance: float, tight: bool = False
) -> tuple[np.ndarray, float, float]:
    """``θ_0 ... θ_2d``, ``α`` and the series' error, such that with ``S = diag(1, w)``

        α ⟨0| RY(θ_2d) S ... RY(θ_1) S RY(θ_0) |0⟩ = w^d Σ_{|k| <= d} J_k(τ) w^k.

    The angles are checked against that polynomial before they are returned.
    """
    order, error = degree(angle, tolerance)
    alpha = normalisation(error, tight)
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

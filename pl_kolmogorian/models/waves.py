"""Modes that exchange energy: the triad, and the mixing of light waves.

Three waves mix in a crystal with a quadratic response. Four mix in a ring of Kerr resonators, which
is the discrete nonlinear Schrödinger equation.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError
from ..problem import checks
from ..problem.equation import SDE
from ..problem.sde import QuadraticSDE
from .rings import neighbours

_NAMES = [f"{wave}_{part}" for wave in ("signal", "idler", "pump") for part in ("re", "im")]


def triad(
    *, damping: ArrayLike = 1.0, noise: float = 1.0, coefficients: ArrayLike = (1.0, 1.0, -2.0)
) -> QuadraticSDE:
    """``x' = a y z, y' = b x z, z' = c x y``, with ``coefficients = (a, b, c)``.

    It is divergence-free when ``λ_x a + λ_y b + λ_z c = 0``.

    >>> triad().channels
    1
    """
    a, b, c = checks.vector("coefficients", coefficients, 3)
    entries = {(0, 1, 2): a, (1, 0, 2): b, (2, 0, 1): c}
    return QuadraticSDE(entries, damping, noise, size=3, names=("x", "y", "z"))


class ThreeWaveMixing(QuadraticSDE):
    """The equation that ``three_wave_mixing`` returns."""

    conditions = "Three-wave mixing is divergence-free only when λ_s ω_s + λ_i ω_i = λ_p ω_p."


def three_wave_mixing(
    *,
    coupling: float = 1.0,
    frequencies: ArrayLike = (1.0, 1.0),
    mismatch: float = 0.0,
    damping: ArrayLike = 1.0,
    noise: float = 1.0,
) -> ThreeWaveMixing:
    """``S' = igω_s P I*``, ``I' = igω_i P S*``, ``P' = igω_p S I - iΔP``, less damping.

    The six variables are the real and imaginary parts of the signal, the idler and the pump.

    Args:
        coupling: ``g``.
        frequencies: ``(ω_s, ω_i)``. The pump's is their sum.
        mismatch: ``Δ``, the phase mismatch.
        damping: one rate, one for each wave, or one for each variable.

    >>> three_wave_mixing().drift([1, 0, 1, 0, 0, 0]).tolist()
    [0.0, 0.0, 0.0, 0.0, 0.0, 2.0]
    """
    coupling, mismatch = checks.finite("coupling", coupling), checks.finite("mismatch", mismatch)
    frequencies = checks.positive_array("frequencies", frequencies)
    if frequencies.shape != (2,):
        raise ProblemError(
            "frequencies must be two numbers, the signal's and the idler's: "
            f"the pump's is their sum. It has shape {frequencies.shape}."
        )
    rates = checks.positive_array("damping", damping)
    signal, idler = coupling * frequencies
    pump = signal + idler
    entries = {
        **{(0, 4, 3): signal, (0, 5, 2): -signal, (1, 4, 2): signal, (1, 5, 3): signal},
        **{(2, 4, 1): idler, (2, 5, 0): -idler, (3, 4, 0): idler, (3, 5, 1): idler},
        **{(4, 0, 3): -pump, (4, 1, 2): -pump, (5, 0, 2): pump, (5, 1, 3): -pump},
    }
    return ThreeWaveMixing(
        entries,
        np.repeat(rates, 2) if rates.shape == (3,) else rates,
        noise,
        size=6,
        linear={(4, 5): mismatch, (5, 4): -mismatch},
        names=_NAMES,
    )


def four_wave_mixing(
    size: int = 6,
    *,
    coupling: float = 1.0,
    hopping: float = 1.0,
    damping: float = 1.0,
    noise: float = 1.0,
) -> SDE:
    """``ψ_i' = i hopping (ψ_{i+1} + ψ_{i-1}) + i coupling |ψ_i|² ψ_i - damping ψ_i``.

    The variables are ``re0, im0, re1, ...``, each with the noise ``q``. The drift is cubic and
    keeps ``Σ|ψ_i|²``, so the steady frame applies, with the variance ``q / 2λ``. At ``damping=0``
    the expanding one does. The four numbers are the equation's ``parameters``.

    >>> four_wave_mixing(2).names
    ('re0', 'im0', 're1', 'im1')
    """
    parameters = {
        "coupling": checks.finite("coupling", coupling),
        "hopping": checks.finite("hopping", hopping),
        "damping": checks.nonnegative("damping", damping),
        "q": checks.nonnegative("noise", noise),
    }
    drift = {}
    for before, i, after in neighbours(size):
        for own, other, sign in (("re", "im", "-"), ("im", "re", "")):
            hop = f"hopping*({other}{before} + {other}{after})"
            kerr = f"coupling*(re{i}^2 + im{i}^2)*{other}{i}"
            drift[f"{own}{i}"] = f"{sign}({hop} + {kerr}) - damping*{own}{i}"
    return SDE(drift, parameters=parameters, noise="q")

"""Three light waves in a crystal with a quadratic response."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError
from ..problem import checks
from ..problem.sde import QuadraticSDE

_NAMES = [f"{wave}_{part}" for wave in ("signal", "idler", "pump") for part in ("re", "im")]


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

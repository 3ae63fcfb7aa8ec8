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
    """Three variables that exchange energy, the smallest model of a turbulent interaction.

    The equation is

        dx = (a y z - λ_x x) dt + √q dW_x,
        dy = (b x z - λ_y y) dt + √q dW_y,
        dz = (c x y - λ_z z) dt + √q dW_z.

    Its drift is divergence-free when ``λ_x a + λ_y b + λ_z c = 0``, as it is by default.

    Args:
        damping: the damping rate ``λ``, as one number or as one for each variable.
        noise: the noise rate ``q``, which is the variance that each variable gains per unit time.
        coefficients: the three numbers ``(a, b, c)``.

    Returns:
        A ``QuadraticSDE`` in the variables ``x``, ``y`` and ``z``.

    Example:
        The quadratic terms conserve the energy. So its mean relaxes as it would without them, from
        2.5 to 1.5, and is ``1.5 + exp(-2) = 1.6353`` at ``t = 1``.

        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "x^2 + y^2 + z^2", [0.6, 0.8, 0], time=1.0)
        >>> round(plk.solve(problem, plk.Fock(cutoff=3)).value, 4)
        1.6353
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
    """Three light waves that mix in a crystal with a quadratic response, with loss and noise.

    Apart from the damping and the noise, the complex amplitudes of the signal ``S``, the idler
    ``I`` and the pump ``P`` obey

        S' = i g ω_s P conj(I),
        I' = i g ω_i P conj(S),
        P' = i g ω_p S I - i Δ P.

    The drift is divergence-free when the damping rates obey ``λ_s ω_s + λ_i ω_i = λ_p ω_p``, as
    equal rates do.

    Args:
        coupling: the strength ``g`` of the mixing.
        frequencies: the frequencies ``(ω_s, ω_i)`` of the signal and the idler. The pump's
            frequency ``ω_p`` is their sum.
        mismatch: the phase mismatch ``Δ``.
        damping: the damping rate, as one number, one for each wave, or one for each variable.
        noise: the noise rate ``q``, which is the variance that each variable gains per unit time.

    Returns:
        A ``QuadraticSDE`` in the real and imaginary parts, which are named ``signal_re``,
        ``signal_im``, ``idler_re``, ``idler_im``, ``pump_re`` and ``pump_im``.

    Example:
        With ``S = I = 1`` and no pump, only the pump changes, at the rate ``P' = 2i``.

        >>> import pl_kolmogorian as plk
        >>> plk.models.three_wave_mixing().drift([1, 0, 1, 0, 0, 0]).tolist()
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
    """A ring of Kerr resonators, which is the discrete nonlinear Schrödinger equation.

    Apart from the noise, the complex amplitude at site ``n`` obeys

        ψ_n' = i hopping (ψ_{n+1} + ψ_{n-1}) + i coupling |ψ_n|² ψ_n - damping ψ_n.

    The hopping and the cubic term conserve ``Σ|ψ_n|²``. So the steady frame applies, with the
    variance ``q / (2 damping)``. With no damping, the expanding frame applies.

    Args:
        size: the number of resonators.
        coupling: the strength of the Kerr nonlinearity.
        hopping: the coupling between neighbouring resonators.
        damping: the rate at which each amplitude decays.
        noise: the noise rate ``q``, which is the variance that each real and each imaginary part
            gains per unit time.

    Returns:
        An ``SDE`` in the real and imaginary parts ``re0, im0, re1, ...``. Its parameters, which can
        be fitted by name, are ``coupling``, ``hopping``, ``damping`` and ``q``.

    Example:
        With no hopping and no damping, the amplitude ``ψ = 2`` turns at the rate ``ψ' = 8i``.

        >>> import pl_kolmogorian as plk
        >>> ring = plk.models.four_wave_mixing(size=2, hopping=0, damping=0)
        >>> ring.names, ring.drift([2, 0, 0, 0]).tolist()
        (('re0', 'im0', 're1', 'im1'), [0.0, 8.0, 0.0, 0.0])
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

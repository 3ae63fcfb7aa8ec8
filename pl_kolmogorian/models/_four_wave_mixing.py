"""A ring of Kerr resonators: the discrete nonlinear Schrödinger equation."""

from ..problem import checks
from ..problem.equation import SDE
from ._sites import neighbours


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

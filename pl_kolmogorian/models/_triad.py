"""Three modes that exchange energy."""

from numpy.typing import ArrayLike

from ..problem import checks
from ..problem.sde import QuadraticSDE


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

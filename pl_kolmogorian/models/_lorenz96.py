"""Lorenz's model of weather round a circle of latitude."""

from numpy.typing import ArrayLike

from ._ring import Ring


class Lorenz96(Ring):
    """The equation that ``lorenz96`` returns."""

    conditions = "Lorenz 96 is divergence-free only with forcing=0 and one damping rate."


def lorenz96(
    size: int = 40, *, damping: ArrayLike = 1.0, noise: float = 1.0, forcing: float = 0.0
) -> Lorenz96:
    """``x_i' = (x_{i+1} - x_{i-2}) x_{i-1} - λ x_i + F``.

    By default only the noise drives it. The classic ``forcing=8`` needs the moving frame.

    >>> lorenz96(4).drift([1, 2, 3, 4]).tolist()
    [-4.0, -1.0, 6.0, -3.0]
    """
    return Lorenz96({(1, -1): 1.0, (-2, -1): -1.0}, size, damping, noise, forcing)

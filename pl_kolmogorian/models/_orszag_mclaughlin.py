"""Orszag and McLaughlin's toy model of inviscid turbulence."""

from numpy.typing import ArrayLike

from ..problem import checks
from ._ring import Ring


class OrszagMcLaughlin(Ring):
    """The equation that ``orszag_mclaughlin`` returns."""

    conditions = (
        "Orszag–McLaughlin is divergence-free with coefficients that sum to 0 and one damping rate."
    )


def orszag_mclaughlin(
    size: int = 5,
    *,
    damping: ArrayLike = 1.0,
    noise: float = 1.0,
    coefficients: ArrayLike = (1.0, 1.0, -2.0),
) -> OrszagMcLaughlin:
    """``x_i' = a x_{i+1} x_{i+2} + b x_{i-1} x_{i-2} + c x_{i+1} x_{i-1} - λ x_i``.

    ``coefficients`` is ``(a, b, c)``. The drift conserves energy when they sum to 0.

    >>> orszag_mclaughlin().stencil
    {(1, 2): 1.0, (-1, -2): 1.0, (1, -1): -2.0}
    """
    a, b, c = checks.vector("coefficients", coefficients, 3).tolist()
    return OrszagMcLaughlin({(1, 2): a, (-1, -2): b, (1, -1): c}, size, damping, noise)

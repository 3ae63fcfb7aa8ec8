"""Stationary laws that are not Gaussian.

``law`` multiplies the laws of an equation's independent ``subsystems``, and ``search`` finds each
of those. It takes the density of ``one_variable``, of a ``potential``, or from the
``fokker_planck`` equation, the last two on a ``grid``. Failing those, it runs ``paths``. Grids and
paths take their sizes from the ``equilibria``, and every way ends in ``atoms``.
"""

from .law import Quadrature, StationaryLaw, restricted
from .search import LEFT_OVER, UnsettledError

__all__ = ["LEFT_OVER", "Quadrature", "StationaryLaw", "UnsettledError", "restricted"]

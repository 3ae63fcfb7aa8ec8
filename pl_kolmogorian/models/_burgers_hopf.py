"""The inviscid Burgers equation on a periodic grid."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError
from ..problem import checks
from ..problem.observables import Linear
from ._flow import checked_states
from ._ring import Ring


class BurgersHopf(Ring):
    """The equation that ``burgers_hopf`` returns. ``x_i`` is the velocity at ``i length / N``."""

    conditions = "Burgers–Hopf is divergence-free only with one damping rate."

    def __init__(self, size: int, length: float, damping: ArrayLike, noise: float) -> None:
        self.length = checks.positive("length", length)
        c = checks.integer("size", size, least=4) / (6 * self.length)
        super().__init__({(0, 1): -c, (0, -1): c, (1, 1): -c, (-1, -1): c}, size, damping, noise)

    def velocity_at(self, point: float, component: int = 0) -> Linear:
        """The observable ``u(point)``, linear between grid points. The one component is 0."""
        if component != 0:
            raise ProblemError(f"component must be 0 in one dimension, not {component!r}.")
        left, right, share = self._neighbours(checks.finite("point", point))
        return Linear({int(left): 1 - share, int(right): share})

    def velocity(self, x: ArrayLike, points: ArrayLike) -> np.ndarray:
        """The field of the state ``x`` at ``points``, shape ``x.shape[:-1] + points.shape``."""
        x = checked_states(x, self.size)
        left, right, share = self._neighbours(checks.finite_array("points", points))
        return (1 - share) * x[..., left] + share * x[..., right]

    def _neighbours(self, points: float | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cell, share = np.divmod(np.mod(points, self.length) / self.length * self.size, 1)
        return cell.astype(int) % self.size, (cell.astype(int) + 1) % self.size, share


def burgers_hopf(
    size: int = 16, *, length: float = 1.0, damping: ArrayLike = 1.0, noise: float = 1.0
) -> BurgersHopf:
    """``∂u/∂t + u ∂u/∂ξ + λu = 0`` on ``size`` points, ``h = length / size`` apart.

    The drift ``-(x_{i+1} + x_i + x_{i-1}) (x_{i+1} - x_{i-1}) / 6h`` is of second order in ``h``,
    and conserves momentum and energy.

    >>> burgers_hopf(4).velocity([0, 2, 4, 6], [0.125, 0.875]).tolist()
    [1.0, 3.0]
    """
    return BurgersHopf(size, length, damping, noise)

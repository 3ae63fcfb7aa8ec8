"""Equations that look the same from every site of a ring.

They are Lorenz's model of weather round a circle of latitude, Orszag and McLaughlin's toy model of
inviscid turbulence, and the inviscid Burgers equation on a periodic grid.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError
from ..numerics import memory
from ..problem import checks
from ..problem.observables import Linear
from ..problem.sde import FEW_ENTRIES, Entries, LazySDE, checked_rates, way_out

_BYTES_PER_TERM = 300
_BYTES_PER_SITE = 20_000


class Ring(LazySDE):
    """``x_i' = Σ c x_{i+a} x_{i+b}``, with indices modulo ``N``.

    Attributes:
        stencil: ``{(a, b): c}``.
    """

    def __init__(
        self,
        stencil: Mapping[tuple[int, int], float],
        size: int,
        damping: ArrayLike,
        noise: float,
        forcing: float = 0.0,
    ) -> None:
        self._stencil = dict(stencil)
        # On a shorter ring, sites that the equation tells apart would be the same site.
        self._size = checks.integer("size", size, least=4)
        self._drive = checks.finite("forcing", forcing)
        checks.finite_array("coefficients", list(self._stencil.values()))
        super().__init__(checked_rates(damping, self._size), checks.positive("noise", noise))

    @property
    def stencil(self) -> dict[tuple[int, int], float]:
        return dict(self._stencil)

    @property
    def without_arithmetic(self) -> str | None:
        if self.rates.min() != self.rates.max():
            return "they need one damping rate for all sites"
        return "the equation is forced on every site" if self._drive else None

    @property
    def is_large(self) -> bool:
        return 2 * len(self._stencil) * self.size > FEW_ENTRIES

    def require_tensor(self) -> None:
        memory.require(
            _BYTES_PER_TERM * len(self._stencil) * self.size,
            f"The tensor of a ring of {memory.count(self.size)} sites",
            way_out("size"),
        )

    def _tensor(self) -> Entries:
        offsets = np.array([(0, a, b) for a, b in self._stencil])
        indices = (np.arange(self.size)[:, None, None] + offsets) % self.size
        return Entries(indices.reshape(-1, 3), np.tile(list(self._stencil.values()), self.size))

    @property
    def forces(self) -> Mapping[int, float]:
        if self._drive:
            self.require_listed()
        return dict.fromkeys(range(self.size), self._drive) if self._drive else {}

    @property
    def stand_in(self) -> "Ring":
        return self.shortened() if self.is_large and self.rates.min() == self.rates.max() else self

    def shortened(self) -> "Ring":
        """This drift on a ring just so long that no term reaches round it, or this long."""
        reach = max(abs(offset) for pair in self._stencil for offset in pair)
        size = min(self.size, 4 * reach + 4)
        short = Ring(self._stencil, size, self.rates.min(), self.noise, self._drive)
        short.conditions = self.conditions
        return short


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


class BurgersHopf(Ring):
    """The equation that ``burgers_hopf`` returns. ``x_i`` is the velocity at ``i length / N``."""

    conditions = "Burgers–Hopf is divergence-free only with one damping rate."
    growth = "The advection term's strength grows as size / length, and so do the queries."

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
        x = self._states(checks.finite_array("x", x))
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


def neighbours(size: int) -> Iterator[tuple[int, int, int]]:
    """Each site of a ring, between the one before it and the one after."""
    size = checks.integer("size", size, least=1)
    memory.require(size * _BYTES_PER_SITE, f"A ring of {memory.count(size)} sites", "Lower size.")
    return (((i - 1) % size, i, (i + 1) % size) for i in range(size))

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
    """The Lorenz 96 model of weather around a circle of latitude, with noise.

    The variables lie on a ring, so their indices are taken modulo ``N``:

        dx_i = ((x_{i+1} - x_{i-2}) x_{i-1} - λ x_i + F) dt + √q dW_i.

    The drift is divergence-free if there is no forcing and all sites have one damping rate. The
    ring may have any size, since its coefficients are listed only when a method needs them.

    Args:
        size: the number of sites ``N`` on the ring, at least 4.
        damping: the damping rate ``λ``, as one number or as one for each variable.
        noise: the noise rate ``q``, which is the variance that each variable gains per unit time.
        forcing: the constant force ``F``. By default it is 0, so that only the noise drives the
            model. The classic chaotic value of 8 needs the moving frame.

    Returns:
        A ``QuadraticSDE`` in the variables ``x0, x1, ...``. Its ``stencil`` gives each term
        ``c x_{i+a} x_{i+b}`` of the drift as ``{(a, b): c}``.

    Example:
        The quadratic term conserves the energy, so it is perpendicular to the state.

        >>> import pl_kolmogorian as plk
        >>> drift = plk.models.lorenz96(size=4).drift([1, 2, 3, 4])
        >>> drift.tolist(), float(drift @ [1, 2, 3, 4])
        ([-4.0, -1.0, 6.0, -3.0], 0.0)

    References:
        Lorenz, "Predictability: a problem partly solved", ECMWF Seminar on Predictability (1996).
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
    """Orszag and McLaughlin's toy model of inviscid turbulence, with damping and noise.

    The variables lie on a ring, so their indices are taken modulo ``N``:

        dx_i = (a x_{i+1} x_{i+2} + b x_{i-1} x_{i-2} + c x_{i+1} x_{i-1} - λ x_i) dt + √q dW_i.

    The drift is divergence-free if ``a + b + c = 0`` and all sites have one damping rate.

    Args:
        size: the number of sites ``N`` on the ring, at least 4.
        damping: the damping rate ``λ``, as one number or as one for each variable.
        noise: the noise rate ``q``, which is the variance that each variable gains per unit time.
        coefficients: the three numbers ``(a, b, c)``.

    Returns:
        A ``QuadraticSDE`` in the variables ``x0, x1, ...``. Its ``stencil`` gives the coefficient
        of each term by the offsets of its two factors.

    Example:
        The quadratic terms conserve the energy, so they are perpendicular to the state.

        >>> import pl_kolmogorian as plk
        >>> ring = plk.models.orszag_mclaughlin(size=5)
        >>> ring.stencil
        {(1, 2): 1.0, (-1, -2): 1.0, (1, -1): -2.0}
        >>> float(ring.drift([1, 2, 3, 4, 5]) @ [1, 2, 3, 4, 5])
        0.0

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Impact and applications", names
        it among the models that the algorithm serves.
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
        """The velocity at ``point`` as an observable. In one dimension, ``component`` is 0."""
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
    """The inviscid Burgers equation on a periodic grid, with damping and noise.

    It discretises ``∂u/∂t + u ∂u/∂ξ + λu = 0``, where ``x_i`` is the velocity ``u`` at the point
    ``ξ = i h``, and ``h = length / size``:

        dx_i = (-(x_{i+1} + x_i + x_{i-1}) (x_{i+1} - x_{i-1}) / (6h) - λ x_i) dt + √q dW_i.

    This form of the advection term is accurate to second order in ``h``, and conserves both
    momentum and energy. It is divergence-free if all points have one damping rate.

    Args:
        size: the number of grid points, at least 4.
        length: the length of the periodic interval.
        damping: the damping rate ``λ``, as one number or as one for each variable.
        noise: the noise rate ``q``, which is the variance that each variable gains per unit time.

    Returns:
        A ``QuadraticSDE`` in the variables ``x0, x1, ...``. Its ``velocity_at(point)`` is the
        velocity at a point as an observable, and ``velocity(x, points)`` evaluates the field of a
        state. Both interpolate linearly between the grid points.

    Example:
        The grid points are 0, 0.25, 0.5 and 0.75, and the last interval wraps around to 0.

        >>> import pl_kolmogorian as plk
        >>> plk.models.burgers_hopf(size=4).velocity([0, 2, 4, 6], points=[0.125, 0.875]).tolist()
        [1.0, 3.0]
    """
    return BurgersHopf(size, length, damping, noise)


def neighbours(size: int) -> Iterator[tuple[int, int, int]]:
    """Each site of a ring, between the one before it and the one after."""
    size = checks.integer("size", size, least=1)
    memory.require(size * _BYTES_PER_SITE, f"A ring of {memory.count(size)} sites", "Lower size.")
    return (((i - 1) % size, i, (i + 1) % size) for i in range(size))

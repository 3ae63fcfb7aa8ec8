"""What the incompressible flows share."""

import math
from typing import Any

import numpy as np

from ..problem import checks, memory
from ..problem.errors import ProblemError
from ..problem.observables import Linear
from ..problem.sde import QuadraticSDE
from ._sine_waves import advection, sine_waves

# By dimension: hundredths of a mode in a unit ball, and bytes of peak memory for a pair of modes.
_MODES, _BYTES_PER_PAIR = {2: 157, 3: 419}, {2: 200, 3: 330}


class Flow(QuadraticSDE):
    """An incompressible flow ``V = Σ X_i √2 a_i sin(2π p_i·ξ)`` on the unit torus.

    Attributes:
        wave_vectors: ``p_i``, shape ``(N, dimensions)``, sorted by length, then by components.
            Of ``p`` and ``-p``, the one whose first nonzero component is positive is kept.
            In three dimensions each appears twice.
        directions: the unit vectors ``a_i``, same shape. In two dimensions, ``p_i⊥ / ‖p_i‖``.
    """

    def __init__(
        self,
        max_wavenumber: float,
        dimensions: int,
        *,
        damping: float,
        noise: float,
        forcing: float,
        forcing_wavenumber: int,
        alpha: float = 0.0,
        beta: float = 0.0,
        viscosity: float = 0.0,
    ) -> None:
        self.max_wavenumber = checks.positive("max_wavenumber", max_wavenumber)
        self.dimensions = checks.integer("dimensions", dimensions, least=2)
        if self.dimensions > 3:
            raise ProblemError(f"dimensions must be 2 or 3, not {dimensions}.")
        self.alpha = checks.nonnegative("alpha", alpha)
        self.beta = checks.nonnegative("beta", beta)
        self.viscosity = viscosity
        noise, forcing = checks.positive("noise", noise), checks.finite("forcing", forcing)
        forcing_wavenumber = checks.integer("forcing_wavenumber", forcing_wavenumber, least=1)
        reach = checks.integer("max_wavenumber", math.floor(self.max_wavenumber), least=1)
        if forcing and forcing_wavenumber > reach:
            raise ProblemError(
                f"forcing_wavenumber is {forcing_wavenumber}, beyond max_wavenumber, so no mode "
                f"would feel the forcing. Lower it to {reach} or less, or raise max_wavenumber."
            )
        modes = _MODES[self.dimensions] * reach**self.dimensions // 100
        memory.require(
            _BYTES_PER_PAIR[self.dimensions] * modes**2,
            f"The tensor of about {memory.count(modes)} modes",
            "Lower max_wavenumber.",
        )
        p, a = sine_waves(self.max_wavenumber, self.dimensions)
        squares, lengths = np.sum(p**2, axis=1), np.linalg.norm(a, axis=1)
        self.wave_vectors, self.directions = p, a / lengths[:, None]
        self.wave_vectors.setflags(write=False)
        self.directions.setflags(write=False)
        self._smoothing = 1 + self.alpha * squares ** (self.beta / 2)
        forced = (p[:, 1] == forcing_wavenumber) & (squares == p[:, 1] ** 2)
        super().__init__(
            advection(p, a, 1 / (lengths * self._smoothing)),
            damping + 4 * math.pi**2 * viscosity * squares,
            noise,
            size=len(p),
            forcing=np.where(forced, forcing / math.sqrt(2) * self.directions[:, 0], 0.0),
        )

    def velocity_at(self, point: Any, component: int, *, filtered: bool = False) -> Linear:
        """The observable ``V(point)[component]``, where components count from 0.

        With ``filtered``, mode ``p`` is weighted by ``w(p)``, as in the paper's experiment.
        """
        point = self._points("point", point)
        if point.ndim != 1:
            raise ProblemError(f"point must be one point. It has shape {point.shape}.")
        component = checks.integer("component", component, least=0)
        if component >= self.dimensions:
            raise ProblemError(f"component must be 0 to {self.dimensions - 1}, not {component}.")
        return Linear(self._waves(point, filtered) * self.directions[:, component])

    def velocity(self, x: Any, points: Any, *, filtered: bool = False) -> np.ndarray:
        """The field of the state ``x``, shape ``(..., N)``, at ``points``, ``(..., dimensions)``.

        The result has shape ``x.shape[:-1] + points.shape``.
        """
        x, points = checked_states(x, self.size), self._points("points", points)
        memory.require(
            8 * points.size * (self.size + x.size // self.size),
            f"The field at {memory.count(points.size // self.dimensions)} points",
            "Pass the points or the states in parts.",
        )
        waves = self._waves(points.reshape(-1, self.dimensions), filtered)
        return (waves @ (x[..., None] * self.directions)).reshape(x.shape[:-1] + points.shape)

    def _points(self, field: str, value: Any) -> np.ndarray:
        points = checks.finite_array(field, value)
        if points.shape[-1:] != (self.dimensions,):
            raise ProblemError(
                f"{field} must have {self.dimensions} coordinates in its last axis. "
                f"It has shape {points.shape}."
            )
        return points

    def _waves(self, points: np.ndarray, filtered: bool) -> np.ndarray:
        height = math.sqrt(2) / (self._smoothing if filtered else 1.0)
        return height * np.sin(2 * math.pi * points @ self.wave_vectors.T)


def checked_states(x: Any, size: int) -> np.ndarray:
    """``x`` as an array of shape ``(..., size)``."""
    x = checks.finite_array("x", x)
    if x.shape[-1:] != (size,):
        raise ProblemError(f"x must have shape (..., {size}), not {x.shape}.")
    return x

"""Incompressible flows on the torus: viscous, or damped with or without Bardina's filter."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError, TooLargeError
from ..numerics import memory
from ..problem import checks
from ..problem.observables import Linear, Observable, Powers
from ..problem.sde import FEW_ENTRIES, FEW_VARIABLES, Entries, LazySDE, way_out
from .numbering import WaveRates, WaveVectors, advection, sine_waves

# By dimension: hundredths of a mode in a unit ball, and bytes of peak memory for a pair of modes.
_MODES, _BYTES_PER_PAIR = {2: 157, 3: 419}, {2: 200, 3: 330}
_BYTES_PER_MODE = 200
# Up to this wavenumber there is a triad of every kind.
_STAND_IN = 2.3


class Flow(LazySDE):
    """An incompressible flow ``V = Σ X_i √2 a_i sin(2π p_i·ξ)`` on the unit torus."""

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
        self._drive, self._driven = forcing, forcing_wavenumber
        self._numbering = WaveVectors(self.max_wavenumber)
        self._about_size = _MODES[self.dimensions] * reach**self.dimensions // 100
        if self.dimensions == 3:
            # These have no arithmetic oracles, so nothing could be done without the tensor.
            self.require_tensor("Lower max_wavenumber.")
        self._numbering.require_countable()
        rates: Any = damping
        if viscosity and self.size > FEW_VARIABLES:
            rates = WaveRates(damping, 4 * math.pi**2 * viscosity, self._numbering)
            checks.finite("damping", rates.max())
        elif viscosity:
            viscous = 4 * math.pi**2 * viscosity * self._squares
            rates = checks.positive_array("damping", damping + viscous)
        super().__init__(rates, noise)

    @cached_property
    def size(self) -> int:
        """``N``, the number of modes."""
        return self._numbering.size if self.dimensions == 2 else len(self.wave_vectors)

    @property
    def wave_vectors(self) -> np.ndarray:
        """``p_i``, shape ``(N, dimensions)``, sorted by length, then by components.

        Of ``p`` and ``-p``, the one whose first nonzero component is positive is kept. In three
        dimensions each appears twice.
        """
        return self._listed[0]

    @cached_property
    def directions(self) -> np.ndarray:
        """The unit vectors ``a_i``, same shape. In two dimensions, ``p_i⊥ / ‖p_i‖``."""
        directions = self._listed[1] / np.linalg.norm(self._listed[1], axis=1, keepdims=True)
        directions.setflags(write=False)
        return directions

    def mode(self, wave_vector: ArrayLike) -> int:
        """The index of the mode of ``±wave_vector``, in two dimensions and at any size.

        >>> from pl_kolmogorian import models
        >>> models.euler_bardina(2**24).mode((12, 0))
        219
        """
        vector = self._points("wave_vector", wave_vector)
        if self.dimensions == 3:
            raise ProblemError(
                "wave_vector: in three dimensions it has two modes. See wave_vectors."
            )
        if vector.ndim != 1 or (vector % 1).any():
            raise ProblemError(f"wave_vector must be two whole numbers, not {wave_vector!r}.")
        return self._numbering.mode(self._numbering.pack(*vector))

    def velocity_at(self, point: ArrayLike, component: int, *, filtered: bool = False) -> Linear:
        """The observable ``V(point)[component]``, where components count from 0.

        With ``filtered``, mode ``p`` is weighted by ``w(p)``, as in the paper's experiment.
        """
        point = self._points("point", point)
        if point.ndim != 1:
            raise ProblemError(f"point must be one point. It has shape {point.shape}.")
        component = checks.integer("component", component, least=0)
        if component >= self.dimensions:
            raise ProblemError(f"component must be 0 to {self.dimensions - 1}, not {component}.")
        return Velocity(self, tuple(point.tolist()), component, bool(filtered))

    def velocity(self, x: ArrayLike, points: ArrayLike, *, filtered: bool = False) -> np.ndarray:
        """The field of the state ``x``, shape ``(..., N)``, at ``points``, ``(..., dimensions)``.

        The result has shape ``x.shape[:-1] + points.shape``.
        """
        self.require_listed()
        x, points = self._states(checks.finite_array("x", x)), self._points("points", points)
        memory.require(
            8 * points.size * (self.size + x.size // self.size),
            f"The field at {memory.count(points.size // self.dimensions)} points",
            "Pass the points or the states in parts.",
        )
        waves = self.waves(points.reshape(-1, self.dimensions), filtered)
        return (waves @ (x[..., None] * self.directions)).reshape(x.shape[:-1] + points.shape)

    @cached_property
    def _listed(self) -> tuple[np.ndarray, np.ndarray]:
        memory.require(
            _BYTES_PER_MODE * self._about_size,
            f"A list of about {memory.count(self._about_size)} wave vectors",
            "Lower max_wavenumber, or find single modes with mode(wave_vector).",
        )
        p, a = sine_waves(self.max_wavenumber, self.dimensions)
        p.setflags(write=False)
        return p, a

    @property
    def _squares(self) -> np.ndarray:
        return np.sum(self.wave_vectors**2, axis=1)

    @cached_property
    def _smoothing(self) -> np.ndarray:
        return 1 + self.alpha * self._squares ** (self.beta / 2)

    @property
    def numbering(self) -> WaveVectors:
        return self._numbering

    @property
    def wave_rates(self) -> WaveRates:
        """:meta private: The damping, as a function of the wave vector."""
        viscous = 4 * math.pi**2 * self.viscosity
        return WaveRates(max(float(self.rates.min()) - viscous, 0.0), viscous, self._numbering)

    @property
    def without_arithmetic(self) -> str | None:
        return "the flow has three dimensions, and they serve two" if self.dimensions > 2 else None

    @property
    def growth(self) -> str | None:
        if self.viscosity:
            return (
                "The viscous term's largest rate grows as max_wavenumber², and so do the queries."
            )
        if self.dimensions > 2:
            return "In three dimensions no bound on the advection term's strength is known."
        if not self.alpha or self.beta <= 1:
            return "The advection term's strength grows with N unless alpha > 0 and beta > 1."
        return None

    @property
    def stand_in(self) -> Self:
        if not self.is_large:
            return self
        settings = {"alpha": self.alpha, "beta": self.beta, "viscosity": self.viscosity}
        return type(self)(
            _STAND_IN,
            self.dimensions,
            damping=self.wave_rates.drag,
            noise=self.noise,
            forcing=self._drive,
            forcing_wavenumber=1,
            **settings,
        )

    @property
    def is_large(self) -> bool:
        return self.size**2 > FEW_ENTRIES

    def require_tensor(self, advice: str = way_out("max_wavenumber")) -> None:
        memory.require(
            _BYTES_PER_PAIR[self.dimensions] * self._about_size**2,
            f"The tensor of about {memory.count(self._about_size)} modes",
            advice,
        )

    def _tensor(self) -> Entries:
        p, a = self._listed
        return advection(p, a, 1 / (np.linalg.norm(a, axis=1) * self._smoothing))

    @property
    def forces(self) -> Mapping[int, float]:
        if not (height := self._drive / math.sqrt(2)):
            return {}
        if self.dimensions == 2:
            return {self.mode((0, self._driven)): -height}
        modes = np.flatnonzero((self.wave_vectors == (0, self._driven, 0)).all(axis=1))
        return {i: height * self.directions[i, 0] for i in modes.tolist() if self.directions[i, 0]}

    def _points(self, field: str, value: ArrayLike) -> np.ndarray:
        points = checks.finite_array(field, value)
        if points.shape[-1:] != (self.dimensions,):
            raise ProblemError(
                f"{field} must have {self.dimensions} coordinates in its last axis. "
                f"It has shape {points.shape}."
            )
        return points

    def waves(self, points: np.ndarray, filtered: bool) -> np.ndarray:
        height = math.sqrt(2) / (self._smoothing if filtered else 1.0)
        return height * np.sin(2 * math.pi * points @ self.wave_vectors.T)


@dataclass(eq=False, repr=False)
class Velocity(Linear):
    """``factor`` times what ``Flow.velocity_at`` describes. Its terms are listed on demand."""

    flow: Flow
    point: tuple[float, ...]
    component: int
    filtered: bool
    factor: float = 1.0

    is_implicit = True

    def __post_init__(self) -> None:
        self._lengths = frozenset({self.flow.size})

    @cached_property
    def _terms(self) -> dict[Powers, float]:  # type: ignore[override]
        if not self.flow.is_listed:
            if not self.factor:
                return {}
            raise TooLargeError(
                f"The velocity has {memory.count(self.flow.size)} terms, too many to list. Lower "
                "max_wavenumber, or use it alone or times a number, with arithmetic oracles."
            )
        waves = self.flow.waves(checks.finite_array("point", self.point), self.filtered)
        weights = self.factor * waves * self.flow.directions[:, self.component]
        return {((i, 1),): b for i, b in enumerate(weights.tolist())}

    @property
    def filter(self) -> tuple[float, float, float]:
        """``max_wavenumber``, and the ``alpha`` and ``beta`` that weight the modes."""
        flow = self.flow
        return flow.max_wavenumber, *((flow.alpha, flow.beta) if self.filtered else (0.0, 0.0))

    def __mul__(self, factor: float) -> Observable:
        if not isinstance(factor, Real):
            return NotImplemented
        return replace(self, factor=checks.finite("observable", self.factor * factor))

    __rmul__ = __mul__

    def __repr__(self) -> str:
        factor = "" if self.factor == 1 else f"{self.factor:g} * "
        return f"{factor}velocity_at({self.point}, {self.component}, filtered={self.filtered})"


class EulerBardina(Flow):
    """The equation that ``euler_bardina`` and ``damped_euler`` return."""

    conditions = "A damped Euler flow is divergence-free only with forcing=0."


def euler_bardina(
    max_wavenumber: float = 12,
    alpha: float = 1e-2,
    beta: float = 1.6,
    damping: float = 1e-4,
    noise: float = 2.5e-4,
    *,
    dimensions: int = 2,
    forcing: float = 0.0,
    forcing_wavenumber: int = 4,
) -> EulerBardina:
    """The damped Euler–Bardina model of an incompressible, turbulent flow, with noise.

    It is Euler's equation for the velocity ``V`` and the pressure ``P`` on the periodic unit square
    or cube, with a filter ``w`` that weakens short waves:

        ∂V/∂t + w[(wV·∇) wV] + λV = -∇P.

    The variables ``X_i`` are the amplitudes of sine waves, and each is driven by its own noise:

        V(ξ) = Σ X_i √2 a_i sin(2π p_i·ξ).

    Here ``p_i`` is a wave vector of whole numbers, and ``a_i`` is a unit vector perpendicular to
    it. Without forcing the drift is divergence-free. In two dimensions, with ``alpha > 0`` and
    ``beta > 1``, its strength stays bounded as the number of waves grows.

    The defaults are those of the paper's experiment, with 220 variables. In two dimensions
    ``max_wavenumber`` may be anything below ``2**26``, since the coefficients are listed only when
    a method needs them.

    Args:
        max_wavenumber: the length of the longest wave vector that is kept.
        alpha: the strength of the filter ``w(p) = 1 / (1 + alpha ‖p‖^beta)``, which weakens short
            waves. At 0 there is no filter.
        beta: the power in that filter.
        damping: the damping rate ``λ``. If it is 0, a problem must give ``initial_variance``.
        noise: the noise rate ``q``, which is the variance that each variable gains per unit time.
        dimensions: the number of space dimensions, 2 or 3.
        forcing: the amplitude ``F`` of a steady force ``F sin(2π k ξ_2)`` along the first axis,
            where ``ξ_2`` is the second coordinate.
        forcing_wavenumber: the whole number ``k`` in that force.

    Returns:
        A ``QuadraticSDE`` in the variables ``x0, x1, ...``. Its ``wave_vectors`` and ``directions``
        hold the ``p_i`` and ``a_i``, and in two dimensions ``mode(wave_vector)`` gives a wave's
        index. ``velocity_at(point, component)`` is the velocity at a point as an observable, and
        ``velocity(x, points)`` evaluates the field of a state. With ``filtered=True``, both give
        ``wV`` in place of ``V``.

    Example:
        The first variable is the shear flow ``-√2 sin(2π ξ_2)`` along the first axis.

        >>> import pl_kolmogorian as plk
        >>> flow = plk.models.euler_bardina(max_wavenumber=2)
        >>> flow.wave_vectors.tolist()
        [[0, 1], [1, 0], [1, -1], [1, 1], [0, 2], [2, 0]]
        >>> round(float(flow.velocity_at([0.0, 0.25], component=0)([1, 0, 0, 0, 0, 0])), 4)
        -1.4142

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Damped Euler-Bardina model".
    """
    return EulerBardina(
        max_wavenumber,
        dimensions,
        alpha=alpha,
        beta=beta,
        damping=checks.nonnegative("damping", damping),
        noise=noise,
        forcing=forcing,
        forcing_wavenumber=forcing_wavenumber,
    )


def damped_euler(
    max_wavenumber: float = 4,
    *,
    damping: float = 1.0,
    noise: float = 1.0,
    dimensions: int = 2,
    forcing: float = 0.0,
    forcing_wavenumber: int = 4,
) -> EulerBardina:
    """Euler's equation for an incompressible flow, with damping and noise.

    The velocity ``V`` and the pressure ``P`` on the periodic unit square or cube obey

        ∂V/∂t + (V·∇)V + λV = -∇P.

    This is ``euler_bardina`` without its filter, and its variables are the amplitudes of the same
    sine waves. The strength of the drift, and so the cost of the quantum algorithm, grows as a
    power of the number of variables.

    Args:
        max_wavenumber: the length of the longest wave vector that is kept.
        damping: the damping rate ``λ``. If it is 0, a problem must give ``initial_variance``.
        noise: the noise rate ``q``, which is the variance that each variable gains per unit time.
        dimensions: the number of space dimensions, 2 or 3.
        forcing: the amplitude ``F`` of a steady force ``F sin(2π k ξ_2)`` along the first axis,
            where ``ξ_2`` is the second coordinate.
        forcing_wavenumber: the whole number ``k`` in that force.

    Returns:
        A ``QuadraticSDE`` with the further members that ``euler_bardina`` describes.

    Example:
        In three dimensions there are nine pairs ``±p`` up to the length 1.5, and each has two
        directions.

        >>> import pl_kolmogorian as plk
        >>> plk.models.damped_euler(max_wavenumber=1.5, dimensions=3).size
        18

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Damped Euler-Bardina model".
    """
    return euler_bardina(
        max_wavenumber,
        alpha=0.0,
        damping=damping,
        noise=noise,
        dimensions=dimensions,
        forcing=forcing,
        forcing_wavenumber=forcing_wavenumber,
    )


class NavierStokes(Flow):
    """The equation that ``navier_stokes`` returns."""

    conditions = (
        "Navier–Stokes is divergence-free only with forcing=0 and dimensions=2: "
        "viscous damping needs the drift to conserve enstrophy, and in three it does not."
    )


def navier_stokes(
    max_wavenumber: float = 4,
    *,
    viscosity: float = 0.025,
    drag: float = 0.0,
    noise: float = 1.0,
    dimensions: int = 2,
    forcing: float = 0.0,
    forcing_wavenumber: int = 4,
) -> NavierStokes:
    """The Navier–Stokes equation for an incompressible flow, with the same noise on every wave.

    The velocity ``V`` and the pressure ``P`` on the periodic unit square or cube obey

        ∂V/∂t + (V·∇)V = ν ΔV - drag V - ∇P.

    The variables are the amplitudes of sine waves, as in ``euler_bardina``. The wave with the wave
    vector ``p_i`` is damped at the rate ``λ_i = 4π² ν ‖p_i‖² + drag``. Without forcing, the drift
    is divergence-free in two dimensions. In three it is not, so use the moving frame or
    ``thermal_navier_stokes`` there.

    Args:
        max_wavenumber: the length of the longest wave vector that is kept.
        viscosity: the viscosity ``ν``, above 0.
        drag: a further damping rate, which is the same for every wave.
        noise: the noise rate ``q``, which is the variance that each variable gains per unit time.
        dimensions: the number of space dimensions, 2 or 3.
        forcing: the amplitude ``F`` of a steady force ``F sin(2π k ξ_2)`` along the first axis,
            where ``ξ_2`` is the second coordinate.
        forcing_wavenumber: the whole number ``k`` in that force.

    Returns:
        A ``QuadraticSDE`` with the further members that ``euler_bardina`` describes.

    Example:
        The squared lengths of the wave vectors are 1, 2 and 4, and ``4π² ν = 0.987``.

        >>> import pl_kolmogorian as plk
        >>> plk.models.navier_stokes(max_wavenumber=2, viscosity=0.025).damping.round(2).tolist()
        [0.99, 0.99, 1.97, 1.97, 3.95, 3.95]
    """
    return NavierStokes(
        max_wavenumber,
        dimensions,
        viscosity=checks.positive("viscosity", viscosity),
        damping=checks.nonnegative("drag", drag),
        noise=noise,
        forcing=forcing,
        forcing_wavenumber=forcing_wavenumber,
    )

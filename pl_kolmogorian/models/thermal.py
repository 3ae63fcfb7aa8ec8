"""Navier–Stokes with the noise that its own viscosity makes, as Landau and Lifshitz wrote it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError
from ..problem import checks
from ..problem.display import Line, equation_lines, general_lines
from ..problem.equation import SDE, Inputs, changed_parameters
from ..problem.observables import Linear
from ..problem.polynomials import Coefficients
from ..problem.tabulation import ITO
from ..problem.text.time_coefficients import TimeCoefficients
from ..problem.text.variables import Variables
from .flows import Flow, navier_stokes


class ThermalFlow(SDE):
    """The equation that ``thermal_navier_stokes`` returns.

    Attributes:
        flow: the same drift as a ``navier_stokes``, with its ``wave_vectors``, ``mode`` and more.
    """

    _calculus, time_coefficients = ITO, TimeCoefficients()

    def __init__(self, flow: Flow, temperature: float) -> None:
        self.flow, self._size = flow, flow.size
        self._parameters = {"temperature": checks.positive("temperature", temperature)}

    @property
    def temperature(self) -> float:
        return self._parameters["temperature"]

    @property
    def names(self) -> tuple[str, ...]:
        return self.flow.names

    @property
    def noise(self) -> np.ndarray:
        """``2 λ_i T``, shape ``(N,)``."""
        return 2 * self.temperature * self.flow.damping

    def velocity_at(self, point: ArrayLike, component: int) -> Linear:
        """The observable ``V(point)[component]``, where components count from 0."""
        return self.flow.velocity_at(point, component)

    def replace(
        self, *, parameters: Mapping[str, object] | None = None, noise: object = None
    ) -> "ThermalFlow":
        """The same flow at another ``temperature``, which is its one parameter."""
        if noise is not None:
            raise ProblemError("noise follows from the temperature here. Change that parameter.")
        changed: Any = changed_parameters(self._parameters, parameters)
        return ThermalFlow(self.flow, changed["temperature"])

    @cached_property
    def coefficients(self) -> Coefficients:
        """:meta private:"""
        found, noise = self.flow.coefficients, self.noise
        return found._replace(noise=noise, covariance=found.covariance._replace(weights=noise))

    @property
    def inputs(self) -> Inputs:
        """:meta private:"""
        noise = [f"{2 * rate!r}*temperature" for rate in self.flow.damping.tolist()]
        return Inputs({}, self._parameters, noise, None, ITO)

    @property
    def variables(self) -> Variables:
        """:meta private:"""
        return self.flow.variables

    @property
    def is_large(self) -> bool:
        """:meta private:"""
        return self.flow.is_large

    @property
    def stand_in(self) -> "ThermalFlow":
        """:meta private:"""
        return ThermalFlow(self.flow.stand_in, self.temperature) if self.is_large else self

    @property
    def is_listed(self) -> bool:
        """:meta private:"""
        return self.flow.is_listed

    def require_listed(self) -> None:
        """:meta private:"""
        self.flow.require_listed()

    @property
    def quadratic_part(self) -> Flow:
        """:meta private:"""
        return self.flow

    def _lines(self) -> list[Line]:
        if self.is_large:
            return general_lines(f"{self!r}, where mode i has the noise 2*damping_i*temperature")
        return equation_lines(self.names, self.coefficients.drift, self.noise, {})

    def __repr__(self) -> str:
        return f"ThermalFlow(size={self.size}, temperature={self.temperature:g})"


def thermal_navier_stokes(
    max_wavenumber: float = 2,
    *,
    viscosity: float = 0.025,
    drag: float = 0.0,
    temperature: float = 0.1,
    dimensions: int = 3,
    forcing: float = 0.0,
    forcing_wavenumber: int = 1,
) -> ThermalFlow:
    """The Navier–Stokes equation with thermal noise, whose strength follows from the viscosity.

    The drift is that of ``navier_stokes``. The wave with the damping rate ``λ_i`` has the noise
    rate ``2 λ_i T``, as in Landau and Lifshitz's fluctuating hydrodynamics. Without forcing, every
    variable then settles to the variance ``T``. Advection conserves the energy and so leaves that
    Gaussian unchanged, which means that the steady frame applies in three dimensions too.

    As for any ``SDE``, a problem starts exactly at its ``initial``. To start with thermal
    fluctuations, give it ``initial_variance=T`` or ``initial="stationary"``.

    Args:
        max_wavenumber: the length of the longest wave vector that is kept.
        viscosity: the viscosity ``ν``, above 0.
        drag: a further damping rate, which is the same for every wave.
        temperature: the temperature ``T``. It is the equation's one parameter, so it can be fitted
            by name.
        dimensions: the number of space dimensions, 2 or 3.
        forcing: the amplitude ``F`` of a steady force ``F sin(2π k ξ_2)`` along the first axis,
            where ``ξ_2`` is the second coordinate.
        forcing_wavenumber: the whole number ``k`` in that force.

    Returns:
        An ``SDE`` in the variables ``x0, x1, ...``. Its ``velocity_at(point, component)`` is the
        velocity at a point as an observable. Its ``flow`` is the ``navier_stokes`` with the same
        drift, which has the ``wave_vectors`` and the ``damping``.

    Example:
        Every wave has the same ratio ``T`` of noise to twice its damping.

        >>> import pl_kolmogorian as plk
        >>> sde = plk.models.thermal_navier_stokes(max_wavenumber=1.5, temperature=0.1)
        >>> sde.size, set((sde.noise / (2 * sde.flow.damping)).round(6).tolist())
        (18, {0.1})
    """
    flow = navier_stokes(
        max_wavenumber,
        viscosity=viscosity,
        drag=drag,
        dimensions=dimensions,
        forcing=forcing,
        forcing_wavenumber=forcing_wavenumber,
    )
    return ThermalFlow(flow, temperature)

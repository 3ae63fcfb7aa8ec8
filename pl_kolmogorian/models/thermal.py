"""Navier–Stokes with the noise that its own viscosity makes, as Landau and Lifshitz wrote it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError
from ..problem import checks
from ..problem.display import Line, equation_lines, general_lines
from ..problem.equation import ITO, SDE, Inputs, changed_parameters
from ..problem.observables import Linear
from ..problem.polynomials import Coefficients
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
    """``navier_stokes`` with the noise ``q_i = 2 λ_i T`` on each mode.

    Unforced, every mode then has the variance ``T``, and advection keeps that Gaussian since it
    keeps the energy. So the steady frame applies in three dimensions too. As for any ``SDE``, the
    start is exact unless the problem gives ``initial_variance=T`` or ``initial="stationary"``.

    >>> thermal_navier_stokes(1.5).size
    18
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

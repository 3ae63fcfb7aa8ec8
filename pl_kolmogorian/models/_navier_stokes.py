"""The viscous flow on the torus."""

from ..problem import checks
from ._flow import Flow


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
    """``∂V/∂t + (V·∇)V = νΔV - drag V - ∇P``, so that ``λ_i = 4π² ν ‖p_i‖² + drag``.

    The other arguments are those of ``euler_bardina``. Three dimensions need the moving frame,
    unless the noise is that of ``thermal_navier_stokes``.

    >>> navier_stokes(2, viscosity=0.025).damping.round(2).tolist()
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

"""What other folders may know of the models, beyond the functions that make them."""

from ..problem.equation import SDE
from .flows import Flow, Velocity
from .numbering import Consecutive, Numbering, WaveRates, WaveVectors
from .rings import BurgersHopf, Ring
from .thermal import ThermalFlow

__all__ = [
    "Consecutive",
    "Flow",
    "Numbering",
    "Ring",
    "ThermalFlow",
    "Velocity",
    "WaveRates",
    "WaveVectors",
    "growth",
    "quadratic_part",
    "without_arithmetic",
]


def quadratic_part(sde: SDE) -> SDE:
    """The equation that holds the drift of ``sde``: itself, unless only its noise is another."""
    return sde.flow if isinstance(sde, ThermalFlow) else sde


def without_arithmetic(sde: SDE) -> str | None:
    """Why gates cannot compute its terms, as a clause. None if they can."""
    if isinstance(sde := quadratic_part(sde), Flow):
        return "the flow has three dimensions, and they serve two" if sde.dimensions > 2 else None
    if not isinstance(sde, Ring):
        return "only the quadratic rings and the two-dimensional flows have them"
    if sde.rates.min() != sde.rates.max():
        return "they need one damping rate for all sites"
    return "the equation is forced on every site" if sde.is_forced else None


def growth(sde: SDE) -> str | None:
    """Which term of a model is known to grow as a power of ``N``, as a sentence."""
    if isinstance(sde, BurgersHopf):
        return "The advection term's strength grows as size / length, and so do the queries."
    if not isinstance(flow := quadratic_part(sde), Flow):
        return None
    if flow.viscosity:
        return "The viscous term's largest rate grows as max_wavenumber², and so do the queries."
    if flow.dimensions > 2:
        return "In three dimensions no bound on the advection term's strength is known."
    if not flow.alpha or flow.beta <= 1:
        return "The advection term's strength grows with N unless alpha > 0 and beta > 1."
    return None

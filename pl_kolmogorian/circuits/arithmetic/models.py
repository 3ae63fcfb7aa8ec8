"""Which models have arithmetic oracles, and the making of those from a model."""

import numpy as np

from ...models._euler_bardina import EulerBardina
from ...models._numbering import Consecutive, Numbering
from ...models._ring import Ring
from ...problem.conditions import require_divergence_free
from ...problem.errors import ProblemError
from ...problem.sde import QuadraticSDE
from .euler_bardina import euler_bardina_oracles, triad_norm
from .oracles import ArithmeticOracles, coupling_scale
from .ring import ring_oracles
from .weights import checked_flow, precision_for


def obstacle(sde: QuadraticSDE) -> str | None:
    """Why ``sde`` has no arithmetic oracles. If None, it has, and it is divergence-free."""
    if not isinstance(sde, EulerBardina | Ring):
        return "only rings and the two-dimensional euler_bardina and damped_euler have them"
    if sde.rates.min() != sde.rates.max():
        return "they need one damping rate for all sites"
    if sde._drive:
        return "the equation is forced"
    if isinstance(sde, EulerBardina) and sde.dimensions != 2:
        return "the flow has three dimensions, and they serve two"
    try:
        if isinstance(sde, Ring):
            require_divergence_free(sde._shortened())
        else:
            checked_flow(sde.max_wavenumber, sde.alpha, sde.beta)
    except ProblemError as error:
        return str(error).partition(". ")[0].rstrip(".")
    return None


def numbering_of(sde: QuadraticSDE) -> Numbering:
    return sde._numbering if isinstance(sde, EulerBardina) else Consecutive(sde.size)


def oracles_of(sde: QuadraticSDE, rounding: float | None) -> ArithmeticOracles:
    """Oracles within ``rounding`` if that can be had, and else the finest. None is the default."""
    damping = float(sde.rates.min())
    if isinstance(sde, Ring):
        return ring_oracles(sde.size, sde.stencil, damping, sde.noise)
    assert isinstance(sde, EulerBardina)
    flow, precision = (sde.max_wavenumber, sde.alpha, sde.beta), None
    if rounding is not None:
        norm = 2 * coupling_scale(damping, sde.noise) * triad_norm(*flow)
        precision = precision_for(rounding / norm)
    return euler_bardina_oracles(*flow, damping, sde.noise, precision=precision)


def coincidences(sde: QuadraticSDE) -> np.ndarray:
    """Rows ``(i, j, k)`` among which occurs every way that an entry's indices can coincide."""
    # In a flow, two equal wave vectors make the triad collinear, and its coefficient 0.
    return sde._shortened().indices if isinstance(sde, Ring) else np.array([[0, 1, 2]])

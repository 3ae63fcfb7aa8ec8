"""What the models hand to a layout. Nothing else in ``circuits`` tells one model from another."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ....errors import ProblemError, TooLargeError
from ....models.flows import Flow, Velocity
from ....models.numbering import Consecutive, Numbering
from ....models.rings import Ring
from ....models.thermal import ThermalFlow
from ....problem import checks
from ....problem.conditions import require_divergence_free
from ....problem.equation import SDE
from ....problem.observables import Observable
from ....problem.sde import LazySDE
from ...gates.template import Template
from ..equation import Oracles
from .envelope import checked_flow
from .flow import (
    EulerBardinaValues,
    PointVelocity,
    ViscousDamping,
    drift_norm,
    flow_oracles,
    triad_precision,
    velocity_norm,
)
from .oracles import ArithmeticOracles, EqualDamping, coupling_scale
from .ring import ring_oracles

TABLE, ARITHMETIC, GIVEN = "table", "arithmetic", "given"
# With no damping there is no steady variance. This damping and noise stand for a variance of 1.
_UNIT_BATH = 0.5, 1.0
_DEFAULT_PRECISION = 20


class Arithmetic(NamedTuple):
    """What a model with arithmetic oracles offers.

    Attributes:
        numbering: what an index register holds for each mode.
        coincidences: rows ``(i, j, k)``, with every way that an entry's indices can coincide.
        oracles: makes them within a rounding, or else the finest. None gives the default. They are
            for the steady variances, or with no damping for a variance of 1.
        norm: bounds that of the exact ``g`` which they stand for, from ``i`` to ``(j, k)``.
    """

    numbering: Numbering
    coincidences: np.ndarray
    oracles: Callable[[float | None], ArithmeticOracles]
    norm: Callable[[], float]


class Computed(NamedTuple):
    """``factor`` times a linear observable, whose ``Val_u`` has this ``norm`` at any precision.

    Each mode's share is weighted by its steady deviation, over that of the slowest mode.
    """

    factor: float
    norm: float
    oracle: Callable[[int], Template]


def arithmetic_of(sde: SDE) -> Arithmetic:
    """Raises ``ProblemError``, with the reason as its first sentence, if ``sde`` has none."""
    if reason := sde.quadratic_part.without_arithmetic:
        raise ProblemError(reason)
    if isinstance(sde, Ring):
        return _ring(sde)
    if isinstance(sde, ThermalFlow):
        return _flow(sde.flow, math.sqrt(sde.temperature), 0.0)
    assert isinstance(sde, Flow)
    drag, viscous = sde.wave_rates.drag, sde.wave_rates.viscous
    bath = (drag or viscous, sde.noise) if drag or viscous else _UNIT_BATH
    return _flow(sde, coupling_scale(*bath), _viscous(sde))


def obstacle(sde: SDE) -> str | None:
    """Why ``sde`` has no arithmetic oracles. If None, its unforced drift keeps a Gaussian."""
    try:
        arithmetic_of(sde)
    except ProblemError as error:
        return str(error).partition(". ")[0].rstrip(".")
    return None


def source_of(sde: SDE, oracles: Oracles | str, unfit: str | None = None) -> str:
    """Where the oracles come from. ``unfit`` is the caller's own reason against arithmetic."""
    if isinstance(oracles, Oracles):
        return GIVEN
    checks.choice("oracles", oracles, ["auto", TABLE, ARITHMETIC])
    if oracles == TABLE or (oracles == "auto" and not sde.is_large):
        return TABLE
    if not (reason := obstacle(sde) or unfit):
        return ARITHMETIC
    cause = f"this equation has no arithmetic oracles: {reason}."
    own = "or supply a circuits.Oracles of your own."
    if oracles == ARITHMETIC:
        raise ProblemError(f"oracles: {cause} Use oracles='table', {own}")
    try:
        lazy(sde).require_tensor()
    except TooLargeError as error:
        size = str(error).partition(". ")[0]
        raise TooLargeError(f"{size}. Also, {cause} Use a smaller model, {own}") from None
    return TABLE


def lazy(sde: SDE) -> LazySDE:
    """The model that holds the tensor and the forces of a large ``sde``."""
    return cast(LazySDE, sde.quadratic_part)


def _ring(sde: Ring) -> Arithmetic:
    damping = float(sde.rates.min())
    short, bath = sde.shortened(), (damping, sde.noise) if damping else _UNIT_BATH
    require_divergence_free(short, None if damping else np.ones(short.size))
    made = partial(ring_oracles, sde.size, sde.stencil, *bath)
    return Arithmetic(
        Consecutive(sde.size), short.indices, lambda rounding: made(), lambda: made().drift_alpha
    )


def _flow(sde: Flow, scale: float, viscous: float) -> Arithmetic:
    flow, rates = (sde.max_wavenumber, sde.alpha, sde.beta), sde.wave_rates
    numbering, _ = checked_flow(*flow)

    def oracles(rounding: float | None) -> ArithmeticOracles:
        precision = _DEFAULT_PRECISION
        if rounding is not None:
            precision = triad_precision((*flow, viscous), scale, rounding)
        values = EulerBardinaValues(*flow, precision, scale, _viscous=viscous)
        if rates.viscous:
            return flow_oracles(numbering, values, ViscousDamping(rates))
        damping = EqualDamping(numbering.bits, rates.drag or _UNIT_BATH[0])
        return flow_oracles(numbering, values, damping)

    # Two equal wave vectors make the triad collinear, and its coefficient 0.
    coincidences = np.array([[0, 1, 2]])
    return Arithmetic(
        sde.numbering, coincidences, oracles, lambda: scale * drift_norm(*flow, viscous)
    )


def _viscous(sde: SDE) -> float:
    """How the steady variances fall with the wave number, as ``checked_flow`` takes it."""
    if not isinstance(sde, Flow) or not sde.viscosity:
        return 0.0
    rates = sde.wave_rates
    return rates.viscous / rates.drag if rates.drag else math.inf


def computed(observable: Observable, sde: SDE, numbering: Numbering) -> Computed | None:
    """``observable``, if on these registers its ``Val_u`` is computed rather than listed."""
    if not isinstance(observable, Velocity) or isinstance(numbering, Consecutive):
        return None
    weighting, viscous = observable.filter, _viscous(sde)
    if observable.flow.dimensions != 2 or not observable.factor or (viscous and weighting[1]):
        return None
    place = observable.point, observable.component
    oracle = partial(PointVelocity, *weighting, *place, _viscous=viscous)
    slowest = 1.0 if viscous == math.inf else math.sqrt(1 + viscous)
    return Computed(observable.factor * slowest, velocity_norm(*weighting, viscous), oracle)


def require_sparse_states(sde: SDE) -> None:
    """Raise ``TooLargeError`` if one query leaves more amplitudes than a simulator can hold."""
    if isinstance(sde, Flow | ThermalFlow):
        # Val_c takes one mode of a flow to N pairs, so even a sparse state is a tensor's size.
        lazy(sde).require_tensor()

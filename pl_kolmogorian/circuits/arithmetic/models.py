"""What the models hand to a layout. Nothing else in ``circuits`` tells one model from another."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...models.kinds import Consecutive, EulerBardina, Flow, Numbering, Ring, Velocity
from ...problem.conditions import require_divergence_free
from ...problem.errors import ProblemError
from ...problem.observables import Observable
from ...problem.sde import QuadraticSDE
from ..template import Template
from .euler_bardina import euler_bardina_oracles, triad_precision
from .oracles import ArithmeticOracles, coupling_scale
from .ring import ring_oracles
from .velocity import PointVelocity, velocity_norm
from .weights import checked_flow


class Arithmetic(NamedTuple):
    """What a model with arithmetic oracles offers.

    Attributes:
        numbering: what an index register holds for each mode.
        coincidences: rows ``(i, j, k)``, with every way that an entry's indices can coincide.
        oracles: makes them within a rounding, or else the finest. None gives the default.
    """

    numbering: Numbering
    coincidences: np.ndarray
    oracles: Callable[[float | None], ArithmeticOracles]


class Computed(NamedTuple):
    """``factor`` times a linear observable, whose ``Val_u`` has this ``norm`` at any precision."""

    factor: float
    norm: float
    oracle: Callable[[int], Template]


def arithmetic_of(sde: QuadraticSDE) -> Arithmetic:
    """Raises ``ProblemError``, with the reason as its first sentence, if ``sde`` has none."""
    if not isinstance(sde, EulerBardina | Ring):
        raise ProblemError(
            "only rings and the two-dimensional euler_bardina and damped_euler have them"
        )
    if (damping := float(sde.rates.min())) != sde.rates.max():
        raise ProblemError("they need one damping rate for all sites")
    if sde.is_forced:
        raise ProblemError("the equation is forced")
    return _ring(sde, damping) if isinstance(sde, Ring) else _flow(sde, damping)


def obstacle(sde: QuadraticSDE) -> str | None:
    """Why ``sde`` has no arithmetic oracles. If None, it has, and it is divergence-free."""
    try:
        arithmetic_of(sde)
    except ProblemError as error:
        return str(error).partition(". ")[0].rstrip(".")
    return None


def _ring(sde: Ring, damping: float) -> Arithmetic:
    require_divergence_free(short := sde.shortened())
    return Arithmetic(
        Consecutive(sde.size),
        short.indices,
        lambda rounding: ring_oracles(sde.size, sde.stencil, damping, sde.noise),
    )


def _flow(sde: EulerBardina, damping: float) -> Arithmetic:
    if sde.dimensions != 2:
        raise ProblemError("the flow has three dimensions, and they serve two")
    flow, scale = (sde.max_wavenumber, sde.alpha, sde.beta), coupling_scale(damping, sde.noise)
    checked_flow(*flow)

    def oracles(rounding: float | None) -> ArithmeticOracles:
        precision = None if rounding is None else triad_precision(flow, scale, rounding)
        return euler_bardina_oracles(*flow, damping, sde.noise, precision=precision)

    # Two equal wave vectors make the triad collinear, and its coefficient 0.
    return Arithmetic(sde.numbering, np.array([[0, 1, 2]]), oracles)


def computed(observable: Observable, numbering: Numbering) -> Computed | None:
    """``observable``, if on these registers its ``Val_u`` is computed rather than listed."""
    if not isinstance(observable, Velocity) or isinstance(numbering, Consecutive):
        return None
    if observable.flow.dimensions != 2 or not observable.factor:
        return None
    oracle = partial(PointVelocity, *observable.filter, observable.point, observable.component)
    return Computed(observable.factor, velocity_norm(*observable.filter), oracle)


def require_sparse_states(sde: QuadraticSDE) -> None:
    """Raise ``TooLargeError`` if one query leaves more amplitudes than a simulator can hold."""
    if isinstance(sde, Flow):
        # Val_c takes one mode of a flow to N pairs, so even a sparse state is a tensor's size.
        sde.require_tensor()

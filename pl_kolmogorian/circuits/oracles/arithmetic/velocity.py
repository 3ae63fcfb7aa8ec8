"""``Val_u`` for the velocity of a flow at a point, which involves every mode."""

import math

from numpy.typing import ArrayLike

from ....errors import ProblemError
from ....problem import checks
from ...gates.template import Template, WiresLike
from ...gates.workspace import Workspace
from .envelope import Envelope, envelope_norm, filter_levels
from .integers import negate
from .triads import components, pack
from .weights import WeighWave, checked_flow


def velocity_norm(max_wavenumber: float, alpha: float, beta: float, viscous: float = 0.0) -> float:
    """The ``α`` of ``PointVelocity``, at every point and precision."""
    numbering, (_, length) = checked_flow(max_wavenumber, alpha, beta, viscous)
    return envelope_norm(filter_levels(numbering.x_bits, length))


class PointVelocity(Template):
    """``|0⟩ → Σ b_i |i⟩ / α + junk``, for the ``b`` of ``velocity_at(..., filtered=True)``.

    That is ``b_i = √2 w(p_i) sin(2π p_i·point) p_i⊥[component] / ‖p_i‖``. With ``alpha=0`` it is
    the unfiltered velocity, whose norm grows with ``max_wavenumber``. The norm of the error in
    ``b`` is at most ``error``. The register is ``"i"``, and holds a wave vector.
    """

    def __init__(
        self,
        max_wavenumber: float,
        alpha: float,
        beta: float,
        point: ArrayLike,
        component: int,
        precision: int = 20,
        wires: WiresLike = None,
        *,
        _viscous: float = 0.0,
    ) -> None:
        numbering, (_, length) = checked_flow(max_wavenumber, alpha, beta, _viscous)
        point = checks.finite_array("point", point)
        if point.shape != (2,):
            raise ProblemError(f"point must be two coordinates. It has shape {point.shape}.")
        if checks.integer("component", component, least=0) > 1:
            raise ProblemError(f"component must be 0 or 1, not {component}.")
        levels = filter_levels(numbering.x_bits, length)
        weigh = WeighWave(numbering, levels, length, precision, 1 - int(component))
        space = Workspace()
        index, (sign, cosine) = space.take(numbering.bits, "i"), space.take(2, "junk")
        p = components(sign, index, numbering.x_bits)
        space.apply(Envelope(levels), *p)
        space.apply(weigh, *p)
        for register, coordinate in zip(p, point.tolist(), strict=True):
            for place, wire in enumerate(reversed(register)):
                turns = math.fmod(coordinate % 1 * 2**place, 1) * (-1 if wire == register[0] else 1)
                space.ry(4 * math.pi * turns, cosine, ((wire, 1),))
        space.x(cosine)
        if component == 0:
            space.phase(math.pi)  # p⊥ is (-y, x).
        # p and -p have one coefficient, so merging them gains the √2.
        pack(space, sign, index, numbering.x_bits)
        negate(space, index, sign)
        space.h(sign)
        self._finish(space, wires, envelope_norm(levels), envelope_norm(levels) * weigh.error)

"""Oracles for the Euler–Bardina flow, of a size polynomial in ``log N``.

With ``a = ±p_j`` and ``b = ±p_k`` signed so that ``a + b = p``, the wave vector of mode ``i``,

    c_ijk = (π / √2) (a × p) (‖a‖² - ‖b‖²) w(p) w(a) w(b) / ‖p‖ ‖a‖ ‖b‖.

``Val_c`` draws ``a`` from an envelope, sums the logarithms of these factors, and keeps the share
of the amplitude that the coefficient is of the envelope.
"""

import math

from ....errors import ProblemError
from ....models.numbering import WaveVectors
from ....problem import checks
from ...gates.template import Template, WiresLike
from ...gates.workspace import Workspace
from .envelope import Envelope, envelope_norm, triad_levels
from .oracles import ArithmeticOracles, EqualDamping, coupling_scale
from .triads import CloseTriad, EulerBardinaPositions, components
from .weights import FINEST, WeighTriad, checked_flow, precision_for

_CONSTANT = math.pi / math.sqrt(2)


def euler_bardina_oracles(
    max_wavenumber: float = 12,
    alpha: float = 1e-2,
    beta: float = 1.6,
    damping: float = 1e-4,
    noise: float = 2.5e-4,
    *,
    precision: int | None = None,
    rounding: float | None = None,
) -> ArithmeticOracles:
    """Oracles for ``models.euler_bardina`` with the same arguments, made without its tensor.

    Their normalisation is bounded as ``max_wavenumber`` grows if ``alpha > 0`` and ``beta > 1``.
    Otherwise they are still right, and it grows.

    Args:
        precision: every coefficient is right to one part in ``2**precision``. From 6 to 32, and
            20 by default.
        rounding: the most that the result's ``rounding`` may be. It sets ``precision``.

    >>> oracles = euler_bardina_oracles(2**8, alpha=1, damping=1, noise=1, rounding=1e-3)
    >>> oracles.numbering.bits, oracles.rounding <= 1e-3
    (19, True)
    """
    scale = coupling_scale(damping, noise)
    numbering, _ = checked_flow(max_wavenumber, alpha, beta)
    if rounding is not None:
        if precision is not None:
            raise ProblemError("Give one of precision and rounding, not both.")
        rounding = checks.positive("rounding", rounding)
        precision = triad_precision((max_wavenumber, alpha, beta), scale, rounding, strict=True)
    precision = 20 if precision is None else precision
    values = EulerBardinaValues(max_wavenumber, alpha, beta, precision, scale)
    return flow_oracles(numbering, values, EqualDamping(numbering.bits, damping))


def flow_oracles(numbering: WaveVectors, values: Template, damping: Template) -> ArithmeticOracles:
    return ArithmeticOracles(
        values,
        EulerBardinaPositions(numbering.max_wavenumber),
        damping,
        numbering=numbering,
        # √2 for the two channels, and √2 for the two places of the blank.
        rounding=2 * values.error,
    )


def triad_precision(
    flow: tuple[float, ...], scale: float, rounding: float, strict: bool = False
) -> int:
    """The roughest precision within ``rounding``. If none is, the finest, unless ``strict``."""
    norm = 2 * scale * triad_norm(*flow)
    if strict and rounding < norm / 2**FINEST:
        needed = math.ceil(math.log2(norm) - math.log2(rounding))
        raise ProblemError(
            f"rounding {rounding:g} needs a precision of {needed} bits, and the most is "
            f"{FINEST}. Allow {1.1 * norm / 2**FINEST:.2g} or more."
        )
    return precision_for(rounding / norm)


def triad_norm(max_wavenumber: float, alpha: float, beta: float, viscous: float = 0.0) -> float:
    """The ``α`` of ``Val_c`` for ``c`` itself, at every precision."""
    numbering, lengths = checked_flow(max_wavenumber, alpha, beta, viscous)
    return _CONSTANT * envelope_norm(triad_levels(numbering.max_square, lengths))


class EulerBardinaValues(Template):
    """``Val_c``: ``|i, 0, 0⟩ → scale Σ c_ijk |i, j, k⟩ / α + junk``.

    Each coefficient is right to the relative error ``error / α``, at most ``2**-precision``. The
    blank, and any value that is no wave vector, give only junk.
    """

    def __init__(
        self,
        max_wavenumber: float,
        alpha: float,
        beta: float,
        precision: int,
        scale: float = 1.0,
        wires: WiresLike = None,
        *,
        _viscous: float = 0.0,
    ) -> None:
        numbering, lengths = checked_flow(max_wavenumber, alpha, beta, _viscous)
        levels = triad_levels(numbering.max_square, lengths)
        norm = checks.positive("scale", scale) * triad_norm(max_wavenumber, alpha, beta, _viscous)
        weigh, space = WeighTriad(numbering, levels, lengths, precision), Workspace()
        i, j, k = (space.take(numbering.bits, role) for role in "ijk")
        signs = space.take(2, "junk")
        a = components(signs[0], j, numbering.x_bits)
        space.lend(k)
        space.apply(Envelope(levels), *a)
        space.apply(weigh, i, *a)
        space.keep(len(k))
        space.apply(CloseTriad(numbering.x_bits, numbering.y_bits), i, j, k, signs)
        self._finish(space, wires, norm, norm * weigh.error)

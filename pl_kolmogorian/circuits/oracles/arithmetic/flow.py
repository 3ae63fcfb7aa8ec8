"""Oracles for the Euler–Bardina flow, of a size polynomial in ``log N``.

With ``a = ±p_j`` and ``b = ±p_k`` signed so that ``a + b = p``, the wave vector of mode ``i``,

    c_ijk = (π / √2) (a × p) (‖a‖² - ‖b‖²) w(p) w(a) w(b) / ‖p‖ ‖a‖ ‖b‖.

``Val_c`` draws ``a`` from an envelope, sums the logarithms of these factors, and keeps the share
of the amplitude that the coefficient is of the envelope. ``Pos_c`` adds the wave vectors of a
triad, ``Val_u`` gives the velocity at a point, which involves every mode, and ``Val_λ`` a rate that
grows with the square of the wave vector.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ....errors import ProblemError
from ....fock.levels import tensor_norm
from ....models.flows import euler_bardina
from ....models.numbering import WaveRates, WaveVectors
from ....problem import checks
from ...gates.builder import Register, address
from ...gates.loading import load
from ...gates.template import Template, WiresLike, Workspace, shared
from .envelope import (
    FINEST,
    Envelope,
    WeighTriad,
    WeighWave,
    checked_flow,
    envelope_norm,
    filter_levels,
    precision_for,
    room_to_unpack,
    square_of,
    triad_levels,
    unpack,
)
from .integers import add, compare, negate
from .oracles import ArithmeticOracles, EqualDamping, coupling_scale

_CONSTANT = math.pi / math.sqrt(2)
# Up to this wavenumber, the norm of the drift is taken from its table.
_TABULATED = 12


def components(sign: int, index: Register, x_bits: int) -> tuple[Register, Register]:
    """Room for signed ``x`` and ``y``, of ``x_bits + 1`` bits, on a register and one more wire."""
    return (sign, *index[:x_bits]), index[-x_bits - 1 :]


def pack(space: Workspace, sign: int, index: Register, x_bits: int) -> None:
    """From ``components`` to the signed number ``x 2^y_bits + y``."""
    x, y = components(sign, index, x_bits)
    space.write(-1, index[x_bits : -len(y)], ((y[0], 1),))
    add(space, y[:1], x, subtract=True)


class ForgetSigns(Template):
    """``|i, j, k, σ, τ⟩ → |i, j, k, 0, 0⟩`` where ``i = (-1)^σ j + (-1)^τ k``, all positive.

    One of the two is subtracted just when the other is the largest of the three.
    """

    def __init__(self, bits: int) -> None:
        space = Workspace()
        i, j, k = (space.take(bits, role) for role in "ijk")
        j_sign, k_sign = space.take(2, "signs")
        k_over_j, k_over_i, j_over_i = space.work(3)
        compare(space, k, j, k_over_j)
        compare(space, k, i, k_over_i)
        compare(space, j, i, j_over_i)
        with space.undoing(0):
            space.x(j_sign, ((k_over_j, 1), (k_over_i, 1)))
            space.x(k_sign, ((k_over_j, 0), (j_over_i, 1)))
        self._finish(space)


class CloseTriad(Template):
    """``|p, a, 0⟩ → |p, ±a, ±(p - a)⟩``, where all three are wave vectors.

    ``a`` comes on the ``components`` of ``"j"`` and the first of ``"signs"``. The signs end in 0.
    """

    def __init__(self, x_bits: int, y_bits: int) -> None:
        space = Workspace()
        i, j, k = (space.take(x_bits + y_bits, role) for role in "ijk")
        j_sign, k_sign = signs = space.take(2, "signs")
        pack(space, j_sign, j, x_bits)
        space.copy(i, k)
        add(space, (j_sign, *j), (k_sign, *k), subtract=True)
        negate(space, j, j_sign)
        negate(space, k, k_sign)
        space.apply(shared(ForgetSigns, len(i)), i, j, k, signs)
        self._finish(space)


class EulerBardinaPositions(Template):
    """``Pos_c``: ``|0, j, k⟩ → (|j + k⟩ + ||j - k|⟩) |j, k⟩ / α``, with ``α = √2``.

    A sum too large for the register is junk. Other sums and differences are listed even where
    their coefficient is 0, or they are no wave vector: ``Val_c`` has no amplitude there.
    """

    def __init__(self, max_wavenumber: float, wires: WiresLike = None) -> None:
        space, bits = Workspace(), WaveVectors(max_wavenumber).bits
        i, j, k = (space.take(bits, role) for role in "ijk")
        j_sign, k_sign, overflow = space.take(3, "junk")
        (k_over_j,) = space.work(1)
        compare(space, k, j, k_over_j)
        with space.undoing(0):
            space.h(k_sign)
            space.x(j_sign, ((k_sign, 1), (k_over_j, 1)))
            space.x(k_sign, ((j_sign, 1),))
        total = (overflow, *i)
        for register, sign in ((j, j_sign), (k, k_sign)):
            # Adding to the complement subtracts.
            start = len(space.steps)
            space.write(-1, total, ((sign, 1),))
            with space.undoing(start):
                add(space, register, total)
        space.apply(shared(ForgetSigns, bits), i, j, k, (j_sign, k_sign))
        self._finish(space, wires, math.sqrt(2))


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


@lru_cache(maxsize=32)
def drift_norm(max_wavenumber: float, alpha: float, beta: float, viscous: float = 0.0) -> float:
    """A bound on the norm of ``c``, as a matrix from ``i`` to ``(j, k)``.

    An envelope's norm bounds each column's, and a pair drives at most two modes. That is several
    times too large, so the triads of long waves, which a filter leaves the strongest, are listed.
    """
    whole = math.sqrt(2) * triad_norm(max_wavenumber, alpha, beta, viscous)
    if viscous or max_wavenumber < _TABULATED + 1:
        return whole
    numbering, lengths = checked_flow(max_wavenumber, alpha, beta)
    rest = envelope_norm(triad_levels(numbering.max_square, lengths, _TABULATED**2))
    low = euler_bardina(_TABULATED, alpha, beta)
    listed = tensor_norm(np.sort(low.indices[:, 1:]), low.indices[:, :1], low.values)
    return min(whole, listed + math.sqrt(2) * _CONSTANT * rest)


class EulerBardinaValues(Template):
    """``Val_c``: ``|i, 0, 0⟩ → scale Σ c_ijk |i, j, k⟩ / α + junk``.

    Each coefficient is right to the relative error ``error / α``, at most ``2**-precision``. The
    blank, and any value that is no wave vector, give only junk.
    """

    #: :meta private: The place of the step that computes, rotates and uncomputes.
    folds_at = 1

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


class ViscousDamping(Template):
    """Leaves the ``"flag"`` at 1 with the probability ``(drag + viscous ‖p‖²) / α``, exactly.

    It draws a digit of ``‖p‖²`` by its place value, and copies that digit. So ``α`` is under twice
    the largest rate. The blank has the rate 0.
    """

    def __init__(self, rates: WaveRates) -> None:
        space, numbering = Workspace(), rates.numbering
        index, (flag,) = space.take(numbering.bits, "i"), space.take(1, "flag")
        p = room_to_unpack(space, index, numbering.x_bits)
        digits = space.work(1)
        space.mark_nonzero(index, digits[0])
        unpack(space, index, numbering.x_bits, p)
        places = numbering.max_square.bit_length()
        digits += square_of(space, p)[::-1][:places]
        values = np.append(rates.drag, rates.viscous * 2.0 ** np.arange(places))
        drawn = space.take(places.bit_length(), "junk")
        with space.undoing(0):
            load(space, drawn, range(len(values)), np.sqrt(values))
            for code in np.flatnonzero(values).tolist():
                space.x(flag, (*address(drawn, code), (digits[code], 1)))
        self._finish(space, alpha=float(values.sum()))

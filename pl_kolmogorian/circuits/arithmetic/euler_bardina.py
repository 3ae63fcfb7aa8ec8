"""Oracles for the Euler–Bardina flow, of a size polynomial in ``log N``.

With ``a = ±p_j`` and ``b = ±p_k`` signed so that ``a + b = p``, the wave vector of mode ``i``,

    c_ijk = (π / √2) (a × p) (‖a‖² - ‖b‖²) w(p) w(a) w(b) / ‖p‖ ‖a‖ ‖b‖.

``Val_c`` draws ``a`` from an envelope, sums the logarithms of these factors, and keeps the share
of the amplitude that the coefficient is of the envelope.
"""

import math
from typing import Any

import numpy as np

from ...problem import checks
from ...problem.errors import ProblemError
from ..builder import Register
from ..template import Template
from .envelope import LEVEL_POINT, Envelope, EnvelopeLevel, shell_levels, shell_weights
from .integers import SquareAdd, add, compare, multiply_add, negate
from .logarithms import Attenuate, Curve, Logarithm
from .numbering import WaveVectors
from .oracles import ArithmeticOracles, EqualDamping, coupling_scale
from .triads import CloseTriad, EulerBardinaPositions
from .workspace import Workspace, shared

# The envelope leaves room for the roughest. The finest is what a double-precision fit allows.
_ROUGHEST, _FINEST = LEVEL_POINT, 32
_LARGEST = {"max_wavenumber": 2**40, "beta": 8}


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
    if rounding is not None:
        if precision is not None:
            raise ProblemError("Give one of precision and rounding, not both.")
        norm = 2 * scale * _envelope_norm(_checked(max_wavenumber, alpha, beta)[1])
        precision = max(
            math.ceil(math.log2(norm) - math.log2(checks.positive("rounding", rounding))), _ROUGHEST
        )
        if precision > _FINEST:
            raise ProblemError(
                f"rounding {rounding:g} needs a precision of {precision} bits, and the most is "
                f"{_FINEST}. Allow {1.1 * norm / 2**_FINEST:.2g} or more."
            )
    precision = 20 if precision is None else precision
    values = EulerBardinaValues(max_wavenumber, alpha, beta, precision, scale)
    numbering = WaveVectors(max_wavenumber)
    return ArithmeticOracles(
        values,
        EulerBardinaPositions(max_wavenumber),
        EqualDamping(numbering.bits, damping),
        numbering=numbering,
        # √2 for the two channels, and √2 for the two places of the blank.
        rounding=2 * values.error,
    )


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
        wires: Any = None,
    ) -> None:
        numbering, levels = _checked(max_wavenumber, alpha, beta)
        precision = checks.integer("precision", precision, least=_ROUGHEST)
        if precision > _FINEST:
            raise ProblemError(f"precision must be at most {_FINEST}, not {precision}.")
        norm = checks.positive("scale", scale) * _envelope_norm(levels)
        weigh = WeighTriad(numbering, levels, Curve(0.5, float(alpha), float(beta) / 2), precision)
        space = Workspace()
        i, j, k = (space.take(numbering.bits, role) for role in "ijk")
        signs, junk = space.take(2, "junk"), space.take(len(weigh.registers["junk"]), "junk")
        a = (signs[0], *j[: numbering.x_bits], *j[-numbering.x_bits - 1 :])
        space.apply(Envelope(levels), a)
        space.apply(weigh, i, a, junk)
        space.apply(CloseTriad(numbering.x_bits, numbering.y_bits), i, j, k, signs)
        self._finish(space, wires, norm, norm * weigh.error)


class WeighTriad(Template):
    """``|p, a, 0⟩ → (c √2 / π) 2^-level |p, a, 0⟩ + junk``, to the relative error ``error``.

    ``length`` is ``log2(‖p‖ / w(p))``, as a function of ``‖p‖²``.
    """

    def __init__(
        self, numbering: WaveVectors, levels: tuple[float, ...], length: Curve, precision: int
    ) -> None:
        # Of the error 2^-precision / ln 2 in the sum, each of the five fits takes an eighth.
        degrees = [curve.degree(2.0**-precision / 8) for curve in (Curve(), length)]
        point = precision + (8 * max(degrees) * (precision + 12)).bit_length()
        most = max(levels) + 3 * float(length(float(numbering.max_square))) + 1
        bits, number_bits = point + int(most).bit_length(), 2 * numbering.x_bits
        of_factor = shared(Logarithm, Curve(), degrees[0], number_bits, bits, point)
        of_length = shared(Logarithm, length, degrees[1], number_bits, bits, point)

        space = Workspace()
        index = space.take(numbering.bits, "i")
        a = space.take(len(levels), "x"), space.take(len(levels), "y")
        junk, total = space.take(bits + 1, "junk"), space.work(bits)
        squares, factors = _measure(space, index, a, numbering.x_bits)
        faults, limit = space.work(5), space.work(len(squares[0]))
        space.write(numbering.max_square, limit)
        space.apply(EnvelopeLevel(levels, bits, point), *a, total)
        for square, too_long in zip(squares, faults[:3], strict=True):
            compare(space, square, limit, too_long)
            space.apply(of_length, square[-number_bits:], total)
        for factor, vanishes in zip(factors, faults[3:], strict=True):
            size = factor[-number_bits:]
            negate(space, size, factor[0])
            space.x(vanishes, tuple((wire, 0) for wire in size))
            space.apply(of_factor, size, total, inverse=True)
        with space.undoing(0):
            for factor in factors:
                space.phase(math.pi, ((factor[0], 1),))
            space.mark_nonzero(faults, junk[0])
            space.apply(shared(Attenuate, bits, point), total, junk)
        error = 2 * of_factor.error + 3 * of_length.error
        self._finish(space, error=math.expm1(math.log(2) * error))


def _measure(
    space: Workspace, index: Register, a: tuple[Register, Register], x_bits: int
) -> tuple[list[Register], list[Register]]:
    """Compute ``‖p‖²``, ``‖a‖²`` and ``‖b‖²``, and then ``a × p`` and ``‖a‖² - ‖b‖²``.

    The registers hold ``‖p‖²`` for any index, and the rest whenever ``p`` is a wave vector.
    """
    p = space.work(x_bits + 2), index[x_bits:]
    space.copy(index[:x_bits], p[0])
    # A negative y has borrowed from x.
    add(space, p[1][:1], p[0])
    b = space.work(x_bits + 2), space.work(x_bits + 2)
    for whole, part, remainder in zip(p, a, b, strict=True):
        add(space, whole, remainder, signed=True)
        add(space, part, remainder, signed=True, subtract=True)
    *squares, cross, difference = (space.work(2 * x_bits + 3) for _ in range(5))
    for vector, square in zip((p, a, b), squares, strict=True):
        for component in vector:
            space.apply(shared(SquareAdd, len(component), len(square)), component, square)
    multiply_add(space, a[0], p[1], cross)
    multiply_add(space, a[1], p[0], cross, subtract=True)
    space.copy(squares[1], difference)
    add(space, squares[2], difference, subtract=True)
    return squares, [cross, difference]


def _checked(
    max_wavenumber: float, alpha: float, beta: float
) -> tuple[WaveVectors, tuple[float, ...]]:
    numbering = WaveVectors(max_wavenumber)
    alpha, beta = checks.nonnegative("alpha", alpha), checks.nonnegative("beta", beta)
    for name, value in (("max_wavenumber", numbering.max_wavenumber), ("beta", beta)):
        if value > _LARGEST[name]:
            raise ProblemError(
                f"{name} must be at most {_LARGEST[name]} for arithmetic oracles, not {value:g}: "
                "their constants are worked out in double precision."
            )
    return numbering, shell_levels(numbering.max_square, alpha, beta)


def _envelope_norm(levels: tuple[float, ...]) -> float:
    return math.pi / math.sqrt(2) * float(np.exp2(np.logaddexp2.reduce(shell_weights(levels)) / 2))

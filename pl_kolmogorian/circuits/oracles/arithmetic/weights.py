"""Cutting an envelope down to a product of whole numbers and filter weights."""

import itertools
import math

from ....errors import ProblemError
from ....models.numbering import WaveVectors
from ....problem import checks
from ...gates.builder import Register, equals
from ...gates.template import Template
from ...gates.workspace import Workspace, shared
from .envelope import LEVEL_POINT, EnvelopeLevel
from .integers import Cross, SquaredLength, add, compare, negate
from .logarithms import Attenuate, Curve, Fit, Lengths, Logarithm

#: The envelope leaves room for the roughest. The finest is what a double-precision fit allows.
ROUGHEST, FINEST = LEVEL_POINT, 32
_LARGEST = {"max_wavenumber": 2**40, "beta": 8}

Vector = tuple[Register, Register]


def checked_flow(
    max_wavenumber: float, alpha: float, beta: float, viscous: float = 0.0
) -> tuple[WaveVectors, Lengths]:
    """The numbering, and ``log2(‖p‖ / w(p))`` as a function of ``‖p‖²``.

    With ``viscous``, there is no filter. Instead the rates go as ``1 + viscous ‖p‖²``, or as
    ``‖p‖²`` if it is infinite, and the variances as their inverse.
    """
    numbering = WaveVectors(max_wavenumber)
    alpha, beta = checks.nonnegative("alpha", alpha), checks.nonnegative("beta", beta)
    for name, value in (("max_wavenumber", numbering.max_wavenumber), ("beta", beta)):
        if value > _LARGEST[name]:
            raise ProblemError(
                f"{name} must be at most {_LARGEST[name]} for arithmetic oracles, not {value:g}: "
                "their constants are worked out in double precision."
            )
    if viscous == math.inf:
        return numbering, Lengths(Curve(0.0), Curve(1.0))
    if viscous:
        return numbering, Lengths(Curve(0.5, viscous, 1, -0.5), Curve(0.5, viscous, 1, 0.5))
    return numbering, Lengths(*[Curve(0.5, alpha, beta / 2)] * 2)


def precision_for(relative: float) -> int:
    """The roughest precision within a ``relative`` error, or else the finest that there is."""
    return math.ceil(-math.log2(min(max(relative, 2.0**-FINEST), 2.0**-ROUGHEST)))


class WeighTriad(Template):
    """``|p, a, 0⟩ → (c √2 / π) 2^-level |p, a, 0⟩ + junk``, to the relative error ``error``."""

    def __init__(
        self, numbering: WaveVectors, levels: tuple[float, ...], lengths: Lengths, precision: int
    ) -> None:
        space, x_bits = Workspace(), numbering.x_bits
        index = space.take(numbering.bits, "i")
        a = space.take(x_bits + 1, "x"), space.take(x_bits + 1, "y")
        p = room_to_unpack(space, index, x_bits)
        b = space.work(x_bits + 2), space.work(x_bits + 2)
        unpack(space, index, x_bits, p)
        for whole, part, remainder in zip(p, a, b, strict=True):
            space.copy(whole, remainder)
            add(space, part, remainder, signed=True, subtract=True)
        with space.undoing(0):
            squares = [square_of(space, vector) for vector in (p, a, b)]
            cross = space.keep(2 * x_bits + 4)
            space.apply(shared(Cross, x_bits + 1, x_bits + 2), *a, *p, cross)
        space.lend(p[0] + p[1][: -numbering.y_bits] + b[0] + b[1])
        difference = space.work(len(squares[1]))
        space.copy(squares[1], difference)
        add(space, squares[2], difference, subtract=True)
        divisors = list(zip(squares, (*lengths, lengths.driving), strict=True))
        error = _weigh(space, numbering, levels, precision, a, divisors, [cross, difference])
        self._finish(space, error=error)


class WeighWave(Template):
    """``|p, 0⟩ → (p[axis] w(p) / ‖p‖) 2^-level |p, 0⟩ + junk``, to the relative error ``error``."""

    def __init__(
        self,
        numbering: WaveVectors,
        levels: tuple[float, ...],
        length: Curve,
        precision: int,
        axis: int,
    ) -> None:
        space, x_bits = Workspace(), numbering.x_bits
        p = space.take(x_bits + 1, "x"), space.take(x_bits + 1, "y")
        square = square_of(space, p)
        factor = space.work(len(square))
        add(space, p[axis], factor, signed=True)
        error = _weigh(space, numbering, levels, precision, p, [(square, length)], [factor])
        self._finish(space, error=error)


def room_to_unpack(space: Workspace, index: Register, x_bits: int) -> Vector:
    """For signed ``x`` and ``y``: wide enough unless ``p`` is too long, and that is noticed."""
    return space.work(x_bits + 2), space.work(2 * x_bits + 2 - len(index)) + index[x_bits:]


def unpack(space: Workspace, index: Register, x_bits: int, p: Vector) -> None:
    space.copy(index[:x_bits], p[0])
    # A negative y has borrowed from x.
    add(space, index[x_bits : x_bits + 1], p[0])
    space.write(-1, p[1][: x_bits - len(index)], ((index[x_bits], 1),))


def square_of(space: Workspace, vector: Vector) -> Register:
    square = space.keep(2 * len(vector[0]))
    space.apply(shared(SquaredLength, len(vector[0])), *vector, square)
    return square


def _fits(curves: list[Curve], number_bits: int, precision: int) -> list[Fit]:
    """On the fewest bits with which 2 to the sum is right to one part in ``2**precision``."""
    allowed = math.log1p(2.0**-precision) / math.log(2)
    # The polynomials take up to 60% of that, and the last places the rest.
    misfit = 0.6 * allowed / len(curves)
    for point in itertools.count(precision):
        fits = {curve: Fit(curve, number_bits, point, misfit) for curve in set(curves)}
        if sum(fits[curve].error for curve in curves) <= allowed:
            break
    return [fits[curve] for curve in curves]


def _weigh(
    space: Workspace,
    numbering: WaveVectors,
    levels: tuple[float, ...],
    precision: int,
    drawn: Vector,
    divisors: list[tuple[Register, Curve]],
    factors: list[Register],
) -> float:
    """Leave the amplitude ``Π factors / 2^(Σ curve(square) + level)``, and undo all else.

    It is 0 if a square is too large for a wave vector. Returns a bound on its relative error.
    """
    precision = checks.integer("precision", precision, least=ROUGHEST)
    if precision > FINEST:
        raise ProblemError(f"precision must be at most {FINEST}, not {precision}.")
    number_bits = 2 * numbering.x_bits
    squares = [square for square, _ in divisors]
    logged = [each for each in divisors if each[1] != Curve(0.0)]
    longest = math.fsum(max(c(1.0), c(float(numbering.max_square))) for _, c in logged)
    logged += [(factor, Curve(-1)) for factor in factors]
    fits, most = _fits([c for _, c in logged], number_bits, precision), max(levels) + longest + 1
    point = fits[0].point
    bits = point + int(most).bit_length()

    too_long, vanishing = space.work(len(squares)), space.work(len(factors))
    limit, start = space.keep(max(map(len, squares))), len(space.steps)
    space.write(numbering.max_square, limit)
    with space.undoing(start):
        for square, fault in zip(squares, too_long, strict=True):
            compare(space, square, limit[-len(square) :], fault)
    space.lend(limit)
    for factor, fault in zip(factors, vanishing, strict=True):
        negate(space, factor[-number_bits:], factor[0])
        space.x(fault, equals(factor[-number_bits:], 0))
    total = space.keep(bits)
    space.apply(EnvelopeLevel(levels, bits, point), *drawn, total)
    logarithms = {fit: Logarithm(fit, bits) for fit in dict.fromkeys(fits)}
    for (number, _), fit in zip(logged, fits, strict=True):
        kept = space.keep(len(logarithms[fit].registers["kept"]))
        space.apply(logarithms[fit], number[-number_bits:], total, kept)
    with space.undoing(0):
        for factor in factors:
            space.phase(math.pi, ((factor[0], 1),))
        failed = space.take(1, "junk")
        space.mark_nonzero(too_long + vanishing, failed[0])
        space.apply(shared(Attenuate, bits, point), total, failed)
    return math.expm1(math.log(2) * sum(fit.error for fit in fits))

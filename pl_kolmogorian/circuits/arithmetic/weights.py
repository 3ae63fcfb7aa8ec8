"""Cutting an envelope down to a product of whole numbers and filter weights."""

import math

from ...models.kinds import WaveVectors
from ...problem import checks
from ...problem.errors import ProblemError
from ..builder import Register, equals
from ..template import Template
from .envelope import LEVEL_POINT, EnvelopeLevel
from .integers import SquareAdd, add, compare, multiply_add, negate
from .logarithms import Attenuate, Curve, Logarithm
from .workspace import Workspace, shared

#: The envelope leaves room for the roughest. The finest is what a double-precision fit allows.
ROUGHEST, FINEST = LEVEL_POINT, 32
_LARGEST = {"max_wavenumber": 2**40, "beta": 8}

Vector = tuple[Register, Register]


def checked_flow(max_wavenumber: float, alpha: float, beta: float) -> tuple[WaveVectors, Curve]:
    """The numbering, and ``log2(‖p‖ / w(p))`` as a function of ``‖p‖²``."""
    numbering = WaveVectors(max_wavenumber)
    alpha, beta = checks.nonnegative("alpha", alpha), checks.nonnegative("beta", beta)
    for name, value in (("max_wavenumber", numbering.max_wavenumber), ("beta", beta)):
        if value > _LARGEST[name]:
            raise ProblemError(
                f"{name} must be at most {_LARGEST[name]} for arithmetic oracles, not {value:g}: "
                "their constants are worked out in double precision."
            )
    return numbering, Curve(0.5, alpha, beta / 2)


def precision_for(relative: float) -> int:
    """The roughest precision within a ``relative`` error, or else the finest that there is."""
    return math.ceil(-math.log2(min(max(relative, 2.0**-FINEST), 2.0**-ROUGHEST)))


class WeighTriad(Template):
    """``|p, a, 0⟩ → (c √2 / π) 2^-level |p, a, 0⟩ + junk``, to the relative error ``error``."""

    def __init__(
        self, numbering: WaveVectors, levels: tuple[float, ...], length: Curve, precision: int
    ) -> None:
        space, x_bits = Workspace(), numbering.x_bits
        index = space.take(numbering.bits, "i")
        a = space.take(x_bits + 1, "x"), space.take(x_bits + 1, "y")
        p = space.work(x_bits + 2), index[x_bits:]
        space.copy(index[:x_bits], p[0])
        # A negative y has borrowed from x.
        add(space, p[1][:1], p[0])
        # Wide enough unless p is too long, and that is noticed.
        b = space.work(x_bits + 2), space.work(x_bits + 2)
        for whole, part, remainder in zip(p, a, b, strict=True):
            add(space, whole, remainder, signed=True)
            add(space, part, remainder, signed=True, subtract=True)
        squares = [_square(space, vector, x_bits) for vector in (p, a, b)]
        cross, difference = space.work(len(squares[0])), space.work(len(squares[0]))
        multiply_add(space, a[0], p[1], cross)
        multiply_add(space, a[1], p[0], cross, subtract=True)
        space.copy(squares[1], difference)
        add(space, squares[2], difference, subtract=True)
        error = _weigh(space, numbering, levels, length, precision, a, squares, [cross, difference])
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
        square = _square(space, p, x_bits)
        factor = space.work(len(square))
        add(space, p[axis], factor, signed=True)
        error = _weigh(space, numbering, levels, length, precision, p, [square], [factor])
        self._finish(space, error=error)


def _square(space: Workspace, vector: Vector, x_bits: int) -> Register:
    square = space.work(2 * x_bits + 3)
    for component in vector:
        space.apply(shared(SquareAdd, len(component), len(square)), component, square)
    return square


def _weigh(
    space: Workspace,
    numbering: WaveVectors,
    levels: tuple[float, ...],
    length: Curve,
    precision: int,
    drawn: Vector,
    squares: list[Register],
    factors: list[Register],
) -> float:
    """Leave the amplitude ``Π factors / 2^(Σ length(squares) + level)``, and undo all else.

    It is 0 if a square is too large for a wave vector. Returns a bound on its relative error.
    """
    precision = checks.integer("precision", precision, least=ROUGHEST)
    if precision > FINEST:
        raise ProblemError(f"precision must be at most {FINEST}, not {precision}.")
    # The sum may be out by 2^-precision / ln 2. Each of up to five fits takes 2^-precision / 8,
    # and about as much again for its last places.
    degrees = [curve.degree(2.0**-precision / 8) for curve in (Curve(), length)]
    point = precision + (8 * max(degrees) * (precision + 12)).bit_length()
    most = max(levels) + len(squares) * float(length(float(numbering.max_square))) + 1
    bits, number_bits = point + int(most).bit_length(), 2 * numbering.x_bits
    of_factor = shared(Logarithm, Curve(), degrees[0], number_bits, bits, point)
    of_length = shared(Logarithm, length, degrees[1], number_bits, bits, point)

    total, limit = space.work(bits), space.work(len(squares[0]))
    too_long, vanishing = space.work(len(squares)), space.work(len(factors))
    space.write(numbering.max_square, limit)
    space.apply(EnvelopeLevel(levels, bits, point), *drawn, total)
    for square, fault in zip(squares, too_long, strict=True):
        compare(space, square, limit, fault)
        space.apply(of_length, square[-number_bits:], total)
    for factor, fault in zip(factors, vanishing, strict=True):
        size = factor[-number_bits:]
        negate(space, size, factor[0])
        space.x(fault, equals(size, 0))
        space.apply(of_factor, size, total, inverse=True)
    with space.undoing(0):
        for factor in factors:
            space.phase(math.pi, ((factor[0], 1),))
        failed = space.take(1, "junk")
        space.mark_nonzero(too_long + vanishing, failed[0])
        space.apply(shared(Attenuate, bits, point), total, failed)
    error = len(factors) * of_factor.error + len(squares) * of_length.error
    return math.expm1(math.log(2) * error)

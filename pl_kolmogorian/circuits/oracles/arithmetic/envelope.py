"""Bounds on a flow's coefficients that are constant on dyadic shells, and their states.

Shell 0 is the square of vectors with components in ``-1 .. 0``. Shell ``s`` is the square
``-2^s .. 2^s - 1``, less the earlier shells. An oracle draws from such an envelope, and cuts it
down to a product of whole numbers and filter weights.
"""

import itertools
import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from ....errors import ProblemError
from ....models.numbering import WaveVectors
from ....problem import checks
from ...gates.builder import Register, equals
from ...gates.template import Template, Workspace, shared
from .integers import SquaredLength, add, compare, negate
from .logarithms import Attenuate, Lengths, Logarithm, PiecewiseFit, SmoothFunction

#: Levels are multiples of 2 to minus this power, so that fixed point holds them exactly.
LEVEL_POINT = 6
_CELLS_PER_DOUBLING = 4
#: The envelope leaves room for the roughest. The finest is what a double-precision fit allows.
ROUGHEST, FINEST = LEVEL_POINT, 32
_LARGEST = {"max_wavenumber": 2**40, "beta": 8}
Vector = tuple[Register, Register]


@lru_cache(maxsize=32)
def triad_levels(max_square: int, lengths: Lengths, beyond: int = 0) -> tuple[float, ...]:
    """For each shell, ``log2`` of a bound on ``|c| √2 / π`` over the triads with ``a`` in it.

    In a triad ``p = a + b``, that is ``|a × b| |‖a‖² - ‖b‖²| w(p) w(a) w(b) / ‖p‖ ‖a‖ ‖b‖``. The
    three lengths are cut into cells, and each cell is bounded from its ends. Only triads with a
    squared length above ``beyond`` need be covered.
    """
    steps = np.arange(_CELLS_PER_DOUBLING * max_square.bit_length() + 1)
    edges = np.unique(np.minimum(np.ceil(2.0 ** (steps / _CELLS_PER_DOUBLING)), max_square + 1.0))
    first, last = edges[:-1], edges[1:] - 1
    low, high = np.sqrt(first), np.sqrt(last)
    log_driven, log_filter = (np.maximum(_filter(c, first), _filter(c, last)) for c in lengths)
    p_low, p_high, b_low, b_high = low[:, None], high[:, None], low, high
    by_cell = []
    for a_low, a_high, own in zip(low, high, log_filter, strict=True):
        longest = np.maximum(np.maximum(p_low, b_low), a_low)
        closes = 2 * longest <= (p_high + b_high + a_high) * (1 + 1e-12)
        closes &= np.maximum(np.maximum(p_high, b_high), a_high) > math.sqrt(beyond)
        # |a × b| is at most the product of the two shorter sides.
        gap = np.minimum(p_high, np.maximum(a_high - b_low, b_high - a_low))
        by_sides = gap * np.minimum((a_high + b_high) / longest, 2)
        # The numerator is also ‖p‖² ‖a - b‖² |sin 2φ| / 4, with φ the angle from p to a - b.
        ratio = np.maximum(a_high / b_low, b_high / a_low)
        by_median = p_high * ((ratio + 1 / ratio) / 2 - p_low**2 / (4 * a_high * b_high))
        shape = np.maximum(np.minimum(by_sides, by_median), 2.0**-10)
        by_cell.append((np.log2(shape) + log_driven[:, None] + log_filter)[closes].max() + own)
    bounds = [
        np.array(by_cell)[(last >= 4.0 ** (shell - 1)) & (first <= 2 * 4.0**shell)].max()
        for shell in range(math.isqrt(max_square).bit_length() + 1)
    ]
    return _rounded_up(bounds)


def filter_levels(x_bits: int, length: SmoothFunction) -> tuple[float, ...]:
    """For each shell, ``log2`` of a bound on the filter ``w``."""
    nearest = [max(4.0 ** (shell - 1), 1) for shell in range(x_bits + 1)]
    return _rounded_up(_filter(length, np.array(nearest)))


def _filter(length: SmoothFunction, squares: np.ndarray) -> np.ndarray:
    """``log2 w``, where ``length`` is that of ``‖p‖ / w``. It only rises, or only falls."""
    return -length._replace(power=length.power - 0.5)(squares)


def _rounded_up(bounds: Iterable[float]) -> tuple[float, ...]:
    """With room for a rounding of one part in ``2^LEVEL_POINT`` in what they bound."""
    return tuple((math.ceil(bound * 2**LEVEL_POINT) + 2) / 2**LEVEL_POINT for bound in bounds)


def envelope_norm(levels: tuple[float, ...]) -> float:
    return float(np.exp2(np.logaddexp2.reduce(_shell_weights(levels)) / 2))


def _shell_weights(levels: tuple[float, ...]) -> np.ndarray:
    """``log2`` of the envelope's squared norm on each shell."""
    points = [4.0] + [3 * 4.0**shell for shell in range(1, len(levels))]
    return np.log2(points) + 2 * np.array(levels)


class Envelope(Template):
    """``|0, 0⟩ → Σ 2^level |x, y⟩``, normalised, with no junk. Both are signed."""

    def __init__(self, levels: tuple[float, ...]) -> None:
        space = Workspace()
        x, y = space.take(len(levels), "x"), space.take(len(levels), "y")
        marks = space.work(len(levels) - 1)
        weights = _shell_weights(levels)
        shares = np.exp2(weights - np.logaddexp2.accumulate(weights))[::-1]
        # From the top bit down. The first pair of bits that is not 00 settles the shell.
        for place in range(len(marks)):
            high, low, third = x[place + 1], y[place + 1], shares[place] / 3
            unsettled = ((marks[place - 1], 0),) if place else ()
            space.ry(2 * math.asin(math.sqrt(2 * third)), high, unsettled)
            space.h(low, (*unsettled, (high, 1)))
            alone = min(third / (1 - 2 * third), 1)
            space.ry(2 * math.asin(math.sqrt(alone)), low, (*unsettled, (high, 0)))
            for wire in (high, low) if place else ():
                space.h(wire, ((marks[place - 1], 1),))
            _mark(space, x, y, marks, place)
        for place in reversed(range(len(marks))):
            _mark(space, x, y, marks, place)
        for register in (x, y):
            space.h(register[0])
            space.write(-1, register[1:], ((register[0], 1),))
        self._finish(space)


class EnvelopeLevel(Template):
    """``|x, y, 0⟩ → |x, y, level⟩``, on ``bits`` bits of which ``point`` follow the point."""

    def __init__(self, levels: tuple[float, ...], bits: int, point: int) -> None:
        space = Workspace()
        x, y = space.take(len(levels), "x"), space.take(len(levels), "y")
        total, marks = space.take(bits, "total"), space.work(len(levels) - 1)
        for register in (x, y):
            space.write(-1, register[1:], ((register[0], 1),))
        for place in range(len(marks)):
            _mark(space, x, y, marks, place)
        numbers = [round(level * 2**point) for level in levels]
        with space.undoing(0):
            space.write(numbers[0], total)
            for mark, inner, outer in zip(reversed(marks), numbers, numbers[1:], strict=False):
                space.write(inner ^ outer, total, ((mark, 1),))
        self._finish(space)


def _mark(space: Workspace, x: Register, y: Register, marks: Register, place: int) -> None:
    """Flip ``marks[place]`` if ``x`` or ``y`` has a 1 at that place below its sign, or above."""
    above = marks[place - 1 : place] if place else ()
    space.mark_nonzero((*above, x[place + 1], y[place + 1]), marks[place])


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
        return numbering, Lengths(SmoothFunction(0.0), SmoothFunction(1.0))
    if viscous:
        return numbering, Lengths(
            SmoothFunction(0.5, viscous, 1, -0.5), SmoothFunction(0.5, viscous, 1, 0.5)
        )
    return numbering, Lengths(*[SmoothFunction(0.5, alpha, beta / 2)] * 2)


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
        side = space.work(x_bits + 2), space.work(x_bits + 2)
        unpack(space, index, x_bits, p)
        with space.undoing(0):
            squares = [square_of(space, p), square_of(space, a)]
            squares.append(_square_of_sum(space, p, a, (True, True), side))
            # ‖p + a⊥‖² is ‖p‖² + ‖a‖² + 2 a × p, and a square costs half of what two products do.
            doubled = _square_of_sum(space, p, a[::-1], (True, False), side)
        for square in squares[:2]:
            add(space, square, doubled, subtract=True)
        cross = doubled[:-1]
        space.lend(p[0] + p[1][: -numbering.y_bits] + side[0] + side[1] + doubled[-1:])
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
        length: SmoothFunction,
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


def _square_of_sum(
    space: Workspace, first: Vector, second: Vector, subtract: tuple[bool, bool], room: Vector
) -> Register:
    """``‖first ± second‖²``, with a sign for each component. ``room`` starts and ends in 0."""
    start = len(space.steps)
    for whole, part, is_less, total in zip(first, second, subtract, room, strict=True):
        space.copy(whole, total)
        add(space, part, total, signed=True, subtract=is_less)
    with space.undoing(start):
        return square_of(space, room)


def _fits(curves: list[SmoothFunction], number_bits: int, precision: int) -> list[PiecewiseFit]:
    """On the fewest bits with which 2 to the sum is right to one part in ``2**precision``."""
    allowed = math.log1p(2.0**-precision) / math.log(2)
    # The polynomials take up to 60% of that, and the last places the rest.
    misfit = 0.6 * allowed / len(curves)
    for point in itertools.count(precision):
        fits = {curve: PiecewiseFit(curve, number_bits, point, misfit) for curve in set(curves)}
        if sum(fits[curve].error for curve in curves) <= allowed:
            break
    return [fits[curve] for curve in curves]


def _weigh(
    space: Workspace,
    numbering: WaveVectors,
    levels: tuple[float, ...],
    precision: int,
    drawn: Vector,
    divisors: list[tuple[Register, SmoothFunction]],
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
    logged = [each for each in divisors if each[1] != SmoothFunction(0.0)]
    longest = math.fsum(max(c(1.0), c(float(numbering.max_square))) for _, c in logged)
    logged += [(factor, SmoothFunction(-1)) for factor in factors]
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

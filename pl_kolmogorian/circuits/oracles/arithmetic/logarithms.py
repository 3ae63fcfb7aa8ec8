"""From whole numbers to logarithms in fixed point, and from a logarithm to an amplitude.

A product becomes a sum, and its rounding becomes a relative error, however small the product is.
"""

import math
from typing import NamedTuple

import numpy as np

from ...gates.template import Template, Workspace, shared
from .integers import Lookup, Normalise, add, swaps_that_pay

# Covers the double-precision fit, relative to the largest value of the curve.
_FIT_ROUNDING = 2.0**-47


class SmoothFunction(NamedTuple):
    """``F(n) = log2(n^power (1 + weight · n^exponent)^outer)``. The default is ``log2 n``."""

    power: float = 1.0
    weight: float = 0.0
    exponent: float = 0.0
    outer: float = 1.0

    def __call__(self, n: np.ndarray | float) -> np.ndarray:
        log = np.log2(n)
        offset = math.log2(self.weight) if self.weight else -math.inf
        return self.power * log + self.outer * np.logaddexp2(0, offset + self.exponent * log)

    def misfit(self, degree: int, piece_bits: int) -> float:
        """A bound on the error of Chebyshev interpolation on ``2**piece_bits`` pieces an octave.

        On the disc ``|z - n| <= n / max(exponent, 1)``, ``z^exponent`` has a positive real part. So
        ``z F'(z) ln 2`` is within ``|h|`` of ``power + h``, for ``h = outer · exponent / 2``, and
        Parseval's identity bounds the Taylor coefficients of ``F'``.
        """
        half = self.outer * self.exponent / 2 if self.weight else 0.0
        steep = max(self.exponent, 1)
        varying = abs(half) * math.hypot(*(steep**order for order in range(degree + 1)))
        taylor = (abs(self.power + half) + varying) / math.log(2) / (degree + 1)
        return 2 * taylor * 2.0 ** (-(piece_bits + 2) * (degree + 1))


class Lengths(NamedTuple):
    """``log2`` of what a triad's coefficient is divided by, as a function of each ``‖p‖²``.

    Attributes:
        driven: for the mode that the triad drives.
        driving: for each of the two others. It also weights a mode's share in the velocity.
    """

    driven: SmoothFunction
    driving: SmoothFunction


class PiecewiseFit:
    """Piecewise polynomials for ``F`` on numbers of ``number_bits`` bits, in fixed point.

    Their degree and their pieces are the cheapest whose misfit is within ``allowed``.

    Attributes:
        is_periodic: whether one octave serves for all, with a whole number added.
        table: a row for each shift and piece, in units of ``2**-point``. Its variable runs over
            ``-1 .. 1``, and has a digit ``±1`` for each bit that follows those of the piece.
        widths: the bits that each partial sum of Horner's rule needs, from the constant up.
        digits: how many of the variable's digits the product with each higher sum takes.
        error: a bound on the error of the whole evaluation.
    """

    def __init__(self, curve: SmoothFunction, number_bits: int, point: int, allowed: float) -> None:
        self.curve, self.number_bits, self.point = curve, number_bits, point
        self.is_periodic = not curve.weight and abs(curve.power) == 1
        octaves = 1 if self.is_periodic else number_bits
        choices = [(0, number_bits - 1)] + [
            (degree, bits)
            for degree in range(1, 16)
            for bits in range(number_bits - 1)
            if curve.misfit(degree, bits) <= allowed
        ]
        # Toffolis: one for each row, and about this many for each product.
        degree, bits = min(choices, key=lambda c: octaves * 2 ** c[1] + 0.7 * point**2 * c[0])
        self.piece_bits, rest = bits, number_bits - 1 - bits

        nodes = (1 + np.polynomial.chebyshev.chebpts1(degree + 1)) / 2 if rest else np.zeros(1)
        shift, piece = np.indices((octaves, 2**bits)).reshape(2, -1, 1)
        values = curve(2.0 ** (number_bits - 1 - shift) * (1 + (piece + nodes) / 2**bits))
        powers = np.vander(2 * nodes - 1 + 2.0**-rest, increasing=True)
        table = np.linalg.solve(powers, (values - values[:, :1]).T).T
        table[:, 0] += values[:, 0]
        misfit = curve.misfit(degree, bits) if rest else 0
        self.error = misfit + _FIT_ROUNDING * (1 + np.abs(table).max())

        table *= 2.0**point
        # Each partial sum is at most its later coefficients and their rounding, in size.
        reach = np.cumsum(np.abs(table[:, ::-1]) + 64, axis=1).max(axis=0)[::-1]
        self.widths = [int(size).bit_length() + 1 for size in reach]
        self.digits = [min(width - 1, rest) for width in self.widths[1:]]
        # A digit's term falls short by up to one last place, and half of that is made up here.
        # The skipped digits together are worth one more, and a coefficient's rounding a half.
        self.table = np.rint(table + np.array([*self.digits, 0]) / 2)
        self.error += (sum(self.digits) / 2 + degree + (degree + 1) / 2) / 2**point


class Logarithm(Template):
    """``|n, y, 0⟩ → |·, y + F(n), ·⟩`` for ``n >= 1``, to within ``error``.

    ``y`` has ``bits`` bits, of which ``fit.point`` lie after the binary point. The octave of ``n``
    and its next few bits look up a polynomial, which Horner's rule evaluates on the remaining
    bits. ``n`` and the register ``"kept"`` are restored only when the caller undoes this.
    """

    def __init__(self, fit: PiecewiseFit, bits: int) -> None:
        space = Workspace()
        number, total = space.take(fit.number_bits, "number"), space.take(bits, "total")
        piece, rest = number[1 : 1 + fit.piece_bits], number[1 + fit.piece_bits :]
        shift = space.take((len(number) - 1).bit_length(), "kept")
        terms = [space.take(min(width, bits), "kept") for width in fit.widths]
        rows = [0] * len(fit.table)
        for term, column in zip(terms, fit.table.T, strict=True):
            size = 2 ** len(term)
            rows = [row * size + int(value) % size for row, value in zip(rows, column, strict=True)]

        wanted = 1 + len(piece) + max(fit.digits, default=0)
        space.apply(shared(Normalise, len(number), wanted), number, shift)
        index, outputs = piece if fit.is_periodic else shift + piece, sum(terms, ())
        swaps = swaps_that_pay(len(rows), len(outputs))
        others = space.take(len(outputs) * (2**swaps - 1), "kept")
        space.apply(Lookup(len(index), len(outputs), tuple(rows), swaps), index, outputs, others)
        for order in reversed(range(len(fit.digits))):
            for place, wire in enumerate(rest[: fit.digits[order]], start=1):
                shifted, start = terms[order + 1][:-place], len(space.steps)
                space.write(-1, shifted, ((wire, 0),))
                with space.undoing(start):
                    add(space, shifted, terms[order], signed=True)
        add(space, terms[0], total, signed=True)
        if fit.is_periodic:
            add(space, shift, total[: bits - fit.point], subtract=fit.curve.power > 0)
        self._finish(space, error=fit.error)


class Attenuate(Template):
    """``|y, 0⟩ → 2^-y |y, 0⟩ + junk``, where ``point`` bits of ``y`` lie after the binary point.

    Each bit of ``y`` turns a wire of its own. The junk has the wire ``"failed"`` at 1, and is not
    turned again, so a basis state becomes at most ``bits + 1`` of them.
    """

    def __init__(self, bits: int, point: int) -> None:
        space = Workspace()
        exponent, (failed,) = space.take(bits, "exponent"), space.take(1, "failed")
        for place, (wire, lost) in enumerate(zip(exponent, space.take(bits, "junk"), strict=True)):
            log = -math.log(2) * 2.0 ** (bits - point - 1 - place)
            angle = 2 * math.atan2(math.sqrt(-math.expm1(2 * log)), math.exp(log))
            space.ry(angle, lost, ((wire, 1), (failed, 0)))
            space.x(failed, ((lost, 1),))
        self._finish(space)

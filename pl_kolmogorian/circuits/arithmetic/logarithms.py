"""From whole numbers to logarithms in fixed point, and from a logarithm to an amplitude.

A product becomes a sum, and its rounding becomes a relative error, however small the product is.
"""

import math
from typing import NamedTuple

import numpy as np

from ..template import Template
from .integers import Lookup, Normalise, add
from .workspace import Workspace, shared

# Covers the double-precision fit, relative to the largest value of the curve.
_FIT_ROUNDING = 2.0**-47
# The radius of the disc for Cauchy's estimate, relative to its centre, for a gentle curve.
_DISC = 0.75


class Curve(NamedTuple):
    """``F(n) = log2(n^power (1 + weight · n^exponent))``. The default is ``log2 n``."""

    power: float = 1.0
    weight: float = 0.0
    exponent: float = 0.0

    def __call__(self, n: np.ndarray | float) -> np.ndarray:
        log = np.log2(n)
        offset = math.log2(self.weight) if self.weight else -math.inf
        return self.power * log + np.logaddexp2(0, offset + self.exponent * log)

    @property
    def piece_bits(self) -> int:
        """Each octave of ``n`` is cut into 2 to this power pieces."""
        return 2 + math.ceil(math.log2(max(self.exponent, 1)))

    def misfit(self, degree: int) -> float:
        """A bound on the error of Chebyshev interpolation on any piece.

        On the disc ``|z - n| <= radius · n``, ``z^exponent`` has a positive real part, so that
        ``|z F'(z)| <= slope``. Cauchy's estimate then bounds every higher derivative.
        """
        radius, quarter = _DISC / max(self.exponent, 1), 2.0 ** -(self.piece_bits + 2)
        slope = (self.power + self.exponent) / math.log(2)
        return 2 * slope * quarter * (quarter / radius) ** degree / ((degree + 1) * (1 - radius))

    def degree(self, error: float) -> int:
        """The lowest degree whose misfit is within ``error``."""
        return next(degree for degree in range(64) if self.misfit(degree) <= error)


class Logarithm(Template):
    """``|n, y⟩ → |n, y + F(n)⟩`` for ``n >= 1``, to within ``error``.

    ``y`` has ``bits`` bits, of which ``point`` lie after the binary point. The octave of ``n`` and
    its next few bits look up a polynomial, which Horner's rule evaluates on the remaining bits.
    """

    def __init__(self, curve: Curve, degree: int, number_bits: int, bits: int, point: int) -> None:
        space = Workspace()
        number, total = space.take(number_bits, "number"), space.take(bits, "total")
        piece, rest = number[1 : 1 + curve.piece_bits], number[1 + curve.piece_bits :]
        table = _coefficients(curve, degree if rest else 0, number_bits, len(piece))
        error = (curve.misfit(degree) if rest else 0) + _FIT_ROUNDING * (1 + np.abs(table).max())
        table = np.rint(table * 2.0**point)
        # Each partial sum is at most its later coefficients and their rounding, in size.
        reach = np.cumsum(np.abs(table[:, ::-1]) + 64, axis=1).max(axis=0)[::-1]
        terms = [space.work(int(size).bit_length() + 1) for size in reach]
        rows = [0] * len(table)
        for term, column in zip(terms, table.T, strict=True):
            size = 2 ** len(term)
            rows = [row * size + int(value) % size for row, value in zip(rows, column, strict=True)]

        shift, outputs = space.work((number_bits - 1).bit_length()), sum(terms, ())
        space.apply(shared(Normalise, number_bits), number, shift)
        space.apply(Lookup(len(shift + piece), len(outputs), tuple(rows)), shift, piece, outputs)
        last_places = len(terms) / 2
        for higher, lower in zip(terms[:0:-1], terms[-2::-1], strict=True):
            # Each shifted copy loses less than one last place, as do all the skipped ones together.
            last_places += min(len(higher), len(rest))
            for place, wire in enumerate(rest[: len(higher) - 1], start=1):
                add(space, higher[:-place], lower, signed=True, switch=(wire,))
        with space.undoing(0):
            add(space, terms[0], total, signed=True)
        self._finish(space, error=error + last_places / 2**point)


def _coefficients(curve: Curve, degree: int, number_bits: int, piece_bits: int) -> np.ndarray:
    """For each shift and piece, the polynomial in the position within the piece, from 0 to 1."""
    nodes = (1 + np.polynomial.chebyshev.chebpts1(degree + 1)) / 2
    if piece_bits == number_bits - 1:
        nodes = np.zeros(1)  # A piece holds one number.
    shift, piece = np.indices((number_bits, 2**piece_bits)).reshape(2, -1, 1)
    values = curve(2.0 ** (number_bits - 1 - shift) * (1 + (piece + nodes) / 2**piece_bits))
    table = np.linalg.solve(np.vander(nodes, increasing=True), (values - values[:, :1]).T).T
    table[:, 0] += values[:, 0]
    return table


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

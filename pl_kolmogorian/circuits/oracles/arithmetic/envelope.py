"""Bounds on a flow's coefficients that are constant on dyadic shells, and their states.

Shell 0 is the square of vectors with components in ``-1 .. 0``. Shell ``s`` is the square
``-2^s .. 2^s - 1``, less the earlier shells.
"""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from ...gates.builder import Register
from ...gates.template import Template
from ...gates.workspace import Workspace
from .logarithms import Curve, Lengths

#: Levels are multiples of 2 to minus this power, so that fixed point holds them exactly.
LEVEL_POINT = 6
_CELLS_PER_DOUBLING = 4


@lru_cache(maxsize=32)
def triad_levels(max_square: int, lengths: Lengths) -> tuple[float, ...]:
    """For each shell, ``log2`` of a bound on ``|c| √2 / π`` over the triads with ``a`` in it.

    In a triad ``p = a + b``, that is ``|a × b| |‖a‖² - ‖b‖²| w(p) w(a) w(b) / ‖p‖ ‖a‖ ‖b‖``. The
    three lengths are cut into cells, and each cell is bounded from its ends.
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


def filter_levels(x_bits: int, length: Curve) -> tuple[float, ...]:
    """For each shell, ``log2`` of a bound on the filter ``w``."""
    nearest = [max(4.0 ** (shell - 1), 1) for shell in range(x_bits + 1)]
    return _rounded_up(_filter(length, np.array(nearest)))


def _filter(length: Curve, squares: np.ndarray) -> np.ndarray:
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

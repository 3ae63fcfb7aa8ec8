"""The oracles of a term of any shape, from a table."""

import math

import numpy as np

from ...models.numbering import Consecutive, Numbering
from ...problem import checks
from ..gates.builder import Builder, equals
from ..gates.loading import load
from ..gates.template import Template


class Flagged(Consecutive):
    """For ``N`` a power of two, a register holds ``N + i``. Its first wire says that it is full.

    Nearly half of such a register's values stand for nothing. With this numbering the tables never
    lead to those, not even in the junk, so a sparse simulator holds several times fewer amplitudes.
    """

    def value(self, mode: int) -> int:
        return checks.index("mode", mode, self.size) + self.size

    def mode(self, value: int) -> int:
        return super().mode(value - self.size + 1)


def table_numbering(size: int) -> Consecutive:
    return Flagged(size) if size > 1 and size.bit_count() == 1 else Consecutive(size)


class TermTable(Template):
    """``|J, 0⟩ → Σ_I amplitude |J, I⟩``, or the same from ``|0, I⟩``. What is left stays there.

    Args:
        counts: how many registers ``J`` and ``I`` have.
        side: which of the two is given.
        keys: what ``J`` and ``I`` hold at each of ``amplitudes``.
    """

    def __init__(
        self,
        numbering: Numbering,
        counts: tuple[int, int],
        side: int,
        keys: list[np.ndarray],
        amplitudes: np.ndarray,
    ) -> None:
        builder, bits = Builder(), numbering.bits
        registers = [builder.take(n * bits, role) for n, role in zip(counts, "JI", strict=True)]
        target, selector = registers[1 - side], registers[side]
        found, given = keys[1 - side], keys[side]
        rows, row_of = np.unique(given, return_inverse=True)
        squares = np.bincount(row_of, amplitudes**2)
        spare = squares.max() - squares
        # The longest rows have nothing left over but rounding, which is not worth a gate.
        left = np.sqrt(np.where(spare > 1e-14 * squares.max(), spare, 0))
        if not isinstance(numbering, Flagged):
            found, given = np.append(found, 0 * rows), np.append(given, rows)
            load(builder, target, found, np.append(amplitudes, left), selector, given)
        else:
            flags, size = target[::bits], numbering.size
            modes = [target[start + 1 : start + bits] for start in range(0, len(target), bits)]
            filling = np.repeat([0, 1], len(rows)), np.append(left, np.sqrt(squares))
            load(builder, flags[:1], *filling, selector, np.tile(rows, 2))
            builder.control_from(0, equals(modes[0], 0))
            for flag, mode in zip(flags[1:], modes[1:], strict=True):
                builder.x(flag, ((flags[0], 1), *equals(mode, 0)))
            start, places = len(builder.steps), range(len(flags))
            bare = np.sum([found // 2 ** (n * bits) % size * size**n for n in places], axis=0)
            load(builder, sum(modes, ()), bare, amplitudes, selector, given)
            builder.control_from(start, equals(flags, -1))
        self._finish(builder, alpha=math.sqrt(squares.max()))

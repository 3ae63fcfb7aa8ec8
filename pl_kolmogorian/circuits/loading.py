"""Loading real amplitudes from a sparse table, with no junk."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..problem.arrays import Array, add_at, common, is_traced, plain
from .builder import Builder, Register, equals
from .routine import Controls

#: Beside a larger amplitude, one this small is its own first-order approximation to rounding.
NEGLIGIBLE = 1e-8


def load(
    builder: Builder,
    target: Register,
    keys: Sequence[int],
    amplitudes: Array,
    selector: Register = (),
    rows: Sequence[int] | None = None,
) -> None:
    """``|r⟩|0⟩ → |r⟩ Σ amplitudes[n] |keys[n]⟩``, normalised, over the ``n`` with ``rows[n] = r``.

    Values of ``selector`` with no row are left alone. Rotations split the amplitude bit by bit,
    and only where the table branches, so the cost follows the nonzeros and not the register.
    """
    sizes = np.abs(plain(amplitudes))
    by_row = defaultdict(list)
    for entry, row in enumerate([0] * len(keys) if rows is None else rows):
        by_row[row].append(entry)
    tree = _Tree(target, keys)
    # An angle of the tree has no derivative when all below it is 0. So a traced amplitude
    # near 0 is split off the largest one afterwards, by a rotation of its own.
    small: list[tuple[int, int, Controls]] = []
    for row, entries in by_row.items():
        largest = max(entries, key=lambda entry: sizes[entry])
        floor, controls = 0.0, equals(selector, row)
        if is_traced(amplitudes):
            floor = NEGLIGIBLE * sizes[largest]
            small += [(entry, largest, controls) for entry in entries if sizes[entry] <= floor]
        large = [entry for entry in entries if sizes[entry] > floor]
        if len(large) == 1 and plain(amplitudes)[largest] < 0:
            builder.phase(math.pi, controls)
        tree.grow(large, 0, controls)
    angles = iter(builder.values(tree.angles(amplitudes / sizes.max(initial=1e-300))))
    for wire, controls, splits in tree.gates:
        if splits:
            builder.ry(next(angles), wire, controls)
        else:
            builder.x(wire, controls)
    if small:
        ratios = amplitudes[[entry[0] for entry in small]] / amplitudes[[e[1] for e in small]]
        for (entry, largest, controls), angle in zip(
            small, builder.values(2 * ratios), strict=True
        ):
            _turn(
                builder, angle, equals(target, keys[largest]), equals(target, keys[entry]), controls
            )


def _turn(
    builder: Builder, angle: Array, source: Controls, goal: Controls, under: Controls
) -> None:
    """Rotate one basis state of a register towards another, and leave the rest alone."""
    (pivot, start), *others = (pair for pair in source if pair not in goal)
    begin = len(builder.steps)
    for wire, _ in others:
        builder.x(wire, ((pivot, 1),))
    shared = tuple(pair for pair in (goal if start else source) if pair[0] != pivot)
    with builder.undoing(begin):
        builder.ry(-angle if start else angle, pivot, under + shared)


class _Tree:
    """The gates of ``load``, as ``(wire, controls, splits)``, before their angles are known."""

    def __init__(self, target: Register, keys: Sequence[int]) -> None:
        self._target, self._keys = target, keys
        self.gates: list[tuple[int, Controls, bool]] = []
        # For each split, the entries on its 0 side and then those on its 1 side.
        self._sides: list[list[int]] = []

    def grow(self, entries: list[int], depth: int, controls: Controls) -> None:
        for place in range(depth, len(self._target)):
            wire, bit = self._target[place], 1 << (len(self._target) - 1 - place)
            ones = [entry for entry in entries if self._keys[entry] & bit]
            if not ones:
                continue
            splits = len(ones) < len(entries)
            self.gates.append((wire, controls, splits))
            if splits:
                zeros = [entry for entry in entries if not self._keys[entry] & bit]
                self._sides += [zeros, ones]
                # The earlier splits are enough to tell the branches apart.
                self.grow(zeros, place + 1, (*controls, (wire, 0)))
                self.grow(ones, place + 1, (*controls, (wire, 1)))
                return

    def angles(self, amplitudes: Array) -> Array:
        if not self._sides:
            return np.zeros(0)
        counts = np.array([len(side) for side in self._sides])
        xp, amplitudes, alone = common(amplitudes, counts == 1)
        owners = np.repeat(np.arange(len(counts)), counts)
        norms = xp.sqrt(add_at(len(counts), owners, amplitudes[np.concatenate(self._sides)] ** 2))
        # A side with one entry carries that entry's sign.
        values = xp.where(alone > 0, amplitudes[[side[0] for side in self._sides]], norms)
        return 2 * xp.arctan2(values[1::2], values[0::2])

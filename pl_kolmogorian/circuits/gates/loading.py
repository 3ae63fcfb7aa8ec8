"""Loading real amplitudes from a sparse table, with no junk."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from ...numerics import memory
from ...numerics.arrays import Array, add_at, common, is_traced, plain
from .builder import Builder, Register, address, equals
from .costs import Price, Tally
from .gate import Controls, Gate
from .routine import Stretch
from .temporary_ands import LONGEST, priced, with_and_ladders

#: Beside a larger amplitude, one this small is its own first-order approximation to rounding.
NEGLIGIBLE = 1e-8
_BYTES_PER_GATE = 1000
# A weight of exactly 0 has no phase, and its square root no derivative.
_LEAST_WEIGHT = 1e-14


def load(
    builder: Builder,
    target: Register,
    keys: Sequence[int] | np.ndarray,
    amplitudes: Array,
    selector: Register = (),
    rows: Sequence[int] | np.ndarray | None = None,
) -> None:
    """``|r⟩|0⟩ → |r⟩ Σ amplitudes[n] |keys[n]⟩``, normalised, over the ``n`` with ``rows[n] = r``.

    Values of ``selector`` with no row are left alone. Rotations split the amplitude bit by bit,
    and only where the table branches, so the cost follows the nonzeros and not the register.
    """
    keys = _held(keys, target)
    rows = np.zeros(len(keys), dtype=int) if rows is None else _held(rows, selector)
    if is_traced(amplitudes):
        _write(builder, target, keys.tolist(), amplitudes, selector, rows.tolist())
    elif (table := _Table(target, keys, amplitudes, selector, rows)).size:
        builder.steps.append(Stretch(table))


def count_dense_load(size: int) -> Tally:
    """The cost of ``load`` for the keys below ``size``, none with an amplitude of 0."""
    if size < 2:
        return Tally()
    # Of the size - 1 splits, the first has no control, and those of the lowest bit lead to no more.
    inner = max(size - 2 - size // 2, 0)
    return Tally.of(Price(inner, 2 * size - 3, 0, max((size - 1).bit_length() - 2, 0)))


def _held(numbers: Sequence[int] | np.ndarray, register: Register) -> np.ndarray:
    return np.array(numbers, dtype=np.int64 if len(register) < 63 else object)


class _Survey(NamedTuple):
    """A table's tree. Each array counts, by the number of their controls, some of its members.

    Attributes:
        flips, splits: its X gates and its rotations.
        forks: the starts of gates' controls that a further control follows.
        signs: its phases, which have the controls of their rows.
    """

    flips: np.ndarray
    splits: np.ndarray
    forks: np.ndarray
    signs: int


class _Table:
    """The gates of ``load`` for constant amplitudes."""

    def __init__(
        self,
        target: Register,
        keys: np.ndarray,
        amplitudes: Array,
        selector: Register,
        rows: np.ndarray,
    ) -> None:
        amplitudes = np.asarray(amplitudes, dtype=float)
        kept = amplitudes != 0
        self._target, self._selector = target, selector
        self._keys, self._amplitudes, self._rows = keys[kept], amplitudes[kept], rows[kept]

    @cached_property
    def gates(self) -> list[Gate]:
        memory.require(
            self.size * _BYTES_PER_GATE,
            f"A table of {memory.count(self.size)} gates",
            "Use fewer variables or arithmetic oracles. resources() counts it without writing it.",
        )
        builder, keys, rows = Builder(), self._keys.tolist(), self._rows.tolist()
        _write(builder, self._target, keys, self._amplitudes, self._selector, rows)
        return cast(list[Gate], builder.steps)

    @property
    def size(self) -> int:
        flips, splits, _, signs = self._survey
        return int(flips.sum() + splits.sum()) + signs

    def with_and_ladders(self, controls: Controls) -> list[Gate]:
        return with_and_ladders(gate.controlled(controls) for gate in self.gates)

    def cost(self, controls: Controls) -> Tally:
        """Each fork takes one AND, which serves both of its branches."""
        flips, splits, forks, signs = self._survey
        extra, row = len(controls), len(self._selector)
        deepest = extra + max(np.flatnonzero(flips + splits).tolist() + [row] * bool(signs))
        if deepest > LONGEST or (signs and extra + row == 2):
            return priced(self.with_and_ladders(controls))
        toffolis = int(forks[0 if extra else 1 :].sum()) + max(extra - 1, 0)
        rotations = int(2 * splits.sum() - (0 if extra else splits[0]))
        return Tally.of(Price(toffolis, rotations, 0, max(deepest - 1, 0)))

    @cached_property
    def _survey(self) -> _Survey:
        """From the branches of the tree, a whole level at a time."""
        depth = len(self._selector)
        flips, splits, forks = np.zeros((3, depth + len(self._target) + 1), int)
        if not len(self._keys):
            return _Survey(flips, splits, forks, 0)
        order = np.lexsort((self._keys, self._rows))
        keys, rows = self._keys[order], self._rows[order]
        # Once sorted, a branch is a run of entries. This marks the first of each.
        first = np.concatenate([[True], rows[1:] != rows[:-1]])
        signed = first & np.append(first[1:], True) & (self._amplitudes[order] < 0)
        if len(used := rows[signed | (keys != 0)]):
            for length in range(depth):
                forks[length] = 1 + np.count_nonzero(np.diff(used >> depth - length))
        controls = np.full(np.count_nonzero(first), depth)
        for place in reversed(range(len(self._target))):
            bits = (keys >> place & 1).astype(bool)
            starts = np.flatnonzero(first)
            ones = bits[starts]
            parted = ones != bits[np.append(starts[1:], len(bits)) - 1]
            goes_on = np.logical_or.reduceat((keys & 2**place - 1).astype(bool), starts)
            for counts, chosen in ((flips, ones), (splits, parted), (forks, parted & goes_on)):
                counts += np.bincount(controls[chosen], minlength=len(counts))
            controls = np.repeat(controls + parted, 1 + parted)
            first[1:] |= bits[1:] != bits[:-1]
        return _Survey(flips, splits, forks, int(np.count_nonzero(signed)))

    @cached_property
    def _digest(self) -> str:
        digest = hashlib.blake2b(repr((self._target, self._selector)).encode(), digest_size=16)
        for part in (self._keys, self._amplitudes, self._rows):
            digest.update(repr(part.tolist()).encode() if part.dtype == object else part.tobytes())
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Table) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"Table<{self._digest}>"


def _write(
    builder: Builder,
    target: Register,
    keys: Sequence[int],
    amplitudes: Array,
    selector: Register,
    rows: Sequence[int],
) -> None:
    sizes = np.abs(plain(amplitudes))
    by_row = defaultdict(list)
    for entry, row in enumerate(rows):
        by_row[row].append(entry)
    tree = _LoadingTree(target, keys)
    # An angle of the tree has no derivative when all below it is 0. So a traced amplitude
    # near 0 is split off the largest one afterwards, by a rotation of its own.
    small: list[tuple[int, int, Controls]] = []
    for row, entries in sorted(by_row.items()):
        largest = max(entries, key=lambda entry: sizes[entry])
        floor, controls = 0.0, address(selector, row)
        if is_traced(amplitudes):
            floor = NEGLIGIBLE * sizes[largest]
            small += [(entry, largest, controls) for entry in entries if sizes[entry] <= floor]
        large = [entry for entry in entries if sizes[entry] > floor]
        if len(large) == 1 and plain(amplitudes)[largest] < 0:
            tree.gates.append((None, controls, False))
        tree.grow(large, 0, controls)
    angles = iter(builder.values(tree.angles(amplitudes / sizes.max(initial=1e-300))))
    for wire, controls, splits in tree.gates:
        if wire is None:
            builder.phase(math.pi, controls)
        elif splits:
            # Even an angle that underflows to 0 keeps its gate, which has been counted.
            builder.steps.append(Gate("RY", wire, controls, next(angles)))
        else:
            builder.x(wire, controls)
    if small:
        own, beside = np.array([pair for *pair, _ in small]).T
        ratios = amplitudes[own] / amplitudes[beside]
        for (entry, largest, controls), angle in zip(
            small, builder.values(2 * ratios), strict=True
        ):
            turn_towards(
                builder, angle, equals(target, keys[largest]), equals(target, keys[entry]), controls
            )


def turn_towards(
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


class _LoadingTree:
    """The gates of ``load``, as ``(wire, controls, splits)``, before their angles are known."""

    def __init__(self, target: Register, keys: Sequence[int]) -> None:
        self._target, self._keys = target, keys
        # A row's sign has no wire.
        self.gates: list[tuple[int | None, Controls, bool]] = []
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
        firsts = np.array([side[0] for side in self._sides])
        values = xp.where(alone > 0, amplitudes[firsts], norms)
        return 2 * xp.arctan2(values[1::2], values[0::2])


def nudged(weights: Array) -> Array:
    """``weights`` as complex numbers, with none at 0."""
    _, weights, nudge = common(weights + 0j, np.abs(plain(weights)) < _LEAST_WEIGHT)
    return weights + _LEAST_WEIGHT * nudge

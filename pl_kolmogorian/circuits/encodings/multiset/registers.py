"""A multiset as ``count`` sorted registers of ``bits`` qubits, blanks last, and its arithmetic.

A register called ``"record"`` starts in 0, and keeps what is needed to undo an operation. ``A``
comes from ``Val_λ`` in binary: add the particles' levels, and read one digit of the sum.

The weights that ``U_R`` and ``U_L`` must load set the least normalisation of each. A weight depends
on a few occupation numbers, whose possible values number about ``p⁴ / 24``, whatever ``N`` is.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from ....fock.basis import Truncation
from ....fock.states import Modes
from ....numerics import memory
from ....numerics.arrays import Array
from ....numerics.duration import announce
from ...gates.builder import Builder, Register, equals
from ...gates.loading import load
from ...gates.template import Template, Workspace, shared
from ...oracles.arithmetic.integers import (
    Equal as Equal,  # The first release's pickles name it here.
)
from ...oracles.arithmetic.integers import add, compare, mark_equal
from ...oracles.arithmetic.models import arithmetic_of
from ...oracles.arithmetic.oracles import EqualDamping
from ...oracles.tables import DampingValues
from ..layout import QueriedLayout

# Rates that are no small multiples of one unit are rounded to this many bits.
_BITS = 40
_MOST_DIVISIONS = 1000
_SAME = 1e-14
_BYTES_PER_WEIGHT, _SECONDS_PER_WEIGHT = 4000, 5e-5
_BYTES_PER_QUBIT = 100_000


def take_multiset(space: Workspace, count: int, bits: int, *roles: str) -> list[Register]:
    return [space.take(bits, *roles) for _ in range(count)]


class Removal(Template):
    """``|m, i, 0⟩ → |m - e_i, i, record⟩``. The record's last wire is 1 if ``m`` had an ``i``."""

    def __init__(self, count: int, bits: int) -> None:
        space = Workspace()
        slots, index = take_multiset(space, count, bits, "state"), space.take(bits, "index")
        *moved, done = space.take(count, "record")
        # Once found, the particle matches at every step, and so is carried to the end.
        for (slot, following), flag in zip(itertools.pairwise(slots), moved, strict=True):
            mark_equal(space, slot, index, flag)
            space.swap(slot, following, ((flag, 1),))
        mark_equal(space, slots[-1], index, done)
        space.x(done, equals(slots[-1] + index, 0))
        space.copy(index, slots[-1], ((done, 1),))
        self._finish(space)


class Insertion(Template):
    """``|m, i, 0⟩ → |m + e_i, i, record⟩``. The record's last wire is 1 if there was room.

    It is 0 for a blank ``i``, as in ``Removal``.
    """

    def __init__(self, count: int, bits: int) -> None:
        space = Workspace()
        slots, index = take_multiset(space, count, bits, "state"), space.take(bits, "index")
        *moved, done = space.take(count, "record")
        space.x(done, equals(slots[-1], 0))
        space.x(done, equals(slots[-1] + index, 0))
        space.copy(index, slots[-1])
        for (slot, earlier), flag in zip(itertools.pairwise(slots[::-1]), moved, strict=True):
            compare(space, earlier, slot, flag)
            # The blank is stored as 0, but sorts as infinity.
            space.x(flag, equals(earlier, 0))
            space.swap(earlier, slot, ((flag, 1),))
        self._finish(space)


class Occupation(Template):
    """``|m, i, 0⟩ → |m, i, m_i⟩``."""

    def __init__(self, count: int, bits: int) -> None:
        space = Workspace()
        slots, index = take_multiset(space, count, bits, "state"), space.take(bits, "index")
        number = space.take(count.bit_length(), "number")
        for slot in slots:
            start = len(space.steps)
            space.copy(index, slot)
            with space.undoing(start):
                space.increment(number, equals(slot, 0))
        self._finish(space)


class SupportSize(Template):
    """``|m, 0, 0⟩ → |m, |m|_0, record⟩``. The record marks the first register of each mode."""

    def __init__(self, count: int, bits: int) -> None:
        space = Workspace()
        slots = take_multiset(space, count, bits, "state")
        number, marks = space.take(count.bit_length(), "number"), space.take(count, "record")
        space.mark_nonzero(slots[0], marks[0])
        for (earlier, slot), mark in zip(itertools.pairwise(slots), marks[1:], strict=True):
            space.mark_nonzero(slot, mark)
            mark_equal(space, earlier, slot, mark)
            # Two blanks are equal too.
            space.x(mark, equals(earlier + slot, 0))
        for mark in marks:
            space.increment(number, ((mark, 1),))
        self._finish(space)


def measure_support(space: Workspace, state: Register, count: int) -> tuple[Register, Register]:
    """New work wires that hold the two results of ``SupportSize``."""
    number, marks = space.work(count.bit_length()), space.work(count)
    space.apply(shared(SupportSize, count, len(state) // count), state, number, marks)
    return number, marks


class LevelSum(Template):
    """``|m, y, 0⟩ → |m, y + Σ level_i m_i, record⟩``, with a query to ``Val_λ`` for each register.

    ``oracle`` writes a level of ``level_bits`` bits, and ``y`` has ``total_bits``.
    """

    def __init__(
        self, count: int, bits: int, oracle: Operator, level_bits: int, total_bits: int
    ) -> None:
        space = Workspace()
        slots, total = take_multiset(space, count, bits, "state"), space.take(total_bits, "total")
        outputs = take_multiset(space, count, len(oracle.wires) - bits, "record")
        for slot, output in zip(slots, outputs, strict=True):
            space.apply(oracle, slot, output)
            add(space, output[:level_bits], total)
        self._finish(space)


def apply_recorded(space: Workspace, op: Template, *registers: Register) -> Register:
    """Apply ``op``, with new work wires for its record, and return those."""
    record = space.work(len(op.registers["record"]))
    space.apply(op, *registers, record)
    return record


class Levels(NamedTuple):
    """``Val_λ`` as multiples of ``unit``. No kept state's levels sum to more than ``limit``.

    ``error`` bounds what rounding does to ``Σ λ_i m_i``.
    """

    oracle: Template
    unit: float
    limit: int
    error: float


def proportional_levels(truncation: Truncation, bits: int) -> Levels:
    """``Val_λ`` for index registers of ``bits`` qubits."""
    count = max(truncation.particles, 1)
    if truncation.fastest == truncation.lowest:
        return Levels(EqualDamping(bits, truncation.lowest), truncation.lowest, count, 0.0)
    # A mode above the cutoff is never occupied, so its level is free.
    rates = np.where(truncation.rates <= truncation.ceiling, truncation.rates, 0)
    highest = min(truncation.ceiling, count * truncation.fastest * (1 + _SAME))
    ratios = np.unique(rates) / truncation.lowest
    for divisions in range(1, _MOST_DIVISIONS + 1):
        if np.allclose(divisions * ratios, np.rint(divisions * ratios), rtol=_SAME, atol=0):
            unit = truncation.lowest / divisions
            limit = int(highest / unit)
            break
    else:
        limit = 2**_BITS - 1
        unit = highest / (limit - count)
    levels = np.rint(rates / unit)
    error = count * np.abs(levels * unit - rates).max()
    limit = min(limit, count * int(levels.max()))
    return Levels(DampingValues(levels.tolist()), unit, limit, float(error))


class LevelSignal(Template):
    """``|m, 0, 0⟩ → |m⟩ Σ_b √w_b |b, d_b⟩``, whose last wire is 1 with probability ``λ_m / α``.

    The ``d_b`` are the digits of ``λ_m = Σ λ_i m_i``, and the ``w_b`` their place values over
    ``α``. The registers are ``"state"``, ``"digit"`` and ``"signal"``.
    """

    def __init__(self, count: int, index_bits: int, levels: Levels) -> None:
        space, (oracle, unit, limit, error) = Workspace(), levels
        bits = limit.bit_length()
        state = space.take(count * index_bits, "state")
        digit = space.take((bits - 1).bit_length(), "digit")
        (signal,), total = space.take(1, "signal"), space.work(bits)
        op = LevelSum(count, index_bits, oracle, len(oracle.wires) - index_bits, bits)
        apply_recorded(space, op, state, total)
        # The highest digit hands this much of its value to the others, so that all sum to limit.
        excess = 2**bits - 1 - limit
        for place in range(excess.bit_length()):
            if excess >> place & 1:
                space.increment(total[1 : bits - place], ((total[0], 1),))
        values = [2**place for place in reversed(range(bits))]
        values[0] -= excess
        with space.undoing(0):
            load(space, digit, range(bits), np.sqrt(np.array(values, dtype=float)))
            for place, wire in enumerate(total):
                space.x(signal, (*equals(digit, place), (wire, 1)))
        self._finish(space, alpha=unit * limit, error=error)


class Counts(NamedTuple):
    """What the weight of a transition from ``m`` to ``n`` depends on."""

    support: int
    m_i: int
    n_j: int
    n_l: int
    j_is_l: int

    @property
    def weight(self) -> float:
        """The paper's ``|m|_0^½ ρ_ijl(m)``."""
        return math.sqrt(self.support * self.m_i * self.n_j * (self.n_l - self.j_is_l))


class Weights:
    """What occurs in the transitions between kept states.

    Args:
        indices: ``(i, j, l)`` of each entry of the drift. None allows for any drift.

    Attributes:
        counts: every ``Counts`` that occurs.
        heaviest: the largest of their weights.
        widest: the largest ``|n|_0``.
    """

    def __init__(self, truncation: Truncation, indices: np.ndarray | None) -> None:
        count = truncation.particles**4 // 24
        what = f"A weight rotation for {memory.count(truncation.particles)} particles"
        way_out = "Lower cutoff or particles, or use the slots encoding."
        memory.require(count * _BYTES_PER_WEIGHT, what, way_out)
        announce(count * _SECONDS_PER_WEIGHT, what, way_out)
        # No transition involves more modes than these, and slower ones fit under any cutoff.
        slowest = truncation.slowest(truncation.particles + 1)
        if indices is None:
            # A divergence-free drift has no c_iii.
            triples = [t for t in itertools.product(slowest, repeat=3) if len(set(t)) > 1]
            indices = np.array(triples, dtype=int).reshape(-1, 3)
        # For each index of an entry, the first that equals it.
        patterns = (indices[:, :, None] == indices[:, None, :]).argmax(axis=2)
        found = {
            transition
            for pattern in np.unique(patterns, axis=0)
            for transition in _transitions(
                truncation, indices[(patterns == pattern).all(axis=1)], pattern.tolist(), slowest
            )
        }
        self.counts = sorted({counts for counts, _ in found})
        self.heaviest = max((counts.weight for counts in self.counts), default=0.0)
        self.widest = max((support for _, support in found), default=0)


def _transitions(
    truncation: Truncation, indices: np.ndarray, pattern: list[int], slowest: np.ndarray
) -> Iterator[tuple[Counts, int]]:
    """``Counts`` and ``|n|_0``, for entries whose indices coincide in the same way."""
    rates, spare = truncation.rates[indices], truncation.particles - 2
    moved = np.maximum(rates[:, 0], rates[:, 1] + rates[:, 2])
    # The least level with so many particles in further modes, one in each.
    taken = (indices[:, :, None] == slowest).any(axis=1)
    further = np.sort(np.where(taken, np.inf, truncation.rates[slowest]), axis=1)
    floors = np.column_stack([moved, further]).cumsum(axis=1)
    rates, floors = np.hsplit(np.unique(np.hstack([rates, floors]), axis=0), [3])
    ranges = [range(spare + 1) if place in pattern else [0] for place in range(3)]
    for idle in itertools.product(*ranges):
        if sum(idle) > spare:
            continue
        m = np.bincount(pattern[:1], minlength=3) + idle
        n = np.bincount(pattern[1:], minlength=3) + idle
        levels = (floors + (rates @ idle)[:, None]).min(axis=0)[: spare - sum(idle) + 1]
        held = int(m[0]), int(n[pattern[1]]), int(n[pattern[2]]), int(pattern[1] == pattern[2])
        for others in np.flatnonzero(np.isfinite(levels) & (levels <= truncation.ceiling)):
            supports = [int(np.count_nonzero(state) + others) for state in (m, n)]
            yield Counts(supports[0], *held), supports[1]


class SortedRegisters(QueriedLayout):
    """``Multiset``, without the operations that are made from it."""

    _is_sorted = True

    @cached_property
    def levels(self) -> Levels:
        with qp.QueuingManager.stop_recording():
            return proportional_levels(self.truncation, self.bits)

    @cached_property
    def weights(self) -> Weights:
        # Which indices coincide in an entry is known only for our own oracles.
        if self._source == "given":
            return Weights(self.truncation, None)
        rows = self.sde.indices if self.has_tables else arithmetic_of(self.sde).coincidences
        return Weights(self.truncation, rows)

    @property
    def drift_alpha(self) -> float:
        oracles, weights = self.oracles, self.weights
        queried = float(oracles.drift_values.alpha * oracles.drift_positions.alpha)
        return 2 * queried * weights.heaviest * weights.widest

    @property
    def linear_alpha(self) -> float:
        return self.count * float(getattr(self.oracles.linear_values, "alpha", 0.0))

    def with_drift(self, indices: np.ndarray, values: Array) -> Self:
        other = super().with_drift(indices, values)
        other.weights = Weights(self.truncation, indices)
        return other

    def take_state(self, builder: Builder) -> Register:
        memory.require(
            self.count * self.bits * _BYTES_PER_QUBIT,
            f"A circuit on {memory.count(self.count)} registers",
            self.truncation.way_out,
        )
        return builder.take(self.count * self.bits, "state")

    def take_transition(self, builder: Builder) -> list[Register]:
        """The registers ``"state"``, ``"copy"``, ``"i"``, ``"j"`` and ``"l"``."""
        state = self.take_state(builder)
        copy = builder.take(len(state), "copy")
        return [state, copy, *(builder.take(self.bits, role) for role in "ijl")]

    def value(self, modes: Modes) -> int:
        """What the state register holds for particles in ``modes``."""
        places = range(self.count - 1, -1, -1)
        pairs = zip(sorted(map(self.numbering.value, modes)), places, strict=False)
        return sum(value << self.bits * place for value, place in pairs)

"""Compiled operations and gates on bit planes.

``planes[wire]`` holds that wire's bit of every basis state, 64 states to a word. A basis state is
a *column*. The last plane marks the columns that are in use, and a *mask* picks some of those.

A flip costs one word operation for each control and 64 states. Only a gate that mixes 0 and 1 has
to find pairs of states, and it looks only among those that meet its controls.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic

from ...numerics.compiled import compiled

_ZERO, _ONE = np.uint64(0), np.uint64(1)
# Up to this many columns of a word are read faster bit by bit than by a transposition.
_FEW = 6
#: The last two change nothing. With the last wire telling ``|ψ⟩`` from ``|λ⟩``, they read
#: ``2 Re ⟨λ|G|ψ⟩`` under their controls, where ``G`` is the generator of ``RY`` or of a phase.
FLIP, PHASE, MIX, TURN_SLOPE, PHASE_SLOPE = range(5)
#: The state's counters: columns up to the last in use, those in use, the most ever in use, the
#: sum of the dropped ``|amplitude|²``, and the sum over the gates of the norm that each dropped.
TALLY = np.dtype(
    [("end", "i8"), ("size", "i8"), ("peak", "i8"), ("dropped", "f8"), ("error", "f8")], align=True
)
# A run of flips goes over this many words at a time, so that they stay in the cache.
_CHUNK = 256
#: Roughly the word operations after which Python gets a turn, to notice Ctrl-C.
TURN = 2**27


def _count_ones(context: Any, word: Any) -> Any:
    return numba.int64(numba.uint64), lambda _, builder, __, values: builder.ctpop(values[0])


_ones: Any = intrinsic(_count_ones)


@compiled
def _lowest(word: np.uint64) -> int:
    """The place of the lowest 1."""
    return _ones(~word & (word - _ONE))


@compiled
def _copy_columns(
    planes: np.ndarray, mask: np.ndarray, words: int, into: np.ndarray, goal: Any, move: Any
) -> int:
    """Copy or move the columns of ``mask`` to the empty ones of ``into``, from ``goal`` on.

    ``into`` may be ``planes``. Returns the end.
    """
    shifts = np.empty(6, np.uint64)
    for word in range(words):
        picked = mask[word]
        count = _ones(picked)
        if count == 0 and not move:
            continue
        if count > 1:
            _plan_packing(picked, shifts)
        full = ~_ZERO >> np.uint64(64 - max(count, 1))
        first, offset = goal >> 6, goal & 63
        for wire in range(len(planes)):
            bits = planes[wire, word] & picked
            if move:
                planes[wire, word] = _ZERO
            if bits == _ZERO:
                continue
            if bits == picked:
                bits = full
            else:
                for stage in range(6):
                    moving = bits & shifts[stage]
                    bits = bits ^ moving | moving >> np.uint64(1 << stage)
            into[wire, first] |= bits << np.uint64(offset)
            if offset + count > 64:
                into[wire, first + 1] |= bits >> np.uint64(64 - offset)
        goal += count
    return goal


@compiled
def _plan_packing(picked: np.uint64, shifts: np.ndarray) -> None:
    """Which bits move down by 1, 2, 4, ... places to close the gaps (Hacker's Delight, 7-4)."""
    gaps = ~picked << _ONE
    for stage in range(6):
        odd = gaps
        for span in range(6):
            odd ^= odd << np.uint64(1 << span)
        shifts[stage] = moving = odd & picked
        picked = picked ^ moving | moving >> np.uint64(1 << stage)
        gaps &= ~odd


@compiled
def _varying_wires(planes: np.ndarray, mask: np.ndarray, words: int, skip: int) -> np.ndarray:
    """The wires, other than ``skip``, on which the columns of ``mask`` differ."""
    active, size = np.empty(words, np.int64), 0
    for word in range(words):
        active[size] = word
        size += mask[word] != _ZERO
    found, count = np.empty(len(planes), np.int64), 0
    for wire in range(len(planes) - 1):
        high = low = _ZERO
        for word in active[:size]:
            high |= planes[wire, word] & mask[word]
            low |= ~planes[wire, word] & mask[word]
            if high and low:
                found[count] = wire
                count += wire != skip
                break
    return found[:count]


@compiled
def read_keys(
    planes: np.ndarray, mask: np.ndarray, words: int, wires: np.ndarray, keys: np.ndarray
) -> None:
    """Write each column of ``mask`` as a row of ``keys``. Bit ``n`` of a row is on ``wires[n]``."""
    square, row = np.empty(64, np.uint64), 0
    for word in range(words):
        count = _ones(mask[word])
        if count == 0:
            continue
        for part in range(keys.shape[1]):
            height = min(64, len(wires) - 64 * part)
            for n in range(height):
                square[n] = planes[wires[64 * part + n], word]
            if count > _FEW:
                for n in range(height, 64):
                    square[n] = _ZERO
                _transpose(square)
            left = mask[word]
            for n in range(count):
                place = _lowest(left)
                left &= left - _ONE
                if count > _FEW:
                    key = square[place]
                else:
                    key = _ZERO
                    for bit in range(height):
                        key |= (square[bit] >> np.uint64(place) & _ONE) << np.uint64(bit)
                keys[row + n, part] = key
        row += count


@compiled
def _transpose(square: np.ndarray) -> None:
    """Transpose 64 × 64 bits, by swapping ever smaller blocks."""
    low = np.uint64(0xFFFFFFFF)
    for stage in range(6):
        span = 32 >> stage
        for block in range(0, 64, 2 * span):
            for n in range(block, block + span):
                change = (square[n] >> np.uint64(span) ^ square[n + span]) & low
                square[n] ^= change << np.uint64(span)
                square[n + span] ^= change
        low ^= low << np.uint64(span >> 1)


@compiled
def first_alike(keys: np.ndarray) -> np.ndarray:
    """For each row, the first row with the same key."""
    bits = 1
    while 1 << bits < 2 * len(keys):
        bits += 1
    table, first = np.full(1 << bits, -1, np.int64), np.empty(len(keys), np.int64)
    for row in range(len(keys)):
        mixed = _ZERO
        for part in range(keys.shape[1]):
            mixed = (mixed ^ keys[row, part]) * np.uint64(0x9E3779B97F4A7C15)
            mixed = (mixed ^ mixed >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93)
        slot = np.int64(mixed >> np.uint64(64 - bits))
        while table[slot] >= 0:
            same = True
            for part in range(keys.shape[1]):
                same &= keys[row, part] == keys[table[slot], part]
            if same:
                break
            slot = (slot + 1) & (len(table) - 1)
        if table[slot] < 0:
            table[slot] = row
        first[row] = table[slot]
    return first


class GateTable(NamedTuple):
    """The distinct gates. ``controls[starts[n]:starts[n + 1]]`` are ``2 wire + value`` for each."""

    kinds: np.ndarray
    targets: np.ndarray
    starts: np.ndarray
    controls: np.ndarray
    matrices: np.ndarray


@compiled
def run(
    planes: np.ndarray,
    amplitudes: np.ndarray,
    tallies: np.ndarray,
    table: GateTable,
    order: np.ndarray,
    position: int,
    floor: float,
    sizes: np.ndarray,
    slopes: np.ndarray,
    enough: float,
) -> tuple[int, int, float]:
    """Apply some of the gates ``order[position:]``, and drop weights of ``floor`` or less.

    Returns the next position, the columns that its gate needs if there are too few or else 0, and
    the work done, in turns.
    Unless it is empty, ``sizes`` ends where ``order`` does, and gets the size after each mix.
    ``slopes`` sums what each row of the table reads. It stops at ``enough`` basis states.
    """
    tally, mask, work = tallies[0], np.empty(planes.shape[1], np.uint64), 0
    while position < len(order) and work < TURN and tally.size < enough:
        words, gate = (tally.end + 63) >> 6, order[position]
        if table.kinds[gate] < MIX:
            stop, last = position, min(len(order), position + 1 + TURN // (words + 8))
            while stop < last and table.kinds[order[stop]] < MIX:
                stop += 1
            _permute(planes, amplitudes, table, order[position:stop], words, mask)
            work += (stop - position) * (words + 8)
            position = stop
            continue
        _select(planes, table, gate, np.int64(0), words, mask)
        count = 0
        for word in range(words):
            count += _ones(mask[word])
        if table.kinds[gate] != MIX:
            slopes[gate] += _slope(planes, amplitudes, table, gate, mask, words, count)
        elif tally.end + count > len(amplitudes):
            return position, tally.size + count, work / TURN
        elif count:
            _mix(planes, amplitudes, tallies, table, gate, mask, count, floor)
            if tally.end > 64 + 1.5 * tally.size:
                close_gaps(planes, amplitudes, tallies)
        if len(sizes):
            sizes[position - len(order)] = tally.size
        work += words + 32 * count
        position += 1
    return position, 0, work / TURN


@compiled
def _select(
    planes: np.ndarray, table: GateTable, gate: int, start: Any, stop: int, mask: np.ndarray
) -> None:
    """Mark on ``mask``, from its first word, the columns that meet the gate's controls."""
    # Unsigned indices spare numba a test for wrapping round, which would stop vectorisation.
    begin, count, used = np.uint64(start), np.uint64(stop - start), len(planes) - 1
    for word in range(count):
        mask[word] = planes[used, begin + word]
    for place in range(table.starts[gate], table.starts[gate + 1]):
        control = table.controls[place]
        wire, invert = np.uint64(control >> 1), np.uint64(control & 1) - _ONE
        for word in range(count):
            mask[word] &= planes[wire, begin + word] ^ invert


@compiled
def _permute(
    planes: np.ndarray,
    amplitudes: np.ndarray,
    table: GateTable,
    gates: np.ndarray,
    words: int,
    mask: np.ndarray,
) -> None:
    """Apply flips and phases, which take each basis state to one other."""
    for start in range(0, words, _CHUNK):
        stop = min(words, start + _CHUNK)
        for gate in gates:
            _select(planes, table, gate, start, stop, mask)
            if table.kinds[gate] == FLIP:
                target, begin = np.uint64(table.targets[gate]), np.uint64(start)
                for place in range(np.uint64(stop - start)):
                    planes[target, begin + place] ^= mask[place]
                continue
            for word in range(start, stop):
                left = mask[word - start]
                while left:
                    amplitudes[64 * word + _lowest(left)] *= table.matrices[gate, 0, 0]
                    left &= left - _ONE


@compiled
def _mix(
    planes: np.ndarray,
    amplitudes: np.ndarray,
    tallies: np.ndarray,
    table: GateTable,
    gate: int,
    mask: np.ndarray,
    count: int,
    floor: float,
) -> None:
    """Apply a 2 × 2 matrix to the ``count`` columns of ``mask``."""
    tally, target, matrix = tallies[0], table.targets[gate], table.matrices[gate]
    words, used = (tally.end + 63) >> 6, len(planes) - 1
    columns, partners = _pairs(planes, mask, words, target, count)
    # Not counted in the tally, which may share a cache line with another thread's.
    end, dropped, emptied = tally.end, 0.0, 0
    # From here on, the mask marks the columns that need a partner made.
    for word in range(words):
        mask[word] = _ZERO
    for row in range(count):
        own, other = columns[row], partners[row]
        if other > own:
            continue
        word, bit = own >> 6, _ONE << np.uint64(own & 63)
        value = 1 if planes[target, word] & bit else 0
        stay, cross = matrix[value, value] * amplitudes[own], matrix[1 - value, value]
        cross *= amplitudes[own]
        if other >= 0:
            stay += matrix[value, 1 - value] * amplitudes[other]
            cross += matrix[1 - value, 1 - value] * amplitudes[other]
        staying, crossing = stay.real**2 + stay.imag**2, cross.real**2 + cross.imag**2
        if staying < crossing:
            # The larger takes this column, so that only the other can be dropped alone.
            stay, cross, staying, crossing = cross, stay, crossing, staying
            planes[target, word] ^= bit
            if other >= 0:
                planes[target, other >> 6] ^= _ONE << np.uint64(other & 63)
        amplitudes[own] = stay
        if staying <= floor:
            dropped += staying
            planes[used, word] ^= bit
            emptied += 1
        if crossing <= floor:
            dropped += crossing
            if other >= 0:
                planes[used, other >> 6] ^= _ONE << np.uint64(other & 63)
                emptied += 1
        elif other >= 0:
            amplitudes[other] = cross
        else:
            mask[word] |= bit
            amplitudes[end] = cross
            end += 1
    if end > tally.end:
        _copy_columns(planes, mask, words, planes, tally.end, np.bool_(False))
        for column in range(tally.end, end):
            planes[target, column >> 6] ^= _ONE << np.uint64(column & 63)
    tally.size += end - tally.end - emptied
    tally.end, tally.peak = end, max(tally.peak, tally.size)
    tally.dropped += dropped
    tally.error += np.sqrt(dropped)


@compiled
def _slope(
    planes: np.ndarray,
    amplitudes: np.ndarray,
    table: GateTable,
    gate: int,
    mask: np.ndarray,
    words: int,
    count: int,
) -> float:
    """What ``gate`` reads on the ``count`` columns of ``mask``."""
    bra, target, total = len(planes) - 2, table.targets[gate], 0.0
    is_turn = table.kinds[gate] == TURN_SLOPE
    # With the target flipped in the bra, the two ends of a turn differ on one wire.
    for word in range(words if is_turn else 0):
        planes[target, word] ^= planes[bra, word]
    columns, partners = _pairs(planes, mask, words, bra, count)
    for row in range(count):
        own, other = columns[row], partners[row]
        word, bit = own >> 6, _ONE << np.uint64(own & 63)
        if other >= 0 and not planes[bra, word] & bit:
            overlap = amplitudes[other].conjugate() * amplitudes[own]
            if is_turn:
                total += -overlap.real if planes[target, word] & bit else overlap.real
            else:
                total -= 2 * overlap.imag
    for word in range(words if is_turn else 0):
        planes[target, word] ^= planes[bra, word]
    return total


@compiled
def _pairs(
    planes: np.ndarray, mask: np.ndarray, words: int, target: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The columns of ``mask``, and for each the one that differs on ``target`` alone, or -1."""
    columns, partners, row, high = np.empty(count, np.int64), np.full(count, -1, np.int64), 0, 0
    for word in range(words):
        left = mask[word]
        high += _ones(left & planes[target, word])
        while left:
            columns[row] = 64 * word + _lowest(left)
            left &= left - _ONE
            row += 1
    if 0 < high < count:
        wires = _varying_wires(planes, mask, words, target)
        keys = np.empty((count, (len(wires) + 63) >> 6), np.uint64)
        read_keys(planes, mask, words, wires, keys)
        for row, first in enumerate(first_alike(keys)):
            if first != row:
                partners[row], partners[first] = columns[first], columns[row]
    return columns, partners


@compiled
def close_gaps(planes: np.ndarray, amplitudes: np.ndarray, tallies: np.ndarray) -> None:
    """Move the columns in use to the front."""
    words, mask = (tallies[0].end + 63) >> 6, planes[len(planes) - 1].copy()
    tallies[0].end = gather(planes, amplitudes, mask, words, planes, amplitudes, np.bool_(True))


@compiled
def gather(
    planes: np.ndarray,
    amplitudes: np.ndarray,
    mask: np.ndarray,
    words: int,
    new_planes: np.ndarray,
    new_amplitudes: np.ndarray,
    move: Any,
) -> int:
    """Copy or move the columns of ``mask`` to the front of the new arrays. Returns their count."""
    goal = 0
    for word in range(words):
        left = mask[word]
        while left:
            new_amplitudes[goal] = amplitudes[64 * word + _lowest(left)]
            left &= left - _ONE
            goal += 1
    return _copy_columns(planes, mask, words, new_planes, np.int64(0), move)

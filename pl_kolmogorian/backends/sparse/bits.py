"""Compiled operations on bit planes.

``planes[wire]`` holds that wire's bit of every basis state, 64 states to a word. A basis state is
a *column*. The last plane marks the columns that are in use, and a *mask* picks some of those.
"""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from ...numerics.compiled import compiled

ZERO, ONE = np.uint64(0), np.uint64(1)
# Up to this many columns of a word are read faster bit by bit than by a transposition.
_FEW = 6


def _count_ones(context: Any, word: Any) -> Any:
    return numba.int64(numba.uint64), lambda _, builder, __, values: builder.ctpop(values[0])


ones: Any = intrinsic(_count_ones)


@compiled
def lowest(word: np.uint64) -> int:
    """The place of the lowest 1."""
    return ones(~word & (word - ONE))


@compiled
def copy_columns(
    planes: np.ndarray, mask: np.ndarray, words: int, into: np.ndarray, goal: Any, move: Any
) -> int:
    """Copy or move the columns of ``mask`` to the empty ones of ``into``, from ``goal`` on.

    ``into`` may be ``planes``. Returns the end.
    """
    shifts = np.empty(6, np.uint64)
    for word in range(words):
        picked = mask[word]
        count = ones(picked)
        if count == 0 and not move:
            continue
        if count > 1:
            _plan_packing(picked, shifts)
        full = ~ZERO >> np.uint64(64 - max(count, 1))
        first, offset = goal >> 6, goal & 63
        for wire in range(len(planes)):
            bits = planes[wire, word] & picked
            if move:
                planes[wire, word] = ZERO
            if bits == ZERO:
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
    gaps = ~picked << ONE
    for stage in range(6):
        odd = gaps
        for span in range(6):
            odd ^= odd << np.uint64(1 << span)
        shifts[stage] = moving = odd & picked
        picked = picked ^ moving | moving >> np.uint64(1 << stage)
        gaps &= ~odd


@compiled
def varying_wires(planes: np.ndarray, mask: np.ndarray, words: int, skip: int) -> np.ndarray:
    """The wires, other than ``skip``, on which the columns of ``mask`` differ."""
    active, size = np.empty(words, np.int64), 0
    for word in range(words):
        active[size] = word
        size += mask[word] != ZERO
    found, count = np.empty(len(planes), np.int64), 0
    for wire in range(len(planes) - 1):
        high = low = ZERO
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
        count = ones(mask[word])
        if count == 0:
            continue
        for part in range(keys.shape[1]):
            height = min(64, len(wires) - 64 * part)
            for n in range(height):
                square[n] = planes[wires[64 * part + n], word]
            if count > _FEW:
                for n in range(height, 64):
                    square[n] = ZERO
                _transpose(square)
            left = mask[word]
            for n in range(count):
                place = lowest(left)
                left &= left - ONE
                if count > _FEW:
                    key = square[place]
                else:
                    key = ZERO
                    for bit in range(height):
                        key |= (square[bit] >> np.uint64(place) & ONE) << np.uint64(bit)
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
        mixed = ZERO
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

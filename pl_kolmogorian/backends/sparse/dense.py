"""The gates of a table on a whole state vector.

A gate visits only the amplitudes that meet its controls. The wires that gates use least are the
lowest bits of an index, so that those amplitudes lie in long runs.
"""

import numpy as np

from ...numerics.compiled import compiled, inner
from .kernels import FLIP, MIX, PHASE, TURN, TURN_SLOPE, GateTable

_ZERO, _ONE = np.uint64(0), np.uint64(1)
# Nanoseconds on one x86 core, by the kind of gate: for the gate, and for each amplitude that meets
# its controls. On bit planes there is also a cost for each control and amplitude.
_DENSE = np.array([[8, 0.5], [8, 0.9], [10, 0.7], [10, 0.5], [10, 0.5]])
_SPARSE = np.array([[20, 0.0], [20, 2.0], [250, 25.0], [250, 20.0], [250, 20.0]])
_SELECTING = 0.005


def break_even(table: GateTable, order: np.ndarray, width: int) -> tuple[float, float]:
    """The basis states from which a vector is quicker than bit planes, and its seconds."""
    uses, controls = np.bincount(order, minlength=len(table.kinds)), np.diff(table.starts)
    gates = np.bincount(table.kinds, uses, len(_DENSE))
    met = np.bincount(table.kinds, uses * 0.5**controls, len(_DENSE))
    dense = gates @ _DENSE[:, 0] + 2.0**width * (met @ _DENSE[:, 1])
    each = met @ _SPARSE[:, 1] + _SELECTING * (uses @ (controls + 2))
    return (dense - gates @ _SPARSE[:, 0]) / each if each else np.inf, 1e-9 * dense


def by_use(table: GateTable, order: np.ndarray, width: int) -> np.ndarray:
    """The wires, from the one that the least work is controlled by or aimed at."""
    controls = np.diff(table.starts)
    work = np.bincount(order, minlength=len(controls)) * 0.5**controls
    aimed = np.bincount(table.targets, work * np.isin(table.kinds, (FLIP, MIX)), width)[:width]
    return np.argsort(
        aimed + np.bincount(table.controls >> 1, np.repeat(work, controls), width), kind="stable"
    )


@compiled
def run_dense(
    vector: np.ndarray,
    bits: np.ndarray,
    table: GateTable,
    order: np.ndarray,
    position: int,
    slopes: np.ndarray,
) -> int:
    """Apply some of the gates ``order[position:]``, and return the next position.

    ``bits`` has each wire's bit of an index.
    """
    every, work, reals = np.uint64(len(vector) - 1), 0, vector.view(np.float64)
    while position < len(order) and work < TURN:
        gate = order[position]
        position += 1
        ones = zeros = _ZERO
        for place in range(table.starts[gate], table.starts[gate + 1]):
            if table.controls[place] & 1:
                ones |= bits[table.controls[place] >> 1]
            else:
                zeros |= bits[table.controls[place] >> 1]
        work += 8 + (len(vector) >> min(table.starts[gate + 1] - table.starts[gate], 62))
        if ones & zeros:
            continue
        kind, free, bit = table.kinds[gate], every & ~(ones | zeros), bits[table.targets[gate]]
        a, b = table.matrices[gate, 0, 0], table.matrices[gate, 0, 1]
        c, d = table.matrices[gate, 1, 0], table.matrices[gate, 1, 1]
        if kind == FLIP:
            _flip(reals, free & ~bit, ones, bit)
        elif kind == PHASE:
            _scale(vector, free, ones, a)
        elif kind == MIX and a.imag == b.imag == c.imag == d.imag == 0:
            _turn(reals, free & ~bit, ones, bit, a.real, b.real, c.real, d.real)
        elif kind == MIX:
            _mix(vector, free & ~bit, ones, bit, a, b, c, d)
        elif kind == TURN_SLOPE:
            slopes[gate] += _turn_slope(vector, free & ~(bit | bits[-1]), ones, bit, bits[-1])
        else:
            slopes[gate] += _phase_slope(vector, free & ~bits[-1], ones, bits[-1])
    return position


@inner
def _values(free: np.uint64) -> int:
    """How many values the bits ``free`` have. Each loop below counts through them, in ``rest``."""
    count = 1
    while free:
        free &= free - _ONE
        count *= 2
    return count


@inner
def _runs(free: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The length of a run of neighbouring amplitudes, and the bits of ``free`` above it."""
    length = ~free & (free + _ONE)
    return length, free & ~(length - _ONE)


@inner
def _flip(reals: np.ndarray, free: np.uint64, ones: np.uint64, bit: np.uint64) -> None:
    rest, (length, free) = _ZERO, _runs(free)
    for _ in range(_values(free)):
        low, high = (rest | ones) << _ONE, (rest | ones | bit) << _ONE
        for n in range(length << _ONE):
            reals[low + n], reals[high + n] = reals[high + n], reals[low + n]
        rest = (rest - free) & free


@inner
def _scale(vector: np.ndarray, free: np.uint64, ones: np.uint64, factor: complex) -> None:
    rest, (length, free) = _ZERO, _runs(free)
    for _ in range(_values(free)):
        for n in range(length):
            vector[(rest | ones) + n] *= factor
        rest = (rest - free) & free


@inner
def _turn(
    reals: np.ndarray,
    free: np.uint64,
    ones: np.uint64,
    bit: np.uint64,
    a: float,
    b: float,
    c: float,
    d: float,
) -> None:
    """``_mix`` for a real matrix, on the real and imaginary parts alike."""
    rest, (length, free) = _ZERO, _runs(free)
    for _ in range(_values(free)):
        low, high = (rest | ones) << _ONE, (rest | ones | bit) << _ONE
        for n in range(length << _ONE):
            x, y = reals[low + n], reals[high + n]
            reals[low + n], reals[high + n] = a * x + b * y, c * x + d * y
        rest = (rest - free) & free


@inner
def _mix(
    vector: np.ndarray,
    free: np.uint64,
    ones: np.uint64,
    bit: np.uint64,
    a: complex,
    b: complex,
    c: complex,
    d: complex,
) -> None:
    rest = _ZERO
    for _ in range(_values(free)):
        low = rest | ones
        x, y = vector[low], vector[low | bit]
        vector[low], vector[low | bit] = a * x + b * y, c * x + d * y
        rest = (rest - free) & free


@inner
def _turn_slope(
    vector: np.ndarray, free: np.uint64, ones: np.uint64, bit: np.uint64, bra: np.uint64
) -> float:
    rest, total = _ZERO, 0.0
    for _ in range(_values(free)):
        low = rest | ones
        rising = vector[low | bit | bra].conjugate() * vector[low]
        total += rising.real - (vector[low | bra].conjugate() * vector[low | bit]).real
        rest = (rest - free) & free
    return total


@inner
def _phase_slope(vector: np.ndarray, free: np.uint64, ones: np.uint64, bra: np.uint64) -> float:
    rest, total = _ZERO, 0.0
    for _ in range(_values(free)):
        total += (vector[rest | ones | bra].conjugate() * vector[rest | ones]).imag
        rest = (rest - free) & free
    return -2 * total

"""Many steps of a walk at once, from a few columns of the routine that each step repeats.

A walk alternates ``W† M W``, for a few gates ``M``, with a reflection ``R`` about some wires' 0.
Between the first ``W`` and the last ``W†``, that leaves ``M`` and

    W R W† = 1 + (phase - 1) V V†,

where ``V`` is the columns of ``W`` that meet the controls of ``R``. The gates of ``W`` give those
once. The state then stays a sum of its own start and of ``V``, each with gates on the few wires
that the other gates use. So a step changes only the coefficients, and nothing is approximated.
"""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from .kernels import FLIP, PHASE, GateTable
from .listing import Conjugation

# A walk has at least so many steps, and at most so many gates between two of them.
_LEAST_STEPS, _MOST_BETWEEN = 6, 16
# The most wires for the gates outside ``W``, and the most that tell the columns of a block apart.
_MOST_TURNED, _MOST_FREE = 4, 8
_X = np.array([[0, 1], [1, 0]])


class Steps(NamedTuple):
    """The positions at which each ``M`` starts and ends, and how many gates ``W`` has."""

    starts: np.ndarray
    stops: np.ndarray
    length: int


def walks_in(order: np.ndarray, conjugations: dict[int, Conjugation]) -> list[Steps]:
    """Each long row of conjugations by one ``W``, in order. One may lie inside another."""
    if not conjugations:
        return []
    found, walks = defaultdict[tuple[Hashable, int], list[tuple[int, int]]](list), []
    repeated = np.bincount(order, minlength=max(conjugations) + 1) >= _LEAST_STEPS // 2
    marked = np.zeros(len(repeated), bool)
    marked[list(conjugations)] = True
    for position in np.flatnonzero((marked & repeated)[order]).tolist():
        outer, length, middle = conjugations[order[position]]
        found[outer, length].append((position, position + middle))
    for (_, length), spans in found.items():
        starts, stops = np.transpose(spans)
        breaks = 1 + np.flatnonzero(starts[1:] - stops[:-1] > 2 * length + _MOST_BETWEEN)
        pieces = zip(np.split(starts, breaks), np.split(stops, breaks), strict=True)
        walks += [Steps(*piece, length) for piece in pieces if len(piece[0]) >= _LEAST_STEPS]
    return sorted(walks, key=lambda steps: steps.starts[0])


class _Gate(NamedTuple):
    """A gate outside ``W``. One that ``reflects`` also has the controls that ``V`` meets."""

    row: int
    controls: list[int]
    reflects: bool


class Reflections:
    """The gates from the first ``M`` of ``steps`` to the last, with no ``W`` among them.

    Attributes:
        is_sound: whether they are such as the module describes, on few enough wires.
        count: how many of them reflect.
        inner, outer: the wires of those gates that ``W`` uses too, and the others.
        fixed: ``2 wire + value`` for each control that the columns ``V`` meet.
        free: the wires that take every value among the columns.
    """

    def __init__(self, table: GateTable, order: np.ndarray, steps: Steps) -> None:
        self._table, (starts, stops, length) = table, steps
        rows = np.unique(order[starts[0] - length : starts[0]]).tolist()
        moved = {wire for row in rows for wire in self._target(row)}
        used = moved | {code >> 1 for row in rows for code in self._controls(row)}
        self._gates: list[_Gate] = []
        met, turned, self.is_sound = set(), set(), True
        for start, stop, following in zip(starts, stops, [*starts[1:], 0], strict=True):
            self._gates += [_Gate(row, self._controls(row), False) for row in order[start:stop]]
            for row in order[stop + length : max(following - length, 0)]:
                fixed = frozenset(code for code in self._controls(row) if code >> 1 in moved)
                others = [code for code in self._controls(row) if code not in fixed]
                self._gates.append(_Gate(row, others, bool(fixed)))
                met |= {fixed} if fixed else set()
                # Any gate but a reflection must commute with W.
                self.is_sound &= all(not fixed and wire not in used for wire in self._target(row))
        for row, controls, _ in self._gates:
            turned |= {*self._target(row), *(code >> 1 for code in controls)}
        self.count = sum(gate.reflects for gate in self._gates)
        self.inner, self.outer = sorted(turned & used), sorted(turned - used)
        self.fixed = sorted(next(iter(met), ()))
        wires = {code >> 1 for code in self.fixed}
        self.free = sorted((moved | {*self.inner}) - wires)
        self.is_sound &= len(met) == 1 and len(wires) == len(self.fixed)
        self.is_sound &= len(turned) <= _MOST_TURNED and len(self.free) <= _MOST_FREE

    def applied(self, state: scipy.sparse.csr_array, columns: scipy.sparse.csr_array) -> np.ndarray:
        """``state`` after the gates.

        Args:
            state: a column for each value of ``inner`` and then ``outer``, and a row for each
                value of the other wires.
            columns: ``V``, with the same rows. Each has a column for each value of ``inner``.
        """
        adjoint, (count, size) = columns.conj().T.tocsr(), (columns.shape[1], state.shape[1])
        gram, inner = adjoint @ columns, 2 ** len(self.inner)
        # The state is always ``state @ turn + columns @ added``.
        numbers = np.vstack([np.eye(size), np.zeros((count, size)), (adjoint @ state).toarray()])
        turn, added, overlaps = np.split(numbers, [size, size + count])
        bits = {wire: 1 << n for n, wire in enumerate(reversed(self.inner + self.outer))}
        for row, controls, reflects in self._gates:
            values, matrix = np.arange(size), self._table.matrices[row]
            for code in controls:
                values = values[(values & bits[code >> 1] > 0) == code & 1]
            if reflects:
                met = np.zeros_like(overlaps)
                met[:, values] = (matrix[0, 0] - 1) * overlaps[:, values]
                along = np.einsum("kaab->kb", met.reshape(-1, inner, inner, size // inner))
                change = np.einsum("kb,ac->kacb", along, np.eye(inner)).reshape(count, size)
                added += change
                overlaps += gram @ change
            elif (kind := self._table.kinds[row]) == PHASE:
                numbers[:, values] *= matrix[0, 0]
            else:
                bit = bits[self._table.targets[row]]
                pairs = values[values & bit == 0, None] + [0, bit]
                matrix = _X if kind == FLIP else matrix
                numbers[:, pairs] = np.einsum("ab,npb->npa", matrix, numbers[:, pairs])
        result = state @ turn
        result += columns @ added
        return result

    def _target(self, row: int) -> list[int]:
        return [] if self._table.kinds[row] == PHASE else [int(self._table.targets[row])]

    def _controls(self, row: int) -> list[int]:
        return self._table.controls[self._table.starts[row] : self._table.starts[row + 1]].tolist()

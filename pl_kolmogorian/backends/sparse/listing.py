"""A routine's gates as arrays. They hold no traced angle, so they serve for as long as it lives."""

import itertools
import weakref
from collections.abc import Callable, Hashable, Sequence
from functools import wraps
from typing import NamedTuple, TypeVar

import numpy as np

from ...circuits.gates.gate import Gate, Value
from ...circuits.gates.routine import Call, Routine
from ...numerics import memory
from .kernels import FLIP, MIX, PHASE, GateTable

_Read = TypeVar("_Read")

_X, _PHASE, _RY, _H = range(4)
_NAMES = {"X": _X, "phase": _PHASE, "RY": _RY, "Y": _RY, "H": _H}
_KINDS = np.array([FLIP, PHASE, MIX, MIX], np.int8)
_HADAMARD = 0.5**0.5 * np.array([[1, 1], [1, -1]])
_NO_ANGLE = Value(0.0)


class Listing(NamedTuple):
    """Gates, with an entry for each in every array but ``controls``.

    Attributes:
        counts: how many controls each has.
        controls: ``2 wire + value`` for each control, gate after gate.
        factors, parameters: the angle, as in a ``Value``, with -1 for no parameter.
    """

    names: np.ndarray
    targets: np.ndarray
    counts: np.ndarray
    controls: np.ndarray
    factors: np.ndarray
    parameters: np.ndarray

    def moved(self, wires: Sequence[int], offset: int = 0) -> "Listing":
        """On ``wires``, with the traced numbers starting at ``offset``."""
        places, parameters = np.array(wires or [0], np.int64), self.parameters
        return self._replace(
            targets=places[self.targets],
            controls=2 * places[self.controls >> 1] + (self.controls & 1),
            parameters=parameters + offset * (parameters >= 0) if offset else parameters,
        )

    def table(self, traced: np.ndarray, controls: Sequence[int] = ()) -> GateTable:
        """The gates at these values of the traced numbers, under further ``controls``."""
        angles = self.factors * np.append(traced, 1.0)[self.parameters]
        matrices = np.zeros((len(angles), 2, 2), complex)
        turns, phases = np.flatnonzero(self.names == _RY), np.flatnonzero(self.names == _PHASE)
        cos, sin = np.cos(angles[turns] / 2), np.sin(angles[turns] / 2)
        matrices[turns] = np.stack([cos, -sin, sin, cos], axis=1).reshape(-1, 2, 2)
        matrices[phases, 0, 0] = np.exp(1j * angles[phases])
        matrices[self.names == _H] = _HADAMARD
        starts, codes = np.append(0, np.cumsum(self.counts)), self.controls
        if controls:
            places = np.repeat(starts[:-1], len(controls))
            codes = np.insert(codes, places, np.tile(controls, len(angles)))
            starts += len(controls) * np.arange(len(starts))
        return GateTable(_KINDS[self.names], self.targets, starts, codes, matrices)


class Conjugation(NamedTuple):
    """``W† M W``: what tells ``W`` from others, and how many gates it and ``M`` have."""

    outer: Hashable
    length: int
    middle: int


def listing_of(gates: Sequence[Gate]) -> Listing:
    names, targets, controls, angles = zip(*gates, strict=True) if gates else [()] * 4
    flat = itertools.chain.from_iterable
    pairs = np.fromiter(flat(flat(controls)), np.int64)
    values = [angle or _NO_ANGLE for angle in angles]
    return Listing(
        np.fromiter(map(_NAMES.__getitem__, names), np.int8),
        np.array([target or 0 for target in targets], np.int64),
        np.fromiter(map(len, controls), np.int64),
        2 * pairs[::2] + pairs[1::2],
        np.array([factor for factor, _ in values], float),
        np.array([-1 if place is None else place for _, place in values], np.int64),
    )


def _once(read: Callable[[Routine], _Read]) -> Callable[[Routine], _Read]:
    """Remember by identity while the routine lives. Equality would have to read every gate."""
    known: dict[int, _Read] = {}

    @wraps(read)
    def remembered(routine: Routine) -> _Read:
        if id(routine) not in known:
            known[id(routine)] = read(routine)
            weakref.finalize(routine, known.pop, id(routine), None).atexit = False
        return known[id(routine)]

    return remembered


@_once
def _own(routine: Routine) -> tuple[Listing, list[slice | int]]:
    """Its own gates, and its steps: a run of those gates, or the position of a call."""
    gates: list[Gate] = []
    pieces: list[slice | int] = []
    position = 0
    for kind, group in itertools.groupby(routine.steps, type):
        run: list = list(group)
        if kind is Call:
            pieces += range(position, position + len(run))
        else:
            pieces.append(slice(len(gates), len(gates) + len(run)))
            gates += run
        position += len(run)
    return listing_of(gates), pieces


@_once
def flattened(routine: Routine) -> tuple[Listing, np.ndarray, dict[int, Conjugation]]:
    """The gates, with those of a repeated call only once, and the one to apply at each step.

    Last come the routines that are conjugations, each by the first gate of its ``M``.
    """
    require_steps(routine.size, 8)
    listings: list[Listing] = []
    orders: dict[tuple[int, tuple[int, ...], int], np.ndarray] = {}
    conjugations: dict[int, Conjugation] = {}
    count = 0

    def order_of(called: Routine, wires: tuple[int, ...], offset: int) -> np.ndarray:
        nonlocal count
        key = (id(called), wires, offset if called.parameters else 0)
        if key not in orders:
            own, pieces = _own(called)
            rows = np.arange(count, count + len(own.names), dtype=np.int32)
            count += len(rows)
            listings.append(own.moved(wires, offset))
            parts = [rows[:0]]
            for piece in pieces:
                if isinstance(piece, slice):
                    parts.append(rows[piece])
                elif isinstance(call := called.steps[piece], Call):
                    inner = tuple([wires[wire] for wire in call.wires])
                    parts.append(order_of(call.routine, inner, offset + call.offset))
            orders[key] = np.concatenate(parts)
            if len(pieces) == 3 and len(rows) and (first := _undone_at_the_end(called)):
                outer = id(first.routine), key[2] + first.offset, *(wires[w] for w in first.wires)
                conjugations[int(rows[0])] = Conjugation(outer, first.routine.size, len(rows))
        return orders[key]

    order = order_of(routine, tuple(range(routine.width)), 0)
    orders.clear()  # The function refers to itself, so this would wait for the collector.
    return Listing(*map(np.concatenate, zip(*listings, strict=True))), order, conjugations


def _undone_at_the_end(routine: Routine) -> Call | None:
    """Its first step, if that is a call whose inverse is the last."""
    first, last = routine.steps[0], routine.steps[-1]
    if not (isinstance(first, Call) and isinstance(last, Call)) or first[1:] != last[1:]:
        return None
    # Asking for an inverse that nothing has needed would make one.
    return first if vars(first.routine).get("inverse") is last.routine else None


def require_steps(count: int, bytes_each: int) -> None:
    memory.require(
        count * bytes_each,
        f"A circuit of {memory.count(count)} gates",
        "Shorten the circuit: lower time, cutoff or particles. resources() only counts gates.",
    )

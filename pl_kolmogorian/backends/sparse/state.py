"""A state, as its nonzero amplitudes. A large one is cut in two, so that each half has a core.

A state that fills enough of its space takes the rest of its gates as a whole vector. A large one
takes the steps of a walk together.
"""

import copy
import math
import threading
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pennylane as qp
import scipy.linalg
import scipy.sparse
from pennylane.operation import Operator
from pennylane.pauli import PauliWord
from pennylane.wires import Wires

from ...circuits.gates.template import WiresLike
from ...errors import ProblemError, TooLargeError
from ...numerics import memory
from ...numerics.duration import announce
from ...numerics.threads import cores, parallel_map
from ...problem import checks
from .dense import break_even, by_use, run_dense
from .halving import Cut, Turns, best_cut
from .kernels import TALLY, close_gaps, first_alike, gather, read_keys, run
from .translation import Translation
from .walks import Reflections, Steps, walks_in

#: A smaller state is not worth cutting, and a half is cut again at most so many times over.
_LEAST_STATES, _MOST_CUTS = 2**16, 6
# A smaller state takes a walk gate by gate.
_LEAST_WALKING = 2**12
# No memory holds a vector on more wires.
_WIDEST_VECTOR = 40
_PAULIS = {"X": qp.X, "Y": qp.Y, "Z": qp.Z}
_NO_SIZES = np.zeros(0, np.int64)
_WAY_OUT = "Use fewer superposed qubits, or raise the device's threshold to drop small amplitudes."
# The share of the free memory that a state may take. Measurements need the rest.
_SHARE = 0.5
# The kernel does a fixed amount of work in each turn. After so many, the rest is extrapolated.
_FORESEEN_AFTER, _SECONDS_PER_TURN = (64, 4096), 0.1


class Part(NamedTuple):
    """Amplitudes, and a row of words for each one's basis state, the lowest word first."""

    keys: np.ndarray
    amplitudes: np.ndarray


class _Course(NamedTuple):
    """What the threads that apply ``gates`` to the parts of one state share."""

    gates: Translation
    foreseen: dict[int, object]
    halt: threading.Event
    turns: Turns
    slopes: np.ndarray


class SparseState:
    """What ``SparseDevice.simulate`` returns. ``len`` counts its basis states.

    A basis state is read as a whole number, whose highest bit is the first wire asked for.

    Attributes:
        wires: every wire of the state.
    """

    def __init__(
        self,
        wires: Wires,
        threshold: float,
        memory_limit: int | None,
        keep_order: bool = False,
        may_fill: bool = False,
    ) -> None:
        self._may_fill = may_fill and not keep_order
        # Cutting a state reorders its amplitudes, and seeded samples are drawn in that order.
        self._cuts = 0 if keep_order else _MOST_CUTS
        self.wires, self._floor, self._limit = wires, threshold**2, memory_limit
        self._tallies = np.zeros(1, TALLY)
        self._planes = np.zeros((len(wires) + 1, 0), np.uint64)
        self._amplitudes = np.zeros(0, complex)
        self._turns, self._scale = 0.0, 1.0

    def __len__(self) -> int:
        return int(self._tallies["size"][0])

    def __repr__(self) -> str:
        return f"SparseState(wires={len(self.wires)}, states={len(self)})"

    @property
    def amplitudes(self) -> np.ndarray:
        """The amplitude of each basis state, in no particular order."""
        return self._amplitudes[: len(self)]

    @property
    def dropped(self) -> float:
        """The sum of ``|amplitude|²`` over all that fell below the threshold."""
        return float(self._tallies["dropped"][0])

    @property
    def error(self) -> float:
        """A bound on the distance from the state that dropping nothing would give."""
        return float(self._tallies["error"][0])

    @property
    def peak(self) -> int:
        """The most basis states held after any gate."""
        return int(self._tallies["peak"][0])

    def values(self, wires: WiresLike = None) -> list[int]:
        """What ``wires`` hold in each basis state, in the order of ``amplitudes``."""
        keys = self._keys(self.wires if wires is None else wires)
        return [int.from_bytes(row.tobytes(), "little") for row in keys.astype("<u8")]

    def to_dict(self, wires: WiresLike = None) -> dict[int, complex]:
        """``{value of wires: amplitude}``, over the basis states with 0 on every other wire."""
        wires = self.wires if wires is None else Wires(wires)
        clean = np.count_nonzero(self._keys(self._others(wires)), axis=1) == 0
        entries = zip(self.values(wires), self.amplitudes.tolist(), clean, strict=True)
        return {value: amplitude for value, amplitude, keep in entries if keep}

    # The rest of the plain names serve the device and its measurements, not users.

    @property
    def nbytes(self) -> int:
        return self._planes.nbytes + self._amplitudes.nbytes

    def load(self, amplitudes: Mapping[int, complex], wires: Wires) -> None:
        """Fill the empty state, with 0 on the other wires."""
        count, size = len(amplitudes), -(-len(wires) // 64)
        values = [checks.integer("initial: a basis state", key, least=0) for key in amplitudes]
        if not count or max(values).bit_length() > len(wires):
            raise ProblemError(f"initial must give basis states of {len(wires)} wires.")
        packed = b"".join(value.to_bytes(8 * size, "little") for value in values)
        keys = np.frombuffer(packed, "<u8").reshape(count, size)
        self._fill(Part(keys, np.array(list(amplitudes.values()), complex)), wires)
        if not np.isfinite(self.amplitudes).all():
            raise ProblemError("initial must hold finite amplitudes.")

    def apply(self, gates: Translation, halt: threading.Event | None = None) -> np.ndarray:
        """Apply ``gates``, unless ``halt`` is set. Returns what each row of their table read."""
        # The turns so far and the amplitudes are scaled up from a half to the whole state.
        self._turns, self._scale = 0.0, 1.0
        slopes, stop = np.zeros(len(gates.table.kinds)), len(gates.order)
        course = _Course(gates, {}, halt or threading.Event(), Turns(cores()), slopes)
        enough, seconds = math.inf, 0.0
        if self._may_fill and self._has_room_for_vector():
            enough, seconds = break_even(gates.table, gates.order, len(self.wires))
        position = self._advance_by_walks(course, enough)
        if position < stop and not course.halt.is_set():
            what = f"Applying {stop - position:,} gates to {2 ** len(self.wires):,} amplitudes"
            announce(seconds * (1 - position / stop), what, _WAY_OUT)
            self._advance_vector(course, position)
        return slopes

    def part(self) -> Part:
        return Part(self._keys(self.wires), self.amplitudes)

    def beside(self, parts: Iterable[Part]) -> tuple["SparseState", float]:
        """This state where a new last wire is 0, and the sum of ``parts`` where it is 1.

        The sum is normalised, so that the threshold means the same. Its norm is returned too.
        """
        own = self.part()
        keys, amplitudes = own.keys[:0], own.amplitudes[:0]
        for part in parts:
            keys = np.concatenate([keys, part.keys[:, : keys.shape[1]]])
            terms, amplitudes = np.append(amplitudes, part.amplitudes), np.zeros(len(keys), complex)
            np.add.at(amplitudes, first_alike(keys), terms)
            keys, amplitudes = keys[amplitudes != 0], amplitudes[amplitudes != 0]
        norm = float(scipy.linalg.norm(amplitudes, check_finite=False))
        # Two halves would add to the same slopes at once.
        both = SparseState(self.wires + [object()], self._floor**0.5, self._limit, keep_order=True)  # noqa: RUF005
        both._may_fill = self._may_fill
        joined = np.concatenate([own.keys, keys]), np.append(own.amplitudes, amplitudes / norm)
        both._fill(Part(*joined), self.wires)
        both._write(len(self.wires), np.arange(len(both)) >= len(self))
        return both, norm

    def scaled(self, factors: np.ndarray) -> "SparseState":
        """With each amplitude times its factor, however small that leaves it."""
        other = copy.copy(self)
        other._amplitudes, other._floor = self.amplitudes * factors, 0.0  # noqa: SLF001
        return other

    def times(self, word: PauliWord) -> "SparseState":
        if set(word.values()) <= {"Z"}:
            return self.scaled(self._signs(word))
        return self.after([_PAULIS[name](wire) for wire, name in word.items()])

    def after(self, ops: Sequence[Operator]) -> "SparseState":
        """This state after ``ops``, which must stay on its wires."""
        if not ops:
            return self
        other = copy.copy(self)
        other._tallies = self._tallies.copy()  # noqa: SLF001
        other._make_room(len(self), "A copy to measure")  # noqa: SLF001
        other.apply(Translation(ops, self.wires))
        return other

    def numbers(self, wires: Wires) -> np.ndarray:
        """``values`` as an array, for fewer than 64 wires."""
        return self._keys(wires).sum(axis=1).astype(np.int64)

    def bits(self, wires: Wires, chosen: np.ndarray) -> np.ndarray:
        """A row for each of the ``chosen`` basis states, with a column for each of ``wires``."""
        keys = self._keys(wires[::-1])[chosen].astype("<u8").view(np.uint8)
        return np.unpackbits(keys, axis=1, count=len(wires), bitorder="little").astype(np.int64)

    def as_matrix(self, wires: Wires) -> scipy.sparse.csr_array:
        """The amplitudes: a row for each value of ``wires``, a column for each of the rest."""
        places = self.numbers(wires), first_alike(self._keys(self._others(wires)))
        return scipy.sparse.csr_array((self.amplitudes, places), (2 ** len(wires), len(self)))

    def pauli_mean(self, word: PauliWord) -> complex:
        if set(word.values()) <= {"Z"}:
            return np.abs(self.amplitudes) ** 2 @ self._signs(word)
        other = self.times(word)
        keys = self._keys(self.wires), other._keys(self.wires)  # noqa: SLF001
        first = first_alike(np.concatenate(keys))[len(self) :]
        shared = first < len(self)
        return np.vdot(self.amplitudes[first[shared]], other.amplitudes[shared])

    def _signs(self, word: PauliWord) -> np.ndarray:
        return 1.0 - 2.0 * (np.bitwise_count(self._keys(list(word))).sum(axis=1) % 2)

    def _keys(self, wires: WiresLike) -> np.ndarray:
        """The value of ``wires`` in each basis state, as words with the lowest first."""
        places = np.array(self.wires.indices(Wires(wires))[::-1], np.int64)
        keys = np.empty((len(self), -(-len(places) // 64)), np.uint64)
        read_keys(self._planes, self._planes[-1], -(-len(self) // 64), places, keys)
        return keys

    def _others(self, wires: Wires) -> list[Hashable]:
        taken = set(wires)
        return [wire for wire in self.wires if wire not in taken]

    def _fill(self, part: Part, wires: Wires) -> None:
        """Hold ``part``, whose keys are values of ``wires``, in place of any other amplitudes."""
        count, dropped, error, peak = len(part.keys), self.dropped, self.error, self.peak
        self._tallies[0] = (0, 0, 0, 0, 0)
        self._make_room(count, "The state" if peak else "The initial state")
        self._amplitudes[:count] = part.amplitudes
        rows = np.ascontiguousarray(part.keys, "<u8").view(np.uint8)
        for bit, place in enumerate(reversed(self.wires.indices(wires))):
            self._write(place, rows[:, bit // 8] >> bit % 8 & 1)
        self._write(-1, np.ones(count, np.uint8))
        self._tallies[0] = (count, count, max(peak, count), dropped, error)

    def _write(self, place: int, bits: np.ndarray) -> None:
        packed = np.packbits(bits, bitorder="little").tobytes()
        words = np.frombuffer(packed + bytes(-len(packed) % 8), "<u8")
        self._planes[place, : len(words)] = words

    def _write_numbers(self, wires: Wires, numbers: np.ndarray) -> None:
        for bit, place in enumerate(reversed(self.wires.indices(wires))):
            self._write(place, numbers & 1 << bit > 0)

    def _has_room_for_vector(self) -> bool:
        """For the vector, and for all of its amplitudes on bit planes afterwards."""
        if not 0 < len(self.wires) <= _WIDEST_VECTOR:
            return False
        needed = (self._bytes_each + 32) << len(self.wires)
        return (needed <= 2**24 and self._limit is None) or needed <= self._most_bytes()

    def _advance_vector(self, course: _Course, position: int) -> None:
        """Apply the rest of the gates to a whole vector, and drop only at the end."""
        gates = course.gates
        places = by_use(gates.table, gates.order, len(self.wires))
        bits = 1 << np.argsort(places).astype(np.uint64)
        wires = self.wires.subset(places[::-1].tolist())
        vector = np.zeros(2 ** len(wires), complex)
        vector[self.numbers(wires)] = self.amplitudes
        while position < len(gates.order) and not course.halt.is_set():
            position = run_dense(vector, bits, gates.table, gates.order, position, course.slopes)
        weights = vector.real**2 + vector.imag**2
        kept, dropped = np.flatnonzero(weights > self._floor), weights[weights <= self._floor].sum()
        self._tallies[0] = (0, 0, len(vector), self.dropped + dropped, self.error + dropped**0.5)
        self._fill(Part(kept[:, None], vector[kept]), wires)

    def _advance_by_walks(self, course: _Course, enough: float) -> int:
        """``_advance`` through all the gates, with the steps of each walk together if that pays."""
        gates, position = course.gates, 0
        may_walk = self._may_fill and 2 ** len(self.wires) >= _LEAST_WALKING
        walks = walks_in(gates.order, gates.conjugations) if may_walk else []
        few = 4 * max((steps.length for steps in walks), default=0)

        def advanced(stop: int) -> int:
            # The few gates from one walk to the next are no reason to turn to a vector.
            most = math.inf if stop - position <= few else enough
            return self._advance(course, position, stop, _NO_SIZES, self._cuts, most)

        for steps in walks:
            if (start := int(steps.starts[0])) >= position:
                if (position := advanced(start)) < start:
                    return position
                if len(self) >= _LEAST_WALKING and self._walked(course, steps):
                    position = int(steps.stops[-1])
        return advanced(len(gates.order))

    def _walked(self, course: _Course, steps: Steps) -> bool:
        """Apply the gates from the first middle of ``steps`` to the last, or else do nothing."""
        walk = Reflections(course.gates.table, course.gates.order, steps)
        if not walk.is_sound or (found := self._columns(course, steps, walk)) is None:
            return False
        inner, turned = (self.wires.subset(each) for each in (walk.inner, walk.inner + walk.outer))
        rest, tags = Wires(self._others(turned)), found.wires[len(self.wires) :]
        keys = np.concatenate([self._keys(rest), found._keys(rest)])  # noqa: SLF001
        first = first_alike(keys)
        is_new = first == np.arange(len(keys))
        keys, (own, theirs) = keys[is_new], np.split((np.cumsum(is_new) - 1)[first], [len(self)])
        if (len(keys) << len(turned)) * self._bytes_each > self._most_bytes():
            return False
        state, columns = (
            scipy.sparse.csr_array(
                (each.amplitudes, (rows, each.numbers(wires))), (len(keys), 2 ** len(wires))
            )
            for each, rows, wires in ((self, own, turned), (found, theirs, tags + inner))
        )
        result = walk.applied(state, columns)
        weights = result.real**2 + result.imag**2
        rows, values = np.nonzero(weights > self._floor)
        dropped = weights.sum(where=weights <= self._floor)
        # Each reflection has the columns twice, and twice their error each time.
        self._tallies["error"] += dropped**0.5 + 4 * walk.count * found.error
        self._tallies["dropped"] += dropped
        self._fill(Part(keys[rows], result[rows, values]), rest)
        self._write_numbers(turned, values)
        return True

    def _columns(self, course: _Course, steps: Steps, walk: Reflections) -> "SparseState | None":
        """Those of ``W`` that the state can meet, numbered on more wires. None if they are many."""
        free, fixed = self.wires.subset(walk.free), self.wires.subset([c >> 1 for c in walk.fixed])
        # No gate of the walk changes these wires.
        idle = Wires(self._others(free + fixed + self.wires.subset(walk.outer)))
        keys = self._keys(idle)
        keys = keys[first_alike(keys) == np.arange(len(keys))]
        count, most = len(keys) << len(free), len(steps.starts) * len(self)
        if count << len(free) > most:
            return None
        tags = Wires([object() for _ in range((count - 1).bit_length())])
        found = SparseState(self.wires + tags, self._floor**0.5, self._limit)
        start = int(steps.starts[0])
        try:
            found._fill(Part(np.repeat(keys, 2 ** len(free), axis=0), np.ones(count)), idle)
            for wires in (free, tags):
                found._write_numbers(wires, np.arange(count))
            for code in walk.fixed:
                found._write(code >> 1, np.full(count, code & 1))
            end = found._advance(course, start - steps.length, start, _NO_SIZES, self._cuts, most)
        except TooLargeError:
            return None
        return found if end == start else None

    def _advance(
        self,
        course: _Course,
        position: int,
        stop: int,
        sizes: np.ndarray,
        cuts: int,
        enough: float = math.inf,
    ) -> int:
        """Apply the gates from ``position`` to ``stop``, and return how far that got.

        ``sizes`` and ``enough`` are as for ``run``.
        """
        gates, order = course.gates, course.gates.order[:stop]
        while position < stop and len(self) < enough and not course.halt.is_set():
            is_large = cuts and len(self) >= _LEAST_STATES
            if is_large and (cut := best_cut(self._planes, gates.table, order[position:])):
                try:
                    totals = self._by_halves(course, position, cut, cuts - 1)
                except TooLargeError:
                    cuts = 0  # The state is as it was, and may fit in one piece.
                    continue
                if len(sizes):
                    sizes[position - stop :][: cut.gates] = totals
                position += cut.gates
                continue
            with course.turns.taken(position):
                position, needed, turns = run(
                    *self._arrays,
                    gates.table,
                    order,
                    position,
                    self._floor,
                    sizes,
                    course.slopes,
                    enough,
                )
            self._turns += turns * self._scale
            if needed:
                close_gaps(*self._arrays)
                if 1.25 * needed > len(self._amplitudes):
                    self._make_room(needed, gates, position)
            else:
                self._foresee(course, position)
        close_gaps(*self._arrays)
        return position

    def _foresee(self, course: _Course, position: int) -> None:
        """Warn of hours to come. Only the first thread to pass each mark does."""
        mark, own = sum(self._turns >= turns for turns in _FORESEEN_AFTER), object()
        if mark and course.foreseen.setdefault(mark, own) is own:
            left, size = len(course.gates.order) - position, round(len(self) * self._scale)
            what = f"Applying {left:,} more gates to {size:,} amplitudes"
            announce(left / position * self._turns * _SECONDS_PER_TURN, what, _WAY_OUT)

    def _by_halves(self, course: _Course, position: int, cut: Cut, cuts: int) -> np.ndarray:
        """Apply the gates of ``cut`` to each half on a thread. Returns the size after each mix."""
        close_gaps(*self._arrays)
        spare = self._most_bytes() - self.nbytes
        sizes = np.zeros((2, cut.gates), np.int64)

        def evolved(value: int) -> SparseState | TooLargeError:
            half, size = copy.copy(self), cut.ones if value else len(self) - cut.ones
            half._tallies, half._limit = self._tallies.copy(), spare * size // len(self)  # noqa: SLF001
            half._scale *= len(self) / size  # noqa: SLF001
            try:
                half._keep(cut.wire, value, size)  # noqa: SLF001
                half._advance(course, position, position + cut.gates, sizes[value], cuts)  # noqa: SLF001
            except TooLargeError as error:
                return error  # Raising it here would halt every other thread.
            return half

        halves = []
        for outcome in parallel_map(evolved, (0, 1), course.halt):
            if isinstance(outcome, TooLargeError):
                raise outcome
            halves.append(outcome)
        self._join(halves, int(sizes.sum(axis=0).max()))
        return sizes.sum(axis=0)

    def _keep(self, wire: int, value: int, size: int) -> None:
        """Move to new arrays with only the ``size`` basis states with ``value`` on ``wire``."""
        planes, amplitudes, words = self._planes, self._amplitudes, -(-len(self) // 64)
        mask = planes[-1, :words] & (planes[wire, :words] if value else ~planes[wire, :words])
        self._tallies[0] = (0, 0, 0, 0, 0)
        self._make_room(size, "Half of the state")
        gather(planes, amplitudes, mask, words, self._planes, self._amplitudes, False)
        self._tallies[0] = (size, size, 0, 0, 0)

    def _join(self, halves: Sequence["SparseState"], peak: int) -> None:
        """Become the sum of ``halves``, each from the start of a word."""
        words = [-(-len(half) // 64) for half in halves]
        if 64 * sum(words) > len(self._amplitudes):
            self._make_room(64 * sum(words), "The state")
        self._planes[:] = 0
        for half, first, count in zip(halves, (0, words[0]), words, strict=True):
            self._planes[:, first : first + count] = half._planes[:, :count]  # noqa: SLF001
            self._amplitudes[64 * first :][: len(half)] = half.amplitudes
        dropped = self.dropped + sum(half.dropped for half in halves)
        # The halves are orthogonal, and so are their errors.
        error = self.error + math.hypot(*(half.error for half in halves))
        size = sum(map(len, halves))
        self._turns = sum(half._turns / half._scale for half in halves) * self._scale  # noqa: SLF001
        self._tallies[0] = (64 * sum(words), size, max(self.peak, peak), dropped, error)

    def _most_bytes(self) -> int:
        limit = int(_SHARE * memory.available())
        return limit if self._limit is None else min(limit, self._limit)

    @property
    def _bytes_each(self) -> int:
        """The planes and a key, the amplitude, and a mixing gate's indices and hash table."""
        return len(self._planes) // 4 + 8 + 16 + 56

    @property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._planes, self._amplitudes, self._tallies

    def _make_room(self, needed: int, cause: str | Translation, position: int = 0) -> None:
        """Move to new arrays of ``needed`` columns, or up to twice that if they fit."""
        each, room = self._bytes_each, 2 * needed + 1024
        if room * each > 2**24 or self._limit is not None:
            limit = self._most_bytes()
            room = min(room, limit // each)
            if room < needed:
                if isinstance(cause, Translation):
                    cause = f"At {cause.describe(position)}, the state of {len(self):,} amplitudes"
                raise TooLargeError(
                    f"{cause} needs room for {needed:,} basis states on {len(self.wires):,} wires. "
                    f"That is {needed * each:,} bytes, and the limit is {limit:,}. {_WAY_OUT}"
                )
        words = -(-len(self) // 64)
        # An odd number of words keeps the planes from sharing cache sets.
        planes = np.zeros((len(self._planes), -(-room // 64) | 1), np.uint64)
        planes[:, :words] = self._planes[:, :words]
        amplitudes = np.zeros(room, complex)
        amplitudes[: len(self)] = self.amplitudes
        self._planes, self._amplitudes = planes, amplitudes

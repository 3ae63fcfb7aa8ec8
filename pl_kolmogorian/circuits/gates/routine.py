"""The structure of a circuit, apart from its wire labels and its traced angles.

PennyLane's gate objects cost more to make than a simulator takes to apply them. So an operation
keeps its gates as plain tuples, and keeps a part that it repeats only once. A table is
written out only when its gates are asked for.
"""

import hashlib
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

from .costs import Tally
from .gate import Controls, Gate, Value
from .temporary_ands import priced, with_and_ladders


class GateSource(Protocol):
    """Gates that can be counted without being written. Its ``repr`` must identify them."""

    @property
    def gates(self) -> Sequence[Gate]: ...

    @property
    def size(self) -> int:
        """How many they are."""

    def with_and_ladders(self, controls: Controls) -> list[Gate]:
        """The same unitary under ``controls``, as ``temporary_ands`` describes."""

    def cost(self, controls: Controls) -> Tally:
        """That of ``with_and_ladders``."""


class Stretch(NamedTuple):
    """The gates of ``source``, or their inverse, each under ``controls``."""

    source: GateSource
    inverted: bool = False
    controls: Controls = ()

    def inverse(self) -> "Stretch":
        return self._replace(inverted=not self.inverted)

    def controlled(self, controls: Controls) -> "Stretch":
        return self._replace(controls=controls + self.controls)

    def gates(self) -> Iterator[Gate]:
        gates = self.source.gates
        ordered = map(Gate.inverse, reversed(gates)) if self.inverted else gates
        return (gate.controlled(self.controls) for gate in ordered)

    def with_and_ladders(self) -> list[Gate]:
        gates = self.source.with_and_ladders(self.controls)
        return [gate.inverse() for gate in reversed(gates)] if self.inverted else gates


class Call(NamedTuple):
    """``routine`` on ``wires``, with its traced numbers starting at ``offset``."""

    routine: "Routine"
    wires: tuple[int, ...]
    offset: int = 0

    def inverse(self) -> "Call":
        return self._replace(routine=self.routine.inverse)

    def controlled(self, controls: Controls) -> "Call":
        if not controls:
            return self
        wires, values = zip(*controls, strict=True)
        return Call(self.routine.controlled(values), self.wires + wires, self.offset)


Step = Gate | Stretch | Call


@dataclass(frozen=True, eq=False, repr=False)
class Routine:
    """Steps on wires ``0 .. width - 1``.

    Attributes:
        kind: the operation's class.
        label: what a drawing shows.
        outline: the steps, with no stretch written out.
        registers: the wires by role.
        parameters: how many traced numbers the steps refer to.
        alpha: the operator is ``alpha`` times the block.
        error: a bound on how far that lies from the ideal operator.
    """

    kind: type
    label: str
    width: int
    outline: tuple[Step, ...]
    registers: Mapping[str, tuple[int, ...]]
    parameters: int
    alpha: Value
    error: float
    _controlled: dict[tuple[int, ...], "Routine"] = field(default_factory=dict, init=False)

    @cached_property
    def steps(self) -> tuple[Gate | Call, ...]:
        runs = (step.gates() if isinstance(step, Stretch) else [step] for step in self.outline)
        return tuple(step for run in runs for step in run)

    @cached_property
    def size(self) -> int:
        """How many gates it has."""
        own = (step for step in self.outline if not isinstance(step, Call))
        count = sum(1 if isinstance(step, Gate) else step.source.size for step in own)
        return count + sum(times * called.size for called, times in self._calls)

    @cached_property
    def fault_tolerant(self) -> "Routine":
        """The same unitary with ladders of temporary ANDs, on work wires after its own."""
        width = self.width + self.tally.total.work_qubits
        steps: list[Step] = []
        for piece in self._pieces():
            if isinstance(piece, Call):
                inner = piece.routine.fault_tolerant
                work = range(width - inner.width + piece.routine.width, width)
                steps.append(Call(inner, (*piece.wires, *work), piece.offset))
                continue
            gates = piece if isinstance(piece, list) else piece.with_and_ladders()
            for kind, target, controls, angle in gates:
                controls = tuple((wire % width, value) for wire, value in controls)
                steps.append(Gate(kind, target and target % width, controls, angle))
        registers = {**self.registers, "gathering": tuple(range(self.width, width))}
        label = f"FaultTolerant({self.label})"
        return replace(self, label=label, width=width, outline=tuple(steps), registers=registers)

    def _pieces(self) -> Iterator[list[Gate] | Stretch | Call]:
        """The outline, with ANDs for each run of single gates."""
        for _, run in itertools.groupby(self.outline, type):
            steps = list(run)
            if gates := [step for step in steps if isinstance(step, Gate)]:
                yield with_and_ladders(gates)
            yield from (step for step in steps if not isinstance(step, Gate))

    @property
    def tally(self) -> Tally:
        """The cost of ``fault_tolerant``, from one visit to each distinct routine."""
        # The first release's pickles may hold a tally of their own under this name.
        return self._tally

    @cached_property
    def _tally(self) -> Tally:
        return sum((times * called.tally for called, times in self._calls), self._own_tally)

    def tally_by(self, parts: Mapping[type, str], _done: dict[int, Tally] | None = None) -> Tally:
        """``tally``, with the gates of each class in ``parts`` named after it."""
        if self.kind in parts:
            return self.tally.named(parts[self.kind])
        done = {} if _done is None else _done
        if id(self) not in done:
            inner = (times * called.tally_by(parts, done) for called, times in self._calls)
            done[id(self)] = sum(inner, self._own_tally)
        return done[id(self)]

    @cached_property
    def _own_tally(self) -> Tally:
        tally = Tally()
        for piece in self._pieces():
            if isinstance(piece, list):
                tally += priced(piece)
            elif isinstance(piece, Stretch):
                tally += piece.source.cost(piece.controls)
        return tally

    @property
    def _calls(self) -> list[tuple["Routine", int]]:
        """Each routine that this calls, and how often. Identity spares us the digests."""
        called = [step.routine for step in self.outline if isinstance(step, Call)]
        distinct = {id(routine): routine for routine in called}
        return [(distinct[key], times) for key, times in Counter(map(id, called)).items()]

    @cached_property
    def inverse(self) -> "Routine":
        label = self.label[:-1] if self.label.endswith("†") else f"{self.label}†"
        inverse = replace(self, label=label, outline=tuple(undone(self.outline)))
        inverse.__dict__["inverse"] = self
        return inverse

    def controlled(self, values: tuple[int, ...]) -> "Routine":
        """The routine under controls, which are added after its wires.

        Steps that undo each other when the rest is switched off need no control.
        """
        if values not in self._controlled:
            controls = tuple(enumerate(values, start=self.width))
            steps = list(self.outline)
            for place, role in _roles(self.outline):
                if role != "paired":
                    steps[place] = steps[place].controlled(controls)
            self._controlled[values] = self._widened(f"C({self.label})", steps, len(values))
        return self._controlled[values]

    @cached_property
    def folded(self) -> "Routine":
        """``F_0`` or ``F_1``, by the value of one more wire, where ``F_0† F_1`` is this routine.

        ``F_1`` is the first half, and ``F_0`` undoes the second. Where they agree, one step
        serves both. A Hadamard test needs no more than this, and it halves the queries.
        """
        return self._folded(_roles(self.outline))

    def folded_at(self, middle: int) -> "Routine":
        """``folded``, with the halves meeting inside the step at this place."""
        front = [(place, "front") for place in range(middle)]
        back = [(place, "back") for place in range(len(self.outline) - 1, middle, -1)]
        return self._folded([*front, *back, (middle, "middle")])

    def _folded(self, roles: Iterable[tuple[int, str]]) -> "Routine":
        steps: list[Step] = []
        for place, role in roles:
            step = self.outline[place]
            if role == "back":
                step = step.inverse().controlled(((self.width, 0),))
            elif role == "middle" and isinstance(step, Call):
                step = Call(step.routine.folded, (*step.wires, self.width), step.offset)
            elif role != "paired":
                step = step.controlled(((self.width, 1),))
            steps.append(step)
        return self._widened(f"Folded({self.label})", steps, 1)

    def uses(self, kind: type) -> int:
        """How many times an operation of class ``kind`` is applied."""
        if issubclass(self.kind, kind):
            return 1
        return sum(times * called.uses(kind) for called, times in self._calls)

    def _widened(self, label: str, steps: Sequence[Step], extra: int) -> "Routine":
        width = self.width + extra
        control = (*self.registers.get("control", ()), *range(self.width, width))
        registers = {**self.registers, "control": control}
        return replace(self, label=label, width=width, outline=tuple(steps), registers=registers)

    @cached_property
    def _digest(self) -> str:
        content = (self.label, self.width, self.outline, self.registers, self.alpha, self.error)
        return hashlib.blake2b(repr(content).encode(), digest_size=16).hexdigest()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Routine) or hash(self) != hash(other):
            return False
        return self is other or self._digest == other._digest

    def __hash__(self) -> int:
        return hash((self.width, len(self.outline), self.alpha.factor, self.parameters))

    def __repr__(self) -> str:
        return f"{self.label}<{self._digest}>"

    def __deepcopy__(self, memo: dict[int, object]) -> "Routine":
        return self


def undone(steps: Sequence[Step]) -> list[Step]:
    return [step.inverse() for step in reversed(steps)]


def _roles(steps: Sequence[Step]) -> Iterator[tuple[int, str]]:
    """Positions from both ends inwards, each "front", "back" or the last, "middle".

    Of two steps that undo each other, only the first is given, as "paired".
    """
    front, back = 0, len(steps) - 1
    while front < back:
        first, last = steps[front], steps[back]
        if first == last.inverse():
            yield front, "paired"
            front, back = front + 1, back - 1
            continue
        # Pass over gates before calls, in the hope that the calls then match.
        if not isinstance(first, Call) or isinstance(last, Call):
            yield front, "front"
            front += 1
        if not isinstance(last, Call):
            yield back, "back"
            back -= 1
    if front == back:
        yield front, "middle"

"""The structure of a circuit, apart from its wire labels and its traced angles.

PennyLane's gate objects cost more to make than a simulator takes to apply them. So an operation
keeps its gates as plain tuples, and keeps a part that it repeats only once. A table is
written out only when its gates are asked for.
"""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

from .costs.tally import Shape, Tally, phase_kind

#: ``(wire, value)`` pairs. Wires are positions in the routine.
Controls = tuple[tuple[int, int], ...]


class Value(NamedTuple):
    """``factor``, times the traced number at position ``parameter`` if there is one."""

    factor: float
    parameter: int | None = None

    def __neg__(self) -> "Value":
        return Value(-self.factor, self.parameter)


class Gate(NamedTuple):
    """``X``, ``H`` or ``RY`` on ``target``, or a ``phase`` with no target, under ``controls``."""

    kind: str
    target: int | None
    controls: Controls = ()
    angle: Value | None = None

    def inverse(self) -> "Gate":
        return self if self.angle is None else Gate(*self[:3], -self.angle)

    def controlled(self, controls: Controls) -> "Gate":
        return Gate(self.kind, self.target, controls + self.controls, self.angle)

    @property
    def shape(self) -> Shape:
        if self.kind == "phase" and self.angle is not None and self.angle.parameter is None:
            return Shape(phase_kind(self.angle.factor), len(self.controls))
        return Shape(self.kind, len(self.controls))


class Source(Protocol):
    """Gates that can be counted without being written. Its ``repr`` must identify them."""

    @property
    def gates(self) -> Sequence[Gate]: ...

    @property
    def tally(self) -> Tally: ...


class Stretch(NamedTuple):
    """The gates of ``source``, or their inverse, each under ``controls``."""

    source: Source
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
    def tally(self) -> Tally:
        """Every gate, from one visit to each distinct routine."""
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

    @property
    def _own_tally(self) -> Tally:
        tally = Tally(Counter(step.shape for step in self.outline if isinstance(step, Gate)))
        stretches = (step for step in self.outline if isinstance(step, Stretch))
        return sum((step.source.tally.controlled(len(step.controls)) for step in stretches), tally)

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
        steps: list[Step] = []
        for place, role in _roles(self.outline):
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

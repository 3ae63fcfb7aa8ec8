"""The structure of a circuit, apart from its wire labels and its traced angles.

PennyLane's gate objects cost more to make than a simulator takes to apply them. So an operation
keeps its gates as plain tuples, and keeps a part that it repeats only once.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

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


Step = Gate | Call


@dataclass(frozen=True, eq=False, repr=False)
class Routine:
    """Steps on wires ``0 .. width - 1``.

    Attributes:
        kind: the operation's class.
        label: what a drawing shows.
        registers: the wires by role.
        parameters: how many traced numbers the steps refer to.
        alpha: the operator is ``alpha`` times the block.
        error: a bound on how far that lies from the ideal operator.
    """

    kind: Any
    label: str
    width: int
    steps: tuple[Step, ...]
    registers: Mapping[str, tuple[int, ...]]
    parameters: int
    alpha: Value
    error: float
    _controlled: dict[tuple[int, ...], "Routine"] = field(default_factory=dict, init=False)

    @cached_property
    def inverse(self) -> "Routine":
        label = self.label[:-1] if self.label.endswith("†") else f"{self.label}†"
        inverse = replace(self, label=label, steps=tuple(undone(self.steps)))
        inverse.__dict__["inverse"] = self
        return inverse

    def controlled(self, values: tuple[int, ...]) -> "Routine":
        """The routine under controls, which are added after its wires.

        Steps that undo each other when the rest is switched off need no control.
        """
        if values not in self._controlled:
            controls = tuple(enumerate(values, start=self.width))
            steps = list(self.steps)
            for place, role in _roles(self.steps):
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
        for place, role in _roles(self.steps):
            step = self.steps[place]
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
        calls = [step.routine for step in self.steps if isinstance(step, Call)]
        return sum(routine.uses(kind) * calls.count(routine) for routine in set(calls))

    def _widened(self, label: str, steps: Sequence[Step], extra: int) -> "Routine":
        width = self.width + extra
        control = (*self.registers.get("control", ()), *range(self.width, width))
        registers = {**self.registers, "control": control}
        return replace(self, label=label, width=width, steps=tuple(steps), registers=registers)

    @cached_property
    def _digest(self) -> str:
        content = (self.label, self.width, self.steps, self.registers, self.alpha, self.error)
        return hashlib.blake2b(repr(content).encode(), digest_size=16).hexdigest()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Routine) or hash(self) != hash(other):
            return False
        return self is other or self._digest == other._digest

    def __hash__(self) -> int:
        return hash((self.width, len(self.steps), self.alpha.factor, self.parameters))

    def __repr__(self) -> str:
        return f"{self.label}<{self._digest}>"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Routine":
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
        if isinstance(first, Gate) or isinstance(last, Call):
            yield front, "front"
            front += 1
        if isinstance(last, Gate):
            yield back, "back"
            back -= 1
    if front == back:
        yield front, "middle"

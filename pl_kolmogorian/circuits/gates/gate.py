"""A one-qubit gate under any controls, as a plain tuple."""

import math
from typing import NamedTuple

#: ``(wire, value)`` pairs. Wires are positions in the routine.
Controls = tuple[tuple[int, int], ...]


class Value(NamedTuple):
    """``factor``, times the traced number at position ``parameter`` if there is one."""

    factor: float
    parameter: int | None = None

    def __neg__(self) -> "Value":
        return Value(-self.factor, self.parameter)


class Gate(NamedTuple):
    """``X``, ``H`` or ``RY`` on ``target``, or a ``phase`` with no target, under ``controls``.

    ``Y`` is an ``RY`` that is known to be a half turn, and so needs no rotation.

    Neighbouring gates share the work on the controls that they both begin with. So list first
    those that change least often.
    """

    kind: str
    target: int | None
    controls: Controls = ()
    angle: Value | None = None

    def inverse(self) -> "Gate":
        return self if self.angle is None else Gate(*self[:3], -self.angle)

    def controlled(self, controls: Controls) -> "Gate":
        return Gate(self.kind, self.target, controls + self.controls, self.angle)

    @property
    def name(self) -> str:
        """``kind``, but ``Z`` for a constant phase of ``±π``, and ``S`` for one of ``±π/2``."""
        if self.kind == "phase" and self.angle is not None and self.angle.parameter is None:
            return {math.pi: "Z", math.pi / 2: "S"}.get(abs(self.angle.factor), "phase")
        return self.kind

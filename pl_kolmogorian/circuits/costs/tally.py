"""How many gates a circuit has, by what their cost depends on."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple


class Shape(NamedTuple):
    """A gate, less its wires and its angle.

    Attributes:
        kind: ``X``, ``H``, ``RY``, or a phase: ``Z`` for ``π``, ``S`` for ``±π/2``, else ``phase``.
        controls: how many wires control it. A phase has no other wire.
        part: the part of the algorithm that it belongs to, once that is known.
    """

    kind: str
    controls: int = 0
    part: str = ""


def phase_kind(angle: float) -> str:
    return {math.pi: "Z", math.pi / 2: "S"}.get(abs(angle), "phase")


class Tally:
    """A number of gates for each shape. Tallies add, and multiply by whole numbers."""

    def __init__(self, counts: Mapping[Shape, int] | None = None) -> None:
        self.counts = Counter({shape: n for shape, n in (counts or {}).items() if n})

    @classmethod
    def of(cls, kind: str, controls: int = 0) -> "Tally":
        """One gate."""
        return cls({Shape(kind, controls): 1})

    @classmethod
    def total(cls, pairs: Iterable[tuple[Shape, int]]) -> "Tally":
        counts: Counter[Shape] = Counter()
        for shape, count in pairs:
            counts[shape] += count
        return cls(counts)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.counts + other.counts)

    def __rmul__(self, times: int) -> "Tally":
        return Tally({shape: times * count for shape, count in self.counts.items()})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tally) and self.counts == other.counts

    def __hash__(self) -> int:
        return hash(frozenset(self.counts.items()))

    def __repr__(self) -> str:
        return f"Tally({dict(self.counts)})"

    def controlled(self, extra: int) -> "Tally":
        """With ``extra`` more controls on every gate."""
        pairs = self.counts.items()
        return Tally({shape._replace(controls=shape.controls + extra): n for shape, n in pairs})

    def named(self, part: str) -> "Tally":
        """With the gates that belong to no part yet given to ``part``."""
        pairs = self.counts.items()
        return Tally.total((shape._replace(part=shape.part or part), n) for shape, n in pairs)

    def only(self, part: str) -> "Tally":
        return Tally({shape: n for shape, n in self.counts.items() if shape.part == part})


class Counted(NamedTuple):
    """What is known of an operation that was never made."""

    tally: Tally
    width: int
    alpha: float
    queries: int

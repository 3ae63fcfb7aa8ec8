"""The qubitized walk."""

import math
from collections.abc import Mapping

from ..problem import checks
from .builder import Builder, equals
from .costs.gathering import count_reflection
from .costs.tally import Tally
from .template import Generator, Template


def beside(op: Template) -> Builder:
    """A builder whose first wires are those of ``op``, in the same roles."""
    builder = Builder()
    builder.take(len(op.wires))
    builder.registers = dict(op.routine.registers)
    return builder


def after(op: Template) -> Builder:
    """``beside(op)``, with ``op`` as its first step."""
    builder = beside(op)
    builder.call(op, range(builder.width))
    return builder


class Walk(Template):
    """``Q = (2|0⟩⟨0| - 1) U``, with the reflection on the ancillas of ``U``.

    If ``U`` encodes ``H / α``, the block of ``Q^n`` is the Chebyshev polynomial ``T_n(H / α)``.

    Args:
        encoding: ``U``, which must be its own inverse, as ``SlotsGenerator`` is.
    """

    def __init__(self, encoding: Template) -> None:
        checks.instance("encoding", encoding, Generator, "a generator, such as SlotsGenerator")
        builder = after(encoding)
        builder.phase(math.pi, equals(builder.registers["ancilla"], 0))
        builder.phase(math.pi)
        self._finish(builder, encoding.wires, encoding.alpha)


def count_controlled_walk(encoding: Template, oracles: Mapping[type, str]) -> Tally:
    """The gates of ``Walk(encoding)`` under one control. ``oracles`` names parts by their class."""
    query = encoding.routine.controlled((1,)).tally_by(oracles).named("encoding")
    return query + count_reflection(len(encoding.registers["ancilla"]) + 1).named("reflections")

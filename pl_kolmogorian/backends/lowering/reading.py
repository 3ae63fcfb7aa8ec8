"""From PennyLane's operations to blocks: what acts on one target under shared controls."""

import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pennylane.operation import Operator

from ...circuits.gates.gate import Controls, from_pennylane
from ...circuits.gates.template import Template
from ...numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Block:
    """``X``, ``H``, ``RY`` or ``phase`` under ``controls``. A block that recurs is one object.

    Attributes:
        turns: the angles, each with the further controls that it alone has. Only an ``RY`` has
            several, and it is then multiplexed.
    """

    kind: str
    target: int | None
    controls: Controls
    turns: tuple[tuple[Array, Controls], ...]


def flattened(operations: Sequence[Operator]) -> list[Operator]:
    """``operations``, with our own written out so that their repeated gates are shared."""
    return [
        gate for op in operations for gate in (op.gates() if isinstance(op, Template) else [op])
    ]


def settled(angle: Array) -> Array:
    """A float if ``angle`` is a constant. Anything else may carry a gradient, and is kept."""
    constant = isinstance(angle, int | float | np.number) or type(angle) is np.ndarray
    return float(angle) if constant else angle


def read(operations: Sequence[Operator], places: Mapping[Hashable, int]) -> list[Block]:
    """The blocks of ``operations``, on the wires that ``places`` gives."""
    gates = flattened(operations)
    distinct = {id(op): op for op in gates}
    blocks_of = {key: list(_blocks(op, places)) for key, op in distinct.items()}
    singles = (block for op in gates for block in blocks_of[id(op)])
    merged: dict[tuple[Block, ...], list[Block]] = {}
    blocks: list[Block] = []
    for target, group in itertools.groupby(singles, lambda b: b.target if b.kind == "RY" else None):
        if target is None:
            blocks += group
            continue
        run = tuple(group)
        if run not in merged:
            merged[run] = _multiplexed(run)
        blocks += merged[run]
    return blocks


def _blocks(op: Operator, places: Mapping[Hashable, int]) -> Iterator[Block]:
    for kind, target, labelled, angle in from_pennylane(op):
        controls = tuple((places[wire], value) for wire, value in labelled)
        turns = () if angle is None else ((settled(angle), ()),)
        if kind != "phase":
            yield Block(kind, places[target], controls, turns)
        elif controls:
            yield Block(kind, None, controls, turns)


def _multiplexed(run: tuple[Block, ...]) -> list[Block]:
    """Rotations of one target, joined wherever that is likely to save CNOTs."""
    if len(run) == 1:
        return list(run)
    shared = tuple(bit for bit in run[0].controls if all(bit in b.controls for b in run))
    turns = tuple(
        (block.turns[0][0], tuple(bit for bit in block.controls if bit not in shared))
        for block in run
    )
    selectors = {wire for _, own in turns for wire, _ in own}
    counts = [len(own) + bool(shared) for _, own in turns]
    # Alone, a rotation takes 2 CNOTs for one control, 4 for two, and about 4 for each further one.
    apart = sum(max(2 * count, 4 * count - 4) for count in counts)
    if 2 ** (len(selectors) + bool(shared)) <= max(apart, 1):
        return [Block("RY", run[0].target, shared, turns)]
    return _multiplexed(run[: len(run) // 2]) + _multiplexed(run[len(run) // 2 :])

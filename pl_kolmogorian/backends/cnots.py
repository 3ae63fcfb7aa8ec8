"""Controlled gates as one-qubit gates and CNOTs.

PennyLane's operations are read as *blocks*: what acts on one target under shared controls. A
``_Network`` writes each with no clean wire. Controls that neighbouring blocks share are held on
work wires.

The *chain* is a list of controls. Work wire ``n`` holds the AND of its first ``n + 2``, so any
start of the chain counts as one control. A link costs 3 CNOTs to add and 3 to remove, and it stays
until a gate changes its wire or needs the room.
"""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pennylane.operation import Operator

from ..circuits.gates.gate import Controls, from_pennylane
from ..circuits.gates.template import Template
from ..numerics.arrays import Array

# Up to this many controls, 2^k CNOTs in Gray-code order beat the constructions that grow slowly.
_MOST_MULTIPLEXED = 5
# How many blocks ahead are searched for the controls that will be needed again.
_HORIZON = 12


@dataclass(frozen=True, eq=False)
class _GateBlock:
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


def read(operations: Sequence[Operator], places: Mapping[Hashable, int]) -> list[_GateBlock]:
    """The blocks of ``operations``, on the wires that ``places`` gives."""
    gates = flattened(operations)
    distinct = {id(op): op for op in gates}
    blocks_of = {key: list(_blocks(op, places)) for key, op in distinct.items()}
    singles = (block for op in gates for block in blocks_of[id(op)])
    merged: dict[tuple[_GateBlock, ...], list[_GateBlock]] = {}
    blocks: list[_GateBlock] = []
    for target, group in itertools.groupby(singles, lambda b: b.target if b.kind == "RY" else None):
        if target is None:
            blocks += group
            continue
        run = tuple(group)
        if run not in merged:
            merged[run] = _multiplexed(run)
        blocks += merged[run]
    return blocks


def _blocks(op: Operator, places: Mapping[Hashable, int]) -> Iterator[_GateBlock]:
    for kind, target, labelled, angle in from_pennylane(op):
        controls = tuple((places[wire], value) for wire, value in labelled)
        turns = () if angle is None else ((settled(angle), ()),)
        if kind != "phase":
            yield _GateBlock(kind, places[target], controls, turns)
        elif controls:
            yield _GateBlock(kind, None, controls, turns)


def _multiplexed(run: tuple[_GateBlock, ...]) -> list[_GateBlock]:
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
        return [_GateBlock("RY", run[0].target, shared, turns)]
    return _multiplexed(run[: len(run) // 2]) + _multiplexed(run[len(run) // 2 :])


class Elementary(NamedTuple):
    """``X``, ``H``, ``RY``, ``RZ`` or ``CNOT``."""

    name: str
    wires: tuple[int, ...]
    angle: Array = None


def is_half_turn(angle: Array) -> bool:
    return isinstance(angle, float) and abs(angle) == math.pi


class _Network:
    """Writes elementary gates, up to a global phase.

    Attributes:
        gates: what has been written.
        owed: the pairs of wires that still need a CZ. One is put off for as long as it commutes
            with what follows, since the next gate on the pair often cancels it.
    """

    def __init__(self, width: int) -> None:
        self.width = width
        self.gates: list[Elementary] = []
        self.owed: frozenset[tuple[int, int]] = frozenset()

    def write(self, name: str, *wires: int, angle: Array = None) -> None:
        if isinstance(angle, float) and not angle:
            return
        if name != "RZ" and self.owed:
            self.settle(wires[-1])
        self.gates.append(Elementary(name, wires, angle))

    def settle(self, wire: int | None = None) -> None:
        """Write the CZs that are owed on ``wire``, or all of them."""
        due = sorted(pair for pair in self.owed if wire is None or wire in pair)
        self.owed = self.owed.difference(due)
        for pair in due:
            turn = Elementary("H", pair[1:])
            self.gates += [turn, Elementary("CNOT", pair), turn]

    def flip(self, target: int, controls: Controls) -> None:
        if len(controls) <= 1:
            for wire, _ in controls:
                self.write("CNOT", wire, target)
            if not controls or not controls[0][1]:
                self.write("X", target)
            return
        busy = {target, *(wire for wire, _ in controls)}
        if len(controls) > _MOST_MULTIPLEXED and (idle := sorted(set(range(self.width)) - busy)):
            self._flip_borrowing(target, controls, idle)
            return
        self.write("H", target)
        self._phase_by_rotations(math.pi, (*controls, (target, 1)))
        self.write("H", target)

    def _flip_borrowing(self, target: int, controls: Controls, idle: list[int]) -> None:
        """Lemmas 7.2 and 7.3 of Barenco et al. (arXiv:quant-ph/9503016). ``idle`` is restored."""
        count = len(controls)
        if len(idle) < count - 2:
            half = (count + 1) // 2
            for _ in range(2):
                self.flip(idle[0], controls[:half])
                self.flip(target, (*controls[half:], (idle[0], 1)))
            return
        rungs = [(idle[n], (controls[n + 1], (idle[n - 1], 1))) for n in range(1, count - 2)]
        for _ in range(2):
            self.flip(target, (controls[-1], (idle[count - 3], 1)))
            # The ladder is its own inverse, so its signs cancel in the second round.
            for wire, pair in [*reversed(rungs), (idle[0], controls[:2]), *rungs]:
                self.conjoin(wire, *pair)

    def conjoin(self, target: int, first: tuple[int, int], second: tuple[int, int]) -> None:
        """A Toffoli in 3 CNOTs, but for a sign on one state. It is its own inverse.

        It is exact if ``target`` is 0 before or after.
        """
        for sign, control in ((1, second), (1, first), (-1, second)):
            self.write("RY", target, angle=sign * math.pi / 4)
            self.flip(target, (control,))
        self.write("RY", target, angle=-math.pi / 4)

    def hadamard(self, target: int, controls: Controls) -> None:
        if not controls:
            self.write("H", target)
            return
        self.write("RY", target, angle=math.pi / 4)
        self.flip(target, controls)
        self.write("RY", target, angle=-math.pi / 4)

    def phase(self, angle: Array, controls: Controls) -> None:
        if len(controls) < 2 or not is_half_turn(angle):
            self._phase_by_rotations(angle, controls)
            return
        wire, value = controls[-1]
        turn = math.pi / 2 if value else -math.pi / 2
        self.write("RY", wire, angle=turn)
        self.flip(wire, controls[:-1])
        self.write("RY", wire, angle=-turn)

    def _phase_by_rotations(self, angle: Array, controls: Controls) -> None:
        for place in reversed(range(len(controls))):
            wire, value = controls[place]
            self.rotate("RZ", angle if value else -angle, wire, controls[:place])
            angle = angle / 2

    def rotate(self, axis: str, angle: Array, target: int, controls: Controls) -> None:
        if len(controls) <= _MOST_MULTIPLEXED:
            self.multiplex(axis, target, [(angle, controls)])
            return
        # Each half of the controls borrows the wires of the other.
        half = len(controls) // 2
        for quarter, part in [(angle / 4, controls[:half]), (-angle / 4, controls[half:])] * 2:
            self.write(axis, target, angle=quarter)
            self.flip(target, part)

    def multiplex(self, axis: str, target: int, turns: Sequence[tuple[Array, Controls]]) -> None:
        """Rotate by each angle where its controls hold, in ``2^k`` CNOTs for ``k`` wires in all."""
        wires = list(dict.fromkeys(wire for _, controls in turns for wire, _ in controls))
        angles = _by_parity(turns, wires)
        if axis == "RY" and len(wires) == 1:
            pair = (min(target, *wires), max(target, *wires))
            # Start with the half that the CZ, owed or not, already suits.
            for parity in (1, 0) if pair in self.owed else (0, 1):
                crossed = {pair} if parity else set()
                self.owed ^= crossed
                self.write(axis, target, angle=angles[parity])
                self.owed ^= crossed
            return
        held = 0
        for step in range(len(angles) + 1):
            parity = step ^ step >> 1 if step < len(angles) else 0
            angle = angles[parity] if step < len(angles) else None
            if isinstance(angle, float) and not angle:
                continue
            for place, wire in enumerate(wires):
                if (held ^ parity) >> place & 1:
                    self.write("CNOT", wire, target)
            held = parity
            if angle is not None:
                self.write(axis, target, angle=angle)


def _by_parity(turns: Sequence[tuple[Array, Controls]], wires: list[int]) -> list[Array]:
    """The Walsh transform: for each subset of ``wires``, the angle that its parity signs."""
    constant = np.zeros(2 ** len(wires))
    traced = []
    for angle, controls in turns:
        values, shares = dict(controls), np.ones(1)
        for wire in wires:
            factors = (0.5, 0.5 - values[wire]) if wire in values else (1.0, 0.0)
            shares = np.outer(factors, shares).ravel()
        if isinstance(angle, float):
            constant += angle * shares
        else:
            traced.append((angle, shares.tolist()))
    return [
        sum((angle * shares[parity] for angle, shares in traced if shares[parity]), start)
        for parity, start in enumerate(constant.tolist())
    ]


def elementary_gates(
    blocks: list[_GateBlock], width: int, work_wires: int | None
) -> list[Elementary]:
    """``blocks`` on ``width`` wires, with at most ``work_wires`` more."""
    chain = _Chain(width, width if work_wires is None else work_wires)
    network = chain.network
    gates: list[Elementary] = []
    # What a block becomes depends on this key alone, so a stretch that recurs is lowered once.
    known: dict[Hashable, tuple[list[Elementary], Controls, Any]] = {}
    for place, block in enumerate(blocks):
        ahead = tuple(blocks[place + 1 : place + 1 + _HORIZON]) if len(block.controls) > 1 else ()
        key = (block, ahead, chain.links, network.owed)
        if key not in known:
            network.gates = []
            chain.apply(block, ahead)
            known[key] = (network.gates, chain.links, network.owed)
        written, chain.links, network.owed = known[key]
        gates += written
    network.gates = gates
    chain.shorten(0)
    network.settle()
    return gates


class _Chain:
    def __init__(self, width: int, work_wires: int) -> None:
        self.network = _Network(width)
        self.links: Controls = ()
        self._longest = work_wires + 1

    def apply(self, block: _GateBlock, ahead: Sequence[_GateBlock]) -> None:
        for place, (wire, _) in enumerate(self.links):
            if wire == block.target:
                self.shorten(place)
                break
        controls = self._reduced(block, ahead) if len(block.controls) > 1 else block.controls
        network, target = self.network, block.target
        if target is None:
            network.phase(block.turns[0][0], controls)
        elif block.kind == "X":
            network.flip(target, controls)
        elif block.kind == "H":
            network.hadamard(target, controls)
        elif len(block.turns) > 1 and len(controls) <= 2:
            network.multiplex("RY", target, [(a, controls + own) for a, own in block.turns])
        else:
            for angle, own in block.turns:
                network.rotate("RY", angle, target, controls + own)

    def _reduced(self, block: _GateBlock, ahead: Sequence[_GateBlock]) -> Controls:
        """Fewer controls that say the same as those of ``block``."""
        used = self._reuse(block.controls)
        left = [bit for bit in block.controls if bit not in self.links[:used]]
        selectors = {wire for _, own in block.turns for wire, _ in own}
        # With more controls than this, a link is cheaper even if no other gate shares it.
        direct = 3 if block.kind == "phase" else 1 if len(selectors) > 1 else 2
        links = self.links[:used]
        while left and len(links) < self._longest:
            best = max(left, key=lambda bit: _demand((*links, bit), block, ahead))
            if len(left) + bool(links) <= direct and _demand((*links, best), block, ahead) < 2:
                break
            links += (best,)
            left.remove(best)
        if len(links) > max(used, 1):
            self.shorten(used)
            for link in links[used:]:
                self.links += (link,)
                self._toggle_last()
        return (self._holder(links), *left) if links else tuple(left)

    def _reuse(self, controls: Controls) -> int:
        """How many links serve ``controls``, once one that asks for the other value is turned."""
        for place, (wire, value) in enumerate(self.links):
            if place and (wire, 1 - value) in controls:
                self.shorten(place + 1)
                self.network.flip(self._holder(self.links)[0], (self._holder(self.links[:-1]),))
                self.links = (*self.links[:-1], (wire, 1 - value))
                return place + 1
            if (wire, value) not in controls:
                return place if place > 1 else 0
        return len(self.links) if len(self.links) > 1 else 0

    def shorten(self, length: int) -> None:
        while len(self.links) > length:
            self._toggle_last()
            self.links = self.links[:-1]

    def _toggle_last(self) -> None:
        if len(self.links) > 1:
            wire, _ = self._holder(self.links)
            self.network.conjoin(wire, self._holder(self.links[:-1]), self.links[-1])

    def _holder(self, links: Controls) -> tuple[int, int]:
        """The one control that stands for ``links``, a start of the chain."""
        return links[0] if len(links) == 1 else (self.network.width + len(links) - 2, 1)


def _demand(links: Controls, block: _GateBlock, ahead: Sequence[_GateBlock]) -> float:
    """Roughly how many Toffolis' worth of use ``links`` would get, from ``block`` on."""
    wires = {wire for wire, _ in links}
    opposite = (links[-1][0], 1 - links[-1][1])
    demand = 0.0
    for later in (block, *ahead):
        if later.target in wires:
            break
        shares = all(link in later.controls for link in links[:-1])
        # A plain rotation saves only 2 CNOTs by losing its second control.
        worth = 0.4 if len(later.turns) == 1 and len(later.controls) == len(links) else 1.0
        if shares and links[-1] in later.controls:
            demand += worth
        elif shares and len(links) > 1 and opposite in later.controls:
            demand += 0.8 * worth
        elif len(later.controls) > 2:
            break
    return demand

"""Controls that neighbouring gates share, held on work wires.

The *chain* is a list of controls. Work wire ``n`` holds the AND of its first ``n + 2``, so any
start of the chain counts as one control. A link costs 3 CNOTs to add and 3 to remove, and it stays
until a gate changes its wire or needs the room.
"""

from collections.abc import Hashable, Sequence
from typing import Any

from ...circuits.gates.gate import Controls
from .networks import Elementary, Network
from .reading import Block

# How many blocks ahead are searched for the controls that will be needed again.
_HORIZON = 12


def elementary_gates(blocks: list[Block], width: int, work_wires: int | None) -> list[Elementary]:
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
        self.network = Network(width)
        self.links: Controls = ()
        self._longest = work_wires + 1

    def apply(self, block: Block, ahead: Sequence[Block]) -> None:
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

    def _reduced(self, block: Block, ahead: Sequence[Block]) -> Controls:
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


def _demand(links: Controls, block: Block, ahead: Sequence[Block]) -> float:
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

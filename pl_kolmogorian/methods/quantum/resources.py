"""What the quantum algorithm would cost."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING

from .settings import Settings

if TYPE_CHECKING:
    from ...circuits.costs.operator import Cost

#: The whole numbers of ``Resources``, with the words that head them in print.
COUNTS = {
    "qubits": "qubits",
    "work_qubits": "work qubits",
    "queries": "queries",
    "toffolis": "Toffolis",
    "rotations": "rotations",
    "t_gates": "T gates",
    "circuits": "circuits",
    "shots": "shots",
    "total_queries": "queries in all shots",
    "total_toffolis": "Toffolis in all shots",
    "total_t_gates": "T gates in all shots",
}
GATES = ("toffolis", "rotations", "t_gates")


@dataclass(frozen=True)
class Resources:
    """The cost of the circuits that ``build`` would make, on a fault-tolerant machine.

    Attributes:
        qubits: the width of the widest circuit.
        work_qubits: further clean qubits, on which Toffolis gather the controls of a gate.
        queries: uses of the block encoding in the deepest circuit.
        toffolis, rotations: in that circuit.
        t_gates: in that circuit, once its Toffolis and rotations are made of T gates too.
        circuits: how many different circuits run.
        shots: how often they run in all, over all times.
        total_queries, total_toffolis, total_t_gates: summed over all those shots.
        parts: the deepest circuit's gates, by the part of the algorithm that they belong to.
        cost: the deepest circuit, for ``pennylane.estimator.estimate``.
        method: the method that was counted.
        notes: sentences on what the count leaves out or estimates.
    """

    qubits: int
    work_qubits: int
    queries: int
    toffolis: int
    rotations: int
    t_gates: int
    circuits: int
    shots: int
    total_queries: int
    total_toffolis: int
    total_t_gates: int
    parts: Mapping[str, "Cost"]
    cost: "Cost"
    method: Settings
    notes: tuple[str, ...]

    def __str__(self) -> str:
        rows = {"method": repr(self.method)}
        rows |= {words: _figure(getattr(self, name)) for name, words in COUNTS.items()}
        width = max(map(len, rows))
        lines = [f"{words:<{width}}  {text}" for words, text in rows.items()]
        if self.parts:
            table = {"deepest circuit": [COUNTS[gate] for gate in GATES]}
            for part, cost in self.parts.items():
                table[part] = [_figure(getattr(cost, gate)) for gate in GATES]
            lines.append("")
            for part, cells in table.items():
                lines.append(f"{part:<{width}}" + "".join(f"{cell:>13}" for cell in cells))
        return "\n".join([*lines, "", *self.notes])


def _figure(number: int) -> str:
    return f"{number:,}" if number < 10**9 else f"{Decimal(number):.2e}"

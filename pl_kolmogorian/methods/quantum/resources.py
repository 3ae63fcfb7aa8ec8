"""What the quantum algorithm would cost."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING, NamedTuple

from .physical import CYCLE_TIME, ERROR_RATE, Physical, machine_for
from .settings import Settings

if TYPE_CHECKING:
    from ...circuits.gates.costs import Cost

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
_WAYS = {"sampling": "sampling", "amplitude": "amplitude estimation"}


class Total(NamedTuple):
    """What one estimator takes: logical qubits with the work qubits, shots, and their Toffolis."""

    estimator: str
    qubits: int
    shots: int
    toffolis: int


@dataclass(frozen=True)
class Resources:
    """The cost of the circuits that ``build`` would make, on a fault-tolerant machine.

    Attributes:
        qubits: the width of the widest circuit.
        work_qubits: further clean qubits, that hold temporary ANDs.
        queries: uses of the block encoding in the deepest circuit.
        toffolis, rotations: in that circuit.
        t_gates: in that circuit, once its Toffolis and rotations are made of T gates too.
        circuits: how many different circuits run.
        shots: how often they run in all, over all times.
        total_queries, total_toffolis, total_t_gates: summed over all those shots.
        parts: the deepest circuit's gates, by the part of the algorithm that they belong to.
        cost: the deepest circuit, for ``pennylane.estimator.estimate``.
        method: the method that was counted, with any particles and frame that the bound chose.
        notes: sentences on what the count leaves out or estimates.
        totals: by sampling and by amplitude estimation. The estimator that the method does not use
            is counted at the same tolerance, shots included, unless it cannot meet that.
        truncation: a proven bound on the truncation error at the method's cutoff, the largest of
            any time. It is None where none is known, and a note says why.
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
    totals: tuple[Total, ...] = ()
    truncation: float | None = None

    def physical(self, error_rate: float = ERROR_RATE, cycle_time: float = CYCLE_TIME) -> Physical:
        """The surface-code machine that this would take. It needs the extra ``physical``.

        Args:
            error_rate: that of each physical gate and measurement, at most 0.001.
            cycle_time: the seconds that one round of error correction takes.
        """
        qubits = self.qubits + self.work_qubits
        return machine_for(self.cost, qubits, self.total_t_gates, error_rate, cycle_time)

    def __str__(self) -> str:
        rows = {"method": repr(self.method)}
        rows |= {words: _figure(getattr(self, name)) for name, words in COUNTS.items()}
        width = max(map(len, rows))

        def columns(table: Mapping[str, list[str]]) -> list[str]:
            cells = (f"{row:<{width}}" + "".join(f"{c:>13}" for c in table[row]) for row in table)
            return [*cells, ""] if len(table) > 1 else []

        totals = {_WAYS[total.estimator]: list(map(_figure, total[1:])) for total in self.totals}
        parts = {
            part: [_figure(getattr(cost, gate)) for gate in GATES]
            for part, cost in self.parts.items()
        }
        return "\n".join(
            [
                *columns({"in all": ["qubits", "shots", "Toffolis"], **totals}),
                *(f"{words:<{width}}  {text}" for words, text in rows.items()),
                "",
                *columns({"deepest circuit": [COUNTS[gate] for gate in GATES], **parts}),
                *self.notes,
            ]
        )


def _figure(number: int) -> str:
    return f"{number:,}" if number < 10**9 else f"{Decimal(number):.2e}"

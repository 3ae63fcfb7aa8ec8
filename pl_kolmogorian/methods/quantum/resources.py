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
    """What a problem's circuits would cost on a fault-tolerant machine, as ``resources`` counts it.

    The qubits are logical ones, and Clifford gates are not counted. Print it to see a table, or
    call ``physical`` for the size and run time of a surface-code machine.

    Attributes:
        qubits: the number of qubits in the widest circuit.
        work_qubits: the further qubits that multi-controlled gates need. They start and end in 0.
        queries: how often the deepest circuit applies the block encoding of the generator.
        toffolis: the Toffoli gates in the deepest circuit.
        rotations: the one-qubit rotations in the deepest circuit.
        t_gates: the T gates in the deepest circuit, once its Toffolis and rotations are made of T
            gates too.
        circuits: the number of different circuits.
        shots: how often those circuits run in all, over all times.
        total_queries: the queries, summed over all shots.
        total_toffolis: the Toffoli gates, summed over all shots.
        total_t_gates: the T gates, summed over all shots.
        parts: a ``circuits.Cost`` for each part of the algorithm in the deepest circuit, by name.
        cost: the ``circuits.Cost`` of the deepest circuit, which ``pennylane.estimator.estimate``
            takes.
        method: the method that was counted, with any number of particles and frame that were chosen
            for it.
        notes: sentences that say what the count leaves out or estimates.
        totals: the ``qubits``, ``shots`` and ``toffolis`` in all, for sampling and for amplitude
            estimation. The estimator that the method does not use is counted at the same tolerance,
            and is left out if it cannot meet that.
        truncation: a proven bound on the truncation error at the method's cutoff, for the worst of
            the times. It is None if no bound is known, and a note then says why.

    Example:
        The count agrees with the circuit that ``build`` makes.

        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "z", initial=[0.5, 0.5, 0], time=1.0)
        >>> found = plk.resources(problem, plk.Quantum(cutoff=3))
        >>> found.qubits, found.queries
        (18, 16)
        >>> plk.build(problem, plk.Quantum(cutoff=3))
        Program(circuits=1, qubits=18, queries=16)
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
        """Estimate the surface-code machine that would run these circuits.

        It needs this package's extra ``physical``, which installs Microsoft's estimator.

        Args:
            error_rate: the chance that a physical gate or measurement fails, at most 0.001.
            cycle_time: the seconds that one round of error correction takes.

        Returns:
            A ``Physical``, with the number of physical qubits and the run time.

        Raises:
            ProblemError: the extra is not installed, or no code protects so deep a circuit.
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

"""The cost model, as an operator of ``pennylane.estimator``."""

from functools import cached_property
from typing import NamedTuple

import pennylane.estimator as qre

from .tally import Shape, Tally


class Price(NamedTuple):
    """What one gate takes, besides Clifford gates."""

    toffolis: int = 0
    rotations: int = 0
    t_gates: int = 0
    work_qubits: int = 0


def price(shape: Shape) -> Price:
    """Toffolis gather the controls on one clean work qubit, and afterwards clear it again."""
    kind, controls = shape.kind, shape.controls
    if kind == "Z":
        kind, controls = "X", controls - 1
    if kind in ("X", "H"):
        # The last Toffoli acts on the target itself. H is X between two turns by π/4.
        turns = 2 * (kind == "H" and controls > 0)
        return Price(max(2 * controls - 3, 0), 0, turns, max(controls - 2, 0))
    links = max(controls - 1, 0)
    # A controlled RY is two half turns, and a global phase is written as one on 0 and one on 1.
    rotations = {"RY": 2 if controls else 1, "phase": 1 if controls else 2, "S": 0}[kind]
    return Price(2 * links, rotations, 0, links)


class Cost(qre.ResourceOperator):
    """The gates of a circuit on a fault-tolerant machine. Clifford gates are free, and left out.

    ``Template.cost`` and ``resources`` make these. Give one to ``pennylane.estimator.estimate``,
    alone or among other operators, for another gate set or another way to make a gate.

    Attributes:
        num_wires: the circuit's own wires.
        precision: the error of each synthesised rotation. None leaves it to the estimator.
    """

    resource_keys = frozenset({"num_wires", "tally", "precision"})

    def __init__(self, num_wires: int, tally: Tally, precision: float | None = None) -> None:
        self.num_wires, self._tally, self.precision = num_wires, tally, precision
        super().__init__()

    @property
    def tally(self) -> Tally:
        return self._tally

    @property
    def toffolis(self) -> int:
        return self._unsynthesised.gate_counts.get("Toffoli", 0)

    @property
    def rotations(self) -> int:
        """One-qubit rotations with no control."""
        return self._unsynthesised.gate_counts.get("RZ", 0)

    @property
    def work_qubits(self) -> int:
        """The clean qubits, beside the circuit's own, on which Toffolis gather controls."""
        return self._unsynthesised.zeroed_wires

    @property
    def t_gates(self) -> int:
        """All T gates, once the Toffolis and the rotations are made of them too."""
        gate_set = {"T", "CNOT", "CZ", "X", "Y", "Z", "S", "Hadamard"}
        return qre.estimate(self, gate_set).gate_counts.get("T", 0)

    @cached_property
    def _unsynthesised(self) -> qre.Resources:
        return qre.estimate(self, {"Toffoli", "RZ", "T"})

    @property
    def resource_params(self) -> dict[str, object]:
        return {"num_wires": self.num_wires, "tally": self.tally, "precision": self.precision}

    @classmethod
    def resource_rep(
        cls, num_wires: int, tally: Tally, precision: float | None = None
    ) -> qre.CompressedResourceOp:
        params = {"num_wires": num_wires, "tally": tally, "precision": precision}
        return qre.CompressedResourceOp(cls, num_wires, params)

    @classmethod
    def resource_decomp(
        cls, num_wires: int, tally: Tally, precision: float | None = None
    ) -> list[qre.GateCount | qre.Allocate | qre.Deallocate]:
        prices = [(price(shape), count) for shape, count in tally.counts.items()]
        gates = {
            qre.Toffoli.resource_rep(): sum(n * each.toffolis for each, n in prices),
            qre.RZ.resource_rep(precision): sum(n * each.rotations for each, n in prices),
            qre.T.resource_rep(): sum(n * each.t_gates for each, n in prices),
        }
        work = max((each.work_qubits for each, _ in prices), default=0)
        counts = [qre.GateCount(gate, count) for gate, count in gates.items() if count]
        return [qre.Allocate(work), *counts, qre.Deallocate(work)]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Cost) and self.resource_params == other.resource_params

    def __repr__(self) -> str:
        return f"Cost(toffolis={self.toffolis}, rotations={self.rotations}, t_gates={self.t_gates})"

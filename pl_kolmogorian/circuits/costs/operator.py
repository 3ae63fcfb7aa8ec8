"""The cost model, as an operator of ``pennylane.estimator``."""

from functools import cached_property

import pennylane.estimator as qre

from .tally import Tally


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
        """The clean qubits, beside the circuit's own, that hold temporary ANDs."""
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
        toffolis, rotations, t_gates, work = tally.total
        gates = {
            qre.Toffoli.resource_rep(): toffolis,
            qre.RZ.resource_rep(precision): rotations,
            qre.T.resource_rep(): t_gates,
        }
        counts = [qre.GateCount(gate, count) for gate, count in gates.items() if count]
        return [qre.Allocate(work), *counts, qre.Deallocate(work)]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Cost) and self.resource_params == other.resource_params

    def __repr__(self) -> str:
        return f"Cost(toffolis={self.toffolis}, rotations={self.rotations}, t_gates={self.t_gates})"

"""What gates cost, by part of the algorithm and as a ``pennylane.estimator`` operator."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import NamedTuple

import pennylane.estimator as qre


class Price(NamedTuple):
    """What some gates take, besides Clifford gates. Later gates use the work qubits again."""

    toffolis: int = 0
    rotations: int = 0
    t_gates: int = 0
    work_qubits: int = 0

    def then(self, other: "Price") -> "Price":
        toffolis, rotations, t_gates, _ = (a + b for a, b in zip(self, other, strict=True))
        return Price(toffolis, rotations, t_gates, max(self.work_qubits, other.work_qubits))

    def repeated(self, times: int) -> "Price":
        return Price(times * self[0], times * self[1], times * self[2], self.work_qubits)


class Tally:
    """A price for each part, where ``""`` is none yet. Tallies add, and multiply by integers."""

    def __init__(self, prices: Iterable[tuple[str, Price]] = ()) -> None:
        self.parts: dict[str, Price] = {}
        for part, price in prices:
            self.parts[part] = self.parts[part].then(price) if part in self.parts else price

    @classmethod
    def of(cls, price: Price) -> "Tally":
        return cls([("", price)])

    @property
    def total(self) -> Price:
        return Tally(("", price) for price in self.parts.values()).parts.get("", Price())

    def __add__(self, other: "Tally") -> "Tally":
        return Tally([*self.parts.items(), *other.parts.items()])

    def __rmul__(self, times: int) -> "Tally":
        return Tally((part, price.repeated(times)) for part, price in self.parts.items() if times)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tally) and self.parts == other.parts

    def __hash__(self) -> int:
        return hash(frozenset(self.parts.items()))

    def __repr__(self) -> str:
        return f"Tally({list(self.parts.items())})"

    def __setstate__(self, state: Mapping[str, dict]) -> None:
        old = (
            (shape.part, shape.price.repeated(n)) for shape, n in state.get("counts", {}).items()
        )
        self.parts = state.get("parts") or Tally(old).parts

    def named(self, part: str) -> "Tally":
        """With the gates that belong to no part yet given to ``part``."""
        return Tally((own or part, price) for own, price in self.parts.items())

    def only(self, part: str) -> "Tally":
        return Tally([(part, self.parts[part])])


class CostShape(NamedTuple):
    """A gate in a tally that the first release pickled. It keeps the price that it had then."""

    kind: str
    controls: int = 0
    part: str = ""

    @property
    def price(self) -> Price:
        controls = self.controls - (self.kind == "Z")
        if self.kind in "XZH":
            turns = 2 * (self.kind == "H" and controls > 0)
            return Price(max(2 * controls - 3, 0), 0, turns, max(controls - 2, 0))
        links = max(controls - 1, 0)
        rotations = {"RY": 1 + bool(controls), "phase": 2 - bool(controls), "S": 0}[self.kind]
        return Price(2 * links, rotations, 0, links)


class Counted(NamedTuple):
    """What is known of an operation that was never made."""

    tally: Tally
    width: int
    alpha: float
    queries: int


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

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
    """The gates that a circuit takes on a fault-tolerant machine.

    It counts Toffoli gates, rotations and T gates. Clifford gates are cheap on such a machine, and
    are left out. An operation's ``cost()`` and the function ``resources`` make these. A ``Cost`` is
    also an operator for ``pennylane.estimator.estimate``, which can count it in another gate set,
    alone or among other operators.

    Args:
        num_wires: the number of the circuit's own wires.
        tally: the library's own record of the gates. Get a ``Cost`` from ``cost()``, and do not
            make one yourself.
        precision: the error that is allowed when a rotation is made of T gates. None leaves it to
            PennyLane's estimator.

    Example:
        An X with four controls takes three Toffoli gates, and each of those takes four T gates.

        >>> import pennylane as qp
        >>> from pl_kolmogorian import circuits
        >>> gate = qp.MultiControlledX(wires=range(5))
        >>> cost = circuits.BlockEncoding(gate, state=range(5), alpha=1.0).cost()
        >>> cost.toffolis, cost.rotations, cost.t_gates
        (3, 0, 12)
    """

    resource_keys = frozenset({"num_wires", "tally", "precision"})

    def __init__(self, num_wires: int, tally: Tally, precision: float | None = None) -> None:
        self.num_wires, self._tally, self.precision = num_wires, tally, precision
        super().__init__()

    @property
    def tally(self) -> Tally:
        """:meta private: The gates, by the part of the algorithm that they belong to."""
        return self._tally

    @property
    def toffolis(self) -> int:
        """The number of Toffoli gates."""
        return self._unsynthesised.gate_counts.get("Toffoli", 0)

    @property
    def rotations(self) -> int:
        """The number of one-qubit rotations, once their controls have been decomposed."""
        return self._unsynthesised.gate_counts.get("RZ", 0)

    @property
    def work_qubits(self) -> int:
        """The further qubits that hold the ANDs of controls. They start and end in 0."""
        return self._unsynthesised.zeroed_wires

    @property
    def t_gates(self) -> int:
        """The number of T gates, once the Toffolis and the rotations are made of them too."""
        gate_set = {"T", "CNOT", "CZ", "X", "Y", "Z", "S", "Hadamard"}
        return qre.estimate(self, gate_set).gate_counts.get("T", 0)

    @cached_property
    def _unsynthesised(self) -> qre.Resources:
        return qre.estimate(self, {"Toffoli", "RZ", "T"})

    @property
    def resource_params(self) -> dict[str, object]:
        """:meta private: For PennyLane's estimator."""
        return {"num_wires": self.num_wires, "tally": self.tally, "precision": self.precision}

    @classmethod
    def resource_rep(
        cls, num_wires: int, tally: Tally, precision: float | None = None
    ) -> qre.CompressedResourceOp:
        """:meta private: For PennyLane's estimator."""
        params = {"num_wires": num_wires, "tally": tally, "precision": precision}
        return qre.CompressedResourceOp(cls, num_wires, params)

    @classmethod
    def resource_decomp(
        cls, num_wires: int, tally: Tally, precision: float | None = None
    ) -> list[qre.GateCount | qre.Allocate | qre.Deallocate]:
        """:meta private: For PennyLane's estimator."""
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

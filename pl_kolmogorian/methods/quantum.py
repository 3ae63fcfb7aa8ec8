"""The settings of the quantum algorithm."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..fock.truncation import checked_limit
from ..lchs.grid import Grid, kernel_name
from ..problem import checks
from ..problem.problem import Problem
from ..problem.result import Result
from .encodings import ENCODINGS
from .method import Method


@dataclass(frozen=True, repr=False)
class Quantum(Method):
    """The paper's algorithm, run as gates on a PennyLane device.

    Args:
        cutoff: ``k``; keeps the states with ``Σ λ_i m_i <= k``.
        tolerance: how far the circuit's expected value may lie from the exact value at this
            cutoff. It is split between the grid and the polynomial from their bounds.
        particles: ``p``; keeps the states with ``Σ m_i <= p``. Give this or ``cutoff``.
        encoding: how states sit on qubits: ``"slots"``.
        coherent: True runs one circuit for each time. False runs one Hadamard test for each node
            of the grid, on fewer qubits, and sums them classically.
        grid: the name of a kernel of ``lchs_grid``, or a ``Grid``.
        oracles: ``"auto"`` or ``"table"`` for tables, or a ``circuits.Oracles`` of your own.
        device: a PennyLane device, or its name.
        shots: measurements for each time, shared among its circuits by weight. None asks the
            device for exact expectation values.
        seed: for the shots of a simulator that is given by name.
    """

    cutoff: float | None = None
    tolerance: float = 1e-3
    _: KW_ONLY
    particles: int | None = None
    encoding: str = "slots"
    coherent: bool = True
    grid: str | Grid = "fitted"
    oracles: Any = "auto"
    device: Any = "lightning.qubit"
    shots: int | None = None
    seed: int | None = None

    def __post_init__(self) -> None:
        checks.choice("encoding", self.encoding, ENCODINGS)
        checks.instance("coherent", self.coherent, bool, "True or False")
        if isinstance(self.oracles, str):
            checks.choice("oracles", self.oracles, ["auto", "table"])
        checks.settle(
            self,
            **checked_limit(self.cutoff, self.particles),
            tolerance=checks.positive("tolerance", self.tolerance),
            grid=self.grid if isinstance(self.grid, Grid) else kernel_name("grid", self.grid),
            shots=None if self.shots is None else checks.integer("shots", self.shots, least=2),
            seed=None if self.seed is None else checks.integer("seed", self.seed, least=0),
        )

    def _solve(self, problem: Problem) -> Result:
        from .run import run  # Loads PennyLane.

        return run(problem, self)

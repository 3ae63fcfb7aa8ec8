"""The settings of the quantum algorithm."""

import os
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

from ...backends.profile import MITIGATIONS
from ...fock.truncation import checked_limit
from ...frames.table import AUTO, checked_frame
from ...lchs.grid import Grid, kernel_name
from ...problem import checks
from ...problem.errors import ProblemError
from ...problem.problem import Problem
from ...problem.result import Result
from ..method import Method
from .encodings import ENCODINGS

if TYPE_CHECKING:
    from .planning import Setting
    from .program import Program

ESTIMATORS = ("sampling", "amplitude")


@dataclass(frozen=True, repr=False)
class Quantum(Method):
    """The paper's algorithm, run as gates on a PennyLane device.

    Args:
        cutoff: ``k``; keeps the states with ``Σ λ_i m_i <= k``. Outside the steady frame each
            particle weighs 1.
        tolerance: how far the circuit's expected value may lie from the exact value at this
            cutoff. It is split between the grid, the polynomial and the time steps.
        particles: ``p``; keeps the states with ``Σ m_i <= p``. Give this or ``cutoff``.
        encoding: how states sit on qubits: ``"slots"``, ``"multiset"``, or ``"ranked"``,
            which compiles the generator's matrix and alone serves every frame. ``"auto"`` takes
            ``"slots"`` for a ``QuadraticSDE`` in the steady frame, else ``"ranked"`` if it fits.
        frame: as for ``Fock``.
        coherent: True runs one circuit for each time. False runs one Hadamard test for each node
            of the grid, on fewer qubits, and sums them classically.
        grid: the name of a kernel of ``lchs_grid``, or a ``Grid``.
        oracles: ``"table"``, ``"arithmetic"`` or a ``circuits.Oracles`` of your own. ``"auto"``
            takes arithmetic where the model has it and tables would be too large.
        device: a profile's name or file, or a PennyLane device or its name.
        shots: measurements for each time, shared among its circuits by weight. ``"auto"`` gives
            half of the tolerance to two standard errors, and half to the bounds. None asks for
            exact expectation values, or the profile's own shots where the device has none.
        estimator: ``"sampling"`` averages the shots of each Hadamard test. ``"amplitude"`` runs
            amplitude estimation: deeper circuits, whose queries in all grow as ``1 / tolerance``
            and not as its square. It splits the tolerance as ``shots="auto"`` does, and chooses
            its own shots.
        seed: for the shots of a simulator that is given by name.
        mitigation: ``"readout"``, ``"zne"`` (extrapolation to zero gate noise), ``"full"`` for
            both, or ``"none"``. ``"auto"`` takes the profile's.
        executor: runs the circuits: a ``concurrent.futures`` executor or a Dask ``Client``.
        consent: to pay. True agrees and False refuses. None asks on a terminal, and refuses
            elsewhere. A function is given the ``Quote``, and agrees by returning True.
        journal: a folder that records jobs and results, from which the same call resumes. A
            paid run always has one, by default in ``~/.local/state/kolmogorian/journals``.
        force: runs even a circuit so deep that the device's noise would erase the signal.
    """

    cutoff: float | None = None
    tolerance: float = 1e-3
    _: KW_ONLY
    particles: int | None = None
    encoding: str = field(default=AUTO, metadata={"same as": "slots"})
    frame: str = AUTO
    coherent: bool = True
    grid: str | Grid = "fitted"
    oracles: Any = "auto"
    device: Any = "lightning.qubit"
    shots: int | str | None = None
    estimator: str = "sampling"
    seed: int | None = None
    mitigation: str = "auto"
    executor: Any = None
    consent: bool | Callable[[Any], bool] | None = None
    journal: str | os.PathLike[str] | None = None
    force: bool = False

    def __post_init__(self) -> None:
        checks.choice("encoding", self.encoding, (AUTO, *ENCODINGS))
        checked_frame(self.frame)
        checks.choice("estimator", self.estimator, ESTIMATORS)
        checks.choice("mitigation", self.mitigation, ("auto", *MITIGATIONS))
        checks.instance("coherent", self.coherent, bool, "True or False")
        checks.instance("force", self.force, bool, "True or False")
        if not (self.consent is None or callable(self.consent)):
            checks.instance("consent", self.consent, bool, "True, False, None or a function")
        if self.journal is not None:
            checks.instance("journal", self.journal, (str, os.PathLike), "a folder's path")
        if isinstance(self.executor, type) or not (
            self.executor is None or hasattr(self.executor, "submit")
        ):
            raise ProblemError(
                "executor must be a running concurrent.futures executor or Dask Client, not "
                f"{self.executor!r}."
            )
        if isinstance(self.oracles, str):
            checks.choice("oracles", self.oracles, ["auto", "table", "arithmetic"])
        checks.settle(
            self,
            **checked_limit(self.cutoff, self.particles),
            tolerance=checks.positive("tolerance", self.tolerance),
            grid=self.grid if isinstance(self.grid, Grid) else kernel_name("grid", self.grid),
            shots=_checked_shots(self.shots),
            seed=None if self.seed is None else checks.integer("seed", self.seed, least=0),
        )
        if self.estimator == "amplitude" and isinstance(self.shots, int):
            raise ProblemError(
                "shots: amplitude estimation chooses its shots from the tolerance. Leave shots "
                "out, or use estimator='sampling'."
            )

    def _program(
        self, problem: Problem, overhead: float = 1.0, setting: "Setting | None" = None
    ) -> "Program":
        """The circuits. ``overhead`` is how many times more shots mitigation needs."""
        from .amplitude_program import AmplitudeProgram  # These load PennyLane.
        from .program import Program

        kind = AmplitudeProgram if self.estimator == "amplitude" else Program
        return kind(problem, self, overhead, setting)

    def _solve(self, problem: Problem) -> Result:
        from .run import run  # Loads PennyLane.

        return run(problem, self)


def _checked_shots(shots: Any) -> int | str | None:
    if isinstance(shots, str) and shots != "auto":
        raise ProblemError(f"shots must be a whole number, 'auto' or None, not {shots!r}.")
    return shots if shots is None or isinstance(shots, str) else checks.integer("shots", shots, 2)

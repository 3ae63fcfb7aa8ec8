"""The quantum algorithm, as a method."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...problem.problem import Problem
from ...problem.result import Result
from .settings import Settings

if TYPE_CHECKING:
    from .program import Program


@dataclass(frozen=True, repr=False)
class Quantum(Settings):
    """The paper's algorithm, run as gates on a PennyLane device.

    Args:
        cutoff: ``k``; keeps the states with ``Σ λ_i m_i <= k``. Outside the steady frame each
            particle weighs 1.
        tolerance: how far the circuit's expected value may lie from the exact value at this
            cutoff. It is split between the grid, the polynomial and the time steps.
        particles: ``p``; keeps the states with ``Σ m_i <= p``. Give this or ``cutoff``. With
            neither, it is the fewest whose proven truncation bound is within ``tolerance`` too,
            and a ``ProblemError`` says if there is none.
        encoding: how states sit on qubits: ``"slots"``, ``"multiset"``, or ``"ranked"``,
            which compiles the generator's matrix. ``"multiset"`` needs the paper's conditions.
            ``"auto"`` takes ``"slots"`` for a ``QuadraticSDE`` that meets those, and else
            ``"ranked"`` while it fits.
        frame: as for ``Fock``. On the slots, ``"auto"`` prefers the steady and the expanding
            frame, whose terms stay sparse.
        coherent: True runs one circuit for each time. False runs one Hadamard test for each node
            of the grid, on fewer qubits, and sums them classically.
        grid: the name of a kernel of ``lchs_grid``, or a ``Grid``.
        oracles: ``"table"``, ``"arithmetic"`` or a ``circuits.Oracles`` of your own. ``"auto"``
            takes arithmetic where the model has it and tables would be too large.
        device: a profile's name or file, or a PennyLane device or its name. ``"auto"`` takes the
            quickest local simulator that fits, which is nearly always ``kolmogorian.sparse``, and
            ``lightning.qubit`` if there are shots. ``Result.device`` names it.
        shots: measurements for each time, shared among its circuits by weight. ``"auto"`` gives
            a tenth of the tolerance to the bounds, or half in ``ranked``, and the rest to two
            standard errors. None asks for exact expectation values, or the profile's own shots
            where the device has none.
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

    @property
    def single_run(self) -> str:
        """:meta private: One consent must cover the whole bill."""
        from ...backends.devices import target_of  # Loads PennyLane.

        return "A paid device" * target_of(self.devices[0]).profile.paid

    def program(self, problem: Problem) -> "Program":
        from .run import program_for  # These load PennyLane.
        from .truncation import with_cutoff

        problem = problem.without_t("A program of circuits")
        return program_for(problem, with_cutoff(problem, self))

    def solve(self, problem: Problem) -> Result:
        from .run import run  # Loads PennyLane.

        return run(problem, self)

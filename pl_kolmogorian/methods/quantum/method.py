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
    """The quantum algorithm, run as gates on a PennyLane device.

    The mean of the observable obeys a linear equation ``dψ/dt = K ψ``, where ``ψ`` holds its
    coefficients in Hermite polynomials. The degree ``m_i`` in variable ``i`` is read as a number of
    particles, and the states above a cutoff are dropped, just as in ``Fock``. The evolution is not
    unitary, so it is written as a weighted sum of unitary ones, which is the linear combination of
    Hamiltonian simulations (LCHS). A Hadamard test then measures

        E[u(X(t))] = closure + ⟨readout| exp(t K) |observable⟩.

    The observable state holds the coefficients of ``u``, and the readout state holds the start. The
    closure is the mean of ``u`` under the Gaussian of the expansion, and is computed classically.
    If ``K`` depends on the time, the exponential is a product of short steps.

    Pass this method to ``solve`` to run the circuits, to ``build`` to get them, or to ``resources``
    to count their gates.

    Args:
        cutoff: the level ``k`` at which the expansion is cut. In the steady frame it keeps the
            states with ``Σ λ_i m_i <= k``, where ``λ_i`` are the damping rates. In any other frame
            it is the same as ``particles``.
        tolerance: how far the circuit's expected value may lie from that of ``Fock`` at the same
            cutoff and in the same frame. It does not cover the truncation error.
        particles: the most particles in all, in place of ``cutoff``. With neither, it is the fewest
            whose proven truncation bound is also within ``tolerance``, and a ``ProblemError`` says
            if there is no such number.
        encoding: how the states are stored on qubits. ``"slots"`` gives each particle a register
            that holds its variable's index, and scales to many variables. ``"multiset"`` keeps
            those registers sorted, as the paper does, and needs a divergence-free quadratic drift.
            ``"ranked"`` numbers the states and compiles the matrix of ``K``, which takes the fewest
            qubits but does not scale. ``"auto"`` takes ``"slots"`` for a divergence-free
            ``QuadraticSDE``, and otherwise ``"ranked"`` while that fits.
        frame: the Gaussian to expand around, as for ``Fock``. With the ``"slots"`` encoding,
            ``"auto"`` prefers the steady and the expanding frame, whose circuits are cheaper.
        coherent: whether the LCHS sum is taken inside one circuit for each time. If it is False,
            each term of the sum gets a circuit of its own on fewer qubits, and their results are
            added classically.
        grid: the nodes and weights of the LCHS sum, as a ``Grid`` or as the name of a kernel of
            ``lchs_grid``.
        oracles: how the circuit reads the equation's coefficients. ``"table"`` loads them one by
            one, and ``"arithmetic"`` computes them from a model's formula. You can also give your
            own ``circuits.Oracles``. ``"auto"`` takes arithmetic where the model has it and a table
            would be too large.
        device: a PennyLane device or its name, or the name or file of a device profile. ``"auto"``
            takes the quickest local simulator that fits, and ``Result.device`` names it.
        shots: the number of measurements for each time, which its circuits share by weight.
            ``"auto"`` takes enough that two standard errors and the circuit's other errors are
            within the tolerance. None asks for exact expectation values, or for the profile's own
            number of shots if the device has no exact values.
        estimator: how the Hadamard test is read. ``"sampling"`` averages its shots. ``"amplitude"``
            runs amplitude estimation, whose circuits are deeper, but whose total cost grows as
            ``1 / tolerance`` and not as its square. It chooses its own shots.
        seed: the seed for the shots of a simulator that is given by name.
        mitigation: how a device's noise is corrected. It is ``"readout"`` for measurement errors,
            ``"zne"`` for extrapolation to zero gate noise, ``"full"`` for both, or ``"none"``.
            ``"auto"`` takes what the device's profile names.
        executor: a ``concurrent.futures`` executor or a Dask ``Client`` that runs the circuits.
        consent: whether you agree to pay, on a paid device. True agrees and False refuses. None
            asks on a terminal, and refuses elsewhere. A function is called with a quote, which has
            the numbers of ``circuits`` and ``shots``, and agrees by returning True.
        journal: a folder that records the jobs and their results, so that the same call can resume.
            A paid run always has one, by default in ``~/.local/state/kolmogorian/journals``.
        force: whether to run a circuit even if it is so deep that the device's noise would erase
            the signal.

    Example:
        The circuit agrees with the classical solution at the same cutoff.

        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "z", initial=[0.5, 0.5, 0], time=1.0)
        >>> result = plk.solve(problem, plk.Quantum(cutoff=3, tolerance=1e-3))
        >>> print(f"{result.value:.3f} from {result.qubits} qubits")
        -0.065 from 18 qubits
        >>> print(f"{plk.solve(problem, plk.Fock(cutoff=3)).value:.3f}")
        -0.065

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, Theorem 1 and section "Quantum algorithm".
        The amplitude estimation is that of Suzuki et al., arXiv:1904.10246.
    """

    @property
    def single_run(self) -> str:
        """:meta private: One consent must cover the whole bill."""
        from ...backends.devices import target_of  # Loads PennyLane.

        return "A paid device" * target_of(self.devices[0]).profile.paid

    def program(self, problem: Problem) -> "Program":
        """Make the circuits for ``problem`` as a ``Program``, as ``build`` does."""
        from .run import program_for  # These load PennyLane.
        from .truncation import with_cutoff

        problem = problem.without_t("A program of circuits")
        return program_for(problem, with_cutoff(problem, self))

    def solve(self, problem: Problem) -> Result:
        """Solve ``problem``. Prefer ``solve(problem, method)``, which also takes ``t`` in ``u``."""
        from .run import run  # Loads PennyLane.

        return run(problem, self)

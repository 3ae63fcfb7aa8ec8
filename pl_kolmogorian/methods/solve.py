"""The three entry points."""

from typing import TYPE_CHECKING

from ..errors import ProblemError
from ..problem import checks
from ..problem.problem import Problem
from ..problem.result import Result
from .auto import Auto
from .by_time import solved_by_time
from .calibration import Calibrations, calibrated
from .method import Method
from .quantum import Quantum
from .quantum.resources import Resources

if TYPE_CHECKING:
    from .quantum.program import Program


def solve(
    problem: Problem,
    method: Method | None = None,
    calibration: Calibrations = None,
    *,
    tolerance: float | None = None,
) -> Result:
    """Compute the mean ``E[u(X(t))]`` that a problem asks for, with its errors.

    Give either a method or a tolerance. ``Quantum`` runs the quantum algorithm on a PennyLane
    device. ``Fock`` solves the same truncated linear equation classically, and ``MonteCarlo``
    averages over sampled paths. ``QDrift`` and ``ActiveModes`` are classical methods for very weak
    noise and for strong damping.

    Args:
        problem: the equation, the observable, the start and the times.
        method: one of those five methods, which holds its own settings.
        calibration: a ``Calibration``, the path of a saved one, or a list of those. Each replaces
            the parameters, the noise, the cutoff or the grid before the work starts.
        tolerance: the absolute error that is allowed, in place of a method. The classical method
            that is expected to meet it soonest is then chosen, and the result's ``method`` says
            which. The same call always gives the same value.

    Returns:
        A ``Result``, whose ``value`` has the shape of the problem's time.

    Raises:
        ProblemError: the method does not apply to this problem, or both or neither of ``method``
            and ``tolerance`` were given.
        TooLargeError: the work would not fit in memory.

    Example:
        A fixed cutoff and a tolerance agree on the mean of ``z`` in the triad.

        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "z", initial=[0.5, 0.5, 0], time=1.0)
        >>> round(plk.solve(problem, plk.Fock(cutoff=3)).value, 6)
        -0.064738
        >>> round(plk.solve(problem, tolerance=1e-4).value, 3)
        -0.065
    """
    checks.instance("problem", problem, Problem, "a Problem")
    if (method is None) == (tolerance is None):
        raise ProblemError(
            "Give a method, such as Fock(...) or Quantum(...), or else a tolerance, which picks a "
            "classical one. A method takes its own tolerance, as in Fock(tolerance=1e-3)."
        )
    method = Auto(tolerance) if method is None else method
    checks.instance("method", method, Method, "a method, such as Fock(...) or Quantum(...)")
    problem, method = calibrated(problem, method, calibration)
    if problem.timed:
        return solved_by_time(method, [problem], lambda at: [method.solve(*at)])[0]
    return method.solve(problem)


def build(problem: Problem, method: Quantum, calibration: Calibrations = None) -> "Program":
    """Make the circuits that ``solve`` would run for a problem, without running them.

    Use it to draw the circuits, to export them, or to run them yourself. They may be wider than any
    simulator can hold. For some problems, such as a linear equation in the moving frame, a circuit
    has nothing to add to the classical Gaussian approximation, and ``solve`` runs none. ``build``
    then warns, and still makes the circuits where it can.

    Args:
        problem: the equation, the observable, the start and the times.
        method: a ``Quantum`` with the settings of the circuits.
        calibration: a ``Calibration``, the path of a saved one, or a list of those. Each replaces
            the parameters, the noise, the cutoff or the grid before the work starts.

    Returns:
        A ``Program``, which holds the circuits and turns their results into the value.

    Raises:
        ProblemError: the method is not ``Quantum``, or its settings do not suit the problem.
        TooLargeError: the circuits would not fit in memory. ``resources`` can still count them.

    Example:
        The one circuit of this program gives the same value as the classical method.

        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "z", initial=[0.5, 0.5, 0], time=1.0)
        >>> program = plk.build(problem, plk.Quantum(cutoff=2))
        >>> expectation = program.qnode("kolmogorian.sparse")()
        >>> round(program.combine([expectation]), 3)
        -0.082
        >>> round(plk.solve(problem, plk.Fock(cutoff=2)).value, 3)
        -0.082
    """
    checks.instance("problem", problem, Problem, "a Problem")
    checks.instance("method", method, Quantum, "Quantum(...), the method that has circuits")
    problem, method = calibrated(problem, method, calibration)
    return method.program(problem)


def resources(problem: Problem, method: Quantum, calibration: Calibrations = None) -> Resources:
    """Count the qubits, gates and shots of the quantum algorithm, without making its circuits.

    The count is that of the circuits that ``build`` would make, and they may be of any size.

    Args:
        problem: the equation, the observable, the start and the times.
        method: a ``Quantum``, whose device and mitigation play no part. Unless it gives ``shots``,
            enough are counted to bring two standard errors within half of its tolerance. If it has
            no cutoff, the count is for the fewest particles whose proven truncation bound is within
            the tolerance.
        calibration: a ``Calibration``, the path of a saved one, or a list of those. Each replaces
            the parameters, the noise, the cutoff or the grid before the work starts.

    Returns:
        A ``Resources``. Print it to see a table of the counts.

    Example:
        A million times more variables take under three times the qubits, and no more queries.

        >>> import pl_kolmogorian as plk
        >>> for size in (10**3, 10**9):
        ...     ring = plk.models.lorenz96(size)
        ...     problem = plk.Problem(ring, plk.Monomial({0: 1}), {1: 0.6}, time=1.0)
        ...     found = plk.resources(problem, plk.Quantum(particles=3, oracles="arithmetic"))
        ...     print(found.qubits, found.queries)
        89 14
        229 14
    """
    checks.instance("problem", problem, Problem, "a Problem")
    checks.instance("method", method, Quantum, "Quantum(...), the method that has circuits")
    from .quantum.totals import count  # Loads PennyLane.

    problem, method = calibrated(problem, method, calibration)
    return count(problem.without_t("A count of circuits"), method)

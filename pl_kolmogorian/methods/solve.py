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
    """Find ``v(t, x)`` with ``Fock``, ``MonteCarlo``, ``Quantum``, ``QDrift`` or ``ActiveModes``.

    With a ``tolerance`` in place of a method, it takes the classical one that meets it soonest.
    The result's ``method`` says which. The same call gives the same value.

    ``calibration`` is a ``Calibration``, its file, or a list of those. Each replaces parameters,
    the noise, the cutoff or the grid.

    >>> import pl_kolmogorian as plk
    >>> problem = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], time=1.0)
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
    """Make the circuits that ``solve`` would run. They may be wider than any simulator.

    Where they add nothing by construction, ``solve`` runs none. They are still made, and it warns.
    """
    checks.instance("problem", problem, Problem, "a Problem")
    checks.instance("method", method, Quantum, "Quantum(...), the method that has circuits")
    problem, method = calibrated(problem, method, calibration)
    return method.program(problem)


def resources(problem: Problem, method: Quantum, calibration: Calibrations = None) -> Resources:
    """Count the circuits that ``build`` would make, without making them. They may be of any size.

    The method's device and mitigation play no part. Unless it gives ``shots``, they are enough to
    bring two standard errors within half of its tolerance. If it has no cutoff, the count is for
    the fewest particles whose ``truncation`` bound is within the tolerance.

    >>> import pl_kolmogorian as plk
    >>> problem = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], time=1.0)
    >>> found = plk.resources(problem, plk.Quantum(cutoff=3))
    >>> found.qubits, found.queries
    (18, 16)
    """
    checks.instance("problem", problem, Problem, "a Problem")
    checks.instance("method", method, Quantum, "Quantum(...), the method that has circuits")
    from .quantum.totals import count  # Loads PennyLane.

    problem, method = calibrated(problem, method, calibration)
    return count(problem.without_t("A count of circuits"), method)

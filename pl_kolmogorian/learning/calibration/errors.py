"""The error of the value that ``solve`` will give under a calibration."""

import math
from dataclasses import replace

from ...errors import warn
from ...fock.bounds import LooseBoundWarning, warn_if_loose
from ...methods.fock import Fock
from ...methods.quantum import Quantum
from ...problem.problem import Problem
from ..bounds import bounded
from ..layer import QuietLayer


def total_error(
    problem: Problem, method: Fock | Quantum, *, traded: bool = False
) -> dict[str, float | None]:
    """The figures ``truncation`` and ``total_error``, at the worst time. None is unknown.

    The total is the truncation bound, the circuit's tolerance and one standard error of its shots.

    Args:
        traded: the truncation error was chosen, so it may exceed the tolerance with no warning.
    """
    solution = bounded(problem, method)
    warn_if_loose(problem, solution)
    if solution.bounds is None:
        return {"truncation": None, "total_error": None}
    total = truncation = float(solution.bounds.max())
    if isinstance(method, Quantum):
        total += method.tolerance + _standard_error(problem, method)
        if truncation > method.tolerance and not traded:
            warn(
                f"The truncation bound at noise {problem.sde.noise:.3g} is {truncation:.2g}, or "
                f"{truncation / method.tolerance:.2g} times the tolerance, so the value may be "
                f"{total:.2g} from the true one. Raise cutoff or particles, and calibrate again.",
                LooseBoundWarning,
            )
    return {"truncation": truncation, "total_error": total}


def _standard_error(problem: Problem, method: Quantum) -> float:
    from ...methods.quantum.run import with_shots  # Loads PennyLane.

    shots = with_shots(method).shots
    if not isinstance(shots, int):
        # There are none, or they are chosen to fit within the tolerance.
        return 0.0
    needed = QuietLayer(problem, replace(method, shots=shots)).costs().shots.item()
    return method.tolerance * math.sqrt(needed / shots)

"""The surface-code machine that counted circuits would take, from Microsoft's ``qdk.qre``."""

import contextlib
import importlib
import io
import os
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from ...errors import ProblemError
from ...numerics.extras import install_command
from ...problem import checks

if TYPE_CHECKING:
    from ...circuits.gates.costs import Cost

ERROR_RATE, CYCLE_TIME = 1e-3, 1e-6
# Past the second rate, the estimator's first round of distillation fails so often that its search
# for a factory does not end.
_THRESHOLD, _MOST_DISTILLED = 0.01, 1e-3
_MOST_FAILURE = 0.01
_DISTANCES = range(3, 100, 2)
_FACTORY_DISTANCES = (3, 5, 7, 9, 11, 13, 15, 19, 23, 27, 33, 41, 55, 75, 99)
# The estimator keeps whole nanoseconds in 64 bits. So it gets a short cycle, which we rescale: five
# gates of 1 ns and a measurement.
_NANOSECONDS, _MOST_T_GATES = 10, 10**15
_UNITS = {"years": 365.25 * 86400, "days": 86400, "hours": 3600, "minutes": 60}


@dataclass(frozen=True)
class Physical:
    """A surface-code machine that would run counted circuits, as ``Resources.physical`` returns it.

    The machine runs the shots one after another. Of those that Microsoft's resource estimator
    ``qdk.qre`` finds, it is the one with the least product of qubits and time.

    Attributes:
        error_rate: the chance that a physical gate or measurement fails, as it was given.
        cycle_time: the seconds that one round of error correction takes, as it was given.
        qubits: the number of physical qubits, including those for routing and for distilling T
            states.
        distance: the distance of the surface code.
        failure: a bound on the chance of a logical error in one shot of the deepest circuit.
        shot_seconds: the time that this shot takes, in seconds.
        seconds: the time that all shots take, in seconds.

    Example:
        A logical qubit of distance ``d`` takes about ``2 d²`` physical ones, and routing takes
        more.

        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "z", initial=[0.5, 0.5, 0], time=1.0)
        >>> logical = plk.resources(problem, plk.Quantum(cutoff=2, tolerance=0.01))
        >>> machine = logical.physical(error_rate=1e-4, cycle_time=1e-6)
        >>> machine.qubits > 2 * machine.distance**2 * logical.qubits
        True
    """

    error_rate: float
    cycle_time: float
    qubits: int
    distance: int
    failure: float
    shot_seconds: float
    seconds: float

    def __str__(self) -> str:
        rows = {
            "surface code": f"error rate {self.error_rate:g}, cycle {self.cycle_time:g} s",
            "physical qubits": f"{self.qubits:,}",
            "code distance": str(self.distance),
            "run time": _duration(self.seconds),
            "the deepest shot": _duration(self.shot_seconds),
            "its chance of failure": f"{self.failure:.1e}",
        }
        return "\n".join(f"{words:<21}  {text}" for words, text in rows.items())


def require_machine(error_rate: float, cycle_time: float) -> ModuleType:
    """Check the two numbers, and load the estimator with its telemetry off."""
    if checks.positive("error_rate", error_rate) >= _THRESHOLD:
        raise ProblemError(
            f"error_rate must be below the surface code's threshold of {_THRESHOLD:g}, not "
            f"{error_rate:g}: there a larger code only fails more."
        )
    if error_rate > _MOST_DISTILLED:
        raise ProblemError(
            f"error_rate must be at most {_MOST_DISTILLED:g}, not {error_rate:g}: that is below "
            "the code's threshold, but too high for the estimator to distil T states."
        )
    checks.positive("cycle_time", cycle_time)
    os.environ["QDK_PYTHON_TELEMETRY"] = "none"
    if telemetry := sys.modules.get("qdk.telemetry"):  # It has read the environment already.
        vars(telemetry)["TELEMETRY_ENABLED"] = False
    try:
        for part in ("application", "models"):
            importlib.import_module(f"qdk.qre.{part}")
        return importlib.import_module("qdk")
    except ImportError:
        raise ProblemError(
            f"Physical estimates need an extra: {install_command('physical')}"
        ) from None


def machine_for(
    deepest: "Cost", qubits: int, total_t_gates: int, error_rate: float, cycle_time: float
) -> Physical:
    """Of the machines that the estimator finds, the one with the least qubits times time."""
    qdk = require_machine(error_rate, cycle_time)
    error_rate, cycle_time = float(error_rate), float(cycle_time)
    if not (t_gates := deepest.t_gates):
        return Physical(error_rate, cycle_time, 0, 0, 0.0, 0.0, 0.0)
    if t_gates > _MOST_T_GATES:
        raise ProblemError(
            f"The deepest circuit has over {_MOST_T_GATES:.0e} T gates, which is beyond the "
            "estimator. Raise tolerance, or use estimator='sampling', whose circuits are shallower."
        )
    # A failed shot moves ⟨Z⟩ as much as a rotation that is wholly wrong, so both get one budget.
    allowed = min(max(deepest.rotations, 1) * (deepest.precision or 1), _MOST_FAILURE)
    counts = {
        "numQubits": max(qubits, 3),
        "cczCount": deepest.toffolis,
        "measurementCount": deepest.toffolis,
        # Our rotations are made of T gates already, to the precision that the tolerance needs.
        "tCount": t_gates - 4 * deepest.toffolis,
    }
    qre, code = qdk.qre, qdk.qre.models.SurfaceCode
    # The estimator makes a folder for its cache, and prints advice when it finds nothing.
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        factory = qre.models.RoundBasedFactory.q(
            code_query=code.q(distance=list(_FACTORY_DISTANCES)),
            cache_dir=Path(folder),
            use_cache=False,
        )
        found = qre.estimate(
            qre.application.QSharpApplication(qdk.estimator.LogicalCounts(counts)),
            qre.models.GateBased(
                error_rate=error_rate, gate_time=1, measurement_time=_NANOSECONDS - 5
            ),
            code.q(distance=list(_DISTANCES)) * factory,
            qre.PSSPC.q(num_ts_per_rotation=20) * qre.LatticeSurgery.q(),
            max_error=allowed,
        )
    if not len(found):
        raise ProblemError(
            f"At an error_rate of {error_rate:g}, no code up to distance {_DISTANCES[-1]} with "
            "three rounds of distillation protects this circuit. Lower error_rate."
        )
    best = min(found, key=lambda entry: entry.qubits * entry.runtime)
    surgery = best.source[qre.instruction_ids.LATTICE_SURGERY].instruction
    distance = surgery[qre.property_keys.DISTANCE]
    shot = best.runtime / _NANOSECONDS * cycle_time
    whole = shot * (total_t_gates / t_gates)
    return Physical(error_rate, cycle_time, best.qubits, distance, best.error, shot, whole)


def _duration(seconds: float) -> str:
    unit = next((unit for unit, length in _UNITS.items() if seconds >= 2 * length), "seconds")
    return f"{seconds / _UNITS.get(unit, 1):.3g} {unit}"

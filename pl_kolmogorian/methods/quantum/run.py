"""Running the quantum algorithm on a device."""

import contextlib
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...backends.devices import Target, require_room, target_of, warn_if_inexact
from ...backends.measure import DeviceRun, MeasuredMeans
from ...backends.mitigation import Mitigation
from ...errors import TooLargeError
from ...fock.bounds import warn_if_loose, warn_unknown
from ...fock.evolution import Solution
from ...fock.states import NoBoundError
from ...numerics import memory
from ...problem.problem import Problem
from ...problem.result import Result
from ..truncated import UNKNOWN, Answer, Truncated
from .amplitude import AmplitudeProgram
from .encodings import RANKED
from .planner import Planner
from .program import Program
from .settings import Settings
from .truncation import level_bound, with_cutoff

_Method = TypeVar("_Method", bound=Settings)
_NO_ANSWER = Answer(np.empty(0), None, UNKNOWN)

# Only a run shows whether a sparse state fits. So where no state vector does, "auto" tries only up
# to these qubits, gates and bytes. A hopeless state outgrows those in seconds.
_WIDEST_TRIED, _LONGEST_TRIED, _TRIED_BYTES = 64, 10**7, 2**28
_BY_LEVELS = "The truncation error is a proven bound, from the norms of the drift's terms alone."


def program_for(
    problem: Problem, method: Settings, overhead: float = 1.0, planner: Planner | None = None
) -> Program:
    kind = AmplitudeProgram if method.estimator == "amplitude" else Program
    return kind(problem, method, overhead, planner)


def with_shots(method: _Method) -> _Method:
    """``method``, with the shots of its opened device or of its profile if it has none itself."""
    target = target_of(method.devices[0])
    own = getattr(target.opened, "shots", None)
    shots = method.shots or getattr(own, "total_shots", own) or target.profile.shots
    return replace(method, shots=shots)


def run(problem: Problem, method: Settings, *, with_truncation: bool = True) -> Result:
    target, method = target_of(method.devices[0]), with_cutoff(problem, method)
    planner = Planner(problem, method)
    chosen = target.profile.mitigation if method.mitigation == "auto" else method.mitigation
    mitigation = Mitigation(chosen)
    running = DeviceRun(
        target,
        mitigation,
        seed=method.seed,
        executor=method.executor,
        consent=method.consent,
        journal=method.journal,
        force=method.force,
        narrower=narrower(method),
        shallower=_shallower(method, planner.name),
    )
    require_width(method, planner.least_qubits)
    warn_if_inexact(target)
    if method.estimator == "sampling":
        method = with_shots(method)
    program = program_for(problem, method, mitigation.overhead, planner)
    require_width(method, program.qubits)
    # Before the run, so that a warning about the cutoff comes before any bill.
    found = program.planned.planner.found
    truncation = _truncation(found, method) if with_truncation else _NO_ANSWER
    measured = _measured(program, running, method)
    result = program.result(measured, truncation, mitigated=chosen != "none")
    if truncation.note == _BY_LEVELS:
        values = np.atleast_1d(result.value)
        warn_if_loose(problem, Solution(values, truncation.errors, np.zeros(len(values))))
    return result


def require_width(method: Settings, qubits: int) -> None:
    """Refuse, before any work, circuits that are too wide for every device that may be taken."""
    require_room(method.devices[-1 if qubits > _WIDEST_TRIED else 0], qubits, narrower(method))


def _measured(program: Program, running: DeviceRun, method: Settings) -> MeasuredMeans:
    """On the quickest device, unless a second has begun this run, or alone has the room for it."""
    if len(method.devices) == 1:
        return running.measure(program.tapes_for(running.target), program.weights)
    second = replace(running, target=target_of(method.devices[1]))
    if is_wide := second.target.profile.state_bytes(program.qubits) > memory.available():
        profile = replace(running.target.profile, options={"memory_limit": _TRIED_BYTES})
        running = replace(running, target=Target(profile))
    if not is_wide or all(test.routine.size <= _LONGEST_TRIED for test in program.operations):
        tapes = program.tapes_for(running.target)
        if not second.has_journal(tapes):
            with contextlib.suppress(TooLargeError):
                return running.measure(tapes, program.weights)
    require_room(second.target, program.qubits, second.narrower)
    return second.measure(program.tapes, program.weights)


def _truncation(found: Truncated, method: Settings) -> Answer:
    try:
        found.warn()
    except TooLargeError as error:
        with contextlib.suppress(NoBoundError):
            bounds = level_bound(found.frame, method.oracles).at(found.truncation)
            return Answer(np.empty(0), bounds, _BY_LEVELS)
        # The way out that follows the first sentence is for those who asked for Fock.
        warn_unknown(f"it needs the classical solution. {str(error).partition('. ')[0]}")
        return _NO_ANSWER
    return found.answer


def narrower(method: Settings) -> str:
    by_nodes = " set coherent=False to save a few qubits," * method.coherent
    return (
        f"Lower cutoff or particles,{by_nodes} or use Fock. "
        "build() makes the circuits without running them."
    )


def _shallower(method: Settings, encoding: str) -> str:
    if method.estimator == "amplitude":
        return "Use estimator='sampling', whose circuits are far shallower."
    if encoding != RANKED or method.coherent:
        return "Use encoding='ranked' with coherent=False, which makes far shallower circuits."
    advice = "The encoding is 'ranked' already: lower cutoff or time, or raise tolerance."
    if method.frame == "carleman":
        return advice
    return f"{advice} For a weakly nonlinear polynomial equation, also try frame='carleman'."

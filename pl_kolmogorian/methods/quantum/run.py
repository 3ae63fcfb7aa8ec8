"""Running the quantum algorithm on a device."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...backends.devices import require_room, target_of
from ...backends.flaws import warn_if_inexact
from ...backends.measure import Run
from ...backends.mitigation import Mitigation
from ...fock.bounds import warn_unknown
from ...fock.truncation import Truncation
from ...problem.errors import TooLargeError
from ...problem.problem import Problem
from ...problem.result import Result
from ..truncated import UNKNOWN, Answer, Truncated
from .encodings import SLOTS, layout_class
from .method import Quantum
from .planning import settled


def require_state_room(device: Any, problem: Problem, method: Quantum) -> None:
    """Refuse at once, before any table is made, if the state alone does not fit."""
    encoding = SLOTS if method.encoding == "auto" else method.encoding
    truncation = Truncation(problem.sde.damping, method.cutoff, method.particles)
    qubits = layout_class(encoding).least_qubits(problem.sde, truncation)
    require_room(device, qubits, _narrower(method))


def with_shots(method: Quantum) -> Quantum:
    """``method``, with the shots of its opened device or of its profile if it has none itself."""
    target = target_of(method.device)
    own = getattr(target.opened, "shots", None)
    shots = method.shots or getattr(own, "total_shots", own) or target.profile.shots
    return replace(method, shots=shots)


def run(problem: Problem, method: Quantum) -> Result:
    target = target_of(method.device)
    setting = settled(problem, method)
    chosen = target.profile.mitigation if method.mitigation == "auto" else method.mitigation
    mitigation = Mitigation(chosen)
    running = Run(
        target,
        mitigation,
        seed=method.seed,
        executor=method.executor,
        consent=method.consent,
        journal=method.journal,
        force=method.force,
        narrower=_narrower(method),
        shallower=_shallower(setting.method),
    )
    if setting.found.is_steady:
        require_state_room(target, setting.found.problem, setting.method)
    warn_if_inexact(target)
    if method.estimator == "sampling":
        method = with_shots(method)
    program = method._program(problem, mitigation.overhead, setting)
    require_room(target, program.qubits, _narrower(method))
    # Before the run, so that a warning about the cutoff comes before any bill.
    truncation = _truncation(program._setting.found)
    measured = running.measure(program.tapes, program._weights)
    return program._result(measured, truncation, mitigated=chosen != "none")


def _truncation(found: Truncated) -> Answer:
    try:
        found.warn()
    except TooLargeError as error:
        # The way out that follows the first sentence is for those who asked for Fock.
        warn_unknown(f"it needs the classical solution. {str(error).partition('. ')[0]}")
        return Answer(np.empty(0), None, UNKNOWN)
    return found.answer


def _narrower(method: Quantum) -> str:
    by_nodes = " set coherent=False to save a few qubits," * method.coherent
    return (
        f"Lower cutoff or particles,{by_nodes} or use Fock. "
        "build() makes the circuits without running them."
    )


def _shallower(method: Quantum) -> str:
    if method.estimator == "amplitude":
        return "Use estimator='sampling', whose circuits are far shallower."
    if method.encoding != "ranked" or method.coherent:
        return "Use encoding='ranked' with coherent=False, which makes far shallower circuits."
    return "The encoding is 'ranked' already: lower cutoff or time, or raise tolerance."

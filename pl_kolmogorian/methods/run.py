"""Running the quantum algorithm on a device."""

from dataclasses import replace
from typing import Any

from ..backends.devices import require_room, target_of
from ..backends.flaws import warn_if_inexact
from ..backends.measure import Run
from ..backends.mitigation import Mitigation
from ..fock.bounds import truncation_errors
from ..fock.truncation import Truncation
from ..problem.problem import Problem
from ..problem.result import Result
from .encodings import layout_class
from .quantum import Quantum


def require_state_room(device: Any, problem: Problem, method: Quantum) -> None:
    """Refuse at once, before any table is made, if the state alone does not fit."""
    truncation = Truncation(problem.sde.damping, method.cutoff, method.particles)
    qubits = layout_class(method.encoding)._least_qubits(problem.sde, truncation)
    require_room(device, qubits, _narrower(method))


def run(problem: Problem, method: Quantum) -> Result:
    target = target_of(method.device)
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
        shallower=_shallower(method),
    )
    require_state_room(target, problem, method)
    warn_if_inexact(target)
    if method.shots is None and method.estimator == "sampling":
        own = getattr(target.opened, "shots", None)
        method = replace(method, shots=getattr(own, "total_shots", own) or target.profile.shots)
    program = method._program(problem, mitigation.overhead)
    require_room(target, program.qubits, _narrower(method))
    # Before the run, so that a warning about the cutoff comes before any bill.
    limit = Truncation(problem.sde.damping, method.cutoff, method.particles)
    truncation = truncation_errors(problem, limit)
    measured = running.measure(program.tapes, program._weights)
    return program._result(measured, truncation, mitigated=chosen != "none")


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

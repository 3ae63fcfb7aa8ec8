"""From counted tests to the cost of a whole program."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import ROUND_UP, Context
from fractions import Fraction
from typing import NamedTuple

import pennylane as qp

from ...circuits.algorithms.hadamard_test import count_amplified
from ...circuits.algorithms.plan import Plan
from ...circuits.gates.costs import Cost, Counted, Tally
from ...errors import ProblemError
from ...fock.states import NoBoundError
from ...lchs.accuracy import MOST_SHOTS, Accuracy, share
from ...problem.problem import Problem
from ..truncated import Truncated
from .amplitude import schedules
from .planner import Planner
from .resources import Resources, Total
from .settings import ESTIMATORS, Settings
from .share import warn_of_idle
from .truncation import level_bound, with_cutoff

# Synthesised rotations may move the value by this share of the tolerance, on top of the rest.
_SYNTHESIS_SHARE = 0.1
_ROUGHEST_ROTATION = 1e-2
_FIRST = ("observable state", "readout state", "states", "Val_c", "Pos_c", "Val_λ")
_LAST = ("encoding", "reflections", "signal processing", "LCHS", "amplitude estimation")
_BOUNDED = "The count is for this cutoff, where the truncation error is proven to be at most {}."
_UNBOUNDED = "The count is for this cutoff. No bound on the truncation error there is known: {}."


class _Run(NamedTuple):
    """``copies`` circuits of one cost, and the shots of them all."""

    circuit: Counted
    copies: int
    shots: int


def count(problem: Problem, method: Settings) -> Resources:
    method = with_cutoff(problem, method)
    planner = Planner(problem, method)
    (own, found), totals = _count(planner, method), []
    if not own.circuits:
        warn_of_idle(planner.idle_advice)
    for estimator in ESTIMATORS:
        # The problem's warnings have been given, and only the method's own count may fail.
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(ProblemError):
            each = own
            if estimator != method.estimator:
                each, _ = _count(planner, replace(method, estimator=estimator, shots="auto"))
            qubits = each.qubits + each.work_qubits
            totals.append(Total(estimator, qubits, each.shots, each.total_toffolis))
    bound, note = _truncation(found, method)
    return replace(own, totals=tuple(totals), truncation=bound, notes=(note, *own.notes))


def _truncation(found: Truncated, method: Settings) -> tuple[float | None, str]:
    try:
        bound = float(level_bound(found.frame, method.oracles).at(found.truncation).max())
    except NoBoundError as error:
        return None, _UNBOUNDED.format(error)
    return bound, _BOUNDED.format(f"{Context(2, ROUND_UP).create_decimal(bound):g}")


def _count(planner: Planner, method: Settings) -> tuple[Resources, Truncated]:
    """The count, and the expansion that it is of: planning may change the frame."""
    planner, accuracy, plans, _ = planner.plans(method.accuracy, is_counted=True)
    notes = [*planner.notes, *dict.fromkeys(n for p in plans for n in p.notes)]
    with qp.QueuingManager.stop_recording():
        runs = [run for plan in plans if plan.counts for run in _runs(plan, accuracy)]
        return _totals(runs, _precision(plans, method.tolerance), method, notes), planner.found


def _runs(plan: Plan, accuracy: Accuracy) -> Iterator[_Run]:
    tests, copies = plan.counts, plan.copies
    if accuracy.estimator == "sampling":
        for test, shots in zip(tests, _shots(plan, accuracy), strict=True):
            yield _Run(test, copies, shots)
        return
    # The copies are estimated apart, so their errors add in squares.
    alphas = [math.sqrt(copies) * test.alpha for test in tests]
    for test, circuits in zip(tests, schedules(alphas, accuracy.standard_error), strict=True):
        for power, shots in circuits:
            yield _Run(count_amplified(test, power), copies, copies * shots)


def _shots(plan: Plan, accuracy: Accuracy) -> Sequence[int]:
    """The shots of each test and its copies, shared as a program shares them, however many."""
    alphas = [plan.copies * Fraction(test.alpha) for test in plan.counts]
    total = sum(alphas)
    shots = accuracy.total_shots(plan.copies * len(alphas), total)
    if shots <= MOST_SHOTS:
        return share(shots, [float(alpha) for alpha in alphas])
    return [math.ceil(shots * alpha / total) for alpha in alphas]


def _precision(plans: list[Plan], tolerance: float) -> float:
    """The error of each rotation. Each moves a test's ``⟨Z⟩`` by at most twice that.

    Grover iterates repeat one synthesised test and its exact inverse, so they add nothing.
    """
    levers = (
        plan.copies * sum(2 * t.alpha * Cost(t.width, t.tally).rotations for t in plan.counts)
        for plan in plans
    )
    allowed = _SYNTHESIS_SHARE * tolerance
    return allowed / max(*levers, allowed / _ROUGHEST_ROTATION)


def _totals(runs: list[_Run], precision: float, method: Settings, notes: list[str]) -> Resources:
    costs = [Cost(run.circuit.width, run.circuit.tally, precision) for run in runs]
    pairs = list(zip(runs, costs, strict=True))
    queries, deepest = max(
        ((run.circuit.queries, cost) for run, cost in pairs),
        key=lambda pair: (pair[0], pair[1].toffolis, pair[1].rotations),
        default=(0, Cost(0, Tally(), precision)),
    )
    found = deepest.tally.parts
    names = dict.fromkeys([*_FIRST, *(part for part in found if part not in _LAST), *_LAST])
    return Resources(
        qubits=max((run.circuit.width for run in runs), default=0),
        work_qubits=max((cost.work_qubits for cost in costs), default=0),
        queries=queries,
        toffolis=deepest.toffolis,
        rotations=deepest.rotations,
        t_gates=deepest.t_gates,
        circuits=sum(run.copies for run in runs),
        shots=sum(run.shots for run in runs),
        total_queries=sum(run.shots * run.circuit.queries for run in runs),
        total_toffolis=sum(run.shots * cost.toffolis for run, cost in pairs),
        total_t_gates=sum(run.shots * cost.t_gates for run, cost in pairs),
        parts={
            part: Cost(deepest.num_wires, deepest.tally.only(part), precision)
            for part in names
            if part in found
        },
        cost=deepest,
        method=method,
        notes=tuple(notes),
    )

"""From counted tests to the cost of a whole program."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pennylane as qp

from ...backends.shots import share
from ...circuits.amplitude import count_amplified
from ...circuits.arithmetic.models import obstacle
from ...circuits.costs.operator import Cost
from ...circuits.costs.tally import Counted, Tally
from ...circuits.layout import Layout, State
from ...circuits.queried import QueriedLayout
from ...problem.errors import ProblemError
from ...problem.problem import Problem
from .accuracy import MOST_SHOTS, Accuracy
from .amplitude import schedules
from .counted_plan import CountedPlan, count_compiled, count_plan
from .encodings import RANKED, Encoding
from .planning import Setting
from .resources import Resources, Total
from .settings import ESTIMATORS, Settings
from .share import warn_of_idle

# Synthesised rotations may move the value by this share of the tolerance, on top of the rest.
_SYNTHESIS_SHARE = 0.1
_ROUGHEST_ROTATION = 1e-2
_FIRST = ("observable state", "readout state", "states", "Val_c", "Pos_c", "Val_λ")
_LAST = ("encoding", "reflections", "signal processing", "LCHS", "amplitude estimation")
_AT_THE_CUTOFF = "The count is for this cutoff. It says nothing of the truncation error there."
_TABLES = (
    "The count is for table oracles, which a model of this size gets by default. It also has "
    "oracles='arithmetic', whose cost grows only with log N and may be far lower."
)
_READOUT_CUT = (
    "The kept states hold a share of {:.1e} of the readout's squared norm, so this cutoff is "
    "probably far too low for this start."
)


class _Run(NamedTuple):
    """``copies`` circuits of one cost, and the shots of them all."""

    circuit: Counted
    copies: int
    shots: int


def count(problem: Problem, method: Settings) -> Resources:
    with qp.QueuingManager.stop_recording():
        setting = Setting(problem, method.states)
    own, totals = _count(setting, method), []
    if not own.circuits:
        warn_of_idle(setting.idle)
    for estimator in ESTIMATORS:
        # The problem's warnings have been given, and only the method's own count may fail.
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(ProblemError):
            found = own
            if estimator != method.estimator:
                found = _count(setting, replace(method, estimator=estimator, shots="auto"))
            qubits = found.qubits + found.work_qubits
            totals.append(Total(estimator, qubits, found.shots, found.total_toffolis))
    return replace(own, totals=tuple(totals))


def _count(setting: Setting, method: Settings) -> Resources:
    accuracy = setting.divided(method.accuracy)
    with qp.QueuingManager.stop_recording():
        if setting.encoding.name == RANKED or setting.idle:
            made = setting.planned(accuracy)
            plans, notes = [count_compiled(each) for each in made.plans], made.setting.notes
        elif setting.ordered:
            plans = setting.ordered.counts(accuracy)
            notes = [*setting.notes, *dict.fromkeys(note for plan in plans for note in plan.notes)]
        else:
            plans, notes = _queried(setting, accuracy)
        runs = [run for plan in plans if plan.tests for run in _runs(plan, accuracy)]
        return _totals(runs, _precision(plans, method.tolerance), method, [_AT_THE_CUTOFF, *notes])


def _queried(setting: Setting, accuracy: Accuracy) -> tuple[list[CountedPlan], list[str]]:
    problem, ends = setting.found.problem, setting.ends(accuracy)
    ends.layout.offset(problem)  # It warns if the cutoff drops the observable.
    plans = [count_plan(ends, time, accuracy) for time in np.atleast_1d(problem.time).tolist()]
    notes = [*_cut_readout(problem, ends.readout), *_tables(ends.layout, setting.encoding)]
    return plans, notes + list(dict.fromkeys(note for plan in plans for note in plan.notes))


def _runs(plan: CountedPlan, accuracy: Accuracy) -> Iterator[_Run]:
    tests, copies = plan.tests, plan.copies
    if accuracy.estimator == "sampling":
        for test, shots in zip(tests, _shots(plan, accuracy), strict=True):
            yield _Run(test, copies, shots)
        return
    # The copies are estimated apart, so their errors add in squares.
    alphas = [math.sqrt(copies) * test.alpha for test in tests]
    for test, circuits in zip(tests, schedules(alphas, accuracy.standard_error), strict=True):
        for power, shots in circuits:
            yield _Run(count_amplified(test, power), copies, copies * shots)


def _shots(plan: CountedPlan, accuracy: Accuracy) -> Sequence[int]:
    """The shots of each test and its copies, shared as a program shares them, however many."""
    alphas = [plan.copies * Fraction(test.alpha) for test in plan.tests]
    total = sum(alphas)
    shots = accuracy.total_shots(plan.copies * len(alphas), total)
    if shots <= MOST_SHOTS:
        return share(shots, [float(alpha) for alpha in alphas])
    return [math.ceil(shots * alpha / total) for alpha in alphas]


def _precision(plans: list[CountedPlan], tolerance: float) -> float:
    """The error of each rotation. Each moves a test's ``⟨Z⟩`` by at most twice that.

    Grover iterates repeat one synthesised test and its exact inverse, so they add nothing.
    """
    levers = (
        plan.copies * sum(2 * t.alpha * Cost(t.width, t.tally).rotations for t in plan.tests)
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


def _cut_readout(problem: Problem, readout: State) -> list[str]:
    """A note if most of the readout state lies past the cutoff."""
    if problem.initial_variance is not None or readout.is_vacuum:
        return []
    whole = problem.readout_norm
    if whole < 2:
        return []
    kept = (math.hypot(1, readout.alpha) / whole) ** 2
    return [_READOUT_CUT.format(kept)] if kept < 0.5 else []


def _tables(layout: Layout, encoding: Encoding) -> list[str]:
    """A note if tables were chosen for the user, and there are other oracles."""
    chosen = isinstance(layout, QueriedLayout) and encoding.oracles == "auto" and layout.has_tables
    return [_TABLES] if chosen and not obstacle(layout.sde) else []

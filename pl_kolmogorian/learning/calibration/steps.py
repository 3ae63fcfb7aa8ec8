"""The loop that every calibration runs: progress, saving, resuming and stopping on NaN."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from ...errors import ProblemError, warn
from ...frames.centred import Steady
from ...methods.calibration import Calibration
from ...methods.fock import Fock
from ...methods.framing import AUTO, steady_problem
from ...methods.quantum import Quantum
from ...numerics.storage import PathLike, require_writable
from ...problem import checks
from ...problem.checks import ConditionError
from ...problem.digest import digest
from ...problem.problem import Problem
from ..model import require_one_basis

State = dict[str, Any]
#: The most that one step changes ``log q`` by.
LONGEST = 1.0


class Step(NamedTuple):
    """A row of the history, where to go on from, and whether there is no need to."""

    row: dict[str, float]
    state: State
    converged: bool


class Task(NamedTuple):
    """``finish`` gives the value and the figures. All numbers pass through JSON.

    ``audit`` gives the figures of that value's error, and warns of them. It runs on a stored
    result too, so that a second call is as loud as the first.
    """

    quantity: str
    inputs: tuple[object, ...]
    start: State
    advance: Callable[[State], Step]
    finish: Callable[[State], tuple[object, dict[str, object]]]
    audit: Callable[[Any, State], Mapping[str, object]]


class DivergedError(ProblemError):
    """The loss is no longer a number. ``calibration`` holds the last good state."""

    calibration: Calibration


def require_runnable(steps: int, path: PathLike | None) -> None:
    """Refuse these before a calibration prepares anything."""
    checks.integer("steps", steps, least=1)
    if path is not None and require_writable(path).exists():
        Calibration.load(path)


def posed(problem: Problem, method: Fock | Quantum) -> tuple[Problem, bool]:
    """The problem as it is calibrated, and whether that is the paper's case."""
    require_one_basis(method, "a calibration")
    try:
        return steady_problem(problem, "This calibration"), method.frame in (AUTO, Steady.name)
    except ConditionError:
        return problem, False


def run(task: Task, steps: int, path: PathLike | None, progress: bool) -> Calibration:
    found = stored = _resumed(
        Calibration(task.quantity, None, {}, [], task.start, digest(*task.inputs)), path
    )
    if found.value is None or not found.figures["converged"]:
        found = _finished(task, found, int(steps), path, progress)
    errors = task.audit(found.value, dict(found.state))
    # The errors first, which is where a reader looks for them.
    found = replace(found, figures={**errors, **found.figures, **errors})
    if path is not None and (found.value is not stored.value or found.figures != stored.figures):
        found.save(path)
    return found


def _finished(
    task: Task, found: Calibration, steps: int, path: PathLike | None, progress: bool
) -> Calibration:
    done = len(found.history)
    with tqdm(
        desc=task.quantity, total=steps, initial=done, unit="step", disable=not progress
    ) as bar:
        while len(found.history) < steps and not found.state.get("converged"):
            row, state, converged = task.advance(dict(found.state))
            _require_finite(row, state, found, path)
            state = {**state, "converged": bool(converged)}
            found = replace(found, value=None, history=[*found.history, row], state=state)
            if path is not None:
                found.save(path)
            bar.set_postfix(loss=f"{row['loss']:.4g}", refresh=False)
            bar.total = len(found.history) if converged else steps
            bar.update()
    if not (converged := found.state["converged"]):
        what = "fit" if task.quantity == "parameters" else task.quantity
        warn(f"The {what} has not settled after {steps} steps. Raise steps.", UserWarning)
    value, figures = task.finish(dict(found.state))
    return replace(found, value=value, figures={**figures, "converged": converged})


def _resumed(fresh: Calibration, path: PathLike | None) -> Calibration:
    if path is None or not Path(path).exists():
        return fresh
    stored = Calibration.load(path)
    if (stored.quantity, stored.inputs) != (fresh.quantity, fresh.inputs):
        raise ProblemError(
            f"{Path(path)} holds a calibration with other inputs. Remove it, or save elsewhere."
        )
    return stored


def _require_finite(
    row: dict[str, float], state: State, good: Calibration, path: PathLike | None
) -> None:
    try:
        json.dumps([row, state], allow_nan=False)
    except ValueError:
        place = "this error's calibration attribute"
        if path is not None:
            good.save(place := str(path))
        error = DivergedError(
            f"The loss or its gradient turned NaN or infinite at step {len(good.history) + 1}. "
            f"The last good state is kept in {place}."
        )
        error.calibration = good
        raise error from None

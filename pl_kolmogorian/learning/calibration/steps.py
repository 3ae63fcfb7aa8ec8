"""The loop that every calibration runs: progress, saving, resuming and stopping on NaN."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from ...methods.calibration import Calibration
from ...problem import checks
from ...problem.errors import ProblemError, warn
from ...problem.storage import PathLike, digest, require_writable

State = dict[str, Any]


class Step(NamedTuple):
    """A row of the history, where to go on from, and whether there is no need to."""

    row: dict[str, float]
    state: State
    converged: bool


class Task(NamedTuple):
    """``finish`` gives the value and the figures. All numbers pass through JSON."""

    quantity: str
    inputs: tuple[Any, ...]
    start: State
    advance: Callable[[State], Step]
    finish: Callable[[State], tuple[Any, dict[str, Any]]]


class DivergedError(ProblemError):
    """The loss is no longer a number. ``calibration`` holds the last good state."""

    calibration: Calibration


def run(task: Task, steps: int, path: PathLike | None, progress: bool) -> Calibration:
    steps = checks.integer("steps", steps, least=1)
    found = _resumed(
        Calibration(task.quantity, None, {}, [], task.start, digest(*task.inputs)), path
    )
    if found.value is not None and found.figures["converged"]:
        return found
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
        warn(f"The {task.quantity} has not settled after {steps} steps. Raise steps.", UserWarning)
    value, figures = task.finish(dict(found.state))
    found = replace(found, value=value, figures={**figures, "converged": converged})
    if path is not None:
        found.save(path)
    return found


def _resumed(fresh: Calibration, path: PathLike | None) -> Calibration:
    if path is None or not require_writable(path).exists():
        return fresh
    stored = Calibration.load(path)
    if (stored.quantity, stored.inputs) != (fresh.quantity, fresh.inputs):
        raise ProblemError(
            f"{Path(path)} holds a calibration with other inputs. Remove it, or save elsewhere."
        )
    return stored


def _require_finite(row: Any, state: State, good: Calibration, path: PathLike | None) -> None:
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

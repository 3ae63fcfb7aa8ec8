"""The noise ``q``: fitted to measurements, or as small as a shot budget allows."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ...fock.bounds import truncation_errors
from ...methods.calibration import Calibration
from ...methods.fock import Fock
from ...methods.quantum import Quantum
from ...problem import checks
from ...problem.errors import ProblemError
from ...problem.problem import Problem
from ...problem.storage import PathLike
from ..layer import KolmogorianLayer
from .steps import State, Step, Task, run

# The most that one step changes log q by.
_LONGEST = 1.0


def fit_noise(
    problem: Problem,
    method: Fock | Quantum,
    times: Any,
    values: Any,
    errors: Any = None,
    *,
    steps: int = 30,
    path: PathLike | None = None,
    progress: bool = False,
) -> Calibration:
    """Fit ``q`` to measured means of the observable, by Gauss–Newton steps in ``log q``.

    It starts from the problem's noise. ``figures["uncertainty"]`` is one standard deviation. It
    takes the measurements as independent, grows if they scatter more than their ``errors`` say,
    and includes the circuit's errors. It leaves out the truncation error, but warns as ``solve``
    does if the bound on that exceeds a value.

    Args:
        times, values: the series. These times replace the problem's.
        errors: the standard error of each value. Without them, the scatter about the fit is used.
    """
    times, values = checks.nonnegative_array("times", times), checks.finite_array("values", values)
    known = errors is not None
    errors = checks.positive_array("errors", errors) if known else np.ones(values.shape)
    if times.ndim != 1 or {values.shape, errors.shape} != {times.shape} or len(times) < 2 - known:
        raise ProblemError(
            "times, values and errors must be lists of one length, and two or more without errors."
        )
    layer = KolmogorianLayer(replace(problem, time=times), method, trainable=())

    def advance(state: State) -> Step:
        logs = torch.full(times.shape, state["log_noise"], dtype=torch.float64, requires_grad=True)
        # A copy of q for each time, so that one backward pass gives every derivative.
        fitted, biases, variances = [], [], errors**2
        for n, (log, time) in enumerate(zip(logs, times, strict=True)):
            fitted.append(layer(noise=log.exp(), time=time)[()])
            own = {source: error.item() for source, error in layer.errors.items()}
            variances[n] += known * own.pop("sampling", 0.0) ** 2
            biases.append(sum(own.values()))
        slopes = torch.autograd.grad(sum(fitted), logs)[0].numpy()  # type: ignore[arg-type]
        curve = np.array([value.item() for value in fitted])
        loss, information = np.sum((values - curve) ** 2 / variances), np.sum(slopes**2 / variances)
        if np.abs(slopes).max() < 1e-12 * np.abs(curve).max(initial=1e-3):
            raise ProblemError(
                "The observable does not depend on the noise at these times and this cutoff. "
                "Raise the cutoff, or measure another."
            )
        gains = slopes / variances / information
        scatter = loss / max(len(times) - 1, 1)
        deviation = math.hypot(
            math.sqrt(max(scatter, known) / information), np.abs(gains) @ np.array(biases)
        )
        move = float(np.clip(gains @ (values - curve), -_LONGEST, _LONGEST))
        # Halving a step that turns back keeps the fit from jumping to and fro.
        move /= 2 if move * state["move"] < 0 else 1
        row = {"loss": float(loss), "noise": math.exp(state["log_noise"])}
        state = {
            "log_noise": state["log_noise"] + move,
            "move": move,
            "deviation": deviation,
            "fitted": (curve + move * slopes).tolist(),
        }
        return Step(row, state, abs(move) < min(max(0.2 * deviation, 1e-6), 0.01))

    def finish(state: State) -> tuple[float, dict[str, Any]]:
        noise = math.exp(state["log_noise"])
        series = {"times": times.tolist(), "values": values.tolist(), "fitted": state["fitted"]}
        _check_truncation(layer, noise)
        series["errors"] = errors.tolist() if known else None
        return noise, {"uncertainty": noise * state["deviation"], **series}

    start = {"log_noise": math.log(problem.sde.noise), "move": 0.0}
    task = Task("noise", (problem, method, times, values, errors), start, advance, finish)
    return run(task, steps, path, progress)


def least_noise(
    problem: Problem,
    method: Quantum,
    shots: float,
    *,
    steps: int = 60,
    path: PathLike | None = None,
    progress: bool = False,
) -> Calibration:
    """The smallest ``q`` at which ``shots`` bring one standard error down to the tolerance.

    Less noise is nearer the noiseless equation, but the readout norm grows as ``exp(1/q)``. At a
    fixed cutoff the circuit pays only for the part of it that is kept, and the rest becomes
    truncation error. It warns, as ``solve`` does, if the bound on that exceeds the value. No
    circuit runs.
    """
    checks.instance("method", method, Quantum, "Quantum(...), the method that takes shots")
    budget = math.log(checks.positive("shots", shots))
    layer = KolmogorianLayer(problem, method, trainable=())
    # The readout norm is exp(100) here, far past any use.
    floor = float(np.sum(problem.sde.damping * problem.initial**2)) / 100
    if not floor:
        raise ProblemError("initial is 0, so the readout norm is 1 and shots set no least noise.")

    def advance(state: State) -> Step:
        log = torch.tensor(state["log_noise"], dtype=torch.float64, requires_grad=True)
        needed = layer.costs(noise=log.exp()).shots
        slope = torch.autograd.grad(needed.log(), log)[0].item()
        excess = math.log(needed.item()) - budget
        row = {"loss": abs(excess), "noise": log.exp().item(), "shots": needed.item()}
        # log(shots) is convex in log q, so Newton's method closes on the lower root.
        if slope < -1e-3:
            move = float(np.clip(-(excess + 1e-9) / slope, -_LONGEST, _LONGEST))
        elif excess > 0 and state["move"] > 0:
            raise ProblemError(
                f"shots: no noise is enough. About {min(row['shots'], state['shots']):.3g} shots "
                "are needed at best. Raise shots or the tolerance."
            )
        else:
            move = -_LONGEST
        if state["log_noise"] + move < math.log(floor):
            raise ProblemError(
                f"shots set no least noise at this cutoff, down to {floor:.3g}, where the readout "
                "norm is exp(100). The truncation error is the limit: raise the cutoff."
            )
        converged = -1e-6 < excess <= 0
        state = {
            "log_noise": log.item() + move * (not converged),
            "move": move,
            "shots": row["shots"],
        }
        return Step(row, state, converged)

    def finish(state: State) -> tuple[float, dict[str, Any]]:
        noise = math.exp(state["log_noise"])
        _check_truncation(layer, noise)
        costs = layer.costs(noise=noise)
        return noise, {"shots": costs.shots.item(), "readout_norm": costs.readout_norm.item()}

    start = {"log_noise": math.log(max(problem.sde.noise, 3 * floor)), "move": 0.0}
    return run(
        Task("noise", (problem, method, shots), start, advance, finish), steps, path, progress
    )


def _check_truncation(layer: KolmogorianLayer, noise: float) -> None:
    problem = layer._problem
    truncation_errors(replace(problem, sde=problem.sde._changed(noise)), layer._truncation)

"""The noise ``q`` that fits measurements."""

import math
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.special import ndtr, stdtrit

from ...errors import ProblemError, TooLargeError, warn
from ...fock.basis import Truncation
from ...fock.bounds import LooseBoundWarning, warn_if_loose
from ...fock.evolution import truncated_solution
from ...methods.calibration import Calibration
from ...methods.fock import Fock
from ...methods.framing import steady_problem
from ...methods.quantum import Quantum
from ...numerics.storage import PathLike
from ...problem import checks
from ...problem.conditions import ConditionError
from ...problem.problem import Problem
from ..bounds import bounded, spread_out
from ..layer import QuietLayer
from .measurements import LARGEST, Measured
from .parameters import fit_any_noise
from .residuals import warn_if_correlated
from .steps import LONGEST, State, Step, Task, require_runnable, run, with_noise

# The step in log q of a central difference, whose error is then about 1e-9 of the slope.
_NUDGE = 1e-4
# The uncertainty takes the curve as straight in log q. Beyond these shares of q, from the
# truncation and from everything else, that is in doubt.
_MOST_TRUNCATION, _MOST_DEVIATION = 0.1, 0.25


def fit_noise(
    problem: Problem,
    method: Fock | Quantum,
    times: ArrayLike,
    values: ArrayLike,
    errors: ArrayLike | None = None,
    *,
    steps: int = 30,
    path: PathLike | None = None,
    progress: bool = False,
) -> Calibration:
    """Fit ``q`` to measured means of the observable, by Gauss–Newton steps in ``log q``.

    It starts from the problem's noise. ``figures["uncertainty"]`` is the sum of two parts:

    - ``"deviation"``, one standard deviation. It takes the measurements as independent, grows if
      they scatter more than their ``errors`` say, and includes the circuit's errors.
    - ``"truncation"``, how far the bound on the truncation error can move ``q``. It is None, with
      a warning, if no bound is known.

    It warns too where either part is so large that the sum may be too small, and where the
    residuals are correlated in time.

    Outside the paper's conditions it works as ``fit`` does, and ``q`` is the largest rate.

    Args:
        times, values: the series. These times replace the problem's.
        errors: standard errors: one number, or one for each value. Without them, the scatter about
            the fit is used.
    """
    checks.instance("problem", problem, Problem, "a Problem")
    known = errors is not None
    moments, means, deviations = _checked_series(times, values, errors)
    measured = Measured("", problem.observable, moments, means, deviations if known else None)
    require_runnable(steps, path)
    try:
        problem = steady_problem(problem, "This calibration")
    except ConditionError:
        return fit_any_noise(problem, method, measured, steps, path, progress)
    series = replace(problem, time=moments)
    layer, freedom = QuietLayer(series, method), max(len(moments) - 1, 1)
    # A scatter that comes from few values can be small by chance. Student's t allows for that,
    # so that two deviations cover as often as they would with known errors.
    widening = 1.0 if known else stdtrit(freedom, ndtr(2)) / 2

    def advance(state: State) -> Step:
        if "deviation" not in state:
            _require_dependence(series, layer.truncation)
        curves = _from_circuits if isinstance(method, Quantum) else _from_fock
        curve, slopes, sampling, biases = curves(layer, state["log_noise"], moments)
        variances = deviations**2 + known * sampling**2
        loss, information = np.sum((means - curve) ** 2 / variances), np.sum(slopes**2 / variances)
        if np.abs(slopes).max() < 1e-10 * np.abs(curve).max(initial=1e-3):
            raise ProblemError(
                f"The fit reached a noise of {math.exp(state['log_noise']):.3g}, where the "
                "observable does not depend on it. Start from another, or check the values."
            )
        gains = slopes / variances / information
        deviation = math.hypot(
            widening * math.sqrt(max(loss / freedom, known) / information), np.abs(gains) @ biases
        )
        move = float(np.clip(gains @ (means - curve), -LONGEST, LONGEST))
        # Halving a step that turns back keeps the fit from jumping to and fro.
        move /= 2 if move * state["move"] < 0 else 1
        row = {"loss": float(loss), "noise": math.exp(state["log_noise"])}
        state = {
            "log_noise": state["log_noise"] + move,
            "move": move,
            "deviation": deviation,
            "fitted": (curve + move * slopes).tolist(),
            "gains": gains.tolist(),
        }
        return Step(row, state, abs(move) < min(max(0.2 * deviation, 1e-6), 0.01))

    def finish(state: State) -> tuple[float, dict[str, object]]:
        figures = {"times": moments.tolist(), "values": means.tolist(), "fitted": state["fitted"]}
        figures["errors"] = deviations.tolist() if known else None
        return math.exp(state["log_noise"]), figures

    def audit(noise: float, state: State) -> dict[str, float | None]:
        # A stored fit may have no gains.
        gains = (state if "gains" in state else advance(state).state)["gains"]
        # The deviation of a fit that has not settled says nothing of the values.
        if state["converged"] and state["deviation"] > _MOST_DEVIATION:
            warn(
                f"These values barely determine the noise, so {noise:.3g} may be further off than "
                "its uncertainty says. Measure more closely, or lower the circuit's errors.",
                UserWarning,
            )
        fitted = with_noise(series, noise)
        solution = bounded(fitted, method)
        warn_if_loose(fitted, solution)
        if state["converged"]:
            warn_if_correlated([measured], state["fitted"], solution.bounds)
        return _uncertainty(noise, solution.bounds, state["deviation"], gains)

    start = {"log_noise": math.log(problem.sde.noise), "move": 0.0}
    inputs = (problem, method, moments, means, deviations)
    return run(Task("noise", inputs, start, advance, finish, audit), steps, path, progress)


def _checked_series(
    times: ArrayLike, values: ArrayLike, errors: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Errors that are not given are all 1."""
    times, values = checks.nonnegative_array("times", times), checks.finite_array("values", values)
    least = 2 if errors is None else 1
    errors = checks.positive_array("errors", 1.0 if errors is None else errors)
    errors = errors if errors.ndim else np.full(values.shape, errors)
    if times.ndim != 1 or {values.shape, errors.shape} != {times.shape} or len(times) < least:
        raise ProblemError(
            "times and values must be lists of one length, and two or more without errors. errors "
            "must be one number, or one for each time."
        )
    if max(np.abs(values).max(), errors.max()) > LARGEST or errors.min() < 1 / LARGEST:
        raise ProblemError(
            f"values and errors must be below {LARGEST:g}, and errors above {1 / LARGEST:g}. "
            "Measure in other units."
        )
    return times, values, errors


def _require_dependence(series: Problem, truncation: Truncation) -> None:
    """Found on a few times and with no circuit, whose errors would pass for a slope."""
    few = replace(series, time=spread_out(series.time, truncation.lowest))
    try:
        low, high = (
            truncated_solution(with_noise(few, factor * series.sde.noise), truncation).values
            for factor in (1, 2)
        )
    except TooLargeError:
        return
    if np.abs(high - low).max() < 1e-12 * np.abs(low).max(initial=1e-3):
        raise ProblemError(
            "The observable does not depend on the noise at these times and this cutoff. "
            "Raise the cutoff, or measure another."
        )


def _from_fock(layer: QuietLayer, log_noise: float, times: np.ndarray) -> np.ndarray:
    """Rows of the curve, its slopes in ``log q``, its standard errors and its other errors.

    One evolution passes through every time, where a gradient would take one for each.
    """
    with torch.no_grad():
        low, curve, high = (
            layer(noise=math.exp(log_noise + move)).numpy() for move in (-_NUDGE, 0, _NUDGE)
        )
    return np.array([curve, (high - low) / (2 * _NUDGE), 0 * times, 0 * times])


def _from_circuits(layer: QuietLayer, log_noise: float, times: np.ndarray) -> np.ndarray:
    """As ``_from_fock``. Each time has its own circuits, which are dropped before the next."""
    columns = []
    for time in times:
        log = torch.tensor(log_noise, dtype=torch.float64, requires_grad=True)
        value = layer(noise=log.exp(), time=time)
        errors = {source: error.item() for source, error in layer.errors.items()}
        slope, sampling = torch.autograd.grad(value, log)[0].item(), errors.pop("sampling")
        columns.append([value.item(), slope, sampling, sum(errors.values())])
    return np.transpose(columns)


def _uncertainty(
    noise: float, bounds: np.ndarray | None, deviation: float, gains: list[float]
) -> dict[str, float | None]:
    """``deviation`` is that of ``log q``, and ``gains`` are its slopes in the measured values."""
    shift = 0.0 if bounds is None else float(np.abs(gains) @ bounds)
    # The shift is in log q, so it reaches further up than down. The cap keeps it finite.
    shift = math.expm1(min(shift, 100))
    if shift > _MOST_TRUNCATION:
        warn(
            f"The truncation bound lets the fitted noise, {noise:.3g}, be off by "
            f"{noise * shift:.2g}, and perhaps by more. Raise cutoff or particles.",
            LooseBoundWarning,
        )
    return {
        "uncertainty": noise * (deviation + shift),
        "deviation": noise * deviation,
        "truncation": None if bounds is None else noise * shift,
    }

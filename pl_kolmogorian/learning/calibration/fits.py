"""The parameters of any equation, or its noise ``q``, that fit measurements."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from numpy.typing import ArrayLike

from ...errors import ProblemError, TooLargeError, warn
from ...fock.basis import Truncation
from ...fock.bounds import LooseBoundWarning, warn_if_loose
from ...fock.evolution import truncated_solution
from ...frames.stationary import resolved
from ...methods.calibration import Calibration, with_numbers
from ...methods.fock import Fock
from ...methods.quantum import Quantum
from ...numerics.storage import PathLike
from ...problem import checks
from ...problem.problem import Problem
from ..layer import QuietLayer
from ..point import stencil
from ..watch import bounded, spread_out
from .audit import audit, known, warn_if_correlated
from .curves import (
    LARGEST,
    NOISE,
    Curves,
    Key,
    Measured,
    Prediction,
    checked_coordinates,
    checked_measurements,
)
from .search import Search
from .steps import State, Step, Task, posed, require_runnable, run

# The step in log q of a central difference, whose error is then about 1e-9 of the derivative.
_NUDGE = 1e-4
# A derivative in log q below this share of the curve is rounding.
_FLAT = 1e-10
# The uncertainty takes the curve as straight in log q. Beyond these shares of q, from the
# truncation and from everything else, that is in doubt.
_MOST_TRUNCATION, _MOST_DEVIATION = 0.1, 0.25


def fit(
    problem: Problem,
    times: ArrayLike,
    means: Mapping[Key, ArrayLike],
    parameters: Sequence[str],
    errors: ArrayLike | Mapping[Key, ArrayLike | None] | None = None,
    method: Fock | Quantum | None = None,
    *,
    steps: int = 50,
    path: PathLike | None = None,
    progress: bool = False,
) -> Calibration:
    """Fit an equation's parameters to measured means of observables, by weighted least squares.

    The search starts from the equation's own parameters, and finds the nearest minimum of

        Σ ((measured mean - E[u(X(t))]) / standard error)².

    The measurements must be independent, as the means over separate experiments are. For one
    recorded time series, use ``fit_path``. There is a warning if the residuals are correlated in
    time, or if the data cannot tell some parameters apart.

    Args:
        problem: the equation and the start. Its observable and its times are not used.
        times: the times of the measurements, in any order.
        means: a dict from each observable to its measured mean at each time, with NaN for a gap. A
            key is text, an ``Observable`` or a ``Correlation``.
        parameters: the names of the parameters to fit. The name ``"noise"`` fits the largest rate
            of the additive noise, and scales the other rates with it.
        errors: the standard errors of the means. Give one number, one for each time, or a dict with
            either of those for each observable. For an observable that has none, its scatter about
            the fit is used.
        method: the ``Fock`` or ``Quantum`` that computes the means. By default it is
            ``Fock(particles=3)``, in the moving frame.
        steps: the most steps that the search may take.
        path: a JSON file in which the search is saved after every step. If the search is
            interrupted, the same call resumes from that file.
        progress: whether to draw a progress bar on standard error.

    Returns:
        A ``Calibration`` with ``values`` and ``errors`` by name, and their ``correlation``. Each
        error is one standard deviation, which includes the circuit's errors, plus how far the
        truncation error can move the value.

    Example:
        These means decay as ``exp(-t)``, so the fit moves the rate from 2 to 1.

        >>> import pl_kolmogorian as plk
        >>> sde = plk.SDE({"x": "-a*x"}, parameters={"a": 2}, noise=0.1)
        >>> problem = plk.Problem(sde, "x", initial=[1], time=1)
        >>> found = plk.calibration.fit(problem, [1, 2], {"x": [0.368, 0.135]}, ["a"], errors=1e-3)
        >>> print(f"{found.values['a']:.3f} ± {found.errors['a']:.3f}")
        1.000 ± 0.002
    """
    checks.instance("problem", problem, Problem, "a Problem")
    method = Fock(particles=3) if method is None else method
    coordinates = checked_coordinates(problem, parameters)
    measured = checked_measurements(problem.sde, times, means, errors, len(coordinates))
    require_runnable(steps, path)
    curves = Curves(problem, method, coordinates, measured)

    def finish(state: State) -> tuple[dict[str, float], dict[str, object]]:
        covariance = np.array(state["covariance"])
        sizes = np.where(state["is_lost"], np.nan, np.sqrt(np.diag(covariance)))
        ends = np.cumsum([len(each.times) for each in measured])[:-1]
        fitted = np.split(np.array(state["fitted"]), ends)
        return dict(zip(curves.names, state["numbers"], strict=True)), {
            "correlation": [
                known(row) for row in (covariance / sizes / sizes[:, None]).clip(-1, 1)
            ],
            "fits_noise": NOISE in coordinates,
            "series": [
                {"observable": each.label} | _drawn(each, curve.tolist())
                for each, curve in zip(measured, fitted, strict=True)
            ],
        }

    def errors_of(_: object, state: State) -> dict[str, dict[str, float | None]]:
        parts = audit(curves, state).items()
        return {name: dict(zip(curves.names, part, strict=True)) for name, part in parts}

    inputs, start = _inputs(curves, method), {"numbers": curves.start}
    advance = partial(Search(measured, curves.names).advance, curves)
    task = Task("parameters", inputs, start, advance, finish, errors_of)
    return run(task, steps, path, progress)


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
    """Fit the noise rate ``q`` to measured means of the problem's observable.

    The search is weighted least squares, by Gauss–Newton steps in ``log q`` from the problem's own
    noise. If the variables have different noise rates, ``q`` is the largest, and the others scale
    with it. The measurements must be independent. There is a warning if the residuals are
    correlated in time, or if the uncertainty is too large to be trusted.

    Args:
        problem: the equation, the observable and the start. Its times are not used.
        method: the ``Fock`` or ``Quantum`` that computes the means.
        times: the times of the measurements.
        values: the measured mean at each of those times.
        errors: the standard errors, as one number or as one for each value. Without them, the
            scatter about the fit is used.
        steps: the most steps that the search may take.
        path: a JSON file in which the search is saved after every step. If the search is
            interrupted, the same call resumes from that file.
        progress: whether to draw a progress bar on standard error.

    Returns:
        A ``Calibration`` whose ``value`` is ``q``. Its ``figures["uncertainty"]`` is the sum of two
        other figures. ``"deviation"`` is one standard deviation, which includes the circuit's
        errors, and grows if the values scatter more than their ``errors`` say. ``"truncation"`` is
        how far the truncation error can move ``q``. If that is unknown it is None, with a warning.

    Raises:
        ProblemError: the lists do not match, or the observable does not depend on the noise.

    Example:
        For ``dx = -x dt + √q dW`` from 0, the mean of ``x²`` is ``q (1 - exp(-2t)) / 2``. These
        values are for ``q = 0.8``.

        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.SDE({"x": "-x"}, noise=1.0), "x^2", initial=[0], time=1)
        >>> found = plk.calibration.fit_noise(
        ...     problem, plk.Fock(particles=2), [0.5, 1.0], [0.253, 0.346], errors=1e-3
        ... )
        >>> print(f"{found.value:.3f} ± {found.figures['uncertainty']:.3f}")
        0.800 ± 0.002
    """
    checks.instance("problem", problem, Problem, "a Problem")
    measured = _checked_series(problem, times, values, errors)
    require_runnable(steps, path)
    problem, is_papers = posed(problem, method)
    task_for = _noise_in_steady_frame if is_papers else _noise_in_moving_frame
    task = task_for(problem, method, measured, Search([measured], ["noise"]))
    return run(task, steps, path, progress)


def _noise_in_moving_frame(
    problem: Problem, method: Fock | Quantum, measured: Measured, search: Search
) -> Task:
    curves = Curves(problem, method, [NOISE], [measured])

    def advance(state: State) -> Step:
        step = search.advance(curves, state)
        return step._replace(row=step.row | {"noise": state["numbers"][0]})

    def finish(state: State) -> tuple[float, dict[str, object]]:
        return state["numbers"][0], _drawn(measured, state["fitted"])

    def errors_of(_: object, state: State) -> dict[str, float | None]:
        return {name: part[0] for name, part in audit(curves, state).items()}

    start = {"numbers": curves.start}
    return Task("noise", _inputs(curves, method), start, advance, finish, errors_of)


def _noise_in_steady_frame(
    problem: Problem, method: Fock | Quantum, measured: Measured, search: Search
) -> Task:
    """The curves come from a layer, and the truncation error has a proven bound."""
    series = replace(problem, time=measured.times)
    layer = QuietLayer(series, method)

    def predict(log_noise: float) -> Prediction:
        rows = _from_circuits if isinstance(method, Quantum) else _from_fock
        curve, derivatives, sampling, biases = rows(layer, log_noise, measured.times)
        floor = np.full((len(curve), 1), _FLAT * np.abs(curve).max(initial=1e-3))
        # Without errors, the scatter about the fit has that of the shots in it.
        sampling *= measured.errors is not None
        return Prediction(curve, sampling, biases, lambda: (derivatives[:, None], floor))

    def advance(state: State) -> Step:
        if "deviation" not in state:
            _require_dependence(series, layer.truncation)
        return search.advance_in_log(predict, state)

    def finish(state: State) -> tuple[float, dict[str, object]]:
        return math.exp(state["log_noise"]), _drawn(measured, state["fitted"])

    def errors_of(noise: float, state: State) -> dict[str, float | None]:
        # A stored fit may have no gains.
        gains = (state if "gains" in state else advance(state).state)["gains"]
        # The deviation of a fit that has not settled says nothing of the values.
        if state["converged"] and state["deviation"] > _MOST_DEVIATION:
            warn(
                f"These values barely determine the noise, so {noise:.3g} may be further off than "
                "its uncertainty says. Measure more closely, or lower the circuit's errors.",
                UserWarning,
            )
        fitted = with_numbers(series, {}, noise)
        solution = bounded(fitted, method)
        warn_if_loose(fitted, solution)
        if state["converged"]:
            warn_if_correlated([measured], state["fitted"], solution.bounds)
        return _uncertainty(noise, solution.bounds, state["deviation"], gains)

    start = {"log_noise": math.log(problem.sde.noise), "move": 0.0}
    errors = np.ones(len(measured.times)) if measured.errors is None else measured.errors
    inputs = (problem, method, measured.times, measured.values, errors)
    return Task("noise", inputs, start, advance, finish, errors_of)


def _inputs(curves: Curves, method: Fock | Quantum) -> tuple[object, ...]:
    """Two equations may agree at the start, and differ in what a parameter does. So move each."""
    start = curves.point(curves.start)
    nearby = [resolved(stencil(start, each).points[-1].given) for each in curves.coordinates]
    return resolved(start.given), nearby, curves.coordinates, method, curves.measured


def _drawn(measured: Measured, fitted: list[float]) -> dict[str, object]:
    return {
        "times": measured.times.tolist(),
        "values": measured.values.tolist(),
        "errors": None if measured.errors is None else measured.errors.tolist(),
        "fitted": fitted,
    }


def _checked_series(
    problem: Problem, times: ArrayLike, values: ArrayLike, errors: ArrayLike | None
) -> Measured:
    times, values = checks.nonnegative_array("times", times), checks.finite_array("values", values)
    is_known, least = errors is not None, 2 if errors is None else 1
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
    return Measured("", problem.observable, times, values, errors if is_known else None)


def _require_dependence(series: Problem, truncation: Truncation) -> None:
    """Found on a few times and with no circuit, whose errors would pass for a derivative."""
    few = replace(series, time=spread_out(series.time, truncation.lowest))
    try:
        low, high = (
            truncated_solution(with_numbers(few, {}, factor * series.sde.noise), truncation).values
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
    """Rows of the curve, its derivatives in ``log q``, and its standard and other errors.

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
        derivative, sampling = torch.autograd.grad(value, log)[0].item(), errors.pop("sampling")
        columns.append([value.item(), derivative, sampling, sum(errors.values())])
    return np.transpose(columns)


def _uncertainty(
    noise: float, bounds: np.ndarray | None, deviation: float, gains: list[float]
) -> dict[str, float | None]:
    """``deviation`` is that of ``log q``, and ``gains`` are its derivatives in the values."""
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

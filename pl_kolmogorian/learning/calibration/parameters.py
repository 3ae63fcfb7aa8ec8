"""The parameters of any equation that fit measurements."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...frames.stationary import resolved
from ...methods.calibration import Calibration
from ...methods.fock import Fock
from ...methods.quantum import Quantum
from ...problem import checks
from ...problem.problem import Problem
from ...problem.storage import PathLike
from ..moving.stencil import stencil
from .audit import audit, known
from .curves import NOISE, Curves, checked_coordinates
from .measurements import Key, Measured, checked_measurements
from .search import Search
from .steps import State, Step, Task, require_runnable, run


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
    """Fit parameters to measured means of several observables, by weighted least squares.

    It starts from the equation's own numbers, and finds the nearest minimum. The result has
    ``values`` and ``errors`` by name, and their ``correlation``. Each error is one standard
    deviation, with the circuit's errors, plus how far the truncation error can move the value.
    It warns of parameters that the data cannot tell apart, and of residuals that are correlated in
    time, as those of one recorded path are: the measurements must be independent.

    Args:
        problem: the equation and the start. Its observable and its times are replaced.
        times: in any order.
        means: for each observable or ``Correlation``, a value at each time. NaN is a gap.
        parameters: their names. ``"noise"`` is the largest rate of the noise, which scales it all.
        errors: standard errors: one number, one for each time, or either by observable. An
            observable without any has its own scatter about the fit.
        method: ``Fock`` or ``Quantum``, in the moving frame. By default ``Fock(particles=3)``.

    >>> import pl_kolmogorian as plk
    >>> sde = plk.SDE({"x": "-a*x"}, parameters={"a": 2}, noise=0.1)
    >>> problem = plk.Problem(sde, "x", [1], time=1)
    >>> found = fit(problem, [1, 2], {"x": [0.368, 0.135]}, ("a",), errors=1e-3)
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
            "series": [_drawn(*pair) for pair in zip(measured, fitted, strict=True)],
        }

    def errors_of(_: object, state: State) -> dict[str, dict[str, float | None]]:
        parts = audit(curves, state).items()
        return {name: dict(zip(curves.names, part, strict=True)) for name, part in parts}

    inputs, start = _inputs(curves, method), {"numbers": curves.start}
    task = Task("parameters", inputs, start, Search(curves).advance, finish, errors_of)
    return run(task, steps, path, progress)


def fit_any_noise(
    problem: Problem,
    method: Fock | Quantum,
    measured: Measured,
    steps: int,
    path: PathLike | None,
    progress: bool,
) -> Calibration:
    """``fit_noise`` outside the paper's conditions: the same search, in that function's form."""
    curves = Curves(problem, method, [NOISE], [measured])

    def finish(state: State) -> tuple[float, dict[str, object]]:
        figures = _drawn(measured, np.array(state["fitted"]))
        del figures["observable"]
        return state["numbers"][0], figures

    def errors_of(_: object, state: State) -> dict[str, float | None]:
        return {name: part[0] for name, part in audit(curves, state).items()}

    search = Search(curves)

    def advance(state: State) -> Step:
        step = search.advance(state)
        return step._replace(row=step.row | {"noise": state["numbers"][0]})

    inputs, start = _inputs(curves, method), {"numbers": curves.start}
    return run(Task("noise", inputs, start, advance, finish, errors_of), steps, path, progress)


def _inputs(curves: Curves, method: Fock | Quantum) -> tuple[object, ...]:
    """Two equations may agree at the start, and differ in what a parameter does. So move each."""
    start = curves.point(curves.start)
    nearby = [resolved(stencil(start, each).points[-1].given) for each in curves.coordinates]
    return resolved(start.given), nearby, curves.coordinates, method, curves.measured


def _drawn(measured: Measured, fitted: np.ndarray) -> dict[str, object]:
    return {
        "observable": measured.label,
        "times": measured.times.tolist(),
        "values": measured.values.tolist(),
        "errors": None if measured.errors is None else measured.errors.tolist(),
        "fitted": fitted.tolist(),
    }

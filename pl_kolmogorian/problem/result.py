"""What every method returns."""

import html
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .display import latex_table

#: A float for one time, and an array for many.
Values = float | np.ndarray
SOURCES = ("truncation", "lchs", "polynomial", "rounding", "sampling", "time_step")
_UNKNOWN = "unknown"


@dataclass(frozen=True, eq=False)
class Result:
    """What ``solve`` returns, which is a value together with its errors and its cost.

    The errors are listed by source, and they add up. A source that the method does not have is 0,
    and an error that is unknown is None. No source covers the noise of a real device.

    - ``"truncation"`` comes from cutting the expansion short. It is a bound where one is proven,
      and otherwise an estimate, in which case ``notes`` says so.
    - ``"lchs"`` bounds the error of writing the evolution as a finite sum of unitaries.
    - ``"polynomial"`` bounds the error of the circuit's approximation to those unitaries.
    - ``"rounding"`` bounds the effect of finite precision, as in arithmetic oracles.
    - ``"sampling"`` is one standard error of the mean over paths or shots.
    - ``"time_step"`` estimates the error from finite steps in time.

    Attributes:
        value: the mean ``E[u(X(t))]``. It is a float for one time, and an array for a list of
            times.
        errors: a dict with the six sources above. Each entry has the shape of ``value``.
        time: the problem's time or times.
        method: the method that gave the value, with any settings that a tolerance chose.
        qubits: the width of the widest circuit. It is None for a classical method.
        queries: how often the deepest circuit applies the block encoding of the generator. It is
            None for a classical method.
        circuits: how many circuits ran, including those for error mitigation. It is None for a
            classical method.
        shots: the number of measurements in all. It is None for exact expectation values.
        raw_value: the value before error mitigation, or None if there was no mitigation.
        notes: sentences that say what the errors leave out, and where the run is recorded.
        frame: the Gaussian around which the solution was expanded, as ``Fock`` names them. It is
            None for a method that expands nothing.
        closure: the mean of the observable under that Gaussian alone, or None if there is no frame.
            It is computed classically, and a circuit supplies only ``value - closure``.
        amplification: the factor that multiplies the error of the circuit's evolution. The shots
            that are needed grow as its square. It is None for a classical method.
        encoding: how the circuit stores its states on qubits, as ``Quantum`` names them. It is None
            for a classical method.
        device: the name of the device that ran the circuits, or None if none ran.

    Example:
        The value at a low cutoff is within its stated error of the value at a high one.

        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "z", initial=[0.5, 0.5, 0], time=1.0)
        >>> rough = plk.solve(problem, plk.Fock(cutoff=3))
        >>> fine = plk.solve(problem, plk.Fock(cutoff=8))
        >>> print(f"{rough.value:.4f} ± {rough.errors['truncation']:.4f}, against {fine.value:.4f}")
        -0.0647 ± 0.0003, against -0.0650
    """

    value: Values
    errors: Mapping[str, Values | None]
    time: Values
    method: Any
    qubits: int | None = None
    queries: int | None = None
    circuits: int | None = None
    shots: int | None = None
    raw_value: Values | None = None
    notes: tuple[str, ...] = ()
    frame: str | None = None
    closure: Values | None = None
    amplification: Values | None = None
    encoding: str | None = None
    device: str | None = None

    @property
    def is_following(self) -> bool:
        """:meta private: Whether it is outside the steady frame, so that its closure is shown."""
        return self.frame not in (None, "steady")

    def _repr_html_(self) -> str:
        """A table with a row for each time, for a notebook."""
        columns = columns_of(self)
        rows = (_html_row("td", row) for row in zip(*columns.values(), strict=True))
        table = _html_row("th", columns) + "".join(rows)
        costs = ", ".join(f"{name}: {count}" for name, count in costs_of(self).items())
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in (costs, *self.notes) if line)
        return f"<code>{html.escape(repr(self.method))}</code><table>{table}</table>{lines}"

    def _repr_latex_(self) -> str:
        return latex_table(columns_of(self, ".6g"))

    def __str__(self) -> str:
        rows = {"method": repr(self.method)}
        for name, cells in columns_of(self).items():
            rows[name] = _UNKNOWN if _UNKNOWN in cells else "  ".join(cells)
        rows |= costs_of(self)
        width = max(map(len, rows))
        lines = (f"{name:<{width}}  {text}" for name, text in rows.items())
        return "\n".join([*lines, *self.notes])


def make_result(
    time: Values,
    method: object,
    values: ArrayLike,
    errors: Mapping[str, ArrayLike | None],
    **rest: Any,
) -> Result:
    """A result from one value for each time, and the errors of the sources that the method has."""
    found = {source: errors.get(source, np.zeros(np.size(time))) for source in SOURCES}
    shaped = {source: None if e is None else shaped_like(time, e) for source, e in found.items()}
    for name in rest.keys() & {"closure", "amplification"}:
        rest[name] = shaped_like(time, rest[name])
    return Result(shaped_like(time, values), shaped, time, method, **rest)


def shaped_like(time: Values, values: ArrayLike) -> Values:
    """One value for each time: a float if ``time`` is a single number."""
    return np.array(values, dtype=float) if np.ndim(time) else float(np.ravel(values)[0])


def columns_of(result: Result, style: str = ".9g") -> dict[str, list[str]]:
    """By heading, a cell for each time. ``style`` is that of the values."""
    columns = {"time": formatted(result.time, "g"), "value": formatted(result.value, style)}
    if result.raw_value is not None:
        columns["raw value"] = formatted(result.raw_value, style)
    if result.is_following and result.closure is not None:
        columns["closure"] = formatted(result.closure, style)
    if result.is_following and result.amplification is not None:
        columns["amplification"] = formatted(result.amplification, ".3g")
    for source, error in result.errors.items():
        if has_error(result, source):
            unknown = [_UNKNOWN] * np.size(result.time)
            columns[error_label(source)] = unknown if error is None else formatted(error, ".1e")
    return columns


def costs_of(result: Result) -> dict[str, str]:
    counts = {"frame": result.frame} if result.is_following else {}
    names = ("device", "qubits", "queries", "circuits", "shots")
    counts |= {name: getattr(result, name) for name in names}
    return {name: str(count) for name, count in counts.items() if count is not None}


def has_error(result: Result, source: str) -> bool:
    error = result.errors[source]
    return error is None or bool(np.any(error))


def error_label(source: str) -> str:
    return f"{source.replace('_', ' ')} error"


def formatted(values: ArrayLike, style: str) -> list[str]:
    return [format(value, style) for value in np.atleast_1d(values)]


def _html_row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

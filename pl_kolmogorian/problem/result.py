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
    """A value, and how wrong it can be.

    Attributes:
        value: ``v(t, x)``: a float for one time, an array for many.
        errors: by source, each shaped like ``value``. ``"lchs"``, ``"polynomial"`` and
            ``"rounding"`` are bounds, ``"sampling"`` is one standard error and ``"time_step"`` is
            an estimate. ``"truncation"`` is a bound where one is proven, and else an estimate:
            ``notes`` says which. An error that is unknown is None. A source that the method does
            not have is 0.
        time: the problem's time.
        method: the method that gave the value.
        qubits: the width of the widest circuit; None for a classical method.
        queries: uses of the block encoding in the deepest circuit; None likewise.
        circuits: how many circuits ran, with those of mitigation; None likewise.
        shots: measurements in all; None for exact expectation values.
        raw_value: the value before mitigation, shaped like ``value``; None if there was none.
        notes: sentences on what the errors leave out, and on where the run is recorded.
        frame: ``"steady"``, ``"expanding"``, ``"moving"`` or ``"carleman"``; None for a method
            that has none.
        closure: what the frame alone says, shaped like ``value``. It is classical, and a circuit
            supplies ``value - closure``. None likewise.
        amplification: what multiplies the error of a circuit's evolution, shaped like ``value``.
            Shots grow as its square. None for a classical method.
        encoding: how the circuit's states sit on qubits; None likewise.
        device: the name of the device that ran the circuits; None if none ran.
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

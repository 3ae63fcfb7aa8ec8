"""Recorded paths from a table: a column of times or dates, and one for each variable."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import ProblemError
from ..numerics.storage import PathLike
from ..problem import checks
from ..problem.checks import located, shown
from ..problem.equation import SDE
from ..problem.text.variables import canonical
from .laws import FORMAT
from .series import require_aligned
from .tables.cells import is_numeral
from .tables.dates import ORDERS, UNITS, is_date, read_dates
from .tables.reader import TableFile
from .tables.table import DataTable, meaning

_HEADINGS = {
    "time": (
        *("time", "times", "t", "date", "dates", "datetime", "date time", "timestamp"),
        *("observation date", "year", "month", "day"),
    ),
    "path": ("path", "series", "run"),
}
_UNIT = re.compile(r" ?(?:\([^()]*\)|\[[^\[\]]*\])$")


class Recorded(NamedTuple):
    """The ``times`` and the ``series`` that ``fit_path`` takes."""

    times: Any
    series: dict[str, Any]


def read_path(
    path: PathLike,
    sde: SDE,
    *,
    unit: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Recorded:
    """Read a recorded time series of an equation's variables, for ``calibration.fit_path``.

    The table has a header. Its first column holds times or dates, and each variable has a column
    that is headed by its name. If the table holds several series, a column headed ``path`` tells
    them apart.

    Args:
        path: a CSV or TSV file, an ``.xlsx`` workbook, or an ``.npz`` file of columns.
        sde: the equation, which gives the names of the variables.
        unit: the equation's unit of time, if the table holds dates. It is ``"years"``,
            ``"months"``, ``"weeks"``, ``"days"``, ``"hours"``, ``"minutes"`` or ``"seconds"``. The
            earliest date becomes time 0.
        dates: the order of day, month and year, as ``"dmy"``, ``"mdy"`` or ``"ymd"``. It is needed
            only where the dates could be read in two ways.
        decimal: the decimal mark, ``"."`` or ``","``. It is needed only where a number such as
            ``1,234`` could be read in two ways.
        sheet: the name of the worksheet, if there are several.

    Returns:
        A named tuple of the times and of a dict with each variable's values, in which a gap is NaN.
        For several series, the times and each entry of the dict are lists with an array for each
        series.

    Raises:
        ProblemError: the file cannot be read, or is wrong. The message names the file and the
            place.

    Example:
        >>> import tempfile
        >>> from pathlib import Path
        >>> import pl_kolmogorian as plk
        >>> rows = ["date,r", "2024-01-01,3.1", "2024-02-01,3.3", "2024-03-01,3.2"]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     with open(Path(folder, "rate.csv"), "w") as file:
        ...         for row in rows:
        ...             print(row, file=file)
        ...     times, series = plk.read_path(file.name, plk.SDE({"r": "-r"}), unit="days")
        >>> times.tolist(), series["r"].tolist()
        ([0.0, 31.0, 60.0], [3.1, 3.3, 3.2])
    """
    checks.instance("path", path, (str, os.PathLike), "the path of a table")
    checks.instance("sde", sde, SDE, "an SDE")
    sde.require_listed()
    if unit is not None:
        unit = checks.choice("unit", f"{unit}s" if f"{unit}s" in UNITS else unit, UNITS)
    if dates is not None:
        checks.choice("dates", dates, ORDERS)
    words = [" ".join(re.findall(r"[^\W_]+", canonical(name).casefold())) for name in sde.names]
    headings = {"variable": words, **_HEADINGS}
    with (
        located(f"{os.fspath(path)}: "),
        TableFile(Path(path), "series", headings, decimal=decimal, sheet=sheet) as table,
    ):
        layout = f"Head one column time or date, and the others {', '.join(sde.names[:6])}."
        if isinstance(table, np.ndarray) or table.header is None:
            raise ProblemError(f"the table has no header. {layout}")
        require_aligned(table)
        _require_known_format(table, table.header)
        places = {name: _variable_column(table.header, name, sde, layout) for name in sde.names}
        others = [n for n in range(table.width) if n not in places.values()]
        owners = [n for n in others if meaning(table.header[n], _HEADINGS) == "path"][:1]
        clock = _time_column(table, table.header, [n for n in others if n not in owners], layout)
        times = _times(table, clock, unit, dates)
        values = {name: table.numbers(place, gaps=True) for name, place in places.items()}
        groups = [_in_order(table, clock, times, rows, unit) for rows in _groups(table, owners)]
    if len(groups) == 1:
        return Recorded(times[groups[0]], {name: x[groups[0]] for name, x in values.items()})
    series = {name: [x[rows] for rows in groups] for name, x in values.items()}
    return Recorded([times[rows] for rows in groups], series)


def _require_known_format(table: DataTable, header: list[str]) -> None:
    """If ``save_result`` wrote it."""
    cell = table.cells(header.index("format"))[0] if "format" in header else ""
    if (found := re.fullmatch(r"paths-(\d{1,9})", str(cell))) and int(found[1]) > FORMAT:
        raise ProblemError(
            f"has format {found[1]}, and this release reads paths up to format {FORMAT}. Upgrade "
            "pl_kolmogorian."
        )


def _variable_column(header: list[str], name: str, sde: SDE, layout: str) -> int:
    """By its name, with or without a unit, and in any case if that can mean no other."""
    texts, names = [canonical(_UNIT.sub("", text)) for text in header], map(canonical, sde.names)
    found = [n for n, text in enumerate(header) if text == name]
    found = found or [n for n, text in enumerate(texts) if text == canonical(name)]
    taken = {*names, "t"}
    folded = canonical(name).casefold()
    found = found or [n for n, x in enumerate(texts) if x.casefold() == folded and x not in taken]
    if not found:
        raise ProblemError(f"the header {shown(header)} lacks the variable {name}. {layout}")
    if len(found) > 1:
        raise ProblemError(f"two columns hold {name}. Remove or rename one.")
    return found[0]


def _time_column(table: DataTable, header: list[str], others: list[int], layout: str) -> int:
    named = [n for n in others if meaning(header[n], _HEADINGS) == "time"]
    if len(named) > 1:
        raise ProblemError(
            f"the columns {shown(header[named[0]])} and {shown(header[named[1]])} both hold times. "
            "Join them in one, as in 2024-01-31 12:00, or remove one."
        )
    # pandas and R write the numbers of the rows first, under no heading.
    free = [n for n in others if header[n] or is_date(table.cells(n)[0])]
    if not named and not (free and (free[0] == 0 or is_date(table.cells(free[0])[0]))):
        raise ProblemError(f"the header {shown(header)} has no time. {layout}")
    return (named or free)[0]


def _times(table: DataTable, column: int, unit: str | None, order: str | None) -> np.ndarray:
    cells = table.cells(column)
    if is_numeral(cells[0]) and not all(map(is_date, cells)):
        if unit is not None or order is not None:
            row = next(n for n, cell in enumerate(cells) if not is_date(cell))
            raise table.refusal(
                row,
                column,
                f"{shown(cells[row])} is not a date, and unit and dates are only for dates. Leave "
                "them out if these numbers are in the equation's unit of time.",
            )
        return table.numbers(column)
    if unit is None and not is_date(cells[0]):
        return table.numbers(column)
    seconds = read_dates(table, column, order)
    if unit is None:
        raise ProblemError(
            "its times are dates. Set unit to the equation's unit of time, such as years or days."
        )
    return (seconds - seconds.min()) / UNITS[unit]


def _groups(table: DataTable, owners: list[int]) -> list[np.ndarray]:
    """The rows of each series."""
    if not owners:
        return [np.arange(len(table.rows))]
    groups: dict[object, list[int]] = {}
    for row, cell in enumerate(table.take(owners[0])):
        if cell == "":
            raise table.refusal(row, owners[0], "the cell is empty. Name the series on every row.")
        groups.setdefault(cell, []).append(row)
    return [np.array(rows) for rows in groups.values()]


def _in_order(
    table: DataTable, column: int, times: np.ndarray, rows: np.ndarray, unit: str | None
) -> np.ndarray:
    """Dates may run from the latest. Falling numbers may be ages, so they are refused."""
    changes = np.diff(times[rows])
    if unit is not None and np.all(changes < 0):
        return rows[::-1]
    for n in np.flatnonzero(changes <= 0):
        before, own = (shown(table.cells(column)[row]) for row in rows[n : n + 2])
        raise table.refusal(
            rows[n + 1],
            column,
            f"times must increase, but {own} follows {before}. Sort the rows, or tell separate "
            "series apart in a column headed path.",
        )
    return rows

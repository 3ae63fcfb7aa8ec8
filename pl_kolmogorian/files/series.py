"""Measurements from a table: one series, or the means of several observables, a column each."""

import contextlib
import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import ProblemError
from ..numerics.storage import PathLike
from ..problem import checks
from ..problem.checks import located, shown
from ..problem.equation import SDE
from ..problem.observables import Observable
from ..problem.problem import checked_observable
from .tables.reader import TableFile
from .tables.table import DataTable, meaning

_HEADINGS = {
    "time": ("time", "times", "t"),
    "value": ("value", "values", "mean", "v"),
    "error": (
        *("error", "errors", "err", "standard error", "std error", "std err", "stderr"),
        *("se", "sem", "sigma", "σ", "uncertainty", "±", "sampling error"),
    ),
}
_WORDS = sorted((word.replace(" ", r"[ ._]+") for word in _HEADINGS["error"]), key=len)[::-1]
_ERROR = f"(?:{'|'.join(_WORDS)})"
# "x error", "error of x", "se(x)", or the word alone, which pandas numbers if it is repeated.
_ERROR_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_ERROR}(?:\.\d+)?()",
        rf"(.+?)[ _]+{_ERROR}",
        rf"{_ERROR} ?\((.+)\)",
        rf"(?:{_ERROR}[ _:]+(?:of |in )?|±)(.+)",
    )
]
_MEAN = re.compile(r"E ?\[(.+)\]|[<⟨](.+)[>⟩]|(?i:mean)[ _]+(?:of )?(.+)|(.+?)[ _]+(?i:mean)")
_UNIT = re.compile(r"(.+?) ?(?:\([^()]*\)|\[[^\[\]]*\])")
_LAYOUT = "Head one column time, and each other by its observable, as in x^2, or by x^2 error."


class Series(NamedTuple):
    """Measurements in the order of the file. ``errors`` are standard errors, or None."""

    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray | None


def read_series(path: PathLike, *, decimal: str | None = None, sheet: str | None = None) -> Series:
    """Read the measured means of one observable from a table, for ``calibration.fit_noise``.

    The columns are the time, the value and optionally the value's standard error. The table may
    have a header.

    Args:
        path: a CSV or TSV file, an ``.xlsx`` workbook, or an ``.npy`` or ``.npz`` file.
        decimal: the decimal mark, ``"."`` or ``","``. It is needed only where a number such as
            ``1,234`` could be read in two ways.
        sheet: the name of the worksheet, or of the array in an ``.npz`` file, if there are several.

    Returns:
        A named tuple of the arrays ``times``, ``values`` and ``errors``, in the order of the file.
        ``errors`` is None if the table has none.

    Raises:
        ProblemError: the file cannot be read, or is wrong. The message names the file and the
            place.

    Example:
        >>> import tempfile
        >>> from pathlib import Path
        >>> import pl_kolmogorian as plk
        >>> rows = ["time,value,error", "0.5,0.61,0.01", "1.0,0.37,0.02"]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     with open(Path(folder, "means.csv"), "w") as file:
        ...         for row in rows:
        ...             print(row, file=file)
        ...     times, values, errors = plk.read_series(file.name)
        >>> times.tolist(), values.tolist(), errors.tolist()
        ([0.5, 1.0], [0.61, 0.37], [0.01, 0.02])
    """
    checks.instance("path", path, (str, os.PathLike), "the path of a table")
    with (
        located(f"{os.fspath(path)}: "),
        TableFile(Path(path), "series", _HEADINGS, decimal=decimal, sheet=sheet) as table,
    ):
        if isinstance(table, np.ndarray):
            raise ProblemError(f"a series has a row for each time, not shape {table.shape}.")
        columns = table.columns(("time", "value"), ("error",))
        times, values = table.numbers(columns["time"]), table.numbers(columns["value"])
        table.require(columns["time"], times >= 0, "a time must be zero or more")
        if "error" not in columns or all(cell == "" for cell in table.cells(columns["error"])):
            return Series(times, values, None)
        errors = table.numbers(columns["error"])
        table.require(columns["error"], errors >= 0, "a standard error must be zero or more")
        return Series(times, values, errors)


class Measurements(NamedTuple):
    """``means`` and their standard ``errors`` are by observable, with NaN for a gap."""

    times: np.ndarray
    means: dict[str, np.ndarray]
    errors: dict[str, np.ndarray]


class _Column(NamedTuple):
    """What a heading says. An error column need not say whose it is."""

    place: int
    kind: str
    text: str = ""
    observable: Observable | None = None


def read_measurements(
    path: PathLike, sde: SDE, *, decimal: str | None = None, sheet: str | None = None
) -> Measurements:
    """``decimal`` and ``sheet`` are as for ``read_series``."""
    names = {"variable": [name.casefold() for name in sde.names[:1000]]}
    headings = {"time": _HEADINGS["time"], "error": _HEADINGS["error"], **names}
    with (
        located(f"{path}: "),
        TableFile(Path(path), "series", headings, decimal=decimal, sheet=sheet) as table,
    ):
        if isinstance(table, np.ndarray) or table.header is None:
            raise ProblemError(f"the table has no header. {_LAYOUT}")
        require_aligned(table)
        columns = _columns(table, table.header, sde)
        times = [each.place for each in columns if each.kind == "time"]
        observed = [each for each in columns if each.kind == "mean"]
        if len(times) != 1 or not observed:
            raise ProblemError(f"cannot tell the columns from {shown(table.header)}. {_LAYOUT}")
        found = Measurements(table.numbers(times[0]), {}, {})
        table.require(times[0], found.times >= 0, "a time must be zero or more")
        for column in observed:
            if next(c for c in observed if c.observable == column.observable) is not column:
                raise ProblemError(f"two columns hold {column.text}. Put one below the other.")
            found.means[column.text] = table.numbers(column.place, gaps=True)
        for column in (each for each in columns if each.kind == "error"):
            text = _owner(table, column, observed).text
            if text in found.errors:
                raise ProblemError(f"two columns hold the errors of {text}. Remove one.")
            errors = table.numbers(column.place, gaps=True)
            if not np.isnan(errors).all():
                is_good = (errors > 0) | np.isnan(found.means[text])
                table.require(column.place, is_good, "each mean needs a positive error")
                found.errors[text] = errors
        return found


def require_aligned(table: DataTable) -> None:
    if table.delimiter == " ":
        for row in (n for n, each in enumerate(table.rows) if "" in each.cells):
            raise ProblemError(
                f"{table.place(row)} is short, and spaces do not show which cell is missing. "
                "Write nan for a gap."
            )


def _columns(table: DataTable, header: list[str], sde: SDE) -> list[_Column]:
    columns = []
    for place, heading in enumerate(header):
        if found := _read(place, heading, sde):
            columns.append(found)
        # pandas and R write the numbers of the rows first, under no heading.
        elif table.is_numeric(place) and (place or heading):
            why = ""
            try:
                checked_observable(heading, sde)
            except ProblemError as error:
                why = f" {str(error).removeprefix('observable: ').splitlines()[0]}"
            raise ProblemError(
                f"column {table.position(place)} holds numbers, and its heading {shown(heading)} "
                f"is not an observable.{why * bool(heading)} {_LAYOUT} Remove any other."
            )
    return columns


def _read(place: int, heading: str, sde: SDE) -> _Column | None:
    """As it stands if that has a meaning, and else without a unit at its end."""
    heading = " ".join(heading.split())
    unit = _UNIT.fullmatch(heading)
    for text in (heading, *([unit[1]] if unit else [])):
        if found := _observable(text, sde):
            return _Column(place, "mean", *found)
        for form in _ERROR_FORMS:
            if (match := form.fullmatch(text)) and not match[1]:
                return _Column(place, "error")
            if match and (found := _observable(match[1], sde)):
                return _Column(place, "error", *found)
    return _Column(place, "time") if meaning(heading, _HEADINGS) == "time" else None


def _observable(text: str, sde: SDE) -> tuple[str, Observable] | None:
    if mean := _MEAN.fullmatch(text):
        inner = next(filter(None, mean.groups()))
        text = text if text in sde.variables else inner
    # A lone name may be in another case, unless it is the time's.
    if text not in sde.variables and text.casefold() not in _HEADINGS["time"]:
        with contextlib.suppress(ProblemError):
            text = sde.variables.names[sde.variables.in_any_case().index(text)]
    with contextlib.suppress(ProblemError):
        if (observable := checked_observable(text, sde)).variables:
            return text, observable
    return None


def _owner(table: DataTable, error: _Column, observed: list[_Column]) -> _Column:
    """The column that it names, or else the only one, or else that on its left."""
    for column in observed:
        is_beside = len(observed) == 1 or column.place == error.place - 1
        if error.observable == column.observable or (error.observable is None and is_beside):
            return column
    raise ProblemError(
        f"column {table.position(error.place)} holds errors, but of no column of means. {_LAYOUT}"
    )

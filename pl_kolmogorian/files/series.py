"""A measured series, from a table."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import ProblemError
from ..numerics.storage import PathLike
from ..problem import checks
from ..problem.messages import located
from .tables.reader import TableFile

HEADINGS = {
    "time": ("time", "times", "t"),
    "value": ("value", "values", "mean", "v"),
    "error": (
        *("error", "errors", "err", "standard error", "std error", "std err", "stderr"),
        *("se", "sem", "sigma", "σ", "uncertainty", "±", "sampling error"),
    ),
}


class Series(NamedTuple):
    """Measurements in the order of the file. ``errors`` are standard errors, or None."""

    times: np.ndarray
    values: np.ndarray
    errors: np.ndarray | None


def read_series(path: PathLike, *, decimal: str | None = None, sheet: str | None = None) -> Series:
    """Read the columns time, value and optionally its standard error, with or without a header.

    Args:
        path: a CSV or TSV file, an ``.xlsx`` workbook, or an ``.npy`` or ``.npz`` file.
        decimal: ``"."`` or ``","``. It is needed only where a number like ``1,234`` is in doubt.
        sheet: the name of a worksheet, or of an array in an ``.npz`` file, if there are several.

    Raises:
        ProblemError: the file cannot be read, or is wrong. The message names it, and the place.
    """
    checks.instance("path", path, (str, os.PathLike), "the path of a table")
    with (
        located(f"{os.fspath(path)}: "),
        TableFile(Path(path), "series", HEADINGS, decimal=decimal, sheet=sheet) as table,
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

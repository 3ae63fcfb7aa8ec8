"""Tell a file's kind from its content, and read the table in it.

It says which arrays, sheets and columns were not read, if they could change the answer.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...errors import ProblemError, warn
from ...problem import checks
from ..text import read_bytes
from .cells import MAX_BYTES, WAY_OUT, Rows, Unread, listed
from .formats import appended, read_delimited, read_npy, read_npz, read_workbook, unpack
from .table import DataTable, Headings, meaning

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook. Save it as plain .xlsx or CSV",
    b"\x1f\x8b": "packed with gzip. Unpack it first",
    b"MATLAB ": "a MATLAB file. Save it as CSV",
    **dict.fromkeys(
        (bytes([0x80, protocol]) for protocol in range(2, 6)),
        "a pickle, which is never loaded. Save the numbers with np.save",
    ),
}
# One file may hold all three, and each is read in its own place.
_SUBJECTS = {"coefficients", "initial", "series"}
_TELLING = {
    # Terms that an equation from a table can get in no other way.
    "term": ("linear", "forcing"),
    "other": (
        *("damping", "noise", "constant", "quadratic", "cubic", "l", "term", "imag", "imaginary"),
        *("variance", "initial variance", "covariance", "weight", "weights", "mask", "scale"),
        *("sign", "variable", "variables", "names", "observable", "size", "first index"),
    ),
}


class TableFile:
    """Gives the table in a file to a ``with`` block, or its array if that has three axes or more.

    At the end of the block, it warns of whatever was not read and could change the answer.

    Args:
        path: a text table, an ``.xlsx`` workbook, or an ``.npy`` or ``.npz`` file.
        subject: what is read. A sheet or an array of this name is taken unless ``sheet`` is given.
        headings: how to know the header.
        decimal: ``"."`` or ``","``, for files that leave it in doubt.
        sheet: the name of a worksheet, or of an array in an ``.npz`` file.
        has_start: False if the problem gives no start, so that one in this file would be missed.
    """

    def __init__(
        self,
        path: Path,
        subject: str,
        headings: Headings,
        *,
        decimal: str | None = None,
        sheet: str | None = None,
        has_start: bool = True,
    ) -> None:
        if decimal is not None:
            checks.choice("decimal", decimal, (".", ","))
        if sheet is not None:
            checks.instance("sheet", sheet, str, "a name in quotes")
        self._path, self._subject, self._headings = path, subject, headings
        self._chosen, self._has_start = sheet is not None, has_start
        data = read_bytes(path, MAX_BYTES, WAY_OUT)
        found, self._unread = _content(data, subject, decimal, sheet)
        self._table = DataTable(found, headings, decimal) if isinstance(found, Rows) else found

    # Not a generator under contextmanager, whose frame the warnings would take for the caller.
    def __enter__(self) -> DataTable | np.ndarray:
        return self._table

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is None:
            self._report_parts()
            if isinstance(self._table, DataTable):
                _report_columns(self._path, self._table, self._headings)

    def _report_parts(self) -> None:
        """Of arrays and sheets. If the user has chosen one, only those with telling names count."""
        subject, chosen = self._subject, self._chosen
        others = _SUBJECTS - {subject, subject if self._has_start else "initial"}
        parts = [part for part in self._unread if part.name.strip().casefold() not in others]
        terms = [part for part in parts if meaning(part.name, _TELLING) == "term"]
        if subject == "coefficients" and not chosen and (lost := [t for t in terms if t.nonzero]):
            raise ProblemError(
                f"it also holds {_phrase(lost)}, and a table gives only the quadratic terms. Write "
                "the equation under [model.drift], or pass the arrays to QuadraticSDE in Python. "
                "To leave the rest out, set sheet to the name of the coefficients."
            )
        parts = [part for part in parts if part.nonzero or part not in terms]
        _warn(self._path, [p for p in parts if not chosen or _tells(p.name, self._headings)])


def _content(
    data: bytes, subject: str, decimal: str | None, sheet: str | None
) -> tuple[Rows | np.ndarray, list[Unread]]:
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        parts = unpack(data)
        if "[Content_Types].xml" in parts:
            return read_workbook(parts, sheet, subject)
        if parts and all(name.endswith(".npy") for name in parts):
            return read_npz(parts, sheet, subject)
        raise ProblemError("this archive is not an .xlsx or .npz file. Save the table as CSV.")
    for start, kind in _UNREAD.items():
        if data.startswith(start):
            raise ProblemError(f"this file is {kind}.")
    if sheet is not None:
        raise ProblemError("sheet is set, but only .xlsx and .npz files have sheets. Remove it.")
    if data.startswith(b"\x93NUMPY"):
        return read_npy(data), appended(data)
    return read_delimited(data, decimal), []


def _report_columns(path: Path, table: DataTable, headings: Headings) -> None:
    """Of the columns that were not asked for. Notes and the numbers of the rows do not count."""
    header = table.header or [""] * table.width
    # An exported result carries its settings beside the series.
    if {"method", "version"} <= set(header) and any(h.startswith("method.") for h in header):
        return
    left = [
        Unread("column", header[n] or str(table.position(n)))
        for n in sorted(table.unread)
        if any(cell != "" for cell in table.cells(n))
        and (table.is_numeric(n) or _tells(header[n], headings))
        and (n or header[n] or not _numbers_the_rows(table))
    ]
    _warn(path, left)


def _numbers_the_rows(table: DataTable) -> bool:
    return all(c.is_integer() if isinstance(c, float) else c.isdigit() for c in table.cells(0))


def _tells(name: str, headings: Headings) -> bool:
    return bool(meaning(name, _TELLING) or meaning(name, headings))


def _warn(path: Path, parts: Sequence[Unread]) -> None:
    if parts:
        warn(
            f"{path}: read without {_phrase(parts)}. Give elsewhere what belongs to the problem, "
            "and remove the rest from the file.",
            UserWarning,
        )


def _phrase(parts: Sequence[Unread]) -> str:
    return f"the {parts[0].kind}{'s' * (len(parts) > 1)} {listed([part.name for part in parts])}"

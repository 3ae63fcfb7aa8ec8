"""Tell a file's kind from its content, and read the table in it."""

from pathlib import Path

import numpy as np

from ...errors import ProblemError
from ...problem import checks
from ..text import read_bytes
from .archives import unpack
from .arrays import appended, read_npy, read_npz
from .delimited import read_delimited
from .header import Headings
from .rows import MAX_BYTES, WAY_OUT, Rows, Unread
from .table import Table
from .unread import report_columns, report_parts
from .workbook import read_workbook

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook. Save it as plain .xlsx or CSV",
    b"\x1f\x8b": "packed with gzip. Unpack it first",
    b"MATLAB ": "a MATLAB file. Save it as CSV",
    **dict.fromkeys(
        (bytes([0x80, protocol]) for protocol in range(2, 6)),
        "a pickle, which is never loaded. Save the numbers with np.save",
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
        self._table = Table(found, headings, decimal) if isinstance(found, Rows) else found

    # Not a generator under contextmanager, whose frame the warnings would take for the caller.
    def __enter__(self) -> Table | np.ndarray:
        return self._table

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is None:
            path, headings = self._path, self._headings
            report_parts(
                path,
                self._subject,
                self._unread,
                headings,
                chosen=self._chosen,
                has_start=self._has_start,
            )
            if isinstance(self._table, Table):
                report_columns(path, self._table, headings)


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

"""Rows from an Excel workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from ...problem.errors import ProblemError
from .numerals import is_numeral
from .rows import Row, Rows, chosen, gather, named, several


def read_workbook(parts: dict[str, bytes], sheet: str | None, subject: str) -> Rows:
    """The sheet asked for, or the one named after ``subject``, or the only one with numbers."""
    try:
        # openpyxl warns of styles and extensions that it drops, none of which hold numbers.
        with warnings.catch_warnings(action="ignore"):
            return Rows(_rows(parts, sheet, subject))
    except (ProblemError, ImportError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook raises nearly every kind.
        cause = " ".join(str(error).split())[:100]
        raise ProblemError(f"the workbook is damaged ({cause}). Save it again.") from None


def _rows(parts: dict[str, bytes], sheet: str | None, subject: str) -> list[Row]:
    values = _sheets(parts, data_only=True)
    has_formulas = any(b"</f>" in part for part in parts.values())
    formulas = _sheets(parts, data_only=False) if has_formulas else {}
    if name := (named(subject, values) if sheet is None else chosen(sheet, values)):
        return gather(enumerate(_cells(values[name], formulas.get(name)), start=1))
    found: dict[str, list[Row]] = {}
    for name, page in values.items():
        if page.sheet_state == "visible":
            rows = gather(enumerate(_cells(page, formulas.get(name)), start=1))
            if any(is_numeral(cell) for row in rows for cell in row.cells):
                found[name] = rows
            if len(found) > 1:
                raise several("sheets with numbers", list(found))
    return next(iter(found.values()), [])


def _sheets(parts: dict[str, bytes], *, data_only: bool) -> dict[str, Any]:
    import openpyxl  # type: ignore[import-untyped, unused-ignore]

    # openpyxl gets the parts whose size was checked, and never the user's archive.
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    book = openpyxl.load_workbook(packed, read_only=True, data_only=data_only, keep_links=False)
    for page in book.worksheets:
        # Some programs store a wrong extent, which would cut the table short.
        page.reset_dimensions()
    return {page.title: page for page in book.worksheets}


def _cells(values: Any, formulas: Any) -> Iterator[list[object]]:
    if formulas is None:
        yield from values.values
        return
    for row, written in zip(values.rows, formulas.values, strict=True):
        # A formula that was never worked out must not pass for an empty cell.
        yield [
            formula if cell.value is None and cell.data_type != "str" else cell.value
            for cell, formula in zip(row, written, strict=True)
        ]

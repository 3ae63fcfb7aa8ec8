"""Rows from an Excel workbook."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ...errors import ProblemError
from .numerals import is_numeral
from .rows import Row, Rows, Unread, chosen, gather, named, several

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet as Sheet  # type: ignore[import-untyped]

# Of a sheet that is not read. One that is longer is taken to hold numbers.
_GLANCED_CELLS = 20_000


def read_workbook(
    parts: dict[str, bytes], sheet: str | None, subject: str
) -> tuple[Rows, list[Unread]]:
    """The sheet asked for, or the one named after ``subject``, or the only one with numbers."""
    try:
        # openpyxl warns of styles and extensions that it drops, none of which hold numbers.
        with warnings.catch_warnings(action="ignore"):
            values = _sheets(parts, data_only=True)
            has_formulas = any(b"</f>" in part for part in parts.values())
            formulas = _sheets(parts, data_only=False) if has_formulas else {}
            name, rows = _rows(values, formulas, sheet, subject)
            others = (_unread(page) for key, page in (formulas or values).items() if key != name)
            return Rows(rows), list(filter(None, others))
    except (ProblemError, ImportError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook raises nearly every kind.
        cause = " ".join(str(error).split())[:100]
        raise ProblemError(f"the workbook is damaged ({cause}). Save it again.") from None


def _rows(
    values: dict[str, "Sheet"], formulas: dict[str, "Sheet"], sheet: str | None, subject: str
) -> tuple[str, list[Row]]:
    if name := (named(subject, values) if sheet is None else chosen(sheet, values)):
        return name, gather(enumerate(_cells(values[name], formulas.get(name)), start=1))
    found: dict[str, list[Row]] = {}
    for name, page in values.items():
        if page.sheet_state == "visible":
            rows = gather(enumerate(_cells(page, formulas.get(name)), start=1))
            if any(is_numeral(cell) for row in rows for cell in row.cells):
                found[name] = rows
            if len(found) > 1:
                raise several("sheets with numbers", list(found))
    return next(iter(found.items()), ("", []))


def _unread(page: "Sheet") -> Unread | None:
    """None for a sheet of words alone. A formula may give any number."""
    # The None counts an empty row too.
    every = (cell for row in page.values for cell in (*row, None))
    cells = list(itertools.islice(every, _GLANCED_CELLS))
    texts = [str(cell).strip() for cell in cells if cell is not None]
    numbers = [text for text in texts if is_numeral(text)]
    if len(cells) == _GLANCED_CELLS or any(text.startswith("=") for text in texts):
        return Unread("sheet", page.title)
    nonzero = any(re.search("[1-9]", number) for number in numbers)
    return Unread("sheet", page.title, nonzero) if numbers else None


def _sheets(parts: dict[str, bytes], *, data_only: bool) -> dict[str, "Sheet"]:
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


def _cells(values: "Sheet", formulas: "Sheet | None") -> Iterator[list[object]]:
    if formulas is None:
        yield from values.values
        return
    for row, written in zip(values.rows, formulas.values, strict=True):
        # A formula that was never worked out must not pass for an empty cell.
        yield [
            formula if cell.value is None and cell.data_type != "str" else cell.value
            for cell, formula in zip(row, written, strict=True)
        ]

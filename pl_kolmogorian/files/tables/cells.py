"""The rows of a file before they have a meaning, the limits on them, and the numbers in them.

Numbers are read as people and spreadsheets write them, with a decimal point or a decimal comma.
"""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from ...errors import ProblemError
from ...problem.checks import shown, suggestion
from ...problem.text.variables import plain_signs
from ..text import undecoded_byte

MAX_BYTES = 256 * 2**20
MAX_TEXT_BYTES = 64 * 2**20
MAX_ROWS = 2**20
MAX_CELLS = 5_000_000

WAY_OUT = "Load it in Python, and pass the arrays."

# A spreadsheet's errors, such as #N/A and #DIV/0!, start with the same sign as a comment.
_COMMENT = re.compile(r"```|#(?!N/A$|NV$|[A-Z/0]+[!?]$|#{4,}$)")
_NARROW = str.maketrans("０１２３４５６７８９．，", "0123456789.,")

#: A number that the file stored as one, or else text. An empty cell is "".
Cell = float | str
_PLAIN = re.compile(r"[-+]?(?:\d++[.,]?\d*+|[.,]\d++)(?:[eEdD][-+]?\d++)?", re.ASCII)
_GROUPED = re.compile(
    r"([-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\2\d{3})*+)(?:(?!\2)[.,](\d*+))?", re.ASCII
)
_FRACTION = re.compile(r"([-+]?\d++) ?/ ?([1-9]\d*+)", re.ASCII)
# Either a thousand and more, or a number with three decimals.
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_NOT_FINITE = re.compile(r"[-+]?(?:nan|inf|infinity|∞)", re.IGNORECASE)
_FOR_FLOAT = str.maketrans(",dD", ".ee")


class Row(NamedTuple):
    """Cells without the empty ones at the end, and the number by which a person finds them."""

    number: int
    cells: list[Cell]

    @property
    def is_comment(self) -> bool:
        return isinstance(self.cells[0], str) and bool(_COMMENT.match(self.cells[0]))


class Rows(NamedTuple):
    """The rows that are not blank, and the character between cells if the file is text."""

    rows: list[Row]
    delimiter: str | None = None


class Unread(NamedTuple):
    """An array, a sheet or a column that was passed over."""

    kind: str
    name: str
    nonzero: bool = True


def gather(numbered: Iterable[tuple[int, Sequence[object]]]) -> list[Row]:
    """The rows that hold anything, with their cells trimmed."""
    rows, count = [], 0
    for number, given in numbered:
        count += len(given)
        require_size(number, count)
        cells = [_cell(value) for value in given]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
    return rows


def require_size(rows: int, cells: int) -> None:
    for count, limit, unit in ((rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            raise ProblemError(f"the table is over the limit of {limit:,} {unit}. {WAY_OUT}")


def named(wanted: str, names: Collection[str]) -> str | None:
    """The one of ``names`` that is ``wanted``, in any letter case."""
    folded = {name.strip().casefold(): name for name in names}
    return wanted if wanted in names else folded.get(wanted.strip().casefold())


def chosen(sheet: str, names: Collection[str]) -> str:
    if (name := named(sheet, names)) is None:
        raise ProblemError(f"sheet: the file has no {shown(sheet)}. {suggestion(sheet, names)}")
    return name


def several(kind: str, names: Sequence[str]) -> ProblemError:
    return ProblemError(f"it has several {kind}: {listed(names)}. Set sheet to the name of one.")


def listed(names: Sequence[str]) -> str:
    return ", ".join([*map(shown, names[:5]), *["..."][: len(names) > 5]])


def _cell(value: object) -> Cell:
    if isinstance(value, str):
        return (value if value.isascii() else plain_signs(value).translate(_NARROW)).strip()
    if isinstance(value, float):
        return value
    return "" if value is None else str(value)


def is_numeral(cell: Cell) -> bool:
    if isinstance(cell, float):
        return True
    return any(form.fullmatch(cell) for form in (_PLAIN, _GROUPED, _FRACTION, _NOT_FINITE))


class Numerals:
    """Reads the numbers of one table, whose other cells may show what ``1,234`` means.

    Args:
        cells: all of them.
        decimal: the decimal mark, if the user gave it.
        usual: the mark to take where no cell shows one, if such files have a usual mark.

    >>> Numerals(["0,5", "1,234"], None, None).read("1,234")
    1.234
    """

    def __init__(self, cells: Iterable[Cell], decimal: str | None, usual: str | None) -> None:
        self._decimal = decimal
        texts = (cell for cell in cells if isinstance(cell, str))
        self._marks = {_decimal_mark(text) for text in texts if "," in text or "." in text} - {None}
        self._marks = self._marks or {usual}

    def read(self, cell: Cell) -> float:
        number = cell if isinstance(cell, float) else self._parsed(cell)
        if not math.isfinite(number):
            raise ProblemError(f"numbers must be finite, not {shown(cell)}.")
        return number

    def _parsed(self, text: str) -> float:
        if doubtful := _DOUBTFUL.fullmatch(text):
            mark = doubtful[1]
            fraction, whole = text.replace(mark, "."), text.replace(mark, "")
            if self._decimal is None and self._marks != {mark}:
                raise ProblemError(
                    f"{shown(text)} is ambiguous: it may mean {fraction} or {whole}. "
                    'Set decimal to "," or ".", whichever stands before the decimals in this file.'
                )
            return float(fraction if self._decimal in (None, mark) else whole)
        if _PLAIN.fullmatch(text):
            return float(text.translate(_FOR_FLOAT))
        if grouped := _GROUPED.fullmatch(text):
            return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or ''}")
        if ratio := _FRACTION.fullmatch(text):
            return float(ratio[1]) / float(ratio[2])
        if _NOT_FINITE.fullmatch(text):
            return math.nan
        raise ProblemError(_why_not(text))


def _decimal_mark(text: str) -> str | None:
    if _DOUBTFUL.fullmatch(text):
        return None
    if _PLAIN.fullmatch(text):
        return "," if "," in text else "."
    grouped = _GROUPED.fullmatch(text)
    return text[grouped.end(1)] if grouped and grouped[3] is not None else None


def _why_not(text: str) -> str:
    if not text:
        return "the cell is empty. Fill it in, or remove the row."
    if byte := undecoded_byte(text):
        return f"byte 0x{byte:x} is not UTF-8 text. Save the file as UTF-8."
    if text.startswith("="):
        return f"the formula {shown(text)} has no stored value. Open and save it in a spreadsheet."
    return f"{shown(text)} is not a number. Correct it, or start the row with # to leave it out."

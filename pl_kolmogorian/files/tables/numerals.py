"""Numbers as people and spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable

from ...errors import ProblemError
from ...problem.messages import shown
from ..text import undecoded_byte
from .rows import Cell

_PLAIN = re.compile(r"[-+]?(?:\d++[.,]?\d*+|[.,]\d++)(?:[eEdD][-+]?\d++)?", re.ASCII)
_GROUPED = re.compile(
    r"([-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\2\d{3})*+)(?:(?!\2)[.,](\d*+))?", re.ASCII
)
_FRACTION = re.compile(r"([-+]?\d++) ?/ ?([1-9]\d*+)", re.ASCII)
# Either a thousand and more, or a number with three decimals.
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_NOT_FINITE = re.compile(r"[-+]?(?:nan|inf|infinity|∞)", re.IGNORECASE)
_FOR_FLOAT = str.maketrans(",dD", ".ee")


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

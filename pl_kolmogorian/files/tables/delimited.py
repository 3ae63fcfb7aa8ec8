"""Rows from text: CSV, TSV, and columns between semicolons, bars or spaces."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator

from ...errors import ProblemError
from ..text import decode
from .numerals import is_numeral
from .rows import MAX_TEXT_BYTES, WAY_OUT, Rows, gather, require_size

# Of two that fit equally well, the earlier is taken.
_DELIMITERS = "\t;|, "
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 300, 2000


def read_delimited(data: bytes, decimal: str | None) -> Rows:
    if len(data) > MAX_TEXT_BYTES:
        raise ProblemError(f"the text is over the limit of {MAX_TEXT_BYTES >> 20} MiB. {WAY_OUT}")
    text = decode(data).rstrip("\0\n")
    if "\0" in text:
        raise ProblemError("this is not text, an .xlsx workbook or a NumPy file. Save it as CSV.")
    require_size(text.count("\n") + 1, 0)
    lines = text.split("\n")
    if hint := re.match(r'"?sep=([\t;|, ])', lines[0], re.IGNORECASE):
        delimiter, lines[0] = hint[1], ""
    else:
        delimiter = _delimiter(lines, decimal)
    if delimiter != " ":
        require_size(0, text.count(delimiter))
    return Rows(gather(_split(lines, delimiter)), delimiter)


def _delimiter(lines: list[str], decimal: str | None) -> str:
    filled = (line[:_SAMPLED_CHARACTERS] for line in lines if re.search(r"\d", line))
    sample = list(itertools.islice(filled, _SAMPLED_LINES))
    options = list(_DELIMITERS)
    # A decimal comma can stand between commas only in quotes.
    if decimal == "," and not any('"' in line for line in sample):
        options.remove(",")
    # Spaces would split at every tab too, and also inside notes.
    if 2 * sum("\t" in line.strip() for line in sample) > len(sample):
        options.remove(" ")
    return max(options, key=lambda option: _fit(sample, option))


def _fit(sample: list[str], delimiter: str) -> int:
    """How many cells come out as numbers, less those that look badly split."""
    rows = (row for line in sample for row in gather(_split([line], delimiter, strict=False)))
    cells = [cell for row in rows if not row.is_comment for cell in row.cells]
    return sum(1 if is_numeral(c) else -bool(re.search(r"[\d\t;|,]", str(c))) for c in cells)


def _split(
    lines: Iterable[str], delimiter: str, *, strict: bool = True
) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            # An open quotation mark would swallow the rows after it without a word.
            if strict and reader.line_num > start and not _is_wrapped(cells):
                raise csv.Error
            yield start, cells
            start = reader.line_num + 1
    except csv.Error:
        raise ProblemError(
            f"line {start}: a quotation mark is never closed, or a cell is far too long."
        ) from None


def _is_wrapped(cells: list[str]) -> bool:
    """Whether a row over several lines is only a heading or a note with a line break in it."""
    return not any(re.search(r"\d[\t;|,] ?[-+]?\d+[.,]\d", cell) for cell in cells)

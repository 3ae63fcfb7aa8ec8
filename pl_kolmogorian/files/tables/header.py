"""Divide a file's rows into titles, the header and the body."""

import re
from collections.abc import Collection, Mapping

from ...errors import ProblemError
from ...problem.messages import shown
from ...problem.text.characters import canonical
from .numerals import is_numeral
from .rows import Cell, Row, Rows

#: For each column that a kind of table has, the headings that mean it.
Headings = Mapping[str, Collection[str]]

# A title is far shorter than this, so a long table without a header is not searched to its end.
_LAST_HEADER = 1000


def meaning(heading: Cell, headings: Headings) -> str:
    """The column that ``heading`` stands for, whatever its case and its unit, or else "".

    >>> meaning("Std. Error (m/s)", {"error": ["std error"]})
    'error'
    """
    without_unit = re.split(r"[(\[/]", canonical(str(heading)[:100]).casefold())[0]
    words = " ".join(re.findall(r"[^\W_]+|±", without_unit))
    return next((column for column, known in headings.items() if words in known), "")


def divide(found: Rows, headings: Headings) -> tuple[list[Cell] | None, list[Row]]:
    """The header and the body. Only a known header lets a title above it hold numbers."""
    rows = found.rows
    if (place := _known_header(rows, headings)) is None:
        return _in_own_words(rows)
    header = _uncommented(rows[place])
    # Files that were joined end to end repeat their header.
    body = [row for row in rows[place + 1 :] if not row.is_comment and row.cells != header]
    if body and _are_units(body[0]):
        del body[0]
    if not body:
        return header, body
    if found.delimiter == " ":
        header = [cell for cell in header if not str(cell).startswith(("(", "["))]
        # Headings of several words would shift the columns without a sign.
        if len(header) != len(body[0].cells):
            if 2 * sum(bool(meaning(cell, headings)) for cell in header) <= len(header):
                return _in_own_words(rows)
            raise ProblemError(
                f"line {rows[place].number}: the header {shown(header)} has {len(header)} words, "
                f"over {len(body[0].cells)} columns. Give each column a heading of one word."
            )
    if len(header) == 1 and any(len(row.cells) > 1 for row in body):
        joined = [Row(row.number, [",".join(map(str, row.cells))]) for row in body]
        if found.delimiter == "," and all(is_numeral(row.cells[0]) for row in joined):
            return header, joined  # One column, with decimal commas.
        if len(body[0].cells) > 1:
            return None, body  # It was a title.
    return header, body


def _known_header(rows: list[Row], headings: Headings) -> int | None:
    """The row above the numbers that names the most columns."""
    place, most = None, 0
    for n, row in enumerate(rows[:_LAST_HEADER]):
        cells = _uncommented(row)
        numerals = [is_numeral(cell) for cell in cells if cell != ""]
        if not any(numerals):
            count = len({meaning(cell, headings) for cell in cells} - {""})
            if count > most:
                place, most = n, count
        elif not row.is_comment and (most > 1 or (numerals[0] and sum(numerals) > 1)):
            break
    return place


def _in_own_words(rows: list[Row]) -> tuple[list[Cell] | None, list[Row]]:
    """The body starts at the first number, and a row of its width just above is the header."""
    rows = [row for row in rows if not row.is_comment]
    start = next((n for n, row in enumerate(rows) if any(map(is_numeral, row.cells))), len(rows))
    if 0 < start < len(rows):
        above, width = rows[start - 1].cells, len(rows[start].cells)
        if len(above) == width or len(above) > width > 1:
            return above, [row for row in rows[start:] if row.cells != above]
    return None, rows[start:]


def _uncommented(row: Row) -> list[Cell]:
    """``np.savetxt`` writes its header as a comment."""
    if not row.is_comment:
        return row.cells
    first = str(row.cells[0]).lstrip("# ")
    return [first, *row.cells[1:]] if first else row.cells[1:]


def _are_units(row: Row) -> bool:
    """Whether nothing in the row is a number, or could be a mistyped one."""
    return not any(is_numeral(c) or re.search(r"^\W?\d(?!/)|\d[.,]\d", str(c)) for c in row.cells)

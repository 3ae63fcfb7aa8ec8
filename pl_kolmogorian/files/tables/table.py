"""A table's titles, header and body, and its columns, found by meaning and read as numbers."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...errors import ProblemError
from ...problem.checks import shown
from ...problem.text.variables import canonical
from .cells import Cell, Numerals, Row, Rows, is_numeral

_GAPS = ("", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "missing", "-", "--")
#: For each column that a kind of table has, the headings that mean it.
Headings = Mapping[str, Collection[str]]

# A title is far shorter than this, so a long table without a header is not searched to its end.
_LAST_HEADER = 1000


class DataTable:
    """The body of a table, without its titles, header, comments and empty columns.

    Attributes:
        header: the text above each column, or None.
        rows: each as wide as the table.
        titles: the rows above the body that are neither comments nor a known header.
        unit: what messages call a row.
        delimiter: what stands between the cells of a text file.
        unread: the columns that nothing has taken yet.
    """

    def __init__(self, found: Rows, headings: Headings, decimal: str | None) -> None:
        self._headings = headings
        self.delimiter = found.delimiter
        self.unit = "line" if self.delimiter else "row"
        header, body = _divide(found, headings)
        if not body:
            raise ProblemError("there are no rows of numbers in it.")
        if header and self.delimiter:
            self._require_no_wider(header, body)
        above = (row for row in found.rows if row.number < body[0].number and not row.is_comment)
        self.titles = [row for row in above if not any(meaning(c, headings) for c in row.cells)]
        # A column with a heading counts even if it is empty: its values are missing.
        lines = [header or [], *(row.cells for row in body)]
        used = sorted({n for cells in lines for n, cell in enumerate(cells) if cell != ""})
        self.header = [str(cell) for cell in _picked(header, used)] if header else None
        self.rows = [Row(row.number, _picked(row.cells, used)) for row in body]
        self._positions, self.unread = used, set(range(len(used)))
        # Semicolons are a sign of a country where 1.234 may be a thousand and more.
        usual = None if self.delimiter == ";" else "."
        self._numerals = Numerals((c for row in body for c in row.cells), decimal, usual)

    @property
    def width(self) -> int:
        return len(self._positions)

    def columns(self, required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, int]:
        """Where each column is: by its heading, or else by the order given here."""
        wanted = [*required, *optional]
        layout = ", ".join(required) + "".join(f" and optionally {name}" for name in optional)
        if self.header is None:
            if not len(required) <= self.width <= len(wanted):
                raise ProblemError(
                    f"the table has {self.width} column{'s' * (self.width != 1)} and no header. "
                    f"It needs the columns {layout}.{self._comma_advice()}"
                )
            return dict(zip(wanted, range(self.width), strict=False))
        places, unknown = self._by_heading(self.header)
        missing = [name for name in required if name not in places]
        if len(unknown) > len(missing):
            unknown = [n for n in unknown if self.is_numeric(n)]
        # A column with a heading of the user's own is placed only if nothing else can be meant.
        if len(unknown) == len(missing):
            return places | dict(zip(missing, unknown, strict=True))
        if missing or len(places) < len(wanted):
            raise ProblemError(
                f"cannot tell the columns from the header {shown(self.header)}. "
                f"Head them {layout}, and remove other columns of numbers."
            )
        return places

    def find(self, column: str) -> int | None:
        """Where the header names ``column``."""
        meanings = [meaning(text, self._headings) for text in self.header or []]
        return meanings.index(column) if column in meanings else None

    def cells(self, column: int) -> list[Cell]:
        return [row.cells[column] for row in self.rows]

    def take(self, column: int) -> list[Cell]:
        """The cells of a column that goes into the answer."""
        self.unread.discard(column)
        return self.cells(column)

    def position(self, column: int) -> int:
        """The column's number in the file, from 1."""
        return self._positions[column] + 1

    def is_numeric(self, column: int) -> bool:
        return any(map(is_numeral, self.cells(column)))

    def numbers(self, column: int, *, gaps: bool = False) -> np.ndarray:
        """With ``gaps``, a cell that is empty or marked as missing is NaN."""
        numbers = np.full(len(self.rows), np.nan)
        for row, cell in enumerate(self.take(column)):
            if gaps and str(cell).casefold() in _GAPS:
                continue
            try:
                numbers[row] = self._numerals.read(cell)
            except ProblemError as error:
                raise self.refusal(row, column, str(error)) from None
        return numbers

    def require(self, column: int, good: np.ndarray, rule: str) -> None:
        """Raise at the first row that is not ``good``."""
        if not good.all():
            row = int(np.argmin(good))
            cell = self.rows[row].cells[column]
            raise self.refusal(row, column, f"{rule}, not {'empty' if cell == '' else cell}.")

    def place(self, row: int) -> str:
        return f"{self.unit} {self.rows[row].number}"

    def refusal(self, row: int, column: int, message: str) -> ProblemError:
        heading = self.header[column] if self.header else ""
        name = shown(heading) if heading else self.position(column)
        return ProblemError(f"{self.place(row)}, column {name}: {message}")

    def _by_heading(self, header: list[str]) -> tuple[dict[str, int], list[int]]:
        places: dict[str, int] = {}
        unknown = []
        for n, text in enumerate(header):
            column = meaning(text, self._headings)
            if column in places:
                raise ProblemError(
                    f"the columns {shown(header[places[column]])} and {shown(text)} "
                    f"both mean {column}. Remove or rename one."
                )
            if column:
                places[column] = n
            # pandas and R write the numbers of the rows first, under no heading.
            elif n or text:
                unknown.append(n)
        return places, unknown

    def _require_no_wider(self, header: list[Cell], body: list[Row]) -> None:
        for row in body:
            if any(map(is_numeral, row.cells[len(header) :])):
                could_be_named = all(len(each.cells) == len(header) + 1 for each in body)
                advice = " If the first column names the rows, as R's does, remove it."
                raise ProblemError(
                    f"line {row.number} has {len(row.cells)} cells, and the header has "
                    f"{len(header)}.{self._comma_advice()}{advice * could_be_named}"
                )

    def _comma_advice(self) -> str:
        if self.delimiter != ",":
            return ""
        return ' If commas mark decimals, put semicolons between columns and set decimal to ",".'


def _picked(cells: list[Cell], columns: list[int]) -> list[Cell]:
    return [cells[n] if n < len(cells) else "" for n in columns]


def meaning(heading: Cell, headings: Headings) -> str:
    """The column that ``heading`` stands for, whatever its case and its unit, or else "".

    >>> meaning("Std. Error (m/s)", {"error": ["std error"]})
    'error'
    """
    without_unit = re.split(r"[(\[/]", canonical(str(heading)[:100]).casefold())[0]
    words = " ".join(re.findall(r"[^\W_]+|±", without_unit))
    return next((column for column, known in headings.items() if words in known), "")


def _divide(found: Rows, headings: Headings) -> tuple[list[Cell] | None, list[Row]]:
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

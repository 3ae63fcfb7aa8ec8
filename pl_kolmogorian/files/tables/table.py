"""Find the header and the body among a file's rows, and read columns by their meaning."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...problem.errors import ProblemError
from ..characters import canonical
from ..messages import shown
from .numerals import Numerals, is_numeral
from .rows import Cell, Row, Rows

#: For each column that a kind of table has, the headings that mean it.
Headings = Mapping[str, Collection[str]]

# A spreadsheet's errors, such as #N/A and #DIV/0!, start with the same sign as a comment.
_COMMENT = re.compile(r"#(?!N/A$|NV$|[A-Z/0]+[!?]$|#+$)")


class Table:
    """The body of a table, without its titles, header, comments and empty columns.

    Attributes:
        header: the text above each column, or None.
        rows: each as wide as the table.
        delimiter: what stands between the cells of a text file.
    """

    def __init__(self, found: Rows, headings: Headings, decimal: str | None) -> None:
        self._meanings = {word: column for column, words in headings.items() for word in words}
        self.delimiter = found.delimiter
        header, body = self._divide(found.rows)
        if not body:
            raise ProblemError("there are no rows of numbers in it.")
        if header and self.delimiter:
            self._require_no_wider(header, body)
        used = sorted({n for row in body for n, cell in enumerate(row.cells) if cell != ""})
        # A column with a heading counts even if it is empty: its values are missing.
        used = sorted({*used, *(n for n, cell in enumerate(header or []) if self._meaning(cell))})
        self.header = [str(cell) for cell in _picked(header, used)] if header else None
        self.rows = [Row(row.number, _picked(row.cells, used)) for row in body]
        self._letters = used
        # Semicolons are a sign of a country where 1.234 may be a thousand and more.
        usual = None if self.delimiter == ";" else "."
        self._numerals = Numerals((c for row in body for c in row.cells), decimal, usual)

    @property
    def width(self) -> int:
        return len(self._letters)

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
        places, unknown = self._by_heading(self.header, wanted)
        missing = [name for name in required if name not in places]
        # A column with a heading of the user's own is placed only if nothing else can be meant.
        if len(unknown) == len(missing):
            return places | dict(zip(missing, unknown, strict=True))
        if missing or any(self.is_numeric(n) for n in unknown if len(places) < len(wanted)):
            raise ProblemError(
                f"cannot tell the columns from the header {shown(self.header)}. "
                f"Head them {layout}, and remove other columns of numbers."
            )
        return places

    def has(self, column: str) -> bool:
        """Whether the header names ``column``."""
        return any(self._meaning(text) == column for text in self.header or [])

    def cells(self, column: int) -> list[Cell]:
        return [row.cells[column] for row in self.rows]

    def is_numeric(self, column: int) -> bool:
        return any(map(is_numeral, self.cells(column)))

    def numbers(self, column: int) -> np.ndarray:
        numbers = np.empty(len(self.rows))
        for row, cell in enumerate(self.cells(column)):
            try:
                numbers[row] = self._numerals.read(cell)
            except ProblemError as error:
                raise self.refusal(row, column, str(error)) from None
        return numbers

    def require(self, column: int, good: np.ndarray, rule: str) -> None:
        """Raise at the first row that is not ``good``."""
        if not good.all():
            row = int(np.argmin(good))
            raise self.refusal(row, column, f"{rule}, not {self.rows[row].cells[column]}.")

    def place(self, row: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {self.rows[row].number}"

    def refusal(self, row: int, column: int, message: str) -> ProblemError:
        heading = self.header[column] if self.header else ""
        name = shown(heading) if heading else self._letters[column] + 1
        return ProblemError(f"{self.place(row)}, column {name}: {message}")

    def _divide(self, rows: list[Row]) -> tuple[list[Cell] | None, list[Row]]:
        """The header and the body. Only a known header lets a title above it hold numbers."""
        start, known, header = None, 0, None
        for n, row in enumerate(rows):
            cells = _uncommented(row)
            numerals = [is_numeral(cell) for cell in cells if cell != ""]
            if not any(numerals):
                count = len({self._meaning(cell) for cell in cells} - {None})
                if count > known:
                    start, known, header = n + 1, count, cells
            elif not _is_comment(row) and (sum(numerals) > 1 or known > 1):
                break
        if start is None:
            numeric = (not _is_comment(row) and any(map(is_numeral, row.cells)) for row in rows)
            start = next((n for n, found in enumerate(numeric) if found), len(rows))
            if 0 < start < len(rows) and _heads(rows[start - 1], rows[start]):
                header = rows[start - 1].cells
        # Files that were joined end to end repeat their header.
        body = [row for row in rows[start:] if not _is_comment(row) and row.cells != header]
        if body and known and all(re.fullmatch(r"(\[.*]|\(.*\))?", str(c)) for c in body[0].cells):
            del body[0]  # Units, under the headings.
        return header, body

    def _meaning(self, heading: Cell) -> str | None:
        without_unit = re.split(r"[(\[/]", canonical(str(heading)[:100]).casefold())[0]
        return self._meanings.get(" ".join(re.findall(r"[^\W_]+|±", without_unit)))

    def _by_heading(
        self, header: list[str], wanted: Sequence[str]
    ) -> tuple[dict[str, int], list[int]]:
        places: dict[str, int] = {}
        unknown = []
        for n, text in enumerate(header):
            meaning = self._meaning(text) or ""
            if meaning in places:
                raise ProblemError(
                    f"the columns {shown(header[places[meaning]])} and {shown(text)} "
                    f"both mean {meaning}. Remove or rename one."
                )
            if meaning in wanted:
                places[meaning] = n
            # pandas and R write the numbers of the rows first, under no heading.
            elif n or text:
                unknown.append(n)
        return places, unknown

    def _require_no_wider(self, header: list[Cell], body: list[Row]) -> None:
        for row in body:
            if any(map(is_numeral, row.cells[len(header) :])):
                raise ProblemError(
                    f"line {row.number} has {len(row.cells)} cells, and the header has "
                    f"{len(header)}.{self._comma_advice()}"
                )

    def _comma_advice(self) -> str:
        if self.delimiter != ",":
            return ""
        return ' If commas mark decimals, put semicolons between columns and set decimal to ",".'


def _is_comment(row: Row) -> bool:
    return isinstance(row.cells[0], str) and bool(_COMMENT.match(row.cells[0]))


def _uncommented(row: Row) -> list[Cell]:
    """``np.savetxt`` writes its header as a comment."""
    if not _is_comment(row):
        return row.cells
    first = str(row.cells[0]).lstrip("# ")
    return [first, *row.cells[1:]] if first else row.cells[1:]


def _heads(above: Row, first: Row) -> bool:
    """Whether ``above`` is a header in the user's own words, and not a title or a comment."""
    return not _is_comment(above) and len(above.cells) == len(first.cells) and all(above.cells[-2:])


def _picked(cells: list[Cell], columns: list[int]) -> list[Cell]:
    return [cells[n] if n < len(cells) else "" for n in columns]

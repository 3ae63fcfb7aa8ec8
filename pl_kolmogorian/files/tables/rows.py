"""The rows of a file before they have a meaning, and the limits on them."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from ...errors import ProblemError
from ...problem.messages import shown, suggestion
from ...problem.text.characters import plain_signs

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

"""A table that a problem file names, and the settings that say how to read it."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..problem.messages import located, shown
from ..problem.text.variables import Variables
from .tables.header import Headings
from .tables.numerals import is_numeral
from .tables.reader import TableFile
from .tables.table import Table
from .values import require_known

# Above this, a float no longer tells whole numbers apart.
_LARGEST_INDEX = 2**53


class Source:
    """``key = "name.csv"``, or ``key = {file = "name.csv", ...}`` with settings.

    Args:
        place: the key, with its table.
        value: what the key holds.
        folder: that of the problem file.
    """

    def __init__(self, place: str, value: object, folder: Path) -> None:
        self._place, self._key = place, place.rpartition(".")[2]
        self._settings: dict[str, Any] = value if isinstance(value, dict) else {"file": value}
        require_known(place, self._settings, ("file", "first_index", "decimal", "sheet"))
        self._name = self._settings.get("file")
        if not isinstance(self._name, str) or not self._name.strip():
            raise ProblemError(
                f'{place} must name a file, as in "{self._key}.csv" or '
                f'{{file = "{self._key}.csv"}}, not {shown(value)}.'
            )
        if not self._name.isprintable():
            raise ProblemError(
                f"{place}: the file name {shown(self._name)} has a control character. "
                "TOML reads \\n and \\t as such, so write / between folders."
            )
        self._path = folder / self._name.strip().replace("\\", "/")
        first = self._settings.get("first_index")
        if first is not None and (isinstance(first, bool) or first not in (0, 1, "0", "1")):
            raise ProblemError(f"{place}.first_index must be 0 or 1, not {shown(first)}.")
        self._first = None if first is None else int(first)

    def located(self) -> AbstractContextManager[None]:
        return located(f"{self._place}: {self._path}: ")

    def read(self, headings: Headings, has_start: bool = True) -> TableFile:
        decimal, sheet = self._settings.get("decimal"), self._settings.get("sheet")
        return TableFile(
            self._path, self._key, headings, decimal=decimal, sheet=sheet, has_start=has_start
        )

    def setting(self, key: str, value: str) -> str:
        """The line that gives this file a setting."""
        return f'{self._key} = {{file = "{self._name}", {key} = {value}}}'

    @property
    def settles_commas(self) -> bool:
        """Whether the settings tell a decimal comma from one after an index."""
        return "decimal" in self._settings or self._first is not None

    def indices(
        self, table: Table, columns: Sequence[int], variables: Variables | None, size: int | None
    ) -> np.ndarray:
        """Distinct rows of indices from 0, out of columns that hold numbers or else names."""
        if variables is not None and not is_numeral(table.rows[0].cells[columns[0]]):
            _require_none_lost(table, variables)
            indices = np.column_stack([_by_name(table, column, variables) for column in columns])
        else:
            indices = self._by_number(table, columns, size)
        seen: dict[tuple[int, ...], int] = {}
        for row, key in enumerate(map(tuple, indices.tolist())):
            if (earlier := seen.setdefault(key, row)) != row:
                raise ProblemError(
                    f"{table.place(row)} gives the same entry as {table.place(earlier)}. "
                    "Add them up, or remove one."
                )
        return indices

    def _by_number(self, table: Table, columns: Sequence[int], size: int | None) -> np.ndarray:
        given = np.column_stack([table.numbers(column) for column in columns])
        for column, numbers in zip(columns, given.T, strict=True):
            whole = (numbers % 1 == 0) & (numbers >= 0) & (numbers < _LARGEST_INDEX)
            table.require(column, whole, "an index must be a whole number, 0 or more")
        first = self._first_index(int(given.min()), int(given.max()), size)
        last = _LARGEST_INDEX if size is None else first + size - 1
        span = f"start at {first}" if size is None else f"be {first} to {last}"
        for column, numbers in zip(columns, given.T, strict=True):
            table.require(column, (first <= numbers) & (numbers <= last), f"indices must {span}")
        return given.astype(int) - first

    def _first_index(self, lowest: int, highest: int, size: int | None) -> int:
        if self._first is not None:
            return self._first
        if lowest == 0:
            return 0
        if size is not None and highest >= size:
            return 1
        raise ProblemError(
            f"the indices are ambiguous: they run from {lowest} to {highest}, and may count from 0 "
            f"or from 1. Set first_index, as in {self.setting('first_index', '1')}."
        )


def _by_name(table: Table, column: int, variables: Variables) -> list[int]:
    indices = []
    for row, cell in enumerate(table.take(column)):
        try:
            indices.append(variables.index(str(cell)))
        except ProblemError as error:
            raise table.refusal(row, column, str(error)) from None
    return indices


def _require_none_lost(table: Table, variables: Variables) -> None:
    """A first row of names whose value is missing or mistyped looks just like a title."""
    for row in table.titles:
        if (name := str(row.cells[0])) in variables:
            raise ProblemError(f"{table.unit} {row.number}: {name} has no number beside it.")

"""The tables that a problem file names, and the settings that say how to read them.

The tensor ``c`` comes from rows ``i, j, k, value`` or from a dense array. The start ``x`` is held
in a table of its own, or is written in the problem file.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..numerics import memory
from ..problem import checks
from ..problem.checks import located, shown
from ..problem.sde import Entries
from ..problem.text.variables import Variables
from .tables.cells import is_numeral
from .tables.reader import TableFile
from .tables.table import DataTable, Headings
from .toml import Values, require_known

# Above this, a float no longer tells whole numbers apart.
_LARGEST_INDEX = 2**53
_TENSOR_HEADINGS = {
    "i": ("i",),
    "j": ("j",),
    "k": ("k",),
    "value": ("value", "values", "coefficient", "coefficients", "c", "c ijk", "cijk"),
}
_START_HEADINGS = {
    "variable": ("variable", "variables", "name", "index", "i", "mode"),
    "value": ("value", "values", "initial", "initial value", "initial state"),
}


class TableSource:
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
        self,
        table: DataTable,
        columns: Sequence[int],
        variables: Variables | None,
        size: int | None,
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

    def _by_number(self, table: DataTable, columns: Sequence[int], size: int | None) -> np.ndarray:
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


def _by_name(table: DataTable, column: int, variables: Variables) -> list[int]:
    indices = []
    for row, cell in enumerate(table.take(column)):
        try:
            indices.append(variables.index(str(cell)))
        except ProblemError as error:
            raise table.refusal(row, column, str(error)) from None
    return indices


def _require_none_lost(table: DataTable, variables: Variables) -> None:
    """A first row of names whose value is missing or mistyped looks just like a title."""
    for row in table.titles:
        if (name := str(row.cells[0])) in variables:
            raise ProblemError(f"{table.unit} {row.number}: {name} has no number beside it.")


def read_coefficients(
    source: TableSource, variables: Variables | None, size: int | None, has_start: bool
) -> tuple[Entries, int]:
    """The entries and ``N``. Unless ``size`` is given, the highest index sets it."""
    with source.located(), source.read(_TENSOR_HEADINGS, has_start) as table:
        if isinstance(table, np.ndarray):
            return _dense(table, size), len(table)
        columns = table.columns(list(_TENSOR_HEADINGS))
        if variables is None and not table.is_numeric(columns["i"]):
            raise ProblemError(
                "the indices are not numbers. If they are names, list them in model.variables."
            )
        indices = source.indices(table, [columns[axis] for axis in "ijk"], variables, size)
        size = int(indices.max()) + 1 if size is None else size
        # The names that the rest of the file may use take far more room than the numbers.
        what = f"An equation in {memory.count(size)} variables"
        memory.require(400 * size, what, "Check the highest index, and model.size.")
        return Entries(indices, table.numbers(columns["value"])), size


def _dense(array: np.ndarray, size: int | None) -> Entries:
    if array.shape != (len(array) if size is None else size,) * 3 or not array.size:
        count = "" if size is None else f" with N = {size}"
        raise ProblemError(f"the array must have shape (N, N, N){count}, not {array.shape}.")
    # Eight bytes a number, and ten times that for each nonzero while the tensor is sorted.
    needed = 16 * array.size + 200 * int(np.count_nonzero(array))
    memory.require(needed, "The tensor", "Leave out the entries that are only rounding.")
    dense = checks.finite_array("coefficients", array)
    return Entries(np.argwhere(dense), dense[dense != 0])


def read_initial(value: object, variables: Variables, values: Values, folder: Path) -> object:
    size = len(variables.names)
    if _names_a_file(value, variables):
        source = TableSource("initial", value, folder)
        with source.located(), source.read(_START_HEADINGS) as table:
            return _from_table(table, source, variables.in_any_case())
    if isinstance(value, dict):
        return values.by_variable("initial", value, variables)
    if not isinstance(value, list) or len(value) != size:
        found = f"a list of {len(value)}" if isinstance(value, list) else shown(value)
        raise ProblemError(
            "initial must be a file's name, a table by variable, "
            f"or a list of {size} numbers, not {found}."
        )
    return values.numbers("initial", value)


def _names_a_file(value: object, variables: Variables) -> bool:
    if isinstance(value, dict):
        return "file" in value and "file" not in variables
    return isinstance(value, str)


def _from_table(table: DataTable | np.ndarray, source: TableSource, variables: Variables) -> object:
    size = len(variables.names)
    if isinstance(table, np.ndarray):
        raise ProblemError(f"the array must have shape ({size},), not {table.shape}.")
    header, values = table.header or [], table.find("value")
    named = [name in variables for name in header]
    # Above a column of several numbers, x is the whole vector.
    if table.width == 1 and len(table.rows) > 1:
        return _one_each(table.numbers(0), size)
    if any(named) and (all(named) or values is table.find("variable") is None):
        return _under_names(table, header, variables)
    # Two numbers alone are an index and a value, unless there are two variables.
    bare_row = len(table.rows) == 1 and not header and table.is_numeric(0)
    if table.width == 1 or (bare_row and (table.width > 2 or size == 2)):
        return _one_each(_row(table, range(table.width)), size)
    if values is not None and not any(
        table.is_numeric(n) or any(str(cell) in variables for cell in table.cells(n))
        for n in {*range(table.width)} - {values}
    ):
        return _one_each(table.numbers(values), size)
    return _by_variable(table, source, variables)


def _one_each(numbers: np.ndarray, size: int) -> np.ndarray:
    if len(numbers) != size:
        raise ProblemError(
            f"it has {len(numbers)} numbers, and there are {size} variables. "
            "Give a number for each, or the columns variable and value."
        )
    return numbers


def _under_names(table: DataTable, header: list[str], variables: Variables) -> dict[int, float]:
    # Notes, and the unnamed row numbers of pandas, are left out.
    kept = [n for n, name in enumerate(header) if name in variables or table.is_numeric(n)]
    kept = [n for n in kept if n or header[n]]
    with located("the header must name variables: "):
        indices = [variables.index(header[n]) for n in kept]
    if len(set(indices)) < len(indices):
        raise ProblemError(f"the header {shown(header)} names a variable twice.")
    numbers = _row(table, kept)
    if len(table.rows) > 1:
        raise ProblemError(f"{table.place(1)}: a header of variables takes one row of numbers.")
    return _scattered(indices, numbers)


def _by_variable(table: DataTable, source: TableSource, variables: Variables) -> dict[int, float]:
    size = len(variables.names)
    if _may_be_one_column(table, size) and not source.settles_commas:
        comma, first = source.setting("decimal", '","'), source.setting("first_index", "0")
        raise ProblemError(
            f"the commas are ambiguous: {','.join(map(str, table.rows[0].cells))} may be one "
            f"number, or an index and a value. Write {comma}, or else {first}."
        )
    columns = table.columns(list(_START_HEADINGS))
    indices = source.indices(table, [columns["variable"]], variables, size)
    return _scattered(indices[:, 0], table.numbers(columns["value"]))


def _may_be_one_column(table: DataTable, size: int) -> bool:
    lines = (",".join(map(str, row.cells)) for row in table.rows)
    bare = table.delimiter == "," and table.header is None and len(table.rows) == size
    return bare and all(re.fullmatch(r"[-+]?\d+,(\d+([eE][-+]?\d+)?)?", line) for line in lines)


def _row(table: DataTable, columns: Iterable[int]) -> np.ndarray:
    return np.concatenate([table.numbers(column) for column in columns])


def _scattered(indices: Iterable[int], numbers: np.ndarray) -> dict[int, float]:
    return dict(zip(map(int, indices), numbers.tolist(), strict=True))

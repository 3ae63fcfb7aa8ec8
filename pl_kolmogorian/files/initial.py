"""The start ``x``, written in the problem file or held in a table of its own."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..errors import ProblemError
from ..problem.messages import located, shown
from ..problem.text.variables import Variables
from .source import Source
from .tables.table import Table
from .values import Values

_HEADINGS = {
    "variable": ("variable", "variables", "name", "index", "i", "mode"),
    "value": ("value", "values", "initial", "initial value", "initial state"),
}


def read_initial(value: object, variables: Variables, values: Values, folder: Path) -> object:
    size = len(variables.names)
    if _names_a_file(value, variables):
        source = Source("initial", value, folder)
        with source.located(), source.read(_HEADINGS) as table:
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


def _from_table(table: Table | np.ndarray, source: Source, variables: Variables) -> object:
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


def _under_names(table: Table, header: list[str], variables: Variables) -> dict[int, float]:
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


def _by_variable(table: Table, source: Source, variables: Variables) -> dict[int, float]:
    size = len(variables.names)
    if _may_be_one_column(table, size) and not source.settles_commas:
        comma, first = source.setting("decimal", '","'), source.setting("first_index", "0")
        raise ProblemError(
            f"the commas are ambiguous: {','.join(map(str, table.rows[0].cells))} may be one "
            f"number, or an index and a value. Write {comma}, or else {first}."
        )
    columns = table.columns(list(_HEADINGS))
    indices = source.indices(table, [columns["variable"]], variables, size)
    return _scattered(indices[:, 0], table.numbers(columns["value"]))


def _may_be_one_column(table: Table, size: int) -> bool:
    lines = (",".join(map(str, row.cells)) for row in table.rows)
    bare = table.delimiter == "," and table.header is None and len(table.rows) == size
    return bare and all(re.fullmatch(r"[-+]?\d+,(\d+([eE][-+]?\d+)?)?", line) for line in lines)


def _row(table: Table, columns: Iterable[int]) -> np.ndarray:
    return np.concatenate([table.numbers(column) for column in columns])


def _scattered(indices: Iterable[int], numbers: np.ndarray) -> dict[int, float]:
    return dict(zip(map(int, indices), numbers.tolist(), strict=True))

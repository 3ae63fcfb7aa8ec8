"""The tensor ``c``, from rows ``i, j, k, value`` or from a dense array."""

import numpy as np

from ..errors import ProblemError
from ..numerics import memory
from ..problem import checks
from ..problem.sde import Entries
from ..problem.text.variables import Variables
from .source import Source

_HEADINGS = {
    "i": ("i",),
    "j": ("j",),
    "k": ("k",),
    "value": ("value", "values", "coefficient", "coefficients", "c", "c ijk", "cijk"),
}


def read_coefficients(
    source: Source, variables: Variables | None, size: int | None, has_start: bool
) -> tuple[Entries, int]:
    """The entries and ``N``. Unless ``size`` is given, the highest index sets it."""
    with source.located(), source.read(_HEADINGS, has_start) as table:
        if isinstance(table, np.ndarray):
            return _dense(table, size), len(table)
        columns = table.columns(list(_HEADINGS))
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

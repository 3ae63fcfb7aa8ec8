"""Results as plain text, for people to read."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..problem.result import Result

COSTS = ("qubits", "queries", "circuits")
#: Stands for an error or a cost that a method does not have.
ABSENT = "-"


def page(*blocks: str) -> str:
    return "\n\n".join(block for block in blocks if block)


def fields(rows: Mapping[str, object]) -> str:
    """A name and a value on each line."""
    width = max(map(len, rows), default=0)
    return "\n".join(f"{name:<{width}}  {value}" for name, value in rows.items())


def table(
    columns: Mapping[str, Sequence[str]], align: Callable[[str, int], str] = str.rjust
) -> str:
    """Columns under their headings. The first labels the rows, and the rest follow ``align``."""
    cells = [[heading, *column] for heading, column in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    return "\n".join(
        "  ".join([label.ljust(widths[0]), *map(align, row, widths[1:])]).rstrip()
        for label, *row in zip(*cells, strict=True)
    )


def value_style(*results: Result) -> str:
    """One format for all the values, so that their digits line up."""
    largest = max(np.abs(result.value).max() for result in results)
    return ".8f" if largest == 0 or 1e-3 <= largest < 1e5 else ".6e"

"""Results as plain text for people to read, and as JSON for programs."""

import argparse
import dataclasses
import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import __version__
from ..lchs.grid import Grid
from ..methods.method import Method
from ..problem.result import Result, Values

COSTS = ("qubits", "queries", "circuits")
#: Stands for an error or a cost that a method does not have.
ABSENT = "-"
FORMAT = 1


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


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object, not tables")


def record(name: str, result: Result) -> dict[str, object]:
    return {
        "method": name,
        "settings": settings_of(result.method)
        | ({"encoding": result.encoding} if result.encoding else {})
        | ({"device": result.device} if result.device else {}),
        "time": numbers(result.time),
        "value": numbers(result.value),
        "raw_value": numbers(result.raw_value),
        "errors": {source: numbers(error) for source, error in result.errors.items()},
        "qubits": result.qubits,
        "queries": result.queries,
        "circuits": result.circuits,
        "shots": result.shots,
        "frame": result.frame,
        "closure": numbers(result.closure),
        "amplification": numbers(result.amplification),
    }


def document(**fields: object) -> str:
    """One object, in ASCII, which reads the same under every terminal's encoding."""
    whole = {"format": FORMAT, "version": __version__, **fields}
    return json.dumps(whole, indent=2, allow_nan=False, default=_plain)


def settings_of(method: Any) -> dict[str, object]:
    # Not asdict, which would copy an executor.
    return {field.name: getattr(method, field.name) for field in dataclasses.fields(method)}


def numbers(values: Values | None) -> object:
    if isinstance(values, np.ndarray) and values.ndim:
        return [numbers(value) for value in values]
    # Strict JSON has no NaN and no infinity.
    return float(values) if values is not None and math.isfinite(values) else None


def _plain(value: np.generic | Grid | Method) -> object:
    if isinstance(value, Method):
        return settings_of(value)
    return value.as_json() if isinstance(value, Grid) else value.item()

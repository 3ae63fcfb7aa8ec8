"""Results as JSON, for programs to read."""

import argparse
import dataclasses
import json
import math
from typing import Any

import numpy as np

from .. import __version__
from ..lchs.grid import Grid
from ..methods.method import Method
from ..problem.result import Result, Values

FORMAT = 1


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object, not tables")


def record(name: str, result: Result) -> dict[str, object]:
    return {
        "method": name,
        "settings": settings_of(result.method)
        | ({"encoding": result.encoding} if result.encoding else {}),
        "time": _numbers(result.time),
        "value": _numbers(result.value),
        "raw_value": _numbers(result.raw_value),
        "errors": {source: _numbers(error) for source, error in result.errors.items()},
        "qubits": result.qubits,
        "queries": result.queries,
        "circuits": result.circuits,
        "shots": result.shots,
        "frame": result.frame,
        "closure": _numbers(result.closure),
        "amplification": _numbers(result.amplification),
    }


def document(**fields: object) -> str:
    """One object, in ASCII, which reads the same under every terminal's encoding."""
    whole = {"format": FORMAT, "version": __version__, **fields}
    return json.dumps(whole, indent=2, allow_nan=False, default=_plain)


def settings_of(method: Any) -> dict[str, object]:
    # Not asdict, which would copy an executor.
    return {field.name: getattr(method, field.name) for field in dataclasses.fields(method)}


def _numbers(values: Values | None) -> object:
    if isinstance(values, np.ndarray) and values.ndim:
        return [_numbers(value) for value in values]
    # Strict JSON has no NaN and no infinity.
    return float(values) if values is not None and math.isfinite(values) else None


def _plain(value: np.generic | Grid | Method) -> object:
    if isinstance(value, Method):
        return settings_of(value)
    return value.as_json() if isinstance(value, Grid) else value.item()

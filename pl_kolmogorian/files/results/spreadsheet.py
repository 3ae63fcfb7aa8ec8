"""A result as CSV: a row for each time, which also says where its numbers came from."""

import csv
import io
import json
import re
from typing import Any

import numpy as np

from ...problem.result import Result
from . import codec

# A spreadsheet keeps fifteen digits of a number, and a seed needs all of its own.
_LONGEST_NUMBER = 10**15
# Formulas, and whatever else a spreadsheet would turn into a number, a date or a truth value.
_NOT_LEFT_ALONE = re.compile(
    r"[\W\d]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/. ]?\d+$",
    re.IGNORECASE,
)
# Where lists are separated by semicolons, a spreadsheet starts a new cell at one, even in quotes.
_FORMULA_INSIDE = re.compile(r'([;\t\r\n])(?=[\s"]*[=+\-@])')


def as_csv(result: Result, version: str) -> str:
    name, settings = codec.described(result.method)
    others = codec.fields(result)
    columns = {key: others.pop(key) for key in ("time", "value")}
    for source, error in others.pop("errors").items():
        columns[f"{source}_error"] = "unknown" if error is None else error
    columns |= others | {"method": name, "version": f"pl_kolmogorian {version}"}
    columns |= {f"method.{key}": value for key, value in settings.items()}
    writer = csv.writer(file := io.StringIO())
    writer.writerow(map(_text, columns))
    count = np.size(result.time)
    writer.writerows(zip(*(_cells(key, x, count) for key, x in columns.items()), strict=True))
    # Without a byte-order mark, Excel takes the file to be in the local code page.
    return "\ufeff" * (not file.getvalue().isascii()) + file.getvalue()


def _cells(key: str, value: object, count: int) -> list[object]:
    if isinstance(value, np.ndarray) and value.shape == (count,) and "." not in key:
        return value.tolist()
    return [_cell(value)] * count


def _cell(value: Any) -> float | str | None:
    match stored := codec.encode(value):
        case int() if abs(stored) >= _LONGEST_NUMBER:
            return _text(str(stored))
        case None | int() | float():
            return stored
        case str(text) | {"$": "object" | "path", "name": text}:
            return _text(text)
        case {"$": "float"}:
            return float(value)
        case {"$": "grid" | "method"}:
            return _text(repr(value))
        case {"$": "tuple" | "list" | "array", "items": stored}:
            if all(isinstance(item, str) for item in stored):
                return _text(" ".join(stored))
    return _text(json.dumps(stored, ensure_ascii=False))


def _text(text: str) -> str:
    """``text`` with an apostrophe wherever a spreadsheet would otherwise interpret it."""
    text = _FORMULA_INSIDE.sub(r"\1'", text).encode(errors="backslashreplace").decode()
    return f"'{text}" if _NOT_LEFT_ALONE.match(text) else text

"""Octave's text format, which its ``save`` writes by default, and packs under ``-zip``.

A variable is a name, a type, further lines of the form ``# key: value``, and its numbers. The
members of a cell array or a struct follow it, in the same form.
"""

import math
import re
from collections import deque
from typing import Any

import numpy as np
import scipy.sparse

from ....errors import ProblemError
from .values import Skipped, cell_array

_START = re.compile(r"^# name: (.*)\n# type: (?:global )?(.*)\n", re.MULTILINE)
_DENSE = re.compile(r"bool|(?:(?:float|complex|bool|u?int\d+|diagonal) )*(?:scalar|matrix)")


def read_octave(text: str) -> dict[str, Any]:
    parts = deque(_START.split(text.replace("\r\n", "\n"))[1:])
    if not parts:
        raise ProblemError("it is a text file of Octave's that holds no variable.")
    variables = []
    while parts:
        variables.append(_variable(parts))
    return dict(variables)


def _variable(parts: deque[str]) -> tuple[str, Any]:
    """Takes the next from ``parts``, with its members."""
    name, kind, body = parts.popleft(), parts.popleft(), parts.popleft()
    if kind in ("string", "sq_string"):
        return name, np.array(re.findall(r"^# length: \d+\n(.*)", body, re.MULTILINE))
    sizes = {key: int(n) for key, n in re.findall(r"^# (\w+): (\d+)$", body, re.MULTILINE)}
    words = re.sub(r"(?m)^#.*", "", body).split()
    shape: tuple[int, ...] = (sizes.get("rows", 1), sizes.get("columns", 1))
    if axes := sizes.get("ndims"):
        shape, words = tuple(map(int, words[:axes])), words[axes:]
    count = math.prod(shape) if kind == "cell" else sizes.get("length", 0)
    members = [_variable(parts) for _ in range(count)]
    if kind == "cell":
        return name, cell_array([value for _, value in members])
    if kind == "scalar struct":
        return name, dict(members)
    if kind.startswith("sparse "):
        rows, columns, values = _numbers(words).reshape(sizes["nnz"], 3).T
        places = rows.real.astype(int) - 1, columns.real.astype(int) - 1
        return name, scipy.sparse.coo_array((values, places), shape)
    if not _DENSE.fullmatch(kind):
        return name, Skipped(f"of Octave's type {kind!r}", shape)
    if "diagonal" in kind:
        places = (np.arange(min(shape)),) * 2
        return name, scipy.sparse.coo_array((_numbers(words), places), shape)
    return name, _numbers(words).reshape(shape, order="F" if axes else "C")


def _numbers(words: list[str]) -> np.ndarray:
    return np.array([_number(word.replace("NA", "NaN")) for word in words])


def _number(word: str) -> complex:
    return complex(*map(float, word[1:-1].split(","))) if word[0] == "(" else float(word)

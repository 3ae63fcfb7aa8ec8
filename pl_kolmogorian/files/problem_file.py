"""A ``Problem`` from a TOML file."""

import os
from collections import Counter
from pathlib import Path
from typing import Any

from ..problem import checks
from ..problem.errors import ProblemError
from ..problem.observables import Observable
from ..problem.problem import Problem
from .messages import located, shown
from .model import read_model
from .text import decode, read_bytes
from .toml import parse_toml
from .values import TOP_KEYS, Values, require_known, require_table
from .variables import Variables

FORMAT = 1
MAX_BYTES = 8 * 2**20

_REQUIRED = {"time": "time = 1.0", "observable": 'observable = "x"', "model": "a [model] table"}


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file. Its expressions are parsed, and never run as Python.

    Raises:
        ProblemError: the file cannot be read, or is wrong. The message names it, and the place.
        TooLargeError: a named model would not fit in memory.

    >>> load_problem("examples/triad.toml").sde.names
    ('x', 'y', 'z')
    """
    checks.instance("path", path, (str, os.PathLike), "the path of a problem file")
    with located(f"{os.fspath(path)}: "):
        data = read_bytes(Path(path), MAX_BYTES, "Put the coefficients in a file of their own.")
        return _problem(parse_toml(decode(data)))


def _problem(document: dict[str, Any]) -> Problem:
    # The version comes first: a newer file may well have keys that are unknown here.
    if "format" in document:
        _require_format(document["format"])
    require_known("", document, TOP_KEYS)
    for key, example in {"format": f"format = {FORMAT}", **_REQUIRED}.items():
        if key not in document:
            where = "" if key == "model" else " at the top, above the first [table]"
            raise ProblemError(f"{key} is missing. Add {example}{where}.")
    values = Values()
    sde, variables = read_model(require_table("model", document["model"]), values)
    terms = values.polynomial("observable", document["observable"], variables)
    observable = Observable({tuple(Counter(term).items()): w for term, w in terms.items()})
    initial = _initial(document.get("initial", {}), variables, values)
    return Problem(sde, observable, initial, values.numbers("time", document["time"]))


def _require_format(version: Any) -> None:
    if isinstance(version, str) and version.strip() == str(FORMAT):
        return
    if type(version) in (int, float) and version == FORMAT:
        return
    if type(version) is int and version > FORMAT:
        raise ProblemError(
            f"format is {shown(version)}, which is newer than this pl_kolmogorian: "
            f"it reads format {FORMAT}. Upgrade the package."
        )
    raise ProblemError(f"format must be {FORMAT}, not {shown(version)}.")


def _initial(value: Any, variables: Variables, values: Values) -> Any:
    if isinstance(value, dict):
        return values.by_variable("initial", value, variables)
    size = len(variables.names)
    if not isinstance(value, list) or len(value) != size:
        found = f"a list of {len(value)}" if isinstance(value, list) else shown(value)
        raise ProblemError(
            f"initial must be a table by variable, or a list of {size} numbers, not {found}."
        )
    return values.numbers("initial", value)

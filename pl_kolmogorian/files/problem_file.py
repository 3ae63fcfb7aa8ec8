"""A ``Problem`` from a TOML file."""

import os
from pathlib import Path
from typing import Any

from ..problem import checks
from ..problem.errors import ProblemError
from ..problem.messages import located, shown
from ..problem.problem import Problem
from .initial import read_initial
from .model import read_model
from .observable import read_observable
from .text import decode, read_bytes
from .toml import parse_toml
from .values import TOP_KEYS, Values, require_known, require_table

FORMAT = 1
MAX_BYTES = 8 * 2**20

_REQUIRED = {"time": "time = 1.0", "observable": 'observable = "x"', "model": "a [model] table"}


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file. Its expressions are parsed, and never run as Python.

    The tables that it names are looked for from its own folder.

    Raises:
        ProblemError: the file cannot be read, or is wrong. The message names it, and the place.
        TooLargeError: the equation would not fit in memory.

    >>> load_problem("examples/triad.toml").sde.names
    ('x', 'y', 'z')
    """
    checks.instance("path", path, (str, os.PathLike), "the path of a problem file")
    with located(f"{os.fspath(path)}: "):
        data = read_bytes(Path(path), MAX_BYTES, "Put the coefficients in a file of their own.")
        return _problem(parse_toml(decode(data)), Path(path).parent)


def _problem(document: dict[str, Any], folder: Path) -> Problem:
    # The version comes first: a newer file may well have keys that are unknown here.
    if "format" in document:
        _require_format(document["format"])
    require_known("", document, TOP_KEYS)
    for key, example in {"format": f"format = {FORMAT}", **_REQUIRED}.items():
        if key not in document:
            where = "" if key == "model" else " at the top, above the first [table]"
            raise ProblemError(f"{key} is missing. Add {example}{where}.")
    values = Values()
    sde, variables = read_model(require_table("model", document["model"]), values, folder)
    observable = read_observable(document["observable"], sde, variables, values)
    initial = read_initial(document.get("initial", {}), variables, values, folder)
    if (variance := document.get("initial_variance")) is not None:
        variance = values.for_each(
            "initial_variance", variance, variables, "variance", checks.nonnegative
        )
    return Problem(sde, observable, initial, values.numbers("time", document["time"]), variance)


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

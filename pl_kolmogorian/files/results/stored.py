"""Save a result, and read it back."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import ProblemError
from ...methods.method import Method
from ...numerics.storage import (
    PathLike,
    read_record,
    require_writable,
    write_atomically,
    write_record,
)
from ...problem import checks
from ...problem.messages import located, shown
from ...problem.result import Result
from ...problem.version import __version__
from . import codec
from .spreadsheet import as_csv

KIND, FORMAT = "result", 1
MAX_BYTES = 256 * 2**20


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class StoredResult(Result):
    """A result from a file. ``version`` is the release that first saved it."""

    version: str = dataclasses.field(kw_only=True)


def require_result_path(path: PathLike) -> None:
    """Raise, before any work, if ``save_result`` could not write to ``path``."""
    checks.instance("path", path, (str, os.PathLike), "the path of a .json or .csv file")
    if Path(path).suffix.lower() not in (".json", ".csv"):
        raise ProblemError(f"{path}: the name of a result's file must end in .json or .csv.")
    require_writable(path)


def save_result(result: Result, path: PathLike) -> None:
    """Write ``result`` with its method, settings, seed and this package's version.

    A ``.json`` file can be read back by ``load_result``. A ``.csv`` file is an export, with a row
    for each time. An existing file is replaced in one step. Of a setting that is a live object,
    such as a device, only the name is written.

    Raises:
        ProblemError: the name has another ending, or the file cannot be written.
    """
    checks.instance("result", result, Result, "a Result, as solve returns")
    require_result_path(path)
    version = getattr(result, "version", __version__)
    if Path(path).suffix.lower() == ".csv":
        write_atomically(path, as_csv(result, version))
        return
    about = {"version": version, "seed": getattr(result.method, "seed", None)}
    write_record(path, KIND, FORMAT, codec.encode(about | codec.fields(result)))


def load_result(path: PathLike) -> Result:
    """Read a ``.json`` file that ``save_result`` wrote, in this release or an earlier one.

    The result also has ``version``, the release that saved it. If its method held a live object,
    the method shows its settings but cannot be run again.

    Raises:
        ProblemError: the file cannot be read, is damaged, or has a newer format.
    """
    checks.instance("path", path, (str, os.PathLike), "the path of a .json file")
    if Path(path).suffix.lower() == ".csv":
        raise ProblemError(f"{path}: a .csv file is only an export. Save as .json to load again.")
    if os.path.isfile(path) and os.path.getsize(path) > MAX_BYTES:
        raise ProblemError(f"{path}: the file is over the limit of {MAX_BYTES >> 20} MiB.")
    record = read_record(path, KIND, FORMAT)
    with located(f"{path}: "):
        found = {}
        # A field that a later release added keeps its default, and one that it dropped is unread.
        for field in dataclasses.fields(StoredResult):
            if field.name in record:
                found[field.name] = _decoded(field.name, record[field.name])
            elif field.default is field.default_factory is dataclasses.MISSING:
                raise ProblemError(f"{field.name} is missing.")
        _require_consistent(found)
        return StoredResult(**found)


def _decoded(key: str, stored: object) -> Any:
    try:
        with located(f"{key}: "):
            return codec.decode(stored)
    except ProblemError:
        raise
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise ProblemError(f"{key} is damaged.") from None


def _require_consistent(found: dict[str, Any]) -> None:
    checks.instance("method", found["method"], Method, "a method with its settings")
    checks.instance("errors", found["errors"], dict, "an object with an entry for each source")
    checks.instance("version", found["version"], str, "text")
    shape = checks.nonnegative_array("time", found["time"]).shape
    known = {f"errors.{source}": e for source, e in found["errors"].items() if e is not None}
    for key, numbers in {"value": found["value"], **known}.items():
        if type(numbers) not in (int, float, np.ndarray) or np.shape(numbers) != shape:
            raise ProblemError(f"{key} must have a number for each time, not {shown(numbers)}.")

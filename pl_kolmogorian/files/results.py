"""Save a result as versioned, strict JSON, and read it back. Or export it as CSV.

In JSON, an array of floats is a list, and a mapping with text keys is an object. Whatever else JSON
lacks is an object whose ``"$"`` key says what it is. These forms are part of the stored format:
add to them, and never change one.

The CSV has a row for each time, which also says where its numbers came from.
"""

import csv
import dataclasses
import io
import json
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..lchs.grid import Grid
from ..methods.active_modes import ActiveModes
from ..methods.density import Density
from ..methods.fock import Fock
from ..methods.method import Method
from ..methods.monte_carlo import MonteCarlo
from ..methods.paths import Paths
from ..methods.qdrift import QDrift
from ..methods.quantum import Quantum
from ..numerics.arrays import is_traced, plain
from ..numerics.storage import (
    PathLike,
    read_record,
    require_writable,
    write_atomically,
    write_record,
)
from ..problem import checks
from ..problem.checks import located, shown
from ..problem.problem import Problem
from ..problem.result import Result
from ..problem.version import __version__
from .laws import load_law, save_law

KIND, FORMAT = "result", 1
MAX_BYTES = 256 * 2**20
# A spreadsheet keeps fifteen digits of a number, and a seed needs all of its own.
_LONGEST_NUMBER = 10**15
# Formulas, and whatever else a spreadsheet would turn into a number, a date or a truth value.
_NOT_LEFT_ALONE = re.compile(
    r"[\W\d]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/. ]?\d+$",
    re.IGNORECASE,
)
# Where lists are separated by semicolons, a spreadsheet starts a new cell at one, even in quotes.
_FORMULA_INSIDE = re.compile(r'([;\t\r\n])(?=[\s"]*[=+\-@])')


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


def save_result(result: Result | Paths | Density, path: PathLike) -> None:
    """Write a result to a file, with its method, its seed and the version of this package.

    An existing file is replaced in one step, so an interruption cannot leave half a file. If a
    setting of the method is a live object, such as a device, only its name is written.

    Args:
        result: a ``Result``, a ``Paths`` or a ``Density``.
        path: the file to write, whose ending sets the format. ``load_result`` can read back a
            ``Result`` from ``.json``, and a ``Paths`` or a ``Density`` from ``.npz``. A ``.csv``
            file is only an export. It has a row for each time, or for each path or point at each
            time.

    Raises:
        ProblemError: the name has another ending, or the file cannot be written.

    Example:
        >>> import tempfile
        >>> from pathlib import Path
        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "z", [0.5, 0.5, 0], time=[0.5, 1.0])
        >>> result = plk.solve(problem, plk.Fock(cutoff=3))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     plk.save_result(result, Path(folder, "triad.csv"))
        ...     lines = Path(folder, "triad.csv").read_text().splitlines()
        >>> [line.split(",")[0] for line in lines]
        ['time', '0.5', '1.0']
    """
    if isinstance(result, Paths | Density):
        save_law(result, path)
        return
    checks.instance("result", result, Result, "a Result, as solve returns")
    require_result_path(path)
    version = getattr(result, "version", __version__)
    if Path(path).suffix.lower() == ".csv":
        write_atomically(path, _as_csv(result, version))
        return
    about = {"version": version, "seed": getattr(result.method, "seed", None)}
    write_record(path, KIND, FORMAT, _encode(about | _fields(result)))


def load_result(path: PathLike) -> Any:
    """Read a file that ``save_result`` wrote, in this release or an earlier one.

    Args:
        path: a ``.json`` or ``.npz`` file.

    Returns:
        A ``Result`` from a ``.json`` file, or a ``Paths`` or a ``Density`` from an ``.npz`` file.
        The ``Result`` also has ``version``, the release that saved it. If its method held a live
        object, such as a device, the method shows its settings but cannot be run again.

    Raises:
        ProblemError: the file cannot be read, is damaged, or has a newer format.

    Example:
        >>> import tempfile
        >>> from pathlib import Path
        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "z", initial=[0.5, 0.5, 0], time=1.0)
        >>> result = plk.solve(problem, plk.Fock(cutoff=3))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     plk.save_result(result, Path(folder, "triad.json"))
        ...     again = plk.load_result(Path(folder, "triad.json"))
        >>> again.value == result.value, again.method
        (True, Fock(cutoff=3.0))
    """
    checks.instance("path", path, (str, os.PathLike), "the path of a .json file")
    if Path(path).suffix.lower() == ".csv":
        raise ProblemError(f"{path}: a .csv file is only an export. Save as .json to load again.")
    if Path(path).suffix.lower() == ".npz":
        return load_law(path)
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
            return _decode(stored)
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


@dataclasses.dataclass(frozen=True, repr=False)
class Named:
    """Stands for a live object, such as a device, of which a file keeps only the name."""

    name: str

    def __repr__(self) -> str:
        return f"<{self.name}>"


@dataclasses.dataclass(frozen=True, repr=False)
class StoredMethod(Method):
    """A method that cannot be made again from its file. Its settings read as attributes."""

    _name: str
    _settings: Mapping[str, object]
    _cause: str = dataclasses.field(compare=False)

    def __getattr__(self, name: str) -> object:
        if name.startswith("_") or name not in self._settings:
            raise AttributeError(name)
        return self._settings[name]

    def described(self) -> tuple[str, Mapping[str, object]]:
        return self._name, self._settings

    def __repr__(self) -> str:
        given = (f"{key}={value!r}" for key, value in self._settings.items() if value is not None)
        return f"{self._name}({', '.join(given)})"

    def solve(self, problem: Problem) -> Result:
        raise ProblemError(
            f"This {self._name} was read from a file and cannot run again. {self._cause}"
        )


def _described(method: Method) -> tuple[str, Mapping[str, object]]:
    """The name of a method, and all of its settings."""
    if isinstance(method, StoredMethod):
        return method.described()
    return type(method).__name__, _fields(method)


def _fields(instance: Any) -> dict[str, Any]:
    return {f.name: getattr(instance, f.name) for f in dataclasses.fields(instance) if f.init}


def _name_of(live: object) -> str:
    """Never its ``repr``, in which a device might show an account or a token."""
    name = getattr(live, "name", None)
    return name if isinstance(name, str) else type(live).__name__


def _encode(value: Any) -> Any:
    value = plain(value) if is_traced(value) else value
    if isinstance(value, np.generic | np.ndarray) and not value.ndim:
        value = value.item()
    match value:
        case float() if not math.isfinite(value):
            return {"$": "float", "value": str(value)}
        case None | bool() | int() | float() | str():
            return value
        case np.ndarray() if value.dtype.kind == "f":
            return [_encode(item) for item in value]
        case np.ndarray() if value.dtype.kind in "iub":
            return {"$": "array", "items": value.tolist()}
        case tuple() | list():
            kind = "tuple" if isinstance(value, tuple) else "list"
            return {"$": kind, "items": [_encode(item) for item in value]}
        case Mapping() if all(isinstance(key, str) and key != "$" for key in value):
            return {key: _encode(item) for key, item in value.items()}
        case Mapping():
            return {"$": "mapping", "items": [_encode(pair) for pair in value.items()]}
        case os.PathLike():
            return {"$": "path", "name": os.fsdecode(value)}
        case Grid():
            parts = {"nodes": value.nodes, "real": value.weights.real, "imag": value.weights.imag}
            return {"$": "grid", "spread": value.spread, **_encode(parts)}
        case Method():
            name, settings = _described(value)
            return {"$": "method", "name": name, "settings": _encode(settings)}
    return {"$": "object", "name": _name_of(value)}


def _decode(stored: object) -> Any:
    match stored:
        case list():
            items = [_decode(item) for item in stored]
            if not all(type(item) in (int, float, np.ndarray) for item in items):
                raise ProblemError(f"{shown(stored)} must hold only numbers.")
            return np.array(items, dtype=float)
        case {"$": "float", "value": "inf" | "-inf" | "nan" as text}:
            return float(text)
        case {"$": "array", "items": list(items)}:
            return np.array(items)
        case {"$": "tuple", "items": list(items)}:
            return tuple(map(_decode, items))
        case {"$": "list", "items": list(items)}:
            return list(map(_decode, items))
        case {"$": "mapping", "items": list(items)}:
            return dict(map(_decode, items))
        case {"$": "path", "name": str(name)}:
            return Path(name)
        case {"$": "grid", "spread": spread, "nodes": nodes, "real": real, "imag": imag}:
            return Grid(_decode(nodes), _decode(real) + 1j * _decode(imag), spread)
        case {"$": "method", "name": str(name), "settings": dict(settings)}:
            return _method(name, {key: _decode(item) for key, item in settings.items()})
        case {"$": "object", "name": str(name)}:
            return Named(name)
        case {"$": _}:
            raise ProblemError(f"{shown(stored)} is damaged, or from a newer pl_kolmogorian.")
        case dict():
            return {key: _decode(item) for key, item in stored.items()}
    return stored


def _method(name: str, settings: dict[str, object]) -> Method:
    """The method itself where that can be made. The result opens either way."""
    for key, value in settings.items():
        if isinstance(value, Named):
            cause = f"Only the name of its {key}, {value.name}, was stored. Make a new {name}."
            return StoredMethod(name, settings, cause)
    # Whoever opens the file may not be the one who agreed to pay.
    if settings.get("consent") is True:
        cause = f"Consent to a paid run is not taken from a file. Make a new {name}."
        return StoredMethod(name, settings, cause)
    # Ours are named so that they are loaded. A user's own methods follow.
    kinds: list[type[Method]] = [ActiveModes, Fock, MonteCarlo, QDrift, Quantum]
    kinds += Method.__subclasses__()
    for kind in kinds:
        kinds.extend(kind.__subclasses__())
        if kind.__name__ == name and kind is not StoredMethod:
            try:
                return kind(**settings)
            except (TypeError, ValueError) as error:
                return StoredMethod(name, settings, f"Its settings are refused here: {error}")
    return StoredMethod(name, settings, "No method of that name is defined here.")


def _as_csv(result: Result, version: str) -> str:
    name, settings = _described(result.method)
    others = _fields(result)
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
    match stored := _encode(value):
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

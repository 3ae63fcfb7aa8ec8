"""A ``Problem`` from a TOML file. It observes an expression, or a fluid's velocity at a point."""

import functools
import inspect
import os
from pathlib import Path

from ..errors import ProblemError
from ..problem import checks
from ..problem.checks import located, shown
from ..problem.equation import SDE
from ..problem.observables import Correlation, Observable, from_text
from ..problem.problem import STATIONARY, Problem, timed_observable
from ..problem.text.expression import Scope
from ..problem.text.variables import Variables
from .model import read_model
from .source import read_initial
from .text import decode, read_bytes
from .toml import TOP_KEYS, TomlTable, Values, parse_toml, require_known

FORMAT = 2
MAX_BYTES = 8 * 2**20

_FORMAT_LINE = "format = 2 (or format = 1, which implies a damping and a noise of 1)"
_REQUIRED = {"time": "time = 1.0", "observable": 'observable = "x"', "model": "a [model] table"}
_EXAMPLE = "observable = {velocity_at = [0.25, 0.5], component = 0}"


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a ``Problem`` from a TOML file, of the kind that the ``kolmogorian`` command takes.

    The file's expressions are parsed, and never run as Python. Any tables that it names are looked
    for relative to its own folder. ``kolmogorian new`` writes a commented file to start from.

    Args:
        path: the path of the problem file.

    Returns:
        The ``Problem`` that the file describes.

    Raises:
        ProblemError: the file cannot be read, or is wrong. The message names the file and the
            place.
        TooLargeError: the equation would not fit in memory.

    Example:
        >>> import tempfile
        >>> from pathlib import Path
        >>> import pl_kolmogorian as plk
        >>> text = '''
        ... format = 2
        ... time = 1.0
        ... observable = "x"
        ... initial = {x = 2.0}
        ... [model]
        ... noise = 0.5
        ... drift = {x = "x - x^3"}
        ... '''
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = Path(folder, "well.toml").write_text(text)
        ...     problem = plk.load_problem(Path(folder, "well.toml"))
        >>> print(problem.sde)
        dx = (x - x^3) dt + sqrt(0.5) dW_x
    """
    checks.instance("path", path, (str, os.PathLike), "the path of a problem file")
    with located(f"{os.fspath(path)}: "):
        data = read_bytes(Path(path), MAX_BYTES, "Put the coefficients in a file of their own.")
        return _problem(parse_toml(decode(data)), Path(path).parent)


def _problem(document: TomlTable, folder: Path) -> Problem:
    # The version comes first: a newer file may well have keys that are unknown here.
    version = _version(document.get("format", FORMAT))
    require_known("", document, TOP_KEYS)
    for key, example in {"format": _FORMAT_LINE, **_REQUIRED}.items():
        if key not in document:
            where = "" if key == "model" else " at the top, above the first [table]"
            raise ProblemError(f"{key} is missing. Add {example}{where}.")
    values = Values(Scope({}) if version > 1 else None)
    sde, variables = read_model(document, values, folder, version)
    if sde.parameters:
        values = Values(Scope(sde.parameters))
    observable = _read_observable(document["observable"], sde, variables, values)
    initial, variance = document.get("initial", {}), document.get("initial_variance")
    # In format 1 the word may still be a file's name.
    if initial != STATIONARY or (version == 1 and (folder / STATIONARY).exists()):
        initial = read_initial(initial, variables, values, folder)
        if version > 1:
            variance = _whole_variance(variance, sde, variables, values)
        elif variance is not None:
            variance = values.for_each("initial_variance", variance, variables, "variance")
    return Problem(sde, observable, initial, values.numbers("time", document["time"]), variance)


def _whole_variance(value: object, sde: SDE, variables: Variables, values: Values) -> object:
    """In format 2 none is implied, even for a model that has a steady one."""
    if value == "steady" and "steady" not in sde.parameters:
        if not sde.has_papers_defaults:
            raise ProblemError(
                'initial_variance = "steady" is for the paper\'s models. Give numbers.'
            )
        return None
    if value is None:
        if not sde.is_listed:
            raise ProblemError('A model of this size needs initial_variance: "steady" or a number.')
        return 0.0
    if isinstance(value, dict):
        return values.by_variable("initial_variance", value, variables)
    return values.rows("initial_variance", value)


def _version(given: object) -> int:
    for version in range(1, FORMAT + 1):
        if isinstance(given, str) and given.strip() == str(version):
            return version
        if type(given) in (int, float) and given == version:
            return version
    if type(given) is int and given > FORMAT:
        raise ProblemError(
            f"format is {shown(given)}, which is newer than this pl_kolmogorian: "
            f"it reads formats 1 and {FORMAT}. Upgrade the package."
        )
    raise ProblemError(f"format must be 1 or {FORMAT}, not {shown(given)}.")


def _read_observable(
    value: object, sde: SDE, variables: Variables, values: Values
) -> Observable | Correlation:
    if isinstance(value, dict) and value.keys() & {"later", "earlier"}:
        require_known("observable", value, ("later", "earlier"))
        if len(value) < 2:
            raise ProblemError('observable: a correlation is {later = "v", earlier = "x"}.')
        return Correlation(*(_one(value[k], sde, variables, values) for k in ("later", "earlier")))
    return _one(value, sde, variables, values)


def _one(value: object, sde: SDE, variables: Variables, values: Values) -> Observable:
    if isinstance(value, dict):
        return _velocity(value, sde, values)
    if values.scope and (timed := timed_observable(value, sde)):
        return timed
    read = functools.partial(values.polynomial, "observable", value, variables)
    return from_text(value, read, sde.parameters, sde.size)


def _velocity(table: TomlTable, sde: SDE, values: Values) -> Observable:
    velocity_at = getattr(sde, "velocity_at", None)
    if velocity_at is None:
        raise ProblemError(
            "observable must be an expression in quotes. A table with velocity_at is only for a "
            "named model of a fluid, such as euler_bardina."
        )
    _, *options = inspect.signature(velocity_at).parameters.values()
    require_known("observable", table, ["velocity_at", *(option.name for option in options)])
    for key in ["velocity_at", *(o.name for o in options if o.default is o.empty)]:
        if key not in table:
            raise ProblemError(f"observable.{key} is missing. Write it as in {_EXAMPLE}.")
    arguments = {
        o.name: values.argument("observable", o, table) for o in options if o.name in table
    }
    point = values.numbers("observable.velocity_at", table["velocity_at"])
    with located("observable: "):
        return velocity_at(point, **arguments)

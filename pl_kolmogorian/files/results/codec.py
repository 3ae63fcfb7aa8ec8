"""Turn the values in a result into strict JSON, and back.

An array of floats is a JSON list, and a mapping with text keys is an object. Whatever else JSON
lacks is an object whose ``"$"`` key says what it is. These forms are part of the stored format:
add to them, and never change one.
"""

import dataclasses
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...lchs.grid import Grid
from ...methods.active_modes import ActiveModes
from ...methods.fock import Fock
from ...methods.method import Method
from ...methods.monte_carlo import MonteCarlo
from ...methods.qdrift import QDrift
from ...methods.quantum import Quantum
from ...problem.arrays import is_traced, plain
from ...problem.errors import ProblemError
from ...problem.messages import shown
from ...problem.problem import Problem
from ...problem.result import Result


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


def described(method: Method) -> tuple[str, Mapping[str, object]]:
    """The name of a method, and all of its settings."""
    if isinstance(method, StoredMethod):
        return method.described()
    return type(method).__name__, fields(method)


def fields(instance: Any) -> dict[str, Any]:
    return {f.name: getattr(instance, f.name) for f in dataclasses.fields(instance) if f.init}


def name_of(live: object) -> str:
    """Never its ``repr``, in which a device might show an account or a token."""
    name = getattr(live, "name", None)
    return name if isinstance(name, str) else type(live).__name__


def encode(value: Any) -> Any:
    value = plain(value) if is_traced(value) else value
    if isinstance(value, np.generic | np.ndarray) and not value.ndim:
        value = value.item()
    match value:
        case float() if not math.isfinite(value):
            return {"$": "float", "value": str(value)}
        case None | bool() | int() | float() | str():
            return value
        case np.ndarray() if value.dtype.kind == "f":
            return [encode(item) for item in value]
        case np.ndarray() if value.dtype.kind in "iub":
            return {"$": "array", "items": value.tolist()}
        case tuple() | list():
            kind = "tuple" if isinstance(value, tuple) else "list"
            return {"$": kind, "items": [encode(item) for item in value]}
        case Mapping() if all(isinstance(key, str) and key != "$" for key in value):
            return {key: encode(item) for key, item in value.items()}
        case Mapping():
            return {"$": "mapping", "items": [encode(pair) for pair in value.items()]}
        case os.PathLike():
            return {"$": "path", "name": os.fsdecode(value)}
        case Grid():
            parts = {"nodes": value.nodes, "real": value.weights.real, "imag": value.weights.imag}
            return {"$": "grid", "spread": value.spread, **encode(parts)}
        case Method():
            name, settings = described(value)
            return {"$": "method", "name": name, "settings": encode(settings)}
    return {"$": "object", "name": name_of(value)}


def decode(stored: object) -> Any:
    match stored:
        case list():
            items = [decode(item) for item in stored]
            if not all(type(item) in (int, float, np.ndarray) for item in items):
                raise ProblemError(f"{shown(stored)} must hold only numbers.")
            return np.array(items, dtype=float)
        case {"$": "float", "value": "inf" | "-inf" | "nan" as text}:
            return float(text)
        case {"$": "array", "items": list(items)}:
            return np.array(items)
        case {"$": "tuple", "items": list(items)}:
            return tuple(map(decode, items))
        case {"$": "list", "items": list(items)}:
            return list(map(decode, items))
        case {"$": "mapping", "items": list(items)}:
            return dict(map(decode, items))
        case {"$": "path", "name": str(name)}:
            return Path(name)
        case {"$": "grid", "spread": spread, "nodes": nodes, "real": real, "imag": imag}:
            return Grid(decode(nodes), decode(real) + 1j * decode(imag), spread)
        case {"$": "method", "name": str(name), "settings": dict(settings)}:
            return _method(name, {key: decode(item) for key, item in settings.items()})
        case {"$": "object", "name": str(name)}:
            return Named(name)
        case {"$": _}:
            raise ProblemError(f"{shown(stored)} is damaged, or from a newer pl_kolmogorian.")
        case dict():
            return {key: decode(item) for key, item in stored.items()}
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

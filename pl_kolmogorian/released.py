"""What keeps the names and the pickles of earlier releases working.

A pickle names each class by its module, and each attribute by its name. ``released.json`` says
where every class that has moved now lives, or null if it has gone. An import hook answers for those
places, so nothing else in the package keeps an old name.
"""

import functools
import importlib
import json
import sys
from collections.abc import Sequence
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, Self

_PREFIX = f"{__package__}."
# Attributes of states and layouts that have other names in the first release's pickles.
_PLAIN = "is_vacuum levels numbering readout_softness softness truncation weights"
_RENAMED = {f"_{name}": name for name in _PLAIN.split()}
_RENAMED["_velocity_precision"] = "_observable_precision"


class Retired:
    """What a pickle held of a class that has gone. Its owner's ``__setstate__`` reads or drops it.

    Attributes:
        fields: those of a named tuple, in order.
    """

    fields: tuple[Any, ...]

    def __new__(cls, *fields: object) -> Self:
        made = super().__new__(cls)
        made.fields = fields
        return made


def renamed(state: dict[str, object]) -> dict[str, object]:
    return {_RENAMED.get(key, key): value for key, value in state.items()}


def layer_settings(state: dict[str, Any]) -> tuple[str, Any, dict[str, Any]]:
    """A layer's ``diff_method``, SPSA and last errors, from its retired model. Its watch goes."""
    state.pop("_watch", None)
    model = vars(state["_model"])
    diff_method = getattr(model.get("_runner"), "diff_method", "auto")
    return diff_method, model.get("_spsa"), model.get("errors", {})


@functools.cache
def _places() -> dict[str, dict[str, str | None]]:
    return json.loads(Path(__file__).with_suffix(".json").read_text(encoding="utf-8"))


def _moved(module: str, name: str) -> object:
    """What ``module`` once had under this name."""
    if name not in (names := _places()[module.removeprefix(_PREFIX)]):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    if (place := names[name]) is None:
        return Retired
    home, _, own = place.rpartition(".")
    return getattr(importlib.import_module(_PREFIX + home), own)


class _Hook(Loader):
    """Loads a module, if it still exists, and lets it answer for the names that it has lost."""

    def __init__(self, spec: ModuleSpec | None) -> None:
        self._loader = spec.loader if spec else None

    @classmethod
    def find_spec(
        cls, name: str, path: Sequence[str] | None, _: object = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PREFIX) or name.removeprefix(_PREFIX) not in _places():
            return None
        found = PathFinder.find_spec(name, path)
        spec = found or ModuleSpec(name, None, is_package=True)
        spec.loader = cls(found)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        if self._loader and module.__spec__:
            module.__loader__ = module.__spec__.loader = self._loader
            self._loader.exec_module(module)
        vars(module).setdefault("__getattr__", functools.partial(_moved, module.__name__))
        # A file may once have been a folder, in which pickles name other modules.
        inside = module.__name__.removeprefix(_PREFIX) + "."
        if any(each.startswith(inside) for each in _places()):
            vars(module).setdefault("__path__", [])


sys.meta_path.insert(0, _Hook)

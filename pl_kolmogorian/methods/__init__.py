"""The methods, and ``solve``, ``build`` and ``resources``, which apply one to a problem."""

import importlib
import sys
from functools import partial
from types import ModuleType


def _moved(module: str, name: str) -> object:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(importlib.import_module(f"{__name__}.quantum.{module}"), name)


# Stored pickles name these modules by their former place.
for _name in ("amplitude_program", "plan", "program", "resources"):
    sys.modules[f"{__name__}.{_name}"] = _former = ModuleType(f"{__name__}.{_name}")
    vars(_former)["__getattr__"] = partial(_moved, _name)

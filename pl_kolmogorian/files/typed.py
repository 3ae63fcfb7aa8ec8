"""The ``[model]`` table of format 2, which states the whole equation."""

import re
from typing import Any

from ..errors import ProblemError
from ..problem.equation import SDE
from ..problem.messages import located
from .toml import TomlTable
from .values import TOP_KEYS, refuse_top_key, require_known, require_table

_KEYS = ("drift", "diffusion", "noise", "parameters", "calculus")
_SETTINGS = ("noise", "calculus", "diffusion", "parameters", *TOP_KEYS)


def read_typed(table: dict[str, Any]) -> SDE:
    if "damping" in table:
        raise ProblemError(
            "model.damping: in format 2 the drift is the whole of it. Write the damping there, as "
            'in x = "y*z - x".'
        )
    require_known("model", table, _KEYS)
    if not require_table("model.drift", table["drift"]):
        raise ProblemError(
            'model.drift: there are no variables. Give each a line, such as x = "x - x^3".'
        )
    require_table("model.parameters", table.get("parameters", {}))
    _refuse_strays(table)
    with located("model."):
        return SDE(**table)


def _refuse_strays(table: dict[str, Any]) -> None:
    """A setting typed under a later heading would pass for a variable or a parameter."""
    used = set(re.findall(r"\w+", repr(_leaves(table))))
    for heading in ("drift", "parameters", "diffusion", "noise"):
        inner = table.get(heading)
        for name, value in inner.items() if isinstance(inner, dict) else ():
            is_variable = heading != "drift" and name in table["drift"]
            is_used = name in used or (heading == "drift" and _names_one(value, table["drift"]))
            if name in _SETTINGS and not is_variable and not is_used:
                refuse_top_key(f"model.{heading}", name)
                raise ProblemError(
                    f"model.{heading}.{name}: {name} belongs under [model], above "
                    f"[model.{heading}]."
                )


def _names_one(value: object, variables: TomlTable) -> bool:
    return isinstance(value, str) and not variables.keys().isdisjoint(re.findall(r"\w+", value))


def _leaves(value: object) -> object:
    return [_leaves(each) for each in value.values()] if isinstance(value, dict) else value

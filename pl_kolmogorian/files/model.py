"""The ``[model]`` table: a drift that is written out, a file of coefficients, or a named model.

In format 2, a drift that is written out states the whole equation.
"""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import models
from ..errors import ProblemError
from ..problem import checks
from ..problem.checks import located, shown, suggestion
from ..problem.equation import SDE
from ..problem.sde import QuadraticSDE
from ..problem.text.polynomial import Term, written
from ..problem.text.variables import Variables, declared
from .source import TableSource, read_coefficients
from .toml import TOP_KEYS, TomlTable, Values, refuse_top_key, require_known, require_table

_Model = Callable[..., SDE]
_UPGRADE = "Format 2 takes any SDE, with its damping written in the drift."
_KEYS = ("drift", "diffusion", "noise", "parameters", "calculus")
_SETTINGS = ("noise", "calculus", "diffusion", "parameters", *TOP_KEYS)


def read_model(
    document: TomlTable, values: Values, folder: Path, version: int
) -> tuple[SDE, Variables]:
    """The equation, and the names that the rest of the file may use."""
    table = require_table("model", document["model"])
    for key, phrase in {"name": "a name", "coefficients": "coefficients"}.items():
        if key in table and "drift" in table:
            raise ProblemError(f"model has both {phrase} and a [model.drift] table. Keep one.")
    if "name" in table or ("drift" in table and version > 1):
        sde = _named(table, values) if "name" in table else _read_typed(table)
        return sde, _variables(sde)
    if "drift" in table:
        return _written_out(table, values)
    # Some named models have a list of coefficients.
    if isinstance(table.get("coefficients"), str | dict):
        unimplied = {"damping": 0, "noise": 0} if version > 1 else {}
        return _tabulated(unimplied | table, values, folder, "initial" in document)
    # A misspelt name or drift explains more than a parameter that is unknown without it.
    parameters = [key for model in _models().values() for key in _parameters(model)]
    known = ["name", "drift", "coefficients", "variables", "size", *parameters]
    known += ["parameters", "diffusion", "calculus"] * (version > 1)
    require_known("model", table, dict.fromkeys(known))
    raise ProblemError(
        'model needs a [model.drift] table, or a name, or a file such as coefficients = "c.csv". '
        f"The names are {', '.join(_models())}."
    )


def _written_out(table: TomlTable, values: Values) -> tuple[QuadraticSDE, Variables]:
    for key in table.keys() & {"parameters", "diffusion", "calculus"}:
        raise ProblemError(f"model.{key} is not part of format 1. {_UPGRADE}")
    require_known("model", table, ("drift", "damping", "noise"))
    drift = _drift(table, "y*z")
    variables = declared("model.drift", drift)
    by_degree: list[dict[tuple[int, ...], float]] = [{}, {}, {}]
    for i, (name, text) in enumerate(drift.items()):
        place = f"model.drift.{name}"
        terms = values.polynomial(place, text, variables)
        # A setting that strayed under [model.drift] would read as a variable with a forcing.
        if list(terms) == [()]:
            refuse_top_key("model.drift", name)
            if name in ("damping", "noise"):
                raise ProblemError(f"{place}: {name} belongs under [model], above [model.drift].")
        for term, weight in terms.items():
            if len(term) > 2 or (term == (i,) and "damping" not in table):
                raise ProblemError(f"{place}: {_misfit(term, weight, variables)}")
            by_degree[len(term)][(i, *term)] = weight
    constant, linear, quadratic = by_degree
    forcing = {i: weight for (i,), weight in constant.items()}
    return _equation(quadratic, table, variables, values, linear=linear, forcing=forcing), variables


def _drift(table: TomlTable, example: str) -> TomlTable:
    if not (drift := require_table("model.drift", table["drift"])):
        raise ProblemError(
            f'model.drift: there are no variables. Give each a line, such as x = "{example}".'
        )
    return drift


def _misfit(term: Term, weight: float, variables: Variables) -> str:
    text = written(term, weight, variables.names)
    if len(term) == 1:
        return (
            f"the term {text} would come on top of the default damping of 1. For a decay -λ times "
            "the variable, set model.damping to λ and remove the term. To have both, set "
            "model.damping and keep it."
        )
    kind = "cubic" if len(term) == 3 else f"of degree {len(term)}"
    return f"the term {text} is {kind}, and the drift must be quadratic at most. {_UPGRADE}"


def _tabulated(
    table: TomlTable, values: Values, folder: Path, has_start: bool
) -> tuple[QuadraticSDE, Variables]:
    require_known("model", table, ("coefficients", "variables", "size", "damping", "noise"))
    source = TableSource("model.coefficients", table["coefficients"], folder)
    variables, size = None, None
    if "size" in table:
        size = checks.integer("model.size", values.number("model.size", table["size"]), least=1)
    if "variables" in table:
        names: Any = table["variables"]
        checks.instance("model.variables", names or None, list, 'a list, such as ["x", "y", "z"]')
        if size not in (None, len(names)):
            raise ProblemError(f"model.size is {size}, but model.variables has {len(names)} names.")
        variables, size = declared("model.variables", names), len(names)
    entries, size = read_coefficients(
        source, variables and variables.in_any_case(), size, has_start
    )
    variables = variables or Variables([f"x{i}" for i in range(size)])
    return _equation(entries, table, variables, values), variables


def _equation(
    quadratic: object, table: TomlTable, variables: Variables, values: Values, **lower: Any
) -> QuadraticSDE:
    damping = values.for_each("model.damping", table.get("damping", 1.0), variables, "rate")
    noise = values.number("model.noise", table.get("noise", 1.0))
    names = variables.names
    with located("model."):
        return QuadraticSDE(quadratic, damping, noise, size=len(names), names=names, **lower)


def _named(table: TomlTable, values: Values) -> SDE:
    name, known = table["name"], _models()
    if not isinstance(name, str):
        raise ProblemError(f"model.name must be a name in quotes, not {shown(name)}.")
    model = known.get(name.strip().lower().replace("-", "_").replace("–", "_"))
    if model is None:
        raise ProblemError(f"model.name: unknown model {shown(name)}. {suggestion(name, known)}")
    parameters = _parameters(model)
    require_known("model", table, ["name", *parameters])
    arguments = {}
    for key, parameter in parameters.items():
        if key not in table:
            if parameter.default is parameter.empty:
                raise ProblemError(f"model.{key} is missing, and {name} needs it.")
        elif not (key == "damping" and isinstance(table[key], dict)):
            arguments[key] = values.argument("model", parameter, table)
    with located("model: "):
        sde = model(**arguments)
    if isinstance(table.get("damping"), dict):
        # Only the model knows the names in this table, so it had to be made once without them.
        rates = values.for_each("model.damping", table["damping"], _variables(sde), "rate")
        with located("model: "):
            sde = model(**arguments, damping=rates)
    return sde


def _variables(sde: SDE) -> Variables:
    with located("model."):
        return sde.variables


def _models() -> dict[str, _Model]:
    found = {name: getattr(models, name) for name in models.__all__}
    return {name: model for name, model in found.items() if inspect.isfunction(model)}


def _parameters(model: _Model) -> dict[str, inspect.Parameter]:
    return dict(inspect.signature(model).parameters)


def _read_typed(table: dict[str, Any]) -> SDE:
    if "damping" in table:
        raise ProblemError(
            "model.damping: in format 2 the drift is the whole of it. Write the damping there, as "
            'in x = "y*z - x".'
        )
    require_known("model", table, _KEYS)
    _drift(table, "x - x^3")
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

"""The ``[model]`` table: a drift that is written out, a file of coefficients, or a named model."""

import inspect
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .. import models
from ..problem import checks
from ..problem.errors import ProblemError
from ..problem.messages import located, shown, suggestion
from ..problem.sde import QuadraticSDE
from ..problem.text.characters import is_name
from ..problem.text.polynomial import Term, written
from ..problem.text.variables import Numbered, Variables
from .coefficients import read_coefficients
from .source import Source
from .values import Values, refuse_top_key, require_known, require_table


def read_model(
    table: dict[str, Any], values: Values, folder: Path
) -> tuple[QuadraticSDE, Variables]:
    """The equation, and the names that the rest of the file may use."""
    for key, phrase in {"name": "a name", "coefficients": "coefficients"}.items():
        if key in table and "drift" in table:
            raise ProblemError(f"model has both {phrase} and a [model.drift] table. Keep one.")
    if "name" in table:
        sde = _named(table, values)
        return sde, _variables(sde)
    if "drift" in table:
        return _written_out(table, values)
    # Some named models have a list of coefficients.
    if isinstance(table.get("coefficients"), str | dict):
        return _tabulated(table, values, folder)
    # A misspelt name or drift explains more than a parameter that is unknown without it.
    parameters = [key for model in _models().values() for key in _parameters(model)]
    known = ["name", "drift", "coefficients", "variables", "size", *parameters]
    require_known("model", table, dict.fromkeys(known))
    raise ProblemError(
        'model needs a [model.drift] table, or a name, or a file such as coefficients = "c.csv". '
        f"The names are {', '.join(_models())}."
    )


def _written_out(table: dict[str, Any], values: Values) -> tuple[QuadraticSDE, Variables]:
    require_known("model", table, ("drift", "damping", "noise"))
    drift = require_table("model.drift", table["drift"])
    if not drift:
        raise ProblemError(
            'model.drift: there are no variables. Give each a line, such as x = "y*z".'
        )
    variables = _declared("model.drift", drift)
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


def _misfit(term: Term, weight: float, variables: Variables) -> str:
    text = written(term, weight, variables.names)
    if len(term) == 1:
        return (
            f"the term {text} would come on top of the default damping of 1. For a decay -λ times "
            "the variable, set model.damping to λ and remove the term. To have both, set "
            "model.damping and keep it."
        )
    kind = "cubic" if len(term) == 3 else f"of degree {len(term)}"
    return f"the term {text} is {kind}, and the drift must be quadratic at most."


def _tabulated(
    table: dict[str, Any], values: Values, folder: Path
) -> tuple[QuadraticSDE, Variables]:
    require_known("model", table, ("coefficients", "variables", "size", "damping", "noise"))
    source = Source("model.coefficients", table["coefficients"], folder)
    variables, size = None, None
    if "size" in table:
        size = checks.integer("model.size", values.number("model.size", table["size"]), least=1)
    if "variables" in table:
        names = table["variables"]
        checks.instance("model.variables", names or None, list, 'a list, such as ["x", "y", "z"]')
        if size not in (None, len(names)):
            raise ProblemError(f"model.size is {size}, but model.variables has {len(names)} names.")
        variables, size = _declared("model.variables", names), len(names)
    entries, size = read_coefficients(source, variables and variables.in_any_case(), size)
    variables = variables or Variables([f"x{i}" for i in range(size)])
    return _equation(entries, table, variables, values), variables


def _equation(
    quadratic: Any, table: dict[str, Any], variables: Variables, values: Values, **lower: Any
) -> QuadraticSDE:
    damping = _damping(table.get("damping", 1.0), variables, values)
    noise = values.number("model.noise", table.get("noise", 1.0))
    names = variables.names
    with located("model."):
        return QuadraticSDE(quadratic, damping, noise, size=len(names), names=names, **lower)


def _declared(place: str, names: Iterable[Any]) -> Variables:
    with located(f"{place}: "):
        for name in names:
            if not isinstance(name, str) or not is_name(name):
                raise ProblemError(
                    f"{shown(name)} cannot name a variable. "
                    "Start with a letter, and go on with letters, digits or underscores."
                )
        return Variables(list(names))


def _damping(value: Any, variables: Variables, values: Values) -> float | list[float]:
    return values.for_each("model.damping", value, variables, "rate", checks.positive)


def _named(table: dict[str, Any], values: Values) -> QuadraticSDE:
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
        rates = _damping(table["damping"], _variables(sde), values)
        with located("model: "):
            sde = model(**arguments, damping=rates)
    return sde


def _variables(sde: QuadraticSDE) -> Variables:
    if not sde._is_large:
        return Variables(sde.names, numbered=True)
    if sde.size > sys.maxsize:
        raise ProblemError(
            "model.size must be below 2**63 in a file. Build a larger one in Python."
        )
    return Numbered(sde.size)


def _models() -> dict[str, Any]:
    found = {name: getattr(models, name) for name in models.__all__}
    return {name: model for name, model in found.items() if inspect.isfunction(model)}


def _parameters(model: Any) -> dict[str, inspect.Parameter]:
    return dict(inspect.signature(model).parameters)

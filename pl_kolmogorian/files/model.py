"""The ``[model]`` table: a drift that is written out, or a named model and its parameters."""

import inspect
from typing import Any

from .. import models
from ..problem.errors import ProblemError
from ..problem.sde import QuadraticSDE
from .characters import is_name
from .messages import located, shown, suggestion
from .polynomial import Term, written
from .values import Values, refuse_top_key, require_known, require_table
from .variables import Variables


def read_model(table: dict[str, Any], values: Values) -> tuple[QuadraticSDE, Variables]:
    """The equation, and the names that the rest of the file may use."""
    if "name" in table and "drift" in table:
        raise ProblemError("model has both a name and a [model.drift] table. Keep one of them.")
    if "name" in table:
        sde = _named(table, values)
        return sde, Variables(sde.names, numbered=True)
    if "drift" not in table:
        # A misspelt name or drift explains more than a parameter that is unknown without it.
        parameters = [key for model in _models().values() for key in _parameters(model)]
        require_known("model", table, dict.fromkeys(["name", "drift", *parameters]))
        raise ProblemError(f"model needs a [model.drift] table, or a name: {', '.join(_models())}.")
    return _written_out(table, values)


def _written_out(table: dict[str, Any], values: Values) -> tuple[QuadraticSDE, Variables]:
    require_known("model", table, ("drift", "damping", "noise"))
    drift = require_table("model.drift", table["drift"])
    variables = _declared(drift)
    coefficients = {}
    for i, (name, text) in enumerate(drift.items()):
        place = f"model.drift.{name}"
        for term, weight in values.polynomial(place, text, variables).items():
            if len(term) != 2:
                # A setting that strayed under [model.drift] reads as a variable.
                refuse_top_key("model.drift", name)
                raise ProblemError(f"{place}: {_not_quadratic(name, term, weight, variables)}")
            coefficients[(i, *term)] = weight
    damping = _damping(table.get("damping", 1.0), variables, values)
    noise = values.number("model.noise", table.get("noise", 1.0))
    with located("model."):
        sde = QuadraticSDE(coefficients, damping, noise, size=len(drift), names=variables.names)
    return sde, variables


def _declared(drift: dict[str, Any]) -> Variables:
    with located("model.drift: "):
        if not drift:
            raise ProblemError('there are no variables. Give each a line, such as x = "y*z".')
        for name in drift:
            if not is_name(name):
                raise ProblemError(
                    f"{shown(name)} cannot name a variable. "
                    "Start with a letter, and go on with letters, digits or underscores."
                )
        return Variables(list(drift))


def _not_quadratic(name: str, term: Term, weight: float, variables: Variables) -> str:
    if name in ("damping", "noise"):
        return f"{name} belongs under [model], above [model.drift]."
    kind = {0: "constant", 1: "linear", 3: "cubic"}.get(len(term), f"of degree {len(term)}")
    advice = " For a decay, -λ times the variable itself, set model.damping to λ."
    return (
        f"the term {written(term, weight, variables.names)} is {kind}, "
        f"and the drift must be purely quadratic.{advice if len(term) == 1 else ''}"
    )


def _damping(value: Any, variables: Variables, values: Values) -> float | list[float]:
    if not isinstance(value, dict):
        return values.numbers("model.damping", value)
    rates = values.by_variable("model.damping", value, variables)
    for index, name in enumerate(variables.names):
        if index not in rates:
            raise ProblemError(f"model.damping has no rate for {name}. Give every variable one.")
        if rates[index] <= 0:
            raise ProblemError(f"model.damping.{name} must be positive, not {rates[index]:g}.")
    return [rates[index] for index in range(len(rates))]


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
            arguments[key] = _argument(parameter, table[key], values)
    with located("model: "):
        sde = model(**arguments)
    if isinstance(table.get("damping"), dict):
        # Only the model knows the names in this table, so it had to be made once without them.
        rates = _damping(table["damping"], Variables(sde.names, numbered=True), values)
        with located("model: "):
            sde = model(**arguments, damping=rates)
    return sde


def _argument(parameter: inspect.Parameter, value: Any, values: Values) -> Any:
    """Text is an expression, unless the model asks for text. The model checks the rest."""
    place = f"model.{parameter.name}"
    if parameter.annotation in (str, bool) or isinstance(parameter.default, str | bool):
        return value
    if isinstance(value, list):
        return values.numbers(place, value)
    number = values.number(place, value)
    return value if isinstance(value, int) else number


def _models() -> dict[str, Any]:
    found = {name: getattr(models, name) for name in models.__all__}
    return {name: model for name, model in found.items() if inspect.isfunction(model)}


def _parameters(model: Any) -> dict[str, inspect.Parameter]:
    return dict(inspect.signature(model).parameters)

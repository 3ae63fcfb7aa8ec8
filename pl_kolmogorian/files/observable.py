"""The ``observable`` key: a polynomial, or a fluid's velocity at a point."""

import functools
import inspect

from ..problem.equation import SDE
from ..problem.errors import ProblemError
from ..problem.messages import located
from ..problem.observables import Correlation, Observable, from_text
from ..problem.text.variables import Variables
from .toml import TomlTable
from .values import Values, require_known

_EXAMPLE = "observable = {velocity_at = [0.25, 0.5], component = 0}"


def read_observable(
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
    read = functools.partial(values.polynomial, "observable", value, variables)
    return from_text(value, read, sde.parameters)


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

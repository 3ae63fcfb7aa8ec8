"""Numbers and polynomials from what a user gives, where text may stand for either."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from .. import checks
from ..errors import ProblemError
from ..messages import shown
from .characters import canonical
from .expression import RESERVED, Scope, parse
from .polynomial import Algebra, Polynomial, constant, rounded
from .variables import Variables, declared

_Value = TypeVar("_Value")


class Reader:
    """Reads the inputs of one equation, which share its names and one limit on expansion.

    Args:
        origin: if given, polynomials are multiplied out exactly, and in ``x - origin``.

    Attributes:
        parameters: by their canonical names. Each may be text that uses those before it.
    """

    def __init__(
        self,
        variables: Variables,
        parameters: Mapping[str, object],
        origin: Mapping[int, float] | None = None,
    ) -> None:
        self.variables, self.algebra, self._origin = variables, Algebra(bool(origin)), origin
        self.parameters: dict[str, float] = {}
        require_free("parameters", declared("parameters", parameters, "parameter"))
        for name, value in parameters.items():
            if name in variables:
                raise ProblemError(
                    f"parameters: {shown(name)} names both a variable and a parameter. "
                    "Rename one of them."
                )
            self.parameters[canonical(name)] = self.number(f"parameters.{name}", value)

    def polynomial(self, place: str, value: object, has_time: bool = False) -> Polynomial:
        if isinstance(value, str):
            scope = Scope(self.parameters, has_time)
            return self.placed(parse(place, value, self.variables, self.algebra, scope))
        return constant(checks.finite(place, value))

    def placed(self, polynomial: Polynomial) -> Polynomial:
        """``polynomial`` in ``x - origin``."""
        return rounded(self.algebra.about(polynomial, self._origin)) if self._origin else polynomial

    def number(self, place: str, value: object) -> float:
        polynomial = self.polynomial(place, value)
        for term in filter(None, polynomial):
            advice = " For noise that does, use diffusion." * place.startswith("noise")
            name = self.variables.names[term[0]]
            raise ProblemError(f"{place} cannot depend on the variable {name}.{advice}")
        return polynomial.get((), 0.0)

    def numbers(self, place: str, value: object) -> object:
        """``value`` with all text made numbers. A mapping by variable becomes one for each."""
        if isinstance(value, Mapping):
            dense = np.zeros(len(self.variables.names))
            for index, number in self.by_variable(place, value).items():
                dense[index] = self.number(f"{place}.{self.variables.names[index]}", number)
            return dense
        if isinstance(value, str):
            return self.number(place, value)
        if isinstance(value, Sequence):
            return [self.numbers(f"{place}[{n}]", item) for n, item in enumerate(value)]
        return value

    def by_variable(self, place: str, table: Mapping[object, _Value]) -> dict[int, _Value]:
        """``table`` by index, from one whose keys are names or indices."""
        found: dict[int, _Value] = {}
        for key, value in table.items():
            if (index := self.variables.of_key(place, key)) in found:
                raise ProblemError(f"{place}: {self.variables.names[index]} is given twice.")
            found[index] = value
        return found


def require_free(place: str, names: Variables) -> None:
    """Raise if one of ``names`` already has a meaning in an expression."""
    for name in RESERVED:
        if name in names:
            raise ProblemError(
                f"{place}: the name {name!r} is taken. In an expression, t is the time, pi is π, "
                "and sin, cos, exp, sqrt, tanh and log are functions. Choose another."
            )

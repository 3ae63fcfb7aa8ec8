"""What a layer's quantities are called, and so which frame it works in."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ..errors import ProblemError, warn
from ..frames.moving import Moving
from ..methods.fock import Fock
from ..methods.framing import AUTO, steady_problem
from ..methods.quantum import Quantum
from ..problem import checks
from ..problem.conditions import ConditionError
from ..problem.problem import Problem
from ..problem.text.variables import canonical
from .quantities import NAMES, PARAMETER


@dataclass(frozen=True)
class Names:
    """By default, those of the steady frame.

    Attributes:
        fields: by name, the quantity, or ``PARAMETER`` and the name of an equation's parameter.
        refusals: by name, why this layer does not have it.
    """

    fields: Mapping[str, str] = field(default_factory=lambda: {name: name for name in NAMES})
    refusals: Mapping[str, str] = field(default_factory=dict)
    is_moving: bool = False

    def checked(self, place: str, names: object) -> tuple[str, ...]:
        found = []
        for name in _listed(names):
            if isinstance(name, str) and name not in self.fields and name in self.refusals:
                raise ProblemError(f"{place}: {self.refusals[name]}")
            found.append(checks.choice(place, name, self.fields))
        return tuple(dict.fromkeys(found))

    def by_field(self, place: str, values: Mapping[str, object]) -> dict[str, object]:
        names = self.checked(place, values)
        return {self.fields[n]: value for n, value in zip(names, values.values(), strict=True)}


def named(problem: Problem, method: Fock | Quantum, trainable: object) -> tuple[Problem, Names]:
    """The problem as the layer takes it. The paper's own stay in the steady frame, if that has
    all of ``trainable``."""
    checks.instance("problem", problem, Problem, "a Problem")
    checks.choice("frame of a layer", method.frame, (AUTO, "steady", Moving.name))
    parameters = problem.sde.parameters
    wanted = [name for name in _listed(trainable) if name not in NAMES]
    is_moved = any(isinstance(n, str) and n in parameters for n in wanted)
    if method.frame == Moving.name or is_moved:
        return problem, _moving(problem, method)
    try:
        steady = steady_problem(problem, f"A layer with frame={method.frame!r}")
    except ConditionError:
        if method.frame != AUTO:
            raise
        return problem, _moving(problem, method)
    advice = "To move the parameter, give the method frame='moving'."
    for name in set(parameters) & set(NAMES):
        warn(
            f"{name} is the layer's own here, and not the equation's parameter. {advice}",
            UserWarning,
        )
    why = "is a parameter, and this layer is in the steady frame, which has none."
    return steady, Names(refusals={name: f"{name} {why} {advice}" for name in parameters})


def _moving(problem: Problem, method: Fock | Quantum) -> Names:
    """A parameter keeps its name. A quantity whose name it takes gets an underscore at the end."""
    refusals = {
        name: f"{name} needs the paper's conditions and the steady frame. Write the equation as "
        "an SDE, with a parameter for each number that should move."
        for name in ("damping", "drift")
    }
    if problem.is_stationary:
        refusals["initial"] = "the start is the stationary law, so initial cannot move."
    if not isinstance(method, Quantum):
        refusals["grid"] = "in the moving frame only Quantum has a grid."
    fields = {name: PARAMETER + name for name in problem.sde.parameters}
    for quantity in NAMES:
        name = quantity
        while name in fields:
            name += "_"
        if quantity not in refusals:
            fields[name] = quantity
    return Names(fields, refusals, is_moving=True)


def _listed(names: object) -> list[object]:
    listed = names if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    return [canonical(name) if isinstance(name, str) else name for name in listed]

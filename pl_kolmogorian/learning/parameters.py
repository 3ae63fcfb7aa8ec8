"""A layer's quantities as a user and an optimiser see them.

What they are called decides the frame. Each that is trained is kept as free numbers, which an
optimiser may move anywhere.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch

from ..errors import ProblemError, warn
from ..frames.centred import Steady
from ..frames.moving import Moving
from ..frames.stationary import resolved
from ..lchs.grid import Grid, real_half
from ..methods.calibration import VARYING_NOISE
from ..methods.fock import Fock
from ..methods.framing import AUTO, steady_problem
from ..methods.quantum import Quantum
from ..numerics.arrays import plain
from ..problem import checks
from ..problem.checks import ConditionError
from ..problem.problem import Problem
from ..problem.text.variables import canonical
from .quantities import NAMES, PARAMETER, POSITIVE, DriftSpace
from .tensors import tensor, tensors_in

#: In ``trainable``, all the weights of the torch module that the equation was read from.
MODULE = "module"
# Logarithms are held within this range, where single precision stays positive and finite.
_LOG_RANGE = 80.0
# A time below this share of the fastest decay's starts from 0, for all that a step can tell.
_INSTANT = 1e-6


@dataclass(frozen=True)
class Names:
    """By default, those of the steady frame.

    Attributes:
        fields: by name, the quantity, or ``PARAMETER`` and the name of an equation's parameter.
        refusals: by name, why this layer does not have it.
        is_moving: whether the layer is outside the paper's case, and so in ``frame``.
    """

    fields: Mapping[str, str] = field(default_factory=lambda: {name: name for name in NAMES})
    refusals: Mapping[str, str] = field(default_factory=dict)
    is_moving: bool = False
    frame: str = Moving.name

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


def with_weights(problem: Problem, trainable: object) -> tuple[list[object], tuple[str, ...]]:
    """The other names in ``trainable``, and the parameters that ``MODULE`` stands for in it."""
    checks.instance("problem", problem, Problem, "a Problem")
    names, weights = _listed(trainable), problem.sde.weights
    if MODULE not in names or MODULE in problem.sde.parameters:
        return names, ()
    if weights is None or not weights.places:
        raise ProblemError(
            "trainable: module needs an equation from SDE.from_torch, whose f or g uses a weight."
        )
    own = tuple(weights.places)
    return [name for name in names if name != MODULE and name not in own], own


def with_usable_frame(problem: Problem, method: Fock | Quantum, trainable: object) -> Any:
    """``method``, in the moving frame if a parameter is trained where no steady one applies.

    Programs have relied on that, so it warns and is not refused.
    """
    checks.instance("problem", problem, Problem, "a Problem")
    wanted = [name for name in _listed(trainable) if isinstance(name, str) and name not in NAMES]
    if method.frame != Steady.name or not set(wanted) & set(problem.sde.parameters):
        return method
    try:
        Steady(resolved(problem))
    except ConditionError as error:
        warn(
            f"frame='steady' does not apply, so the layer takes 'moving'. {error.cause}",
            UserWarning,
        )
        return replace(method, frame="moving")
    return method


def named(
    problem: Problem, method: Fock | Quantum, trainable: object, may_be_papers: bool = True
) -> tuple[Problem, Names]:
    """The problem as the layer takes it. The paper's own stay in the steady frame, if that has
    all of ``trainable``."""
    checks.instance("problem", problem, Problem, "a Problem")
    parameters = problem.sde.parameters
    wanted = [name for name in _listed(trainable) if name not in NAMES]
    is_moved = any(isinstance(n, str) and n in parameters for n in wanted)
    if method.frame not in (AUTO, Steady.name) or is_moved or not may_be_papers:
        return problem, _expanded(problem, method)
    try:
        steady = steady_problem(problem, f"A layer with frame={method.frame!r}")
    except ConditionError:
        return problem, _expanded(problem, method)
    advice = "To move the parameter, name it in trainable, or give the method frame='moving'."
    for name in set(parameters) & set(NAMES):
        warn(
            f"{name} is the layer's own here, and not the equation's parameter. {advice}",
            UserWarning,
        )
    why = "is a parameter, and this layer is in the paper's case, which has none."
    return steady, Names(refusals={name: f"{name} {why} {advice}" for name in parameters})


def _expanded(problem: Problem, method: Fock | Quantum) -> Names:
    """A parameter keeps its name. A quantity whose name it takes gets an underscore at the end."""
    refusals = {
        name: f"{name} needs the paper's conditions and the steady frame. Write the equation as "
        "an SDE, with a parameter for each number that should move."
        for name in ("damping", "drift")
    }
    if problem.sde.has_varying_noise:
        refusals["noise"] = VARYING_NOISE
    if problem.later.functions:
        refusals["observable"] = (
            "the observable is no polynomial, so it has no weights. Write a parameter of the "
            "equation into its text, and name that."
        )
    if problem.is_stationary:
        refusals["initial"] = "the start is the stationary law, so initial cannot move."
    fields = {name: PARAMETER + name for name in problem.sde.parameters}
    for quantity in NAMES:
        name = quantity
        while name in fields:
            name += "_"
        if quantity not in refusals:
            fields[name] = quantity
    return Names(fields, refusals, True, Moving.name if method.frame == AUTO else method.frame)


def _listed(names: object) -> list[object]:
    listed = names if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    return [canonical(name) if isinstance(name, str) else name for name in listed]


def checked_fields(
    values: Mapping[str, object], problem: Problem, space: DriftSpace | None, needs_noise: bool
) -> dict[str, torch.Tensor]:
    """What a user gave for some quantities, as fields of ``Quantities``."""
    fields = {}
    for name, value in values.items():
        if name == "grid":
            fields["nodes"], fields["weights"] = _grid(value)
            continue
        if name == "initial" and isinstance(value, Mapping):
            value = _dense(value, problem.sde.size)
        value = _stacked(name, value)
        numbers = _checked(name, value, needs_noise)
        fields[name] = tensor(value if isinstance(value, torch.Tensor) else numbers)
        if not fields[name].numel():
            raise ProblemError(f"{name} is empty.")
    size = problem.sde.size
    if "initial" in fields and fields["initial"].shape[-1:] != (size,):
        shape = tuple(fields["initial"].shape)
        raise ProblemError(f"initial must have shape (..., {size}), not {shape}.")
    if "observable" in fields and fields["observable"].shape != (
        terms := len(problem.later.terms),
    ):
        raise ProblemError(f"observable must be {terms} weights, one for each of its terms.")
    if "drift" in fields and space is not None:
        fields["drift"] = space.checked(fields["drift"])
    return fields


def _checked(name: str, value: object, needs_noise: bool) -> np.ndarray | float:
    if name.startswith(PARAMETER):
        return checks.finite(name.removeprefix(PARAMETER), value)
    if name == "time":
        return checks.nonnegative_array(name, value)
    if name == "noise" and not needs_noise:
        return checks.nonnegative(name, value)
    return (checks.positive if name in POSITIVE else checks.finite_array)(name, value)


def _dense(start: Mapping[object, object], size: int) -> list[object]:
    numbers: list[object] = [0.0] * size
    for key, number in start.items():
        numbers[checks.index("initial", key, size)] = number
    return numbers


def _stacked(name: str, value: object) -> object:
    """Tensors, and lists that hold some, as one tensor that keeps their gradients."""
    if isinstance(value, torch.Tensor):
        return tensor(value) if value.is_floating_point() else value
    if not isinstance(value, list | tuple) or not tensors_in(value):
        return value
    parts = [_stacked(name, part) for part in value]
    numbers = [checks.finite_array(name, part) for part in parts]
    if len({each.shape for each in numbers}) > 1:
        raise ProblemError(f"{name} holds tensors of different shapes.")
    return torch.stack([tensor(part) for part in parts])


def _grid(grid: object) -> tuple[torch.Tensor, torch.Tensor]:
    if isinstance(grid, Grid):
        grid = real_half(grid.nodes, grid.weights)
    if not isinstance(grid, tuple | list) or len(grid) != 2:
        raise ProblemError("grid must be a Grid, or a pair of tensors: the nodes and the weights.")
    nodes, weights = tensor(_stacked("grid", grid[0])), tensor(grid[1]).to(torch.complex128)
    Grid(plain(nodes), plain(weights), 0.0)
    return nodes, weights


def parameter_name(field: str) -> str:
    if field.startswith(PARAMETER):
        return field
    return f"log_{field}" if field in POSITIVE else f"raw_{field}"


def time_units(time: torch.Tensor, fastest: float) -> torch.Tensor:
    """A unit for each time that starts at 0, which no step in its logarithm would move. Else 0."""
    return (time.detach() * fastest < _INSTANT).to(torch.float64) / fastest


def with_time_units(logs: torch.Tensor, fastest: float) -> tuple[torch.Tensor, torch.Tensor]:
    """The parameter and the units, for times that are all plain logarithms."""
    time = tensor(logs).detach().exp()
    units = time_units(time, fastest)
    return torch.where(units > 0, to_parameter("time", time, units), tensor(logs)).to(logs), units


def to_parameter(field: str, value: torch.Tensor, units: torch.Tensor | None) -> torch.Tensor:
    """A time that has one of ``units`` is kept as ``log(1 + t / unit)``."""
    value = value.detach().clone()
    if field in POSITIVE:
        logs = value.log().clamp(min=-_LOG_RANGE)
        if field != "time" or units is None:
            return logs
        return torch.where(units > 0, (value / units).log1p(), logs)
    # As pairs of reals, which float() and double() convert.
    return torch.view_as_real(value.resolve_conj()).clone() if value.is_complex() else value


def from_parameter(field: str, parameter: torch.Tensor, units: torch.Tensor | None) -> torch.Tensor:
    value = tensor(parameter)
    if not np.isfinite(value.detach().numpy()).all():
        name = field.removeprefix(PARAMETER)
        raise ProblemError(f"{name} is no longer finite. Lower the learning rate.")
    if field in POSITIVE:
        value = value.clamp(-_LOG_RANGE, _LOG_RANGE)
        if field != "time" or units is None:
            return value.exp()
        # A step past 0 is mirrored. At 0 itself, abs would have no derivative.
        mirrored = torch.where(value < 0, -value, value)
        return torch.where(units > 0, units * mirrored.expm1(), value.exp())
    return torch.view_as_complex(value.contiguous()) if field == "weights" else value

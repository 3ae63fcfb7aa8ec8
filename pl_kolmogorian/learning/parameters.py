"""Between a layer's quantities and the free numbers that an optimiser may move anywhere."""

from collections.abc import Mapping

import numpy as np
import torch

from ..errors import ProblemError
from ..lchs.grid import Grid, real_half
from ..numerics.arrays import plain
from ..problem import checks
from ..problem.problem import Problem
from .drift import DriftSpace
from .quantities import PARAMETER, POSITIVE
from .tensors import tensor, tensors_in

# Logarithms are held within this range, where single precision stays positive and finite.
_LOG_RANGE = 80.0
# A time below this share of the fastest decay's starts from 0, for all that a step can tell.
_INSTANT = 1e-6


def checked_fields(
    values: Mapping[str, object], problem: Problem, space: DriftSpace | None, is_moving: bool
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
        numbers = _checked(name, value, is_moving)
        fields[name] = tensor(value if isinstance(value, torch.Tensor) else numbers)
        if not fields[name].numel():
            raise ProblemError(f"{name} is empty.")
    size, terms = problem.sde.size, len(problem.later.terms)
    if "initial" in fields and fields["initial"].shape[-1:] != (size,):
        shape = tuple(fields["initial"].shape)
        raise ProblemError(f"initial must have shape (..., {size}), not {shape}.")
    if "observable" in fields and fields["observable"].shape != (terms,):
        raise ProblemError(f"observable must be {terms} weights, one for each of its terms.")
    if "drift" in fields and space is not None:
        fields["drift"] = space.checked(fields["drift"])
    return fields


def _checked(name: str, value: object, is_moving: bool) -> np.ndarray | float:
    if name.startswith(PARAMETER):
        return checks.finite(name.removeprefix(PARAMETER), value)
    if name == "time":
        return checks.nonnegative_array(name, value)
    if name == "noise" and is_moving:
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
        # A step past 0 is mirrored. At 0 itself, abs would have no slope.
        mirrored = torch.where(value < 0, -value, value)
        return torch.where(units > 0, units * mirrored.expm1(), value.exp())
    return torch.view_as_complex(value.contiguous()) if field == "weights" else value

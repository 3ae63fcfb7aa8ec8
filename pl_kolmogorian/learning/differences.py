"""Derivatives of any equation, in the moving frame. They include the motion of the frame.

Each is a difference of two solves, or is measured by a circuit of its own. It is found only when a
backward pass needs it. The truncation error is estimated from paths.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import torch

from ..frames.moving import Moving
from ..lchs.accuracy import grid_within
from ..lchs.grid import Grid, Nodes, real_half
from ..methods.quantum.share import warn_of_idle, why_idle
from ..methods.truncated import Truncated
from ..numerics.arrays import plain
from ..numerics.caching import cached
from ..problem.problem import Problem
from .costs import GridCosts, no_cost
from .model import Evaluation, Model
from .point import Coordinate, FockCurve, Point, Stencil, stencil
from .quantities import Quantities, number
from .tensors import tensor
from .watch import Pace, Places

if TYPE_CHECKING:
    from ..circuits.algorithms.plan import Plan
    from .running import CircuitCurve

# A grid to train starts with this much room in its spread and in its error.
_ROOM = 1.5
# The strain is what the expansion adds to the closure, in deviations of the observable. It is free
# to watch, and grows as a frame fails. Below this it needs no check.
_LEAST_STRAIN = 0.02
_MOST_TIMES = 6
_GRID = ("nodes", "weights")


class Differenced(Evaluation):
    """It has a curve for each start. Torch traces only the grid."""

    frame = Moving.name
    # A check takes paths, and costs as much as ten or twenty values.
    pace = Pace(growth=1.5, calls=100)
    grid_follows_start = True

    def __init__(self, model: Model, quantities: Quantities) -> None:
        super().__init__(model, quantities)
        base = replace(quantities.base, time=np.ravel(plain(quantities.time)))
        first = Point(
            base,
            model.truncation,
            {name: value.item() for name, value in quantities.parameters.items()},
            number(quantities.noise),
            None if quantities.observable is None else np.array(plain(quantities.observable)),
            number(quantities.cutoff),
            quantities.width,
        )
        self._points = [
            replace(first, base=base if base.is_stationary else replace(base, initial=start))
            for start in plain(quantities.starts)
        ]

    @staticmethod
    def rates(problem: Problem) -> np.ndarray:
        problem.sde.require_listed()
        return np.ones(problem.sde.size)

    @staticmethod
    def prepare(model: Model) -> None:
        if model.runner is not None:
            from ..circuits.encodings.ranked.encoding import require_listable  # Loads PennyLane.

            require_listable(model.truncation)

    @cached
    def _curves(self) -> list[FockCurve]:
        return [curve_at(self.model, point, self.quantities.half_grid) for point in self._points]

    @property
    def _circuits(self) -> list["CircuitCurve"]:
        return cast("list[CircuitCurve]", self._curves)

    @cached
    def _gradient(self) -> "_Gradient":
        return _Gradient(self._curves, self.quantities)

    def exact(self) -> torch.Tensor:
        return tensor([point.values for point in self._points])

    def closure(self) -> torch.Tensor:
        return tensor([point.closure for point in self._points])

    @property
    def plans(self) -> list["Plan"]:
        return [plan for curve in self._circuits for plan in curve.plans]

    def traced(self) -> list[torch.Tensor]:
        return [each for name, each in self.quantities.needing_gradients() if name in _GRID]

    def differentiable(self, value: torch.Tensor) -> torch.Tensor:
        return value + _Zero.apply(self._gradient, *self._gradient.tensors)

    def derivative_circuits(self, is_rough: bool) -> int:
        gradient, curves = self._gradient, self._circuits
        return sum(
            1 if is_rough else curves[row].circuits(gradient.stencil(row, coordinate), column)
            for _, _, row, coordinate, column in gradient.parts()
        )

    def warn_if_idle(self) -> bool:
        if is_idle := not any(plan.tests for plan in self.plans):
            warn_of_idle(why_idle(self._points[0].frame, self.model.truncation))
        return is_idle

    def places(self, value: np.ndarray | None) -> Places:
        """The sizes are the strain and the last time."""
        points, first = self._points, self._points[0]
        strains = np.zeros(len(points))
        if value is not None:
            doubts = 4 * sum(self.model.errors.values(), np.zeros(value.shape))
            strains = np.array([_strain(*each) for each in zip(points, value, doubts, strict=True)])
        strains = strains.clip(min=_LEAST_STRAIN / self.pace.growth)
        sde = first.problem.sde
        numbers = {f"parameter {name}": each for name, each in sde.parameters.items()} | {
            "noise": sde.noise,
            "time": first.frame.end,
            "cutoff": 0 if first.cutoff is None else 2.0 ** min(int(first.cutoff), 100),
            "observable": 0 if first.weights is None else first.weights,
        }
        return Places(
            np.array([point.problem.initial for point in points]),
            np.array([(strain, first.frame.end) for strain in strains]),
            {name: np.ravel(each) for name, each in numbers.items()},
        )

    def check(self, row: int) -> None:
        point = self._points[row]
        times = np.unique(point.problem.time)[::-1]
        few = point.at(times[:: -(-len(times) // _MOST_TIMES)])
        particles = point.truncation.particles
        if point.cutoff is not None:
            particles = min(particles, max(int(point.cutoff), 1))
        Truncated(few.frame, None, particles).warn()

    def grid(self) -> Grid:
        if self.model.runner is None:
            raise no_cost("costs")
        accuracy, half = self.model.runner.accuracy, self.quantities.half_grid
        products = [product for curve in self._circuits for product in curve.products]
        spread = max(each.spread for each in products)
        if half is not None:
            return Grid.from_half(plain(half.nodes), plain(half.weights), spread)
        if isinstance(given := accuracy.grid, Grid):
            return Grid(given.nodes, given.weights, spread)
        shares = (
            (accuracy.for_bounds - p.time_step) / p.amplification for p in products if p.overlap
        )
        return grid_within(accuracy.grid, _ROOM * spread, min(shares, default=1.0) / _ROOM**2)

    def costs(self) -> GridCosts:
        grid, half = self.grid(), (self.quantities.nodes, self.quantities.weights)
        nodes, weights = real_half(grid.nodes, grid.weights) if half[0] is None else half
        return GridCosts(tensor(nodes), tensor(weights), grid.spread)


def curve_at(model: Model, point: Point, grid: Nodes | None = None) -> FockCurve:
    """The values at a point and their derivatives, by the model's method."""
    if model.runner is None:
        return FockCurve(point)
    from . import running  # Loads PennyLane.

    return running.CircuitCurve(point, model.runner, grid)


def _strain(point: Point, values: np.ndarray, doubts: np.ndarray) -> float:
    found = point.expansion
    deviations = [np.linalg.norm(found.observable(time)[1:]) for time in point.problem.time]
    added = np.abs(values - point.closure) - doubts - 1e-9 * np.abs(point.closure)
    return float(np.max(added / (np.linalg.norm(found.readout()) * np.array(deviations) + 1e-100)))


class _Gradient:
    """Of the values of ``curves``, one for each start, in the quantities that need it.

    Attributes:
        tensors: those quantities.
    """

    def __init__(self, curves: Sequence[FockCurve], quantities: Quantities) -> None:
        self._curves = curves
        wanted = [
            (Coordinate(name), value)
            for name, value in quantities.needing_gradients()
            if name not in _GRID
        ]
        wanted += [
            (Coordinate("parameter", name=name), value)
            for name, value in quantities.parameters.items()
            if value.requires_grad
        ]
        self._firsts, self.tensors = [each[0] for each in wanted], [each[1] for each in wanted]
        self._stencils: dict[tuple[int, Coordinate], Stencil] = {}
        self._derivatives: dict[tuple[int, Coordinate, int], float] = {}

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._curves), len(self._curves[0].point.base.time)

    def parts(self) -> Iterator[tuple[int, int, int, Coordinate, int]]:
        """For each derivative: its tensor and entry, and its start, coordinate and time."""
        rows, columns = map(range, self.shape)
        for which, (first, own) in enumerate(zip(self._firsts, self.tensors, strict=True)):
            for row, column in itertools.product(rows, columns):
                if first.kind == "time":
                    yield which, column, row, first._replace(entry=column), column
                    continue
                size = own.shape[-1] if own.ndim else 1
                offset = row * size if first.kind == "initial" else 0
                for entry in range(size):
                    yield which, offset + entry, row, first._replace(entry=entry), column

    def stencil(self, row: int, coordinate: Coordinate) -> Stencil:
        if (row, coordinate) not in self._stencils:
            point, own = self._curves[row].point, coordinate
            if coordinate.kind == "time":
                point, own = point.at(point.base.time[[coordinate.entry]]), Coordinate("time")
            self._stencils[row, coordinate] = stencil(point, own)
        return self._stencils[row, coordinate]

    def __call__(self, weights: np.ndarray) -> list[torch.Tensor]:
        """For each tensor, the gradient of ``Σ weights × values``."""
        totals = [np.zeros(own.numel()) for own in self.tensors]
        for which, entry, row, coordinate, column in self.parts():
            if weights[row, column]:
                if (key := (row, coordinate, column)) not in self._derivatives:
                    derivatives, _ = self._curves[row].derivatives(
                        self.stencil(row, coordinate), [column]
                    )
                    self._derivatives[key] = derivatives[0]
                totals[which][entry] += weights[row, column] * self._derivatives[key]
        pairs = zip(totals, self.tensors, strict=True)
        return [torch.from_numpy(total).reshape(own.shape) for total, own in pairs]


class _Zero(torch.autograd.Function):
    """Zeros of shape ``(starts, times)`` that have a given gradient."""

    @staticmethod
    def forward(ctx: Any, gradient: _Gradient, *_: torch.Tensor) -> torch.Tensor:
        ctx.gradient = gradient
        return torch.zeros(gradient.shape, dtype=torch.float64)

    @staticmethod
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        # Tied to the weights, so that a second derivative meets its refusal and is not 0.
        tie = 0 * weights.sum()
        return None, *(each + tie for each in ctx.gradient(weights.detach().numpy()))

"""Derivatives of any equation, in any frame. They include the motion of the frame.

With ``Fock`` they come from an adjoint solve. With circuits they come from the gates' angles, or
where there are shots from circuits of their own. The truncation error is estimated from paths.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import torch

from ..errors import ProblemError
from ..frames.moving import Moving
from ..frames.stationary import resolved
from ..lchs.accuracy import grid_within
from ..lchs.grid import Grid, Nodes
from ..methods.framing import FRAMES, named_frame
from ..methods.quantum import Quantum
from ..methods.quantum.encodings import is_tabled
from ..methods.quantum.share import warn_of_idle, why_idle
from ..methods.truncated import Truncated
from ..numerics.arrays import plain
from ..numerics.caching import cached
from ..problem.problem import Problem
from ..problem.scales import recentred
from .costs import Costs
from .model import Evaluation, Model
from .point import FockCurve, Point
from .quantities import Quantities, number
from .tensors import by_field
from .watch import Pace, Places

if TYPE_CHECKING:
    from ..circuits.algorithms.plan import Plan
    from .keeping import KeptPlans
    from .running import CircuitCurve

# A grid to train starts with this much room in its spread and in its error.
_ROOM = 1.5
# The strain is what the expansion adds to the closure, in deviations of the observable. It is free
# to watch, and grows as a frame fails. Below this it needs no check.
_LEAST_STRAIN = 0.02
_MOST_TIMES = 6
_GRID = ("nodes", "weights")


class Expanded(Evaluation):
    """It has a curve for each start."""

    frames = (Moving.name, *(name for name in FRAMES if name != Moving.name))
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
            model.frame,
            quantities.timed,
        )
        self._points = [
            replace(first, base=base if base.is_stationary else replace(base, initial=start))
            for start in plain(quantities.starts)
        ]
        for row, point in enumerate(self._points):
            is_stepped = model.runner is not None or quantities.half_grid is not None
            require_gradient(
                point, self._tensors(row) if torch.is_grad_enabled() else (), is_stepped
            )

    @staticmethod
    def rates(problem: Problem, frame: str) -> np.ndarray:
        problem.sde.require_listed()
        if frame == Moving.name:
            return np.ones(problem.sde.size)
        return named_frame(resolved(recentred(problem)[0]), frame).cutoff_rates

    @staticmethod
    def prepare(model: Model) -> "KeptPlans | None":
        if (runner := model.runner) is None:
            return None
        from ..circuits.encodings.ranked.encoding import require_listable  # These load PennyLane.
        from .keeping import KeptPlans

        truncation = model.truncation
        if not runner.planner.encoding.has_oracles:
            require_listable(truncation)
        if not is_tabled(runner.planner.encoding.oracles):
            raise ProblemError(
                "oracles: outside the paper's case, a gradient passes only through tables. Leave "
                "oracles out."
            )
        if model.method.cutoff is not None and truncation.fastest > truncation.lowest:
            raise ProblemError(
                "cutoff: with unequal rates, a circuit that trains a parameter in the steady frame "
                "needs whole levels. Give particles, or use frame='moving'."
            )
        return KeptPlans()

    @cached
    def _curves(self) -> list[FockCurve]:
        call, grid = object(), self.quantities.half_grid
        return [
            curve_at(self.model, point, self._tensors(row), row, call, grid)
            for row, point in enumerate(self._points)
        ]

    @property
    def _circuits(self) -> list["CircuitCurve"]:
        return cast("list[CircuitCurve]", self._curves)

    def _tensors(self, row: int) -> dict[str, torch.Tensor]:
        """Those that need a gradient for this start, by field, but for the grid."""
        quantities = self.quantities
        found = {name: each for name, each in quantities.needing_gradients() if name not in _GRID}
        return found | ({"initial": quantities.starts[row]} if "initial" in found else {})

    def exact(self) -> torch.Tensor:
        value = self._with_gradients([point.values for point in self._points])
        if (grid := self.quantities.half_grid) is None:
            return value
        from .summed import grid_errors  # Loads PennyLane.

        rows = enumerate(self._points)
        return value + torch.stack([grid_errors(p, grid, self._tensors(row)) for row, p in rows])

    def closure(self) -> torch.Tensor:
        return self._with_gradients([point.closure for point in self._points])

    def _with_gradients(self, values: list[np.ndarray]) -> torch.Tensor:
        """For each start, these values with the gradient of its curve."""

        def row(number: int) -> torch.Tensor:
            curve, tensors = self._curves[number], self._tensors(number)

            def curvature(weights: list[np.ndarray], direction: Mapping[str, np.ndarray]) -> Any:
                of_values, of_gradient = curve.curvature(weights[0], direction)
                return [of_values], of_gradient

            second = curvature if self.model.runner is None else None
            own = [values[number]]
            return by_field(own, lambda w: curve.gradient(w[0], tensors), tensors, second)[0]

        return torch.stack([row(number) for number in range(len(values))])

    @property
    def plans(self) -> list["Plan"]:
        return [plan for curve in self._circuits for plan in curve.plans]

    def traced(self) -> list[torch.Tensor]:
        runner, found = self.model.runner, self.quantities.needing_gradients()
        is_all = runner is not None and (runner.traces_angles or runner.diff_method == "spsa")
        return [each for name, each in found if is_all or name in _GRID]

    def derivative_circuits(self, is_rough: bool) -> int:
        if self.model.runner is None or self.model.runner.diff_method == "spsa":
            return 0
        curves = enumerate(self._circuits)
        return sum(curve.circuits(self._tensors(row), is_rough) for row, curve in curves)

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
        truncation, limit = point.truncation, point.truncation.limit
        if point.cutoff is not None and point.cutoff < truncation.spread(1.0) + truncation.lowest:
            limit = {"cutoff": max(point.cutoff, truncation.lowest)}
        Truncated(few.frame, **limit).warn()

    def grid(self) -> Grid:
        from .summed import demands  # Loads PennyLane.

        if self.model.runner is None:
            spread, allowed = demands(self._points)
        else:
            # A soft cutoff's circuit has the whole basis.
            spread, allowed = self.model.at(replace(self.quantities, cutoff=None)).costs().demands()
        method, half = self.model.method, self.quantities.half_grid
        if half is not None:
            return Grid.from_half(plain(half.nodes), plain(half.weights), spread)
        given = method.grid if isinstance(method, Quantum) else Quantum.grid
        if isinstance(given, Grid):
            return Grid(given.nodes, given.weights, spread)
        return grid_within(given, _ROOM * spread, allowed / _ROOM**2)

    def costs(self) -> Costs:
        from .planned import PlannedCosts  # Loads PennyLane.

        starts = [(point, self._tensors(row)) for row, point in enumerate(self._points)]
        return PlannedCosts(self.model, self.quantities, starts)


def require_gradient(point: Point, fields: Collection[str], is_stepped: bool) -> None:
    """Raise if a jump leaves these fields none. A circuit or a grid ``is_stepped`` in time."""
    sde = point.problem.sde
    if not fields or not (point.problem.functions or len(sde.time_coefficients) > 1):
        return
    tangent = point.tangent(fields)
    for name in tangent.switches if is_stepped else ():
        raise ProblemError(
            f"{name} moves a jump in time, which the steps of a circuit or a grid cannot follow. "
            "Train it with Fock, or smooth the jump with tanh."
        )


def curve_at(
    model: Model,
    point: Point,
    tensors: Mapping[str, torch.Tensor],
    place: int,
    call: object,
    grid: Nodes | None = None,
) -> FockCurve:
    """The values at a point and their derivatives, by the model's method.

    The arguments are those of ``TrainedCurve``.
    """
    if (runner := model.runner) is None:
        return FockCurve(point)
    from . import keeping, running  # These load PennyLane.

    require_gradient(point, tensors, True)
    if runner.traces_angles:
        return keeping.TrainedCurve(point, runner, grid, tensors, model.prepared, place, call)
    return running.CircuitCurve(point, runner, grid)


def _strain(point: Point, values: np.ndarray, doubts: np.ndarray) -> float:
    found = point.expansion
    deviations = [np.linalg.norm(found.observable(time)[1:]) for time in point.problem.time]
    added = np.abs(values - point.closure) - doubts - 1e-9 * np.abs(point.closure)
    return float(np.max(added / (np.linalg.norm(found.readout()) * np.array(deviations) + 1e-100)))

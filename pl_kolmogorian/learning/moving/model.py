"""The layer's value in the moving frame, from ``Fock`` or from circuits."""

import logging
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
import torch

from ...lchs.budget import grid_within
from ...lchs.grid import Grid, real_half
from ...methods.calibration import with_numbers
from ...methods.fock import Fock
from ...methods.quantum import Quantum
from ...methods.quantum.share import warn_of_idle, why_idle
from ...problem import checks
from ...problem.arrays import Array, plain
from ...problem.problem import Problem
from ..quantities import Quantities
from ..tensors import first_order, tensor
from .costs import GridCosts, no_cost
from .curve import Curve
from .gradient import Gradient
from .point import Point, moving_truncation, reweighted
from .watch import MovingWatch

if TYPE_CHECKING:
    from ..running import Runner
    from .circuit import CircuitCurve

# A grid to train starts with this much room in its spread and in its error.
_ROOM = 1.5
# A gradient of this many circuits is announced.
_COSTLY = 50
_log = logging.getLogger("pl_kolmogorian")


class MovingModel:
    """``v`` as a function of the quantities. Its gradient includes the motion of the frame.

    Attributes:
        errors: a circuit's, by source, for the last value, each of shape ``(starts, times)``.
    """

    _has_warned = False

    def __init__(self, problem: Problem, method: Fock | Quantum, diff_method: str) -> None:
        self._problem, self.truncation = problem, moving_truncation(problem, method, "a layer")
        self._runner: Runner | None = None
        if isinstance(method, Quantum):
            from ...methods.quantum.framed_plan import require_listable  # These load PennyLane.
            from .. import running

            require_listable(self.truncation)
            usable = [name for name in running.DIFF_METHODS if name != "spsa"]
            checks.choice("diff_method in the moving frame", diff_method, usable)
            self._runner = running.Runner(method, diff_method)
        else:
            checks.choice("diff_method for Fock", diff_method, ["auto", "backprop"])
        self._watch, self._announced = MovingWatch(), 0
        self.errors: dict[str, np.ndarray] = {}

    def __call__(self, quantities: Quantities) -> torch.Tensor:
        """Shape ``(starts, times)``."""
        curves = self._curves(quantities)
        value = torch.stack([tensor(curve.traced) for curve in curves])
        self.errors = {
            source: np.array([curve.errors[source] for curve in curves])
            for source in curves[0].errors
        }
        self._watch(curves)
        self._warn_if_idle(curves)
        if torch.is_grad_enabled():
            # Where no circuit depends on the grid, its gradient is 0 rather than missing.
            value = value + sum(0 * each.real.sum() for _, each in quantities.needing_gradients())
            gradient = Gradient(curves, quantities)
            self._announce(gradient)
            value = value + gradient.zero()
        return first_order(value, "Higher ones need Fock in the steady frame.")

    def check(self, quantities: Quantities) -> None:
        """Warn if the frame has failed at the furthest start."""
        points = self._points(quantities)
        self._watch.check(max(points, key=lambda each: np.abs(each.problem.initial).max()))

    def gradient_circuits(self, quantities: Quantities) -> int:
        if self._runner is None:
            return 0
        curves = self._circuits(quantities)
        gradient = Gradient(curves, quantities)
        return self._runner.shifts([plan for each in curves for plan in each.plans]) + sum(
            curves[row].circuits(gradient.stencil(row, coordinate), column)
            for _, _, row, coordinate, column in gradient.parts()
        )

    def equation(self, quantities: Quantities) -> Problem:
        """The problem with the parameters and the noise of ``quantities``."""
        return with_numbers(self._problem, _parameters(quantities), _number(quantities.noise))

    def problem(self, quantities: Quantities) -> Problem:
        """As ``solve`` takes it."""
        problem = reweighted(self.equation(quantities), self._problem, _weights(quantities))
        initial = problem.initial if problem.is_stationary else plain(quantities.initial)
        return replace(problem, initial=initial, time=plain(quantities.time))

    def grid(self, quantities: Quantities) -> Grid:
        """The one in ``quantities``, or else one that serves every time and start."""
        if self._runner is None:
            raise no_cost("costs")
        accuracy = self._runner.accuracy
        exposures = [one.exposure for each in self._circuits(quantities) for one in each.staged]
        spread = max(each.spread for each in exposures)
        if quantities.nodes is not None:
            return Grid.from_half(plain(quantities.nodes), plain(quantities.weights), spread)
        if isinstance(given := accuracy.grid, Grid):
            return Grid(given.nodes, given.weights, spread)
        shares = ((accuracy.for_bounds - e.spent) / e.scale for e in exposures if e.scale)
        return grid_within(accuracy.grid, _ROOM * spread, min(shares, default=1.0) / _ROOM**2)

    def costs(self, quantities: Quantities) -> GridCosts:
        grid, half = self.grid(quantities), (quantities.nodes, quantities.weights)
        nodes, weights = real_half(grid.nodes, grid.weights) if half[0] is None else half
        return GridCosts(tensor(nodes), tensor(weights), grid.spread)

    def _points(self, quantities: Quantities) -> list[Point]:
        base = replace(self._problem, time=np.ravel(plain(quantities.time)))
        starts = plain(quantities.starts)
        return [
            Point(
                base if base.is_stationary else replace(base, initial=start),
                self.truncation,
                _parameters(quantities),
                _number(quantities.noise),
                _weights(quantities),
                _number(quantities.cutoff),
                quantities.width,
            )
            for start in starts
        ]

    def _curves(self, quantities: Quantities) -> list[Curve]:
        if self._runner is None:
            return [Curve(point) for point in self._points(quantities)]
        return [*self._circuits(quantities)]

    def _circuits(self, quantities: Quantities) -> list["CircuitCurve"]:
        from ...circuits.layout import Terms
        from .circuit import CircuitCurve

        runner = cast("Runner", self._runner)
        grid = None if quantities.nodes is None else Terms(quantities.nodes, quantities.weights, 0)
        return [CircuitCurve(point, runner, grid) for point in self._points(quantities)]

    def _warn_if_idle(self, curves: list[Curve]) -> None:
        if self._runner is None or self._has_warned:
            return
        if not any(
            plan.tests for each in cast("list[CircuitCurve]", curves) for plan in each.plans
        ):
            self._has_warned = True
            warn_of_idle(why_idle(curves[0].point.frame, self.truncation))

    def _announce(self, gradient: Gradient) -> None:
        count = 0 if self._runner is None else sum(1 for _ in gradient.parts())
        if count >= _COSTLY and count > 1.2 * self._announced:
            self._announced = count
            _log.warning("Each gradient runs %d circuits or more.", count)


def _number(value: Array) -> float | None:
    return None if value is None else float(plain(value))


def _parameters(quantities: Quantities) -> dict[str, float]:
    return {name: value.item() for name, value in quantities.parameters.items()}


def _weights(quantities: Quantities) -> np.ndarray | None:
    return None if quantities.observable is None else np.array(plain(quantities.observable))

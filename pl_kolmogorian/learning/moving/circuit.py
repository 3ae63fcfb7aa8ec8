"""The value at a point's times and its slopes, from circuits on a device."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pennylane as qp
import torch

from ...circuits.algorithms.plan import Plan, Product
from ...circuits.encodings.ranked.encoding import RankedEncoding, compiled_product, require_listable
from ...circuits.encodings.ranked.matrix import WeightedMatrix, in_time, sensitivity
from ...lchs.grid import Nodes
from ...methods.quantum.share import why_idle
from ...numerics.arrays import plain
from ...numerics.caching import cached
from ..running import Runner
from ..tensors import tensor
from .curve import Curve
from .point import Point
from .stencil import Stencil

# A slope's error must be within the first share of it. A circuit is planned for the second.
_NEEDED, _PLANNED = 0.008, 0.004
# As shares of the amplification: the least that a slope is taken for before it is measured, and
# the finest tolerance, at which a slope that still misses its share is as good as 0.
_GUESS, _FINEST = 0.02, 1e-7
# Where we choose the shots, no tolerance is a larger share of it than this.
_ROUGHEST = 0.02


class CircuitCurve(Curve):
    """The closure is classical, with its slopes. What is added to either comes from gates.

    Args:
        grid: half of a grid for the values, in place of the method's. It may be traced.
    """

    def __init__(self, point: Point, runner: Runner, grid: Nodes | None = None) -> None:
        super().__init__(point)
        require_listable(point.truncation)
        self._runner, self._grid = runner, grid

    @cached
    def _encoding(self) -> RankedEncoding:
        return RankedEncoding(self.point.framed, "auto")

    @cached
    def products(self) -> list[Product]:
        with qp.QueuingManager.stop_recording():
            return self._encoding.products(self._runner.accuracy, is_counted=False)[0]

    @cached
    def plans(self) -> list[Plan]:
        accuracy, frame = self._runner.accuracy, self.point.frame
        if why_idle(frame, self.point.truncation):
            accuracy.require_known_frame(frame.step_errors)
            return [Plan(Product(time_step=error), accuracy) for error in frame.step_errors]
        is_given = self._grid is not None or not isinstance(accuracy.grid, str)
        return [
            Plan(each, accuracy, is_training=is_given, trained=self._grid) for each in self.products
        ]

    @cached
    def _measured(self) -> tuple[torch.Tensor, dict[str, np.ndarray]]:
        sums, errors = self._runner.measure(self.plans)
        errors["time_step"] = np.array([plan.product.time_step for plan in self.plans])
        return tensor(self.point.closure) + sums, errors

    @property
    def traced(self) -> torch.Tensor:
        return self._measured[0]

    @property
    def values(self) -> np.ndarray:
        return plain(self.traced)

    @property
    def errors(self) -> dict[str, np.ndarray]:
        return self._measured[1]

    def slopes(self, stencil: Stencil, columns: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        slopes, errors = np.transpose([self._slope(stencil, column) for column in columns])
        return slopes, errors + stencil.error(self.point.closure[columns], 0 * slopes, slopes)

    def circuits(self, stencil: Stencil, column: int) -> int:
        """How many a slope takes, unless it must be measured again."""
        generator, _, tolerance = self._first_try(stencil, column)
        return len(self._plan(generator, tolerance).tests)

    def _slope(self, stencil: Stencil, column: int) -> tuple[float, float]:
        generator, closure, tolerance = self._first_try(stencil, column)
        finest = _finest(generator)
        while True:
            plan = self._plan(generator, tolerance)
            with torch.no_grad():
                rest, errors = self._runner.measure([plan])
            slope, error = (
                closure + rest.item(),
                plan.product.time_step + sum(each.item() for each in errors.values()),
            )
            has_shots = self._runner.accuracy.shots is not None
            if has_shots or error <= _NEEDED * abs(slope) or tolerance <= finest:
                return slope, error
            tolerance = max(min(_PLANNED * abs(slope), tolerance / 2), finest)

    def _first_try(self, stencil: Stencil, column: int) -> tuple[WeightedMatrix, float, float]:
        """The sensitivity's generator, the closure's slope, and the tolerance to start from."""
        moved = [(w, each.framed) for w, each in zip(stencil.weights, stencil.points, strict=True)]
        is_time, accuracy = stencil.coordinate.kind == "time", self._runner.accuracy
        centre = self._encoding.matrix(float(self.point.problem.time[column]))
        generator = (in_time if is_time else sensitivity)(centre, moved)
        closure = float(stencil.slope(lambda point: point.closure)[0 if is_time else column])
        scale = math.exp(generator.amplification)
        if accuracy.shots == "auto":
            # The same share of the amplification as the value has, and so about as many shots.
            own = max(self.products[column].amplification, accuracy.tolerance / _ROUGHEST)
            tolerance = accuracy.tolerance * scale / own
        else:
            guess = max(abs(closure), _GUESS * scale)
            tolerance = min(accuracy.tolerance / stencil.size, _PLANNED * guess)
        return generator, closure, max(tolerance, _finest(generator))

    def _plan(self, generator: WeightedMatrix, tolerance: float) -> Plan:
        accuracy = replace(self._runner.accuracy, tolerance=tolerance)
        if not isinstance(accuracy.grid, str):
            # A given grid was made for the value's spread and tolerance.
            accuracy = replace(accuracy, grid="fitted")
        with qp.QueuingManager.stop_recording():
            return Plan(compiled_product(generator, accuracy), accuracy)


def _finest(generator: WeightedMatrix) -> float:
    return _FINEST * math.exp(generator.amplification)

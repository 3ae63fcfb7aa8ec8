"""Plan once: circuits whose angles carry the gradient, under choices that last from call to call.

A plan is made with room to spare. Each later call finds its errors at the numbers in hand, and
plans again only if they exceed the tolerance.
"""

import contextlib
import functools
import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pennylane as qp
import torch

from ..circuits.algorithms.plan import Plan, Product
from ..circuits.encodings.kept import KeptProduct, Sample
from ..errors import ProblemError
from ..fock.expansion import Expansion
from ..lchs.accuracy import STEP_SHARE
from ..lchs.grid import Nodes
from ..numerics.caching import cached
from .point import Point, Stencil, soft_cutoff
from .running import NEEDED, CircuitCurve, Runner
from .tensors import by_field

# A plan's errors start this many times below the tolerance, and its grid this much wider.
_ROOM, _WIDER = 1.6, 1.1
# A derivative can leave the levels that the value keeps to, so no grid is narrower than this.
_LEAST_SPREAD = 0.25
# However small a circuit's share of the value, its derivative matters. So its errors are kept below
# this share of the amplification.
_ROUGHEST = 2e-3


class _Kept(NamedTuple):
    """The choices for one start and time, the fields that they serve, and the grid's plan.

    Attributes:
        breaks: where the coefficients jump, as shares of that time. The steps end there.
    """

    choices: KeptProduct
    fields: frozenset[str]
    plan: Plan
    breaks: list[float]


class KeptPlans(dict[Hashable, _Kept]):
    """A model's plans, by the place of their start and time. A copy or a pickle starts with none.

    Attributes:
        replanned: how many calls had to plan again.
    """

    def __init__(self) -> None:
        super().__init__()
        self.replanned = 0
        self._last: object = None

    def __reduce__(self) -> tuple[object, ...]:
        return KeptPlans, ()

    def count(self, call: object) -> None:
        """However many of its circuits are planned again, a call counts once."""
        self.replanned += call is not self._last
        self._last = call


class TrainedCurve(CircuitCurve):
    """Its gradient comes through the angles of the circuits that give its values.

    Where a value takes no circuit, its derivatives are measured as ``CircuitCurve`` does.

    Args:
        tensors: by field, those that need a gradient.
        kept, place: the model's plans, and the place of this curve among them.
        call: stands for the call that this curve belongs to.
    """

    def __init__(
        self,
        point: Point,
        runner: Runner,
        grid: Nodes | None,
        tensors: Mapping[str, torch.Tensor],
        kept: KeptPlans,
        place: Hashable,
        call: object,
    ) -> None:
        super().__init__(point, runner, grid)
        self._tensors, self._kept, self._place, self._call = tensors, kept, place, call
        self._rows: dict[int, dict[str, float]] = {}

    @cached
    def plans(self) -> list[Plan]:
        if all(self._traced):
            return [plan for plan in self._traced if plan]
        return [own or other for own, other in zip(self._traced, super().plans, strict=True)]

    def gradient(self, weights: np.ndarray, fields: Collection[str]) -> dict[str, np.ndarray]:
        """That of the closure, and of all the value at a time whose angles carry none."""
        is_traced = np.array([plan is not None for plan in self._traced])
        measured = super().gradient(weights * ~is_traced, fields)
        own = self.point.closure_gradient(weights * is_traced, fields)
        return {field: measured[field] + own[field] for field in fields}

    def circuits(self, fields: Collection[str], is_rough: bool) -> int:
        columns = [column for column, plan in enumerate(self._traced) if plan is None]
        return self._circuits(fields, columns, is_rough)

    def derivatives(
        self, stencil: Stencil, columns: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """For a fit. One backward pass gives all the derivatives at a time."""
        derivatives, errors = np.zeros((2, len(columns)))
        for n, column in enumerate(columns):
            if self._traced[column] is None:
                (derivatives[n],), (errors[n],) = super().derivatives(stencil, [column])
                continue
            share = self._row(column)[stencil.coordinate.field]
            derivatives[n] = share + stencil.derivative(lambda point: point.closure)[column]
            errors[n] = NEEDED * abs(share)
            errors[n] += stencil.error(self.point.closure[column], 0 * errors[n], derivatives[n])
        return derivatives, errors

    @cached
    def _each(self) -> list[tuple[torch.Tensor, dict[str, np.ndarray]]]:
        """Each time is run apart, so that its gradient takes no other's circuits."""
        with torch.enable_grad():
            return [self._runner.measure([plan]) for plan in self.plans]

    @cached
    def _measured(self) -> tuple[torch.Tensor, dict[str, np.ndarray]]:
        sums, errors = zip(*self._each, strict=True)
        return torch.cat(sums), {s: np.concatenate([e[s] for e in errors]) for s in errors[0]}

    def _row(self, column: int) -> dict[str, float]:
        if column not in self._rows:
            found = torch.autograd.grad(self._each[column][0], list(self._tensors.values()))
            self._rows[column] = dict(zip(self._tensors, map(float, found), strict=True))
        return self._rows[column]

    @cached
    def _traced(self) -> list[Plan | None]:
        """For each time, a plan whose angles are functions of the tensors, if there is one."""
        if self._planner.idle:
            return [None] * len(self.point.base.time)
        with qp.QueuingManager.stop_recording():
            return [self._plan_for(column) for column in range(len(self.point.base.time))]

    def _plan_for(self, column: int) -> Plan | None:
        key, fields = (self._place, column), frozenset(self._tensors)
        if not self.point.base.time[column]:
            return None
        if (kept := self._kept.get(key)) is not None:
            if fields <= kept.fields and (plan := self._again(kept, column)):
                return plan
            if fields:
                self._kept.count(self._call)
                fields |= kept.fields
        if not fields or (nudged := self._nudged(fields)) is None:
            return None
        accuracy, time = self._runner.accuracy, float(self.point.base.time[column])
        encoding = self._planner.encoding
        if (priced := encoding.priced_to_train(time)) is None:
            return None
        accuracy.require_modest(priced.amplification, priced.deviation, time)
        accuracy.require_known_frame(self.point.frame.step_errors)
        allowed = STEP_SHARE * self._tolerance(math.exp(priced.amplification)) / _ROOM
        choices = encoding.kept(priced, nudged, allowed)
        if (product := self._product(choices, column)) is None:
            return None
        if (plan := self._on_given_grid(product)) is None:
            spread = _WIDER * product.spread + _LEAST_SPREAD
            tolerance = self._tolerance(product.amplification) / _ROOM
            tolerance = max(tolerance, min(2 * product.time_step, accuracy.tolerance))
            plan = Plan(product._replace(spread=spread), replace(accuracy, tolerance=tolerance))
        self._kept[key] = _Kept(choices, fields, plan.without_gates(), self._breaks(column))
        return plan

    def _again(self, kept: _Kept, column: int) -> Plan | None:
        """The kept plan at these numbers, if its bounds hold."""
        if self._breaks(column) != kept.breaks:
            return None
        if (product := self._product(kept.choices, column)) is None:
            return None
        tolerance = self._tolerance(product.amplification)
        if not product.time_step < 2 * STEP_SHARE * tolerance:
            return None
        if plan := self._on_given_grid(product):
            # A trained grid keeps no formula, and warns of its own error.
            is_within = sum(plan.errors.values()) <= self._runner.accuracy.for_bounds
            return plan if is_within or self._grid is not None else None
        plan = Plan(product, self._runner.accuracy, kept=kept.plan)
        # The grid's bound comes first, since it needs no gates.
        if plan.grid_error < tolerance and sum(plan.errors.values()) <= tolerance:
            return plan
        return None

    def _breaks(self, column: int) -> list[float]:
        frame, time = self.point.frame, self.point.base.time[column]
        shares = frame.problem.sde.time_coefficients.breaks(frame.end) / time
        return shares[shares < 1].round(12).tolist()

    def _on_given_grid(self, product: Product) -> Plan | None:
        """If the grid is trained or the user's own, and so not ours to keep."""
        accuracy = self._runner.accuracy
        if self._grid is None and isinstance(accuracy.grid, str):
            return None
        return Plan(product, accuracy, is_training=True, trained=self._grid)

    def _tolerance(self, amplification: float) -> float:
        return min(self._runner.accuracy.for_bounds, _ROUGHEST * amplification)

    def _nudged(self, fields: frozenset[str]) -> Expansion | None:
        """None if the numbers cannot all rise, as where one of them breaks the frame."""
        with contextlib.suppress(ProblemError):
            return self.point.nudged(fields - {"time"}).expansion
        return None

    def _product(self, choices: KeptProduct, column: int) -> Product | None:
        if (sample := traced_sample(self.point, choices, column, self._tensors)) is None:
            return None
        product, own = choices.product(sample), self.point.frame.step_errors[column]
        return product._replace(time_step=product.time_step + own)


def traced_sample(
    point: Point, choices: KeptProduct, column: int, tensors: Mapping[str, torch.Tensor]
) -> Sample | None:
    """That for one of the point's times, as a function of ``tensors``."""
    time, softness = float(point.base.time[column]), None
    if (sample := choices.sample(point.expansion, time)) is None:
        return None

    def gradient(cotangents: list[np.ndarray]) -> dict[str, np.ndarray]:
        adjoint, of_times = point.adjoint(tensors), np.zeros(len(point.base.time))
        of_times[column] = choices.pull(adjoint, time, cotangents)
        return point.gradient(adjoint, tensors, of_times)

    if point.cutoff is not None:
        softness = functools.partial(soft_cutoff, tensors.get("cutoff", point.cutoff), point.width)
    exponents, right, left = by_field(sample[:3], gradient, tensors)
    return Sample(exponents, right, left, sample.error, softness)

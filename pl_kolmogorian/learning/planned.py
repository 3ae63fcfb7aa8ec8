"""The costs of any equation, from the products that the planner makes for ``solve``.

The figures are the planner's own. They jump a little wherever it makes another choice of axes,
level weights or steps, so their derivatives are those of the norms under the present choices. A
soft cutoff passes from the costs of one hard cutoff to those of the next.
"""

import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch

from ..circuits.algorithms.plan import Plan
from ..circuits.encodings.encoding import Encoding
from ..circuits.encodings.ranked.encoding import RankedEncoding
from ..fock.basis import Truncation
from ..frames.centred import Centred
from ..lchs.accuracy import grid_within
from ..methods.quantum import Quantum
from ..methods.quantum.encodings import RANKED, SLOTS, encoding_kind
from ..methods.quantum.planner import Planner
from ..numerics.arrays import Array
from ..numerics.caching import cached
from .costs import Circuit, Costs
from .model import Model
from .point import Coordinate, Point, stencil
from .quantities import Quantities, kept_levels
from .tensors import by_field, tensor

# A hard cutoff with a smaller share of a soft one is not planned.
_LEAST_SHARE = 1e-5
# The leak moves in proportion to the gap to a basis with this many more particles, unless that gap
# is passing through 0, and the leak is over so many times as large.
_MORE_PARTICLES, _MOST_GAPS = 2, 5.0
_REMEMBERED = 64
_Tensors = Mapping[str, torch.Tensor]


class _Planned:
    """The plans for a point with a hard cutoff, made when they are first read.

    Args:
        is_solved: they are those of ``solve``, which gives the paper's generator its own layout.
    """

    def __init__(self, point: Point, method: Quantum, is_solved: bool) -> None:
        self.point, self._is_solved = point, is_solved
        self._norms: dict[int, np.ndarray] = {}
        limit: dict[str, Any] = {"cutoff": None, "particles": None} | point.truncation.limit
        self._method = replace(method, **limit)

    @cached
    def _planner(self) -> Planner:
        planner = Planner(self.point.problem, self._method)
        if not self._is_solved:
            planner.encode(self.point.expansion)
        return planner

    @cached
    def _encoding(self) -> Encoding:
        """One that has norms. The paper's layouts have none."""
        if not self._planner.found.frame.is_papers:
            return self._planner.encoding
        name = RANKED if self._planner.name == RANKED else SLOTS
        return encoding_kind(name)(self.point.expansion, "auto")

    @cached
    def _plans(self) -> list[Plan]:
        return self._planner.plans(self._method.accuracy, is_counted=True).plans

    def circuits(self, tensors: _Tensors) -> list[Circuit]:
        """One for each time that takes a circuit."""
        plans = enumerate(self._plans)
        return [self._circuit(n, plan, tensors) for n, plan in plans if plan.product.overlap]

    def _circuit(self, column: int, plan: Plan, tensors: _Tensors) -> Circuit:
        product, encoding = plan.product, self._encoding
        like = encoding.priced(float(self.point.base.time[column]))

        def norms(point: Point) -> np.ndarray:
            own = type(encoding)(point.expansion, encoding.oracles)
            return np.array(own.norms(float(point.base.time[column]), like))

        if column not in self._norms:
            is_still = like is None or not self.point.base.time[column]
            self._norms[column] = np.zeros(3) if is_still else norms(self.point)
        here = self._norms[column]
        figures = np.array([product.amplification, product.spread, here[2]])
        ratios = np.divide(figures, here, out=np.zeros(3), where=here > 0)
        moving = tensors if here.any() else {}
        scale, spread, turning = self._moving(figures, lambda p: ratios * norms(p), moving, column)
        return Circuit(
            scale,
            plan.allowed * product.amplification,
            spread,
            spread / 2,
            turning,
            functools.partial(grid_within, self._method.grid, product.spread, plan.allowed),
            lambda: max(each.queries for each in plan.counts),
        )

    def readout_norm(self, tensors: _Tensors) -> torch.Tensor:
        last = int(np.argmax(self.point.base.time))
        return self._moving(_readout_norm(self.point), _readout_norm, tensors, last)

    def leak(self, tensors: _Tensors) -> torch.Tensor:
        """Infinite, with a warning, where the error is unknown."""
        point = self.point
        if (errors := point.expansion.answer.errors) is None:
            point.expansion.warn()
            return tensor(math.inf)
        column, truncation = int(errors.argmax()), point.truncation
        larger = Truncation(truncation.rates, particles=truncation.particles + _MORE_PARTICLES)

        def gap(near: Point) -> np.ndarray:
            return np.abs(replace(near, truncation=larger).values - near.values)[column]

        @functools.cache
        def ratio() -> float:
            return errors[column] / max(gap(point), errors[column] / _MOST_GAPS, 1e-300)

        return self._moving(errors[column], lambda near: ratio() * gap(near), tensors, column)

    def _moving(
        self,
        figures: np.ndarray,
        read: Callable[[Point], np.ndarray],
        tensors: _Tensors,
        column: int,
    ) -> torch.Tensor:
        """``figures``, with the derivatives of ``read``. Of the times, only ``column`` counts."""

        def gradient(cotangents: list[np.ndarray]) -> dict[str, np.ndarray]:
            found = {field: np.zeros(each.numel()) for field, each in tensors.items()}
            for field, entries in found.items() if cotangents[0].any() else ():
                for n in (n for n in range(len(entries)) if field != "time" or n == column):
                    derivative = stencil(self.point, Coordinate.of(field, n)).derivative(read)
                    entries[n] = np.sum(cotangents[0] * derivative)
            return found

        return by_field([figures], gradient, tensors)[0]


def _readout_norm(point: Point) -> np.ndarray:
    """In a frame at 0 it is in the axes of the start, and in any other in those of its solver."""
    axes = None
    if isinstance(point.frame, Centred):
        axes = np.diag(np.sqrt(point.frame.at(0.0).covariance.diagonal()))
    return np.array(np.linalg.norm(point.expansion.readout(axes)))


# A search over the grid or the cutoff comes back to the same plans again and again.
_PLANS: WeakKeyDictionary[Model, dict[Hashable, _Planned]] = WeakKeyDictionary()


class PlannedCosts(Costs):
    """Those of the method's encoding, in the layer's frame.

    Args:
        starts: for each, its point and the tensors that need a gradient, by field.
    """

    def __init__(
        self, model: Model, quantities: Quantities, starts: Sequence[tuple[Point, _Tensors]]
    ) -> None:
        method = model.costed or _circuit_of(model, starts[0][0])
        super().__init__(quantities, method.tolerance, method.grid)
        self._model, self._starts = model, starts
        self._method = replace(
            method,
            coherent=True,
            grid=method.grid if isinstance(method.grid, str) else Quantum.grid,
            # Where we choose the shots, the bounds have less of the tolerance.
            shots="auto" if method.shots == "auto" else None,
        )

    @cached
    def readout_norm(self) -> torch.Tensor:
        """That of the part that the cutoff keeps. It is 1 for a mean in the moving frame."""
        return self._mixed(_Planned.readout_norm)

    @cached
    def leak(self) -> torch.Tensor:
        """The truncation error of the value, as ``solve`` estimates it."""
        return self._mixed(_Planned.leak)

    @cached
    def _bases(self) -> list[tuple[Array, list[Circuit]]]:
        return [
            (share, [each for planned, tensors in starts for each in planned.circuits(tensors)])
            for share, starts in self._cutoffs
        ]

    def _mixed(self, read: Callable[[_Planned, _Tensors], torch.Tensor]) -> torch.Tensor:
        parts = (s * torch.stack([read(*each) for each in all_]).max() for s, all_ in self._cutoffs)
        return sum(parts, self._zero)

    @cached
    def _cutoffs(self) -> list[tuple[Array, list[tuple[_Planned, _Tensors]]]]:
        """Each hard cutoff's share, and its starts."""
        whole, softness = self._model.truncation, self._quantities.softness
        if softness is None:
            return [(1.0, self._planned(whole))]
        levels = kept_levels(whole)
        # How far each level is in use. The lowest always is.
        used = torch.cat([tensor([1.0]), softness(levels[1:]), tensor([0.0])])
        shares = used[:-1] - used[1:]
        counted = np.flatnonzero(shares > _LEAST_SHARE).tolist()
        return [
            (shares[n] / shares[counted].sum(), self._planned(Truncation(whole.rates, levels[n])))
            for n in counted
        ]

    def _planned(self, truncation: Truncation) -> list[tuple[_Planned, _Tensors]]:
        known = _PLANS.setdefault(self._model, {})
        found: list[tuple[_Planned, _Tensors]] = []
        for point, tensors in self._starts:
            base = point.base
            numbers: tuple[Any, ...] = base.time, base.initial, point.weights, point.noise
            key = (
                *(tuple(np.ravel(each).tolist()) for each in numbers),
                *point.parameters.items(),
                *truncation.limit.items(),
            )
            hard = replace(point, truncation=truncation, cutoff=None)
            fresh = _Planned(hard, self._method, self._model.costed is not None)
            known[key] = planned = known.pop(key, fresh)
            found.append((planned, {name: x for name, x in tensors.items() if name != "cutoff"}))
        for oldest in list(known)[:-_REMEMBERED]:
            known.pop(oldest, None)
        return found


def _circuit_of(model: Model, point: Point) -> Quantum:
    """The model's own. For ``Fock``, it is ``Quantum``'s default in the same frame."""
    if isinstance(model.method, Quantum) and model.runner is not None:
        return replace(model.method, frame=model.frame, encoding=model.runner.planner.name)
    encoding = RANKED if RankedEncoding(point.expansion, "auto").fits else SLOTS
    return Quantum(particles=1, frame=model.frame, encoding=encoding)

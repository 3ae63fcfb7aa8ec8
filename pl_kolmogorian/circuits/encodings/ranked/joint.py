"""The product formulas of many stages, chosen together by the error of the whole operator.

Summed over the nodes, a formula's errors largely cancel, and later damping removes more of them.
So with ``S`` the formulas, ``U`` the exact stages and ``T`` the changes of basis, what must meet
the tolerance is

    ‖Re Σ_n w_n (Π_j S_jn T_j - Π_j U_jn T_j)‖.

It bounds the error between any real states, and sees neither. Only the schedules reach the circuit.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ....lchs.grid import Nodes
from .formulas import (
    FORMULAS,
    Part,
    RankedProduct,
    Split,
    Trotter,
    off_diagonal_parts,
    product_of_steps,
    rounding_within,
)
from .space import NumberedStates

# Of order 4, in four passes (Omelyan, Mryglod and Folk, Comput. Phys. Commun. 146, 188).
_HALF = (0.1786178958448091, 0.5337239352177963, -0.5999885178876148, 0.3876466868250094)
_FORMULAS = (*FORMULAS, _HALF + _HALF[::-1])
#: A stage whose rotations are too small to matter is its diagonal alone.
_DIAGONAL = Trotter(FORMULAS[-1], 0)
# The search holds a few matrices for each stage and node. It takes up to this many entries of each.
_MOST_ENTRIES = 4e6
# The passes that are first thought worth the whole tolerance, for each stage, and how that grows.
_FIRST_PRICE, _DEARER = 0.02, 1.15


class StageLike(Protocol):
    """What is read of a ``Stage``, none of whose numbers is traced."""

    @property
    def space(self) -> NumberedStates: ...
    @property
    def time(self) -> float: ...
    @property
    def angles(self) -> np.ndarray: ...
    @property
    def lowest(self) -> float: ...
    @property
    def turn(self) -> np.ndarray | None: ...


class ScheduledProduct(RankedProduct):
    """``RankedProduct`` for a schedule that was chosen with those of other stages."""

    def __init__(self, stage: StageLike, nodes: np.ndarray, schedule: Trotter) -> None:
        self._write_diagonal(stage.space, nodes, stage.time)
        self._write_passes(*_written(stage, schedule), stage.angles)


class Schedules(NamedTuple):
    """One for each stage, and the error of them all. That is before the decay of the stages."""

    each: list[Trotter]
    error: float


def joint_schedules(stages: Sequence[StageLike], grid: Nodes, tolerance: float) -> Schedules | None:
    """About the fewest passes in all. None if there are too many states to choose them so.

    Each stage takes the schedule with the least passes plus a price on its own share of the error.
    The price rises until the whole error is within ``tolerance``.
    """
    size, nodes = len(stages[0].space), grid.nodes
    if len(stages) * len(nodes) * size**2 > _MOST_ENTRIES:
        return None
    turns = [np.eye(size) if stage.turn is None else stage.turn for stage in stages]
    exact = [_exact(stage, nodes) for stage in stages]
    before, whole = [], np.eye(size)
    for turn, own in zip(turns, exact, strict=True):
        before.append(turn @ whole)
        whole = own @ before[-1]
    searches = [
        # What comes after a stage is unitary, so it follows from the rest.
        _Search(
            stage, nodes, own, first, grid.weights[:, None, None] * whole @ _dagger(own @ first)
        )
        for stage, own, first in zip(stages, exact, before, strict=True)
    ]
    price = _FIRST_PRICE * len(stages) / tolerance
    tried: object = None
    while True:
        chosen = [search.best(price) for search in searches]
        if chosen != tried:
            rounding = rounding_within(sum(each.passes + 1 for each in chosen), tolerance)
            found, tried = np.eye(size), chosen
            for turn, search in zip(turns, searches, strict=True):
                found = search.matrices @ turn @ found
            error = _real_norm(np.tensordot(grid.weights, found - whole, 1)) + rounding
            if error <= tolerance:
                return Schedules(chosen, error)
        price *= _DEARER


class _Search:
    """One stage's schedules, tried in order of their passes for as long as one could be best.

    Attributes:
        matrices: those of the last ``best``, at each node.
    """

    def __init__(
        self,
        stage: StageLike,
        nodes: np.ndarray,
        exact: np.ndarray,
        before: np.ndarray,
        after: np.ndarray,
    ) -> None:
        self._stage, self._nodes = stage, nodes
        self._exact, self._before, self._after = exact, before, after
        self._errors: dict[Trotter, float] = {}
        self._best: Trotter | None = None
        self._waiting = heapq.merge([_DIAGONAL], *map(_ladder, _FORMULAS), key=lambda s: s.passes)
        self._next = next(self._waiting)

    def best(self, price: float) -> Trotter:
        def cost(schedule: Trotter) -> float:
            return schedule.passes + price * self._errors[schedule]

        while self._next.passes < min(map(cost, self._errors), default=math.inf):
            defects = self._after @ (self._matrices(self._next) - self._exact) @ self._before
            self._errors[self._next] = _real_norm(defects.sum(axis=0))
            self._next = next(self._waiting)
        if (best := min(self._errors, key=cost)) != self._best:
            self._best, self.matrices = best, self._matrices(best)
        return best

    def _matrices(self, schedule: Trotter) -> np.ndarray:
        stage, space = self._stage, self._stage.space
        schedule, parts = _written(stage, schedule)
        split = Split(parts, space.targets, space.sources, stage.angles, _damping(stage))
        return product_of_steps(split, schedule, self._nodes)


def _ladder(formula: tuple[float, ...]) -> Iterator[Trotter]:
    """Ever more steps of it."""
    for steps in itertools.accumulate(itertools.repeat(1), lambda n, _: n + 1 + n // 8):
        yield Trotter(formula, steps)


def _written(stage: StageLike, schedule: Trotter) -> tuple[Trotter, list[Part]]:
    """The schedule and the parts that stand for ``schedule`` in the circuit."""
    if schedule == _DIAGONAL:
        return schedule._replace(steps=1), [None]
    return schedule, [None, *off_diagonal_parts(stage.space, stage.angles)]


def _damping(stage: StageLike) -> np.ndarray:
    return stage.time * (stage.space.levels - stage.lowest)


def _exact(stage: StageLike, nodes: np.ndarray) -> np.ndarray:
    space = stage.space
    hamiltonians = nodes[:, None, None] * np.diag(_damping(stage)) + 0j
    hamiltonians[:, space.targets, space.sources] = 1j * stage.angles
    energies, vectors = np.linalg.eigh(hamiltonians, UPLO="L")
    return vectors * np.exp(-1j * energies)[:, None] @ _dagger(vectors)


def _dagger(matrices: np.ndarray) -> np.ndarray:
    return matrices.mT.conj()


def _real_norm(matrix: np.ndarray) -> float:
    return float(np.linalg.norm(matrix.real, 2))

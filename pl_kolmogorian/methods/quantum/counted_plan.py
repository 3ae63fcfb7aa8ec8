"""The Hadamard tests of a plan, counted and not made."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...circuits.costs.tally import Counted
from ...circuits.hadamard_test import count_test
from ...circuits.layout import Generator, Terms
from ...circuits.lchs import count_folded_lchs
from ...circuits.queried import QueriedLayout
from ...circuits.ranked.operations import RankedPhases, RankedWeights
from ...circuits.ranked.product import RankedProduct
from ...circuits.ranked.stages import RankedTurn
from ...lchs.budget import GRID_SHARE, ROUGHEST
from ...lchs.sketch import Sketch, is_quick, sketch
from ...problem.errors import ProblemError
from .accuracy import ROUNDING_SHARE, Accuracy
from .plan import Ends, Exposure, Plan, budget

#: Below this, the squares of the counts and of the errors would leave the range of a double.
LEAST_ALLOWED = 1e-90
_SKETCHED = {
    "fitted": "The grid is too wide or too fine to make here. Its size is extrapolated from "
    "smaller fitted grids; grid='low-somma' has a proven size.",
    "low-somma": "The grid is too wide or too fine to make here. Its size is Low and Somma's "
    "closed form.",
}
_COMPILED = {
    RankedProduct: "product formula",
    RankedTurn: "changes of basis",
    RankedWeights: "LCHS",
    RankedPhases: "LCHS",
}
_OUTERMOST = "Every node's circuit is counted as the outermost, which is the deepest."
_ROUNDED = (
    "At their finest precision the oracles' rounding is bounded only by {:.1e}, beyond the "
    "tolerance. The count is for that precision, so more bits would raise it."
)


class CountedPlan(NamedTuple):
    """The tests for one time. Each stands for ``copies`` circuits, and has their mean ``alpha``."""

    tests: list[Counted]
    copies: int = 1
    notes: tuple[str, ...] = ()


def count_plan(ends: Ends, time: float, accuracy: Accuracy) -> CountedPlan:
    """What ``ends.plan`` would make, even where it would refuse the size or the precision."""
    (layout, observable, readout), tolerance = ends, accuracy.for_bounds
    assert isinstance(layout, QueriedLayout)
    exposure, is_needed = ends.exposure(time, tolerance)
    if not is_needed:
        return CountedPlan([])

    def counted(grid: Terms | Sketch, share: float) -> Counted:
        return count_test(readout, count_folded_lchs(layout, grid, time, share), observable)

    return count_exposed(exposure, accuracy, counted)


def too_large_to_count(logarithm: float) -> ProblemError:
    size = f"{math.exp(logarithm):.2g}" if logarithm < 700 else f"1e{logarithm / math.log(10):.0f}"
    return ProblemError(
        f"The norms of the readout and observable states multiply every error by {size}, "
        "which is too large even to count. Raise tolerance or noise, or shrink initial or time."
    )


def count_exposed(
    exposure: Exposure, accuracy: Accuracy, counted: Callable[[Terms | Sketch, float], Counted]
) -> CountedPlan:
    """``counted`` gives the test for a grid and the tolerance of its simulations."""
    tolerance = accuracy.for_bounds
    notes, copies, (scale, rounding, spread, _) = [], 1, exposure
    if rounding >= tolerance:
        notes.append(_ROUNDED.format(rounding))
        exposure = exposure._replace(spent=ROUNDING_SHARE * tolerance)
    allowed = (tolerance - exposure.spent) / scale
    if not allowed >= LEAST_ALLOWED:
        raise too_large_to_count(math.log(scale))
    for_grid = min(GRID_SHARE * allowed, ROUGHEST)
    if not isinstance(accuracy.grid, str) or is_quick(spread, for_grid, accuracy.grid):
        shares: list = budget(exposure, accuracy).tests
    else:
        grid = sketch(spread, for_grid, accuracy.grid)
        notes.append(_SKETCHED[accuracy.grid])
        tolerance = min((allowed - for_grid) / grid.weight, ROUGHEST)
        shares = [(grid, tolerance)]
        if not accuracy.coherent:
            notes.append(_OUTERMOST)
            copies, weight = grid.nodes, np.exp(1j) * grid.weight / grid.nodes
            shares = [(Terms(np.array([grid.reach]), np.array([weight]), spread), tolerance)]
    return CountedPlan([counted(*each) for each in shares], copies, tuple(notes))


def count_compiled(made: Plan) -> CountedPlan:
    """An encoding with no oracles serves few states, and its steps are known only once compiled."""
    counted = []
    for test in made.tests:
        tally = test.routine.tally_by(_COMPILED).named("states")
        counted.append(Counted(tally, len(test.wires), float(test.alpha), test.uses(Generator)))
    return CountedPlan(counted)

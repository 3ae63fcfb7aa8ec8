"""The linear combination of Hamiltonian simulations."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..lchs.grid import Grid
from ..problem import checks
from ..problem.arrays import Array, common, plain
from ..problem.errors import ProblemError
from .builder import equals
from .layout import Terms
from .loading import load
from .simulation import HamiltonianSimulation
from .template import Template
from .walk import beside

if TYPE_CHECKING:
    from .queried import QueriedLayout

# A weight of exactly 0 has no phase, and its square root no derivative.
_LEAST_WEIGHT = 1e-14


class LCHS(Template):
    """Encodes ``exp(-λt) Σ w_n exp(-it(κ_n (A_k - λ) + iC_k))``, with ``λ`` the smallest rate.

    Away from the vacuum this is ``exp(t(-A_k + C_k))``, within ``exp(-λt)`` times the grid's
    ``error_bound``, plus ``error``. The nodes share every query. ``alpha`` is about
    ``exp(-λt) Σ|w|``.

    Args:
        layout: a ``Slots`` or a ``Multiset``.
        grid: its ``spread`` must reach ``t`` times the highest kept level less ``λ``.
        time: ``t``. May be traced.
        tolerance: the error allowed in each Hamiltonian simulation.
        noise: replaces the equation's ``q``. May be traced.
        drift_scale: multiplies the drift. May be traced.
    """

    def __init__(
        self,
        layout: "QueriedLayout",
        grid: Grid | Terms,
        time: Array,
        tolerance: float,
        wires: Any = None,
        *,
        noise: Array = None,
        drift_scale: Array = 1.0,
    ) -> None:
        checks.instance("grid", grid, (Grid, Terms), "a Grid, such as lchs_grid makes")
        truncation = layout._truncation
        spread = truncation.spread(checks.nonnegative("time", time))
        if grid.spread < spread * (1 - 1e-9):
            raise ProblemError(
                f"grid has a spread of {grid.spread:g}, and this time and cutoff need {spread:g}."
            )
        damping, drift = _product(grid.nodes, time), _product(drift_scale, time)
        quadratic = drift
        if noise is not None:
            checks.positive("noise", noise)
            quadratic = _product(drift, (noise / layout.sde.noise) ** 0.5)
        generator = layout._generator(damping, quadratic, drift)
        simulation = HamiltonianSimulation(generator, 1.0, tolerance)
        builder = beside(simulation)
        node = builder.registers.pop("node")
        builder.registers["ancilla"] += node

        xp, weights, nudge = common(grid.weights + 0j, np.abs(plain(grid.weights)) < _LEAST_WEIGHT)
        weights = weights + _LEAST_WEIGHT * nudge
        load(builder, node, range(len(weights)), xp.sqrt(xp.abs(weights)))
        with builder.undoing(0):
            # The generator is centred, which costs only a phase at each node.
            _, phases, damping = common(xp.angle(weights), damping)
            phases = phases - damping * (layout.centre - truncation.lowest)
            for n, phase in enumerate(builder.values(phases)):
                builder.phase(phase, equals(node, n))
            builder.call(simulation, range(builder.width))
        xp, total, time = common(xp.abs(weights).sum(), time)
        scale = total * xp.exp(-truncation.lowest * time)
        self._finish(builder, wires, scale * simulation.alpha, plain(scale) * simulation.error)


def _product(first: Array, second: Array) -> Array:
    _, first, second = common(first, second)
    return first * second

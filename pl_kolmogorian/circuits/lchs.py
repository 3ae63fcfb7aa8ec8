"""The linear combination of Hamiltonian simulations."""

import abc
import math
from collections.abc import Sequence

import numpy as np

from ..lchs.grid import Grid
from ..lchs.sketch import Sketch
from ..problem import checks
from ..problem.arrays import Array, common, plain
from ..problem.errors import ProblemError
from .arithmetic.oracles import EqualDamping
from .builder import Builder, Register, address
from .costs.gathering import gathered, priced, sweep_toffolis
from .costs.tally import Counted, Price, Tally
from .layout import Generator, Layout, Terms
from .loading import count_dense_load, load
from .oracles import Oracles
from .routine import Gate
from .simulation import Walked, count_folded_simulations, simulations
from .tables import DampingValues
from .template import Template, WiresLike
from .walk import beside, count_controlled_walk

# A weight of exactly 0 has no phase, and its square root no derivative.
_LEAST_WEIGHT = 1e-14
_ORACLES = {
    "drift_values": "Val_c",
    "drift_positions": "Pos_c",
    "damping_rotation": "Val_λ",
    "damping_values": "Val_λ",
    "linear_values": "linear drift",
}


class WalkedLayout(Layout):
    """A layout that ``LCHS`` evolves, by a qubitized walk on its generator."""

    @property
    @abc.abstractmethod
    def oracles(self) -> Oracles: ...

    @property
    @abc.abstractmethod
    def centre(self) -> float:
        """What the generator takes off ``A``, to shrink its norm."""

    @abc.abstractmethod
    def generator(self, damping: Array, drift: Array, linear: Array) -> Generator:
        """What ``SlotsGenerator`` encodes, with the registers "ancilla" and "node"."""

    def evolution(
        self,
        terms: Terms,
        time: Array,
        tolerance: float,
        noise: Array = None,
        drift_scale: Array = 1.0,
    ) -> Template:
        return LCHS(self, terms, time, tolerance, noise=noise, drift_scale=drift_scale)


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
        layout: WalkedLayout,
        grid: Grid | Terms,
        time: Array,
        tolerance: float,
        wires: WiresLike = None,
        *,
        noise: Array = None,
        drift_scale: Array = 1.0,
    ) -> None:
        checks.instance("grid", grid, (Grid, Terms), "a Grid, such as lchs_grid makes")
        truncation = layout.truncation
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
        generator = layout.generator(damping, quadratic, drift)
        # The generator is centred, which only adds to each node's phase.
        phases = -damping * (layout.centre - truncation.lowest)
        builder, total, alpha, error = combination([generator], grid.weights, phases, tolerance)
        xp, total, time = common(total, time)
        scale = total * xp.exp(-truncation.lowest * time)
        self._finish(builder, wires, scale * alpha, plain(scale) * error)


def combination(
    generators: Sequence[Generator], weights: Array, phases: Array, tolerance: float
) -> tuple[Builder, Array, float, float]:
    """``Σ w_n exp(i phases[n]) Π exp(-iH_jn)``, where the first generator acts first.

    Returns the steps, ``Σ|w|``, and the ``alpha`` and the error of one node's product.
    """
    made, error = simulations(generators, tolerance)
    builder = beside(max(made, key=lambda op: len(op.wires)))
    places = dict(builder.registers)
    node = builder.registers.pop("node")
    builder.registers["ancilla"] += node
    weights = _load_weights(builder, node, weights)
    with builder.undoing(0):
        _turn_nodes(builder, node, weights, phases)
        for op in made:
            # A narrower one takes as many wires of each role as it needs.
            roles = op.routine.registers.items()
            moved = {w: to for role, own in roles for w, to in zip(own, places[role], strict=False)}
            builder.call(op, [moved.get(wire, wire) for wire in range(len(op.wires))])
    return builder, abs(weights).sum(), math.prod(op.alpha for op in made), error


def count_folded_lchs(
    layout: WalkedLayout, grid: Terms | Sketch, time: float, tolerance: float
) -> Counted:
    """``LCHS`` as a Hadamard test applies it."""
    if isinstance(grid, Sketch):
        bits = (grid.nodes - 1).bit_length()
        generator = layout.generator(grid.reach * time, time, time)
        walk, width = _count_wide_walk(layout, generator, grid, time), len(generator.wires) + bits
    else:
        generator = layout.generator(_product(grid.nodes, time), time, time)
        walk, width = count_controlled_walk(generator, _oracles(layout)), len(generator.wires)
    walked = [Walked(walk, width, float(generator.alpha))]
    shift = -time * (layout.centre - layout.truncation.lowest)
    found = count_folded_combination(walked, grid, shift, tolerance)
    return found._replace(alpha=math.exp(-layout.truncation.lowest * time) * found.alpha)


def count_folded_combination(
    generators: Sequence[Walked], grid: Terms | Sketch, shift: float, tolerance: float
) -> Counted:
    """``combination``, with the phases ``shift κ_n``. The weights are loaded, and not unloaded."""
    if isinstance(grid, Sketch):
        turns = Price(sweep_toffolis(grid.nodes), grid.nodes, 0, (grid.nodes - 1).bit_length())
        own, total = count_dense_load(grid.nodes) + Tally.of(turns), grid.weight
    else:
        loading, turning = Builder(), Builder()
        node = tuple(range((len(grid.nodes) - 1).bit_length()))
        weights = _load_weights(loading, node, grid.weights)
        _turn_nodes(turning, node, weights, shift * grid.nodes)
        test = ((len(node), 1),)
        phases = (step.controlled(test) for step in turning.steps if isinstance(step, Gate))
        own = loading.finish(LCHS)[0].tally + priced(gathered(phases))
        total = float(abs(weights).sum())
    inner = count_folded_simulations(generators, tolerance)
    return inner._replace(tally=inner.tally + own.named("LCHS"), alpha=total * inner.alpha)


def _count_wide_walk(layout: WalkedLayout, outer: Template, grid: Sketch, time: float) -> Tally:
    """The controlled walk for all the nodes, from that of ``outer``, which has the last alone.

    A query sweeps the nodes there and back, with one controlled rotation for each. A second node
    shows whether the two sweeps share the ANDs of the last.
    """
    pair = layout.generator(np.array([0.5, 1]) * grid.reach * time, time, time)
    one, two = (count_controlled_walk(op, _oracles(layout)) for op in (outer, pair))
    shared, bits = 2 - (two.total.toffolis - one.total.toffolis), (grid.nodes - 1).bit_length()
    # Beside a linear drift, it takes up to two controls to pick the damping's branch.
    work = bits + (layout.oracles.linear_values is not None)
    sweeps = Price(2 * sweep_toffolis(grid.nodes) - shared * bits, 4 * (grid.nodes - 1), 0, work)
    return one + Tally.of(sweeps).named("encoding")


def _oracles(layout: WalkedLayout) -> dict[type, str]:
    """The name of the part for each class of oracle. Oracles of one class share a part."""
    names: dict[type, list[str]] = {DampingValues: ["Val_λ"], EqualDamping: ["Val_λ"]}
    for field, name in _ORACLES.items():
        if (op := getattr(layout.oracles, field)) is not None:
            names.setdefault(type(op), []).append(name)
    return {kind: " and ".join(dict.fromkeys(parts)) for kind, parts in names.items()}


def nudged(weights: Array) -> Array:
    """``weights`` as complex numbers, with none at 0."""
    _, weights, nudge = common(weights + 0j, np.abs(plain(weights)) < _LEAST_WEIGHT)
    return weights + _LEAST_WEIGHT * nudge


def _load_weights(builder: Builder, node: Register, weights: Array) -> Array:
    """Prepare ``Σ √|w_n| |n⟩``, and return the weights that it stands for."""
    xp, weights = common(nudged(weights))
    load(builder, node, range(len(weights)), xp.sqrt(xp.abs(weights)))
    return weights


def _turn_nodes(builder: Builder, node: Register, weights: Array, phases: Array) -> None:
    """Give each node its weight's phase, and one of ``phases``."""
    xp, weights = common(weights)
    _, own, phases = common(xp.angle(weights), phases)
    for n, phase in enumerate(builder.values(own + phases)):
        builder.phase(phase, address(node, n))


def _product(first: Array, second: Array) -> Array:
    _, first, second = common(first, second)
    return first * second

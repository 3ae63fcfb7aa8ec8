"""A product of exponents on qubits, as a linear combination of Hamiltonian simulations (LCHS).

With ``ω_j`` a bound on the top eigenvalue of ``sym G_j``, one grid of nodes ``κ_n`` and weights
``w_n`` serves the whole product:

    Π exp(G_j) ≈ exp(Σ ω_j) Σ w_n Π exp(-i κ_n (ω_j - sym G_j) + antisym G_j).
"""

import abc
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...lchs.grid import Grid, GridSize, Nodes
from ...numerics.arrays import Array, common, plain, product_of
from ..gates.builder import Builder, Register, address
from ..gates.costs import Counted, Price, Tally
from ..gates.gate import Gate
from ..gates.loading import count_dense_load, load, nudged
from ..gates.template import State, Template, beside
from ..gates.temporary_ands import priced, sweep_toffolis, with_and_ladders
from .block_encoding import BlockEncoding, Generator
from .hadamard_test import count_test, hadamard_test
from .simulation import CountedWalk, count_controlled_walk, count_simulations, simulations

# A grid too large to make is counted from one with this many nodes, and one with twice as many.
_SAMPLE = 8


class Evolution(abc.ABC):
    """A product of exponents on qubits, which can be made for any grid.

    In its methods, ``tolerance`` is the error allowed in the simulation at each node.
    """

    #: Whether ``count`` makes no circuit, and so serves any size and any precision.
    counts_any_size = False

    @abc.abstractmethod
    def lchs(self, grid: Nodes, tolerance: float) -> Template:
        """Encodes the sum over the grid, within the operation's ``error``."""

    def test(self, readout: State, observable: State, grid: Nodes, tolerance: float) -> Template:
        """A circuit whose ``alpha ⟨Z⟩`` on the register ``"test"`` is the real matrix element."""
        return hadamard_test(readout, self.lchs(grid, tolerance), observable)

    def count(
        self, readout: State, observable: State, grid: Nodes | GridSize, tolerance: float
    ) -> Counted:
        """The gates of ``test``."""
        assert isinstance(grid, Nodes)
        test = self.test(readout, observable, grid, tolerance)
        tally = test.routine.tally_by(self._parts).named("states")
        return Counted(tally, len(test.wires), float(test.alpha), test.uses(Generator))

    @property
    def _parts(self) -> Mapping[type, str]:
        """What a count calls each class of operation."""
        return {Generator: "encoding"}


class Exponent(NamedTuple):
    """One ``G`` of a product.

    Attributes:
        hamiltonian: encodes ``-κ sym G + i antisym G`` at the given nodes, which its register
            ``"node"`` chooses among. It may add a multiple of ``κ``, which ``shift`` makes up for.
        copies: how many of the product's exponents it stands for in a count.
    """

    hamiltonian: Callable[[Array], Generator]
    copies: int = 1


class QubitizedLCHS(BlockEncoding):
    """What ``Qubitized.lchs`` makes."""

    def __init__(self, builder: Builder, alpha: Array, error: float) -> None:
        self._finish(builder, None, alpha, error)


@dataclass(frozen=True, eq=False)
class Qubitized(Evolution):
    """Each exponent is simulated by signal processing on a walk. The nodes share every query.

    Attributes:
        exponents: in the order in which they act on the observable.
        growth: ``Σ ω_j``. May be traced.
        shift: what the Hamiltonians leave out, together and over ``κ``. May be traced.
        oracles: what a count calls each class of oracle.
        sweep_controls: where the nodes enter a query through a single rotation, the controls that
            it has beside theirs. A grid of any size is then counted exactly.
    """

    exponents: Sequence[Exponent]
    growth: Array
    shift: Array
    oracles: Mapping[type, str] = field(default_factory=dict)
    sweep_controls: int | None = None

    counts_any_size = True

    def lchs(self, grid: Nodes, tolerance: float) -> Template:
        return QubitizedLCHS(*self.steps(grid, tolerance))

    def steps(self, grid: Grid | Nodes, tolerance: float) -> tuple[Builder, Array, float]:
        """Those of ``lchs``, with its ``alpha`` and its error."""
        generators = [each.hamiltonian(grid.nodes) for each in self.exponents]
        made, error = simulations(generators, tolerance)
        builder = beside(max(made, key=lambda op: len(op.wires)))
        places = dict(builder.registers)
        node = builder.registers.pop("node")
        builder.registers["ancilla"] += node
        weights = _load_weights(builder, node, grid.weights)
        with builder.undoing(0):
            _turn_nodes(builder, node, weights, -product_of(self.shift, grid.nodes))
            for op in made:
                # A narrower one takes as many wires of each role as it needs.
                moved = {
                    wire: place
                    for role, own in op.routine.registers.items()
                    for wire, place in zip(own, places[role], strict=False)
                }
                builder.call(op, [moved.get(wire, wire) for wire in range(len(op.wires))])
        xp, total, growth = common(abs(weights).sum(), self.growth)
        scale = total * xp.exp(growth)
        return builder, scale * math.prod(op.alpha for op in made), plain(scale) * error

    def count(
        self, readout: State, observable: State, grid: Nodes | GridSize, tolerance: float
    ) -> Counted:
        return count_test(readout, self.count_lchs(grid, tolerance, is_folded=True), observable)

    def count_lchs(self, grid: Nodes | GridSize, tolerance: float, is_folded: bool) -> Counted:
        """The gates of ``lchs``. As a Hadamard test folds it, the weights are not unloaded."""
        loads = 1 if is_folded else 2
        if isinstance(grid, GridSize):
            turns = Price(sweep_toffolis(grid.nodes), grid.nodes, 0, (grid.nodes - 1).bit_length())
            own, total = loads * count_dense_load(grid.nodes) + Tally.of(turns), grid.weight
            walks = [self._count_wide_walk(each, grid) for each in self.exponents]
        else:
            loading, turning = Builder(), Builder()
            node = tuple(range((len(grid.nodes) - 1).bit_length()))
            weights = _load_weights(loading, node, grid.weights)
            _turn_nodes(turning, node, weights, -self.shift * grid.nodes)
            test = ((len(node), 1),) * is_folded
            phases = (step.controlled(test) for step in turning.steps if isinstance(step, Gate))
            own = loads * loading.finish(QubitizedLCHS)[0].tally + priced(with_and_ladders(phases))
            total = float(abs(weights).sum())
            walks = [self._count_walk(each, grid.nodes) for each in self.exponents]
        inner = count_simulations(walks, tolerance, is_folded)
        alpha = total * inner.alpha * math.exp(self.growth)
        return inner._replace(tally=inner.tally + own.named("LCHS"), alpha=alpha)

    def _count_walk(self, exponent: Exponent, nodes: np.ndarray) -> CountedWalk:
        op = exponent.hamiltonian(nodes)
        walk = count_controlled_walk(op, self.oracles)
        return CountedWalk(walk, len(op.wires), float(op.alpha), exponent.copies)

    def _count_wide_walk(self, exponent: Exponent, grid: GridSize) -> CountedWalk:
        """The walk for all the nodes, from two walks for a few of the outermost."""
        counts = (_SAMPLE, 2 * _SAMPLE) if self.sweep_controls is None else (1, 2)
        few, more = (
            self._count_walk(exponent, np.linspace(0.5, 1, n + (n == 1))[-n:] * grid.reach)
            for n in counts
        )
        before, after = few.walk.total, more.walk.total
        bits = (grid.nodes - 1).bit_length()
        if self.sweep_controls is None:
            bits = max(bits - _SAMPLE.bit_length(), 0)
            each = Price(after[0] - before[0], after[1] - before[1], 0, after.work_qubits + bits)
            base, added = more, max(grid.nodes // _SAMPLE - 2, 0) * Tally.of(each)
        else:
            # A query sweeps the nodes there and back, with one controlled rotation for each. The
            # second node shows whether the two sweeps share the ANDs of the last.
            shared = 2 - (after.toffolis - before.toffolis)
            toffolis, work = (
                2 * sweep_toffolis(grid.nodes) - shared * bits,
                bits + self.sweep_controls,
            )
            base, added = few, Tally.of(Price(toffolis, 4 * (grid.nodes - 1), 0, work))
        return base._replace(walk=base.walk + added.named("encoding"), width=base.width + bits)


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

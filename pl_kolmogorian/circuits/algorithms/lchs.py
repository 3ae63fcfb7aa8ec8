"""The linear combination of Hamiltonian simulations (LCHS), for a product of exponents.

With ``ω_j`` a bound on the top eigenvalue of ``sym G_j``, one grid of nodes ``κ_n`` and weights
``w_n`` serves the whole product:

    Π exp(G_j) ≈ exp(Σ ω_j) Σ w_n Π exp(-i κ_n (ω_j - sym G_j) + antisym G_j).
"""

import abc
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pennylane as qp

from ...errors import ProblemError, TooLargeError
from ...fock.basis import Truncation
from ...lchs.accuracy import GRID_SHARE, LEAST_COUNTED, ROUGHEST, AmplificationError, grid_within
from ...lchs.grid import FINEST, WIDEST, Grid, GridSize, Nodes, estimated_size, is_quick
from ...numerics.arrays import Array, common, is_traced, plain, product_of
from ...problem import checks
from ..gates.builder import Builder, Register, address
from ..gates.costs import Cost, Counted, Price, Tally
from ..gates.gate import Gate
from ..gates.loading import count_dense_load, load, nudged
from ..gates.template import State, Template, WiresLike, beside
from ..gates.temporary_ands import priced, sweep_toffolis, with_and_ladders
from .block_encoding import BlockEncoding, Generator
from .hadamard_test import count_test, hadamard_test
from .operators import labels_for, unqueued
from .propagator import Propagator, Unknown
from .running import amplitudes
from .simulation import CountedWalk, count_controlled_walk, count_simulations, simulations

# A grid too large to make is counted from one with this many nodes, and one with twice as many.
_SAMPLE = 8
# The error that is allowed must be this many times the finest, to leave each part its share.
_ROOM = 10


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

    def lchs(self, grid: Nodes, tolerance: float) -> "LCHS":
        return LCHS(self, grid, 1.0, tolerance)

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
        return count_test(readout, self.count_folded(grid, tolerance), observable)

    def count_folded(self, grid: Nodes | GridSize, tolerance: float) -> Counted:
        """``lchs`` as a Hadamard test applies it. The weights are loaded, and not unloaded."""
        return self.count_lchs(grid, tolerance, is_folded=True)

    def count_lchs(self, grid: Nodes | GridSize, tolerance: float, is_folded: bool) -> Counted:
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
            own = loads * loading.finish(LCHS)[0].tally + priced(with_and_ladders(phases))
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


@runtime_checkable
class _Layout(Protocol):
    truncation: Truncation

    def exponent(self, time: Array, noise: Array, drift_scale: Array) -> Qubitized: ...


class LCHS(BlockEncoding):
    """A block encoding of ``exp(t K)`` for any operator ``K``, which solves ``u' = K u``.

    The evolution may decay or grow, so it is not unitary. The linear combination of Hamiltonian
    simulations (LCHS) writes it as a weighted sum of evolutions that are. Let ``ω`` bound the
    largest eigenvalue of ``(K + K†) / 2``, and split ``K = ω - L + iH`` with Hermitian ``L >= 0``
    and ``H``. Then

        exp(t K) ≈ exp(ω t) Σ w_n exp(-it (κ_n L - H)),

    for the nodes ``κ_n`` and the weights ``w_n`` of a ``Grid``. All the terms run in superposition,
    and share their queries to ``K``. The normalisation ``alpha`` is about ``exp(ω t) Σ|w_n|``, and
    the default grid has ``Σ|w_n| <= 2``. ``alpha`` times the block is within ``error`` of
    ``exp(t K)`` in operator norm.

    Args:
        layout: the operator ``K``, as a ``BlockEncoding`` or anything that one is made from, such
            as a matrix or a sum of Pauli words. Gradients pass through its numbers. For
            ``u' = K(t) u``, give a function from the time to such an operator, which is sampled at
            least every ``t / 1024``. It may also be a ``Slots`` or a ``Multiset``, whose ``K`` is
            the generator ``-A + C`` of ``Kolmogorian``.
        grid: None, to have a grid chosen, or your own ``Grid``. Its ``spread`` must be at least
            ``t`` times the width of the spectrum of ``L``. With a ``Slots`` or a ``Multiset``, the
            ``error_bound`` of your grid is not included in ``error``.
        time: the time ``t``. Gradients pass through it.
        tolerance: the most that ``error`` may be. If you give a grid, it is instead the error that
            is allowed in each Hamiltonian simulation.
        wires: a label for each of the operation's wires. By default they are those of ``K``,
            followed by the lowest free integers.
        growth: the bound ``ω``, if you know one. It is found for a matrix or a small sum of Pauli
            words. For any other operation the default is that operation's ``alpha``, which can make
            ``exp(ω t)`` needlessly large.
        source: a constant vector ``b``, to solve ``u' = K u + b``. Give numbers, or an operation
            that prepares it. The state then has one more qubit in front, and must be prepared by
            ``prepare``.
        noise: for a ``Slots`` or a ``Multiset``, a noise rate ``q`` to use in place of the
            equation's. Gradients pass through it.
        drift_scale: for a ``Slots`` or a ``Multiset``, a factor on the drift ``C``. Gradients pass
            through it.

    Example:
        For this matrix, the solution from ``u(0) = (0, 1)`` is ``u(1) = (2, 1) / e``.

        >>> import pennylane as qp
        >>> from pl_kolmogorian import circuits
        >>> op = circuits.LCHS([[-1.0, 2.0], [0.0, -1.0]], grid=None, time=1.0, tolerance=1e-4)
        >>> op.solution([0.0, 1.0]).real.round(3)
        array([0.736, 0.368])

        In a QNode, a ``HadamardTest`` measures one component of that solution.

        >>> test = circuits.HadamardTest(op.prepare([1.0, 0.0]), op, op.prepare([0.0, 1.0]))
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.apply(test)
        ...     return qp.expval(qp.Z(test.registers["test"]))
        >>> round(float(test.alpha * circuit()), 3)
        0.736

    References:
        An, Liu and Lin, arXiv:2303.01029. ``lchs_grid`` gives the sources of the grids.
    """

    _unknown: Unknown | None = None

    def __init__(
        self,
        layout: object,
        grid: Grid | Nodes | None,
        time: Array,
        tolerance: float,
        wires: WiresLike = None,
        *,
        growth: float | None = None,
        source: object = None,
        noise: Array = None,
        drift_scale: Array = 1.0,
    ) -> None:
        if grid is not None:
            checks.instance("grid", grid, (Grid, Nodes), "None, or a Grid such as lchs_grid makes")
        if isinstance(layout, Qubitized):
            assert grid is not None
            builder, alpha, error = layout.steps(grid, tolerance)
            self._finish(builder, wires, alpha, error)
            return
        with unqueued(layout, source):
            parts = _Sizing(layout, time, tolerance, growth, source, noise, drift_scale)
            builder, alpha, error = parts.steps(grid)
        if (found := parts.propagator) and wires is None:
            wires = labels_for(builder.width, found.wires, found.ancillas)
        self._finish(builder, wires, alpha, error)
        self._unknown = found.unknown if found else None

    @staticmethod
    def count(
        operator: object,
        time: float,
        tolerance: float,
        *,
        growth: float | None = None,
        source: object = None,
    ) -> Cost:
        """Count the gates of an ``LCHS`` without making it, so that it may be of any size.

        Where the grid would be too large to make, its size is extrapolated from smaller ones.

        Args:
            operator: the operator ``K``, in any form that ``LCHS`` takes.
            time: the time ``t``.
            tolerance: the error that is allowed, in operator norm.
            growth: as for ``LCHS``.
            source: as for ``LCHS``.

        Returns:
            The ``Cost`` that ``LCHS(operator, None, time, tolerance).cost()`` would give.

        Example:
            The heat equation on a billion points in the unit interval is far too stiff to run.

            >>> from pl_kolmogorian import circuits
            >>> weights = {-1: 4.0**30, 0: -2 * 4.0**30, 1: 4.0**30}
            >>> heat = circuits.BlockEncoding.stencil(weights, size=2**30)
            >>> circuits.LCHS.count(heat, time=1e-3, tolerance=1e-3).toffolis > 1e30
            True
        """
        with unqueued(operator, source):
            counted = _Sizing(operator, time, tolerance, growth, source, None, 1.0).count()
            return Cost(counted.width, counted.tally)

    def prepare(self, initial: Array) -> State:
        """Make the operation that prepares ``u(0)`` on the register ``"state"``.

        With a source ``b``, the prepared vector is ``(u(0), t‖b‖, 0, ...)``, and the evolution
        leaves ``u(t)`` in its first half.

        Args:
            initial: the vector ``u(0)``, which need not be normalised.

        Returns:
            An operation whose ``alpha`` is the norm of the vector that it prepares.

        Raises:
            ProblemError: this ``LCHS`` was made from a ``Slots`` or a ``Multiset``, or is the
                inverse or a controlled version of another.
        """
        if self._unknown is None:
            raise ProblemError(
                "prepare and solution need an LCHS as it was made from an operator, and not its "
                "inverse or a control of it. A layout has observable_state and readout_state."
            )
        return self._unknown.prepared(initial, self.registers["state"])

    def solution(self, initial: Array, device: object = None) -> Array:
        """Run the circuit on a simulator, and return ``u(t)`` with its norm and its phase.

        Args:
            initial: the vector ``u(0)``, which need not be normalised.
            device: ``kolmogorian.sparse``, ``default.qubit`` or a lightning simulator, as a device
                or by name. The default is the first, which gives first derivatives by the adjoint
                method. ``default.qubit`` gives higher ones too, and is the default under JAX and
                autograd.

        Returns:
            A complex vector as long as ``initial``. Its distance from the true solution is at most
            ``error`` times the ``alpha`` of ``prepare(initial)``.
        """
        with qp.QueuingManager.stop_recording():
            start = self.prepare(initial)
            found = amplitudes(start, self, device)
        _, found, first, second = common(found[: len(initial)], self.alpha, start.alpha)
        return first * second * found


class _Sizing:
    """The exponents for the arguments of ``LCHS``, and the split of its tolerance."""

    def __init__(
        self,
        operator: object,
        time: Array,
        tolerance: float,
        growth: float | None,
        source: object,
        noise: Array,
        drift_scale: Array,
    ) -> None:
        self._tolerance, self._phase = checks.positive("tolerance", tolerance), 1.0
        self.propagator: Propagator | None = None
        if isinstance(operator, _Layout):
            if growth is not None or source is not None:
                raise ProblemError("growth and source are for an operator, and not for a layout.")
            self._spread = operator.truncation.spread(
                checks.traceable(checks.nonnegative, "time", time)
            )
            self._evolution, self._spent = operator.exponent(time, noise, drift_scale), 0.0
            return
        if noise is not None or is_traced(drift_scale) or drift_scale != 1:
            raise ProblemError("noise and drift_scale are for a layout, and not for an operator.")
        self.propagator = found = Propagator(operator, time, tolerance, growth, source)
        xp, *constants = common(*(each.constant for each in found.factors))
        constant, exponents = sum(constants), [Exponent(f.hamiltonian) for f in found.factors]
        self._evolution = Qubitized(exponents, found.growth, found.growth - xp.real(constant))
        self._spread, self._spent = found.spread, found.error
        self._phase = xp.exp(1j * xp.imag(constant))

    def steps(self, grid: Grid | Nodes | None) -> tuple[Builder, Array, float]:
        """As ``Qubitized.steps`` gives them."""
        tolerance, known = self._tolerance, self._spent
        if grid is None:
            allowed = self._allowed(FINEST)
            grid = self._grid(allowed)
            known += grid.error_bound
            tolerance = min((allowed - grid.error_bound) / np.abs(grid.weights).sum(), ROUGHEST)
        elif grid.spread < self._spread * (1 - 1e-9):
            raise ProblemError(
                f"grid has a spread of {grid.spread:g}, and this time and "
                f"{'operator' if self.propagator else 'cutoff'} need {self._spread:g}."
            )
        elif self.propagator:
            self._scale(math.log(sys.float_info.max))
            known += Grid(plain(grid.nodes), plain(grid.weights), grid.spread).error_bound
        builder, alpha, error = self._evolution.steps(self._turned(grid), tolerance)
        return builder, alpha, error + known * math.exp(plain(self._evolution.growth))

    def count(self) -> Counted:
        allowed = self._allowed(LEAST_COUNTED)
        error = min(GRID_SHARE * allowed, ROUGHEST)
        if is_quick(self._spread, error, "fitted") and self._spread <= WIDEST["fitted"]:
            made = self._grid(allowed)
            grid: Nodes | GridSize = self._turned(made)
            error, weight = made.error_bound, np.abs(made.weights).sum()
        else:
            half = estimated_size(self._spread, error, "fitted")
            grid, weight = half._replace(nodes=2 * half.nodes - 1), half.weight
        tolerance = min((allowed - error) / weight, ROUGHEST)
        return self._evolution.count_lchs(grid, tolerance, is_folded=False)

    def _turned(self, grid: Grid | Nodes) -> Nodes:
        """The weights carry the phase of the constant in ``K``."""
        return Nodes(grid.nodes, product_of(grid.weights, self._phase), grid.spread)

    def _scale(self, most: float) -> float:
        """The amplification, whose logarithm may be up to ``most``."""
        if (growth := float(plain(self._evolution.growth))) > most:
            raise AmplificationError(
                f"The amplification exp(ω t) is 1e{growth / math.log(10):.0f}, so tolerance "
                f"{self._tolerance:g} is beyond double precision. Shorten time, raise tolerance, "
                "or give growth, a bound on the top eigenvalue of (K + K†) / 2."
            )
        return math.exp(max(growth, -600))

    def _allowed(self, finest: float) -> float:
        """What the grid and the simulations may have together, before amplification."""
        scale = self._scale(math.log(self._tolerance / (_ROOM * finest)))
        if (allowed := self._tolerance / scale - self._spent) < _ROOM * finest:
            raise ProblemError(
                f"tolerance {self._tolerance:g} is below {scale * self._spent:.2g}, which the "
                "operator's own error and its time steps already cause. Raise tolerance."
            )
        return allowed

    def _grid(self, allowed: float) -> Grid:
        if self._spread > WIDEST["low-somma"]:
            raise TooLargeError(
                f"time × the spectral width of (K + K†) / 2 is {self._spread:.3g}, and grids stop "
                f"at {WIDEST['low-somma']:g}. Shorten time. LCHS.count() needs no circuit."
            )
        kernel = "fitted" if self._spread <= WIDEST["fitted"] else "low-somma"
        return grid_within(kernel, self._spread, allowed)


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

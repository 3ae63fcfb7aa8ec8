"""``LCHS`` for a user's operator or a layout: its exponents, its grid and its tolerance."""

import math
import sys
from typing import Protocol, runtime_checkable

import numpy as np
import pennylane as qp

from ...errors import ProblemError, TooLargeError
from ...fock.basis import Truncation
from ...lchs.accuracy import GRID_SHARE, LEAST_COUNTED, ROUGHEST, AmplificationError, grid_within
from ...lchs.grid import FINEST, WIDEST, Grid, GridSize, Nodes, estimated_size, is_quick
from ...numerics.arrays import Array, common, is_traced, plain, product_of
from ...problem import checks
from ..gates.builder import Builder
from ..gates.costs import Cost, Counted
from ..gates.template import State, WiresLike
from .block_encoding import BlockEncoding
from .operators import labels_for, unqueued
from .propagator import Propagator, Unknown
from .qubitized import Exponent, Qubitized
from .running import amplitudes

# The error that is allowed must be this many times the finest, to leave each part its share.
_ROOM = 10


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
        >>> op = circuits.LCHS([[-1.0, 2.0], [0.0, -1.0]], time=1.0, tolerance=1e-4)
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
        grid: Grid | Nodes | None = None,
        time: Array = 1.0,
        tolerance: float = 1e-3,
        wires: WiresLike = None,
        *,
        growth: float | None = None,
        source: object = None,
        noise: Array = None,
        drift_scale: Array = 1.0,
    ) -> None:
        if grid is not None:
            kinds = "None, or a Grid such as lchs_grid makes (name the time, as in time=1.0)"
            checks.instance("grid", grid, (Grid, Nodes), kinds)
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

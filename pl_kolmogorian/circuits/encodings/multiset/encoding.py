"""The ``multiset`` layout and its block encodings: ``W† M W``, with ``M`` on a signal qubit.

For ``C``, ``W`` applies ``U_R`` where the signal is 0 and ``U_L`` where it is 1. Turning the signal
over is then the paper's combination ``(U_L† U_R - U_R† U_L) / 2``.

The block is where the ``"ancilla"`` wires start and end in 0. It equals the stated operator, over
``alpha``, on the kept states, and it never mixes them with others. The ``"work"`` wires start in
0, and return to 0 whatever the others hold.
"""

import math

from ....numerics.arrays import Array, common, plain
from ....problem import checks
from ...algorithms.block_encoding import BlockEncoding, Generator, Skew
from ...gates.builder import Register, address, headroom
from ...gates.gate import Controls
from ...gates.template import WiresLike, Workspace, shared
from ...oracles.arithmetic.integers import DrawLast
from ...oracles.equation import needs_levels
from ..encoding import Encoding
from ..layout import checked_factors
from .isometries import LeftIsometry, RightIsometry, mark_outside
from .registers import LevelSignal, SortedRegisters
from .states import MultisetObservable, MultisetReadout


class MultisetDrift(Skew):
    """A block encoding of the drift ``C`` of a quadratic equation, for a ``Multiset``.

    ``C`` is the antisymmetric part of the generator that ``Kolmogorian`` describes. It splits one
    particle into two, or joins two into one. Where its ancillas start and end in 0, the operation
    acts on the register ``"state"`` as ``C / alpha``, on the states within the cutoff.

    The block is ``(U_L† U_R - U_R† U_L) / 2``, for the ``LeftIsometry`` and the ``RightIsometry``,
    and ``alpha`` is twice the product of theirs. So it applies each of the two drift oracles once,
    and the inverse of each once. A linear drift adds the number of registers times the ``alpha`` of
    its oracle. With no drift to encode, ``alpha`` is 0.

    Args:
        multiset: the ``Multiset`` that describes the equation and its registers.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        Between the readout state and the state of the observable ``z``, ``C`` gives the drift of
        ``z`` at the start. In the triad that is ``-2xy = -0.5``.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian import circuits
        >>> from pl_kolmogorian.circuits import multiset
        >>> layout = multiset.Multiset(plk.models.triad(), cutoff=2)
        >>> test = circuits.HadamardTest(
        ...     multiset.MultisetReadout(layout, [0.5, 0.5, 0]),
        ...     multiset.MultisetDrift(layout),
        ...     multiset.MultisetObservable(layout, plk.Monomial({2: 1})),
        ... )
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.apply(test)
        ...     return qp.expval(qp.Z(test.registers["test"]))
        >>> round(float(test.alpha * circuit()), 6)
        -0.5

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Block-encoding of the projected
        Kolmogorian".
    """

    def __init__(self, multiset: SortedRegisters, wires: WiresLike = None) -> None:
        checks.instance("multiset", multiset, SortedRegisters, "a Multiset")
        space = Workspace()
        state, (signal,) = multiset.take_state(space), space.take(1, "ancilla")
        alphas = [multiset.drift_alpha, multiset.linear_alpha]
        for write, branch in zip((_couple, _hop), _branches(space, alphas), strict=True):
            if branch is not None:
                write(space, multiset, state, signal, branch)
        with space.undoing(0):
            space.ry(math.pi, signal)
        self._finish(space, wires, sum(alphas))


class MultisetDamping(BlockEncoding):
    """A block encoding of the damping ``A`` of a quadratic equation, for a ``Multiset``.

    ``A`` is diagonal, and multiplies a state by the sum ``Σ λ_i m_i`` of its particles' damping
    rates. Where its ancillas start and end in 0, the operation acts on the register ``"state"`` as
    ``A / alpha``, where ``alpha`` is at most the cutoff. It adds up the rates in binary, with four
    queries to the damping oracle for each register.

    Rates that are not small multiples of one unit are rounded to 40 bits, and ``error`` bounds the
    effect of that.

    Args:
        multiset: the ``Multiset`` that describes the equation and its registers.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        The observable ``x y`` is a state of two particles, each with the rate 1.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian import circuits
        >>> from pl_kolmogorian.circuits import multiset
        >>> layout = multiset.Multiset(plk.models.triad(), cutoff=2)
        >>> state = multiset.MultisetObservable(layout, plk.Monomial({0: 1, 1: 1}))
        >>> test = circuits.HadamardTest(state, multiset.MultisetDamping(layout), state)
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.apply(test)
        ...     return qp.expval(qp.Z(test.registers["test"]))
        >>> round(float(test.alpha * circuit() / state.alpha**2), 6)
        2.0

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Time evolution".
    """

    def __init__(self, multiset: SortedRegisters, wires: WiresLike = None) -> None:
        checks.instance("multiset", multiset, SortedRegisters, "a Multiset")
        space = Workspace()
        state, (signal, half) = multiset.take_state(space), space.take(2, "ancilla")
        _weigh(space, multiset, state, signal, ())
        space.h(half)
        with space.undoing(0):
            space.phase(math.pi, ((half, 1), (signal, 0)))
        self._finish(space, wires, 2 * multiset.centre, multiset.levels.error)


class MultisetGenerator(Generator):
    """A block encoding of the Hamiltonians that ``circuits.LCHS`` simulates, for a ``Multiset``.

    With the damping ``A`` and the drift ``C`` that ``Kolmogorian`` describes, it encodes the
    Hermitian operator

        a (A - multiset.centre) + b iC.

    Subtracting ``multiset.centre`` halves the damping's share of ``alpha``. The operation is its
    own inverse, so ``circuits.Walk`` takes it as it is. Its ``alpha`` is ``max|a| multiset.centre``
    plus ``|b|`` times the ``alpha`` of ``MultisetDrift``, and somewhat more while a gradient is
    being taken.

    Args:
        multiset: the ``Multiset`` that describes the equation and its registers.
        damping: the factor ``a``. If it is a list, the operation gets a register ``"node"``, whose
            value chooses among its entries. Gradients pass through it.
        drift: the factor ``b``. Gradients pass through it.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.
        linear: a factor to use in place of ``b`` for the linear part of the drift. Gradients pass
            through it.

    Example:
        The observable ``x y`` is a state with ``A = 2``, and the centre is 1. So with ``a = 3``,
        the operator's mean in that state is 3.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian import circuits
        >>> from pl_kolmogorian.circuits import multiset
        >>> layout = multiset.Multiset(plk.models.triad(), cutoff=2)
        >>> state = multiset.MultisetObservable(layout, plk.Monomial({0: 1, 1: 1}))
        >>> generator = multiset.MultisetGenerator(layout, damping=3.0, drift=1.0)
        >>> test = circuits.HadamardTest(state, generator, state)
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.apply(test)
        ...     return qp.expval(qp.Z(test.registers["test"]))
        >>> round(float(test.alpha * circuit() / state.alpha**2), 6)
        3.0

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Time evolution".
    """

    def __init__(
        self,
        multiset: SortedRegisters,
        damping: Array = 1.0,
        drift: Array = 1.0,
        wires: WiresLike = None,
        *,
        linear: Array = None,
    ) -> None:
        checks.instance("multiset", multiset, SortedRegisters, "a Multiset")
        damping, linear = checked_factors(damping, drift, linear)
        xp, diagonal = common(damping)
        diagonal = diagonal * multiset.centre
        alphas = multiset.drift_alpha, multiset.linear_alpha
        sizes = [common(b)[1] * alpha for b, alpha in zip((drift, linear), alphas, strict=True)]
        shares = [headroom(xp.abs(diagonal).max())]
        shares += [headroom(abs(size)) * (a > 0) for size, a in zip(sizes, alphas, strict=True)]

        space = Workspace()
        state, (signal,) = multiset.take_state(space), space.take(1, "ancilla")
        damped, *moved = _branches(space, shares)
        node = space.take((len(diagonal) - 1).bit_length(), "node")
        drifts = zip((_couple, _hop), moved, sizes, shares[1:], strict=True)
        present = [(write, b, size / share) for write, b, size, share in drifts if b is not None]
        # In each branch, one axis of the signal gives the operator and another gives 0. A turn
        # between the two sets the factor, and leaves the result on Z.
        for write, branch, _ in present:
            write(space, multiset, state, signal, branch)
        if present:
            space.phase(-math.pi / 2, ((signal, 1),))
        for _, branch, scale in present:
            space.ry(-common(scale)[0].arcsin(scale), signal, branch)
        if damped is not None:
            _weigh(space, multiset, state, signal, damped)
            for n, angle in enumerate(space.values(xp.arccos(-diagonal / shares[0]))):
                space.ry(angle, signal, damped + address(node, n))
        if not any(shares):
            space.h(signal)
        with space.undoing(0):
            space.phase(math.pi, ((signal, 1),))
        error = abs(plain(damping)).max() * multiset.levels.error
        self._finish(space, wires, sum(shares), error)


def _branches(space: Workspace, shares: list[float]) -> list[Controls | None]:
    """Split the amplitude among the ``shares`` that are not 0, and give the controls of each."""
    branches: list[Controls | None] = []
    passed: Controls = ()
    for n, share in enumerate(shares):
        if share and (later := sum(shares[n + 1 :])):
            (wire,) = space.take(1, "ancilla")
            space.ry(2 * math.atan2(math.sqrt(later), math.sqrt(share)), wire, passed)
            branches.append((*passed, (wire, 0)))
            passed = ((wire, 1),)
        else:
            branches.append(passed if share else None)
    return branches


def _hop(
    space: Workspace, multiset: SortedRegisters, state: Register, signal: int, controls: Controls
) -> None:
    """As ``_couple``, for the linear drift. It acts on one register, which is drawn at random."""
    oracle, bits = multiset.oracles.linear_values, multiset.bits
    assert oracle is not None
    if needs_levels(multiset.truncation):
        # Both sides keep this, so a kept state never meets one past the cutoff.
        start = len(space.steps)
        outside = mark_outside(space, multiset, state)
        with space.undoing(start):
            space.x(space.take(1, "ancilla")[0], (*controls, (outside, 1)))
    draw, start = shared(DrawLast, multiset.count, bits), len(space.steps)
    # One less puts the blank above every mode, so that the registers rise.
    for first in range(0, len(state), bits):
        space.increment(state[first : first + bits], ())
    space.invert_from(start)
    with space.undoing(start):
        # Its work wires are cleared only where the registers are sorted.
        space.call(draw, state + space.take(len(draw.wires) - len(state), "ancilla"), controls)
    space.h(signal, controls)
    further = space.take(len(oracle.wires) - bits - 1, "ancilla")
    space.call(oracle, (signal, *state[-bits:], *further), controls)


def _couple(
    space: Workspace, multiset: SortedRegisters, state: Register, signal: int, controls: Controls
) -> None:
    """Make the signal's ``Y`` encode ``iC``, and its ``Z`` encode 0."""
    sides = RightIsometry(multiset), LeftIsometry(multiset)
    common_wires = space.take(len(state) + 3 * multiset.bits, "ancilla")
    # Junk on separate wires keeps the junk of the two sides orthogonal.
    junk = [space.take(len(side.registers["junk"]), "ancilla") for side in sides]
    space.h(signal, controls)
    for value, side in enumerate(sides):
        space.apply(side, state, common_wires, junk[value])
        space.steps[-1] = space.steps[-1].controlled((*controls, (signal, value)))


def _weigh(
    space: Workspace, multiset: SortedRegisters, state: Register, signal: int, controls: Controls
) -> None:
    """Make the signal's ``Z`` encode ``1 - A / centre``, and its ``X`` encode 0."""
    op = LevelSignal(multiset.count, multiset.bits, multiset.levels)
    space.apply(op, state, space.take(len(op.registers["digit"]), "ancilla"), (signal,))
    space.steps[-1] = space.steps[-1].controlled(controls)


class Multiset(SortedRegisters):
    """Describes how the states of a quadratic equation are stored as sorted lists of particles.

    The mean of an observable is expanded in Hermite polynomials, and the degree ``m_i`` in variable
    ``i`` is read as ``m_i`` particles of that variable, as ``Kolmogorian`` describes. For up to
    ``p`` particles there are ``p`` registers. They list the particles in rising order, with
    ``i + 1`` for variable ``i``, and any registers that are left over hold 0.

    This is the paper's own encoding, and it takes more gates than ``circuits.Slots``. Its circuits
    are too wide for a state vector, so run them on the device ``kolmogorian.sparse``.

    This object is not an operation. The operations of this module and ``circuits.LCHS`` take it as
    their first argument. They put the list on their first wires, as the register ``"state"``.

    Args:
        sde: a ``QuadraticSDE`` whose drift is divergence-free.
        cutoff: the level ``k`` at which the expansion is cut. It keeps the states with
            ``Σ λ_i m_i <= k``, where ``λ_i`` is the damping rate of variable ``i`` and ``m_i`` is
            its number of particles, which is the degree of its Hermite polynomial.
        particles: the most particles ``p`` in all. It keeps the states with ``Σ m_i <= p``. Give
            either this or ``cutoff``.
        oracles: how the circuit reads the equation's coefficients, which is ``"auto"``,
            ``"table"``, ``"arithmetic"`` or your own ``Oracles``, as for ``Quantum``.

    Attributes:
        count: the number of registers.
        bits: the number of qubits in one register.

    Example:
        Two particles of variable 0 and one of variable 2 are stored as the list 1, 1, 3.

        >>> import numpy as np
        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian.circuits import multiset
        >>> layout = multiset.Multiset(plk.models.triad(), cutoff=3)
        >>> layout.count, layout.bits
        (3, 2)
        >>> hermite = plk.Monomial({0: 2, 2: 1}) - plk.Linear({2: 0.5})  # (x² - 1/2) z
        >>> op = multiset.MultisetObservable(layout, hermite)
        >>> @qp.qnode(qp.device("default.qubit"))
        ... def circuit():
        ...     qp.apply(op)
        ...     return qp.probs(wires=op.registers["state"])
        >>> np.argwhere(circuit().reshape(4, 4, 4) > 1e-9).tolist()
        [[1, 1, 3]]

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Encoding of multi-indices by bit
        strings".
    """

    _drift_kind = MultisetDrift
    _observable_kind = MultisetObservable
    _readout_kind = MultisetReadout

    def _against_arithmetic(self) -> str | None:
        if self.truncation.fastest > self.truncation.lowest:
            return "with unequal rates they serve only the slots encoding"
        return super()._against_arithmetic()

    @property
    def centre(self) -> float:
        """Half of the largest total damping rate of a state within the cutoff."""
        return self.levels.unit * self.levels.limit / 2

    def rounding(self, drift_scale: float = 1.0) -> float:
        """:meta private:"""
        return super().rounding(drift_scale) + self.levels.error

    @staticmethod
    def _least_width(count: int, bits: int, coupled: bool) -> int:
        return (2 * count + 3 if coupled else count) * bits + 3

    def generator(self, damping: Array, drift: Array, linear: Array) -> MultisetGenerator:
        """:meta private:"""
        return MultisetGenerator(self, damping, drift, linear=linear)


class MultisetEncoding(Encoding):
    """The paper's own, for the paper's generator."""

    frames = trains_in = ("steady",)
    needs_papers = has_oracles = True
    layout_kind = Multiset

"""The ``multiset`` layout and its block encodings: ``W† M W``, with ``M`` on a signal qubit.

For ``C``, ``W`` applies ``U_R`` where the signal is 0 and ``U_L`` where it is 1. Turning the signal
over is then the paper's combination ``(U_L† U_R - U_R† U_L) / 2``.

The block is where the ``"ancilla"`` wires start and end in 0. It equals the stated operator, over
``alpha``, on the kept states, and it never mixes them with others. The ``"work"`` wires start in
0, and return to 0 whatever the others hold.
"""

import math

from ....numerics.arrays import Array, common, plain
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
    """Encodes ``C_k``, with one query to ``Val_c``, to ``Pos_c`` and to the inverse of each.

    ``α = 2 α_R α_L``. A linear drift adds ``p`` times the ``α`` of its oracle. With no drift to
    encode, ``α`` is 0.
    """

    def __init__(self, multiset: SortedRegisters, wires: WiresLike = None) -> None:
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
    """Encodes ``A_k``, with ``α <= k``. It sums ``p`` queries to ``Val_λ``, four times over.

    Rates that are no small multiples of one unit are rounded to 40 bits, which leaves ``error``.
    """

    def __init__(self, multiset: SortedRegisters, wires: WiresLike = None) -> None:
        space = Workspace()
        state, (signal, half) = multiset.take_state(space), space.take(2, "ancilla")
        _weigh(space, multiset, state, signal, ())
        space.h(half)
        with space.undoing(0):
            space.phase(math.pi, ((half, 1), (signal, 0)))
        self._finish(space, wires, 2 * multiset.centre, multiset.levels.error)


class MultisetGenerator(Generator):
    """Encodes the Hermitian ``a (A_k - multiset.centre) + b iC_k``, and is its own inverse.

    ``α = max|a| · multiset.centre + |b| · α_C``, and somewhat more where ``a`` or ``b`` is traced.

    Args:
        multiset: the layout.
        damping: ``a``. Given several, the register ``"node"`` chooses among them. May be traced.
        drift: ``b``. May be traced.
        linear: replaces ``b`` for the linear drift. May be traced.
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
    """``p`` index registers that list the particles' modes in rising order, and then blanks.

    This is the paper's encoding. Its circuits are too wide for a state vector, so run them on
    ``kolmogorian.sparse``. The operations take this object as their first argument, and put the
    registers on their first wires, as ``"state"``.

    Args:
        sde: the equation, with a divergence-free drift.
        cutoff: ``k``; keeps the states with ``Σ λ_i m_i <= k``.
        particles: ``p``; keeps the states with ``Σ m_i <= p``. Give this or ``cutoff``.
        oracles: as for ``Quantum``.

    Attributes:
        count: the number of registers.
        bits: the qubits of one register.

    >>> from pl_kolmogorian import models
    >>> round(MultisetDrift(Multiset(models.triad(), cutoff=3)).alpha, 2)
    12.0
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
        """Half of the most that ``A`` can be on the kept states."""
        return self.levels.unit * self.levels.limit / 2

    def rounding(self, drift_scale: float = 1.0) -> float:
        return super().rounding(drift_scale) + self.levels.error

    @staticmethod
    def _least_width(count: int, bits: int, coupled: bool) -> int:
        return (2 * count + 3 if coupled else count) * bits + 3

    def generator(self, damping: Array, drift: Array, linear: Array) -> MultisetGenerator:
        return MultisetGenerator(self, damping, drift, linear=linear)


class MultisetEncoding(Encoding):
    """The paper's own, for the paper's generator."""

    frames = trains_in = ("steady",)
    needs_papers = has_oracles = True
    layout_kind = Multiset

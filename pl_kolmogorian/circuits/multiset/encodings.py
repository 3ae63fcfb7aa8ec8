"""The ``multiset`` block encodings. Each is ``W† M W``, with ``M`` on one qubit, the signal.

For ``C``, ``W`` applies ``U_R`` where the signal is 0 and ``U_L`` where it is 1. Turning the signal
over is then the paper's combination ``(U_L† U_R - U_R† U_L) / 2``.

The block is where the ``"ancilla"`` wires start and end in 0. It equals the stated operator, over
``alpha``, on the kept states, and it never mixes them with others. The ``"work"`` wires start in
0, and return to 0 whatever the others hold.
"""

import math

from ...problem import checks
from ...problem.arrays import Array, common
from ...problem.errors import ProblemError
from ..arithmetic.workspace import Workspace
from ..builder import Register, address, equals, headroom
from ..layout import Generator
from ..routine import Controls
from ..template import Template, WiresLike
from .damping import LevelSignal
from .isometries import LeftIsometry, RightIsometry
from .sorted import SortedRegisters


class MultisetDrift(Template):
    """Encodes ``C_k``, with one query to ``Val_c``, to ``Pos_c`` and to the inverse of each.

    ``α = 2 α_R α_L``. With no drift to encode, ``α`` is 0.
    """

    def __init__(self, multiset: SortedRegisters, wires: WiresLike = None) -> None:
        space = Workspace()
        state, (signal,) = multiset.take_state(space), space.take(1, "ancilla")
        if alpha := multiset.drift_alpha:
            _couple(space, multiset, state, signal, ())
        with space.undoing(0):
            space.ry(math.pi, signal)
        self._finish(space, wires, alpha)


class MultisetDamping(Template):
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
    """

    def __init__(
        self,
        multiset: SortedRegisters,
        damping: Array = 1.0,
        drift: Array = 1.0,
        wires: WiresLike = None,
    ) -> None:
        if (numbers := checks.finite_array("damping", damping)).ndim > 1 or not numbers.size:
            raise ProblemError("damping must be one number or a list of them.")
        checks.finite("drift", drift)
        xp, diagonal = common(damping)
        diagonal = diagonal.reshape(-1) * multiset.centre
        for_damping = headroom(xp.abs(diagonal).max())
        drift_xp, size = common(drift)
        size = size * multiset.drift_alpha
        for_drift = headroom(abs(size)) if multiset.drift_alpha else 0.0

        space = Workspace()
        state, (signal,) = multiset.take_state(space), space.take(1, "ancilla")
        branch = space.take(int(for_damping > 0 and for_drift > 0), "ancilla")
        node = space.take((numbers.size - 1).bit_length(), "node")
        for wire in branch:
            space.ry(2 * math.atan2(math.sqrt(for_drift), math.sqrt(for_damping)), wire)
        # In each branch, one axis of the signal gives the operator and another gives 0. A turn
        # between the two sets the factor, and leaves the result on Z.
        if for_drift:
            _couple(space, multiset, state, signal, equals(branch, 1))
            space.phase(-math.pi / 2, ((signal, 1),))
            space.ry(-drift_xp.arcsin(size / for_drift), signal, equals(branch, 1))
        if for_damping:
            _weigh(space, multiset, state, signal, equals(branch, 0))
            for n, angle in enumerate(space.values(xp.arccos(-diagonal / for_damping))):
                space.ry(angle, signal, equals(branch, 0) + address(node, n))
        if not for_drift and not for_damping:
            space.h(signal)
        with space.undoing(0):
            space.phase(math.pi, ((signal, 1),))
        error = abs(numbers).max() * multiset.levels.error
        self._finish(space, wires, for_damping + for_drift, error)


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

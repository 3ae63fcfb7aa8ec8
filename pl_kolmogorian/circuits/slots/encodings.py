"""The ``slots`` block encodings. Each is ``W† M W``, so a control falls on ``M`` alone.

The block is where the ``"ancilla"`` wires start and end in 0. It equals the stated operator, over
``alpha``, on the kept states, and it never mixes them with others.
"""

import math

from ...problem import checks
from ...problem.arrays import Array, common
from ...problem.errors import ProblemError
from ..builder import Builder, address, headroom
from ..layout import Generator
from ..template import Template, WiresLike
from ..walk import after
from .frame import DAMPING, LINEAR, QUADRATIC, Frame, drift_alphas
from .registers import SlotRegisters


class SlotsFrame(Template):
    """``W``. It is an operation only so that it is stored and drawn once."""

    def __init__(self, builder: Builder) -> None:
        self._finish(builder)


class SlotsDrift(Template):
    """Encodes ``C_k``, with one query to ``Val_c``, to ``Pos_c`` and to the inverse of each.

    For equal rates ``α <= p(p-1)/2 · J √(q s / λ)``. A linear drift adds ``p`` times the
    ``α`` of its oracle. With no drift to encode, ``α`` is 0.
    """

    def __init__(self, slots: SlotRegisters, wires: WiresLike = None) -> None:
        alphas, inner = drift_alphas(slots), Builder()
        frame = Frame(inner, slots, alphas, dict.fromkeys(alphas, 1.0))
        builder = after(SlotsFrame(inner))
        with builder.undoing(0):
            builder.ry(math.pi, frame.signal)
        self._finish(builder, wires, sum(alphas.values(), 0.0))


class SlotsDamping(Template):
    """Encodes ``A_k``, with ``α = p λ_max`` and one query to ``Val_λ`` and to its inverse."""

    def __init__(self, slots: SlotRegisters, wires: WiresLike = None) -> None:
        inner = Builder()
        frame = Frame(inner, slots, {DAMPING: 1.0}, {})
        (half,) = inner.take(1, "ancilla")
        inner.h(half)
        builder = after(SlotsFrame(inner))
        with builder.undoing(0):
            builder.phase(math.pi, ((half, 1), (frame.signal, 0)))
        self._finish(builder, wires, 2 * slots.centre)


class SlotsGenerator(Generator):
    """Encodes the Hermitian ``a (A_k - slots.centre) + b iC_k``, and is its own inverse.

    ``α = max|a| · slots.centre + |b| · α_C``, and somewhat more where ``a`` or ``b`` is traced.

    Args:
        slots: the layout.
        damping: ``a``. Given several, the register ``"node"`` chooses among them. May be traced.
        drift: ``b``. May be traced.
        linear: replaces ``b`` for the linear drift. May be traced.
    """

    def __init__(
        self,
        slots: SlotRegisters,
        damping: Array = 1.0,
        drift: Array = 1.0,
        wires: WiresLike = None,
        *,
        linear: Array = None,
    ) -> None:
        numbers = checks.finite_array("damping", damping)
        if numbers.ndim > 1 or not numbers.size:
            raise ProblemError("damping must be one number or a list of them.")
        factors = {QUADRATIC: drift, LINEAR: drift if linear is None else linear}
        checks.finite("drift", drift)
        checks.finite("linear", factors[LINEAR])
        xp, damping = common(damping)
        damping = damping.reshape(-1) * slots.centre
        sizes = {part: common(factors[part])[1] * a for part, a in drift_alphas(slots).items()}
        shares = {DAMPING: headroom(xp.abs(damping).max())}
        shares |= {part: headroom(abs(size)) for part, size in sizes.items()}
        shares = {part: share for part, share in shares.items() if share}
        scales = {part: size / shares[part] for part, size in sizes.items() if part in shares}
        alpha, inner = sum(shares.values(), 0.0), Builder()
        frame = Frame(inner, slots, shares, scales)
        node = inner.take((len(damping) - 1).bit_length(), "node")
        if not shares:
            inner.h(frame.signal)
        if scales:
            # From Y, which is iC, to Z.
            inner.phase(-math.pi / 2, ((frame.signal, 1),))
        for part in scales:
            inner.ry(-math.pi / 2, frame.signal, frame.branches[part])
        if DAMPING in shares:
            for n, angle in enumerate(inner.values(xp.arccos(-damping / shares[DAMPING]))):
                inner.ry(angle, frame.signal, frame.branches[DAMPING] + address(node, n))
        builder = after(SlotsFrame(inner))
        with builder.undoing(0):
            builder.phase(math.pi, ((frame.signal, 1),))
        self._finish(builder, wires, alpha)

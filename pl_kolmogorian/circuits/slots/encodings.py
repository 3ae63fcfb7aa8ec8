"""The ``slots`` block encodings. Each is ``W† M W``, so a control falls on ``M`` alone.

The block is where the ``"ancilla"`` wires start and end in 0. It equals the stated operator, over
``alpha``, on the kept states, and it never mixes them with others.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ...problem import checks
from ...problem.arrays import Array, common
from ...problem.errors import ProblemError
from ..builder import Builder, equals, headroom
from ..layout import Generator
from ..template import Template
from .frame import Frame, drift_alpha

if TYPE_CHECKING:
    from .layout import Slots


class SlotsFrame(Template):
    """``W``. It is an operation only so that it is stored and drawn once."""

    def __init__(self, builder: Builder) -> None:
        self._finish(builder)


def _conjugated(frame: Builder) -> Builder:
    """A builder on the wires of ``frame``, whose first step is all of ``frame``."""
    builder = Builder()
    builder.width, builder.registers = frame.width, dict(frame.registers)
    builder.call(SlotsFrame(frame), range(frame.width))
    return builder


class SlotsDrift(Template):
    """Encodes ``C_k``, with one query to ``Val_c``, to ``Pos_c`` and to the inverse of each.

    For equal rates ``α <= p(p-1)/2 · J √(q s / λ)``. With no drift to encode, ``α`` is 0.
    """

    def __init__(self, slots: "Slots", wires: Any = None) -> None:
        alpha, inner = drift_alpha(slots), Builder()
        frame = Frame(inner, slots, 1.0 if alpha else None, damping=False)
        builder = _conjugated(inner)
        with builder.undoing(0):
            builder.ry(math.pi, frame.signal)
        self._finish(builder, wires, alpha)


class SlotsDamping(Template):
    """Encodes ``A_k``, with ``α = p λ_max`` and one query to ``Val_λ`` and to its inverse."""

    def __init__(self, slots: "Slots", wires: Any = None) -> None:
        inner = Builder()
        frame = Frame(inner, slots, None, damping=True)
        (half,) = inner.take(1, "ancilla")
        inner.h(half)
        builder = _conjugated(inner)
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
    """

    def __init__(
        self, slots: "Slots", damping: Array = 1.0, drift: Array = 1.0, wires: Any = None
    ) -> None:
        numbers = checks.finite_array("damping", damping)
        if numbers.ndim > 1 or not numbers.size:
            raise ProblemError("damping must be one number or a list of them.")
        checks.finite("drift", drift)
        (xp, damping), (_, drift) = common(damping), common(drift)
        damping, drift = damping.reshape(-1) * slots.centre, drift * drift_alpha(slots)
        for_damping = headroom(xp.abs(damping).max())
        for_drift = headroom(abs(drift)) if drift_alpha(slots) else 0.0
        alpha, inner = for_damping + for_drift, Builder()
        if not alpha:
            frame = Frame(inner, slots, None, damping=False)
            inner.h(frame.signal)
        else:
            scale = drift / for_drift if for_drift else None
            frame = Frame(inner, slots, scale, bool(for_damping), for_drift / alpha)
        node = inner.take((len(damping) - 1).bit_length(), "node")
        if for_drift:
            # From Y, which is iC, to Z.
            inner.phase(-math.pi / 2, ((frame.signal, 1),))
            inner.ry(-math.pi / 2, frame.signal, frame.for_drift)
        if for_damping:
            for n, angle in enumerate(inner.values(xp.arccos(-damping / for_damping))):
                inner.ry(angle, frame.signal, frame.for_damping + equals(node, n))
        builder = _conjugated(inner)
        with builder.undoing(0):
            builder.phase(np.pi, ((frame.signal, 1),))
        self._finish(builder, wires, alpha)

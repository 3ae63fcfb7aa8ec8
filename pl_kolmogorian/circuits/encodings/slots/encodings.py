"""The ``slots`` block encodings. Each is ``W† M W``, so a control falls on ``M`` alone.

The block is where the ``"ancilla"`` wires start and end in 0. It equals the stated operator, over
``alpha``, on the kept states, and it never mixes them with others.
"""

import math
from collections.abc import Sequence

from ....errors import ProblemError
from ....numerics.arrays import Array, common
from ....problem import checks
from ...algorithms.simulation import after
from ...gates.builder import Builder, address, headroom
from ...gates.template import Generator, Template, WiresLike
from .frame import Frame
from .parts import Coupling, Hopping, Part, Rates, slot_factor
from .registers import Registers, SlotRegisters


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
        parts, inner = _drift_parts(slots), Builder()
        frame = Frame(inner, slots, parts)
        builder = after(SlotsFrame(inner))
        with builder.undoing(0):
            builder.ry(math.pi, frame.signal)
        self._finish(builder, wires, sum((part.share for part in parts), 0.0))


class SlotsDamping(Template):
    """Encodes ``A_k``, with ``α = p λ_max`` and one query to ``Val_λ`` and to its inverse."""

    def __init__(self, slots: SlotRegisters, wires: WiresLike = None) -> None:
        inner = Builder()
        frame = Frame(inner, slots, [Part(Rates(slots.oracles.damping_rotation), 1.0)])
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
        checks.finite("drift", drift)
        checks.finite("linear", linear := drift if linear is None else linear)
        parts = []
        for term, alpha, _ in _drift_parts(slots):
            size = common(linear if isinstance(term, Hopping) else drift)[1] * alpha
            if share := headroom(abs(size)):
                parts.append(Part(term, share, size / share))
        damping = common(damping)[1].reshape(-1) * slots.centre
        builder, alpha = reflection(slots, Rates(slots.oracles.damping_rotation), damping, parts)
        self._finish(builder, wires, alpha)


def reflection(
    slots: Registers, rates: Rates | None, damping: Array, parts: Sequence[Part]
) -> tuple[Builder, float]:
    """The steps and the ``α`` of a generator: ``parts``, and ``damping (A / centre - 1)``.

    ``damping`` has a number for each node.
    """
    xp, damping = common(damping)
    share = headroom(xp.abs(damping).max())
    every = [Part(rates, share), *parts] if rates and share else parts
    inner = Builder()
    frame = Frame(inner, slots, every, len(damping))
    node = frame.node()
    if not every:
        inner.h(frame.signal)
    if parts:
        # From Y to Z.
        inner.phase(-math.pi / 2, ((frame.signal, 1),))
    for branch in frame.branches[len(every) - len(parts) :]:
        inner.ry(-math.pi / 2, frame.signal, branch)
    if share:
        for n, angle in enumerate(inner.values(xp.arccos(-damping / share))):
            inner.ry(angle, frame.signal, frame.branches[0] + address(node, n))
    builder = after(SlotsFrame(inner))
    with builder.undoing(0):
        builder.phase(math.pi, ((frame.signal, 1),))
    return builder, sum((part.share for part in every), 0.0)


def _drift_parts(slots: SlotRegisters) -> list[Part]:
    """Each part of ``C`` that is there, with its normalisation as its share."""
    oracles, linear = slots.oracles, slots.oracles.linear_values
    values, positions = oracles.drift_values, oracles.drift_positions
    quadratic = Coupling(2, 1, values, positions, float(values.alpha * positions.alpha))
    parts = [Part(quadratic, slot_factor(slots.count, 2, 1) * quadratic.alpha)]
    if linear is not None:
        parts.append(Part(Hopping(linear), slots.count * float(linear.alpha)))
    return [part for part in parts if part.share]

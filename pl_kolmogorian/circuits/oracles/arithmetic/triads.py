"""The wave vectors of a triad, ``p_i = ±p_j ± p_k``, as the numbers that registers hold."""

import math

from ....models.numbering import WaveVectors
from ...gates.builder import Register
from ...gates.template import Template, WiresLike
from ...gates.workspace import Workspace, shared
from .integers import add, compare, negate


def components(sign: int, index: Register, x_bits: int) -> tuple[Register, Register]:
    """Room for signed ``x`` and ``y``, of ``x_bits + 1`` bits, on a register and one more wire."""
    return (sign, *index[:x_bits]), index[-x_bits - 1 :]


def pack(space: Workspace, sign: int, index: Register, x_bits: int) -> None:
    """From ``components`` to the signed number ``x 2^y_bits + y``."""
    x, y = components(sign, index, x_bits)
    space.write(-1, index[x_bits : -len(y)], ((y[0], 1),))
    add(space, y[:1], x, subtract=True)


class ForgetSigns(Template):
    """``|i, j, k, σ, τ⟩ → |i, j, k, 0, 0⟩`` where ``i = (-1)^σ j + (-1)^τ k``, all positive.

    One of the two is subtracted just when the other is the largest of the three.
    """

    def __init__(self, bits: int) -> None:
        space = Workspace()
        i, j, k = (space.take(bits, role) for role in "ijk")
        j_sign, k_sign = space.take(2, "signs")
        k_over_j, k_over_i, j_over_i = space.work(3)
        compare(space, k, j, k_over_j)
        compare(space, k, i, k_over_i)
        compare(space, j, i, j_over_i)
        with space.undoing(0):
            space.x(j_sign, ((k_over_j, 1), (k_over_i, 1)))
            space.x(k_sign, ((k_over_j, 0), (j_over_i, 1)))
        self._finish(space)


class CloseTriad(Template):
    """``|p, a, 0⟩ → |p, ±a, ±(p - a)⟩``, where all three are wave vectors.

    ``a`` comes on the ``components`` of ``"j"`` and the first of ``"signs"``. The signs end in 0.
    """

    def __init__(self, x_bits: int, y_bits: int) -> None:
        space = Workspace()
        i, j, k = (space.take(x_bits + y_bits, role) for role in "ijk")
        j_sign, k_sign = signs = space.take(2, "signs")
        pack(space, j_sign, j, x_bits)
        space.copy(i, k)
        add(space, (j_sign, *j), (k_sign, *k), subtract=True)
        negate(space, j, j_sign)
        negate(space, k, k_sign)
        space.apply(shared(ForgetSigns, len(i)), i, j, k, signs)
        self._finish(space)


class EulerBardinaPositions(Template):
    """``Pos_c``: ``|0, j, k⟩ → (|j + k⟩ + ||j - k|⟩) |j, k⟩ / α``, with ``α = √2``.

    A sum too large for the register is junk. Other sums and differences are listed even where
    their coefficient is 0, or they are no wave vector: ``Val_c`` has no amplitude there.
    """

    def __init__(self, max_wavenumber: float, wires: WiresLike = None) -> None:
        space, bits = Workspace(), WaveVectors(max_wavenumber).bits
        i, j, k = (space.take(bits, role) for role in "ijk")
        j_sign, k_sign, overflow = space.take(3, "junk")
        (k_over_j,) = space.work(1)
        compare(space, k, j, k_over_j)
        with space.undoing(0):
            space.h(k_sign)
            space.x(j_sign, ((k_sign, 1), (k_over_j, 1)))
            space.x(k_sign, ((j_sign, 1),))
        total = (overflow, *i)
        for register, sign in ((j, j_sign), (k, k_sign)):
            # Adding to the complement subtracts.
            start = len(space.steps)
            space.write(-1, total, ((sign, 1),))
            with space.undoing(start):
                add(space, register, total)
        space.apply(shared(ForgetSigns, bits), i, j, k, (j_sign, k_sign))
        self._finish(space, wires, math.sqrt(2))

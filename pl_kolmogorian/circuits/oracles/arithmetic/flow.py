"""Oracles for the Euler–Bardina flow, of a size polynomial in ``log N``.

With ``a = ±p_j`` and ``b = ±p_k`` signed so that ``a + b = p``, the wave vector of mode ``i``,

    c_ijk = (π / √2) (a × p) (‖a‖² - ‖b‖²) w(p) w(a) w(b) / ‖p‖ ‖a‖ ‖b‖.

``Val_c`` draws ``a`` from an envelope, sums the logarithms of these factors, and keeps the share
of the amplitude that the coefficient is of the envelope. ``Pos_c`` adds the wave vectors of a
triad, ``Val_u`` gives the velocity at a point, which involves every mode, and ``Val_λ`` a rate that
grows with the square of the wave vector.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ....errors import ProblemError
from ....fock.levels import tensor_norm
from ....models.flows import euler_bardina
from ....models.numbering import WaveRates, WaveVectors
from ....problem import checks
from ...gates.builder import Register, address
from ...gates.loading import load
from ...gates.template import Template, WiresLike, Workspace, shared
from .envelope import (
    FINEST,
    Envelope,
    WeighTriad,
    WeighWave,
    checked_flow,
    envelope_norm,
    filter_levels,
    precision_for,
    room_to_unpack,
    square_of,
    triad_levels,
    unpack,
)
from .integers import add, compare, negate
from .oracles import ArithmeticOracles, EqualDamping, coupling_scale

_CONSTANT = math.pi / math.sqrt(2)
# Up to this wavenumber, the norm of the drift is taken from its table.
_TABULATED = 12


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
    """The oracle that computes which waves of a two-dimensional flow a pair of waves drives.

    Two waves drive those at the sum and at the difference of their wave vectors. So, in the
    numbering of ``WaveVectors``,

        |0, j, k⟩ → (|j + k⟩ + |abs(j - k)⟩) |j, k⟩ / √2,

    and ``alpha`` is ``√2``. The three index registers are ``"i"``, ``"j"`` and ``"k"``. A sum that
    is too large for its register sets the register ``"junk"``. Other sums and differences are
    listed even if their coefficient is 0 or their wave is not kept. That does no harm, because
    ``EulerBardinaValues`` has no amplitude there.

    Args:
        max_wavenumber: the length of the longest wave vector that is kept.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        >>> import numpy as np
        >>> import pennylane as qp
        >>> from pl_kolmogorian.circuits import arithmetic
        >>> numbering = arithmetic.WaveVectors(max_wavenumber=1.5)
        >>> op = arithmetic.EulerBardinaPositions(max_wavenumber=1.5)
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.BasisState(numbering.pack(1, 0), wires=op.registers["j"])
        ...     qp.BasisState(numbering.pack(0, 1), wires=op.registers["k"])
        ...     qp.apply(op)
        ...     return qp.probs(wires=op.registers["i"])
        >>> [numbering.unpack(int(value)) for value in np.flatnonzero(circuit() > 1e-9)]
        [(1, -1), (1, 1)]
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


def euler_bardina_oracles(
    max_wavenumber: float = 12,
    alpha: float = 1e-2,
    beta: float = 1.6,
    damping: float = 1e-4,
    noise: float = 2.5e-4,
    *,
    precision: int | None = None,
    rounding: float | None = None,
) -> ArithmeticOracles:
    """Make the oracles of the two-dimensional flow ``models.euler_bardina``, with no table.

    They compute each coefficient from the wave vectors, in a number of gates that is polynomial in
    ``log(max_wavenumber)``. If ``alpha > 0`` and ``beta > 1``, their normalisation stays bounded as
    ``max_wavenumber`` grows, and so does the number of queries. Otherwise they are still right, but
    the normalisation grows. Give the same first five arguments as to the model.

    Args:
        max_wavenumber: the length of the longest wave vector that is kept.
        alpha: the strength of the filter ``w(p) = 1 / (1 + alpha ‖p‖^beta)``, which weakens short
            waves. At 0 there is no filter.
        beta: the power in that filter.
        damping: the damping rate ``λ``, above 0.
        noise: the noise rate ``q``, which is the variance that each variable gains per unit time.
        precision: the number of correct bits, so that every coefficient is right to one part in
            ``2**precision``. It may be 6 to 32, and the default is 20.
        rounding: the most that the ``rounding`` of the result may be. Give it in place of
            ``precision``, which is then chosen to meet it.

    Returns:
        An ``ArithmeticOracles``, to pass as ``Quantum(oracles=...)``.

    Raises:
        ProblemError: both ``precision`` and ``rounding`` are given, or 32 bits cannot meet
            ``rounding``.

    Example:
        A flow of about 100,000 variables takes 19 qubits for an index.

        >>> from pl_kolmogorian.circuits import arithmetic
        >>> oracles = arithmetic.euler_bardina_oracles(
        ...     max_wavenumber=2**8, alpha=1, damping=1, noise=1, rounding=1e-3
        ... )
        >>> oracles.numbering.size // 1000, oracles.numbering.bits, oracles.rounding <= 1e-3
        (102, 19, True)

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Damped Euler-Bardina model". It
        gives the model, and the bound on the strength of its drift.
    """
    scale = coupling_scale(damping, noise)
    numbering, _ = checked_flow(max_wavenumber, alpha, beta)
    if rounding is not None:
        if precision is not None:
            raise ProblemError("Give one of precision and rounding, not both.")
        rounding = checks.positive("rounding", rounding)
        precision = triad_precision((max_wavenumber, alpha, beta), scale, rounding, strict=True)
    precision = 20 if precision is None else precision
    values = EulerBardinaValues(max_wavenumber, alpha, beta, precision, scale)
    return flow_oracles(numbering, values, EqualDamping(numbering.bits, damping))


def flow_oracles(numbering: WaveVectors, values: Template, damping: Template) -> ArithmeticOracles:
    return ArithmeticOracles(
        values,
        EulerBardinaPositions(numbering.max_wavenumber),
        damping,
        numbering=numbering,
        # √2 for the two channels, and √2 for the two places of the blank.
        rounding=2 * values.error,
    )


def triad_precision(
    flow: tuple[float, ...], scale: float, rounding: float, strict: bool = False
) -> int:
    """The roughest precision within ``rounding``. If none is, the finest, unless ``strict``."""
    norm = 2 * scale * triad_norm(*flow)
    if strict and rounding < norm / 2**FINEST:
        needed = math.ceil(math.log2(norm) - math.log2(rounding))
        raise ProblemError(
            f"rounding {rounding:g} needs a precision of {needed} bits, and the most is "
            f"{FINEST}. Allow {1.1 * norm / 2**FINEST:.2g} or more."
        )
    return precision_for(rounding / norm)


def triad_norm(max_wavenumber: float, alpha: float, beta: float, viscous: float = 0.0) -> float:
    """The ``α`` of ``Val_c`` for ``c`` itself, at every precision."""
    numbering, lengths = checked_flow(max_wavenumber, alpha, beta, viscous)
    return _CONSTANT * envelope_norm(triad_levels(numbering.max_square, lengths))


@lru_cache(maxsize=32)
def drift_norm(max_wavenumber: float, alpha: float, beta: float, viscous: float = 0.0) -> float:
    """A bound on the norm of ``c``, as a matrix from ``i`` to ``(j, k)``.

    An envelope's norm bounds each column's, and a pair drives at most two modes. That is several
    times too large, so the triads of long waves, which a filter leaves the strongest, are listed.
    """
    whole = math.sqrt(2) * triad_norm(max_wavenumber, alpha, beta, viscous)
    if viscous or max_wavenumber < _TABULATED + 1:
        return whole
    numbering, lengths = checked_flow(max_wavenumber, alpha, beta)
    rest = envelope_norm(triad_levels(numbering.max_square, lengths, _TABULATED**2))
    low = euler_bardina(_TABULATED, alpha, beta)
    listed = tensor_norm(np.sort(low.indices[:, 1:]), low.indices[:, :1], low.values)
    return min(whole, listed + math.sqrt(2) * _CONSTANT * rest)


class EulerBardinaValues(Template):
    """The oracle that computes the coefficients of the two-dimensional Euler–Bardina flow.

    It takes a wave ``i`` to the pairs of waves that drive it, in the numbering of ``WaveVectors``:

        |i, 0, 0⟩ → scale Σ_jk c_ijk |i, j, k⟩ / α + junk.

    Here ``c`` is the tensor of ``models.euler_bardina``, and ``α`` is the operation's attribute
    ``alpha``, which is not the argument of that name. The three index registers are ``"i"``,
    ``"j"`` and ``"k"``, and the sum is the part of the output in which the register ``"junk"`` is
    0. An ``i`` that stands for no wave gives only junk.

    Args:
        max_wavenumber: the length of the longest wave vector that is kept.
        alpha: the strength of the filter ``w(p) = 1 / (1 + alpha ‖p‖^beta)``, which weakens short
            waves. At 0 there is no filter.
        beta: the power in that filter.
        precision: the number of correct bits, from 6 to 32. Each coefficient has a relative error
            of at most ``2**-precision``.
        scale: a positive factor on the coefficients. For use in ``Oracles`` it is ``√(q / 2λ)``,
            for the noise rate ``q`` and the damping rate ``λ``.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        The norm of the sum is that of the model's own coefficients for this wave.

        >>> import numpy as np
        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian.circuits import arithmetic
        >>> op = arithmetic.EulerBardinaValues(1.5, alpha=1, beta=2, precision=8)
        >>> junk = op.registers["junk"]
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.BasisState(arithmetic.WaveVectors(1.5).value(0), wires=op.registers["i"])
        ...     qp.apply(op)
        ...     return qp.probs(wires=junk)
        >>> round(float(op.alpha * circuit()[0] ** 0.5), 2)
        0.26
        >>> flow = plk.models.euler_bardina(1.5, alpha=1, beta=2)
        >>> round(float(np.linalg.norm(flow.values[flow.indices[:, 0] == 0])), 2)
        0.26
    """

    #: :meta private: The place of the step that computes, rotates and uncomputes.
    folds_at = 1

    def __init__(
        self,
        max_wavenumber: float,
        alpha: float,
        beta: float,
        precision: int,
        scale: float = 1.0,
        wires: WiresLike = None,
        *,
        _viscous: float = 0.0,
    ) -> None:
        numbering, lengths = checked_flow(max_wavenumber, alpha, beta, _viscous)
        levels = triad_levels(numbering.max_square, lengths)
        norm = checks.positive("scale", scale) * triad_norm(max_wavenumber, alpha, beta, _viscous)
        weigh, space = WeighTriad(numbering, levels, lengths, precision), Workspace()
        i, j, k = (space.take(numbering.bits, role) for role in "ijk")
        signs = space.take(2, "junk")
        a = components(signs[0], j, numbering.x_bits)
        space.lend(k)
        space.apply(Envelope(levels), *a)
        space.apply(weigh, i, *a)
        space.keep(len(k))
        space.apply(CloseTriad(numbering.x_bits, numbering.y_bits), i, j, k, signs)
        self._finish(space, wires, norm, norm * weigh.error)


def velocity_norm(max_wavenumber: float, alpha: float, beta: float, viscous: float = 0.0) -> float:
    """The ``α`` of ``PointVelocity``, at every point and precision."""
    numbering, (_, length) = checked_flow(max_wavenumber, alpha, beta, viscous)
    return envelope_norm(filter_levels(numbering.x_bits, length))


class PointVelocity(Template):
    """The oracle that loads the velocity at one point of a two-dimensional flow, as an observable.

    The filtered velocity is ``Σ b_i x_i``, with a term for every wave. For the wave vector ``p``,
    and the unit vector ``a`` that is perpendicular to it,

        b = √2 w(p) sin(2π p·point) a[component].

    These are the coefficients of the model's ``velocity_at(point, component, filtered=True)``. The
    operation computes them with no table, and prepares

        |0⟩ → Σ b_i |i⟩ / α + junk

    on the register ``"i"``, in the numbering of ``WaveVectors``. The sum is the part of the output
    in which the register ``"junk"`` is 0. Here ``α`` is the operation's attribute ``alpha``, which
    is not the argument of that name, and ``error`` bounds the norm of the error in ``b``. With no
    filter, ``α`` grows with ``max_wavenumber``.

    Args:
        max_wavenumber: the length of the longest wave vector that is kept.
        alpha: the strength of the filter ``w(p) = 1 / (1 + alpha ‖p‖^beta)``, which weakens short
            waves. At 0 there is no filter.
        beta: the power in that filter.
        point: the two coordinates of the point, in the unit square.
        component: which component of the velocity to take, 0 or 1.
        precision: the number of correct bits in each coefficient, from 6 to 32.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        Of the two longest waves, only ``p = (0, 1)`` moves along the first axis. With no filter,
        its ``b`` has the size ``√2`` at this point.

        >>> import pennylane as qp
        >>> from pl_kolmogorian.circuits import arithmetic
        >>> op = arithmetic.PointVelocity(1, 0, 2, point=[0, 0.25], component=0, precision=8)
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.apply(op)
        ...     return qp.probs(wires=op.registers["junk"])
        >>> round(float(op.alpha * circuit()[0] ** 0.5), 1)
        1.4
    """

    def __init__(
        self,
        max_wavenumber: float,
        alpha: float,
        beta: float,
        point: ArrayLike,
        component: int,
        precision: int = 20,
        wires: WiresLike = None,
        *,
        _viscous: float = 0.0,
    ) -> None:
        numbering, (_, length) = checked_flow(max_wavenumber, alpha, beta, _viscous)
        point = checks.finite_array("point", point)
        if point.shape != (2,):
            raise ProblemError(f"point must be two coordinates. It has shape {point.shape}.")
        if checks.integer("component", component, least=0) > 1:
            raise ProblemError(f"component must be 0 or 1, not {component}.")
        levels = filter_levels(numbering.x_bits, length)
        weigh = WeighWave(numbering, levels, length, precision, 1 - int(component))
        space = Workspace()
        index, (sign, cosine) = space.take(numbering.bits, "i"), space.take(2, "junk")
        p = components(sign, index, numbering.x_bits)
        space.apply(Envelope(levels), *p)
        space.apply(weigh, *p)
        for register, coordinate in zip(p, point.tolist(), strict=True):
            for place, wire in enumerate(reversed(register)):
                turns = math.fmod(coordinate % 1 * 2**place, 1) * (-1 if wire == register[0] else 1)
                space.ry(4 * math.pi * turns, cosine, ((wire, 1),))
        space.x(cosine)
        if component == 0:
            space.phase(math.pi)  # p⊥ is (-y, x).
        # p and -p have one coefficient, so merging them gains the √2.
        pack(space, sign, index, numbering.x_bits)
        negate(space, index, sign)
        space.h(sign)
        self._finish(space, wires, envelope_norm(levels), envelope_norm(levels) * weigh.error)


class ViscousDamping(Template):
    """Leaves the ``"flag"`` at 1 with the probability ``(drag + viscous ‖p‖²) / α``, exactly.

    It draws a digit of ``‖p‖²`` by its place value, and copies that digit. So ``α`` is under twice
    the largest rate. The blank has the rate 0.
    """

    def __init__(self, rates: WaveRates) -> None:
        space, numbering = Workspace(), rates.numbering
        index, (flag,) = space.take(numbering.bits, "i"), space.take(1, "flag")
        p = room_to_unpack(space, index, numbering.x_bits)
        digits = space.work(1)
        space.mark_nonzero(index, digits[0])
        unpack(space, index, numbering.x_bits, p)
        places = numbering.max_square.bit_length()
        digits += square_of(space, p)[::-1][:places]
        values = np.append(rates.drag, rates.viscous * 2.0 ** np.arange(places))
        drawn = space.take(places.bit_length(), "junk")
        with space.undoing(0):
            load(space, drawn, range(len(values)), np.sqrt(values))
            for code in np.flatnonzero(values).tolist():
                space.x(flag, (*address(drawn, code), (digits[code], 1)))
        self._finish(space, alpha=float(values.sum()))

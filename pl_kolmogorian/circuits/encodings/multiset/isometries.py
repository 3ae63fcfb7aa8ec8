"""The paper's transitions ``T`` and ``T'``, and its isometries ``U_R`` and ``U_L``.

``U_L† U_R`` encodes the raising part of ``C``. ``Δ`` is 1 where ``n = m - e_i + e_j + e_l``,
``m_i >= 1`` and both states are kept. All have the registers ``"state"``, ``"copy"``, ``"i"``,
``"j"`` and ``"l"``. An isometry also has ``"junk"``, which is 0 but for the junk.

A transition has a ``"flag"``. Where it does not exist, the flag is set and the copy holds junk. If
the cutoff is more than a limit on particles, it queries ``Val_λ`` once for each register, and
undoes those queries.
"""

import math

from pennylane.operation import Operator

from ....problem import checks
from ...gates.builder import Register, equals
from ...gates.template import Template, WiresLike, Workspace, shared
from ...oracles.arithmetic.integers import mark_equal
from .registers import (
    Insertion,
    LevelSum,
    Occupation,
    Removal,
    SortedRegisters,
    apply_recorded,
    measure_support,
    take_multiset,
)


class ForwardTransition(Template):
    """Computes the state in which a particle ``i`` has split into the particles ``j`` and ``l``.

    It writes the new sorted list in a second register, and keeps the old one:

        |m, 0, i, j, l, 0⟩ → |m, n, i, j, l, 0⟩,    n = m - e_i + e_j + e_l.

    Here ``m`` and ``n`` list the number of particles of each variable, and ``e_i`` is one particle
    of variable ``i``. The registers are ``"state"``, ``"copy"``, ``"i"``, ``"j"`` and ``"l"``, and
    then ``"flag"``. If ``m`` has no particle ``i``, or ``n`` lies beyond the cutoff, the flag is
    set to 1 and the copy has no meaning.

    Args:
        multiset: the ``Multiset`` that describes the equation and its registers.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        Variables are stored as their index plus 1. The list 3, 0 becomes the list 1, 2.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian.circuits import multiset
        >>> layout = multiset.Multiset(plk.models.triad(), cutoff=2)
        >>> op = multiset.ForwardTransition(layout)
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     for name, value in {"state": 0b11_00, "i": 3, "j": 2, "l": 1}.items():
        ...         qp.BasisState(value, wires=op.registers[name])
        ...     qp.apply(op)
        ...     return qp.probs(wires=op.registers["copy"])
        >>> divmod(int(circuit().argmax()), 4)
        (1, 2)

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Transition operators for cubic
        bosonic terms". It is the operator ``T``.
    """

    def __init__(self, multiset: SortedRegisters, wires: WiresLike = None) -> None:
        checks.instance("multiset", multiset, SortedRegisters, "a Multiset")
        self._finish(_transition(multiset, removed="i", inserted="jl"), wires)


class BackwardTransition(Template):
    """Computes the state in which the particles ``j`` and ``l`` have joined into a particle ``i``.

    It writes the new sorted list in a second register, and keeps the old one:

        |n, 0, i, j, l, 0⟩ → |n, m, i, j, l, 0⟩,    m = n + e_i - e_j - e_l.

    Here ``m`` and ``n`` list the number of particles of each variable, and ``e_i`` is one particle
    of variable ``i``. The registers are ``"state"``, ``"copy"``, ``"i"``, ``"j"`` and ``"l"``, and
    then ``"flag"``. If ``n`` lacks one of the two particles, or ``m`` lies beyond the cutoff, the
    flag is set to 1 and the copy has no meaning.

    Args:
        multiset: the ``Multiset`` that describes the equation and its registers.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        Variables are stored as their index plus 1. The list 1, 2 becomes the list 3, 0.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian.circuits import multiset
        >>> layout = multiset.Multiset(plk.models.triad(), cutoff=2)
        >>> op = multiset.BackwardTransition(layout)
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     for name, value in {"state": 0b01_10, "i": 3, "j": 2, "l": 1}.items():
        ...         qp.BasisState(value, wires=op.registers[name])
        ...     qp.apply(op)
        ...     return qp.probs(wires=op.registers["copy"])
        >>> divmod(int(circuit().argmax()), 4)
        (3, 0)

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Transition operators for cubic
        bosonic terms". It is the operator ``T'``.
    """

    def __init__(self, multiset: SortedRegisters, wires: WiresLike = None) -> None:
        checks.instance("multiset", multiset, SortedRegisters, "a Multiset")
        self._finish(_transition(multiset, removed="jl", inserted="i"), wires)


def _transition(multiset: SortedRegisters, removed: str, inserted: str) -> Workspace:
    """Change the state in place, copy the result out, and change the state back."""
    space = Workspace()
    state, copy, *indices = multiset.take_transition(space)
    (flag,) = space.take(1, "flag")
    valid = []
    for kind, names in ((Removal, removed), (Insertion, inserted)):
        for name in names:
            op = shared(kind, multiset.count, multiset.bits)
            valid.append((apply_recorded(space, op, state, indices["ijl".index(name)])[-1], 1))
    if multiset.truncation.cuts_levels:
        valid.append((mark_outside(space, multiset, state), 0))
    with space.undoing(0):
        space.copy(state, copy)
        space.x(flag)
        space.x(flag, tuple(valid))
    return space


def mark_outside(space: Workspace, multiset: SortedRegisters, state: Register) -> int:
    """A work wire that is 1 where ``Σ λ m > k``."""
    count, oracles = multiset.count, multiset.oracles
    beyond = oracles.level_limit + 1
    total = space.work((count * beyond).bit_length() + 1)
    # Starting here, the sum reaches the highest wire just when it passes the limit.
    space.write(2 ** (len(total) - 1) - beyond, total)
    op = LevelSum(count, multiset.bits, oracles.damping_values, beyond.bit_length(), len(total))
    apply_recorded(space, op, state, total)
    return total[0]


class RightIsometry(Template):
    """The half ``U_R`` of the drift's block encoding, which lists the ways to split a particle.

    From the state ``m``, it sums over all the splittings ``n = m - e_i + e_j + e_l`` that stay
    within the cutoff:

        |m, 0⟩ → Σ_ijl g_ijl ρ |n, m, i, j, l⟩ / alpha + junk.

    Here ``m`` and ``n`` list the number of particles of each variable, and ``e_i`` is one particle
    of variable ``i``. ``g`` is the rescaled drift of ``Kolmogorian``, and ``ρ`` is the matrix
    element of ``a_j† a_l† a_i`` from ``m`` to ``n``. With the ``LeftIsometry``, ``U_L† U_R``
    encodes the part of ``C`` that adds a particle.

    The registers are ``"state"``, ``"copy"``, ``"i"``, ``"j"`` and ``"l"``. The sum is the part of
    the output in which the register ``"junk"`` is 0. The operation queries the oracle of the
    drift's values once.

    Args:
        multiset: the ``Multiset`` that describes the equation and its registers.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        A particle of ``z`` splits into ``x`` and ``y`` in two orders, each with ``g² = 1/2``. So
        the sum has the squared norm 1.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian.circuits import multiset
        >>> layout = multiset.Multiset(plk.models.triad(), cutoff=2)
        >>> op = multiset.RightIsometry(layout)
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.BasisState(0b11_00, wires=op.registers["state"])
        ...     qp.apply(op)
        ...     return qp.probs(wires=op.registers["junk"])
        >>> round(float(op.alpha**2 * circuit()[0]), 6)
        1.0

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, the lemma on the isometry ``U_R`` in
        section "Block-encoding of the projected Kolmogorian".
    """

    def __init__(self, multiset: SortedRegisters, wires: WiresLike = None) -> None:
        checks.instance("multiset", multiset, SortedRegisters, "a Multiset")
        space, oracle = Workspace(), multiset.oracles.drift_values
        state, copy, i, *pair = multiset.take_transition(space)
        invalid, lost, junk = _take_junk(space, oracle, multiset.bits)
        space.apply(shared(SupportSuperposition, multiset.count, multiset.bits), state, i)
        space.apply(oracle, i, *pair, junk)
        space.apply(ForwardTransition(multiset), state, copy, i, *pair, invalid)
        space.apply(WeightRotation(multiset), state, copy, i, *pair, lost)
        space.swap(state, copy, ())
        self._finish(space, wires, float(oracle.alpha) * multiset.weights.heaviest)


class LeftIsometry(Template):
    """The half ``U_L`` of the drift's block encoding, which lists the ways to join two particles.

    From the state ``n``, it sums over all the ``m = n + e_i - e_j - e_l`` within the cutoff for
    which the drift has a coefficient ``c_ijl``:

        |n, 0⟩ → Σ_ijl |n, m, i, j, l⟩ / alpha + junk.

    Here ``m`` and ``n`` list the number of particles of each variable, and ``e_i`` is one particle
    of variable ``i``. With the ``RightIsometry``, ``U_L† U_R`` encodes the part of ``C`` that adds
    a particle.

    The registers are ``"state"``, ``"copy"``, ``"i"``, ``"j"`` and ``"l"``. The sum is the part of
    the output in which the register ``"junk"`` is 0. The operation queries the oracle of the
    drift's positions once.

    Args:
        multiset: the ``Multiset`` that describes the equation and its registers.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        Particles of ``x`` and ``y`` join into one of ``z`` in two orders, so the sum has two terms.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian.circuits import multiset
        >>> layout = multiset.Multiset(plk.models.triad(), cutoff=2)
        >>> op = multiset.LeftIsometry(layout)
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.BasisState(0b01_10, wires=op.registers["state"])
        ...     qp.apply(op)
        ...     return qp.probs(wires=op.registers["junk"])
        >>> round(float(op.alpha**2 * circuit()[0]), 6)
        2.0

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, the lemma on the isometry ``U_L`` in
        section "Block-encoding of the projected Kolmogorian".
    """

    def __init__(self, multiset: SortedRegisters, wires: WiresLike = None) -> None:
        checks.instance("multiset", multiset, SortedRegisters, "a Multiset")
        space, oracle = Workspace(), multiset.oracles.drift_positions
        count, bits, widest = multiset.count, multiset.bits, multiset.weights.widest
        state, copy, i, *pair = multiset.take_transition(space)
        invalid, lost, junk = _take_junk(space, oracle, bits)
        for index in pair:
            space.apply(shared(SupportSuperposition, count, bits), state, index)
        space.apply(oracle, i, *pair, junk)
        space.apply(BackwardTransition(multiset), state, copy, i, *pair, invalid)
        space.apply(shared(SupportRotation, count, bits, widest), state, lost)
        self._finish(space, wires, float(oracle.alpha) * widest)


def _take_junk(space: Workspace, oracle: Operator, bits: int) -> list[tuple[int, ...]]:
    """The flags of the transition and of the rotation, and the oracle's own wires."""
    return [space.take(count, "junk") for count in (1, 1, len(oracle.wires) - 3 * bits)]


class SupportSuperposition(Template):
    """``|m, 0⟩ → |m⟩ Σ |i⟩ / √|m|_0``, over the ``i`` with ``m_i >= 1``. It leaves no junk."""

    def __init__(self, count: int, bits: int) -> None:
        space = Workspace()
        slots, index = take_multiset(space, count, bits, "state"), space.take(bits, "index")
        left, marks = measure_support(space, space.registers["state"], count)
        with space.undoing(0):
            for place, (slot, mark) in enumerate(zip(slots, marks, strict=True)):
                op = shared(SupportShare, bits, len(left), count - place)
                space.apply(op, slot, (mark,), left, index)
                start = len(space.steps)
                space.increment(left, ((mark, 1),))
                space.invert_from(start)
            for mark in marks:
                space.increment(left, ((mark, 1),))
        self._finish(space)


class SupportShare(Template):
    """``|i, 1, r, 0⟩ → |i, 1, r⟩ (√(1 - 1/r) |0⟩ + √(1/r) |i⟩)``, for ``1 <= r <= most``.

    It changes nothing if the second register is 0, or if the last is neither 0 nor ``i``.
    """

    def __init__(self, bits: int, number_bits: int, most: int) -> None:
        space = Workspace()
        slot, marked = space.take(bits, "slot"), equals(space.take(1, "mark"), 1)
        left, index = space.take(number_bits, "number"), space.take(bits, "index")
        # Move |i⟩ next to |0⟩, so that the two differ on this wire alone.
        (picked,) = space.work(1)
        space.copy(slot, index)
        space.x(picked, marked + equals(index, 0))
        space.copy(slot, index, ((picked, 0),))
        with space.undoing(0):
            for number in range(1, most + 1):
                controls = marked + equals(index, 0) + equals(left, number)
                space.ry(2 * math.asin(number**-0.5), picked, controls)
        self._finish(space)


class WeightRotation(Template):
    """``|m, n, i, j, l, 0⟩ → |m, n, i, j, l⟩ (β |0⟩ + √(1 - β²) |1⟩)``, ``β = |m|_0^½ ρ / α``.

    It counts particles in the two states, since ``ρ² = m_i n_j (n_l - δ_jl)``.
    """

    def __init__(self, multiset: SortedRegisters) -> None:
        space, count, weights = Workspace(), multiset.count, multiset.weights
        state, copy, i, *pair = multiset.take_transition(space)
        (flag,) = space.take(1, "flag")
        numbers = [measure_support(space, state, count)[0]]
        for holder, index in zip((state, copy, copy), (i, *pair), strict=True):
            numbers.append(space.work(count.bit_length()))
            space.apply(shared(Occupation, count, multiset.bits), holder, index, numbers[-1])
        numbers.append(space.work(1))
        mark_equal(space, pair[0], pair[1], numbers[-1][0])
        with space.undoing(0):
            for counts in weights.counts:
                controls = sum(map(equals, numbers, counts), ())
                space.ry(2 * math.acos(counts.weight / weights.heaviest), flag, controls)
        self._finish(space, alpha=weights.heaviest)


class SupportRotation(Template):
    """``|n, 0⟩ → |n⟩ (β |0⟩ + √(1 - β²) |1⟩)``, with ``β = |n|_0 / α`` and ``α = widest``."""

    def __init__(self, count: int, bits: int, widest: int) -> None:
        space = Workspace()
        state, (flag,) = space.take(count * bits, "state"), space.take(1, "flag")
        number, _ = measure_support(space, state, count)
        with space.undoing(0):
            for support in range(1, widest):
                space.ry(2 * math.acos(support / widest), flag, equals(number, support))
        self._finish(space, alpha=widest)

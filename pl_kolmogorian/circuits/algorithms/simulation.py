"""The qubitized walk, and Hamiltonian simulation by signal processing on it."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import ProblemError
from ...lchs import phases
from ...lchs.accuracy import ROUGHEST
from ...lchs.grid import FINEST
from ...numerics import memory
from ...numerics.arrays import Array, is_traced
from ...problem import checks
from ..gates.builder import equals
from ..gates.costs import Counted, Price, Tally
from ..gates.template import Template, after, beside, spare_wire
from ..gates.temporary_ands import count_reflection
from .block_encoding import BlockEncoding, hermitian

_BYTES_PER_QUERY = 20_000


class Walk(BlockEncoding):
    """The qubitized walk of a Hermitian operator, whose powers encode Chebyshev polynomials.

    Let ``U`` be a block encoding of ``H / alpha`` that is its own inverse. One step of the walk is

        Q = (2|0⟩⟨0| - 1) U,

    where the reflection acts on the ancillas. The block of ``Q^n`` is then the Chebyshev polynomial
    ``T_n(H / alpha)``.

    Args:
        encoding: a ``BlockEncoding`` of a Hermitian operator ``H``, or anything that one is made
            from, such as a matrix or a sum of Pauli words. If that encoding is not its own inverse,
            ``U`` gets one more ancilla, and applies it once in each direction. For the
            antisymmetric ``C`` that ``block_encoding`` encodes, ``H`` is ``iC``.

    Raises:
        ProblemError: the operator is not Hermitian.

    Example:
        Here ``H² = 1`` and ``alpha = 1.4``, so two steps encode ``T_2 = 2 / 1.4² - 1 = 0.0204``.

        >>> import pennylane as qp
        >>> from pl_kolmogorian import circuits
        >>> walk = circuits.Walk(0.6 * qp.X(0) + 0.8 * qp.Z(0))
        >>> @qp.qnode(qp.device("default.qubit"))
        ... def circuit():
        ...     qp.apply(walk)
        ...     qp.apply(walk)
        ...     return qp.state()
        >>> round(walk.alpha, 6), round(float(circuit()[0].real), 4)
        (1.4, 0.0204)

    References:
        Low and Chuang, arXiv:1610.06546.
    """

    def __init__(self, encoding: object) -> None:
        encoding = hermitian(encoding)
        builder = after(encoding)
        builder.phase(math.pi, equals(builder.registers["ancilla"], 0))
        builder.phase(math.pi)
        self._finish(builder, encoding.wires, encoding.alpha, encoding.error)


def count_controlled_walk(encoding: Template, oracles: Mapping[type, str]) -> Tally:
    """The gates of ``Walk(encoding)`` under one control. ``oracles`` names parts by their class."""
    query = encoding.routine.controlled((1,)).tally_by(oracles).named("encoding")
    return query + count_reflection(len(encoding.registers["ancilla"]) + 1).named("reflections")


class HamiltonianSimulation(BlockEncoding):
    """A block encoding of the evolution ``exp(-i t H)``, for a Hermitian operator ``H``.

    It approximates the exponential by a polynomial in the ``Walk`` of ``H``, through quantum signal
    processing. The degree ``d`` is a little above ``t`` times the ``alpha`` of the encoding of
    ``H``. The circuit takes ``d`` steps of the walk and ``d`` of its inverse, or only ``d`` in all
    inside a ``HadamardTest``. Its own ``alpha`` is about 1.005, and ``alpha`` times its block is
    within ``error`` of the exponential.

    Args:
        encoding: a ``BlockEncoding`` of a Hermitian operator ``H``, or anything that one is made
            from, such as a matrix or a sum of Pauli words.
        time: the time ``t``, 0 or more. Gradients pass through it.
        tolerance: the most that the polynomial may add to ``error``, in operator norm.
        wire: the label of the one further ancilla. By default it is the lowest free integer.

    Raises:
        ProblemError: the operator is not Hermitian, or the tolerance is beyond double precision.
        TooLargeError: the circuit would not fit in memory.

    Example:
        Here ``H² = 1``, so the real part of ``⟨0| exp(-iH) |0⟩`` is ``cos(1) = 0.5403``.

        >>> import pennylane as qp
        >>> from pl_kolmogorian import circuits
        >>> H = 0.6 * qp.X(0) + 0.8 * qp.Z(0)
        >>> evolution = circuits.HamiltonianSimulation(H, time=1.0, tolerance=1e-6)
        >>> test = circuits.HadamardTest(qp.I(0), evolution, qp.I(0))
        >>> @qp.qnode(qp.device("kolmogorian.sparse"))
        ... def circuit():
        ...     qp.apply(test)
        ...     return qp.expval(qp.Z(test.registers["test"]))
        >>> round(float(test.alpha * circuit()), 4)
        0.5403

    References:
        Low and Chuang, arXiv:1610.06546. The signal processing is that of Motlagh and Wiebe,
        arXiv:2308.01501.
    """

    def __init__(
        self,
        encoding: object,
        time: Array,
        tolerance: float,
        wire: Hashable | None = None,
        *,
        _tight: bool = False,
    ) -> None:
        span = checks.traceable(checks.nonnegative, "time", time)
        walk = Walk(hermitian(encoding, time))
        span = 1.0 if is_traced(time) else span
        angle = walk.alpha * span
        if checks.positive("tolerance", tolerance) < FINEST / 100:
            raise ProblemError(f"tolerance must be at least {FINEST / 100:g}, not {tolerance:g}.")
        queries = math.ceil(angle)
        memory.require(
            queries * _BYTES_PER_QUERY,
            f"A circuit of {memory.count(queries)} queries",
            "Lower time, cutoff or particles.",
        )
        found, alpha, error = phases.rotations(angle, min(tolerance, 0.5), _tight)
        angles, degree = found.copy(), len(found) // 2
        builder = beside(walk)
        (qubit,) = builder.take(1, "ancilla")
        forward = builder.include(walk, range(qubit)).controlled(((qubit, 1),))
        # In the second half, diag(1/w, 1) replaces diag(1, w), which divides out w^d. It is the
        # inverse of a forward step, between turns by π.
        angles[degree] -= math.pi
        angles[-1] += math.pi
        # The count knows no angle. So none may vanish, or undo its mirror image and lose its
        # control, which a change in the last place prevents.
        angles[angles == 0] = np.finfo(float).tiny
        mirrored = np.flatnonzero(angles[:degree] == -angles[:degree:-1])
        angles[mirrored] = np.nextafter(angles[mirrored], math.inf)
        for turn in angles[:degree]:
            builder.ry(turn, qubit)
            builder.phase(-math.pi / 2, ((qubit, 1),))
            builder.steps.append(forward)
        builder.ry(angles[degree], qubit)
        for turn in angles[degree + 1 :]:
            builder.steps.append(forward.inverse())
            builder.phase(math.pi / 2, ((qubit, 1),))
            builder.ry(turn, qubit)
        wires = [*walk.wires, spare_wire(wire, walk.wires)]
        self._finish(builder, wires, alpha, error + span * walk.error)


class CountedWalk(NamedTuple):
    """What is known of a generator that ``copies`` simulations in a row use.

    Attributes:
        walk: one step of its walk, under one control.
        width: the walk's wires.
        angle: the time, multiplied by the generator's ``α``.
    """

    walk: Tally
    width: int
    angle: float
    copies: int = 1


def simulations(generators: Sequence[Template], tolerance: float) -> tuple[list[Template], float]:
    """``exp(-iH)`` for each generator, to apply in a row on the same ancillas; and their error.

    Each is so nearly unitary that an amplitude of only ``√(6 ε)`` leaves the block. To spoil the
    product that must come back at a later one. So no counter has to keep them apart.
    """
    if len(generators) == 1:
        alone = HamiltonianSimulation(generators[0], 1.0, tolerance)
        return [alone], alone.error
    each = _share(tolerance, len(generators))
    if each < FINEST:
        raise ProblemError(
            f"tolerance is beyond double precision: {len(generators):,} simulations in a row would "
            f"each need an error of {each:.1e}. Raise tolerance, or shorten time."
        )
    made: list[Template] = [HamiltonianSimulation(g, 1.0, each, _tight=True) for g in generators]
    # For each, alpha is 1 + 2ε.
    leaks = np.sqrt(3 * (np.array([op.alpha for op in made]) - 1))
    error = sum(op.error for op in made) + (leaks.sum() ** 2 - leaks @ leaks) / 2
    return made, math.prod(op.alpha for op in made) * float(error)


def count_simulations(
    generators: Sequence[CountedWalk], tolerance: float, is_folded: bool
) -> Counted:
    """``simulations``, with no phase solved for.

    As a Hadamard test folds them, the turns are controlled, and the two halves of the last share
    their steps of the walk.
    """
    count = sum(each.copies for each in generators)
    tolerance = _share(tolerance, count) if count > 1 else min(tolerance, 0.5)
    tally, logarithm, queries = Tally(), 0.0, 0
    for n, (walk, _, angle, copies) in enumerate(generators, start=1):
        degree, error = phases.degree(angle, tolerance)
        steps = degree * (2 * copies - (is_folded and n == len(generators)))
        own = copies * (2 * degree + 1) * Tally.of(Price(rotations=1 + is_folded))
        tally, queries = tally + steps * walk + own.named("signal processing"), queries + steps
        alpha = phases.normalisation(error, tight=count > 1)
        # Rounding sets a floor under α, which a count of more steps than can be built ignores.
        logarithm += copies * min(math.log(alpha), 2 * max(tolerance, FINEST / count))
    width = max(each.width for each in generators) + 1
    return Counted(tally, width, math.exp(logarithm) if count > 1 else alpha, queries)


def _share(tolerance: float, count: int) -> float:
    """The error of each of ``count`` simulations. Their product has ``3 count²`` times that."""
    return min(tolerance, ROUGHEST) / (3.1 * count**2)

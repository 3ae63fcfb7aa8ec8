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
from ...problem import checks
from ..gates.builder import Builder, equals
from ..gates.costs import Counted, Price, Tally
from ..gates.template import Generator, Template, spare_wire
from ..gates.temporary_ands import count_reflection

_BYTES_PER_QUERY = 20_000


def beside(op: Template) -> Builder:
    """A builder whose first wires are those of ``op``, in the same roles."""
    builder = Builder()
    builder.take(len(op.wires))
    builder.registers = dict(op.routine.registers)
    return builder


def after(op: Template) -> Builder:
    """``beside(op)``, with ``op`` as its first step."""
    builder = beside(op)
    builder.call(op, range(builder.width))
    return builder


class Walk(Template):
    """``Q = (2|0⟩⟨0| - 1) U``, with the reflection on the ancillas of ``U``.

    If ``U`` encodes ``H / α``, the block of ``Q^n`` is the Chebyshev polynomial ``T_n(H / α)``.

    Args:
        encoding: ``U``, which must be its own inverse, as ``SlotsGenerator`` is.
    """

    def __init__(self, encoding: Template) -> None:
        checks.instance("encoding", encoding, Generator, "a generator, such as SlotsGenerator")
        builder = after(encoding)
        builder.phase(math.pi, equals(builder.registers["ancilla"], 0))
        builder.phase(math.pi)
        self._finish(builder, encoding.wires, encoding.alpha)


def count_controlled_walk(encoding: Template, oracles: Mapping[type, str]) -> Tally:
    """The gates of ``Walk(encoding)`` under one control. ``oracles`` names parts by their class."""
    query = encoding.routine.controlled((1,)).tally_by(oracles).named("encoding")
    return query + count_reflection(len(encoding.registers["ancilla"]) + 1).named("reflections")


class HamiltonianSimulation(Template):
    """Encodes ``exp(-i t H)`` within ``error``, for the ``H`` of ``encoding``.

    A polynomial of degree ``d``, a little above ``t`` times the encoding's ``α``, takes ``d`` steps
    of the walk and ``d`` of its inverse. In a ``HadamardTest`` the two halves share their steps.
    ``alpha`` is about 1.005.

    Args:
        encoding: as for ``Walk``.
        time: ``t``. To trace it, scale the encoding instead: the polynomial is fixed.
        tolerance: the most that ``error`` may be.
        wire: one more ancilla; by default, the lowest free integer.
    """

    def __init__(
        self,
        encoding: Template,
        time: float,
        tolerance: float,
        wire: Hashable | None = None,
        *,
        _tight: bool = False,
    ) -> None:
        walk = Walk(encoding)
        angle = encoding.alpha * checks.nonnegative("time", time)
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
        self._finish(builder, [*encoding.wires, spare_wire(wire, encoding.wires)], alpha, error)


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


def count_folded_simulations(generators: Sequence[CountedWalk], tolerance: float) -> Counted:
    """``simulations`` as a Hadamard test applies them, with no phase solved for.

    Only the turns are controlled. The two halves of the last share their steps of the walk.
    """
    count = sum(each.copies for each in generators)
    tolerance = _share(tolerance, count) if count > 1 else min(tolerance, 0.5)
    tally, logarithm, queries = Tally(), 0.0, 0
    for n, (walk, _, angle, copies) in enumerate(generators, start=1):
        degree, error = phases.degree(angle, tolerance)
        steps = degree * (2 * copies - (n == len(generators)))
        own = copies * (2 * degree + 1) * Tally.of(Price(rotations=2))
        tally, queries = tally + steps * walk + own.named("signal processing"), queries + steps
        alpha = phases.normalisation(error, tight=count > 1)
        # Rounding sets a floor under α, which a count of more steps than can be built ignores.
        logarithm += copies * min(math.log(alpha), 2 * max(tolerance, FINEST / count))
    width = max(each.width for each in generators) + 1
    return Counted(tally, width, math.exp(logarithm) if count > 1 else alpha, queries)


def _share(tolerance: float, count: int) -> float:
    """The error of each of ``count`` simulations. Their product has ``3 count²`` times that."""
    return min(tolerance, ROUGHEST) / (3.1 * count**2)

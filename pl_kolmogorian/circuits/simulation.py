"""Hamiltonian simulation by signal processing."""

import math
from collections.abc import Hashable

import numpy as np

from ..lchs import phases
from ..lchs.grid import FINEST
from ..problem import checks, memory
from ..problem.errors import ProblemError
from .costs.tally import Counted, Price, Tally
from .template import Template, spare_wire
from .walk import Walk, beside

_BYTES_PER_QUERY = 20_000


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
        self, encoding: Template, time: float, tolerance: float, wire: Hashable | None = None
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
        found, alpha, error = phases.rotations(angle, min(tolerance, 0.5))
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


def count_folded_simulation(walk: Tally, width: int, angle: float, tolerance: float) -> Counted:
    """``HamiltonianSimulation`` as a Hadamard test applies it, with no phase solved for.

    The two halves share their steps of the walk, and only the turns are controlled.

    Args:
        walk: one step of the walk, under one control.
        width: the walk's wires.
        angle: the time, multiplied by the encoding's ``α``.
    """
    degree, error = phases.degree(angle, min(tolerance, 0.5))
    own = (2 * degree + 1) * Tally.of(Price(rotations=2))
    tally = degree * walk + own.named("signal processing")
    return Counted(tally, width + 1, phases.normalisation(error), degree)

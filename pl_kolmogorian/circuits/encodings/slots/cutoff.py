"""The cutoff on ``Σ λ m`` as gates. Both kinds run first in ``W``, on ancillas that are still 0."""

from collections.abc import Sequence

from pennylane.operation import Operator

from ....fock.basis import Truncation
from ....numerics.arrays import common
from ...gates.builder import Builder, Register, address
from ...oracles.arithmetic.oracles import EqualDamping
from ...oracles.equation import Oracles, distinct_levels
from ...oracles.tables import DampingValues
from ..layout import Softness


def mark_outside(builder: Builder, state: Sequence[Register], oracles: Oracles) -> None:
    """Set a new qubit where ``Σ λ m > k``. It stays set, so that the two sides never mix."""
    oracle, limit = oracles.damping_values, oracles.level_limit
    assert oracle is not None
    bits = ((len(state) - 1) * (limit + 1)).bit_length()
    total, output = _borrow(builder, bits, len(oracle.wires) - len(state[0]))

    def add_levels(register: Register) -> None:
        # Starting here, the sum carries out of ``total`` just when it passes the limit.
        builder.write(2**bits - limit - 1, total)
        _add_levels(builder, oracle, state, output, (limit + 1).bit_length(), register)

    add_levels(builder.take(1, "ancilla", "outside") + total)
    start = len(builder.steps)
    add_levels(total)
    builder.invert_from(start)


def soften(
    builder: Builder,
    state: Sequence[Register],
    truncation: Truncation,
    softness: Softness,
) -> Register:
    """Leave the amplitude ``softness(Σ λ m)`` on the 0 of a new qubit, which is returned."""
    levels, codes, meanings = distinct_levels(truncation)
    # Equal levels need no table, and so serve registers that hold wave vectors too.
    oracle = EqualDamping(len(state[0]), 1.0) if (levels == 1).all() else DampingValues(levels)
    bits = int(levels.max()).bit_length()
    total, output = _borrow(builder, int(codes.max()).bit_length(), bits)
    (qubit,) = builder.take(1, "ancilla")
    xp, amplitudes = common(softness(meanings))
    start = len(builder.steps)
    _add_levels(builder, oracle, state, output, bits, total)
    with builder.undoing(start):
        # The angle has no derivative where the amplitude rounds to 1.
        angles = builder.values(2 * xp.arccos(amplitudes * (1 - 1e-14)))
        for code, angle in zip(codes.tolist(), angles, strict=True):
            builder.ry(angle, qubit, address(total, code))
    return (qubit,)


def _borrow(builder: Builder, first: int, second: int) -> tuple[Register, Register]:
    """Two registers of idle ancillas, which must be left in 0."""
    busy = builder.registers.get("outside", ())
    idle = tuple(wire for wire in builder.registers["ancilla"] if wire not in busy)
    idle += builder.take(max(0, first + second - len(idle)), "ancilla")
    return idle[:first], idle[first : first + second]


def _add_levels(
    builder: Builder,
    oracle: Operator,
    state: Sequence[Register],
    output: Register,
    bits: int,
    total: Register,
) -> None:
    """Add each slot's level to ``total``. It passes through the first ``bits`` of ``output``."""
    for slot in state:
        start = len(builder.steps)
        builder.call(oracle, slot + output)
        with builder.undoing(start):
            for place, wire in enumerate(reversed(output[:bits])):
                builder.increment(total[: len(total) - place], ((wire, 1),))

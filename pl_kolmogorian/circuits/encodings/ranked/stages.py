"""Each exponent of a product, as the damping and the rotations that ``RankedProduct`` takes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....numerics.arrays import Array
from ...gates.builder import Builder, equals
from ...gates.template import Template
from .space import Numbered

_ROUNDING = 1e-13


class Stage(NamedTuple):
    """``exp(-time A + C)`` on ``space``, where ``angles`` are the entries of ``C``.

    Attributes:
        lowest: no level is below it.
        turn: an orthogonal matrix that takes the state to this stage's basis first, or None.
    """

    space: Numbered
    time: Array
    angles: Array
    lowest: float
    turn: np.ndarray | None = None


def stages_of(exponents: Sequence[np.ndarray]) -> tuple[list[Stage], np.ndarray, np.ndarray]:
    """The stages of ``Π exp(G_j)`` as they act, and the bases of the first and the last.

    Each is written in the eigenvectors of its symmetric part, where that part is a damping like the
    paper's, and the grid's node enters only through phases.
    """
    stages = []
    bases: list[np.ndarray] = []
    for exponent in reversed(exponents):
        damping, noise = -(exponent + exponent.T) / 2, _ROUNDING * np.abs(exponent).max()
        levels, basis = np.diag(damping), np.eye(len(exponent))
        if np.abs(damping - np.diag(levels)).max() > noise:
            levels, basis = np.linalg.eigh(damping)
        turn = None
        if bases and not np.array_equal(basis, bases[-1]):
            # An eigenvector's sign is free, and a product of rotations has determinant 1.
            basis[:, -1] *= np.sign(np.linalg.det(basis.T @ bases[-1]))
            turn = basis.T @ bases[-1]
        rotation = basis.T @ (exponent - exponent.T) @ basis / 2
        targets, sources = np.nonzero(np.tril(np.abs(rotation) > noise, -1))
        space = Numbered(levels, targets, sources)
        stages.append(Stage(space, 1.0, rotation[targets, sources], float(levels.min()), turn))
        bases.append(basis)
    return stages, bases[0], bases[-1]


class RankedTurn(Template):
    """A change of basis, as Givens rotations between states whose codes differ in one bit."""

    def __init__(self, builder: Builder, space: Numbered, turn: np.ndarray) -> None:
        state, codes, left = builder.registers["state"], space.codes.tolist(), turn.copy()
        for column in range(len(left) - 1):
            for row in range(len(left) - 1, column, -1):
                upper, lower = left[row - 1, column], left[row, column]
                if abs(lower) <= _ROUNDING and (upper >= 0 or row > column + 1):
                    continue
                angle = np.arctan2(lower, upper)
                cos, sin = np.cos(angle), np.sin(angle)
                left[row - 1 : row + 1] = (
                    np.array([[cos, sin], [-sin, cos]]) @ left[row - 1 : row + 1]
                )
                first, second = equals(state, codes[row - 1]), equals(state, codes[row])
                ((pivot, bit),) = set(first) - set(second)
                shared = tuple(pair for pair in first if pair[0] != pivot)
                builder.ry(2 * angle if bit else -2 * angle, pivot, shared)
        # Those rotations took the matrix to the identity.
        builder.invert_from(0)
        self._finish(builder)

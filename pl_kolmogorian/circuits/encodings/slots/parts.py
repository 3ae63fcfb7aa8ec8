"""The kinds of term that a generator on the slots is a sum of, each with its oracles."""

import math
from typing import NamedTuple

from pennylane.operation import Operator

from ....numerics.arrays import Array


class Rates(NamedTuple):
    """``Σ λ_i a_i† a_i``, from ``Val_λ`` as a rotation."""

    oracle: Operator


class Hopping(NamedTuple):
    """An antisymmetric linear drift, from ``LinearValues``."""

    oracle: Operator


class Coupling(NamedTuple):
    """``R = Σ T_IJ a_I† a_J``, for a ``T`` that is symmetric within ``I`` and within ``J``.

    There are at least as many creators as annihilators. Both oracles act on the registers of ``J``
    and then those of ``I``. ``right`` takes ``|J, 0⟩`` and ``left`` takes ``|0, I⟩``, and the
    product of their amplitudes at ``|J, I⟩`` is ``T_IJ / alpha``. They overlap nowhere else.
    The paper's drift has two creators and one annihilator, with ``Val_c`` and ``Pos_c``.
    """

    creators: int
    annihilators: int
    right: Operator
    left: Operator | None
    alpha: float


class Part(NamedTuple):
    """One branch of a generator.

    Attributes:
        share: its weight among the branches.
        scale: the branch encodes ``i scale R`` and its adjoint, over their normalisation. For a
            ``Coupling`` it may be complex, with a row for each node or one for all, and a column
            for each number of blanks in the slots that the term leaves alone.
    """

    term: Rates | Hopping | Coupling
    share: float
    scale: Array = 1.0


def slot_factor(count: int, creators: int, annihilators: int) -> float:
    """The normalisation of a ``Coupling`` on ``count`` slots, over that of its oracles."""
    if creators == annihilators:
        # Half of the amplitude goes each way, where otherwise the blanks tell the way.
        return 2.0 * math.perm(count, creators)
    ways = math.factorial(creators) ** 2 / math.comb(creators, annihilators)
    return math.comb(count, creators) * math.sqrt(ways)


def blank_factors(others: int, excess: int) -> list[float]:
    """What divides a term that fills ``excess`` blanks, by the blanks in ``others`` more slots."""
    return [math.sqrt(math.perm(blanks + excess, excess)) for blanks in range(others + 1)]

"""``A`` from ``Val_λ`` in binary: add the particles' levels, and read one digit of the sum."""

from typing import NamedTuple

import numpy as np

from ....fock.basis import Truncation
from ...gates.builder import equals
from ...gates.loading import load
from ...gates.template import Template
from ...gates.workspace import Workspace
from ...oracles.arithmetic.oracles import EqualDamping
from ...oracles.tables import DampingValues
from .registers import LevelSum, apply_recorded

# Rates that are no small multiples of one unit are rounded to this many bits.
_BITS = 40
_MOST_DIVISIONS = 1000
_SAME = 1e-14


class Levels(NamedTuple):
    """``Val_λ`` as multiples of ``unit``. No kept state's levels sum to more than ``limit``.

    ``error`` bounds what rounding does to ``Σ λ_i m_i``.
    """

    oracle: Template
    unit: float
    limit: int
    error: float


def proportional_levels(truncation: Truncation, bits: int) -> Levels:
    """``Val_λ`` for index registers of ``bits`` qubits."""
    count = max(truncation.particles, 1)
    if truncation.fastest == truncation.lowest:
        return Levels(EqualDamping(bits, truncation.lowest), truncation.lowest, count, 0.0)
    # A mode above the cutoff is never occupied, so its level is free.
    rates = np.where(truncation.rates <= truncation.ceiling, truncation.rates, 0)
    highest = min(truncation.ceiling, count * truncation.fastest * (1 + _SAME))
    ratios = np.unique(rates) / truncation.lowest
    for divisions in range(1, _MOST_DIVISIONS + 1):
        if np.allclose(divisions * ratios, np.rint(divisions * ratios), rtol=_SAME, atol=0):
            unit = truncation.lowest / divisions
            limit = int(highest / unit)
            break
    else:
        limit = 2**_BITS - 1
        unit = highest / (limit - count)
    levels = np.rint(rates / unit)
    error = count * np.abs(levels * unit - rates).max()
    limit = min(limit, count * int(levels.max()))
    return Levels(DampingValues(levels.tolist()), unit, limit, float(error))


class LevelSignal(Template):
    """``|m, 0, 0⟩ → |m⟩ Σ_b √w_b |b, d_b⟩``, whose last wire is 1 with probability ``λ_m / α``.

    The ``d_b`` are the digits of ``λ_m = Σ λ_i m_i``, and the ``w_b`` their place values over
    ``α``. The registers are ``"state"``, ``"digit"`` and ``"signal"``.
    """

    def __init__(self, count: int, index_bits: int, levels: Levels) -> None:
        space, (oracle, unit, limit, error) = Workspace(), levels
        bits = limit.bit_length()
        state = space.take(count * index_bits, "state")
        digit = space.take((bits - 1).bit_length(), "digit")
        (signal,), total = space.take(1, "signal"), space.work(bits)
        op = LevelSum(count, index_bits, oracle, len(oracle.wires) - index_bits, bits)
        apply_recorded(space, op, state, total)
        # The highest digit hands this much of its value to the others, so that all sum to limit.
        excess = 2**bits - 1 - limit
        for place in range(excess.bit_length()):
            if excess >> place & 1:
                space.increment(total[1 : bits - place], ((total[0], 1),))
        values = [2**place for place in reversed(range(bits))]
        values[0] -= excess
        with space.undoing(0):
            load(space, digit, range(bits), np.sqrt(np.array(values, dtype=float)))
            for place, wire in enumerate(total):
                space.x(signal, (*equals(digit, place), (wire, 1)))
        self._finish(space, alpha=unit * limit, error=error)

"""Whole numbers that stand for the damping rates, so that a circuit can test the cutoff exactly."""

import numpy as np
from scipy.optimize import linprog

from ..fock.basis import Basis
from ..fock.truncation import Truncation


def needs_levels(truncation: Truncation) -> bool:
    """Whether the index registers can hold states past the cutoff, which must be told apart."""
    return truncation.cuts_levels or 0 < truncation.mode_count < truncation.rates.size


def integer_levels(truncation: Truncation) -> tuple[np.ndarray, int]:
    """``levels, limit``: a state of up to ``particles`` is kept just if ``levels @ m <= limit``.

    The levels need not be proportional to the rates, only sort the states the same way. A linear
    programme finds small ones, so that rates which nearly tie cost no more bits than others.
    """
    rates, kind_of = np.unique(truncation.rates[truncation.modes], return_inverse=True)
    inside, outside = _border(rates, truncation)
    # The unknowns are the levels, then the limit.
    rows = np.block([[inside, -np.ones((len(inside), 1))], [-outside, np.ones((len(outside), 1))]])
    bounds = np.concatenate([np.zeros(len(inside)), -np.ones(len(outside))])
    real = linprog(np.eye(len(rates) + 1)[-1], A_ub=rows, b_ub=bounds).x[:-1]
    # Rounding moves a sum by at most particles / 2, so the last scale always works.
    for scale in range(1, truncation.particles + 3):
        whole = np.rint(scale * real).astype(int)
        limit = int((inside @ whole).max())
        if np.all(outside @ whole > limit):
            levels = np.full(len(truncation.rates), limit + 1)
            levels[truncation.modes] = whole[kind_of]
            return levels, limit
    raise ArithmeticError("No whole levels separate the states at this cutoff.")


def distinct_levels(truncation: Truncation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """``levels, codes, meanings``: ``levels @ m = codes[n]`` means the level ``meanings[n]``."""
    rates, kind_of = np.unique(truncation.rates[truncation.modes], return_inverse=True)
    inside = _border(rates, truncation)[0][1:]
    real = inside @ rates
    for scale in (*range(1, 256), *(2**bits for bits in range(8, 50))):
        whole = np.rint(scale * rates / truncation.lowest).astype(int)
        codes, first, code_of = np.unique(inside @ whole, return_index=True, return_inverse=True)
        if np.allclose(real[first][code_of], real, rtol=1e-10, atol=0):
            break
    levels = np.zeros(len(truncation.rates), dtype=int)
    levels[truncation.modes] = whole[kind_of]
    return levels, codes, real[first]


def _border(rates: np.ndarray, truncation: Truncation) -> tuple[np.ndarray, np.ndarray]:
    """Occupations of the distinct rates: the kept states, and those one particle beyond."""
    basis = Basis(truncation.for_rates(rates))
    inside = basis.occupations(len(basis))
    states, added = np.nonzero(basis.raised < 0)
    truncation.require_memory(len(states) + len(inside), 64 * len(rates))
    return inside, np.unique(inside[states] + np.eye(len(rates), dtype=int)[added], axis=0)

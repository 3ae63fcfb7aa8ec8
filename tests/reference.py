"""Known answers, from a sparse matrix exponential in the Fock basis.

``converged`` holds to 1e-9, and agrees with a million Monte Carlo paths within two standard errors.
"""

from typing import NamedTuple

import pl_kolmogorian as plk


class Case(NamedTuple):
    problem: plk.Problem
    by_cutoff: dict
    converged: float


def _problem(drift, damping, noise, monomial, initial, time):
    sde = plk.QuadraticSDE(drift, damping, noise, size=len(damping))
    return plk.Problem(sde, plk.Monomial(monomial), initial, time)


CASES = {
    "triad": Case(
        _problem(
            {(0, 1, 2): 1, (1, 0, 2): 1, (2, 0, 1): -2}, [1, 1, 1], 1, {2: 1}, [0.5, 0.5, 0], 1
        ),
        {2: -0.08175670224, 3: -0.06473846361, 4: -0.06501665056},
        -0.064997035,
    ),
    "triad_square": Case(
        _problem(
            {(0, 1, 2): 1, (1, 0, 2): 1, (2, 0, 1): -2}, [1, 1, 1], 1, {0: 2}, [0.5, 0.5, 0.25], 0.5
        ),
        {2: 0.59196986029, 3: 0.59287641756, 4: 0.58643168992},
        0.5866880872,
    ),
    "unequal_rates": Case(
        _problem(
            {(0, 1, 2): 1, (1, 0, 2): 1, (2, 0, 1): -1}, [1, 2, 3], 1, {2: 1}, [0.5, 0.5, 0], 0.5
        ),
        {3: -0.02702780272, 6: -0.02627057198},
        -0.0260615179,
    ),
    "repeated_indices": Case(
        _problem(
            {(0, 0, 1): 1, (1, 0, 0): -1, (1, 2, 2): 1, (2, 1, 2): -1},
            [1, 1, 1],
            0.5,
            {1: 1},
            [0.6, 0, 0.2],
            1,
        ),
        {2: -0.06280522522, 3: -0.05635009014, 4: -0.05430620453},
        -0.0546486698,
    ),
    "orszag_mclaughlin_5": Case(
        _problem(
            {
                (i, (i + a) % 5, (i + b) % 5): c
                for i in range(5)
                for a, b, c in [(1, 2, 1), (-1, -2, 1), (1, -1, -2)]
            },
            [1, 1, 1, 1, 1],
            0.2,
            {0: 1},
            [0, 0.3, 0.3, 0, 0],
            1,
        ),
        {2: 0.01494635072, 3: 0.01222229716, 4: 0.01234198622},
        0.0123385609,
    ),
}
TRIAD = CASES["triad"].problem
#: dv/dq for the triad, by cutoff.
TRIAD_NOISE_DERIVATIVES = {2: 0.0310742, 3: 0.0421462}

#: At alpha = 0.01 and beta = 1.6, by max_wavenumber: size, nonzeros, strength and channels.
EULER_BARDINA = {
    2: (6, 16, 4.1658369, 1),
    3: (14, 160, 10.707928, 2),
    12: (220, 54712, 144.4803009, 2),
}

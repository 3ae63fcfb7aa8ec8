"""Means of many polynomials at once: from one state of an expansion, or from a circuit for each."""

import itertools
import math
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy  # Its parts load on first use.

from ..errors import warn
from ..fock.expansion import Expansion
from ..fock.states import hermite_factors
from ..problem.observables import Observable
from ..problem.problem import Problem
from .quantum import Quantum
from .quantum.share import IDLE


def hermite_means(expansion: Expansion, law: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """``E[He_n(Y)] / √n!`` from ``n = 0`` on, where ``Y = weights · (X - m)``.

    ``law`` has the mean of each state, and ``Y`` must have the variance 1 in the frame. Then
    ``He_n(Y)`` is its Wick power, which the multinomial theorem spreads over one level.
    """
    basis, particles = expansion.basis, expansion.truncation.particles
    powers = basis.product_state(hermite_factors(weights * expansion.scales, 0.0, particles))
    sums = np.bincount(basis.totals(np.ones(len(weights), int)), powers * law, particles + 1)
    return sums * np.exp(scipy.special.gammaln(np.arange(particles + 1) + 1) / 2)


def polynomial_in(weights: np.ndarray, mean: np.ndarray, series: Sequence[float]) -> Observable:
    """``Σ series[k] Y^k``, where ``Y = weights · (X - mean)``, with no digit lost to the mean."""
    used, terms = np.flatnonzero(weights).tolist(), {}
    for degree in np.flatnonzero(series).tolist():
        for factors in itertools.combinations_with_replacement(used, degree):
            powers = Counter(factors)
            ways = math.factorial(degree) // math.prod(map(math.factorial, powers.values()))
            terms[tuple(powers.items())] = series[degree] * ways * weights[list(factors)].prod()
    return Observable(terms).about({i: -float(mean[i]) for i in used if mean[i]})


class Circuits:
    """Runs the Hadamard tests of one mean after another. Its caller estimates their truncation.

    Attributes:
        count: of the circuits so far.
    """

    def __init__(self, method: Quantum, frame: str) -> None:
        self._method, self.count = replace(method, frame=frame), 0

    def mean(self, problem: Problem, observable: Observable, time: float) -> tuple[float, float]:
        """The value, and the circuit's bounds plus two standard errors."""
        from .quantum.run import run  # Loads PennyLane.

        with warnings.catch_warnings():
            # A symmetry leaves some of the means nothing to add, which is no cause for alarm.
            warnings.filterwarnings("ignore", IDLE)
            asked = replace(problem, observable=observable, time=time)
            result = run(asked, self._method, with_truncation=False)
        self.count += result.circuits or 0
        errors = {source: float(error or 0.0) for source, error in result.errors.items()}
        return float(result.value), sum(errors.values()) + errors["sampling"]


def warn_of_no_circuit(what: str) -> None:
    warn(
        f"{IDLE}: the frame alone gives {what}, as it does for a linear equation or with fewer "
        "than 3 particles. The result is classical.",
        UserWarning,
    )

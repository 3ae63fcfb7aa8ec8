"""Carleman's linearisation: the frame with mean 0 and covariance 0.

Its Wick products are the monomials, so ``X_i = s_i a_i†`` and ``∂_i = a_i / s_i``. The readout
holds the start's moments, and the expansion carries all of the value but the observable's constant.
The scales ``s`` change no value, only norms.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy  # Its parts load on first use.

from ..errors import TooLargeError
from ..numerics import memory
from ..numerics.arrays import as_matrix, variances
from ..numerics.caching import cached
from ..problem.observables import as_polynomial
from ..problem.polynomials import Coefficients, Polynomials
from ..problem.problem import Problem, start_covariance
from ..problem.scales import coefficient_peaks
from ..problem.text.polynomial import Polynomial
from .frame import Frame, Gaussian
from .moving import Moving
from .terms import Modes, OrderedTerms, gaussian_means, monomial_terms

# The scales are balanced for about this many particles.
_PARTICLES = 3
# The most that the logarithm of a scale moves from the natural one, and the pull back towards it.
_REACH, _PULL = 25.0, 1e-3


class Carleman(Frame):
    """It takes any equation, and converges where that is weakly nonlinear about 0."""

    name = "carleman"
    follows_closure, is_worth_trying = False, False

    def __init__(self, problem: Problem) -> None:
        problem.sde.require_listed()
        problem.require_polynomial()
        size = problem.sde.size
        what = f"The carleman frame of {memory.count(size)} variables"
        memory.require(64 * size**2, what, "Use fewer, or MonteCarlo.")
        super().__init__(problem)

    def at(self, time: float) -> Gaussian:
        size = self.problem.sde.size
        return Gaussian(np.zeros(size), np.zeros((size, size)))

    def start(self) -> Gaussian:
        return Gaussian(self.problem.initial, as_matrix(start_covariance(self.problem)))

    def terms(self, particles: int, moved: Coefficients | None = None) -> OrderedTerms:
        return monomial_terms(moved or self.problem.sde.coefficients, particles)

    @property
    def is_constant(self) -> bool:
        return len(self.problem.sde.time_coefficients) == 1

    def advice(self, particles: int) -> str:
        return (
            "It converges only where the equation is weakly nonlinear about 0. Try more particles "
            "and watch the error, shorten time, or use frame='moving' or MonteCarlo."
        )

    @cached
    def exact_frame(self) -> Moving | None:
        """The moving frame, if that is the solution's own law and there is room for it."""
        try:
            frame = Moving(self.problem)
        except TooLargeError:
            return None
        return frame if frame.is_exact else None

    @property
    def has_product_readout(self) -> bool:
        """Whether the start's moments are products, with a factor for each variable."""
        return self.problem.earlier is None and start_covariance(self.problem).ndim < 2

    def moments(self, monomials: Sequence[Modes], scales: np.ndarray) -> np.ndarray:
        """The readout: the start's mean of each ``Π (X_i / s_i)^n_i / √n_i!``.

        For a correlation, each is first multiplied by the earlier observable.
        """
        earlier = self.problem.earlier
        products = multiples(monomials, {(): 1.0} if earlier is None else as_polynomial(earlier))
        norms = [monomial_norm(modes, scales) for modes in monomials]
        return gaussian_means(Polynomials.of(products), *self.start()) / norms

    def values(self) -> np.ndarray:
        """The observable at 0, which a correlation multiplies by the earlier one's mean."""
        constants = self.means(self.problem.later, np.atleast_1d(self.problem.time))
        return self.moments([()], np.empty(0))[0] * constants

    def sizes(self, values: np.ndarray) -> np.ndarray:
        """How far from its constant the observable is, at these ``values`` or at the start."""
        terms = {modes: w for modes, w in as_polynomial(self.problem.later).items() if modes}
        ones = np.ones(self.problem.sde.size)
        weights = [weight * monomial_norm(modes, ones) for modes, weight in terms.items()]
        first = self.moments(list(terms), ones) @ weights if terms else 0.0
        return np.maximum(np.abs(values - self.values()[0]), abs(first))

    def widths(self, time: float) -> np.ndarray:
        """There is no variance, so these are the scales under which the norms are least."""
        return self._balanced

    @cached
    def fixed_scales(self) -> list[np.ndarray]:
        """Equal ones keep any symmetry that the equation has as it is written."""
        balanced = self._balanced
        return [np.full(len(balanced), np.median(balanced)), balanced][len(balanced) == 1 :]

    @cached
    def _balanced(self) -> np.ndarray:
        """They make a convex model of the amplification least. Nothing is solved for that.

        Its logarithm is the generator's Frobenius norm, order by order, times the time, plus the
        logarithms of the norms of the two states.
        """
        problem, size = self.problem, self.problem.sde.size
        natural = np.where(self.scales[0] > 0, self.scales[0], 1.0)
        spreads = (problem.initial / natural) ** 2
        spreads += variances(start_covariance(problem)) / natural**2
        terms = {modes: w for modes, w in as_polynomial(problem.later).items() if modes}
        observable = Polynomials.of([terms])
        state = _Norm(observable.weights, _powers(observable.factors, size), natural)
        orders = [_Norm(*each, natural) for each in self._orders()]

        def cost(logs: np.ndarray) -> tuple[float, np.ndarray]:
            readout, (total, slope) = spreads * np.exp(-2 * logs), state(logs)
            total += (readout.sum() + _PULL * logs @ logs) / 2
            slope += _PULL * logs - readout
            for logarithm, own in (order(logs) for order in orders):
                growth = _PARTICLES * self.end * math.exp(min(logarithm, 300))
                total, slope = total + growth, slope + growth * own
            return total, slope

        bounds = [(-_REACH, _REACH)] * size
        return natural * np.exp(
            scipy.optimize.minimize(cost, np.zeros(size), jac=True, bounds=bounds).x
        )

    def _orders(self) -> list[tuple[np.ndarray, "scipy.sparse.csr_array"]]:
        """The weights of the generator's terms of each order, and their powers of the scales."""
        equation, size, found = self.problem.sde.coefficients, self.problem.sde.size, []
        peaks = coefficient_peaks(equation, self.end)
        drift, spread = equation.drift, equation.covariance
        lowered = drift.rows[:, None], equation.covariance_places[spread.rows]
        for table, derivatives in zip((drift, spread), lowered, strict=True):
            powers = _powers(table.factors, size) - _powers(derivatives, size)
            weights = table.weights * peaks[table.time_indices]
            # No scale changes a term such as a damping.
            moves = abs(powers).sum(axis=1) > 0
            for degree in np.unique(table.degrees):
                if len(own := np.flatnonzero(moves & (table.degrees == degree) & (weights != 0))):
                    found.append((weights[own], powers[own]))
        return found


class _Norm:
    """That of the vector ``weights × Π s^powers``, where ``s = natural × exp(logs)``."""

    def __init__(
        self, weights: np.ndarray, powers: "scipy.sparse.csr_array", natural: np.ndarray
    ) -> None:
        self._powers = powers
        self._logs = np.log(np.abs(weights) + 1e-300) + powers @ np.log(natural)

    def __call__(self, logs: np.ndarray) -> tuple[float, np.ndarray]:
        """Its logarithm, and the gradient of that."""
        if not len(self._logs):
            return 0.0, np.zeros(len(logs))
        squares = 2 * (self._logs + self._powers @ logs)
        total = np.logaddexp.reduce(squares)
        return total / 2, self._powers.T @ np.exp(squares - total)


def _powers(factors: np.ndarray, size: int) -> "scipy.sparse.csr_array":
    """How often each row of ``factors`` names each variable. A -1 names none."""
    rows, places = np.nonzero(factors >= 0)
    entries = np.ones(len(rows)), (rows, factors[rows, places])
    return scipy.sparse.csr_array(entries, (len(factors), size))


def multiples(monomials: Sequence[Modes], factor: Polynomial) -> list[Polynomial]:
    """``factor``, times each of ``monomials``."""
    return [
        {tuple(sorted((*modes, *more))): weight for more, weight in factor.items()}
        for modes in monomials
    ]


def monomial_norm(modes: Modes, scales: np.ndarray) -> float:
    """``Π s_i^n_i √n_i!``: the monomial is this many times its state."""
    repeats = math.prod(math.factorial(modes.count(i)) for i in set(modes))
    return math.sqrt(repeats) * float(scales[list(modes)].prod())

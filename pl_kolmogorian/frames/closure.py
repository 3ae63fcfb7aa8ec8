"""The Gaussian closure: ``m' = E f`` and ``Σ' = J Σ + Σ Jᵀ + E D``, with ``J = E ∇f``."""

from typing import NamedTuple

import numpy as np

from ..problem.polynomials import Coefficients
from .terms import closure_terms


class Gaussian(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray


class Closure:
    """The means of the drift, of its Jacobian and of ``D``, over any Gaussian.

    Attributes:
        places: the row and the column of each of ``terms`` in one table. Its first row is ``E f``.
            Then come ``Jᵀ``, and half of ``E D``.
    """

    def __init__(self, equation: Coefficients) -> None:
        self.terms, self.size = closure_terms(equation), equation.drift.count
        places = [
            (1 + self.size + second[0] if second else 1 + contracted[0] if contracted else 0, i)
            for _, contracted, (i, *second) in self.terms.shapes
        ]
        self.places = np.array(places, dtype=np.int64).reshape(-1, 2)

    def means(self, time: float, gaussian: Gaussian) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """``E f``, ``J`` and ``E D``."""
        size = self.size
        table = np.zeros((1 + 2 * size, size))
        table[self.places[:, 0], self.places[:, 1]] = self.terms.at(time, *gaussian)
        half = table[1 + size :]
        return table[0], table[1 : 1 + size].T, half + half.T

    def motion(self, time: float, gaussian: Gaussian) -> Gaussian:
        """``m'`` and ``Σ'``."""
        from .motion import move  # Loads Numba.

        size, state = self.size, np.append(*gaussian)
        slope = np.empty(len(state))
        move(self.terms.sums(), self.places, size, float(time), state, slope)
        return Gaussian(slope[:size], slope[size:].reshape(size, size))

"""The Gaussian closure: ``m' = E f`` and ``Σ' = J Σ + Σ Jᵀ + E D``, with ``J = E ∇f``."""

from typing import NamedTuple

import numpy as np

from ..problem.polynomials import Coefficients
from .terms import closure_terms


class Gaussian(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray


class Closure:
    """The means of the drift, of its Jacobian and of ``D``, over any Gaussian."""

    def __init__(self, equation: Coefficients) -> None:
        self._terms, self._size = closure_terms(equation), equation.drift.count
        size, places = self._size, []
        for _, contracted, (i, *second) in self._terms.shapes:
            # The first row of the table is E f. Then come Jᵀ, and half of E D.
            row = 1 + size + second[0] if second else 1 + contracted[0] if contracted else 0
            places.append(size * row + i)
        self._places = np.array(places, dtype=int)

    def means(self, time: float, gaussian: Gaussian) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """``E f``, ``J`` and ``E D``."""
        size = self._size
        table = np.zeros((1 + 2 * size, size))
        table.ravel()[self._places] = self._terms.at(time, *gaussian)
        half = table[1 + size :]
        return table[0], table[1 : 1 + size].T, half + half.T

    def motion(self, time: float, gaussian: Gaussian) -> Gaussian:
        """``m'`` and ``Σ'``."""
        drift, jacobian, spread = self.means(time, gaussian)
        stretch = jacobian @ gaussian.covariance
        return Gaussian(drift, stretch + stretch.T + spread)

"""On a small basis, the matrix that a generator's terms add up to, and its extreme eigenvalues.

They give far tighter shifts and time steps than the terms' norms do. Only those numbers reach the
circuit, whose queries still read the terms.
"""

import math

import numpy as np
import scipy.sparse

from ....fock.basis import Basis, Truncation
from ....frames.centred import Centred
from .generators import QueriedTerms, TermSum
from .terms import ListedTerm

#: Beyond this many states no matrix is made.
MOST_STATES = 300


class TermMatrix:
    """Takes a generator's vector to its matrix on all the states that the slots can hold.

    Attributes:
        levels: the number of particles in each state.
    """

    def __init__(self, generator: TermSum, particles: int) -> None:
        frame, size = generator.frame, generator.frame.problem.sde.size
        basis = Basis(Truncation(np.ones(size), particles=particles))
        self._occupations, self._raised = basis.occupations(len(basis)), basis.raised
        self.levels, count = self._occupations.sum(axis=1), len(basis)
        rates = frame.rates[np.arange(size)] if isinstance(frame, Centred) else np.zeros(size)
        diagonal = np.arange(count) * (count + 1)
        places, numbers, entries = [diagonal], [0 * diagonal], [-self._occupations @ rates]
        start = 1
        for term in generator.terms:
            assert isinstance(term, ListedTerm)
            # A product takes |rest + J⟩ to |rest + I⟩.
            rest = np.flatnonzero(self.levels <= particles - term.creators)
            halves = np.hsplit(term.indices, [term.creators])
            (targets, raising), (sources, lowering) = (self._created(rest, h) for h in halves)
            for rows, columns in ((targets, sources), (sources, targets)):
                places.append((rows * count + columns).ravel())
                numbers.append(np.tile(start + np.arange(term.size), len(rest)))
                entries.append((raising * lowering).ravel())
                start += term.size
        ends = np.concatenate(places), np.concatenate(numbers)
        self._map = scipy.sparse.csr_array((np.concatenate(entries), ends), (count**2, start))

    @classmethod
    def if_small(cls, generator: TermSum, particles: int) -> "TermMatrix | None":
        """None if the basis is large, or if only oracles know the drift."""
        size = generator.frame.problem.sde.size
        if isinstance(generator, QueriedTerms) or not particles:
            return None
        is_small = math.comb(size + particles, particles) <= MOST_STATES
        return cls(generator, particles) if is_small else None

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        return (self._map @ vector).reshape(len(self.levels), -1)

    def weighted(self, matrices: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """``W G W⁻¹`` for one matrix or a stack, on the levels whose weight is not 0."""
        kept = np.flatnonzero(weights[self.levels])
        own = weights[self.levels[kept]]
        return matrices[..., kept[:, None], kept] * (own[:, None] / own)

    def extremes(self, matrices: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the largest eigenvalue of the symmetric part of each ``W G W⁻¹``."""
        scaled = self.weighted(matrices, weights)
        values = np.linalg.eigvalsh(scaled + scaled.mT) / 2
        return values[..., 0], values[..., -1]

    def _created(self, rest: np.ndarray, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state and the amplitude that each row of creators makes of each of ``rest``."""
        states = np.repeat(rest[:, None], len(modes), axis=1)
        amplitudes = np.ones(states.shape)
        for column in modes.T:
            states = self._raised[states, column]
            amplitudes *= np.sqrt(self._occupations[states, column])
        return states, amplitudes

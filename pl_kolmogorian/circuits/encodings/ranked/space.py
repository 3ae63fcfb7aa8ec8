"""The states that the generator reaches from the observable, and its matrix on them."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ....errors import TooLargeError
from ....fock.basis import Basis
from ....fock.kolmogorian import coupling_scales, linear_part, transitions
from ....numerics import memory
from ....numerics.arrays import Array, add_at, common, is_traced
from ....problem.sde import QuadraticSDE

#: Ten qubits, with the vacuum. The error bound takes dense matrices of this size.
MOST_STATES = 1023
# Beyond this many states, the search for symmetric combinations is slow and seldom pays.
_MOST_COMBINED = 128
_ROUNDING = 1e-13


def too_many_states(count: int, other: str) -> TooLargeError:
    return TooLargeError(
        f"The observable reaches at least {memory.count(count)} states, and the ranked encoding, "
        f"which lists them, stops at {MOST_STATES:,}. Lower cutoff or particles, or use {other}."
    )


class NumberedStates:
    """States on one register.

    Attributes:
        levels: ``A`` at each state.
        targets, sources: the entries of ``C`` below its diagonal.
    """

    def __init__(self, levels: np.ndarray, targets: np.ndarray, sources: np.ndarray) -> None:
        self.levels, self.targets, self.sources = levels, targets, sources

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def bits(self) -> int:
        """The qubits that number the states and the vacuum."""
        return max(len(self).bit_length(), 1)

    @property
    def codes(self) -> np.ndarray:
        """Each state's value of the register. The vacuum has 0, and neighbours differ in a bit."""
        ranks = np.arange(1, len(self) + 1)
        return ranks ^ ranks >> 1


class Space(NumberedStates):
    """An orthonormal basis that holds ``seeds`` and that the generator never leaves.

    Args:
        drift: the ``indices`` and ``values`` of ``c``. The values may be traced.
        seeds: numbers in ``basis``.

    Attributes:
        members: the numbers in ``basis`` of the Fock states that are reached.
        quadratic, linear: what each part of the drift gives to the entries of ``C``.
    """

    def __init__(
        self, sde: QuadraticSDE, basis: Basis, drift: tuple[np.ndarray, Array], seeds: Sequence[int]
    ) -> None:
        indices, values = drift
        targets, sources, entries, factors = transitions(basis, indices)
        hops = scipy.sparse.tril(linear_part(sde, basis), -1)
        ends = np.array([np.append(targets, hops.row), np.append(sources, hops.col)], dtype=int)
        graph = scipy.sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), (len(basis),) * 2)
        labels = connected_components(graph, directed=False)[1]
        reached = np.isin(labels, labels[list(seeds)])
        self.members = np.flatnonzero(reached)
        if len(self.members) > MOST_STATES:
            raise too_many_states(len(self.members), "the slots encoding")
        self.levels = basis.levels[self.members]
        inside = reached[ends[0]]
        pairs = np.searchsorted(self.members, ends[:, inside])
        (self.targets, self.sources), place = np.unique(pairs, axis=1, return_inverse=True)
        raises, count = inside[: len(targets)], len(self.targets)
        _, values, scales = common(values, factors * coupling_scales(sde, indices)[entries])
        terms = (values[entries] * scales)[np.flatnonzero(raises)]
        self.quadratic = add_at(count, place[: len(terms)], terms)
        self.linear = add_at(count, place[len(terms) :], hops.data[inside[len(targets) :]])
        self._combinations: np.ndarray | None = None
        # A traced drift may break any symmetry that it has now.
        if not is_traced(values) and count and len(self) <= _MOST_COMBINED:
            self._combine(np.searchsorted(self.members, seeds))

    def project(self, amplitudes: Array) -> Array:
        """From amplitudes on ``members`` to those on the states."""
        if self._combinations is None:
            return amplitudes
        _, amplitudes, combinations = common(amplitudes, self._combinations)
        return amplitudes @ combinations

    def _combine(self, seeds: np.ndarray) -> None:
        """Keep only the combinations that are reached within each level, if that saves gates."""
        parts = np.zeros((2, len(self), len(self)))
        parts[:, self.targets, self.sources] = self.quadratic, self.linear
        parts -= parts.transpose(0, 2, 1)
        noise = _ROUNDING * np.abs(parts).max(axis=(1, 2), keepdims=True)
        alike = np.isclose(self.levels[:, None], self.levels, rtol=_ROUNDING / 100, atol=0)
        masks = np.unique(alike, axis=0)
        found = list(np.eye(len(self))[seeds])
        for vector in found:
            for part, floor in zip(parts, noise.ravel(), strict=True):
                for piece in masks * (part @ vector):
                    known = np.array(found)
                    # Once is not enough to stay orthogonal in floating point.
                    for _ in range(2):
                        piece = piece - known @ piece @ known
                    if (length := np.linalg.norm(piece)) > 1000 * floor:
                        found.append(piece / length)
            if len(found) >= len(self):
                return
        columns = np.array(found).T
        small = columns.T @ parts @ columns
        small[np.abs(small) <= noise] = 0
        targets, sources = np.nonzero(np.tril(small.any(axis=0)))
        is_exact = np.all(np.abs(parts @ columns - columns @ small) <= noise)
        if is_exact and len(targets) < len(self.targets):
            self._combinations, self.targets, self.sources = columns, targets, sources
            self.quadratic, self.linear = small[:, targets, sources]
            self.levels = self.levels[np.abs(columns).argmax(axis=0)]

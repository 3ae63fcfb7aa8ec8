"""The truncation error, from what two truncated evolutions leak over the cutoff.

``ψ`` evolves from the observable under ``K``, and ``φ`` from the readout state under its transpose.
With the leaks ``r = Π⊥ C ψ`` and ``r' = Π⊥ C φ``, and the error ``e`` of ``φ``, Duhamel gives

    v - v_k = ⟨e(t), Π⊥ ψ(0)⟩ + ∫ ⟨e(t - s), r(s)⟩ ds.

``‖r‖²``, the rate at which a kept state leaks, is held as a quadratic form. The two bounds are in
units of ``exp(-λ_min t)``.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..errors import TooLargeError
from ..numerics import memory
from ..numerics.krylov import Trajectory, by_blocks
from ..numerics.threads import parallel_map
from ..problem.sde import QuadraticSDE
from .basis import Basis
from .kolmogorian import (
    BYTES_PER_TRANSITION,
    MOST_STORED,
    Drift,
    coupling_scales,
    hopping_rates,
    splitting_terms,
)

# Rows that are handled at once, which limits the temporary arrays.
_BLOCK = 2**15
# Listing more transitions over the cutoff than this would cost far more than the solve.
_MOST_LISTED = 20_000_000
# Where TopLeak would also serve, this many more than are under the cutoff are still listed.
_CHEAP_TO_LIST = 50_000
# The largest Γ whose eigenvalues are found.
_MOST_DENSE = 1000
# The extra dampings ν t that are tried.
_SHIFTS = np.array([0, 0.5, 1, 2, 3, 4, 6, 8, 12, 16])[:, None]


class TopLeak:
    """An upper bound on the leak when every state of up to ``p`` particles is kept.

    It lists no state beyond them. Only the top layer leaks, through ``R = Σ g_ijk a_j† a_k† a_i``.
    Normal ordering ``R†R``, and the Cauchy–Schwarz inequality on its two-particle terms, give

        ‖Rψ‖² <= (p - 2) / (p - 1) ‖R†ψ‖² + Σ Γ_il ⟨a_i ψ|a_l ψ⟩,
        Γ_il = Σ_jk (2 g_ijk g_ljk + 4 (p - 1) g_jki g_jkl),

    where a diagonal matrix above ``Γ`` then takes its place.

    Attributes:
        level: the least ``Σ λ_i m_i`` of a state that is leaked to.
    """

    def __init__(self, sde: QuadraticSDE, basis: Basis, drift: Drift) -> None:
        particles = basis.truncation.particles
        self.level = (particles + 1) * basis.truncation.lowest
        self._below, self._top = basis.layers[-2:]
        self._drift, self._share = drift, max(particles - 2, 0) / max(particles - 1, 1)
        self._merging = None if drift.matrix is None else drift.matrix[self._below, self._top]
        self._roots = np.sqrt(basis.totals(_diagonal_above_gamma(sde, particles))[self._top])

    def __call__(self, states: np.ndarray) -> np.ndarray:
        """The form's matrix between the rows of ``states``."""
        gram, top = np.zeros((len(states),) * 2), states[:, self._top]
        if self._share:
            merged = self._merged(states)
            gram += self._share * merged @ merged.T

        def part(start: int) -> np.ndarray:
            block = top[:, start : start + _BLOCK] * self._roots[start : start + _BLOCK]
            return block @ block.T

        return sum(parallel_map(part, range(0, len(self._roots), _BLOCK)), gram)

    def _merged(self, states: np.ndarray) -> np.ndarray:
        if self._merging is not None:
            return (self._merging @ states[:, self._top].T).T
        masked = np.zeros(states.shape[1])

        def merged(state: np.ndarray) -> np.ndarray:
            top, goal = state[self._top], masked[self._top]
            by_blocks(lambda at: np.copyto(goal[at], top[at]), len(top))
            return self._drift(masked)[self._below].copy()

        return np.array([merged(state) for state in states])


class ListedLeak:
    """The leak through any cutoff, from the matrix of ``Π⊥ C Π``. See ``TopLeak``."""

    def __init__(self, sde: QuadraticSDE, basis: Basis, most: int) -> None:
        rates, ceiling = sde.damping, basis.truncation.ceiling
        # What a particle of each mode counts for against the ceiling.
        sizes = rates
        if ceiling == np.inf:
            sizes, ceiling = np.ones(sde.size), basis.truncation.particles
        spectators = basis.layers[-1].start
        levels = basis.totals(sizes)[:spectators]
        by_level = np.argsort(levels, kind="stable")
        levels = levels[by_level]
        kinds = []
        for taken, given, weights in _terms(sde):
            # The spectators beside which the particles taken fit, and those given do not.
            first, stop = (
                np.searchsorted(levels, ceiling - sizes[modes].sum(axis=1), side="right")
                for modes in (given, taken)
            )
            kinds.append((taken, given, weights, first, np.maximum(stop - first, 0)))
        total = sum(int(kind[-1].sum()) for kind in kinds)
        if total > most:
            raise TooLargeError(f"{total:,} transitions cross the cutoff.")
        memory.require(total * BYTES_PER_TRANSITION, "The states beyond the cutoff", "")
        # A state beyond the basis is named by the sum of its particles' random 64-bit keys.
        keys = np.random.default_rng(0).integers(2**64, size=sde.size, dtype=np.uint64)
        names, occupations = basis.totals(keys), basis.occupations(spectators)
        self.level, parts = np.inf, []
        for taken, given, weights, first, counts in kinds:
            term = np.repeat(np.arange(len(counts)), counts)
            states = by_level[np.arange(len(term)) + (first + counts - np.cumsum(counts))[term]]
            sources, values = states, weights[term]
            for modes in taken[term].T:
                sources = basis.raised[sources, modes]
            for modes in (taken[term], given[term]):
                values = values * np.sqrt(occupations[states, modes[:, 0]] + 1.0)
                if modes.shape[1] == 2:
                    twice = modes[:, 0] == modes[:, 1]
                    values *= np.sqrt(occupations[states, modes[:, 1]] + 1.0 + twice)
            reached = basis.levels[states] + rates[given].sum(axis=1)[term]
            self.level = min(self.level, reached.min(initial=np.inf))
            parts.append((names[states] + keys[given].sum(axis=1)[term], sources, values))
        targets, sources, values = (np.concatenate(column) for column in zip(*parts, strict=True))
        distinct, rows = np.unique(targets, return_inverse=True)
        matrix = scipy.sparse.csr_array((values, (rows, sources)), (len(distinct), len(basis)))
        self._blocks = [matrix[start : start + _BLOCK] for start in range(0, len(distinct), _BLOCK)]

    def __call__(self, states: np.ndarray) -> np.ndarray:
        """The form's matrix between the rows of ``states``."""
        gram, columns = np.zeros((len(states),) * 2), np.ascontiguousarray(states.T)

        def part(block: scipy.sparse.csr_array) -> np.ndarray:
            leaked = block @ columns
            return leaked.T @ leaked

        return sum(parallel_map(part, self._blocks), gram)


def leak_form(sde: QuadraticSDE, basis: Basis, drift: Drift) -> TopLeak | ListedLeak | None:
    """The form for this basis, or None if it is too large to build."""
    truncation = basis.truncation
    whole_layers = len(truncation.modes) == sde.size and not truncation.cuts_levels
    most = min(drift.transitions + _CHEAP_TO_LIST, MOST_STORED) if whole_layers else _MOST_LISTED
    try:
        return ListedLeak(sde, basis, most)
    except TooLargeError:
        return TopLeak(sde, basis, drift) if whole_layers else None


def _terms(sde: QuadraticSDE) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each kind of term in ``C``: the modes it takes particles from and gives to, and weights."""
    indices, weights = splitting_terms(sde)
    yield indices[:, :1], indices[:, 1:], weights
    yield indices[:, 1:], indices[:, :1], -weights
    yield sde.linear.row[:, None], sde.linear.col[:, None], hopping_rates(sde)


def _diagonal_above_gamma(sde: QuadraticSDE, particles: int) -> np.ndarray:
    """The diagonal of ``Γ``, times a number that makes it no less than ``Γ``."""
    i, j, k = sde.indices.T
    if not len(i):
        return np.zeros(sde.size)
    couplings = sde.values * coupling_scales(sde, sde.indices)
    # Γ is the product of the matrix with these entries and its transpose.
    modes = np.append(i, k)
    columns = np.append(j * sde.size + k, (sde.size + i) * sde.size + j)
    values = np.append(np.sqrt(2) * couplings, 2 * np.sqrt(particles - 1) * couplings)
    diagonal = np.bincount(modes, values**2, sde.size)
    values /= np.sqrt(np.maximum(diagonal[modes], 1e-300))
    distinct, columns = np.unique(columns, return_inverse=True)
    rows = scipy.sparse.csr_array((values, (modes, columns)), (sde.size, len(distinct)))
    overlaps = rows @ rows.T
    if sde.size <= _MOST_DENSE:
        return diagonal * np.linalg.eigvalsh(overlaps.toarray())[-1]
    return diagonal * abs(overlaps).sum(axis=1)


class Side(NamedTuple):
    """An evolution, and the norm of the part of its start that lies beyond the cutoff."""

    path: Trajectory
    tail: float

    def until(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The edges up to ``time``, and ``∫ ‖r‖²`` between them."""
        cells = int(np.searchsorted(self.path.edges, time))
        return self.path.edges[: cells + 1], self.path.leaks[:cells]


def residual_bound(forward: Side, backward: Side, gap: float, time: float) -> float:
    """The lesser bound at ``time``. Leaked states are damped at ``λ_min + gap`` or faster."""
    if not time:
        return forward.tail * backward.tail
    (edges, leaks), (back_edges, back_leaks) = forward.until(time), backward.until(time)
    # By the Cauchy–Schwarz inequality, no less than ∫ ‖r‖ on each cell.
    lost, back_lost = np.sqrt(np.diff(edges) * leaks), np.sqrt(np.diff(back_edges) * back_leaks)
    error = backward.tail + np.append(0, np.cumsum(back_lost))
    by_norms = forward.tail * error[-1]
    by_norms += lost @ error[np.searchsorted(back_edges, time - edges[:-1])]

    rates = 2 * (gap + _SHIFTS[:, 0] / time)
    with np.errstate(divide="ignore", invalid="ignore"):
        first = np.exp(-2 * _SHIFTS * (edges[:-1] / time)) @ leaks / rates
        second = np.exp(-2 * _SHIFTS * (back_edges[:-1] / time)) @ back_leaks / rates
        ends = np.sqrt(first + forward.tail**2) * np.sqrt(second + backward.tail**2)
        by_energy = np.exp(_SHIFTS[:, 0]) * (np.sqrt(first) * np.sqrt(second) + ends)
    stepping = backward.path.errors[len(back_leaks)] * (forward.tail + lost.sum())
    return float(np.nanmin(np.append(by_energy, by_norms)) + stepping)

"""The paper's generator ``-A + C`` on the truncated basis, straight from its tensor.

Products with ``C`` come from a sparse matrix while that is small, and are matrix-free beyond. Only
then is Numba loaded.
"""

from functools import cached_property

import numpy as np
import scipy.sparse

from ..numerics import memory
from ..numerics.krylov import by_blocks
from ..numerics.threads import parallel_map
from ..problem import checks
from ..problem.conditions import require_divergence_free
from ..problem.sde import QuadraticSDE
from .basis import Basis, Truncation

BYTES_PER_TRANSITION = 150
# Beyond this many transitions, building the matrix takes longer than loading Numba.
MOST_STORED = 2_000_000
# A matrix-free product is cut into shares for the cores. Each costs a pass over the basis.
_MOST_SHARES, _LEAST_SPECTATORS = 8, 24


def coupling_scales(sde: QuadraticSDE, indices: np.ndarray) -> np.ndarray:
    """``g_ijk / c_ijk = √(q λ_i / 2 λ_j λ_k)`` at each row of ``indices``."""
    i, j, k = sde.damping[indices].T
    return np.sqrt(sde.noise * i / (2 * j) / k)


class Kolmogorian:
    """The generator ``K = -A + C`` of a quadratic equation, as a matrix on a truncated basis.

    As a function of the start, the mean of an observable obeys the backward Kolmogorov equation,
    which is linear. Expand it in the Hermite polynomials of the Gaussian with variances
    ``q / 2λ_i``, and read the degree ``m_i`` in variable ``i`` as ``m_i`` particles in a harmonic
    oscillator. The coefficients then obey ``dψ/dt = K ψ``, with

        A = Σ λ_i a_i† a_i,
        C = Σ g_ijk (a_j† a_k† a_i - a_i† a_k a_j),    g_ijk = c_ijk √(q λ_i / (2 λ_j λ_k)).

    ``A`` damps each particle, and the antisymmetric ``C`` splits one particle into two or joins two
    into one. A linear drift adds ``Σ b_ij √(λ_i / λ_j) a_j† a_i`` to ``C``. The state with no
    particles never changes, so it is left out.

    Args:
        sde: a ``QuadraticSDE`` whose drift is divergence-free.
        cutoff: the level ``k`` at which the expansion is cut. It keeps the states with
            ``Σ λ_i m_i <= k``, where ``λ_i`` is the damping rate of variable ``i`` and ``m_i`` is
            its number of particles, which is the degree of its Hermite polynomial.
        particles: the most particles ``p`` in all. It keeps the states with ``Σ m_i <= p``. Give
            either this or ``cutoff``.

    Raises:
        ProblemError: the drift is not divergence-free.

    Example:
        Three variables have three states of one particle and six of two. The diagonal is ``-A``.

        >>> import pl_kolmogorian as plk
        >>> generator = plk.Kolmogorian(plk.models.triad(), cutoff=2)
        >>> generator.matrix().diagonal().tolist()
        [-1.0, -1.0, -1.0, -2.0, -2.0, -2.0, -2.0, -2.0, -2.0]
        >>> generator.occupations[:4].tolist()
        [[1, 0, 0], [0, 1, 0], [0, 0, 1], [2, 0, 0]]

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Kolmogorov equation".
    """

    def __init__(
        self, sde: QuadraticSDE, cutoff: float | None = None, *, particles: int | None = None
    ) -> None:
        checks.instance("sde", sde, QuadraticSDE, "a QuadraticSDE")
        require_divergence_free(sde)
        self.sde = sde
        self._basis = Basis(Truncation(sde.damping, cutoff, particles))

    @cached_property
    def occupations(self) -> np.ndarray:
        """The numbers of particles ``m_i``, with a row for each state, in order of their sum."""
        return self._basis.occupations(len(self._basis))[1:]

    def matrix(self) -> scipy.sparse.csr_array:
        """Return ``-A + C`` as a sparse matrix, with its states in the order of ``occupations``."""
        damping = scipy.sparse.diags_array(self._basis.levels)
        return (drift_matrix(self.sde, self._basis) - damping).tocsr()[1:, 1:]


def drift_matrix(sde: QuadraticSDE, basis: Basis) -> scipy.sparse.csr_array:
    """``C`` on ``basis``, the vacuum included."""
    targets, sources, entries, factors = transitions(basis, sde.indices)
    values = (sde.values * coupling_scales(sde, sde.indices))[entries] * factors
    raising = scipy.sparse.csr_array((values, (targets, sources)), (len(basis),) * 2)
    return (raising - raising.T + linear_part(sde, basis)).tocsr()


def splitting_terms(sde: QuadraticSDE) -> tuple[np.ndarray, np.ndarray]:
    """``(i, j, k)`` with ``j <= k``, and the weight of ``a_j† a_k† a_i`` in ``C`` at each."""
    once = sde.indices[:, 1] <= sde.indices[:, 2]
    indices = sde.indices[once]
    orders = np.where(indices[:, 1] == indices[:, 2], 1, 2)
    return indices, orders * sde.values[once] * coupling_scales(sde, indices)


def hopping_rates(sde: QuadraticSDE) -> np.ndarray:
    """``b_ij √(λ_i / λ_j)`` at each entry of ``sde.linear``: the weight of ``a_j† a_i``."""
    return sde.linear.data * np.sqrt(sde.damping[sde.linear.row] / sde.damping[sde.linear.col])


def linear_part(sde: QuadraticSDE, basis: Basis) -> scipy.sparse.csr_array:
    """What the linear drift adds to ``C``."""
    shape, spectators = (len(basis),) * 2, basis.layers[-1].start
    if not sde.linear.nnz or not spectators:
        return scipy.sparse.csr_array(shape)
    basis.truncation.require_memory(spectators, sde.linear.nnz * BYTES_PER_TRANSITION)
    i, j = sde.linear.coords
    m, sources, targets = (
        basis.occupations(spectators) + 1.0,
        basis.raised[:, i],
        basis.raised[:, j],
    )
    values, kept = hopping_rates(sde) * np.sqrt(m[:, i] * m[:, j]), (sources >= 0) & (targets >= 0)
    return scipy.sparse.csr_array((values[kept], (targets[kept], sources[kept])), shape)


def transitions(basis: Basis, indices: np.ndarray) -> tuple[np.ndarray, ...]:
    """The matrix elements of ``Σ g_ijk a_j† a_k† a_i``, for ``g`` symmetric in ``j, k``.

    Returns ``targets, sources, entries, factors``: the element at ``(targets[n], sources[n])``
    gains ``factors[n]`` times the ``g`` at ``indices[entries[n]]``.
    """
    truncation = basis.truncation
    # Each transition leaves some state untouched beside the particles that it moves.
    spectators = basis.layers[-2].start if truncation.particles >= 2 else 0
    by_level = np.argsort(basis.levels[:spectators], kind="stable")
    entries = np.flatnonzero(indices[:, 1] <= indices[:, 2])
    rates = truncation.rates[indices[entries]]
    room = truncation.ceiling - np.maximum(rates[:, 0], rates[:, 1] + rates[:, 2])
    counts = np.searchsorted(basis.levels[by_level], room, side="right")
    total = int(counts.sum())
    memory.require(
        total * BYTES_PER_TRANSITION,
        f"A matrix on {len(basis) - 1:,} states, with {2 * total:,} nonzeros,",
        "Lower cutoff or particles, or use MonteCarlo.",
    )
    entries = np.repeat(entries, counts)
    states = by_level[np.arange(total) - np.repeat(np.cumsum(counts) - counts, counts)]
    i, j, k = indices[entries].T
    sources, halfway = basis.raised[states, i], basis.raised[states, j]
    targets = basis.raised[halfway, k]
    m = basis.occupations(spectators)
    factors = np.sqrt((m[states, i] + 1.0) * (m[states, j] + 1.0) * (m[states, k] + 1.0 + (j == k)))
    factors *= np.where(j == k, 1, 2)
    kept = (sources >= 0) & (halfway >= 0) & (targets >= 0)
    return targets[kept], sources[kept], entries[kept], factors[kept]


def is_storable(transitions: int) -> bool:
    """Whether the matrix of a constant generator with this many is worth making, and fits."""
    needed = transitions * BYTES_PER_TRANSITION
    return transitions <= MOST_STORED and (needed <= 2**24 or needed <= memory.available())


class Drift:
    """``C`` on a basis.

    Attributes:
        transitions: about half the number of its nonzeros, which is what a product costs.
        matrix: ``C``, or None where it is not stored.
    """

    def __init__(self, sde: QuadraticSDE, basis: Basis) -> None:
        truncation, below_top = basis.truncation, basis.layers[-1].start
        indices, weights = splitting_terms(sde)
        levels = truncation.rates[indices[:, 1:]].sum(axis=1)
        order = np.lexsort((indices[:, 2], indices[:, 1], levels))
        indices, levels = indices[order], levels[order]
        spectators = basis.layers[-2].start if truncation.particles >= 2 else 0
        room = truncation.ceiling - basis.levels[:spectators]
        terms = np.searchsorted(levels, room, side="right")
        self.transitions = int(terms.sum()) + below_top * sde.linear.nnz
        stored = is_storable(self.transitions)
        self.matrix = drift_matrix(sde, basis) if stored else None
        if stored:
            return
        changes = np.diff(indices[:, 1:], axis=0, prepend=-1).any(axis=1)
        starts = np.append(np.flatnonzero(changes), len(indices))
        occupations = basis.occupations(below_top if sde.linear.nnz else spectators)
        self._tables = basis.raised, occupations
        self._quadratic = (
            np.searchsorted(starts, terms),
            np.ascontiguousarray(indices[changes, 1:]),
            starts,
            np.ascontiguousarray(indices[:, 0]),
            weights[order],
        )
        self._linear = np.column_stack(sde.linear.coords).astype(int), hopping_rates(sde)
        # Spectators may reach the same state, so each share of them has a vector of its own.
        shares = min(_MOST_SHARES, max(spectators // _LEAST_SPECTATORS, 1))
        self._splitting = _edges(terms + sde.size, shares)
        self._hopping = _edges(np.ones(below_top if sde.linear.nnz else 0), shares)
        basis.truncation.require_memory(len(basis), 8 * shares)
        self._parts = np.zeros((shares, len(basis)))

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """A new array. A ``Drift`` serves one thread at a time."""
        if self.matrix is not None:
            return self.matrix @ state
        from . import kernels

        def share(n: int) -> None:
            given = self._parts[n], state, *self._tables
            kernels.add_quadratic(*given, *self._quadratic, *self._splitting[n : n + 2])
            if len(self._linear[1]):
                kernels.add_linear(*given, *self._linear, *self._hopping[n : n + 2])

        parallel_map(share, range(len(self._parts)))
        out = np.zeros(len(state))
        by_blocks(lambda at: kernels.drain(self._parts, out, at.start, at.stop), len(out))
        return out


def _edges(costs: np.ndarray, shares: int) -> list[int]:
    """Where to cut ``costs`` into runs of about equal sums."""
    goals = costs.sum() * np.arange(1, shares) / shares
    return [0, *np.searchsorted(np.cumsum(costs), goals).tolist(), len(costs)]

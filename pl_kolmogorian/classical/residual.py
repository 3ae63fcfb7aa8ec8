"""What a truncated solution ``ψ`` leaves of the backward equation, where paths are.

By Itô's formula, along true paths and for any ``ψ``,

    v - E ψ(0, X(0)) = E [u - ψ(t)](X(t)) + E ∫ (∂_s ψ + f·∇ψ + ½ D : ∇∇ψ)(X(s)) ds.

The integrand is ``Π⊥ K ψ``. It comes from ``ψ``'s own derivatives, with no state beyond the basis.
``∂_s ψ`` is the slope of the solver's interpolant, so the solver's errors bias nothing.
"""

import numpy as np

from ..fock.framed import Framed
from ..fock.truncation import Truncation
from ..problem import memory
from ..problem.polynomials import Polynomials
from .residual_kernels import Fields, Table, Tree, add_residuals, plain_polynomials
from .terms import laid_out

# For one path at one node: a state below the top with one variable, and a term of the equation.
_SECONDS_PER_PAIR, _SECONDS_PER_TERM = 2e-10, 3e-10


class Residual:
    """The terms above, for each of the problem's distinct times. It holds only arrays.

    Args:
        counts: the paths' steps from each time to the next.
        nodes: the time 0, and the time after each step.

    Attributes:
        values: ``E ψ(0, X(0))``, the truncated value.
    """

    def __init__(
        self, framed: Framed, fields: Fields, counts: np.ndarray, nodes: np.ndarray
    ) -> None:
        frame, scales, ends = framed.frame, framed.scales, np.cumsum(counts)
        memory.require(
            table_bytes(framed.basis.truncation, counts),
            f"Keeping {memory.count(len(framed.basis))} states at {len(nodes):,} steps",
            "Lower the control's particles, or ask for fewer times.",
        )
        self.values, amplitudes = framed.evolve(nodes)
        size, tree, gaussians = len(scales), _tree(framed), frame.path.with_slopes(nodes)
        covariances = gaussians[:, :, size:].reshape(2, -1, size, size) / np.outer(scales, scales)
        polynomials = np.zeros((len(nodes), len(ends), 2, len(framed.basis) + 1))
        plain_polynomials(tree, amplitudes, covariances, polynomials)
        clock, motion = frame.problem.sde.clock(nodes), gaussians[:, :, :size].copy()
        self._table = Table(tree, fields, scales, nodes, clock, motion, polynomials, ends)

    def add(self, first: int, span: int, trail: np.ndarray, sums: np.ndarray) -> None:
        """Add to ``sums``, by time and path, what ``trail`` gives at every ``span``-th node."""
        add_residuals(self._table, first, span, trail, sums)


def fields_of(drift: Polynomials, spread: Polynomials, pairs: np.ndarray) -> Fields:
    both = drift.plus(spread._replace(rows=drift.count + spread.rows), drift.count + spread.count)
    return Fields(*laid_out(both, drift.count), np.ascontiguousarray(pairs))


def residual_seconds(truncation: Truncation, terms: int, counts: np.ndarray) -> float:
    """For one path and its twin, from a count of the operations."""
    size, live = truncation.rates.size, float((np.cumsum(counts) + 1).sum())
    pairs = (min(truncation.below_top, 1e30) + 4) * (size + 1)
    return 1.5 * (live * pairs * _SECONDS_PER_PAIR + counts.sum() * terms * _SECONDS_PER_TERM)


def table_bytes(truncation: Truncation, counts: np.ndarray) -> int:
    """The most that a residual holds while it is made."""
    numbers = (truncation.least_dimension + 2) * len(counts) + truncation.rates.size**2
    return 32 * (int(counts.sum()) + 1) * numbers


def _tree(framed: Framed) -> Tree:
    parents, modes, occupations = framed.basis.ancestry
    raised = np.where(framed.steps.raised < 0, len(parents), framed.steps.raised).astype(np.uint32)
    counts = np.array([0, *framed.steps.counts])
    return Tree(parents, modes, 1 / np.maximum(occupations, 1), raised, counts)

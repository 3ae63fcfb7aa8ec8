"""What a truncated solution ``ψ`` leaves of the backward equation, where paths are.

By Itô's formula, along true paths and for any ``ψ``,

    v - E ψ(0, X(0)) = E [u - ψ(t)](X(t)) + E ∫ (∂_s ψ + f·∇ψ + ½ D : ∇∇ψ)(X(s)) ds.

The integrand is ``Π⊥ K ψ``. It comes from ``ψ``'s own derivatives, with no state beyond the basis.
``∂_s ψ`` is the slope of the solver's interpolant, so the solver's errors bias nothing.

Each time has a ``ψ`` of its own, which reaches back to 0. To keep the work linear in the number of
times, a segment of a few times holds only a basis for the later ones. The formula holds over each
segment for any ``ψ``, so what the basis misses adds a little variance and no bias.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..fock.basis import Truncation
from ..fock.expansion import SEGMENT, Expansion
from ..numerics import memory
from ..problem.polynomials import Polynomials
from .residual_kernels import Fields, Table, Tree, add_residuals, plain_polynomials
from .terms import laid_out

# For one path at one node: a state below the top with one variable, and a term of the equation.
_SECONDS_PER_PAIR, _SECONDS_PER_TERM = 2e-10, 3e-10
# About the most columns that a basis for the later times needs.
_RANK = 16


class Part(NamedTuple):
    """The residual over one segment, which begins at the node ``first``. See ``Segment``."""

    first: int
    table: Table
    mix: np.ndarray

    def add(self, node: int, span: int, trail: np.ndarray, sums: np.ndarray) -> None:
        """Add to ``sums``, by column and path, what ``trail`` gives at every ``span``-th node."""
        add_residuals(self.table, node - self.first, span, trail, sums)


class Residual:
    """The terms above, for each of the problem's distinct times. It holds only arrays.

    Args:
        counts: the paths' steps from each time to the next.
        nodes: the time 0, and the time after each step.

    Attributes:
        parts: one for each segment, in order.
    """

    def __init__(
        self, framed: Expansion, fields: Fields, counts: np.ndarray, nodes: np.ndarray
    ) -> None:
        frame, scales, ends = framed.frame, framed.scales, np.cumsum(counts)
        size, tree = len(scales), _tree(framed)
        what = f"Keeping {memory.count(len(framed.basis))} states at {len(nodes):,} steps"
        way_out = "Lower the control's particles, or ask for fewer times."
        memory.require(table_bytes(framed.basis.truncation, counts), what, way_out)
        self.parts: list[Part] = []
        for times, own, amplitudes, mix in framed.segments(nodes, ends):
            if len(mix) > SEGMENT + _RANK:
                memory.require(amplitudes.nbytes * (2 + times.start // SEGMENT), what, way_out)
            at = nodes[own]
            gaussians = frame.path.with_derivatives(at)
            covariances = gaussians[..., size:].reshape(2, -1, size, size) / np.outer(
                scales, scales
            )
            polynomials = np.zeros((len(at), len(mix), 2, len(framed.basis) + 1))
            plain_polynomials(tree, amplitudes, covariances, polynomials)
            lasts = np.full(len(mix), len(at) - 1)
            lasts[: times.stop - times.start] = ends[times] - own.start
            clock, motion = frame.problem.sde.time_coefficients(at), gaussians[..., :size].copy()
            table = Table(
                tree, fields, scales, at, clock, motion, polynomials, lasts, not times.start
            )
            self.parts.append(Part(int(own.start), table, mix))
        self.parts.reverse()


def fields_of(drift: Polynomials, spread: Polynomials, pairs: np.ndarray) -> Fields:
    both = drift.plus(spread._replace(rows=drift.count + spread.rows), drift.count + spread.count)
    return Fields(*laid_out(both, drift.count), np.ascontiguousarray(pairs))


def residual_seconds(truncation: Truncation, terms: int, counts: np.ndarray) -> float:
    """For one path and its twin, from a count of the operations."""
    columns = _columns(truncation.least_dimension, len(counts))
    live = float(counts @ columns + columns[::SEGMENT].sum())
    pairs = (min(truncation.below_top, 1e30) + 4) * (truncation.rates.size + 1)
    return 1.5 * (live * pairs * _SECONDS_PER_PAIR + counts.sum() * terms * _SECONDS_PER_TERM)


def table_bytes(truncation: Truncation, counts: np.ndarray) -> int:
    """About the most that a residual holds while it is made."""
    nodes = np.add.reduceat(counts, np.arange(0, len(counts), SEGMENT)) + 1
    held = nodes * _columns(truncation.least_dimension, len(counts))[::SEGMENT]
    numbers = (truncation.least_dimension + 2) * int(held.sum() + held.max())
    return 16 * numbers + 32 * int(nodes.max()) * truncation.rates.size**2


@functools.lru_cache(maxsize=32)
def _columns(states: int, times: int) -> np.ndarray:
    """About how many columns are in use just before each time."""
    numbers = np.arange(times, dtype=float)
    stops = np.minimum((numbers // SEGMENT + 1) * SEGMENT, times)
    return stops - numbers + np.minimum(times - stops, min(states, _RANK))


def _tree(framed: Expansion) -> Tree:
    parents, modes, occupations = framed.basis.ancestry
    raised = np.where(framed.steps.raised < 0, len(parents), framed.steps.raised).astype(np.uint32)
    counts = np.array([0, *framed.steps.counts])
    return Tree(parents, modes, 1 / np.maximum(occupations, 1), raised, counts)

"""The control variate: what a truncated solution ``ψ`` leaves of the backward equation on paths.

By Itô's formula, along true paths and for any ``ψ``,

    v - E ψ(0, X(0)) = E [u - ψ(t)](X(t)) + E ∫ (∂_s ψ + f·∇ψ + ½ D : ∇∇ψ)(X(s)) ds.

So this residual takes from each path all that ``ψ`` foresees of it. The integrand is ``Π⊥ K ψ``. It
comes from ``ψ``'s own derivatives, with no state beyond the basis. ``∂_s ψ`` is the derivative of
the solver's interpolant, so the solver's errors bias nothing.

Each time has a ``ψ`` of its own, which reaches back to 0. To keep the work linear in the number of
times, a segment of a few times holds only a basis for the later ones. The formula holds over each
segment for any ``ψ``, so what the basis misses adds a little variance and no bias.

A polynomial is kept as its coefficients of ``P_n = y^n / n!``. Then ``∂_i P_{n + e_i} = P_n``, so a
derivative only looks a coefficient up elsewhere. A last coefficient, 0, stands for every state that
is not kept.
"""

import functools
import threading
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..fock.basis import Truncation
from ..fock.expansion import SEGMENT, Expansion
from ..numerics import memory
from ..numerics.compiled import compiled, inner
from .calls import Calls, widened
from .kernels import add_products, drift
from .lanes import LANES, load, multiply_add, repeat, store
from .stepping import Batch
from .terms import Products, Quadratics, Readings

# For one path at one node: a state below the top with one variable, and a term of the equation.
_SECONDS_PER_PAIR, _SECONDS_PER_TERM = 2e-10, 3e-10
# About the most columns that a basis for the later times needs.
_RANK = 16


class _Ancestry(NamedTuple):
    """A basis. State ``s`` is ``parents[s]`` times ``shares[s]`` times the variable ``modes[s]``.

    Attributes:
        raised: ``raised[i, s]`` has one more particle in mode ``i``, for ``s`` below the top layer.
        counts: how many states have fewer particles than each number.
    """

    parents: np.ndarray
    modes: np.ndarray
    shares: np.ndarray
    raised: np.ndarray
    counts: np.ndarray


class Fields(NamedTuple):
    """The drift, and then the entries of ``D`` at ``pairs``."""

    terms: Quadratics
    products: Products
    pairs: np.ndarray


class _Interpolant(NamedTuple):
    """``ψ`` at the nodes, in ``y = (x - m) / scales``.

    Attributes:
        motion: ``m`` and ``m'``, shape ``(2, nodes, N)``.
        polynomials: ``ψ`` and ``∂_s ψ`` at fixed ``y``, shape ``(nodes, columns, 2, states + 1)``.
        ends: the last node of each column.
        is_first: whether it begins at time 0, where the mean of ``ψ`` is known. Any other table
            adds ``ψ`` on the path at its first node.
    """

    tree: _Ancestry
    fields: Fields
    scales: np.ndarray
    nodes: np.ndarray
    coefficients: np.ndarray
    motion: np.ndarray
    polynomials: np.ndarray
    ends: np.ndarray
    is_first: bool


@compiled
def _add_curvature(
    tree: _Ancestry,
    matrix: np.ndarray,
    factor: float,
    count: int,
    given: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add ``factor matrix : ∇∇`` of ``given`` to the first ``count`` states of ``out``."""
    raised = tree.raised
    for i in range(len(raised)):
        for j in range(i + 1):
            weight = factor * matrix[i, j] * (1 + (j < i))
            if weight != 0:
                for s in range(count):
                    if raised[i, s] < raised.shape[1]:
                        out[s] += weight * given[raised[j, raised[i, s]]]


@compiled
def _plain_polynomials(
    tree: _Ancestry, amplitudes: np.ndarray, covariances: np.ndarray, out: np.ndarray
) -> None:
    """Fill a table's polynomials from amplitudes of Wick products, by ``exp(-½ C : ∇∇)``.

    Both ``amplitudes`` and ``covariances`` hold values and then derivatives, each by node.
    """
    size, top = len(tree.parents), len(tree.counts) - 2
    roots, term, lower = np.ones(size), np.zeros(size + 1), np.zeros(size + 1)
    for s in range(1, size):
        roots[s] = roots[tree.parents[s]] / np.sqrt(tree.shares[s])
    for node in range(out.shape[0]):
        for column in range(out.shape[1]):
            for side in range(2):
                total = out[node, column, side]
                for s in range(size):
                    total[s] = term[s] = roots[s] * amplitudes[side, node, s, column]
                for order in range(1, top // 2 + 1):
                    count = tree.counts[top + 1 - 2 * order]
                    for s in range(count):
                        lower[s] = 0.0
                    _add_curvature(tree, covariances[0, node], -0.5 / order, count, term, lower)
                    for s in range(count):
                        term[s] = lower[s]
                        total[s] += lower[s]
            own, change = out[node, column, 0], out[node, column, 1]
            count = tree.counts[max(top - 1, 0)]
            _add_curvature(tree, covariances[1, node], -0.5, count, own, change)


@inner
def _add_block(
    table: _Interpolant,
    node: int,
    span: int,
    x: np.ndarray,
    room: tuple[np.ndarray, ...],
    sums: np.ndarray,
    at: int,
) -> None:
    (parents, modes, shares, raised, counts), (terms, products, pairs) = table[:2]
    scales, nodes, coefficients, motion, polynomials, ends, is_first = table[2:]
    (fields, y, powers, means), (size, below) = room, raised.shape
    drift(terms, x, fields)
    if len(products.values):
        add_products(products, coefficients, node, 0, len(fields), x, fields)
    for i in range(size):
        place, shrink = i * LANES, repeat(1 / scales[i])
        store(y, place, (load(x, place) - repeat(motion[0, node, i])) * shrink)
        store(fields, place, (load(fields, place) - repeat(motion[1, node, i])) * shrink)
    for s in range(1, below):
        power = load(powers, parents[s] * LANES) * load(y, modes[s] * LANES)
        store(powers, s * LANES, power * repeat(shares[s]))
    for column in range(len(ends)):
        if node > ends[column]:
            continue
        own, change = polynomials[node, column, 0], polynomials[node, column, 1]
        total = repeat(change[0])
        for i in range(size):
            derivative = value = repeat(0.0)
            for s in range(below):
                power, above = load(powers, s * LANES), raised[i, s]
                derivative = multiply_add(repeat(own[above]), power, derivative)
                value = multiply_add(repeat(change[above] * means[s]), power, value)
            total = total + derivative * load(fields, i * LANES) + value * load(y, i * LANES)
        for n in range(len(pairs)):
            i, j, bend = pairs[n, 0], pairs[n, 1], repeat(0.0)
            for s in range(counts[max(len(counts) - 3, 0)]):
                if raised[i, s] < below:
                    weight = repeat(own[raised[j, raised[i, s]]])
                    bend = multiply_add(weight, load(powers, s * LANES), bend)
            share = repeat((0.5 if i == j else 1.0) / (scales[i] * scales[j]))
            total = multiply_add(share * bend, load(fields, (size + n) * LANES), total)
        width = nodes[min(node + span, ends[column])] - nodes[max(node - span, 0)]
        total = total * repeat(width / 2)
        if node == ends[column] or (node == 0 and not is_first):
            sign = -1.0 if node == ends[column] else 1.0
            total = total + repeat(sign * own[0])
            for i in range(size):
                for s in range(below):
                    power = load(powers, s * LANES) * load(y, i * LANES)
                    total = multiply_add(repeat(sign * own[raised[i, s]] * means[s]), power, total)
        place = column * sums.shape[1] + at
        store(sums, place, load(sums, place) + total)


@compiled
def _add_residuals(
    table: _Interpolant, first: int, span: int, trail: np.ndarray, sums: np.ndarray
) -> None:
    """Add the trapezoid rule's terms for the blocks of ``trail``, and take ``ψ`` off at its end.

    They stand at every ``span``-th node from ``first``. ``sums`` has shape ``(columns, paths)``.
    """
    counts, (size, below) = table.tree.counts, table.tree.raised.shape
    # By Euler's identity, a term of degree k is the sum of y_i ∂_i of it, over k.
    means = np.empty(below)
    for level in range(len(counts) - 2):
        for s in range(counts[level], counts[level + 1]):
            means[s] = 1 / (level + 1)
    fields = np.empty((size + len(table.fields.pairs), LANES))
    room = fields, np.empty((size, LANES)), np.ones((below + 1, LANES)), means
    _add_trail(table, first, span, trail, room, sums)


@inner
def _add_trail(
    table: _Interpolant,
    first: int,
    span: int,
    trail: np.ndarray,
    room: tuple[np.ndarray, ...],
    sums: np.ndarray,
) -> None:
    for n in range(len(trail)):
        for block in range(trail.shape[1]):
            _add_block(table, first + n * span, span, trail[n, block], room, sums, block * LANES)


class _Piece(NamedTuple):
    """The residual over one segment, which begins at the node ``first``. See ``Segment``."""

    first: int
    table: _Interpolant
    mix: np.ndarray
    calls: Calls | None


class Residual:
    """The terms above, for each of the problem's distinct times. It holds only arrays.

    Args:
        counts: the paths' steps from each time to the next.
        nodes: the time 0, and the time after each step.
        calls: the functions that ``fields`` hold.

    Attributes:
        parts: one for each segment, in order.
    """

    def __init__(
        self,
        expansion: Expansion,
        fields: Fields,
        counts: np.ndarray,
        nodes: np.ndarray,
        calls: Calls | None = None,
    ) -> None:
        frame, scales, ends = expansion.frame, expansion.scales, np.cumsum(counts)
        size, tree = len(scales), _tree(expansion)
        what = f"Keeping {memory.count(len(expansion.basis))} states at {len(nodes):,} steps"
        way_out = "Lower the control's particles, or ask for fewer times."
        memory.require(table_bytes(expansion.basis.truncation, counts), what, way_out)
        self.parts: list[_Piece] = []
        for times, own, amplitudes, mix in expansion.segments(nodes, ends):
            if len(mix) > SEGMENT + _RANK:
                memory.require(amplitudes.nbytes * (2 + times.start // SEGMENT), what, way_out)
            at = nodes[own]
            gaussians = frame.path.with_derivatives(at)
            covariances = gaussians[..., size:].reshape(2, -1, size, size) / np.outer(
                scales, scales
            )
            polynomials = np.zeros((len(at), len(mix), 2, len(expansion.basis) + 1))
            _plain_polynomials(tree, amplitudes, covariances, polynomials)
            lasts = np.full(len(mix), len(at) - 1)
            lasts[: times.stop - times.start] = ends[times] - own.start
            coefficients = frame.problem.sde.time_coefficients(at)
            motion = gaussians[..., :size].copy()
            table = _Interpolant(
                tree, fields, scales, at, coefficients, motion, polynomials, lasts, not times.start
            )
            self.parts.append(_Piece(int(own.start), table, mix, calls))
        self.parts.reverse()


def residual_seconds(truncation: Truncation, terms: int, counts: np.ndarray) -> float:
    """For one path and its coarse path, from a count of the operations."""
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


def _tree(expansion: Expansion) -> _Ancestry:
    parents, modes, occupations = expansion.basis.ancestry
    raised = np.where(expansion.steps.raised < 0, len(parents), expansion.steps.raised).astype(
        np.uint32
    )
    counts = np.array([0, *expansion.steps.counts])
    return _Ancestry(parents, modes, 1 / np.maximum(occupations, 1), raised, counts)


class ControlVariate(NamedTuple):
    """A residual, the number of its observable, and whether it is used at each time."""

    residual: Residual
    observable: int
    is_used: np.ndarray


def read_with_residuals(
    batch: Batch,
    counts: np.ndarray,
    readings: Readings,
    controls: Sequence[ControlVariate],
    stop: threading.Event | None = None,
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Run a batch. Yields some times, the observables then, and what each control adds to its own.

    Their shapes are ``(2, times, observables, paths)`` and ``(controls, 2, times, paths)``, with
    the coarse paths second, or 1 for 2 if there are none. What a control adds has mean 0.

    Raises:
        BlowUpError: a path or a coarse path left every bound.
    """
    both, paths = (batch.blocks, batch.coarse)[: 1 + bool(len(batch.coarse))], batch.paths
    running: list[tuple[_Piece, np.ndarray]] = []

    def add(nodes: tuple[int, int], trails: Sequence[np.ndarray]) -> None:
        for part, sums in running:
            for side in range(len(both)):
                node = nodes[side] - part.first
                trail = widened(part.calls, trails[side], part.table.coefficients, node, 1 + side)
                _add_residuals(part.table, node, 1 + side, trail, sums[side])

    def track(done: int, *trails: np.ndarray) -> None:
        add((done + 1, done + 2), trails)

    factors = readings.earlier(batch.blocks, paths) if readings.earlier else None
    # What each control's basis for the later times has gathered so far.
    carried = [np.ones((len(both), 1, paths)) for _ in controls]
    run, node = batch.run(counts, stop, track=track if controls else None), 0
    for number, first in enumerate(range(0, len(counts), SEGMENT)):
        times = slice(first, first + (count := min(SEGMENT, len(counts) - first)))
        plain = np.zeros((len(both), count, readings.count, paths))
        added = np.zeros((len(controls), len(both), count, paths))
        parts = (control.residual.parts[number] for control in controls)
        running[:] = [(part, np.zeros((len(both), len(part.mix), paths))) for part in parts]
        add((node, node), [each[None] for each in both])
        with np.errstate(over="ignore", invalid="ignore"):
            for place, _ in zip(range(count), run, strict=False):
                if batch.coarse_failure:
                    raise batch.coarse_failure
                for side in range(len(both)):
                    plain[side, place] = readings(both[side], paths)
            if factors is not None:
                plain *= factors
            for n, (part, sums) in enumerate(running):
                if factors is not None:
                    sums *= factors[controls[n].observable]
                # Not by BLAS, whose last bits may depend on the cores.
                sums += np.einsum("ck,skp->scp", part.mix, carried[n])
                added[n], carried[n] = sums[:, :count], sums[:, count:]
        node += int(counts[times].sum())
        yield times, plain, added
        if stop is not None and stop.is_set():
            return

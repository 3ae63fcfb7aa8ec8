"""The compiled loops of the residual.

A polynomial is kept as its coefficients of ``P_n = y^n / n!``. Then ``∂_i P_{n + e_i} = P_n``, so a
derivative only looks a coefficient up elsewhere. A last coefficient, 0, stands for every state that
is not kept.
"""

from typing import NamedTuple

import numpy as np

from ..problem.compiled import compiled, inner
from .kernels import drift
from .lanes import LANES, load, multiply_add, repeat, store
from .products import add_products
from .terms import Products, Terms


class Tree(NamedTuple):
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

    terms: Terms
    products: Products
    pairs: np.ndarray


class Table(NamedTuple):
    """``ψ`` at the nodes, in ``y = (x - m) / scales``.

    Attributes:
        motion: ``m`` and ``m'``, shape ``(2, nodes, N)``.
        polynomials: ``ψ`` and ``∂_s ψ`` at fixed ``y``, shape ``(nodes, columns, 2, states + 1)``.
        ends: the last node of each column.
        is_first: whether it begins at time 0, where the mean of ``ψ`` is known. Any other table
            adds ``ψ`` on the path at its first node.
    """

    tree: Tree
    fields: Fields
    scales: np.ndarray
    nodes: np.ndarray
    clock: np.ndarray
    motion: np.ndarray
    polynomials: np.ndarray
    ends: np.ndarray
    is_first: bool


@compiled
def _add_curvature(
    tree: Tree, matrix: np.ndarray, factor: float, count: int, given: np.ndarray, out: np.ndarray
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
def plain_polynomials(
    tree: Tree, amplitudes: np.ndarray, covariances: np.ndarray, out: np.ndarray
) -> None:
    """Fill a table's polynomials from amplitudes of Wick products, by ``exp(-½ C : ∇∇)``.

    Both ``amplitudes`` and ``covariances`` hold values and then slopes, each by node.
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
    table: Table,
    node: int,
    span: int,
    x: np.ndarray,
    room: tuple[np.ndarray, ...],
    sums: np.ndarray,
    at: int,
) -> None:
    (parents, modes, shares, raised, counts), (terms, products, pairs) = table[:2]
    scales, nodes, clock, motion, polynomials, ends, is_first = table[2:]
    (fields, y, powers, means), (size, below) = room, raised.shape
    drift(terms, x, fields)
    if len(products.values):
        add_products(products, clock, node, 0, len(fields), x, fields)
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
            slope = value = repeat(0.0)
            for s in range(below):
                power, above = load(powers, s * LANES), raised[i, s]
                slope = multiply_add(repeat(own[above]), power, slope)
                value = multiply_add(repeat(change[above] * means[s]), power, value)
            total = total + slope * load(fields, i * LANES) + value * load(y, i * LANES)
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
def add_residuals(table: Table, first: int, span: int, trail: np.ndarray, sums: np.ndarray) -> None:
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
    table: Table,
    first: int,
    span: int,
    trail: np.ndarray,
    room: tuple[np.ndarray, ...],
    sums: np.ndarray,
) -> None:
    for n in range(len(trail)):
        for block in range(trail.shape[1]):
            _add_block(table, first + n * span, span, trail[n, block], room, sums, block * LANES)

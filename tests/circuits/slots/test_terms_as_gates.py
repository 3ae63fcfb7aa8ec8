"""Each kind of term on the slots, against a matrix written from the ladder operators alone."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pl_kolmogorian.circuits.encodings.slots import terms as families
from pl_kolmogorian.circuits.encodings.slots.bounds import Sizes
from pl_kolmogorian.circuits.encodings.slots.evolution import TermsGenerator, WeightedProduct
from pl_kolmogorian.circuits.encodings.slots.generators import TermSum
from pl_kolmogorian.circuits.encodings.slots.registers import Registers
from pl_kolmogorian.circuits.encodings.slots.terms import Sorter
from pl_kolmogorian.circuits.oracles.tables import table_numbering
from pl_kolmogorian.fock.basis import Truncation
from pl_kolmogorian.lchs import magnus
from pl_kolmogorian.models.numbering import Consecutive
from tests.circuits.multiset.sparse_running import images
from tests.gate_counts import counted, declared

SHAPES = [shape for shape in itertools.product(range(4), range(5)) if any(shape)]


class Random(TermSum):
    """Three random products of each shape, with random level weights."""

    def __init__(self, shapes, numbering, particles, seed=0):
        rng, size = np.random.default_rng(seed), numbering.size
        products = {shape: rng.integers(size, size=(3, sum(shape))) for shape in shapes}
        values = {shape: rng.normal(size=3) for shape in shapes}
        sorter = Sorter(products, numbering)
        self.numbering, self.terms, self.vector = numbering, sorter.terms, sorter(0, values)
        self.weights = rng.uniform(0.5, 2, particles + 1)
        self.slots = slots = Registers()
        slots.numbering, slots.bits, slots.count = numbering, numbering.bits, particles
        slots.truncation = Truncation(np.ones(size), particles=particles)
        every = itertools.product(range(particles + 1), repeat=size)
        self.states = [m for m in every if sum(m) <= particles]
        matrix = sum(
            value * ladder(self.states, row[: shape[0]], row[shape[0] :])
            for shape in shapes
            for row, value in zip(products[shape], values[shape], strict=True)
        )
        weights = self.weights[[sum(m) for m in self.states]]
        self.matrix = weights[:, None] * matrix / weights

    def __call__(self, time):
        return self.vector

    def generator(self, *nodes):
        product = WeightedProduct(self.slots, self, [], self.weights)
        return TermsGenerator(product, self.vector, np.array(nodes))

    def hamiltonian(self, node):
        return -node * (self.matrix + self.matrix.T) / 2 + 1j * (self.matrix - self.matrix.T) / 2

    def on_slots(self):
        """The values of the state register, and each Fock state's amplitudes on them."""
        held = [0, *map(self.numbering.value, range(self.numbering.size))]
        contents = list(itertools.product(range(len(held)), repeat=self.slots.count))
        keys = [sum(held[v] << self.slots.bits * n for n, v in enumerate(c)) for c in contents]
        counts = [tuple(np.bincount(c, minlength=len(held))[1:]) for c in contents]
        columns = np.array([[each == m for m in self.states] for each in counts], dtype=float)
        return keys, columns / np.linalg.norm(columns, axis=0)


def ladder(states, creators, annihilators):
    matrix = np.zeros((len(states),) * 2)
    for column, state in enumerate(states):
        m, factor = list(state), 1.0
        for i in annihilators:
            factor, m[i] = factor * math.sqrt(max(m[i], 0)), m[i] - 1
        for i in creators:
            factor, m[i] = factor * math.sqrt(max(m[i] + 1, 0)), m[i] + 1
        if factor and tuple(m) in states:
            matrix[states.index(tuple(m)), column] = factor
    return matrix


def assert_encodes(terms, node=0.7):
    op, (keys, columns) = terms.generator(node), terms.on_slots()
    found = images(op, keys, len(op.registers["state"]))
    block = np.array([[image.pop(key, 0) for image in found] for key in keys])
    assert all(abs(stray) < 1e-12 for image in found for stray in image.values())
    expected = columns @ terms.hamiltonian(node)
    np.testing.assert_allclose(op.alpha * block @ columns, expected, rtol=0, atol=1e-10)
    assert np.abs(expected).max() > 0.01


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_each_kind_of_term(shape):
    assert_encodes(Random([shape], Consecutive(2), 4))


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.sets(st.sampled_from(SHAPES), min_size=2, max_size=4), st.integers(1, 4), st.integers(0, 99)
)
def test_any_sum_of_terms(shapes, size, seed):
    particles = max(map(max, shapes))
    assert_encodes(
        Random(sorted(shapes), table_numbering(min(size, 6 - particles)), particles, seed)
    )


def test_a_term_far_shorter_than_the_slots():
    assert_encodes(Random([(3, 1), (0, 1)], Consecutive(1), 6))


@pytest.mark.parametrize(
    ("size", "particles", "nodes"), [(2, 3, (0.0, 0.5, 2.0)), (1, 4, (0.3, -2.0, 1.0))]
)
@pytest.mark.parametrize("is_skew", [False, True])
def test_the_node_register_picks_the_node(size, particles, nodes, is_skew):
    terms = Random([(2, 1), (1, 2), (1, 1), (0, 2)], table_numbering(size), particles)
    if is_skew:  # One branch then serves both ways, with a phase that depends on the level.
        for _, up, down in terms.split(terms.vector):
            up[:], down[:] = up - down, down - up
        own = terms.weights[np.sum(terms.states, axis=1)]
        terms.matrix = terms.matrix - (own[:, None] / own) ** 2 * terms.matrix.T
    op, (keys, columns) = terms.generator(*nodes), terms.on_slots()
    first = [*op.registers["state"], *op.registers["node"]]
    order = [*first, *(wire for wire in op.wires if wire not in first)]
    moved = op.map_wires({wire: n for n, wire in enumerate(order)})
    for n, node in enumerate(nodes):
        own = [4 * key + n for key in keys]
        found = images(op, own, len(first), ops=[moved])
        block = np.array([[image.get(key, 0) for image in found] for key in own])
        expected = columns @ terms.hamiltonian(node)
        np.testing.assert_allclose(op.alpha * block @ columns, expected, atol=1e-10)
    assert declared(op.cost()) == counted(op)


@pytest.mark.parametrize("few_rows", [600, 0])
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sets(st.sampled_from(SHAPES), min_size=1, max_size=5), st.integers(1, 3), st.integers(0, 99)
)
def test_the_shift_is_a_bound(few_rows, shapes, size, seed):
    terms = Random(sorted(shapes), Consecutive(size), 4, seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(families, "_FEW_ROWS", few_rows)
        (low,), (top,), (turning,) = Sizes(terms, [terms.vector]).bounds(terms.weights)
    ends = np.linalg.eigvalsh(terms.matrix + terms.matrix.T) / 2
    assert low - 1e-10 <= ends[0] <= ends[-1] <= top + 1e-10
    assert np.linalg.norm(terms.matrix - terms.matrix.T, 2) / 2 <= turning + 1e-10


@pytest.mark.parametrize("is_soft", [False, True])
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sets(st.sampled_from(SHAPES), min_size=1, max_size=4), st.integers(0, 99))
def test_the_levels_bound_each_commutator_and_the_leading_error(is_soft, shapes, seed):
    every = [Random(sorted(shapes | {(1, 1)}), Consecutive(2), 4, seed + n) for n in range(5)]
    levels, weights = np.sum(every[0].states, axis=1), every[0].weights
    soft = np.random.default_rng(seed).uniform(size=len(levels)) ** is_soft
    norms, a = [], []
    for each in every:
        each.is_soft, ratios = is_soft, (weights / each.weights)[levels]
        norms.append(Sizes(each, [each.vector]).by_levels(weights))
        a.append((soft * ratios)[:, None] * each.matrix * (soft / ratios))

    def nested(first, *others):
        inner = nested(*others) if others[1:] else a[others[0]]
        return a[first] @ inner - inner @ a[first]

    sizes = norms[0].commutator(norms[1]).sizes
    for n, m in itertools.product(range(5), repeat=2):
        block = nested(0, 1)[np.ix_(levels == n, levels == m)]
        assert np.linalg.norm(block, 2) <= sizes[n, m] + 1e-9
    parts = [a[4] / 180, nested(0, 3) / 180, nested(1, 2) / 360, nested(0, 0, 2) / 360]
    parts += [nested(1, 0, 1) / 2160, nested(0, 0, 0, 1) / 2880]
    assert np.linalg.norm(sum(parts), 2) <= magnus.leading_error(norms) + 1e-9

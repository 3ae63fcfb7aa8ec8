"""Normal-ordered terms applied to states, and ``-dψ/ds = K(s) ψ``. Importing this loads Numba.

A product needs no matrix. Terms that share their first annihilators share that work, and so do
those that share creators.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..frames.kernels import Sums, add_up
from ..frames.terms import Modes, OrderedTerms, TermShape
from ..numerics.caching import cached
from ..numerics.compiled import in_place
from ..numerics.integration import Driver, Path
from ..numerics.runge_kutta import NOW, PAUSE, SIZES, Solver, advance, interpolate
from .basis import Basis


class Coordinates(NamedTuple):
    """``B_i = Σ_k creators[i, k] a_k†``. ``annihilators`` gives each ``∂_i``, then ``A_i``."""

    creators: np.ndarray
    annihilators: np.ndarray

    @classmethod
    def scaled(cls, covariance: np.ndarray, scales: np.ndarray) -> "Coordinates":
        """Those of ``Y = (X - m) / scales``."""
        return cls(np.diag(scales), np.vstack([np.diag(1 / scales), covariance / scales]))

    @classmethod
    def of(cls, covariance: np.ndarray, whitening: np.ndarray) -> "Coordinates":
        """Those of ``Y``, where ``X = m + whitening Y``."""
        gradients = np.linalg.inv(whitening).T
        return cls(np.ascontiguousarray(whitening), np.vstack([gradients, covariance @ gradients]))


class Creators:
    """``a_k†`` on a basis: it takes state ``s`` to ``roots[k, s]`` times state ``raised[k, s]``.

    Attributes:
        counts: how many states have at most each number of particles.
    """

    def __init__(self, basis: Basis) -> None:
        self.basis, self.counts = basis, [layer.stop for layer in basis.layers]
        self.raised = np.ascontiguousarray(basis.raised.T)
        self.roots = np.sqrt(basis.occupations(len(basis.raised)).T + 1.0, order="C")

    @cached
    def tables(self) -> tuple[np.ndarray, np.ndarray]:
        """``raised`` and ``roots`` for kernels: a state that is not kept is the vacuum, times 0."""
        return np.maximum(self.raised, 0).astype(np.uintp), self.roots * (self.raised >= 0)

    def of(self, terms: OrderedTerms, shapes: list[TermShape] | None = None) -> "Ladder":
        return Ladder(terms, self, shapes)

    def hopping(self, rates: np.ndarray) -> np.ndarray:
        """The matrix of ``Σ rates[i, k] a_k† a_i``, on a basis of whole layers."""
        matrix = np.zeros((len(self.basis),) * 2)
        values = rates[:, :, None] * self.roots[:, None] * self.roots
        np.add.at(matrix, (self.raised[None], self.raised[:, None]), values)
        return matrix


class _PrefixTree(NamedTuple):
    """Node ``n`` is one more operator, ``operators[n]``, on ``parents[n]``. Node 0 is the root.

    Its states lie from ``starts[n]`` to ``starts[n + 1]`` of a shared array.
    """

    parents: np.ndarray
    operators: np.ndarray
    starts: np.ndarray


class LadderArrays(NamedTuple):
    """What ``apply`` reads and writes. The last two have a row for each state of each node."""

    raised: np.ndarray
    roots: np.ndarray
    down: _PrefixTree
    up: _PrefixTree
    links: np.ndarray
    lowered: np.ndarray
    gathered: np.ndarray

    def transposed(self) -> "LadderArrays":
        """That of the transpose, for which creators and annihilators change places too."""
        links = np.ascontiguousarray(self.links[:, [1, 0, 2]])
        return LadderArrays(*self[:2], self.up, self.down, links, self.gathered, self.lowered)


class Ladder:
    """Some terms on a basis. The result is what the same terms give on all states, then cut.

    Args:
        shapes: in place of the terms' own, for a caller that has weights for more.
    """

    def __init__(
        self, terms: OrderedTerms, steps: Creators, shapes: list[TermShape] | None = None
    ) -> None:
        self.terms, self._steps = terms, steps
        size, shapes = len(steps.raised), shapes or terms.shapes
        lowering = (each.derivatives + tuple(size + j for j in each.contracted) for each in shapes)
        self._down, sources = _tree(lowering, steps.counts)
        self._up, targets = _tree((each.creators for each in shapes), steps.counts)
        # For each term, where its states start in the two trees, and how many they share.
        lengths = np.minimum(np.diff(self._down.starts)[sources], np.diff(self._up.starts)[targets])
        self._links = np.column_stack(
            [self._down.starts[sources], self._up.starts[targets], lengths]
        )

    @property
    def numbers(self) -> int:
        """How many numbers a product holds for each column."""
        return int(self._down.starts[-1] + self._up.starts[-1])

    @property
    def transitions(self) -> int:
        """How many pairs of those numbers the terms link."""
        return int(self._links[:, 2].sum())

    def matrix(self, coefficients: np.ndarray, coordinates: Coordinates) -> scipy.sparse.csr_array:
        """The product as a matrix."""
        sources, targets, lengths = self._links.T
        term, s = _ranges(lengths)
        down = self._lowering(self._down, coordinates.annihilators)
        up = self._lowering(self._up, coordinates.creators)
        entries = coefficients[term], (targets[term] + s, sources[term] + s)
        links = scipy.sparse.csr_array(entries, (up.shape[0], down.shape[0]))
        return up.T.tocsr() @ (links @ down)

    def _lowering(self, tree: _PrefixTree, operators: np.ndarray) -> scipy.sparse.csr_array:
        """The matrix from a state to its image at every node of ``tree``."""
        (raised, roots), numbers = self._steps.tables, int(tree.starts[-1])
        nodes, modes = np.nonzero(operators[tree.operators[1:]])
        pair, s = _ranges(np.diff(tree.starts)[nodes + 1])
        node, k = nodes[pair] + 1, modes[pair]
        places = tree.starts[node] + s, tree.starts[tree.parents[node]] + raised[k, s].astype(int)
        weights = operators[tree.operators[node], k] * roots[k, s]
        step = scipy.sparse.csr_array((weights, places), (numbers, numbers))
        total = layer = scipy.sparse.eye_array(numbers, tree.starts[1], format="csr")
        while (layer := step @ layer).nnz:
            total = total + layer
        return total

    def __call__(
        self, coefficients: np.ndarray, coordinates: Coordinates, states: np.ndarray
    ) -> np.ndarray:
        """The product with each column of ``states``."""
        product = self.product(states.shape[1])
        product.lowered[: len(states)] = states
        apply(product, coefficients, *coordinates)
        return product.gathered[: len(states)]

    def product(self, columns: int) -> LadderArrays:
        """The same for kernels, with room of its own for ``columns`` states at once."""
        room = (np.empty((tree.starts[-1], columns)) for tree in (self._down, self._up))
        return LadderArrays(*self._steps.tables, self._down, self._up, self._links, *room)


def _ranges(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every ``n`` and ``s`` with ``s < lengths[n]``."""
    owners = np.repeat(np.arange(len(lengths)), lengths)
    return owners, np.arange(len(owners)) - (np.cumsum(lengths) - lengths)[owners]


def _tree(words: Iterable[Modes], counts: list[int]) -> tuple[_PrefixTree, list[int]]:
    """A tree with a node for each prefix of ``words``, and the node of each whole word."""
    nodes: dict[Modes, int] = {(): 0}
    rows, ends = [(0, 0, counts[-1])], []
    for word in words:
        for depth in range(1, len(word) + 1):
            if word[:depth] not in nodes:
                nodes[word[:depth]] = len(nodes)
                rows.append((nodes[word[: depth - 1]], word[depth - 1], counts[-1 - depth]))
        ends.append(nodes[word])
    parents, operators, lengths = np.array(rows, dtype=np.int64).T.copy()
    return _PrefixTree(parents, operators, np.append(0, np.cumsum(lengths))), ends


@in_place
def apply(
    product: LadderArrays, coefficients: np.ndarray, creators: np.ndarray, annihilators: np.ndarray
) -> None:
    """From the states at the head of ``lowered``, their images at the head of ``gathered``."""
    raised, roots, down, up, links, lowered, gathered = product
    columns, below, above = np.uintp(lowered.shape[1]), lowered.flat, gathered.flat
    for n in range(np.uintp(down.starts[1]) * columns, np.uintp(lowered.size)):
        below[n] = 0.0
    for n in range(gathered.size):
        above[n] = 0.0
    # Entering a loop over one column would cost more than its work, so that case has its own.
    # Unsigned places save a test for a negative one.
    for node in range(1, len(down.parents)):
        own, parent = np.uintp(down.starts[node]), np.uintp(down.starts[down.parents[node]])
        count, operator = np.uintp(down.starts[node + 1]) - own, down.operators[node]
        for k in range(len(raised)):
            weight = annihilators[operator, k]
            if weight != 0 and columns == 1:
                for s in range(count):
                    below[own + s] += weight * roots[k, s] * below[parent + raised[k, s]]
            elif weight != 0:
                for s in range(count):
                    factor, source = weight * roots[k, s], parent + raised[k, s]
                    for c in range(columns):
                        lowered[own + s, c] += factor * lowered[source, c]
    for n in range(len(coefficients)):
        weight = coefficients[n]
        if weight != 0:
            source, target = np.uintp(links[n, 0]) * columns, np.uintp(links[n, 1]) * columns
            for s in range(np.uintp(links[n, 2]) * columns):
                above[target + s] += weight * below[source + s]
    for node in range(len(up.parents) - 1, 0, -1):
        own, parent = np.uintp(up.starts[node]), np.uintp(up.starts[up.parents[node]])
        count, operator = np.uintp(up.starts[node + 1]) - own, up.operators[node]
        for k in range(len(raised)):
            weight = creators[operator, k]
            if weight != 0 and columns == 1:
                for s in range(count):
                    above[parent + raised[k, s]] += weight * roots[k, s] * above[own + s]
            elif weight != 0:
                for s in range(count):
                    factor, target = weight * roots[k, s], parent + raised[k, s]
                    for c in range(columns):
                        gathered[target, c] += factor * gathered[own + s, c]


class _FrameAtTime(NamedTuple):
    """The frame at one time: what its path gives, the whole vector, and its operators."""

    values: np.ndarray
    whole: np.ndarray
    scales: np.ndarray
    creators: np.ndarray
    annihilators: np.ndarray


def driver(
    generator: Ladder,
    stored: scipy.sparse.csr_array | None,
    path: Path,
    scales: np.ndarray,
    softness: np.ndarray,
    states: np.ndarray,
    is_adjoint: bool,
) -> Driver:
    """That of one solve from the columns of ``states``, with each variable in units of its scale.

    Args:
        stored: the generator's matrix, if it is constant and should be used.
        is_adjoint: whether to solve ``dρ/ds = K(s)ᵀ ρ``, which keeps ``ρ·ψ`` constant.
    """
    coordinates = Coordinates.scaled(np.zeros((len(scales),) * 2), scales)
    gaussian = _FrameAtTime(np.empty(len(path.places)), np.zeros(path.size), scales, *coordinates)
    sums, product = generator.terms.sums(), generator.product(states.shape[1])
    product = product.transposed() if is_adjoint else product
    rows = np.empty(0, np.uintp), np.empty(0, np.uintp), np.empty(0)
    if stored is not None:
        stored = stored.T.tocsr() if is_adjoint else stored
        rows = stored.indptr.astype(np.uintp), stored.indices.astype(np.uintp), stored.data
    floors = 1e-6 * np.abs(states).max(axis=0) + 1e-300
    return lambda solver: _drive(
        solver, path, gaussian, sums, product, rows, softness, floors, is_adjoint
    )


@in_place
def _drive(
    solver: Solver,
    path: Path,
    gaussian: _FrameAtTime,
    sums: Sums,
    product: LadderArrays,
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    softness: np.ndarray,
    floors: np.ndarray,
    is_adjoint: bool,
) -> None:
    (values, whole, scales, creators, annihilators), (starts, sources, entries) = gaussian, rows
    raising = annihilators if is_adjoint else creators
    lowering, sign = (creators, 1.0) if is_adjoint else (annihilators, -1.0)
    size, count, columns = len(scales), len(softness), len(floors)
    while True:
        request = advance(solver)
        if request == PAUSE:
            return
        if request == SIZES:
            # The solver takes the mean square over the states, and few of them may matter.
            for c in range(columns):
                largest = floors[c]
                for s in range(1, count):
                    entry = abs(solver.state[s * columns + c])
                    largest = entry if entry > largest else largest
                for s in range(count):
                    solver.sizes[s * columns + c] = largest / math.sqrt(count)
            continue
        for c in range(columns):
            for s in range(count):
                product.lowered[s, c] = softness[s] * solver.point[s * columns + c]
        if len(starts):
            for s in range(count):
                for c in range(columns):
                    total = 0.0
                    for entry in range(starts[s], starts[s + 1]):
                        total += entries[entry] * product.lowered[sources[entry], c]
                    product.gathered[s, c] = total
        else:
            interpolate(path.times, path.pieces, solver.marks[NOW], values)
            for n in range(len(values)):
                whole[path.places[n]] = values[n]
            for i in range(size):
                for k in range(size):
                    annihilators[size + i, k] = whole[size * (i + 1) + k] / scales[k]
            add_up(sums, size, solver.marks[NOW], whole)
            apply(product, sums.out, raising, lowering)
        for c in range(columns):
            for s in range(count):
                derivative = sign * softness[s] * product.gathered[s, c]
                solver.derivatives[request, s * columns + c] = derivative

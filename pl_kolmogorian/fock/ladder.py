"""Normal-ordered terms applied to states, with no matrix.

Terms that share their first annihilators share that work, and so do those that share creators.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..frames.terms import Modes, Terms
from ..problem.caching import cached
from ..problem.compiled import in_place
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
    def of(cls, covariance: np.ndarray, axes: np.ndarray) -> "Coordinates":
        """Those of ``Y``, where ``X = m + axes Y``."""
        slopes = np.linalg.inv(axes).T
        return cls(np.ascontiguousarray(axes), np.vstack([slopes, covariance @ slopes]))


class Steps:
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

    def hopping(self, rates: np.ndarray) -> np.ndarray:
        """The matrix of ``Σ rates[i, k] a_k† a_i``, on a basis of whole layers."""
        matrix = np.zeros((len(self.basis),) * 2)
        values = rates[:, :, None] * self.roots[:, None] * self.roots
        np.add.at(matrix, (self.raised[None], self.raised[:, None]), values)
        return matrix


class _Tree(NamedTuple):
    """Node ``n`` is one more operator, ``operators[n]``, on ``parents[n]``. Node 0 is the root.

    Its states lie from ``starts[n]`` to ``starts[n + 1]`` of a shared array.
    """

    parents: np.ndarray
    operators: np.ndarray
    starts: np.ndarray


class Product(NamedTuple):
    """What ``apply`` reads and writes. The last two have a row for each state of each node."""

    raised: np.ndarray
    roots: np.ndarray
    down: _Tree
    up: _Tree
    links: np.ndarray
    lowered: np.ndarray
    gathered: np.ndarray

    def transposed(self) -> "Product":
        """That of the transpose, for which creators and annihilators change places too."""
        links = np.ascontiguousarray(self.links[:, [1, 0, 2]])
        return Product(*self[:2], self.up, self.down, links, self.gathered, self.lowered)


class Ladder:
    """Some terms on a basis. The result is what the same terms give on all states, then cut."""

    def __init__(self, terms: Terms, steps: Steps) -> None:
        self.terms, self._steps = terms, steps
        size, shapes = len(steps.raised), terms.shapes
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

    def __call__(
        self, coefficients: np.ndarray, coordinates: Coordinates, states: np.ndarray
    ) -> np.ndarray:
        """The product with each column of ``states``."""
        product = self.product(states.shape[1])
        product.lowered[: len(states)] = states
        apply(product, coefficients, *coordinates)
        return product.gathered[: len(states)]

    def product(self, columns: int) -> Product:
        """The same for kernels, with room of its own for ``columns`` states at once."""
        room = (np.empty((tree.starts[-1], columns)) for tree in (self._down, self._up))
        return Product(*self._steps.tables, self._down, self._up, self._links, *room)


def _tree(words: Iterable[Modes], counts: list[int]) -> tuple[_Tree, list[int]]:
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
    return _Tree(parents, operators, np.append(0, np.cumsum(lengths))), ends


@in_place
def apply(
    product: Product, coefficients: np.ndarray, creators: np.ndarray, annihilators: np.ndarray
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

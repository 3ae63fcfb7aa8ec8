"""Normal-ordered terms applied to states, with no matrix.

Terms that share their first annihilators share that work, and so do those that share creators.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..frames.terms import Modes, Terms
from ..problem.compiled import compiled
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

    def lowered(self, states: np.ndarray) -> np.ndarray:
        """``a_k`` on the first axis of ``states``, which ends with a layer: shape ``(N, ...)``."""
        place = self.counts.index(len(states)) if len(states) else 0
        raised = self.raised[:, : self.counts[place - 1] if place else 0]
        roots = self.roots[:, : raised.shape[1]] * (raised >= 0)
        return states[raised] * roots.reshape(*roots.shape, *[1] * (states.ndim - 1))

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


class Ladder:
    """Some terms on a basis. The result is what the same terms give on all states, then cut."""

    def __init__(self, terms: Terms, steps: Steps) -> None:
        self.terms, self._steps = terms, steps
        size, shapes = len(steps.raised), terms.shapes
        lowering = (each.derivatives + tuple(size + j for j in each.contracted) for each in shapes)
        self._down, sources = _tree(lowering, steps.counts)
        self._up, targets = _tree((each.creators for each in shapes), steps.counts)
        self._links = np.array([sources, targets], dtype=np.int64).reshape(2, -1)

    @property
    def numbers(self) -> int:
        """How many numbers a product holds for each column."""
        return int(self._down.starts[-1] + self._up.starts[-1])

    def __call__(
        self, coefficients: np.ndarray, coordinates: Coordinates, states: np.ndarray
    ) -> np.ndarray:
        """The product with each column of ``states``."""
        tables = self._steps.raised, self._steps.roots, self._down, self._up, self._links
        return _apply(*tables, coefficients, *coordinates, np.ascontiguousarray(states))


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


@compiled
def _apply(
    raised: np.ndarray,
    roots: np.ndarray,
    down: _Tree,
    up: _Tree,
    links: np.ndarray,
    coefficients: np.ndarray,
    creators: np.ndarray,
    annihilators: np.ndarray,
    states: np.ndarray,
) -> np.ndarray:
    columns = states.shape[1]
    lowered, gathered = np.zeros((down.starts[-1], columns)), np.zeros((up.starts[-1], columns))
    lowered[: len(states)] = states
    for node in range(1, len(down.parents)):
        own, parent = down.starts[node], down.starts[down.parents[node]]
        for k in range(len(raised)):
            weight = annihilators[down.operators[node], k]
            if weight != 0:
                for s in range(down.starts[node + 1] - own):
                    above = raised[k, s]
                    if above >= 0:
                        factor = weight * roots[k, s]
                        for c in range(columns):
                            lowered[own + s, c] += factor * lowered[parent + above, c]
    for n in range(len(coefficients)):
        weight = coefficients[n]
        if weight != 0:
            source, target = down.starts[links[0, n]], up.starts[links[1, n]]
            length = min(down.starts[links[0, n] + 1] - source, up.starts[links[1, n] + 1] - target)
            for s in range(length):
                for c in range(columns):
                    gathered[target + s, c] += weight * lowered[source + s, c]
    for node in range(len(up.parents) - 1, 0, -1):
        own, parent = up.starts[node], up.starts[up.parents[node]]
        for k in range(len(raised)):
            weight = creators[up.operators[node], k]
            if weight != 0:
                for s in range(up.starts[node + 1] - own):
                    above = raised[k, s]
                    if above >= 0:
                        factor = weight * roots[k, s]
                        for c in range(columns):
                            gathered[parent + above, c] += factor * gathered[own + s, c]
    return gathered[: len(states)]

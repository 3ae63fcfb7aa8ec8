"""From Wick terms to the values of families."""

from collections import defaultdict

import numpy as np
import scipy.sparse

from ....fock.ladder import Coordinates
from ....frames.terms import Shape
from ....models.numbering import Numbering
from ....numerics import memory
from .terms import Family, Listed, distinct_rows

#: How many creators and how many annihilators.
Counts = tuple[int, int]

# What is left of terms that cancel, beside their own size, is rounding.
_ROUNDING = 2e-13
# A dense tensor is held a few times over, at a few times, with its indices.
_BYTES_PER_ENTRY = 400


def summed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """With 0 where the two cancel."""
    total = first + second
    return np.where(np.abs(total) > _ROUNDING * np.abs(first), total, 0.0)


class Sorter:
    """Adds up products of ladder operators, in any order and with repeats, into families.

    Args:
        products: for each shape, rows of the creators' modes and then the annihilators'.
    """

    def __init__(self, products: dict[Counts, np.ndarray], numbering: Numbering) -> None:
        sides: dict[Counts, list[tuple[Counts, int, np.ndarray]]] = defaultdict(list)
        for (r, s), rows in products.items():
            created, annihilated = np.sort(rows[:, :r]), np.sort(rows[:, r:])
            if r >= s:
                sides[r, s].append(((r, s), 0, np.hstack([created, annihilated])))
            if r <= s:
                sides[s, r].append(((r, s), 1, np.hstack([annihilated, created])))
        self.families: list[Family] = []
        self._places: list[tuple[Counts, np.ndarray]] = []
        self._size = 1
        for (creators, _), listed in sorted(sides.items()):
            indices, places = distinct_rows(np.vstack([rows for _, _, rows in listed]))
            self.families.append(Listed(indices, creators, numbering))
            for counts, side, rows in listed:
                own, places = places[: len(rows)], places[len(rows) :]
                self._places.append((counts, self._size + side * len(indices) + own))
            self._size += 2 * len(indices)

    def __call__(self, decay: float, weights: dict[Counts, np.ndarray]) -> np.ndarray:
        vector, sizes = np.zeros((2, self._size))
        for counts, places in self._places:
            # A term that keeps the number of particles is half in U and half in D.
            own = weights[counts].ravel() / (1 + (counts[0] == counts[1]))
            vector += np.bincount(places, own, self._size)
            sizes += np.bincount(places, np.abs(own), self._size)
        vector[np.abs(vector) <= _ROUNDING * sizes] = 0
        vector[0] = decay
        return vector


def by_counts(shapes: list[Shape], size: int) -> dict[Counts, tuple[np.ndarray, np.ndarray]]:
    """The numbers of the shapes, and their operators as ``Coordinates`` numbers them."""
    found: dict[Counts, list[tuple[int, ...]]] = defaultdict(list)
    for n, (creators, contracted, derivatives) in enumerate(shapes):
        lowering = (*derivatives, *(size + j for j in contracted))
        found[len(creators), len(lowering)].append((n, *creators, *lowering))
    return {counts: (np.array(rows)[:, 0], np.array(rows)[:, 1:]) for counts, rows in found.items()}


class Dense:
    """Wick terms in axes that mix the variables, as a whole tensor for each shape."""

    def __init__(self, shapes: list[Shape], size: int) -> None:
        self._size, self._shapes = size, by_counts(shapes, size)
        self.require_room(sum(size ** sum(counts) for counts in self._shapes))

    @staticmethod
    def require_room(entries: int) -> None:
        memory.require(
            entries * _BYTES_PER_ENTRY,
            f"In the moving frame, a table of {memory.count(entries)} terms",
            "Use fewer variables or particles, or MonteCarlo.",
        )

    def products(self) -> dict[Counts, np.ndarray]:
        """The modes at each entry of each tensor."""
        grids = {counts: np.indices((self._size,) * sum(counts)) for counts in self._shapes}
        return {c: grid.reshape(sum(c), self._size ** sum(c)).T for c, grid in grids.items()}

    def __call__(self, weights: np.ndarray, coordinates: Coordinates) -> dict[Counts, np.ndarray]:
        tensors, size = {}, self._size
        for (r, s), (numbers, rows) in self._shapes.items():
            matrices = [coordinates.creators] * r + [coordinates.annihilators] * s
            tensor = weights[numbers, None]
            # From the last operator back. Terms that then agree are added before they grow.
            for matrix in reversed(matrices):
                entries, (rows, places) = matrix[rows[:, -1]], distinct_rows(rows[:, :-1])
                goals, starts = size * places[:, None] + np.arange(size), np.arange(len(places) + 1)
                parts = entries.ravel(), goals.ravel(), size * starts
                grow = scipy.sparse.csc_array(parts, (size * len(rows), len(places)))
                tensor = (grow @ tensor).reshape(len(rows), -1)
            tensors[r, s] = tensor.ravel()
        return tensors

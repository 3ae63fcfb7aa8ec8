"""The term of order ``(r, s)``: its values from Wick products, its size, and its oracles.

With ``r >= s`` it is ``R = Σ T_IJ a_I† a_J``, with ``r`` creators and ``s`` annihilators. A vector
of values picks its ``T``, which is linear in them.
"""

import abc
import math
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse

from ....fock.ladder import Coordinates
from ....frames.terms import TermShape
from ....models.numbering import Numbering
from ....numerics import memory
from ....numerics.arrays import Array, common, distinct_rows
from ...oracles.equation import Oracles
from ...oracles.tables import TermTable
from .block_encodings import Coupling

# With more rows and more columns than this, a norm is bounded by sums and not solved for.
_FEW_ROWS = 600
_BYTES_PER_ENTRY = 300
#: How many creators and how many annihilators.
Counts = tuple[int, int]
# What is left of terms that cancel, beside their own size, is rounding.
_ROUNDING = 2e-13
# A dense tensor is held a few times over, at a few times, with its indices.
_BYTES_PER_DENSE = 400


class Term(abc.ABC):
    """Its ``T`` may be listed, or known only to oracles.

    Attributes:
        size: how many values pick a ``T``.
    """

    creators: int
    annihilators: int
    size: int
    is_traced = False

    @abc.abstractmethod
    def norm(self, values: np.ndarray) -> float:
        """A bound on the norm of ``T``, as a matrix from ``J`` to ``I``."""

    def extremes(self, values: np.ndarray) -> tuple[float, float]:
        """Bounds on the least and the largest eigenvalue of a symmetric ``T``."""
        return -self.norm(values), self.norm(values)

    @abc.abstractmethod
    def alpha(self, values: np.ndarray) -> float:
        """The normalisation of its oracles."""

    @abc.abstractmethod
    def coupling(self, values: np.ndarray) -> tuple[Coupling, float]:
        """Oracles, and the factor from what they hold to ``T``."""

    def rounding(self, values: np.ndarray) -> float:
        """A bound on the norm of what the oracles' rounding adds to ``T``."""
        return 0.0


class QueriedTerm(Term):
    """A multiple of the paper's tensor, which only its oracles know."""

    creators, annihilators, size = 2, 1, 1

    def __init__(self, oracles: Oracles) -> None:
        self.oracles, self.error = oracles, getattr(oracles, "rounding", 0.0)

    def norm(self, values: np.ndarray) -> float:
        return self.alpha(values)

    def alpha(self, values: np.ndarray) -> float:
        return abs(float(values[0])) * self.coupling(values)[0].alpha

    def coupling(self, values: np.ndarray) -> tuple[Coupling, float]:
        right, left = self.oracles.drift_values, self.oracles.drift_positions
        return Coupling(2, 1, right, left, float(right.alpha * left.alpha)), float(values[0])

    def rounding(self, values: np.ndarray) -> float:
        # The oracles' own bound is for both places of the blank.
        return abs(float(values[0])) * self.error / math.sqrt(2)


class ListedTerm(Term):
    """Value ``n`` is the coefficient of the product that ``indices[n]`` names.

    Args:
        indices: the creators' modes in rising order, and then the annihilators'. Where those are
            as many, the adjoint of each product is listed too.
    """

    def __init__(self, indices: np.ndarray, creators: int, numbering: Numbering) -> None:
        self.creators, self.annihilators = creators, indices.shape[1] - creators
        self.indices, self.size, self._numbering = indices, len(indices), numbering
        self._halves = indices[:, :creators], indices[:, creators:]
        self._orders = [orderings(half) for half in self._halves]
        self._places = [distinct_rows(half)[1] for half in self._halves]
        self._shape = [int(each.max()) + 1 for each in self._places]

    def norm(self, values: np.ndarray) -> float:
        if not values.any():
            return 0.0
        matrix = self._matrix(values)
        if min(self._shape) > _FEW_ROWS:
            return math.sqrt(abs(matrix).sum(axis=0).max() * abs(matrix).sum(axis=1).max())
        if math.prod(self._shape) <= 4 * self.size + _FEW_ROWS:
            matrix = matrix.toarray()
        square = matrix.T @ matrix if self._shape[0] > self._shape[1] else matrix @ matrix.T
        square = square if isinstance(square, np.ndarray) else square.toarray()
        return math.sqrt(np.linalg.eigvalsh(square)[-1])

    def extremes(self, values: np.ndarray) -> tuple[float, float]:
        matrix = self._matrix(values)
        if self._shape[0] <= _FEW_ROWS:
            ends = np.linalg.eigvalsh(matrix.toarray())
        else:  # Gershgorin's discs.
            centres = matrix.diagonal()
            radii = abs(matrix).sum(axis=1) - np.abs(centres)
            ends = np.append(centres - radii, centres + radii)
        if self._shape[0] < math.comb(self._numbering.size + self.creators - 1, self.creators):
            ends = np.append(ends, 0)
        return float(ends.min()), float(ends.max())

    def alpha(self, values: np.ndarray) -> float:
        return min(self._alphas(values).values())

    def coupling(self, values: np.ndarray) -> tuple[Coupling, float]:
        alphas = self._alphas(values)
        power = min(alphas, key=alphas.__getitem__)
        sources, (created, annihilated) = self._unfolded
        entries = self._entries(values)[sources]
        kept = entries != 0
        keys, sizes = [annihilated[kept], created[kept]], np.abs(entries[kept])
        shape = self._numbering, (self.annihilators, self.creators)
        right = TermTable(*shape, 0, keys, np.sign(entries[kept]) * sizes**power)
        left = TermTable(*shape, 1, keys, sizes ** (1 - power)) if self.annihilators else None
        alpha = right.alpha * (left.alpha if left else 1.0)
        return Coupling(self.creators, self.annihilators, right, left, alpha), 1.0

    def row_norm(self, values: np.ndarray) -> float:
        """The least normalisation of a right oracle that holds all of ``T``."""
        squares = self._orders[0] * self._entries(values) ** 2
        return math.sqrt(np.bincount(self._places[1], squares).max())

    @cached_property
    def pattern_norm(self) -> float:
        """That of a left oracle which holds a 1 for every entry."""
        return math.sqrt(np.bincount(self._places[0], self._orders[1]).max())

    def traced_coupling(self, values: Array, limit: float) -> Coupling:
        """Those two oracles. The right one is normalised by ``limit``."""
        sources, (created, annihilated) = self._unfolded
        shape, keys = (self._numbering, (self.annihilators, self.creators)), [annihilated, created]
        right = TermTable(*shape, 0, keys, self._entries(values)[sources], limit)
        left = TermTable(*shape, 1, keys, np.ones(len(sources))) if self.annihilators else None
        return Coupling(self.creators, self.annihilators, right, left, limit * self.pattern_norm)

    def _entries(self, values: Array) -> Array:
        """``T_IJ``, which each of its orderings has."""
        _, values, orders = common(values, self._orders[0] * self._orders[1])
        return values / orders

    def _matrix(self, values: np.ndarray) -> scipy.sparse.coo_array:
        """``T`` between normalised symmetric states."""
        entries = values / np.sqrt(self._orders[0] * self._orders[1])
        return scipy.sparse.coo_array((entries, self._places), self._shape)

    def _alphas(self, values: np.ndarray) -> dict[float, float]:
        """By the power of ``|T|`` that the right oracle holds. The left holds the rest."""
        sizes, (rows, columns) = np.abs(self._entries(values)), self._places

        def alpha(power: float) -> float:
            right = np.bincount(columns, self._orders[0] * sizes ** (2 * power))
            left = np.bincount(rows, self._orders[1] * (sizes > 0) * sizes ** (2 - 2 * power))
            return math.sqrt(right.max() * left.max())

        return {power: alpha(power) for power in ((1.0, 0.5) if self.annihilators else (1.0,))}

    @cached_property
    def _unfolded(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """For every ordering of every product: its number, and what ``I`` and ``J`` hold."""
        count = int(self._orders[0] @ self._orders[1])
        what = f"A table of {memory.count(count)} terms"
        memory.require(count * _BYTES_PER_ENTRY, what, "Use fewer variables or particles.")
        bits, sources = self._numbering.bits, np.arange(self.size)
        keys: list[np.ndarray] = []
        for half in self._halves:
            owners, packed = _packed_orderings(half[sources], self._numbering.value, bits)
            sources, keys = sources[owners], [*(key[owners] for key in keys), packed]
        return sources, keys


def orderings(modes: np.ndarray) -> np.ndarray:
    """In how many orders the modes of each row can stand. Each row is sorted."""
    ways, run = np.ones((2, len(modes)))
    for place in range(1, modes.shape[1]):
        run = np.where(modes[:, place] == modes[:, place - 1], run + 1, 1)
        ways = ways * (place + 1) / run
    return np.rint(ways)


def _packed_orderings(
    modes: np.ndarray, value: Callable[[int], int], bits: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each distinct ordering of each row: the row, and what its registers hold together."""
    kind = np.int64 if bits * modes.shape[1] < 63 else object
    used, places = np.unique(modes, return_inverse=True)
    held = np.array([value(mode) for mode in used.tolist()], dtype=kind)[
        places.reshape(modes.shape)
    ]
    owners, packed = np.arange(len(modes)), np.zeros(len(modes), dtype=kind)
    # Each pass moves one mode of what is left to the next register. A repeat would add nothing.
    for left in range(modes.shape[1], 0, -1):
        is_new = np.ones(held.shape, dtype=bool)
        is_new[:, 1:] = held[:, 1:] != held[:, :-1]
        rows, taken = np.nonzero(is_new)
        rest = np.arange(left - 1) + (np.arange(left - 1) >= taken[:, None])
        owners, packed = owners[rows], packed[rows] * 2**bits + held[rows, taken]
        held = held[rows[:, None], rest]
    return owners, packed


def summed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """With 0 where the two cancel."""
    total = first + second
    return np.where(np.abs(total) > _ROUNDING * np.abs(first), total, 0.0)


class Sorter:
    """Adds up products of ladder operators, in any order and with repeats, into terms.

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
        self.terms: list[Term] = []
        self._places: list[tuple[Counts, np.ndarray]] = []
        self._size = 1
        for (creators, _), listed in sorted(sides.items()):
            indices, places = distinct_rows(np.vstack([rows for _, _, rows in listed]))
            self.terms.append(ListedTerm(indices, creators, numbering))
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

    def pullback(self, cotangent: np.ndarray) -> dict[Counts, np.ndarray]:
        """From that of a vector to those of the ``weights``."""
        found: dict[Counts, np.ndarray] = {}
        for counts, places in self._places:
            found[counts] = found.get(counts, 0.0) + cotangent[places] / (
                1 + (counts[0] == counts[1])
            )
        return found


def by_counts(shapes: list[TermShape], size: int) -> dict[Counts, tuple[np.ndarray, np.ndarray]]:
    """The numbers of the shapes, and their operators as ``Coordinates`` numbers them."""
    found: dict[Counts, list[tuple[int, ...]]] = defaultdict(list)
    for n, (creators, contracted, derivatives) in enumerate(shapes):
        lowering = (*derivatives, *(size + j for j in contracted))
        found[len(creators), len(lowering)].append((n, *creators, *lowering))
    return {counts: (np.array(rows)[:, 0], np.array(rows)[:, 1:]) for counts, rows in found.items()}


class Dense:
    """Wick terms in axes that mix the variables, as a whole tensor for each shape."""

    def __init__(self, shapes: list[TermShape], size: int) -> None:
        self._size, self._shapes = size, by_counts(shapes, size)
        self.require_room(sum(size ** sum(counts) for counts in self._shapes))

    @staticmethod
    def require_room(entries: int) -> None:
        memory.require(
            entries * _BYTES_PER_DENSE,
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

    def pullback(
        self, weights: np.ndarray, coordinates: Coordinates, cotangents: dict[Counts, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """From those of the tensors to those of the weights, and of the annihilators."""
        of_weights, of_lowering = np.zeros(len(weights)), np.zeros(coordinates.annihilators.shape)
        for r, s in self._shapes.keys() & cotangents.keys():
            numbers, rows = self._shapes[r, s]
            matrices = [coordinates.creators] * r + [coordinates.annihilators] * s
            for free in range(r, r + s):
                # Every other index goes back from the modes to the operators.
                tensor = cotangents[r, s].reshape((self._size,) * (r + s))
                for axis in set(range(r + s)) - {free}:
                    tensor = np.moveaxis(np.tensordot(matrices[axis], tensor, (1, axis)), 0, axis)
                lines = np.moveaxis(tensor, free, -1)[tuple(np.delete(rows, free, axis=1).T)]
                np.add.at(of_lowering, rows[:, free], weights[numbers, None] * lines)
                of_weights[numbers] = np.sum(lines * matrices[free][rows[:, free]], axis=1)
        return of_weights, of_lowering

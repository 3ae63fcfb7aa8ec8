"""The modes of a model, and what an index register holds for each, with no table of them all.

A flow's modes are divergence-free sine waves on the unit torus, which advection couples.
"""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError, TooLargeError
from ..problem import checks
from ..problem.sde import Entries

# Below this, a double's square root rounds down to the exact whole root.
_LARGEST_SQUARE = 2**52
_CHUNK = 2**18
_LISTED_RADIUS = 2**9


def sine_waves(radius: float, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Each mode's wave vector ``p`` and a direction ``a ⊥ p``, both in whole numbers.

    In three dimensions a wave vector appears twice in a row, with two perpendicular directions.
    """
    reach = math.floor(radius)
    box = np.indices((2 * reach + 1,) * dimensions).reshape(dimensions, -1).T - reach
    # The box is in lexicographic order, so what follows the origin is one of each ± pair.
    p = box[len(box) // 2 + 1 :]
    p = p[np.linalg.norm(p, axis=1) <= radius]
    p = p[np.argsort(np.sum(p**2, axis=1), kind="stable")]
    if dimensions == 2:
        return p, p[:, ::-1] * [-1, 1]
    first = np.cross([0, 0, 1], p)
    first[~first.any(axis=1)] = [1, 0, 0]
    return np.repeat(p, 2, axis=0), np.hstack([first, np.cross(p, first)]).reshape(-1, 3)


def advection(p: np.ndarray, a: np.ndarray, scale: np.ndarray) -> Entries:
    """``c_ijk = -∫ e_i·(e_j·∇)e_k``, symmetrised, for ``e_i = √2 scale_i a_i sin(2π p_i·ξ)``.

    It is nonzero only where ``p_j ± p_k = ±p_i``.
    """
    size, dimensions = p.shape
    directions = dimensions - 1
    # One whole number for each wave vector, which adds as the vectors do and has their sign.
    code = p @ (4 * int(np.abs(p).max()) + 1) ** np.arange(dimensions)[::-1]
    mode_at = np.full(2 * code.max() + 1, -1)
    mode_at[code[::directions]] = np.arange(0, size, directions)
    along, overlap = a @ p.T, a @ a.T
    indices, values = [], []
    for sign in (1, -1):
        target = code[:, None] + sign * code
        # The pair (k, j) gives what (j, k) does, so each pair is taken once and doubled.
        j, k = np.nonzero(np.triu(mode_at[np.abs(target)] >= 0, 1))
        reached = target[j, k]
        for direction in range(directions):
            i = mode_at[np.abs(reached)] + direction
            # In integers, so that the zeros are exact.
            coupling = along[j, k] * overlap[i, k] + sign * along[k, j] * overlap[i, j]
            weight = -2 * math.pi / math.sqrt(2) * (np.sign(reached) * coupling)
            indices.append(np.column_stack([i, j, k])[coupling != 0])
            values.append((weight * scale[i] * scale[j] * scale[k])[coupling != 0])
    return Entries(np.concatenate(indices), np.concatenate(values))


@dataclass(frozen=True)
class Consecutive:
    """The numbering in which an index register holds ``i + 1`` for variable ``i``.

    A numbering says which whole number stands for each variable, or mode, in a register of qubits.
    The value 0 is kept for an empty register. The table oracles and the oracles of a ring use this
    numbering.

    Args:
        size: the number of variables.

    Example:
        Four variables and the empty register need five values, and so three qubits.

        >>> from pl_kolmogorian.circuits import arithmetic
        >>> numbering = arithmetic.Consecutive(size=4)
        >>> numbering.bits, numbering.value(0), numbering.mode(4)
        (3, 1, 3)
    """

    size: int

    def __post_init__(self) -> None:
        checks.settle(self, size=checks.integer("size", self.size, least=1))

    @property
    def bits(self) -> int:
        """The number of qubits in a register."""
        return self.size.bit_length()

    def value(self, mode: int) -> int:
        """Return the number that a register holds for the variable with the index ``mode``."""
        return checks.index("mode", mode, self.size) + 1

    def mode(self, value: int) -> int:
        """Return the index of the variable that a register's ``value`` stands for."""
        if not 0 < checks.integer("value", value, least=0) <= self.size:
            raise ProblemError(f"value {value} stands for no mode: use 1 to {self.size}.")
        return int(value) - 1


@dataclass(frozen=True)
class WaveVectors:
    """The numbering in which an index register holds a wave vector of a two-dimensional flow.

    A numbering says which whole number stands for each variable, or mode, in a register of qubits.
    Here the wave vector ``(x, y)`` is stored as ``x 2^y_bits + y``, so a circuit adds wave vectors
    by adding these numbers. Of ``(x, y)`` and ``(-x, -y)``, the one with the positive number is
    kept, and 0 is the empty register.

    The modes are in the order of the ``wave_vectors`` of ``models.euler_bardina``. No table of them
    is made, and finding one takes time in proportion to the length of its wave vector.

    Args:
        max_wavenumber: the length of the longest wave vector that is kept.

    Example:
        >>> from pl_kolmogorian.circuits import arithmetic
        >>> numbering = arithmetic.WaveVectors(max_wavenumber=2)
        >>> [numbering.wave_vector(mode) for mode in range(numbering.size)]
        [(0, 1), (1, 0), (1, -1), (1, 1), (0, 2), (2, 0)]
        >>> numbering.pack(1, 0) + numbering.pack(0, 1) == numbering.pack(1, 1)
        True
        >>> arithmetic.WaveVectors(max_wavenumber=2**24).bits
        51
    """

    max_wavenumber: float

    def __post_init__(self) -> None:
        checks.settle(self, max_wavenumber=checks.positive("max_wavenumber", self.max_wavenumber))
        checks.integer("max_wavenumber", math.floor(self.max_wavenumber), least=1)

    @cached_property
    def max_square(self) -> int:
        """The bound on the squared length of a wave vector, as a whole number."""
        square = math.floor(Fraction(self.max_wavenumber) ** 2)
        # The square of a rounded √n may fall just short of n.
        return square + (square < 2**50 and math.sqrt(square + 1) <= self.max_wavenumber)

    @property
    def x_bits(self) -> int:
        """The number of qubits for the first component ``x``."""
        return math.floor(self.max_wavenumber).bit_length()

    @property
    def y_bits(self) -> int:
        """The number of qubits for ``y``, enough that a sum of three never carries into ``x``."""
        return (3 * math.floor(self.max_wavenumber)).bit_length()

    @property
    def bits(self) -> int:
        """The number of qubits in a register."""
        return self.x_bits + self.y_bits

    @cached_property
    def size(self) -> int:
        """The number of modes, which is the number of the flow's variables."""
        return _count(self.max_square)

    def require_countable(self) -> None:
        """Raise ``TooLargeError`` if there are too many modes to count and to number."""
        if self.max_square >= _LARGEST_SQUARE:
            raise TooLargeError(
                f"max_wavenumber is {self.max_wavenumber:.3g}, and modes are numbered only below "
                "2**26. Lower max_wavenumber."
            )

    def pack(self, x: int, y: int) -> int:
        """Return the number that a register holds for the wave vector ``±(x, y)``.

        Args:
            x: the first component, a whole number.
            y: the second component, a whole number.
        """
        x, y = int(x), int(y)
        if not 0 < x * x + y * y <= self.max_square:
            raise ProblemError(
                f"({x}, {y}) is no wave vector: its length must be 1 to {self.max_wavenumber:g}."
            )
        return abs((x << self.y_bits) + y)

    def unpack(self, value: int) -> tuple[int, int]:
        """Return the wave vector ``(x, y)`` that a register's ``value`` stands for."""
        half = 2 ** (self.y_bits - 1)
        x, raised = divmod(checks.integer("value", value, least=0) + half, 2 * half)
        self.pack(x, raised - half)
        return x, raised - half

    def wave_vector(self, mode: int) -> tuple[int, int]:
        """Return the wave vector ``(x, y)`` of the variable with the index ``mode``."""
        mode = checks.index("mode", mode)
        # A disc of radius r has as many points as one of radius within r ± 1 has area.
        radius = math.sqrt((2 * mode + 3) / math.pi)
        low, high = int(max(radius - 1, 0) ** 2), int((radius + 1) ** 2) + 1
        if radius + 1 < _LISTED_RADIUS and high <= self.max_square:
            # For a dense start, which asks for every mode.
            x, y = _listed(int(radius + 1).bit_length())[mode].tolist()
            return x, y
        square = low
        if low <= self.max_square:
            square = bisect.bisect_right(range(high), mode, low, key=_count)
        if square > self.max_square:
            checks.index("mode", mode, self.size)
        return _on_circle(square)[mode - _count(square - 1)]

    def value(self, mode: int) -> int:
        """Return the number that a register holds for the variable with the index ``mode``."""
        return self.pack(*self.wave_vector(mode))

    def mode(self, value: int) -> int:
        """Return the index of the variable that a register's ``value`` stands for."""
        x, y = self.unpack(value)
        return _count(x * x + y * y - 1) + _on_circle(x * x + y * y).index((x, y))


@dataclass(frozen=True)
class WaveRates:
    """Stands in for the array of ``drag + viscous ‖p_i‖²``, which could not be held."""

    drag: float
    viscous: float
    numbering: WaveVectors

    @property
    def size(self) -> int:
        return self.numbering.size

    def min(self) -> float:
        return self.drag + self.viscous

    def max(self) -> float:
        return self.drag + self.viscous * self.numbering.max_square

    def __getitem__(self, modes: ArrayLike) -> np.ndarray:
        vectors = map(self.numbering.wave_vector, np.ravel(modes).tolist())
        squares = np.reshape([float(x * x + y * y) for x, y in vectors], np.shape(modes))
        return (self.drag + self.viscous * squares)[()]

    def __rmul__(self, factor: float) -> "WaveRates":
        return WaveRates(factor * self.drag, factor * self.viscous, self.numbering)


@cache
def _listed(exponent: int) -> np.ndarray:
    return sine_waves(2**exponent, 2)[0]


def _columns(square: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """In chunks, each ``x >= 0`` and the largest ``y`` with ``x² + y² <= square``."""
    if square >= _LARGEST_SQUARE:
        raise TooLargeError(
            f"Numbering the wave vectors up to length {math.sqrt(square):.3g} is beyond the limit "
            "of 2**26. Name modes by their wave vectors, with pack and unpack."
        )
    end = math.isqrt(square) + 1
    for start in range(0, end, _CHUNK):
        x = np.arange(start, min(start + _CHUNK, end))
        yield x, np.sqrt(square - x * x).astype(np.int64)


@lru_cache(maxsize=4096)
def _count(square: int) -> int:
    """How many modes have ``‖p‖² <= square``: twice those with ``x >= 0`` and ``y > 0``."""
    return 2 * sum(int(y.sum()) for _, y in _columns(square))


@lru_cache(maxsize=4096)
def _on_circle(square: int) -> list[tuple[int, int]]:
    found: set[tuple[int, int]] = set()
    for x, y in _columns(square):
        for a, b in np.column_stack([x, y])[x * x + y * y == square].tolist():
            found |= {(a, b), (a, -b)}
    return sorted(vector for vector in found if vector > (0, 0))


Numbering = Consecutive | WaveVectors

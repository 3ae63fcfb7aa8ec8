"""A matrix as a sum of its cyclic diagonals, ``K = Σ_j P^j D_j``, with ``P|x⟩ = |x + 1⟩``.

A run of equal entries costs a number of gates that grows with the logarithm of its length. So a
stencil takes polylog gates at any size, and a dense matrix about one gate for each entry.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import scipy.sparse
from pennylane.wires import Wires

from ...errors import ProblemError
from ...numerics import memory
from ...numerics.arrays import Array, common, is_traced, plain
from ..gates.builder import Builder, Register, address
from ..gates.loading import load, nudged
from ..gates.template import State, Template, WiresLike, shared
from .combination import Combination, Summand, pauli_term
from .selection import extent, scale, table

#: Gives what to keep of a diagonal, from its offset and the size.
_Share = Callable[[int, int], float]

_BYTES_PER_ENTRY = 4000
# The eigenvalues of a matrix up to this size are solved for, and those of a larger one bounded.
FEW_ROWS = 1024


class Diagonal(Template):
    """Its block is ``P^offset D``. From each of ``starts`` on, ``D`` holds one of ``values``."""

    def __init__(self, bits: int, offset: int, starts: Sequence[int], values: Array) -> None:
        builder = Builder()
        state = builder.take(bits, "state")
        numbers = plain(values).tolist()
        chosen, places = table(state, starts, numbers, keeps_all=is_traced(values))
        if is_traced(values) or not set(numbers) <= {1, -1}:
            scale(
                builder, builder.take(1, "ancilla")[0], common(values)[1][np.array(chosen)], places
            )
        else:
            # Signs need no ancilla.
            builder.phase(math.pi * (numbers[chosen[0]] == -1))
            for controls in itertools.chain(*places[1:]):
                builder.phase(math.pi, controls)
        _add(builder, state, offset)
        self._finish(builder)


class VectorState(State):
    """``|0⟩ → vector / alpha`` on ``bits`` qubits, for real or complex numbers."""

    def __init__(self, vector: Array, bits: int, wires: WiresLike = None) -> None:
        builder, numbers = Builder(), plain(vector)
        state, (xp, vector) = builder.take(bits, "state"), common(vector)
        if is_traced(vector) and not numbers.any():
            raise ProblemError("A traced initial or source must not be 0: it has no direction.")
        if not np.iscomplexobj(numbers):
            sizes, phases = vector, np.zeros(0)
        else:
            sizes, phases = (
                f(nudged(vector) if is_traced(vector) else vector) for f in (xp.abs, xp.angle)
            )
        if numbers.any():
            load(builder, state, range(len(numbers)), sizes)
            for n, phase in enumerate(builder.values(phases)):
                builder.phase(phase, address(state, n))
        self._finish(builder, wires, xp.linalg.norm(sizes))


def is_matrix(value: object) -> bool:
    """Whether it is meant as one."""
    is_array = hasattr(value, "__array__") or scipy.sparse.issparse(value) or is_traced(value)
    return is_array or isinstance(value, list | tuple)


def checked_matrix(field: str, value: Array) -> Array:
    """A square array of finite numbers, in double precision. It stays sparse or traced."""
    if scipy.sparse.issparse(value):
        matrix = scipy.sparse.csr_array(value, dtype=np.result_type(value.dtype, float))
        numbers = matrix.data
    else:
        matrix = checked_numbers(field, value)
        numbers = plain(matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ProblemError(f"{field} must be a square matrix, not of shape {tuple(matrix.shape)}.")
    checked_numbers(field, numbers)
    return matrix


def checked_numbers(field: str, value: Array) -> Array:
    """Finite real or complex numbers, which may be traced."""
    try:
        _, array = common(value)
    except ProblemError:
        raise
    except (TypeError, ValueError, RuntimeError):
        raise ProblemError(
            f"{field} must be an array of numbers, with rows of one length. Traced entries must be "
            "stacked into one array."
        ) from None
    if not np.isfinite(plain(array, field)).all():
        raise ProblemError(f"{field} must be finite, but it holds NaN or infinity.")
    return array


def bits_for(size: int) -> int:
    return max((size - 1).bit_length(), 1)


def adjoint(matrix: Array) -> Array:
    return common(matrix)[0].conj(matrix.T) if is_traced(matrix) else matrix.T.conj()


def untraced(matrix: Array) -> Array:
    return matrix if scipy.sparse.issparse(matrix) else plain(matrix)


def spectrum(matrix: Array) -> tuple[float, float]:
    """Bounds on the least and the largest eigenvalue of the Hermitian part."""
    part = (untraced(matrix) + adjoint(untraced(matrix))) / 2
    if part.shape[0] <= FEW_ROWS:
        levels = np.linalg.eigvalsh(part.toarray() if scipy.sparse.issparse(part) else part)
        return float(levels[0]), float(levels[-1])
    # Gershgorin's discs.
    centres = part.diagonal().real
    radii = abs(part).sum(axis=1) - np.abs(centres)
    return float((centres - radii).min()), float((centres + radii).max())


def diagonals(matrix: Array) -> Combination:
    """``matrix``, filled up with zeros to a power of 2."""
    return _combination(matrix, lambda offset, size: 1.0)


def lower_half(matrix: Array) -> Combination:
    """Half of its diagonals: an ``A`` with ``A ± A† = matrix``, for one that is ± its adjoint.

    The middle of the main diagonal is taken off as a constant, which also fills the matrix up.
    """
    main = untraced(matrix).diagonal()
    centre, size = (np.sort(main)[0] + np.sort(main)[-1]) / 2, len(main)
    if is_traced(matrix):
        _, matrix, middle = common(matrix, centre * np.eye(size))
    else:
        middle = centre * scipy.sparse.eye_array(size)

    def share(offset: int, size: int) -> float:
        return 0.5 if 2 * offset % size == 0 else float(2 * offset < size)

    return _combination(matrix - middle, share).plus([Summand(centre / 2)])


def stencil(coefficients: Mapping[int, Array], size: int, is_periodic: bool) -> Combination:
    """``(K u)_x = Σ coefficients[j] u_(x + j)``, where no entry is ever listed."""
    bits, terms = bits_for(size), []
    state = tuple(range(bits))
    for given, coefficient in coefficients.items():
        if not isinstance(given, int | np.integer):
            raise ProblemError(f"coefficients must have whole offsets as keys, not {given!r}.")
        if (coefficient := checked_numbers("coefficients", coefficient)).ndim:
            raise ProblemError(f"coefficients[{given}] must be one number.")
        offsets = [int(given)]
        if is_periodic:
            offset = (offsets[0] + size // 2) % size - size // 2
            wraps = offset and size < 2**bits
            offsets = [offset, offset - size * (1 if offset > 0 else -1)] if wraps else [offset]
        for offset in (each for each in offsets if abs(each) < size):
            if not offset:
                terms.append(Summand(coefficient))
                continue
            # It moves the entries below ``stop`` up. The other way is its adjoint.
            stop = size if is_periodic and size == 2**bits else size - abs(offset)
            runs = ((0,), (1,)) if stop == 2**bits else ((0, stop), (1, 0))
            op = shared(Diagonal, bits, abs(offset), *runs)
            terms.append(Summand(coefficient, op.adjoint() if offset > 0 else op, state))
    return Combination(Wires(state), size=size).plus(terms)


def _combination(matrix: Array, share: _Share) -> Combination:
    bits, terms = bits_for(matrix.shape[0]), []
    state = tuple(range(bits))
    for offset, starts, values in _runs(matrix, 2**bits, share):
        if is_traced(values):
            factor = extent(values)
            op = Diagonal(bits, offset, starts, values / factor)
        else:
            # Diagonals that differ by a factor are one block.
            factor = values[np.abs(values).argmax()]
            relative = np.where(values == factor, 1, values / factor)
            op = Diagonal(bits, offset, starts, relative / extent(relative))
            factor *= extent(relative)
        term = Summand(factor * share(offset, 2**bits), op, state)
        if not is_traced(values) and len(values) == 1 and 2 * offset % 2**bits == 0:
            # It is the identity, or flips the highest bit.
            term = pauli_term(term.coefficient, {0: "X"} if offset else {}, Wires(state))
        terms.append(term)
    return Combination(Wires(state), size=matrix.shape[0]).plus(terms)


def _runs(matrix: Array, size: int, share: _Share) -> Iterator[tuple[int, list[int], Array]]:
    """Each diagonal's offset, and the first column and the value of each of its runs."""
    count = matrix.shape[0]
    if is_traced(matrix):
        _require_room(count**2)
        xp, flat, zero = common(matrix.reshape(-1), np.zeros(1))
        flat, columns = xp.concatenate([flat, zero]), np.arange(size)
        for offset in (each for each in range(size) if share(each, size)):
            rows = (columns + offset) % size
            places = np.where((rows < count) & (columns < count), rows * count + columns, -1)
            if (places >= 0).any():
                yield offset, columns.tolist(), flat[places]
        return
    entries = scipy.sparse.coo_array(matrix)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    offsets = (entries.row.astype(np.int64) - entries.col) % size
    order, total = np.lexsort((entries.col, offsets)), 0
    for own in np.split(order, np.flatnonzero(np.diff(offsets[order])) + 1):
        if not len(own) or not share(offset := int(offsets[own[0]]), size):
            continue
        columns = entries.col[own].astype(np.int64)
        marks = np.setdiff1d(np.concatenate([[0], columns, columns + 1]), [size])
        values = np.zeros(len(marks), entries.dtype)
        values[np.searchsorted(marks, columns)] = entries.data[own]
        is_new = np.append(True, values[1:] != values[:-1])
        _require_room(total := total + int(is_new.sum()))
        yield offset, marks[is_new].tolist(), values[is_new]


def _require_room(entries: int) -> None:
    memory.require(
        entries * _BYTES_PER_ENTRY,
        f"A table of at least {memory.count(entries)} entries",
        "Use a smaller matrix, a stencil, or a block encoding of your own.",
    )


def _add(builder: Builder, state: Register, number: int) -> None:
    """Modulo the register's size, with one increment or decrement for each signed digit."""
    for length in range(len(state), 0, -1):
        if number % 2:
            start, is_down = len(builder.steps), number % 4 == 3
            builder.increment(state[:length], ())
            if is_down:
                builder.invert_from(start)
            number += 1 if is_down else -1
        number //= 2

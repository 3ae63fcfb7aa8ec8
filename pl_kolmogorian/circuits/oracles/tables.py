"""Oracles from tables: the paper's four, one for a linear drift, and those of any term.

An index register holds the blank, 0, or ``i + 1`` for the variable that Python numbers ``i``. The
kets below are written with the register's values.

Where one index of a tensor is a linear function of the other two, bit by bit, as ``i = j ⊕ k`` in
the triad, CNOTs replace most of each table. They also act where the tensor has no entry. That is
harmless, since the encodings use only the product of the two oracles, and never give ``Pos_c`` one
blank beside a mode.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ...errors import ProblemError
from ...models.numbering import Consecutive, Numbering
from ...numerics.arrays import Array, add_at, common, plain
from ...problem import checks
from ..gates.builder import Builder, Register, address, equals, headroom
from ..gates.loading import load
from ..gates.template import Template, WiresLike


def index_bits(size: int) -> int:
    """The qubits of an index register for ``size`` variables."""
    return checks.integer("size", size, least=1).bit_length()


class DriftValues(Template):
    """The oracle that loads the coefficients of a quadratic drift from a table.

    For the drift ``f_i = Σ c_ijk x_j x_k``, it takes a variable ``i`` to the pairs that drive it:

        |i, 0, 0⟩ → Σ_jk c_ijk |i, j, k⟩ / alpha.

    ``alpha`` is the largest 2-norm of the coefficients of one ``i``. For any other ``i``, the
    missing amplitude stays on ``|i, 0, 0⟩``. The three index registers are ``"i"``, ``"j"`` and
    ``"k"``. An index register holds ``i + 1`` for variable ``i``, and 0 when it is empty.

    Args:
        indices: the ``(i, j, k)`` of each nonzero entry, as an array of shape ``(n, 3)`` such as
            ``sde.indices``.
        values: the ``n`` entries. For use in ``Oracles``, rescale them as that class describes.
            Gradients pass through them.
        size: the number of variables ``N``.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        In the triad, ``z' = -2xy``. So variable 2 gives the pairs ``(0, 1)`` and ``(1, 0)``, each
        with the coefficient -1.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian import circuits
        >>> triad = plk.models.triad()
        >>> op = circuits.DriftValues(triad.indices, triad.values, size=3)
        >>> @qp.qnode(qp.device("default.qubit", wires=op.wires))
        ... def circuit():
        ...     qp.BasisState(3, wires=op.registers["i"])
        ...     qp.apply(op)
        ...     return qp.state()
        >>> c = op.alpha * circuit().real.reshape(4, 4, 4)
        >>> c[3, [1, 2], [2, 1]].round(6).tolist()
        [-1.0, -1.0]

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Input data access model". It is
        the oracle ``Val_c``.
    """

    def __init__(
        self, indices: ArrayLike, values: Array, size: int, wires: WiresLike = None
    ) -> None:
        builder, registers, held = _three_registers(indices, size)
        if checks.traceable(checks.finite_array, "values", values).shape != (len(held),):
            raise ProblemError(f"values must be {len(held)} numbers, one for each row of indices.")
        rows, row_of = np.unique(held[:, 0], return_inverse=True)
        xp, values = common(values)
        squares = add_at(len(rows), row_of, values**2)
        alpha = headroom(xp.sqrt(squares.max())) if len(rows) else 0.0
        spare = alpha**2 - squares
        # The longest rows have nothing left over but rounding, which is not worth a gate.
        leftover = xp.sqrt(xp.where(spare > 1e-14 * alpha**2, spare, 0 * spare))
        held = np.concatenate([held, np.outer(rows, [1, 0, 0])])
        self._load(builder, registers, held, xp.concatenate([values, leftover]))
        self._finish(builder, wires, alpha)

    def _load(
        self, builder: Builder, registers: Sequence[Register], held: np.ndarray, amplitudes: Array
    ) -> None:
        i, j, k = registers
        load(builder, j + k, held[:, 1] << len(k) | held[:, 2], amplitudes, i, held[:, 0])


class DriftPositions(Template):
    """The oracle that says, from a table, which variables a product ``x_j x_k`` drives.

    For the drift ``f_i = Σ c_ijk x_j x_k``, it sums over the ``i`` for which ``c_ijk`` is not 0:

        |0, j, k⟩ → Σ_i |i, j, k⟩ / alpha.

    ``alpha`` is the square root of the most variables that one pair drives. For a pair that drives
    fewer, the missing amplitude stays on ``|0, j, k⟩``. The three index registers are ``"i"``,
    ``"j"`` and ``"k"``. An index register holds ``i + 1`` for variable ``i``, and 0 when it is
    empty.

    Args:
        indices: the ``(i, j, k)`` of each nonzero entry, as an array of shape ``(n, 3)`` such as
            ``sde.indices``.
        size: the number of variables ``N``.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        In the triad, the product of variables 0 and 1 drives only variable 2, which is stored as 3.

        >>> import pennylane as qp
        >>> import pl_kolmogorian as plk
        >>> from pl_kolmogorian import circuits
        >>> op = circuits.DriftPositions(plk.models.triad().indices, size=3)
        >>> @qp.qnode(qp.device("default.qubit"))
        ... def circuit():
        ...     qp.BasisState(1, wires=op.registers["j"])
        ...     qp.BasisState(2, wires=op.registers["k"])
        ...     qp.apply(op)
        ...     return qp.probs(wires=op.registers["i"])
        >>> circuit().round(6).tolist()
        [0.0, 0.0, 0.0, 1.0]

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Input data access model". It is
        the oracle ``Pos_c``.
    """

    def __init__(self, indices: ArrayLike, size: int, wires: WiresLike = None) -> None:
        builder, registers, held = _three_registers(indices, size)
        pairs = held[:, 1] << len(registers[2]) | held[:, 2]
        _, firsts, counts = np.unique(pairs, return_index=True, return_counts=True)
        channels = counts.max(initial=0)
        amplitudes = np.concatenate([np.ones(len(held)), np.sqrt(channels - counts)])
        self._load(builder, registers, np.concatenate([held, held[firsts] * [0, 1, 1]]), amplitudes)
        self._finish(builder, wires, math.sqrt(channels))

    def _load(
        self, builder: Builder, registers: Sequence[Register], held: np.ndarray, amplitudes: Array
    ) -> None:
        i, j, k = registers
        load(builder, i, held[:, 0], amplitudes, j + k, held[:, 1] << len(k) | held[:, 2])


class LinearValues(Template):
    """The oracle that loads the antisymmetric matrix ``h`` of a linear drift from a table.

    It loads the square roots of a row or of a column, as the qubit ``"side"`` says:

        |0, i, 0⟩ → Σ_j sign(h_ij) √(|h_ij| / alpha) |0, i, j⟩,
        |1, j, 0⟩ → Σ_i √(|h_ij| / alpha) |1, i, j⟩.

    The product of the two amplitudes at ``(i, j)`` is ``h_ij / alpha``, where ``alpha`` is the
    largest 1-norm of a row. Any missing amplitude goes to ``|0, i, 0⟩`` and ``|1, 0, j⟩``. The
    registers are ``"side"``, ``"i"`` and ``"j"``. An index register holds ``i + 1`` for variable
    ``i``, and 0 when it is empty.

    Args:
        matrix: the matrix ``h``, dense or SciPy sparse, of shape ``(N, N)``.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        The first row has the entries 1 and 3, so it gives the probabilities 1/4 and 3/4.

        >>> import pennylane as qp
        >>> from pl_kolmogorian import circuits
        >>> op = circuits.LinearValues([[0, 1, 3], [-1, 0, 0], [-3, 0, 0]])
        >>> @qp.qnode(qp.device("default.qubit"))
        ... def circuit():
        ...     qp.BasisState(1, wires=op.registers["i"])
        ...     qp.apply(op)
        ...     return qp.probs(wires=op.registers["j"])
        >>> op.alpha, circuit().round(6).tolist()
        (4.0, [0.0, 0.0, 0.25, 0.75])
    """

    def __init__(self, matrix: ArrayLike | scipy.sparse.sparray, wires: WiresLike = None) -> None:
        entries = scipy.sparse.coo_array(matrix)
        values, size = checks.finite_array("matrix", entries.data), entries.shape[0]
        if entries.shape != (size, size):
            raise ProblemError(f"matrix must be square, not of shape {entries.shape}.")
        builder = Builder()
        side = builder.take(1, "side")
        i, j = (builder.take(index_bits(size), role) for role in "ij")
        sums = [np.bincount(axis, np.abs(values), size) for axis in entries.coords]
        alpha, roots = float(np.max(sums)), np.sqrt(np.abs(values))
        for bit, signs in enumerate([np.sign(values), 1.0]):
            given, found = entries.coords[bit] + 1, entries.coords[1 - bit] + 1
            rows = np.unique(given)
            amplitudes = np.concatenate([signs * roots, np.sqrt(alpha - sums[bit][rows - 1])])
            selectors = bit << len(i) | np.concatenate([given, rows])
            keys = np.concatenate([found, 0 * rows])
            load(builder, j, keys, amplitudes, side + i, selectors)
        builder.swap(i, j, equals(side, 1))
        self._finish(builder, wires, alpha)


class DampingValues(Template):
    """The oracle that writes a variable's damping rate as a whole number, from a table.

    It acts as

        |i, y⟩ → |i, y ⊕ level_i⟩

    on the registers ``"i"`` and ``"level"``. A circuit adds up these levels to test whether a state
    lies within the cutoff, which it needs to do only if the rates differ. An index register holds
    ``i + 1`` for variable ``i``, and 0 when it is empty. The empty register has the level 0.

    Args:
        levels: a whole number for each variable, which stands for its damping rate.
        bits: the number of qubits in the register ``"level"``. By default it is just enough.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        Variable 2, which is stored as 3, has the level 5.

        >>> import pennylane as qp
        >>> from pl_kolmogorian import circuits
        >>> op = circuits.DampingValues([1, 2, 5])
        >>> @qp.qnode(qp.device("default.qubit"))
        ... def circuit():
        ...     qp.BasisState(3, wires=op.registers["i"])
        ...     qp.apply(op)
        ...     return qp.probs(wires=op.registers["level"])
        >>> int(circuit().argmax())
        5

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Input data access model". It is
        the oracle ``Val_λ``.
    """

    def __init__(
        self, levels: Iterable[int], bits: int | None = None, wires: WiresLike = None
    ) -> None:
        levels = [checks.integer("levels", level, least=0) for level in levels]
        needed = max(levels, default=0).bit_length()
        builder = Builder()
        index = builder.take(index_bits(len(levels)), "i")
        output = builder.take(
            needed if bits is None else checks.integer("bits", bits, needed), "level"
        )
        for value, level in enumerate(levels, start=1):
            builder.write(level, output, address(index, value))
        self._finish(builder, wires)


class DampingRotation(Template):
    """The oracle that writes a variable's damping rate as the probability of a flag qubit.

    With ``alpha`` the largest of the rates ``λ_i``, it acts as

        |i, 0⟩ → |i⟩ (√(1 - λ_i / alpha) |0⟩ + √(λ_i / alpha) |1⟩)

    on the registers ``"i"`` and ``"flag"``. An index register holds ``i + 1`` for variable ``i``,
    and 0 when it is empty. The empty register has the rate 0.

    Args:
        rates: the damping rates ``λ_i``, one for each variable, all above 0.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        Variable 0, which is stored as 1, has a quarter of the largest rate.

        >>> import pennylane as qp
        >>> from pl_kolmogorian import circuits
        >>> op = circuits.DampingRotation([1.0, 2.0, 4.0])
        >>> @qp.qnode(qp.device("default.qubit"))
        ... def circuit():
        ...     qp.BasisState(1, wires=op.registers["i"])
        ...     qp.apply(op)
        ...     return qp.probs(wires=op.registers["flag"])
        >>> circuit().round(6).tolist()
        [0.75, 0.25]

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Input data access model". It is
        the oracle ``Val_λ``, with a rotation in place of the binary digits.
    """

    def __init__(self, rates: ArrayLike, wires: WiresLike = None) -> None:
        rates = checks.positive_array("rates", rates).ravel()
        builder = Builder()
        index = builder.take(index_bits(len(rates)), "i")
        (flag,) = builder.take(1, "flag")
        angles = 2 * np.arcsin(np.sqrt(rates / rates.max()))
        # Turn by the commonest angle and correct the exceptions: equal rates take two gates.
        distinct, counts = np.unique(angles, return_counts=True)
        usual = distinct[counts.argmax()]
        builder.ry(usual, flag)
        for value, angle in enumerate([0.0, *angles]):
            builder.ry(angle - usual, flag, address(index, value))
        self._finish(builder, wires, rates.max())


class ObservableValues(Template):
    """The oracle that loads the coefficients of a linear observable ``u = Σ b_i x_i``.

    With ``alpha = ‖b‖``, it prepares

        |0⟩ → Σ b_i |i⟩ / alpha

    on the register ``"i"``. An index register holds ``i + 1`` for variable ``i``, and 0 when it is
    empty.

    Args:
        coefficients: the numbers ``b_i``, one for each variable and not all 0. Gradients pass
            through them.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Example:
        >>> import pennylane as qp
        >>> from pl_kolmogorian import circuits
        >>> op = circuits.ObservableValues([3.0, 0.0, -4.0])
        >>> @qp.qnode(qp.device("default.qubit", wires=op.wires))
        ... def circuit():
        ...     qp.apply(op)
        ...     return qp.state()
        >>> float(op.alpha), circuit().real[[1, 3]].round(6).tolist()
        (5.0, [0.6, -0.8])

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Input data access model". It is
        the oracle ``Val_u``.
    """

    def __init__(self, coefficients: Array, wires: WiresLike = None) -> None:
        numbers = checks.traceable(checks.finite_array, "coefficients", coefficients)
        if numbers.ndim != 1 or not numbers.any():
            raise ProblemError("coefficients must be N numbers that are not all zero.")
        xp, coefficients = common(coefficients)
        builder = Builder()
        index = builder.take(index_bits(len(numbers)), "i")
        load(builder, index, range(1, len(numbers) + 1), coefficients)
        self._finish(builder, wires, xp.linalg.norm(coefficients))


def _three_registers(indices: ArrayLike, size: int) -> tuple[Builder, list[Register], np.ndarray]:
    """A builder with registers i, j and k, and what they hold at each entry."""
    bits, table = index_bits(size), plain(indices)
    if table.ndim != 2 or table.shape[1] != 3 or (table.size and table.dtype.kind not in "iu"):
        raise ProblemError(f"indices must be whole numbers of shape (n, 3), not {table.shape}.")
    for extreme in (table.min(initial=0), table.max(initial=0)):
        checks.index("indices", extreme, size)
    ordered = table[np.lexsort(table.T)]
    if (ordered[1:] == ordered[:-1]).all(axis=1).any():
        raise ProblemError("indices lists an entry twice.")
    builder = Builder()
    return builder, [builder.take(bits, role) for role in "ijk"], table.astype(np.int64) + 1


class Parity(Template):
    """Writes the XOR of ``count`` wires on one in 0. A control falls on one gate alone."""

    def __init__(self, count: int) -> None:
        builder = Builder()
        *others, last = builder.take(count)
        for wire in others:
            builder.x(last, ((wire, 1),))
        with builder.undoing(0):
            builder.set(builder.take(1)[0], ((last, 1),))
        self._finish(builder)


class ParityValues(DriftValues):
    """``Val_c``, with ``k`` from CNOTs if it is linear in ``i, j``. The rest has ``j = 0``."""

    def _load(
        self, builder: Builder, registers: Sequence[Register], held: np.ndarray, amplitudes: Array
    ) -> None:
        i, j, k = registers
        entries = held[held[:, 1] > 0]
        if (columns := _solved(entries[:, 0] << len(j) | entries[:, 1], entries[:, 2])) is None:
            super()._load(builder, registers, held, amplitudes)
            return
        load(builder, j, held[:, 1], amplitudes, i, held[:, 0])
        _write(builder, columns, i + j, k)


class ParityPositions(DriftPositions):
    """``Pos_c``, from CNOTs if ``i`` is linear in ``j`` and ``k``."""

    def _load(
        self, builder: Builder, registers: Sequence[Register], held: np.ndarray, amplitudes: Array
    ) -> None:
        i, j, k = registers
        entries = held[held[:, 0] > 0]
        if (columns := _solved(entries[:, 1] << len(k) | entries[:, 2], entries[:, 0])) is None:
            super()._load(builder, registers, held, amplitudes)
            return
        _write(builder, columns, j + k, i)


def _solved(inputs: np.ndarray, outputs: np.ndarray) -> dict[int, int] | None:
    """What each bit of an input XORs into its output, by elimination. None if nothing fits."""
    pivots: dict[int, tuple[int, int]] = {}
    for given, wanted in zip(map(int, inputs), map(int, outputs), strict=True):
        for place, (row, result) in pivots.items():
            if given >> place & 1:
                given, wanted = given ^ row, wanted ^ result
        if given:
            new = given.bit_length() - 1
            for place, (row, result) in pivots.items():
                if row >> new & 1:
                    pivots[place] = row ^ given, result ^ wanted
            pivots[new] = given, wanted
        elif wanted:
            return None
    return {place: result for place, (_, result) in pivots.items()}


def _write(builder: Builder, columns: dict[int, int], source: Register, target: Register) -> None:
    for bit, wire in enumerate(reversed(target)):
        if wires := [source[-1 - place] for place in sorted(columns) if columns[place] >> bit & 1]:
            builder.call(Parity(len(wires)), (*wires, wire))


class Flagged(Consecutive):
    """For ``N`` a power of two, a register holds ``N + i``. Its first wire says that it is full.

    Nearly half of such a register's values stand for nothing. With this numbering the tables never
    lead to those, not even in the junk, so a sparse simulator holds several times fewer amplitudes.
    """

    def value(self, mode: int) -> int:
        return checks.index("mode", mode, self.size) + self.size

    def mode(self, value: int) -> int:
        return super().mode(value - self.size + 1)


def table_numbering(size: int) -> Consecutive:
    return Flagged(size) if size > 1 and size.bit_count() == 1 else Consecutive(size)


class TermTable(Template):
    """``|J, 0⟩ → Σ_I amplitude |J, I⟩``, or the same from ``|0, I⟩``. What is left stays there.

    Args:
        counts: how many registers ``J`` and ``I`` have.
        side: which of the two is given.
        keys: what ``J`` and ``I`` hold at each of ``amplitudes``.
        limit: the ``alpha``, if the amplitudes are traced. It exceeds the norm of every row.
    """

    def __init__(
        self,
        numbering: Numbering,
        counts: tuple[int, int],
        side: int,
        keys: list[np.ndarray],
        amplitudes: Array,
        limit: float | None = None,
    ) -> None:
        builder, bits = Builder(), numbering.bits
        registers = [builder.take(n * bits, role) for n, role in zip(counts, "JI", strict=True)]
        target, selector = registers[1 - side], registers[side]
        found, given = keys[1 - side], keys[side]
        rows, row_of = np.unique(given, return_inverse=True)
        squares = add_at(len(rows), row_of, amplitudes**2)
        if limit is None:
            spare, limit = squares.max() - squares, math.sqrt(squares.max())
            # The longest rows have nothing left over but rounding, which is not worth a gate.
            left = np.sqrt(np.where(spare > 1e-14 * squares.max(), spare, 0))
        else:
            left = (limit**2 - squares) ** 0.5
        if not isinstance(numbering, Flagged):
            found, given = np.append(found, 0 * rows), np.append(given, rows)
            xp, *parts = common(amplitudes, left)
            load(builder, target, found, xp.concatenate(parts), selector, given)
        else:
            flags, size = target[::bits], numbering.size
            modes = [target[start + 1 : start + bits] for start in range(0, len(target), bits)]
            filling = np.repeat([0, 1], len(rows)), np.append(left, np.sqrt(squares))
            load(builder, flags[:1], *filling, selector, np.tile(rows, 2))
            builder.control_from(0, equals(modes[0], 0))
            for flag, mode in zip(flags[1:], modes[1:], strict=True):
                builder.x(flag, ((flags[0], 1), *equals(mode, 0)))
            start, places = len(builder.steps), range(len(flags))
            bare = np.sum([found // 2 ** (n * bits) % size * size**n for n in places], axis=0)
            load(builder, sum(modes, ()), bare, amplitudes, selector, given)
            builder.control_from(start, equals(flags, -1))
        self._finish(builder, alpha=limit)

"""Block encodings of a user's operators, and the Hermitian ones that a walk takes."""

import math
from collections.abc import Mapping

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.wires import Wires

from ...errors import ProblemError
from ...numerics.arrays import Array, common, is_traced, plain
from ...problem import checks
from ..gates.builder import Builder, address
from ..gates.template import Template, WiresLike, after, rescaled
from . import matrices
from .combination import Combination, PauliWord, Summand, state_wires
from .operators import (
    Operand,
    Wrapped,
    combination,
    halves,
    has_block,
    is_unitary,
    labels_for,
    operand,
    scaled,
    small_matrix,
    unqueued,
)
from .running import amplitudes
from .selection import Selection, phase, weight

# Columns of a block are simulated, to check it, while they take this many updates of an amplitude.
# That is a second or two. A gate costs as many as the second number, however narrow it is.
_QUICK_WORK, _WORK_PER_GATE = 2e9, 2**16
_ROUNDING, _RIGHT_ANGLE = 1e-9, 1e-15
_MOST_DILATED = 64


class BlockEncoding(Template):
    """A unitary that holds any operator ``K``, divided by a number ``alpha``, as one of its blocks.

    A circuit can only apply unitaries, so another operator is embedded in a larger one, ``U``. With
    its ancilla wires starting and ending in 0,

        ‖K - alpha ⟨0| U |0⟩‖ <= error,

    where the block acts on the register ``"state"``. ``Walk``, ``HamiltonianSimulation``, ``LCHS``
    and ``HadamardTest`` take a block encoding. They also take sums such as ``K + 2 * L`` of block
    encodings that act on the same state wires.

    A matrix is padded with zeros to a power of 2, and encoded diagonal by diagonal. A run of equal
    entries on a diagonal takes few gates, so a banded Toeplitz or circulant matrix takes a number
    that is polynomial in the logarithm of its size. A sum of Pauli words is encoded as a linear
    combination of unitaries, by PREPARE and SELECT.

    Args:
        operator: the operator ``K``, as a real or complex matrix, dense or sparse, or as a
            PennyLane sum. Gradients pass through its numbers. It may also be a PennyLane operation
            of your own whose block is already ``K / alpha``.
        state: the wires that ``K`` acts on, with the highest bit first. The other wires of your own
            operation are its ancillas. For ``qp.BlockEncode``, ``qp.PrepSelPrep`` and ``qp.FABLE``,
            neither this nor ``alpha`` is needed.
        alpha: the normalisation of your own operation. For a matrix or a sum, it is by default the
            least that the gates allow.
        error: a bound on the distance between what is encoded and the operator that you mean.

    Raises:
        ProblemError: ``state`` does not fit the operator, or ``alpha`` is too small for it.

    Example:
        Start in the second basis state. Where the ancillas are 0, the output is the second column
        of the matrix.

        >>> import pennylane as qp
        >>> from pl_kolmogorian import circuits
        >>> K = circuits.BlockEncoding([[1.0, 2.0], [0.0, -1.0]], state=["s"])
        >>> K.alpha
        3.0
        >>> @qp.qnode(qp.device("default.qubit", wires=[*K.registers["ancilla"], "s"]))
        ... def circuit():
        ...     qp.X("s")
        ...     qp.apply(K)
        ...     return qp.state()
        >>> (K.alpha * circuit()[:2]).real.round(6).tolist()
        [2.0, -1.0]

        To use gates of your own, say which wires are the state.

        >>> own = circuits.BlockEncoding(qp.CRY(1.0, ["s", "a"]), state=["s"], alpha=2.0)
        >>> own.registers["ancilla"]
        Wires(['a'])

    References:
        Gilyén, Su, Low and Wiebe, arXiv:1806.01838.
    """

    #: What it was made from, which gives ``LCHS`` its spectrum and cheaper circuits.
    made_from: Operand = None

    def __init__(
        self, operator: object, state: WiresLike = None, alpha: Array = None, error: float = 0.0
    ) -> None:
        error = checks.nonnegative("error", error)
        if alpha is not None:
            checks.traceable(checks.positive, "alpha", alpha)
        labels = None if state is None else _checked_wires("state", state)
        with unqueued(operator):
            if isinstance(operator, Operator) and _is_applied(operator, labels):
                inner = Wrapped(operator, labels, alpha)
                self._finish(after(inner), inner.wires, inner.alpha, inner.error + error)
                return
            value, own = operand("operator", operator)
            terms = combination(value, _state_for(value, own, labels))
            builder, alpha = _encoded(terms, value, alpha)
        if not error:
            self.made_from = terms if isinstance(value, Combination) else value
        wires = labels_for(builder.width, terms.state, terms.ancillas)
        self._finish(builder, wires, alpha, terms.error + error)

    @staticmethod
    def stencil(
        coefficients: Mapping[int, Array], size: int, periodic: bool = True
    ) -> "BlockEncoding":
        """Encode a finite-difference stencil, without making its matrix.

        The operator is ``(K u)_x = Σ_j coefficients[j] u_(x + j)``.

        Args:
            coefficients: the weight of each offset ``j``, as a dict. Gradients pass through the
                weights.
            size: the number of grid points.
            periodic: whether ``u`` wraps around at the ends. Otherwise it is 0 beyond them.

        Example:
            The second difference on a billion points takes 30 wires and two ancillas.

            >>> from pl_kolmogorian import circuits
            >>> laplacian = circuits.BlockEncoding.stencil({-1: 1.0, 0: -2.0, 1: 1.0}, size=2**30)
            >>> laplacian.alpha, len(laplacian.wires)
            (4.0, 32)
        """
        checks.instance("coefficients", coefficients, Mapping, "a dict from offsets to numbers")
        with qp.QueuingManager.stop_recording():
            terms = matrices.stencil(coefficients, checks.integer("size", size, 2), periodic)
        return BlockEncoding(terms)


class Generator(BlockEncoding):
    """A block encoding of a Hermitian operator that is its own inverse. One use is one query."""


class Skew(BlockEncoding):
    """One of a real antisymmetric ``C``. An algorithm for Hermitian operators takes ``iC``."""


class Hamiltonian(Generator):
    """Encodes ``a (A + A†) + (B + B†)``, at the ``a`` that the register ``"node"`` chooses.

    With a signal qubit as the control of SELECT, flipping that qubit is a block one way and its
    adjoint the other. So it is ``V† X V``, and a control falls on the ``X`` alone. A Pauli word is
    its own adjoint, and stands once beside the ``X``.

    The signal's Bloch vector multiplies each block by ``x + iy``. A term's tilt sets ``y``, which
    carries ``B``. One turn about Y, the same for all terms, then makes ``x`` proportional to ``a``.
    """

    def __init__(self, scaled: Combination, factors: Array, fixed: Combination) -> None:
        builder, numbers = Builder(), np.abs(plain(factors))
        reach = float(numbers.max()) * (1.05 if is_traced(factors) else 1)
        tilted = _tilted(scaled * reach if reach else Combination(fixed.state), fixed)
        tilts = [tilt for tilt, _ in tilted]
        selection = Selection(builder, fixed.state, [term for _, term in tilted])
        (signal,) = builder.take(1, "ancilla")
        node = builder.take((len(numbers) - 1).bit_length(), "node")
        selection.prepare()
        for angle, controls in selection.angles(tilts):
            builder.ry(angle, signal, controls)
        builder.phase(math.pi / 2, ((signal, 1),))
        if any(tilt != math.pi / 2 for tilt in tilts):
            xp, factors = common(factors)
            for n, turn in enumerate(builder.values(xp.arcsin(factors / reach))):
                builder.ry(turn, signal, address(node, n))
        selection.finish_coefficients(((signal, 1),))
        selection.select(are_hermitian=False, controls=((signal, 1),))
        with builder.undoing(0):
            builder.x(signal)
            selection.select(are_hermitian=True)
        wires = labels_for(builder.width, fixed.state, fixed.ancillas)
        self._finish(builder, wires, 2 * selection.alpha)


def _tilted(scaled: Combination, fixed: Combination) -> list[tuple[float, Summand]]:
    """Terms ``c (a cos φ + i sin φ)`` that sum to ``a scaled + fixed``, each after its tilt ``φ``.

    A block whose two coefficients are at a right angle, as in any real matrix, needs only one.
    """
    left = {key: term for key, term in fixed.terms.items() if weight(term)}
    found = []
    for key, term in scaled.terms.items():
        if not weight(term):
            continue
        ratio = 0j
        if key in left and not is_traced(term.coefficient, left[key].coefficient):
            ratio = complex(left[key].coefficient / term.coefficient)
        if abs(ratio.real) < _RIGHT_ANGLE * abs(ratio):
            del left[key]
            longer = term._replace(coefficient=term.coefficient * math.hypot(1, ratio.imag))
            found.append((math.atan(ratio.imag), longer))
        else:
            found.append((0.0, term))
    found += [(math.pi / 2, t._replace(coefficient=t.coefficient * -1j)) for t in left.values()]
    return sorted(found, key=lambda pair: (pair[0], phase(pair[1])))


def hermitian(encoding: object, factor: Array = 1.0) -> Template:
    """An encoding of the same Hermitian operator that is its own inverse.

    A traced ``factor`` multiplies the operator. Any other is left to the caller.
    """
    if isinstance(encoding, Generator) and not is_traced(factor):
        return encoding
    with unqueued(encoding):
        value, state = operand("encoding", encoding)
        if isinstance(encoding, Skew):
            value = value * 1j
        elif not isinstance(encoding, Generator):
            _require_hermitian(value)
        half, _ = halves(scaled(value, factor) if is_traced(factor) else value, state)
        made = Hamiltonian(Combination(state), np.zeros(1), half)
        return rescaled(made, made.alpha, 2 * half.error)


def block_times(op: Template, count: int | None = None) -> tuple[np.ndarray, np.ndarray] | None:
    """Some vectors, and ``alpha`` times the block on each, from a simulator; None if that is slow.

    They are ``count`` random ones, or else the whole basis, as columns.
    """
    state = state_wires(op)
    size = 2 ** len(state)
    if (count or size) * op.routine.size * max(2 ** len(op.wires), _WORK_PER_GATE) > _QUICK_WORK:
        return None
    vectors = np.eye(size)
    if count:
        vectors = np.random.default_rng(0).normal(size=(count, size, 2)) @ [1, 1j]
        vectors /= np.linalg.norm(vectors, axis=1)[:, None]
    with qp.QueuingManager.stop_recording():
        fixed = qp.ops.functions.bind_new_parameters(op, [plain(each) for each in op.data])
        found = [amplitudes(qp.StatePrep(v, state), fixed, "lightning.qubit") for v in vectors]
    return vectors.T, fixed.alpha * np.array(found).T


def _require_hermitian(value: Operand) -> None:
    """An operation that is too wide to simulate is trusted, and its Hermitian part is taken."""
    if not isinstance(value, Combination):
        matrix = matrices.untraced(value)
        skew, allowed = abs(matrix - matrix.T.conj()).max() / 2, _ROUNDING * abs(matrix).max()
    else:
        skew, allowed = 2 * (value * -1j).half().norm, _ROUNDING * value.norm + value.error
        kinds = {term.op.routine.kind for term in value.terms.values() if term.op is not None}
        if skew > allowed and not kinds <= {PauliWord, matrices.Diagonal}:
            if (found := block_times(BlockEncoding(value), 2)) is None:
                return
            overlaps = found[0].T.conj() @ found[1]
            skew = np.abs(overlaps - overlaps.T.conj()).max() / 2
    if skew > allowed:
        raise ProblemError(
            "encoding must be of a Hermitian operator, but it has an anti-Hermitian part of about "
            f"{skew:.2g}. Use LCHS for exp(t K), or multiply an anti-Hermitian one by 1j."
        )


def _checked_wires(field: str, wires: WiresLike) -> Wires:
    try:
        return Wires(wires)
    except qp.exceptions.WireError as error:
        raise ProblemError(f"{field}: {error}") from None


def _is_applied(op: Operator, state: Wires | None) -> bool:
    """Whether the encoding applies ``op`` itself, and does not compile its numbers."""
    if isinstance(op, qp.BlockEncode):
        return state is not None and not is_traced(*op.data)
    if state is None and isinstance(op, qp.ops.SymbolicOp | qp.ops.CompositeOp) and has_block(op):
        return False
    return is_unitary(op)


def _state_for(value: Operand, own: Wires, given: Wires | None) -> Wires:
    """The wires for an operator that came on its ``own``."""
    if given is None:
        return own
    if not isinstance(value, Combination) and len(given) != len(own):
        raise ProblemError(f"state must be {len(own)} wires for this matrix, not {len(given)}.")
    if isinstance(value, Combination) and (missing := [wire for wire in own if wire not in given]):
        raise ProblemError(f"state lacks the wire {missing[0]!r}, which the operator acts on.")
    return given


def _encoded(terms: Combination, value: Operand, alpha: Array) -> tuple[Builder, float]:
    """PREPARE, SELECT and the inverse of PREPARE; and ``alpha``, or the least that they allow."""
    builder = Builder()
    kept = sorted(filter(weight, terms.terms.values()), key=phase)
    selection = Selection(builder, terms.state, kept)
    least = selection.alpha
    alpha = (least or 1.0) if alpha is None else checks.positive("alpha", alpha)
    if alpha < least * (1 - 1e-12):
        return _dilated(terms, value, alpha, least), alpha
    selection.prepare()
    with builder.undoing(0):
        selection.finish_coefficients()
        selection.select(are_hermitian=False)
        selection.select(are_hermitian=True)
    if alpha > least:
        builder.ry(2 * math.acos(least / alpha), builder.take(1, "ancilla")[0])
    return builder, alpha


def _dilated(terms: Combination, value: Operand, alpha: float, least: float) -> Builder:
    """By its singular values. That reaches the norm, in gates that neither scale nor train."""
    size = 2 ** len(terms.state)
    if (entries := small_matrix(terms if isinstance(value, Combination) else value)) is not None:
        left, values, right = np.linalg.svd(np.pad(entries, (0, size - len(entries))) / alpha)
        if values[0] > 1 + 1e-12:
            raise ProblemError(f"alpha {alpha:g} is below the norm, {alpha * values[0]:.6g}.")
        if size <= _MOST_DILATED and not terms.is_traced:
            builder = Builder()
            state, (flag,) = builder.take(len(terms.state), "state"), builder.take(1, "ancilla")
            builder.call(qp.QubitUnitary(right + 0j, state), state)
            for n, singular in enumerate(np.minimum(values, 1)):
                builder.ry(2 * math.acos(singular), flag, address(state, n))
            builder.call(qp.QubitUnitary(left + 0j, state), state)
            return builder
    raise ProblemError(f"alpha {alpha:g} is below {least:.6g}, the least that these gates allow.")

"""An operator in any form that a user gives, read as a matrix or as a ``Combination``."""

import math
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pennylane as qp
import scipy.sparse
from pennylane.operation import Operator
from pennylane.wires import Wires

from ...errors import ProblemError
from ...numerics.arrays import Array, common, is_traced, plain, product_of
from ..gates.builder import Builder
from ..gates.template import Template, rescaled
from . import matrices
from .combination import Combination, Summand, pauli_term, state_wires

#: A matrix or a ``Combination``.
Operand = Array

_OBSERVABLES = (qp.Hermitian, qp.Projector, qp.SparseHamiltonian)
_ENCODINGS = (qp.BlockEncode, qp.PrepSelPrep, qp.FABLE)


class Wrapped(Template):
    """Any operation, with ``state`` first and its other wires as ancillas.

    What is not given is read off our own operations and PennyLane's block encodings.
    """

    def __init__(self, op: Operator, state: Wires | None = None, alpha: Array = None) -> None:
        own_state, own_alpha, error = op.wires, 1.0, 0.0
        if isinstance(op, Template):
            own_state, own_alpha, error = state_wires(op), op.alpha, op.error
        elif isinstance(op, qp.BlockEncode):
            own_alpha = _scale_of(op)
        elif isinstance(op, qp.PrepSelPrep):
            xp, *coefficients = common(*op.coeffs)
            own_state, own_alpha = op.target_wires, xp.sum(xp.abs(xp.stack(coefficients)))
        elif isinstance(op, qp.FABLE):
            own_state = op.wires[len(op.wires) // 2 + 1 :]
            own_alpha = 2.0 ** len(own_state)
        state, alpha = own_state if state is None else state, own_alpha if alpha is None else alpha
        if strangers := [wire for wire in state if wire not in op.wires]:
            raise ProblemError(f"state: {strangers[0]!r} is not among {op.wires.tolist()}.")
        builder, wires = Builder(), state + op.wires
        builder.take(len(state), "state")
        builder.take(len(wires) - len(state), "ancilla")
        builder.call(op, wires.indices(op.wires))
        self._finish(builder, wires, alpha, error and error * plain(alpha) / plain(own_alpha))


@contextmanager
def unqueued(*given: object) -> Iterator[None]:
    """Keep the operators that were ``given``, and those made meanwhile, out of a QNode."""
    for each in given:
        if isinstance(each, Operator):
            qp.QueuingManager.remove(each)
    with qp.QueuingManager.stop_recording():
        yield


def operand(field: str, operator: object) -> tuple[Operand, Wires]:
    """The operator, and the wires that it acts on. ``field`` names it in an error."""
    if isinstance(operator, qp.pauli.PauliSentence | qp.pauli.PauliWord):
        operator = operator.operation()
    if (
        isinstance(operator, Template)
        and (made := getattr(operator, "made_from", None)) is not None
    ):
        state = operator.registers["state"]
        if isinstance(made, Combination):
            made = replace(relabelled(made, state), ancillas=_others(operator.wires, state))
        return made, state
    if isinstance(operator, qp.BlockEncode):
        # Unless its size is a power of 2, no set of its wires holds the block alone.
        matrix = matrices.checked_matrix(field, operator.data[0] * _scale_of(operator))
        return matrix, operator.wires[-matrices.bits_for(matrix.shape[0]) :]
    if isinstance(operator, _OBSERVABLES):
        is_sparse = isinstance(operator, qp.SparseHamiltonian)
        matrix = operator.sparse_matrix() if is_sparse else operator.matrix()
        return matrices.checked_matrix(field, matrix), operator.wires
    if isinstance(operator, Operator):
        operator = _summed(field, operator)
    if isinstance(operator, Combination):
        return operator, operator.state
    if not matrices.is_matrix(operator):
        raise ProblemError(
            f"{field} must be a matrix, a PennyLane operator or a BlockEncoding, not "
            f"{type(operator).__name__}."
        )
    matrix = matrices.checked_matrix(field, operator)
    return matrix, Wires(range(matrices.bits_for(matrix.shape[0])))


def is_unitary(op: Operator) -> bool:
    """Whether ``op`` is of a kind that a circuit applies, and not a sum or an observable."""
    if isinstance(op, qp.ops.Prod):
        return all(map(is_unitary, op.operands))
    if isinstance(op, qp.ops.Adjoint):
        return is_unitary(op.base)
    return not isinstance(op, (qp.ops.Sum, qp.ops.SProd, *_OBSERVABLES))


def combination(value: Operand, state: Wires) -> Combination:
    """``value`` on the wires ``state``."""
    if isinstance(value, Combination):
        return replace(value, state=state, size=value.size if state == value.state else None)
    return relabelled(matrices.diagonals(value), state)


def halves(value: Operand, state: Wires) -> tuple[Combination, Combination]:
    """``A`` and ``B`` on ``state``, such that the operator is ``(A + A†) + i (B + B†)``."""
    if isinstance(value, Combination):
        value = combination(value, state)
        return value.half(), (value * -1j).half()
    other = matrices.adjoint(value)
    even, odd = (matrices.lower_half((value + sign * other) / 2) for sign in (1, -1))
    return relabelled(even, state), relabelled(odd, state) * -1j


def scaled(value: Operand, factor: Array) -> Operand:
    if isinstance(value, Combination) or not is_traced(value, factor):
        return value * factor
    return product_of(value.toarray() if scipy.sparse.issparse(value) else value, factor)


def small_matrix(value: Operand) -> np.ndarray | None:
    """Its numbers, where they are known and few enough to solve for eigenvalues."""
    if isinstance(value, Combination):
        return value.matrix()
    if value.shape[0] > matrices.FEW_ROWS:
        return None
    return value.toarray() if scipy.sparse.issparse(value) else plain(value)


def spectrum(value: Operand) -> tuple[float, float]:
    """Bounds on the least and the largest eigenvalue of the Hermitian part."""
    matrix = value.matrix() if isinstance(value, Combination) else value
    if matrix is not None:
        return matrices.spectrum(matrix)
    half = value.half()
    centre, radius = 2 * float(plain(half.constant).real), 2 * half.without_constant().norm
    return centre - radius, centre + radius


def relabelled(value: Combination, state: Wires) -> Combination:
    """The same, with its wires called ``state``."""
    labels = dict(zip(value.state, state, strict=True))
    moved = (t._replace(state=tuple(map(labels.get, t.state))) for t in value.terms.values())
    return replace(value, state=state, terms={}).plus(moved)


def labels_for(width: int, *wanted: Iterable[Hashable]) -> list[Hashable]:
    """``width`` labels: those that are ``wanted``, in order, and then the lowest free integers."""
    offered = [label for labels in (*wanted, range(width)) for label in labels]
    return list(dict.fromkeys(offered))[:width]


def _summed(field: str, op: Operator) -> Combination:
    """A block encoding stands for its operator, and any other unitary for itself."""
    if isinstance(op, qp.ops.SProd):
        return _part(field, op.base) * matrices.checked_numbers(field, op.scalar)
    if isinstance(op, qp.ops.Adjoint) and (has_block(op) or not is_unitary(op)):
        base = _part(field, op.base)
        return replace(base, terms={}).plus(term.adjoint() for term in base.terms.values())
    if isinstance(op, qp.ops.Sum):
        return _total([_part(field, each) for each in op.operands])
    if isinstance(op, qp.ops.Prod | qp.ops.SymbolicOp) and has_block(op):
        raise ProblemError(
            f"{field}: a product of block encodings does not encode their product, nor does a "
            "power or a control of one. To mean the block of those gates, give BlockEncoding "
            "their state and alpha."
        )
    if isinstance(op, qp.ops.Prod | qp.X | qp.Y | qp.Z | qp.Identity) and op.pauli_rep is not None:
        words = op.pauli_rep.items()
        terms = (pauli_term(matrices.checked_numbers(field, c), w, op.wires) for w, c in words)
        return Combination(op.wires).plus(terms)
    if not is_unitary(op):
        return combination(matrices.checked_matrix(field, op.matrix()), op.wires)
    block = op if isinstance(op, Template) else Wrapped(op)
    state = state_wires(block)
    term = Summand(block.alpha, rescaled(block), tuple(state))
    return Combination(state, {}, _others(block.wires, state), block.error).plus([term])


def _total(parts: list[Combination]) -> Combination:
    acting = [part for part in parts if part.without_constant().terms]
    used = Wires.all_wires([part.state for part in acting])
    ancillas = _others(Wires.all_wires([part.ancillas for part in parts]), used)
    # In K + 1, PennyLane puts the identity on all the wires of K, its ancillas among them.
    state = _others(Wires.all_wires([part.state for part in parts]), ancillas)
    sizes = {part.size if part.state == state else None for part in acting}
    error = math.fsum(part.error for part in parts)
    total = Combination(state, {}, ancillas, error, sizes.pop() if len(sizes) == 1 else None)
    return total.plus(term for part in parts for term in part.terms.values())


def _part(field: str, op: Operator) -> Combination:
    part = combination(*operand(field, op))
    return replace(part, ancillas=_others(op.wires, part.state))


def _others(wires: Wires, state: Wires) -> Wires:
    return Wires([wire for wire in wires if wire not in state])


def has_block(op: Operator) -> bool:
    """Whether a part of ``op`` has ancillas, and so stands for less than its unitary."""
    if isinstance(op, Template):
        return len(state_wires(op)) < len(op.wires) or is_traced(op.alpha) or op.alpha != 1
    if isinstance(op, qp.ops.CompositeOp):
        return any(map(has_block, op.operands))
    return has_block(op.base) if isinstance(op, qp.ops.SymbolicOp) else isinstance(op, _ENCODINGS)


def _scale_of(op: qp.BlockEncode) -> Array:
    """What PennyLane has divided its matrix by."""
    norm = op.hyperparameters["norm"]
    return norm if np.real(plain(norm)) > 1 else 1.0

"""The adjoint method: the derivative in every angle, from one pass back through the gates.

With ``|ψ⟩`` the final state, a change in the measurements weighted by their cotangents is
``2 Re ⟨λ|dψ⟩`` for some ``|λ⟩``. The two go back through the gates as one state, told apart by one
more wire. At each traced gate, their overlap through its generator is the derivative in its angle.
"""

import copy
from collections.abc import Hashable, Iterator, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError
from pennylane.measurements import (
    ExpectationMP,
    MeasurementProcess,
    ProbabilityMP,
    StateMP,
    VarianceMP,
)
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence
from pennylane.tape import QuantumScript, QuantumScriptBatch
from pennylane.typing import PostprocessingFn

from ...circuits.gates.gate import Gate, Value, angles_of, from_pennylane, to_pennylane
from ...circuits.gates.template import Template
from ...errors import ProblemError
from .kernels import PHASE, PHASE_SLOPE, TURN_SLOPE, GateTable
from .state import Part, SparseState
from .translation import Translation, is_differentiable

_MEASUREMENTS = (ExpectationMP, VarianceMP, ProbabilityMP, StateMP)
_KEPT_BYTES = 2**28
_WAY_OUT = 'Use diff_method="parameter-shift".'


class Derivatives(tuple[np.ndarray, ...]):
    """One for each parameter. PennyLane's torch interface squeezes them to see if there are any,
    which NumPy refuses where their shapes differ.
    """

    def squeeze(self) -> np.ndarray:
        return np.empty(len(self))


class FinalStates:
    """Those of the last execution's circuits of templates, to spare the adjoint method a run."""

    def __init__(self) -> None:
        # Holding the tape keeps its routines' ids from being reused.
        self._kept: dict[Hashable, tuple[QuantumScript, SparseState]] = {}
        self._bytes = 0

    def keep(self, tape: QuantumScript, state: SparseState) -> None:
        if (key := self._key(tape)) is not None and self._bytes + state.nbytes <= _KEPT_BYTES:
            self._kept[key] = tape, state
            self._bytes += state.nbytes

    def take(self, tape: QuantumScript) -> SparseState | None:
        return self._kept.pop(self._key(tape), (tape, None))[1]

    @staticmethod
    def _key(tape: QuantumScript) -> Hashable:
        ops = [op for op in tape.operations if isinstance(op, Template)]
        if len(ops) < len(tape.operations):
            return None
        angles = (np.asarray(each, float).tobytes() for op in ops for each in op.data)
        return tape.wires.labels, *((id(op.routine), op.wires.labels) for op in ops), *angles


def has_adjoint(tape: QuantumScript) -> bool:
    return not tape.shots and all(type(each) in _MEASUREMENTS for each in tape.measurements)


@qp.transform
def to_differentiable(tape: QuantumScript) -> tuple[QuantumScriptBatch, PostprocessingFn]:
    """Write each trained operation as templates, rotations about Y and phases."""
    if not has_adjoint(tape):
        raise DeviceError(
            "The adjoint method of kolmogorian.sparse needs exact values of expval, var, probs or "
            f"state. {_WAY_OUT}"
        )
    if all(is_differentiable(op) or not _is_trained(op) for op in tape.operations):
        return [tape], itemgetter(0)
    with qp.QueuingManager.stop_recording():
        ops = [part for op in tape.operations for part in _rewritten(op)]
    return [tape.copy(operations=ops)], itemgetter(0)


def _is_trained(op: Operator) -> bool:
    return any(qp.math.requires_grad(each) or qp.math.is_abstract(each) for each in angles_of(op))


def _rewritten(op: Operator) -> Iterator[Operator]:
    if is_differentiable(op) or not _is_trained(op):
        yield op
    elif isinstance(op, qp.ops.Adjoint) and isinstance(op.base, Template):
        yield op.base.adjoint()
    else:
        try:
            gates = list(from_pennylane(op))
        except ProblemError as error:
            raise DeviceError(f"{error} So it has no adjoint derivative. {_WAY_OUT}") from None
        for kind, target, controls, angle in gates:
            labels = [wire for wire, _ in controls]
            numbered = tuple(enumerate(value for _, value in controls))
            if kind == "phase":
                # A PhaseShift would need flips around it, and two of them if it has no control.
                phase = qp.GlobalPhase(-angle)
                yield qp.ctrl(phase, labels, [v for _, v in controls]) if controls else phase
            else:
                value = None if angle is None else Value(1.0, 0)
                gate = Gate(kind, len(labels), numbered, value)
                yield from to_pennylane(gate, [*labels, target], [angle])


def trained(tape: QuantumScript) -> tuple[list[Operator], dict[int, int], list[tuple[int, ...]]]:
    """The operations, where the numbers of each trained one start, and the parameters' shapes.

    The starts are by identity, so an operation that is trained stands only once.
    """
    ops, starts, shapes, count = list(tape.operations), {}, [], 0
    for number in tape.trainable_params:
        op, place = tape.par_info[number]["op"], tape.par_info[number]["op_idx"]
        if place >= len(ops) or not is_differentiable(op):
            raise DeviceError(
                f"The adjoint method of kolmogorian.sparse cannot train {op.name}. {_WAY_OUT}"
            )
        ops[place] = copy.copy(op)
        starts[id(ops[place])] = count
        shapes.append(np.shape(angles_of(op)[0]))
        count += int(np.prod(shapes[-1]))
    return ops, starts, shapes


def bra_of(
    state: SparseState, measurements: Sequence[MeasurementProcess], cotangents: Sequence[Any]
) -> Iterator[Part]:
    """Parts whose sum is ``|λ⟩``."""
    for measurement, cotangent in zip(measurements, cotangents, strict=True):
        if isinstance(measurement, StateMP):
            numbers = np.flatnonzero(cotangent)
            yield Part(numbers.astype(np.uint64)[:, None], cotangent[numbers].conj() / 2)
        elif isinstance(measurement, ProbabilityMP):
            gates = measurement.diagonalizing_gates()
            turned = state.after(gates)
            weights = cotangent[turned.numbers(measurement.wires or state.wires)]
            yield turned.scaled(weights).after([qp.adjoint(gate) for gate in gates[::-1]]).part()
        else:
            sentence = _sentence(measurement)
            if isinstance(measurement, VarianceMP):
                mean = sum(factor * state.pauli_mean(word) for word, factor in sentence.items())
                sentence = sentence @ sentence - 2 * float(np.real(mean)) * sentence
            for word, factor in sentence.items():
                keys, amplitudes = state.times(word).part()
                yield Part(keys, float(cotangent) * complex(factor) * amplitudes)


def _sentence(measurement: MeasurementProcess) -> PauliSentence:
    observable = measurement.obs
    if observable is not None and observable.pauli_rep is not None:
        return observable.pauli_rep
    if isinstance(observable, qp.ops.Sum):
        return sum((_sentence(qp.expval(term)) for term in observable.operands), PauliSentence())
    matrix = np.diag(measurement.eigvals()) if observable is None else qp.matrix(observable)
    return qp.pauli_decompose(matrix, wire_order=measurement.wires, pauli=True, hide_identity=True)


def backwards(gates: Translation) -> Translation:
    """The inverse of ``gates`` back to the first traced one, with a reading of each slope.

    The reading for a row of the table stands as many rows later as the table has.
    """
    table, rows = gates.table, len(gates.table.kinds)
    is_traced = gates.parameters[gates.order] >= 0
    first = int(is_traced.argmax()) if is_traced.any() else len(is_traced)
    is_traced, back = is_traced[first:][::-1], copy.copy(gates)
    back.order = np.repeat(gates.order[first:][::-1], 1 + is_traced)
    back.order[np.cumsum(1 + is_traced)[is_traced] - 2] += rows
    back.is_backwards, back.conjugations = True, {}
    readings = np.where(table.kinds == PHASE, PHASE_SLOPE, TURN_SLOPE).astype(np.int8)
    back.table = GateTable(
        np.append(table.kinds, readings),
        np.tile(table.targets, 2),
        np.append(table.starts, table.starts[-1] + table.starts[1:]),
        np.tile(table.controls, 2),
        np.concatenate([table.matrices.conj().transpose(0, 2, 1), table.matrices]).copy(),
    )
    return back


def gradient(gates: Translation, slopes: np.ndarray, count: int) -> np.ndarray:
    """The derivative in ``count`` traced numbers, from the ``slopes`` that ``backwards`` read."""
    is_traced = gates.parameters >= 0
    terms = slopes[len(is_traced) :] * gates.factors
    return np.bincount(gates.parameters[is_traced], terms[is_traced], count).astype(float)

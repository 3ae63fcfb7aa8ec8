"""Circuits as OpenQASM 2."""

from collections.abc import Iterator

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ..errors import ProblemError
from ..numerics.arrays import plain
from ..problem import checks
from .lowering import lower

_NAMES = {"PauliX": "x", "Hadamard": "h", "RY": "ry", "RZ": "rz", "CNOT": "cx"}


def to_qasm(tape: QuantumScript, work_wires: int | None = None) -> str:
    """OpenQASM 2 for a tape that measures one ``⟨Z⟩``. That qubit alone is measured, into ``c[0]``.

    Args:
        tape: its wires are numbered as ``lower`` numbers them.
        work_wires: the most qubits to add, as for ``lower``.

    >>> print(to_qasm(QuantumScript([qp.RY(0.5, 0), qp.CNOT([0, 1])], [qp.expval(qp.Z(1))])))
    OPENQASM 2.0;
    include "qelib1.inc";
    qreg q[2];
    creg c[1];
    ry(0.5) q[0];
    cx q[0],q[1];
    measure q[1] -> c[0];
    <BLANKLINE>
    """
    checks.instance("tape", tape, QuantumScript, "a PennyLane tape")
    kinds = [(type(each), type(each.obs)) for each in tape.measurements]
    if kinds != [(qp.measurements.ExpectationMP, qp.Z)]:
        raise ProblemError(f"tape must measure one expval(Z), not {tape.measurements}.")
    (lowered,), _ = lower(tape, "cnot", work_wires)
    return "\n".join(_lines(lowered)) + "\n"


def _lines(tape: QuantumScript) -> Iterator[str]:
    yield from ("OPENQASM 2.0;", 'include "qelib1.inc";')
    yield from (f"qreg q[{max(tape.wires) + 1}];", "creg c[1];")
    distinct = {id(op): op for op in tape.operations}
    statements = {key: _statement(op) for key, op in distinct.items()}
    yield from (statements[id(op)] for op in tape.operations)
    yield f"measure q[{tape.measurements[0].wires[0]}] -> c[0];"


def _statement(op: Operator) -> str:
    # The grammar wants a point in every real number, which repr leaves out of 1e-05.
    angles = (np.format_float_positional(float(plain(angle)), trim="0") for angle in op.data)
    arguments = "".join(f"({angle})" for angle in angles)
    return f"{_NAMES[op.name]}{arguments} {','.join(f'q[{wire}]' for wire in op.wires)};"

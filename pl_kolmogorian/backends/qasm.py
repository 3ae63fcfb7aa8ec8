"""Circuits as OpenQASM 2 or 3."""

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


def check_format(version: object, dialect: object) -> None:
    if checks.integer("version", version, least=2) > 3:
        raise ProblemError(f"version must be 2 or 3, not {version}.")
    if checks.choice("dialect", dialect, ("standard", "braket")) == "braket" and version != 3:
        raise ProblemError("dialect: Braket reads only OpenQASM 3. Ask for version 3 as well.")


def to_qasm(
    tape: QuantumScript,
    work_wires: int | None = None,
    *,
    version: int = 2,
    dialect: str = "standard",
) -> str:
    """OpenQASM for a tape that measures one ``⟨Z⟩``. That qubit alone is measured, into ``c[0]``.

    Args:
        tape: its wires are numbered as ``lower`` numbers them.
        work_wires: the most qubits to add, as for ``lower``.
        version: 2 or 3.
        dialect: ``"standard"``, or in version 3 ``"braket"``, which has its own names for gates
            and includes no file.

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
    check_format(version, dialect)
    checks.instance("tape", tape, QuantumScript, "a PennyLane tape")
    kinds = [(type(each), type(each.obs)) for each in tape.measurements]
    if kinds != [(qp.measurements.ExpectationMP, qp.Z)]:
        raise ProblemError(f"tape must measure one expval(Z), not {tape.measurements}.")
    (lowered,), _ = lower(tape, "cnot", work_wires)
    return "\n".join(_lines(lowered, version, dialect == "braket")) + "\n"


def _lines(tape: QuantumScript, version: int, is_braket: bool) -> Iterator[str]:
    qubits, measured = max(tape.wires) + 1, f"q[{tape.measurements[0].wires[0]}]"
    yield f"OPENQASM {version}.0;"
    if version == 2:
        yield from ('include "qelib1.inc";', f"qreg q[{qubits}];", "creg c[1];")
    else:
        yield from ['include "stdgates.inc";'] * (not is_braket)
        yield from (f"qubit[{qubits}] q;", "bit[1] c;")
    names = _NAMES | {"CNOT": "cnot"} if is_braket else _NAMES
    distinct = {id(op): op for op in tape.operations}
    if is_braket:
        # Some of its simulators refuse a circuit that skips a qubit.
        used = {wire for op in distinct.values() for wire in op.wires}
        yield from (f"i q[{wire}];" for wire in range(qubits) if wire not in used)
    statements = {key: _statement(names[op.name], op) for key, op in distinct.items()}
    yield from (statements[id(op)] for op in tape.operations)
    yield f"measure {measured} -> c[0];" if version == 2 else f"c[0] = measure {measured};"


def _statement(name: str, op: Operator) -> str:
    # The grammar wants a point in every real number, which repr leaves out of 1e-05.
    angles = (np.format_float_positional(float(plain(angle)), trim="0") for angle in op.data)
    arguments = "".join(f"({angle})" for angle in angles)
    return f"{name}{arguments} {','.join(f'q[{wire}]' for wire in op.wires)};"

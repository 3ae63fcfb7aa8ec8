"""Running operations on state vectors, and writing Fock states on slots independently."""

import itertools

import numpy as np
import pennylane as qp


def evolve(ops, vector, wires, device="lightning.qubit"):
    """``ops`` applied to ``vector`` on the first of ``wires``, with the others in 0."""
    wires = list(wires)
    first = wires[: len(vector).bit_length() - 1]
    tape = qp.tape.QuantumScript([qp.StatePrep(vector, first), *ops], [qp.state()])
    return qp.execute([tape], qp.device(device, wires=wires))[0]


def block(op, inputs, outputs=None, times=1):
    """``⟨output, 0| op |input, 0⟩`` for the columns of the two, which lie on the first wires."""
    outputs = inputs if outputs is None else outputs
    gates = times * op.gates()
    images = [
        evolve(gates, column, op.wires).reshape(len(outputs), -1)[:, 0] for column in inputs.T
    ]
    return outputs.conj().T @ np.array(images).T


def on_slots(states, count):
    """The columns are ``states``, each summed over its arrangements on ``count`` slots."""
    dimension = 2 ** len(states[0]).bit_length()
    columns = np.zeros((dimension,) * count + (len(states),))
    for n, m in enumerate(states):
        contents = [mode + 1 for mode, many in enumerate(m) for _ in range(many)]
        for order in itertools.permutations(contents + [0] * (count - len(contents))):
            columns[(*order, n)] = 1
    columns = columns.reshape(-1, len(states))
    return columns / np.linalg.norm(columns, axis=0)


def is_one_qubit_gate(op):
    """Whether ``op`` is a named one-qubit gate, under any number of controls."""
    base = op.base if isinstance(op, qp.ops.Controlled) else op
    return isinstance(base, qp.X | qp.Z | qp.H | qp.RY | qp.PhaseShift)

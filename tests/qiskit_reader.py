"""The value of an exported circuit, by Qiskit alone."""

import pytest


def measured_z(text):
    qasm2, aer = pytest.importorskip("qiskit.qasm2"), pytest.importorskip("qiskit_aer")
    circuit = qasm2.loads(text, strict=True)
    assert circuit.count_ops()["measure"] == 1
    (qubit,) = circuit.data.pop().qubits
    circuit.save_probabilities([qubit])
    simulator = aer.AerSimulator(method="statevector", max_parallel_threads=1)
    zero, one = simulator.run(circuit, shots=1).result().data()["probabilities"]
    return zero - one

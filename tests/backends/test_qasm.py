"""Qiskit reads the exported text and simulates it."""

import pennylane as qp
import pytest
import torch
from pennylane.tape import QuantumScript

import pl_kolmogorian as plk
from pl_kolmogorian.backends.qasm import to_qasm
from tests.qiskit_reader import measured_z

TRIAD = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], 1.0)


@pytest.mark.parametrize(
    ("encoding", "cutoff", "coherent"),
    [("ranked", 3, False), ("ranked", 4, True), ("slots", 2, True)],
)
def test_qiskit_gets_the_same_value(encoding, cutoff, coherent):
    program = plk.build(TRIAD, plk.Quantum(cutoff, 1e-2, encoding=encoding, coherent=coherent))
    found = [measured_z(to_qasm(tape, work_wires=2)) for tape in program.tapes]
    assert found == pytest.approx(qp.execute(program.tapes, qp.device("lightning.qubit")), abs=1e-9)
    exact = plk.solve(TRIAD, plk.Fock(cutoff)).value
    assert program.combine(found) == pytest.approx(exact, abs=1e-2)


def test_labels_tiny_angles_traced_angles_and_global_phases():
    angle = torch.tensor(0.7, dtype=torch.float64, requires_grad=True)
    gates = [qp.RX(angle, "b"), qp.GlobalPhase(0.3), qp.CRY(2e-5, ["b", "a"]), qp.CH(["b", "a"])]
    tape = QuantumScript(gates, [qp.expval(qp.Z("a"))])
    (expected,) = qp.execute([tape], qp.device("default.qubit"))
    assert measured_z(to_qasm(tape)) == pytest.approx(expected.item(), abs=1e-12)


@pytest.mark.parametrize(
    "measurements", [[], [qp.expval(qp.X(0))], [qp.probs(0)], [qp.expval(qp.Z(0))] * 2]
)
def test_other_measurements_are_refused(measurements):
    with pytest.raises(plk.ProblemError, match="one expval"):
        to_qasm(QuantumScript([qp.H(0)], measurements))


# Wire 1 is idle, the last wire is not the measured one, and one angle is tiny.
TAPE = QuantumScript(
    [qp.RY(-0.7, 0), qp.H(3), qp.CRY(1.1, [0, 2]), qp.RZ(1e-5, 2), qp.CRX(0.9, [3, 2]), qp.X(2)],
    [qp.expval(qp.Z(2))],
)
(MEAN,) = qp.execute([TAPE], qp.device("default.qubit"))


@pytest.mark.filterwarnings("ignore:This is an experimental native version")
def test_version_3_for_the_reference_parser_and_qiskit():
    import openqasm3
    from qiskit import qasm3, quantum_info

    text = to_qasm(TAPE, version=3)
    tree = openqasm3.parse(text)
    assert (tree.version, len(tree.statements)) == ("3.0", text.count(";") - 1)
    circuit = qasm3.loads_experimental(text)
    (qubit,) = circuit.data.pop().qubits
    zero, one = quantum_info.Statevector(circuit).probabilities([circuit.find_bit(qubit).index])
    assert zero - one == pytest.approx(MEAN, abs=1e-12)


def test_brakets_dialect_runs_on_its_simulator():
    from braket.devices import LocalSimulator
    from braket.ir.openqasm import Program

    def run(source, shots):
        return LocalSimulator().run(Program(source=source), shots=shots).result()

    text = to_qasm(TAPE, version=3, dialect="braket")
    assert run(text, 5).measured_qubits == [2]
    exact = text.replace("c[0] = measure q[2];", "#pragma braket result expectation z(q[2])")
    assert run(exact, 0).values[0] == pytest.approx(MEAN, abs=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"version": 4}, "2 or 3"),
        ({"version": "3"}, "version"),
        ({"dialect": "braket"}, "only OpenQASM 3"),
        ({"version": 3, "dialect": "aws"}, "one of 'standard', 'braket'"),
    ],
)
def test_an_unknown_form_of_qasm_is_refused(options, message):
    with pytest.raises(plk.ProblemError, match=message):
        to_qasm(TAPE, **options)

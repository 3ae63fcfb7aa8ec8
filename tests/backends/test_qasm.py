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

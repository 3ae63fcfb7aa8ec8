"""The operations as a user composes them, and with torch tensors for their inputs."""

from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest
import torch

import pl_kolmogorian as plk
from pl_kolmogorian import circuits
from tests.reference import CASES, TRIAD, TRIAD_NOISE_DERIVATIVES

GRID = plk.lchs_grid(1.0, 1e-4)


def value(noise=1.0, initial=TRIAD.initial, time=1.0, device="lightning.qubit", **options):
    """The triad at cutoff 2, with every operation made inside the QNode."""
    made = []

    @qp.qnode(qp.device(device), interface="torch", **options)
    def circuit():
        slots = circuits.Slots(TRIAD.sde, cutoff=2)
        test = circuits.HadamardTest(
            circuits.ReadoutState(slots, initial, noise=noise),
            circuits.LCHS(slots, GRID, time, 1e-5, noise=noise),
            circuits.ObservableState(slots, TRIAD.observable, noise=noise),
        )
        made.append(test)
        return qp.expval(qp.Z(test.registers["test"]))

    return circuit() * made[0].alpha


def tensor(number):
    return torch.tensor(number, dtype=torch.float64, requires_grad=True)


def test_operands_are_not_applied_twice():
    assert float(value()) == pytest.approx(CASES["triad"].by_cutoff[2], abs=1e-4)


@pytest.mark.parametrize(
    ("device", "diff_method"), [("lightning.qubit", "adjoint"), ("default.qubit", "backprop")]
)
def test_the_noise_derivative_passes_through_the_gates(device, diff_method):
    noise = tensor(1.0)
    value(noise, device=device, diff_method=diff_method).backward()
    assert float(noise.grad) == pytest.approx(TRIAD_NOISE_DERIVATIVES[2], rel=2e-3)


@pytest.mark.parametrize("start", [[0.5, 0.5, 0], [0, 0.4, 0], [0, 0, 0]])
def test_zero_amplitudes_have_the_right_gradient(start):
    def exact(x):
        return plk.solve(replace(TRIAD, initial=x), plk.Fock(2)).value

    initial = tensor(start)
    value(initial=initial).backward()
    expected = [(exact(start + h) - exact(start - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(initial.grad, expected, atol=2e-4)


def test_a_traced_operation_is_valid():
    op = circuits.ObservableValues(tensor([0.3, 0.0, -0.4]))
    assert op.data[0].requires_grad
    assert float(op.alpha.detach()) == pytest.approx(0.5)
    qp.ops.functions.assert_valid(
        qp.ops.functions.bind_new_parameters(op, [op.data[0].detach().numpy()])
    )


def test_a_hadamard_test_of_any_operations_keeps_global_phases():
    left, right = qp.StatePrep([0.6, 0.8j], "a"), qp.Rot(0.1, 0.2, 0.3, "b")
    unitary = qp.prod(qp.QFT(["a", "b"]), qp.GlobalPhase(0.4), qp.adjoint(qp.SX("a")))
    test = circuits.HadamardTest(left, unitary, right, wire="t")
    tape = qp.tape.QuantumScript([test], [qp.expval(qp.Z("t"))])
    bra = np.kron([0.6, 0.8j], [1, 0]).conj()
    ket = (unitary.matrix(["a", "b"]) @ right.matrix(["a", "b"]))[:, 0]
    assert qp.execute([tape], qp.device("default.qubit"))[0] == pytest.approx((bra @ ket).real)


SLOTS = circuits.Slots(TRIAD.sde, cutoff=2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: circuits.SlotsDrift(SLOTS, wires=[0, 1]), "wires: SlotsDrift needs 9 wires"),
        (lambda: circuits.Walk([[0, 1], [0, 0]]), "encoding must be of a Hermitian"),
        (lambda: circuits.LCHS(SLOTS, GRID, 2.0, 1e-3), "grid has a spread of 1,.* need 2"),
        (lambda: circuits.LCHS(SLOTS, GRID, -1.0, 1e-3), "time"),
        (lambda: circuits.ReadoutState(SLOTS, [1, 2]), "initial"),
        (lambda: circuits.ReadoutState(SLOTS, [1, 2, 3], noise=tensor(-1.0)), "noise"),
        (lambda: circuits.DriftValues([[0, 1, 3]], [1.0], 3), "indices: index 3"),
        (lambda: circuits.DriftPositions([[0, 1, 2]] * 2, 3), "twice"),
        (lambda: circuits.HadamardTest(qp.X(0), qp.X(0), qp.X(0), wire=0), "already in use"),
        (lambda: circuits.HadamardTest(qp.X(0), qp.BitFlip(0.1, 0), qp.X(0)), "decomposes"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(plk.ProblemError, match=message):
        make()

"""Whole templates, as a vector and on bit planes, against two independent simulators."""

import gc
import math
import weakref

import numpy as np
import pennylane as qp
import pytest
import torch
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from pl_kolmogorian.backends.sparse import SparseDevice, device, listing, state
from pl_kolmogorian.circuits.gates.builder import Builder
from pl_kolmogorian.circuits.gates.gate import Value
from pl_kolmogorian.circuits.gates.template import Template
from pl_kolmogorian.learning.tensors import DoubleFloats
from pl_kolmogorian.numerics import threads

#: The basis states at which a state becomes a vector: at once, on the way, and never.
SWITCHES = (0.0, 4.0, math.inf)


class Random(Template):
    """Gates of each kind, and repeated, inverted and controlled calls, with shared angles."""

    def __init__(self, seed, width, angles, depth=1):
        rng, builder = np.random.default_rng(seed), Builder()
        builder.take(width)
        values = builder.values(angles)
        inner = Random(seed + 1, width - 1, angles[1:], depth - 1) if depth else None
        for wire in range(width):
            builder.ry(values[wire % len(values)], wire)
        for _ in range(8):
            target, *others = rng.permutation(width).tolist()
            controls = tuple((wire, int(rng.integers(2))) for wire in others[: rng.integers(3)])
            factor, parameter = values[rng.integers(len(values))]
            angle = Value(factor * rng.normal(), parameter if rng.random() < 0.8 else None)
            kind = int(rng.integers(7 if inner else 5))
            if kind < 3:
                (builder.x, builder.h, builder.set)[kind](target, controls)
            elif kind == 3:
                builder.ry(angle, target, controls)
            elif kind == 4:
                builder.phase(angle, controls)
            else:
                call = builder.include(inner, others).controlled(((target, 0),) * (kind == 6))
                builder.steps += [call.inverse() if rng.random() < 0.5 else call] * 2
        self._finish(builder)


def traced(seed, count=4):
    return torch.tensor(np.random.default_rng(seed).uniform(-3, 3, count), requires_grad=True)


def run(ops, measurements, name, diff_method=None, wires=None):
    tape = qp.tape.QuantumScript(ops, measurements)
    return qp.execute([tape], qp.device(name, wires=wires), diff_method)[0]


def switch_at(patch, size):
    patch.setattr(state, "break_even", lambda *_: (size, 0.0))


@settings(max_examples=12, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(st.integers(0, 2**30), st.integers(3, 6), st.integers(0, 2), st.permutations(range(6)))
def test_states_and_gradients_agree_with_lightning_and_default_qubit(seed, width, depth, labels):
    angles, z = traced(seed), [qp.expval(qp.Z(labels[0]) @ qp.X(labels[1]))]
    op = Random(seed, width, angles, min(depth, width - 2)).map_wires(dict(enumerate(labels)))
    gates = op.gates()
    with torch.no_grad():
        vectors = [
            run(gates, [qp.state()], f"{n}.qubit", wires=6) for n in ("lightning", "default")
        ]
    with DoubleFloats():  # Lightning answers in Python floats.
        gradients = [
            torch.autograd.grad(run(gates, z, name, method, 6), angles, retain_graph=True)[0]
            for name, method in (("lightning.qubit", "adjoint"), ("default.qubit", "backprop"))
        ]
    for size in SWITCHES:
        with pytest.MonkeyPatch.context() as patch:
            switch_at(patch, size)
            vector = run([op], [qp.state()], SparseDevice.name, wires=6).detach()
            mean = run([op], z, SparseDevice.name, "adjoint", 6)
            (gradient,) = torch.autograd.grad(mean, angles, retain_graph=True)
        for expected, slope in zip(vectors, gradients, strict=True):
            np.testing.assert_allclose(vector, expected, atol=1e-12)
            np.testing.assert_allclose(gradient, slope, atol=1e-11)


@pytest.mark.parametrize("size", SWITCHES)
def test_every_measurement_and_pennylanes_own_gates_have_gradients(size, monkeypatch):
    switch_at(monkeypatch, size)
    hermitian = qp.Hermitian(np.array([[1, 2j], [-2j, 0]]), 3)
    measurements = [
        qp.expval(0.3 * qp.X(1) @ qp.Y(2) - qp.Z(0) + 2 * qp.I(0)),
        qp.expval(qp.H(1) + hermitian),
        qp.var(hermitian),
        qp.probs([3, 0]),
        qp.probs(op=qp.Y(2)),
        qp.state(),
    ]
    found = []
    for name, method in ((SparseDevice.name, "adjoint"), ("default.qubit", "backprop")):
        angles, rng = traced(0), np.random.default_rng(0)
        op = Random(3, 3, angles, 0)
        ops = [qp.Rot(*angles[:3], 3), qp.T(3), op, qp.ctrl(op, 3, 0), qp.CRX(angles[3], [0, 3])]
        ops += [qp.adjoint(op), op, qp.IsingXY(angles[0], [1, 3]), qp.CRY(angles[1], [2, 0])]
        if method == "backprop":
            ops = qp.tape.QuantumScript(ops)
            [ops], _ = qp.devices.preprocess.decompose(
                ops, lambda each: not isinstance(getattr(each, "base", each), Template)
            )
        results = run(list(ops), measurements, name, method, 4)
        weights = [torch.tensor(rng.normal(size=(*each.shape, 2)) @ [1, 1j]) for each in results]
        loss = sum(
            (weight * each).real.sum() for weight, each in zip(weights, results, strict=True)
        )
        found.append(torch.autograd.grad(loss, angles)[0])
    np.testing.assert_allclose(*found, atol=1e-11)


def test_autograd_jax_and_the_jacobian_agree_with_torch():
    angles = traced(1)
    op, z = Random(1, 4, angles), qp.expval(qp.Z(0))
    numbers = op.data[0].detach().numpy()

    def single(vector):
        with qp.QueuingManager.stop_recording():
            return qp.ops.functions.bind_new_parameters(op, [vector])

    @qp.qnode(SparseDevice(), diff_method="adjoint")
    def mean(vector):
        qp.apply(single(vector))
        return qp.apply(z)

    expected = torch.autograd.functional.jacobian(mean, torch.tensor(numbers))
    assert expected.abs().max() > 0.1
    found = [qp.grad(mean)(qp.numpy.array(numbers))]
    found.append(SparseDevice().compute_derivatives(qp.tape.QuantumScript([single(numbers)], [z])))
    np.testing.assert_allclose(found, [expected] * 2, atol=1e-12)
    jax = pytest.importorskip("jax")
    for derivative in (jax.grad(mean), jax.jit(jax.grad(mean)), jax.jacobian(mean)):
        np.testing.assert_allclose(derivative(jax.numpy.array(numbers)), expected, atol=1e-5)


def test_a_kept_state_serves_only_its_own_angles():
    op, sparse, z = Random(2, 4, traced(2)), SparseDevice(), [qp.expval(qp.Z(1))]
    vectors = [(op.data[0] + shift).detach().requires_grad_() for shift in (0, 1)]
    ops = [qp.ops.functions.bind_new_parameters(op, [vector]) for vector in vectors]
    means = [qp.execute([qp.tape.QuantumScript([each], z)], sparse, "adjoint")[0] for each in ops]
    for each, vector, mean in zip(ops, vectors, means, strict=True):
        (expected,) = torch.autograd.grad(run(each.gates(), z, "default.qubit", "backprop"), vector)
        np.testing.assert_allclose(torch.autograd.grad(mean, vector)[0], expected, atol=1e-12)


def test_a_gradient_on_hundreds_of_wires():
    angle = torch.tensor(0.7, dtype=float, requires_grad=True)
    ops = [qp.RY(angle, 0), *(qp.CNOT([0, n]) for n in range(1, 200)), qp.PhaseShift(angle, 150)]
    mean = run(ops, [qp.expval(qp.prod(*map(qp.X, range(200))))], SparseDevice.name, "adjoint")
    assert torch.autograd.grad(mean, angle)[0].item() == pytest.approx(np.cos(1.4))


def test_what_the_adjoint_method_cannot_do_is_refused():
    angle = torch.tensor(0.7, requires_grad=True)
    with pytest.raises(qp.exceptions.QuantumFunctionError, match="does not support adjoint"):
        run([qp.RY(angle, 0)], [qp.purity(0)], SparseDevice.name, "adjoint")
    with pytest.raises(qp.exceptions.DeviceError, match="cannot train"):
        run([qp.H(0)], [qp.expval(angle * qp.X(0))], SparseDevice.name, "adjoint").backward()
    with pytest.raises(qp.exceptions.DeviceError, match="not finite"):
        run([Random(0, 3, traced(0) * np.nan)], [qp.state()], SparseDevice.name)


def test_a_full_state_becomes_a_vector_and_a_thin_one_does_not():
    full = Random(0, 8, traced(0).detach().numpy())
    thin = [qp.H(0), *(qp.CNOT([0, n]) for n in range(1, 16))]
    with qp.Tracker(sparse := SparseDevice()) as tracker:
        sparse.execute(
            [qp.tape.QuantumScript(ops, [qp.probs(0)]) for ops in ([full, qp.I(8)], thin)]
        )
    assert tracker.history["peak_amplitudes"] == [2**9, 2]


def test_a_routine_is_read_once_and_then_let_go(monkeypatch):
    read, listing_of = [], listing.listing_of
    monkeypatch.setattr(listing, "listing_of", lambda gates: read.append(1) or listing_of(gates))
    op = Random(0, 4, traced(0))
    first = run([op], [qp.state()], SparseDevice.name).detach()
    count, routine = len(read), weakref.ref(op.routine)
    op = qp.ops.functions.bind_new_parameters(op, [op.data[0] + 1])
    assert not torch.allclose(run([op], [qp.state()], SparseDevice.name), first)
    assert len(read) == count > 0
    del op
    gc.collect()
    assert routine() is None


def test_a_batch_gives_the_same_bits_on_any_number_of_cores(monkeypatch):
    ops = [Random(seed, 5, traced(seed).detach().numpy()) for seed in range(7)]
    tapes, found = [qp.tape.QuantumScript([op], [qp.state()]) for op in ops], []
    for count, free in ((1, 2**30), (3, 2**30), (3, 2**14)):
        for module in (threads, device):
            monkeypatch.setattr(module, "cores", lambda count=count: count)
        # The last leaves a thread too little, so that each circuit runs again alone.
        monkeypatch.setattr("pl_kolmogorian.numerics.memory.available", lambda free=free: free)
        found.append(SparseDevice().execute(tapes))
    np.testing.assert_array_equal(found[0], found[1])
    np.testing.assert_array_equal(found[0], found[2])

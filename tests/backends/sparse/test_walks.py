"""The steps of a walk, taken together, against lightning's gate by gate."""

import numpy as np
import pennylane as qp
import pytest

from pl_kolmogorian.backends.sparse import SparseDevice, state
from pl_kolmogorian.circuits import HadamardTest, HamiltonianSimulation, Walk
from pl_kolmogorian.circuits.algorithms.block_encoding import Generator
from pl_kolmogorian.circuits.gates.builder import Builder
from pl_kolmogorian.circuits.gates.template import Template, after
from pl_kolmogorian.models.numbering import Consecutive
from tests.circuits.slots.test_terms_as_gates import Random


class Gates(Template):
    def __init__(self, builder):
        self._finish(builder)


class Scrambled(Generator):
    """``W† M W`` for random gates ``W``. Wire 1 only controls them, and wire 2 is left alone."""

    def __init__(self, seed, angle=None):
        rng, inner = np.random.default_rng(seed), Builder()
        inner.take(3, "state"), inner.take(4, "ancilla")
        for _ in range(25):
            target = int(rng.choice([0, 3, 4, 5, 6]))
            control = int(rng.choice([wire for wire in (0, 1, 3, 4, 5, 6) if wire != target]))
            inner.ry(rng.normal(), target, ((control, 1),))
            inner.phase(rng.normal(), ((control, 0), (target, 1)))
            inner.x(target, ((control, 0),))
        if angle is not None:
            inner.ry(angle, 3)
        builder = after(Gates(inner))
        with builder.undoing(0):
            builder.x(3, ((1, 1),))
        self._finish(builder)


@pytest.fixture
def taken(monkeypatch):
    """Whether each walk was taken together, however small the state is."""
    outcomes, walked = [], state.SparseState._walked
    monkeypatch.setattr(state, "_LEAST_WALKING", 1)
    monkeypatch.setattr(
        state.SparseState, "_walked", lambda *each: outcomes.append(walked(*each)) or outcomes[-1]
    )
    return outcomes


def assert_as_lightning(ops):
    """From a state that has junk on every ancilla."""
    wires = range(1 + max(max(op.wires) for op in ops))
    start = np.random.default_rng(0).normal(size=(2 ** len(wires), 2)) @ [1, 1j]
    first = qp.StatePrep(start, wires, normalize=True)
    ours, theirs = (
        qp.execute([qp.tape.QuantumScript([first, *ops], [qp.state()])], device)[0]
        for device in (SparseDevice(wires), qp.device("lightning.qubit", wires=wires))
    )
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-12)


def test_simulations_in_a_row_on_the_slots(taken):
    terms = [Random([(2, 1), (0, 1)], Consecutive(1), 2, seed) for seed in (0, 1)]
    made = [HamiltonianSimulation(each.generator(0.5, 2.0), 0.5, 1e-3) for each in terms]
    assert_as_lightning(made)
    assert taken == [True, True]


@pytest.mark.parametrize("seed", range(2))
def test_folded_inverted_and_controlled(taken, seed):
    simulation = HamiltonianSimulation(Scrambled(seed), 2.0, 1e-4)
    test = HadamardTest(qp.H(0), simulation, qp.RY(0.4, 1))
    assert_as_lightning([test, qp.adjoint(simulation), qp.ctrl(simulation, 8, control_values=0)])
    assert taken == [True] * 3


@pytest.mark.parametrize(
    ("between", "is_taken"),
    [
        ([qp.RX(0.3, 7), qp.CRY(0.2, [1, 7]), qp.CNOT([7, 2])], True),
        ([qp.RX(0.3, 1)], False),
        ([qp.CRY(0.3, [0, 7])], False),
        ([qp.CZ([0, 4])], False),
        ([qp.H(wire) for wire in (2, 7, 8)], False),
    ],
)
def test_only_gates_that_commute_with_the_routine_may_come_between(taken, between, is_taken):
    assert_as_lightning([Walk(Scrambled(2)), *between] * 7)
    assert taken == [is_taken]


def test_a_walk_that_has_no_room_goes_gate_by_gate(taken):
    tape = qp.tape.QuantumScript([Walk(Scrambled(2)), qp.H(7)] * 8, [qp.probs(range(8))])
    roomy, tight = (SparseDevice(memory_limit=each).execute(tape) for each in (None, 9_000))
    np.testing.assert_allclose(tight, roomy, atol=1e-13)
    assert taken == [True, False]


def test_the_adjoint_method_follows_it(taken):
    def mean(angle):
        qp.H(1)
        HamiltonianSimulation(Scrambled(0, angle), 2.0, 1e-4)
        return qp.expval(qp.Z(0))

    node = qp.QNode(mean, SparseDevice(), diff_method="adjoint")
    slope = qp.grad(node)(qp.numpy.array(0.3))
    assert set(taken) == {True}
    assert slope == pytest.approx((node(0.3 + 1e-5) - node(0.3 - 1e-5)) / 2e-5, abs=1e-8)
    assert abs(slope) > 1e-3

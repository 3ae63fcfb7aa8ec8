"""Each operation's declared cost is that of its gates."""

import math

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pl_kolmogorian as plk
from pl_kolmogorian import circuits
from pl_kolmogorian.circuits import arithmetic, multiset
from pl_kolmogorian.circuits.gates import loading
from pl_kolmogorian.circuits.gates.builder import Builder
from pl_kolmogorian.circuits.gates.costs import Price, Tally
from pl_kolmogorian.circuits.gates.template import Template
from tests.circuits.test_every_operation import CASES, CUTOFF, SDE, START, case
from tests.gate_counts import counted, declared


def assert_declares_its_gates(op):
    assert declared(op.cost()) == counted(op)


@pytest.mark.parametrize("name", CASES)
def test_every_operation(name):
    op = case(name).op
    assert op.cost().num_wires == len(op.wires)
    for form in (op, op.adjoint(), op.controlled(["a", "b"], [0, 1])):
        assert_declares_its_gates(form)


def test_the_multiset_operations():
    layout = multiset.Multiset(SDE, CUTOFF)
    for op in (
        multiset.MultisetDrift(layout),
        multiset.MultisetDamping(layout),
        multiset.MultisetGenerator(layout, [0.2, 0.5, 0.9]),
        multiset.MultisetReadout(layout, START),
        multiset.MultisetObservable(layout, plk.Monomial({0: 2})),
    ):
        assert_declares_its_gates(op)


def test_the_arithmetic_oracles():
    ring = arithmetic.ring_oracles(6, plk.models.lorenz96(6).stencil, 1.0, 1.0)
    for oracles in (ring, arithmetic.euler_bardina_oracles(3, precision=6)):
        for op in (oracles.drift_values, oracles.drift_positions, oracles.damping_rotation):
            assert_declares_its_gates(op)


class Loaded(Template):
    def __init__(self, bits, keys, amplitudes, rows=None, row_bits=0):
        builder = Builder()
        loading.load(builder, builder.take(bits), keys, amplitudes, builder.take(row_bits), rows)
        self._finish(builder)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.dictionaries(
        st.tuples(st.integers(0, 15), st.integers(0, 15)),
        st.sampled_from([0.0, 1.0, -1.0, 0.3, -2.0, 1e-200]),
        max_size=24,
    ),
    st.sampled_from([0, 66]),
    st.integers(0, 4),
)
def test_any_table(table, shift, row_bits):
    table = {(row % 2**row_bits, key): value for (row, key), value in table.items()}
    rows, keys = [row for row, _ in table], [key << shift | key for _, key in table]
    op = Loaded(4 + shift, keys, np.array(list(table.values())), rows, row_bits)
    assert op.routine.size == len(op.routine.steps)
    for form in (op, op.adjoint().controlled("a"), op.controlled(["a", "b"])):
        assert_declares_its_gates(form)


@pytest.mark.parametrize("size", [1, 2, 3, 8, 13, 100])
def test_a_dense_table_by_formula(size):
    op = Loaded(7, range(size), np.ones(size))
    assert loading.count_dense_load(size) == op.routine.tally


def test_a_table_is_counted_without_being_written(monkeypatch):
    monkeypatch.delattr(loading, "_write")
    op = plk.block_encoding(plk.models.euler_bardina(12), particles=3, oracles="table")
    assert op.cost().rotations > 4 * 54_000


def test_a_table_too_large_to_write_is_refused(monkeypatch):
    op = circuits.ObservableValues(np.ones(10**5))
    monkeypatch.setattr("pl_kolmogorian.numerics.memory.available", lambda: 2**25)
    with pytest.raises(plk.TooLargeError, match=r"A table of 100,0.. gates"):
        op.gates()


def test_t_gates_are_the_estimators():
    tally = 10 * Tally.of(Price(3)) + Tally.of(Price(0, 14, 2))
    cost = circuits.Cost(4, tally, 1e-6)
    assert cost.t_gates == 4 * 30 + 14 * round(1.149 * math.log2(1e6) + 9.2) + 2
    both = qp.estimator.estimate(cost.add_series(qp.estimator.Toffoli()))
    assert both.gate_counts["Toffoli"] == 31


def test_the_estimator_on_a_qnode_gathers_the_controls_of_each_gate_anew():
    op = circuits.SlotsDrift(circuits.Slots(plk.models.triad(), 2))

    def toffolis(*queued):
        @qp.qnode(qp.device("default.qubit"))
        def circuit():
            for each in queued:
                each.queue()
            return qp.state()

        return qp.estimator.estimate(circuit)().gate_counts.get("Toffoli", 0)

    assert toffolis(op) == sum(map(toffolis, op.gates())) > toffolis(op.cost())
    # With the ANDs shared, the estimator still pays to clear each, which a measurement does here.
    assert toffolis(op.fault_tolerant()) == 2 * toffolis(op.cost()) == 2 * op.cost().toffolis

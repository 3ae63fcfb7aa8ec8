"""The circuit that is counted, with its temporary ANDs, acts as the one that simulators run."""

import itertools
import math

import numpy as np
import pennylane as qp
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian import circuits
from pl_kolmogorian.circuits.gates.builder import Builder, equals
from pl_kolmogorian.circuits.gates.routine import Call
from pl_kolmogorian.circuits.gates.template import Template
from pl_kolmogorian.circuits.oracles.arithmetic import integers
from pl_kolmogorian.circuits.oracles.arithmetic.flow import euler_bardina_oracles
from tests.circuits.running import evolve
from tests.circuits.test_every_operation import CASES, case, random_state
from tests.gate_counts import counted, declared
from tests.reference import TRIAD

DEVICE = qp.device("kolmogorian.sparse")


@pytest.mark.parametrize("name", CASES)
def test_the_unitary_form_on_any_input(name):
    op, rng = case(name).op, np.random.default_rng(0)
    start = {int(key): rng.normal() / 3 for key in rng.integers(2 ** len(op.wires), size=6)}
    found, expected = (
        DEVICE.simulate([form], start, op.wires).to_dict(op.wires)
        for form in (op.fault_tolerant(), op)
    )
    assert all(abs(found.get(key, 0) - expected.get(key, 0)) < 1e-11 for key in {*found, *expected})


SMALL = {
    "an adder": lambda: integers.Add(2, 4, True, False),
    "a controlled adder": lambda: integers.Add(2, 2, False, True),
    "a comparison": lambda: integers.Compare(2),
    "a lookup": lambda: integers.Lookup(3, 2, (1, 2, 3, 0, 1)),
    "a state": lambda: circuits.ObservableValues([0.3, -0.2, 0.5, 0.1, 0.7]).controlled([3], [0]),
}


@pytest.mark.parametrize("name", SMALL)
def test_the_measured_form_for_every_outcome(name):
    op = SMALL[name]()
    gates, wires = op.measured_gates(), op.fault_tolerant().wires
    measurements = [gate for gate in gates if isinstance(gate, qp.ops.MidMeasure)]
    assert len(measurements) == sum(len(g.wires) == 3 for g in gates) == op.cost().toffolis > 0
    start, zeros = random_state(len(op.wires)), np.eye(2 ** (len(wires) - len(op.wires)))[0]
    expected = np.kron(evolve([op], start, op.wires), zeros)
    for outcomes in itertools.product([0, 1], repeat=len(measurements)):
        seen = dict(zip(measurements, outcomes, strict=True))
        state = np.kron(start, zeros).reshape((2,) * len(wires))
        for gate in gates:
            if isinstance(gate, qp.ops.MidMeasure):
                assert gate.reset
                # Each outcome has a chance of one half, and leaves the wire in 0.
                kept = math.sqrt(2) * state.take(seen[gate], gate.wires[0])
                state = np.stack([kept, 0 * kept], gate.wires[0])
            elif not isinstance(gate, qp.ops.Conditional):
                state = qp.devices.qubit.apply_operation(gate, state)
            elif gate.meas_val.concretize(seen):
                state = qp.devices.qubit.apply_operation(gate.base, state)
        np.testing.assert_allclose(state.ravel(), expected, atol=1e-12)


def test_the_measured_form_runs_in_a_qnode():
    @qp.qnode(qp.device("default.qubit"))
    def circuit(measured):
        for wire in range(4):
            qp.RY(1.0 + wire, wire)
        op = integers.Add(2, 2, False, False)
        if measured:
            op.measured_gates()
        return qp.expval(qp.X(0) @ qp.X(2))

    assert circuit(True) == pytest.approx(circuit(False))


def test_every_and_is_written_on_zero_and_cleared_whatever_the_input():
    """Between queries the ancillas hold junk, and a measurement must still clear each AND."""
    op = euler_bardina_oracles(3, precision=6).drift_values.controlled("signal").fault_tolerant()
    rng, everyone, held = np.random.default_rng(0), 2**62 - 1, set()
    work = op.routine.registers["gathering"]
    bits = [0 if n in work else int(rng.integers(everyone)) for n in range(len(op.wires))]

    def run(routine, labels):
        for step in routine.steps:
            if isinstance(step, Call):
                run(step.routine, [labels[wire] for wire in step.wires])
            elif step.kind != "phase":
                # A rotation may take each state either way.
                chosen = everyone if step.kind == "X" else int(rng.integers(everyone))
                for wire, value in step.controls:
                    chosen &= bits[labels[wire]] if value else ~bits[labels[wire]]
                target = labels[step.target]
                if len(step.controls) == 2:
                    assert bits[target] == (chosen if target in held else 0)
                    held.symmetric_difference_update({target})
                bits[target] ^= chosen

    run(op.routine, range(len(op.wires)))
    assert not held
    assert not any(bits[wire] for wire in work)


class Flip(Template):
    def __init__(self, controls):
        builder = Builder()
        builder.x(builder.take(1)[0], equals(builder.take(controls), 5))
        self._finish(builder)


@pytest.mark.parametrize(("controls", "toffolis", "work"), [(128, 127, 127), (700, 1373, 52)])
def test_very_many_controls_take_few_work_qubits(controls, toffolis, work):
    op = Flip(controls)
    assert declared(op.cost()) == counted(op) == (toffolis, 0, 0, work)
    others = {5 ^ 1 << place: 0.01 for place in range(controls)}
    state = DEVICE.simulate([op.fault_tolerant()], {5: 0.5, **others}, op.wires)
    assert state.to_dict(op.wires) == {5 + 2**controls: 0.5, **others}


@pytest.mark.parametrize("encoding", ["slots", "multiset"])
def test_a_whole_counted_circuit_gives_the_value(encoding):
    program = plk.build(TRIAD, plk.Quantum(2, 1e-2, encoding=encoding))
    (test,), (tape,) = program.operations, program.tapes
    means = qp.execute([tape.copy(operations=[test.fault_tolerant()])], DEVICE)
    assert program.combine(means) == pytest.approx(plk.solve(TRIAD, plk.Fock(2)).value, abs=1e-2)

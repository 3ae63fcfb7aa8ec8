"""Objects that release 0.1.0 pickled. They hold the triad from (0.5, 0.5, 0) to t = 1."""

import pickle
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest

import pl_kolmogorian as plk
from tests.circuits.running import block, on_slots
from tests.reference import TRIAD
from tests.systems import kept_states

AT_CUTOFF = {2: -0.08175670224, 3: -0.06473846361}


def loaded(name):
    return pickle.loads((Path(__file__).parent / f"{name}.pickle").read_bytes())


def test_problems_and_methods():
    assert plk.solve(loaded("problem"), loaded("fock")).value == pytest.approx(AT_CUTOFF[3])
    assert plk.solve(TRIAD, loaded("quantum")).value == pytest.approx(AT_CUTOFF[2], abs=1e-2)
    assert loaded("mc") == plk.MonteCarlo(100, 0)
    assert plk.solve(loaded("flow"), plk.Fock(particles=3)).value == pytest.approx(0.03419374)
    x = np.arange(8.0)
    np.testing.assert_array_equal(loaded("ring").drift(x), plk.models.lorenz96(8).drift(x))
    assert loaded("velocity") == plk.models.euler_bardina(2).velocity_at([0.1, 0.2], 0)


def test_results_and_counts():
    result = loaded("result")
    assert (result.value, result.frame) == (pytest.approx(AT_CUTOFF[2], abs=1e-2), None)
    assert "qubits" in str(result)
    counted = loaded("resources")
    assert counted.cost.toffolis == counted.toffolis > 0
    assert sum(part.toffolis for part in counted.parts.values()) == counted.toffolis
    assert "Toffolis" in str(counted)
    assert loaded("grid").error_bound <= 1e-2


@pytest.mark.parametrize(("name", "cutoff"), [("program", 2), ("ranked", 3)])
def test_programs(name, cutoff):
    program = loaded(name)
    value = program.combine(qp.execute(program.tapes, qp.device("lightning.qubit")))
    assert value == pytest.approx(AT_CUTOFF[cutoff], abs=1e-2)


def test_an_amplitude_program():
    program = loaded("amplitude")
    means = qp.execute(program.tapes, qp.device("lightning.qubit", seed=0))
    assert program.combine(means) == pytest.approx(AT_CUTOFF[2], abs=0.1)


def test_operators_and_layouts():
    assert (loaded("kolmogorian").matrix() != plk.Kolmogorian(TRIAD.sde, 2).matrix()).nnz == 0
    fresh = plk.block_encoding(TRIAD.sde, 2)
    # They keep the gates of their release, and encode the same operator.
    states = on_slots(kept_states(TRIAD.sde, 2), 2)
    expected = fresh.alpha * block(fresh, states, np.eye(16))
    assert np.abs(expected).max() > 0.1
    for op in (loaded("block"), plk.circuits.SlotsDrift(loaded("slots"))):
        np.testing.assert_allclose(op.alpha * block(op, states, np.eye(16)), expected, atol=1e-12)


@pytest.mark.parametrize(("name", "cutoff"), [("fock_layer", 3), ("circuit_layer", 2)])
def test_whole_layers(name, cutoff):
    layer = loaded(name)
    (value := layer()).backward()
    assert value.item() == pytest.approx(AT_CUTOFF[cutoff], abs=1e-2)
    assert layer.log_noise.grad > 0

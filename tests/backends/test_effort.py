"""Work that would take hours says so first. Warnings are errors here, so none of it is done."""

from dataclasses import replace

import pennylane as qp
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.backends import measure
from pl_kolmogorian.backends.sparse import state
from pl_kolmogorian.circuits.encodings.multiset import registers as weights
from pl_kolmogorian.circuits.encodings.multiset import states
from pl_kolmogorian.circuits.encodings.ranked import formulas
from pl_kolmogorian.methods import qdrift
from pl_kolmogorian.numerics import memory
from tests.reference import TRIAD

HOURS = r"will take about \S+ (hours?|days|years)"


def started(*_):
    pytest.fail("the work started without a warning")


@pytest.fixture(autouse=True)
def a_large_machine(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 2**50)


@pytest.mark.parametrize(
    "method",
    [
        plk.Quantum(7, device="lightning.qubit"),
        plk.Quantum(5, device="default.qubit"),
        plk.Quantum(3, device="default.mixed"),
        plk.Quantum(5, device="qiskit.aer"),
        plk.Quantum(5, device="braket.local.qubit"),
        plk.Quantum(3, device="ibm.fake", force=True),
        # Seconds for each run, but it takes 100,000 shots in one.
        plk.Quantum(3, device=qp.device("lightning.qubit"), shots=9 * 10**10),
    ],
    ids=range(7),
)
def test_a_long_simulation(method, monkeypatch):
    monkeypatch.setattr(measure, "lower_for", started)
    with pytest.raises(RuntimeWarning, match=rf"gates on \d+ qubits with .* {HOURS}"):
        plk.solve(TRIAD, method)


def test_a_product_formula_over_many_oscillations(monkeypatch):
    monkeypatch.setattr(measure, "lower_for", started)
    turning = {(2, 1): 3e4, (1, 2): -3e4, (0, 1): 2e4, (1, 0): -2e4}
    problem = replace(TRIAD, sde=plk.QuadraticSDE({}, 1.0, size=3, linear=turning))
    with pytest.raises(RuntimeWarning, match=HOURS):
        plk.solve(problem, plk.Quantum(particles=1, encoding="ranked", device="braket.local.qubit"))


def test_the_search_for_a_formula_on_many_states_and_nodes(monkeypatch):
    monkeypatch.setattr(formulas, "error_bound", started)
    problem = replace(TRIAD, time=8.0, initial=[2.0, 2.0, 0.0])
    with pytest.raises(RuntimeWarning, match=f"product formula .* {HOURS}"):
        plk.resources(problem, plk.Quantum(particles=26, encoding="ranked", grid="low-somma"))


def test_the_sparse_device_extrapolates_from_its_first_gates(monkeypatch):
    monkeypatch.setattr(state, "_FORESEEN_AFTER", (1,))
    gates = [*map(qp.H, range(20)), *[qp.RY(0.1, 0)] * 2_000_000]
    with pytest.raises(RuntimeWarning, match=f"1,048,576 amplitudes {HOURS}"):
        qp.device("kolmogorian.sparse").simulate(gates)


def test_multisets_weights_at_hundreds_of_particles(monkeypatch):
    monkeypatch.setattr(weights, "_transitions", started)
    with pytest.raises(RuntimeWarning, match=f"250 particles {HOURS}"):
        plk.resources(TRIAD, plk.Quantum(particles=250, encoding="multiset"))


def test_multisets_readout_of_a_dense_start(monkeypatch):
    monkeypatch.setattr(states, "fill_sorted", started)
    flow = plk.models.euler_bardina(12)
    problem = plk.Problem(flow, plk.Monomial({1: 1}), [1e-3] * flow.size, 1.0)
    with pytest.raises(RuntimeWarning, match=f"220 modes {HOURS}"):
        plk.resources(problem, plk.Quantum(particles=900, encoding="multiset"))


def test_qdrift_with_given_steps(monkeypatch):
    monkeypatch.setattr(qdrift, "sampled_means", started)
    with pytest.raises(RuntimeWarning, match=f"1,500,000,000,000 rotations in all, {HOURS}"):
        plk.solve(TRIAD, plk.QDrift(1000, steps=10**9))

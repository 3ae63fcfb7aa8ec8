"""A state that is cut into halves for the cores, shrunk to a few wires."""

import numpy as np
import pennylane as qp
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.backends.sparse import SparseDevice, state
from pl_kolmogorian.numerics import threads

WIRES = range(12)


def circuit(seed):
    """Stretches of gates that each target a few wires, under any control, and are partly undone."""
    rng, gates = np.random.default_rng(seed), [qp.H(wire) for wire in WIRES[:11]]
    for _ in range(6):
        targets = rng.choice(12, 5, replace=False).tolist()
        for _ in range(40):
            target, angle = targets[rng.integers(5)], rng.normal()
            gate = [qp.RY(angle, target), qp.X(target), qp.PhaseShift(angle, target)]
            gates.append(qp.ctrl(gate[rng.integers(3)], int(target + rng.integers(1, 12)) % 12))
    return gates + [qp.adjoint(gate) for gate in gates[:-60:-1]]


def simulate(gates, **options):
    return SparseDevice(12, **options).simulate(gates)


@pytest.fixture
def cuts(monkeypatch):
    """Call it to have small states cut. It returns the list of the cuts that are then made."""
    made, best_cut = [], state.best_cut

    def recorded(*arguments):
        cut = best_cut(*arguments)
        made.extend([cut] if cut else [])
        return cut

    def start():
        monkeypatch.setattr(state, "_LEAST_STATES", 100)
        monkeypatch.setattr(state, "best_cut", recorded)
        return made

    return start


@pytest.mark.parametrize("seed", range(4))
def test_halves_give_the_same_amplitudes_on_any_number_of_cores(seed, cuts, monkeypatch):
    gates = circuit(seed)
    whole, made, found = simulate(gates), cuts(), []
    for count in (1, 2, 5):
        monkeypatch.setattr(threads, "cores", lambda count=count: count)
        cut = simulate(gates)
        assert (cut.to_dict(), cut.peak) == (whole.to_dict(), whole.peak)
        found.append((cut.values(), cut.dropped, cut.error))
    assert len(made) > 6
    assert found[0] == found[1] == found[2]


@pytest.mark.filterwarnings("ignore:.*dropped a weight")
def test_the_error_still_bounds_what_halves_drop(cuts):
    gates = circuit(0)
    exact, whole = simulate(gates).to_dict(), simulate(gates, threshold=1e-3)
    made, cut = cuts(), simulate(gates, threshold=1e-3)
    found = cut.to_dict()
    distance = np.linalg.norm([exact.get(n, 0) - found.get(n, 0) for n in range(2**12)])
    assert made
    assert 0 < distance <= cut.error <= whole.error * (1 + 1e-12)
    assert cut.dropped == pytest.approx(whole.dropped, rel=1e-12)


def test_seeded_samples_do_not_depend_on_the_size_at_which_states_are_cut(cuts):
    tape = qp.tape.QuantumScript(circuit(0), [qp.sample(wires=WIRES)], shots=50)
    whole = SparseDevice(12, seed=0).execute(tape)
    cuts()
    np.testing.assert_array_equal(SparseDevice(12, seed=0).execute(tape), whole)


def test_a_state_whose_halves_do_not_fit_runs_whole(cuts):
    gates = circuit(0)
    whole, made = simulate(gates, memory_limit=600_000), cuts()
    assert simulate(gates, memory_limit=600_000).to_dict() == whole.to_dict()
    assert made
    with pytest.raises(plk.TooLargeError, match=r"At operation .* limit is 300,000"):
        simulate(gates, memory_limit=300_000)


def test_ctrl_c_in_a_half_reaches_the_caller(cuts, monkeypatch):
    made, run = cuts(), state.run

    def interrupted(*arguments):
        if made:
            raise KeyboardInterrupt
        return run(*arguments)

    monkeypatch.setattr(state, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        simulate(circuit(0))

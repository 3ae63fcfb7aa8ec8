from dataclasses import FrozenInstanceError, replace

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pl_kolmogorian as plk
from tests.circuits.running import is_one_qubit_gate
from tests.reference import CASES, TRIAD
from tests.systems import problems, random_sde

both_circuits = pytest.mark.parametrize("coherent", [True, False], ids=["coherent", "nodes"])
REFERENCES = [(name, min(case.by_cutoff)) for name, case in CASES.items()]


def assert_meets_tolerance(problem, method, exact=None):
    if exact is None:
        exact = plk.solve(problem, plk.Fock(method.cutoff, particles=method.particles)).value
    result = plk.solve(problem, method)
    bound = result.errors["lchs"] + result.errors["polynomial"]
    assert np.all(np.abs(result.value - exact) <= bound + 1e-13)
    assert np.all(bound <= method.tolerance)
    return result


@both_circuits
@pytest.mark.parametrize(("name", "cutoff"), [*REFERENCES, ("triad", 3), ("triad", 4)])
def test_reference_values(name, cutoff, coherent):
    method = plk.Quantum(cutoff=cutoff, tolerance=1e-3, coherent=coherent)
    result = assert_meets_tolerance(CASES[name].problem, method, CASES[name].by_cutoff[cutoff])
    assert (result.circuits == 1) == coherent


@both_circuits
@pytest.mark.parametrize(("max_wavenumber", "particles"), [(2, 3), (3, 2)])
def test_euler_bardina(max_wavenumber, particles, coherent):
    flow = plk.models.euler_bardina(max_wavenumber, damping=1.0, noise=0.5)
    problem = plk.Problem(flow, plk.Monomial({0: 1}), {1: 0.4, 2: 0.4}, time=0.3)
    method = plk.Quantum(particles=particles, tolerance=1e-3, coherent=coherent)
    # With no drift, the mode would stay at 0.
    assert abs(assert_meets_tolerance(problem, method).value) > 10 * method.tolerance


@settings(max_examples=15)
@given(problems(), st.floats(2.0, 3.9), st.booleans(), st.sampled_from([1e-2, 1e-4]))
def test_random_systems(problem, level, coherent, tolerance):
    # Three slots with a register for the nodes would be slow.
    method = plk.Quantum(
        level * problem.sde.damping.min(), tolerance, coherent=coherent and level < 3
    )
    assert_meets_tolerance(problem, method)


@both_circuits
def test_a_linear_drift_turns_the_mean(coherent):
    sde = plk.QuadraticSDE({}, size=2, linear=[[0, 2], [-2, 0]])
    problem = plk.Problem(sde, plk.Monomial({1: 1}), [0.5, 0], 0.6)
    exact = -0.5 * np.exp(-0.6) * np.sin(1.2)
    assert_meets_tolerance(problem, plk.Quantum(2, coherent=coherent), exact)


def test_a_linear_drift_beside_the_quadratic_one():
    problem = replace(TRIAD, sde=random_sde(5, 3, linear=True), time=0.5)
    assert_meets_tolerance(problem, plk.Quantum(2.6 * problem.sde.damping.min()))


@pytest.mark.parametrize("variance", [0, [0.1, 0.9, 0.5]])
@pytest.mark.parametrize("initial", [[0.5, 0.5, 0], {}])
def test_an_initial_variance(variance, initial):
    observable = plk.Monomial({2: 1}) + plk.Monomial({0: 2})
    problem = replace(TRIAD, observable=observable, initial=initial, initial_variance=variance)
    value = assert_meets_tolerance(problem, plk.Quantum(2)).value
    steady = plk.solve(replace(problem, initial_variance=None), plk.Fock(2)).value
    assert abs(value - steady) > 0.02


def test_a_tight_tolerance():
    assert_meets_tolerance(TRIAD, plk.Quantum(2, 1e-9))


@pytest.mark.parametrize("grid", ["low-somma", "an-childs-lin", plk.lchs_grid(3, 1e-4)])
def test_other_grids(grid):
    assert_meets_tolerance(TRIAD, plk.Quantum(2, 1e-2, grid=grid))


def test_a_grid_with_no_symmetry():
    fitted = plk.lchs_grid(1, 1e-4)
    grid = plk.Grid([*fitted.nodes, -1.234], [*fitted.weights, 1e-4j], spread=1)
    assert_meets_tolerance(TRIAD, plk.Quantum(2, grid=grid))


def test_the_cost_of_the_triad():
    assert plk.build(TRIAD, plk.Quantum(cutoff=3)).qubits <= 20
    program = plk.build(TRIAD, plk.Quantum(cutoff=3, tolerance=1e-2))
    assert program.queries <= 16
    # Counted from the gates: each query is followed by one reflection, the widest gate.
    widths = [len(gate.wires) for gate in program.tapes[0].operations]
    assert widths.count(max(widths)) == program.queries


@pytest.mark.parametrize("limit", [{"particles": 2}, {"cutoff": 2.9}, {"cutoff": 2.31}])
def test_the_width_for_unequal_rates(limit):
    rates = np.array([1.0, 1.3, 1.7])
    sde = plk.models.triad(damping=rates, coefficients=np.array([1, 1, -2]) / rates)
    assert assert_meets_tolerance(replace(TRIAD, sde=sde), plk.Quantum(**limit)).qubits <= 22


@both_circuits
def test_tapes_are_gates_and_combine_to_the_value(coherent):
    problem = replace(TRIAD, time=[1.0, 0.0, 0.4])
    method = plk.Quantum(2, coherent=coherent)
    program = plk.build(problem, method)
    for tape in program.tapes:
        assert all(is_one_qubit_gate(gate) for gate in tape.operations)
        assert [type(m) for m in tape.measurements] == [qp.measurements.ExpectationMP]
    value = program.combine(qp.execute(program.tapes, qp.device("default.qubit")))
    np.testing.assert_allclose(value, assert_meets_tolerance(problem, method).value, atol=1e-12)
    with pytest.raises(plk.ProblemError, match="results must be"):
        program.combine([0.0])
    with pytest.raises(plk.ProblemError, match="index must say which"):
        program.qnode()


def test_the_qnode_runs_and_draws():
    program = plk.build(TRIAD, plk.Quantum(2))
    qnode = program.qnode(qp.device("lightning.qubit"))
    assert program.combine([qnode()]) == pytest.approx(CASES["triad"].by_cutoff[2], abs=1e-3)
    assert "HadamardTest" in qp.draw(qnode)()


def test_a_device_with_its_own_wire_labels():
    device = qp.device("lightning.qubit", wires=list("abcdefghijklmno"))
    assert_meets_tolerance(TRIAD, plk.Quantum(2, device=device))


def test_the_circuit_does_not_depend_on_the_answer():
    """Starts of one norm have different values, and the same grid and polynomial."""
    results = [
        plk.solve(replace(TRIAD, initial=x), plk.Quantum(2)) for x in ([0.3, 0.4, 0], [0, 0, 0.5])
    ]
    assert abs(results[0].value - results[1].value) > 0.1
    # The truncation bound comes from the classical solution, and is no part of the circuit.
    first, second = ({**result.errors, "truncation": 0} for result in results)
    assert first == pytest.approx(second)


@both_circuits
def test_shots(coherent):
    method = plk.Quantum(2, coherent=coherent, shots=4000)
    assert sum(tape.shots.total_shots for tape in plk.build(TRIAD, method).tapes) == 4000
    results = [plk.solve(TRIAD, replace(method, seed=seed)) for seed in range(40)]
    values, error = [result.value for result in results], results[0].errors["sampling"]
    assert np.std(values, ddof=1) == pytest.approx(error, rel=0.35)
    assert abs(np.mean(values) - CASES["triad"].by_cutoff[2]) < 4 * error / 40**0.5
    assert plk.solve(TRIAD, replace(method, seed=0)).value == values[0]


@pytest.mark.parametrize("method", [plk.Fock(2), plk.Quantum(2), plk.Quantum(2, coherent=False)])
class TestEdges:
    def test_time_zero(self, method):
        problem = replace(TRIAD, observable=plk.Monomial({0: 2}) + plk.Linear([1, 2, 3]), time=0)
        assert plk.solve(problem, method).value == pytest.approx(0.75 + 1.5, abs=1e-12)

    def test_a_start_at_the_origin(self, method):
        problem = replace(TRIAD, observable=plk.Monomial({0: 2}) + plk.Monomial({2: 1}), initial={})
        assert plk.solve(problem, method).value == pytest.approx(0.5, abs=1e-12)

    def test_no_drift(self, method):
        problem = plk.Problem(
            plk.QuadraticSDE({}, [1, 2], size=2), plk.Linear([1, 1]), [0.5, 0.3], 1
        )
        expected = 0.5 * np.exp(-1) + 0.3 * np.exp(-2)
        assert plk.solve(problem, method).value == pytest.approx(expected, abs=1e-3)

    def test_a_constant_observable(self, method):
        problem = replace(TRIAD, observable=3 * plk.Monomial({}), initial={})
        assert plk.solve(problem, method).value == 3

    def test_an_observable_above_the_cutoff(self, method):
        problem = replace(TRIAD, observable=plk.Monomial({0: 1, 1: 1, 2: 1}) + 2)
        with pytest.warns(plk.TruncationWarning, match="wholly above the cutoff") as caught:
            assert plk.solve(problem, method).value == pytest.approx(2, abs=1e-12)
        assert caught[0].filename == __file__

    def test_a_cutoff_below_every_rate(self, method):
        problem = replace(TRIAD, observable=plk.Monomial({0: 2}))
        with pytest.warns(plk.TruncationWarning):
            assert plk.solve(problem, replace(method, cutoff=0.5)).value == pytest.approx(0.5)

    def test_one_particle(self, method):
        problem = replace(TRIAD, observable=plk.Monomial({0: 1}))
        value = plk.solve(problem, replace(method, cutoff=1)).value
        assert value == pytest.approx(0.5 / np.e, abs=1e-12)

    def test_a_very_long_time(self, method):
        assert plk.solve(replace(TRIAD, time=1e6), method).value == 0

    def test_methods_are_frozen(self, method):
        with pytest.raises(FrozenInstanceError):
            method.cutoff = 3


@pytest.mark.parametrize(
    ("sde", "method"),
    [
        (plk.models.euler_bardina(12), plk.Quantum(particles=4)),
        (TRIAD.sde, plk.Quantum(cutoff=1e9)),
        (TRIAD.sde, plk.Quantum(particles=11)),
        (TRIAD.sde, plk.Quantum(3, device="default.mixed")),
        (TRIAD.sde, plk.Quantum(3, device=qp.device("lightning.qubit", wires=15))),
    ],
)
def test_a_state_too_large_is_refused(sde, method):
    with pytest.raises(plk.TooLargeError, match=r"qubits.*Lower cutoff or particles"):
        plk.solve(plk.Problem(sde, plk.Monomial({2: 1}), {0: 0.01, 1: 0.01}, 1.0), method)


def test_build_goes_past_any_simulator():
    assert plk.build(TRIAD, plk.Quantum(particles=14, tolerance=0.1)).qubits > 45


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: plk.Quantum(3, particles=3), "Give one of cutoff and particles"),
        (lambda: plk.Fock(3, particles=3), "Give one of cutoff and particles"),
        (lambda: plk.Fock(-1), "cutoff must be positive"),
        (lambda: plk.Fock(particles=2.5), "particles must be a whole number"),
        (lambda: plk.MonteCarlo(samples=1), "samples must be at least 2"),
        (lambda: plk.MonteCarlo(step=0), "step must be positive"),
        (lambda: plk.Quantum(2, np.nan), "tolerance must be finite"),
        (lambda: plk.Quantum(2, encoding="unary"), "encoding must be one of 'auto', 'slots', "),
        (lambda: plk.Quantum(2, grid="even"), "grid must be one of"),
        (lambda: plk.Quantum(2, oracles="magic"), "oracles must be one of"),
        (lambda: plk.Quantum(2, coherent="no"), "coherent must be True or False"),
        (lambda: plk.solve(TRIAD, plk.Fock), "method must be"),
        (lambda: plk.build(TRIAD, plk.Fock(2)), "method must be Quantum"),
        (lambda: plk.solve(TRIAD, plk.Quantum(2, device="no.such")), "device: .*no.such"),
        (lambda: plk.solve(TRIAD, plk.Quantum(2, 1e-15)), "tolerance .* beyond double precision"),
        (
            lambda: plk.solve(TRIAD, plk.Quantum(2, coherent=False, shots=2)),
            "shots must be at least",
        ),
        (
            lambda: plk.build(TRIAD, plk.Quantum(3, grid=plk.lchs_grid(1, 1e-3))),
            "grid leaves an error",
        ),
    ],
)
def test_bad_settings_name_the_field(make, message):
    with pytest.raises(plk.ProblemError, match=message):
        make()


def test_an_observable_whose_norm_underflows_needs_no_circuit():
    problem = plk.Problem(TRIAD.sde, 1e-200 * TRIAD.observable, TRIAD.initial, 1.0)
    result = plk.solve(problem, plk.Quantum(cutoff=2))
    assert (result.value, result.circuits) == (0, 0)


def test_a_qnode_too_wide_to_run_is_still_drawn():
    node = plk.build(TRIAD, plk.Quantum(3, encoding="multiset")).qnode("lightning.qubit")
    assert "HadamardTest" in qp.draw(node)()
    with pytest.raises(plk.TooLargeError, match="41 qubits"):
        node()

"""The counted circuit is the circuit that runs, and it is counted at any size."""

import dataclasses
import math
import pickle

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pl_kolmogorian as plk
from pl_kolmogorian import circuits
from pl_kolmogorian.circuits.algorithms.block_encoding import Generator
from pl_kolmogorian.circuits.encodings.multiset.encoding import Multiset
from pl_kolmogorian.circuits.gates import loading, template
from pl_kolmogorian.lchs import phases
from pl_kolmogorian.lchs.grid import GridSize, Nodes
from tests.gate_counts import counted, declared
from tests.reference import CASES, TRIAD
from tests.systems import problems, random_sde

Z = plk.Monomial({2: 1})
TIMES = dataclasses.replace(TRIAD, time=[0.0, 0.4, 90.0, 1.0])
LINEAR = plk.Problem(random_sde(1, 3, linear=True), Z, [0.3, -0.2, 0.1], 0.3)
RING = plk.Problem(plk.models.lorenz96(6), plk.Monomial({0: 1}), {1: 0.6, 5: 0.5}, 0.3)
FLOW = plk.models.euler_bardina(2, alpha=1, damping=1, noise=1)
VELOCITY = plk.Problem(FLOW, FLOW.velocity_at((0.5, 0.2), 0, filtered=True), {0: 0.3}, 0.01)

PROGRAMS = {
    "slots": (TRIAD, {"cutoff": 3}),
    "node circuits": (TRIAD, {"cutoff": 3, "coherent": False, "shots": "auto"}),
    "several times": (TIMES, {"cutoff": 3, "shots": 999}),
    "low-somma": (TRIAD, {"cutoff": 2, "grid": "low-somma", "tolerance": 0.02}),
    "a given grid": (TRIAD, {"cutoff": 3, "grid": plk.lchs_grid(2, 1e-4)}),
    "unequal rates": (CASES["unequal_rates"].problem, {"cutoff": 3}),
    "a square": (CASES["triad_square"].problem, {"cutoff": 3}),
    "one particle": (TRIAD, {"particles": 1}),
    "from 0": (dataclasses.replace(TRIAD, initial=[0, 0, 0]), {"cutoff": 2}),
    "a variance": (dataclasses.replace(TRIAD, initial_variance=0.3), {"cutoff": 2}),
    "a linear drift": (LINEAR, {"particles": 2}),
    "a linear multiset": (LINEAR, {"particles": 2, "encoding": "multiset", "tolerance": 0.02}),
    "multiset": (TRIAD, {"cutoff": 3, "encoding": "multiset"}),
    "multiset nodes": (
        CASES["unequal_rates"].problem,
        {"cutoff": 3, "encoding": "multiset", "coherent": False},
    ),
    "ranked": (TRIAD, {"cutoff": 3, "encoding": "ranked"}),
    "ranked nodes": (TIMES, {"cutoff": 3, "encoding": "ranked", "coherent": False, "shots": 5000}),
    "a ring": (RING, {"particles": 3, "oracles": "arithmetic"}),
    "a ring's multiset": (RING, {"particles": 2, "oracles": "arithmetic", "encoding": "multiset"}),
    "a flow's velocity": (VELOCITY, {"particles": 2, "oracles": "arithmetic", "tolerance": 0.05}),
    "amplitude": (TRIAD, {"cutoff": 2, "estimator": "amplitude", "tolerance": 0.02}),
    "amplitude nodes": (
        TIMES,
        {"cutoff": 2, "estimator": "amplitude", "tolerance": 0.04, "coherent": False},
    ),
}


def assert_counts_the_program(problem, method):
    found, program = plk.resources(problem, method), plk.build(problem, method)
    if not program.operations:
        assert (found.circuits, found.qubits, found.shots, found.total_toffolis) == (0, 0, 0, 0)
        return
    queries = [op.uses(Generator) for op in program.operations]
    gates = [counted(op) for op in program.operations]
    deepest = max(zip(queries, gates, strict=True), key=lambda pair: (pair[0], *pair[1][:2]))[1]
    assert (found.qubits, found.queries) == (program.qubits, program.queries)
    assert (found.toffolis, found.rotations) == deepest[:2]
    assert declared(found.cost) == deepest
    assert found.circuits == len(gates)
    assert found.work_qubits == max(each[3] for each in gates)
    for gate in ("toffolis", "rotations", "t_gates"):
        assert sum(getattr(part, gate) for part in found.parts.values()) == getattr(found, gate)
    if all(shots := [tape.shots.total_shots for tape in program.tapes]):
        assert found.shots == sum(shots)
        assert found.total_queries == np.dot(shots, queries)
        assert found.total_toffolis == np.dot(shots, [each[0] for each in gates])


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_whole_program(name):
    problem, options = PROGRAMS[name]
    assert_counts_the_program(problem, plk.Quantum(**options))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(problems(), st.sampled_from(["slots", "multiset"]), st.booleans())
def test_a_random_program(problem, encoding, coherent):
    method = plk.Quantum(particles=2, tolerance=0.02, encoding=encoding, coherent=coherent)
    assert_counts_the_program(problem, method)


@pytest.mark.parametrize("kind", [circuits.Slots, Multiset])
@pytest.mark.parametrize("nodes", [2, 5, 32])
def test_a_sketch_counts_as_a_grid_of_its_size(kind, nodes):
    layout = kind(TRIAD.sde, 3)
    grid = Nodes(np.linspace(0.1, 4, nodes), np.full(nodes, 1.2 + 1.6j) / nodes, 2.0)
    sketched = layout.exponent(1.0).count_lchs(GridSize(nodes, 4.0, 2.0), 1e-3, is_folded=True)
    made = circuits.LCHS(layout, grid, 1.0, 1e-3)
    assert sketched.tally == layout.exponent(1.0).count_lchs(grid, 1e-3, is_folded=True).tally
    assert (sketched.width, 2 * sketched.queries) == (len(made.wires), made.uses(Generator))
    assert sketched.alpha == pytest.approx(made.alpha)


def test_each_oracle_is_a_part():
    found = plk.resources(TRIAD, plk.Quantum(cutoff=3))
    assert list(found.parts) == [
        *("observable state", "readout state", "Val_c", "Pos_c", "Val_λ", "encoding"),
        *("reflections", "signal processing", "LCHS"),
    ]
    oracle = circuits.Slots(TRIAD.sde, 3).oracles.drift_values.controlled("signal")
    assert found.parts["Val_c"].toffolis == 2 * found.queries * counted(oracle)[0]
    assert found.parts["signal processing"].rotations == 2 * (2 * found.queries + 1)


def test_the_totals_lead_and_cover_both_estimators():
    found = plk.resources(TRIAD, plk.Quantum(cutoff=3, shots="auto"))
    other = plk.resources(TRIAD, plk.Quantum(cutoff=3, estimator="amplitude"))
    assert (
        found.totals
        == other.totals
        == tuple(
            (each.method.estimator, each.qubits + each.work_qubits, each.shots, each.total_toffolis)
            for each in (found, other)
        )
    )
    assert str(found).splitlines()[2].startswith("amplitude estimation")


def test_shots_meet_the_tolerance():
    method = plk.Quantum(cutoff=3, tolerance=1e-2)
    (test,), found = plk.build(TRIAD, method).operations, plk.resources(TRIAD, method)
    assert 2 * test.alpha / math.sqrt(found.shots) == pytest.approx(1e-2 / 2, rel=1e-3)
    assert 2 * test.alpha * found.rotations * found.cost.precision == pytest.approx(1e-3)


def test_the_result_is_frozen_printable_and_portable():
    found = plk.resources(TRIAD, plk.Quantum(cutoff=3))
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.qubits = 1
    assert f"{found.toffolis:,}" in str(found)
    assert "truncation error" in str(found)
    assert pickle.loads(pickle.dumps(found)) == found
    assert qp.estimator.estimate(found.cost).gate_counts["Toffoli"] == found.toffolis


def test_a_decayed_problem_costs_nothing():
    found = plk.resources(dataclasses.replace(TRIAD, time=90.0), plk.Quantum(cutoff=3))
    assert (found.circuits, found.shots, found.toffolis, found.parts) == (0, 0, 0, {})
    assert "qubits" in str(found)


def test_bad_input():
    with pytest.raises(plk.ProblemError, match="the method that has circuits"):
        plk.resources(TRIAD, plk.Fock(cutoff=3))
    with pytest.raises(plk.ProblemError, match="one for each node circuit"):
        plk.resources(TRIAD, plk.Quantum(cutoff=3, coherent=False, shots=2))
    with pytest.raises(plk.ProblemError, match="too large even to count"):
        plk.resources(TRIAD, plk.Quantum(cutoff=3, tolerance=1e-300))


class TestNothingIsBuilt:
    @pytest.fixture(autouse=True)
    def _no_gates_or_phases(self, monkeypatch):
        monkeypatch.delattr(template, "_expand")
        monkeypatch.delattr(loading, "_write")
        monkeypatch.delattr(phases, "rotations")

    @staticmethod
    def flow(max_wavenumber, beta=1.6):
        flow = plk.models.euler_bardina(max_wavenumber, alpha=1, beta=beta, damping=1, noise=1)
        return plk.Problem(flow, plk.Monomial({1: 1}), {0: 0.5, 2: 0.5}, 1.0)

    def test_a_query_of_a_vast_flow(self):
        found = plk.resources(self.flow(2**24), plk.Quantum(particles=4, tolerance=1e-2))
        assert found.toffolis <= 48_000 * found.queries
        assert found.t_gates <= 290_000 * found.queries
        assert found.qubits + found.work_qubits <= 1000

    def test_a_query_of_the_papers_flow_from_tables(self):
        problem = dataclasses.replace(self.flow(12), sde=plk.models.euler_bardina(12))
        found = plk.resources(problem, plk.Quantum(particles=3, oracles="table"))
        assert found.toffolis <= 500_000 * found.queries

    @pytest.mark.parametrize("encoding", ["slots", "multiset"])
    def test_cost_is_polylogarithmic(self, encoding):
        method = plk.Quantum(particles=4, encoding=encoding)
        small, large = self.flow(2**8), self.flow(2**24)
        first, last = plk.resources(small, method), plk.resources(large, method)
        growth = (last.toffolis / last.queries) / (first.toffolis / first.queries)
        assert 1 < growth <= (math.log(large.sde.size) / math.log(small.sde.size)) ** 3
        assert last.queries <= 2 * first.queries

    def test_a_weak_filter_shows_its_growing_normalisation(self):
        method = plk.Quantum(particles=2)
        first, last = (plk.resources(self.flow(2**n, beta=0.5), method) for n in (6, 14))
        assert last.queries > 10 * first.queries

    @pytest.mark.parametrize("coherent", [True, False])
    @pytest.mark.parametrize("grid", ["fitted", "low-somma"])
    def test_a_huge_spread_and_degree(self, grid, coherent):
        sde = plk.QuadraticSDE({(0, 1, 2): 1, (1, 0, 2): -1e-11}, [1, 1e11, 1], size=3)
        method = plk.Quantum(particles=3, grid=grid, coherent=coherent)
        found = plk.resources(dataclasses.replace(TRIAD, sde=sde, initial=[0.5, 0, 0]), method)
        assert 1e11 < found.queries < 1e13
        assert found.circuits == 1 if coherent else found.circuits > 1e11
        assert any("too wide" in note for note in found.notes)

    def test_amplitude_estimation_beats_sampling_by_the_norm(self):
        far = dataclasses.replace(TRIAD, initial=[1e6, 0, 0], sde=plk.models.triad(noise=1e10))
        found = {
            (estimator, tolerance): plk.resources(
                far, plk.Quantum(particles=12, tolerance=tolerance, estimator=estimator)
            )
            for estimator in ("sampling", "amplitude")
            for tolerance in (1e-3, 1e-5)
        }
        for estimator, growth in (("sampling", 1e4), ("amplitude", 1e2)):
            ratio = found[estimator, 1e-5].total_queries / found[estimator, 1e-3].total_queries
            assert ratio == pytest.approx(growth, rel=0.1)
        assert found["sampling", 1e-3].shots > 2**64
        assert any("far too low" in note for note in found["sampling", 1e-3].notes)

    def test_rounding_beyond_the_tolerance_is_noted(self):
        found = plk.resources(self.flow(2**6), plk.Quantum(particles=2, tolerance=1e-20))
        assert any("finest precision" in note for note in found.notes)


VAST = plk.models.euler_bardina(2**24)


def test_a_note_says_when_arithmetic_oracles_were_passed_over():
    def noted(problem, **settings):
        notes = plk.resources(problem, plk.Quantum(particles=2, **settings)).notes
        return any("oracles='arithmetic'" in note for note in notes)

    assert noted(RING)
    assert not noted(TRIAD)
    assert not noted(RING, oracles="table")
    assert not noted(RING, encoding="ranked")


@pytest.mark.parametrize("encoding", ["slots", "multiset"])
def test_a_velocity_above_the_cutoff_costs_nothing(encoding):
    problem = plk.Problem(VAST, VAST.velocity_at((0.5, 0.2), 0, filtered=True), {0: 0.3}, 1.0)
    with pytest.warns(plk.TruncationWarning, match="wholly above the cutoff"):
        assert plk.resources(problem, plk.Quantum(cutoff=1e-5, encoding=encoding)).circuits == 0


def test_a_cutoff_far_above_the_damping_is_explained():
    with pytest.raises(plk.TooLargeError, match=r"30,000 particles.*rate is 0.0001"):
        plk.resources(plk.Problem(VAST, Z, {0: 0.3}, 1.0), plk.Quantum(cutoff=3))


def test_a_calibrated_noise_serves_any_size():
    found, method = plk.Calibration("noise", 0.5, {}, [], {}, ""), plk.Quantum(particles=1)
    louder = plk.models.euler_bardina(2**24, noise=0.5)
    calibrated = plk.resources(plk.Problem(VAST, Z, {0: 0.3}, 1.0), method, found)
    assert calibrated.shots == plk.resources(plk.Problem(louder, Z, {0: 0.3}, 1.0), method).shots

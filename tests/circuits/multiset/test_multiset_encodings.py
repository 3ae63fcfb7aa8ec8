import itertools
import math
from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import pl_kolmogorian as plk
from pl_kolmogorian import circuits
from pl_kolmogorian.circuits.encodings.multiset.encoding import (
    Multiset,
    MultisetDamping,
    MultisetDrift,
    MultisetGenerator,
)
from pl_kolmogorian.circuits.encodings.multiset.isometries import (
    ForwardTransition,
    LeftIsometry,
    RightIsometry,
)
from pl_kolmogorian.circuits.oracles.arithmetic.oracles import EqualDamping
from pl_kolmogorian.lchs.grid import Nodes
from tests.circuits.multiset.sparse_running import block, value
from tests.circuits.test_encodings import Foreign
from tests.reference import CASES, TRIAD, TRIAD_NOISE_DERIVATIVES
from tests.systems import dense_parts, kept_states, problems, random_sde, sdes

SPARSE = {"encoding": "multiset", "device": "kolmogorian.sparse"}


def assert_encodes(sde, oracles="auto", **limit):
    """Every column, and the vacuum's."""
    multiset, states = Multiset(sde, oracles=oracles, **limit), kept_states(sde, **limit)
    damping, drift = (np.pad(part, (1, 0)) for part in dense_parts(sde, states))
    keys = [0, *(value(m, multiset.count) for m in states)]
    generator = -0.7 * (damping - multiset.centre * np.eye(len(keys))) - 1.3j * drift
    for op, matrix in [
        (MultisetDrift(multiset), drift),
        (MultisetDamping(multiset), damping),
        (MultisetGenerator(multiset, -0.7, -1.3), generator),
    ]:
        np.testing.assert_allclose(block(op, keys), matrix, rtol=0, atol=1e-11 + op.error)
        assert op.error < 5e-11
    assert 2 * multiset.centre <= limit.get("cutoff", math.inf) * (1 + 1e-11)


@pytest.mark.parametrize("cutoff", [2, 3, 4, 5])
@pytest.mark.parametrize("name", ["triad", "unequal_rates", "repeated_indices"])
def test_the_block_on_every_column(name, cutoff):
    assert_encodes(CASES[name].problem.sde, cutoff=cutoff)


@settings(max_examples=12)
@given(sdes, st.floats(1.01, 4.5))
def test_random_systems_at_any_cutoff(sde, level):
    assert_encodes(sde, cutoff=level * sde.damping.min())


@pytest.mark.parametrize(("size", "particles"), [(1, 3), (3, 1), (3, 2), (3, 3), (4, 2), (4, 3)])
def test_a_limit_on_particles(size, particles):
    assert_encodes(random_sde(1, size), particles=particles)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.floats(1.01, 3.9))
def test_a_linear_drift_beside_the_quadratic_one(seed, level):
    sde = random_sde(seed, 3, linear=True)
    assert_encodes(sde, cutoff=level * sde.damping.min())


def test_a_linear_drift_alone_turns_the_mean():
    sde = plk.QuadraticSDE({}, size=2, linear=[[0, 2], [-2, 0]])
    assert_encodes(sde, particles=4)
    found = plk.solve(plk.Problem(sde, "x0", [0, 0.5], 0.4), plk.Quantum(2, **SPARSE)).value
    assert found == pytest.approx(0.5 * math.sin(0.8) * math.exp(-0.4), abs=1e-3)


def test_rates_that_are_multiples_of_a_unit_need_few_bits():
    sde = plk.QuadraticSDE({}, [0.3, 0.5, 0.7, 9], size=4)
    assert_encodes(sde, cutoff=1.35)
    op = MultisetDamping(Multiset(sde, 1.35))
    assert op.alpha == pytest.approx(1.3)
    assert len(op.wires) < 40


def tightest(sde, states, indices):
    """The largest ``|m|_0^½ ρ`` and ``|n|_0``, by trying every transition."""
    heaviest = widest = 0
    for m, (i, j, k) in itertools.product(states, indices):
        n = tuple(np.array(m) + np.array([-1, 1, 1]) @ np.eye(sde.size, dtype=int)[[i, j, k]])
        if m[i] and n in states:
            square = m[i] * (m[k] + 1 - (i == k)) * (m[j] + 1 - (i == j) + int(j == k))
            heaviest = max(heaviest, math.sqrt(np.count_nonzero(m) * square))
            widest = max(widest, np.count_nonzero(n))
    return heaviest, widest


@settings(max_examples=15)
@given(
    st.sampled_from([case.problem.sde for case in CASES.values()] + [random_sde(2, 4)]),
    st.floats(2, 5),
)
def test_no_smaller_normalisation_would_do(sde, level):
    cutoff = level * sde.damping.min()
    multiset, states = Multiset(sde, cutoff), set(kept_states(sde, cutoff))
    oracles = multiset.oracles
    every = [t for t in itertools.product(range(sde.size), repeat=3) if len(set(t)) > 1]
    for layout, indices in [
        (multiset, sde.indices),
        (Multiset(sde, cutoff, oracles=oracles), every),
    ]:
        heaviest, widest = tightest(sde, states, indices)
        right, left = RightIsometry(layout).alpha, LeftIsometry(layout).alpha
        assert right == pytest.approx(oracles.drift_values.alpha * heaviest)
        assert left == pytest.approx(oracles.drift_positions.alpha * widest)
        assert MultisetDrift(layout).alpha == pytest.approx(2 * right * left)
        papers = 4 * math.sqrt(sde.noise * sde.channels) * sde.strength * cutoff**3
        assert 2 * right * left <= papers * sde.damping.min() ** -3.5


@pytest.mark.parametrize("cutoff", [3, 4, 7])
def test_queries(cutoff):
    multiset = Multiset(CASES["unequal_rates"].problem.sde, cutoff)
    kinds = (circuits.DriftValues, circuits.DriftPositions, circuits.DampingValues)
    for op, counts in [
        (ForwardTransition(multiset), [0, 0, 2 * cutoff]),
        (RightIsometry(multiset), [1, 0, 2 * cutoff]),
        (LeftIsometry(multiset), [0, 1, 2 * cutoff]),
        (MultisetDrift(multiset), [2, 2, 8 * cutoff]),
        (MultisetDamping(multiset), [0, 0, 4 * cutoff]),
    ]:
        assert [op.uses(kind) for kind in kinds] == counts
    assert MultisetDamping(Multiset(TRIAD.sde, cutoff)).uses(EqualDamping) == 4 * cutoff


def test_oracles_that_leave_junk_can_be_swapped_in():
    sde = CASES["repeated_indices"].problem.sde
    tables = Multiset(sde, 3).oracles
    oracles = replace(
        tables,
        drift_values=Foreign(tables.drift_values, 0.9),
        drift_positions=Foreign(tables.drift_positions, 0.5),
    )
    assert_encodes(sde, oracles=oracles, cutoff=3)
    # The equation's own drift is never read: here it has none.
    empty = plk.QuadraticSDE({}, noise=sde.noise, size=3)
    assert MultisetDrift(Multiset(empty, 3, oracles=oracles)) == plk.block_encoding(
        sde, 3, "multiset", oracles=oracles
    )


@pytest.mark.parametrize(
    ("name", "cutoff", "coherent"),
    [
        ("triad", 2, True),
        ("triad", 2, False),
        ("triad_square", 3, True),
        ("unequal_rates", 3, True),
    ],
)
def test_end_to_end(name, cutoff, coherent):
    result = plk.solve(CASES[name].problem, plk.Quantum(cutoff, coherent=coherent, **SPARSE))
    assert result.value == pytest.approx(CASES[name].by_cutoff[cutoff], abs=1e-3)


@settings(max_examples=4)
@given(problems())
def test_random_problems(problem):
    expected = plk.solve(problem, plk.Fock(particles=2)).value
    found = plk.solve(problem, plk.Quantum(particles=2, tolerance=1e-2, **SPARSE)).value
    assert found == pytest.approx(expected, abs=1e-2)


@pytest.mark.parametrize(
    "change",
    [
        {"initial": [0, 0, 0]},
        {"initial": [0, 0, 0], "observable": 0 * plk.Monomial({0: 1}) + 2},
        {"observable": 0 * plk.Monomial({0: 1}) + 2},
        {"initial": [0, 0, 0], "observable": plk.Monomial({0: 2}), "initial_variance": 0.3},
        {"initial_variance": [0.2, 0.5, 0.6], "observable": plk.Monomial({0: 2})},
    ],
)
def test_states_that_vanish_and_other_variances(change):
    problem = replace(TRIAD, time=0.3, **change)
    found = plk.solve(problem, plk.Quantum(2, **SPARSE)).value
    assert found == pytest.approx(plk.solve(problem, plk.Fock(2)).value, abs=1e-3)


def test_a_cutoff_below_every_rate_leaves_the_mean():
    problem = replace(TRIAD, observable=plk.Monomial({0: 2}))
    with pytest.warns(plk.TruncationWarning):
        assert plk.solve(problem, plk.Quantum(0.5, **SPARSE)).value == pytest.approx(0.5)


def test_traced_quantities_set_the_angles():
    sde, states = CASES["repeated_indices"].problem.sde, kept_states(TRIAD.sde, 2)
    damping, drift = dense_parts(sde, states)
    values = torch.tensor(np.array(sde.values), requires_grad=True)
    multiset = Multiset(TRIAD.sde, 2).with_drift(sde.indices, values * sde.noise**0.5)
    op = MultisetGenerator(multiset, torch.tensor(0.25), torch.tensor(-0.5))
    assert op.data[0].requires_grad
    expected = 0.25 * (damping - multiset.centre * np.eye(9)) - 0.5j * drift
    np.testing.assert_allclose(block(op, [value(m, 2) for m in states]), expected, atol=1e-12)


def test_the_derivative_in_the_noise():
    """The structure stays fixed, so the circuit can be stepped along its angles' derivative."""
    multiset, grid = Multiset(TRIAD.sde, 2), plk.lchs_grid(1.0, 1e-4)

    def circuit(noise):
        return multiset.test(
            multiset.readout_state(TRIAD.initial, noise),
            multiset.evolution(Nodes(grid.nodes, grid.weights, 1.0), 1.0, 1e-5, noise),
            multiset.observable_state(TRIAD.observable, noise),
        )

    noise = torch.tensor(1.0, dtype=float)
    op = circuit(noise)
    angles, slope = torch.autograd.functional.jvp(lambda q: circuit(q).data[0], noise, noise)
    values = []
    for step in (1e-4, -1e-4):
        moved = qp.ops.functions.bind_new_parameters(op, [(angles + step * slope).numpy()])
        tape = qp.tape.QuantumScript([moved], [qp.expval(qp.Z(op.registers["test"]))])
        values.append(moved.alpha * qp.device("kolmogorian.sparse").execute(tape))
    assert (values[0] - values[1]) / 2e-4 == pytest.approx(TRIAD_NOISE_DERIVATIVES[2], abs=3e-4)


def test_what_is_refused():
    with pytest.raises(plk.ProblemError, match="cutoff cannot be trained"):
        Multiset(TRIAD.sde, 2).softened(np.ones_like)
    with pytest.raises(plk.TooLargeError, match="10,000 particles"):
        plk.block_encoding(TRIAD.sde, 10_000, "multiset")
    with pytest.raises(plk.TooLargeError, match="qubits"):
        plk.solve(TRIAD, plk.Quantum(2, encoding="multiset", device="lightning.qubit"))
    dense = plk.Problem(plk.QuadraticSDE({}, size=500), plk.Monomial({0: 1}), [0.01] * 500, 1)
    with pytest.raises(plk.TooLargeError, match="fewer nonzero variables"):
        plk.build(replace(dense, initial_variance=0.4), plk.Quantum(6, **SPARSE))

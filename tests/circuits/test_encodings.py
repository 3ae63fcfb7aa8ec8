from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pl_kolmogorian as plk
from pl_kolmogorian import circuits
from pl_kolmogorian.circuits.oracles.equation import integer_levels
from pl_kolmogorian.fock.basis import Truncation
from tests.circuits.running import block, on_slots
from tests.reference import CASES, TRIAD
from tests.systems import dense_parts, kept_states, random_sde, sdes, seeds


def assert_encodes(sde, seed=0, oracles="auto", **limit):
    """One random vector tests every column at once, and that nothing leaves the kept states."""
    slots, states = circuits.Slots(sde, oracles=oracles, **limit), kept_states(sde, **limit)
    damping, drift = dense_parts(sde, states)
    kept = on_slots(states, slots.count)
    vector = np.random.default_rng(seed).normal(size=(len(states), 1))
    vector /= np.linalg.norm(vector)
    generator = -0.7 * (damping - slots.centre * np.eye(len(states))) - 1.3j * drift
    for op, matrix in [
        (circuits.SlotsDrift(slots), drift),
        (circuits.SlotsDamping(slots), damping),
        (circuits.SlotsGenerator(slots, -0.7, -1.3), generator),
    ]:
        found = op.alpha * block(op, kept @ vector, np.eye(len(kept)))
        np.testing.assert_allclose(found, kept @ matrix @ vector, atol=1e-11)


@settings(max_examples=20)
@given(sdes, st.floats(1.01, 4.9), seeds)
def test_random_systems_at_any_cutoff(sde, level, seed):
    assert_encodes(sde, seed, cutoff=level * sde.damping.min())


@settings(max_examples=12)
@given(seeds, st.sampled_from([2, 3]), st.booleans(), st.floats(1.01, 3.9))
def test_a_linear_drift_alone_or_beside_the_quadratic_one(seed, size, equal_rates, level):
    # Two variables have no divergence-free quadratic drift.
    sde = random_sde(seed, size, equal_rates, linear=True)
    assert_encodes(sde, seed, cutoff=level * sde.damping.min())


@pytest.mark.parametrize(("size", "particles"), [(1, 3), (3, 1), (3, 5), (4, 2), (4, 3)])
def test_a_limit_on_particles(size, particles):
    assert_encodes(random_sde(1, size), particles=particles)


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from([1, 1.001, 1.002, 1.1, 2**0.5, 2, 3, 7.3]), min_size=2, max_size=4),
    st.lists(st.integers(0, 3), min_size=1, max_size=3),
)
def test_whole_levels_agree_with_a_cutoff_that_lies_on_a_level(rates, modes):
    sde = plk.QuadraticSDE({}, rates, size=len(rates))
    cutoff = min(sum(rates[mode % len(rates)] for mode in modes), 6 * min(rates))
    truncation = Truncation(sde.damping, cutoff)
    if truncation.cuts_levels:
        levels, limit = integer_levels(truncation)
        every = kept_states(sde, particles=truncation.particles)
        assert [m for m in every if m @ levels <= limit] == kept_states(sde, cutoff)
        assert levels.max() <= limit + 1 <= 64


def test_the_triad_normalisation():
    assert plk.block_encoding(TRIAD.sde, cutoff=3, encoding="slots").alpha <= 4.25


def test_one_query_to_each_drift_oracle_each_way():
    op = plk.block_encoding(CASES["unequal_rates"].problem.sde, cutoff=3)
    kinds = (circuits.DriftValues, circuits.DriftPositions, circuits.DampingValues)
    assert [op.uses(kind) for kind in kinds] == [2, 2, 24]


class Foreign(qp.operation.Operation):
    """An oracle from outside the library. As in the paper, it leaves junk on a work wire."""

    def __init__(self, table, angle):
        super().__init__(wires=range(len(table.wires) + 1))
        self.parts = [*table.gates(), qp.RX(angle, len(table.wires))]
        self.alpha = table.alpha / np.cos(angle / 2)

    def decomposition(self):
        return self.parts


def test_other_oracles_can_be_swapped_in():
    tables = circuits.Slots(TRIAD.sde, 2).oracles
    oracles = replace(
        tables,
        drift_values=Foreign(tables.drift_values, 0.9),
        drift_positions=Foreign(tables.drift_positions, 0.5),
    )
    assert_encodes(TRIAD.sde, oracles=oracles, cutoff=2)
    # The equation's own drift is never read: here it has none.
    empty = replace(TRIAD, sde=plk.QuadraticSDE({}, size=3))
    value = plk.solve(empty, plk.Quantum(2, oracles=oracles)).value
    assert value == pytest.approx(CASES["triad"].by_cutoff[2], abs=1e-3)


def test_oracles_that_do_not_fit_are_refused():
    tables = circuits.Slots(TRIAD.sde, 2).oracles
    with pytest.raises(plk.ProblemError, match="needs drift_values on 9 wires"):
        circuits.Slots(CASES["orszag_mclaughlin_5"].problem.sde, 2, oracles=tables)
    with pytest.raises(plk.ProblemError, match="needs damping_values"):
        circuits.Slots(CASES["unequal_rates"].problem.sde, 3, oracles=tables)
    with pytest.raises(plk.ProblemError, match=r"drift_values must be .* with an alpha"):
        replace(tables, drift_values=qp.X(0))


def test_the_walk_gives_chebyshev_polynomials():
    slots, states = circuits.Slots(TRIAD.sde, 2), kept_states(TRIAD.sde, 2)
    walk = circuits.Walk(circuits.SlotsGenerator(slots, damping=0.0))
    x = 1j * dense_parts(TRIAD.sde, states)[1] / walk.alpha
    found = block(walk, on_slots(states, 2), times=3)
    np.testing.assert_allclose(found, 4 * x @ x @ x - 3 * x, atol=1e-12)

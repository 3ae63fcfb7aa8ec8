"""The encodings, their states and ``Quantum`` on arithmetic oracles."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import pl_kolmogorian as plk
from pl_kolmogorian import circuits
from pl_kolmogorian.circuits import arithmetic
from pl_kolmogorian.circuits.encodings.multiset.encoding import Multiset
from pl_kolmogorian.circuits.encodings.slots.states import Shuffle
from pl_kolmogorian.lchs.grid import Nodes
from pl_kolmogorian.methods.quantum.planner import Planner

LAYOUTS = {"slots": plk.circuits.Slots, "multiset": Multiset}
DEVICE = qp.device("kolmogorian.sparse")
BOTH = pytest.mark.parametrize("encoding", ["slots", "multiset"])


def flow(radius, beta=1.6, **more):
    return plk.models.euler_bardina(radius, 1, beta, 1, 1, **more)


def spread(layout, vectors):
    """``{register value: amplitude}`` for ``{wave vectors of the particles: amplitude}``."""
    state, y_bits = {}, (3 * int(layout.sde.max_wavenumber)).bit_length()
    for particles, amplitude in vectors.items():
        held = sorted(int(x) * 2**y_bits + int(y) for x, y in particles)
        held += [0] * (layout.count - len(held))
        orders = (
            {tuple(held)} if isinstance(layout, Multiset) else set(itertools.permutations(held))
        )
        for order in orders:
            key = sum(value << layout.bits * place for place, value in enumerate(order[::-1]))
            state[key] = amplitude / math.sqrt(len(orders))
    return state


def distance(op, expected, start=None):
    """How far ``alpha`` times the part of ``op`` without junk takes ``start`` from ``expected``."""
    wires = op.registers["state"]
    found = DEVICE.simulate([op], start or {0: 1}, wires).to_dict(wires)
    keys = {*found, *expected}
    return np.linalg.norm([op.alpha * found.get(key, 0) - expected.get(key, 0) for key in keys])


@pytest.mark.parametrize(
    ("encoding", "radius", "particles"), [("slots", 1.5, 3), ("multiset", 2, 2)]
)
def test_the_block_of_a_flow_on_sample_columns(encoding, radius, particles):
    sde = flow(radius)
    fock = plk.Kolmogorian(sde, particles=particles)
    drift = fock.matrix().toarray() + np.diag(fock.occupations.sum(axis=1))
    oracles = arithmetic.euler_bardina_oracles(radius, 1, 1.6, 1, 1, precision=8)
    layout = LAYOUTS[encoding](sde, particles=particles, oracles=oracles)
    states = [tuple(map(tuple, np.repeat(sde.wave_vectors, m, axis=0))) for m in fock.occupations]
    # For each number of particles, the column with the largest norm.
    layers = (fock.occupations.sum(axis=1) == count for count in range(1, particles + 1))
    columns = [np.argmax(np.linalg.norm(drift, axis=0) * layer) for layer in layers]
    start = spread(layout, {states[n]: 1.0 for n in columns})
    image = drift[:, columns].sum(axis=1)
    error = distance(
        layout.drift_encoding(), spread(layout, dict(zip(states, image, strict=True))), start
    )
    assert 0 < error <= layout.rounding() * math.sqrt(len(columns)) < np.linalg.norm(image) / 5


@BOTH
def test_states_at_full_size(encoding):
    sde = flow(2**24)
    layout = LAYOUTS[encoding](sde, particles=3)
    # Their order as modes is not their order as numbers.
    x = {(2, -1): 0.4, (1, 70_000): -0.7, (0, 900): 0.2}
    expected = {}
    for count in (1, 2, 3):
        for vectors in itertools.combinations_with_replacement(x, count):
            repeats = math.prod(math.factorial(vectors.count(p)) for p in x)
            expected[vectors] = math.prod(math.sqrt(2) * x[p] for p in vectors) / math.sqrt(repeats)
    readout = layout.readout_state({sde.mode(p): value for p, value in x.items()})
    assert distance(readout, spread(layout, expected)) < 1e-12
    a, b, _ = x
    # With σ² = 1/2, x² y is σ³ (√2 |2, 1⟩ + |0, 1⟩).
    cubic = layout.observable_state(plk.Monomial({sde.mode(a): 2, sde.mode(b): 1}))
    assert distance(cubic, spread(layout, {(a, a, b): 0.5, (b,): 0.5**1.5})) < 1e-12
    linear = layout.observable_state(plk.Linear({sde.mode(a): 2, sde.mode(b): -1}))
    assert distance(linear, spread(layout, {(a,): 2**0.5, (b,): -(0.5**0.5)})) < 1e-12


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 3), min_size=1, max_size=6))
def test_shuffle(values):
    def packed(order):
        return sum(value << 2 * place for place, value in enumerate(order[::-1]))

    orders = set(itertools.permutations(values))
    expected = {packed(order): len(orders) ** -0.5 for order in orders}
    assert distance(Shuffle(len(values), 2), expected, {packed(sorted(values)): 1}) < 1e-12


def test_an_observable_of_many_arrangements():
    sde = flow(2**8)
    slots, a, b, c = circuits.Slots(sde, particles=6), (2, -1), (1, 7), (0, 9)
    state = slots.observable_state(plk.Monomial({sde.mode(a): 2, sde.mode(b): 1, sde.mode(c): 1}))
    assert state.uses(Shuffle) == 1
    assert distance(state, spread(slots, {(a, a, b, c): 2**0.5 / 4, (b, c): 1 / 4})) < 1e-12


@BOTH
@pytest.mark.parametrize("filtered", [True, False])
def test_a_velocity_is_computed_and_its_junk_stays_out_of_the_test(encoding, filtered):
    sde = flow(2.3)
    layout = LAYOUTS[encoding](sde, particles=3, oracles="arithmetic")
    velocity = -1.5 * sde.velocity_at([0.13, 0.4], 1, filtered=filtered)
    b = -1.5 * sde.velocity(np.eye(sde.size), [0.13, 0.4], filtered=filtered)[:, 1]
    state = layout.observable_state(velocity)
    expected = {(tuple(p),): value / 2**0.5 for p, value in zip(sde.wave_vectors, b, strict=True)}
    assert state.uses(arithmetic.PointVelocity) == 1
    assert distance(state, spread(layout, expected)) <= state.error < 1e-5
    # With one particle the drift drops out, and the evolution is cheap.
    problem = plk.Problem(sde, velocity, {1: 0.3, 3: -0.5}, 0.4)
    method = plk.Quantum(particles=1, encoding=encoding, oracles="arithmetic", device=DEVICE)
    program = plk.build(problem, method)
    value = program.combine(DEVICE.execute(program.tapes))
    assert value == pytest.approx(math.exp(-0.4) * b @ problem.initial, abs=1e-3)
    assert abs(value) > 0.02
    evolution = layout.evolution(Nodes(np.ones(1), np.ones(1), 1.0), 0.1, 0.1)
    test = layout.test(layout.readout_state({0: 1}), evolution, state)
    assert len(test.wires) == len(evolution.wires) + len(state.registers["junk"]) + 1


@BOTH
def test_states_cost_a_polynomial_in_the_particles_and_log_size(encoding):
    """With ``-s`` this prints a table of docs/benchmarks.md."""

    def toffolis(exponent, particles):
        sde = flow(2**exponent)
        layout = LAYOUTS[encoding](sde, particles=particles)
        states = (
            layout.readout_state({0: 0.3, 7: -0.2, 40: 0.1, 219: 0.4}),
            layout.observable_state(plk.Monomial({0: 1, 2: 1, 7: 1, 9: 1, 40: 1})),
            layout.observable_state(sde.velocity_at([0.13, 0.4], 0, filtered=True)),
        )
        counts = np.array([state.cost().toffolis for state in states])
        print(encoding, exponent, particles, *counts)
        return counts

    base = toffolis(8, 5)
    assert np.all(toffolis(24, 5) <= 3**2 * base)
    assert np.all(toffolis(8, 20) <= 1.5 * 4**2 * base)


@pytest.mark.parametrize(
    ("encoding", "sde"),
    [
        ("slots", plk.models.burgers_hopf(5, length=3, damping=0.8, noise=0.5)),
        ("multiset", plk.models.lorenz96(5)),
    ],
)
def test_a_ring_end_to_end(encoding, sde):
    problem = plk.Problem(sde, plk.Monomial({0: 1}), {1: 0.6, 4: 0.4}, 0.4)
    method = plk.Quantum(particles=2, encoding=encoding, oracles="arithmetic", device=DEVICE)
    result, exact = plk.solve(problem, method), plk.solve(problem, plk.Fock(particles=2)).value
    assert abs(result.value - exact) <= 1e-3 < abs(exact) / 10
    assert result.errors["rounding"] == 0
    assert plk.build(problem, method).operations[0].uses(arithmetic.RingValues) > 0
    tabled = plk.block_encoding(sde, 3, encoding, oracles="table")
    assert plk.block_encoding(sde, 3, encoding, oracles="arithmetic").alpha == pytest.approx(
        tabled.alpha
    )


def test_a_ring_of_a_trillion_sites_with_oracles_of_our_own():
    size, short = 10**12, plk.models.lorenz96(24)
    oracles = arithmetic.ring_oracles(size, short.stencil)
    own = circuits.Oracles(oracles.drift_values, oracles.drift_positions, oracles.damping_rotation)
    problem = plk.Problem(
        circuits.OracleSDE(size), plk.Monomial({0: 1}), {1: 0.6, size - 1: 0.4}, 0.2
    )
    program = plk.build(problem, plk.Quantum(particles=2, oracles=own))
    # In so short a time, nothing gets round the shorter ring.
    exact = plk.solve(replace(problem, sde=short, initial={1: 0.6, 23: 0.4}), plk.Fock(particles=2))
    value = program.combine(DEVICE.execute(program.tapes))
    assert abs(value - exact.value) <= 1e-3 < exact.value / 10
    with pytest.raises(plk.TooLargeError, match="holds no tensor"):
        plk.build(problem, plk.Quantum(particles=2))


def shares(problem, method):
    return Planner(problem, method).plans(method.accuracy, is_counted=True).plans


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_precision_follows_the_tolerance(tolerance):
    sde = flow(2**8)
    velocity = sde.velocity_at([0.1, 0.2], 0, filtered=True)
    problem = plk.Problem(sde, velocity, {0: 0.5, 3: 0.5}, [0.01, 1.0, 3.0])
    method = plk.Quantum(particles=4, tolerance=tolerance)
    plans = shares(problem, method)
    assert tolerance / 500 < max(each.product.rounding for each in plans) <= tolerance / 10
    for each in plans:
        spent = each.product.amplification * each.allowed + each.product.rounding
        assert spent == pytest.approx(tolerance)


def test_the_rounding_bound_covers_what_the_gates_round():
    """The generator is read off the gates, at the roughest precision, and evolved exactly."""
    sde = flow(1.5)
    oracles = arithmetic.euler_bardina_oracles(1.5, 1, 1.6, 1, 1, precision=6)
    problem = plk.Problem(sde, plk.Monomial({0: 1}), [0.6, -0.5, 0.0, 0.4], 0.7)
    numbering, values = oracles.numbering, oracles.drift_values
    wires, bits = values.wires[: 3 * numbering.bits], numbering.bits
    start = {numbering.value(mode) << 2 * bits: 1 for mode in range(sde.size)}
    g = np.zeros((sde.size,) * 3)
    for key, amplitude in DEVICE.simulate([values], start, wires).to_dict(wires).items():
        modes = tuple(numbering.mode(key >> bits * place & 2**bits - 1) for place in (2, 1, 0))
        g[modes] = values.alpha * amplitude.real
    # On one particle, and on two as a symmetric matrix.
    raising = math.sqrt(2) * g.reshape(4, 16).T
    generator = np.block([[-np.eye(4), -raising.T], [raising, -2 * np.eye(16)]])
    y = math.sqrt(2) * problem.initial
    readout = np.concatenate([y, np.outer(y, y).ravel() / math.sqrt(2)])
    rounded = readout @ expm(0.7 * generator)[:, 0] / math.sqrt(2)
    error = abs(rounded - plk.solve(problem, plk.Fock(particles=2)).value)
    (share,) = shares(problem, plk.Quantum(particles=2, tolerance=0.1, oracles=oracles))
    assert 1e-8 < error <= share.product.rounding < 0.02
    with pytest.raises(plk.ProblemError, match="beyond these oracles"):
        plk.build(problem, plk.Quantum(particles=2, tolerance=1e-5, oracles=oracles))


def test_a_result_reports_the_rounding():
    sde = flow(1.5)
    problem = plk.Problem(sde, sde.velocity_at([0.1, 0.3], 0), {0: 0.5}, 0.3)
    result = plk.solve(problem, plk.Quantum(particles=1, oracles="arithmetic", device=DEVICE))
    total = sum(result.errors[source] for source in ("lchs", "polynomial", "rounding"))
    assert 0 < result.errors["rounding"] <= 1e-4
    assert abs(result.value - plk.solve(problem, plk.Fock(particles=1)).value) <= total <= 1e-3


@BOTH
def test_the_cost_is_polylogarithmic(encoding):
    rows = []
    for exponent in (8, 16, 24):
        sde = flow(2**exponent)
        velocity = sde.velocity_at([0.25, 0.1], 0, filtered=True)
        method = plk.Quantum(particles=4, encoding=encoding)
        program = plk.build(plk.Problem(sde, velocity, {0: 0.5, 1: 0.5}, 1.0), method)
        each = program.operations[0].cost().toffolis // program.queries
        rows.append((math.log(sde.size), each, program.queries))
    for log_growth, toffoli_growth, query_growth in np.divide(rows[1:], rows[0]):
        assert 1 < toffoli_growth <= log_growth**2
        assert query_growth <= 1.1


def test_auto_takes_tables_while_they_are_small():
    for sde, kind in [
        (flow(3), circuits.DriftValues),
        (flow(20), arithmetic.EulerBardinaValues),
        (plk.models.lorenz96(40), circuits.DriftValues),
        (plk.models.lorenz96(10**5), arithmetic.RingValues),
    ]:
        assert plk.block_encoding(sde, particles=2).uses(kind) == 2


def test_a_weak_filter_gives_its_growing_normalisation_or_says_why_not():
    small, large = (plk.block_encoding(flow(2**n, beta=0.8), particles=2).alpha for n in (8, 24))
    assert large > 8 * small
    problem = plk.Problem(flow(2**24, beta=0), plk.Monomial({0: 1}), {1: 0.5}, 1.0)
    with pytest.raises(plk.ProblemError, match="unless beta > 1"):
        plk.build(problem, plk.Quantum(particles=4))


@pytest.mark.parametrize(
    ("sde", "why"),
    [
        (plk.models.triad(), "only the quadratic rings.*oracles='table'"),
        (flow(1, dimensions=3), "three dimensions.*oracles='table'"),
        (flow(3, beta=9), "beta must be at most 8.*oracles='table'"),
        (flow(2**24, forcing=1), "the forcing of.*forcing=0"),
        (plk.models.lorenz96(4, damping=[1, 2, 3, 4]), "not divergence-free.*one damping rate"),
        (plk.models.orszag_mclaughlin(10**20, coefficients=[1, 1, 1]), "not divergence-free"),
    ],
)
def test_what_has_no_arithmetic_oracles(sde, why):
    with pytest.raises(plk.ProblemError, match=why):
        plk.block_encoding(sde, particles=2, oracles="arithmetic")


def test_auto_says_why_neither_kind_will_do():
    with pytest.raises(plk.TooLargeError, match=r"modes needs .* at most 8.* smaller model"):
        plk.block_encoding(flow(2**24, beta=9), particles=2)


def test_a_soft_cutoff_on_wave_vectors():
    sde, oracles = flow(1.5), arithmetic.euler_bardina_oracles(1.5, 1, 1.6, 1, 1, precision=6)
    hard = circuits.Slots(sde, particles=2, oracles=oracles)
    soft, start = hard.softened(lambda level: 1 - level / 4), spread(hard, {((0, 1),): 1})
    op = circuits.SlotsDrift(hard)
    image = DEVICE.simulate([op], start, op.registers["state"]).to_dict(op.registers["state"])
    expected = {key: op.alpha * amplitude * 0.75 * 0.5 for key, amplitude in image.items()}
    assert np.linalg.norm(list(expected.values())) > 0.01
    assert distance(circuits.SlotsDrift(soft), expected, start) < 1e-10


def test_training_on_arithmetic_oracles():
    sde = plk.models.lorenz96(4)
    problem = plk.Problem(sde, plk.Monomial({0: 1}), {1: 0.6, 3: 0.4}, 0.2)
    method = plk.Quantum(particles=2, oracles="arithmetic", device=DEVICE)
    layer, exact = (
        plk.KolmogorianLayer(problem, each, trainable=("noise", "initial"))
        for each in (method, plk.Fock(particles=2))
    )
    with torch.no_grad():
        assert layer(noise=1.3).item() == pytest.approx(exact(noise=1.3).item(), abs=1e-3)
    with pytest.raises(plk.ProblemError, match="drift cannot be trained"):
        plk.KolmogorianLayer(problem, method, trainable=("drift",))()

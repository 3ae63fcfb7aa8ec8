"""The arithmetic oracles on ``kolmogorian.sparse``, against the tables."""

import itertools
import math
import random

import numpy as np
import pennylane as qp
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import pl_kolmogorian as plk
from pl_kolmogorian import circuits
from pl_kolmogorian.circuits import arithmetic
from pl_kolmogorian.circuits.encodings.slots.block_encodings import (
    Branch,
    Coupling,
    Damping,
    SlotsPrepare,
    reflection,
)
from pl_kolmogorian.circuits.oracles.arithmetic.envelope import Envelope, envelope_norm
from tests.circuits import test_every_operation as every

DEVICE = qp.device("kolmogorian.sparse")


def run(op, bits, *inputs):
    """What has no junk, as ``{registers: amplitude}``, from the sum of ``inputs``."""
    count = len(inputs[0])
    wires, places = op.wires[: count * bits], range((count - 1) * bits, -1, -bits)
    start = {sum(v << place for v, place in zip(each, places, strict=True)): 1 for each in inputs}
    state = DEVICE.simulate([op], start, wires)
    assert "work" not in op.registers or not any(state.values(op.registers["work"]))
    counted = DEVICE.simulate([op.fault_tolerant()], start, wires)
    assert counted.to_dict(wires) == pytest.approx(state.to_dict(wires), abs=1e-13)
    return {
        tuple(key >> place & 2**bits - 1 for place in places): amplitude
        for key, amplitude in state.to_dict(wires).items()
    }


def scaled(op, bits, *inputs):
    return {key: op.alpha * amplitude for key, amplitude in run(op, bits, *inputs).items()}


def table(flow, numbering):
    values = np.array([numbering.value(mode) for mode in range(flow.size)])
    g = flow.values * math.sqrt(flow.noise / (2 * flow.damping[0]))
    return dict(zip(map(tuple, values[flow.indices].tolist()), g, strict=True))


@pytest.mark.parametrize(
    ("radius", "alpha", "beta", "precision"),
    [(3, 0.01, 1.6, 20), (3, 1, 1.6, 6), (3.9, 0.5, 0.7, 10), (1, 1, 1.6, 6)],
)
def test_flow_on_every_input(radius, alpha, beta, precision):
    flow = plk.models.euler_bardina(radius, alpha, beta)
    oracles = arithmetic.euler_bardina_oracles(radius, alpha, beta, precision=precision)
    numbering, bits = oracles.numbering, oracles.numbering.bits
    expected = table(flow, numbering)
    # Even values that are no mode.
    values = scaled(oracles.drift_values, bits, *((i, 0, 0) for i in range(2**bits)))
    assert values == pytest.approx(expected, rel=2.0**-precision)
    modes = [numbering.value(mode) for mode in range(flow.size)]
    pairs = list(itertools.product(modes, modes))
    positions = check_positions(oracles, pairs)
    # The encodings see only the overlap of the two.
    error = np.zeros((2**bits, 4**bits), complex)
    for (i, j, k), g in expected.items():
        error[i, j << bits | k] = values[i, j, k] * positions[i, j, k] - g
    assert math.sqrt(2) * np.linalg.norm(error, 2) <= oracles.rounding


def check_positions(oracles, pairs):
    bits = oracles.numbering.bits
    found = scaled(oracles.drift_positions, bits, *((0, j, k) for j, k in pairs))
    expected = {(i, j, k): 1 for j, k in pairs for i in (j + k, abs(j - k)) if i < 2**bits}
    assert found == pytest.approx(expected)
    return found


def test_the_papers_flow_on_samples():
    flow, oracles = plk.models.euler_bardina(), arithmetic.euler_bardina_oracles(precision=14)
    numbering, expected = oracles.numbering, table(flow, oracles.numbering)
    rows = [numbering.value(mode) for mode in (0, 7, 101, 219)]
    found = scaled(oracles.drift_values, numbering.bits, *((i, 0, 0) for i in rows))
    expected = {key: g for key, g in expected.items() if key[0] in rows}
    assert len(expected) > 800
    assert found == pytest.approx(
        expected, rel=oracles.drift_values.error / oracles.drift_values.alpha
    )
    assert set(expected) <= set(check_positions(oracles, sorted({key[1:] for key in expected})))


def test_positions_at_full_size():
    oracles, draw = arithmetic.euler_bardina_oracles(2**24, 1, precision=6), random.Random(0)
    values = [draw.getrandbits(draw.choice([3, 30, 51])) + 1 for _ in range(20)]
    check_positions(oracles, set(itertools.product(values, values)))


def test_envelope_at_full_size():
    """Levels so steep that the outer shells fall below the device's threshold."""
    levels = (0.0, 1.0, -0.5, -2.0, *[-200.0] * 22)
    expected = {
        (x % 2**26, y % 2**26): 2 ** levels[max(x, ~x, y, ~y).bit_length()] / envelope_norm(levels)
        for x, y in itertools.product(range(-8, 8), repeat=2)
    }
    assert run(Envelope(levels), 26, (0, 0)) == pytest.approx(expected)


def test_block_encoding_of_the_flow():
    flow = plk.models.euler_bardina(1.5, 1, 1.6, 1, 1)
    oracles = arithmetic.euler_bardina_oracles(1.5, 1, 1.6, 1, 1, precision=8)
    op, fock = (
        circuits.SlotsDrift(circuits.Slots(flow, 2, oracles=oracles)),
        plk.Kolmogorian(flow, 2),
    )
    columns = {}
    for n, m in enumerate(fock.occupations):
        held = [oracles.numbering.value(mode) for mode in np.repeat(np.arange(flow.size), m)]
        orders = set(itertools.permutations(held + [0] * (2 - len(held))))
        columns |= {order: (n, len(orders) ** -0.5) for order in orders}
    bits, vector = (
        oracles.numbering.bits,
        np.random.default_rng(0).normal(size=len(fock.occupations)),
    )
    start = {a << bits | b: vector[n] * share for (a, b), (n, share) in columns.items()}
    image = DEVICE.simulate([op], start, op.registers["state"]).to_dict(op.registers["state"])
    drift = fock.matrix() @ vector + fock.occupations.sum(axis=1) * vector
    errors = [
        op.alpha * image.pop(a << bits | b, 0) - drift[n] * share
        for (a, b), (n, share) in columns.items()
    ]
    assert not image
    assert (
        np.linalg.norm(errors)
        <= oracles.rounding * np.linalg.norm(vector)
        < 0.1 * np.linalg.norm(drift)
    )


@pytest.mark.parametrize("others", [0, 1])
def test_one_pass_of_arithmetic_gives_the_block_of_two(others, monkeypatch):
    flow = plk.models.euler_bardina(1.5, 1, 1.6, 1, 1)
    slots = circuits.Slots(flow, 2, oracles="arithmetic")
    made = [arithmetic.euler_bardina_oracles(1.5, 1, 1.6, 1, 1, precision=6)]
    made += [arithmetic.ring_oracles(2**slots.bits - 1, {(1, -1): 1})] * others
    parts = [Branch(Coupling(2, 1, m.drift_values, m.drift_positions, 1), 1, 0.7) for m in made]
    a, b = map(slots.numbering.value, (0, 1))
    start = {a << slots.bits: 0.5, a: 0.5, a << slots.bits | b: 0.5, b << slots.bits | a: 0.5}

    def query():
        op = SlotsPrepare(reflection(slots, Damping(made[0].damping_rotation), [0.4], parts)[0])
        state = op.registers["state"]
        return DEVICE.simulate([op], start, state).to_dict(state), op.cost().toffolis

    once, toffolis = query()
    monkeypatch.delattr(arithmetic.EulerBardinaValues, "folds_at")
    twice, before = query()
    assert len(once) > len(start)
    assert once == pytest.approx(twice, abs=1e-12)
    assert toffolis < 0.8 * before


@pytest.mark.parametrize(
    ("radius", "alpha", "component"), [(3, 1, 0), (3, 0, 1), (12, 0.01, 0), (1, 1, 1)]
)
def test_point_velocity(radius, alpha, component):
    flow, numbering = plk.models.euler_bardina(radius, alpha), arithmetic.WaveVectors(radius)
    op = arithmetic.PointVelocity(radius, alpha, 1.6, (0.31, -1.27), component, precision=12)
    b = [flow.velocity(x, (0.31, -1.27), filtered=True)[component] for x in np.eye(flow.size)]
    found = scaled(op, numbering.bits, (0,))
    values = [found.pop((numbering.value(mode),), 0) for mode in range(flow.size)]
    assert not found
    assert np.linalg.norm(np.subtract(values, b)) <= op.error <= op.alpha / 2**12
    assert op.alpha < 6 * np.linalg.norm(b)


def test_damping_and_sparse_observable_at_full_size():
    oracles = arithmetic.euler_bardina_oracles(2**24, 1, damping=0.3, precision=6)
    value, rate = oracles.numbering.value, oracles.damping_rotation
    state = DEVICE.simulate([rate], {0: 1, value(5): 1}, rate.registers["i"])
    assert (state.to_dict(rate.wires), rate.alpha) == ({0: 1, 2 * value(5) + 1: 1}, 0.3)
    b = {0: 0.5, 2: -2.0, 10**6: 1.5}
    expected = {(value(mode),): weight for mode, weight in b.items()}
    assert scaled(oracles.observable_values(b), 51, (0,)) == pytest.approx(expected)


def test_a_traced_observable():
    b = torch.tensor([3.0, 4.0], dtype=torch.float64, requires_grad=True)
    arithmetic.SparseValues(arithmetic.Consecutive(9), {1: b[0], 8: b[1]}).alpha.backward()
    assert b.grad.tolist() == pytest.approx([0.6, 0.8])


def ring(size, stencil, **settings):
    tensor = np.zeros((size,) * 3)
    for i, ((a, b), c) in itertools.product(range(size), stencil.items()):
        tensor[i, (i + a) % size, (i + b) % size] += c
    return plk.QuadraticSDE(tensor, **settings)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.integers(1, 9),
    st.lists(st.tuples(*[st.integers(-5, 5)] * 2, *[st.integers(-3, 3)] * 2), max_size=3),
)
def test_rings_act_as_their_tables(size, triads):
    stencil = {}
    # Each triad of sites (0, a, b) conserves energy.
    for a, b, first, second in triads:
        for key, c in [((a, b), first), ((-a, b - a), second), ((-b, a - b), -first - second)]:
            stencil[key] = stencil.get(key, 0) + c
    sde, oracles = ring(size, stencil), arithmetic.ring_oracles(size, stencil, 0.5, 4.0)
    bits, modes = oracles.numbering.bits, range(1, size + 1)
    for ours, tabled, inputs in [
        (
            oracles.drift_values,
            circuits.DriftValues(sde.indices, 2 * sde.values, size),
            [(i, 0, 0) for i in range(size + 1)],
        ),
        (
            oracles.drift_positions,
            circuits.DriftPositions(sde.indices, size),
            [(0, j, k) for j in modes for k in modes],
        ),
    ]:
        assert ours.alpha == pytest.approx(tabled.alpha)
        assert run(ours, bits, *inputs) == pytest.approx(run(tabled, bits, *inputs))


def test_a_huge_ring():
    size, stencil = 10**15, plk.models.lorenz96().stencil
    oracles = arithmetic.ring_oracles(size, stencil, noise=2.0)
    expected = {(1, 2, size): 0.5, (1, size - 1, size): -0.5}
    expected |= {(i, k, j): c for (i, j, k), c in expected.items()}
    assert scaled(oracles.drift_values, 50, (1, 0, 0)) == pytest.approx(expected)
    found = scaled(oracles.drift_positions, 50, *((0, j, k) for _, j, k in expected))
    assert found == pytest.approx(dict.fromkeys(expected, 1))
    smaller = arithmetic.ring_oracles(size >> 25, stencil)
    for name in ("drift_values", "drift_positions"):
        assert getattr(oracles, name).cost().toffolis < 2.1 * getattr(smaller, name).cost().toffolis


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: arithmetic.ring_oracles(0, {}), "size must be at least 1"),
        (lambda: arithmetic.ring_oracles(5, [1]), "stencil must be"),
        (lambda: arithmetic.ring_oracles(5, {(1, 0.5): 1}), "two whole offsets"),
        (lambda: arithmetic.ring_oracles(5, {(1, 2): math.nan}), "finite"),
        (lambda: arithmetic.ring_oracles(5, {}).observable_values({5: 1}), "out of range"),
        (lambda: arithmetic.ring_oracles(5, {}).observable_values({1: 0}), "not all be zero"),
        (lambda: arithmetic.PointVelocity(3, 1, 1.6, [0.1], 0), "two coordinates"),
        (lambda: arithmetic.PointVelocity(3, 1, 1.6, [0.1, 0.2], 2), "0 or 1"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(plk.ProblemError, match=message):
        make()


@pytest.mark.parametrize("sde", [plk.models.lorenz96(6), plk.models.lorenz96(5, damping=2)])
def test_oracles_for_another_ring_are_refused(sde):
    with pytest.raises(plk.ProblemError, match="for 5 variables with damping 1"):
        plk.block_encoding(sde, particles=2, oracles=arithmetic.ring_oracles(5, sde.stencil))


NARROW = {
    "RingValues": lambda: arithmetic.RingValues(1, {(0, 0): -1.0}),
    "RingPositions": lambda: arithmetic.RingPositions(1, {(0, 0): -1.0}),
    "EqualDamping": lambda: arithmetic.EqualDamping(2, 0.5),
    "SparseValues": lambda: arithmetic.SparseValues(arithmetic.WaveVectors(1), {0: 1, 1: -2}),
}
WIDE = {
    "EulerBardinaPositions": lambda: arithmetic.EulerBardinaPositions(2),
    "EulerBardinaValues": lambda: arithmetic.EulerBardinaValues(1.5, 1, 1.6, 6),
    "PointVelocity": lambda: arithmetic.PointVelocity(1.5, 1, 1.6, (0.1, 0.2), 0, 6),
}


@pytest.mark.parametrize("name", NARROW)
def test_shared_checks(name):
    op = NARROW[name]()
    every.test_valid(op)
    every.test_gates_are_the_decomposition(op)
    every.test_adjoint(op)
    every.test_control(op)
    every.test_wire_mapping(op)


@pytest.mark.parametrize("name", WIDE)
def test_shared_checks_on_the_sparse_device(name):
    op = WIDE[name]()
    # PennyLane's own check of wire mapping stops at 26 wires.
    qp.ops.functions.assert_valid(op, skip_wire_mapping=True)
    start, wires = {0: 0.6, 5: 0.8}, op.wires[:3]

    def after(*ops):
        return DEVICE.simulate(ops, start, wires).to_dict(op.wires)

    assert after(*op.gates()) == pytest.approx(after(op))
    moved = qp.map_wires(op, {wire: f"w{wire}" for wire in op.wires})
    image = DEVICE.simulate([moved], start, moved.wires[:3]).to_dict(moved.wires)
    assert image == pytest.approx(after(op))
    assert after(op, op.adjoint()) == pytest.approx(after(qp.I(op.wires)))
    assert after(op.controlled("control")) == pytest.approx(after(qp.I(op.wires)))
    assert after(op.controlled(["control"], [0])) == pytest.approx(after(op))


@pytest.mark.parametrize(
    "sde", [plk.models.lorenz96(6), plk.models.orszag_mclaughlin(5, damping=0.8, noise=0.5)]
)
def test_a_ring_end_to_end(sde):
    oracles = arithmetic.ring_oracles(sde.size, sde.stencil, sde.damping[0], sde.noise)
    problem = plk.Problem(sde, plk.Monomial({0: 1}), {1: 0.6, sde.size - 1: 0.5}, 0.5)
    method = plk.Quantum(particles=3, tolerance=1e-3, oracles=oracles, device=DEVICE)
    exact = plk.solve(problem, plk.Fock(particles=3)).value
    assert abs(plk.solve(problem, method).value - exact) <= 1e-3 < abs(exact) / 20

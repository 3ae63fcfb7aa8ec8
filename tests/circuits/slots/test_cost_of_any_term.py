"""How the count grows with ``N``, and the oracles that keep it small."""

import math
import re

import numpy as np
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.circuits.encodings.slots import encoding, spectra
from pl_kolmogorian.circuits.oracles.arithmetic import envelope
from pl_kolmogorian.circuits.oracles.arithmetic import envelope as weights
from pl_kolmogorian.circuits.oracles.arithmetic.models import arithmetic_of
from pl_kolmogorian.fock.kolmogorian import coupling_scales
from pl_kolmogorian.frames.centred import scaling
from pl_kolmogorian.methods.quantum.planner import Planner
from tests.circuits.arithmetic.basis import coefficient, follow
from tests.circuits.arithmetic.test_as_gates import DEVICE, scaled

M = plk.models
METHOD = plk.Quantum(particles=3, tolerance=1e-2, shots="auto")


def count(problem, method=METHOD):
    (plan,) = Planner(problem, method).plans(method.accuracy, is_counted=True).plans
    return plan


@pytest.mark.parametrize(
    ("settings", "variance"), [({"damping": 0}, 0.5), ({"damping": 1, "forcing": 1}, None)]
)
def test_a_flow_costs_a_power_of_the_logarithm(settings, variance):
    flows = [M.euler_bardina(reach, alpha=1, noise=1, **settings) for reach in (2**8, 2**24)]
    problems = [plk.Problem(flow, "x1", {0: 0.5, 2: 0.5}, 0.5, variance) for flow in flows]
    small, large = (count(problem).counts[0] for problem in problems)
    each = [test.tally.total.toffolis / test.queries for test in (small, large)]
    assert 1 < each[1] / each[0] <= (math.log(flows[1].size) / math.log(flows[0].size)) ** 2
    assert large.queries <= 2 * small.queries
    assert large.alpha**2 <= 2 * small.alpha**2


def test_forced_lorenz_96_is_counted_whole_and_grows_as_the_cube(monkeypatch):
    """With every term kept, and with proven bounds at both sizes."""
    monkeypatch.setattr(encoding, "pruned", lambda _, factors, *__: (factors, 0.0))
    monkeypatch.setattr(spectra, "MOST_STATES", 0)

    def counted(size):
        problem = plk.Problem(M.lorenz96(size, forcing=8, noise=0.01), "x0", {0: 1}, 0.1, 0.1)
        plan = count(problem, plk.Quantum(particles=3, encoding="slots"))
        assert not plan.notes
        total = plan.counts[0].tally.total
        return np.array([total.toffolis, total.rotations]) / plan.counts[0].queries

    # The frame's axes mix all variables, so a query reads a table of N³ entries. Tables of N²
    # entries add to it, and leave the growth a little under 4³.
    growth = counted(40) / counted(10)
    assert 0.75 * 4**3 < growth.min() <= growth.max() <= 4**3


def test_the_shots_bear_the_amplification():
    flow = M.euler_bardina(2, damping=1, noise=0.5, forcing=3, forcing_wavenumber=1)
    problem, method = (
        plk.Problem(flow, "x0", {}, 1.0),
        plk.Quantum(2, 0.1, encoding="slots", frame="steady", shots="auto"),
    )
    (amplification,) = plk.build(problem, method).planned.amplification
    least = (amplification / (0.9 * 0.1 / 2)) ** 2
    assert amplification > 2
    assert least <= plk.resources(problem, method).shots <= 4.1 * least


def test_a_sample_of_the_steps_counts_as_they_all_do(monkeypatch):
    problem = plk.Problem(M.lorenz96(10**9, damping=0), "x1", {0: 0.5}, 12.0, 1.0)
    method = plk.Quantum(particles=3, tolerance=1e-3)
    sampled = count(problem, method)
    monkeypatch.setattr(encoding, "_MOST_COUNTED", 10**6)
    whole = count(problem, method)
    assert "counted from a sample" in sampled.notes[-1]
    assert not whole.notes
    assert sampled.counts[0].queries == pytest.approx(whole.counts[0].queries, rel=0.02)
    assert sampled.counts[0].alpha == pytest.approx(whole.counts[0].alpha, rel=0.02)


@pytest.mark.parametrize("drag", [0, 0.7])
def test_viscous_oracles_on_every_input(drag):
    flow = M.navier_stokes(2.3, drag=drag, noise=0.3)
    oracles = arithmetic_of(flow).oracles(1e-2)
    numbering, values, damping = oracles.numbering, oracles.drift_values, oracles.damping_rotation
    held = np.array([numbering.value(mode) for mode in range(flow.size)])
    g = flow.values * coupling_scales(flow, flow.indices)
    expected = dict(zip(map(tuple, held[flow.indices].tolist()), g, strict=True))
    found = scaled(values, numbering.bits, *((i, 0, 0) for i in range(2**numbering.bits)))
    assert found == pytest.approx(expected, rel=values.error / values.alpha)
    assert oracles.rounding <= 1e-2
    for value, rate in [(0, 0.0), *zip(held.tolist(), flow.damping, strict=True)]:
        state = DEVICE.simulate([damping], {value: 1}, damping.registers["i"])
        raised = np.abs(state.amplitudes) ** 2 @ state.values(damping.registers["flag"])
        assert damping.alpha * raised == pytest.approx(rate, abs=1e-12)
    assert damping.alpha < 2 * flow.damping.max()


def test_viscous_weights_at_a_size_that_no_table_reaches():
    numbering, lengths = weights.checked_flow(2**12, 0, 0, viscous=0.01)
    levels = envelope.triad_levels(numbering.max_square, lengths)
    op, rng = weights.WeighTriad(numbering, levels, lengths, 12), np.random.default_rng(0)
    pairs = (rng.normal(size=(40, 2, 2)) * 2 ** rng.uniform(1, 9, (40, 2, 1))).astype(int).tolist()
    pairs = [(p, a) for p, a in pairs if p > [0, 0]]
    inputs = [
        {"i": numbering.pack(*p), "x": a[0] % 2 ** len(levels), "y": a[1] % 2 ** len(levels)}
        for p, a in pairs
    ]
    outputs, amplitudes = follow(op, *inputs)
    for (p, a), output, amplitude in zip(pairs, outputs, amplitudes, strict=True):
        rates = [1 + 0.01 * np.sum(np.square(each)) for each in (p, a, np.subtract(p, a))]
        g = coefficient(p, a, 0, 0) * math.sqrt(rates[0] / rates[1] / rates[2])
        level = levels[max(int(c if c >= 0 else -c - 1).bit_length() for c in a)]
        found = amplitude * (output["junk"] == 0) * 2**level * math.pi / math.sqrt(2)
        assert found == pytest.approx(g, rel=op.error)


def test_navier_stokes_takes_queries_in_proportion_to_its_largest_rate():
    def queries(reach):
        problem = plk.Problem(M.navier_stokes(reach), "x1", {0: 0.5, 2: 0.5}, 1.0)
        return plk.resources(problem, plk.Quantum(particles=2, tolerance=1e-2)).queries

    assert queries(2**10) / queries(2**8) == pytest.approx(16, rel=0.25)


@pytest.mark.parametrize(
    ("sde", "is_polylog", "why"),
    [
        (M.euler_bardina(2**12, damping=0, forcing=1), True, "expanding.*has arithmetic"),
        (M.euler_bardina(3, forcing=1, forcing_wavenumber=2), True, "steady"),
        (M.four_wave_mixing(), True, "steady.*runs on tables"),
        (M.lorenz96(4, forcing=8), False, "forcing is on 4 of 4"),
        (M.lorenz96(10**12, forcing=8), False, "forcing is on 1,000,000,000,000"),
        (M.phi4(), False, r"that of x0 has the term -x0\^3"),
        (M.polynomial_langevin(friction=1), False, r"no damping.*that of v_x has the term -x\^3"),
        (M.thermal_navier_stokes(), False, "viscous term's largest rate"),
        (M.burgers_hopf(), False, "size / length"),
        (M.damped_euler(), False, "advection term's strength"),
        (plk.SDE({"x": "-x"}, diffusion={"x": "x"}), False, "noise on x depends on x"),
    ],
)
def test_the_polylog_class(sde, is_polylog, why):
    assert scaling(sde).is_polylog is is_polylog
    assert re.search(why, scaling(sde).why)

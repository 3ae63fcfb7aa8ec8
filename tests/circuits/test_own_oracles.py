"""A user's own oracles are compared with the equation."""

from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest
import scipy.sparse
import torch

import pl_kolmogorian as plk
from pl_kolmogorian import circuits
from pl_kolmogorian.circuits import arithmetic, multiset
from pl_kolmogorian.circuits.gates.columns import BlockColumns, key_of, value_in
from tests.circuits.test_encodings import Foreign
from tests.reference import CASES, TRIAD

SDE = TRIAD.sde
G = SDE.values * (SDE.noise / (2 * SDE.damping[0])) ** 0.5
ENTRIES = dict(zip(map(tuple, SDE.indices.tolist()), SDE.values, strict=True))
FORCED = replace(
    TRIAD, sde=plk.QuadraticSDE(ENTRIES, SDE.damping, SDE.noise, size=3, forcing=[0.1, 0, 0])
)
SETTINGS = {
    "slots": (TRIAD, {}),
    "multiset": (TRIAD, {"encoding": "multiset"}),
    "expanding": (TRIAD, {"frame": "expanding"}),
    "forced": (FORCED, {}),
}
STENCIL = {(1, -1): 1, (-2, -1): -1}


def own(values=G, rates=SDE.damping):
    return circuits.Oracles(
        circuits.DriftValues(SDE.indices, values, 3),
        circuits.DriftPositions(SDE.indices, 3),
        circuits.DampingRotation(rates),
    )


def notes(problem, oracles, **settings):
    found = plk.resources(problem, plk.Quantum(None, 0.1, particles=2, oracles=oracles, **settings))
    return [note for note in found.notes if "could not be checked" in note]


def test_a_column_is_that_of_the_matrix():
    op = qp.prod(qp.Rot(0.3, 0.4, 0.5, 0), qp.CRY(0.7, [2, 1]), qp.H(2), qp.Toffoli([0, 1, 2]))
    matrix = qp.matrix(op)
    for inverse, wanted in ((False, matrix), (True, matrix.T.conj())):
        found = np.zeros((8, 8), complex)
        for column in range(8):
            for key, amplitude in (
                BlockColumns().apply(op, {key_of(column, 0, 3): 1}, inverse).items()
            ):
                found[value_in(key, 0, 3), column] = amplitude
        np.testing.assert_allclose(found, wanted, atol=1e-12)


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize(
    ("oracles", "message"),
    [
        (own(G / 2), r"g\[0, 1, 2\] is .* by drift_values and drift_positions"),
        (own(G * np.where(SDE.indices[:, 0] == 2, -1, 1)), r"g\[2, 0, 1\] .* drift_values"),
        (own(rates=SDE.damping * [1, 0.8, 1]), r"λ\[1\] is 0.8 by damping_rotation"),
    ],
    ids=["half", "sign", "rate"],
)
def test_a_wrong_oracle_is_refused_by_name(setting, oracles, message):
    problem, settings = SETTINGS[setting]
    with pytest.raises(plk.ProblemError, match=message):
        plk.solve(problem, plk.Quantum(particles=2, oracles=oracles, **settings))


@pytest.mark.parametrize("setting", SETTINGS)
def test_sound_oracles_pass_with_or_without_junk(setting):
    problem, settings = SETTINGS[setting]
    sound = own()
    junky = replace(
        sound,
        drift_values=Foreign(sound.drift_values, 0.9),
        drift_positions=Foreign(sound.drift_positions, 0.5),
    )
    assert notes(problem, sound, **settings) == notes(problem, junky, **settings) == []
    junky.drift_positions.alpha = sound.drift_positions.alpha
    with pytest.raises(plk.ProblemError, match="drift_positions"):
        notes(problem, junky, **settings)


@pytest.mark.parametrize("name", CASES)
def test_the_tables_of_each_equation_pass(name):
    sde = CASES[name].problem.sde
    for cutoff in sde.damping.min() * np.array([1, 2.5, 4]):
        assert not circuits.Slots(
            sde, cutoff, oracles=circuits.Slots(sde, cutoff).oracles
        ).unchecked


def test_only_the_sorted_registers_take_an_entry_in_one_order():
    lopsided = own(G * 2 * (SDE.indices[:, 1] < SDE.indices[:, 2]))
    with pytest.raises(plk.ProblemError, match="drift_values"):
        circuits.Slots(SDE, 2, oracles=lopsided)
    method = plk.Quantum(
        2, 1e-3, encoding="multiset", oracles=lopsided, device="kolmogorian.sparse"
    )
    assert plk.solve(TRIAD, method).value == pytest.approx(CASES["triad"].by_cutoff[2], abs=1e-3)


def test_wrong_levels_are_refused():
    sde = CASES["unequal_rates"].problem.sde
    tables = circuits.Slots(sde, 3).oracles
    bits = (tables.level_limit + 1).bit_length()
    flat = replace(tables, damping_values=circuits.DampingValues([0] * sde.size, bits))
    for layout in (circuits.Slots, multiset.Multiset):
        with pytest.raises(plk.ProblemError, match=r"damping_values .* the cutoff drops"):
            layout(sde, 3, oracles=flat)


def test_a_linear_drift_is_compared():
    matrix = np.array([[0, 0.3, -0.1], [-0.3, 0, 0], [0.1, 0, 0]])
    sde = plk.QuadraticSDE(
        ENTRIES, SDE.damping, SDE.noise, size=3, linear=scipy.sparse.coo_array(matrix)
    )
    sound = replace(own(), linear_values=circuits.LinearValues(matrix))
    assert not circuits.Slots(sde, 2, oracles=sound).unchecked
    with pytest.raises(plk.ProblemError, match=r"h\[0, 1\] is -0.3 by linear_values"):
        circuits.Slots(sde, 2, oracles=replace(sound, linear_values=circuits.LinearValues(-matrix)))


def test_a_slight_gap_draws_a_warning():
    with pytest.warns(plk.ToleranceWarning, match="drift_values .* no error counts"):
        circuits.Slots(SDE, 2, oracles=own(G * (1 + 1e-5)))


def test_a_ring_is_compared_at_any_size():
    ring = plk.models.lorenz96(10**12)
    bath = float(ring.rates.min()), ring.noise
    sound = arithmetic.ring_oracles(ring.size, STENCIL, *bath)
    assert not circuits.Slots(ring, particles=2, oracles=sound).unchecked
    turned = arithmetic.ring_oracles(ring.size, {key: -c for key, c in STENCIL.items()}, *bath)
    with pytest.raises(plk.ProblemError, match="drift_values"):
        circuits.Slots(ring, particles=2, oracles=turned)


def test_a_note_says_what_was_not_checked():
    problem = replace(TRIAD, sde=circuits.OracleSDE(3, SDE.damping, SDE.noise))
    result = plk.solve(problem, plk.Quantum(particles=2, tolerance=0.01, oracles=own()))
    assert any("drift_positions could not be checked" in note for note in result.notes)
    assert len(notes(problem, own())) == 1
    with pytest.raises(plk.ProblemError, match="damping_rotation"):
        notes(problem, own(rates=2 * SDE.damping))
    (note,) = circuits.Slots(SDE, 2, oracles=own(torch.tensor(G / 2))).unchecked
    assert "traced" in note


def test_oracles_that_are_slow_to_simulate_get_a_note():
    sound = own()
    wide = qp.prod(*(qp.H(wire) for wire in range(40)))
    wide.alpha = 1.0
    (note,) = notes(TRIAD, replace(sound, drift_values=wide))
    assert "too slow" in note

"""The rings, the waves and the well, against their equations as people write them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pl_kolmogorian as plk
from tests.systems import seeds

sizes = st.integers(4, 12)


@given(seeds, sizes)
def test_lorenz96(seed, size):
    x = np.random.default_rng(seed).normal(size=size)
    expected = [(x[(i + 1) % size] - x[i - 2]) * x[i - 1] + 8 for i in range(size)]
    np.testing.assert_allclose(plk.models.lorenz96(size, forcing=8).drift(x), expected, atol=1e-12)


@given(seeds, sizes)
def test_orszag_mclaughlin(seed, size):
    a, b, c, *x = np.random.default_rng(seed).normal(size=size + 3)
    expected = [
        a * x[i + 1] * x[i + 2] + b * x[i - 1] * x[i - 2] + c * x[i + 1] * x[i - 1]
        for i in range(-2, size - 2)
    ]
    drift = plk.models.orszag_mclaughlin(size, coefficients=(a, b, c)).drift(x)
    np.testing.assert_allclose(np.roll(drift, 2), expected, atol=1e-12)


@pytest.mark.parametrize("name", ["lorenz96", "orszag_mclaughlin", "burgers_hopf"])
def test_the_stencil_is_the_drift(name):
    ring, x = getattr(plk.models, name)(7), np.random.default_rng(0).normal(size=7)
    expected = sum(c * np.roll(x, -a) * np.roll(x, -b) for (a, b), c in ring.stencil.items())
    np.testing.assert_allclose(ring.drift(x), expected, atol=1e-12)


def test_burgers_hopf_tends_to_its_equation_at_second_order():
    errors = []
    for size in (32, 64, 128):
        angle = 2 * np.pi * np.arange(size) / size
        u, slope = 0.3 + np.sin(angle), 2 * np.pi / 3 * np.cos(angle)
        drift = plk.models.burgers_hopf(size, length=3).drift(u)
        assert abs(drift.sum()) + abs(u @ drift) < 1e-11
        errors.append(np.abs(drift + u * slope).max())
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.05)


def test_the_burgers_velocity_is_periodic_and_linear_between_points():
    model, x = plk.models.burgers_hopf(5, length=2), np.random.default_rng(0).normal(size=5)
    points = np.array([-1e-20, -0.3, 0, 0.4, 0.5, 1.9, 2, 7.1])
    expected = np.interp(points, np.arange(5) * 0.4, x, period=2)
    np.testing.assert_allclose(model.velocity(x, points), expected)
    np.testing.assert_allclose([model.velocity_at(point)(x) for point in points], expected)


@given(seeds)
def test_three_wave_mixing(seed):
    model = plk.models.three_wave_mixing(coupling=0.7, frequencies=(2, 3), mismatch=0.4)
    x = np.random.default_rng(seed).normal(size=6)
    signal, idler, pump = waves = x.view(complex)
    expected = 0.7j * np.array([2 * pump * idler.conj(), 3 * pump * signal.conj(), 0])
    expected[2] = 0.7j * 5 * signal * idler - 0.4j * pump
    rates = model.drift(x).view(complex)
    np.testing.assert_allclose(rates, expected, atol=1e-12)
    # Manley–Rowe: one pump photon makes one signal photon and one idler photon.
    photons = (waves.conj() * rates).real / [2, 3, -5]
    np.testing.assert_allclose(photons, photons[0], atol=1e-12)


def test_langevin():
    stiffness, x = np.array([1.0, 2.5, 4.0]), np.array([0.3, -0.8, 0.5])
    model = plk.models.langevin(stiffness, temperature=0.2, rotation=0.6, stirring=0.9, cubic=0.4)
    steps = 1e-5 * np.eye(3)
    gradient = (model.potential(x + steps) - model.potential(x - steps)) / 2e-5
    np.testing.assert_allclose(gradient, stiffness * x + 0.4 * x**2)
    turning = (np.eye(3, k=1) - np.eye(3, k=-1)) @ (stiffness * x)
    expected = -gradient + 0.6 * turning + 0.9 * np.cross(stiffness * x, x)
    np.testing.assert_allclose(model.drift(x) - model.damping * x, expected)
    assert model.noise == 0.4


def test_stirring_keeps_the_gibbs_energy():
    model = plk.models.langevin([1, 2, 4, 3], temperature=0.3, stirring=1.5)
    problem = plk.Problem(model, model.potential, {}, time=0.7)
    result = plk.solve(problem, plk.MonteCarlo(4000, seed=0))
    assert result.value == pytest.approx(4 * 0.3 / 2, abs=4 * result.errors["sampling"])

"""The flows against their partial differential equations, evaluated by FFT on a grid."""

import numpy as np
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.problem.conditions import require_divergence_free

SIDE = 12


def grid(dimensions):
    return np.moveaxis(np.indices((SIDE,) * dimensions), 0, -1) / SIDE


def right_hand_side(field, radius, alpha=0, beta=0, damping=0, viscosity=0, force=0):
    """``∂V/∂t`` with the pressure projected out, cut off at ``radius``."""
    axes = tuple(range(field.shape[-1]))
    p = np.stack(np.meshgrid(*[np.fft.fftfreq(SIDE, 1 / SIDE)] * len(axes), indexing="ij"), -1)
    length = np.linalg.norm(p, axis=-1, keepdims=True)
    w = 1 / (1 + alpha * length**beta)
    spectrum = np.fft.fftn(field, axes=axes)
    smooth = np.fft.ifftn(w * spectrum, axes=axes)
    carried = sum(
        smooth[..., [a]] * np.fft.ifftn(2j * np.pi * p[..., [a]] * w * spectrum, axes=axes)
        for a in axes
    )
    rate = -w * np.fft.fftn(carried, axes=axes)
    rate -= p * np.sum(p * rate, axis=-1, keepdims=True) / np.maximum(length, 1) ** 2
    rate -= (damping + viscosity * (2 * np.pi * length) ** 2) * spectrum
    return np.fft.ifftn(rate * (length <= radius), axes=axes).real + force


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        (plk.models.euler_bardina, {"alpha": 0.3, "beta": 1.6, "damping": 0.2}),
        (plk.models.damped_euler, {"damping": 0.7}),
        (plk.models.navier_stokes, {"viscosity": 0.03, "drag": 0.4}),
    ],
)
def test_the_field_obeys_its_equation(model, parameters, dimensions):
    flow = model(3.2, dimensions=dimensions, forcing=1.5, forcing_wavenumber=2, **parameters)
    x, points = np.random.default_rng(0).normal(size=flow.size), grid(dimensions)
    force = 1.5 * np.sin(4 * np.pi * points[..., [1]]) * np.eye(dimensions)[0]
    terms = {key.replace("drag", "damping"): value for key, value in parameters.items()}
    expected = right_hand_side(flow.velocity(x, points), 3.2, force=force, **terms)
    rate = flow.velocity(flow.drift(x) - flow.damping * x, points)
    np.testing.assert_allclose(rate, expected, atol=1e-9)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_modes_are_orthonormal(dimensions):
    flow = plk.models.damped_euler(2.5, dimensions=dimensions)
    modes = flow.velocity(np.eye(flow.size), grid(dimensions)).reshape(flow.size, -1)
    np.testing.assert_allclose(modes @ modes.T / SIDE**dimensions, np.eye(flow.size), atol=1e-12)


def test_the_velocity_is_the_papers_sine_wave():
    flow = plk.models.euler_bardina(2, alpha=0.5, beta=2)
    x = np.eye(6)[flow.wave_vectors.tolist().index([1, 1])]
    expected = np.sin(2 * np.pi * 0.3) * np.array([-1, 1])
    np.testing.assert_allclose(flow.velocity(x, [0.1, 0.2]), expected)
    np.testing.assert_allclose(flow.velocity(x, [0.1, 0.2], filtered=True), expected / 2)


@pytest.mark.parametrize("filtered", [False, True])
@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_observable_reads_the_field(dimensions, filtered):
    flow, rng = plk.models.euler_bardina(2, dimensions=dimensions), np.random.default_rng(1)
    x, point = rng.normal(size=(5, flow.size)), rng.random(dimensions)
    read = [flow.velocity_at(point, c, filtered=filtered)(x) for c in range(dimensions)]
    np.testing.assert_allclose(np.transpose(read), flow.velocity(x, point, filtered=filtered))


@pytest.mark.parametrize(("dimensions", "channels"), [(2, 2), (3, 4)])
def test_the_channels_do_not_grow(dimensions, channels):
    for radius in (3, 4):
        flow = plk.models.euler_bardina(radius, dimensions=dimensions)
        require_divergence_free(flow)
        assert flow.channels == channels


@pytest.mark.parametrize(("dimensions", "conserved"), [(2, True), (3, False)])
def test_viscous_damping_fits_where_enstrophy_is_conserved(dimensions, conserved):
    flow = plk.models.navier_stokes(3, dimensions=dimensions)
    x = np.random.default_rng(2).normal(size=flow.size)
    assert abs(x @ flow.drift(x)) < 1e-9
    assert (abs(np.sum(flow.wave_vectors**2, axis=1) * x @ flow.drift(x)) < 1e-9) == conserved


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda flow: flow.velocity_at([0.1, 0.2, 0.3], 0), "point must have 2 coordinates"),
        (lambda flow: flow.velocity_at([[0.1, 0.2]], 0), "one point"),
        (lambda flow: flow.velocity_at([0.1, np.nan], 0), "point must be finite"),
        (lambda flow: flow.velocity_at([0.1, 0.2], 2), "component must be 0 to 1"),
        (lambda flow: flow.velocity([1, 2], [0.1, 0.2]), r"x must have shape \(..., 6\)"),
        (lambda flow: flow.velocity(np.ones(6), 0.1), "points must have 2 coordinates"),
    ],
)
def test_bad_points_name_the_cause(call, cause):
    with pytest.raises(plk.ProblemError, match=cause):
        call(plk.models.euler_bardina(2))

import numpy as np
import pytest

import pl_kolmogorian as plk
from tests.reference import EULER_BARDINA, TRIAD


@pytest.mark.parametrize("max_wavenumber", EULER_BARDINA)
def test_sizes_strengths_and_channels(max_wavenumber):
    flow = plk.models.euler_bardina(max_wavenumber, alpha=0.01, beta=1.6)
    size, nonzeros, strength, channels = EULER_BARDINA[max_wavenumber]
    assert (flow.size, len(flow.values), flow.channels) == (size, nonzeros, channels)
    assert flow.wave_vectors.shape == (size, 2)
    # The reference has seven decimals.
    assert flow.strength == pytest.approx(strength, abs=5e-8)
    assert plk.Kolmogorian(flow, particles=1).matrix().shape == (size, size)


def test_the_drift_is_the_filtered_advection_on_a_grid():
    flow = plk.models.euler_bardina(4, alpha=0.3, beta=1.6)
    p = flow.wave_vectors
    lengths = np.linalg.norm(p, axis=1)
    filtered = np.sqrt(2) * p[:, ::-1] * [-1, 1] / (lengths * (1 + 0.3 * lengths**1.6))[:, None]
    phases = 2 * np.pi * p @ np.indices((16, 16)).reshape(2, -1) / 16
    x = np.random.default_rng(0).normal(size=flow.size)
    velocity = np.einsum("i,ia,ig->ag", x, filtered, np.sin(phases))
    gradient = np.einsum("i,ia,ib,ig->abg", x, filtered, 2 * np.pi * p, np.cos(phases))
    advection = np.einsum("bg,abg->ag", velocity, gradient)
    expected = -np.einsum("ia,ig,ag->i", filtered, np.sin(phases), advection) / 16**2
    np.testing.assert_allclose(flow.drift(x), expected, atol=1e-11)


@pytest.mark.parametrize(
    "bad",
    [{"max_wavenumber": 0.5}, {"alpha": -1}, {"beta": np.nan}, {"damping": -1}, {"noise": -1}],
)
def test_bad_input_names_the_field(bad):
    with pytest.raises(plk.ProblemError, match=next(iter(bad))):
        plk.models.euler_bardina(**bad)


def test_a_tensor_too_large_is_refused():
    with pytest.raises(plk.TooLargeError, match="max_wavenumber"):
        plk.models.euler_bardina(10**4).strength  # noqa: B018


def test_the_triad_model_is_the_reference_triad():
    triad = plk.models.triad()
    np.testing.assert_array_equal(triad.indices, TRIAD.sde.indices)
    np.testing.assert_array_equal(triad.values, TRIAD.sde.values)

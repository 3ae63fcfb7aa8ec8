import numpy as np
import pytest

from pl_kolmogorian.lchs.phases import rotations


@pytest.mark.parametrize("angle", [0, 0.01, 2.404825557695773, 7, 60, 1500])
@pytest.mark.parametrize("tolerance", [0.3, 1e-3, 1e-10])
def test_the_rotations_give_the_exponential(angle, tolerance):
    angles, alpha, error = rotations(angle, tolerance)
    theta = np.linspace(-np.pi, np.pi, 257)
    w = -1j * np.exp(1j * theta)
    top, bottom = np.ones_like(w), np.zeros_like(w)
    for half in angles / 2:
        cos, sin = np.cos(half), np.sin(half)
        top, bottom = cos * top - sin * bottom, w * (sin * top + cos * bottom)
    found = alpha * top / w ** (len(angles) // 2)
    assert np.abs(found - np.exp(-1j * angle * np.cos(theta))).max() <= error + 2e-15 * (1 + angle)
    assert error <= tolerance
    assert alpha <= 1.01 * (1 + error)

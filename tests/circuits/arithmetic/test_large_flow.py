"""The Euler–Bardina oracles at sizes that no table reaches."""

import math
import random

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pl_kolmogorian as plk
from pl_kolmogorian.circuits.oracles.arithmetic.envelope import WeighTriad, triad_levels
from pl_kolmogorian.circuits.oracles.arithmetic.flow import CloseTriad, euler_bardina_oracles
from pl_kolmogorian.circuits.oracles.arithmetic.logarithms import Lengths, SmoothFunction
from pl_kolmogorian.models.numbering import WaveVectors
from tests.circuits.arithmetic.basis import coefficient, follow, images


def triads(numbering, count):
    """``(p, a)``, with ``p`` a wave vector. Any one of the three sides may be far the shortest."""
    draw, n, found = random.Random(2), numbering.x_bits, []
    while len(found) < count:
        reach = [2 ** draw.randint(0, n) for _ in range(2)]
        p, a = ((draw.randrange(-r, r), draw.randrange(-r, r)) for r in reach)
        if len(found) % 2:
            a = (p[0] - a[0], p[1] - a[1])
        if p > (0, 0) and is_kept(numbering, p) and all(-(2**n) <= c < 2**n for c in a):
            found.append((p, a))
    return found


def is_kept(numbering, *vectors):
    return all(0 < x * x + y * y <= numbering.max_wavenumber**2 for x, y in vectors)


def shell(a):
    return max(c if c >= 0 else ~c for c in a).bit_length()


def lengths(alpha, beta):
    return Lengths(*[SmoothFunction(0.5, alpha, beta / 2)] * 2)


def check_weights(radius, alpha, beta, precision, count):
    numbering = WaveVectors(radius)
    levels = triad_levels(numbering.max_square, lengths(alpha, beta))
    op, samples = (
        WeighTriad(numbering, levels, lengths(alpha, beta), precision),
        triads(numbering, count),
    )
    size = 2 ** len(levels)
    inputs = [{"i": numbering.pack(*p), "x": a[0] % size, "y": a[1] % size} for p, a in samples]
    outputs, amplitudes = follow(op, *inputs)
    amplitudes *= [not output.pop("junk") for output in outputs]
    assert outputs == inputs
    envelope = [math.pi / math.sqrt(2) * 2 ** levels[shell(a)] for _, a in samples]
    expected = [
        coefficient(p, a, alpha, beta) * is_kept(numbering, a, (p[0] - a[0], p[1] - a[1]))
        for p, a in samples
    ]
    assert op.error <= 2.0**-precision
    # An angle in double precision sets an amplitude only to about 1e-16.
    np.testing.assert_allclose(amplitudes, np.divide(expected, envelope), op.error, atol=1e-15)
    return expected


@pytest.mark.parametrize("precision", [6, 32])
def test_weights_at_full_size(precision):
    expected = check_weights(2**24, 1.0, 1.6, precision, 600)
    assert 400 < np.count_nonzero(expected) < 600


@settings(max_examples=8, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    st.floats(1, 300), st.sampled_from([0, 1e-3, 0.1, 1, 30]), st.floats(0, 8), st.integers(6, 32)
)
def test_weights_for_any_filter(radius, alpha, beta, precision):
    check_weights(radius, alpha, beta, precision, 100)


@pytest.mark.parametrize("radius", [2**24, 2**24 - 1])
def test_triads_close_at_full_size(radius):
    numbering, inputs, expected = WaveVectors(radius), [], []
    size = 2 ** (numbering.x_bits + 1)
    for p, a in triads(numbering, 300):
        b = (p[0] - a[0], p[1] - a[1])
        if is_kept(numbering, a, b):
            i, j, k = (numbering.pack(*vector) for vector in (p, a, b))
            drawn = a[0] % (size // 2) << numbering.y_bits | a[1] % size
            inputs.append({"i": i, "j": drawn, "signs": 2 * (a[0] < 0)})
            expected.append({"i": i, "j": j, "k": k, "signs": 0})
    assert len(inputs) > 200
    assert images(CloseTriad(numbering.x_bits, numbering.y_bits), *inputs) == expected


@pytest.mark.parametrize(("alpha", "beta"), [(1, 1.6), (0.01, 1.6), (0, 0), (0.3, 0.5), (2, 6)])
def test_envelope_covers_every_coefficient(alpha, beta):
    flow, levels = (
        plk.models.euler_bardina(9, alpha, beta),
        np.array(triad_levels(81, lengths(alpha, beta))),
    )
    for sign in (1, -1):
        shells = np.array([shell(a) for a in (sign * flow.wave_vectors).tolist()])
        envelope = math.pi / math.sqrt(2) * 2 ** levels[shells[flow.indices[:, 1]]]
        assert 0.3 < (np.abs(flow.values) / envelope).max() < 1 / (1 + 2**-6)


def test_normalisation_grows_under_a_weak_filter():
    alphas = [euler_bardina_oracles(2**n, 1, 0.8, precision=6).drift_values.alpha for n in (6, 12)]
    assert alphas[1] > 2 * alphas[0]


@pytest.mark.parametrize("allowed", [10, 1e-2, 1e-7])
def test_precision_from_an_allowed_error(allowed):
    rounding = euler_bardina_oracles(5, 1, 1.6, 1, 1, rounding=allowed).rounding
    assert min(allowed, 0.01) / 100 < rounding <= allowed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"precision": 5}, "precision must be at least 6"),
        ({"precision": 33}, "precision must be at most 32"),
        ({"rounding": 1e-20}, "Allow"),
        ({"rounding": 0}, "rounding must be positive"),
        ({"rounding": 1e-3, "precision": 8}, "not both"),
        ({"beta": 9}, "beta must be at most 8"),
        ({"alpha": -1}, "alpha must be zero or more"),
        ({"max_wavenumber": 2**41}, "max_wavenumber must be at most"),
        ({"damping": [1, 2]}, "damping must be one number"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(plk.ProblemError, match=message):
        euler_bardina_oracles(**arguments)

"""From modes to register values and back."""

import math

import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.models.numbering import Consecutive, WaveVectors


@pytest.mark.parametrize("radius", [1, 1.5, math.sqrt(5), math.sqrt(13), 3, 3.9, 8, 12])
def test_order_is_the_models(radius):
    numbering, vectors = WaveVectors(radius), plk.models.euler_bardina(radius).wave_vectors
    assert numbering.size == len(vectors)
    for mode, (x, y) in enumerate(vectors.tolist()):
        value = numbering.value(mode)
        assert 0 < value < 2**numbering.bits
        assert value == numbering.pack(x, y) == numbering.pack(-x, -y)
        assert (numbering.mode(value), numbering.unpack(value)) == (mode, (x, y))
    with pytest.raises(plk.ProblemError, match="out of range"):
        numbering.value(len(vectors))


def test_large():
    numbering, small = WaveVectors(2**24), WaveVectors(12)
    assert all(numbering.wave_vector(mode) == small.wave_vector(mode) for mode in range(220))
    assert numbering.mode(numbering.value(10**10)) == 10**10
    # Gauss's circle problem, for radii 10^6 and 10^7.
    assert 2 * WaveVectors(10**6).size + 1 == 3141592649625
    assert 2 * WaveVectors(10**7).size + 1 == 314159265350589


def test_consecutive():
    numbering = Consecutive(8)
    assert (numbering.bits, numbering.value(7), numbering.mode(1)) == (4, 8, 0)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: Consecutive(8).mode(0), "no mode"),
        (lambda: Consecutive(8).value(8), "out of range"),
        (lambda: WaveVectors(0.5), "at least 1"),
        (lambda: WaveVectors(3).mode(0), "no wave vector"),
        (lambda: WaveVectors(3).pack(3, 1), "no wave vector"),
        (lambda: WaveVectors(3).value(10**30), "out of range"),
    ],
)
def test_bad_input(ask, message):
    with pytest.raises(plk.ProblemError, match=message):
        ask()


def test_counting_too_far():
    with pytest.raises(plk.TooLargeError, match="pack and unpack"):
        _ = WaveVectors(2**30).size

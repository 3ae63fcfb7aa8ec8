"""The reversible arithmetic, against Python's integers."""

import itertools
import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pl_kolmogorian.circuits.oracles.arithmetic import integers
from pl_kolmogorian.circuits.oracles.arithmetic.logarithms import (
    Attenuate,
    Logarithm,
    PiecewiseFit,
    SmoothFunction,
)
from tests.circuits.arithmetic.basis import follow, images


def cases(**bits):
    """Every input if they are few, or else the extremes and some at random."""
    draw = random.Random(0)
    if sum(bits.values()) <= 10:
        rows = list(itertools.product(*(range(2**n) for n in bits.values())))
    else:
        rows = list(itertools.product(*((0, 1, 2**n // 2, 2**n - 1) for n in bits.values())))
        rows += [[draw.getrandbits(n) for n in bits.values()] for _ in range(50)]
    return [dict(zip(bits, row, strict=True)) for row in rows]


def check(op, inputs, change):
    """In both forms, and under a control too."""
    expected = [{**each, **change(**each)} for each in inputs]
    assert images(op, *inputs) == images(op.fault_tolerant(), *inputs) == expected
    for value, wanted in enumerate([inputs, expected]):
        found = images(
            op.controlled("c").fault_tolerant(), *({**e, "control": value} for e in inputs)
        )
        assert found == [{**each, "control": value} for each in wanted]


def as_signed(value, bits):
    return value - (value >> (bits - 1) << bits)


@pytest.mark.parametrize(
    ("short", "bits"), [(1, 1), (1, 4), (2, 2), (2, 3), (3, 5), (4, 4), (27, 53)]
)
@pytest.mark.parametrize("signed", [False, True])
def test_add(short, bits, signed):
    def change(source, target, switch=1):
        return {
            "target": (target + switch * (as_signed(source, short) if signed else source)) % 2**bits
        }

    check(integers.Add(short, bits, signed, False), cases(source=short, target=bits), change)
    check(
        integers.Add(short, bits, signed, True), cases(source=short, target=bits, switch=1), change
    )


@pytest.mark.parametrize("bits", [1, 4, 51])
def test_compare(bits):
    inputs = cases(first=bits, second=bits, flag=1)
    check(
        integers.Compare(bits),
        inputs,
        lambda first, second, flag: {"flag": flag ^ (first > second)},
    )


@pytest.mark.parametrize("bits", [2, 3, 5, 27])
def test_squared_length(bits):
    def change(x, y, total):
        return {"total": as_signed(x, bits) ** 2 + as_signed(y, bits) ** 2}

    check(integers.SquaredLength(bits), [{**e, "total": 0} for e in cases(x=bits, y=bits)], change)


@pytest.mark.parametrize("size", [1, 2, 7, 8, 10**15])
def test_ring_add(size):
    near = {n % size for n in range(-4, 5)}
    inputs = [{"source": a + 1, "target": b} for a in near for b in near]
    op = integers.RingAdd(size)
    check(op, inputs, lambda source, target: {"target": (source - 1 + target) % size + 1})
    check(op, [{"source": 0, "target": 0}], lambda source, target: {})


@pytest.mark.parametrize("bits", [2, 6, 8, 50])
def test_normalise(bits):
    def change(number, shift):
        shift = bits - number.bit_length()
        return {"number": number << shift, "shift": shift}

    numbers = [number >> n for number in (2**bits - 1, 2**bits * 5 // 7) for n in range(bits)]
    check(integers.Normalise(bits, bits), [{"number": n, "shift": 0} for n in numbers], change)


def test_lookup():
    rows = (5, 0, 7, 2, 6)
    op, padded = integers.Lookup(3, 3, rows), (*rows, 0, 0, 0)
    check(
        op, cases(address=3, output=3), lambda address, output: {"output": output ^ padded[address]}
    )


@pytest.mark.parametrize("swaps", [1, 2, 3])
def test_lookup_by_select_swap(swaps):
    rows = (5, 0, 7, 2, 6)
    found = images(integers.Lookup(3, 3, rows, swaps), *({"address": n} for n in range(8)))
    assert [each["output"] for each in found] == [*rows, 0, 0, 0]


def test_select_swap_is_taken_where_it_pays():
    rows = tuple(range(1, 1025))
    plain, swapped = (
        integers.Lookup(10, 11, rows, n) for n in (0, integers.swaps_that_pay(1024, 11))
    )
    assert swapped.cost().toffolis < plain.cost().toffolis / 4
    assert integers.swaps_that_pay(200, 70) == 0


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    weight=st.sampled_from([0, 1e-6, 0.01, 1, 50]),
    exponent=st.floats(0, 4),
    number_bits=st.sampled_from([2, 4, 9, 24, 50]),
    accuracy=st.integers(6, 35),
)
def test_logarithm_is_within_its_error(weight, exponent, number_bits, accuracy):
    curve, point, draw = SmoothFunction(0.5, weight, exponent), accuracy + 10, random.Random(1)
    op = Logarithm(PiecewiseFit(curve, number_bits, point, 2.0**-accuracy), point + 9)
    numbers = [max(draw.getrandbits(n), 1) for n in range(1, number_bits + 1) for _ in range(4)]
    numbers += [2**n - 1 for n in range(1, number_bits + 1)] + [2**n for n in range(number_bits)]
    outputs = images(op, *({"number": n, "total": 2**point} for n in numbers))
    found = np.array([output["total"] / 2**point - 1 for output in outputs])
    expected = [math.log2(math.sqrt(n) * (1 + weight * n**exponent)) for n in numbers]
    assert np.abs(found - expected).max() <= op.error <= 2.0 ** (1 - accuracy)


def test_attenuate():
    _, amplitudes = follow(Attenuate(6, 3), *({"exponent": y} for y in range(64)))
    np.testing.assert_allclose(amplitudes, 2 ** (-np.arange(64) / 8), rtol=1e-13)

"""A time-ordered exponential as a product, by commutator-free Magnus steps of order 4.

With ``K₁, K₂`` at a step's two Gauss points and ``α, β = ¼ ± √3/6``, the step is
``exp(h(αK₁ + βK₂)) exp(h(βK₁ + αK₂))``, earliest on the left (Blanes and Moan, Appl. Numer. Math.
56, 1519).
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..numerics import memory

Generator = Callable[[float], np.ndarray]

_OFFSET = math.sqrt(3) / 6
# Two half steps have a sixteenth of the error, and the rest is a margin.
_SAFETY = 1.5
# However little a step's error matters, it is kept this small, so that it can be estimated.
_ROUGHEST_STEP = 0.05
_MOST_GROWTH = 4


class Steps(NamedTuple):
    """``Π exp(exponents[j])``.

    Attributes:
        growth: the sum of the top eigenvalues of their symmetric parts.
        error: an estimate of its distance from the ordered exponential, over ``exp(growth)``.
    """

    exponents: list[np.ndarray]
    growth: float
    error: float


def step_of(generator: Generator, start: float, h: float) -> list[np.ndarray]:
    """The two exponents of one step."""
    first, second = (generator(start + (0.5 + sign * _OFFSET) * h) for sign in (-1, 1))
    mean, tilt = h / 4 * (first + second), h * _OFFSET * (first - second)
    return [mean + tilt, mean - tilt]


def steps(generator: Generator, edges: np.ndarray, tolerance: float) -> Steps:
    """About the fewest steps, from ``edges`` on, whose error is within ``tolerance`` in norm.

    The product is compared with that of twice the steps, as an operator. No state plays a part.
    """
    while True:
        taken = [_Step.of(generator, *pair) for pair in itertools.pairwise(edges)]
        growth, (gap, parts) = sum(each.growth for each in taken), _gaps(taken)
        own = np.array([np.linalg.norm(each.whole - each.halves, 2) for each in taken])
        allowed = max(tolerance * math.exp(-min(max(growth, -600), 600)), 1e-15 * len(taken))
        if gap <= allowed and own.max() <= _ROUGHEST_STEP:
            return Steps([g for each in taken for g in each.exponents], growth, gap)
        # An error goes as the fifth power of the step, and the sum is least where all are equal.
        density = (parts * gap / max(parts.sum(), 1e-300)) ** 0.2
        density *= (density.sum() / allowed) ** 0.25
        density = np.clip(
            np.maximum(density, (2 * own / _ROUGHEST_STEP) ** 0.2), 0.25, _MOST_GROWTH
        )
        count = max(math.ceil(1.03 * density.sum()), len(edges))
        memory.require(
            16 * count * taken[0].whole.nbytes,
            f"A product of {memory.count(count)} time steps",
            "Raise tolerance, or lower time or particles.",
        )
        edges = respaced(edges, density, count)


def respaced(edges: np.ndarray, density: np.ndarray, count: int) -> np.ndarray:
    """``count`` steps, shared among the present ones in proportion to ``density``."""
    marks = np.linspace(0, density.sum(), count + 1)
    return np.interp(marks, np.append(0, np.cumsum(density)), edges)


def top_eigenvalue(matrix: np.ndarray) -> float:
    """That of the symmetric part, which bounds the growth of ``exp(matrix)``."""
    return float(np.linalg.eigvalsh(matrix + matrix.T)[-1] / 2)


class _Step(NamedTuple):
    """A step's exponents, with its matrix and that of two half steps, both over ``exp(growth)``."""

    exponents: list[np.ndarray]
    growth: float
    whole: np.ndarray
    halves: np.ndarray

    @classmethod
    def of(cls, generator: Generator, start: float, stop: float) -> "_Step":
        own, half = step_of(generator, start, stop - start), (stop - start) / 2
        growth = sum(map(top_eigenvalue, own))

        def matrix(exponents: list[np.ndarray]) -> np.ndarray:
            shift = growth / len(exponents) * np.eye(len(own[0]))
            with np.errstate(all="ignore"):
                found = functools.reduce(
                    np.matmul, (scipy.linalg.expm(g - shift) for g in exponents)
                )
            return np.nan_to_num(found, nan=2.0).clip(-2, 2)

        halves = step_of(generator, start, half) + step_of(generator, start + half, half)
        return cls(own, growth, matrix(own), matrix(halves))


def _gaps(steps: list[_Step]) -> tuple[float, np.ndarray]:
    """The error of the product, and the part of it that each step leaves at the end."""
    before = after = np.eye(len(steps[0].whole))
    afters = []
    for each in reversed(steps):
        afters.append(after)
        after = (each.halves @ after).clip(-2, 2)
    parts = []
    for each in steps:
        parts.append(np.linalg.norm(before @ (each.whole - each.halves) @ afters.pop(), 2))
        before = before @ each.whole
    return _SAFETY * float(np.linalg.norm(before - after, 2)), np.array(parts)

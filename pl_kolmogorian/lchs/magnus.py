"""A time-ordered exponential as a product, by commutator-free Magnus steps of order 4.

With ``K₁, K₂`` at a step's two Gauss points and ``α, β = ¼ ± √3/6``, the step is
``exp(h(αK₁ + βK₂)) exp(h(βK₁ + αK₂))``, earliest on the left (Blanes and Moan, Appl. Numer. Math.
56, 1519).

A matrix's steps are chosen by doubling them. For a generator that is never held as one, they come
from norms: with ``h K = Σ a_n s^n`` for ``|s| <= ½``, a step's leading error is a sum of

    a₄/180, [a₀,a₃]/180, [a₁,a₂]/360, [a₀,[a₀,a₂]]/360, [a₁,[a₀,a₁]]/2160, [a₀,[a₀,[a₀,a₁]]]/2880,

and each commutator is bounded block by block. A multiple of the identity on each diagonal block
only scales the other operator's blocks, by its differences. The rest counts at its norms.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..numerics import memory

Generator = Callable[[float], np.ndarray]

_OFFSET = math.sqrt(3) / 6
# Two half steps have a sixteenth of the error, and the rest is a margin.
_SAFETY = 1.5
# The ends are among the points, so that nothing hides between one step and the next.
_POINTS = np.cos(np.linspace(math.pi, 0, 5)) / 2
_TAYLOR = np.linalg.inv(np.vander(_POINTS, increasing=True))
# Those of the leading error, each from the inside out, and what divides them.
_COMMUTATORS = {(3, 0): 180, (2, 1): 360, (2, 0, 0): 360, (1, 0, 1): 2160, (1, 0, 0, 0): 2880}
# However little a step's error matters, it is kept this small, so that it can be estimated.
_ROUGHEST_STEP = 0.05
# Beyond this many steps, each of this many is divided evenly.
_MOST_PLACED = 48
_MOST_GROWTH, _PATIENCE = 4, 60


class BlockNorms(NamedTuple):
    """An operator is ``centres[n]`` on block ``n``, plus blocks of norm ``sizes[n, m]`` at most."""

    centres: np.ndarray
    sizes: np.ndarray

    @classmethod
    def whole(cls, norm: float, centre: float = 0.0) -> "BlockNorms":
        """For one block, which is within ``norm`` of ``centre``."""
        return cls(np.array([centre]), np.array([[norm]]))

    def commutator(self, other: "BlockNorms") -> "BlockNorms":
        sizes = self.sizes @ other.sizes + other.sizes @ self.sizes
        for one, two in ((self, other), (other, self)):
            sizes += np.abs(one.centres[:, None] - one.centres) * two.sizes
        return BlockNorms(0 * self.centres, sizes)


Norms = Callable[[np.ndarray], BlockNorms]


class MagnusSteps(NamedTuple):
    """``Π exp(exponents[j])``.

    Attributes:
        growth: the sum of the top eigenvalues of their symmetric parts.
        error: an estimate of its distance from the ordered exponential, over ``exp(growth)``.
        edges: the times between the steps, each of which has two exponents.
    """

    exponents: list[np.ndarray]
    growth: float
    error: float
    edges: Sequence[float] = ()


def step_of(generator: Generator, start: float, h: float) -> list[np.ndarray]:
    """The two exponents of one step."""
    first, second = (generator(start + (0.5 + sign * _OFFSET) * h) for sign in (-1, 1))
    mean, tilt = h / 4 * (first + second), h * _OFFSET * (first - second)
    return [mean + tilt, mean - tilt]


def pullback(edges: np.ndarray, cotangents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the cotangents of the exponents, the times of their generators and the cotangents."""
    lengths, (early, late) = np.diff(edges), (cotangents[::2].T, cotangents[1::2].T)
    times = edges[:-1, None] + lengths[:, None] * (0.5 + np.array([-_OFFSET, _OFFSET]))
    mean, tilt = lengths / 4 * (early + late), lengths * _OFFSET * (early - late)
    found = np.stack([(mean + tilt).T, (mean - tilt).T], axis=1)
    return times.ravel(), found.reshape(cotangents.shape)


def between(generator: Generator, edges: np.ndarray) -> MagnusSteps:
    """The steps between these edges. Their error is infinite if one is too rough to estimate."""
    taken = [_Step.of(generator, *pair) for pair in itertools.pairwise(edges)]
    is_rough = any(
        np.linalg.norm(each.whole - each.halves, 2) > 2 * _ROUGHEST_STEP for each in taken
    )
    exponents, growth = [g for each in taken for g in each.exponents], sum(e.growth for e in taken)
    return MagnusSteps(exponents, growth, math.inf if is_rough else _gaps(taken)[0], edges.tolist())


def steps(
    generator: Generator,
    edges: np.ndarray,
    tolerance: float,
    *,
    is_relative: bool = False,
    most: float = math.inf,
    breaks: Sequence[float] = (),
) -> MagnusSteps:
    """About the fewest steps, from ``edges`` on, whose error is within ``tolerance`` in norm.

    The product is compared with that of twice the steps, as an operator. No state plays a part.

    Args:
        is_relative: whether the tolerance is for the error over ``exp(growth)``.
        most: if more steps are needed than this, it gives none, with an infinite error.
        breaks: times at which the generator may jump, and over which no step passes.
    """
    inner = [each for each in breaks if edges[0] < each < edges[-1]]
    edges, ends = np.union1d(edges, inner), np.array([edges[0], *inner, edges[-1]])
    while True:
        taken = [_Step.of(generator, *pair) for pair in itertools.pairwise(edges)]
        growth, (gap, parts) = sum(each.growth for each in taken), _gaps(taken)
        own = np.array([np.linalg.norm(each.whole - each.halves, 2) for each in taken])
        decay = 1.0 if is_relative else math.exp(-min(max(growth, -600), 600))
        allowed = max(tolerance * decay, 1e-15 * len(taken))
        if gap <= allowed and own.max() <= _ROUGHEST_STEP:
            return MagnusSteps(
                [g for each in taken for g in each.exponents], growth, gap, edges.tolist()
            )
        shares = parts * gap / max(parts.sum(), 1e-300)
        density = np.clip(_density(shares, own, allowed), 0.25, _MOST_GROWTH)
        count = max(math.ceil(1.03 * density.sum()), len(edges))
        if count > most:
            return MagnusSteps([], growth, math.inf)
        memory.require(
            16 * count * taken[0].whole.nbytes,
            f"A product of {memory.count(count)} time steps",
            "Raise tolerance, or lower time or particles.",
        )
        edges = _respaced_within(ends, edges, density, count)


def _respaced_within(
    ends: np.ndarray, edges: np.ndarray, density: np.ndarray, count: int
) -> np.ndarray:
    """``respaced``, which keeps the edges that are among ``ends``."""
    parts, total = [edges[:1]], density.sum()
    for low, high in itertools.pairwise(edges.searchsorted(ends)):
        own = math.ceil(count * (density[low:high].sum() / total))
        parts += [respaced(edges[low : high + 1], density[low:high], own)[1:-1], edges[[high]]]
    return np.concatenate(parts)


def respaced(edges: np.ndarray, density: np.ndarray, count: int) -> np.ndarray:
    """``count`` steps, shared among the present ones in proportion to ``density``."""
    marks = np.linspace(0, density.sum(), count + 1)
    return np.interp(marks, np.append(0, np.cumsum(density)), edges)


def top_eigenvalue(matrix: np.ndarray) -> float:
    """That of the symmetric part, which bounds the growth of ``exp(matrix)``."""
    return float(np.linalg.eigvalsh(matrix + matrix.T.conj())[-1] / 2)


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


class Schedule(NamedTuple):
    """Between each two ``edges`` lie ``counts`` equal steps.

    Attributes:
        error: an estimate of the product's distance from the ordered exponential, over its growth.
    """

    edges: np.ndarray
    counts: list[int]
    error: float

    def steps(self, sampled: bool = False) -> Iterator[tuple[float, float, int]]:
        """Each step's start and length, and how many it stands for if they are ``sampled``."""
        for (start, stop), count in zip(itertools.pairwise(self.edges), self.counts, strict=True):
            length = (stop - start) / count
            for n in [count // 2] if sampled else range(count):
                yield start + n * length, length, count if sampled else 1


def schedule(generator: Generator, norms: Norms, edges: np.ndarray, allowed: float) -> Schedule:
    """About the fewest steps whose error is within ``allowed``. None passes one of ``edges``."""
    is_free = len(edges) == 2
    for attempt in itertools.count():
        errors = errors_by_norms(generator, norms, edges)
        if errors.sum() <= allowed and errors.max() <= _ROUGHEST_STEP:
            break
        density, is_full = _density(errors, errors, allowed), len(errors) >= _MOST_PLACED
        usual = max(density.mean(), 1) if is_full else 1
        # A step that needs far more than the rest holds something steep, which it has not resolved.
        if is_full and (density.max() <= _MOST_GROWTH * usual or attempt >= _PATIENCE):
            counts = _whole_counts(density, errors, allowed)
            return Schedule(edges, counts, float(np.sum(errors / np.array(counts, float) ** 4)))
        if is_free:
            density = np.maximum(density, usual / _MOST_GROWTH)
            count = min(max(math.ceil(density.sum()), len(errors) + 1), _MOST_GROWTH * len(errors))
            edges = respaced(edges, density, min(count, _MOST_PLACED))
        else:
            parts = np.clip(np.ceil(1.001 * density / usual), 1, _MOST_GROWTH)
            edges = respaced(edges, parts, int(parts.sum()))
    return Schedule(edges, [1] * len(errors), float(errors.sum()))


def _whole_counts(density: np.ndarray, errors: np.ndarray, allowed: float) -> list[int]:
    """``density`` rounded up, and then down again where that adds least, within ``allowed``."""
    more, fewer = (np.maximum(rounded(density), 1) for rounded in (np.ceil, np.floor))
    rises = np.where(
        errors / fewer**5 < _ROUGHEST_STEP, errors / fewer**4 - errors / more**4, np.inf
    )
    order = np.argsort(rises, kind="stable")
    lowered = order[np.cumsum(rises[order]) < allowed - np.sum(errors / more**4)]
    more[lowered] = fewer[lowered]
    return [int(each) for each in more]


def rough_count(generator: Generator, norms: Norms, edges: np.ndarray, allowed: float) -> float:
    """About how many steps ``schedule`` would take, from one look between each two ``edges``."""
    errors = errors_by_norms(generator, norms, edges)
    return float(_density(errors, errors, allowed).sum())


def rough_count_by_doubling(generator: Generator, edges: np.ndarray, allowed: float) -> float:
    """The same for ``steps``. ``allowed`` is relative to the growth."""
    taken = [_Step.of(generator, *pair) for pair in itertools.pairwise(edges)]
    own = np.array([np.linalg.norm(each.whole - each.halves, 2) for each in taken])
    return float(_density(_SAFETY * _gaps(taken)[1], own, allowed).sum())


def first_edges(time: float, rate: float) -> np.ndarray:
    """Steps to start from, none of which passes over a pulse in coefficients of this ``rate``."""
    return np.linspace(0, time, math.ceil(rate * time / 4) + 2)


def _density(shares: np.ndarray, errors: np.ndarray, allowed: float) -> np.ndarray:
    """How many steps should replace each, from its share of the whole error and from its own."""
    # An error goes as the fifth power of the step, and the sum is least where all are equal.
    density = shares**0.2
    density *= (density.sum() / allowed) ** 0.25
    return np.maximum(density, (2 * errors / _ROUGHEST_STEP) ** 0.2)


def errors_by_norms(generator: Generator, norms: Norms, edges: np.ndarray) -> np.ndarray:
    """An estimate for each step between ``edges``."""
    return np.array([_error(generator, norms, *pair) for pair in itertools.pairwise(edges)])


def _error(generator: Generator, norms: Norms, start: float, stop: float) -> float:
    h = stop - start
    samples = np.array([generator(start + (0.5 + s) * h) for s in _POINTS])
    # Less the middle one, so that what stands still leaves no rounding in the slopes.
    taylor = np.tensordot(_TAYLOR, samples - samples[2], 1)
    taylor[0] = samples[2]
    return leading_error([norms(h * each) for each in taylor])


def leading_error(taylor: Sequence[BlockNorms]) -> float:
    """A bound on the norm of a step's leading error, from ``a₀`` to ``a₄``."""
    total = (taylor[4].sizes + np.diag(np.abs(taylor[4].centres))) / 180
    for (last, *others), divisor in _COMMUTATORS.items():
        nested = functools.reduce(BlockNorms.commutator, (taylor[n] for n in others), taylor[last])
        total += nested.sizes / divisor
    return float(np.linalg.norm(total, 2)) if np.isfinite(total).all() else math.inf

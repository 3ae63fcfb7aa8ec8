"""The time steps for an operator that a user gives as a function of the time.

Magnus steps see only a few moments each, and a jump or a short pulse may lie between those. So each
step's integral is also checked against many evenly spaced looks, and halved until the two agree.
"""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from ...errors import ProblemError
from ...lchs import magnus
from ...numerics import memory
from .combination import Combination
from .operators import Operand

#: Gives a matrix of plain numbers, dense if it is small, or a ``Combination``.
Moving = Callable[[float], Operand]

# The looks are at most the whole time over this apart.
_LOOKS = 1024
_BOOLE, _FOURTH_DIFFERENCE = np.array([14, 64, 24, 64, 14]) / 45, np.array([1.0, -4, 6, -4, 1])
# A small matrix's product is checked against one with this many steps for each.
_FINER = 8
_PATIENCE = 60
_BYTES_PER_STEP = 100_000


def time_steps(at: Moving, span: float, allowed: float, growth: float) -> tuple[np.ndarray, float]:
    """Their edges, and an estimate of their error over the growth.

    Args:
        allowed: that error, times the growth.
        growth: about the logarithm of the growth.
    """
    at = functools.lru_cache(2 * _LOOKS)(at)
    limit = allowed * math.exp(-np.clip(growth, -600, 600))
    choose = _by_doubling if isinstance(at(0.0), np.ndarray) else _by_norms
    edges, error = np.array([0.0, span]), math.inf
    for _ in range(_PATIENCE):
        finer, unseen = _resolved(at, edges, limit / 2)
        if len(finer) == len(edges) and error <= limit:
            return edges, error + unseen
        edges, error = choose(at, finer, limit)
    raise _too_rough()


def _resolved(at: Moving, edges: np.ndarray, limit: float) -> tuple[np.ndarray, float]:
    """``edges`` with the worst steps halved until what they miss is within ``limit``; and that."""
    unseen = functools.cache(functools.partial(_unseen, at, edges[-1]))
    for _ in range(_PATIENCE):
        errors = np.array([unseen(*pair) for pair in itertools.pairwise(edges)])
        if errors.sum() <= limit:
            return edges, float(errors.sum())
        middles = (edges[:-1] + edges[1:]) / 2
        edges = np.union1d(edges, middles[errors >= errors.max() / 4])
        if len(edges) > 4 * _LOOKS:
            break
    raise _too_rough()


def _unseen(at: Moving, span: float, start: float, stop: float) -> float:
    """How far a step's integral is from that of Boole's rule, and how far that may be off."""
    groups = max(math.ceil(_LOOKS / 4 * (stop - start) / span), 2)
    times, spacing = np.linspace(start, stop, 4 * groups + 1, retstep=True)
    first, second = magnus.step_of(at, start, stop - start)
    missed, doubt = first + second, 0.0
    for n in range(0, 4 * groups, 4):
        looks = [at(float(time)) for time in times[n : n + 5]]
        missed = missed - _weighted(looks, spacing * _BOOLE)
        doubt += _norm(_weighted(looks, spacing * _FOURTH_DIFFERENCE))
    return _norm(missed) + doubt


def _by_doubling(at: Moving, edges: np.ndarray, limit: float) -> tuple[np.ndarray, float]:
    """For a small matrix. No state plays a part, and only the edges enter the circuit."""

    def exponents(edges: np.ndarray) -> list[np.ndarray]:
        return [g for a, b in itertools.pairwise(edges) for g in magnus.step_of(at, a, b - a)]

    def product(edges: np.ndarray, growth: float) -> np.ndarray:
        own = exponents(edges)
        shift = growth / len(own) * np.eye(len(own[0]))
        return functools.reduce(np.matmul, (scipy.linalg.expm(g - shift) for g in own))

    for _ in range(_PATIENCE):
        growth = sum(map(magnus.top_eigenvalue, exponents(edges)))
        finer = _divided(edges, _FINER)
        error = 1.1 * float(np.linalg.norm(product(edges, growth) - product(finer, growth), 2))
        if error <= limit:
            return edges, error
        # An error goes as the fourth power of the step. Some steps are halved, the longest first.
        count, lengths = len(edges) - 1, np.diff(edges)
        added = math.ceil(count * min((error / limit) ** 0.25 - 1, 1))
        halved = np.argsort(-lengths, kind="stable")[:added]
        edges = np.union1d(edges, edges[halved] + lengths[halved] / 2)
        _require_room(len(edges))
    raise _too_rough()


def _by_norms(at: Moving, edges: np.ndarray, limit: float) -> tuple[np.ndarray, float]:
    """For any other operator. It goes in an array of one object, whose arithmetic is its own."""

    def boxed(time: float) -> np.ndarray:
        return np.array([at(time), None], dtype=object)[:1]

    def norms(box: np.ndarray) -> magnus.BlockNorms:
        (value,) = box
        shifted = value.without_constant() if isinstance(value, Combination) else value
        return magnus.BlockNorms.whole(rest := _norm(shifted), _norm(value) - rest)

    found = magnus.schedule(boxed, norms, edges, limit)
    _require_room(sum(found.counts))
    return np.array([*(start for start, _, _ in found.steps()), edges[-1]]), found.error


def _divided(edges: np.ndarray, parts: int) -> np.ndarray:
    return magnus.respaced(edges, np.ones(len(edges) - 1), parts * (len(edges) - 1))


def _weighted(values: list[Operand], weights: np.ndarray) -> Operand:
    first, *rest = (value * float(w) for value, w in zip(values, weights, strict=True))
    return sum(rest, first)


def _norm(value: Operand) -> float:
    """A bound on it."""
    if isinstance(value, Combination):
        return value.norm
    return math.sqrt(abs(value).sum(axis=0).max() * abs(value).sum(axis=1).max())


def _require_room(steps: int) -> None:
    what = f"A product of {memory.count(steps)} time steps"
    memory.require(steps * _BYTES_PER_STEP, what, "Raise tolerance, or shorten time.")


def _too_rough() -> ProblemError:
    return ProblemError(
        "operator changes too roughly in time for steps to reach this tolerance. Raise tolerance, "
        "or make one LCHS for each smooth stretch."
    )

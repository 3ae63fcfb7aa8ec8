"""The moments of a Gaussian, and sums of them. Importing this loads Numba."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..problem.compiled import in_place
from .ticks import Ticks, tick

Modes = tuple[int, ...]


class Recipe(NamedTuple):
    """Moment ``n`` is ``X_i`` times its parent, with ``i = heads[n]``. Moment 0 is 1.

    By Stein's lemma that is ``m_i`` times the parent, plus ``count Σ_ij`` times a lower moment
    for each row ``(j, count, lower)`` of ``links``, from ``starts[n]`` to ``starts[n + 1]``.
    """

    heads: np.ndarray
    parents: np.ndarray
    starts: np.ndarray
    links: np.ndarray


class Moments(dict[Modes, int]):
    """Numbers each moment that is asked for, after those that it is made from."""

    def __init__(self) -> None:
        super().__init__({(): 0})
        self._steps = [(0, 0, 0)]
        self._links: list[tuple[int, int, int]] = []

    def __missing__(self, modes: Modes) -> int:
        head, rest = modes[0], modes[1:]
        parent, links = self[rest], []
        for j, count in Counter(rest).items():
            place = rest.index(j)
            links.append((j, count, self[rest[:place] + rest[place + 1 :]]))
        self._steps.append((head, parent, len(self._links)))
        self._links += links
        self[modes] = len(self)
        return self[modes]

    def recipe(self) -> Recipe:
        heads, parents, starts = np.array(self._steps, dtype=np.int64).T.copy()
        links = np.array(self._links, dtype=np.int64).reshape(-1, 3)
        return Recipe(heads, parents, np.append(starts, len(links)), links)


class Sums(NamedTuple):
    """Each row ``(place, moment, tick)`` adds its weight times those two to ``out[place]``.

    The last three are written to, so each caller has its own.
    """

    recipe: Recipe
    clock: Ticks
    rows: np.ndarray
    weights: np.ndarray
    moments: np.ndarray
    ticks: np.ndarray
    out: np.ndarray


@in_place
def add_up(sums: Sums, size: int, time: float, gaussian: np.ndarray) -> None:
    """Fill ``sums.out``. ``gaussian`` is the mean, and then the rows of the covariance."""
    tick(sums.clock, time, sums.ticks)
    combine(sums, size, gaussian)


@in_place
def combine(sums: Sums, size: int, gaussian: np.ndarray) -> None:
    """``add_up``, with ``sums.ticks`` as they stand."""
    (heads, parents, starts, links), _, rows, weights, moments, ticks, out = sums
    moments[0] = 1.0
    for n in range(1, len(heads)):
        total, row = gaussian[heads[n]] * moments[parents[n]], size * (heads[n] + 1)
        for k in range(starts[n], starts[n + 1]):
            total += links[k, 1] * gaussian[row + links[k, 0]] * moments[links[k, 2]]
        moments[n] = total
    for n in range(len(out)):
        out[n] = 0.0
    for n in range(len(weights)):
        out[rows[n, 0]] += weights[n] * moments[rows[n, 1]] * ticks[rows[n, 2]]

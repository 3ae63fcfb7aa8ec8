"""The compiled loops for terms of any degree, for time, and for noise that is not diagonal.

A column ``V`` of the diffusion, alone and read as Stratonovich's, moves a path along ``V`` by the
increment of its Wiener process. Taking the columns in order before the drift, and in reverse after
it, is Strang's splitting of the generator. That has weak order two with no Lévy areas, whether or
not the columns commute (compare Ninomiya and Victoir, Appl. Math. Finance 15, 107).
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.compiled import inner
from .lanes import LANES, Lanes, load, multiply_add, repeat, store
from .normals import fill
from .terms import Columns, Products


class Extra(NamedTuple):
    """What a run of steps needs beyond a quadratic drift.

    Attributes:
        clock: its products at every half step.
        kicks: each column's increments over four half steps, and then over the two whole ones.
        slopes, origins, totals: room for a number for each entry of the columns.
    """

    products: Products
    columns: Columns
    clock: np.ndarray
    kicks: np.ndarray
    slopes: np.ndarray
    origins: np.ndarray
    totals: np.ndarray


@inner
def plus_products(
    total: Lanes, products: Products, clock: np.ndarray, tick: int, i: int, x: np.ndarray
) -> Lanes:
    """``total`` plus polynomial ``i``, at row ``tick`` of the clock."""
    starts, places, values, clocks = products
    # Unsigned indices spare Numba's test for negative ones.
    one, row = np.uint64(1), np.uint64(i)
    n, stop = np.uint64(starts[row]), np.uint64(starts[row + one])
    while n < stop:
        term = repeat(values[n] * clock[np.uint64(tick), np.uint64(clocks[n])])
        for k in range(places.shape[1]):
            term = term * load(x, places[n, k])
        total, n = total + term, n + one
    return total


@inner
def add_products(
    products: Products,
    clock: np.ndarray,
    tick: int,
    first: int,
    stop: int,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the polynomials from ``first`` to ``stop``, at row ``tick`` of the clock, to ``out``."""
    for i in range(first, stop):
        store(out, i * LANES, plus_products(load(out, i * LANES), products, clock, tick, i, x))


@inner
def draw_kicks(kicks: np.ndarray, h: float, stream: np.ndarray, normals: np.ndarray) -> None:
    """The increments of two steps of ``h``. ``normals`` is room for four for each of a row."""
    size, count = math.sqrt(h / 2), kicks.shape[1]
    fill(stream, normals, 4 * count * LANES)
    for step in range(2):
        for column in range(count):
            for lane in range(LANES):
                at = np.uint64(2 * ((step * count + column) * LANES + lane))
                first, second = size * normals[at], size * normals[at + np.uint64(1)]
                kicks[2 * step, column, lane], kicks[2 * step + 1, column, lane] = first, second
                kicks[4 + step, column, lane] = first + second


@inner
def flow_columns(extra: Extra, tick: int, kick: int, backwards: bool, x: np.ndarray) -> None:
    """Move along each column by its increment, in one classical Runge–Kutta step."""
    (starts, targets, entries, is_constant), clock, kicks, slopes, origins, totals = extra[1:]
    count = len(is_constant)
    for number in range(count):
        column = count - 1 - number if backwards else number
        first, stop = starts[column], starts[column + 1]
        length = load(kicks, (kick * count + column) * LANES)
        for entry in range(first, stop):
            store(origins, entry * LANES, load(x, targets[entry]))
            store(totals, entry * LANES, load(x, targets[entry]))
        for reach, share in ((0.5, 1 / 6), (0.5, 1 / 3), (1.0, 1 / 3), (0.0, 1 / 6)):
            for entry in range(first, stop):
                store(slopes, entry * LANES, repeat(0.0))
            add_products(entries, clock, tick, first, stop, x, slopes)
            weight = repeat(1.0 if is_constant[column] else share)
            for entry in range(first, stop):
                at = entry * LANES
                move = length * load(slopes, at)
                store(totals, at, multiply_add(weight, move, load(totals, at)))
                store(x, targets[entry], multiply_add(repeat(reach), move, load(origins, at)))
            if is_constant[column]:
                break
        for entry in range(first, stop):
            store(x, targets[entry], load(totals, entry * LANES))


@inner
def euler_kicks(extra: Extra, tick: int, kick: int, x: np.ndarray) -> None:
    """Add ``G ΔW``, with every column taken where the step starts."""
    (starts, targets, entries, _), clock, kicks, slopes = extra[1:5]
    count = len(starts) - 1
    for entry in range(len(targets)):
        store(slopes, entry * LANES, repeat(0.0))
    add_products(entries, clock, tick, 0, len(targets), x, slopes)
    for column in range(count):
        at = (kick * count + column) * LANES
        length = load(kicks, at) + load(kicks, at + count * LANES)
        for entry in range(starts[column], starts[column + 1]):
            moved = multiply_add(length, load(slopes, entry * LANES), load(x, targets[entry]))
            store(x, targets[entry], moved)

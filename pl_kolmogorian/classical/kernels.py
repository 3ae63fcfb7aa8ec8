"""The compiled steps. Each works on blocks: a row for each variable and a column for each path.

A column ``V`` of the diffusion, alone and read as Stratonovich's, moves a path along ``V`` by the
increment of its Wiener process. Taking the columns in order before the drift, and in reverse after
it, is Strang's splitting of the generator. That has weak order two with no Lévy areas, whether or
not the columns commute (compare Ninomiya and Victoir, Appl. Math. Finance 15, 107).

An equation with functions keeps Itô's drift, and takes each column by Platen's explicit step of
weak order two. That needs no derivative, and keeps the mean exactly, even at the edge of a root.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.compiled import in_place, inner
from .calls import Calls, evaluate
from .lanes import LANES, Lanes, all_within, fill, load, multiply_add, repeat, store
from .terms import Columns, Products, Quadratics, plus_products

# Past this, the next step's products would overflow.
_LARGEST_ENERGY = 1e150
# Room for three blocks, for two energies of each path, and for the normals of a step.
_Work = tuple[np.ndarray, ...]


class Extra(NamedTuple):
    """What a run of steps needs beyond a quadratic drift.

    Attributes:
        coefficients: the time-dependent ones, at every half step.
        increments: of each Wiener process, over four half steps and then over the two whole ones.
        derivatives, origins, totals: room for a number for each entry of the columns.
    """

    products: Products
    columns: Columns
    coefficients: np.ndarray
    increments: np.ndarray
    derivatives: np.ndarray
    origins: np.ndarray
    totals: np.ndarray


@inner
def add_products(
    products: Products,
    coefficients: np.ndarray,
    row: int,
    first: int,
    stop: int,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the polynomials from ``first`` to ``stop``, at this row of coefficients, to ``out``."""
    for i in range(first, stop):
        total = plus_products(load(out, i * LANES), products, coefficients, row, i, x)
        store(out, i * LANES, total)


@inner
def _draw_increments(
    increments: np.ndarray, h: float, stream: np.ndarray, normals: np.ndarray
) -> None:
    """The increments of two steps of ``h``. ``normals`` is room for four for each of a row."""
    size, count = math.sqrt(h / 2), increments.shape[1]
    fill(stream, normals, 4 * count * LANES)
    for step in range(2):
        for column in range(count):
            for lane in range(LANES):
                at = np.uint64(2 * ((step * count + column) * LANES + lane))
                first, second = size * normals[at], size * normals[at + np.uint64(1)]
                increments[2 * step, column, lane], increments[2 * step + 1, column, lane] = (
                    first,
                    second,
                )
                increments[4 + step, column, lane] = first + second


@inner
def _flow_columns(extra: Extra, row: int, draw: int, backwards: bool, x: np.ndarray) -> None:
    """Move along each column by its increment, in one classical Runge–Kutta step."""
    starts, targets, entries, is_constant = extra.columns
    coefficients, increments, derivatives, origins, totals = extra[2:]
    count = len(is_constant)
    for number in range(count):
        column = count - 1 - number if backwards else number
        first, stop = starts[column], starts[column + 1]
        length = load(increments, (draw * count + column) * LANES)
        for entry in range(first, stop):
            store(origins, entry * LANES, load(x, targets[entry]))
            store(totals, entry * LANES, load(x, targets[entry]))
        for reach, share in ((0.5, 1 / 6), (0.5, 1 / 3), (1.0, 1 / 3), (0.0, 1 / 6)):
            for entry in range(first, stop):
                store(derivatives, entry * LANES, repeat(0.0))
            add_products(entries, coefficients, row, first, stop, x, derivatives)
            weight = repeat(1.0 if is_constant[column] else share)
            for entry in range(first, stop):
                at = entry * LANES
                move = length * load(derivatives, at)
                store(totals, at, multiply_add(weight, move, load(totals, at)))
                store(x, targets[entry], multiply_add(repeat(reach), move, load(origins, at)))
            if is_constant[column]:
                break
        for entry in range(first, stop):
            store(x, targets[entry], load(totals, entry * LANES))


@inner
def _diffuse_columns(
    extra: Extra, calls: Calls, row: int, draw: int, backwards: bool, time: float, x: np.ndarray
) -> None:
    """Follow ``dX = V dW`` for each column ``V``, over this ``time``."""
    starts, targets, entries, is_constant = extra.columns
    coefficients, increments, derivatives, origins, totals = extra[2:]
    count, reach = len(is_constant), math.sqrt(time)
    for number in range(count):
        column = count - 1 - number if backwards else number
        first, stop = starts[column], starts[column + 1]
        length = load(increments, (draw * count + column) * LANES)
        excess = (length * length - repeat(time)) * repeat(0.25 / reach)
        for entry in range(first, stop):
            store(origins, entry * LANES, load(x, targets[entry]))
            store(totals, entry * LANES, load(x, targets[entry]))
        for side, following in ((0.0, 1.0), (1.0, -1.0), (-1.0, 0.0)):
            if calls.starts[column + 2] > calls.starts[column + 1]:
                evaluate(calls, column + 1, coefficients, row, x)
            share = 1.0 if is_constant[column] else 0.25 if side else 0.5
            weight = multiply_add(repeat(side), excess, repeat(share) * length)
            for entry in range(first, stop):
                at, gain = (
                    entry * LANES,
                    plus_products(repeat(0.0), entries, coefficients, row, entry, x),
                )
                store(totals, at, multiply_add(weight, gain, load(totals, at)))
                if not side:
                    store(derivatives, at, gain)
            if is_constant[column]:
                break
            for entry in range(first, stop):
                move = repeat(following * reach) * load(derivatives, entry * LANES)
                store(x, targets[entry], load(origins, entry * LANES) + move)
        for entry in range(first, stop):
            store(x, targets[entry], load(totals, entry * LANES))


@inner
def _add_increments(extra: Extra, row: int, draw: int, x: np.ndarray) -> None:
    """Add ``G ΔW``, with every column taken where the step starts."""
    (starts, targets, entries, _), coefficients, increments, derivatives = extra[1:5]
    count = len(starts) - 1
    for entry in range(len(targets)):
        store(derivatives, entry * LANES, repeat(0.0))
    add_products(entries, coefficients, row, 0, len(targets), x, derivatives)
    for column in range(count):
        at = (draw * count + column) * LANES
        length = load(increments, at) + load(increments, at + count * LANES)
        for entry in range(starts[column], starts[column + 1]):
            moved = multiply_add(length, load(derivatives, entry * LANES), load(x, targets[entry]))
            store(x, targets[entry], moved)


class Rule(NamedTuple):
    """How the kernels take a step of the drift. The energy is ``Σ weights_i x_i²``."""

    terms: Quadratics
    splitting: bool
    weights: np.ndarray
    rescaled: bool
    growth: float


class Law(NamedTuple):
    """The places of the variables that relax, and the decay, push and noise width of each.

    ``numbers`` has shape ``(legs, 2, places, 3)``: over half a step, and over a whole one.
    """

    places: np.ndarray
    numbers: np.ndarray


class Legs(NamedTuple):
    """Runs of equal steps, one after another.

    Attributes:
        starts, lengths, steps: each one's first time, its step, and how many it takes.
        ends: the number of the problem's time at which it ends, or -1 if it ends between two.
    """

    starts: np.ndarray
    lengths: np.ndarray
    steps: np.ndarray
    ends: np.ndarray


@inner
def _row(terms: Quadratics, i: int, x: np.ndarray) -> Lanes:
    """Polynomial ``i`` at the block ``x``."""
    (pair_starts, pair_places, pair_values), (starts, places, values) = terms
    # Unsigned indices spare Numba's test for negative ones.
    one, two, three, row = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(i)
    even = odd = repeat(0.0)
    n, stop = pair_starts[row], pair_starts[row + one]
    while n < stop:
        at = three * n
        pair = repeat(pair_values[two * n]) * load(x, pair_places[at + one])
        second = load(x, pair_places[at + two])
        pair = multiply_add(repeat(pair_values[two * n + one]), second, pair)
        even = multiply_add(pair, load(x, pair_places[at]), even)
        n += one
    n, stop = starts[row], starts[row + one]
    while n < stop:
        product = load(x, places[two * n]) * load(x, places[two * n + one])
        # Two sums in turn, so that a term need not wait for the one before it.
        even, odd = odd, multiply_add(product, repeat(values[n]), even)
        n += one
    return even + odd


@in_place
def drift(terms: Quadratics, x: np.ndarray, out: np.ndarray) -> None:
    """Write the drift at the block ``x`` to ``out``."""
    for i in range(len(terms.singles.starts) - 1):
        store(out, i * LANES, _row(terms, i, x))


@inner
def _add(x: np.ndarray, factor: float, derivative: np.ndarray, out: np.ndarray) -> None:
    for at in range(0, x.size - LANES, LANES):
        store(out, at, multiply_add(repeat(factor), load(derivative, at), load(x, at)))


@inner
def _energy(weights: np.ndarray, x: np.ndarray, out: np.ndarray, row: int) -> None:
    total = repeat(0.0)
    for i in range(len(weights)):
        total = multiply_add(repeat(weights[i]) * load(x, i * LANES), load(x, i * LANES), total)
    store(out, row * LANES, total)


@inner
def _copy_variables(size: int, x: np.ndarray, out: np.ndarray) -> None:
    for at in range(0, size * LANES, LANES):
        store(out, at, load(x, at))


@inner
def _step(
    rule: Rule,
    extra: Extra | None,
    calls: Calls | None,
    x: np.ndarray,
    h: float,
    row: int,
    n: int,
    span: int,
    work: _Work,
) -> bool:
    """Follow the drift and the columns over ``span`` steps from step ``n``, a time ``h`` in all.

    ``row`` is the row of the coefficients at step 0. False if a path blew up.
    """
    other, probe, total, energies, _ = work
    # Rows of the coefficients, and of the increments: a coarse path's are the last two.
    row, draw = row + 2 * n, 2 * (n % 2) if span == 1 else 4
    given = x
    if calls is not None:
        x = calls.block
        _copy_variables(len(rule.weights), given, x)
        if rule.splitting:
            _diffuse_columns(extra, calls, row, draw, False, h / 2, x)  # type: ignore[arg-type]
        for group in range(1, 1 if rule.splitting else len(calls.starts) - 1):
            evaluate(calls, group, extra.coefficients, row, x)  # type: ignore[union-attr]
    elif extra is None:
        _energy(rule.weights, x, energies, 0)
    elif rule.splitting:
        _flow_columns(extra, row, draw, False, x)
    # The stages of Runge–Kutta read one of two probes and write the other.
    point = x
    for stage in range(4 if rule.splitting else 1):
        share = repeat(h / 6 if stage % 3 == 0 else h / 3)
        reach, now = repeat(h if stage == 2 else h / 2), row + (stage + 1) // 2 * span
        so_far, summed = total if stage else x, x if stage == 3 else total
        if calls is not None:
            evaluate(calls, 0, extra.coefficients, now, point)  # type: ignore[union-attr]
        for i in range(len(rule.weights)):
            at, change = i * LANES, _row(rule.terms, i, point)
            if extra is not None:
                change = plus_products(change, extra.products, extra.coefficients, now, i, point)
            if not rule.splitting:
                store(total, at, change)
                continue
            if stage < 3:
                store(probe, at, multiply_add(reach, change, load(x, at)))
            store(summed, at, multiply_add(share, change, load(so_far, at)))
        point, probe, other = probe, other, probe
    if not rule.splitting:
        if extra is not None:
            _add_increments(extra, row, draw, x)
        _add(x, h, total, x)
    if calls is not None:
        if rule.splitting:
            _diffuse_columns(extra, calls, row + 2 * span, draw + 1, True, h / 2, x)  # type: ignore[arg-type]
        _copy_variables(len(rule.weights), x, given)
    elif extra is not None and rule.splitting:
        _flow_columns(extra, row + 2 * span, draw + 1, True, x)
    _energy(rule.weights, x, energies, 1)
    after = load(energies, LANES)
    if not all_within(after, repeat(_LARGEST_ENERGY)):
        return False
    if extra is None and not all_within(after, repeat(rule.growth) * load(energies, 0)):
        return False
    if rule.rescaled:
        for lane in range(LANES):
            old, new = energies[0, lane], energies[1, lane]
            energies[0, lane] = np.sqrt(old / new) if new > 0 else 1.0
        for at in range(0, x.size - LANES, LANES):
            store(x, at, load(x, at) * load(energies, 0))
    return True


@inner
def _relax(
    law: tuple[np.ndarray, np.ndarray],
    stream: np.ndarray,
    normals: np.ndarray,
    x: np.ndarray,
    coarse: np.ndarray,
    paired: bool,
) -> None:
    """``x -> decay x + push + width ξ``. The coarse path gets the same ``ξ``."""
    places, numbers = law
    fill(stream, normals, len(places) * LANES)
    for n in range(len(places)):
        at, decay = places[n], repeat(numbers[n, 0])
        change = repeat(numbers[n, 1]) + repeat(numbers[n, 2]) * load(normals, n * LANES)
        store(x, at, decay * load(x, at) + change)
        if paired:
            store(coarse, at, decay * load(coarse, at) + change)


@inner
def _copy(x: np.ndarray, out: np.ndarray) -> None:
    for at in range(0, x.size, LANES):
        store(out, at, load(x, at))


@in_place
def advance(
    rule: Rule,
    extra: Extra | None,
    calls: Calls | None,
    law: Law,
    legs: Legs,
    span_of_legs: tuple[int, int, int],
    stream: np.ndarray,
    states: tuple[np.ndarray, np.ndarray],
    trails: tuple[np.ndarray, np.ndarray],
    stops: np.ndarray,
    work: _Work,
) -> tuple[int, int]:
    """Take the steps of some legs, and half as many of twice the length on any coarse paths.

    ``span_of_legs`` has the first leg, the one after the last, and the first's row of coefficients.
    ``states`` are the blocks of paths and of coarse paths. Unless they are empty, ``trails`` keep
    both after each step of a leg, and ``stops`` after each leg. Returns the steps that each took
    before one blew up: -1 if none did. ``extra`` is None for a quadratic equation, whose kernel is
    then compiled with no trace of it. So is ``calls`` for a polynomial one. Its first group serves
    the drift, and each other a column.
    """
    (blocks, coarse_blocks), (trail, coarse_trail), normals = states, trails, work[4]
    paired, coarse_took, done, row = len(coarse_blocks) > 0, -1, 0, span_of_legs[2]
    for leg in range(span_of_legs[0], span_of_legs[1]):
        h, steps = legs.lengths[leg], legs.steps[leg]
        half, whole = (law.places, law.numbers[leg, 0]), (law.places, law.numbers[leg, 1])
        for number in range(len(blocks)):
            x = blocks[number]
            coarse = coarse_blocks[number] if paired else x
            for n in range(steps):
                if extra is not None and n % 2 == 0 and extra.increments.size:
                    _draw_increments(extra.increments, h, stream, normals)
                # The coarse drift acts between two steps when splitting, and otherwise before them.
                is_due = paired and n % 2 == rule.splitting
                # A loop, so that the step is compiled in once.
                for span in range(2 if is_due else 1, 0, -1):
                    if span == 1 and rule.splitting and (paired or n == 0):
                        _relax(half, stream, normals, x, coarse, paired)
                    moved, first = (x, n) if span == 1 else (coarse, n - n % 2)
                    if not _step(rule, extra, calls, moved, span * h, row, first, span, work):
                        if span == 1:
                            return done + n, coarse_took
                        if coarse_took < 0 or done + n < coarse_took:
                            coarse_took = done + n
                # With no coarse step between them, two half steps of relaxation are one whole.
                closing = rule.splitting and (paired or n == steps - 1)
                _relax(half if closing else whole, stream, normals, x, coarse, paired)
                if len(trail):
                    _copy(x, trail[n, number])
                    if n % 2:
                        _copy(coarse, coarse_trail[n // 2, number])
            for side in range(len(stops)):
                _copy(coarse if side else x, stops[side, leg, number])
        done, row = done + steps, row + 2 * steps + 1
    return -1, coarse_took

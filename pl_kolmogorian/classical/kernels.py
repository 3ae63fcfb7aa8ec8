"""The compiled loops. Each works on blocks: a row for each variable and a column for each path."""

from typing import NamedTuple

import numpy as np

from ..problem.compiled import compiled, inner
from .lanes import LANES, all_within, load, multiply_add, repeat, store
from .normals import fill
from .products import Extra, add_products, draw_kicks, euler_kicks, flow_columns
from .terms import Terms

# Past this, the next step's products would overflow.
_LARGEST_ENERGY = 1e150
#: Room for three blocks, for two energies of each path, and for the normals of a step.
Work = tuple[np.ndarray, ...]


class Rule(NamedTuple):
    """How the kernels take a step of the drift. The energy is ``Σ weights_i x_i²``."""

    terms: Terms
    splitting: bool
    weights: np.ndarray
    rescaled: bool
    growth: float


class Law(NamedTuple):
    """The places of the variables that relax, and the decay, push and kick of each in a row."""

    places: np.ndarray
    numbers: np.ndarray


@inner
def drift(terms: Terms, x: np.ndarray, out: np.ndarray) -> None:
    """Write the drift at the block ``x`` to ``out``."""
    (pair_starts, pair_places, pair_values), (starts, places, values) = terms
    # Unsigned indices spare Numba's test for negative ones.
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for i in range(len(starts) - 1):
        even = odd = repeat(0.0)
        for n in range(pair_starts[i], pair_starts[i + 1]):
            at = three * n
            inner = repeat(pair_values[two * n]) * load(x, pair_places[at + one])
            second = load(x, pair_places[at + two])
            inner = multiply_add(repeat(pair_values[two * n + one]), second, inner)
            even = multiply_add(inner, load(x, pair_places[at]), even)
        for n in range(starts[i], starts[i + 1]):
            product = load(x, places[two * n]) * load(x, places[two * n + one])
            # Two sums in turn, so that a term need not wait for the one before it.
            even, odd = odd, multiply_add(product, repeat(values[n]), even)
        store(out, i * LANES, even + odd)


@inner
def _add(x: np.ndarray, factor: float, slope: np.ndarray, out: np.ndarray) -> None:
    for at in range(0, x.size - LANES, LANES):
        store(out, at, multiply_add(repeat(factor), load(slope, at), load(x, at)))


@inner
def _energy(weights: np.ndarray, x: np.ndarray, out: np.ndarray, row: int) -> None:
    total = repeat(0.0)
    for i in range(len(weights)):
        total = multiply_add(repeat(weights[i]) * load(x, i * LANES), load(x, i * LANES), total)
    store(out, row * LANES, total)


@inner
def _step(
    rule: Rule, extra: Extra | None, x: np.ndarray, h: float, n: int, span: int, work: Work
) -> bool:
    """Follow the drift and the columns over ``span`` steps from step ``n``, a time ``h`` in all.

    False if a path blew up.
    """
    slope, probe, total, energies, _ = work
    # Rows of the clock, and of the kicks: a twin's are the last two.
    tick, kick = 2 * n, 2 * (n % 2) if span == 1 else 4
    if extra is None:
        _energy(rule.weights, x, energies, 0)
    elif rule.splitting:
        flow_columns(extra, tick, kick, False, x)
    for stage in range(4 if rule.splitting else 1):
        point = probe if stage else x
        drift(rule.terms, point, slope)
        if extra is not None and len(extra.products.values):
            row = tick + (stage + 1) // 2 * span
            add_products(extra.products, extra.clock, row, 0, len(x) - 1, point, slope)
        if not rule.splitting:
            if extra is not None:
                euler_kicks(extra, tick, kick, x)
            _add(x, h, slope, x)
        elif stage == 3:
            _add(total, h / 6, slope, x)
        else:
            share, reach = repeat(h / 3 if stage else h / 6), repeat(h if stage == 2 else h / 2)
            so_far = total if stage else x
            for at in range(0, x.size - LANES, LANES):
                change = load(slope, at)
                store(total, at, multiply_add(share, change, load(so_far, at)))
                store(probe, at, multiply_add(reach, change, load(x, at)))
    if extra is not None and rule.splitting:
        flow_columns(extra, tick + 2 * span, kick + 1, True, x)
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
    law: Law, stream: np.ndarray, normals: np.ndarray, x: np.ndarray, twin: np.ndarray, paired: bool
) -> None:
    """``x -> decay x + push + kick ξ``. The twin gets the same ``ξ``."""
    places, numbers = law
    fill(stream, normals, len(places) * LANES)
    for n in range(len(places)):
        at, decay = places[n], repeat(numbers[n, 0])
        change = repeat(numbers[n, 1]) + repeat(numbers[n, 2]) * load(normals, n * LANES)
        store(x, at, decay * load(x, at) + change)
        if paired:
            store(twin, at, decay * load(twin, at) + change)


@inner
def _copy(x: np.ndarray, out: np.ndarray) -> None:
    for at in range(0, x.size, LANES):
        store(out, at, load(x, at))


@inner
def _follow(
    rule: Rule,
    extra: Extra | None,
    laws: tuple[Law, Law],
    h: float,
    steps: int,
    stream: np.ndarray,
    states: tuple[np.ndarray, np.ndarray],
    trails: tuple[np.ndarray, np.ndarray],
    work: Work,
) -> tuple[int, int]:
    (half, whole), (blocks, twins), (trail, twin_trail), normals = laws, states, trails, work[4]
    paired, twins_took = len(twins) > 0, steps
    for number in range(len(blocks)):
        x = blocks[number]
        twin = twins[number] if paired else x
        for n in range(steps):
            if extra is not None and n % 2 == 0 and extra.kicks.size:
                draw_kicks(extra.kicks, h, stream, normals)
            # The twin's drift acts between two steps when splitting, and before them otherwise.
            is_due = paired and n % 2 == rule.splitting
            # A loop, so that the step is compiled in once.
            for span in range(2 if is_due else 1, 0, -1):
                if span == 1 and rule.splitting and (paired or n == 0):
                    _relax(half, stream, normals, x, twin, paired)
                moved, first = (x, n) if span == 1 else (twin, n - n % 2)
                if not _step(rule, extra, moved, span * h, first, span, work):
                    if span == 1:
                        return n, twins_took
                    twins_took = min(twins_took, n)
            # Unless a twin comes between them, two half steps of relaxation are one whole.
            closing = rule.splitting and (paired or n == steps - 1)
            _relax(half if closing else whole, stream, normals, x, twin, paired)
            if len(trail):
                _copy(x, trail[n, number])
                if n % 2:
                    _copy(twin, twin_trail[n // 2, number])
    return steps, twins_took


@compiled
def advance(
    rule: Rule,
    extra: Extra | None,
    laws: tuple[Law, Law],
    h: float,
    steps: int,
    stream: np.ndarray,
    states: tuple[np.ndarray, np.ndarray],
    trails: tuple[np.ndarray, np.ndarray],
    work: Work,
) -> tuple[int, int]:
    """Take ``steps`` steps of ``h``, and half as many of ``2h`` on the twins, if there are any.

    ``laws`` are for ``h/2`` and ``h``. ``states`` are the blocks and the twins. ``trails``, unless
    empty, keep both after each of their steps. Returns the steps that the paths and the twins took
    before one blew up: ``steps`` if none did. ``extra`` is None for a quadratic equation, whose
    kernel is then compiled with no trace of it.
    """
    return _follow(rule, extra, laws, h, steps, stream, states, trails, work)


@compiled
def monomials(
    starts: np.ndarray, factors: np.ndarray, powers: np.ndarray, blocks: np.ndarray
) -> np.ndarray:
    """``Π x[factors[n]] ** powers[n]`` over each range in ``starts``: a row of every path's."""
    out = np.ones((len(starts) - 1, len(blocks) * LANES))
    for row in range(len(out)):
        for n in range(starts[row], starts[row + 1]):
            for path in range(out.shape[1]):
                out[row, path] *= blocks[path // LANES, factors[n], path % LANES] ** powers[n]
    return out

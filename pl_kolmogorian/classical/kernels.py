"""The compiled loops. Each works on blocks: a row for each variable and a column for each path."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..problem.compiled import compiled
from .lanes import LANES, load, multiply_add, repeat, store
from .products import Extra, add_products, draw_kicks, euler_kicks, flow_columns
from .terms import Products, Terms

# Past this, the next step's products would overflow.
_LARGEST_ENERGY = 1e150
#: Room for three blocks, and for two energies of each path.
Work = tuple[np.ndarray, ...]


class Rule(NamedTuple):
    """How the kernels take a step of the drift. The energy is ``Σ weights_i x_i²``."""

    terms: Terms
    splitting: bool
    weights: np.ndarray
    rescaled: bool
    growth: float


@compiled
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


@compiled
def evaluate(terms: Terms, products: Products, clock: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Polynomials on every block, at the one row of ``clock``: shape ``(blocks, count, LANES)``."""
    count = len(products.starts) - 1
    out = np.empty((len(blocks), count, LANES))
    for number in range(len(blocks)):
        drift(terms, blocks[number], out[number])
        add_products(products, clock, 0, 0, count, blocks[number], out[number])
    return out


@compiled
def _slope(terms: Terms, extra: Extra | None, tick: int, x: np.ndarray, out: np.ndarray) -> None:
    drift(terms, x, out)
    if extra is not None:
        add_products(extra.products, extra.clock, tick, 0, len(x) - 1, x, out)


@compiled
def _add(x: np.ndarray, factor: float, slope: np.ndarray, out: np.ndarray) -> None:
    for at in range(0, x.size - LANES, LANES):
        store(out, at, multiply_add(repeat(factor), load(slope, at), load(x, at)))


@compiled
def _energy(weights: np.ndarray, x: np.ndarray, out: np.ndarray, row: int) -> None:
    total = repeat(0.0)
    for i in range(len(weights)):
        total = multiply_add(repeat(weights[i]) * load(x, i * LANES), load(x, i * LANES), total)
    store(out, row * LANES, total)


@compiled
def _step(
    rule: Rule, extra: Extra | None, x: np.ndarray, h: float, n: int, span: int, work: Work
) -> bool:
    """Follow the drift and the columns over ``span`` steps from step ``n``, a time ``h`` in all.

    False if a path blew up.
    """
    slope, probe, total, energies = work
    # Rows of the clock, and of the kicks: a twin's are the last two.
    tick, kick = 2 * n, 2 * (n % 2) if span == 1 else 4
    _energy(rule.weights, x, energies, 0)
    if extra is not None and rule.splitting:
        flow_columns(extra, tick, kick, False, x)
    _slope(rule.terms, extra, tick, x, slope)
    if rule.splitting:
        _add(x, h / 6, slope, total)
        for halves, share in ((1, h / 3), (1, h / 3), (2, h / 6)):
            _add(x, halves * (h / 2), slope, probe)
            _slope(rule.terms, extra, tick + halves * span, probe, slope)
            _add(total, share, slope, total)
        _add(total, 0.0, slope, x)
        if extra is not None:
            flow_columns(extra, tick + 2 * span, kick + 1, True, x)
    else:
        if extra is not None:
            euler_kicks(extra, tick, kick, x)
        _add(x, h, slope, x)
    _energy(rule.weights, x, energies, 1)
    for lane in range(LANES):
        before, after = energies[0, lane], energies[1, lane]
        # Written so that NaN fails.
        if after > rule.growth * before or not after < _LARGEST_ENERGY:
            return False
        energies[0, lane] = np.sqrt(before / after) if rule.rescaled and after > 0 else 1.0
    for at in range(0, x.size - LANES, LANES):
        store(x, at, load(x, at) * load(energies, 0))
    return True


@compiled
def _relax(law: np.ndarray, rng: Generator, x: np.ndarray, twin: np.ndarray, paired: bool) -> None:
    """``x -> decay x + push + kick ξ``, from the rows of ``law``. The twin gets the same ``ξ``."""
    for i in range(law.shape[1]):
        decay, push, kick = law[0, i], law[1, i], law[2, i]
        if kick == 0 and push == 0 and decay == 1:
            continue
        for lane in range(LANES):
            change = push + kick * rng.standard_normal()
            x[i, lane] = decay * x[i, lane] + change
            if paired:
                twin[i, lane] = decay * twin[i, lane] + change


@compiled
def advance(
    rule: Rule,
    extra: Extra | None,
    half: np.ndarray,
    whole: np.ndarray,
    h: float,
    steps: int,
    rng: Generator,
    blocks: np.ndarray,
    twins: np.ndarray,
    work: Work,
) -> tuple[int, int]:
    """Take ``steps`` steps of ``h``, and half as many of ``2h`` on the twins, if there are any.

    ``half`` and ``whole`` are the laws of ``_relax`` for ``h/2`` and ``h``. Returns the steps that
    the paths and the twins took before one blew up: ``steps`` if none did. ``extra`` is None
    for a quadratic equation, whose kernel is then compiled with no trace of it.
    """
    paired, twins_took = len(twins) > 0, steps
    for number in range(len(blocks)):
        x = blocks[number]
        twin = twins[number] if paired else x
        for n in range(steps):
            if extra is not None and n % 2 == 0:
                draw_kicks(extra.kicks, h, rng)
            # The twin's drift acts between two steps when splitting, and before them otherwise.
            is_due = paired and n % 2 == rule.splitting
            if is_due and not _step(rule, extra, twin, 2 * h, n - n % 2, 2, work):
                twins_took = min(twins_took, n)
            if rule.splitting and (paired or n == 0):
                _relax(half, rng, x, twin, paired)
            if not _step(rule, extra, x, h, n, 1, work):
                return n, twins_took
            # Unless a twin comes between them, two half steps of relaxation are one whole.
            closing = rule.splitting and (paired or n == steps - 1)
            _relax(half if closing else whole, rng, x, twin, paired)
    return steps, twins_took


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

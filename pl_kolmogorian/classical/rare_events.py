"""Three ways in which a mean can rest on paths too rare to sample.

Paths may escape to another well, which neither a frame nor a few thousand paths can see.

Strong multiplicative noise draws out a tail. For ``dx = 20 x dW`` the mean stays 1 while nearly
every path falls to 0, so a sample's mean and variance are both tiny. Its logarithms still tell: the
furthest paths lie orders of magnitude apart. Hill's estimate of the tail's index measures that. It
is taken for each term of the observables, and each variable with such noise that acts on them,
since other terms can hide one's tail.

Where the noise grows faster than linearly, the term ``∫ ∇ψ · G dW`` of Itô's formula may be only a
local martingale, whose mean need not be 0. The expansion and its residual both drop that term. For
``dx = x² dW`` they say that the mean stays, and it falls.
"""

import contextlib
from statistics import NormalDist

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import ndtr, ndtri

from ..numerics.arrays import variances
from ..problem.observables import Powers
from ..problem.polynomials import Coefficients, Polynomials
from ..problem.problem import Problem, start_covariance
from .lanes import LANES
from .sampler import Sampler
from .schemes import BlowUpError
from .stationary.structure import components, influences
from .stepping import Batch
from .terms import as_monomials, monomial_values

# Paths run with this many times the noise and the start's variance, so that escapes are common.
_INFLATION, _PATHS, _FEWEST = 3.0, 1024, 3
# In standard deviations under that noise: where a tail begins, and where another well may lie.
_TAIL, _FAR = 4, 8
# The most that the far paths' quartiles differ by, as a ratio, if they lie in a well.
_CLUSTERED = 1.5
_REFINEMENTS, _RESOLUTION = (1, 4), 1e-12
# A first look has few paths. Only a suspect gets more, up to those of the run or to these limits.
_FEWEST_PATHS, _GROWTH, _MOST_PATHS, _MOST_NUMBERS = 512, 16, 2**17, 2**23
# A tail with index 1 has no mean. These make a suspect, and confirm one.
_SUSPECT, _HEAVY = 0.55, 0.8
# Noise takes several times this many steps to draw a tail out and round it away.
_STEPS_BETWEEN_LOOKS = 32
# A gap is lost to rounding below this share of the median, and to underflow below this size.
_ROUNDING, _UNDERFLOW = 1e-13, 1e-300
# A tail counts if, at this many times its width, it holds this share of the largest size yet.
_CAUTION, _MATERIAL = 1.6, 1e-9
_SEED = np.random.SeedSequence(0, spawn_key=(6, 0))


def escape_errors(
    sampler: Sampler,
    counts: np.ndarray,
    means: np.ndarray,
    widths: np.ndarray,
    likeliest: float = 1.0,
) -> np.ndarray:
    """Roughly the most that escapes add to the means, by time and observable.

    Args:
        means, widths: those of true paths.
        likeliest: the most that an escape's chance can be, given how many paths saw none.
    """
    stepper = sampler.stepper
    if sampler.readings.earlier is None and (stepper.is_noisy or np.any(stepper.variance)):
        # Another well may be stiffer than any place that the true paths saw.
        for refinement in _REFINEMENTS:
            with contextlib.suppress(BlowUpError), np.errstate(over="ignore", invalid="ignore"):
                return _from_inflated_noise(sampler, refinement * counts, means, widths, likeliest)
    return np.zeros(means.shape)


def _from_inflated_noise(
    sampler: Sampler, counts: np.ndarray, means: np.ndarray, widths: np.ndarray, likeliest: float
) -> np.ndarray:
    errors, stepper = np.zeros(means.shape), sampler.stepper
    is_additive = stepper.general is None or stepper.general[1].is_constant.all()
    seed = np.random.SeedSequence(0, spawn_key=(3, 0))
    batch = Batch(stepper.inflated(_INFLATION, from_start=True), _PATHS, seed)
    for n in batch.run(counts):
        gaps = np.abs(sampler.readings(batch.blocks, _PATHS) - means[n, :, None])
        # With no noise, the paths of one well gather to within rounding.
        width = _INFLATION**0.5 * np.maximum(widths[n], _RESOLUTION * np.abs(means[n]))[:, None]
        is_far = gaps > _FAR * width
        far, in_tail = is_far.sum(axis=1), (gaps > _TAIL * width).sum(axis=1)
        # A smooth tail thins out. Another well holds more paths than the way to it.
        is_well = far >= np.maximum(_FEWEST, 2 * (in_tail - far))
        for k in is_well.nonzero()[0]:
            low, middle, high = np.quantile(gaps[k, is_far[k]], [0.25, 0.5, 0.75])
            # Noise that grows with the state draws a tail out. A well gathers its paths.
            if is_additive or high < _CLUSTERED * low:
                # An escape is taken to need a push of so many deviations, which are now larger.
                chance = ndtr(_INFLATION**0.5 * ndtri(far[k] / _PATHS))
                errors[n, k] = min(chance, likeliest) * middle
    return errors


def unmet(sampler: Sampler, is_flat: np.ndarray) -> str:
    """The text of a probability or a payoff that no path changed; empty if there is none.

    ``is_flat`` says, by time and observable, where every path gave one value.
    """
    stepper = sampler.stepper
    is_random = np.any(stepper.variance) | (stepper.is_noisy & (stepper.times > 0))
    for n, formula in sampler.readings.formulas.items():
        if not formula.functions.is_smooth and np.any((is_flat[:, n] & is_random)[sampler.order]):
            return repr(formula)
    return ""


def unseen_mean(sampler: Sampler, counts: np.ndarray, samples: int, is_plain: np.ndarray) -> str:
    """The name of a term whose mean so few paths miss, or empty if there is none.

    ``is_plain`` says, by time and observable, which values are means of plain paths.
    """
    is_asked = np.count_nonzero(is_plain, axis=1) > 0
    general, sde = sampler.stepper.general, sampler.problem.sde
    if general is None or general[1].is_constant.all() or not is_asked.any():
        return ""
    found = sde.extended
    noisy = np.intersect1d(
        found.gain_places[found.gains.rows[found.gains.degrees > 0], 0], sampler.sources
    )
    if not len(noisy):
        return ""
    terms: dict[Powers, None] = dict.fromkeys(((i, 1),) for i in noisy.tolist())
    for readings in filter(None, (sampler.readings, sampler.readings.earlier)):
        terms |= dict.fromkeys(filter(None, readings.terms))
    listed = list(terms)
    monomials = as_monomials(listed)
    most = min(samples, _MOST_PATHS, _MOST_NUMBERS // (sde.size + len(listed)))
    paths, index = _FEWEST_PATHS, _SUSPECT if most > _FEWEST_PATHS else _HEAVY
    while (is_lost := _lost(sampler, counts, monomials, paths, index, is_asked)).any():
        if paths >= most:
            term = listed[int(is_lost.argmax())]
            return "*".join(sde.names[i] + f"^{power}" * (power > 1) for i, power in term)
        paths, index = min(_GROWTH * paths, most), _HEAVY
    return ""


def _lost(
    sampler: Sampler,
    counts: np.ndarray,
    monomials: tuple[np.ndarray, np.ndarray, np.ndarray],
    paths: int,
    index: float,
    is_asked: np.ndarray,
) -> np.ndarray:
    """For each monomial, whether its tail is heavier than ``index`` at some time that is asked."""
    batch = Batch(sampler.stepper, paths, _SEED)
    tail = min(batch.paths // LANES, 64)
    # Where a Gaussian's tail of this share begins, and how far beyond that it lies on average.
    depth = -NormalDist().inv_cdf(tail / batch.paths)
    excess = NormalDist().pdf(depth) * batch.paths / tail - depth
    is_heavy, is_lost = np.zeros((2, len(monomials[0]) - 1), bool)
    largest = np.zeros(len(is_heavy))

    def look(_: float, blocks: np.ndarray) -> None:
        values = monomial_values(*monomials, blocks)
        middle = np.partition(values, batch.paths // 2)[:, batch.paths // 2]
        gaps = np.partition(np.abs(values - middle[:, None]), -tail - 1)[:, -tail - 1 :]
        floor = np.maximum(_ROUNDING * np.abs(middle), _UNDERFLOW)
        logs = np.log(np.maximum(gaps, floor[:, None]))
        hill = logs[:, 1:].mean(axis=1) - logs[:, 0]
        np.maximum(largest, np.abs(middle) + gaps[:, 0], out=largest)
        # The mean of a lognormal with this tail.
        width = _CAUTION * hill / excess
        held = logs[:, 0] + np.maximum(width**2 / 2 - depth * width, 0)
        is_material = held > np.log(_MATERIAL * largest + _UNDERFLOW)
        # A tail that was heavy when it was rounded away stays so.
        is_heavy[:] = ((hill > index) & is_material) | (is_heavy & (gaps[:, 0] <= floor))

    with contextlib.suppress(BlowUpError), np.errstate(over="ignore", invalid="ignore"):
        look(0.0, batch.blocks)
        for number in batch.run(counts, watch=look, every=_STEPS_BETWEEN_LOOKS):
            is_lost |= is_heavy & is_asked[number]
    return is_lost


def untamed(problem: Problem) -> str:
    """The name of a variable whose noise feeds on it faster than linearly; empty if none does.

    A drift that pulls back more strongly tames it, and so do roots of the noise that trap it.
    """
    found = problem.sde.extended
    gains, owners = found.gains, found.gain_places[found.gains.rows, 0]
    if (functions := found.functions) and len(owners):
        # Nothing is known to tame such a noise here.
        loops = components(influences(found), problem.sde.size, "strong")
        for i, term in zip(owners.tolist(), gains.factors.tolist(), strict=True):
            own = [j for j in term if loops[i] in loops[list(functions.variables([j]))]]
            if functions.growth(own) > 1:
                return problem.sde.names[i]
        return ""
    steep = np.flatnonzero(gains.degrees > 1)
    if not len(steep):
        return ""
    # Two variables share a loop if each acts on the other, however indirectly.
    loops = components(influences(found), problem.sde.size, "strong")
    is_trapped = [_is_trapped(problem, i, gains.only(owners == i)) for i in range(len(loops))]
    for n in steep:
        i, free = owners[n], [j for j in gains.factors[n] if j >= 0 and not is_trapped[j]]
        own = [j for j in free if loops[j] == loops[i]]
        if len(free) > 1 and own and not all(_pulls_back(found, j, len(free)) for j in {i, *own}):
            return problem.sde.names[i]
    return ""


def _pulls_back(found: Coefficients, i: int, growth: int) -> bool:
    """Whether ``-c x_i^m`` rules its drift far out, and outgrows a noise of this degree."""
    row = found.drift.only(found.drift.rows == i)
    top = row.only(row.degrees == (degree := row.degrees.max(initial=0)))
    is_own = np.isin(top.factors, (i, -1)).all() and not top.time_indices.any()
    return bool(is_own and degree % 2 and top.weights.sum() < 0 and degree + 1 > 2 * growth)


def _is_trapped(problem: Problem, i: int, gains: Polynomials) -> bool:
    """Whether ``x_i`` starts between two points where its noise stops and its drift turns back."""
    found = problem.sde.coefficients
    row = found.drift.only(found.drift.rows == i)
    is_alone = all(
        np.isin(p.factors, (i, -1)).all() and not p.time_indices.any() for p in (row, gains)
    )
    if not is_alone or problem.is_stationary or len(set(gains.rows)) != 1:
        return False
    if variances(found.noise)[i] or variances(start_covariance(problem))[i]:
        return False
    drift, noise = (np.bincount(p.degrees, p.weights, 1) for p in (row, gains))
    roots = polynomial.polyroots(noise)
    roots, start = roots[np.abs(roots.imag) < 1e-7].real, problem.initial[i]
    pushes = polynomial.polyval(roots, drift)
    slack = 1e-7 * polynomial.polyval(np.abs(roots) + 1, np.abs(drift))
    is_floored = np.any((roots <= start) & (pushes >= -slack))
    return bool(is_floored and np.any((roots >= start) & (pushes <= slack)))

"""Means that rest on paths too rare to sample, as they do under strong multiplicative noise.

For ``dx = 20 x dW`` the mean stays 1 while nearly every path falls to 0, so a sample's mean and
variance are both tiny. Its logarithms still tell: the furthest paths lie orders of magnitude apart.
Hill's estimate of the tail's index measures that. It is taken for each term of the observables,
and each variable with such noise that acts on them, since other terms can hide one's tail.
"""

import contextlib
from statistics import NormalDist

import numpy as np

from ..problem.observables import Powers
from . import kernels
from .lanes import LANES
from .readings import as_monomials
from .stepping import Batch, BlowUpError
from .walk import Walk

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


def unseen_mean(walk: Walk, counts: np.ndarray, samples: int, is_plain: np.ndarray) -> str:
    """The name of a term whose mean so few paths miss, or empty if there is none.

    ``is_plain`` says, by time and observable, which values are means of plain paths.
    """
    is_asked = np.count_nonzero(is_plain, axis=1) > 0
    general, sde = walk.stepper.general, walk.problem.sde
    if general is None or general[1].is_constant.all() or not is_asked.any():
        return ""
    found = sde.coefficients
    noisy = np.intersect1d(
        found.gain_places[found.gains.rows[found.gains.degrees > 0], 0], walk.sources
    )
    if not len(noisy):
        return ""
    terms: dict[Powers, None] = dict.fromkeys(((i, 1),) for i in noisy.tolist())
    for readings in filter(None, (walk.readings, walk.readings.earlier)):
        terms |= dict.fromkeys(filter(None, readings.terms))
    listed = list(terms)
    monomials = as_monomials(listed)
    most = min(samples, _MOST_PATHS, _MOST_NUMBERS // (sde.size + len(listed)))
    paths, index = _FEWEST_PATHS, _SUSPECT if most > _FEWEST_PATHS else _HEAVY
    while (is_lost := _lost(walk, counts, monomials, paths, index, is_asked)).any():
        if paths >= most:
            term = listed[int(is_lost.argmax())]
            return "*".join(sde.names[i] + f"^{power}" * (power > 1) for i, power in term)
        paths, index = min(_GROWTH * paths, most), _HEAVY
    return ""


def _lost(
    walk: Walk,
    counts: np.ndarray,
    monomials: tuple[np.ndarray, np.ndarray, np.ndarray],
    paths: int,
    index: float,
    is_asked: np.ndarray,
) -> np.ndarray:
    """For each monomial, whether its tail is heavier than ``index`` at some time that is asked."""
    batch = Batch(walk.stepper, paths, _SEED)
    tail = min(batch.paths // LANES, 64)
    # Where a Gaussian's tail of this share begins, and how far beyond that it lies on average.
    depth = -NormalDist().inv_cdf(tail / batch.paths)
    excess = NormalDist().pdf(depth) * batch.paths / tail - depth
    is_heavy, is_lost = np.zeros((2, len(monomials[0]) - 1), bool)
    largest = np.zeros(len(is_heavy))

    def look(_: float, blocks: np.ndarray) -> None:
        values = kernels.monomials(*monomials, blocks)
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

"""Bounds on ``|v - v_k|``, and the warnings that go with them."""

import math

import numpy as np
import scipy  # Its parts load on first use.

from ..errors import TooLargeError, TruncationWarning, warn
from ..problem.conditions import require_divergence_free
from ..problem.problem import Problem
from .basis import Truncation
from .evolution import Solution, product_work, truncated_solution
from .states import HermiteSeries, NoBoundError, readout_logs, whole_observable

# A second solve, with up to this many more particles, sharpens the bound of a small problem.
_WIDENINGS = (6, 4, 2, 1)
# It may take about a tenth of a second, and is tried if that pays for this many products.
_SPARE_WORK, _TYPICAL_PRODUCTS = 2e7, 500
# A result on more than a few modes may take some seconds more, if its bound is above a share of the
# value and below one of the observable's deviation. That ends within _TIGHT times the error.
_FEW_MODES, _MATTERS, _PROMISING, _TIGHT = 14, 0.02, 0.3, 7.0
_AMPLE_WORK, _FEWEST_PRODUCTS, _MOST_STATES = 3e9, 40, 700_000
# The powers p of the strong theorem that are tried. Its constant grows as exp(p²).
_POWERS = np.arange(1, 41)
# The paper allows the state's error a quarter of the tolerance on the value.
_SHARE = 0.25
_LARGEST_LOG = 700.0


class LooseBoundWarning(TruncationWarning):
    """The bound on the truncation error is larger than the value."""


def bounded_solution(
    problem: Problem, truncation: Truncation, most_work: float = math.inf
) -> Solution:
    """The solution, with the better of its own bound and ``|v_k - v_k'| + bound(k')``."""
    solution = truncated_solution(problem, truncation, most_work)
    if solution.bounds is None or at_rounding(solution).all():
        return solution
    for particles in _WIDENINGS:
        wider = truncation.widened(particles)
        if not _is_small(problem, wider, _SPARE_WORK, _TYPICAL_PRODUCTS):
            continue
        try:
            better = truncated_solution(problem, wider, _SPARE_WORK)
        except TooLargeError:
            continue
        if better.bounds is not None:
            return _through(solution, better)
    return solution


def is_worth_sharpening(problem: Problem, truncation: Truncation, solution: Solution) -> bool:
    """Whether a bound on many variables is large enough to matter, and small enough to fall."""
    if solution.bounds is None or truncation.mode_count <= _FEW_MODES or is_tight(solution):
        return False
    if problem.earlier is not None:
        return bool(solution.bounds.max() > _MATTERS * np.abs(solution.values).max())
    mean, amplitudes = HermiteSeries(problem.observable, truncation).amplitudes(problem.sde.noise)
    least = _MATTERS * np.abs(solution.values - mean).max()
    return bool(least < solution.bounds.max() < _PROMISING * np.linalg.norm(amplitudes))


def sharpened(problem: Problem, truncation: Truncation, solution: Solution) -> Solution:
    """The bound after up to a few seconds of higher cutoffs."""
    assert solution.bounds is not None
    last = math.inf
    for particles in range(1, _WIDENINGS[0]):
        wider = truncation.widened(particles)
        if is_tight(solution) or wider.least_dimension > _MOST_STATES:
            break
        if not _is_small(problem, wider, _AMPLE_WORK, _FEWEST_PRODUCTS):
            break
        try:
            better = truncated_solution(problem, wider, _AMPLE_WORK)
        except TooLargeError:
            break
        if better.bounds is None or better.bounds.max() > last:
            break
        solution, last = _through(solution, better), better.bounds.max()
    return solution


def is_tight(solution: Solution) -> bool:
    """Whether the largest bound is near the error that a higher cutoff shows, or is rounding."""
    assert solution.bounds is not None
    gap = 0.0 if solution.wider is None else np.abs(solution.values - solution.wider).max()
    return bool(at_rounding(solution).all() or solution.bounds.max() <= _TIGHT * gap)


def _through(solution: Solution, better: Solution) -> Solution:
    assert solution.bounds is not None
    bounds = np.abs(solution.values - better.values) + better.bounds + solution.rounding
    return solution._replace(bounds=np.minimum(solution.bounds, bounds), wider=better.values)


def at_rounding(solution: Solution) -> np.ndarray:
    """At each time, whether the bound is mostly the allowance for rounding."""
    assert solution.bounds is not None
    return solution.bounds <= 2 * solution.rounding


def warn_if_loose(problem: Problem, solution: Solution) -> None:
    if solution.bounds is None:
        warn_unknown(solution.cause)
        return
    # A value of 0 that is exact to rounding is no cause for alarm, but a rounding that large is.
    exact = at_rounding(solution) & (solution.bounds < 1e-10)
    loose = np.flatnonzero((solution.bounds > np.abs(solution.values)) & ~exact)
    if loose.size:
        times = np.atleast_1d(problem.time)
        n = loose[np.argmin(times[loose])]
        later = f", and at {loose.size - 1} more of the times" if loose.size > 1 else ""
        warn(
            f"The truncation bound, {solution.bounds[n]:.2g}, exceeds the value, "
            f"{solution.values[n]:.2g}, at t = {times[n]:g}{later}. The value may be far from "
            "the true one. Raise cutoff or particles, or check it with MonteCarlo.",
            LooseBoundWarning,
        )


def warn_unknown(cause: str) -> None:
    warn(
        f"The truncation bound is unknown: {cause}. The value may be far from the true one. "
        "Compare two cutoffs, or check it with MonteCarlo.",
        TruncationWarning,
    )


def _is_small(problem: Problem, truncation: Truncation, work: float, products: int) -> bool:
    sde, states = problem.sde, truncation.least_dimension
    if states > work:
        return False
    # The share of the states that have room for one more particle.
    share = truncation.particles / (len(truncation.modes) + truncation.particles + 1)
    transitions = states * share * (share * len(sde.values) / 2 + sde.linear.nnz)
    return product_work(states, transitions) * products <= work


class PaperBounds:
    """The paper's weak and strong regularization theorems. Raises ``NoBoundError`` outside them.

    Each bounds ``‖ψ(t) - ψ_k(t)‖`` at all times, from ``J``, ``s`` and the rates alone. The readout
    norm turns that into a bound on the value, once the cutoff keeps the whole observable.

    >>> import pl_kolmogorian as plk
    >>> problem = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], time=1.0)
    >>> f"{PaperBounds(problem).cutoff('weak', 1e-2):.0e}"
    '2e+16'
    """

    def __init__(self, problem: Problem) -> None:
        sde = problem.sde
        require_divergence_free(sde)
        if problem.earlier is not None:
            raise NoBoundError("the paper's theorems do not cover a correlation")
        if sde.linear.nnz:
            raise NoBoundError("the paper's theorems do not cover a linear drift")
        lowest = float(sde.damping.min())
        self._log_readout = float(readout_logs(problem).sum()) / 2
        states, amplitudes = whole_observable(problem, problem.later)
        levels = np.array([sde.damping[list(modes)].sum() for modes in states])[amplitudes != 0]
        self._top = float(levels.max(initial=lowest))
        self._is_exact = not sde.strength or not len(levels)
        if self._is_exact:
            return
        # All in logarithms. Row m of the moments is ⟨ψ(0)|A^m|ψ(0)⟩.
        squares, m = 2 * np.log(np.abs(amplitudes[amplitudes != 0])), np.arange(_POWERS[-1] + 2)
        moments = scipy.special.logsumexp(squares + m[:, None] * np.log(levels), axis=1)
        scale = math.log(sde.strength / lowest) + math.log(sde.noise * sde.channels) / 2
        self._gamma, kappa = math.log(3 / lowest) + scale, math.log(6) + 2 * scale
        self._energy = np.logaddexp(moments[1], kappa + moments[0])
        p, growth = _POWERS[:, None], math.log1p(2 * sde.damping.max() / lowest)
        terms = (
            (p + 1 - m) * kappa
            + 2 * (scipy.special.gammaln(p + 2) - scipy.special.gammaln(m + 1))
            + moments
        )
        terms += (p * (p + 1) - m * (m - 1)) / 2 * growth
        self._w = scipy.special.logsumexp(np.where(m <= p + 1, terms, -np.inf), axis=1)

    def cutoff(self, theorem: str, tolerance: float) -> float:
        """The least cutoff whose bound is a quarter of ``tolerance``, as the paper chooses it."""
        low, high, goal = math.log(self._top), _LARGEST_LOG, math.log(tolerance) + math.log(_SHARE)
        if self._is_exact or self._log_bound(theorem, low) <= goal:
            return self._top
        if self._log_bound(theorem, high) > goal:
            return math.inf
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if self._log_bound(theorem, middle) > goal else (low, middle)
        return math.exp(high)

    def _log_bound(self, theorem: str, log_cutoff: float) -> float:
        if theorem == "weak":
            square = math.log(12) + self._gamma + self._energy - log_cutoff / 2
        else:
            tail = self._w - _POWERS * log_cutoff
            outside = math.log(4) + self._gamma + (self._energy + tail) / 2
            square = np.logaddexp(2 * self._gamma + tail, outside).min()
        return float(self._log_readout + square / 2)

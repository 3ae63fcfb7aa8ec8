"""The paper's weak and strong regularization theorems, as bounds on ``|v - v_k|``.

Each bounds ``‖ψ(t) - ψ_k(t)‖`` at all times, from ``J``, ``s`` and the rates alone. The readout
norm turns that into a bound on the value, once the cutoff keeps the whole observable.
"""

import math

import numpy as np
import scipy  # Its parts load on first use.

from ..problem.conditions import require_divergence_free
from ..problem.problem import Problem
from .tails import NoBoundError, readout_logs, whole_observable

# The powers p of the strong theorem that are tried. Its constant grows as exp(p²).
_POWERS = np.arange(1, 41)
# The paper allows the state's error a quarter of the tolerance on the value.
_SHARE = 0.25
_LARGEST_LOG = 700.0


class PaperBounds:
    """Both theorems for one problem. Raises ``NoBoundError`` where they do not apply.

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

"""Stationary laws that are known to be Gaussian, and the frame for those that are not."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import scipy  # Its parts load on first use.

from ..errors import ProblemError
from ..numerics import memory
from ..numerics.arrays import as_matrix, root
from ..problem.checks import ConditionError
from ..problem.conditions import as_quadratic
from ..problem.observables import Correlation, Observable
from ..problem.problem import Problem
from .centred import invariant_bath
from .frame import Closure, Frame, Gaussian

# A rate this small beside the fastest is rounding.
_ROUNDING = 1e-13
# What a covariance may leave of its equation, beside that equation's terms.
_RESIDUAL = 1e-6


def variables_of(asked: Sequence[Observable | Correlation]) -> set[int]:
    """Those that these observables or correlations hold."""
    pairs = ((u.later, u.earlier) if isinstance(u, Correlation) else (u,) for u in asked)
    parts = (cast(Observable, u) for pair in pairs for u in pair)
    return {i for u in parts for i in u.variables}


def resolved(problem: Problem, asked: Sequence[Observable | Correlation] = ()) -> Problem:
    """``problem``, with a stationary start written out if it is known to be Gaussian.

    ``asked`` are the observables, if they are not the problem's own.
    """
    if not problem.is_stationary or problem.sde.functions:
        return problem
    sde = problem.sde
    with contextlib.suppress(ConditionError):
        bath = invariant_bath(sde)
        if not bath.forced:
            modes = np.arange(sde.size) if sde.is_listed else 0
            # A quadratic equation's default is that variance, unless its linear drift damps too.
            is_default = (
                sde.has_papers_defaults and not as_quadratic(sde.stand_in).linear.diagonal().any()
            )
            variance = None if is_default else bath.steady_variances(modes)
            return replace(problem, initial={}, initial_variance=variance)
    if not sde.stand_in.coefficients.is_linear:
        return problem
    found = sde.coefficients
    memory.require(128 * sde.size**2, "The stationary covariance", "Use fewer variables.")
    origin = Gaussian(np.zeros(sde.size), as_matrix(np.zeros(sde.size)))
    force, rates, spread = Closure(found).means(0.0, origin)
    # A constant that nothing reads may have any value, so it is held at 0.
    is_idle = ~(rates.any(axis=0) | rates.any(axis=1) | spread.any(axis=0)) & (force == 0)
    is_idle[read := list(variables_of(asked or [problem.observable]))] = False
    rates = rates - np.diag(is_idle * (np.abs(np.diag(rates)).max() or 1.0))
    # Variables that act on each other have rates of their own, however fast the others are.
    count, loops = scipy.sparse.csgraph.connected_components(rates != 0, connection="strong")
    has_spare = False
    for n in range(count):
        eigenvalues = np.linalg.eigvals(rates[np.ix_(loops == n, loops == n)])
        if (slowest := eigenvalues.real.max()) >= -(least := _ROUNDING * abs(eigenvalues).max()):
            paths = scipy.sparse.csgraph.shortest_path(rates != 0, indices=read or [0])
            if np.isinf(paths[:, loops == n]).all() and not problem.functions:
                # It acts on nothing that is read, and the search for a law leaves it out.
                has_spare = True
                continue
            fault = f"grows at the rate {slowest:.3g}" if slowest > least else "never decays"
            raise ProblemError(
                'initial="stationary": this equation has no one stationary law, since a mode of '
                f"it {fault}. Give a start."
            )
    if has_spare:
        return problem
    mean = np.linalg.solve(rates, -force)
    return replace(problem, initial=mean, initial_variance=_covariance(rates, spread))


def _covariance(rates: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Solves ``J Σ + Σ Jᵀ + D = 0``, in units that bring the variables to one size."""
    reached = np.diag(spread) > 0
    while (more := (rates[:, reached] != 0).any(axis=1) & ~reached).any():
        reached |= more
    covariance, block = np.zeros_like(rates), np.ix_(reached, reached)
    if not reached.any():
        return covariance
    balanced, (units, _) = scipy.linalg.matrix_balance(rates[block], permute=False, separate=True)
    areas = np.outer(units, units)
    source = spread[block] / areas
    found = scipy.linalg.solve_continuous_lyapunov(balanced, -source)
    widths = np.sqrt(np.abs(np.diag(found)))
    terms = np.outer(np.abs(balanced) @ widths, widths)
    residual = balanced @ found + found @ balanced.T + source
    if np.any(np.abs(residual) > _RESIDUAL * (terms + terms.T)):
        raise ProblemError(
            'initial="stationary": rounding spoils this equation\'s covariance, since its scales '
            "are so far apart. Change its units, or give a start."
        )
    # Where noises cancel, rounding leaves entries of either sign.
    silent = np.diag(found) <= 0
    found[silent] = found[:, silent] = 0
    half = root((found + found.T) / 2)
    covariance[block] = half @ half.T * areas
    return covariance


class FixedGaussian(Frame):
    """Any Gaussian that stands still. It does not follow the closure, so no term cancels."""

    name = "still"
    follows_closure, is_constant = False, True

    def __init__(self, problem: Problem, gaussian: Gaussian) -> None:
        super().__init__(problem)
        self._gaussian = gaussian

    def at(self, time: float) -> Gaussian:
        return self._gaussian

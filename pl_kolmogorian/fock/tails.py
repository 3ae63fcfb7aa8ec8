"""How much of the observable and of the readout state lies beyond the cutoff."""

import math

import numpy as np

from ..errors import ProblemError
from ..problem.observables import Observable
from ..problem.problem import Problem
from .basis import Basis
from .states import HermiteSeries, displacement, readout_factors, term_count
from .truncation import Truncation

# Terms of a mode's series that are summed past the cutoff, before the rest is bounded.
_FURTHER = 60
# The most Hermite terms that are listed, beside a few for each monomial.
_MOST_TERMS = 200_000


class NoBoundError(Exception):
    """No bound is known. The message is the cause, as a clause."""


def whole_observable(
    problem: Problem, observable: Observable
) -> tuple[list[tuple[int, ...]], np.ndarray]:
    """Every state in ``ψ(0)`` and its amplitude, whatever the cutoff."""
    terms = observable.terms
    if term_count(observable) > _MOST_TERMS + 4 * len(terms):
        raise NoBoundError("the observable has too many Hermite terms to list")
    degree = max((sum(power for _, power in powers) for powers in terms), default=0)
    whole = HermiteSeries(observable, Truncation(problem.sde.damping, particles=degree or 1))
    try:
        return whole.states, whole.amplitudes(problem.sde.noise)[1]
    except ProblemError:
        raise NoBoundError("the observable's norm overflows") from None


def observable_tail(problem: Problem, observable: Observable, truncation: Truncation) -> float:
    """The norm of the part of ``observable`` that is not kept."""
    if HermiteSeries(observable, truncation).is_whole:
        return 0.0
    states, amplitudes = whole_observable(problem, observable)
    return float(np.linalg.norm(amplitudes[[not truncation.keeps(modes) for modes in states]]))


def readout_logs(problem: Problem) -> np.ndarray:
    """The logarithm of each mode's factor in ``‖ψ_out‖²``."""
    shift, excess = _shift_and_excess(problem)
    if (wrong := np.flatnonzero(np.abs(excess) >= 1 - 1e-12)).size:
        n, sde = wrong[0], problem.sde
        raise NoBoundError(
            f"the readout state has no finite norm, since initial_variance of {sde.names[n]} is "
            f"{problem.initial_variance[n]:g}, and not strictly between 0 and "
            f"q/λ = {sde.noise / sde.damping[n]:g}"
        )
    logs = _log_series(shift, excess, 1.0)
    if logs.sum() > 600:
        raise NoBoundError(f"the readout norm, exp({logs.sum() / 2:.4g}), is too large")
    return logs


def readout_size(problem: Problem) -> float:
    """The norm of the readout state without its vacuum."""
    if problem.earlier is not None:
        return float(np.linalg.norm(whole_observable(problem, problem.earlier)[1]))
    return math.sqrt(math.expm1(readout_logs(problem).sum()))


def is_near(problem: Problem, norm: float) -> bool:
    """Whether the readout state's norm is below ``norm``."""
    try:
        return bool(readout_logs(problem).sum() < 2 * math.log(norm))
    except NoBoundError:
        return False


def readout_tail(problem: Problem, basis: Basis) -> float:
    """``‖Π⊥ ψ_out‖``, as a sum of positive terms: a difference of norms would stop at 1e-8."""
    if problem.earlier is not None:
        return observable_tail(problem, problem.earlier, basis.truncation)
    sde, logs = problem.sde, readout_logs(problem)
    most = basis.truncation.particles + _FURTHER
    further = Truncation(sde.damping, particles=most)
    squares = readout_factors(further, sde.noise, problem.initial, problem.initial_variance) ** 2
    # Chernoff's bound on the terms past the last, at the best of a few points.
    shift, excess = _shift_and_excess(problem)
    radius = 1 / np.maximum(np.abs(excess), 1 / 16)
    points = radius ** np.array([0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97])[:, None]
    rest = np.exp(np.min(_log_series(shift, excess, points) - (most + 1) * np.log(points), axis=0))
    summed = np.cumsum(squares[::-1], axis=0)[::-1] + rest
    subtracted = np.exp(logs) * (1 + 1e-12) - np.cumsum(squares, axis=0) + squares
    return math.sqrt(basis.product_outside(squares, np.minimum(summed, subtracted), logs))


def _shift_and_excess(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """``x / σ`` and ``p / σ² - 1``."""
    sde, variance = problem.sde, problem.initial_variance
    excess = np.zeros(sde.size) if variance is None else 2 * sde.damping * variance / sde.noise - 1
    return displacement(sde.damping, sde.noise, problem.initial), excess


def _log_series(shift: np.ndarray, excess: np.ndarray, point: float | np.ndarray) -> np.ndarray:
    """``log Σ z^m h_m² / m!`` at ``z = point``, by Mehler's formula."""
    return shift**2 * point / (1 - excess * point) - np.log1p(-((excess * point) ** 2)) / 2

"""The observable and the start as states of the oscillators, and their tails beyond the cutoff.

With ``σ_i² = q / 2λ_i``, the state ``|m⟩`` stands for ``Π He_m_i(x_i / σ_i) / √(m_i!)``.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..errors import ProblemError, TruncationWarning, warn
from ..numerics.arrays import Array, add_at, common, plain
from ..problem.observables import Observable, Powers
from ..problem.problem import Problem, readout_norm
from .basis import Basis, Truncation

#: A Fock state, as the sorted modes of its particles.
Modes = tuple[int, ...]
# Terms of a mode's series that are summed past the cutoff, before the rest is bounded.
_FURTHER = 60
# The most Hermite terms that are listed, beside a few for each monomial.
_MOST_TERMS = 200_000


class HermiteSeries:
    """``u = ū + Σ ψ_m |m⟩``, over the kept states.

    Attributes:
        states: the kept states that the observable can reach, without the vacuum.
        is_whole: whether every state that it can reach is kept.
    """

    def __init__(self, observable: Observable, truncation: Truncation) -> None:
        self._weights = np.array(list(observable.terms.values()), dtype=float)
        self._degrees = np.array([sum(d for _, d in powers) for powers in observable.terms])
        numbers: dict[Modes, int] = {(): 0}
        rows, terms, logs = [], [], []
        for term, powers in enumerate(observable.terms):
            for modes, log in _hermite_terms(powers, truncation):
                rows.append(numbers.setdefault(modes, len(numbers)))
                terms.append(term)
                logs.append(log)
        self.states = list(numbers)[1:]
        self._rows, self._terms = np.array(rows, dtype=int), np.array(terms, dtype=int)
        self._logs = np.array(logs, dtype=float)
        self.is_whole = len(rows) == _term_count(observable)

    def amplitudes(self, noise: Array, weights: Array = None) -> tuple[Array, Array]:
        """``ū``, and ``ψ`` at ``states``. ``weights`` replaces those of the observable's terms."""
        weights = self._weights if weights is None else weights
        xp, noise, weights, logs, degrees = common(noise, weights, self._logs, self._degrees)
        with np.errstate(over="ignore", invalid="ignore"):
            factors = xp.exp(logs + degrees[self._terms] / 2 * xp.log(noise))
            sums = add_at(len(self.states) + 1, self._rows, weights[self._terms] * factors)
            if not np.isfinite(np.sum(plain(sums) ** 2)):
                raise ProblemError("observable overflows at this noise: lower its powers or size.")
        return sums[0], sums[1:]

    def warn_if_cut_off(self) -> None:
        varying = (self._weights != 0) & (self._degrees > 0)
        if varying.any() and not varying[self._terms[self._rows > 0]].any():
            warn(
                "The observable lies wholly above the cutoff, so the truncated value is only its "
                "steady mean. Raise cutoff or particles.",
                TruncationWarning,
            )


def _term_count(observable: Observable) -> int:
    """How many products of Hermite polynomials the monomials have between them."""
    return sum(math.prod(power // 2 + 1 for _, power in powers) for powers in observable.terms)


def displacement(rates: np.ndarray, noise: Array, initial: Array) -> Array:
    """``x_i / σ_i``. The readout state is the coherent state with this displacement."""
    readout_norm(rates, float(plain(noise)), plain(initial))
    xp, rates, noise, initial = common(rates, noise, initial)
    return initial * xp.sqrt(2 * rates / noise)


def readout_factors(
    truncation: Truncation, noise: Array, initial: Array, variance: np.ndarray | None = None
) -> Array:
    """``hermite_factors`` of the start in the steady frame. ``variance`` is the start's own."""
    rates = truncation.rates
    _, shift, noise = common(displacement(rates, noise, initial), noise)
    excess = 0.0 if variance is None else common(2 * rates * variance, noise)[1] / noise - 1
    return hermite_factors(shift, excess, truncation.particles)


def states_of(basis: Basis, modes: np.ndarray) -> list[Modes]:
    """The particles of each state of ``basis``, whose oscillators stand for ``modes``."""
    return [tuple(np.repeat(modes, m).tolist()) for m in basis.occupations(len(basis))]


def hermite_factors(shift: Array, excess: Array, particles: int) -> Array:
    """``[m, i]``: the readout amplitude of ``m`` particles in mode ``i``. The state is a product.

    It is ``h_m / √m!``, where ``h_{m+1} = shift h_m + m excess h_{m-1}``. Both are in the frame's
    units: the start's mean less the frame's, and the same for the variance.
    """
    xp, shift, ones = common(shift, np.ones(len(shift)))
    rows = [ones, shift]
    with np.errstate(over="ignore", invalid="ignore"):
        for m in range(1, particles):
            rows.append((shift * rows[m] + math.sqrt(m) * excess * rows[m - 1]) / math.sqrt(m + 1))
    if not np.isfinite(plain(rows[-1])).all():
        raise ProblemError("initial_variance is too large for this noise: the readout overflows.")
    return xp.stack(rows)


def _hermite_terms(
    powers: Powers, truncation: Truncation, modes: Modes = ()
) -> Iterator[tuple[Modes, float]]:
    """Each kept state in a monomial, with the logarithm of its amplitude at ``q = 1``."""
    if not powers:
        yield modes, 0.0
        return
    mode, power = powers[0]
    for count in range(power % 2, power + 1, 2):
        grown = modes + (mode,) * count
        if not truncation.keeps(grown):
            break
        pairs = (power - count) // 2
        log = math.lgamma(power + 1) - math.lgamma(pairs + 1) - math.lgamma(count + 1) / 2
        log -= pairs * math.log(2) + power / 2 * math.log(2 * truncation.rates[mode])
        for state, rest in _hermite_terms(powers[1:], truncation, grown):
            yield state, log + rest


class NoBoundError(Exception):
    """No bound is known. The message is the cause, as a clause."""


def require_few_terms(observable: Observable) -> None:
    if _term_count(observable) > _MOST_TERMS + 4 * len(observable.terms):
        raise NoBoundError("the observable has too many Hermite terms to list")


def whole_observable(
    problem: Problem, observable: Observable
) -> tuple[list[tuple[int, ...]], np.ndarray]:
    """Every state in ``ψ(0)`` and its amplitude, whatever the cutoff."""
    require_few_terms(observable)
    terms = observable.terms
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
    logs = log_series(shift, excess, 1.0)
    if logs.sum() > 600:
        raise NoBoundError(f"the readout norm, exp({logs.sum() / 2:.4g}), is too large")
    return logs


def readout_size(problem: Problem) -> float:
    """The norm of the readout state without its vacuum."""
    if problem.earlier is not None:
        return float(np.linalg.norm(whole_observable(problem, problem.earlier)[1]))
    return math.sqrt(math.expm1(readout_logs(problem).sum()))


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
    rest = np.exp(np.min(log_series(shift, excess, points) - (most + 1) * np.log(points), axis=0))
    summed = np.cumsum(squares[::-1], axis=0)[::-1] + rest
    subtracted = np.exp(logs) * (1 + 1e-12) - np.cumsum(squares, axis=0) + squares
    return math.sqrt(basis.product_outside(squares, np.minimum(summed, subtracted), logs))


def _shift_and_excess(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """``x / σ`` and ``p / σ² - 1``."""
    sde, variance = problem.sde, problem.initial_variance
    excess = np.zeros(sde.size) if variance is None else 2 * sde.damping * variance / sde.noise - 1
    return displacement(sde.damping, sde.noise, problem.initial), excess


def log_series(shift: np.ndarray, excess: np.ndarray, point: float | np.ndarray) -> np.ndarray:
    """``log Σ z^m h_m² / m!`` at ``z = point``, by Mehler's formula."""
    return shift**2 * point / (1 - excess * point) - np.log1p(-((excess * point) ** 2)) / 2
